"""Building a design in the unit cube, around any runs that are already fixed."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.stats import uniform

from ..._core.linalg import Array
from ..._core.parallel import Workers
from ..._core.sampling import unit_draws
from .._space.factors import Factors
from .._space.kinds import read_factor
from .anneal import anneal, step_budget
from .arrays import balanced_codes, exact_array
from .levels import exchange_levels, free_strata, nearest_free_levels, relax_levels
from .pairs import Geometry
from .subset import select

RUNS_PER_FACTOR = 10  # the usual rule of thumb for the size of a computer experiment
MAX_RUNS = 10_000  # the search holds several matrices of runs² numbers

# A distribution's values stay this many strata from 0 and 1: less would reach far into its tails.
_TAIL_MARGIN_STRATA = 0.25

_FULL_EFFORT_FROM = 12  # new rows; fewer have few arrangements to try, and get fewer steps
_LABEL_EFFORT = 0.5  # the labels' share of the usual steps, as they have fewer arrangements
_LABEL_HEAT = 0.3  # over the runs. Terms of labels vary little, so their search is far cooler

# Exchanges end in a local minimum, so a few new rows are also tried from random places.
_RESTARTED_ROWS = 16  # random starts * new rows
_EXCHANGE_WORK = 3e6  # a cap on sweeps * new rows * cells of the design
_MOST_EXCHANGE_SWEEPS = 4

# Under a constraint, more spare candidates give a better design, in proportionally more time.
_SPARE_CANDIDATES = 2000
_SPARE_CANDIDATES_PER_RUN = 50
_MOST_SPARE_CANDIDATES = 30_000
_CANDIDATE_SWEEPS = 3
_DRAWS_PER_BATCH = 10_000  # more means fewer calls of the constraint, but more memory
# More draws find a smaller feasible region, but report an empty one later.
_MOST_DRAWS = 2_000_000
_MOST_DRAWS_IN_VAIN = 200_000

# The draws that look for settings not yet run. More find rarer settings, in more time.
_LEAST_DRAWS_FOR_REPEATS = 4096
_DRAWS_FOR_REPEATS_PER_RUN = 16

_ABSENT = -1.0  # stands for NaN, which equals nothing, when rows are compared


@dataclass(frozen=True)
class Plan:
    """What to build: `count` new rows after the `fixed` ones."""

    factors: Factors
    fixed: Array
    count: int
    continuous: bool = False  # whether the levels are optimised in a last stage
    effort: float = 1.0
    latin: bool = True  # whether the new values keep to the centres of equal strata
    correlated: Factors | None = None  # the space, if `factors` are its independent coordinates

    @property
    def n_fixed(self) -> int:
        """The number of rows that are given."""
        return len(self.fixed)

    @property
    def n_runs(self) -> int:
        """The number of rows, fixed and new."""
        return self.n_fixed + self.count

    @cached_property
    def geometry(self) -> Geometry:
        """How gaps are measured. Ties among fixed rows need no offset: those pairs are skipped."""
        return Geometry.declared(self.factors, self.n_runs)

    @cached_property
    def _margins(self) -> Array:
        """How far to stay from 0 and 1, where a distribution's quantiles may be infinite."""
        has_distribution = [factor.distribution is not None for factor in self.factors.items]
        return np.where(has_distribution, _TAIL_MARGIN_STRATA / self.n_runs, 0.0)

    def build(self, seed: np.random.SeedSequence) -> tuple[float, Array]:
        """Return one search's log sum over pairs, and its new rows."""
        rng = np.random.default_rng(seed)
        plan = self._in_independent_coordinates() if self.factors.copulas else self
        if self.factors.has_rules:
            U = self.factors.dependent(plan._constrained_design(rng))
        else:
            U = self.factors.dependent(plan._unconstrained_design(rng))
            U = _without_repeats(U, self.factors, self.n_fixed, rng)
        log_sum = plan.geometry.log_sum(self.factors.independent(U), self.n_fixed)
        return log_sum, U[self.n_fixed :]

    def _in_independent_coordinates(self) -> "Plan":
        """Return the plan in which correlated factors are uniform, and so can be spread evenly.

        Spread as they are, the runs would go to the rim of their cloud.
        """
        items = list(self.factors.items)
        for copula in self.factors.copulas:
            for index in copula.positions:
                items[index] = read_factor(items[index].name, uniform())
        factors = replace(self.factors, items=items, groups=self.factors.blends)
        fixed = self.factors.independent(self.fixed)
        return replace(self, factors=factors, fixed=fixed, correlated=self.factors)

    def _unconstrained_design(self, rng: np.random.Generator) -> Array:
        """Return all rows: lay out the labels, anneal the other columns, then move their levels."""
        items = self.factors.items
        blank_rows = np.full((self.count, len(items)), np.nan)
        U = np.vstack([self.fixed, blank_rows])

        label_columns = self._label_columns()
        if label_columns:
            self._fill_labels(U, label_columns, rng)

        movable = {}
        for index in range(len(items)):
            if index not in label_columns:
                movable[index] = self._fill_column(U, index, rng)
        effort = self.effort * min(1, self.count / _FULL_EFFORT_FROM) ** 2
        n_steps = step_budget(self.n_runs, len(items), effort)
        U = anneal(U, self.geometry, movable, n_steps, rng, n_fixed=self.n_fixed)

        untied = {
            index: rows
            for index, rows in movable.items()
            if items[index].tied_places(self.n_runs) is None
        }
        if not self.latin:
            U = self._leave_strata(U, untied, rng)
        if self.continuous:
            U = relax_levels(U, self.geometry, untied, self._margins, self.n_fixed, self.effort)
        return U

    def _label_columns(self) -> list[int]:
        """Return the columns that are laid out first: labels that always exist, and parents."""
        items = self.factors.items
        parents = {factor.parent.position for factor in items if factor.parent is not None}
        columns = []
        for index, factor in enumerate(items):
            is_outer_label = factor.is_label and factor.parent is None
            if is_outer_label or index in parents:
                columns.append(index)
        return columns

    def _fill_column(self, U: Array, index: int, rng: np.random.Generator) -> Array:
        """Give a column of U evenly spread values in random order, and return their rows."""
        factor = self.factors.items[index]
        applies = self.factors.applies(U[self.n_fixed :], index)
        rows = self.n_fixed + np.flatnonzero(applies)
        fixed_values = self.fixed[:, index]
        taken = fixed_values[~np.isnan(fixed_values)]
        tied = factor.tied_places(len(rows) + len(taken))
        has_spare_levels = factor.ordered and factor.n_levels > len(rows) + len(taken)
        if tied is None or has_spare_levels:
            values = free_strata(len(rows), taken, rng, factor.turn)
            if has_spare_levels:
                values = nearest_free_levels(values, factor.n_levels, taken)
            U[rows, index] = rng.permutation(values)
        else:
            places, quotas = tied
            times_used = np.sum(taken[:, None] == places, axis=0)
            codes = balanced_codes(len(rows), times_used - quotas, rng)
            U[rows, index] = places[codes.astype(int)]
        return rows

    def _fill_labels(self, U: Array, columns: list[int], rng: np.random.Generator) -> None:
        """Fill the qualitative columns of U, as an orthogonal array where there is one."""
        if self.n_fixed == 0:
            n_levels = [self.factors.items[index].n_levels for index in columns]
            codes = exact_array(self.count, n_levels)
            if codes is not None:
                U[:, columns] = (rng.permutation(codes) + 0.5) / n_levels
                return

        movable = {}
        for position, index in enumerate(columns):
            movable[position] = self._fill_column(U, index, rng)
        n_columns = len(columns)
        all_labels = Geometry(is_label=np.ones(n_columns, dtype=bool), offset=np.zeros(n_columns))
        n_steps = step_budget(self.n_runs, n_columns, _LABEL_EFFORT * self.effort)
        heat = _LABEL_HEAT / self.n_runs
        U[:, columns] = anneal(
            U[:, columns], all_labels, movable, n_steps, rng, n_fixed=self.n_fixed, heat=heat
        )

    def _leave_strata(self, U: Array, movable: dict[int, Array], rng: np.random.Generator) -> Array:
        """Return the best design that exchanges reach, from U and from some random starts."""
        n_random_starts = int(self.effort * _RESTARTED_ROWS / self.count)
        starts = [U.copy()]
        for _ in range(n_random_starts):
            start = U.copy()
            for index, rows in movable.items():
                in_strata = rng.uniform(0.5, self.n_runs - 0.5, len(rows))
                start[rows, index] = in_strata / self.n_runs
            starts.append(start)

        affordable_sweeps = _EXCHANGE_WORK * self.effort / (self.count * U.size)
        sweeps = int(np.clip(affordable_sweeps, 1, _MOST_EXCHANGE_SWEEPS))
        designs = (exchange_levels(start, self.geometry, movable, sweeps) for start in starts)
        return min(designs, key=partial(self.geometry.log_sum, n_fixed=self.n_fixed))

    def _constrained_design(self, rng: np.random.Generator) -> Array:
        """Return all rows, chosen among feasible points, as a Latin hypercube need not fit."""
        candidates = self._candidates(rng)
        rows = select(
            candidates, self.geometry, self.count, self.fixed, first=0, sweeps=_CANDIDATE_SWEEPS
        )
        return np.vstack([self.fixed, candidates[rows]])

    def _candidates(self, rng: np.random.Generator) -> Array:
        """Return at least `count` random feasible points, by rejection sampling."""
        n_spare = _SPARE_CANDIDATES + _SPARE_CANDIDATES_PER_RUN * self.count
        n_spare = min(n_spare, _MOST_SPARE_CANDIDATES)
        n_wanted = int(self.count + self.effort * n_spare)
        batch_shape = (_DRAWS_PER_BATCH, len(self.factors.items))
        space = self.correlated or self.factors

        accepted = []
        n_accepted = 0
        n_drawn = 0
        while n_accepted < n_wanted and n_drawn < _MOST_DRAWS:
            if n_accepted == 0 and n_drawn >= _MOST_DRAWS_IN_VAIN:
                break
            batch = rng.uniform(self._margins, 1 - self._margins, batch_shape)
            batch = self.factors.snapped(self.factors.spread(batch))
            accepted.append(batch[space.allows(space.dependent(batch))])
            n_accepted += len(accepted[-1])
            n_drawn += len(batch)
        if n_accepted < self.count:
            raise ValueError(
                f"The constraint accepted {n_accepted} of {n_drawn} random points (acceptance rate "
                f"{n_accepted / n_drawn:.2g}), and {self.count} are needed. Check the constraint, "
                "or narrow the ranges to the feasible region."
            )
        return np.vstack(accepted)[:n_wanted]


