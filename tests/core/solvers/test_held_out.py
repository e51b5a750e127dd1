from dataclasses import replace

import numpy as np
import pytest
from helpers import correlation, dense_kriging, design, surface
from numpy.testing import assert_allclose
from objectives import PARAMETERS, assert_gradient, small_objective

from skfkrig._core.kernels.kinds import Layout
from skfkrig._core.kernels.parameters import Parameters, Sites
from skfkrig._core.solvers.dense import DenseSolver
from skfkrig._core.validation.folds import Fold, Folds

# A run alone, a block, and a block of which only some runs are tested, one of them twice.
FOLDS = Folds.of(
    [
        Fold(np.array([4]), np.array([4])),
        Fold(np.array([0, 3, 9]), np.array([9, 0, 3])),
        Fold(np.array([1, 2, 3, 7, 12]), np.array([3, 12, 3])),
    ]
)
X = design(14)
TWO_NUMBERS = Layout(np.zeros(2, dtype=int))


def refitted(K, F, y, folds):
    """Return each fold's errors and relative variances, from the other runs alone."""
    errors, variances = [], []
    for fold in folds.each():
        train, test = fold.kept(len(y)), fold.tested
        own, cross, prior = (
            K[np.ix_(*pair)] for pair in [(train, train), (test, train), (test, test)]
        )
        found = dense_kriging(own, F[train], y[train], cross, F[test], prior)
        errors.append(y[test] - found["mean"])
        variances.append(found["cov"].diagonal())
    return np.concatenate(errors), np.concatenate(variances)


@pytest.mark.parametrize("n_outputs", [1, 20], ids=["one", "wide"])
def test_closed_form_equals_refits(n_outputs):
    Y = surface(X)[:, None] + np.random.default_rng(0).normal(size=(14, n_outputs))
    F, theta = np.c_[np.ones(14), X], np.array([4.0, 2.0])
    solver = DenseSolver(
        Sites(X, TWO_NUMBERS), Y, F, Parameters("matern52", theta, nugget=0.01), "ml"
    )
    errors, variances = solver.held_out(FOLDS)
    K = correlation(X, X, theta, "matern52") + 0.01 * np.eye(14)
    expected = refitted(K, F, Y[:, -1], FOLDS)
    assert_allclose([errors[:, -1], variances[:, -1] / solver.sigma2[-1]], expected, rtol=1e-8)


def test_whole_levels_of_a_nearly_singular_grid():
    Z = np.stack(np.meshgrid(*[np.linspace(0, 1, 8)] * 2), axis=-1).reshape(-1, 2)
    parameters, level = (
        Parameters("gaussian", np.array([1.5, 0.1])),
        np.flatnonzero(Z[:, 0] == 3 / 7),
    )
    y, ones, kept = surface(Z)[:, None], np.ones((64, 1)), np.delete(np.arange(64), level)
    whole = DenseSolver(Sites(Z, TWO_NUMBERS, least_jitter=1e-12), y, ones, parameters, "ml")
    errors, _ = whole.held_out(Folds.of([Fold(level, level)]))
    K = correlation(Z, Z, parameters.theta) + 1e-12 * np.eye(64)
    solved = np.linalg.solve(K[np.ix_(kept, kept)], np.c_[y, ones][kept])
    mean = solved[:, 0].sum() / solved[:, 1].sum()
    expected = y[level, 0] - mean - K[np.ix_(level, kept)] @ (solved @ [1, -mean])
    assert_allclose(errors[:, 0], expected, rtol=0.05)


def test_a_fold_that_holds_a_whole_term_of_the_trend_gives_nan():
    F = np.c_[np.ones(14), np.isin(np.arange(14), [0, 9])]
    parameters = Parameters("matern52", np.ones(2))
    errors, _ = DenseSolver(Sites(X, TWO_NUMBERS), X[:, :1] ** 2, F, parameters, "ml").held_out(
        FOLDS
    )
    assert np.isnan(errors[:, 0]).tolist() == [False] + [True] * 3 + [False] * 3


def with_folds(objective):
    return replace(objective, likelihood=replace(objective.likelihood, folds=FOLDS))


def test_the_loss_is_that_of_the_folds_errors():
    objective, vector = small_objective(PARAMETERS, "cv")
    loss = objective.likelihood
    solver = DenseSolver(objective.sites, loss.Y, loss.F, PARAMETERS, "ml")
    total = np.sum(solver.held_out(FOLDS)[0] ** 2)
    assert with_folds(objective).value(vector) == pytest.approx(7 * np.log(total / 14))


@pytest.mark.parametrize("known_noise", [False, True])
@pytest.mark.parametrize("n_outputs", [1, 3])
def test_gradient(n_outputs, known_noise):
    objective, vector = small_objective(PARAMETERS, "cv", 14, n_outputs, known_noise)
    assert_gradient(with_folds(objective), vector)
