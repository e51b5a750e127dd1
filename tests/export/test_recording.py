"""Recorded NumPy gives NumPy's own values, also at the edges."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.interpolate import CubicSpline, PchipInterpolator

from skfkrig._core.grids.hermite import cubic_slopes, hermite_coefficients, monotone_slopes
from skfkrig._core.recorded import linear_map
from skfkrig.export._recording.stand_ins import StandIn
from skfkrig.export._recording.steps import needed_for
from skfkrig.export._recording.ufuncs import COMPOSITES

SIZES = np.array([0, 1e-300, 1e-17, 1e-9, 1e-3, 0.3, 0.99, 1, 2.5, 8, 30])
ROWS = np.random.default_rng(0).normal(size=(20, 6))
GRID = np.array([-1.5, -1, 0, 0.1, 0.7, 2])


def recorded(function, rows):
    result = function(StandIn.for_input(rows))
    return np.broadcast_to(result.step().values, (len(rows), result.size))


@pytest.mark.parametrize("name", sorted(set(COMPOSITES) - {"invert", "bitwise_and", "bitwise_or"}))
def test_elementwise_functions(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    values = np.r_[SIZES, -SIZES[1:]]
    if name == "log1p":
        values = values[values > -1]
    if name == "ndtr":  # which predictions ask for within some ten stds
        values = values[values > -30]
    rows = np.c_[values, 0.3 - values[::-1]]
    found = recorded(lambda row: ufunc(*row[: ufunc.nin, None]), rows)
    assert_allclose(found[:, 0], ufunc(*rows.T[: ufunc.nin]), rtol=1e-13)


def written_through_views(row):
    table = np.zeros((2, 6), like=row)
    first, second = table
    first[...] = row
    np.exp(first[::2], out=first[::2])
    second += table.T[::-1, 0]
    return table


@pytest.mark.parametrize(
    "function",
    [
        written_through_views,
        lambda row: np.interp(2 * row, GRID, GRID**3),
        lambda row: np.interp(GRID, np.arange(6) - 2 + np.tanh(row) / 3, row),
        lambda row: np.searchsorted(GRID, np.concatenate([2 * row, GRID + 0 * row])),
        lambda row: row.reshape(2, 3).argmin(axis=1),
        lambda row: np.maximum.accumulate(row.reshape(2, 3), axis=1),
        lambda row: np.einsum("i,ij->j", GRID[:2], row.reshape(2, 3)),
        lambda row: row.reshape(2, 1, 3) @ ROWS[:4].reshape(2, 3, 4),
        lambda row: np.diag(GRID) @ row + ROWS[:6] @ row,
        lambda row: np.add.reduceat(row, [0, 1, 4], axis=-1),
        lambda row: linear_map(lambda each: np.cumsum(each, axis=-1), row[[2, 0, 0, 2, 5]]),
        lambda row: np.divide(1, row, out=np.zeros_like(row), where=(row > 0) & ~(row > 1)),
    ],
)
def test_functions_of_arrays(function):
    expected = [np.ravel(function(row)) for row in ROWS]
    assert_allclose(recorded(function, ROWS), expected, atol=1e-13)


@pytest.mark.parametrize("n_points", [2, 3, 6])
@pytest.mark.parametrize(
    ("slopes", "spline"), [(cubic_slopes, CubicSpline), (monotone_slopes, PchipInterpolator)]
)
def test_the_splines_are_scipys(slopes, spline, n_points):
    grid, curves = GRID[:n_points], np.vstack([ROWS, ROWS.round()])[:, :n_points]
    found = recorded(
        lambda row: hermite_coefficients(grid, row[None], slopes(grid, row[None])), curves
    )
    expected = spline(grid, curves, axis=1).c.transpose(2, 0, 1).reshape(len(curves), -1)
    assert_allclose(found, expected, atol=1e-10)


def test_a_stand_in_never_passes_for_numbers():
    row = StandIn.for_input(ROWS)
    for use in (np.asarray, bool, np.sort, np.arctan):
        with pytest.raises(TypeError):
            use(row)


def test_no_step_is_noted_twice_or_kept_unless_needed():
    row = StandIn.for_input(ROWS)
    _ = np.log(row)
    steps = needed_for([(np.exp(row) + np.exp(row) * 1.0).step()])
    assert [step.kind for step in steps] == ["input", "exp", "add"]
