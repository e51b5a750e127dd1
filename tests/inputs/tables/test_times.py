"""Dates and durations, as inputs and as the grid."""

import pickle
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import curves, design
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import FunctionalKriging, Kriging
from skfkrig._model.saving.format_1 import _format_1_clock
from skfkrig.datasets import curves_from_long
from skfkrig.design import DesignSpace, MaxProFeatures, MaxProSampler

FIXED = {"inference": "ml", "kernel": "matern52", "theta": 2.0}
U = design(10)
STEPS = np.array([0, 1, 3, 7])
Y = curves(U, STEPS / 7)
SECONDS = (U * 1e7).round()
START = pd.Timestamp("2024-03-01", tz="Europe/Rome")  # the runs span a change of the clocks
RUNS = pd.DataFrame(
    {
        "dwell": pd.to_timedelta(SECONDS[:, 0], unit="s"),
        "cast": START + pd.to_timedelta(SECONDS[:, 1], unit="s"),
    }
)


def saved_and_loaded(estimator):
    return pickle.loads(pickle.dumps(estimator))


def test_inputs_mean_the_same_in_any_unit_zone_or_library():
    y = U.sum(axis=1)
    model = saved_and_loaded(Kriging(**FIXED).fit(RUNS[:7], y[:7]))
    expected = Kriging(**FIXED).fit(SECONDS[:7], y[:7]).predict(SECONDS[7:])
    other = RUNS.assign(dwell=RUNS.dwell.dt.as_unit("ms"), cast=RUNS.cast.dt.tz_convert("UTC"))
    for new in (other, pl.from_pandas(other)):
        assert_allclose(model.predict(new[7:]), expected)
    assert model.X_train_.tolist() == RUNS[:7].to_numpy().tolist()
    with pytest.raises(ValueError, match="'dwell' holds numbers, where durations"):
        model.predict(RUNS.assign(dwell=3.0))
    with pytest.raises(ValueError, match="'cast' holds dates without a time zone"):
        model.predict(RUNS.assign(cast=RUNS.cast.dt.tz_localize(None)))


def test_transformers_and_designs_keep_times():
    space = saved_and_loaded(DesignSpace().fit(RUNS))
    assert space.inverse_transform(space.transform(RUNS)).tolist() == RUNS.to_numpy().tolist()
    features = MaxProFeatures(3).fit(RUNS)
    assert_array_equal(saved_and_loaded(features).transform(RUNS), features.transform(RUNS))
    sampler = MaxProSampler({"dwell": (timedelta(0), timedelta(hours=4))}, 2)
    assert sorted(sampler.sample()[:, 0]) == [timedelta(hours=1), timedelta(hours=3)]


DAYS = pd.date_range("2024-03-01", periods=8, tz="Asia/Tokyo")[STEPS]


@pytest.mark.parametrize(
    ("t", "third", "t_"),
    [
        (STEPS.astype("m8[h]"), np.array([180], "m8[m]"), 3),
        (pd.to_timedelta(STEPS, unit="ns"), np.timedelta64(3, "ns"), 3e-9),
        (np.datetime64("1970-01-02") + STEPS, [date(1970, 1, 5)], 4),
        (DAYS, pl.Series(DAYS.tz_convert("UTC"))[2:3], DAYS[2].timestamp()),
    ],
    ids=["hours", "nanoseconds", "days", "zoned"],
)
def test_a_grid_means_the_same_in_any_unit(t, third, t_):
    model = saved_and_loaded(FunctionalKriging(t=t, **FIXED).fit(U, Y))
    assert model.t_[2] == pytest.approx(t_, rel=1e-12, abs=0)
    assert_allclose(model.predict(U, t=third), Y[:, [2]], atol=1e-6)
    assert_allclose(model.predict(U, t=model.t_), Y, atol=1e-6)
    with pytest.warns(UserWarning, match="t holds numbers, but"):
        model.predict(U, t=[0.5])