def refuse_large_design(n_runs: int) -> None:
    """Refuse more runs than the search can hold, before any memory is taken."""
    if n_runs > MAX_RUNS:
        raise ValueError(
            f"A MaxPro design is limited to {MAX_RUNS} runs, and this has {n_runs}. At that "
            "size scipy.stats.qmc.Sobol serves well."
        )


def best_rows(plan: Plan, n_starts: int, rng: np.random.Generator, workers: Workers) -> Array:
    """Return the new rows of the best of several independent searches."""
    refuse_large_design(plan.n_runs)
    seeds = np.random.SeedSequence(rng.integers(2**63)).spawn(n_starts)
    searches = workers.map(plan.build, seeds, "starts", plan.n_runs)
    _, rows = min(searches, key=lambda search: search[0])
    return rows


def _without_repeats(U: Array, factors: Factors, n_fixed: int, rng: np.random.Generator) -> Array:
    """Return a design whose new rows repeat no run, as long as there are other settings.

    Each repeat gives way to the likeliest setting that is not in the design. That would spoil a
    Latin hypercube or an orthogonal array, so a continuous factor, or labels alone, rule it out.
    """
    if any(factor.is_continuous for factor in factors.items) or factors.is_label.all():
        return U
    runs = np.vstack([U[:n_fixed], factors.snapped(U[n_fixed:])])
    first_rows, _ = distinct_rows(runs)
    repeats = np.setdiff1d(np.arange(n_fixed, len(U)), first_rows)
    if len(repeats) == 0:
        return U

    n_draws = max(_LEAST_DRAWS_FOR_REPEATS, _DRAWS_FOR_REPEATS_PER_RUN * len(U))
    draws = factors.snapped(factors.spread(unit_draws(n_draws, U.shape[1], rng)))
    settings = np.vstack([runs, draws])
    first_rows, setting_of_row = distinct_rows(settings)
    times_drawn = np.bincount(setting_of_row)
    likeliest_first = first_rows[np.lexsort((first_rows, -times_drawn))]
    not_run = likeliest_first[likeliest_first >= len(runs)][: len(repeats)]

    U = U.copy()
    U[repeats[: len(not_run)]] = settings[not_run]
    return U


def distinct_rows(U: Array) -> tuple[Array, Array]:
    """Return where each distinct row first stands, and which of them each row is."""
    comparable = np.nan_to_num(U, nan=_ABSENT)
    _, first_rows, which = np.unique(comparable, axis=0, return_index=True, return_inverse=True)
    return first_rows, which.ravel()
