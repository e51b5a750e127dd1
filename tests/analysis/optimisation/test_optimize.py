import numpy as np
import pytest
from helpers import design
from numpy.testing import assert_allclose

from skfkrig import FunctionalKriging, Kriging
from skfkrig.analysis import (
    optimize_setting,
    pareto_front,
)

T = np.linspace(0, 1, 6)


def test_minimax_over_t_and_a_nuisance_input():
    """The load peaks at 1 inside x1's range, so the minimax is 0.5² + 0.2, at x0 = 0.5."""

    def simulator(X):
        load = 1 - 2 * (X[:, 1:] - 0.37) ** 2
        return (X[:, :1] - load * T) ** 2 + 0.2 * load

    X = np.vstack([design(40), [[0, 0], [1, 1]]])
    best = optimize_setting(FunctionalKriging(t=T).fit(X, simulator(X)), nuisance=["x1"])
    # The worst case is sought on a grid of step 0.05, which bounds these three errors.
    assert best.worst_case["x1"] == pytest.approx(0.37, abs=0.025)
    assert best.setting["x0"] == pytest.approx(0.5, abs=2e-3)
    assert best.value == pytest.approx(0.45, abs=2e-3)
    assert_allclose(best.prediction, simulator(best.X)[0], atol=1e-3)
    assert_allclose(best.interval, 0.45, atol=2e-3)
    assert best.interval[0] < best.value < best.interval[1]


def test_worst_case_and_optima_at_the_ends_of_the_ranges():
    X = np.vstack([design(30), [[0, 0], [1, 1]]])
    model = FunctionalKriging(t=T).fit(X, (X[:, :1] - X[:, 1:] * T) ** 2 + 0.2 * X[:, 1:])
    best = optimize_setting(model, nuisance=["x1"])
    assert best.setting["x0"] == pytest.approx(0.5, abs=0.01)
    assert best.worst_case == {"x1": 1}
    assert best.interval[0] - 1e-3 < 0.45 < best.interval[1] + 1e-3
    highest = optimize_setting(model, lambda curve: curve[-1] - curve[0], maximize=True)
    assert highest.setting == {"x0": pytest.approx(0, abs=1e-3), "x1": pytest.approx(1, abs=1e-3)}
    with pytest.warns(UserWarning, match=r"outside the data in \['x0'\]"):
        optimize_setting(model, "mean", maximize=True, space={"x0": (0, 1.5)})


def test_an_optimum_at_the_end_of_a_range_is_exactly_there():
    X = np.c_[np.tile([8, 12, 16, 20], 5), design(20)[:, 0]]
    model = Kriging().fit(X, 100 / X[:, 0] + np.cosh(X[:, 1] - 0.4))
    assert optimize_setting(model).setting["x0"] == 20


@pytest.fixture(scope="module")
def rough():
    """Few runs of curves that are hard to predict."""
    X, t = design(12), np.linspace(0, 1, 30)
    Y = np.sin(3 * X[:, :1] + 9 * t * X[:, 1:]) + 3 * X[:, :1] * np.cos(6 * t)
    return FunctionalKriging(t=t).fit(X, Y)


@pytest.mark.parametrize("level", [0.01, 0.95])
@pytest.mark.parametrize(
    "options",
    [
        {"objective": "worst"},
        {"objective": "worst", "maximize": True},
        {"objective": lambda curve: np.abs(curve[10])},
        {"objective": 10, "nuisance": [1]},
    ],
)
def test_an_optimums_interval_holds_its_value(rough, options, level):
    best = optimize_setting(rough, level=level, **options)
    assert best.interval[0] <= best.value <= best.interval[1]
    assert best.interval[0] < best.interval[1]


def test_a_fronts_intervals_hold_its_values_even_if_they_are_very_narrow():
    X = design(10)
    Y = np.exp(np.c_[4 * X[:, 0] + np.sin(9 * X[:, 1]), np.cos(7 * X[:, 1]) - 4 * X[:, 0]])
    front = pareto_front(Kriging(target_transform="log").fit(X, Y), level=1e-15)
    assert np.all((front.lower <= front.values) & (front.values <= front.upper))
