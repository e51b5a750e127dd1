"""The probability of being inside a jump."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig._core.jumps.doubt import DoubtfulJump, inscribed_ellipsoids
from skfkrig._core.jumps.regions import Face, Jump, features
from skfkrig._core.validation.folds import Folds

WEDGE = Jump((Face(np.array([0.6, 0.8, 0, 0]), -0.1), Face(np.array([-1.0, 0, 0, 0]), -0.2)))


def rows(count, n_inputs=2, seed=0):
    return features(np.random.default_rng(seed).random((count, n_inputs)))


def test_the_largest_ellipse_in_a_triangle_is_steiners():
    levers = np.array([[1.0, 0], [0, 1], [-1, -1], [-1, 0]])  # the last wall is idle
    start = np.array([0.02, 0.9])
    slacks = levers @ start + [0, 0, 1, 2]
    (centre,), (shape,) = inscribed_ellipsoids(levers, slacks, np.full((1, 4), True))
    assert_allclose(start + centre, 1 / 3, atol=1e-3)
    assert_allclose(shape, np.array([[2, -1], [-1, 2]]) / 18, atol=1e-3)


def test_a_threshold_is_uniform_between_its_nearest_runs():
    runs = features(np.array([[0.0], [0.1], [0.3], [0.7], [0.8], [1.0]]))
    doubt = DoubtfulJump(Jump((Face(np.array([1.0, 0]), -0.19),)), runs)
    new = features(np.array([[0.2], [0.4], [0.6], [0.75]]))
    assert_allclose(doubt.probability(new), [0, 0.25, 0.75, 1], atol=1e-3)
    assert_allclose(doubt.covariance(new)[1, 2], 0.25 - 0.25 * 0.75, atol=1e-3)
    assert_allclose(doubt.held_out(Folds.each_alone(6)), [0, 0, 1 / 3, 0.8, 1, 1], atol=1e-3)


def test_no_run_is_in_doubt():
    runs = rows(60)
    assert_array_equal(DoubtfulJump(WEDGE, runs).probability(runs), WEDGE.contains(runs))


def test_a_face_may_bend_away_from_the_runs_that_pin_it():
    pins = [[0.499, 0.1], [0.501, 0.1]]
    runs = features(np.array([*pins, [0.1, 0.5], [0.1, 0.9], [0.9, 0.5], [0.9, 0.9]]))
    doubt = DoubtfulJump(Jump((Face(np.array([1.0, 0, 0, 0]), 0.0),)), runs)
    left, right, far, by_a_run = doubt.probability(
        features(np.array([[0.48, 0.8], [0.52, 0.8], [0.2, 0.7], [0.48, 0.1]]))
    )
    assert 0.05 < left < 0.1
    assert right == pytest.approx(1 - left)
    assert far == by_a_run == 0


@pytest.mark.parametrize("folds", [Folds.each_alone(30), Folds.of_labels(np.arange(30) % 7)])
def test_held_out_runs_have_no_say(folds):
    runs = rows(30)
    expected = np.concatenate(
        [DoubtfulJump(WEDGE, runs[f.kept(30)]).probability(runs[f.tested]) for f in folds.each()]
    )
    assert np.any(expected * (1 - expected) > 0.1)
    assert_allclose(DoubtfulJump(WEDGE, runs).held_out(folds), expected, atol=0.01)


def test_draws_have_the_covariance():
    doubt, new = DoubtfulJump(WEDGE, rows(12)), rows(30, seed=1)
    draws = doubt.deviations(new, 20_000, np.random.default_rng(0))
    assert doubt.covariance(new).max() > 0.2
    assert_allclose(draws @ draws.T / 20_000, doubt.covariance(new), atol=0.01)


def test_the_doubt_in_a_slanted_face_is_as_large_as_its_errors():
    errors, variances = [], []
    for seed in range(20):
        normal = np.r_[np.random.default_rng(seed).normal(size=4), np.zeros(4)]
        jump, new = Jump((Face(normal / np.linalg.norm(normal), 0.1),)), rows(2000, 4, seed=99)
        inside = DoubtfulJump(jump, rows(80, 4, seed)).probability(new)
        errors.append((inside - jump.contains(new)) ** 2)
        variances.append(inside * (1 - inside))
    assert 0.7 < np.mean(errors) / np.mean(variances) < 1.4
