"""What each display draws, against values from the simulator, a dense formula or the data."""

import numpy as np
import pandas as pd
import pytest
from helpers import correlation, dense_kriging, design, surface, unit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skfkrig import BlindKriging, FunctionalKriging, Kriging, SCADKriging, plot
from skfkrig.analysis import Diagnosis

PLUG_IN = {"kernel": "gaussian", "inference": "ml", "nugget": 0}
UNIT_SQUARE = [(0, 1)] * 2
T = np.linspace(0, 1, 6)


def texts(artists):
    return [artist.get_text() for artist in artists]


def bilinear(X):
    """Return curves with main effects (3 + t)(x0 - 1/2) and t (x1 - 1/2), and an interaction."""
    x0 = X[:, :1] - 0.5
    x1 = X[:, 1:] - 0.5
    return (3 + T) * x0 + T * x1 + 4 * x0 * x1


@pytest.fixture(scope="module")
def bilinear_model():
    X = design(20)
    return FunctionalKriging(t=T, **PLUG_IN).fit(X, bilinear(X))


def ordinary_kriging(X, y, new, theta):
    ones = np.ones((len(X), 1))
    cross = correlation(new, X, theta)
    return dense_kriging(correlation(X, X, theta), ones, y, cross, np.ones((len(new), 1)), 1.0)


def left_out_predictions(X, y, theta):
    predictions = []
    for run in range(len(y)):
        others = np.arange(len(y)) != run
        predictions.extend(ordinary_kriging(X[others], y[others], X[[run]], theta)["mean"])
    return np.array(predictions)


def test_leave_one_out_display():
    X = unit(design(10))  # the scale on which theta_ is given
    y = surface(X)
    model = Kriging(**PLUG_IN).fit(X, y)
    predicted = left_out_predictions(X, y, model.theta_)
    _, std = model.loo_predict(return_std=True)
    prediction_ax, quantile_ax = plot.LeaveOneOutDisplay.from_estimator(model).ax_[0]

    points = prediction_ax.lines[0].get_xydata()
    bars = np.array(prediction_ax.collections[0].get_segments())
    drawn_order = np.argsort(points[:, 0])
    run_order = np.argsort(y)
    assert_allclose(points[drawn_order], np.c_[y, predicted][run_order], atol=1e-5)
    intervals = np.transpose(stats.norm.interval(0.95, predicted, std))
    assert_allclose(bars[drawn_order, :, 1], intervals[run_order], atol=1e-4)

    quantiles, errors = quantile_ax.lines[0].get_data()
    assert_allclose(stats.norm.cdf(quantiles), np.linspace(0.05, 0.95, 10))
    assert_allclose(errors, np.sort((y - predicted) / std), atol=1e-3)


def test_blind_path_display():
    X = unit(design(14))
    y = 5 * X[:, 0] + np.sin(7 * X[:, 1])
    model = BlindKriging(**PLUG_IN).fit(X, y)
    error_ax, r2_ax = plot.BlindPathDisplay.from_estimator(model).figure_.axes
    errors, kept = error_ax.lines
    terms = texts(error_ax.get_yticklabels())

    assert terms == model.path_terms_
    constant_trend = Kriging(**PLUG_IN).fit(X, y)
    left_out_errors = y - left_out_predictions(X, y, constant_trend.theta_)
    assert errors.get_xdata()[0] == pytest.approx(np.sqrt(np.mean(left_out_errors**2)), rel=0.02)
    assert_array_equal(errors.get_xdata(), model.cvpe_path_)
    assert_array_equal(r2_ax.lines[0].get_xdata(), model.r2_path_)
    assert [terms[step] for step in kept.get_ydata()] == model.trend_terms_


def test_half_normal_display():
    ax = plot.HalfNormalDisplay({"a": 0.5, "b": -3.0, "c": 2.0, "d": -0.1}, n_labels=2).plot().ax_
    quantiles = stats.halfnorm.ppf([7 / 8, 5 / 8, 3 / 8, 1 / 8])
    expected = np.c_[quantiles, [3.0, 2.0, 0.5, 0.1]]
    assert_allclose(ax.lines[0].get_xydata(), expected)
    assert texts(ax.texts) == ["b", "c"]
    assert_allclose([name.xy for name in ax.texts], expected[:2])


