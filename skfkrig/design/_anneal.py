"""Simulated annealing by swaps within columns.

Swapping within a column is a quadratic assignment problem. With P the pair terms, G the
column's own part of them, W = P / G and A = W G, swapping rows i and k changes the sum by
A[i, k] + A[k, i] - A[i, i] - A[k, k] + 2 P[i, k]. So a matrix product prices every swap.
"""

import numpy as np

from .._core.linalg import Array
from ._pairs import Geometry

_HOT, _COLD = 0.6, 0.05  # temperatures, as shares of the sum over the number of runs


def step_budget(n: int, p: int, effort: float) -> int:
    """Return how many visits to columns to make. Each costs n², so large designs get fewer."""
    return int(effort * max(min(120 * np.sqrt(n * p), 2300 * (100 / n) ** 1.15), 2 * p)) + 1


def swap_prices(W: Array, G: Array, row_sums: Array, rows: Array) -> Array:
    """Return the change in the sum for swapping each of `rows` with each row."""
    own_W, own_G = W[rows], G[rows]
    prices = own_W @ G
    prices += own_G @ W
    prices += 2 * own_W * own_G
    prices -= row_sums
    prices -= row_sums[rows, None]
    return prices


def _interactions(W: Array, G: Array, first: Array, second: Array) -> Array:
    """Return how each of some disjoint swaps changes the price of each other one."""
    of_W, of_G = W[first] - W[second], G[first] - G[second]
    return (of_W[:, first] - of_W[:, second]) * (of_G[:, first] - of_G[:, second])


def _swaps(
    W: Array,
    G: Array,
    row_sums: Array,
    movable: Array,
    temperature: float,
    rng: np.random.Generator,
) -> Array:
    """Draw partners for some rows, and return the permutation of the swaps that stand."""
    n, count = len(W), min(len(movable) // 2 + 1, 64)
    # Rows in close pairs are the likeliest to gain.
    keys = rng.standard_exponential(len(movable)) / (row_sums[movable] + 1e-300)
    rows = movable[np.argsort(keys)[:count]]
    prices = swap_prices(W, G, row_sums, rows)
    if len(movable) < n:
        prices = prices[:, movable]
    noisy = np.log(rng.standard_exponential(prices.shape))  # the least is a Boltzmann draw
    noisy *= temperature
    noisy += prices
    picks = noisy.argmin(1)
    partners, order = movable[picks], np.arange(n)
    coupling, drift = _interactions(W, G, rows, partners), np.zeros(count)
    allowed = temperature * rng.standard_exponential(count) - np.minimum(
        prices[np.arange(count), picks], 0
    )
    moved: set[int] = set()
    for swap, (i, k) in enumerate(zip(rows.tolist(), partners.tolist(), strict=True)):
        if i != k and i not in moved and k not in moved and drift[swap] <= allowed[swap]:
            moved.update((i, k))
            order[i], order[k] = k, i
            drift += coupling[swap]
    return order


def anneal(
    U: Array,
    geometry: Geometry,
    movable: dict[int, Array],
    n_steps: int,
    rng: np.random.Generator,
    n_fixed: int = 0,
    heat: float = 1.0,
) -> Array:
    """Return the best design met in `n_steps` visits to columns.

    `movable` maps a column to the rows whose values in it may be swapped.
    """
    columns = [index for index, rows in movable.items() if len(rows) > 1]
    if not columns or U.shape[1] < 2:
        return U
    U, best, least = U.copy(), U, np.inf
    P, log_scale = geometry.pair_matrix(U, n_fixed)
    # The last steps are greedy.
    cooling = np.geomspace(_HOT, _COLD, n_steps + 1) * (np.arange(n_steps + 1) < 0.96 * n_steps)
    for step, warmth in enumerate(heat * cooling / (2 * (len(U) - n_fixed))):
        row_sums = P.sum(1)
        total = row_sums.sum()
        if np.log(total) + log_scale < least:
            best, least = U.copy(), np.log(total) + log_scale
        if total < 1e-60:  # terms that underflowed at the start may matter by now
            P, log_scale = geometry.pair_matrix(U, n_fixed)
            continue
        index = columns[step % len(columns)]
        G = geometry.gap(index, U[:, index, None], U[:, index])
        P *= G
        G.flat[:: len(U) + 1] = np.inf
        G[:n_fixed, :n_fixed] = np.inf
        np.reciprocal(G, out=G)
        order = _swaps(P, G, row_sums, movable[index], warmth * total, rng)
        U[:, index] = U[order, index]
        P *= G.take(order, 0).take(order, 1)
    return best
