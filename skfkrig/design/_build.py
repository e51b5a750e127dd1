"""Building a design in the unit cube, around any runs that are already fixed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.linalg import Array
from .._core.parallel import Workers
from ._anneal import anneal, step_budget
from ._arrays import balanced_codes, exact_array
from ._factors import Factors
from ._levels import exchange_levels, free_strata, relax_levels
from ._pairs import Geometry
from ._subset import select

MAX_RUNS = 10_000
_MOST_DRAWS = 2_000_000


@dataclass(frozen=True)
class Plan:
    """What to build: `count` new rows after the `fixed` ones."""

    factors: Factors
    fixed: Array
    count: int
    continuous: bool = False
    effort: float = 1.0
    latin: bool = True  # whether the new values keep to the centres of equal strata
    feasible: Callable[[Array], Array] | None = None

    @cached_property
    def geometry(self) -> Geometry:
        """How gaps are measured. Ties among fixed rows need no offset: those pairs are skipped."""
        items = self.factors.items
        offset = [1 / len(f.levels) if f.levels and f.ordered else 0.0 for f in items]
        return Geometry(self.factors.is_label, np.array(offset))

    @cached_property
    def _margins(self) -> Array:
        """How far to stay from 0 and 1, where a distribution's quantiles may be infinite."""
        total = len(self.fixed) + self.count
        return np.array([0.25 / total * (f.distribution is not None) for f in self.factors.items])

    def build(self, seed: np.random.SeedSequence) -> tuple[float, Array]:
        """Return one search's log sum over pairs, and its new rows."""
        rng, n_fixed = np.random.default_rng(seed), len(self.fixed)
        U = self._searched(rng) if self.feasible is None else self._selected(rng)
        return self.geometry.log_sum(U, n_fixed), U[n_fixed:]

    def _fill(self, U: Array, index: int, rng: np.random.Generator) -> Array:
        """Give a column evenly spread values in random order, and return their rows."""
        factor, n_fixed = self.factors.items[index], len(self.fixed)
        rows = n_fixed + np.flatnonzero(self.factors.applies(U[n_fixed:], index))
        taken = self.fixed[~np.isnan(self.fixed[:, index]), index]
        if factor.levels is None:
            U[rows, index] = rng.permutation(free_strata(len(rows), taken, rng))
        else:
            counts = np.bincount(factor.codes(taken).astype(int), minlength=len(factor.levels))
            U[rows, index] = (balanced_codes(len(rows), counts, rng) + 0.5) / len(counts)
        return rows

    def _labels(self, U: Array, block: list[int], rng: np.random.Generator) -> None:
        """Lay out the qualitative columns, as an orthogonal array where there is one."""
        levels = [len(self.factors.items[index].levels or ()) for index in block]
        array = None if len(self.fixed) else exact_array(self.count, levels)
        if array is not None:
            U[:, block] = (rng.permutation(array) + 0.5) / levels
            return
        movable = {k: self._fill(U, index, rng) for k, index in enumerate(block)}
        labels = Geometry(np.ones(len(block), dtype=bool), np.zeros(len(block)))
        steps = step_budget(len(U), len(block), self.effort / 2)
        # These terms vary little, so the search must be far cooler than that of the numbers.
        U[:, block] = anneal(
            U[:, block], labels, movable, steps, rng, len(self.fixed), 0.3 / len(U)
        )

    def _searched(self, rng: np.random.Generator) -> Array:
        items, n_fixed, geometry = self.factors.items, len(self.fixed), self.geometry
        U = np.vstack([self.fixed, np.full((self.count, len(items)), np.nan)])
        parents = {factor.parent[0] for factor in items if factor.parent}
        block = [j for j, f in enumerate(items) if (f.is_label and not f.parent) or j in parents]
        if block:
            self._labels(U, block, rng)
        movable = {j: self._fill(U, j, rng) for j in range(len(items)) if j not in block}
        # Few new rows have few arrangements to try.
        effort = self.effort * min(1, self.count / 12) ** 2
        U = anneal(U, geometry, movable, step_budget(len(U), len(items), effort), rng, n_fixed)
        numeric = {j: rows for j, rows in movable.items() if items[j].levels is None}
        if not self.latin:
            U = self._exchanged(U, numeric, rng)
        if self.continuous:
            U = relax_levels(U, geometry, numeric, self._margins, n_fixed, self.effort)
        return U

    def _exchanged(self, U: Array, numeric: dict[int, Array], rng: np.random.Generator) -> Array:
        """Let new values leave their strata. A few new rows are also tried from random places."""
        starts = [U.copy() for _ in range(1 + int(self.effort * 16 / self.count))]
        for start in starts[1:]:
            for index, rows in numeric.items():
                start[rows, index] = rng.uniform(0.5, len(U) - 0.5, len(rows)) / len(U)
        sweeps = int(np.clip(3e6 * self.effort / (self.count * U.size), 1, 4))
        found = (exchange_levels(start, self.geometry, numeric, sweeps) for start in starts)
        return min(found, key=lambda design: self.geometry.log_sum(design, len(self.fixed)))

    def _selected(self, rng: np.random.Generator) -> Array:
        """Choose among random feasible points: a Latin hypercube need not fit in the region."""
        assert self.feasible is not None
        wanted = int(self.count + self.effort * min(2000 + 50 * self.count, 30_000))
        pool, found, drawn = [], 0, 0
        while found < wanted and drawn < (_MOST_DRAWS if found else _MOST_DRAWS // 10):
            batch = rng.uniform(self._margins, 1 - self._margins, (10_000, len(self._margins)))
            batch = self.factors.snapped(batch)
            pool.append(batch[self.feasible(batch)])
            found, drawn = found + len(pool[-1]), drawn + len(batch)
        if found < self.count:
            raise ValueError(
                f"The constraint accepted {found} of {drawn} random points (acceptance rate "
                f"{found / drawn:.2g}), and {self.count} are needed. Check the constraint, or "
                "narrow the ranges to the feasible region."
            )
        candidates = np.vstack(pool)[:wanted]
        rows = select(candidates, self.geometry, self.count, self.fixed, 0, sweeps=3)
        return np.vstack([self.fixed, candidates[rows]])


def best_rows(plan: Plan, n_starts: int, rng: np.random.Generator, workers: Workers) -> Array:
    """Return the new rows of the best of several independent searches."""
    total = len(plan.fixed) + plan.count
    if total > MAX_RUNS:
        raise ValueError(
            f"A MaxPro design is limited to {MAX_RUNS} runs, and this has {total}. At that size "
            "scipy.stats.qmc.Sobol serves well."
        )
    seeds = np.random.SeedSequence(rng.integers(2**63)).spawn(n_starts)
    return min(workers.map(plan.build, seeds, "starts", total), key=lambda found: found[0])[1]
