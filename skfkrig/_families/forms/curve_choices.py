"""The default for curves: the separable model, and those others that cheap trials speak for.

Each other model is a separable one, or one of components, on the curves in another form. So the
choices nest: aligned or not, then warped or not, then as points or as components.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.linalg import TINY, Array
from ..._inputs.checks import warn
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..ensemble import Ensemble, held_out_errors
from ..family import Candidate, Family, Finding, Proposal
from ..member import Member
from ..options import SearchOptions
from .aligned_member import AlignedMember, template_widening
from .alignment import Alignment, moving_landmarks
from .completed import CompletedMember, completed, filled
from .components import search_components
from .decades import DecadesMember, rms_by_point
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


class _Model(NamedTuple):
    """A weighed model of some curves."""

    ensemble: Ensemble
    n_parameters: float

    def conditioned(self, training: Training) -> "_Model":
        """Return the model with the same parameters and weights, on other curves."""
        return self._replace(ensemble=self.ensemble.conditioned(training))

    def in_place_of(self, base: "_Model") -> "_Model":
        """Return this model, with the base's as the one that is reported."""
        ensemble = replace(self.ensemble, reported=base.ensemble.reported, is_mixed=True)
        return _Model(ensemble, max(self.n_parameters, base.n_parameters))


def _size(errors: Array) -> float:
    """Return the root mean square, in which each point counts alike."""
    n_seen = np.maximum(np.sum(~np.isnan(errors), axis=0), 1)
    return float(np.sqrt(np.mean(np.nansum(errors**2, axis=0) / n_seen))) + TINY


def _error(model: Member, training: Training) -> float:
    return _size(held_out_errors(model, training))


def _spread(training: Training) -> float:
    return _size(training.W - training.standardisation.centre)


def _warp_needs_no_search(training: Training, separable: _Model, trial_share: float) -> bool:
    """Tell whether a warp, whose trial left this share of the error, only refines a good fit."""
    is_accurate = _error(separable.ensemble, training) < _SMALL_ERROR * _spread(training)
    return is_accurate and trial_share > _WARP_THAT_ONLY_REFINES


def _shares_a_grid(training: Training) -> bool:
    """Tell whether a typical point is in several runs."""
    n_seen = np.sum(~np.isnan(training.W), axis=0)[training.is_modelled]
    return bool(np.median(n_seen) >= min(_LEAST_RUNS_AT_A_POINT, training.n_runs))


def _filling_limits_components(errors: Array, training: Training) -> bool:
    """Tell whether components are hopeless, from the errors of the model that fills the gaps."""
    error, spread = _size(errors), _spread(training)
    is_well_seen = np.mean(np.isnan(training.W), axis=0) <= 1 / 2
    share = (_size(errors * is_well_seen) / error) ** 2
    return error < _LEAST_ERROR_WITH_GAPS * spread or share < _LEAST_SHARE_WELL_SEEN


