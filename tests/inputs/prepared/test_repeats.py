"""Repeats that agree are replicates, and rounded copies of a run are that run."""

import pickle

import numpy as np
import pytest
from helpers import (
    WEAK_FIT,
    correlation,
    curves,
    dense_kriging,
    design,
    kinked,
    surface,
    unit,
)
from numpy.testing import assert_allclose
from scipy.stats import norm

from skfkrig import FunctionalKriging, Kriging

X, NEW = design(20, 3), design(200, 3, seed=9)
PLUG_IN = {"kernel": "matern52", "inference": "ml"}


def n_runs(X, y):
    return Kriging(theta=1, **PLUG_IN).fit(X, y)._fit.training.n_runs


@pytest.mark.parametrize(
    ("twice", "once"),
    [((0, 2e-3), (0, 1e-3)), ((2e-3, None), (1e-3, None))],
    ids=["known", "fixed"],
)
def test_two_equal_readings_are_one_of_half_the_variance(twice, once):
    y = kinked(X)
    both = Kriging(nugget=twice[0]).fit(np.vstack([X, X]), np.r_[y, y], noise_variance=twice[1])
    mean = Kriging(nugget=once[0]).fit(X, y, noise_variance=once[1])
    assert_allclose(both.predict(NEW, return_std=True), mean.predict(NEW, return_std=True), 1e-6)

    def noise(model):
        with_noise = model.predict(NEW, return_std=True, include_noise=True)[1]
        return with_noise**2 - model.predict(NEW, return_std=True)[1] ** 2

    assert_allclose(noise(both), 2 * noise(mean), rtol=1e-6)


@pytest.mark.parametrize("nugget", ["estimate", "auto"])
def test_equal_readings_all_count_under_a_nugget_from_the_data(nugget):
    settings = design(80)
    readings = surface(settings) + np.random.default_rng(0).normal(0, 0.3, 80)
    rows = np.r_[:80, 0, 0, 0, 1, 2]
    X, y, new = settings[rows], readings[rows], design(30, seed=1)
    model = Kriging(nugget=nugget, **PLUG_IN).fit(X, y)
    assert np.sqrt(model.nugget_ * model.sigma2_) == pytest.approx(0.3, rel=0.25)
    K = correlation(unit(X), unit(X), model.theta_, "matern52") + model.nugget_ * np.eye(85)
    cross = correlation(unit(new, X), unit(X), model.theta_, "matern52")
    dense = dense_kriging(K, np.ones((85, 1)), y, cross, np.ones((30, 1)), 1.0)
    assert_allclose(model.predict(new), dense["mean"], atol=1e-7)


ROUNDINGS = {
    "single": lambda X: X.astype("float32"),
    "3 decimals": lambda X: X.round(3),
    "6 digits": lambda X: np.char.mod("%.6g", X).astype(float),
    "both": lambda X: np.vstack([X.round(4), X.astype("float32")]),
}


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("nugget", ["auto", 1e-3])
def test_a_rounded_copy_changes_nothing(rounding, nugget):
    inputs = np.vstack([X, [[0, 0, 0], [1, 1, 1]]])  # ranges that rounding leaves alone
    both = np.vstack([ROUNDINGS[rounding](X), inputs])
    y = kinked(inputs)
    copied = Kriging(nugget=nugget).fit(both, np.r_[np.resize(y[:20], len(both) - 22), y])
    once = Kriging(nugget=nugget).fit(inputs, y)
    assert_allclose(copied.predict(NEW, return_std=True), once.predict(NEW, return_std=True), 1e-6)


