"""Intervals where decisions are made, and on the designs that people bring."""

import numpy as np
import pytest
from helpers import coverage, curves, design, grid, rmse, surface, sweeps
from numpy.testing import assert_allclose

from skfkrig import BlindKriging, FunctionalKriging, InSituEmulator, Kriging
from skfkrig._model.prediction import Predictor
from skfkrig.analysis import optimize_setting
from skfkrig.datasets import BOREHOLE_RANGES, borehole
from skfkrig.design import MaxProSampler

FLATTERS = "ignore:loo_rmse_.*flatters"
FUNCTIONS = [
    lambda X: np.log(0.1 + X[:, 0]) * (1 + X[:, 1]) + X[:, 2],
    lambda X: 1 / (1 + X @ [2, 1, 0.5]) ** 3,
    lambda X: np.cos(3 * X[:, 0] + 2 * X[:, 1] * X[:, 2]),
    lambda X: np.sqrt(0.05 + X[:, 0] * X[:, 1] + X[:, 2] ** 2),
]
NEW = design(200, 3, seed=9)


def mean_coverage(designs, rows):
    return np.mean(
        [coverage(Kriging().fit(X, f(X)), rows, f(rows)) for f in FUNCTIONS for X in designs]
    )


def test_corners():
    assert mean_coverage([design(20, 3, seed) for seed in range(3)], grid(2, 2, 2)) > 0.9


def test_beyond_the_runs():
    faces = np.where(np.eye(3, dtype=bool)[np.arange(200) % 3], NEW.round(), 0.1 + 0.8 * NEW)
    assert mean_coverage([0.1 + 0.8 * design(20, 3, seed) for seed in range(2)], faces) > 0.9


@pytest.mark.filterwarnings(FLATTERS)
def test_between_the_levels_of_a_grid():
    assert mean_coverage([grid(8, 4, 3), grid(3, 4, 6)], NEW) > 0.9


@pytest.mark.filterwarnings(FLATTERS)
def test_sweeps_leave_room_for_a_mild_interaction_that_they_cannot_see():
    def f(X):
        return X @ [2, 1, 1] + X[:, 0] ** 2 + 0.5 * (X[:, 0] - 0.45) * (X[:, 1] - 0.45)

    X = sweeps(6, 3)
    assert coverage(Kriging().fit(X, f(X)), NEW, f(NEW)) > 0.9


@pytest.mark.parametrize("kind", [FunctionalKriging, InSituEmulator])
@pytest.mark.filterwarnings(FLATTERS)
def test_curves_on_a_grid(kind):
    X, t = grid(5, 4, 3), np.linspace(0, 1, 10)
    assert coverage(kind().fit(X, curves(X, t)), NEW, curves(NEW, t)) > 0.9


@pytest.mark.filterwarnings(FLATTERS)
def test_an_inert_input_on_a_grid_does_not_blow_up_the_std_of_curves():
    # Its left-out levels have variances that are mere rounding.
    def simulate(X):
        return curves(X[:, :2], t) + 1e-3 * X[:, 2:]

    X, t = grid(3, 3, 6), np.linspace(0, 1, 10)
    _, std = FunctionalKriging().fit(X, simulate(X)).predict(NEW, return_std=True)
    assert std.max() < 2 * simulate(NEW).std()


@pytest.mark.parametrize("kind", [FunctionalKriging, InSituEmulator])
@pytest.mark.filterwarnings(FLATTERS)
def test_sweeps_of_inputs_that_move_a_wave(kind):
    def simulate(X):
        return (1 + X[:, :1]) * np.exp(-2 * X[:, 1:2] * t) * np.cos((6 + 3 * X[:, 2:]) * t)

    X, t = sweeps(6, 3), np.linspace(0, 1, 20)
    assert coverage(kind().fit(X, simulate(X)), NEW, simulate(NEW)) > 0.9


