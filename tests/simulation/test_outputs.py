"""Whatever a simulator returns is kept, the same from the cache, or stops the job at once."""

import pickle
from collections import namedtuple
from dataclasses import make_dataclass

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from helpers import Counting
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig.simulation import SimulationWarning, run_design

X = np.arange(1.0, 5)[:, None]
T = np.array([0, 0.5, 2])
FIELD = np.arange(6.0).reshape(2, 3)
GAP = np.array([1, np.nan, 1])


@pytest.fixture
def run(tmp_path):
    """Run a function of one number twice, and return the second result, from the cache."""

    def run_twice(function, design=X, **options):
        simulator = Counting(lambda row: function(row["a"] if isinstance(row, dict) else row[0]))
        first, second = (
            run_design(simulator, design, cache_dir=tmp_path, **options) for _ in range(2)
        )
        assert len(simulator.calls) == len(design)
        assert repr(first) == repr(second)
        return second

    return run_twice


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a: a * FIELD, X[:, :, None] * FIELD),
        (lambda a: a * 1j * T, X * 1j * T),
        (lambda a: a if a < 3 else a + 1j, [1, 2, 3 + 1j, 4 + 1j]),
        (lambda a: np.ma.masked_equal([a, -999, a], -999), X * GAP),
        (lambda a: [a, np.ma.masked, a], X * GAP),
        (lambda a: pd.Series([a, None, a], dtype="Float64"), X * GAP),
        (lambda a: pl.Series([a, None, a]), X * GAP),
        (lambda a: pd.Series(a * T, index=T), X * T),
        (lambda a: pd.Series({"u": a, "v": -a}).sort_index(ascending=a < 3), X * [1, -1]),
        (lambda a: pd.DataFrame({"u": [a], "v": [-a]}), X * [1, -1]),
        (lambda a: pd.DataFrame(a * FIELD), X[:, :, None] * FIELD),
        (lambda a: a * T[None], X * T),
        (lambda a: (a, 2 * a), X * [1, 2]),
        (lambda a: f"{a}\n", X[:, 0]),
    ],
)
def test_arrays_are_kept(run, function, expected):
    result = run(function)
    assert type(result) is np.ndarray
    assert_array_equal(result, expected, strict=True)


def test_a_dict_of_numbers_gives_a_table_like_the_design(run):
    design = pd.DataFrame({"a": [1.0, 2.0]}, index=["p", "q"])
    table = run(lambda a: {"lift": a, "../drag": -a, "status": "ok"}, design)
    expected = {"lift": [1.0, 2.0], "../drag": [-1.0, -2.0], "status": "ok"}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected, index=design.index))
    table = run_design(lambda row: {"lift": row["a"]}, pl.DataFrame({"a": [1.0, 2.0]}))
    assert table.equals(pl.DataFrame({"lift": [1.0, 2.0]}))


def test_a_dict_with_curves_gives_a_dict_of_arrays(run):
    result = run(lambda a: {"peak": a, "force": a * T[: int(a)], "map": a * FIELD})
    assert list(result) == ["peak", "force", "map"]
    assert_array_equal(result["peak"], X[:, 0])
    assert_array_equal(result["force"][:2], [[0, np.nan, np.nan], [0, 1, np.nan]])
    assert_array_equal(result["map"][3], 4 * FIELD)


def test_a_name_that_some_runs_lack_is_pointed_out():
    with pytest.warns(SimulationWarning, match=r"Rows \[0\] have no 'v'"):
        table = run_design(lambda x: {"u": 1} if x[0] == 1 else {"v": 3, "u": 2}, X[:2])
    assert_array_equal(table, [[1, np.nan], [2, 3]])


