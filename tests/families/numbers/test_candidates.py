"""The unlike models that a default fit weighs, and the faults that one winner had."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import design, rmse
from numpy.testing import assert_allclose
from scipy.special import expit

from skfkrig import BlindKriging, Kriging, SCADKriging
from skfkrig._core.kernels.kinds import Layout
from skfkrig._core.kernels.parameters import Sites
from skfkrig._core.search.information import covariance_root, effective_parameters
from skfkrig._core.search.modes import find_modes
from skfkrig._core.search.settings import Settings
from skfkrig._core.solvers.gls import OutputLoss
from skfkrig._families.numbers import candidates
from skfkrig._families.weighing import merit_weights, without_lookalikes
from skfkrig.metrics import interval_coverage

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sources(model):
    return set(model._fitted().ensemble.sources)


def crumpled(X):
    return np.abs(np.sin(4 * X[:, 0] + 3 * X[:, 1] * X[:, 2])) + X[:, 3]


def test_rough_runs_get_an_average_that_still_passes_through_them():
    X = design(28, 4)
    model = Kriging().fit(X, crumpled(X))
    assert len(sources(model)) > 1
    assert_allclose(model.predict(X), crumpled(X), atol=1e-7)
    assert model.nugget_ == 0


def test_the_summary_lists_the_models_and_their_weights():
    X = design(28, 4)
    model = Kriging().fit(X, crumpled(X))
    lines = model.summary().split("\nmodels")[1].split("\nleave-one-out")[0].splitlines()
    shown = [int(line.split("%")[0]) for line in lines]
    assert_allclose(shown, 100 * model._fitted().ensemble.weights, atol=0.5)
    assert all("no noise" in line for line in lines)
    assert any("rough" in line for line in lines)


def test_a_close_fit_pays_for_no_other_search(monkeypatch):
    monkeypatch.delattr(candidates, "rough_mode")
    X = design(40, 3)
    assert sources(Kriging().fit(X, np.exp(X @ [1, 0.5, 2]) + X[:, 1])) == {"stationary"}


def test_a_named_kernel_is_the_only_one():
    X = design(28, 4)
    ensemble = Kriging(kernel="gaussian").fit(X, crumpled(X))._fitted().ensemble
    assert {member.parameters.kernel for member in ensemble.members} == {"gaussian"}


def test_fixed_noise_holds_in_every_model():
    X = design(28, 4)
    ensemble = Kriging(nugget=0.01).fit(X, crumpled(X))._fitted().ensemble
    assert len(ensemble.members) > 1
    assert_allclose([member.parameters.nugget for member in ensemble.members], 0.01)


@pytest.mark.parametrize("kind", [Kriging, BlindKriging, SCADKriging])
@pytest.mark.parametrize("n_runs", [26, 34])
def test_a_steep_step_between_two_plateaus_does_not_ring(kind, n_runs):
    def step(X):
        return 10 * expit(55 * (X[:, 0] - 0.72)) + X[:, 0]

    X, new = np.linspace(0, 1, n_runs)[:, None], np.linspace(0, 1, 300)[:, None]
    assert rmse(kind().fit(X, step(X)).predict(new), step(new)) < 0.01 * np.ptp(step(new))


@pytest.mark.parametrize("seed", range(4))
def test_a_share_is_not_predicted_far_outside_its_runs(seed):
    def share(X):
        return expit(9 * (X[:, :3] - 0.4).sum(axis=1))

    X, new = design(30, 6, seed), design(500, 6, seed=9)
    predicted = Kriging().fit(X, share(X)).predict(new)
    assert np.abs(predicted - 0.5).max() < 1.3
    assert rmse(predicted, share(new)) < 0.6 * share(new).std()


def test_true_exponential_growth_is_followed_beyond_the_runs():
    X, corner = design(30, 3), np.ones((1, 3))
    model = Kriging().fit(X, np.exp(X @ [2, 1, 1.5]))
    assert model.predict(corner) == pytest.approx(np.exp(4.5), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_loud_noise_beside_a_narrow_valley_is_found(seed):
    def valley(X):
        return -X[:, 1] * np.exp(-(((X[:, 0] - 0.5 - 0.2 * np.cos(6 * X[:, 1])) / 0.08) ** 2))

    X = design(450, 2, seed)
    noise = 0.3 * valley(X).std()
    model = Kriging().fit(X, np.random.default_rng(seed).normal(valley(X), noise))
    assert np.sqrt(model.nugget_ * model.sigma2_) == pytest.approx(noise, rel=0.3)


@pytest.mark.slow
def test_intervals_cover_where_the_parameters_are_half_as_many_as_the_runs():
    X, new = design(160, 40) - 0.5, design(400, 40, seed=1) - 0.5
    model = Kriging().fit(X, np.linalg.norm(X, axis=1))
    assert interval_coverage(np.linalg.norm(new, axis=1), *model.predict_interval(new)) > 0.8


def lifetime(X):
    return 10 ** (4 * expit(7 * X[:, 0] - 5 * X[:, 1]) + X[:, 2])


def test_a_positive_output_that_spans_decades_stays_positive_and_its_neighbour_is_left_alone():
    X, new = design(25, 3), design(400, 3, seed=1)
    model = Kriging().fit(X, np.c_[lifetime(X) ** 2, X[:, 0] - 0.5])
    lower, _ = model.predict_interval(new)
    assert model.predict(new)[:, 0].min() > 0
    assert lower[:, 0].min() >= 0
    assert_allclose(model.predict(new)[:, 1], new[:, 0] - 0.5, atol=1e-3)
    assert lower[:, 1].min() < -0.4


def test_bounds_overrule_that_floor():
    X, new = design(25, 3), design(400, 3, seed=1)
    model = Kriging(target_bounds=(-1e20, None)).fit(X, lifetime(X) ** 2)
    assert model.predict(new).min() < 0


def test_merit_weights_fall_with_the_error_and_faster_with_more_folds():
    errors = np.array([[1.0, -1.0], [1.1, 1.1], [1.0, 1.0]])
    few, many = merit_weights(errors, 20), merit_weights(errors, 300)
    assert_allclose(few, np.array([1, 1.21**-2.5, 1]) / (2 + 1.21**-2.5))
    assert many[1] < few[1] / 10


def test_effective_parameters_are_the_trace_of_covariance_times_information():
    X = design(25, 4)
    Y = crumpled(X)[:, None]
    sites = Sites(X, Layout(np.zeros(4, dtype=int)))
    loss = OutputLoss(Y, np.ones_like(Y), "reml")
    mode = find_modes(sites, loss, Settings(("matern52",), posterior=True))[0]
    objective, root = mode.objective, covariance_root(mode)
    information = replace(objective, penalties=()).expansion(mode.vector)[2]
    free = root[objective.bounds.free]
    count = effective_parameters(mode, root)
    assert count == pytest.approx(np.trace(free @ free.T @ information))
    assert 1 < count < objective.bounds.n_free - 1


def test_one_run_that_all_models_miss_does_not_decide():
    errors = np.array([[1.0] * 19 + [1000], [10.0] * 19 + [700]])
    assert merit_weights(errors, 20)[0] > 0.99


def test_a_model_that_only_repeats_another_is_dropped():
    errors = np.array([[1.0, -1, 1, -1], [1.01, -1, 1, -1], [1, 1, -1, -1]])
    assert_allclose(without_lookalikes(np.array([0.5, 0.1, 0.4]), errors), [5 / 9, 0, 4 / 9])


@pytest.mark.parametrize(
    "options",
    [{"target_transform": {1: "log"}}, {"target_bounds": {1: (0, 9)}}],
    ids=["transform", "bounds"],
)
def test_the_floor_stays_whatever_is_said_of_another_output(options):
    X, new = design(25, 3), design(400, 3, seed=1)
    model = Kriging(**options).fit(X, np.c_[lifetime(X) ** 2, 1 + X[:, 0]])
    assert model.predict(new)[:, 0].min() > 0


def test_a_handful_of_exact_runs_are_seldom_taken_for_noise():
    designs = [np.random.default_rng(seed).random((6, 3)) for seed in range(20)]
    fits = [Kriging().fit(X, np.abs(X - [0.4, 0.6, 0]) @ [1, 0.5, 0.2]) for X in designs]
    assert sum(fit.nugget_ > 0 for fit in fits) <= 2


def test_a_repeat_that_differs_leaves_only_the_models_with_noise():
    def has_noise(model):
        return {each.parameters.nugget > 0 for each in model._fitted().ensemble.members}

    X = design(25, 4)
    outputs = (np.random.default_rng(seed).normal(crumpled(X), 0.3) for seed in range(60))
    fits = (Kriging().fit(X, y) for y in outputs)
    model = next(fit for fit in fits if has_noise(fit) == {False, True})
    model.update(X[:1], model.y_train_[:1] + 0.3)
    assert has_noise(model) == {True}
    assert 0.01 < model.predict(X[:1], return_std=True, include_noise=True)[1] < 1
