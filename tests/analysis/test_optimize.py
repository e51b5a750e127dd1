import numpy as np
import pytest
from helpers import design

from skfkrig import FunctionalKriging, Kriging
from skfkrig.analysis import (
    optimize_setting,
)

T = np.linspace(0, 1, 6)


def test_minimax_over_t_and_a_nuisance_input():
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
