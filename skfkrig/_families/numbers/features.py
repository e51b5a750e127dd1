"""Further modes for features that one stationary kernel blurs: sharp effects, ridges and fronts.

Each starts from the best mode of the default search, and costs up to a few times as much. So each
is searched only if that mode speaks for it, in one of two ways. Either a cheap test shows that the
likelihood would gain; or the kernel has a short range, and so may have taken up the feature, which
the test then cannot see. Gains are in units of log likelihood.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._core.kernels.parameters import Parameters
from ..._core.kernels.profiles import kernel_power
from ..._core.linalg import Array
from ..._core.search.leftovers import TESTED_THETA, Leftovers
from ..._core.search.modes import spread_rows
from ..._core.search.newton import optimise
from ..._core.search.objective import Objective
from ..._core.search.optimisers import Mode
from ..._core.search.settings import Settings, with_index, with_sharp_effects
from ..._core.search.starts import best_start
from ..._core.solvers.gls import OutputLoss
from ..._core.validation.structure import level_codes

_RUNS_PER_PARAMETER = 5  # with fewer, held-out errors flatter a model too much to judge it
_CHARGE = 2.0  # what each of a feature's parameters must gain; chance alone gives it a half
# What the tests must show. Less finds fainter features, and wastes more searches.
_LEAST_SHARP_GAIN = 5.0
_LEAST_INDEX_GAIN = 10.0  # more, since the guess that is tested was made from the same runs
_LEAST_TESTED_RUNS = 250  # of more runs, this many or half are tested


class _Incumbent:
    """The mode in hand, and the work of testing it. Each part is done only when needed."""

    def __init__(self, mode: Mode, settings: Settings) -> None:
        self.mode = mode
        self.settings = settings

    @cached_property
    def most_parameters(self) -> int:
        """How many parameters a model with features may have; 0 where features do not apply."""
        objective, settings = self.mode.objective, self.settings
        loss = objective.likelihood
        is_single = isinstance(loss, OutputLoss) and loss.Y.shape[1] == 1
        is_euclidean = kernel_power(self.mode.kernel, objective.sites.power) == 2
        # As with the additive part: a grid cannot check them, and they would evade a penalty.
        may_add = settings.is_staged and not settings.is_structured and settings.penalty is None
        applies = is_single and is_euclidean and may_add
        return objective.n_runs // _RUNS_PER_PARAMETER if applies else 0

    @cached_property
    def n_values(self) -> Array:
        """How many distinct values each input has; 0 unless it is a plain number."""
        sites = self.mode.objective.sites
        return (level_codes(sites.Z, sites.layout).max(axis=0) + 1) * sites.layout.may_be_warped

    @cached_property
    def tested(self) -> Objective:
        """The objective on the runs that are tested."""
        objective = self.mode.objective
        if objective.n_runs <= _LEAST_TESTED_RUNS:
            return objective
        count = max(_LEAST_TESTED_RUNS, objective.n_runs // 2)
        return objective.take(spread_rows(objective.likelihood.ranking, objective.sites.Z, count))

    @cached_property
    def leftovers(self) -> Leftovers:
        """The fit to those runs."""
        return Leftovers(self.tested, self.mode.vector)


def _challenged(best: Mode, objective: Objective, start: Array, settings: Settings) -> Mode:
    """Return the mode found from a start if it wins despite its charge, else `best`."""
    target = best.value + _charge(best.objective) - _charge(objective)
    found = optimise(objective, start, settings.tolerance(objective), target)
    return found if found.value < target else best


def _charge(objective: Objective) -> float:
    bounds = objective.bounds
    return _CHARGE * float(bounds.free[bounds.sharp].sum() + bounds.free[bounds.index].sum())


def _start(objective: Objective, parameters: Parameters, shift: float) -> Array:
    """Return some parameters as a start, with log theta shifted."""
    bounds = objective.bounds
    return bounds.clip(bounds.shifted(bounds.vector(parameters), [shift])[0])


# Sharp effects

_LEAST_VALUES = 12  # of an input; the additive part can follow anything that fewer show
_MOST_SHARP_EFFECTS = 8  # each costs a pass over all pairs of runs
# Each start is an effect's log variance over the kernel's, and a shift of log theta. The more the
# effects take on, the smoother the rest can be. A fainter start would lead back to the incumbent.
_SHARP_STARTS = ((-1.0, 0.0), (0.0, -2.0), (2.0, -4.0))


def sharp_mode(mode: Mode, settings: Settings) -> Mode | None:
    """Return a mode with narrow effects of single inputs; None if the runs show none."""
    incumbent = _Incumbent(mode, settings)
    inputs = _sharp_inputs(incumbent)
    if not inputs:
        return None
    parameters = mode.parameters
    objective = with_sharp_effects(mode.objective, np.array(inputs))
    starts = []
    for log_variance, shift in _SHARP_STARTS:
        effect = [log_variance + np.log(parameters.variance), np.log(TESTED_THETA)]
        sharp = np.tile(effect, (len(parameters.theta), 1))
        starts.append(_start(objective, replace(parameters, sharp=sharp), shift))
    best = _challenged(mode, objective, best_start(objective, starts), settings)
    return None if best is mode else best


def _sharp_inputs(incumbent: _Incumbent) -> list[int]:
    """Return the inputs that speak for a sharp effect, or the clearest that the runs allow."""
    room = (incumbent.most_parameters - incumbent.mode.objective.bounds.n_free) // 2
    if room < 1:
        return []
    inputs = np.flatnonzero(incumbent.n_values >= _LEAST_VALUES)
    if len(inputs) == 0:
        return []
    by_gain = incumbent.leftovers.sharp_gains(inputs) / _LEAST_SHARP_GAIN
    by_range = incumbent.mode.parameters.theta[inputs] / TESTED_THETA
    evidence = np.maximum(by_gain, by_range)
    clearest = np.argsort(-evidence)[: min(room, _MOST_SHARP_EFFECTS)]
    return [int(inputs[place]) for place in clearest if evidence[place] > 1]


# An index

_DEGREES = (1, 2, 4, 8)  # for a plane, an ellipsoid, and ever more winding ridges
_N_TESTED_DEGREES = 2  # the test takes the last of these: a higher one would fit the mean's errors
_LEAST_SLOPE_SHARE = 1e-3  # of the mean's squared slope: an input with less stays out of the index
_SHORT_THETA = 12.0  # in two inputs at once, it may stand for a feature that runs across both
_INDEX_SHIFT = -1.0  # of log theta, at the start: the index takes on some of the inputs' work


def index_mode(mode: Mode, settings: Settings) -> Mode | None:
    """Return a mode with a learnt index across a ridge or a front; None if the runs show none."""
    incumbent = _Incumbent(mode, settings)
    # The index bends the inputs itself, and without their warps it can be had from fewer runs.
    unwarped = mode.objective.bounded(mode.objective.bounds.warps, 0, 0)
    masks = _index_terms(incumbent, room=incumbent.most_parameters - unwarped.bounds.n_free)
    if not masks or not _speaks_for_index(incumbent, masks[:_N_TESTED_DEGREES][-1]):
        return None

    # Each degree is guessed afresh from the best fit so far, whose slopes are the least blurred.
    best, leftovers = mode, Leftovers(mode.objective, mode.vector)
    for has_term in masks:
        objective = with_index(unwarped, has_term)
        start = _index_start(objective, mode.parameters, leftovers.guessed_index(has_term))
        winner = _challenged(best, objective, start, settings)
        if winner is not best:
            best, leftovers = winner, Leftovers(objective, winner.vector)
        elif best is not mode:  # the index has bends enough
            break
    return None if best is mode else best


def _index_terms(incumbent: _Incumbent, room: int) -> list[Array]:
    """Return an (inputs, degrees) mask of an index's terms, for each degree that there is room for.

    An index needs two inputs that matter. In one, it would be only another warp.
    """
    if room < 2 or np.count_nonzero(incumbent.n_values) < 2:
        return []
    squared_slopes = np.mean(incumbent.leftovers.slopes**2, axis=0) * (incumbent.n_values > 1)
    matters = squared_slopes > _LEAST_SLOPE_SHARE * squared_slopes.sum()
    if matters.sum() < 2:
        return []
    highest = matters * (incumbent.n_values - 1)  # of the degrees that an input's values can tell
    masks = [np.arange(degree) < highest[:, None] for degree in _DEGREES]
    return [mask for mask in masks if mask.sum() <= room]


def _speaks_for_index(incumbent: _Incumbent, has_term: Array) -> bool:
    """Tell whether the range is short in two inputs, or a guessed index gains with no search."""
    parameters, tested = incumbent.mode.parameters, incumbent.tested
    if np.sum(parameters.theta[has_term.any(axis=1)] > _SHORT_THETA) >= 2:
        return True
    objective = with_index(tested, has_term)
    start = _index_start(objective, parameters, incumbent.leftovers.guessed_index(has_term))
    return tested.value(incumbent.mode.vector) - objective.value(start) > _LEAST_INDEX_GAIN


def _index_start(objective: Objective, parameters: Parameters, guess: Array) -> Array:
    """Return a start at which a guessed index is as steep as its inputs were together."""
    total_theta = parameters.theta[guess.any(axis=1)].sum()
    return _start(objective, replace(parameters, index=guess * np.sqrt(total_theta)), _INDEX_SHIFT)
