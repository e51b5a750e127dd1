"""Answers that lie where the runs say nothing are flagged, and those in mere corners are not."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, qmc
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfkrig import Kriging, analysis
from skfkrig.analysis._cloud import Ellipsoid, is_in_a_hole

FAR = "fill only a part of their ranges"


@pytest.fixture(scope="module")
def unvaried():
    X = pd.DataFrame(qmc.LatinHypercube(2, rng=0).random(15), columns=["a", "b"]).assign(c=0.3)
    return Kriging().fit(X, pd.DataFrame({"u": X.a + X.b, "v": (X.a - 1) ** 2 + X.b}))


ASKS = {
    "sobol": lambda model, c: analysis.sobol_indices(model, space={"c": c}, n_samples=64),
    "effects": lambda model, c: analysis.main_effects(model, space={"c": c}, n_samples=16),
    "optimum": lambda model, c: analysis.optimize_setting(model, "u", space={"c": c}),
    "front": lambda model, c: analysis.pareto_front(model, space={"c": c}),
    "failure": lambda model, c: analysis.exceedance_probability(
        model, 1, objective="u", space={"c": c}
    ),
    "robust": lambda model, c: analysis.robust_design(
        model, upper={"u": 1}, noise={"b": (0.3, 0.6)}, space={"c": c}
    ),
}


@pytest.mark.parametrize("c", [(0.3, 1), 0.31])
@pytest.mark.parametrize("ask", ASKS)
def test_an_input_that_no_run_varied_is_flagged_if_it_moves(unvaried, ask, c):
    with pytest.warns(UserWarning, match=r"No run varied \['c'\]"):
        ASKS[ask](unvaried, c)


def test_an_unvaried_input_is_flagged_in_a_setting_and_counts_as_outside(unvaried):
    with pytest.warns(UserWarning, match="No run varied"):
        analysis.conformance_probability(unvaried, {"a": 0.5, "b": 0.5, "c": 2}, upper={"u": 1})
    with pytest.warns(UserWarning, match="No run varied"):
        assert analysis.optimize_setting(unvaried, "u", space={"c": 0.4}).outside == ["c"]


def test_an_unvaried_input_that_stays_put_is_not_flagged(unvaried):
    assert analysis.optimize_setting(unvaried, "u").outside == []
    assert analysis.optimize_setting(unvaried, "u", space={"c": np.float32(0.3)}).outside == []


def test_an_unvaried_input_is_seen_through_a_pipeline():
    X = np.c_[np.linspace(0, 1, 9), np.full(9, 7.1)]
    model = make_pipeline(StandardScaler(), Kriging()).fit(X, X[:, 0] ** 2)
    analysis.sobol_indices(model, n_samples=64, space={1: 7.1})
    with pytest.warns(UserWarning, match=r"No run varied \['x1'\]"):
        analysis.sobol_indices(model, n_samples=64, space={1: norm(7.1, 1)})


# Where the runs are in the first two inputs, and a place within their ranges that is far from them.
SHAPES = {
    "band": (lambda a, b: np.abs(a - b) < 0.15, (0, 1)),
    "ring": (lambda a, b: np.abs(np.hypot(a - 0.5, b - 0.5) - 0.45) < 0.05, (0.5, 0.5)),
    "curve": (lambda a, b: np.abs(b - 4 * (a - 0.5) ** 2) < 0.04, (0.5, 1)),
    "L": (lambda a, b: np.minimum(a, b) < 0.4, (1, 1)),
}


def bowl_on(shape, n_inputs=2):
    """Return a model of a bowl whose bottom is that place, and of a second output."""
    holds, bottom = SHAPES[shape]
    X = qmc.Sobol(n_inputs, rng=0).random(1024)
    X = X[holds(*X.T[:2])][:45]
    bowl = np.sum((X[:, :2] - bottom) ** 2, axis=1) + X[:, 2:].sum(axis=1)
    return Kriging().fit(X, np.c_[bowl, bowl + 0.2 * X[:, 0]])


@pytest.mark.parametrize("n_inputs", [2, 4])
@pytest.mark.parametrize("shape", SHAPES)
def test_an_optimum_off_the_cloud_is_flagged_and_one_on_it_is_not(shape, n_inputs):
    model = bowl_on(shape, n_inputs)
    with pytest.warns(UserWarning, match=f"{FAR}, and the optimum lies far from any run,"):
        analysis.optimize_setting(model, 0)
    analysis.optimize_setting(model, 0, constraint=lambda X: SHAPES[shape][0](*X.T[:2]))


def test_fronts_and_draws_off_the_cloud_are_flagged_but_not_suggested_runs():
    model = bowl_on("band")
    with pytest.warns(UserWarning, match=f"{FAR}, and a setting on the front"):
        analysis.pareto_front(model)
    with pytest.warns(UserWarning, match=rf"{FAR}, and a draw .* in about \d+% of cases"):
        analysis.sobol_indices(model, n_samples=64)
    analysis.sobol_indices(model, n_samples=64, space=[(0.4, 0.6)] * 2)
    analysis.main_effects(model, n_samples=64, constraint=lambda X: SHAPES["band"][0](*X.T))
    suggested = analysis.suggest_runs(model, 1, objective=0).X[0]
    assert suggested[1] - suggested[0] > 0.6


def test_a_suggested_run_that_breaks_a_linear_rule_is_flagged():
    a = np.linspace(0, 1, 12)
    model = Kriging().fit(np.c_[a, 3 - 2 * a], np.sin(5 * a))
    with pytest.warns(UserWarning, match=r"In every run x0 \+ 0.5 x1 = 1.5, and a suggested run"):
        analysis.suggest_runs(model, 1, criterion="variance")


def test_the_two_ends_of_a_turn_are_neighbours():
    runs = qmc.Sobol(2, rng=0).random(256)
    runs = runs[(runs[:, 0] < 0.7) | (runs[:, 1] < 0.3)]
    row = np.array([[1.0, 0.9]])
    assert is_in_a_hole(runs, row, turns=np.array([np.inf, np.inf]))
    assert not is_in_a_hole(runs, row, turns=np.array([1, np.inf]))


@pytest.mark.parametrize("n_inputs", [2, 5, 20])
def test_the_corners_of_ordinary_designs_are_seldom_off_the_cloud(n_inputs):
    rng, is_off = np.random.default_rng(0), []
    for n_runs in [n_inputs + 2, 3 * n_inputs, 10 * n_inputs] * 10:
        for X in (
            rng.random((n_runs, n_inputs)),
            qmc.LatinHypercube(n_inputs, rng=rng).random(n_runs),
        ):
            runs = (X - X.min(axis=0)) / np.ptp(X, axis=0)
            corners = rng.integers(2, size=(8, n_inputs))
            in_a_hole = is_in_a_hole(runs, corners, np.full(n_inputs, np.inf))
            is_off.append(in_a_hole | Ellipsoid.of(runs).is_beyond(corners))
    assert np.mean(is_off) < 0.005


def test_the_empty_tiles_of_sobol_points_in_many_inputs_are_no_holes():
    corners = np.random.default_rng(0).integers(2, size=(16, 20))
    for seed in range(4):
        runs = qmc.Sobol(20, rng=seed).random(256)
        assert not is_in_a_hole(runs, corners, np.full(20, np.inf)).any()