def test_likelihood_profile_display():
    X = np.arange(0.0, 11, 2)[:, None]
    y = np.sin(X[:, 0])
    n_runs = len(y)
    model = SCADKriging(penalty="l1", lam=0.1, scale_inputs=False, **PLUG_IN).fit(X, y)
    grid = np.array([0.3, 1.0, 3.0])
    ax = plot.LikelihoodProfileDisplay.from_estimator(model, grid, lam=0.5).ax_
    plain, penalised = ax.lines

    thetas = grid / X.std(ddof=1)
    fits = [ordinary_kriging(X, y, X, theta) for theta in thetas]
    expected = [-(n_runs * np.log(fit["quad"]) + fit["log_det"]) / 2 for fit in fits]
    assert_array_equal(plain.get_xdata(), grid)
    assert_allclose(np.diff(plain.get_ydata()), np.diff(expected), atol=1e-6)  # up to a constant
    assert_allclose(plain.get_ydata() - penalised.get_ydata(), n_runs * 0.5 * thetas)
    bottom, top = ax.get_ylim()
    assert bottom < penalised.get_ydata().max() < plain.get_ydata().max() < top


def test_lambda_path_display():
    display = plot.LambdaPathDisplay(np.array([1.0, 0.01, 0.1]), np.array([7.0, 5.0, 2.0]))
    path, chosen = display.plot().ax_.lines
    assert_array_equal(path.get_xydata(), [[0.01, 5], [0.1, 2], [1, 7]])
    assert_array_equal(chosen.get_xdata(), [0.1, 0.1])
    assert texts(display.ax_.get_legend().get_texts()) == ["chosen: 0.1"]


def test_trace_display():
    posterior = {"kappa": [[1, 2, 3], [4, 5, 6]], "phi_x": [[9, 8, 7], [3, 1, 2]]}
    axes = plot.TraceDisplay(posterior, {"phi_x": 1.25, "kappa": 1.0}).plot().ax_[0]
    for ax in axes:
        chains = [line.get_ydata() for line in ax.lines]
        assert_array_equal(chains, posterior[ax.get_ylabel()])
    assert [ax.get_title() for ax in axes] == ["R-hat 1.000", "R-hat 1.250"]


def test_curve_display_shows_the_simulators_curve(bilinear_model):
    new = np.array([[0.2, 0.9]])
    ax = plot.CurveDisplay.from_estimator(bilinear_model, new, upper=2 * T).ax_
    curve, limit = ax.lines
    assert_allclose(curve.get_xydata(), np.c_[T, bilinear(new)[0]], atol=0.01)
    assert_allclose(limit.get_xydata(), np.c_[T, 2 * T])


def test_curve_display_shows_the_band_at_the_level():
    X = design(8)
    model = FunctionalKriging(t=T, **PLUG_IN).fit(X, np.outer(surface(X), 1 + T))
    new = np.array([[0.2, 0.9]])
    mean, std = model.predict(new, return_std=True)
    ax = plot.CurveDisplay.from_estimator(model, new, level=0.8).ax_
    t, height = ax.collections[0].get_paths()[0].vertices.T
    lower, upper = stats.norm.interval(0.8, mean[0], std[0])
    assert_allclose([height[t == point].min() for point in T], lower)
    assert_allclose([height[t == point].max() for point in T], upper)


def test_effects_display_of_main_effects(bilinear_model):
    axes = plot.EffectsDisplay.from_estimator(bilinear_model, space=UNIT_SQUARE, n_values=3).ax_[0]
    x = np.array([0, 0.5, 1])
    for ax, mean_slope in zip(axes, [3.5, 0.5], strict=True):
        assert_allclose(ax.lines[0].get_xydata(), np.c_[x, mean_slope * (x - 0.5)], atol=0.01)
    assert axes[0].get_ylim() == axes[1].get_ylim()


def test_effects_display_along_t(bilinear_model):
    ax = plot.EffectsDisplay.from_estimator(
        bilinear_model, ["x0"], along_t=True, space=UNIT_SQUARE, n_values=7
    ).ax_
    assert texts(ax.get_legend().get_texts()) == ["0", "0.333", "0.667", "1"]
    assert ax.get_title() == "x0"
    for line, x0 in zip(ax.lines[:4], [0, 1 / 3, 2 / 3, 1], strict=True):
        assert_allclose(line.get_xydata(), np.c_[T, (3 + T) * (x0 - 0.5)], atol=0.01)


