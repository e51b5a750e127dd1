"""What is tried at each level of fidelity, from the cheapest up.

The cheapest level is fitted as any runs are. Each better one has a few candidates, which make
different use of the prediction of the level below (see `Use`), and are averaged.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._core.linalg import TINY, Array
from ..._core.validation.inflation import unseen_flattery
from ..._families.family import Candidate, Family, Proposal
from ..._families.numbers.grouped import Group, Grouped
from ..._families.trends import TooManyTermsError
from ..._families.weighing import charged, likelihood_weights, weigh
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.steps import Steps
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import FoldsError
from ..fit import fitted
from .level import Level, Rung, level_column, rows_at, runs_at
from .member import LevelsMember
from .part import Part, Use

# In log likelihood. With more, a useless cheap model costs less, and a faint one gains less.
_CHARGE_FOR_LEVEL_BELOW = 2.0
_MOST_SEPARATE_OUTPUTS = 32  # more share one multiple of the level below, as a curve's points do


@dataclass(frozen=True, eq=False)
class ForLevels:
    """Any family, on runs at a few levels. Other runs go to it as they are."""

    family: Family
    read: Callable[[Runs], Training]
    nugget: float | str  # the user's
    on_lower: Family | None = None  # for numbers: with the last column of X in its trend

    def propose(self, training: Training) -> Proposal:
        """Offer one candidate. What the search found is that of the cheapest level."""
        codes = training.runs.level_codes
        if codes is None or not training.varies:
            return self.family.propose(training)
        is_handful = training.n_outputs <= _MOST_SEPARATE_OUTPUTS or training.has_gaps
        if self.on_lower is not None and training.n_outputs > 1 and is_handful:
            return self._by_output(training)
        if self.nugget == 0:  # a level's own fit would number the rows within that level
            training.refuse_conflicts("Use nugget='auto', or pass noise_variance.")

        rungs: list[Rung] = []
        for index, code in enumerate(codes):
            runs = runs_at(training, rows_at(training, codes, index))
            draft = Rung(runs, level_column(training), Level(code), rungs[-1] if rungs else None)
            level = self._weighed(draft)
            heaviest = level.parts[0].fit
            doubt = unseen_flattery(heaviest.n_parameters, heaviest.training.n_runs)
            rungs.append(replace(draft, level=replace(level, doubt=doubt)))
        n_rows = np.array([len(rung.runs.Y) for rung in rungs])
        member = LevelsMember(training, tuple(rung.level for rung in rungs), n_rows)
        best = rungs[-1].level
        candidate = Candidate.of("levels", member, best.parts[0].fit.n_parameters).as_mixed()
        return Proposal([candidate], member.cheapest.inference, member.cheapest.findings)

    def _by_output(self, training: Training) -> Proposal:
        """Give each output levels of its own, since each has its own relation between them."""
        groups, proposals = [], []
        for columns in np.flatnonzero(training.is_modelled)[:, None]:
            part = training.of_outputs(columns)
            proposals.append(self.propose(part))
            weighed = weigh(proposals[-1].candidates, proposals[-1].inference)
            groups.append(Group(part, columns, weighed.model, weighed.n_parameters))
        n_parameters = sum(group.n_parameters for group in groups)
        candidate = Candidate.of("groups", Grouped(training, tuple(groups)), n_parameters)
        return replace(proposals[0], candidates=[candidate])

    def _weighed(self, draft: Rung) -> Level:
        """Return the level with its parts, the heaviest first."""
        if draft.lower is None:
            return replace(draft.level, parts=(self._part("alone", self.family, draft),))
        has_slopes = len(Steps.of(draft.training)) > 0  # which m as a column of X cannot follow
        if self.on_lower is not None and draft.training.n_outputs == 1 and not has_slopes:
            parts = [self._part(use, self.on_lower, draft) for use in ("trend", "input")]
        else:
            parts = [self._part("residual", self.family, draft)]
        with suppress(TooManyTermsError, FoldsError):  # the user's may need more runs
            parts.append(self._part("alone", self.family, draft))

        weights = _weights(replace(draft, level=replace(draft.level, parts=tuple(parts))))
        kept = [index for index in np.argsort(-weights, kind="stable") if weights[index] > 0]
        return replace(
            draft.level, parts=tuple(parts[each] for each in kept), weights=weights[kept]
        )

    def _part(self, use: Use, family: Family, draft: Rung) -> Part:
        training = draft.training
        multiple = 0.0
        if use == "residual":
            multiple = _best_multiple(draft.runs, draft.below(training.inputs)[training.run_of_row])
        runs = Part.runs_for(use, training, draft.below, multiple)
        return Part(use, fitted(self.read(runs), family.propose), multiple)


def _weights(rung: Rung) -> Array:
    """Weigh a level's parts. Those of curves come in forms whose likelihoods do not compare."""
    parts = rung.level.parts
    inference = parts[0].fit.inference
    if parts[0].use != "residual":
        charges = _CHARGE_FOR_LEVEL_BELOW * np.array([part.use != "alone" for part in parts])
        return likelihood_weights(rung.members, charges, inference)
    candidates = [
        charged(Candidate.of(member.part.use, member, member.part.fit.n_parameters))
        for member in rung.members
    ]
    average = weigh(candidates, inference, stacks=False).model
    return np.array([average.weight_of(part.use) for part in parts])


def _best_multiple(runs: Runs, below: Array) -> float:
    """Return the multiple of the level below that leaves least, after each output's own mean."""
    is_seen = ~np.isnan(runs.Y)
    n_seen = np.maximum(is_seen.sum(axis=0), 1)
    y, m = (np.where(is_seen, each, 0.0) for each in (runs.Y, below))
    y, m = (is_seen * (each - each.sum(axis=0) / n_seen) for each in (y, m))
    weights = 1.0 if runs.target.is_curve else 1 / (np.sum(y**2 + m**2, axis=0) + TINY)
    return float(np.sum(weights * y * m) / (np.sum(weights * m**2) + TINY))
