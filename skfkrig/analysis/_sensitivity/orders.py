"""The mean over orders that defines a Shapley effect, as a weighted sum over sets of inputs."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from ..._core.linalg import Array

# Each further input doubles the sets, and so halves the rows that each can have.
MOST_FOR_ALL_SETS = 8


class Plan(NamedTuple):
    """Sets of known inputs, and the weight of the variance that each leaves in each effect.

    The set of all the inputs leaves none, and is not listed.
    """

    is_known: Array  # (sets, inputs)
    weights: Array  # (sets, inputs)


def count_plans(n_inputs: int) -> int:
    """Return how many plans `plans` yields."""
    return 1 if n_inputs <= MOST_FOR_ALL_SETS else n_inputs


def plans(n_inputs: int, rng: np.random.Generator) -> Iterator[Plan]:
    """Yield the exact plan for a few inputs, or else random ones, each of which is unbiased.

    Their orders form a Latin square, so that each input has each place once.
    """
    if n_inputs <= MOST_FOR_ALL_SETS:
        yield _of_all_orders(n_inputs)
        return
    first_places, new_places = rng.permutation(n_inputs), rng.permutation(n_inputs)
    for shift in range(n_inputs):
        yield _of_order_and_reverse(new_places[(first_places + shift) % n_inputs])


def _of_all_orders(n_inputs: int) -> Plan:
    is_known = np.array(list(product([False, True], repeat=n_inputs)))[:-1]
    n_others_known = is_known.sum(axis=1, keepdims=True) - is_known
    share_of_orders = 1 / (n_inputs * comb(n_inputs - 1, n_others_known))  # with just those before
    return Plan(is_known, np.where(is_known, -share_of_orders, share_of_orders))


def _of_order_and_reverse(places: Array) -> Plan:
    """Return the mean over one order and its reverse, which is exact for effects of pairs."""
    n_inputs = len(places)
    counts = np.arange(n_inputs)[:, None]  # of the inputs that are known
    is_known, weights = [], []
    for place in places, n_inputs - 1 - places:
        is_known.append(place < counts)
        is_next, is_latest = place == counts, place == counts - 1
        weights.append(is_next / 2 - is_latest / 2)
    return Plan(np.vstack(is_known), np.vstack(weights))