@pytest.mark.parametrize("levels", [(8, 8), (12, 5)])
def test_a_grid_is_fitted_as_well_as_by_a_plug_in(levels):
    X, new = grid(*levels), NEW[:, :2]
    error, plug_in = (
        rmse(Kriging(inference=inference).fit(X, surface(X)).predict(new), surface(new))
        for inference in ("posterior", "reml")
    )
    assert error < 4 * plug_in


@pytest.mark.filterwarnings(FLATTERS)
@pytest.mark.parametrize("kind", [Kriging, BlindKriging])
@pytest.mark.parametrize("levels", [(3, 3, 3), (3, 10, 4)])
def test_a_quadratic_on_three_levels(kind, levels):
    X, truth = grid(*levels), np.sum(NEW**2, axis=1)
    model = kind().fit(X, np.sum(X**2, axis=1))
    assert rmse(model.predict(NEW), truth) < 0.02 * truth.std()
    assert coverage(model, NEW, truth) > 0.9
    assert kind is Kriging or "x0_q" in model.trend_terms_


@pytest.mark.slow
def test_the_readmes_optimum_is_covered():
    n_covered = 0
    for seed in range(5):
        X = MaxProSampler(BOREHOLE_RANGES, n_samples=40, random_state=seed).sample(as_frame=True)
        best = optimize_setting(BlindKriging().fit(X, borehole(X)), maximize=True)
        lower, upper = best.interval
        assert upper - lower < 0.3 * best.value
        n_covered += lower <= borehole(best.X)[0] <= upper
    assert n_covered >= 4


@pytest.mark.parametrize("kind", [Kriging, InSituEmulator])
def test_growth_is_smooth_and_reaches_the_draws(kind):
    X = design(25, 3)
    model = kind().fit(X, FUNCTIONS[2](X))
    predictor, ray = Predictor.of(model._fit), np.linspace([0.5] * 3, [1.2] * 3, 200)
    query = predictor.query(list(ray.T))
    growth = predictor.growth(query, model._fit.ensemble.mean(query))[:, 0]
    assert growth[0] < 1.05 < 1.19 < growth[-1]
    assert np.abs(np.diff(np.log(growth))).max() < 0.03

    rows = ray[[0, 150, 199]]
    draws = model.sample_y(rows, 20_000)
    covariance = model.predict(rows, return_cov=True)[1]
    assert_allclose(draws.std(axis=1), model.predict(rows, return_std=True)[1], rtol=0.03)
    assert_allclose(np.corrcoef(draws)[1, 2], covariance[1, 2] / draws[1:].std(1).prod(), atol=0.05)


def test_a_coarse_grid_and_sweeps_say_that_they_flatter():
    def f(X):
        return np.sin(5 * X[:, 0] + X[:, 1]) + X[:, 1] * X[:, 2]

    for X, cause in [(grid(3, 4, 4), "lie on a grid"), (sweeps(7, 3), "one input at a time")]:
        with pytest.warns(UserWarning, match=f"loo_rmse_.*flatters.*{cause}") as caught:
            model = Kriging().fit(X, f(X))
        assert len(caught) == 1
        assert cause in model.summary()


def test_a_fine_grid_says_so_in_the_summary_alone():
    X = grid(8, 8)
    assert "which flatters" in Kriging().fit(X, surface(X)).summary()
    assert "flatters" not in Kriging().fit(design(64), surface(design(64))).summary()


@pytest.mark.filterwarnings(FLATTERS)
def test_intervals_hold_between_the_levels_of_a_grid_that_a_warp_fits_closely():
    def simulate(X):
        return np.exp(3 * X[:, 0] + np.sin(3 * X[:, 1]))

    X, new = grid(5, 5), design(200, seed=1)
    lower, upper = Kriging().fit(X, simulate(X)).predict_interval(new)
    assert np.mean((lower <= simulate(new)) & (simulate(new) <= upper)) > 0.9