def test_copies_are_found_in_one_input_among_replicates_and_in_curves():
    x = 300 + 50 * design(12, 1)
    assert n_runs(np.vstack([x, x.round(1)]), np.tile(np.sin(x[:, 0] / 9), 2)) == 12
    twice = np.vstack([X, X])
    y = kinked(twice) + np.random.default_rng(0).normal(0, 0.01, 40)
    assert n_runs(np.vstack([twice, twice.round(4)]), np.r_[y, y]) == 40
    Y = curves(X, np.linspace(0, 1, 40))
    model = FunctionalKriging(theta=1, **PLUG_IN).fit(np.vstack([X, X.round(4)]), np.vstack([Y, Y]))
    assert model._fit.training.n_runs == 20


@pytest.mark.filterwarnings(WEAK_FIT)
@pytest.mark.parametrize("step", [1e-3, 1e-6, 1e-8])
@pytest.mark.parametrize("decimals", [1, 15])
def test_a_step_along_an_inert_input_is_no_copy(step, decimals):
    bases = design(8, 3).round(decimals)
    steps = (bases[:, None] + np.vstack([np.zeros(3), step * np.eye(3)])).reshape(-1, 3)
    assert n_runs(steps, surface(steps)) == 32


def test_neighbours_on_a_plateau_and_rounded_inputs_run_anew_are_no_copies():
    x = np.linspace(0, 1, 128)[:, None]
    assert n_runs(x, np.maximum(x[:, 0], 0.5)) == 128
    both = np.vstack([X, X.round(3)])
    assert n_runs(both, kinked(both)) == 40


def test_settings_over_many_decades_stay_apart():
    x = 10.0 ** np.arange(-20, 1)[:, None]
    model = Kriging().fit(x, np.tanh(np.log10(x[:, 0]) / 4 + 3))
    assert model.nugget_ == 0
    assert_allclose(model.predict(x), model.y_train_, atol=1e-4)


def test_a_model_from_before_copies_were_joined_keeps_them_apart():
    model = Kriging(theta=1, **PLUG_IN).fit(X, kinked(X))
    saved = pickle.loads(pickle.dumps(model.__getstate__()))
    del saved["_state"]["runs"]["counts_repeats"]
    old = Kriging()
    old.__setstate__(saved)
    for each, expected in [(model, 20), (old, 40)]:
        assert each.update(X.round(3), kinked(X))._fit.training.n_runs == expected


@pytest.mark.parametrize("size", [1, 1e-6])
@pytest.mark.parametrize("levels", [3.0, [0.1, 0, 7]])
def test_equal_readings_fix_their_level_only_as_far_as_their_noise_allows(size, levels):
    Y, noise_std = size * np.full((20, np.size(levels)), levels), 0.5 * size
    model = Kriging(**PLUG_IN).fit(X, Y, noise_variance=noise_std**2)
    mean, std = pickle.loads(pickle.dumps(model)).predict(X, return_std=True)
    assert_allclose(mean, Y)
    assert_allclose(std, noise_std / np.sqrt(20), rtol=1e-3)
    assert model.log_likelihood_ == pytest.approx(Y.size * norm.logpdf(0, 0, noise_std), abs=0.01)

    default = Kriging().fit(X[:5], Y[:5], noise_variance=noise_std**2)
    assert default.predict(X, return_std=True)[1].min() > 0.9 * noise_std / np.sqrt(5)


def test_two_equal_curves_are_one_of_half_the_variance():
    Y, model = curves(X, np.linspace(0, 1, 12)), FunctionalKriging(t_kernel="matern52", **PLUG_IN)
    once = model.fit(X, Y, noise_variance=1e-4).predict(NEW, return_std=True)
    model.fit(np.vstack([X, X]), np.vstack([Y, Y]), noise_variance=2e-4)
    assert_allclose(model.predict(NEW, return_std=True), once, rtol=1e-5)

    saved = pickle.loads(pickle.dumps(model.__getstate__()))
    del saved["_state"]["runs"]["joins_noisy_curves"]  # as in a file of format 2
    saved["_state"]["training"]["decisions"]["repeats"] = None
    saved["_state"]["training"] |= {"settings": None, "validation": None}
    model.__setstate__(saved)
    assert model._fit.training.n_runs == 40
