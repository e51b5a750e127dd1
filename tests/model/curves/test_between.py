"""Predictions between the points of the grid."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

from skfkrig import FunctionalKriging
from skfkrig._model.prediction import Predictor

X, NEW = (qmc.LatinHypercube(2, rng=seed).random(20) for seed in (1, 2))
FINE = np.linspace(0, 1, 2001)
WALKS = np.cumsum(np.random.default_rng(0).standard_normal((2, len(FINE))), axis=1) / 45
EVEN = np.linspace(0, 1, 24)
UNEVEN = np.r_[0, np.random.default_rng(2).random(22), 1]  # and out of order


def wave(X, t):
    return (1 + X[:, :1]) * np.cos((4 + 3 * X[:, 1:]) * t)


def rise(X, t):
    return (1 + X[:, :1]) * (1 - np.exp(-(1 + 4 * X[:, 1:]) * t))


def rough(X, t):
    return wave(X, t) + X @ [np.interp(t, FINE, walk) for walk in WALKS]


def rough_mean(X, t):
    return wave(X, t) + 5 * np.interp(t, FINE, WALKS[0])


def decades(X, t):
    return np.exp(6 * X[:, :1] - (4 + 10 * X[:, 1:]) * t)


def ripple(X, t):
    return X[:, :1] * np.sin(70 * t)


def rippled(X, t):
    return wave(X, t) + ripple(X, t)


def pulse(X, t):
    return np.exp(-3 * X[:, 1:] * t) / (1 + 1e4 * np.exp(-(10 + 15 * X[:, :1]) * t))


CASES = {
    "smooth": (wave, EVEN, {}),
    "coarse": (wave, EVEN[::3], {}),
    "uneven": (wave, UNEVEN, {}),
    "constant start": (rise, EVEN, {}),
    "rough": (rough, EVEN, {}),
    "rough mean": (rough_mean, EVEN, {}),
    "decades": (decades, EVEN[::2], {}),
    "log": (decades, EVEN[::2], {"target_transform": "log"}),
    "own mean": (rippled, EVEN, {"trend": ripple}),
    "pulse": (pulse, np.linspace(0, 1, 20), {}),  # partly aligned
    "noisy": (wave, EVEN, {"nugget": "estimate"}),
    "gaps": (wave, EVEN, {}),
}
every_case = pytest.mark.parametrize("case", CASES)


@cache
def fitted(case):
    simulator, t, arguments = CASES[case]
    Y, rng = simulator(X, t), np.random.default_rng(0)
    if case == "noisy":
        Y += 0.03 * rng.standard_normal(Y.shape)
    if case == "gaps":
        Y[rng.random(Y.shape) < 0.15] = np.nan
    return FunctionalKriging(t=t, **arguments).fit(X, Y)


def between(model, shares=(0.2, 0.5)):
    grid = np.sort(model.t_)
    return (grid[:-1, None] + np.diff(grid)[:, None] * shares).ravel()


def rms(values):
    return np.sqrt(np.mean(values**2))


def errors_and_std(case, t):
    mean, std = fitted(case).predict(NEW, t=t, return_std=True)
    return np.abs(mean - CASES[case][0](NEW, t)), std


@every_case
def test_the_std_is_of_the_size_of_the_error(case):
    errors, std = errors_and_std(case, between(fitted(case)))
    errors_on_grid, std_on_grid = errors_and_std(case, fitted(case).t_)
    assert rms(std) < 6 * rms(errors)
    coverage_on_grid = np.mean(errors_on_grid <= 1.96 * std_on_grid)
    assert np.mean(errors <= 1.96 * std) > min(0.92, coverage_on_grid - 0.03)


@pytest.mark.parametrize("case", ["smooth", "uneven", "constant start", "decades"])
def test_smooth_curves_are_as_accurate_as_at_their_points(case):
    errors, on_grid = (errors_and_std(case, t)[0] for t in (between(fitted(case)), CASES[case][1]))
    assert rms(errors) < 1.5 * rms(on_grid)


def test_the_users_terms_are_followed_where_the_grid_is_too_coarse_for_them():
    t = between(fitted("own mean"))
    assert rms(errors_and_std("own mean", t)[0]) < 0.05 * rms(ripple(NEW, t))


@every_case
@pytest.mark.parametrize("include_noise", [False, True])
def test_answers_tend_to_those_at_the_points_which_stay_as_they_are(case, include_noise):
    model, n_points = fitted(case), len(CASES[case][1])
    nearby = model.t_ + 1e-13 * np.sign(0.5 - model.t_)
    on_grid = model.predict(NEW, return_std=True, include_noise=include_noise)
    both = model.predict(NEW, return_std=True, include_noise=include_noise, t=[*model.t_, *nearby])
    for wanted, found in zip(on_grid, both, strict=True):
        assert_allclose(found[:, :n_points], wanted, rtol=1e-3, atol=1e-9)
        assert_allclose(found[:, n_points:], found[:, :n_points], rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("case", ["coarse", "constant start", "rough", "own mean", "noisy", "gaps"])
@pytest.mark.parametrize("include_noise", [False, True])
def test_draws_have_the_covariance_and_that_has_the_std(case, include_noise):
    model = fitted(case)
    asked = {"t": [*between(model)[:7], model.t_[2], 1.02], "include_noise": include_noise}
    _, std = model.predict(NEW[:2], return_std=True, **asked)
    _, covariance = model.predict(NEW[:2], return_cov=True, **asked)
    assert_allclose(np.einsum("rii->ri", covariance), std**2)
    draws = model.sample_y(NEW[:2], n_samples=6000, **asked)
    for own, wanted, size in zip(draws, covariance, std, strict=True):
        assert_allclose((np.cov(own) - wanted) / np.outer(size, size), 0, atol=0.08)


@pytest.mark.parametrize("case", ["constant start", "decades", "log", "own mean"])
def test_the_gradient_is_that_of_the_mean(case):
    model = fitted(case)
    t = [*between(model), model.t_[3]]
    steps = 1e-4 * np.eye(2)
    changes = [model.predict(NEW + step, t=t) - model.predict(NEW - step, t=t) for step in steps]
    wanted = np.stack(changes, axis=-1) / 2e-4
    assert_allclose(model.predict_gradient(NEW, t=t), wanted, rtol=1e-3, atol=1e-3)


def test_a_point_does_not_depend_on_the_others_asked_for_nor_on_saving():
    model, t = fitted("rough"), between(fitted("rough"))
    loaded = pickle.loads(pickle.dumps(model))
    together = model.predict(NEW, return_std=True, t=t)
    for whole, alone in zip(together, loaded.predict(NEW, return_std=True, t=t[9:10]), strict=True):
        assert_allclose(alone, whole[:, 9:10], rtol=1e-6)


def test_a_plug_in_fit_keeps_its_kernel_between_the_points():
    model = FunctionalKriging(t=EVEN, inference="ml").fit(X, wave(X, EVEN))
    t = between(model)
    wanted = Predictor.of(model._fit, t).mean_and_std(list(NEW.T))
    assert_array_equal(model.predict(NEW, return_std=True, t=t), wanted)
