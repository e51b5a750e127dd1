"""Simultaneous bands hold whole curves."""

from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import curves, design, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skfkrig import FunctionalKriging
from skfkrig._model.curves.bands import _log_maxima, _predicted_quantile

T, X, NEW = np.linspace(0, 1, 24), design(20), design(200, seed=99)


def multiple(model, level=0.95, rows=NEW[:3], **options):
    """Return the band's half width in stds, which is one number."""
    mean, std = model.predict(rows, return_std=True, **options)
    _, upper = model.predict_interval(rows, level, simultaneous=True, **options)
    multiples = (upper - mean) / std
    assert_allclose(multiples, multiples.flat[0])
    return multiples.flat[0]


@pytest.fixture(scope="module")
def model():
    return FunctionalKriging(t=T).fit(X, curves(X, T))


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["whole", "truncated"])
def test_whole_curves_are_covered_on_average_over_designs(pattern):
    truth, shares = curves(NEW, T), []
    for seed in range(12):  # one design's share has an std of about 0.16
        runs = design(20, seed=seed)
        fitted = FunctionalKriging(t=T).fit(runs, with_gaps(curves(runs, T), pattern, seed))
        lower, upper = fitted.predict_interval(NEW, 0.9, simultaneous=True)
        shares.append(np.all((lower <= truth) & (truth <= upper), axis=1).mean())
    assert 0.85 < np.mean(shares) < 0.98


def test_width_rises_with_the_level_and_is_never_below_the_pointwise(model):
    levels = np.array([0.01, 0.5, 0.9, 0.999])
    multiples = np.array([multiple(model, level) for level in levels])
    assert np.all(np.diff(multiples) > 0)
    assert np.all(multiples > stats.norm.ppf((1 + levels) / 2))


def test_width_follows_the_points(model):
    whole = multiple(model)
    assert_allclose(multiple(model, t=T[::-1]), whole)
    assert_allclose(multiple(model, t=np.linspace(0, 1, 100)), whole)
    assert_allclose(multiple(model, t=[1.1, 1.2]), whole)
    assert 1.959 < multiple(model, t=T[10:13]) < 0.9 * whole
    assert_allclose(multiple(model, t=[0.4, 0.4]), stats.norm.ppf(0.975))


def test_a_band_leaves_the_estimator_as_it_was(model):
    before = dict(vars(model))
    first = model.predict_interval(NEW[:5], simultaneous=True)
    assert vars(model).keys() == before.keys()
    assert_array_equal(model.predict_interval(NEW[:5], simultaneous=True), first)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n_runs", [2, 3])
def test_very_few_runs(n_runs):
    fitted = FunctionalKriging(t=T).fit(X[:n_runs], curves(X[:n_runs], T))
    assert 2.2 < multiple(fitted) < 10


def test_points_that_no_left_out_curve_tests_get_sidaks_width():
    Y = curves(X, T)
    Y[1:, 18:] = np.nan
    fitted = FunctionalKriging(t=T).fit(X, Y)
    assert_allclose(multiple(fitted, t=T[21:]), stats.norm.ppf((1 + 0.95 ** (1 / 3)) / 2))


def test_gaps_do_not_lower_the_maxima():
    rng = np.random.default_rng(0)
    scores = np.abs(rng.standard_normal((200, 60)))
    cut = np.where(np.arange(60) < np.r_[[60] * 8, [5] * 192][:, None], scores, np.nan)
    whole = np.log(scores.max(1)).mean()
    assert np.log(np.nanmax(cut, axis=1)).mean() < whole - 0.4
    assert_allclose(_log_maxima(cut).mean(), whole, atol=0.1)


def test_the_limit_holds_one_more_maximum_as_often_as_it_says():
    samples = np.random.default_rng(0).normal(0, 0.5, (500, 10))
    limits = [_predicted_quantile(sample, 0.95) for sample in samples]
    assert_allclose(stats.norm.cdf(limits, scale=0.5).mean(), 0.95, atol=0.01)


def test_a_model_of_format_1_keeps_its_band():
    folder = Path(__file__).parents[2] / "golden" / "format1"
    old = joblib.load(folder / "FunctionalKriging.joblib")
    rows = pd.DataFrame(pd.read_pickle(folder / "expected.pkl")["new"])
    mean, std = old.predict(rows, return_std=True)
    _, upper = old.predict_interval(rows, simultaneous=True)
    assert_allclose(((upper - mean) / std)[:, 0], [2.0864, 2.0809, 2.0879], rtol=1e-3)
