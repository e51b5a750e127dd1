"""Users' tables of inputs: their dtypes, and text or gaps where numbers belong."""

import numpy as np
import pandas as pd
import pytest
from helpers import design

from skfkrig import Kriging


@pytest.mark.parametrize("dtype", ["object", "string", "category"])
def test_data_frames_work_as_they_are(kind, dtype):
    X, rng = design(60), np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "a": pd.array(X[:, 0], dtype="Float64"),
            "count": pd.array(rng.integers(4, size=60), dtype="Int64"),
            "alloy": pd.Series(rng.choice(["Ti", "Al", "Fe"], 60)).astype(dtype),
            "coated": X[:, 1] > 0.5,
            "dry": pd.array(rng.random(60) > 0.5, dtype="boolean"),
        }
    )
    y = np.sin(3 * X[:, 0]) + (frame.alloy == "Al").to_numpy(float) + frame.coated / 2
    model = kind().fit(frame[:45], y[:45])
    assert model.score(frame[45:], y[45:]) > 0.99
    assert model.categories_ == [None, None, ["Al", "Fe", "Ti"], [False, True], [False, True]]
    with pytest.raises(ValueError, match="'alloy' has the unknown level 'Cu'"):
        model.predict(frame.assign(alloy="Cu"))
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(frame[frame.columns[::-1]])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"{k % 4},5" for k in range(20)], "must hold numbers.*decimal"),
        ([1.5] * 19 + ["failed"], r"must hold numbers.*rows \[19\].*'failed'"),
        ([f"run-{k}" for k in range(20)], "looks like an ID"),
    ],
)
def test_text_that_is_no_category(kind, data, column, message):
    with pytest.raises(ValueError, match=f"'odd'.*{message}"):
        kind().fit(pd.DataFrame({"a": data[0][:, 0], "odd": column}), data[1])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_non_finite_rows_are_listed(kind, data, bad):
    X, y, _ = data
    rows = np.isin(np.arange(20), [3, 11])
    with pytest.raises(ValueError, match=r"y contains .* rows \[3, 11\]"):
        kind().fit(X, np.where(rows, bad, y))
    with pytest.raises(ValueError, match=r"column 'x0', rows \[3, 11\]"):
        kind().fit(np.where(rows[:, None], bad, X), y)


def test_one_row_is_checked_and_predicted_like_many():
    X = design(12)
    frame = pd.DataFrame(X, columns=["a", "b"])
    y = np.sin(6 * X[:, 0]) + X[:, 1]
    unnamed = Kriging(kernel="matern52", theta=20.0).fit(X, y)
    named = Kriging(kernel="matern52", theta=20.0).fit(frame, y)
    new = np.random.default_rng(0).random((40_000, 2))  # several blocks, and too many to copy
    many = pd.DataFrame(new, columns=["a", "b"])
    expected = np.array(named.predict(many, return_std=True))[:, -1:]
    for model, row in [(unnamed, new[-1:]), (unnamed, new[-1:].tolist()), (named, many[-1:])]:
        np.testing.assert_allclose(model.predict(row, return_std=True), expected, rtol=1e-7)

    with pytest.warns(UserWarning, match="does not have valid feature names"):
        named.predict(X[:1])
    with pytest.warns(UserWarning, match="fitted without feature names"):
        unnamed.predict(frame[:1])
    with pytest.raises(ValueError, match="feature names should match"):
        named.predict(frame[["b", "a"]][:1])
    with pytest.raises(ValueError, match="expecting 2 features"):
        unnamed.predict(X[:1, :1])
    with pytest.raises(ValueError, match="Expected 2D array"):
        unnamed.predict(X[0])
    with pytest.raises(ValueError, match="0 sample"):
        unnamed.predict(X[:0])
