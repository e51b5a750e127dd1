import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import coverage, design, differences, grid, rmse
from numpy.testing import assert_allclose
from sklearn.base import clone

from skfkrig import BlindKriging, Kriging, SCADKriging
from skfkrig._families.numbers import features


def notch(X):
    return np.sin(3 * X[:, 1]) * X[:, 2] - np.exp(-(((X[:, 0] - 0.37) / 0.03) ** 2))


def front(X):
    return np.tanh(12 * (X[:, :3] @ [1, -0.7, 0.5] - 0.4)) + 0.3 * X[:, 1]


def shell(X):
    return np.tanh(15 * (np.linalg.norm(X - [0.3, 0.4, 0.5], axis=1) - 0.45))


def smooth(X):
    return np.sin(5 * X[:, 0]) * np.cos(2 * X[:, 1]) + X[:, 2] ** 2


NEW = design(400, 3, seed=9)


def noisy(function, X, std=0.1):
    return function(X) + std * np.random.default_rng(0).normal(size=len(X))


def parameters_of(model):
    return model._fit.description.parameters


def error_ratio(monkeypatch, model, X, y, function):
    """Return a fitted model's error over that of the same estimator with no room for features."""
    monkeypatch.setattr(features, "_RUNS_PER_PARAMETER", len(X))
    errors = [rmse(each.predict(NEW), function(NEW)) for each in (model, clone(model).fit(X, y))]
    return errors[0] / errors[1]


@pytest.fixture
def searches(monkeypatch):
    """Record the objective of each search for a feature."""
    objectives, optimise = [], features.optimise

    def recorded(objective, *args):
        objectives.append(objective)
        return optimise(objective, *args)

    monkeypatch.setattr(features, "optimise", recorded)
    return objectives


@pytest.mark.parametrize(
    ("function", "std", "most_ratio"),
    [(notch, 0, 0.2), (front, 0, 0.2), (shell, 0, 0.4), (notch, 0.03, 0.8), (front, 0.1, 0.7)],
)
def test_features_cut_the_error_and_keep_the_coverage(monkeypatch, function, std, most_ratio):
    X = design(150, 3)
    y = noisy(function, X, std)
    model = Kriging().fit(X, y)
    assert error_ratio(monkeypatch, model, X, y, function) < most_ratio
    assert coverage(model, NEW, function(NEW)) > 0.88


def test_only_the_input_with_the_notch_gets_a_sharp_effect():
    X = design(150, 3)
    model = Kriging().fit(X, notch(X))
    assert list(parameters_of(model).sharp_shares > 0) == [True, False, False]
    assert "a sharp effect of ['x0']" in str(model.summary())


def test_the_index_points_across_the_front_and_leaves_out_labels():
    X = design(150, 3)
    table = pd.DataFrame(X, columns=list("abc"))
    table.insert(0, "label", np.array(["p", "q", "r"])[np.arange(150) % 3])
    model = Kriging().fit(table, front(X) + 0.2 * (table["label"] == "q"))
    assert "a ridge or front across ['a', 'b', 'c']" in str(model.summary())
    index = parameters_of(model).index
    assert_allclose(index[1:, 0] / index[1, 0], [1, -0.7, 0.5], atol=0.02)
    assert not index[0].any()


@pytest.mark.parametrize("std", [0, 0.1])
@pytest.mark.parametrize("n_runs", [60, 300])
def test_a_smooth_function_costs_no_search(searches, n_runs, std):
    X = design(n_runs, 3)
    Kriging().fit(X, noisy(smooth, X, std))
    assert not searches


@pytest.mark.parametrize(("n_runs", "is_searched"), [(40, False), (50, True), (100, True)])
def test_each_parameter_has_five_runs(searches, n_runs, is_searched):
    X = design(n_runs, 3)
    Kriging().fit(X, front(X))
    assert bool(searches) == is_searched
    assert all(5 * objective.bounds.n_free <= n_runs for objective in searches)


@pytest.mark.parametrize(
    ("options", "X"),
    [
        ({"inference": "reml"}, design(150, 3)),
        ({"kernel": "exponential"}, design(150, 3)),
        ({"kernel": "matern52", "theta": 200.0}, design(150, 3)),
        ({}, grid(6, 6, 6)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*better than the mean")
def test_no_search_where_features_do_not_apply(searches, options, X):
    Kriging(**options).fit(X, front(X))
    assert not searches


@pytest.mark.parametrize("function", [notch, front])
def test_a_model_with_features_is_differentiated_saved_and_updated(function):
    X = design(160, 3)
    model = Kriging().fit(X[:150], function(X[:150]))
    parameters = parameters_of(model)
    assert parameters.sharp is not None or parameters.index is not None

    expected = differences(model.predict, NEW[:20], step=1e-4)
    assert_allclose(model.predict_gradient(NEW[:20]), expected, rtol=1e-2, atol=1e-2)
    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(loaded.predict(NEW, return_std=True), model.predict(NEW, return_std=True))
    model.update(X[150:], function(X[150:]))
    assert_allclose(model.predict(X[150:]), function(X[150:]), atol=1e-3)


def test_replicates_keep_their_noise_beside_a_sharp_effect():
    X = np.repeat(design(130, 3), 4, axis=0)
    model = Kriging().fit(X, noisy(notch, X, 0.03))
    assert parameters_of(model).sharp is not None
    _, std = model.predict(NEW, return_std=True)
    _, with_noise = model.predict(NEW, return_std=True, include_noise=True)
    assert_allclose(np.sqrt(with_noise**2 - std**2), 0.03, rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [BlindKriging, SCADKriging])
def test_the_other_estimators_learn_a_front(monkeypatch, estimator):
    X = design(120, 3)
    model = estimator(random_state=0).fit(X, front(X))
    assert error_ratio(monkeypatch, model, X, front(X), front) < 0.4
