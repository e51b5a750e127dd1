"""The error and the suspect runs that the leave-one-out display reports."""

import numpy as np
import pytest

from skfkrig import Kriging, plot

pyplot = pytest.importorskip("matplotlib.pyplot")


def test_the_title_counts_the_runs_that_are_not_drawn():
    observed = np.zeros(20_000)
    predicted = observed.copy()
    predicted[:2] = 300
    display = plot.LeaveOneOutDisplay(observed, predicted, np.ones_like(observed)).plot()
    ax = display.ax_[0, 0]
    pyplot.close(ax.figure)
    assert len(ax.lines[0].get_xdata()) < len(observed)
    assert ax.get_title() == "RMSE 3"


def test_a_suspect_run_is_numbered_at_its_left_out_prediction():
    X = np.random.default_rng(0).random((40, 2))
    y = np.sin(3 * X[:, 0]) + X[:, 1]
    y[7] += 3
    with pytest.warns(UserWarning, match="suspect_runs_"):
        model = Kriging().fit(X, y)
    ax = plot.LeaveOneOutDisplay.from_estimator(model).ax_[0, 0]
    pyplot.close(ax.figure)
    (number,) = ax.texts
    assert number.get_text() == "7"
    assert number.xy == pytest.approx((y[7], model.loo_predict()[7]))
