"""Effects that a constraint makes NaN, and Sobol indices of groups and objectives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfkrig import FunctionalKriging, plot

X = np.random.default_rng(0).random((15, 3))
T = np.linspace(0, 1, 6)
RULED = {"space": [(0, 1)] * 3, "constraint": lambda X: X[:, 0] < 0.6, "n_values": 5}


@pytest.fixture(scope="module")
def model():
    return FunctionalKriging(t=T).fit(X, X[:, :1] * T + X[:, 1:2] + X[:, 2:] * T**2)


@pytest.mark.parametrize("options", [{"features": [0], "along_t": True}, {"pairs": [(1, 0)]}])
def test_lines_are_of_values_that_the_constraint_allows(model, options):
    ax = plot.EffectsDisplay.from_estimator(model, **options, **RULED).ax_
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert [name.removeprefix("x0 = ") for name in names] == ["0", "0.25", "0.5"]
    assert all(np.isfinite(line.get_ydata()).all() for line in ax.lines)


def test_a_fields_change_ends_at_the_last_allowed_value():
    rows, columns = np.indices((4, 5))
    model = FunctionalKriging().fit(X, X[:, :1, None] * rows + X[:, 1:2, None] * columns)
    ax = plot.EffectsDisplay.from_estimator(model, [0], along_t=True, **RULED).ax_
    assert ax.get_title() == "x0: 0 to 0.5"
    assert_allclose(ax.images[0].get_array().filled(np.nan), rows / 2, atol=0.01)


def test_sobol_bars_of_an_objective_and_a_group(model):
    options = {"objective": np.max, "groups": {"both": [0, 1]}, "space": RULED["space"]}
    ax = plot.SobolDisplay.from_estimator(model, along_t=True, n_samples=512, **options).ax_
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x2", "both"]
    assert_allclose([bar.get_width() for bar in ax.patches], [1 / 3, 2 / 3] * 2, atol=0.03)
