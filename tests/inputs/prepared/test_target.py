"""What the model asks of each kind of output."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig._inputs.prepared.target import CurveTarget, FieldTarget, PointTarget, Target

T = np.array([0.0, 1.0, 2.0, 4.0])
SEPARATE = Target(False, None, None)
CURVE = CurveTarget(False, None, None, T)
POINTS = PointTarget(False, None, None, T)
FIELD = FieldTarget(False, None, None, (2, 2))


def test_separate_outputs_are_sized_one_by_one_unless_they_are_many():
    assert_array_equal(SEPARATE.error_sizes(np.array([[-3, np.nan, 4]])), [[3, 0, 4]])
    assert_array_equal(SEPARATE.error_sizes(np.full((1, 20), -2.0)), [[2]])


@pytest.mark.parametrize("target", [CURVE, POINTS, FIELD])
def test_points_are_sized_by_their_rms_median_and_largest_error(target):
    assert_allclose(target.error_sizes(np.array([[1, np.nan, -5, 1]])), [[3, 1, 5]])


def test_a_curve_of_one_point_is_judged_as_a_number():
    point, values = CurveTarget(False, None, None, T[:1]), np.array([[1.0], [-2], [3], [50]])
    assert_array_equal(point.error_sizes(values), SEPARATE.error_sizes(values))
    assert_array_equal(point.robust_scores(values), SEPARATE.robust_scores(values))


def test_a_quiet_point_counts_for_little_in_a_curve_and_fully_as_a_separate_output():
    scale = np.array([1e-3, 1, 1, 1])
    assert_array_equal(SEPARATE.error_weights(scale), np.ones(4))
    assert_allclose(CURVE.error_weights(scale) / scale, np.sqrt(4 / 3), rtol=1e-6)

    W = np.linspace(-1, 1, 9)[:, None] * scale
    W[0, 0] = 1.0
    assert CURVE.robust_scores(W)[0, 0] < 3
    assert SEPARATE.robust_scores(W)[0, 0] > 1000


def test_a_curve_interpolates_and_doubts_its_constants_beyond_the_grid():
    among = np.array([True, False, True, True])
    assert_allclose(CURVE.values_at(np.array([1.0, 3.0]), T**2, among), [2, 10])
    assert_allclose(CURVE.trust_in_constants(np.array([-2, 3, 4.5])), [0, 1, 0.5])


@pytest.mark.parametrize(
    ("target", "shape", "last_location", "predicts_unseen"),
    [
        (SEPARATE, (4,), [3], True),
        (CURVE, (4,), [4], True),
        (POINTS, (4,), [4], True),
        (FIELD, (2, 2), [1, 1], False),
    ],
)
def test_layout(target, shape, last_location, predicts_unseen):
    assert target.run_shape(4) == shape == target.shaped(np.zeros((1, 4))).shape[1:]
    assert_array_equal(target.locations(4)[-1], last_location)
    assert target.is_predicted(T > 0)[0] == predicts_unseen
