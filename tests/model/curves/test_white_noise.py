"""Curves with noise that is independent from point to point."""

import pickle

import numpy as np
import pytest
from helpers import coverage, curves, design, rmse, with_gaps
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import FunctionalKriging
from skfkrig._core.curves.white_noise import white_variance

X, NEW, T = design(30), design(100, seed=1), np.linspace(0, 1, 50)
STD = 0.1


def noisy(Y, seed=0):
    return Y + np.random.default_rng(seed).normal(0, STD, Y.shape)


def onset(X, t):
    """Curves that hardly vary at first, where the noise is all that is seen."""
    return 5 * np.maximum(t * X.sum(axis=1, keepdims=True) - 0.5, 0) ** 2


@pytest.fixture(scope="module")
def model():
    return FunctionalKriging(t=T).fit(X, noisy(curves(X, T)))


def test_only_unforeseen_roughness_is_white_noise():
    smooth, noise = curves(X, T), noisy(np.zeros((len(X), len(T))))
    assert white_variance(smooth + noise, smooth / 3 + noise) == pytest.approx(STD**2, rel=0.2)
    assert white_variance(smooth + noise, smooth / 3) == 0


@pytest.mark.parametrize(("simulator", "pattern"), [(curves, "truncated"), (onset, "whole")])
def test_intervals_fit_the_curve_and_a_new_run(simulator, pattern):
    model = FunctionalKriging(t=T).fit(X, with_gaps(noisy(simulator(X, T)), pattern))
    truth = simulator(NEW, T)
    for target, include_noise in ((truth, False), (noisy(truth, seed=1), True)):
        mean, std = model.predict(NEW, return_std=True, include_noise=include_noise)
        assert coverage(model, NEW, target, include_noise=include_noise) > 0.92
        assert rmse(std, 0) < (1.4 if include_noise else 2) * rmse(mean, target)


def test_stds_covariances_and_draws_agree_on_the_noise(model):
    row, t = NEW[:1], [0.1, 0.13, 0.8]
    std = model.predict(row, return_std=True, include_noise=True, t=t)[1][0]
    of_curve = model.predict(row, return_std=True, t=t)[1][0]
    assert_allclose(np.sqrt(std**2 - of_curve**2), STD, rtol=0.2)
    covariance = model.predict(row, return_cov=True, include_noise=True, t=t)[1][0]
    draws = model.sample_y(row, 4000, include_noise=True, t=t)[0]
    assert np.all(np.abs(np.cov(draws) - covariance) < 0.1 * np.outer(std, std))


def test_the_noise_is_saved(model):
    loaded, options = pickle.loads(pickle.dumps(model)), {"return_std": True, "include_noise": True}
    assert_array_equal(loaded.predict(NEW, **options), model.predict(NEW, **options))


def test_rounding_is_no_noise():
    levels = np.random.default_rng(0).normal(size=(20, 1))
    rounding = 1e-16 * np.random.default_rng(1).normal(size=(20, 100))
    assert white_variance(levels + rounding, rounding) == 0
