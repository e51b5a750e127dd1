"""Files as people save them: each slip is named, and a clean file is taken silently."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import curves, design
from numpy.testing import assert_array_equal

from skfkrig import FunctionalKriging, InSituEmulator, Kriging
from skfkrig.datasets import curves_from_long
from skfkrig.design import MaxProSampler
from skfkrig.metrics import curve_rmse

FIXED = {"inference": "ml", "kernel": "matern52", "theta": 2.0}
U = design(12)
X = pd.DataFrame(U, columns=["speed", "feed"])
y = X.speed + X.feed
T = np.array([0, 0.5, 1, 2])
Y = curves(U, T / 2)


def read(header, rows):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    return pd.read_csv(io.StringIO("\n".join(lines)))


@pytest.mark.parametrize("kind", [FunctionalKriging, InSituEmulator])
@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("5 s,6 s,7 s,8 s", "'5 s'.*plain numbers"),
        ("t=1,t=2,t=3,t=4", "'t=1'.*plain numbers"),
        ("case,1,2,3", r"\['case'\] is no point"),
        ("0,3,3,4", r"\['3.1'\].*repeated"),
        ("0,0.5,0.5,4", r"\['0.5.1'\].*repeated"),
        ('0,"0,5",1,2', "decimal commas"),
    ],
)
def test_a_header_that_is_not_the_grid(kind, header, message):
    with pytest.raises(UserWarning, match=message):
        kind().fit(X, read(header, Y))


@pytest.mark.parametrize(
    "header", ["1.9,2,2.1,5", "0,0.01,0.1,1", "y1,y2,y3,y4", "y[0],y[1],y[2],y[3]", "a,b,c,d"]
)
def test_a_clean_header_is_taken_silently(header):
    FunctionalKriging(**FIXED).fit(X, read(header, Y))


def test_t_and_the_header_must_not_conflict():
    model = FunctionalKriging(t=T, **FIXED).fit(X, read("0,1,2,3", Y))
    assert model.score(X, pd.DataFrame(Y, columns=T).iloc[:, ::-1]) == pytest.approx(1)
    with pytest.raises(ValueError, match="another order"):
        model.fit(X, pd.DataFrame(Y, columns=T[::-1]))
    ranged = FunctionalKriging(**FIXED).fit(X, pd.DataFrame(Y, columns=range(0, 8, 2)))
    with pytest.raises(ValueError, match="columns of y differ"):
        ranged.update(X, pd.DataFrame(Y, columns=range(0, 12, 3)))


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (X.assign(Run_ID=range(12)), "'Run_ID' looks like an ID"),
        (X.assign(**{"Unnamed: 2": np.nan}), "stray separators"),
        (X.assign(**{"feed.1": y}), "repeated column"),
        (X.assign(metal=["steel", "Steel "] * 6), "differ only by case"),
        (X.assign(metal=["steel", "steel."] * 6), "a full stop"),
        (X.assign(metal=["st\u00e5l", "sta\u030al"] * 6), r"sta\\u030al.*Unicode"),
        (X.assign(cast=["1 Mar 2024", "2 Mar 2024"] * 6), "to_datetime"),
        (X.assign(depth=[f"{k} mm" for k in range(12)]), "numbers with units"),
        (X.assign(depth=["mm", *map(str, range(11))]), "holds units"),
        (X.set_axis([*"abcdefghijk", "Total"]), "labelled 'Total'"),
        (pd.concat([X[:11], X[:11].sum().to_frame(11).T]), "total of the others"),
        (X.reindex(range(1, 13)), r"empty.*rows \[11\]"),
        (pd.DataFrame({"speed;feed": ["1;2"] * 12}), "sep=';'"),
        (X[[]], "separator"),
        (read("speed,feed", [[*row, ""] for row in U]), "index_col=False"),
    ],
)
def test_slips_in_a_run_table(inputs, message):
    with pytest.raises((UserWarning, ValueError), match=message):
        Kriging().fit(inputs, y.to_numpy())


def test_a_slip_in_new_rows_is_named():
    runs = X.assign(metal=["steel", "brass"] * 6)
    model = Kriging(**FIXED).fit(runs, y)
    for new in (runs.assign(metal="Steel"), runs.rename(columns={"feed": "Feed "})):
        with pytest.raises(ValueError, match="differ only by case"):
            model.predict(new)


@pytest.mark.parametrize("argument", ["y", "noise_variance", "groups"])
def test_indexes_that_disagree(argument):
    runs = X.set_axis(range(1, 13))
    for index, message in [(range(12, 0, -1), "different orders"), (range(2, 14), "that differ")]:
        arguments = {"y": y.to_numpy(), argument: y.set_axis(index)}
        with pytest.raises(UserWarning, match=f"X and {argument} have .*{message}"):
            Kriging().fit(runs, **arguments)


def test_metrics_pair_tables_by_their_labels():
    frame = pd.DataFrame(Y, columns=T)
    assert curve_rmse(frame, frame.iloc[:, ::-1]) == 0
    with pytest.warns(UserWarning, match="different orders"):
        curve_rmse(frame, frame[::-1])


def test_masks_survive_lists_subsets_and_long_tables():
    gappy = np.where(np.eye(12, 4), np.nan, Y)
    masked = np.ma.masked_equal(np.nan_to_num(gappy, nan=-999), -999)
    assert_array_equal(FunctionalKriging(**FIXED).fit(X, list(masked)).y_train_, gappy)
    assert_array_equal(MaxProSampler(n_samples=12).fit_resample(X, masked)[1].mask, masked.mask)
    long = {"run": np.repeat(range(12), 4), "t": np.tile(T, 12), "y": masked.ravel()}
    assert_array_equal(curves_from_long(long)[0], gappy)


def test_outputs_of_another_shape_or_kind_say_what_to_do():
    with pytest.raises(ValueError, match=r"y\.reshape\(len\(y\), -1\).*\(-1, 2, 2\)"):
        Kriging().fit(X, Y.reshape(12, 2, 2))
    for outputs in (1j * y, 1j * Y, (1j * y).tolist()):
        with pytest.raises(ValueError, match="real and imaginary"):
            Kriging().fit(X, outputs)


@pytest.mark.parametrize("header", ["time,run,force", "T,Case,F", "run,force,time"])
def test_a_long_table_in_another_order_is_not_guessed(header):
    with pytest.raises(ValueError, match=r"columns=\(run, t, value\)"):
        curves_from_long(read(header, [[0, 1, 2]]))
