from dataclasses import replace

import numpy as np
import pytest
from dense_model import among_runs, cross, new_rows
from helpers import dense_kriging, differences
from numpy.testing import assert_allclose
from objectives import PARAMETERS, small_objective

from skfkrig._core.kernels.profiles import KERNELS
from skfkrig._core.solvers.linearised import LinearisedSolver
from skfkrig._core.solvers.new_sites import NewSites

Z = new_rows()[:-1]
NEW = NewSites(Z, np.column_stack([np.ones(len(Z)), Z[:, 0]]))


def solver_and_dense(kernel="gaussian", n_outputs=1, known_noise=False, mixing=None):
    """Return a solver, and its dense (rows, outputs) mean and (outputs, rows, rows) covariance."""
    parameters = replace(PARAMETERS, kernel=kernel)
    objective, vector = small_objective(parameters, "reml", 14, n_outputs, known_noise)
    sites, bounds, F = objective.sites, objective.bounds, objective.likelihood.F
    Y = objective.likelihood.Y if mixing is None else objective.likelihood.Y @ mixing
    root = 0.3 * np.random.default_rng(0).normal(size=(len(vector), 7)) * bounds.free[:, None]
    solver = LinearisedSolver(sites, Y, F, bounds.parameters(vector), "reml", root)

    def kriged(v):
        K, r = among_runs(v, sites, kernel=kernel), cross(v, Z, sites.Z, kernel)
        prior = cross(v, Z, Z, kernel)
        results = [dense_kriging(K, F, y, r, NEW.F, prior) for y in Y.T]
        return {key: np.stack([each[key] for each in results], -1) for key in results[0]}

    plain = kriged(vector)
    sigma2 = plain["quad"] / (len(F) - F.shape[1])
    if known_noise:
        sigma2 = np.full(Y.shape[1], 1 / 1.3)
    g = differences(lambda v: kriged(v)["mean"], vector) / np.sqrt(sigma2)[:, None]
    average = np.einsum("aoi,ij,boj->ab", g, root @ root.T, g) / Y.shape[1]
    return solver, plain["mean"], sigma2[:, None, None] * (plain["cov"][..., 0] + 2 * average)


def assert_matches(solver, mean, covariance):
    predicted, variance = solver.moments(NEW, with_variance=True)
    assert_allclose(predicted, mean, atol=1e-6)
    assert_allclose(solver.moments(NEW, with_variance=False)[0], mean, atol=1e-6)
    assert_allclose(variance, np.einsum("oaa->ao", covariance), rtol=1e-5)
    assert_allclose(solver.covariance(NEW), covariance, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("known_noise", [False, True])
@pytest.mark.parametrize("kernel", KERNELS)
def test_covariance_gains_twice_that_of_the_linearised_mean(kernel, known_noise):
    assert_matches(*solver_and_dense(kernel, known_noise=known_noise))


@pytest.mark.parametrize("known_noise", [False, True])
def test_outputs_share_the_average_gain(known_noise):
    assert_matches(*solver_and_dense(n_outputs=3, known_noise=known_noise))


@pytest.mark.parametrize("n_outputs", [6, 20])  # fewer and more than the runs
def test_many_outputs_that_mix_two(n_outputs):
    mixing = np.random.default_rng(0).normal(size=(2, n_outputs))
    assert_matches(*solver_and_dense(n_outputs=2, mixing=mixing))


def test_draws_have_the_covariance():
    solver, _, covariance = solver_and_dense(n_outputs=2)
    draws = solver.deviations(NEW, 20_000, np.random.default_rng(0))
    for output, expected in enumerate(covariance):
        scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        assert_allclose(np.cov(draws[:, output]) / scale, expected / scale, atol=0.04)