def test_effects_display_of_an_interaction(bilinear_model):
    ax = plot.EffectsDisplay.from_estimator(
        bilinear_model, pairs=[("x0", "x1")], space=[(0, 1), (0.2, 0.8)], n_values=7
    ).ax_
    x0 = np.linspace(0, 1, 7)
    assert texts(ax.get_legend().get_texts()) == ["x1 = 0.2", "x1 = 0.4", "x1 = 0.6", "x1 = 0.8"]
    for line, x1 in zip(ax.lines[:4], [0.2, 0.4, 0.6, 0.8], strict=True):
        assert_allclose(line.get_xydata(), np.c_[x0, 4 * (x0 - 0.5) * (x1 - 0.5)], atol=0.01)


def test_sobol_display(bilinear_model):
    # A uniform input has variance 1/12.
    main_variances = np.array([(3 + T) ** 2, T**2]) / 12
    interaction_variance = 4**2 / 12**2
    total_variances = main_variances + interaction_variance
    variance = main_variances.sum(axis=0) + interaction_variance

    display = plot.SobolDisplay.from_estimator(bilinear_model, space=UNIT_SQUARE, n_samples=2048)
    assert texts(display.ax_.get_yticklabels()) == ["x1", "x0"]  # upwards
    widths = np.reshape([bar.get_width() for bar in display.ax_.patches], (2, 2))
    first_order, total_order = widths[:, ::-1]
    assert_allclose(first_order, main_variances.sum(axis=1) / variance.sum(), atol=0.01)
    assert_allclose(total_order, total_variances.sum(axis=1) / variance.sum(), atol=0.01)

    lines = plot.SobolDisplay(display.result, along_t=True).plot().ax_.lines
    assert_allclose([line.get_ydata() for line in lines], total_variances / variance, atol=0.01)


def test_design_display():
    runs = pd.DataFrame({"a": [1.0, 2.0, 3.0], "b": [30, 10, 20], "c": ["v", "w", "u"]})
    axes = plot.DesignDisplay.from_design(runs).ax_
    assert_array_equal(axes[0, 0].lines[0].get_xydata(), [[1, 30], [2, 10], [3, 20]])
    assert_array_equal(axes[1, 0].lines[0].get_xydata(), [[1, 1], [2, 2], [3, 0]])
    assert_array_equal(axes[1, 1].lines[0].get_xydata(), [[30, 1], [10, 2], [20, 0]])
    assert texts(axes[1, 0].get_yticklabels()) == ["u", "v", "w"]


def test_diagnosis_display():
    observed = np.array([[1, 2], [3, np.nan], [5, 6]])
    predicted = observed + np.array([[0.1, 0.2], [-0.3, 0], [2, 0.4]])
    found = Diagnosis(
        rmse=0.5,
        held_out_rmse=0.93,
        r2=0.7,
        coverage=0.8,
        suspect_runs=np.array([4]),
        advice=[],
        design="grid",
        rows=np.array([1, 4, 7]),
        observed=observed,
        predicted=predicted,
        lower=predicted - 1,
        upper=predicted + 0.5,
    )
    prediction_ax, error_ax = plot.DiagnosisDisplay(found).plot().ax_[0]

    inside, outside, suspect, _ = (line.get_xydata() for line in prediction_ax.lines)
    assert_allclose(inside, [[1, 1.1], [2, 2.2], [3, 2.7], [6, 6.4]])
    assert_allclose([outside, suspect], [[[5, 7]], [[3, 2.7]]])
    assert_allclose(prediction_ax.collections[0].get_segments()[3], [[5, 6], [5, 7.5]])

    inside, outside, suspect, _ = (line.get_xydata() for line in error_ax.lines)
    assert_allclose(inside, [[1, 0.1], [1, 0.2], [4, -0.3], [7, 0.4]])
    assert_allclose([outside, suspect], [[[7, 2]], [[4, -0.3]]])
    assert_allclose(error_ax.collections[0].get_segments()[3], [[7, 1], [7, 2.5]])
    assert "0.93" in prediction_ax.get_title()
    assert "80%" in error_ax.get_title()
