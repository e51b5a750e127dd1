"""Placing the levels of continuous factors, and moving them once their order is found."""

import numpy as np
from scipy.optimize import minimize

from ..._core.linalg import Array
from .._space.kinds import share_centres
from .pairs import Geometry, shorter_way

_TIE_BREAK = 1e-9  # noise that decides between equal distances, and between no others

_MOST_MIDPOINTS = 64  # tried for each value; narrower intervals cost as much and promise less
_EDGE_STRATA = 0.49  # distance from the edges: half a stratum, less an allowance for rounding
_LEAST_GAP = 1e-100  # stands for the zero of a tie, which would be divided by

_LEAST_FIRST_SPACING = 1e-9  # lets tied values start from a finite log
_LOG_SPACING_BOUNDS = (-25, 5)  # wide enough for any design, yet keeps values apart in rounding
# An L-BFGS step costs runs² * columns, so large designs get fewer steps and a rougher optimum.
_RELAX_WORK = 3e7
_LEAST_RELAX_STEPS = 8
_MOST_RELAX_STEPS = 300
_RELAX_TOLERANCE = 1e-7  # the relative gain in the log sum below which a step is not worth it


def free_strata(count: int, taken: Array, rng: np.random.Generator, turn: float = np.inf) -> Array:
    """Return the centres of `count` Latin hypercube strata, far from the `taken` values."""
    n_strata = count + len(taken)
    centres = share_centres(n_strata)
    if not len(taken):
        return centres
    distances = np.abs(shorter_way(centres[:, None] - taken, turn)).min(axis=1)
    distances += _TIE_BREAK * rng.random(n_strata)
    occupied = np.clip(taken * n_strata, 0, n_strata - 1).astype(int)
    distances[occupied] = -1  # behind every free stratum
    chosen = []
    for _ in range(count):
        farthest = centres[distances.argmax()]
        chosen.append(farthest)
        distances = np.minimum(distances, np.abs(shorter_way(centres - farthest, turn)))
    return np.array(chosen)


def nearest_free_levels(values: Array, n_levels: int, taken: Array) -> Array:
    """Return each unit value moved to the nearest level that neither `taken` nor another has."""
    free = np.setdiff1d(share_centres(n_levels), taken)
    moved = np.empty(len(values))
    for position, value in enumerate(values):
        nearest = np.abs(free - value).argmin()
        moved[position], free[nearest] = free[nearest], np.inf
    return moved


def _midpoints(column: Array, n_runs: int) -> Array:
    """Return the midpoints of a column's widest intervals, except those too near an edge."""
    present = column[~np.isnan(column)]
    edges = np.unique(np.r_[0, np.clip(present, 0, 1), 1])
    widest = np.argsort(-np.diff(edges), kind="stable")[:_MOST_MIDPOINTS]
    midpoints = (edges[widest] + edges[widest + 1]) / 2
    reach = 0.5 - _EDGE_STRATA / n_runs
    return midpoints[np.abs(midpoints - 0.5) <= reach]


def _exchange_row(U: Array, geometry: Geometry, row: int, columns: list[int]) -> None:
    """Move one row's value in each column to the best midpoint, unless it is better as it is."""
    others = U[np.arange(len(U)) != row]
    log_terms = geometry.log_terms(U[row, None], others)[0]
    terms = np.exp(log_terms - log_terms.max())
    for index in columns:
        column = others[:, index]
        places = np.r_[U[row, index], _midpoints(column, len(U))]
        gaps = np.maximum(geometry.gap(index, places[:, None], column), _LEAST_GAP)
        current_gaps = gaps[0]
        trial_terms = terms * current_gaps / gaps
        best = trial_terms.sum(axis=1).argmin()
        U[row, index] = places[best]
        terms = trial_terms[best]


def exchange_levels(U: Array, geometry: Geometry, movable: dict[int, Array], sweeps: int) -> Array:
    """Return U with each value moved in turn to the best midpoint between its column's others.

    `movable` maps a column to the rows whose values in it may move. Like a Latin hypercube's,
    the values keep half a stratum from the edges.
    """
    columns_of_row: dict[int, list[int]] = {}
    for index, rows in movable.items():
        for row in rows.tolist():
            columns_of_row.setdefault(row, []).append(index)

    U = U.copy()
    for _ in range(sweeps):
        before = U.copy()
        for row in sorted(columns_of_row):
            _exchange_row(U, geometry, row, columns_of_row[row])
        if np.array_equal(U, before, equal_nan=True):
            break
    return U


