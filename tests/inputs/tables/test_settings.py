"""New rows as a dict, or as a list of dicts."""

import copy

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skfkrig
from skfkrig import FunctionalKriging, Kriging
from skfkrig.analysis import optimize_setting

T = np.linspace(0, 1, 5)
OF_NUMBERS = ["Kriging", "BlindKriging", "SCADKriging"]
OF_CURVES = ["FunctionalKriging", "InSituEmulator", "BayesianProfileKriging"]


@pytest.fixture(scope="module")
def mixed():
    """Return runs with labels, truths, dates and a nested input, and their model."""
    a, b, c = design(24, 3).T
    is_coated = np.arange(24) % 2 == 0
    X = pd.DataFrame(
        {
            "speed": a,
            "coat": np.where(is_coated, "zinc", "bare"),
            "depth": np.where(is_coated, b, np.nan),
            "wet": np.arange(24) % 3 == 0,
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta((100 * c).round(), "D"),
        }
    )
    y = (a - 0.4) ** 2 + is_coated * (1 + b) + 0.2 * X.wet + 0.1 * c
    return X, Kriging(nested_features=["depth"]).fit(X, y)


@pytest.mark.parametrize("name", OF_NUMBERS + OF_CURVES)
@pytest.mark.parametrize("has_names", [True, False])
def test_every_method_answers_as_for_a_table(name, has_names):
    U = design(14)
    y = np.sin(3 * U[:, 0]) + U[:, 1] ** 2
    if name in OF_CURVES:
        y = y[:, None] * (1 + T) + np.random.default_rng(0).normal(0, 0.01, (14, 5))
    frame = pd.DataFrame(U, columns=["a", "b"] if has_names else ["x0", "x1"])
    X = frame if has_names else U
    model = getattr(skfkrig, name)(random_state=0).fit(X[:11], y[:11])
    backwards = frame.iloc[11:, ::-1]
    for rows in (backwards.to_dict("list"), backwards.to_dict("records")):
        for method in (
            model.predict,
            model.predict_interval,
            model.sample_y,
            model.predict_gradient,
        ):
            assert_allclose(method(rows), method(X[11:]), rtol=1e-9)
        assert model.score(rows, y[11:]) == pytest.approx(model.score(X[11:], y[11:]))
    updated = copy.deepcopy(model).update(rows, y[11:])
    assert_allclose(updated.predict(X), model.update(X[11:], y[11:]).predict(X), rtol=1e-6)
    assert hasattr(updated, "feature_names_in_") == has_names


def test_the_end_of_a_curve_is_predicted_by_name():
    X, t = np.linspace(1, 2, 12)[:, None], np.linspace(0, 2.1, 40)
    model = FunctionalKriging(t=t, ends="event").fit(X, np.where(t <= X, X - t, np.nan))
    assert_array_equal(model.predict_end({"x0": 1.5}), model.predict_end([[1.5]]))


def test_a_nested_input_may_be_left_out(mixed):
    X, model = mixed
    rows = [row.dropna().to_dict() for _, row in X[:4].iterrows()]
    assert "depth" not in rows[1]
    assert_array_equal(model.predict(rows), model.predict(X[:4]))
    assert_array_equal(model.predict(rows[1]), model.predict(X[1:2]))
    assert_array_equal(model.predict(dict(X)), model.predict(X))


def test_one_value_serves_every_row(mixed):
    X, model = mixed
    sweep = X.iloc[[0, 0]].assign(speed=[0.2, 0.7])
    assert_array_equal(model.predict({**X.iloc[0], "speed": [0.2, 0.7]}), model.predict(sweep))


def test_the_best_setting_can_be_predicted(mixed):
    _, model = mixed
    best = optimize_setting(model)
    assert model.predict(best.setting) == pytest.approx([best.value])


def test_the_documented_ways_round_a_pipeline():
    X = pd.DataFrame(design(12), columns=["a", "b"])
    pipeline = make_pipeline(StandardScaler(), Kriging()).fit(X, (X.a - 0.5) ** 2 + X.b)
    best = optimize_setting(pipeline)
    for row in (best.X, pd.DataFrame([best.setting])[pipeline.feature_names_in_]):
        assert pipeline.predict(row) == pytest.approx([best.value])


def test_bad_dicts_are_refused(mixed):
    X, model = mixed
    row = X.iloc[0].to_dict()
    short = {name: value for name, value in row.items() if name != "speed"}
    for rows, message in [
        (short, r"X lacks \['speed'\]"),
        ({}, "X lacks"),
        (row | {"load": 1}, r"X has the unknown keys \['load'\]"),
        (short | {"Speed": 1}, "differ only by case"),
        ([row, short], r"X\[1\] lacks \['speed'\]"),
        ([row, [1, 2]], r"X\[1\] is not"),
        ([row | {"speed": [1, 2]}], "each is one row"),
        (row | {"speed": [1, 2], "depth": [1, 2, 3]}, "unequal lengths"),
        (row | {"speed": [[1, 2]]}, r"X\['speed'\] has the shape \(1, 2\)"),
        (row | {"speed": []}, r"has the shape \(0,\)"),
        (X.to_dict(), r"X\['speed'\] is a dict"),
        (row | {"speed": None}, "NaN or infinity in column 'speed'"),
        (row | {"speed": "fast"}, "'speed' must hold numbers"),
        (row | {"coat": "gold"}, "gold"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            model.predict(rows)
    with pytest.warns(UserWarning, match="same index in different orders"):
        model.predict(dict(X) | {"speed": X.speed[::-1]})
