"""The default for curves: the separable model, and those others that cheap trials speak for.

Each other model is a separable one, or one of components, on the curves in another form. So the
choices nest: aligned or not, then warped or not, then as points or as components.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import warn
from ..._inputs.prepared.training import Training
from ..ensemble import Ensemble
from ..family import Candidate, Family, Finding, Proposal
from ..member import Member
from ..options import SearchOptions
from ..weighing import cv_error, held_out_errors, rms, rms_by_output, weigh
from .aligned_member import AlignedMember, template_widening
from .alignment import Alignment, moving_landmarks
from .completed import CompletedMember, completed, filled
from .components import search_components
from .decades import DecadesMember
from .warp_trials import best_warp, log_like, relative_error, spans_decades
from .warped_curves import Asinh, WarpedCurveMember, warped

_LEAST_RUNS = 8  # fewer cannot tell one model from another
_LEAST_POINTS = 3
_LEAST_RUNS_AT_A_POINT = 2.5  # as a median: fewer, and the runs have grids of their own
# A further model has more parameters or choices, which flatter its held-out errors. To earn its
# weight, it is judged as if they were this many times larger.
_HANDICAP = 1.25
# Each component has parameters of its own, which rest on one number a run. So their handicap grows
# by this much for each parameter per run.
_HANDICAP_PER_PARAMETER = 3.0
_NO_BETTER = 1.03  # with at most this many times a blend's error, the further model serves alone
# Below this error, as a share of the curves' std, the gaps' filling would limit the components.
_LEAST_ERROR_WITH_GAPS = 0.03
# Where most runs have a gap, components can only repeat that filling. So at least this share of the
# squared error must lie elsewhere.
_LEAST_SHARE_WELL_SEEN = 1 / 3
# Shares of the separable model's error. A trial holds that model's parameters, and so understates.
_ALIGNMENT_WORTH_A_SEARCH = 1.5
_CLOSE_TRIAL = 3  # of peaks and fronts, a trial within this factor of the other is searched too
_ALIGNMENT_THAT_WINS = 0.4  # below it, no model of the curves where they lie can add anything
# A search for warped curves doubles the time of a fit, for a fifth less error. It is spared where
# the error is below this share of the curves' std, and the warp's trial leaves over the next of it.
_SMALL_ERROR = 0.02
_WARP_THAT_ONLY_REFINES = 0.5
# To bring the relative error down to the first share, the error may grow by the second factor.
_RELATIVE_ERROR_THAT_PAYS = 0.7
_PRICE_OF_SMALL_DECADES = 1.15


@dataclass(frozen=True, eq=False)
class CurveChoice(Finding):
    """The weights of the likelihoods within the separable model, which may itself have none."""

    likelihood_weights: dict[str, float]


def _shares_a_grid(training: Training) -> bool:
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


def _in_place_of(other: Candidate, base: Candidate) -> Candidate:
    """Return another model, with the base's as the one that is reported."""
    model = replace(other.model, reported=base.model.reported, is_mixed=True)
    return Candidate(model, other.n_parameters)


def challenge(base: Candidate, other: Candidate, penalty: float = _HANDICAP) -> Candidate:
    """Weigh a further model against a base. Their average must beat each, or that one serves alone.

    A small weight gains little, doubles the cost of a prediction, and widens the band.
    """
    average = weigh([base, replace(other, penalty=penalty)])
    heavier = other if average.model.reported is other.model.reported else base
    if cv_error(heavier.model) <= _NO_BETTER * cv_error(average.model):
        return heavier
    return average


def _mixed(base: Candidate, other: Candidate, penalty: float = _HANDICAP) -> Candidate:
    """Return the outcome of a challenge among curves, whose attributes stay the base's."""
    outcome = challenge(base, other, penalty)
    return base if outcome is base else _in_place_of(outcome, base)