class _Segments:
    """A design's movable values, as a function of the log spacings between neighbours.

    The fixed values cut each column into segments. A segment with k movable values has k + 1
    spacings, which are scaled to fill it. Spacings cannot turn negative, so no two runs ever
    collide or change places. The spacings of all segments stand end to end in one vector.
    """

    def __init__(self, U: Array, movable: dict[int, Array], margins: Array) -> None:
        # Each of these lists has an entry for each segment that holds a movable value.
        rows = []
        columns = []
        spacings = []
        ends = []
        for index, free_rows in movable.items():
            values = U[free_rows, index]
            fixed = np.delete(U[:, index], free_rows)
            inner = fixed[(fixed > 0) & (fixed < 1)]
            edges = np.unique(np.r_[margins[index], inner, 1 - margins[index]])
            edge_above = np.clip(np.searchsorted(edges, values), 1, len(edges) - 1)
            for edge in np.unique(edge_above):
                low, high = edges[edge - 1 : edge + 1]
                is_inside = edge_above == edge
                rising_rows = free_rows[is_inside][np.argsort(values[is_inside])]
                rows.append(rising_rows)
                columns.append(np.full(len(rising_rows), index))
                spacings.append(np.diff(np.r_[low, U[rising_rows, index], high]))
                ends.append((low, high))

        self.cells = (np.concatenate(rows), np.concatenate(columns))  # of the movable values in U
        sizes = np.array([len(part) for part in spacings])
        self.last = np.cumsum(sizes) - 1  # the position of each segment's last spacing

        # These have an entry for each spacing.
        self.start = np.log(np.maximum(np.concatenate(spacings), _LEAST_FIRST_SPACING))
        self.segment = np.repeat(np.arange(len(sizes)), sizes)
        self.ends_at_value = ~np.isin(np.arange(len(self.segment)), self.last)
        self.low, high = np.array(ends)[self.segment].T
        self.width = high - self.low

    def _running_sums(self, entries: Array) -> Array:
        """Return cumulative sums that restart in each segment."""
        running = np.cumsum(entries)
        before_segment = np.r_[0, running[self.last]]
        return running - before_segment[self.segment]

    def _segment_sums(self, entries: Array) -> Array:
        """Return, for each entry, the sum over its segment."""
        return np.bincount(self.segment, weights=entries)[self.segment]

    def shares(self, log_spacings: Array) -> Array:
        """Return each spacing's share of its segment."""
        spacings = np.exp(log_spacings)
        return spacings / self._segment_sums(spacings)

    def values(self, shares: Array) -> Array:
        """Return the movable values, in the order of `cells`."""
        upper_ends = self.low + self.width * self._running_sums(shares)
        return upper_ends[self.ends_at_value]

    def grad_log_spacings(self, shares: Array, grad_values: Array) -> Array:
        """Return the gradient in the log spacings, given that in the movable values."""
        grad_running = np.zeros(len(shares))
        grad_running[self.ends_at_value] = grad_values
        grad_running *= self.width
        # A share moves the value at its own end, and every later one in the segment.
        up_to_here = self._running_sums(grad_running)
        whole_segment = up_to_here[self.last][self.segment]
        grad_shares = whole_segment - up_to_here + grad_running
        # The shares are a softmax of the log spacings.
        return shares * (grad_shares - self._segment_sums(shares * grad_shares))


def _log_sum_and_gradient(
    log_spacings: Array, U: Array, geometry: Geometry, n_fixed: int, segments: _Segments
) -> tuple[float, Array]:
    """Return the log of the sum over pairs, and its gradient (equation 43). Overwrites U."""
    shares = segments.shares(log_spacings)
    U[segments.cells] = segments.values(shares)
    P, log_scale = geometry.pair_matrix(U, n_fixed)
    total = P.sum() / 2
    grad_U = np.zeros_like(U)
    for index in np.unique(segments.cells[1]):
        differences = geometry.difference(index, U[:, index, None], U[:, index])
        is_apart = np.abs(differences) > 0  # false on the diagonal, and for absent values
        slopes = np.divide(P, differences, out=np.zeros_like(P), where=is_apart).sum(axis=1)
        grad_U[:, index] = -2 / total * slopes
    log_sum = np.log(total) + log_scale
    return log_sum, segments.grad_log_spacings(shares, grad_U[segments.cells])


def relax_levels(
    U: Array,
    geometry: Geometry,
    movable: dict[int, Array],
    margins: Array,
    n_fixed: int,
    effort: float,
) -> Array:
    """Return U with its levels freed from their even spacing, but `margins` from the edges."""
    movable = {index: rows for index, rows in movable.items() if len(rows)}
    if not movable or len(U) < 2:
        return U
    segments = _Segments(U, movable, margins)
    U = U.copy()
    work_per_step = U.size * len(U)
    steps = np.clip(_RELAX_WORK / work_per_step, _LEAST_RELAX_STEPS, _MOST_RELAX_STEPS)
    result = minimize(
        _log_sum_and_gradient,
        segments.start,
        args=(U, geometry, n_fixed, segments),
        jac=True,
        method="L-BFGS-B",
        bounds=[_LOG_SPACING_BOUNDS] * len(segments.start),
        options={"maxiter": int(effort * steps) + 1, "ftol": _RELAX_TOLERANCE},
    )
    U[segments.cells] = segments.values(segments.shares(result.x))
    return U