@dataclass(frozen=True, eq=False)
class CurveChoices:
    """The family that tries the others. `align` is the estimator's argument."""

    separable: Family
    options: SearchOptions
    weigh: Callable[[Proposal, Training], Ensemble]
    align: bool | str
    tries_others: bool  # False if the user's arguments ask for the separable model

    def propose(self, training: Training) -> Proposal:
        """Offer one candidate, whose members have been weighed."""
        proposal = self.separable.propose(training)
        separable = _Model(self.weigh(proposal, training), proposal.n_parameters)
        sources = dict.fromkeys(candidate.source for candidate in proposal.candidates)
        choice = CurveChoice({name: separable.ensemble.weight_of(name) for name in sources})
        model = self._best(training, separable) if training.varies else separable
        return replace(
            proposal,
            candidates=(model.ensemble.as_candidate(),),
            n_parameters=model.n_parameters,
            findings=(*proposal.findings, choice),
        )

    def _best(self, training: Training, separable: _Model) -> _Model:
        aligned = self._aligned(training, separable)
        if aligned is None:
            return self._as_they_lie(training, separable)
        if self.align is True:
            return aligned.in_place_of(separable)
        error, rival = (_error(m.ensemble, training) for m in (aligned, separable))
        wins = error < _ALIGNMENT_THAT_WINS * rival
        base = separable if wins else self._as_they_lie(training, separable)
        return self._mixed(training, base, aligned)

    def _may_choose(self, training: Training) -> bool:
        has_curves = (
            np.sum(training.is_modelled) >= _LEAST_POINTS and training.n_runs >= _LEAST_RUNS
        )
        return bool(self.tries_others and has_curves and _shares_a_grid(training))

    def _fit(self, training: Training) -> _Model:
        proposal = self.separable.propose(training)
        return _Model(self.weigh(proposal, training), proposal.n_parameters)

    def _mixed(
        self, training: Training, base: _Model, other: _Model, handicap: float = _HANDICAP
    ) -> _Model:
        """Weigh a further model against a base."""
        further = replace(other.ensemble.as_candidate(), handicap=handicap)
        ensemble = self.weigh(Proposal((base.ensemble.as_candidate(), further), 0), training)
        if set(ensemble.members) <= set(base.ensemble.members):
            return base
        # A small weight on a far worse model gains nothing, and its disagreement widens the band.
        # A model with more than the usual handicap must still be that much better to serve alone.
        alone, blended = (_error(each, training) for each in (other.ensemble, ensemble))
        if alone * handicap / _HANDICAP > _NO_BETTER * blended:
            other = other._replace(ensemble=ensemble)
        return other.in_place_of(base)

    def _as_they_lie(self, training: Training, separable: _Model) -> _Model:
        """Return the best model of these curves with no alignment."""
        if not self._may_choose(training):
            return separable
        model = self._with_components(training, separable)
        warp, share = best_warp(training, separable.ensemble.reported)
        log = log_like(training) if spans_decades(training) else None
        if warp is not None and warp != log:
            held = separable if _warp_needs_no_search(training, separable, share) else None
            model = self._mixed(training, model, self._warped(training, warp, held))
        if log is None:
            return model
        return self._with_logs(training, model, self._warped(training, log))

    def _warped(self, training: Training, warp: Asinh, held: _Model | None = None) -> _Model:
        """Return a model of the warped curves, searched afresh or with another's parameters."""
        recoded = warped(training, warp)
        separable = self._fit(recoded) if held is None else held.conditioned(recoded)
        inner = self._with_components(recoded, separable)
        member = WarpedCurveMember(training, inner.ensemble, warp).fitted_to(recoded)
        return _Model(Ensemble.of(Candidate.of("warped", member)), inner.n_parameters)

    def _with_logs(self, training: Training, base: _Model, logs: _Model) -> _Model:
        """Weigh a model of the logs against a base, and let it have the small values if it can."""
        mixed = self._mixed(training, base, logs)
        (small,) = logs.ensemble.members
        pairs = zip(mixed.ensemble.weights, mixed.ensemble.members, strict=True)
        weight = sum(weight for weight, member in pairs if member is not small)
        if weight == 0:
            return mixed
        errors = rms_by_point(base.ensemble, training, Validation.of(training).folds)
        member = DecadesMember(training, small, base.ensemble, float(weight), errors)
        error, rival = (_error(each, training) for each in (member, mixed.ensemble))
        gain = relative_error(member, training) / relative_error(mixed.ensemble, training)
        if gain > _RELATIVE_ERROR_THAT_PAYS or error > _PRICE_OF_SMALL_DECADES * rival:
            return mixed
        alone = _Model(Ensemble.of(Candidate.of("decades", member)), logs.n_parameters)
        return alone.in_place_of(base)

    def _with_components(self, training: Training, separable: _Model) -> _Model:
        errors, filler = held_out_errors(separable.ensemble, training), separable.ensemble.reported
        whole = training
        if training.has_gaps:
            if _filling_limits_components(errors, training):
                return separable
            whole = completed(training, filled(training, filler))
        found = search_components(whole, self._options_like(filler), errors)
        if found is None:
            return separable
        components, n_parameters = found
        inner = Ensemble.of(Candidate.of("components", components))
        member = CompletedMember(training, inner, filler).fitted_to(whole)
        candidate = replace(Candidate.of("components", member), needs_stretch=True)
        stretched = self.weigh(Proposal((candidate,), 0), training)
        handicap = max(1 + _HANDICAP_PER_PARAMETER * n_parameters / training.n_runs, _HANDICAP)
        model = self._mixed(training, separable, _Model(stretched, n_parameters), handicap)
        # Those of all the components flatter the errors, as far as the components are used.
        further = (len(components.leading) - 1) * n_parameters
        further *= model.ensemble.weight_of("components")
        return _Model(model.ensemble, model.n_parameters + further)

    def _options_like(self, separable: Member) -> SearchOptions:
        """Return the options for components. If the curves are exact, then so is each of those."""
        options = self.options
        if options.nugget == "auto" and separable.describe().parameters.nugget == 0:
            return replace(options, nugget=0.0)
        return options

    def _aligned(self, training: Training, separable: _Model) -> _Model | None:
        """Return the model of the aligned curves, if they are worth one."""
        is_forced = self.align is True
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
                held = Ensemble.of(Candidate.of("trial", separable.ensemble.reported))
                trials.append(AlignedMember(training, held, alignment, np.ones(1)))
        if not trials:
            if is_forced:
                warn(UserWarning(_NOTHING_TO_ALIGN))
            return None
        errors = [_error(trial, training) for trial in trials]
        rival = _error(separable.ensemble, training)
        if min(errors) > _ALIGNMENT_WORTH_A_SEARCH * rival and not is_forced:
            return None
        close = [t for t, e in zip(trials, errors, strict=True) if e <= _CLOSE_TRIAL * min(errors)]
        searched = [self._searched(trial) for trial in close]
        errors = [_error(member, training) for member, _ in searched]
        best, on_template = searched[int(np.argmin(errors))]
        alignment = best.alignment
        inner = self._as_they_lie(alignment.aligned, on_template)
        widening = template_widening(inner.ensemble, alignment.aligned, inner.n_parameters)
        member = AlignedMember(training, inner.ensemble, alignment, widening)
        member = member.fitted_to(alignment.aligned)
        return _Model(Ensemble.of(Candidate.of("aligned", member)), inner.n_parameters)

    def _searched(self, trial: AlignedMember) -> tuple[AlignedMember, _Model]:
        """Return a trial with a separable model of its own, and that model."""
        model = self._fit(trial.recoded)
        return replace(trial, inner=model.ensemble).fitted_to(trial.recoded), model


_NOTHING_TO_ALIGN = (
    "align=True, but the curves share no peak or front that could be aligned, so they are fitted "
    "where they lie. Pass align='auto', or use a finer grid."
)
_NO_SHARED_GRID = (
    "align=True, but the runs have grids of their own, so they are fitted where they lie. Put them "
    "on one grid with curves_from_long(table, t=grid)."
)
