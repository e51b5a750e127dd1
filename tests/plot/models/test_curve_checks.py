"""The displays of left-out curves, and log axes."""

import numpy as np
import pytest
from helpers import curves, design, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skfkrig import FunctionalKriging, Kriging, plot

T, X = np.linspace(0, 1, 8), design(12)
Y = with_gaps(curves(X, T), "truncated")
LONG_T = np.geomspace(0.01, 10, 8)
DECADES = (1 + X[:, :1]) / (1 + LONG_T) ** (3 + X[:, 1:] * X[:, :1])


@pytest.fixture(scope="module")
def model():
    return FunctionalKriging(t=T).fit(X, Y)


@pytest.fixture(scope="module")
def log_model():
    return FunctionalKriging(t=LONG_T, target_transform="log").fit(X, DECADES)


def test_left_out_curves_go_from_the_worst_to_the_best(model):
    mean, std = model.loo_predict(return_std=True)
    errors = np.sqrt(np.nanmean((mean - Y) ** 2, axis=1))
    display = plot.LeftOutCurvesDisplay.from_estimator(model, level=0.2)
    assert_array_equal(display.runs[[0, -1]], [errors.argmax(), errors.argmin()])

    run, ax = display.runs[0], display.ax_[0, 0]
    predicted, observed, outside = (line.get_ydata() for line in ax.lines)
    assert_array_equal([predicted, observed], [mean[run], Y[run]])
    assert ax.get_title() == f"row {run}, RMSE {errors[run]:.3g}"
    half_width = stats.norm.ppf(0.6) * std[run]
    assert_array_equal(outside, Y[run, np.abs(Y[run] - mean[run]) > half_width])
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(heights.max(), np.nanmax(mean[run] + half_width))
    assert_allclose(heights.min(), np.nanmin(mean[run] - half_width))


def test_left_out_bands_follow_the_transform(log_model):
    display = plot.LeftOutCurvesDisplay.from_estimator(log_model, 3)
    assert_allclose(display.band_lower * display.band_upper, log_model.loo_predict()[[3]] ** 2)
    assert np.all(display.band_lower < display.band_upper)


def test_error_along_t(model):
    mean, std = model.loo_predict(return_std=True)
    error_ax, coverage_ax = plot.CurveErrorDisplay.from_estimator(model, level=0.5).ax_[0]
    expected = [np.nanmean((mean - Y) ** 2, axis=0), np.nanmean(std**2, axis=0), np.nanvar(Y, 0)]
    assert_allclose([line.get_ydata() for line in error_ax.lines], np.sqrt(expected))
    n_inside = np.sum(np.abs(mean - Y) < stats.norm.ppf(0.75) * std, axis=0)
    assert_allclose(coverage_ax.lines[0].get_xydata(), np.c_[T, n_inside / np.sum(Y == Y, axis=0)])


@pytest.mark.parametrize(
    ("kind", "options", "has_yscale"),
    [
        (plot.CurveDisplay, {"X": X[:1]}, True),
        (plot.LeftOutCurvesDisplay, {"runs": [0]}, True),
        (plot.CurveErrorDisplay, {}, True),
        (plot.EffectsDisplay, {"features": [0], "along_t": True}, False),
        (plot.SobolDisplay, {"n_samples": 64, "along_t": True}, False),
    ],
)
def test_decades_get_log_axes_unless_told(log_model, kind, options, has_yscale):
    def scales(**more):
        ax = np.ravel(kind.from_estimator(log_model, **options, **more).ax_)[0]
        return ax.get_xscale(), ax.get_yscale()

    assert scales() == ("log", "log" if has_yscale else "linear")
    told = {"yscale": "linear"} if has_yscale else {}
    assert scales(xscale="linear", **told) == ("linear", "linear")


@pytest.mark.parametrize(
    "values",
    [np.linspace(1e-4, 1, 8), np.r_[0, LONG_T[1:]], np.geomspace(1e-40, 1, 8), 1 + T],
    ids=["even", "a zero", "a peak's tails", "narrow"],
)
def test_other_values_stay_linear_unless_told(values):
    curve = values[None]
    ax = plot.CurveDisplay(values, curve, curve, curve).plot().ax_
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear")
    assert plot.CurveDisplay(T, curve, curve, curve, yscale="log").plot().ax_.get_yscale() == "log"


def test_bad_arguments_are_refused(model):
    for runs in ([12], [], [0.5], "worst"):
        with pytest.raises(ValueError, match="runs must be row numbers from 0 to 11"):
            plot.LeftOutCurvesDisplay.from_estimator(model, runs)
    with pytest.raises(ValueError, match="yscale must be one of"):
        plot.CurveErrorDisplay.from_estimator(model, yscale="ln")
    with pytest.raises(TypeError, match="needs a fitted curve model"):
        plot.CurveErrorDisplay.from_estimator(Kriging())
