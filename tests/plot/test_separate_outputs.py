"""The displays of outputs that share no units."""

from dataclasses import replace
from io import BytesIO

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import Kriging, plot
from skfkrig.analysis import Diagnosis, main_effects

NAMES = [r"_m $\frac$", "stress"]  # the first would not parse as mathematics
X = design(12)
SLOPES = np.array([[2, 1000], [1, -3000]])  # by input, then by output
Y = pd.DataFrame(X @ SLOPES, columns=NAMES)
SQUARE = {"space": [(0, 1)] * 2, "n_samples": 256}
QUICK = {"kernel": "gaussian", "inference": "ml"}


@pytest.fixture(scope="module")
def model():
    return Kriging(**QUICK).fit(X, Y)


def texts(artists):
    return [artist.get_text() for artist in artists]


def diagnosis_of(observed, predicted, coverage=0.5):
    rows, limits = np.arange(len(observed)), (predicted - 1, predicted + 1)
    return Diagnosis(9, 9, 0.5, coverage, rows[:0], [], "grid", rows, observed, predicted, *limits)


def test_each_output_has_its_own_left_out_panels(model):
    display = plot.LeaveOneOutDisplay.from_estimator(model)
    display.figure_.savefig(BytesIO(), dpi=20)
    panels = np.reshape(display.figure_.axes, (2, 2))
    predicted, std = model.loo_predict(return_std=True)
    errors = Y.to_numpy() - predicted
    for k, (prediction_ax, quantile_ax) in enumerate(panels):
        points = dict(prediction_ax.lines[0].get_xydata())
        assert points == dict(zip(Y[NAMES[k]], predicted[:, k], strict=True))
        assert_allclose(quantile_ax.lines[0].get_ydata(), np.sort(errors[:, k] / std[:, k]))
        assert prediction_ax.get_title() == f"RMSE {np.sqrt(np.mean(errors[:, k] ** 2)):.3g}"
        assert prediction_ax.get_xlabel() == quantile_ax.get_title() == NAMES[k]
    assert_array_equal(display.ax_, panels[:1])
    assert (display.name, display.observed.shape) == ("output", Y.shape)


def test_the_users_axes_decide_whether_outputs_share_panels(model):
    _, axes = plt.subplots(7)
    display = plot.LeaveOneOutDisplay.from_estimator(model, ax=axes[:2])
    assert_array_equal(display.ax_, [axes[:2]])
    assert_array_equal(np.sort(axes[0].lines[0].get_xdata()), np.sort(Y, axis=None))
    assert len(display.plot(axes[2]).ax_[0, 0].lines[0].get_xdata()) == Y.size
    display.plot(axes[3:])
    assert [ax.get_xlabel() for ax in axes[3::2]] == NAMES
    with pytest.raises(ValueError, match="or 4 to draw the outputs apart; got 3"):
        display.plot(axes[:3])
    with pytest.raises(ValueError, match="one name for each output"):
        replace(display, output_names=["mass"]).plot()


@pytest.mark.parametrize(("n_outputs", "n_panels"), [(5, 10), (9, 2)])
def test_only_a_few_outputs_are_drawn_apart(n_outputs, n_panels):
    values = np.arange(3.0 * n_outputs).reshape(3, -1)
    names = list("abcdefghi"[:n_outputs])
    figure = plot.LeaveOneOutDisplay(values, values, values + 1, output_names=names).plot().figure_
    assert sum(ax.get_visible() for ax in figure.axes) == n_panels


def test_each_output_has_its_own_held_out_error_and_coverage():
    observed = np.array([[1, 100, np.nan], [2, np.nan, np.nan], [3, 300, np.nan]])
    found = diagnosis_of(observed, observed + np.array([[0.5, 0, 0], [0.5, 0, 0], [-0.5, 8, 0]]))
    axes = plot.DiagnosisDisplay(replace(found, output_names=(*NAMES, "life"))).plot().ax_
    assert [ax.get_title() for ax in axes.flat[:5]] == [
        "held-out RMSE 0.5",
        "100% in the 95% intervals",
        "held-out RMSE 5.66",
        "50% in the 95% intervals",
        "life was not tested",
    ]
    assert_allclose(axes[0, 0].lines[0].get_xydata(), [[1, 1.5], [2, 2.5], [3, 2.5]])
    assert_allclose([line.get_xydata() for line in axes[1, 1].lines[:2]], [[[0, 0]], [[2, 8]]])


def test_a_diagnosis_takes_the_estimators_names(model):
    axes = plot.DiagnosisDisplay.from_estimator(model, cv=2).ax_
    assert [ax.get_xlabel() for ax in axes[:, 0]] == NAMES


def test_only_exact_shares_read_as_all_or_none():
    _, axes = plt.subplots(1, 2)
    shares = {1: "100%", 0.995: "99.5%", 0.99996: "99.996%", 0.9: "90%", 0.004: "0.4%", 0: "0%"}
    for share, text in shares.items():
        plot.DiagnosisDisplay(diagnosis_of(X[:, 0], X[:, 1], share)).plot(axes)
        assert axes[1].get_title() == f"{text} in the 95% intervals"

    t = np.arange(2.0)
    plot.CurveErrorDisplay(t, t, t, t, t, level=0.9999999).plot(axes)
    assert axes[1].get_ylabel() == "share in the 99.99999% band"
    plot.ConformanceDisplay({"x": t}, np.array([0.5, 0.9999]), {}).plot(axes[0])
    assert axes[0].get_title() == "highest probability over 0.999"


@pytest.mark.parametrize(
    ("objective", "subject", "slope"),
    [
        (None, f"mean of {NAMES[0]}, stress", 501),
        ("mean", f"mean of {NAMES[0]}, stress", 501),
        (0, NAMES[0], 2),
        ("stress", "stress", 1000),
    ],
)
def test_effects_say_what_they_are_on(model, objective, subject, slope):
    options = {"objective": objective, "n_values": 2, **SQUARE}
    ax = plot.EffectsDisplay.from_estimator(model, [0], **options).ax_
    assert_allclose(ax.lines[0].get_ydata(), [-slope / 2, slope / 2], rtol=0.01)
    assert ax.get_ylabel().replace("\n", " ") == f"effect on {subject}"
    result = main_effects(model, [0], **options)
    assert plot.EffectsDisplay(result).plot(ax).ax_.get_ylabel().endswith(subject)


def test_separate_outputs_are_named_points_and_not_a_curve(model):
    effects = plot.EffectsDisplay.from_estimator(model, [1], along_t=True, n_values=2, **SQUARE)
    sobol = plot.SobolDisplay.from_estimator(model, along_t=True, **SQUARE)
    expected = np.outer([-0.5, 0.5], SLOPES[1]), SLOPES**2 / np.sum(SLOPES**2, axis=0)
    for display, heights in zip([effects, sobol], expected, strict=True):
        display.figure_.savefig(BytesIO(), dpi=20)
        series = display.ax_.lines[:2]
        assert_allclose([line.get_ydata() for line in series], heights, rtol=0.1)
        assert_array_equal(np.round([line.get_xdata() for line in series]), [[0, 1], [0, 1]])
        assert {line.get_linestyle() for line in series} == {"None"}
        assert texts(display.ax_.get_xticklabels()) == NAMES
        assert display.ax_.get_xlabel() == ""
