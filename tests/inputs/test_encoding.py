"""Columns that do not vary, or that do not apply to every run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig._inputs.encoding import Encoder
from skfkrig._inputs.tables import read_table
from skfkrig.datasets import load_hard_turning_design


def test_constant_column_is_ignored(kind, data):
    X, y, new = data
    model = kind().fit(np.insert(X, 1, 7.0, axis=1), y)
    assert_allclose(model.predict(np.insert(new, 1, 7.0, axis=1)), kind().fit(X, y).predict(new))
    assert not any("x1" in term for term in model.trend_terms_)


def test_nested_inputs(kind):
    X, _ = load_hard_turning_design(return_X_y=True, as_frame=True)
    y = X.chamfer_angle.fillna(0) + X.feed_rate / 3
    with pytest.raises(ValueError, match=r"'chamfer_angle', rows \[15, .*nested_features"):
        kind().fit(X, y)
    model = kind(nested_features=["chamfer_angle", "chamfer_length"]).fit(X[1:-1], y[1:-1])
    assert_allclose(model.predict(X), y, atol=0.05)
    assert_array_equal(
        np.isnan(model.predict_gradient(X)[[0, -1], :4]), [[1, 0, 0, 0], [1, 1, 1, 0]]
    )


def test_kernel_columns_of_every_kind_of_column():
    rows = [["b", 7, 2.0, None, 1.0], ["a", 7, 4.0, "u", np.nan], ["c", 7, 10.0, "v", 5.0]]
    table = read_table(rows)
    encoder = Encoder.learn(table, categorical_features=[0, 3], nested_features=[3, 4])
    expected = [
        [0, 1, 0, 0.0, 0.5, 0.5, 0.0],
        [1, 0, 0, 0.25, 1, 0, 0.5],
        [0, 0, 1, 1.0, 0, 1, 1.0],
    ]
    assert_array_equal(encoder.scale(encoder.read(table)), expected)


@pytest.mark.parametrize("n_rows", [1, 256, 257])  # checked at once, and a column at a time
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_located(n_rows, bad):
    encoder = Encoder.learn(read_table(np.eye(3)), None, None)
    X = np.zeros((n_rows, 3))
    X[-1, 2] = bad
    with pytest.raises(ValueError, match=rf"'x2', rows \[{n_rows - 1}\]"):
        encoder.read(read_table(X))
