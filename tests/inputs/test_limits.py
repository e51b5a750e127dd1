"""Input over a limit is refused before it has taken twice its own size."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import WEAK_FIT

from skfkrig import (
    BayesianProfileKriging,
    BlindKriging,
    FunctionalKriging,
    InSituEmulator,
    Kriging,
    analysis,
)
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


@pytest.mark.slow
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


@pytest.mark.parametrize("kind", [np.asarray, np.ndarray.tolist, pd.DataFrame, as_polars])
def test_inputs(kind):
    wide = rng.random((10, 5001))
    for model, runs, message in [
        (FunctionalKriging(), kind(wide), "5000 inputs.*PCA"),
        (BlindKriging(), kind(wide[:, :2001]), "2000 inputs"),
    ]:
        assert peak_of_refusal(partial(model.fit, runs, wide[:, 0]), message) < wide.nbytes


def test_a_quadratic_trend_in_many_inputs():
    wide = rng.random((10, 501))
    fit = partial(Kriging(trend="quadratic").fit, wide, wide[:, 0])
    assert peak_of_refusal(fit, "500 inputs") < wide.nbytes


HELD = {"inference": "ml", "kernel": "matern52", "theta": 2.0}
CURVES = np.sin(X[:12, :1] + X[:12, 1:] * np.linspace(0, 1, 400))
FINE = np.linspace(0, 9, 20_001)


@pytest.mark.parametrize(
    ("model", "ask", "message"),
    [
        (Kriging(**HELD), lambda m: m.sample_y(X[:20_001]), "20000 rows"),
        (Kriging(**HELD), lambda m: m.sample_y(X[:10], 100_001), "n_samples=100001"),
        (Kriging(**HELD), lambda m: m.predict(X[:1001], return_cov=True), "for 400 outputs"),
        (InSituEmulator(**HELD), lambda m: m.predict(X[:1700], return_cov=True), "400 points"),
        (InSituEmulator(**HELD), lambda m: m.propagate([(0, 1)] * 2, 10**8 + 1), "n_samples"),
        (FunctionalKriging(**HELD), lambda m: m.sample_y(X[:20_001]), "20000 rows"),
        (FunctionalKriging(**HELD), lambda m: m.predict(X[:1], False, True, t=FINE), "20001 po"),
        (
            FunctionalKriging(t_kernel="matern32", t_theta=9, **HELD),
            lambda m: m.sample_y(X[:1], t=FINE),
            "20000 points",
        ),
        (Kriging(**HELD), lambda m: analysis.main_effects(m, n_samples=10**9), "n_samples"),
        (
            FunctionalKriging(**HELD),
            lambda m: analysis.conformance_probability(m, X[0], 0, n_samples=10**7),
            "400 values each",
        ),
        (
            FunctionalKriging(**HELD),
            lambda m: analysis.robust_design(m, 0, noise=["x0"], n_samples=10**7),
            "400 values each",
        ),
    ],
)
def test_draws_and_covariances(model, ask, message):
    assert peak_of_refusal(partial(ask, model.fit(X[:12], CURVES)), message) < 2**23


def test_the_length_of_chains():
    fit = partial(BayesianProfileKriging(n_draws=10**9).fit, X[:12], CURVES)
    assert peak_of_refusal(fit, "n_draws is limited") < CURVES.nbytes


@pytest.mark.filterwarnings(WEAK_FIT)
def test_runs_times_inputs_and_samples_times_inputs():
    wide = np.broadcast_to(rng.random(100), (1_000_001, 100))
    assert peak_of_refusal(partial(Kriging().fit, wide, wide[:, 0]), "product") < X.nbytes
    runs = X[:30].reshape(12, 5)
    model = Kriging(**HELD).fit(runs, runs[:, 0] / 2)
    with pytest.raises(ValueError, match="5 values each"):
        analysis.exceedance_probability(model, 0, n_samples=10**8)
