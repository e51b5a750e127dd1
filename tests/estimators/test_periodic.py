"""Fits with an input that comes round again."""

import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

import skfkrig
from skfkrig import Kriging
from skfkrig._estimators.base.access import refit_plan
from skfkrig._inputs.periods import arc_of

PERIODS = {0: 360}
TURN = np.array([360, 0])


def runs(count, low=0, high=360, seed=0):
    return qmc.LatinHypercube(2, rng=seed).random(count) * [high - low, 1] + [low, 0]


def torque(X):
    angle = np.radians(X[:, 0])
    return (1 + X[:, 1]) * np.sin(angle) + np.cos(2 * angle + 1) / 2


def error(model, X):
    return np.sqrt(np.mean((model.predict(X) - torque(X)) ** 2))


@pytest.mark.parametrize(
    ("values", "arc"),
    [
        ([0, 90, 180, 270, 360], (0, 360)),
        ([-120, 0, 120], (-180, 360)),
        ([350, 10, 80], (-10, 90)),
        ([-10, 370, 80], (-10, 90)),
        ([280, 350, 10], (280, 90)),
        ([170, -170, -100], (-190, 90)),
        (range(0, 271, 10), (0, 270)),
        ([0, 360, np.nan], (0, 0)),
    ],
)
def test_the_arc_of_some_angles(values, arc):
    assert arc_of(np.array(values, dtype=float), 360) == arc


def test_a_full_turn_halves_the_error():
    X, new = runs(20), runs(200, seed=1)
    periodic, plain = (Kriging(periodic_features=p).fit(X, torque(X)) for p in (PERIODS, None))
    assert error(periodic, new) < error(plain, new) / 2
    assert periodic.theta_.shape == periodic.length_scale_.shape == (2,)
    assert "x0, every 360" in periodic.summary()
    assert np.array_equal(periodic.X_train_, X)


def test_a_quarter_turn_across_zero_is_a_plain_input():
    X, new = runs(15, -10, 80), runs(50, -10, 80, seed=1)
    plain = Kriging().fit(X, torque(X))
    periodic = Kriging(periodic_features=PERIODS).fit(X % [360, 2], torque(X))
    assert periodic.predict(new) == pytest.approx(plain.predict(new), abs=1e-5)


def test_an_update_that_goes_round_closes_the_circle():
    X, further, new = runs(15, -10, 80), runs(10), runs(100, seed=1)
    model = Kriging(periodic_features=PERIODS).fit(X, torque(X)).update(further, torque(further))
    both = np.vstack([X, further])
    afresh = Kriging(periodic_features=PERIODS).fit(both, torque(both))
    assert model.predict(new) == pytest.approx(afresh.predict(new))


def test_levels_of_fidelity_repeat_each_turn():
    X = np.c_[runs(38), np.arange(38) >= 30]
    y = torque(X) * (1 + X[:, 2]) + X[:, 1] * X[:, 2]
    model = Kriging(periodic_features=PERIODS, fidelity_feature=2).fit(X, y)
    assert model.predict(np.add(X, [360, 0, 0])) == pytest.approx(y, abs=1e-3)


def test_the_additive_part_carries_even_harmonics():
    def parts(X):
        return np.sin(2 * np.radians(X[:, 0])) + np.sin(4 * X[:, 1:]).sum(axis=1)

    X, new = np.split(qmc.LatinHypercube(4, rng=0).random(140) * [360, 1, 1, 1], [40])
    model = Kriging(periodic_features=PERIODS).fit(X, parts(X))
    assert np.std(model.predict(new) - parts(new)) < 0.02


@pytest.mark.parametrize("arc", [(0, 360), (-10, 80), (200, 450)])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Kriging", {}),
        ("Kriging", {"trend": "quadratic"}),
        ("Kriging", {"solver": "local"}),
        ("BlindKriging", {}),
        ("SCADKriging", {}),
        ("FunctionalKriging", {}),
        ("BayesianProfileKriging", {}),
        ("InSituEmulator", {}),
    ],
)
@pytest.mark.slow
def test_answers_repeat_each_turn_and_survive_saving(name, options, arc):
    X, new = runs(24, *arc), np.vstack([runs(4, *arc, seed=1), [0, 0.5]])
    y = torque(X)
    if name in ("FunctionalKriging", "BayesianProfileKriging", "InSituEmulator"):
        y = y[:, None] * np.linspace(1, 2, 6) + X[:, 1:] * np.linspace(0, 1, 6) ** 2
    model = getattr(skfkrig, name)(periodic_features=PERIODS, **options).fit(X[:-2], y[:-2])
    model.update(X[-2:] + TURN, y[-2:])
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded.predict(new - 2 * TURN) == pytest.approx(model.predict(new), abs=1e-6)

    step = np.array([0.05, 0])
    slopes = (model.predict(new[:4] + step) - model.predict(new[:4] - step)) / 0.1
    assert model.predict_gradient(new[:4] + TURN)[..., 0] == pytest.approx(slopes, abs=2e-5)


