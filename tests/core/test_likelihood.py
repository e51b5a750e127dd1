from dataclasses import replace

import numpy as np
import pytest
from helpers import correlation, dense_kriging, design, differences, surface
from numpy.testing import assert_allclose

from skfkrig._core.kernels.correlation import Correlation, Layout
from skfkrig._core.kernels.parameters import Parameters, Sites
from skfkrig._core.kernels.profiles import EUCLIDEAN, KERNELS, kernel_power
from skfkrig._core.linalg import invert_lower, symmetric
from skfkrig._core.search.bounds import ParameterBounds
from skfkrig._core.search.information import information
from skfkrig._core.search.objective import Objective
from skfkrig._core.search.penalties import PENALTIES, ThetaPenalty, weak_prior
from skfkrig._core.solvers.gls import OutputLoss

HYPER = Parameters(
    "gaussian",
    np.array([3, 1.5, 0.4]),
    np.array([0.7, -0.4, 0]),
    0.02,
    additive=np.array([-1, 0.2]),
)


def problem(parameters, method, n=14, m=1, noise=False, penalties=()):
    X, rng = design(n), np.random.default_rng(0)
    Z = np.column_stack([X, np.eye(3)[np.arange(n) % 3]])
    sites = Sites(Z, Layout(np.array([0, 0, 3])), 1.4, rng.random(n) / 20 if noise else None)
    Y = surface(X)[:, None] + 0.3 * rng.normal(size=(n, m))
    vector = ParameterBounds(parameters.kernel, np.empty(0), np.empty(0), 3).vector(
        replace(parameters, precision=1.3 * noise)
    )
    bounds = ParameterBounds(parameters.kernel, vector - 1, vector + 1, 3).bounded(5, 0, 0)
    outputs = OutputLoss(Y, np.column_stack([np.ones(n), X[:, 0]]), method, 0.7)
    return Objective(sites, outputs, bounds, penalties), vector


def assert_gradient(objective, vector):
    free = objective.bounds.free
    expected = differences(
        lambda x: objective.value(objective.bounds.moved(vector, free, x)), vector[free]
    )
    assert_allclose(objective(vector)[1][free], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("kernel", [*KERNELS, EUCLIDEAN])
@pytest.mark.parametrize("n", [14, 190])
def test_gradient_of_every_kernel(kernel, n):
    assert_gradient(*problem(replace(HYPER, kernel=kernel), "ml", n))


@pytest.mark.parametrize("method", ["ml", "reml", "cv"])
@pytest.mark.parametrize("m", [1, 3, 40])
@pytest.mark.parametrize("noise", [False, True])
def test_gradient_of_every_loss(method, m, noise):
    assert_gradient(*problem(HYPER, method, m=m, noise=noise, penalties=(weak_prior,)))


@pytest.mark.parametrize("name", PENALTIES)
def test_penalties(name):
    theta = np.array([0.2, 1.0, 4.0])  # one in each of SCAD's three pieces
    value, slope, bend = PENALTIES[name](theta, 0.5, 3.7)
    expected = {"scad": [0.1, 0.5 - 0.25 / 5.4, 4.7 / 8], "l1": theta / 2, "l2": theta**2 / 4}
    assert_allclose(value, expected[name])
    for order, derivative in enumerate([slope, bend]):
        numeric = differences(lambda x, k=order: PENALTIES[name](x, 0.5, 3.7)[k], theta)
        assert_allclose(derivative, numeric.diagonal(), atol=1e-8)
    assert_gradient(*problem(HYPER, "ml", penalties=(ThetaPenalty(name, 0.6, 3.7, np.ones(3)),)))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("n", [10, 128, 129, 300])
def test_matrices_match_dense_formula(kernel, n):
    X, theta = design(n, 3), np.array([2.0, 0.1, 30])
    k = Correlation(kernel, kernel_power(kernel, 1.9), Layout(np.zeros(3, int)), theta)
    expected = correlation(X, X, theta, kernel)
    assert_allclose(symmetric(k.lower(k.embed(X))[0]), expected, atol=1e-12)
    assert_allclose(k.between(k.embed(X), k.embed(X)), expected, atol=1e-12)


@pytest.mark.parametrize("kernel", ["gaussian", "exponential", "power_exponential"])
def test_different_labels_cost_theta(kernel):
    k = Correlation(kernel, kernel_power(kernel, 1.3), Layout(np.array([3])), np.array([0.8]))
    assert_allclose(k.between(k.embed(np.eye(3)), k.embed(np.eye(3)))[0], np.exp([0, -0.8, -0.8]))


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("m", [1, 14, 15])
def test_loss_matches_dense_formula(method, m):
    objective, vector = problem(replace(HYPER, warp=None, additive=None), method, m=m)
    Z, F = objective.sites.Z, objective.likelihood.F
    K = correlation(Z, Z, np.array([3, 1.5, 0.2, 0.2, 0.2])) + 0.02 * np.eye(14)
    dof, expected = 12 if method == "reml" else 14, 0
    for y in objective.likelihood.Y.T:
        fit = dense_kriging(K, F, y, K, F, K)
        expected += dof * (1 + np.log(fit["quad"] / dof)) + fit["log_det"]
        expected += fit["log_det_gram"] * (method == "reml")
    assert objective.value(vector) == pytest.approx(0.7 * expected / 2)


@pytest.mark.parametrize("noise", [False, True])
def test_information_matches_dense_formula(noise):
    objective, vector = problem(replace(HYPER, additive=None), "ml", noise=noise)
    bounds, sites = objective.bounds, objective.sites

    def covariance(x):
        parameters = bounds.parameters(bounds.moved(vector, bounds.free, x))
        kernel = sites.correlation(parameters)
        return symmetric(sites.matrix(parameters, kernel, kernel.embed(sites.Z), 0)[0]) / (
            parameters.precision or 1
        )

    inverse = np.linalg.inv(covariance(vector[bounds.free]))
    changes = np.einsum("ab,bci->aci", inverse, differences(covariance, vector[bounds.free]))
    expected = np.einsum("abi,baj->ij", changes, changes) / 2
    assert_allclose(information(objective, vector)[0], expected, atol=1e-6)


@pytest.mark.parametrize("n", [1, 48, 49, 201, 1201])
def test_triangular_inverse(n):
    lower = np.tril(np.random.default_rng(0).random((n, n))) / n + np.eye(n)
    assert_allclose(invert_lower(np.array(lower, order="F")) @ lower, np.eye(n), atol=1e-12)
