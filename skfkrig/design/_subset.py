"""Choosing rows from candidates, one at a time (Gul, 2016, section 3.6)."""

from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import generator
from ._factors import Factors
from ._pairs import Geometry

_LARGEST = 650.0  # of log terms, so that their sums stay finite


def _terms(U: Array, geometry: Geometry, point: Array) -> Array:
    """Return each row's term with one point. A repeat of the point is priced out."""
    logs = geometry.log_terms(point[None], U)[0]
    logs[logs >= geometry.log_terms(point[None], point[None])[0, 0] - 1e-9] = _LARGEST
    return np.exp(np.minimum(logs, _LARGEST, out=logs), out=logs)


def select(
    U: Array, geometry: Geometry, count: int, fixed: Array, first: int, sweeps: int
) -> Array:
    """Return `count` rows that complement the fixed ones, in memory linear in the rows.

    Rows are added greedily, equation 45. Then each in turn gives way to a better one, if any.
    """
    U, costs = np.asfortranarray(U), np.zeros(len(U))
    for point in fixed:
        costs += _terms(U, geometry, point)
    chosen, is_open = np.empty(count, dtype=int), np.ones(len(U), dtype=bool)
    for position in range(count):
        row = np.where(is_open, costs, np.inf).argmin() if position or len(fixed) else first
        chosen[position], is_open[row] = row, False
        costs += _terms(U, geometry, U[row])
    for position in list(range(count)) * (
        sweeps if count + len(fixed) > 1 and count < len(U) else 0
    ):
        old = chosen[position]
        # The subtraction loses digits near the old row, so a candidate's cost is checked afresh.
        rest = np.maximum(costs - _terms(U, geometry, U[old]), 1e-12 * costs)
        new = np.where(is_open, rest, np.inf).argmin()
        others = np.vstack([fixed, U[np.delete(chosen, position)]])
        now, then = (_terms(others, geometry, U[row]).sum() for row in (old, new))
        if then < now:
            chosen[position], is_open[old], is_open[new] = new, True, False
            costs = rest + _terms(U, geometry, U[new])
            costs[old] = now + _terms(U[old, None], geometry, U[new])[0]
    return chosen


def _sequences(P: Array, starts: Array, length: int) -> tuple[Array, Array]:
    """Run equation 45 from several starts at once; return the orders and their sums."""
    orders, lanes = np.empty((len(starts), length), dtype=int), np.arange(len(starts))
    costs, totals, rows = np.zeros((len(starts), len(P))), np.zeros(len(starts)), starts
    for position in range(length):
        orders[:, position] = rows
        totals += costs[lanes, rows]
        costs += P[rows]
        costs[lanes, rows] = np.inf
        rows = costs.argmin(1)
    return orders, totals


def best_order(U: Array, geometry: Geometry, n_nominal: int, first: int | None) -> Array:
    """Order all rows from the start whose first `n_nominal` are best, equation 46."""
    if len(U) < 2:
        return np.arange(len(U))
    P = geometry.pair_matrix(U)[0]
    if first is None:
        starts = np.linspace(0, len(U) - 1, min(len(U), 300)).astype(int)
        first = int(starts[_sequences(P, starts, n_nominal)[1].argmin()])
    return _sequences(P, np.array([first]), len(U))[0][0]


def spread_subset(
    U: Array, factors: Factors, count: int, effort: float, random_state: Any
) -> Array:
    """Return the sorted positions of a space-filling subset of unit-cube rows."""
    geometry = Geometry.of(U, factors.is_label)
    sweeps = int(min(effort * 2, effort * 2e8 / (U.size * count)))
    first = int(generator(random_state).integers(len(U)))
    return np.sort(select(U, geometry, count, U[:0], first, sweeps))
