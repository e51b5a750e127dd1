from dataclasses import replace

import numpy as np
import pytest
from helpers import correlation, design
from numpy.testing import assert_allclose
from objectives import PARAMETERS, assert_gradient, small_objective

from skfkrig._core.kernels.correlation import Correlation
from skfkrig._core.kernels.kinds import Layout
from skfkrig._core.kernels.profiles import EUCLIDEAN, KERNELS, kernel_power
from skfkrig._core.linalg import symmetric


@pytest.mark.parametrize("name", [*KERNELS, EUCLIDEAN])
@pytest.mark.parametrize("n_runs", [14, 190])
def test_gradient_of_every_kernel(name, n_runs):
    objective, vector = small_objective(replace(PARAMETERS, kernel=name), "ml", n_runs=n_runs)
    assert_gradient(objective, vector)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("n_runs", [10, 128, 129, 300])  # in one piece up to 128, then in strips
def test_matrices_match_dense_formula(name, n_runs):
    X = design(n_runs, 3)
    theta = np.array([2.0, 0.1, 30])
    three_numbers = Layout(n_levels=np.zeros(3, int))
    kernel = Correlation(name, kernel_power(name, 1.9), three_numbers, theta)
    points = kernel.embed(X)
    lower, _ = kernel.lower(points)

    expected = correlation(X, X, theta, name)
    assert_allclose(symmetric(lower), expected, atol=1e-12)
    assert_allclose(kernel.between(points, points), expected, atol=1e-12)


@pytest.mark.parametrize("name", ["gaussian", "exponential", "power_exponential"])
def test_different_labels_cost_theta(name):
    one_category = Layout(n_levels=np.array([3]))
    kernel = Correlation(name, kernel_power(name, 1.3), one_category, theta=np.array([0.8]))
    labels = kernel.embed(np.eye(3))
    assert_allclose(kernel.between(labels, labels)[0], np.exp([0, -0.8, -0.8]))
