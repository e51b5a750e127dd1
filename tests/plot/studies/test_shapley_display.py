"""The numbers that a display of Shapley effects draws."""

import numpy as np
from numpy.testing import assert_allclose

from skfkrig import plot
from skfkrig.analysis import ShapleyEffects

EFFECTS, ERRORS = np.array([0.3, 0.1, 0.6]), np.array([0.03, 0.01, 0.02])
ALONG_T = np.array([[0.5, 0.1], [0.2, 0.0], [0.3, 0.9]])
RESULT = ShapleyEffects(["a", "b", "c"], EFFECTS, ERRORS, ALONG_T, t=np.array([0.0, 1.0]))


def test_bars_are_sorted_and_keep_their_names_and_errors():
    ax = plot.ShapleyDisplay(RESULT).plot().ax_
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a", "c"]
    assert_allclose([bar.get_width() for bar in ax.patches], [0.1, 0.3, 0.6])
    whiskers = np.array(ax.collections[0].get_segments())
    assert_allclose(whiskers[..., 0], [[0.09, 0.11], [0.27, 0.33], [0.58, 0.62]])
    assert_allclose(whiskers[:, 0, 1], ax.get_yticks())


def test_each_input_has_a_line_along_t():
    ax = plot.ShapleyDisplay(RESULT, along_t=True).plot().ax_
    assert_allclose([line.get_ydata() for line in ax.lines], ALONG_T)
