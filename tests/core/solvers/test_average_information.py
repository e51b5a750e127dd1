from dataclasses import replace

import numpy as np
import pytest
from dense_model import OUTPUT_WARP, PRECISION, among_runs, residual_precision, warped_output
from helpers import dense_kriging, differences
from numpy.testing import assert_allclose
from objectives import LOSS_WEIGHT, PARAMETERS, assert_gradient, small_objective

from skfkrig._core.kernels.output_warp import OutputWarp
from skfkrig._core.kernels.profiles import KERNELS
from skfkrig._core.solvers.sketches import sketches_of


def with_outputs(objective, Y, **changes):
    return replace(objective, likelihood=replace(objective.likelihood, Y=Y, **changes))


def with_output_warp(parameters, method):
    objective, vector = small_objective(parameters, method)
    Y = objective.likelihood.Y
    return with_outputs(objective, Y, warp=OutputWarp.spanning(Y)), vector


def dense_information(objective, vector):
    """Return the sum over the outputs of U' P U / 2, with sigma² profiled unless noise is known."""
    sites, loss, free = objective.sites, objective.likelihood, objective.bounds.free

    def covariance(v):  # with a last entry for the log of a factor on the whole
        K = np.exp(v[-1]) * among_runs(v[:-1], sites, kernel=objective.bounds.kernel)
        return K if sites.noise is None else K / np.exp(v[PRECISION])

    extended = np.append(vector, 0.0)
    P = residual_precision(covariance(extended), loss.F)
    derivatives = differences(covariance, extended)
    dof = len(P) - loss.F.shape[1] * (loss.method == "reml")
    total = 0
    for y in loss.Y.T:
        U = np.einsum("abk,b->ak", derivatives, P @ y)
        matrix = U.T @ P @ U / 2
        if sites.noise is None:
            matrix -= np.outer(matrix[-1], matrix[-1]) / matrix[-1, -1]
            matrix /= y @ P @ y / dof
        total += matrix[:-1, :-1]
    return loss.weight * total[np.ix_(free, free)]


@pytest.mark.parametrize("known_noise", [False, True])
@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_information_of_one_output(kernel, method, known_noise):
    parameters = replace(PARAMETERS, kernel=kernel)
    objective, vector = small_objective(parameters, method, known_noise=known_noise)
    value, gradient, information = objective.expansion(vector)
    assert_allclose(information, dense_information(objective, vector), atol=1e-6)
    assert value == pytest.approx(objective.value(vector))
    assert_allclose(gradient, objective(vector)[1])


@pytest.mark.parametrize("known_noise", [False, True])
@pytest.mark.parametrize("n_outputs", [2, 3])
def test_information_of_a_few_outputs(n_outputs, known_noise):
    objective, vector = small_objective(PARAMETERS, "reml", 14, n_outputs, known_noise)
    expected = dense_information(objective, vector)
    # A profiled sigma² is taken out of each sketch, and not of each output, which is not exact.
    tolerance = 1e-6 if known_noise else 0.1 * expected.max()
    assert_allclose(objective.expansion(vector)[2], expected, atol=tolerance)


@pytest.mark.parametrize("n_outputs", [5, 40])  # fewer and more than the runs
def test_information_of_many_outputs_that_mix_three(n_outputs):
    objective, vector = small_objective(PARAMETERS, "reml", n_outputs=3, known_noise=True)
    mixing = np.random.default_rng(0).normal(size=(3, n_outputs))
    objective = with_outputs(objective, objective.likelihood.Y @ mixing)
    expected = dense_information(objective, vector)
    assert_allclose(objective.expansion(vector)[2], expected, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("n_outputs", [4, 40])
def test_information_of_proportional_outputs(n_outputs):
    single, vector = small_objective(PARAMETERS, "reml")
    objective = with_outputs(single, single.likelihood.Y * np.linspace(-2, 3, n_outputs))
    expected = n_outputs * dense_information(single, vector)
    assert_allclose(objective.expansion(vector)[2], expected, atol=1e-5)


@pytest.mark.parametrize("n_outputs", [1, 2, 8, 30])
def test_sketches_count_every_output_and_keep_their_total_size(n_outputs):
    root = np.random.default_rng(0).normal(size=(10, n_outputs))
    residuals, counts = sketches_of(root, n_outputs)
    assert counts.sum() == pytest.approx(n_outputs)
    assert np.sum(residuals**2 * counts) == pytest.approx(np.sum(root**2))


@pytest.mark.slow
@pytest.mark.parametrize("known_noise", [False, True])
def test_information_is_near_the_hessian_on_draws_from_the_model(known_noise):
    objective, vector = small_objective(PARAMETERS, "reml", 60, known_noise=known_noise)
    objective = objective.bounded(OUTPUT_WARP, 0, 0)
    bounds, free = objective.bounds, objective.bounds.free
    factor = np.linalg.cholesky(among_runs(vector, objective.sites) / 1.3)
    Y = factor @ np.random.default_rng(0).normal(size=(60, 1000))
    information = sum(with_outputs(objective, y[:, None]).expansion(vector)[2] for y in Y.T)

    of_all = with_outputs(objective, Y)
    hessian = differences(lambda v: of_all(bounds.moved(vector, free, v))[1][free], vector[free])
    scale = np.sqrt(np.outer(hessian.diagonal(), hessian.diagonal()))
    assert_allclose(information / scale, hessian / scale, atol=0.15)


@pytest.mark.parametrize("strength", [-1.2, 0.0, 0.7])
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_value_and_gradient_with_a_warped_output(method, strength):
    objective, vector = with_output_warp(replace(PARAMETERS, output_warp=strength), method)
    F, y = objective.likelihood.F, warped_output(objective.likelihood.Y[:, 0], strength)
    K = among_runs(vector, objective.sites)
    dense = dense_kriging(K, F, y, K, F, K)
    dof, determinants = len(y), dense["log_det"]
    if method == "reml":
        dof, determinants = dof - F.shape[1], determinants + dense["log_det_gram"]
    expected = LOSS_WEIGHT * (dof + dof * np.log(dense["quad"] / dof) + determinants) / 2
    assert objective.value(vector) == pytest.approx(expected, abs=1e-6)
    assert objective.bounds.free[OUTPUT_WARP]
    assert_gradient(objective, vector)


def test_information_with_a_warped_output():
    objective, vector = with_output_warp(replace(PARAMETERS, output_warp=0.7), "reml")
    Y = objective.likelihood.Y
    information = objective.expansion(vector)[2]
    of_warped = dense_information(with_outputs(objective, warped_output(Y, 0.7)), vector)
    assert_allclose(information[:-1, :-1], of_warped[:-1, :-1], atol=1e-6)
    assert np.linalg.eigvalsh(information).min() > 0

    # The strength's own entry is of Gauss-Newton form: it omits the warp's second derivative.
    F, y = objective.likelihood.F, warped_output(Y[:, 0], 0.7)
    P = residual_precision(among_runs(vector, objective.sites), F)
    dy = differences(lambda strength: warped_output(Y[:, 0], strength[0]), np.array([0.7]))[:, 0]
    sigma2 = y @ P @ y / (len(y) - F.shape[1])
    expected = (dy @ P @ dy - (dy @ P @ y) ** 2 / (y @ P @ y)) / sigma2
    assert information[-1, -1] == pytest.approx(LOSS_WEIGHT * expected)