@dataclass(frozen=True, eq=False)
class CurveChoices:
    """The family that tries the others. `align` is the estimator's argument."""

    separable: Family
    options: SearchOptions
    align: bool | str
    tries_others: bool  # False if the user's arguments ask for the separable model

    def propose(self, training: Training) -> Proposal:
        """Offer one candidate, whose members have been weighed."""
        proposal = self.separable.propose(training)
        separable = weigh(proposal.candidates, proposal.inference)
        sources = dict.fromkeys(each.model.sources[0] for each in proposal.candidates)
        choice = CurveChoice({name: separable.model.weight_of(name) for name in sources})
        best = self._best(separable) if training.varies else separable
        return replace(proposal, candidates=[best], findings=(*proposal.findings, choice))

    def _best(self, separable: Candidate) -> Candidate:
        aligned = self._aligned(separable)
        if aligned is None:
            return self._as_they_lie(separable)
        if self.align is True:
            return _in_place_of(aligned, separable)
        if cv_error(aligned.model) < _ALIGNMENT_THAT_WINS * cv_error(separable.model):
            return _mixed(separable, aligned)
        return _mixed(self._as_they_lie(separable), aligned)

    def _may_choose(self, training: Training) -> bool:
        has_curves = (
            np.sum(training.is_modelled) >= _LEAST_POINTS and training.n_runs >= _LEAST_RUNS
        )
        return bool(self.tries_others and has_curves and _shares_a_grid(training))

    def _fit(self, training: Training) -> Candidate:
        proposal = self.separable.propose(training)
        return weigh(proposal.candidates, proposal.inference)

    def _as_they_lie(self, separable: Candidate) -> Candidate:
        """Return the best model of these curves with no alignment."""
        training = separable.model.training
        if not self._may_choose(training):
            return separable
        best = self._with_components(separable)
        warp, share = best_warp(training, separable.model.reported)
        log = log_like(training) if spans_decades(training) else None
        if warp is not None and warp != log:
            is_accurate = cv_error(separable.model) < _SMALL_ERROR * _spread(training)
            held = separable if is_accurate and share > _WARP_THAT_ONLY_REFINES else None
            best = _mixed(best, self._warped(training, warp, held))
        if log is None:
            return best
        return self._with_logs(best, self._warped(training, log))

    def _warped(self, training: Training, warp: Asinh, held: Candidate | None = None) -> Candidate:
        """Return a model of the warped curves, searched afresh or with another's parameters."""
        recoded = warped(training, warp)
        if held is None:
            separable = self._fit(recoded)
        else:
            separable = replace(held, model=held.model.conditioned(recoded))
        inner = self._with_components(separable)
        member = WarpedCurveMember(training, inner.model, warp).fitted_to(recoded)
        return Candidate.of("warped", member, inner.n_parameters)

    def _with_logs(self, base: Candidate, logs: Candidate) -> Candidate:
        """Weigh a model of the logs against a base, and let it have the small values if it can."""
        mixed = _mixed(base, logs)
        (small,) = logs.model.members
        pairs = zip(mixed.model.weights, mixed.model.members, strict=True)
        weight = sum(weight for weight, member in pairs if member is not small)
        if weight == 0:
            return mixed
        errors = rms_by_output(held_out_errors(base.model))
        member = DecadesMember(base.model.training, small, base.model, float(weight), errors)
        gain = relative_error(member) / relative_error(mixed.model)
        price = cv_error(member) / cv_error(mixed.model)
        if gain > _RELATIVE_ERROR_THAT_PAYS or price > _PRICE_OF_SMALL_DECADES:
            return mixed
        return _in_place_of(Candidate.of("decades", member, logs.n_parameters), base)

    def _with_components(self, separable: Candidate) -> Candidate:
        training, filler = separable.model.training, separable.model.reported
        errors, whole = held_out_errors(separable.model), training
        if training.has_gaps:
            if _filling_limits_components(errors, training):
                return separable
            whole = completed(training, filled(training, filler))
        found = search_components(whole, self._options_like(filler), errors)
        if found is None:
            return separable
        components, n_each = found
        inner = Ensemble.single("components", components)
        member = CompletedMember(training, inner, filler).fitted_to(whole)
        candidate = Candidate.of("components", member, n_each * len(components.leading))
        stretched = weigh([replace(candidate, needs_stretch=True)])
        penalty = max(1 + _HANDICAP_PER_PARAMETER * n_each / training.n_runs, _HANDICAP)
        return _mixed(separable, stretched, penalty)

    def _options_like(self, separable: Member) -> SearchOptions:
        """Return the options for components. If the curves are exact, then so is each of those."""
        options = self.options
        if options.nugget == "auto" and separable.describe().parameters.nugget == 0:
            return replace(options, nugget=0.0)
        return options

    def _aligned(self, separable: Candidate) -> Candidate | None:
        """Return the model of the aligned curves, if they are worth one."""
        training, is_forced = separable.model.training, self.align is True
        if not is_forced and (self.align is False or not self._may_choose(training)):
            return None
        if not _shares_a_grid(training):  # the template would have every run's points
            warn(UserWarning(_NO_SHARED_GRID))
            return None
        trials = []
        for fronts in (False, True):
            found = moving_landmarks(training, fronts, any_travel=is_forced)
            if found is not None:
                alignment = Alignment.search(training, *found, self.options)
                held = Ensemble.single("trial", separable.model.reported)
                trials.append(AlignedMember(training, held, alignment, np.ones(1)))
        if not trials:
            if is_forced:
                warn(UserWarning(_NOTHING_TO_ALIGN))
            return None
        least = min(map(cv_error, trials))
        if least > _ALIGNMENT_WORTH_A_SEARCH * cv_error(separable.model) and not is_forced:
            return None
        searched = [self._searched(t) for t in trials if cv_error(t) <= _CLOSE_TRIAL * least]
        best, on_template = min(searched, key=lambda pair: cv_error(pair[0]))
        alignment = best.alignment
        inner = self._as_they_lie(on_template)
        widening = template_widening(inner.model, alignment.aligned, inner.n_parameters)
        member = AlignedMember(training, inner.model, alignment, widening)
        return Candidate.of("aligned", member.fitted_to(alignment.aligned), inner.n_parameters)

    def _searched(self, trial: AlignedMember) -> tuple[AlignedMember, Candidate]:
        """Return a trial with a separable model of its own, and that model."""
        separable = self._fit(trial.recoded)
        return replace(trial, inner=separable.model).fitted_to(trial.recoded), separable


_NOTHING_TO_ALIGN = (
    "align=True, but the curves share no peak or front that could be aligned, so they are fitted "
    "where they lie. Pass align='auto', or use a finer grid."
)
_NO_SHARED_GRID = (
    "align=True, but the runs have grids of their own, so they are fitted where they lie. Put them "
    "on one grid with curves_from_long(table, t=grid)."
)
