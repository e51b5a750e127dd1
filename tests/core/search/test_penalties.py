import numpy as np
import pytest
from helpers import differences
from numpy.testing import assert_allclose
from objectives import PARAMETERS, assert_gradient, small_objective

from skfkrig._core.search.penalties import PENALTIES, ThetaPenalty


@pytest.mark.parametrize("name", PENALTIES)
def test_penalties(name):
    def terms(theta):
        return PENALTIES[name](theta, lam=0.5, a=3.7)

    theta = np.array([0.2, 1.0, 4.0])  # one in each of SCAD's three pieces
    expected = {"scad": [0.1, 0.5 - 0.25 / 5.4, 4.7 / 8], "l1": theta / 2, "l2": theta**2 / 4}
    assert_allclose(terms(theta).value, expected[name])

    slope = differences(lambda x: terms(x).value, theta).diagonal()
    curvature = differences(lambda x: terms(x).slope, theta).diagonal()
    assert_allclose(terms(theta).slope, slope, atol=1e-8)
    assert_allclose(terms(theta).curvature, curvature, atol=1e-8)


@pytest.mark.parametrize("name", PENALTIES)
def test_gradient_with_every_penalty(name):
    penalty = ThetaPenalty(name, lam=0.6, a=3.7, units=np.ones(3))
    objective, vector = small_objective(PARAMETERS, "ml", penalties=(penalty,))
    assert_gradient(objective, vector)
