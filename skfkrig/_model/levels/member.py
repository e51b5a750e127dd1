"""The member for runs at several levels, which answers each row at its own level.

Level k is a function of the level below plus an error of its own. So a row's error is the sum of
the own errors of the levels up to its own, each times the gains of those above it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.linalg import Array
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Folds
from ..._families.changed_outputs import units_at
from ..._families.member import Description, LeftOut, Member, Moments, outer_products
from ..._families.trends import TooManyTermsError
from ..._inputs.fidelity import lie_between, nearest_levels
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..fit import Fit
from ..updating import MOST_GROWTH, allows_conflicts
from .level import Level, Rung, level_column, rows_at, runs_at


@dataclass(frozen=True, eq=False)
class LevelsMember(Member):
    """Levels of fidelity, each built on the one below. Their stds are inflated already."""

    training: Training
    levels: tuple[Level, ...]  # the cheapest first
    n_searched: Array  # how many rows each level had at the search

    @cached_property
    def codes(self) -> Array:
        """The levels' values in the encoded column."""
        return np.array([level.code for level in self.levels])

    @cached_property
    def _rows(self) -> list[Array]:
        return [rows_at(self.training, self.codes, index) for index in range(len(self.levels))]

    @cached_property
    def rungs(self) -> list[Rung]:
        """The levels on their runs."""
        rungs: list[Rung] = []
        for level, rows in zip(self.levels, self._rows, strict=True):
            lower = rungs[-1] if rungs else None
            rungs.append(
                Rung(runs_at(self.training, rows), level_column(self.training), level, lower)
            )
        return rungs

    def levelled(self) -> "LevelsMember":
        return self

    @property
    def cheapest(self) -> Fit:
        """The fit to the cheapest level, which the attributes describe."""
        return self.levels[0].parts[0].fit

    def _level_of(self, query: Query) -> Array:
        return nearest_levels(query.columns[level_column(self.training)], self.codes)

    def _factors(self, query: Query) -> Iterator[tuple[Rung, Array]]:
        """Yield each level, the best first, and the (rows, outputs) factor on its own errors."""
        level_of, scale = self._level_of(query)[:, None], units_at(self.training, query).scale
        factor = np.zeros((len(level_of), len(scale)))
        for index in reversed(range(len(self.rungs))):
            if not (level_of >= index).any():
                continue
            rung = self.rungs[index]
            factor = np.where(level_of == index, 1 / scale, factor)
            yield rung, factor
            factor = factor * rung.spread(query).gain

    def variances_by_level(self, query: Query) -> Array:
        """Return the (levels, rows, outputs) variances that each level's own error causes."""
        parts = [factor**2 * rung.spread(query).own for rung, factor in self._factors(query)]
        return np.stack(parts[::-1])

    def mean(self, query: Query) -> Array:
        level_of, units = self._level_of(query), units_at(self.training, query)
        mean = np.zeros((len(level_of), len(units.scale)))
        for index, rung in enumerate(self.rungs):
            if (level_of == index).any():
                mean = np.where(level_of[:, None] == index, rung.mean(query), mean)
        return (mean - units.centre) / units.scale

    def moments(self, query: Query) -> Moments:
        return Moments(self.mean(query), self.variances_by_level(query).sum(axis=0))

    def covariance(self, query: Query) -> Array:
        total = np.zeros(())
        for rung, factor in self._factors(query):
            own = rung.ensemble.covariance(rung.at(query)) * rung.widening**2
            total = total + own * outer_products(factor, query)
        return total

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        total = np.zeros(())
        for rung, factor in self._factors(query):
            own = rung.ensemble.deviations(rung.at(query), count, rng) * rung.widening
            total = total + own * factor[..., None]
        return total

    def noise(self, query: Query) -> Noise:
        level_of, scale = self._level_of(query), units_at(self.training, query).scale
        parts = []
        for index in np.unique(level_of):
            rung = self.rungs[index]
            noise = rung.ensemble.noise(rung.at(query))
            parts.append(noise.scaled((level_of == index)[:, None] / scale))
        return Noise.average(np.ones(len(parts)), parts)

    def held_out(self, folds: Folds) -> LeftOut:
        training = self.training
        errors, variances = np.empty((2, len(folds.tested), training.n_outputs))
        for rung, rows in zip(self.rungs, self._rows, strict=True):
            own_run = np.full(training.n_runs, -1)
            own_run[training.run_of_row[rows]] = rung.training.run_of_row
            is_own = own_run[folds.tested] >= 0
            if is_own.any():
                errors[is_own], variances[is_own] = rung.held_out(folds.renumbered(own_run))
        is_gap = np.isnan(training.standardised[folds.tested])
        scale = np.where(is_gap, np.nan, training.standardisation.scale)
        return LeftOut(errors / scale, variances / scale**2)

    def conditioned(self, training: Training) -> "LevelsMember":
        """Condition the levels from the bottom up, since each rests on the one below."""
        levels, lower = [], None
        for index, level in enumerate(self.levels):
            rows = rows_at(training, self.codes, index)
            n_terms = max(len(part.fit.description.trend_terms) for part in level.parts)
            if len(np.unique(training.run_of_row[rows])) < max(n_terms, 1):
                raise TooManyTermsError(
                    "A level of fidelity has fewer runs than its trend has terms."
                )
            draft = Rung(runs_at(training, rows), level_column(self.training), level, lower)
            parts = tuple(member.conditioned(draft.training).part for member in draft.members)
            levels.append(replace(level, parts=parts))
            lower = replace(draft, level=levels[-1])
        return replace(self, training=training, levels=tuple(levels))

    def is_outgrown(self) -> bool:
        """Tell whether runs have come at a new level, or have outgrown the parameters of one."""
        has_grown = np.array(list(map(len, self._rows))) > MOST_GROWTH * self.n_searched
        is_new = lie_between(self.training.runs.X[:, level_column(self.training)], self.codes)
        fits = [part.fit for level in self.levels for part in level.parts]
        return bool(has_grown.any() or is_new.any()) or any(
            fit.ensemble.is_outgrown() or not allows_conflicts(fit.ensemble, fit.training)
            for fit in fits
        )

    def n_dense_runs(self) -> int:
        return max(part.fit.n_dense_runs for level in self.levels for part in level.parts)

    def log_likelihood(self) -> float:
        """Return that of each level's heaviest part, given the level below."""
        return (
            sum(rung.ensemble.log_likelihood() for rung in self.rungs) + self.training.log_jacobian
        )

    def describe(self) -> Description:
        description = self.cheapest.description
        ratio = self.cheapest.training.standardisation.scale / self.training.standardisation.scale
        return replace(description, sigma2=description.sigma2 * ratio**2)
