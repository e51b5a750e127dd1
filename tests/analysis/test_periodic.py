"""Analyses of a model with an input that comes round again."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfkrig import Kriging
from skfkrig.analysis import diagnose, fit_until, main_effects, optimize_setting, suggest_runs
from skfkrig.analysis._emulator import EmulatorOnSpace
from skfkrig.design import MaxProSampler

PERIODS = {"angle": 360}


def runs(low=0, high=360):
    U = qmc.LatinHypercube(2, rng=0).random(24)
    return pd.DataFrame({"angle": (low + U[:, 0] * (high - low)) % 360, "load": U[:, 1]})


def drag(X, best=0):
    return (X["load"] - 0.4) ** 2 - np.cos(np.radians(X["angle"] - best))


def fitted(X, best=0):
    return Kriging(periodic_features=PERIODS).fit(X, drag(X, best))


def apart(a, b):
    return np.abs((a - b + 180) % 360 - 180)


@pytest.mark.parametrize("is_scaled", [False, True])
def test_effects_cover_the_turn_and_close(is_scaled):
    X = runs()
    model = fitted(X)
    if is_scaled:
        final = Kriging(periodic_features={0: 360 / X["angle"].std(ddof=0)})
        model = make_pipeline(StandardScaler(), final).fit(X, drag(X))
    found = main_effects(model)
    assert found.values["angle"][[0, -1]].tolist() == [0, 360]
    assert found.effects["angle"][0] == pytest.approx(found.effects["angle"][-1], abs=1e-6)


def test_an_arc_across_zero_is_the_range():
    model = fitted(runs(-10, 80), best=-5)
    assert main_effects(model).values["angle"][[0, -1]] == pytest.approx([-10, 80], abs=4)
    inside = optimize_setting(model, space={"angle": (352, 400)})
    assert inside.setting["angle"] == pytest.approx(355, abs=0.5)
    with pytest.warns(UserWarning, match="outside the data"):
        optimize_setting(model, space={"angle": (100, 120)})


@pytest.mark.parametrize("best", [359.7, 0, 0.3])
def test_an_optimum_at_the_seam_is_found_and_is_inside_the_data(best):
    angle = optimize_setting(fitted(runs(), best)).setting["angle"]
    assert 0 <= angle <= 360
    assert apart(angle, best) < 0.05


def test_distances_between_runs_wrap():
    emulator = EmulatorOnSpace.of(fitted(runs()), None, None)
    places = emulator.places([np.array([359.0, 1, 3]), np.zeros(3)])
    steps = np.linalg.norm(np.diff(emulator.with_indicators(places), axis=0), axis=1)
    assert steps == pytest.approx(2 / 360, rel=1e-3)


def test_suggestions_keep_away_from_a_pending_run_a_turn_on():
    model = fitted(runs())
    first = suggest_runs(model, 1).X
    second = suggest_runs(model, 1, pending=first.assign(angle=first["angle"] + 360)).X
    assert apart(first["angle"][0], second["angle"][0]) > 5


def test_refits_are_periodic_too():
    X = runs()
    X["angle"] += 360 * np.arange(len(X))
    assert diagnose(fitted(X)).rmse < 0.01


def test_a_study_designs_for_its_estimators_periods():
    space = {"angle": (0, 360), "load": (0, 1)}
    study = fit_until(
        drag, space, 1, max_runs=12, n_initial=12, estimator=Kriging(periodic_features=PERIODS)
    )
    design = MaxProSampler(space, 12, periodic_features=PERIODS, random_state=0).sample()
    assert sorted(np.asarray(study.X).tolist()) == sorted(design.tolist())
