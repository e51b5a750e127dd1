"""The gains of jumps, against generalised least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from skfkrig._core.jumps.regions import Face, Jump, features
from skfkrig._core.jumps.residuals import Residuals
from skfkrig._core.jumps.search import estimable
from skfkrig._core.kernels.kinds import Layout
from skfkrig._core.kernels.parameters import Parameters, Sites

Z = np.random.default_rng(0).random((40, 2))
U, AXES = features(Z), np.eye(4)
Y = np.sin(3 * Z[:, 0]) + (Z @ [0.6, 0.8] > 0.7)
F = np.c_[np.ones(40), Z[:, 0]]
SITES = Sites(Z, Layout([0, 0]))
PARAMETERS = Parameters("matern52", np.array([2.0, 1.0]), nugget=0.01)
RESIDUALS = Residuals.of(SITES, PARAMETERS, U, Y, F)
CORNER = Jump((Face(AXES[0], -0.2), Face(-AXES[1], -0.1)), varies_with=(1, 2))


def dense_gain(trend, terms):
    kernel = SITES.correlation(PARAMETERS)
    K = kernel.between(kernel.embed(Z), kernel.embed(Z)) + 0.01 * np.eye(40)
    whitener = np.linalg.inv(np.linalg.cholesky(K))
    before, after = (
        np.linalg.lstsq(whitener @ basis, whitener @ Y, rcond=None)[1][0]
        for basis in (trend, np.c_[trend, terms])
    )
    return (40 - trend.shape[1]) / 2 * np.log(before / after)


def test_a_gain_is_that_of_least_squares():
    other = Jump((Face(AXES[1], 0.2),))
    assert_allclose(RESIDUALS.fitted(CORNER)[0], dense_gain(F, CORNER.basis(U)), rtol=1e-5)
    expected = dense_gain(np.c_[F, other.basis(U)], CORNER.basis(U))
    assert_allclose(RESIDUALS.under([other]).fitted(CORNER)[0], expected, rtol=1e-5)


def test_a_jump_gains_nothing_twice():
    assert RESIDUALS.under([CORNER]).fitted(CORNER)[0] < 1e-6
    assert estimable([CORNER, CORNER, Jump((Face(AXES[0], 9.0),))], U, F) == [CORNER]


@pytest.mark.parametrize("steps", [np.ones(40), (Z[:, 0] > 0.2) * (1 + Z[:, 1])])
def test_the_scan_finds_the_best_place(steps):
    normals = np.array([AXES[0], -AXES[1], [0.6, 0.8, 0, 0]])
    for normal, (gain, face) in zip(normals, RESIDUALS.best_faces(normals, steps, 4), strict=True):
        terms = [steps * (U @ normal > depth) for depth in U @ normal]
        allowed = [t for t in terms if 4 <= np.count_nonzero(t) <= 36 and np.any(t != steps)]
        assert_allclose(gain, max(dense_gain(F, term) for term in allowed), rtol=1e-5)
        assert_allclose(gain, dense_gain(F, steps * (face.depths(U) > 0)), rtol=1e-5)


def test_no_face_parts_equal_values():
    on_two_levels = Residuals(U.round(), RESIDUALS.values, RESIDUALS.P, RESIDUALS.dof)
    assert on_two_levels.best_faces(AXES[:1], np.ones(40), 4) == []


def test_the_gradient_of_a_soft_face():
    loss = RESIDUALS.soft_loss((Z[:, 0] > 0.2) * (1 + Z[:, 1]), np.array([0, 1, 3]), 10.0)
    weights = np.array([0.05, 0.5, 0.7, 0.2])
    assert_allclose(loss(weights)[1], approx_fprime(weights, lambda w: loss(w)[0], 1e-7), atol=1e-4)
