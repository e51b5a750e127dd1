"""The sharp effects and the index, against dense formulas and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from dense_model import N_COLUMNS, NUGGET, OWNER, PRECISION, cross, new_rows, warped
from helpers import correlation, dense_kriging, differences
from numpy.polynomial import Legendre
from numpy.testing import assert_allclose
from objectives import PARAMETERS, assert_gradient, small_objective

from skfkrig._core.kernels.changes import WeightedSites
from skfkrig._core.linalg import symmetric
from skfkrig._core.search.leftovers import TESTED_THETA, Leftovers
from skfkrig._core.search.penalties import feature_prior
from skfkrig._core.search.settings import with_index, with_sharp_effects
from skfkrig._core.solvers.linearised import LinearisedSolver
from skfkrig._core.solvers.new_sites import NewSites

SHARP = np.array([[-0.5, 4.0], [-1.5, 2.0], [-np.inf, -np.inf]])
INDEX = np.array([[1.2, -0.6, 0.3], [-0.8, 0.5, 0.2], [0, 0, 0]])
FEATURES = {
    "sharp": {"sharp": SHARP},
    "index": {"index": INDEX},
    "unwarped index": {"index": INDEX, "warp": None},
    "both": {"sharp": SHARP, "index": INDEX},
}
KERNELS = ["gaussian", "matern52"]
Z = new_rows()[:-1]  # one of them beyond the runs


def with_features(features, kernel="gaussian", n_runs=14, known_noise=False):
    parameters = replace(PARAMETERS, kernel=kernel, **FEATURES[features])
    objective, vector = small_objective(parameters, "reml", n_runs, known_noise=known_noise)
    parameters = replace(parameters, precision=objective.bounds.parameters(vector).precision)
    if parameters.warp is None:
        objective = objective.bounded(objective.bounds.warps, 0, 0)
    if parameters.sharp is not None:
        objective = with_sharp_effects(objective, np.array([0, 1]))
    if parameters.index is not None:
        objective = with_index(objective, INDEX != 0)
    return objective, objective.bounds.vector(parameters)


def dense_index(weights, rows):
    total = np.zeros(len(rows))
    for own, values in zip(weights[:2], rows.T, strict=False):
        series, inside = Legendre([0, *own / 2], domain=[0, 1]), np.clip(values, 0, 1)
        total += series(inside) + (values - inside) * series.deriv()(inside)
    return total


def dense_cross(bounds, vector, rows, others):
    theta = np.exp(vector[:3])[OWNER] * np.where(N_COLUMNS > 1, 0.5, 1)
    A, B = (
        np.column_stack(list(map(warped, each.T - 0.5, vector[3:6][OWNER])))
        for each in (rows, others)
    )
    R = cross(vector, rows, others, bounds.kernel) - correlation(A, B, theta, bounds.kernel)
    if bounds.index_degree:
        weights, theta = vector[bounds.index].reshape(3, -1), np.append(theta, 1)
        A = np.column_stack([A, dense_index(weights, rows)])
        B = np.column_stack([B, dense_index(weights, others)])
    R += correlation(A, B, theta, bounds.kernel)
    for column, (variance, own) in enumerate(np.exp(vector[bounds.sharp]).reshape(-1, 2)):
        R += variance * correlation(rows[:, [column]], others[:, [column]], own, "matern32")
    return R


def dense_matrix(objective, vector):
    sites = objective.sites
    R = dense_cross(objective.bounds, vector, sites.Z, sites.Z)
    known = 0 if sites.noise is None else np.exp(vector[PRECISION]) * sites.noise
    return R + np.diag(np.exp(vector[NUGGET]) * R.diagonal() + known)


def free_differences(function, objective, vector):
    bounds = objective.bounds
    return differences(
        lambda v: function(bounds.moved(vector, bounds.free, v)), vector[bounds.free]
    )


@pytest.mark.parametrize("n_runs", [14, 150])  # in one piece, and in strips
@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_matrix_and_its_changes(kernel, features, n_runs):
    objective, vector = with_features(features, kernel, n_runs)
    sites, bounds = objective.sites, objective.bounds
    parameters = bounds.parameters(vector)
    kernel = sites.correlation(parameters)
    points = kernel.embed(sites.Z)
    K, slope = sites.matrix(parameters, kernel, points, 0.0, with_slope=True)
    assert_allclose(symmetric(K), dense_matrix(objective, vector), atol=1e-7)

    alpha = np.random.default_rng(1).normal(size=n_runs)
    changes = bounds.of_changes(WeightedSites(kernel, points, alpha).at_sites(slope))
    bounds.add_diagonal_changes(changes, sites, parameters, alpha)
    direction = np.random.default_rng(2).normal(size=len(vector)) * bounds.free
    expected = differences(
        lambda step: dense_matrix(objective, vector + step * direction) @ alpha, np.zeros(1)
    )
    assert_allclose(changes @ direction, expected[:, 0], atol=1e-5)


@pytest.mark.parametrize(("n_runs", "known_noise"), [(14, False), (14, True), (150, False)])
@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_gradient_of_the_posterior(kernel, features, n_runs, known_noise):
    assert_gradient(*with_features(features, kernel, n_runs, known_noise))


def test_hessian_of_the_prior():
    objective, vector = with_features("both")
    bounds, free = objective.bounds, objective.bounds.free
    expected = free_differences(lambda v: feature_prior(v, bounds, 14)[1][free], objective, vector)
    assert_allclose(feature_prior.hessian(vector, bounds, 14)[free][:, free], expected, atol=1e-8)
    assert objective.penalties == (feature_prior,)


@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_input_gradient(kernel, features):
    objective, vector = with_features(features, kernel)
    sites, bounds = objective.sites, objective.bounds
    kernel = sites.correlation(bounds.parameters(vector))
    weights = np.random.default_rng(1).normal(size=(14, 2))
    gradient = kernel.input_gradient(kernel.embed(sites.Z), Z, weights)
    expected = differences(lambda z: dense_cross(bounds, vector, z, sites.Z) @ weights, Z)
    assert_allclose(gradient[..., :2], expected[..., :2], atol=1e-6)


@pytest.mark.parametrize("features", FEATURES)
def test_covariance_carries_the_doubt_in_the_features(features):
    objective, vector = with_features(features)
    sites, bounds, loss = objective.sites, objective.bounds, objective.likelihood
    new = NewSites(Z, np.column_stack([np.ones(len(Z)), Z[:, 0]]))
    root = 0.3 * np.random.default_rng(0).normal(size=(len(vector), 7)) * bounds.free[:, None]
    solver = LinearisedSolver(sites, loss.Y, loss.F, bounds.parameters(vector), "reml", root)

    def kriged(v):
        r, prior = dense_cross(bounds, v, Z, sites.Z), dense_cross(bounds, v, Z, Z)
        return dense_kriging(dense_matrix(objective, v), loss.F, loss.Y[:, 0], r, new.F, prior)

    plain = kriged(vector)
    g = free_differences(lambda v: kriged(v)["mean"], objective, vector) @ root[bounds.free]
    expected = plain["quad"] / 12 * plain["cov"] + 2 * g @ g.T
    assert_allclose(solver.moments(new, with_variance=False)[0][:, 0], plain["mean"], atol=1e-6)
    assert_allclose(solver.covariance(new)[0], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("features", ["sharp", "unwarped index"])
def test_effective_theta_gives_the_mean_fall_over_a_small_step(features):
    objective, vector = with_features(features)
    parameters = replace(objective.bounds.parameters(vector), warp=None)
    kernel = objective.sites.correlation(parameters)
    rows = np.tile([0.5, 0.5, 1, 0, 0], (400, 1))
    rows[:, 0] = (np.arange(400) + 0.5) / 400
    step = np.array([1e-4, 0, 0, 0, 0])
    fall = 1 - kernel.between(kernel.embed(rows), kernel.embed(rows + step)) / kernel.variance
    assert fall.diagonal().mean() / 1e-8 == pytest.approx(kernel.effective_theta()[0], rel=0.01)


def test_tested_gain_is_that_of_the_best_sharp_effect():
    objective, vector = small_objective(PARAMETERS, "reml", 90)
    x = objective.sites.Z[:, 0]
    Y = objective.likelihood.Y + 2 * np.exp(-(((x[:, None] - 0.4) / 0.06) ** 2))
    objective = replace(objective, likelihood=replace(objective.likelihood, Y=Y, weight=1.0))
    K, F = dense_matrix(objective, vector), objective.likelihood.F
    effect = correlation(x[:, None], x[:, None], TESTED_THETA, "matern32")

    def loss(variance):
        fit = dense_kriging(K + variance * effect, F, Y[:, 0], K, F, K)
        return (88 * np.log(fit["quad"]) + fit["log_det"] + fit["log_det_gram"]) / 2

    expected = loss(0) - min(map(loss, np.logspace(-4, 2, 40)))
    gains = Leftovers(objective, vector).sharp_gains(np.array([0, 1]))
    assert expected > 10
    assert gains[0] == pytest.approx(expected, rel=0.1)
    assert gains[1] < 2
