"""The parts of the local solver, beside plain dense formulas."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import correlation, dense_kriging, design, differences, kinked, surface
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig._core.hashing import hashes
from skfkrig._core.kernels.correlation import Correlation
from skfkrig._core.kernels.kinds import Layout
from skfkrig._core.local.inducing import Basis, InducingSolver, Observations, sums_of
from skfkrig._core.local.residual_search import ResidualSearch
from skfkrig._core.local.solver import Correction, LocalSolver
from skfkrig._core.solvers.new_sites import NewSites
from skfkrig._core.validation.folds import Fold, Folds, merged_folds

LAYOUT = Layout(np.zeros(2, dtype=int))
THETA, LOCAL_THETA = np.array([9.0, 4.0]), np.array([40.0, 25.0])
Z, NEW = design(60), design(7, seed=1)
Y = np.column_stack([surface(Z), kinked(Z)])
NOISE = np.linspace(0.01, 0.05, 60)
SIGMA2 = np.array([0.7, 2.0])


def trend(Z):
    return np.column_stack([np.ones(len(Z)), Z[:, 0]])


def overall(n_inducing, rows=slice(None)):
    basis = Basis(Correlation("matern52", 2.0, LAYOUT, THETA), Z[:n_inducing])
    runs = Observations(Z, trend(Z), Y, 1 / NOISE).take(rows)
    return InducingSolver(basis, runs, sums_of(basis, runs), np.ones((2, 2)), 1.0)


def local(n_inducing, correction):
    kernel = Correlation("matern32", 2.0, LAYOUT, LOCAL_THETA)
    return LocalSolver(overall(n_inducing), correction, NOISE, SIGMA2, 1e-30, NOISE.mean(), kernel)


def dense_global(n_inducing, rows):
    """Return universal kriging under the Nyström covariance."""
    U = Z[:n_inducing]

    def projected(A, B):
        inverse = np.linalg.inv(correlation(U, U, THETA, "matern52"))
        return correlation(A, U, THETA, "matern52") @ inverse @ correlation(U, B, THETA, "matern52")

    prior = correlation(rows, rows, THETA, "matern52")
    K = projected(Z, Z) + np.diag(NOISE)
    return dense_kriging(K, trend(Z), Y, projected(rows, Z), trend(rows), prior)


def test_with_every_run_an_inducing_point_it_is_kriging():
    def R(A, B):
        return correlation(A, B, THETA, "matern52")

    K = R(Z, Z) + np.diag(NOISE)
    dense = dense_kriging(K, trend(Z), Y, R(NEW, Z), trend(NEW), R(NEW, NEW))
    solver, sites = local(60, None), NewSites(NEW, trend(NEW))
    mean, variance = solver.moments(sites, with_variance=True)
    assert_allclose(mean, dense["mean"], atol=1e-8)
    assert_allclose(variance, np.outer(dense["cov"].diagonal(), SIGMA2), atol=1e-8)
    assert_allclose(solver.covariance(sites), SIGMA2[:, None, None] * dense["cov"], atol=1e-8)
    assert_allclose(solver.overall.coef, dense["coef"], atol=1e-8)


def test_fewer_inducing_points_follow_the_dense_formulas():
    dense, sites = dense_global(15, NEW), NewSites(NEW, trend(NEW))
    assert_allclose(local(15, None).moments(sites, False)[0], dense["mean"], atol=1e-8)
    assert_allclose(local(15, None).covariance(sites)[1], SIGMA2[1] * dense["cov"], atol=1e-8)


def test_with_every_run_a_neighbour_the_correction_is_dense_kriging():
    def R(A, B):
        return correlation(A, B, LOCAL_THETA, "matern32")

    solver, sites = local(15, Correction(LOCAL_THETA, 0.2, 1.0)), NewSites(NEW, trend(NEW))
    weights = np.linalg.solve(R(Z, Z) + np.diag(NOISE / 0.2), R(Z, NEW)).T
    expected = dense_global(15, NEW)["mean"] + weights @ (Y - dense_global(15, Z)["mean"])
    assert_allclose(solver.moments(sites, False)[0], expected, atol=1e-8)

    covariance, patch = R(NEW, NEW) - weights @ R(Z, NEW), solver.patch(NEW)
    assert_allclose(patch.kriged.variance, covariance.diagonal(), atol=1e-8)
    std = np.sqrt(covariance.diagonal())
    found = solver._neighbours.error_correlation(solver._embedded(NEW), patch.runs)
    assert_allclose(found, covariance / np.outer(std, std), atol=1e-8)


def test_draws_and_variances_agree_with_the_covariance():
    solver = replace(local(15, Correction(LOCAL_THETA, 0.2, 1.0)), mean_unexplained=0.05)
    sites = NewSites(NEW, trend(NEW))
    covariance = solver.covariance(sites)
    assert_allclose(np.einsum("oii->io", covariance), solver.moments(sites, True)[1], rtol=1e-8)
    draws = solver.deviations(sites, 40_000, np.random.default_rng(0))
    assert_allclose(np.cov(draws[:, 1]), covariance[1], atol=0.03 * covariance[1].max())


def test_away_from_the_runs_the_variance_grows_no_further_than_the_kernels():
    solver = replace(local(15, Correction(LOCAL_THETA, 0.01, 1.0)), mean_unexplained=1e-12)
    far = np.array([[1.5, 1.5]])
    _, variance = solver.moments(NewSites(far, trend(far)), with_variance=True)
    ratios = variance / (SIGMA2 * dense_global(15, far)["cov"])
    assert np.all((ratios > 0.5) & (ratios < 10))


def test_runs_can_be_taken_out_and_put_in():
    def mean(solver):
        return solver.mean(NEW, trend(NEW))

    assert_allclose(mean(overall(15).without(np.arange(50, 60))), mean(overall(15, slice(50))))
    shuffled = np.random.default_rng(0).permutation(np.arange(5, 60))
    wanted = overall(15, shuffled)
    assert_allclose(mean(overall(15, slice(45)).for_runs(wanted.runs)), mean(wanted))
    other_outputs = wanted.runs._replace(Y=2 * wanted.runs.Y)
    assert_allclose(mean(wanted.for_runs(other_outputs)), 2 * mean(wanted))


def test_the_prior_is_the_likeliest(monkeypatch):
    monkeypatch.setattr("skfkrig._core.local.inducing._PRIOR_UPDATES", 60)
    solver = overall(15)
    v = solver.basis.features(Z, trend(Z))[:15]

    def restricted_loss(precision):
        K = SIGMA2[0] * (v.T @ v / precision + np.diag(NOISE))
        dense = dense_kriging(K, trend(Z), Y[:, 0], K[:1], trend(Z)[:1], 0)
        return dense["quad"] + dense["log_det"] + dense["log_det_gram"]

    best = solver.likeliest_prior_precision(SIGMA2, np.array([0]))
    assert restricted_loss(best) < min(restricted_loss(0.98 * best), restricted_loss(1.02 * best))


def test_the_neighbours_likelihood_and_its_gradient():
    noise_ratio = NOISE / NOISE.mean()
    search = ResidualSearch(Z[:20], LAYOUT, np.ones(2), Y[:20], noise_ratio[:20], np.arange(20))
    loss, vector = search.loss(np.ones(2)), np.log([5.0, 2.0, 0.1])
    fit, gradient = loss.evaluate(vector)

    # With all the others as neighbours, these are the leave-one-out errors.
    K = correlation(Z[:20], Z[:20], np.array([5.0, 2.0]), "matern32") + np.diag(
        0.1 * noise_ratio[:20]
    )
    precision = np.linalg.inv(K)
    variance = np.mean((precision @ Y[:20]) ** 2 / precision.diagonal()[:, None])
    assert fit.value == pytest.approx((np.log(variance) - np.log(precision.diagonal()).mean()) / 2)
    errors = precision @ Y[:20] / precision.diagonal()[:, None]
    falls = np.mean(Y[:20] ** 2 - errors**2, axis=1) / noise_ratio[:20]
    assert fit.t_value == pytest.approx(falls.mean() / falls.std() * np.sqrt(20))
    assert_allclose(gradient, differences(lambda v: loss.evaluate(v)[0].value, vector), rtol=1e-5)


@pytest.mark.slow
def test_uneven_noise_is_not_taken_for_a_process():
    rows, found = design(1500), []
    for seed in range(6):
        noise = np.exp(5 * rows[:, :1]) * np.random.default_rng(seed).standard_t(3, (1500, 1))
        search = ResidualSearch(rows, LAYOUT, np.ones(2), noise, np.ones(1500), np.arange(600))
        found.append(search.best()[0])
    assert found == [None] * 6


def test_tickets_look_random_on_a_grid_and_follow_the_row():
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 20)] * 3), axis=-1).reshape(-1, 3)
    drawn = hashes(grid) < 0.2
    for column in grid.T:
        assert_allclose([drawn[column == level].mean() for level in np.unique(column)], 0.2, 0.35)
    assert_array_equal(hashes(grid[::-7]), hashes(grid)[::-7])


def test_merged_folds_keep_each_fold_whole():
    pairs = [Fold(np.array([i, i + 1]), np.array([i])) for i in range(100, 300, 2)]
    large = [
        Fold(np.arange(start, start + 50), np.arange(start, start + 9)) for start in (300, 350)
    ]
    folds = Folds(np.arange(100), (*pairs, *large))
    is_wanted = np.arange(len(folds.tested)) % 3 > 0
    steps = list(merged_folds(folds, is_wanted, np.random.default_rng(0).random(400)))
    assert_array_equal(np.sort(np.concatenate([p for _, p in steps])), np.flatnonzero(is_wanted))
    of_position = [fold for fold in folds.each() for _ in fold.tested]
    for left_out, positions in steps:
        assert len(left_out) <= 21 or len(left_out) == 50
        assert all(np.isin(of_position[each].left_out, left_out).all() for each in positions)
