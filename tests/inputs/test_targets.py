"""Users' outputs: their gaps, their labels and their grid."""

import numpy as np
import pandas as pd
import pytest
from helpers import curves, design, surface, with_gaps
from numpy.testing import assert_array_equal

from skfkrig import FunctionalKriging, InSituEmulator, Kriging

X = design(20)
NEW = design(30, seed=1)
T = np.linspace(0, 1, 6)
y = surface(X)
Y = curves(X, T)


@pytest.mark.parametrize("kind", [Kriging, FunctionalKriging, InSituEmulator])
def test_columns_of_y_are_matched_by_label(kind):
    frame = pd.DataFrame(Y, columns=T)
    model = kind().fit(X[:15], frame[:15]).update(X[15:], frame.iloc[15:, ::-1])
    assert_array_equal(model.y_train_, Y)
    assert model.score(X, frame.iloc[:, ::-1]) == pytest.approx(1)
    with pytest.raises(ValueError, match="Reindex y"):
        model.update(NEW[:20], frame.set_axis(T + 1, axis=1))


def test_masked_cells_are_gaps():
    gappy = with_gaps(Y, "truncated")
    masked = np.ma.masked_equal(np.nan_to_num(gappy, nan=-999), -999)
    assert_array_equal(FunctionalKriging().fit(X, masked).y_train_, gappy)


def test_bad_curves_are_listed():
    for value, message in [(np.nan, r"all NaN in rows \[2\]"), (np.inf, r"infinity in rows \[2\]")]:
        with pytest.raises(ValueError, match=message):
            FunctionalKriging(t=T).fit(X, np.where(np.arange(20)[:, None] == 2, value, Y))


def test_slips_in_pandas_labels_are_pointed_out():
    frame, wide = pd.DataFrame(X, columns=["a", "b"]), pd.DataFrame(Y, columns=T)
    with pytest.warns(UserWarning, match=r"y\.loc\[X\.index\]"):
        Kriging().fit(frame, pd.Series(y, index=frame.index[::-1]))
    with pytest.warns(UserWarning, match="index_col=0"):
        Kriging().fit(frame.assign(**{"Unnamed: 0": range(20)}), y)
    with pytest.warns(UserWarning, match="Pass t"):
        FunctionalKriging().fit(frame, wide.add_suffix(" s"))
    counted = FunctionalKriging().fit(frame, pd.DataFrame(Y).add_prefix("y"))
    assert "6 points from 0 to 5" in str(counted.summary())
    with pytest.raises(ValueError, match="Pad truncated curves"):
        counted.update(frame[:1] + 0.01, Y[:1, :4])
    with pytest.raises(TypeError, match="not a dict"):
        FunctionalKriging().fit(dict(frame), Y)
    with pytest.raises(ValueError, match="keep_default_na"):
        Kriging().fit(frame.assign(coat=["zinc", None] * 10), y)


def test_a_dict_of_outputs_is_refused_by_name():
    with pytest.raises(TypeError, match=r"y is a dict.*'load', 'stroke'"):
        Kriging().fit([[0], [1], [2]], {"load": np.ones(3), "stroke": np.ones((3, 5))})
