"""Tables of pandas, polars and pyarrow, as inputs and as outputs."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import curves, design
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import FunctionalKriging, Kriging
from skfkrig._inputs.tables import (
    columns_of_frame,
    for_users,
    frame_like,
    read_table,
    rows_of_table,
)
from skfkrig.datasets import curves_from_long
from skfkrig.design import MaxProSampler

BUILDERS = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "pyarrow": pa.table}
RUNS = {"speed": [1.5, 2.5], "teeth": [2, 4], "alloy": ["Ti", None], "dry": [True, False]}


@pytest.fixture(params=BUILDERS)
def table(request):
    return BUILDERS[request.param]


def test_a_table_goes_back_in_its_own_library(table):
    given = table(RUNS)
    back = for_users(read_table(given))
    assert type(back) is type(given)
    assert {name: values.tolist() for name, values in columns_of_frame(back).items()} == RUNS
    row = rows_of_table(read_table(given))[0]
    assert [type(value) for value in row.values()] == [float, int, str, bool]


def test_results_are_tabled_like_the_inputs(table):
    given = table(RUNS)
    results = frame_like(given, {"force": np.array([3.0, np.nan])})
    assert type(results) is type(given)
    assert_array_equal(columns_of_frame(results)["force"], [3, np.nan])


def test_results_keep_the_index_of_the_inputs():
    given = pd.DataFrame(RUNS, index=["b", "a"]).convert_dtypes()
    assert frame_like(given, {"force": np.array([3.0, 4.0])}).loc["a", "force"] == 4
    assert type(rows_of_table(read_table(given))[0]["teeth"]) is int


def test_a_large_unsigned_seed_keeps_its_value():
    given = pd.DataFrame({"seed": pd.array([2**63 + 1], dtype="UInt64")})
    assert rows_of_table(read_table(given)) == [{"seed": 2**63 + 1}]


FIXED = {"inference": "ml", "kernel": "matern52", "theta": 2.0}
U = design(12)
INPUTS = {"speed": U[:, 0], "feed": U[:, 1], "angle": [None, 1, 2] * 4, "alloy": ["Ti", "Al"] * 6}
OUTPUTS = {"y": U.sum(axis=1), "noise": U[:, 0] / 1e4, "batch": list("abcd") * 3}


def test_every_library_gives_the_same_model(table):
    def fitted(build):
        outputs = build(OUTPUTS)
        model = Kriging(nested_features=["angle"], **FIXED)
        return model.fit(build(INPUTS), outputs["y"], outputs["noise"], outputs["batch"])

    model = fitted(table)
    assert_array_equal(model.loo_predict(), fitted(pd.DataFrame).loo_predict())
    assert list(model.feature_names_in_) == list(INPUTS)
    with pytest.raises(ValueError, match="same order"):
        model.predict(table(dict(reversed(INPUTS.items()))))


def test_categories_that_look_like_numbers_are_labels():
    grades = pa.table({"grade": pa.array(["304", "316"]).dictionary_encode()})
    on_arrow = grades.to_pandas(types_mapper=pd.ArrowDtype)
    for frame in (grades, grades.to_batches()[0], on_arrow, pl.from_arrow(grades)):
        assert read_table(frame).labelled == [True]


def test_subsets_and_curves_stay_in_their_library(table):
    runs = table({"speed": U[:, 0], "feed": U[:, 1]})
    sampler = MaxProSampler(n_samples=4, random_state=0)
    subset, feeds = sampler.fit_resample(runs, runs["feed"])
    assert (type(subset), type(feeds)) == (type(runs), type(runs["feed"]))
    assert_array_equal(feeds, U[sampler.sample_indices_, 1])
    assert type(sampler.augment(runs, 1)) is type(runs)

    long = table({"run": ["b", "a", "a"], "t": [0.5, 0.5, 2.0], "y": [1.0, 2.0, 3.0]})
    curves = curves_from_long(long, as_frame=True)
    assert type(curves) is type(runs)
    assert_array_equal(list(columns_of_frame(curves).values())[-2:], [[2, 1], [3, np.nan]])


@pytest.mark.slow
def test_polars_and_pyarrow_need_no_pandas():
    script = """
from importlib.machinery import PathFinder
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name == "pandas" else find(name, *rest)
from skfkrig import FunctionalKriging, Kriging
from skfkrig.analysis import suggest_runs
from skfkrig.design import MaxProSampler
for library in ("polars", "pyarrow"):
    X = MaxProSampler({"a": (0, 1)}, 6).sample(as_frame=library)
    model = Kriging(inference="ml", kernel="matern52", theta=2.0).fit(X, X["a"])
    print(type(suggest_runs(model, 1, criterion="variance").X) is type(X))
"""
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "True\nTrue\n"


@pytest.mark.parametrize("library", [pd, pl])
def test_a_series_of_curves_is_read_and_a_column_of_arrays_is_named(library):
    X = design(10)
    Y = curves(X, np.linspace(0, 1, 4))
    model = FunctionalKriging(inference="ml", kernel="matern52", theta=2.0)
    assert_allclose(model.fit(X, library.Series(list(Y))).predict(X), Y, atol=1e-6)
    with pytest.raises(TypeError, match=r"'force' .* a list or an array in rows \[0, 1"):
        model.fit(library.DataFrame({"speed": X[:, 0], "force": list(Y)}), Y)
