"""An equality in a constraint is honoured, or else the user is told."""

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose
from scipy.stats import qmc

from skfkrig import Kriging, analysis
from skfkrig.design import Discrete, Mixture

SPACE = dict.fromkeys("abc", (0, 1))


def bowl(X):
    return ((X - 0.4) ** 2).sum(axis=1)


@pytest.fixture(scope="module")
def model():
    U = np.vstack([qmc.LatinHypercube(3, rng=0).random(25), np.zeros(3), np.ones(3)])
    X = pd.DataFrame(U, columns=list(SPACE))
    return Kriging().fit(X, bowl(X).rename("loss"))


@pytest.mark.parametrize(
    ("constraint", "optimum"),
    [
        (lambda x: x["a"] == x["b"], [0.4, 0.4, 0.4]),
        (lambda x: np.isclose(x["a"] + 2 * x["b"], 1), [0.36, 0.32, 0.4]),
        (lambda x: abs(x["a"] - x["b"] - 0.2) < 1e-9, [0.5, 0.3, 0.4]),
        (lambda x: np.hypot(x["a"], x["b"]) == 1, [0.5**0.5, 0.5**0.5, 0.4]),
        (lambda x: (x["a"] == x["b"]) & (x["b"] + x["c"] == 1.1), [0.5, 0.5, 0.6]),
        (lambda x: (x["a"] == x["b"]) & (x["a"] >= 0.6), [0.6, 0.6, 0.4]),
    ],
)
def test_the_optimum_under_an_equality(model, constraint, optimum):
    best = analysis.optimize_setting(model, constraint=constraint)
    assert_allclose(best.X.to_numpy()[0], optimum, atol=0.01)


def test_inputs_with_no_names():
    X = np.vstack([design(14), [[0, 0], [1, 1]]])
    best = analysis.optimize_setting(Kriging().fit(X, bowl(X)), constraint=lambda X: X.sum(1) == 1)
    assert_allclose(best.X, [[0.5, 0.5]], atol=0.01)
    assert best.X.sum() == pytest.approx(1, abs=1e-9)


def test_beside_a_mixture_and_a_discrete_factor(model):
    blend = {"blend": Mixture(list("abc"), total=1.5)}
    best = analysis.optimize_setting(model, space=blend, constraint=lambda x: x["a"] == 2 * x["b"])
    assert_allclose(best.X.to_numpy()[0], [9 / 14, 9 / 28, 15 / 28], atol=0.01)
    steps = {"b": Discrete([0.1, 0.25, 0.5])}
    best = analysis.optimize_setting(model, space=steps, constraint=lambda x: x["a"] == 2 * x["b"])
    assert_allclose(best.X.to_numpy()[0], [0.5, 0.25, 0.4], atol=0.01)


def test_suggestions_fronts_and_effects_keep_it(model):
    def rule(x):
        return x["a"] + 2 * x["b"] == 1

    runs = analysis.suggest_runs(model, 2, constraint=rule).X
    front = analysis.pareto_front(model, ["loss", "a"], constraint=rule, n_points=5).X
    for X in (runs, front):
        assert_allclose(X["a"] + 2 * X["b"], 1, atol=1e-9)
    assert bowl(runs).min() < 0.01
    effects = analysis.main_effects(model, ["a"], constraint=rule, n_values=5, n_samples=64)
    a = effects.values["a"]
    expected = (a - 0.4) ** 2 + ((1 - a) / 2 - 0.4) ** 2
    assert_allclose(np.diff(effects.effects["a"]), np.diff(expected), atol=0.01)


def test_it_cannot_bind_a_control_to_a_nuisance_input(model):
    with pytest.raises(ValueError, match=r"only some of.*which an equality binds"):
        analysis.optimize_setting(model, nuisance=["b"], constraint=lambda x: x["a"] == x["b"])


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: (x["a"] == x["b"]) | (x["a"] == x["c"]),
        lambda x: (x["c"] > 0.9) | (x["a"] == x["b"]),
        lambda x: np.array([a == b for a, b in zip(x["a"], x["b"], strict=True)]),
    ],
)
def test_one_that_cannot_be_followed_gets_a_warning(model, constraint):
    with pytest.warns(UserWarning, match="a search cannot follow"):
        analysis.optimize_setting(model, constraint=constraint)


@pytest.mark.parametrize(
    ("constraint", "a"),
    [
        (lambda x: np.isclose(x["a"], 0.8, atol=0.1, rtol=0), 0.7),
        (lambda x: np.abs(x["a"] + x["b"] - 2.02) <= 0.07, 0.975),
        (lambda x: np.abs(np.hypot(x["a"] - 0.5, x["b"] - 0.5)) < 0.022, 0.4844),
        (lambda x: np.abs(x["a"] - 0.5 + 1j * (x["b"] - 0.5)) < 0.022, 0.4844),
        (lambda x: np.isclose(x["a"] + x["b"], 2.02, atol=0.07), 0.975),
        (lambda x: np.round(2 * x["a"]) == 2, 0.75),
        (lambda x: ~np.isclose(x["a"], 0.9), 0.4),
    ],
)
def test_a_comparison_that_leaves_room_is_an_ordinary_rule(model, constraint, a):
    best = analysis.optimize_setting(model, constraint=constraint)
    assert best.setting["a"] == pytest.approx(a, abs=0.005)
    assert constraint(best.X).all()


def test_one_that_no_row_can_meet_is_refused(model):
    with pytest.raises(ValueError, match="accepted none"):
        analysis.optimize_setting(model, constraint=lambda x: x["a"] + x["b"] == 3)
