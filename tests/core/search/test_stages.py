"""The whole search of a posterior."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import design, kinked, surface

from skfkrig._core.kernels.kinds import Layout
from skfkrig._core.kernels.output_warp import OutputWarp
from skfkrig._core.kernels.parameters import Sites
from skfkrig._core.search.modes import find_modes
from skfkrig._core.search.optimisers import descend, lowest, screen
from skfkrig._core.search.settings import Settings, criterion
from skfkrig._core.search.stages import staged_modes
from skfkrig._core.search.starts import retried
from skfkrig._core.solvers.gls import OutputLoss

X = design(40)
SETTINGS = Settings(kernels=("matern52", "gaussian"), posterior=True, nugget="auto")


def ridge(X):
    return np.sin(3 * X.sum(axis=1))


def modes_of(y, settings=SETTINGS, Z=X, noise=None):
    Y = ((y - y.mean()) / y.std())[:, None]
    loss = OutputLoss(Y, np.ones_like(Y), "reml", warp=OutputWarp.spanning(Y))
    sites = Sites(Z, Layout(np.zeros(Z.shape[1], dtype=int)), noise=noise)
    return find_modes(sites, loss, settings)


def test_the_best_mode_leaves_little_to_gain():
    modes = modes_of(np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1]))
    assert {mode.parameters.kernel for mode in modes} == set(SETTINGS.kernels)
    best = lowest(modes)
    assert best.value - descend(best.objective, best.vector, 1e-3).value < 1


def test_the_warp_of_an_exponential_is_near_its_log():
    log_y = 1.5 * surface(X)
    strength = lowest(modes_of(np.exp(log_y))).parameters.output_warp
    assert strength == pytest.approx(np.ptp(log_y) / 2, rel=0.05)


@pytest.mark.parametrize("std", [0, 1e-5, 0.05])
def test_noise_that_is_given_or_asked_for_is_in_the_outputs_own_units(std):
    y = np.exp(surface(X)) + std * np.random.default_rng(0).normal(size=len(X))
    known = modes_of(y, noise=np.full(len(y), 1e-3))
    estimated = modes_of(y, replace(SETTINGS, nugget="estimate"))
    fixed = modes_of(y, replace(SETTINGS, nugget=1e-3))
    assert all(mode.parameters.output_warp is None for mode in known + estimated + fixed)


def test_one_input_has_no_additive_part():
    assert all(mode.parameters.additive is None for mode in modes_of(X[:, 0] ** 2, Z=X[:, :1]))


def test_no_nugget_is_added_to_exact_runs():
    assert not any(mode.has_noise for mode in modes_of(surface(X)))


@pytest.mark.parametrize("function", [surface, ridge])
def test_a_nugget_is_added_for_plain_noise(function):
    # Beside an additive part, a product kernel of very short range can pass for the noise.
    y = function(X) + 0.1 * np.random.default_rng(1).normal(size=len(X))
    for mode in modes_of(y):
        assert mode.parameters.nugget > 0
        assert mode.parameters.output_warp is None


@pytest.mark.parametrize("seed", range(3))
def test_a_gaussian_that_trails_on_a_subset_is_searched_again(seed):
    Z = design(60, seed=seed)
    matern = modes_of(ridge(Z), replace(SETTINGS, kernels=("matern52",)), Z=Z)[0]
    sites, loss = matern.objective.sites, matern.objective.likelihood
    best = staged_modes(sites, loss, replace(SETTINGS, rough=True), refined=[matern])[0]
    assert best.kernel == "gaussian"
    assert criterion(best) < criterion(matern)


def test_a_challenger_must_win_by_the_margin_from_a_start_within_the_lag():
    best = modes_of(kinked(X))[0]
    objective = best.objective
    incumbent, far = screen(objective, objective.bounds.shifted(best.vector, [1, 3]))
    gain, lag = incumbent.value - best.value, far.value - incumbent.value

    def winner(start, **limits):
        return retried(incumbent, objective, [start.vector], SETTINGS, **limits)

    assert winner(best, margin=gain / 2).value <= best.value
    assert winner(best, margin=2 * gain) is incumbent
    assert winner(far, most_lag=2 * lag).value < incumbent.value
    assert winner(far, most_lag=lag / 2) is incumbent