@pytest.mark.parametrize(
    "pack",
    [
        lambda t, y: (t, y),
        lambda t, y: (t[::-1], y[None, ::-1]),
        lambda t, y: pd.Series(y, index=t),
        lambda t, y: pd.DataFrame({"y": y, "Time": t}),
        lambda t, y: pl.DataFrame({"t": t, "y": y}),
        lambda t, y: dict(zip(t, y, strict=True)),
        lambda t, y: {"t": t, "y": y},
        lambda t, y: {"y": (t, y)},
        lambda t, y: pd.DataFrame({"T": y, "Time (s)": t}),
        lambda t, y: xr.DataArray(y, {"depth": t}),
        lambda t, y: namedtuple("Result", "y time_s")(y, t),
        lambda t, y: make_dataclass("Result", ["t", "y"])(t, y),
    ],
)
def test_curves_on_their_own_times_are_interpolated_and_never_extended(run, pack):
    def solver(a):
        times = np.cumsum(np.r_[0, np.full(int(a) * 10, 0.1)])  # ends a rounding short of a
        return pack(times, a * times)

    grid = np.array([-1, 0, 0.25, 1, 3])
    result = run(solver, t=grid)
    expected = np.where((grid >= 0) & (grid <= X), X * grid, np.nan)
    assert_allclose(result["y"] if isinstance(result, dict) else result, expected)


def test_the_keys_of_a_dict_by_time_are_never_taken_for_values(run):
    result = run(lambda a: {0.5: a}, t=T)
    assert_array_equal(result, X * [np.nan, 1, np.nan])
    with pytest.raises(TypeError, match="keys must be finite"):
        run_design(lambda x: {0: 1, np.inf: 2}, X)


def test_a_named_tuple_may_hold_a_pair_with_columns(run):
    result = run(lambda a: namedtuple("Result", "peak path")(a, (T, a * FIELD.T)), t=T)
    assert_array_equal(result["peak"], X[:, 0])
    assert_array_equal(result["path"], X[:, :, None] * FIELD.T)


def test_durations_are_interpolated_whatever_their_unit(run):
    hours = pd.to_timedelta([0, 2], unit="h")
    result = run(lambda a: pd.Series([0, a], index=hours), t=np.array([30, 60], "m8[m]"))
    assert_allclose(result, X * [0.25, 0.5])
    with pytest.raises(TypeError, match="Make both numbers"):
        run_design(lambda x: pd.Series([0, 1], index=hours), X, t=[30, 60])


def test_shared_times_become_the_header(run):
    table = run(lambda a: (T[: 2 + (a > 1)], a * T[: 2 + (a > 1)]))
    assert_array_equal(table.columns, T)
    assert_array_equal(table.iloc[:2], [[0, 0.5, np.nan], [0, 1, 4]])


def test_own_times_without_a_grid_stop_the_job_and_cost_nothing(tmp_path):
    simulator = Counting(lambda x: (x[0] * T, T))
    with pytest.raises(ValueError, match="Pass t") as caught:
        run_design(simulator, X, cache_dir=tmp_path)
    assert len(simulator.calls) == len(caught.value.runs) == 2
    assert_allclose(run_design(simulator, X, cache_dir=tmp_path, t=[1]), 1 / X)
    assert len(simulator.calls) == len(X)
    with pytest.warns(SimulationWarning, match="different indexes"):
        run_design(lambda x: pd.Series(T, index=x[0] * T), X)


@pytest.mark.parametrize(
    ("function", "t", "n_runs", "message"),
    [
        (lambda x: {"a": {"b": 1}}, None, 1, "entry 'a' cannot be used"),
        (lambda x: [[1], [2, 3]], None, 1, "must return a number"),
        (lambda x: (T, FIELD), None, 1, "Transpose y"),
        (lambda x: np.ones(5), T, 1, "t has 3 points"),
        (lambda x: np.ones((2, 1 + int(x[0]))), None, 3, r"\(2, 4\), but before that .*\(2, 3\)"),
        (lambda x: {"t": T, "time": T, "y": T}, T, 1, "Only one of"),
        (lambda x: {"t": T, "y": T, "z": T[:2]}, T, 1, "along its times"),
        (lambda x: pd.DataFrame({"depth": [0, 2], "y": 1}), T, 1, "name them 't'"),
    ],
)
def test_what_cannot_be_used_stops_the_job_and_is_kept(function, t, n_runs, message):
    simulator = Counting(function)
    with pytest.raises(TypeError, match=message) as caught:
        run_design(simulator, X, t=t)
    assert len(simulator.calls) == len(caught.value.runs) == n_runs


