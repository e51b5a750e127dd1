"""The choice of a default model: what is tried, and what decides. Start reading here.

Two rules make the choice.

- Within one kind of model, the parameters are those with the highest posterior density. That also
  picks the kernel, the warps, the additive part and the nugget (`_core/search/stages.py`).
- Between kinds of model, the error on held-out runs decides (`weighing.py`). A further model's
  error is first multiplied by a penalty for its complexity. `weigh` then averages the models, and
  `best_of` finds the best single one. `challenge` weighs a further model against the one in hand,
  and keeps just one of them unless their average is better.

A further form of curves or fields is searched only if there are enough runs to judge it, and if a
trial with the parameters in hand speaks for it. That saves time, and `forms` has the trials. The
second rule is bent by `_with_logs`, which also looks at the relative error.

The sections below apply the rules to numbers, to curves, to curves that end and to fields. Under
``target_transform="auto"`` all of it is done for each transform, and the least error wins.

With a `fidelity_feature`, each level is fitted in this way (`_model/levels/family.py`). A better
level of numbers has too few runs for the second rule, so its models are weighed by likelihood.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from .._inputs.prepared.training import Training
from .ends.ended_member import ended
from .ends.ending import Ending
from .ends.evidence import are_predictable, late_error
from .family import Candidate, Family, Finding, Proposal
from .forms.fields import FieldForms
from .forms.offers import (
    LEAST_RUNS,
    CurveForms,
    by_decades,
    may_choose,
    moved_back,
    shares_a_grid,
    unwarped,
)
from .forms.warp_trials import relative_error
from .numbers.grouping import GroupedFamily
from .numbers.local import LocalFamily
from .numbers.replicated import ReplicatedFamily
from .options import SearchOptions
from .slopes.sloped import SlopedFamily
from .weighing import best_of, challenge, cv_error, weigh

# With these shares of the plain model's error, a form leaves nothing for the other forms to add, so
# they are not searched. A field's plain model has a single theta, and can gain more.
_DECISIVE_ALIGNMENT = 0.4
_DECISIVE_LOGS = 0.1
# To bring the relative error down to the first share, the error may grow by the second factor.
_RELATIVE_ERROR_THAT_PAYS = 0.7
_PRICE_OF_SMALL_DECADES = 1.15


# Numbers


def for_numbers(
    families_with: Callable[..., Sequence[Family]],
    options: SearchOptions,
    solver: str,
    separates: bool,
) -> Family:
    """Return an estimator's families inside the four that shape the runs for them.

    From the outside in: outputs are put into groups that share their parameters; known slopes
    become further runs; of thousands of runs, a subset is searched; and many replicates become
    their means. Each changes nothing unless the runs call for it. The estimator's family then has
    `weigh` average its few candidates:

    - `Kriging`: the likeliest model, and a few that are unlike it (`numbers/candidates.py`).
    - `BlindKriging`: those, and the likeliest with the selected trend, penalised for its terms.
    - `SCADKriging`: the fit under the cross-validated penalty, and those under the weakest.
    """

    def on_means(nugget: float | str) -> Family:
        return ReplicatedFamily(lambda nugget: families_with(nugget=nugget), nugget)

    of_values = LocalFamily(on_means, solver, options.nugget)
    return GroupedFamily([SlopedFamily(of_values, families_with, options)], separates)


# Curves


@dataclass(frozen=True, eq=False)
class CurveChoice(Finding):
    """The weights of the likelihoods within the separable model, which may itself have none."""

    likelihood_weights: dict[str, float]


@dataclass(frozen=True, eq=False)
class ForCurves:
    """The separable model, challenged in turn by the same curves in other forms.

    The choices nest: aligned or not, then warped or not, then as points or as components.
    """

    forms: CurveForms
    align: bool | str  # the user's
    tries_others: bool  # False if the user's arguments ask for the separable model

    def propose(self, training: Training) -> Proposal:
        """Offer one candidate, whose members have been weighed."""
        proposal = self.forms.separable.propose(training)
        separable = weigh(proposal.candidates, proposal.inference)
        sources = dict.fromkeys(each.model.sources[0] for each in proposal.candidates)
        choice = CurveChoice({name: separable.model.weight_of(name) for name in sources})
        best = self._aligned_or_not(separable) if training.varies else separable
        return replace(proposal, candidates=[best], findings=(*proposal.findings, choice))

    def _may_choose(self, separable: Candidate) -> bool:
        return self.tries_others and may_choose(separable.model.training)

    def _aligned_or_not(self, separable: Candidate) -> Candidate:
        is_forced, offer = self.align is True, None
        if is_forced or (self.align == "auto" and self._may_choose(separable)):
            offer = self.forms.aligned(separable, is_forced)
        if offer is None:
            return self._warped_or_not(separable)

        alignment, on_template = offer
        aligned = moved_back(alignment, self._warped_or_not(on_template))
        if is_forced:
            return _reported_as(separable, aligned)
        is_decisive = cv_error(aligned.model) < _DECISIVE_ALIGNMENT * cv_error(separable.model)
        base = separable if is_decisive else self._warped_or_not(separable)
        return _reported_as(base, challenge(base, aligned))

    def _warped_or_not(self, separable: Candidate) -> Candidate:
        if not self._may_choose(separable):
            return separable
        training, best = separable.model.training, self._points_or_components(separable)
        if offer := self.forms.mildly_warped(separable):
            warp, inner = offer
            warped = unwarped(training, warp, self._points_or_components(inner))
            best = _reported_as(best, challenge(best, warped))
        if offer := self.forms.logged(training):
            log, inner = offer
            logs = unwarped(training, log, self._points_or_components(inner))
            best = _reported_as(best, _with_logs(best, logs))
        return best

    def _points_or_components(self, separable: Candidate) -> Candidate:
        components = self.forms.components(separable)
        if components is None:
            return separable
        return _reported_as(separable, challenge(separable, components))


def _with_logs(base: Candidate, logs: Candidate) -> Candidate:
    """Challenge a base with the logs, which get the small values if that costs little."""
    average = challenge(base, logs)
    decades = by_decades(base, logs, average)
    if decades is None:
        return average
    gain = relative_error(decades.model) / relative_error(average.model)
    price = cv_error(decades.model) / cv_error(average.model)
    pays = gain <= _RELATIVE_ERROR_THAT_PAYS and price <= _PRICE_OF_SMALL_DECADES
    return decades if pays else average


def _reported_as(base: Candidate, chosen: Candidate) -> Candidate:
    """Return the chosen model. The attributes go on describing the separable one of the base."""
    if chosen is base:
        return base
    model = replace(chosen.model, reported=base.model.reported, is_mixed=True)
    return Candidate(model, chosen.n_parameters)


# Curves that end


@dataclass(frozen=True, eq=False)
class EndsInDoubt(Finding):
    """The inputs predict where the curves stop, yet nothing shows that to be an event."""


@dataclass(frozen=True, eq=False)
class ForCurvesThatEnd:
    """All of the above, on a time that is stretched to each curve's end, or stops there."""

    curves: Family
    options: SearchOptions
    is_forced: bool  # whether the user says that the ends are events
    may_stretch: bool  # False if a trend function needs the curves' own t

    def propose(self, training: Training) -> Proposal:
        """Offer one candidate, whose members have been weighed."""
        ending = self._ending(training)
        if ending is None:
            return self.curves.propose(training)
        is_event = self.is_forced or ending.end_value is not None
        if is_event and self.may_stretch and not shares_a_grid(training):
            return self._stretched(ending)  # where they lie, such curves may suit no solver

        proposal = self.curves.propose(training)
        (plain,) = proposal.candidates
        best = stopped = ended(ending, plain)
        if self.may_stretch:
            (stretched,) = self._stretched(ending).candidates
            if not is_event and late_error(stretched.model) >= late_error(stopped.model):
                return replace(proposal, findings=(*proposal.findings, EndsInDoubt()))
            best = challenge(stretched, stopped)
        return replace(proposal, candidates=[_reported_as(plain, best)])

    def _ending(self, training: Training) -> Ending | None:
        """Return the kriging of the ends, unless they seem to come at random."""
        if not self.is_forced and training.n_runs < LEAST_RUNS:
            return None
        ending = Ending.search(training, self.options)
        if ending is None or not (self.is_forced or are_predictable(ending)):
            return None
        return ending.conditioned(training)

    def _stretched(self, ending: Ending) -> Proposal:
        stretching = ending.stretched()
        proposal = self.curves.propose(stretching.aligned)
        stretched = ended(stretching, proposal.candidates[0])
        return replace(proposal, candidates=[stretched.as_mixed()])