@pytest.mark.parametrize("start", [np.timedelta64(0, "ms"), np.datetime64("2024-03-01", "ms")])
@pytest.mark.parametrize("kind", [np.asarray, list, pd.Series, "header"])
def test_numbers_beyond_the_grid_in_seconds_are_in_its_own_unit(kind, start):
    grid = start + (100 * STEPS).astype("m8[ms]")
    t, y = (None, pd.DataFrame(Y, columns=grid)) if kind == "header" else (kind(grid), Y)
    model = saved_and_loaded(FunctionalKriging(t=t, **FIXED).fit(U, y))
    with pytest.warns(UserWarning, match="taken as milliseconds"):
        assert_allclose(model.predict(U, t=grid.astype(int)[1:]), Y[:, 1:], atol=1e-6)
    with pytest.warns(UserWarning, match="taken as seconds"):
        between = model.predict(U, t=[model.t_[0] + 0.5])
    assert_allclose(between, model.predict(U, t=[start + np.timedelta64(500, "ms")]), atol=1e-6)


@pytest.mark.parametrize("t", [pl.Series(STEPS.astype("m8[ms]")), pa.array(STEPS.astype("m8[ms]"))])
def test_a_grid_of_any_library_has_its_own_unit(t):
    with pytest.warns(UserWarning, match="taken as milliseconds"):
        predicted = FunctionalKriging(t=t, **FIXED).fit(U, Y).predict(U, t=[3])
    assert_allclose(predicted, Y[:, [2]], atol=1e-6)


def test_seconds_just_past_a_grid_of_microseconds_stay_seconds():
    model = FunctionalKriging(t=STEPS.astype("m8[s]").astype("m8[us]"), **FIXED).fit(U, Y)
    with pytest.warns(UserWarning, match="taken as seconds"):
        assert_allclose(model.predict(U, t=[3, 7.5])[:, 0], Y[:, 2], atol=1e-6)


def test_times_that_cannot_be_compared_are_refused():
    with pytest.raises(ValueError, match="t holds durations, where numbers"):
        FunctionalKriging(**FIXED).fit(U, Y).predict(U, t=[timedelta(1)])
    with pytest.raises(ValueError, match="t mixes"):
        FunctionalKriging(t=[0, 1, 2, timedelta(1)]).fit(U, Y)
    with pytest.raises(ValueError, match="no fixed length"):
        FunctionalKriging(t=STEPS.astype("m8[M]")).fit(U, Y)


def test_an_array_of_durations_as_y_counts_in_its_own_unit():
    with pytest.warns(UserWarning, match=r"unit of timedelta64\[h\]"):
        model = Kriging(**FIXED).fit(U, SECONDS[:, 0].astype("m8[h]"))
    assert_allclose(model.predict(U), SECONDS[:, 0], rtol=1e-4)


@pytest.mark.parametrize("kind", [np.asarray, list, pd.Index, pd.Series])
def test_an_older_model_counts_in_the_unit_of_its_t(kind):
    clock = _format_1_clock(kind(STEPS.astype("m8[ms]")))
    assert_allclose(clock.counts([timedelta(seconds=2)]), [2000])


def test_an_older_model_keeps_the_zone_of_its_t():
    clock = _format_1_clock(DAYS.as_unit("ms"))
    assert (clock.zone, clock.tick) == ("Asia/Tokyo", 1e-3)


def test_a_long_table_of_dates_gives_a_header_of_dates():
    long = pd.DataFrame({"run": np.repeat(range(10), 4), "t": list(DAYS) * 10, "y": Y.ravel()})
    model = FunctionalKriging(**FIXED).fit(U, curves_from_long(long, as_frame=True))
    assert_allclose(model.predict(U, t=DAYS[1:2]), Y[:, [1]], atol=1e-6)
    noon, _ = curves_from_long(long, t=[DAYS[0] + timedelta(hours=12)])
    assert_allclose(noon[:, 0], Y[:, :2].mean(axis=1))
