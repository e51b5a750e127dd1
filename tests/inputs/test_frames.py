"""Tables of pandas, polars and pyarrow, as inputs and as outputs."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from skfkrig._inputs.tables import (
    columns_of_frame,
    for_users,
    frame_like,
    read_table,
    rows_of_table,
)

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