# Fields


@dataclass(frozen=True, eq=False)
class ForFields:
    """Fields are curves that cannot be aligned: logged or not, then with one theta or several."""

    forms: FieldForms

    def propose(self, training: Training) -> Proposal:
        """Offer one candidate, whose members have been weighed."""
        options, best = self.forms.options, self._logged_or_not(self.forms.searched(training))
        has_free_scale = options.is_posterior and training.noise is None  # known noise fixes it
        return Proposal([replace(best, needs_inflation=has_free_scale)], options.inference)

    def _logged_or_not(self, shared: Candidate) -> Candidate:
        offer = self.forms.logged(shared)
        if offer is None:
            return self._one_theta_or_several(shared)
        log, inner = offer
        of_logs = [each for each in (inner, self.forms.components(inner)) if each is not None]
        logs = best_of([unwarped(shared.model.training, log, each) for each in of_logs])
        if cv_error(logs.model) < _DECISIVE_LOGS * cv_error(shared.model):
            return logs
        # An average would no longer be positive, and a field's predictions are most of its cost.
        return best_of([self._one_theta_or_several(shared), logs])

    def _one_theta_or_several(self, shared: Candidate) -> Candidate:
        components = self.forms.components(shared)
        if components is None:
            return shared
        if not self.forms.options.is_posterior:
            return best_of([shared, components])
        return challenge(shared, components)
