"""Input over a limit is refused before it has taken twice its own size."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skfkrig import FunctionalKriging, Kriging
from skfkrig._inputs.tables import columns_of_frame
from skfkrig.datasets import curves_from_long
from skfkrig.design import MaxProSampler

rng = np.random.default_rng(0)
X = rng.random((30_000, 2))
HOLED = np.where(rng.random((200, 500)) < 0.1, np.nan, rng.random((200, 500)))


def peak_of_refusal(call, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def as_polars(values):
    return pl.DataFrame(values, schema=list(map(str, range(values.shape[1]))))


@pytest.mark.parametrize("kind", [np.asarray, pd.DataFrame, as_polars])
def test_runs_and_holes(kind):
    runs, curves = kind(X), kind(HOLED)
    FunctionalKriging().fit(X[:5], kind(X[:5]))  # imports what reads this kind, which takes memory
    assert (
        peak_of_refusal(lambda: Kriging(solver="exact").fit(runs, X[:, 0]), "20000 runs") < X.nbytes
    )
    assert peak_of_refusal(lambda: MaxProSampler().augment(runs), "10000 runs") < X.nbytes
    for model in (FunctionalKriging(solver="exact"), FunctionalKriging(t_kernel="matern52")):
        peak = peak_of_refusal(lambda model=model: model.fit(X[:200], curves), "solver can take")
        assert peak < 2 * HOLED.nbytes


def test_a_few_long_curves_whose_header_is_nearly_their_size():
    curves = pa.table({str(point): rng.random(20) for point in range(5001)})
    model = FunctionalKriging(t_kernel="gaussian")
    columns_of_frame(curves.select([0]))  # narwhals imports its parts at first use
    assert peak_of_refusal(lambda: model.fit(X[:20], curves), "solver can take") < 2 * curves.nbytes


@pytest.mark.parametrize("t", [X[:, 0], (X[:, 0] * 1e12).astype("m8[us]")], ids=["floats", "times"])
def test_a_long_table_is_not_pivoted_in_vain(t):
    long = {"run": np.arange(30_000) % 300, "t": t, "y": X[:, 1]}
    own_size = sum(column.nbytes for column in long.values())
    assert peak_of_refusal(lambda: curves_from_long(long), "t=grid") < 2 * own_size


def test_a_sparse_staircase_is_still_pivoted():
    lengths = np.array([8000] + [2] * 299)
    t = np.concatenate([np.arange(length) for length in lengths])
    Y, _ = curves_from_long({"run": np.repeat(range(300), lengths), "t": t, "y": t})
    assert Y.shape == (300, 8000)
