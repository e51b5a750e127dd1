"""Fronts that move over decades of t, and fronts whose place is in doubt."""

import pickle
from functools import cache

import numpy as np
import pytest
from helpers import coverage, design, differences, rmse
from numpy.testing import assert_allclose
from scipy.special import expit

from skfkrig import FunctionalKriging
from skfkrig._families.forms.axis import axes_to_try

X, NEW = design(25), design(60, seed=9)
GEOMETRIC = np.geomspace(1e-6, 10, 90)
GRIDS = {
    "geometric": GEOMETRIC,
    "from zero": np.r_[0, GEOMETRIC],
    "falling": GEOMETRIC[::-1],
    "mostly even": np.r_[np.geomspace(1e-6, 1, 60), np.linspace(1.05, 10, 150)],
}


def delay(X):
    return 10 ** (-4.5 + 2.5 * X[:, :1] + 0.4 * np.sin(3 * X[:, 1:]))


def rise(t, when):
    return expit(np.log((t + 1e-30) / when) / 0.15)


def ignition(X, t=GEOMETRIC):
    return 1 + X[:, :1] + (2 + X[:, 1:]) * rise(t, delay(X))


def two_stages(X, t=GEOMETRIC):
    return ignition(X, t) + 2 * rise(t, delay(X) * (15 + 20 * X[:, 1:]))


def erratic(X, t=GEOMETRIC):
    """So few runs cannot tell its place to within its width."""
    return 1 + 2 * rise(t, delay(X) * np.exp(np.sin(25 * X[:, :1] * X[:, 1:])))


@cache
def fitted(function, align="auto"):
    return FunctionalKriging(t=GEOMETRIC, align=align).fit(X, function(X))


@pytest.mark.parametrize("noise", [0, 0.04])
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.slow
def test_a_front_is_moved_in_log_t(grid, noise):
    t = GRIDS[grid]
    Y = ignition(X, t) + noise * np.random.default_rng(0).normal(size=(len(X), len(t)))
    model, truth = FunctionalKriging(t=t).fit(X, Y), ignition(NEW, t)
    in_place = FunctionalKriging(t=t, align=False).fit(X, Y)
    assert "aligned on 1 rise in log t" in model.summary()
    assert rmse(model.predict(NEW), truth) < 0.25 * rmse(in_place.predict(NEW), truth)
    assert coverage(model, NEW, truth) > 0.85


@pytest.mark.parametrize("function", [ignition, two_stages])
def test_t_serves_as_well_as_its_log(function):
    between = np.sqrt(GEOMETRIC[1:] * GEOMETRIC[:-1])
    on_logs = FunctionalKriging(t=np.log(GEOMETRIC)).fit(X, function(X))
    truth = function(NEW, between)
    error = rmse(on_logs.predict(NEW, t=np.log(between)), truth)
    assert rmse(fitted(function).predict(NEW, t=between), truth) < 1.1 * error


def test_a_front_that_moves_evenly_keeps_t_itself():
    t = GRIDS["mostly even"]
    model = FunctionalKriging(t=t).fit(X, (1 + X[:, 1:]) * np.tanh((t - 3 - 4 * X[:, :1]) / 0.2))
    assert "aligned on 1 rise" in model.summary()
    assert "log t" not in model.summary()


def test_even_and_random_grids_have_no_log():
    assert len(axes_to_try(np.linspace(0.01, 10, 200))) == 1
    assert len(axes_to_try(np.random.default_rng(0).random(200))) == 1


def test_a_front_travels_decades_onto_points_where_every_run_agrees():
    def burnt(X):
        return np.clip(np.log(GEOMETRIC / 10 ** (-4.5 + 3 * X[:, :1])) + 0.5, 0, 1)

    runs, later = 0.8 * X, np.array([[0.95, 0.5]])
    model = FunctionalKriging(t=GEOMETRIC).fit(runs, burnt(runs))
    assert burnt(later)[:, (burnt(runs) == 1).all(axis=0)].min() < 0.1
    assert_allclose(model.predict(later), burnt(later), atol=0.15)


def test_the_log_is_saved_and_serves_later_runs():
    model = fitted(ignition)
    opened = pickle.loads(pickle.dumps(model))
    t = np.r_[-1, 0, GEOMETRIC, 100]
    expected = model.predict(NEW, return_std=True, t=t)
    assert np.isfinite(expected).all()
    assert_allclose(opened.predict(NEW, return_std=True, t=t), expected, atol=1e-7)
    opened.update(NEW[:5], ignition(NEW[:5]))
    assert_allclose(opened.predict(NEW[:5]), ignition(NEW[:5]), atol=1e-4)


def test_a_doubtful_front_is_a_ramp_between_its_levels_and_its_draws_are_sharp():
    model, truth = fitted(erratic, align=True), erratic(NEW)
    mean, draws = model.predict(NEW), model.sample_y(NEW, 30)
    steepest = np.median(np.diff(truth).max(axis=1))
    assert np.median(np.diff(mean).max(axis=1)) < 0.7 * steepest
    assert np.median(np.diff(draws, axis=1).max(axis=1)) > 0.8 * steepest
    assert_allclose([mean.min(), mean.max()], [1, 3], atol=0.02)
    assert coverage(model, NEW, truth) > 0.9
    assert_allclose(model.predict(X), erratic(X), atol=1e-4)


def test_the_gradient_of_a_ramp():
    model = fitted(erratic, align=True)
    expected = differences(model.predict, NEW[:3], 1e-4)
    assert_allclose(model.predict_gradient(NEW[:3]), expected, atol=2e-3 * np.abs(expected).max())