def test_trend_terms_are_the_cosine_and_sine_of_the_users_angle():
    X = pd.DataFrame(runs(20, -180, 180), columns=["angle", "load"])
    y = 3 * np.sin(np.radians(X["angle"]))
    model = Kriging(trend=["angle_cos", "angle_sin"], periodic_features={"angle": 360}).fit(X, y)
    by_name = dict(zip(model.trend_terms_, model.trend_coef_, strict=True))
    assert by_name["angle_sin"] > 1e3 * abs(by_name["angle_cos"])


def test_a_jump_in_an_angle_repeats_too():
    def stepped(X):
        return torque(X) + 6 * (np.cos(np.radians(X[:, 0] - 20)) > 0.5)

    X, new = runs(60), runs(200, seed=1)
    model = Kriging(periodic_features=PERIODS).fit(X, stepped(X))
    assert "curved limit on x0" in model.summary()
    assert np.median(np.abs(model.predict(new + TURN) - stepped(new))) < 0.01


def test_a_grid_with_both_ends_has_each_setting_once():
    X = np.array([[angle, load] for angle in range(0, 361, 60) for load in (0, 0.3, 0.6, 1)])
    plan = refit_plan(Kriging(periodic_features=PERIODS).fit(X, torque(X)), None, 10)
    assert plan.design == "grid"
    assert np.array_equal(plan.run_of_row[:4], plan.run_of_row[-4:])


def test_a_nested_angle_may_be_absent():
    X = runs(30)
    y = np.where(np.arange(30) < 8, X[:, 1], torque(X))
    X[:8, 0] = np.nan
    model = Kriging(nested_features=[0], periodic_features=PERIODS).fit(X, y)
    assert model.predict(X + TURN) == pytest.approx(y, abs=1e-3)


def test_a_nominal_run_is_known_a_turn_away():
    X = np.vstack([[0, 0.5], runs(15)])
    Y = torque(X)[:, None] * [1, 2, 4]
    model = skfkrig.InSituEmulator(nominal=[360, 0.5], periodic_features=PERIODS).fit(X, Y)
    mean, std = model.predict([[-360, 0.5]], return_std=True)
    assert np.array_equal(mean[0], Y[0])
    assert not std.any()


def test_dates_take_a_duration():
    X = runs(24, 0, 3600)
    when = pd.Timestamp("2024-01-01") + pd.to_timedelta(X[:, 0] / 360, unit="D").round("s")
    table = pd.DataFrame({"when": when, "load": X[:, 1]})
    model = Kriging(periodic_features={"when": timedelta(days=1)}).fit(table, torque(X))
    later = table.assign(when=when + pd.Timedelta(days=30))
    assert model.predict(later) == pytest.approx(torque(X), abs=1e-3)
    for period in (24, np.timedelta64(1, "Y")):
        with pytest.raises(TypeError, match="must be a duration"):
            Kriging(periodic_features={"when": period}).fit(table, torque(X))


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (["angle"], "must be a dict"),
        ({"angel": 360}, "no column"),
        ({True: 360}, "a name or a position"),
        ({"angle": 360, 0: 360}, "twice"),
        ({"alloy": 2}, "holds labels"),
        *(({"angle": bad}, "positive and finite") for bad in (0, -1, np.inf, np.nan)),
        *(({"angle": bad}, "a number") for bad in ("360", None, True, (0, 360), timedelta(1))),
    ],
)
def test_bad_periods_are_refused(periods, message):
    X = pd.DataFrame({"angle": [0, 90, 200], "alloy": list("aba")})
    with pytest.raises((TypeError, ValueError), match=f"periodic_features.*{message}"):
        Kriging(periodic_features=periods).fit(X, [1, 2, 3])


@pytest.mark.parametrize("scaler", [StandardScaler(), MinMaxScaler()])
def test_a_period_from_before_a_scaler_gets_a_warning(scaler):
    X = runs(20)
    with pytest.warns(UserWarning, match="units that the estimator sees"):
        make_pipeline(scaler, Kriging(periodic_features=PERIODS)).fit(X, torque(X))
