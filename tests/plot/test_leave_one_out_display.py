"""The error that the leave-one-out display reports."""

import numpy as np
import pytest

from skfkrig import plot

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
