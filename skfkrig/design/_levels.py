"""Moving the levels of continuous factors, once their order in each column is found."""

import numpy as np
from scipy.optimize import minimize

from .._core.linalg import Array
from ._pairs import Geometry


def free_strata(count: int, taken: Array, rng: np.random.Generator) -> Array:
    """Return the centres of Latin hypercube strata, avoiding those that fixed runs lie in."""
    total = count + len(taken)
    centres = (np.arange(total) + 0.5) / total
    if not len(taken):
        return centres
    room, chosen = np.abs(centres[:, None] - taken).min(1) + 1e-9 * rng.random(total), []
    room[np.clip(taken * total, 0, total - 1).astype(int)] = -1
    for _ in range(count):
        chosen.append(centres[room.argmax()])
        room = np.minimum(room, np.abs(centres - chosen[-1]))
    return np.array(chosen)


def exchange_levels(U: Array, geometry: Geometry, movable: dict[int, Array], sweeps: int) -> Array:
    """Move each value in turn to the best midpoint between the column's other values.

    Like a Latin hypercube's, the values keep half a stratum from the edges.
    """
    U, everyone = U.copy(), np.arange(len(U))
    for _ in range(sweeps):
        before = U.copy()
        for row in np.unique(np.concatenate([everyone[:0], *movable.values()])):
            others = U[everyone != row]
            logs = geometry.log_terms(U[row, None], others)[0]
            terms = np.exp(logs - logs.max())
            for index in (index for index, rows in movable.items() if row in rows):
                column = others[:, index]
                edges = np.unique(np.r_[0, np.clip(column[~np.isnan(column)], 0, 1), 1])
                widest = np.argsort(-np.diff(edges), kind="stable")[:64]
                places = np.r_[U[row, index], (edges[widest] + edges[widest + 1]) / 2]
                places = places[np.r_[True, np.abs(places[1:] - 0.5) <= 0.5 - 0.49 / len(U)]]
                gaps = np.maximum(geometry.gap(index, places[:, None], column), 1e-100)
                trials = terms * gaps[0] / gaps
                best = trials.sum(1).argmin()
                U[row, index], terms = places[best], trials[best]
        if np.array_equal(U, before, equal_nan=True):
            break
    return U


class _Stretches:
    """Movable values as shares of the stretches between fixed values, in log gaps.

    Gaps cannot turn negative, so no two runs ever collide or change places.
    """

    def __init__(self, U: Array, movable: dict[int, Array], margins: Array) -> None:
        rows, columns, gaps, ends = [], [], [], []
        for index, free in movable.items():
            values, fixed = U[free, index], np.delete(U[:, index], free)
            edges = np.unique(
                np.r_[margins[index], fixed[(fixed > 0) & (fixed < 1)], 1 - margins[index]]
            )
            stretch = np.clip(np.searchsorted(edges, values), 1, len(edges) - 1)
            for k in np.unique(stretch):
                inside = free[stretch == k][np.argsort(values[stretch == k])]
                rows.append(inside)
                columns.append(np.full(len(inside), index))
                gaps.append(np.diff(np.r_[edges[k - 1], U[inside, index], edges[k]]))
                ends.append(edges[k - 1 : k + 1])
        self.cells = np.concatenate(rows), np.concatenate(columns)
        self.start = np.log(np.maximum(np.concatenate(gaps), 1e-9))
        sizes = np.array([len(part) for part in gaps])
        self.last = np.cumsum(sizes) - 1
        self.owner = np.repeat(np.arange(len(sizes)), sizes)
        self.is_value = ~np.isin(np.arange(len(self.owner)), self.last)
        self.low, high = np.array(ends)[self.owner].T
        self.width = high - self.low

    def _running(self, values: Array) -> Array:
        """Return cumulative sums that restart in each stretch."""
        total = np.cumsum(values)
        return total - np.r_[0, total[self.last]][self.owner]

    def shares(self, log_gaps: Array) -> Array:
        """Return each gap's share of its stretch."""
        gaps = np.exp(log_gaps)
        return gaps / np.bincount(self.owner, gaps)[self.owner]

    def values(self, shares: Array) -> Array:
        """Return the movable values."""
        return (self.low + self.width * self._running(shares))[self.is_value]

    def chain(self, shares: Array, by_values: Array) -> Array:
        """Carry a gradient in the values to the log gaps."""
        pull = np.zeros(len(shares))
        pull[self.is_value] = by_values
        pull *= self.width
        running = self._running(pull)
        by_shares = running[self.last][self.owner] - running + pull
        return shares * (by_shares - np.bincount(self.owner, shares * by_shares)[self.owner])


def _log_sum(
    log_gaps: Array, U: Array, geometry: Geometry, n_fixed: int, stretches: _Stretches
) -> tuple[float, Array]:
    """Return the log of the sum over pairs, and its gradient (equation 43). Overwrites U."""
    shares = stretches.shares(log_gaps)
    U[stretches.cells] = stretches.values(shares)
    P, log_scale = geometry.pair_matrix(U, n_fixed)
    total, by_U = P.sum() / 2, np.zeros_like(U)
    for index in np.unique(stretches.cells[1]):
        d = U[:, index, None] - U[:, index]
        by_U[:, index] = (
            -2 / total * np.divide(P, d, out=np.zeros_like(P), where=np.abs(d) > 0).sum(1)
        )
    return np.log(total) + log_scale, stretches.chain(shares, by_U[stretches.cells])


def relax_levels(
    U: Array,
    geometry: Geometry,
    movable: dict[int, Array],
    margins: Array,
    n_fixed: int,
    effort: float,
) -> Array:
    """Free the levels from their even spacing, by L-BFGS, keeping `margins` from the edges."""
    movable = {index: rows for index, rows in movable.items() if len(rows)}
    if not movable or len(U) < 2:
        return U
    stretches, U = _Stretches(U, movable, margins), U.copy()
    steps = int(effort * np.clip(3e7 / (U.size * len(U)), 8, 300)) + 1
    found = minimize(
        _log_sum,
        stretches.start,
        args=(U, geometry, n_fixed, stretches),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-25, 5)] * len(stretches.start),
        options={"maxiter": steps, "ftol": 1e-7},
    )
    U[stretches.cells] = stretches.values(stretches.shares(found.x))
    return U
