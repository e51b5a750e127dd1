"""The search for settings that no other beats in every objective."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ..._core.linalg import TINY, Array
from ..._core.progress import counted
from ..._core.sampling import unit_draws
from .._emulator import EmulatorOnSpace
from .._search import screened_rows, unit_bounds

_N_SCREENED = 2048
_N_GENERATIONS = 150  # more place the front more exactly, at a prediction for each direction
_DIRECTIONS_PER_OBJECTIVE = 60
_N_NEIGHBOURS = 12  # a direction mostly breeds with so many of the nearest
_NEIGHBOURLY_SHARE = 0.8
_STEP_RANGE = (0.3, 0.9)  # of differential evolution, in differences between two members
# Some children change few inputs, which suits inputs that act apart; the others change most.
_CROSSOVER_RATES = (0.2, 0.95)
_MUTATION_STD = 0.1  # keeps a population that has gathered on a face from staying there
_MUTATION_SHARE = 0.2
_LEAST_SHARE = 1e-3  # of a direction in any objective, so that its weights are finite
# A gain in one objective counts for nothing if it is under the last of these shares of the loss in
# another. Less keeps rows that the emulator's errors alone put on the front, and more cuts off its
# steep ends. Such rows also stretch the front's ranges, so the worst of them go first.
_LEAST_TRADE_OFFS = (1e-5, 1e-4, 1e-3, 1e-2)
_LEAST_RANGE = 1e-3  # of the front in an objective, in spreads: a flat one is not blown up
_BLOCK = 128  # rows that are set against all the others at once
_LEAST_GAP = 1e-4  # of the front's ranges: a nearer point is the same one
_N_KEPT_GENERATIONS = 40  # the children of the last so many may fill the front's gaps


def search_front(
    losses_of: Callable[[Array], Array],
    emulator: EmulatorOnSpace,
    rng: np.random.Generator,
    starts: list[Array],
) -> Array:
    """Return allowed unit rows on the front, given (rows, objectives) losses in their spreads.

    Each of many directions keeps the best row by its own Chebyshev distance from the ideal point,
    and neighbouring directions breed by differential evolution (MOEA/D; Li and Zhang, 2009). The
    `starts` are unit rows that join the random ones. No row loses much to gain next to nothing.
    """
    factors, inputs = emulator.factors, emulator.positions_except([])
    base = np.full((1, emulator.n_inputs), 0.5)
    screened = screened_rows(emulator, inputs, base, _N_SCREENED, rng, factors.allows)
    rows = np.vstack([*starts, screened])
    losses = losses_of(rows)
    weights = _directions(losses.shape[1], rng)
    neighbours = np.argsort(cdist(weights, weights), axis=1)[:, :_N_NEIGHBOURS]

    kept = []
    for generation in counted(range(_N_GENERATIONS), "generation"):
        best = _best_by_direction(losses, weights)
        children = factors.in_one_turn(_children(rows[best], neighbours, rng))
        children = factors.repaired(children.clip(*unit_bounds(factors.items)))
        children = np.vstack([rows[best[:1]], children[factors.allows(children)]])  # never none
        rows, losses = (
            np.vstack([rows[best], children]),
            np.vstack([losses[best], losses_of(children)]),
        )
        if generation >= _N_GENERATIONS - _N_KEPT_GENERATIONS:
            is_on_front = is_undominated(losses)
            kept.append((rows[is_on_front], losses[is_on_front]))
    rows, losses = map(np.vstack, zip(*kept, strict=True))
    _, distinct = np.unique(losses, axis=0, return_index=True)
    return rows[distinct][is_undominated(_with_bounded_trade_offs(losses[distinct]))]


def _directions(n_objectives: int, rng: np.random.Generator) -> Array:
    """Return weights that are spread over the simplex, its corners among them."""
    count = _DIRECTIONS_PER_OBJECTIVE * n_objectives
    cuts = np.sort(unit_draws(count, n_objectives - 1, rng), axis=1)
    towards = np.diff(cuts, axis=1, prepend=0, append=1)
    weights = 1 / (towards + _LEAST_SHARE)  # whose best rows lie in those directions
    return np.vstack([weights / weights.sum(axis=1, keepdims=True), np.eye(n_objectives)])


def _with_bounded_trade_offs(losses: Array) -> Array:
    """Return losses in the front's ranges, each with a small share of them all added.

    A row that loses much in one objective is then worse in all, unless it gains that share back.
    """
    on_front = np.flatnonzero(is_undominated(losses))
    for least in _LEAST_TRADE_OFFS:
        ranges = np.maximum(np.ptp(losses[on_front], axis=0), _LEAST_RANGE)
        gaps = (losses - losses[on_front].min(axis=0)) / ranges
        bounded = gaps + least * gaps.sum(axis=1, keepdims=True)
        on_front = on_front[is_undominated(bounded[on_front])]
    return bounded


def _best_by_direction(losses: Array, weights: Array) -> Array:
    gaps = _with_bounded_trade_offs(losses)
    gaps -= gaps.min(axis=0)
    distances = np.max([np.outer(*pair) for pair in zip(weights.T, gaps.T, strict=True)], axis=0)
    return np.argmin(distances, axis=1)


def _children(parents: Array, neighbours: Array, rng: np.random.Generator) -> Array:
    count, n_inputs = parents.shape
    near = np.take_along_axis(neighbours, rng.integers(neighbours.shape[1], size=(count, 2)), 1)
    is_neighbourly = rng.random((count, 1)) < _NEIGHBOURLY_SHARE
    first, second = np.where(is_neighbourly, near, rng.integers(count, size=(count, 2))).T
    steps = rng.uniform(*_STEP_RANGE, (count, 1)) * (parents[first] - parents[second])
    steps *= rng.random(parents.shape) < rng.choice(_CROSSOVER_RATES, (count, 1))
    mutates = rng.random(parents.shape) < _MUTATION_SHARE / n_inputs
    mutates |= ~steps.any(axis=1, keepdims=True) & (rng.random(parents.shape) < 1 / n_inputs)
    sizes = _MUTATION_STD * rng.lognormal(size=(count, 1))
    return parents + steps + mutates * sizes * rng.standard_normal(parents.shape)


def is_undominated(losses: Array) -> Array:
    """Return a mask of the rows that no other equals or beats in all, and beats in one."""
    order = np.argsort(losses.sum(axis=1), kind="stable")  # only an earlier row can beat a row
    is_kept = np.zeros(len(losses), dtype=bool)
    while len(order) > 0:
        leaders, order = order[:_BLOCK], order[_BLOCK:]
        leaders = leaders[~_is_beaten(losses[leaders], losses[leaders])]
        is_kept[leaders] = True
        order = order[~_is_beaten(losses[order], losses[leaders])]
    return is_kept


def _is_beaten(losses: Array, others: Array) -> Array:
    no_worse = np.ones((len(losses), len(others)), dtype=bool)
    better = np.zeros_like(no_worse)
    for own, theirs in zip(losses.T, others.T, strict=True):
        no_worse &= theirs <= own[:, None]
        better |= theirs < own[:, None]
    return np.any(no_worse & better, axis=1)


def spread_along(losses: Array, count: int) -> Array:
    """Return up to `count` rows of a front: its ends, and then each furthest from those before."""
    places = (losses - losses.min(axis=0)) / (np.ptp(losses, axis=0) + TINY)
    chosen = list(dict.fromkeys(places.argmin(axis=0).tolist()))[:count]
    gaps = cdist(places, places[chosen]).min(axis=1)
    while len(chosen) < count and gaps.max() > _LEAST_GAP:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, cdist(places, places[chosen[-1:]])[:, 0])
    return np.array(chosen)
