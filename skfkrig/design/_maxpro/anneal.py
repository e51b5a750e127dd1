"""Simulated annealing by swaps within columns.

Swapping within a column is a quadratic assignment problem. Let P be the matrix of pair terms,
G the column's own factor in them, W = P / G the other columns' factor, and A = W G. Swapping
rows i and k changes the sum over pairs by

    A[i, k] + A[k, i] - A[i, i] - A[k, k] + 2 P[i, k].

That change is the swap's price, and one matrix product prices every swap.
"""

import numpy as np

from ..._core.linalg import TINY, Array
from .pairs import Geometry

# Temperatures, as shares of the sum per run. Hotter escapes more local minima, but settles later.
_FIRST_TEMPERATURE = 0.6
_LAST_TEMPERATURE = 0.05
_WARM_SHARE = 0.96  # of the steps; the rest are greedy, to end in a local minimum

# More steps give a better design, in proportionally more time.
_STEPS_PER_ROOT_CELL = 120  # times sqrt(runs * columns)
# A step costs more in a design of many runs, so the steps are capped by a power of the runs.
_REFERENCE_RUNS = 100
_MOST_STEPS_AT_REFERENCE = 2300
_MOST_STEPS_DECAY = 1.15
_LEAST_VISITS_PER_COLUMN = 2

_MOST_SWAPS_PER_STEP = 64  # more share the cost of a step, but disturb each other's prices
_RESCALE_BELOW = 1e-60  # a sum so far below its scale may be missing terms that underflowed


def step_budget(n_runs: int, n_columns: int, effort: float) -> int:
    """Return how many visits to columns to make. Each costs n², so large designs get fewer."""
    wanted = _STEPS_PER_ROOT_CELL * np.sqrt(n_runs * n_columns)
    affordable = _MOST_STEPS_AT_REFERENCE * (_REFERENCE_RUNS / n_runs) ** _MOST_STEPS_DECAY
    steps = min(wanted, affordable)
    steps = max(steps, _LEAST_VISITS_PER_COLUMN * n_columns)
    return int(effort * steps) + 1


def swap_prices(W: Array, G: Array, row_sums: Array, rows: Array) -> Array:
    """Return the change in the sum for swapping each of `rows` with each row.

    `row_sums` are those of P, which are also the diagonal of A.
    """
    own_W = W[rows]
    own_G = G[rows]
    prices = own_W @ G  # A[i, k]
    prices += own_G @ W  # A[k, i]
    prices += 2 * own_W * own_G  # 2 P[i, k]
    prices -= row_sums  # A[k, k]
    prices -= row_sums[rows, None]  # A[i, i]
    return prices


def _interactions(W: Array, G: Array, rows: Array, partners: Array) -> Array:
    """Return how each of some disjoint swaps changes the price of each other one."""

    def second_difference(matrix: Array) -> Array:
        difference = matrix[rows] - matrix[partners]
        return difference[:, rows] - difference[:, partners]

    return second_difference(W) * second_difference(G)


def _draw_rows(row_sums: Array, movable: Array, rng: np.random.Generator) -> Array:
    """Draw distinct rows in proportion to their terms, since close pairs have most to gain."""
    count = min(len(movable) // 2 + 1, _MOST_SWAPS_PER_STEP)
    waiting_times = rng.standard_exponential(len(movable)) / (row_sums[movable] + TINY)
    return movable[np.argsort(waiting_times)[:count]]


def _draw_partners(prices: Array, temperature: float, rng: np.random.Generator) -> Array:
    """Draw a column of each row of prices, with odds exp(-price / temperature)."""
    # The least of the prices plus Gumbel noise has that distribution.
    noisy_prices = np.log(rng.standard_exponential(prices.shape))
    noisy_prices *= temperature
    noisy_prices += prices
    return noisy_prices.argmin(axis=1)


def _draw_swaps(
    W: Array,
    G: Array,
    row_sums: Array,
    movable: Array,
    temperature: float,
    rng: np.random.Generator,
) -> Array:
    """Propose many swaps at once, and return the permutation made by those that are accepted."""
    n_runs = len(W)
    rows = _draw_rows(row_sums, movable, rng)
    n_swaps = len(rows)
    prices = swap_prices(W, G, row_sums, rows)
    if len(movable) < n_runs:
        prices = prices[:, movable]
    picks = _draw_partners(prices, temperature, rng)
    partners = movable[picks]

    # Each swap was priced alone. It stands if the earlier swaps have raised its price by no more
    # than what it gains, plus a Metropolis allowance.
    interactions = _interactions(W, G, rows, partners)
    gains = -np.minimum(prices[np.arange(n_swaps), picks], 0)
    allowed_rise = temperature * rng.standard_exponential(n_swaps) + gains
    price_rise = np.zeros(n_swaps)
    order = np.arange(n_runs)
    moved: set[int] = set()
    pairs = zip(rows.tolist(), partners.tolist(), strict=True)
    for swap, (row, partner) in enumerate(pairs):
        if row == partner or row in moved or partner in moved:
            continue
        if price_rise[swap] <= allowed_rise[swap]:
            moved.update((row, partner))
            order[row] = partner
            order[partner] = row
            price_rise += interactions[swap]
    return order


def _cooling_schedule(n_steps: int) -> Array:
    """Return temperatures that fall geometrically, and are zero in the last steps."""
    temperatures = np.geomspace(_FIRST_TEMPERATURE, _LAST_TEMPERATURE, n_steps + 1)
    is_greedy = np.arange(n_steps + 1) >= _WARM_SHARE * n_steps
    temperatures[is_greedy] = 0.0
    return temperatures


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

    `movable` maps a column to the rows whose values in it may be swapped. Pairs among the first
    `n_fixed` rows do not count, and `heat` multiplies every temperature.
    """
    columns = [index for index, rows in movable.items() if len(rows) > 1]
    if not columns or U.shape[1] < 2:
        return U
    n_runs = len(U)
    best = U
    best_log_sum = np.inf
    U = U.copy()
    P, log_scale = geometry.pair_matrix(U, n_fixed)
    # As shares of the sum of P, which counts each pair twice.
    relative_temperatures = heat * _cooling_schedule(n_steps) / (2 * (n_runs - n_fixed))

    for step, relative_temperature in enumerate(relative_temperatures):
        row_sums = P.sum(axis=1)
        total = row_sums.sum()
        log_sum = np.log(total) + log_scale
        if log_sum < best_log_sum:
            best = U.copy()
            best_log_sum = log_sum
        if total < _RESCALE_BELOW:
            P, log_scale = geometry.pair_matrix(U, n_fixed)
            continue

        # In place, the gaps become G, and P becomes W and then P again.
        index = columns[step % len(columns)]
        G = geometry.gap(index, U[:, index, None], U[:, index])
        P *= G
        G.flat[:: n_runs + 1] = np.inf  # the diagonal
        G[:n_fixed, :n_fixed] = np.inf
        np.reciprocal(G, out=G)
        temperature = relative_temperature * total
        order = _draw_swaps(P, G, row_sums, movable[index], temperature, rng)
        U[:, index] = U[order, index]
        P *= G.take(order, axis=0).take(order, axis=1)
    return best