@pytest.mark.parametrize(
    ("failure", "message"),
    [
        (None, "got None"),
        ("out.csv", "got 'out.csv'"),
        (ArithmeticError("diverged"), "diverged"),
        ((None, "diverged"), "diverged"),
        ((T + 9, T), "unit of t"),
    ],
)
def test_first_runs_without_numbers_fail_alone_and_are_logged_at_once(caplog, failure, message):
    def simulator(x):
        assert len(caplog.messages) == (x[0] > 1)
        return failure if x[0] < 4 else T

    with pytest.warns(SimulationWarning, match=f"3 of 4 runs failed(.|\n)*{message}"):
        Y = run_design(simulator, X, t=T)
    assert_array_equal(Y, [T * np.nan] * 3 + [T])
    assert message in caplog.text


def test_an_unreadable_output_is_pickled_in_the_cache(tmp_path):
    with pytest.raises(TypeError) as caught:
        run_design(lambda x: {1, 2}, X, cache_dir=tmp_path)
    (path,) = tmp_path.glob("*/*.pkl")
    assert str(path) in caught.value.__notes__[0]
    assert pickle.loads(path.read_bytes()) == caught.value.runs[0][1] == {1, 2}


@pytest.mark.parametrize("first_order", [[0, 1, 2, 3], [0, 2, 1, 3], [2, 0, 1, 3]])
def test_an_odd_output_fails_alone_in_any_order(tmp_path, first_order):
    simulator = Counting(lambda x: -1 if x[0] == 3 else x[0] * FIELD)
    for order in (first_order, [2, 0, 1, 3]):
        with pytest.warns(SimulationWarning, match="1 of 4 runs failed") as caught:
            fields = run_design(simulator, X[order], cache_dir=tmp_path)
        assert_array_equal(fields[np.argsort(order), 0, 1], [1, 2, np.nan, 4])
        assert caught[0].message.failures[0]["returned"] == -1
    assert len(simulator.calls) == 4


def test_infinity_is_a_failure_that_is_not_cached(tmp_path):
    with pytest.warns(SimulationWarning, match="row 0.*infinity") as caught:
        Y = run_design(lambda x: [1, np.inf if x[0] == 1 else 2], X[:2], cache_dir=tmp_path)
    assert_array_equal(Y, [[np.nan, np.nan], [1, 2]])
    assert caught[0].message.failures[0]["returned"] == [1, np.inf]
    assert len(list(tmp_path.glob("*/*.npz"))) == 1


def test_times_alone_are_no_result():
    with pytest.warns(SimulationWarning, match="nothing but NaN"):
        run_design(lambda x: {"t": T, "u": T * np.nan}, X[:1])


def test_later_runs_that_return_none_only_fail():
    with pytest.warns(SimulationWarning, match="3 of 4 runs failed"):
        y = run_design(lambda x: {1: np.nan, 4: 7}.get(x[0]), X)
    assert_array_equal(y, [np.nan, np.nan, np.nan, 7])


def test_what_polars_cannot_hold_is_not_lost():
    design = pl.DataFrame({"a": [1, 2]})
    table = run_design(lambda row: {"u": 1, "v": [1.5, "007"][row["a"] - 1]}, design)
    assert table["v"].tolist() == [1.5, "007"]
    assert_array_equal(run_design(lambda row: ([0, 1, 1], [4, 5, 6]), design), [[4, 5, 6]] * 2)


def test_a_dicts_dates_are_kept():
    days = np.array(["2024-01-01", "2024-01-02"], "M8[D]")
    result = run_design(lambda x: {"t": days[: int(x[0])], "y": T[: int(x[0])]}, X[:2])
    assert_array_equal(result["t"], [[days[0], np.datetime64("NaT", "D")], days])
