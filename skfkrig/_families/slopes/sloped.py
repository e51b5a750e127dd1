"""Any families, fitted to the runs and their slopes, and weighed against their fit to the runs.

So slopes that are wrong lose their weight, and cost little.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.linalg import Array, threads_for
from ..._core.validation.folds import Folds, dealt
from ..._core.validation.inflation import flattery_factor
from ..._inputs.prepared.steps import STEP, Steps
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation, ranking
from ..ensemble import Ensemble
from ..family import Candidate, Family, Finding, Proposal, propose
from ..member import Member
from ..options import SearchOptions
from ..trends import TooManyTermsError
from ..weighing import rms, weigh
from .sloped_member import SlopedMember, bends_of

# A step's own noise variance, over that of its run. Under the first, slopes and values are about
# equally precise beside their spreads. Under the second, nearly all the noise is the slopes'.
_PRECISE_SLOPES = (2 * STEP) ** 2
_NOISY_SLOPES = 1.0

# The fit without slopes is judged by refits. More of them lack fewer runs each, and cost more.
_MOST_REFITS = 20
_LEAST_REFITS = 3
_REFITTED_RUNS = 1000  # the runs times the refits, within those limits
_LEAST_RUNS_KEPT = 2
# A factor on their error, since each lacks some runs. Less throws away more slopes that are right,
# and more lets wrong ones do more harm.
_BENEFIT_OF_DOUBT = 0.75
_FEW_RUNS = 7  # so few errors favour a model by chance, and cannot refute the user's slopes


class _Offer(NamedTuple):
    """A candidate, and what its search found besides."""

    source: str
    candidate: Candidate
    findings: tuple[Finding, ...]


@dataclass(frozen=True, eq=False)
class SlopedFamily:
    """Families of kriging, which use the slopes where any are known."""

    of_values: Family  # the one that takes no slopes
    families_with: Callable[..., Sequence[Family]]  # the estimator's, with some arguments changed
    options: SearchOptions  # the user's

    def propose(self, training: Training) -> Proposal:
        """Offer one candidate, whose members have been weighed. Without slopes, change nothing."""
        alone = self.of_values.propose(training)
        steps = Steps.of(training)
        if len(steps) == 0:
            return alone
        with threads_for(len(steps.origins)):
            offers = [*self._with_slopes(steps), self._without_slopes(alone)]
            candidates = [_named(each.candidate, each.source) for each in offers]
            weighed = weigh(candidates, alone.inference, stacks=False)
        # The members' likelihoods do not compare, since some have seen more than others.
        model = replace(weighed.model, is_mixed=True)
        findings = next(each.findings for each in offers if each.source == model.sources[0])
        return Proposal([Candidate(model, weighed.n_parameters)], alone.inference, findings)

    def _with_slopes(self, steps: Steps) -> list[_Offer]:
        """Return the estimator's own model, and those unlike it that its arguments allow."""
        # A first fit to straight steps tells how each must bend.
        straight = propose(self.families_with(), steps.to_search(_PRECISE_SLOPES))
        bends = bends_of(_weighed(straight).model, steps)

        def offer(source: str, step_nugget: float, **changes: str) -> _Offer:
            proposal = propose(self.families_with(**changes), steps.to_search(step_nugget, bends))
            candidate = _on_the_runs(_weighed(proposal), steps, step_nugget)
            return _Offer(source, candidate, proposal.findings)

        offers = [offer("slopes", _PRECISE_SLOPES)]
        noise = {"nugget": "estimate"} if isinstance(self.options.nugget, str) else {}
        if noise:
            noisy = offer("noisy slopes", _NOISY_SLOPES, **noise)
            penalty = noisy.candidate.penalty * _doubt_of_few_runs(steps.training)
            offers.append(noisy._replace(candidate=replace(noisy.candidate, penalty=penalty)))
        if self.options.is_posterior and self.options.kernel == "auto":
            # Slopes can show an additive part so clearly that an interaction is left to a kernel
            # of short range, as in Welch's function. This model has no such part, and no warps.
            plain = offer(
                "plain slopes", _PRECISE_SLOPES, kernel="gaussian", inference="reml", **noise
            )
            offers.append(plain._replace(candidate=replace(plain.candidate, needs_inflation=True)))
        return offers

    def _without_slopes(self, alone: Proposal) -> _Offer:
        """Return the model of the values alone, with the penalty that refits show it to need.

        Slopes are given where runs are few, and a fit to so few can flatter itself a hundredfold.
        """
        candidate = _weighed(alone)
        training = candidate.model.training
        held_out, refitted = candidate.model.leave_one_out().errors, self._refitted_errors(training)
        is_tested = ~np.isnan(refitted + held_out).any(axis=1)
        if is_tested.any():
            flattery = rms(refitted[is_tested]) / rms(held_out[is_tested])
        else:  # the greatest
            flattery = flattery_factor(training.n_runs, training.n_runs)
        penalty = flattery * _BENEFIT_OF_DOUBT * _doubt_of_few_runs(training)
        return _Offer("values alone", replace(candidate, penalty=penalty), alone.findings)

    def _refitted_errors(self, training: Training) -> Array:
        """Return each run's errors under a new search without it; NaN if none can be made."""
        count = np.clip(_REFITTED_RUNS // training.n_runs, _LEAST_REFITS, _MOST_REFITS)
        labels = dealt(Validation.of(training).fold_of_run, ranking(training), int(count))
        whole = replace(training, runs=replace(training.runs, folds=None))
        errors = np.full(training.W.shape, np.nan)
        for fold in Folds.of_labels(labels).each():
            kept = fold.kept(training.n_runs)
            if len(kept) < _LEAST_RUNS_KEPT:
                continue
            try:
                model = _weighed(self.of_values.propose(whole.on_runs(kept))).model
            except TooManyTermsError:
                continue
            predicted = model.mean(training.inputs.take(fold.tested))
            errors[fold.tested] = training.standardised[fold.tested] - predicted
        return errors


def _doubt_of_few_runs(training: Training) -> float:
    """Return the further penalty on a model that distrusts the slopes. It soon falls to 1."""
    return 1 + (_FEW_RUNS / training.n_runs) ** 3


def _weighed(proposal: Proposal) -> Candidate:
    return weigh(proposal.candidates, proposal.inference)


def _named(candidate: Candidate, source: str) -> Candidate:
    """Return a candidate whose members all have one source."""
    model = candidate.model
    return replace(candidate, model=replace(model, sources=(source,) * len(model.members)))


def _on_the_runs(stepped: Candidate, steps: Steps, step_nugget: float) -> Candidate:
    """Return a model of runs and steps as one of the runs, charged for its parameters."""
    training = steps.training

    def wrapped(member: Member) -> Member:
        return SlopedMember(training, Ensemble.single("steps", member), step_nugget)

    # The slopes have helped to set the parameters, so only the runs' share of those flatters.
    n_parameters = stepped.n_parameters * training.n_runs / len(steps.origins)
    penalty = flattery_factor(n_parameters, training.n_runs)
    return Candidate(stepped.model.mapped(wrapped), n_parameters, penalty)


def weight_of_slopes(model: Ensemble) -> float:
    """Return the total weight of a model's members that use slopes, as their sources say."""
    return sum(model.weight_of(source) for source in set(model.sources) if "slopes" in source)
