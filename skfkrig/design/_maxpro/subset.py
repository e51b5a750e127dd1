"""Choosing rows from candidates, one at a time (Gul, 2016, section 3.6).

A candidate's cost is the sum of its pair terms with the rows that are chosen or fixed.
"""

from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import generator
from .._space.factors import Factors
from .pairs import Geometry

_LARGEST_LOG_TERM = 650.0  # leaves room for sums of terms to stay finite
_REPEAT_TOLERANCE = 1e-9  # a log term this near to a point's with itself marks a repeat
_LEAST_COST_SHARE = 1e-12  # what is left of a cost below this share is rounding error

_MOST_STARTS = 300  # first rows that are tried for a run order; each costs a whole sequence

# Sweeps of exchanges improve a subset, but each takes longer than choosing it did.
_SWEEPS = 2
_SWEEP_WORK = 2e8  # a cap on sweeps * chosen rows * cells of the data


def _terms(U: Array, geometry: Geometry, point: Array) -> Array:
    """Return each row's term with one point. A repeat of the point gets the largest there is."""
    log_terms = geometry.log_terms(point[None], U)[0]
    with_itself = geometry.log_terms(point[None], point[None])[0, 0]
    is_repeat = log_terms >= with_itself - _REPEAT_TOLERANCE
    log_terms[is_repeat] = _LARGEST_LOG_TERM
    np.minimum(log_terms, _LARGEST_LOG_TERM, out=log_terms)
    return np.exp(log_terms, out=log_terms)


def _cheapest(costs: Array, is_open: Array) -> int:
    """Return the open row of least cost."""
    return int(np.where(is_open, costs, np.inf).argmin())


def select(
    U: Array, geometry: Geometry, count: int, fixed: Array, first: int, sweeps: int
) -> Array:
    """Return the positions of `count` rows of U that complement the `fixed` points.

    Rows are added greedily (equation 45), from the row `first` if nothing is fixed. Then, in each
    sweep, each in turn gives way to a better one, if any. Memory is linear in the rows.
    """
    U = np.asfortranarray(U)  # terms are computed a column at a time
    costs = np.zeros(len(U))
    for point in fixed:
        costs += _terms(U, geometry, point)

    chosen = np.empty(count, dtype=int)
    is_open = np.ones(len(U), dtype=bool)
    for position in range(count):
        is_start = position == 0 and len(fixed) == 0
        row = first if is_start else _cheapest(costs, is_open)
        chosen[position] = row
        is_open[row] = False
        costs += _terms(U, geometry, U[row])

    has_pairs = count + len(fixed) > 1
    if not has_pairs or not is_open.any():
        return chosen

    for _ in range(sweeps):
        for position in range(count):
            old = chosen[position]
            costs_without_old = costs - _terms(U, geometry, U[old])
            np.maximum(costs_without_old, _LEAST_COST_SHARE * costs, out=costs_without_old)
            new = _cheapest(costs_without_old, is_open)
            # The subtraction loses digits near the old row, so both costs are computed afresh.
            others = np.vstack([fixed, U[np.delete(chosen, position)]])
            old_cost = _terms(others, geometry, U[old]).sum()
            new_cost = _terms(others, geometry, U[new]).sum()
            if new_cost < old_cost:
                chosen[position] = new
                is_open[old] = True
                is_open[new] = False
                costs = costs_without_old + _terms(U, geometry, U[new])
                costs[old] = old_cost + _terms(U[old, None], geometry, U[new])[0]
    return chosen


def spread_subset(
    U: Array, factors: Factors, count: int, effort: float, random_state: Any
) -> Array:
    """Return the sorted positions of a space-filling subset of unit-cube rows."""
    geometry = Geometry.of(U, factors.is_label, factors.turns)
    affordable_sweeps = effort * _SWEEP_WORK / (U.size * count)
    sweeps = int(min(effort * _SWEEPS, affordable_sweeps))
    first = int(generator(random_state).integers(len(U)))
    chosen = select(U, geometry, count, fixed=U[:0], first=first, sweeps=sweeps)
    return np.sort(chosen)


def _greedy_sequences(P: Array, starts: Array, length: int) -> tuple[Array, Array]:
    """Return the (starts, length) rows that equation 45 picks, and each sequence's sum of terms."""
    sequences = np.empty((len(starts), length), dtype=int)
    each_start = np.arange(len(starts))
    costs = np.zeros((len(starts), len(P)))
    totals = np.zeros(len(starts))
    rows = starts
    for position in range(length):
        sequences[:, position] = rows
        totals += costs[each_start, rows]
        costs += P[rows]
        costs[each_start, rows] = np.inf  # no row is picked twice
        rows = costs.argmin(axis=1)
    return sequences, totals


def best_order(U: Array, geometry: Geometry, n_nominal: int, first: int | None) -> Array:
    """Return the greedy order of all rows.

    Unless `first` is given, the start is that whose first `n_nominal` rows are best (equation 46).
    """
    n_runs = len(U)
    if n_runs < 2:
        return np.arange(n_runs)
    P, _ = geometry.pair_matrix(U)
    if first is None:
        starts = np.linspace(0, n_runs - 1, min(n_runs, _MOST_STARTS)).astype(int)
        _, totals = _greedy_sequences(P, starts, n_nominal)
        first = int(starts[totals.argmin()])
    sequences, _ = _greedy_sequences(P, np.array([first]), n_runs)
    return sequences[0]
