import numpy as np
import pytest
from helpers import design, differences
from numpy.testing import assert_allclose

from skfkrig.design._maxpro.anneal import _interactions, swap_prices
from skfkrig.design._maxpro.levels import _log_sum_and_gradient, _Segments
from skfkrig.design._maxpro.pairs import Geometry

THREE_NUMBERS = Geometry(is_label=np.zeros(3, dtype=bool), offset=np.zeros(3))


def test_swap_prices_match_recomputed_sums():
    U = design(8, 3)
    P, log_scale = THREE_NUMBERS.pair_matrix(U)
    gaps = THREE_NUMBERS.gap(0, U[:, :1], U[:, 0])
    W = P * gaps
    np.fill_diagonal(gaps, np.inf)
    G = 1 / gaps

    def change(*swaps):
        swapped = U.copy()
        for i, k in swaps:
            swapped[[i, k], 0] = swapped[[k, i], 0]
        new_sum = np.exp(THREE_NUMBERS.log_sum(swapped) - log_scale)
        return new_sum - P.sum() / 2

    prices = swap_prices(W, G, P.sum(axis=1), rows=np.arange(8))
    expected = [[change((i, k)) for k in range(8)] for i in range(8)]
    assert_allclose(prices, expected, atol=1e-9)

    interactions = _interactions(W, G, rows=np.array([0, 2]), partners=np.array([5, 3]))
    price_of_both = prices[0, 5] + prices[2, 3] + interactions[0, 1]
    assert price_of_both == pytest.approx(change((0, 5), (2, 3)))


def test_gradient_of_the_continuous_stage():
    U = design(9, 3)
    movable = {0: np.arange(2, 9), 2: np.arange(2, 9)}
    segments = _Segments(U, movable, margins=np.array([0, 0, 1e-3]))
    assert_allclose(segments.values(segments.shares(segments.start)), U[segments.cells])

    def objective(log_spacings):
        return _log_sum_and_gradient(log_spacings, U, THREE_NUMBERS, n_fixed=2, segments=segments)

    _, gradient = objective(segments.start)
    expected = differences(lambda x: objective(x)[0], segments.start)
    assert_allclose(gradient, expected, atol=1e-6)
