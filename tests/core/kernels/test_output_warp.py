import numpy as np
import pytest
from dense_model import warped_output
from numpy.testing import assert_allclose

from skfkrig._core.kernels.output_warp import OutputWarp

Y = np.exp(np.random.default_rng(0).normal(size=15)) - 2
FAR_AND_NEAR = Y.min() + np.ptp(Y) * np.linspace(-6.03, 7.03, 200)

each_strength = pytest.mark.parametrize("strength", [-3.0, -0.6, 0.0, 1e-9, 0.6, 3.0])


def fitted(y, strength):
    return OutputWarp.spanning(y).fitted(y, strength)


@each_strength
def test_warp_matches_its_formula_and_has_a_unit_jacobian(strength):
    warp, values, _ = fitted(Y, strength)
    forward, slopes = warp.forward(Y)
    assert_allclose(values, warped_output(Y, strength), atol=1e-7)
    assert_allclose(forward, values, atol=1e-7)
    assert np.log(slopes).sum() == pytest.approx(0, abs=1e-6)


@each_strength
def test_derivative_in_the_strength(strength):
    expected = (warped_output(Y, strength + 1e-5) - warped_output(Y, strength - 1e-5)) / 2e-5
    assert_allclose(fitted(Y, strength)[2], expected, atol=1e-6)


@each_strength
def test_inverse_and_slopes_hold_far_beyond_the_runs(strength):
    warp = fitted(Y, strength)[0]
    values, slopes = warp.forward(FAR_AND_NEAR)
    back, inverse_slopes = warp.inverse(values)
    assert_allclose(back, FAR_AND_NEAR, atol=1e-9)
    assert_allclose(slopes * inverse_slopes, 1)
    above, below = (warp.forward(FAR_AND_NEAR + step)[0] for step in (1e-5, -1e-5))
    assert_allclose(slopes, (above - below) / 2e-5, rtol=1e-5)


def test_warp_is_a_log_from_halfway_to_its_pole_to_a_range_above_the_runs():
    y = np.array([1.0, 3.0, 11.0])
    warp = fitted(y, np.log(11) / 2)[0]
    points = np.array([-1e3, 0, 0.7, 1, 2, 11, 20, 21, 30, 1e3])
    held = np.clip(points, 0.5, 21)
    expected = np.log(held) + (points - held) / held
    values, slopes = warp.forward(points)
    geometric_mean = y.prod() ** (1 / 3)
    assert_allclose(values - values[3], geometric_mean * expected, atol=1e-9)
    assert_allclose(slopes, geometric_mean / held)


@pytest.mark.parametrize(("shift", "scale"), [(273.15, 1), (0, 1e-8), (0, -1), (5, -1e6)])
def test_warp_follows_a_shift_a_scale_and_a_change_of_sign(shift, scale):
    warp = fitted(Y, 0.8)[0]
    moved = fitted(shift + scale * Y, 0.8 * np.sign(scale))[0]
    values, slopes = moved.forward(shift + scale * FAR_AND_NEAR)
    assert_allclose((values - shift) / scale, warp.forward(FAR_AND_NEAR)[0], atol=1e-9)
    assert_allclose(slopes, warp.forward(FAR_AND_NEAR)[1])
