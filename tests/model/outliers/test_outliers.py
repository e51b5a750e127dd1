"""Runs that the others contradict."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import curves, design, finite_differences, grid, rmse, surface, trajectories, with_gaps
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import BlindKriging, FunctionalKriging, InSituEmulator, Kriging, SCADKriging

X, NEW, T = design(40), design(100, seed=1), np.linspace(0, 1, 12)


def spoilt(y, rows, value):
    y = y.copy()
    y[rows] = value
    return y


BAD = {
    "did not converge": ([17], surface(X)[17] + 2),
    "slightly off": ([8], surface(X)[8] + 0.2),
    "two": ([3, 30], surface(X)[[3, 30]] + [2.5, -2]),
    "-999": ([2, 5, 11, 23, 37], -999),
    "1e12": ([6], 1e12),
    "a third of the runs": (list(range(0, 39, 3)), -999),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_runs_are_named_in_one_warning(case):
    rows, value = BAD[case]
    y = spoilt(surface(X), rows, value)
    with pytest.warns(UserWarning, match="contradict") as caught:
        model = Kriging().fit(X, y)
    assert len(caught) == 1
    assert f"rows {rows[:10]}" in str(caught[0].message)
    assert re.search(rf"rows \[{rows[0]}.*, fitted like the others", model.summary())
    assert model.suspect_runs_.tolist() == rows


@pytest.mark.filterwarnings("ignore:.*(contradict|better than the mean)")
def test_warning_changes_no_answer():
    y = spoilt(surface(X), 17, 3)
    warned, ignored = Kriging().fit(X, y), Kriging(outliers="ignore").fit(X, y)
    assert_array_equal(warned.predict(NEW, return_std=True), ignored.predict(NEW, return_std=True))
    assert (len(warned.suspect_runs_), len(ignored.suspect_runs_)) == (1, 0)


@pytest.mark.parametrize(
    "model",
    [Kriging(), Kriging(inference="reml"), BlindKriging(), SCADKriging(lam=0.01), Kriging(cv=5)],
    ids=repr,
)
def test_downweighting_is_fitting_without_the_run(model):
    y, kept = spoilt(surface(X), 17, -999), np.arange(40) != 17
    model.set_params(outliers="downweight").fit(X, y)
    assert rmse(model.predict(NEW), surface(NEW)) < 1e-3
    assert_array_equal(model.X_train_, X)
    assert_array_equal(model.y_train_, y)
    left_out, std = model.loo_predict(return_std=True)
    assert_allclose([left_out[17], std[17]], np.ravel(model.predict(X[[17]], return_std=True)))
    assert model.loo_rmse_ == pytest.approx(rmse(left_out[kept], y[kept]))
    assert "rows [17], given no weight" in model.summary()


@pytest.mark.parametrize("refit", [False, True])
def test_saving_and_updating_keep_every_run(refit):
    y = spoilt(surface(X), [17, 36], 50)
    model = Kriging(outliers="downweight").fit(X[:32], y[:32])
    saved = pickle.dumps(model)
    assert b"skfkrig._" not in saved
    model = pickle.loads(saved).update(X[32:34], y[32:34], refit)
    assert model.suspect_runs_.tolist() == [17]
    model.update(X[34:], y[34:], refit)
    assert model.suspect_runs_.tolist() == [17, 36]
    assert_array_equal(model.y_train_, y)
    assert rmse(model.predict(NEW), surface(NEW)) < 1e-3


def test_one_bad_output_or_one_bad_replicate():
    Y = np.c_[surface(X), 1e4 * np.exp(X[:, 1])]
    Y[9, 0] += 2
    assert Kriging(outliers="downweight").fit(X, Y).suspect_runs_.tolist() == [9]
    settings = np.repeat(X[:20], 4, axis=0)
    y = surface(settings) + np.random.default_rng(0).normal(0, 0.05, 80)
    y[41] += 2
    assert Kriging(outliers="downweight").fit(settings, y).suspect_runs_.tolist() == [41]


@pytest.mark.parametrize("cells", [slice(None), 1], ids=["whole curve", "one cell"])
def test_a_coded_curve(cells):
    Y = with_gaps(curves(X, T), "truncated")
    Y[4, cells] = -999
    model = FunctionalKriging(t=T, outliers="downweight").fit(X, Y)
    assert model.suspect_runs_.tolist() == [4]
    assert_allclose(model.impute(), curves(X, T), atol=0.02)
    assert model.impute(return_std=True)[1][4].min() > 0


LONG_T = np.linspace(0, 1, 40)


def moving_peak(X, t):
    return (1 + X[:, 1:2]) * np.exp(-(((t - 0.25 - 0.5 * X[:, :1]) / 0.05) ** 2))


def with_fault(Y, fault):
    """Return the curves with a fault, and the rows that have it."""
    std = np.sqrt(np.mean(np.nanvar(Y, axis=0)))
    if fault == "swapped":
        return spoilt(Y, [5, 20], Y[[20, 5]]), [5, 20]
    faulty = {
        "scaled": 1.5 * Y[5],
        "shifted": Y[5] + std,
        "a spike": Y[5] + 5 * std * (np.arange(len(LONG_T)) == 7),
        "diverges": Y[5] + 4 * std * np.maximum(5 * LONG_T - 4, 0) ** 2,
        "in inches": Y[5] / 25.4,
    }
    return spoilt(Y, 5, faulty[fault]), [5]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator", "pattern", "fault"),
    [
        (curves, "whole", "swapped"),
        (curves, "whole", "diverges"),
        (curves, "truncated", "scaled"),
        (curves, "truncated", "a spike"),
        (moving_peak, "whole", "shifted"),
        (moving_peak, "whole", "in inches"),
    ],
)
def test_a_faulty_curve_is_named_and_does_no_harm(simulator, pattern, fault):
    runs, truth = design(28), simulator(NEW, LONG_T)
    Y, rows = with_fault(with_gaps(simulator(runs, LONG_T), pattern), fault)
    model = FunctionalKriging(t=LONG_T, outliers="downweight").fit(runs, Y)
    assert model.suspect_runs_.tolist() == rows
    assert rmse(model.predict(NEW), truth) < 0.03 * truth.std()


@pytest.mark.parametrize("fault", ["a spike", "diverges", "swapped"])
def test_the_in_situ_emulator_names_a_faulty_curve(fault):
    Y, rows = with_fault(curves(X, LONG_T), fault)
    model = InSituEmulator(outliers="downweight").fit(X, Y)
    assert model.suspect_runs_.tolist() == rows
    assert rmse(model.predict(NEW), curves(NEW, LONG_T)) < 1e-3


def test_a_corner_full_of_coded_curves_does_not_bear_itself_out():
    rows = np.flatnonzero(X.sum(axis=1) > 1.5)
    model = FunctionalKriging(t=T, outliers="downweight").fit(X, spoilt(curves(X, T), rows, -999))
    assert model.suspect_runs_.tolist() == rows.tolist()


def test_runs_beyond_a_step_bear_each_other_out():
    runs = design(40, seed=0)
    y = np.sin(4 * runs[:, 0]) + 2 * (runs[:, 1] > 0.85)
    assert len(Kriging().fit(runs, y).suspect_runs_) == 0


def test_runs_that_are_known_to_be_noisy_are_not_suspect():
    variance = np.where(np.arange(40) < 5, 1, 1e-8)
    y = surface(X) + np.sqrt(variance) * np.random.default_rng(0).normal(size=40)
    assert len(Kriging().fit(X, y, noise_variance=variance).suspect_runs_) == 0


def test_curves_across_a_step_are_not_suspect():
    runs = design(20)
    is_above = runs.sum(axis=1, keepdims=True) > 0.9
    Y = np.where(is_above, np.sin(5 * LONG_T) + runs[:, 1:], LONG_T * runs[:, :1])
    assert len(FunctionalKriging(t=LONG_T).fit(runs, Y).suspect_runs_) == 0


def test_rows_are_the_users_beside_an_added_nominal_run():
    nominal = np.array([[0.5, 0.5]])
    model = InSituEmulator(nominal=nominal[0], nominal_output=curves(nominal, T)[0])
    model.fit(X[:30], curves(X[:30], T))
    with pytest.warns(UserWarning, match=r"rows \[33\]"):
        model.update(X[30:], spoilt(curves(X[30:], T), 3, 1e6))
    assert model.suspect_runs_.tolist() == [33]


def test_the_most_central_run_can_be_bad():
    central = int(np.sum((X - X.mean(0)) ** 2, axis=1).argmin())
    model = InSituEmulator(outliers="downweight").fit(X, spoilt(curves(X, T), central, -999))
    assert model.suspect_runs_.tolist() == [central]
    assert rmse(model.predict(NEW), curves(NEW, T)) < 1e-3


def test_a_bad_run_that_happens_to_match_its_neighbour():
    runs = grid(6, 6)
    y = 3 * runs[:, 0] ** 2 + runs[:, 1]
    y[20] = y[26]
    assert Kriging(outliers="downweight").fit(runs, y).suspect_runs_.tolist() == [20]


def test_a_code_too_large_to_square_is_refused():
    with pytest.raises(ValueError, match=r"rows \[6\].*code for a failure"):
        Kriging(outliers="downweight").fit(X, spoilt(surface(X), 6, 1e300))


def test_a_cluster_bears_itself_out_but_not_one_bad_step():
    runs = finite_differences(14, 2)
    y = runs.sum(axis=1)
    with warnings.catch_warnings(action="ignore"):  # that the fit is no better than the mean
        assert len(Kriging().fit(runs, y + 3 * (np.arange(42) // 3 == 4)).suspect_runs_) == 0
    assert Kriging(outliers="downweight").fit(runs, spoilt(y, 13, 5)).suspect_runs_.tolist() == [13]


def test_a_bad_step_is_tested_by_its_own_trajectory():
    runs = trajectories(4, 12)
    y = np.sin(3 * runs[:, 0] + 2 * runs[:, 1]) + runs[:, 2] * runs[:, 3]
    with warnings.catch_warnings(action="ignore"):
        assert Kriging().fit(runs, spoilt(y, 20, y[20] + 2 * y.std())).suspect_runs_.tolist() == [
            20
        ]


def efficiency(X):
    return 0.6 + 0.2 * np.cos(3 * X[:, 0]) + 0.1 * X[:, 1]


CORNER = np.sort(np.argsort(X.sum(axis=1))[-12:])
CODED = {
    "-999 in a corner": (CORNER, -999),
    "-999 in most runs": (np.flatnonzero(X.sum(axis=1) > 0.9), -999),
    "-1 here and there": (np.arange(0, 40, 4), -1),
    "among the real values": (np.arange(0, 40, 4), 0.5),
}


@pytest.mark.parametrize("case", CODED)
def test_runs_that_share_a_code_are_named_with_it(case):
    rows, code = CODED[case]
    y = spoilt(efficiency(X), rows, code)
    with pytest.warns(UserWarning, match=f"{len(rows)} hold exactly {code}, .*'downweight'"):
        assert_array_equal(Kriging().fit(X, y).suspect_runs_, rows)
    robust = Kriging(outliers="downweight").fit(X, y)
    assert rmse(robust.predict(NEW), efficiency(NEW)) < 0.02


@pytest.mark.parametrize("outliers", ["warn", "downweight"])
@pytest.mark.parametrize(
    ("rows", "value"), [(CORNER, -1), (np.flatnonzero(X.sum(axis=1) > 0.9), 0)], ids=["few", "most"]
)
def test_a_value_that_may_be_a_regime_is_named_and_kept(rows, value, outliers):
    y = spoilt(efficiency(X), rows, value)
    with pytest.warns(UserWarning, match=f"{len(rows)} hold exactly {value}, .*regime, or a code"):
        model = Kriging(outliers=outliers).fit(X, y)
    assert_array_equal(model.suspect_runs_, rows)
    assert_array_equal(model.predict(NEW), Kriging(outliers="ignore").fit(X, y).predict(NEW))


def test_a_bad_run_is_set_aside_and_a_regime_beside_it_is_not():
    y = spoilt(efficiency(X), CORNER, 0)
    lone = int(X.sum(axis=1).argsort()[10])
    y[lone] += 0.1
    with pytest.warns(UserWarning, match="12 hold exactly 0, .*regime"):
        model = Kriging(outliers="downweight").fit(X, y)
    assert f"rows [{lone}], given no weight" in model.summary()
    assert "2 more, fitted like the others" in model.summary()


def test_a_code_hides_neither_another_code_nor_a_lone_bad_run():
    first, second, lone = np.split(np.arange(0, 39, 3), [7, 12])
    Y = np.c_[spoilt(efficiency(X), first, -1), spoilt(efficiency(X[:, ::-1]), second, 0)]
    Y[lone, 0] += 0.3
    assert Kriging(outliers="downweight").fit(X, Y).suspect_runs_.tolist() == list(range(0, 39, 3))


@pytest.mark.parametrize("kind", [FunctionalKriging, InSituEmulator])
def test_curves_that_hold_a_code_throughout(kind):
    with pytest.warns(UserWarning, match="12 hold exactly 0,"):
        model = kind().fit(X, spoilt(3 + curves(X, T), CORNER, 0))
    assert_array_equal(model.suspect_runs_, CORNER)


HONEST_TIES = {
    "clipped below": (X, np.maximum(surface(X), 0)),
    "clipped on both sides": (X, np.clip(surface(X), -0.2, 0.9)),
    "a square beyond a threshold": (X, np.maximum(X.sum(axis=1) - 0.9, 0) ** 2),
    "a dead zone": (X, surface(X) - np.clip(surface(X), 0, 0.6)),
    "no dose": (grid(6, 6), np.tanh(20 * grid(6, 6)[:, 0]) * (4 + surface(grid(6, 6) / 3))),
}


@pytest.mark.filterwarnings("ignore:.*flatters")
@pytest.mark.parametrize("case", HONEST_TIES)
def test_an_output_that_rests_at_one_value_holds_no_code(case):
    assert len(Kriging().fit(*HONEST_TIES[case]).suspect_runs_) == 0


@pytest.mark.parametrize(("rows", "value"), [([9], 3), (CORNER, -1)], ids=["one run", "a code"])
def test_the_warning_names_the_output(rows, value):
    table = pd.DataFrame({"lift": surface(X), "drag": spoilt(efficiency(X), rows, value)})
    named = [(table, r"outputs \['drag'\]"), (table.drag, r"outputs \['drag'\]")]
    for y, name in [*named, (table.to_numpy(), r"columns \[1\] of y")]:
        with pytest.warns(UserWarning, match=f"rows .* in {name}"):
            Kriging().fit(X, y)


SHARP = {
    "peak": lambda X: np.exp(-30 * np.sum((X - 0.4) ** 2, axis=1)),
    "corner": lambda X: (1 + 4 * X.sum(axis=1)) ** -4,
    "step": lambda X: (X[:, 0] + X[:, 1] > 0.9) + X[:, 1] / 3,
    "rare": lambda X: np.maximum(X.sum(axis=1) - 1.5, 0),
    "resonance": lambda X: 1 / np.hypot(1 - 4 * X[:, 0] ** 2, 0.1 + X[:, 1] / 3),
}


@pytest.mark.filterwarnings("ignore:.*better than the mean")
@pytest.mark.parametrize("feature", SHARP)
def test_sharp_features_are_not_suspect(feature):
    for runs in (design(25, seed=2), design(60, seed=3)):
        assert len(Kriging().fit(runs, SHARP[feature](runs)).suspect_runs_) == 0


def test_a_trial_that_the_trend_or_the_folds_cannot_have_names_no_run():
    runs = design(12)
    y = spoilt(surface(runs), [3, 7], -999)
    many_terms = Kriging(trend=lambda X: np.cos(np.outer(X.sum(axis=1), np.arange(10)) * 2))
    small_fold = Kriging(cv=[([3, 7, 0], [1, 2]), ([3, 7, 1], [0, 4])])
    with warnings.catch_warnings(action="ignore"):  # that the fit is no better than the mean
        assert Kriging().fit(runs, y).suspect_runs_.tolist() == [3, 7]
        for model in (many_terms, small_fold):
            assert len(model.fit(runs, y).suspect_runs_) == 0


def test_an_unknown_option_is_refused():
    with pytest.raises(ValueError, match=r"outliers must be one of.*downweight"):
        Kriging(outliers="drop").fit(X, surface(X))


@pytest.mark.parametrize("n_runs", [24, 120])
def test_an_output_that_varies_in_one_run_is_a_rare_event(n_runs):
    X = design(n_runs)
    Y = np.c_[surface(X), np.arange(n_runs) == 3]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*better than the mean")
        model = Kriging().fit(X, Y)
    assert len(model.suspect_runs_) == 0
    assert model.predict(X[[3]])[0, 0] == pytest.approx(Y[3, 0], abs=1e-3)
