"""Curves and their bands stop at the predicted end, where a bar shows its interval."""

import numpy as np
import pytest
from helpers import design
from numpy.testing import assert_allclose

from skfkrig import FunctionalKriging, plot
from skfkrig._estimators.base.access import ends_left_out
from skfkrig.analysis import calibrate

T, X = np.linspace(0, 1, 30), design(16)
NEW = np.array([[0.2, 0.5], [0.6, 0.3]])


def life(X):
    return 0.3 + 0.9 * X[:, 0] + 0.1 * np.sin(4 * X[:, 1])


def curves(X):
    share = T / life(X)[:, None]
    return np.where(share <= 1, (1 + X[:, 1:]) * (1 - share**3), np.nan)


@pytest.fixture(scope="module")
def model():
    return FunctionalKriging(t=T, ends="event").fit(X, curves(X))


def bars(ax):
    return [line.get_xdata() for line in ax.lines if line.get_marker() == "|"]


def band_t(ax, index=0):
    return ax.collections[index].get_paths()[0].vertices[:, 0]


def test_predicted_curves_stop(model):
    ax = plot.CurveDisplay.from_estimator(model, NEW).ax_
    ends, stds = model.predict_end(NEW, return_std=True)
    for index, (line, bar) in enumerate(zip(ax.lines[::2], bars(ax), strict=True)):
        assert_allclose([line.get_xdata().max(), band_t(ax, index).max(), bar[1]], ends[index])
        assert line.get_ydata()[-1] == pytest.approx(0, abs=0.05)
        assert np.ptp(bar) == pytest.approx(2 * 1.96 * stds[index], rel=0.02)
    assert "end, 95% interval" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_curve_that_outlasts_the_grid_has_no_bar(model):
    ax = plot.CurveDisplay.from_estimator(model, [[0.95, 0.4]]).ax_
    assert_allclose(ax.lines[0].get_xdata(), T)
    assert bars(ax) == []


def test_a_falling_grid_stops_on_the_left():
    model = FunctionalKriging(t=5 - T, ends="event").fit(X, curves(X))
    t = plot.CurveDisplay.from_estimator(model, NEW[:1]).ax_.lines[0].get_xdata()
    assert_allclose([t.max(), t.min()], [5, model.predict_end(NEW)[0]])


def test_dates_stop_too():
    dates = np.datetime64("2020-01-01") + np.arange(len(T))
    model = FunctionalKriging(t=dates, ends="event").fit(X, curves(X))
    display = plot.CurveDisplay.from_estimator(model, NEW[:1])
    display.figure_.canvas.draw()
    last = display.ax_.lines[0].get_xdata()[-1]
    assert last.day - 1 == pytest.approx(29 * life(NEW)[0], abs=1)


def test_left_out_curves_stop_at_the_left_out_end(model):
    runs = np.argsort(life(X))[:6]
    ends = ends_left_out(model).at()[runs]
    assert_allclose(ends, life(X)[runs], rtol=0.15)
    assert not np.allclose(ends, model.predict_end(X[runs]))
    axes = plot.LeftOutCurvesDisplay.from_estimator(model, runs).ax_
    for ax, end in zip(axes.flat, ends, strict=True):
        assert band_t(ax).max() <= end
        assert bars(ax)[0][1] == pytest.approx(end)


def test_left_out_ends_follow_repeated_rows():
    rows = np.r_[3, np.arange(len(X))]
    ends = ends_left_out(FunctionalKriging(t=T, ends="event").fit(X[rows], curves(X[rows]))).at()
    assert ends[0] == ends[4]
    assert np.median(np.abs(ends / life(X[rows]) - 1)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("stops_at_end", [False, True])
def test_calibrated_curves_stop(model, stops_at_end):
    observed = curves(NEW[:1])[0]
    kept = np.isfinite(observed) | (not stops_at_end)
    options = {"t": T[kept], "ends": "event", "noise_std": 0.02, "n_samples": 400}
    found = calibrate(model, observed[kept], ["x1"], conditions={"x0": 0.2}, **options)
    ax = plot.MeasurementsDisplay.from_result(found).ax_
    stops = [ax.lines[0].get_xdata().max(), band_t(ax).max(), bars(ax)[0][1]]
    assert_allclose(stops, found.predict_end()[0])
