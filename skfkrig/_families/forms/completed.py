"""A member for whole curves, made to take curves with gaps."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.linalg import Array
from ..._core.validation.folds import Folds, dealt
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import ranking
from ..changed_outputs import RecodedMember, own_query, with_outputs
from ..member import Forms, LeftOut, Member, Moments
from ..transformed import ScaledMember

# A held-out run must not have helped to fill the others, so they are filled again without it. With
# more refills, fewer runs are missing from each, and each costs a factorisation.
_REFILLS = 5  # [saved format]


def filled(training: Training, filler: Member) -> Array:
    """Return W with its gaps at the predictions of a member of the same runs."""
    units = training.standardisation
    predicted = filler.mean(own_query(training)) * units.scale + units.centre
    return np.where(np.isnan(training.W) & training.is_modelled, predicted, training.W)


def completed(training: Training, W: Array) -> Training:
    """Return the runs with these whole curves, in the same units."""
    return with_outputs(training, W, training.standardisation, training.runs.t)


@dataclass(frozen=True, eq=False)
class CompletedMember(RecodedMember, ScaledMember):
    """The inner members see curves whose gaps `filler` has filled. It also answers for the gaps."""

    filler: Member

    @property
    def variance_factor(self) -> Array:
        return np.ones(1)

    def _recode(self) -> Training:
        if not self.training.has_gaps:
            return self.training
        return completed(self.training, filled(self.training, self.filler))

    def conditioned(self, training: Training) -> "CompletedMember":
        return replace(self, training=training, filler=self.filler.conditioned(training))

    def forms(self) -> Forms:
        return {("components",): 1.0}

    def mean(self, query: Query) -> Array:
        return (self.inner if query.run_indices is None else self.filler).mean(query)

    def moments(self, query: Query) -> Moments:
        return (self.inner if query.run_indices is None else self.filler).moments(query)

    def held_out(self, folds: Folds) -> LeftOut:
        return self.once(folds, lambda: self._held_out(folds))

    def _held_out(self, folds: Folds) -> LeftOut:
        training = self.training
        errors, variances = self.inner.held_out(folds)
        if not training.has_gaps:
            return LeftOut(errors, variances)
        errors = errors.copy()
        each = folds.each()
        fold_of_error = np.repeat(np.arange(len(each)), [len(fold.tested) for fold in each])
        refill_of_error = dealt(fold_of_error, ranking(training)[folds.tested], _REFILLS)
        for refill in np.unique(refill_of_error):
            is_own = refill_of_error == refill
            left_out = [each[index].left_out for index in np.unique(fold_of_error[is_own])]
            refilled = self._refilled_without(np.concatenate(left_out))
            ensemble = self.inner.conditioned(refilled)
            errors[is_own] = ensemble.held_out(folds).errors[is_own]

        seen = ~np.isnan(training.W)
        is_tested = seen[folds.tested] & (seen.sum(0) > 1)
        return LeftOut(np.where(is_tested, errors, np.nan), np.where(is_tested, variances, np.nan))

    def _refilled_without(self, runs: Array) -> Training:
        """Return the whole curves, with the gaps of the others filled by those others alone."""
        kept = np.delete(np.arange(self.training.n_runs), runs)
        W = self.recoded.W.copy()
        if len(kept) >= 2:
            others = self.training.on_runs(kept)
            if others.n_runs == len(kept) and others.varies:
                own = filled(others, self.filler.conditioned(others))
                W[kept] = np.where(np.isnan(own), W[kept], own)
        return completed(self.training, W)
