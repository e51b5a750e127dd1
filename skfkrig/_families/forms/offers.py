"""The forms in which curves can be modelled, each offered only if a cheap trial speaks for it.

A trial holds the separable model's parameters. `default.py` decides among the offers.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import warn
from ..._inputs.prepared.training import Training
from ..ensemble import Ensemble
from ..family import Candidate, Family
from ..member import Member
from ..options import SearchOptions
from ..weighing import USUAL_PENALTY, cv_error, held_out_errors, rms, rms_by_output, weigh
from .aligned_member import AlignedMember
from .alignment import Alignment, moving_features, whole_curves
from .completed import CompletedMember, completed, filled
from .components import search_components
from .decades import DecadesMember
from .template_member import template_inflation
from .warp_trials import best_warp, log_like, spans_decades
from .warped_curves import Asinh, WarpedCurveMember, warped

LEAST_RUNS = 8  # fewer cannot tell one model from another
_LEAST_POINTS = 3
# [saved format]
_LEAST_RUNS_AT_A_POINT = 2.5  # as a median: fewer, and the runs have grids of their own
# Each component has parameters of its own, which rest on one number a run. So their penalty grows
# by this much for each parameter per run.
_PENALTY_PER_PARAMETER = 3.0
# Below this error, as a share of the curves' std, the gaps' filling would limit the components.
_LEAST_ERROR_WITH_GAPS = 0.03
# Where most runs have a gap, components can only repeat that filling. So at least this share of the
# squared error must lie elsewhere.
_LEAST_SHARE_WELL_SEEN = 1 / 3
# A trial may have so many times the plain model's error, since its parameters were not searched.
WORTH_A_SEARCH = 1.5
_CLOSE_TRIAL = 3  # of peaks and fronts, a trial within this factor of the other is searched too
# A search for warped curves doubles the time of a fit, for a fifth less error. It is spared where
# the error is below this share of the curves' std, and the warp's trial leaves over the next of it.
_SMALL_ERROR = 0.02
_WARP_THAT_ONLY_REFINES = 0.5


def shares_a_grid(training: Training) -> bool:
    """Tell whether a typical point is in several runs."""
    n_seen = np.sum(~np.isnan(training.W), axis=0)[training.is_modelled]
    return bool(np.median(n_seen) >= min(_LEAST_RUNS_AT_A_POINT, training.n_runs))


def _spread(training: Training) -> float:
    return rms(training.W - training.standardisation.centre)


def _filling_limits_components(errors: Array, training: Training) -> bool:
    """Tell whether components are hopeless, from the errors of the model that fills the gaps."""
    is_well_seen = np.mean(np.isnan(training.W), axis=0) <= 1 / 2
    share = (rms(errors * is_well_seen) / rms(errors)) ** 2
    is_accurate = rms(errors) < _LEAST_ERROR_WITH_GAPS * _spread(training)
    return is_accurate or share < _LEAST_SHARE_WELL_SEEN


def may_choose(training: Training) -> bool:
    """Tell whether the runs can tell one form from another."""
    has_curves = np.sum(training.is_modelled) >= _LEAST_POINTS and training.n_runs >= LEAST_RUNS
    return bool(has_curves and shares_a_grid(training))


def unwarped(training: Training, warp: Asinh, inner: Candidate) -> Candidate:
    """Return a model of the warped curves as one of the curves themselves."""
    member = WarpedCurveMember(training, inner.model, warp).fitted_to(inner.model.training)
    return replace(Candidate.of("warped", member, inner.n_parameters), penalty=USUAL_PENALTY)


def moved_back(alignment: Alignment, inner: Candidate) -> Candidate:
    """Return a model of the curves on a template as one of the curves where they lie."""
    inflation = template_inflation(inner.model, alignment.aligned, inner.n_parameters)
    member = AlignedMember(alignment.training, inner.model, alignment, inflation)
    candidate = Candidate.of("aligned", member.fitted_to(alignment.aligned), inner.n_parameters)
    return replace(candidate, penalty=USUAL_PENALTY)


def by_decades(base: Candidate, logs: Candidate, average: Candidate) -> Candidate | None:
    """Offer the logs for small values, and for large ones the average, if it has any base in it."""
    (small,) = logs.model.members
    pairs = zip(average.model.weights, average.model.members, strict=True)
    weight = sum(weight for weight, member in pairs if member is not small)
    if weight == 0:
        return None
    errors = rms_by_output(held_out_errors(base.model))
    member = DecadesMember(base.model.training, small, base.model, float(weight), errors)
    return Candidate.of("decades", member, logs.n_parameters)


@dataclass(frozen=True, eq=False)
class CurveForms:
    """The searches behind the offers."""

    separable: Family
    options: SearchOptions

    def searched(self, training: Training) -> Candidate:
        """Return the separable model of some curves."""
        proposal = self.separable.propose(training)
        return weigh(proposal.candidates, proposal.inference)

    def mildly_warped(self, separable: Candidate) -> tuple[Asinh, Candidate] | None:
        """Offer the warp that helps most, with the separable model of the warped curves."""
        training = separable.model.training
        warp, share = best_warp(training, separable.model.reported)
        if warp is None or (spans_decades(training) and warp == log_like(training)):
            return None
        is_accurate = cv_error(separable.model) < _SMALL_ERROR * _spread(training)
        if is_accurate and share > _WARP_THAT_ONLY_REFINES:
            held = separable.model.conditioned(warped(training, warp))
            return warp, replace(separable, model=held)
        return warp, self.searched(warped(training, warp))

    def logged(self, training: Training) -> tuple[Asinh, Candidate] | None:
        """Offer the same for the log, if the curves span decades."""
        if not spans_decades(training):
            return None
        log = log_like(training)
        return log, self.searched(warped(training, log))

    def components(self, separable: Candidate) -> Candidate | None:
        """Offer principal components, of curves whose gaps the separable model has filled."""
        training, filler = separable.model.training, separable.model
        errors, whole = held_out_errors(separable.model), training
        if training.has_gaps:
            if _filling_limits_components(errors, training):
                return None
            whole = completed(training, filled(training, filler))
        found = search_components(whole, self._options_like(filler), errors)
        if found is None:
            return None
        components, n_each = found
        inner = Ensemble.single("components", components)
        member = CompletedMember(training, inner, filler).fitted_to(whole)
        candidate = Candidate.of("components", member, n_each * len(components.leading))
        penalty = max(1 + _PENALTY_PER_PARAMETER * n_each / training.n_runs, USUAL_PENALTY)
        return replace(weigh([replace(candidate, needs_inflation=True)]), penalty=penalty)

    def _options_like(self, separable: Member) -> SearchOptions:
        """Return the options for components. If the curves are exact, then so is each of those."""
        options = self.options
        if options.nugget == "auto" and separable.describe().parameters.nugget == 0:
            return replace(options, nugget=0.0)
        return options

    def aligned(self, separable: Candidate, is_forced: bool) -> tuple[Alignment, Candidate] | None:
        """Offer an alignment of peaks or of fronts, with the separable model on its template."""
        training = separable.model.training
        if not shares_a_grid(training):  # the template would have every run's points
            warn(UserWarning(_NO_SHARED_GRID))
            return None
        assert training.runs.t is not None
        curves, trials = whole_curves(training), []
        for found in moving_features(curves, training.runs.t, training.inputs.Z, is_forced):
            alignment = Alignment.search(training, found, self.options)
            held = Ensemble.single("trial", separable.model.reported)
            trials.append(AlignedMember(training, held, alignment, np.ones(1)))
        if not trials:
            if is_forced:
                warn(UserWarning(_NOTHING_TO_ALIGN))
            return None
        least = min(map(cv_error, trials))
        if least > WORTH_A_SEARCH * cv_error(separable.model) and not is_forced:
            return None
        close = [trial for trial in trials if cv_error(trial) <= _CLOSE_TRIAL * least]
        on_template = {trial: self.searched(trial.recoded) for trial in close}

        def error_after_search(trial: AlignedMember) -> float:
            return cv_error(
                replace(trial, searched=on_template[trial].model).fitted_to(trial.recoded)
            )

        best = min(close, key=error_after_search)
        return best.alignment, on_template[best]


_NOTHING_TO_ALIGN = (
    "align=True, but the curves share no peak or front that could be aligned, so they are fitted "
    "where they lie. Pass align='auto', or use a finer grid."
)
_NO_SHARED_GRID = (
    "align=True, but the runs have grids of their own, so they are fitted where they lie. Put them "
    "on one grid with curves_from_long(table, t=grid)."
)
