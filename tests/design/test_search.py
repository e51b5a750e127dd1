import numpy as np
import pytest
from helpers import design, differences
from numpy.testing import assert_allclose

from skfkrig.design._anneal import _interactions, swap_prices
from skfkrig.design._levels import _log_sum, _Stretches
from skfkrig.design._pairs import Geometry


def test_swap_prices_match_recomputed_sums():
    U, geometry = design(8, 3), Geometry(np.zeros(3, bool), np.zeros(3))
    P, log_scale = geometry.pair_matrix(U)
    gap = geometry.gap(0, U[:, :1], U[:, 0])
    W, G = P * gap, 1 / (gap + np.diag(np.full(8, np.inf)))

    def change(*swaps):
        V = U.copy()
        for i, k in swaps:
            V[[i, k], 0] = V[[k, i], 0]
        return np.exp(geometry.log_sum(V) - log_scale) - P.sum() / 2

    prices = swap_prices(W, G, P.sum(1), np.arange(8))
    assert_allclose(prices, [[change((i, k)) for k in range(8)] for i in range(8)], atol=1e-9)
    coupling = _interactions(W, G, np.array([0, 2]), np.array([5, 3]))
    assert prices[0, 5] + prices[2, 3] + coupling[0, 1] == pytest.approx(change((0, 5), (2, 3)))


def test_gradient_of_the_continuous_stage():
    U, geometry = design(9, 3), Geometry(np.zeros(3, bool), np.zeros(3))
    stretches = _Stretches(U, {0: np.arange(2, 9), 2: np.arange(2, 9)}, np.array([0, 0, 1e-3]))
    assert_allclose(stretches.values(stretches.shares(stretches.start)), U[stretches.cells])
    expected = differences(lambda x: _log_sum(x, U, geometry, 2, stretches)[0], stretches.start)
    assert_allclose(_log_sum(stretches.start, U, geometry, 2, stretches)[1], expected, atol=1e-6)
