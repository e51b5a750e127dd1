"""The user's own mean of curves, against dense universal kriging."""

import pickle

import numpy as np
import pytest
from helpers import curves, design, differences, rmse, with_gaps
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import FunctionalKriging
from skfkrig._core.curves.pattern import Pattern

T, X, NEW = np.linspace(0, 1, 8), design(10), design(3, seed=1)
NEW_T = np.array([0.05, T[3], 0.9, 1.2])
THETA, T_THETA = 6.0, 2.0
FIXED = {"kernel": "gaussian", "theta": THETA, "t_theta": T_THETA, "nugget": 0, "inference": "ml"}


def terms(X, t):
    """The first is no product of a function of x and one of t."""
    return [np.sin(4 * t * X[:, [0]]), t**2, X[:, [1]]]


def dense(runs, Y, rows, t, sigma2=None):
    """Return the mean, the covariance among all cells, the coefficients and sigma²."""

    def cells(X, t):
        V = np.stack(np.broadcast_arrays(1.0, *terms(X, t)), axis=-1).reshape(-1, 4)
        Z = np.repeat(X / span, len(t), axis=0)
        return Z, np.tile(t, len(X)), V

    def kernel(a, b):
        squares = np.sum((a[0][:, None] - b[0]) ** 2, axis=-1)
        return np.exp(-THETA * squares - T_THETA * np.abs(a[1][:, None] - b[1]))

    span, seen = np.ptp(X, axis=0), ~np.isnan(Y.ravel())
    old, new = [part[seen] for part in cells(runs, T)], cells(rows, t)
    y, V, r = Y.ravel()[seen], old[2], kernel(old, new)
    inverse = np.linalg.inv(kernel(old, old))
    gram = V.T @ inverse @ V
    coef = np.linalg.solve(gram, V.T @ inverse @ y)
    residual = y - V @ coef
    sigma2 = sigma2 or residual @ inverse @ residual / len(y)
    h = new[2] - r.T @ inverse @ V
    covariance = kernel(new, new) - r.T @ inverse @ r + h @ np.linalg.solve(gram, h.T)
    mean = new[2] @ coef + r.T @ inverse @ residual
    return mean.reshape(len(rows), -1), sigma2 * covariance, coef, sigma2


def fit(Y, X=X, **options):
    return FunctionalKriging(**{"t": T, "trend": terms} | FIXED | options).fit(X, Y)


@pytest.mark.parametrize(
    ("pattern", "solver"),
    [(each, None) for each in ("whole", "truncated", "late", "holes")]
    + [("holes", "dense"), ("holes", "em")],
)
def test_equals_dense_universal_kriging(pattern, solver, monkeypatch):
    if solver:
        monkeypatch.setattr(Pattern, "solver", lambda *_: solver)
    Y = with_gaps(curves(X, T), pattern)
    model = fit(Y)
    mean, covariance, coef, sigma2 = dense(X, Y, NEW, NEW_T)
    assert model.trend_terms_ == ["1", "f0", "f1", "f2"]
    assert_allclose(model.trend_coef_, coef, rtol=1e-6)
    assert_allclose(model.predict(NEW, t=NEW_T), mean, rtol=1e-6)
    tolerance = 3 * 0.09 if solver == "em" else 1e-5  # it simulates a left-out std, to 9%
    found = model.predict(NEW, t=NEW_T, return_cov=True)[1]
    assert_allclose(found[0], covariance[:4, :4], atol=tolerance * covariance[:4, :4].max())

    without_run = dense(X[1:], Y[1:], X[:1], T, sigma2)
    left_out, std = model.loo_predict(return_std=True)
    seen = ~np.isnan(Y[0])
    assert_allclose(left_out[0, seen], without_run[0][0, seen], rtol=1e-5)
    assert_allclose(std[0, seen], np.sqrt(without_run[1].diagonal())[seen], rtol=tolerance)


def test_draws_gradients_update_and_saving():
    Y = with_gaps(curves(X, T), "truncated")
    model = fit(Y)
    covariance = dense(X, Y, NEW, NEW_T)[1]
    draws = model.sample_y(NEW, 20000, t=NEW_T).reshape(12, -1)
    std = np.sqrt(covariance.diagonal())
    assert np.all(np.abs(np.cov(draws) - covariance) < 0.04 * np.outer(std, std))
    assert_allclose(model.predict_gradient(NEW), differences(model.predict, NEW, 1e-5), atol=1e-5)
    assert_allclose(model.impute(), np.where(np.isnan(Y), dense(X, Y, X, T)[0], Y), atol=1e-6)

    saved = pickle.dumps(model)
    assert b"skfkrig._" not in saved
    loaded = pickle.loads(saved)
    assert_array_equal(loaded.predict(NEW, return_std=True), model.predict(NEW, return_std=True))
    more = curves(NEW[:1], T)
    expected = dense(np.vstack([X, NEW[:1]]), np.vstack([Y, more]), NEW[1:], T)[0]
    assert_allclose(loaded.update(NEW[:1], more).predict(NEW[1:]), expected, rtol=1e-6)


def wave(X, t):
    return np.sin(25 * t * X[:, [0]])


@pytest.mark.parametrize("rest", [0, 0.3])
def test_a_known_shape_helps_the_default(rest):
    t, rows = np.linspace(0, 1, 20), design(30, seed=1)
    Y, truth = (5 + 2 * wave(each, t) + rest * each[:, [1]] * t for each in (X, rows))
    model = FunctionalKriging(t=t, trend=wave).fit(X, with_gaps(Y, "truncated"))
    assert_allclose(model.trend_coef_[1], 2, rtol=0.01)
    assert rmse(model.predict(rows), truth) < 0.02


def test_an_array_of_terms_and_redundant_ones():
    def stacked(X, t):
        first, second, third = np.broadcast_arrays(*terms(X, t))
        return np.stack([first, 1 + 0 * first, second, 2 * first - second, 1e6 + third], axis=-1)

    model = fit(curves(X, T), trend=stacked)
    assert model.trend_terms_ == ["1", "f0", "f2", "f4"]
    assert_allclose(model.predict(NEW), fit(curves(X, T)).predict(NEW), rtol=1e-6)


@pytest.mark.parametrize(
    ("trend", "message"),
    [
        (lambda X, t: X[:, 0], "must return an array of shape"),
        (lambda X, t: X, "must return an array of shape"),
        (lambda X, t: [], "must return an array of shape"),
        (lambda X: X, "This came from trend"),
        (lambda X, t: [t, np.where(t > 0, t, np.inf)], "Term 1 of trend .* t = 0.0"),
    ],
)
def test_a_bad_function_is_refused(trend, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(curves(X[:8], T), X[:8], trend=trend)
