import numpy as np
import pytest
from helpers import design, unit
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig._core.kernels.log_scale import LogScale, suggested_log_scale

EVEN = design(40, 1)


def suggested(X, is_number=True):
    origins = -X.min(axis=0) / np.ptp(X, axis=0)
    return suggested_log_scale(unit(X), np.full(X.shape[1], is_number), origins)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("decades", [2, 5, 9])
def test_log_uniform_values_of_one_sign_get_the_plain_log(decades, sign):
    X = np.column_stack([sign * 10 ** (decades * EVEN), EVEN])
    values, _ = suggested(X).apply(unit(X))
    assert_allclose(values[:, :1], unit(sign * EVEN), atol=1e-6)
    assert_array_equal(values[:, 1:], unit(EVEN))


@pytest.mark.parametrize("decades", [4, 16, 25])
def test_the_log_goes_on_beyond_the_runs(decades):
    X, beyond = 10 ** (decades * unit(EVEN)), np.array([[-2.0], [decades + 2]])
    values, _ = suggested(X).apply((10**beyond - 1) / np.ptp(X))
    assert_allclose(values, beyond / decades, atol=1e-6)


@pytest.mark.parametrize("least", [0, -30, 1e4])
def test_crowded_values_become_even_wherever_zero_lies(least):
    X = 1e4**EVEN
    X = X - X.min() + least
    assert_allclose(suggested(X).apply(unit(X))[0], unit(EVEN), atol=0.03)


@pytest.mark.parametrize(
    "X",
    [EVEN, 3**EVEN, (EVEN > 0.9) * 1.0, (2 * EVEN - 1) ** 7, np.floor(np.maximum(9 * EVEN, 6))],
    ids=["even", "half a decade", "two values", "crowded in the middle", "repeated even values"],
)
def test_no_log_where_it_would_not_even_the_values(X):
    assert suggested(X) is None


def test_no_log_of_labels():
    assert suggested(1e4**EVEN, is_number=False) is None


def test_slopes_match_differences_inside_and_outside_the_range():
    scale = LogScale(np.array([2.5, 0, -1.5]))
    Z = np.tile(np.linspace(-0.55, 1.55, 22)[:, None], 3)
    expected = (scale.apply(Z + 1e-6)[0] - scale.apply(Z - 1e-6)[0]) / 2e-6
    assert_allclose(scale.apply(Z)[1], expected, rtol=1e-6)


def test_middle_slopes_are_those_at_the_geometric_mean():
    # From 1 to 100 the geometric mean is 10.
    scale = LogScale(np.log(10) * np.array([1, 0, -1]))
    values, slopes = scale.apply(np.array([[9 / 99, 0.5, 90 / 99]]))
    assert_allclose(values, 0.5)
    assert_allclose(scale.middle_slopes(), slopes[0])
