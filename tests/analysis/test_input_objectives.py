"""Objectives and limits that are inputs, or functions of both outputs and inputs."""

from functools import partial, wraps

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

from skfkrig import FunctionalKriging, Kriging, analysis

SPACE = {"current": (0, 1), "fan": (0, 1)}
T = np.linspace(0, 1, 8)


def heat(X):
    return 300 + 40 * X["current"] ** 2 - 7 * X["fan"]


@pytest.fixture(scope="module")
def cell():
    X = pd.DataFrame(np.vstack([design(14), [[0, 0], [1, 1]]]), columns=list(SPACE))
    return Kriging().fit(X, heat(X).rename("heat"))


@pytest.fixture(scope="module")
def ramps():
    X = np.vstack([design(14), [[0, 0], [1, 1]]])
    return FunctionalKriging(t=T).fit(X, X[:, :1] + X[:, 1:] * T)


def test_the_highest_input_that_keeps_a_limit(cell):
    best = analysis.optimize_setting(cell, "current", maximize=True, limits={"heat": (None, 318)})
    assert best.value == best.setting["current"] == pytest.approx(np.sqrt(25 / 40), abs=2e-3)
    assert best.interval == (best.value, best.value)
    assert best.probability >= 0.9


def test_a_limit_on_an_input_or_on_a_function_of_the_inputs(cell):
    by_name = analysis.optimize_setting(cell, "heat", limits={"fan": (None, 0.4)})
    assert by_name.setting["fan"] == pytest.approx(0.4, abs=1e-3)
    assert by_name.probability == 1

    def gap(y, x):
        return x["current"] - x["fan"] / 2

    by_function = analysis.optimize_setting(cell, "heat", limits={gap: (0, None)})
    assert by_function.setting["fan"] == pytest.approx(0.35, abs=0.01)


def test_a_function_of_outputs_and_inputs(cell):
    best = analysis.optimize_setting(cell, lambda y, x: y + 7 * x["fan"] ** 2)
    assert best.setting["fan"] == pytest.approx(0.5, abs=0.01)
    assert best.interval[0] <= best.value <= best.interval[1]


def test_inputs_with_no_names_come_as_an_array(ramps):
    best = analysis.optimize_setting(ramps, lambda y, x: (y[-1] - 1) ** 2 + (x[0] - 0.3) ** 2)
    assert_allclose(best.X[0], [0.3, 0.7], atol=0.01)


def test_each_draw_gets_the_inputs_of_its_own_row(ramps):
    """The function is then the second input, whatever the first one is."""
    found = analysis.sobol_indices(
        ramps, objective=lambda y, x: y[-1] - x[0], include_emulator=True, n_samples=256
    )
    assert_allclose(found.total_order, [0, 1], atol=0.02)
    assert found.total_order_error.max() < 0.05


def test_a_front_and_the_effects_of_an_input(cell):
    front = analysis.pareto_front(cell, {"current": "max", "heat": "min"}, n_points=10)
    assert front.names == ["current", "heat"]
    assert_allclose(front.values[:, 0], front.X["current"])
    assert_allclose(front.X["fan"], 1, atol=0.01)
    assert_allclose(front.lower[:, 0], front.upper[:, 0])
    found = analysis.sobol_indices(cell, objective="fan", include_emulator=True, n_samples=256)
    assert_allclose(found.total_order, [0, 1], atol=0.02)


def test_the_next_run_for_an_input_lies_at_the_limit(cell):
    run = analysis.suggest_runs(
        cell, objective="current", maximize=True, limits={"heat": (None, 318)}
    )
    assert heat(run.X).item() == pytest.approx(318, abs=0.2)


def test_an_output_wins_a_name_that_an_input_has_too():
    X = pd.DataFrame({"a": np.linspace(0, 1, 8)})
    model = Kriging().fit(X, pd.DataFrame({"a": 1 - X["a"], "b": X["a"] ** 2}))
    assert analysis.optimize_setting(model, "a").setting["a"] == pytest.approx(1)


@pytest.mark.parametrize("area", [trapezoid, partial(trapezoid, x=7 * T)])
def test_an_x_with_a_default_is_left_alone(ramps, area):
    best = analysis.optimize_setting(ramps, area, maximize=True)
    assert best.value == pytest.approx(7 * 1.5, abs=0.01)


def test_a_decorated_function_gets_the_inputs(cell):
    def price(y, x):
        return (x["fan"] - 0.25) ** 2

    logged = wraps(price)(lambda *args, **options: price(*args, **options))
    assert analysis.optimize_setting(cell, logged).setting["fan"] == pytest.approx(0.25, abs=0.01)


def test_refusals(cell):
    with pytest.raises(TypeError, match=r"also needs.*'y'.*second parameter named x"):
        analysis.optimize_setting(cell, lambda x, y: y)
    with pytest.raises(ValueError, match=r"an input's name in.*'current'"):
        analysis.optimize_setting(cell, "amps")
    X = pd.DataFrame({"x": np.linspace(0, 1, 8), "metal": ["steel", "brass"] * 4})
    with pytest.raises(ValueError, match="input 'metal', which is not a number"):
        analysis.optimize_setting(Kriging().fit(X, X["x"] ** 2), "metal")


def test_a_lone_output_may_be_indexed_by_its_name(cell):
    best = analysis.optimize_setting(cell, lambda y, x: y["heat"] + 7 * x["fan"] ** 2)
    assert best.setting["fan"] == pytest.approx(0.5, abs=0.01)
    with pytest.raises(KeyError, match="not among the outputs"):
        analysis.optimize_setting(cell, lambda y: y["mass"])
