"""The candidate for jumps: kriging with steps in its trend, as where a regime changes.

The jumps and the covariance parameters are searched in turn, since each hides the other.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import exp, log
from typing import NamedTuple

import numpy as np

from ..._core.jumps.evidence import inputs_to_search
from ..._core.jumps.regions import Jump, features
from ..._core.jumps.residuals import Residuals
from ..._core.jumps.search import charge, estimable, revised, with_one_more
from ..._core.kernels.parameters import Parameters
from ..._core.linalg import Array
from ..._core.search.optimisers import Mode
from ..._core.search.settings import criterion
from ..._core.solvers.held_out import can_be_left_out, can_be_spared
from ..._inputs.prepared.validation import Validation
from ..family import Candidate
from ..trends import JumpTrend
from ..weighing import charged
from .stationary import Search
from .stationary_member import JumpMember

_MOST_RUNS = 2000  # on more, a search in vain would take minutes
_MOST_ROUNDS = 8  # each adds at most one jump, and costs about two searches of the parameters
_HOPED_ROUNDS = 3  # a search ends if so many more like its last would not beat the other models
_FIRST_LAG = 5.0  # of log likelihood, by which a first jump may trail: others may be hiding it
_LEAST_GAIN = 1.0  # of log likelihood in a round; less is within the searches' tolerances
_STIFF_NUGGET = 0.01  # lets a long range pass over the jumps that are yet to be found


class _Trial(NamedTuple):
    """Some jumps, and the covariance parameters that are best under them."""

    jumps: Sequence[Jump]
    search: Search
    mode: Mode
    value: float  # the mode's criterion, plus the jumps' charges


def with_jumps(search: Search, mode: Mode, others: Iterable[Mode] = ()) -> Candidate | None:
    """Offer a model with jumps, if the residuals at a search's best mode show any.

    It must also be likelier than any `others`, since a stair of jumps can mimic a narrow valley.
    """
    if not _may_have_jumps(search):
        return None
    residuals = _residuals(search, mode.parameters)
    columns = inputs_to_search(search.sites, mode.parameters, residuals)
    if len(columns) == 0:
        return None

    rounds = _Rounds(search, columns)
    # Like the trials, this rival has no warp of the output, which one jump may not make up for.
    rival = _with_a_bad_run(search, residuals)
    best = _Trial((), search, mode, rival + _FIRST_LAG)
    target = min(rival, *map(criterion, [mode, *others]))
    for _ in range(_MOST_ROUNDS):
        better = rounds.improved(best)
        if better is None:
            break
        best, latest_gain = better, best.value - better.value
        if best.value - _HOPED_ROUNDS * latest_gain > target:
            break
    gain = target - best.value
    return _candidate(search, best, gain) if best.jumps and gain > 0 else None


def _with_a_bad_run(search: Search, residuals: Residuals) -> float:
    """Return the value of a model in which the worst run is bad, as a trial's would be.

    A small region round a bad run gains much likelihood, and is no jump.
    """
    n_runs = search.training.n_runs
    is_worst = np.arange(n_runs) == np.abs(residuals.scores).argmax()
    loss = replace(search.loss, F=np.column_stack([search.loss.F, is_worst]), warp=None)
    return criterion(replace(search, loss=loss).modes()[0]) + log(n_runs)


def _candidate(plain: Search, trial: _Trial, gain: float) -> Candidate:
    """Return the model of a trial that has gained some log likelihood over the plain search."""
    smooth = trial.search.candidate(trial.mode)
    kriging = replace(smooth.model.reported.stationary(), trend=plain.trend)
    member = JumpMember(**vars(kriging), jumps=tuple(trial.jumps))
    # Held-out runs have no say in the steps or the places, but they helped to choose the faces.
    n_parameters = smooth.n_parameters + sum(len(jump.faces) for jump in trial.jumps)
    candidate = charged(Candidate.of("jumps", member, n_parameters))
    # Squared errors rest on the few runs beside a face, and hide what is gained everywhere else.
    # The gain for each run is the log of the factor by which a typical error has shrunk.
    return replace(candidate, penalty=candidate.penalty * exp(-gain / plain.training.n_runs))


def _may_have_jumps(search: Search) -> bool:
    """Tell whether this is the default search of one output, on all the runs."""
    settings, training = search.settings, search.training
    is_default = settings.is_staged and settings.penalty is None
    is_single = training.varies and search.loss.Y.shape[1] == 1
    # The local solver's member carries no doubt in a face.
    return is_default and is_single and not training.is_subset and training.n_runs < _MOST_RUNS


def _residuals(search: Search, parameters: Parameters) -> Residuals:
    """Return what a search's own trend leaves of its output, after any warp of that."""
    Y, warp = search.loss.Y, search.loss.warp
    if warp is not None and parameters.output_warp is not None:
        _, Y, _ = warp.fitted(Y, parameters.output_warp)
    U = features(search.training.inputs.Z)
    return Residuals.of(search.sites, parameters, U, Y[:, 0], search.loss.F)


@dataclass(frozen=True, eq=False)
class _Rounds:
    """The search for jumps in some columns of Z, beside the trend of a plain search."""

    plain: Search
    columns: Array

    def improved(self, incumbent: _Trial) -> _Trial | None:
        """Return the first trial that beats the incumbent, if one does."""
        U = features(self.plain.training.inputs.Z)
        for proposed in self._proposals(incumbent):
            jumps = self._checkable(proposed, U)
            if jumps and _outline(jumps, U) != _outline(incumbent.jumps, U):
                trial = self._tried(jumps)
                if trial.value < incumbent.value - _LEAST_GAIN:
                    return trial
        return None

    def _proposals(self, incumbent: _Trial) -> Iterator[list[Jump]]:
        parameters = incumbent.mode.parameters
        yield revised(_residuals(self.plain, parameters), self.columns, incumbent.jumps)

        # A short range follows a jump so well as to hide it. A long one cannot.
        n_inputs = len(parameters.theta)
        theta = np.full(n_inputs, 1 / n_inputs)
        stiff = Parameters(parameters.kernel, theta, nugget=_STIFF_NUGGET)
        yield with_one_more(_residuals(self.plain, stiff), self.columns, incumbent.jumps)

    def _checkable(self, jumps: list[Jump], U: Array) -> list[Jump]:
        """Drop the jumps whose steps rest on one run or fold, which could then not be held out."""
        blocks = Validation.of(self.plain.training).folds.blocks

        def n_spared(F: Array) -> int:
            return int(can_be_left_out(F).sum()) + sum(can_be_spared(F, blocks))

        F, kept = self.plain.loss.F, []
        for jump in estimable(jumps, U, F):
            wider = np.column_stack([F, jump.basis(U)])
            if n_spared(wider) == n_spared(F):
                F = wider
                kept.append(jump)
        return kept

    def _tried(self, jumps: list[Jump]) -> _Trial:
        """Search afresh, since jumps may have passed for noise, roughness or a warp."""
        training = self.plain.training
        search = self.plain.with_trend(JumpTrend.of(self.plain.trend, jumps, training))
        mode = search.modes()[0]
        charges = sum(charge(jump, training.n_runs, len(self.columns)) for jump in jumps)
        return _Trial(jumps, search, mode, criterion(mode) + charges)


def _outline(jumps: Sequence[Jump], U: Array) -> list[tuple[object, ...]]:
    """Return all that a trial's value depends on."""
    return [(jump.n_places, jump.varies_with, jump.contains(U).tobytes()) for jump in jumps]
