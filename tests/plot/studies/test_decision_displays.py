"""The numbers that the displays of calibrations, fronts, conformance and designs draw."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from helpers import design
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import pdist

from skfkrig import FunctionalKriging, Kriging, plot
from skfkrig.analysis import ParetoFront, calibrate, conformance_probability, pareto_front
from skfkrig.design import Mixture

NAME = r"_load $\frac$"  # it would not parse as mathematics, and would drop from a legend
U = design(16)
T = np.linspace(0, 1, 8)
CUBE = [(0, 1)] * 3
Z_95 = stats.norm.ppf(0.975)
QUICK = {"noise_std": 0.05, "n_samples": 400}


def rendered_texts(display):
    display.figure_.savefig(BytesIO(), dpi=20)
    return {text.get_text() for text in display.figure_.findobj(Text)}


def ends(bars):
    """Return the (bars, 2 ends, x and y) of a collection of straight lines."""
    return np.array(bars.get_segments())


def curves(X, t=T):
    return X[:, :1] * (1 + t) + X[:, 1:2] * t**2


@pytest.fixture(scope="module")
def curve_model():
    return FunctionalKriging(t=T).fit(U, curves(U))


@pytest.fixture(scope="module")
def sum_model():
    X = np.random.default_rng(0).random((20, 3))
    return Kriging().fit(X, X @ [1, 2, 1])


@pytest.fixture(scope="module")
def calibrated():
    """The unknown is 0.6, and only the second output is measured, with one gap."""
    X = pd.DataFrame(U, columns=["a", NAME])
    model = Kriging().fit(X, pd.DataFrame({"other": U[:, 1], "sum $_$": U.sum(axis=1)}))
    observed = {"sum $_$": [1.4, np.nan, 0.8, 1.1]}
    return calibrate(model, observed, ["a"], conditions={NAME: [0.8, 0.3, 0.2, 0.5]}, **QUICK)


def test_posterior_densities_intervals_and_pairs():
    normal, other = np.random.default_rng(0).normal(size=(2, 20_000))
    samples = {NAME: 100 + normal, "rate": np.exp(3 * other)}
    display = plot.PosteriorDisplay(samples, level=0.9, unidentified=["rate"]).plot()
    (first, _), (pair, second) = display.ax_

    density, edges, _ = first.patches[0].get_data()
    assert_allclose(density, np.diff(stats.norm(100).cdf(edges)) / np.diff(edges), atol=0.02)
    spelt = [float(word.strip("()")) for word in first.get_title().split() if word != "to"]
    assert_allclose(spelt, stats.norm(100).ppf([0.5, 0.05, 0.95]), atol=0.1)
    density, edges, _ = second.patches[0].get_data()
    of_log = np.diff(stats.norm(0, 3).cdf(np.log(edges))) / np.diff(np.log(edges))
    assert_allclose(density, of_log, atol=0.01)
    assert second.get_title().startswith("not identified")

    assert (pair.get_xscale(), pair.get_yscale()) == ("linear", "log")
    assert set(map(tuple, pair.lines[0].get_xydata())) <= set(zip(*samples.values(), strict=True))
    assert {NAME, "90%"} <= rendered_texts(display)


def test_posterior_of_a_calibration(calibrated):
    ax = plot.PosteriorDisplay.from_result(calibrated).ax_
    assert_allclose(ax.lines[0].get_xdata(), 0.6, atol=0.01)
    span = ax.patches[1].get_window_extent().transformed(ax.transData.inverted())
    assert_allclose(span.intervalx, calibrated.interval()["a"])


def test_measured_outputs_against_their_condition(calibrated):
    display = plot.MeasurementsDisplay.from_result(calibrated)
    (line, dots), (band, bars) = display.ax_.lines, display.ax_.collections
    assert_allclose(line.get_ydata(), 0.6 + line.get_xdata(), atol=0.01)
    assert_array_equal(dots.get_xydata(), [[0.8, 1.4], [0.2, 0.8], [0.5, 1.1]])
    assert_allclose(np.ptp(ends(bars)[..., 1], axis=1), 2 * Z_95 * 0.05)
    x, y = band.get_paths()[0].vertices.T
    assert_allclose(np.abs(y - 0.6 - x), Z_95 * 0.05 / np.sqrt(3), rtol=0.25)
    assert {NAME, "sum $_$"} <= rendered_texts(display)


def test_measured_outputs_against_labels_and_rows():
    X = pd.DataFrame({"a": U[:, 0], "b": U[:, 1], "kind": ["u", NAME] * 8})
    model = Kriging().fit(X, X.a + X.b + (X.kind == "u"))
    conditions = {"b": 0.5, "kind": ["u", NAME, "u"]}
    found = calibrate(model, [2.1, 1.1, 2.1], ["a"], conditions=conditions, **QUICK)
    display = plot.MeasurementsDisplay.from_result(found)
    assert_allclose(display.ax_.lines[0].get_xydata(), [[0, 2.1], [1, 1.1], [0, 2.1]], atol=0.02)
    assert NAME in rendered_texts(display)

    two_vary = replace(found, conditions=found.conditions | {"b": np.array([0.5, 0.5, 0.7])})
    ax = plot.MeasurementsDisplay.from_result(two_vary, rows=[1, 2]).ax_
    assert_allclose(ax.lines[0].get_xydata(), [[1, 1.1], [2, 2.3]], atol=0.02)


def test_measured_outputs_against_dates():
    days = pd.date_range("2020-01-01", periods=16)
    X = pd.DataFrame({"a": U[:, 0], "day": days})
    model = Kriging().fit(X, X.a + np.arange(16) / 10)
    line, dots = plot.MeasurementsDisplay.from_estimator(
        model, [0.8, 1.6], ["a"], conditions=X[["day"]].iloc[[2, 10]], **QUICK
    ).ax_.lines
    assert list(dots.get_xdata()) == list(days[[2, 10]])
    assert_allclose(line.get_xydata()[[0, -1]], dots.get_xydata(), rtol=0, atol=0.02)


def test_measured_curves_with_gaps_off_the_grid(curve_model):
    truth, t = np.array([[0.6, 0.2], [0.6, 0.7]]), np.array([0.9, 0.1, 0.45])
    observed = curves(truth, t)
    observed[1, 0] = np.nan
    display = plot.MeasurementsDisplay.from_estimator(
        curve_model, observed, ["x0"], conditions={"x1": truth[:, 1]}, t=t, **QUICK
    )
    assert_array_equal(display.result.t, t)
    assert_array_equal(display.result.observed, observed)
    for ax, row, values in zip(display.ax_.flat, truth, observed, strict=True):
        line, dots = ax.lines
        assert_allclose(line.get_ydata(), curves(row[None], line.get_xdata())[0], atol=0.01)
        assert_array_equal(dots.get_xydata(), np.c_[t, values][~np.isnan(values)])
        assert ax.get_title() == f"x1 = {row[1]}"


def test_a_measured_field_shows_its_errors_in_stds():
    rows, columns = np.indices((4, 5)) / 4
    model = FunctionalKriging().fit(U, U[:, :1, None] * (1 + rows) + U[:, 1:, None] * columns)
    truth = 0.6 * (1 + rows) + 0.3 * columns
    observed = truth.copy()
    observed[0, :2] = np.nan, truth[0, 1] + 0.1
    display = plot.MeasurementsDisplay.from_estimator(
        model, observed, ["x0"], conditions={"x1": 0.3}, **QUICK
    )
    mean, measured, errors = (ax.images[0].get_array().filled(np.nan) for ax in display.ax_.flat)
    assert_allclose(mean, truth, atol=0.02)
    assert_array_equal(measured, observed)
    assert_allclose(errors, (truth - observed) / 0.05, atol=0.3)


def test_pareto_front_intervals_and_runs():
    X = np.linspace(0, 1, 12)[:, None]
    Y = (X - [0.2, 0.4]) ** 2 * [1, -1]
    front = pareto_front(Kriging().fit(X, Y), maximize=[False, True], n_points=8)
    display = plot.ParetoDisplay.from_result(front, names=[NAME, "gain"], zoom=False)
    (settings, runs), (across, upright) = display.ax_.lines, display.ax_.collections
    assert_allclose(np.sqrt(np.abs(settings.get_xydata())).sum(axis=1), 0.2, atol=0.01)
    assert_allclose(runs.get_xydata(), Y, atol=1e-4)
    assert_array_equal(ends(across)[..., 0], np.c_[front.lower[:, 0], front.upper[:, 0]])
    assert_array_equal(ends(upright)[..., 1], np.c_[front.lower[:, 1], front.upper[:, 1]])
    assert {f"{NAME} (minimised)", "gain (maximised)"} <= rendered_texts(display)

    ax = plot.ParetoDisplay.from_result(front).ax_
    assert_allclose(ax.lines[1].get_xydata(), Y[2:6], atol=1e-4)
    assert ax.get_legend().get_texts()[-1].get_text() == "runs (4 of 12)"


def test_an_objective_that_spans_decades_gets_a_log_axis_unless_told():
    values = np.c_[np.geomspace(1e-3, 10, 9), np.linspace(2, 1, 9), np.geomspace(100, 0.1, 9)]
    front = ParetoFront(
        list("abc"), np.zeros(3), None, values, values - 0.5, 2 * values, np.ones(9), values, []
    )

    def scales(axes):
        return [(ax.get_xscale(), ax.get_yscale()) for ax in axes[np.tril_indices(2)]]

    axes = plot.ParetoDisplay.from_result(front).ax_
    assert scales(axes) == [("log", "linear"), ("log", "log"), ("linear", "log")]
    assert_array_equal(axes[1, 0].lines[0].get_xydata(), values[:, [0, 2]])
    low, high = axes[1, 0].get_xlim()
    assert 1e-4 <= low < 1e-3 and high > 20  # though some intervals pass 0

    told = plot.ParetoDisplay.from_result(front, xscale="linear", yscale="log")
    assert scales(told.ax_) == [("linear", "log")] * 3
    with pytest.raises(ValueError, match="xscale must be one of"):
        plot.ParetoDisplay.from_result(front, xscale="ln", ax=axes)


def test_three_objectives_have_a_panel_for_each_pair():
    model = Kriging().fit(U, np.c_[U, 2 - U.sum(axis=1)])
    display = plot.ParetoDisplay.from_estimator(model, n_points=10)
    for panel, pair in {(0, 0): [0, 1], (1, 0): [0, 2], (1, 1): [1, 2]}.items():
        assert_array_equal(display.ax_[panel].lines[0].get_xydata(), display.result.values[:, pair])


def test_conformance_map_against_the_exact_probability(sum_model):
    def rule(X):
        return X[:, 0] < 0.9

    display = plot.ConformanceDisplay.from_estimator(
        sum_model, 2.8, noise=["x2"], space=CUBE, constraint=rule, n_values=5
    )
    x0, x1 = np.meshgrid(*display.values.values(), indexing="ij")
    exact = np.where(x0 < 0.9, np.clip(x0 + 2 * x1 - 1.8, 0, 1), np.nan)
    assert_allclose(display.probability, exact, atol=0.02)
    assert_array_equal(display.ax_.lines[0].get_xydata(), [[0.75, 1]])
    lowest_shade = display.ax_.collections[0].get_paths()[0]
    assert lowest_shade.contains_point((0.1, 0.8))
    assert not lowest_shade.contains_point((0.7, 0.8))


def test_conformance_line_holds_the_other_control(sum_model):
    ax = plot.ConformanceDisplay.from_estimator(
        sum_model, upper=2, features="x1", noise=["x2"], space=CUBE
    ).ax_
    x1, probability = ax.lines[0].get_data()
    assert_allclose(probability, np.clip(1.5 - 2 * x1, 0, 1), atol=0.02)
    assert ax.get_title() == "highest probability 1.00\nwith x0 = 0.5"


def test_conformance_of_a_mixture_gives_the_rest_to_its_last_component(sum_model):
    space = {"blend": Mixture(dict.fromkeys(["x0", "x1", "x2"], (0, 1)))}
    display = plot.ConformanceDisplay.from_estimator(
        sum_model, upper=1.25, features=[0, 1], space=space, n_values=3
    )
    expected = [[1, 0, 0], [1, 0, np.nan], [1, np.nan, np.nan]]
    assert_allclose(display.probability, expected, atol=1e-6)


def test_conformance_of_curves_counts_the_correlation_along_t():
    rng = np.random.default_rng(0)
    X = rng.random((16, 1))
    model = FunctionalKriging(t=T).fit(X, X + rng.normal(0, 0.2, (16, 1)) + 0.1 * np.sin(9 * X * T))
    display = plot.ConformanceDisplay.from_estimator(model, upper=0.6, n_values=4, n_samples=1024)
    found = conformance_probability(model, display.values["x0"][:, None], upper=0.6)
    assert_allclose(display.probability, found.probability, atol=0.03)
    assert np.max(found.probability - found.pointwise.prod(axis=1)) > 0.1


def test_conformance_over_labels():
    values = {NAME: np.array([0.0, 1, 2]), "kind": np.array(["_a", "$b^$"], dtype=object)}
    probability = np.array([[0.1, 0.2], [0.3, 0.6], [0.5, 0.4]])
    display = plot.ConformanceDisplay(values, probability, {"$c_$": 1}).plot()
    assert_array_equal(display.ax_.collections[0].get_array(), probability.T)
    assert {NAME, "$b^$", "highest probability 0.600\nwith $c_$ = 1"} <= rendered_texts(display)


def test_projections_of_several_designs():
    designs = {NAME: U, "random": np.random.default_rng(0).random((16, 2))}
    display = plot.ProjectionDisplay.from_designs(designs, 2, metrics="min_distance", n_points=16)
    for line, X in zip(display.ax_.lines, designs.values(), strict=True):
        in_one = min(pdist(column[:, None]).min() for column in X.T)
        assert_allclose(line.get_xydata(), [[1, in_one], [2, pdist(X).min()]])
    assert {NAME, "larger is better"} <= rendered_texts(display)


def test_projections_of_a_models_runs(curve_model):
    axes = plot.ProjectionDisplay.from_estimator(curve_model, 2, n_points=16).ax_
    assert [ax.get_ylabel() for ax in axes.flat][2:] == ["discrepancy", "prediction_variance"]
    assert_allclose(axes[0, 2].lines[0].get_ydata()[1], stats.qmc.discrepancy(U))


def test_bad_choices_are_named(sum_model, calibrated):
    with pytest.raises(ValueError, match="one or two of the controls"):
        plot.ConformanceDisplay.from_estimator(sum_model, upper=1)
    with pytest.raises(ValueError, match="one or two of the controls"):
        plot.ConformanceDisplay.from_estimator(sum_model, upper=1, features=[2], noise=[2])
    with pytest.raises(TypeError, match="or else observed and unknown"):
        plot.PosteriorDisplay.from_estimator(sum_model)
    with pytest.raises(ValueError, match="rows must be row numbers from 0 to 3"):
        plot.MeasurementsDisplay.from_result(calibrated, rows=[4])
    with pytest.raises(ValueError, match="Each of metrics"):
        plot.ProjectionDisplay.from_design(U, metrics=["label_maximin"], n_points=16)
