import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfkrig._core.grids.columns import sample_columns
from skfkrig._core.grids.scattered import Nodes

RNG = np.random.default_rng(0)
FREE = (-np.inf, np.inf)
LATTICE = np.indices((12, 12)).reshape(2, -1).T / 11


def interpolated(nodes, values, points, limits=FREE):
    stencils = Nodes.of(nodes).stencils(points)
    found, variance = stencils.interpolate(values[None, stencils.nodes], limits)
    return found[0], np.sqrt(variance)


@pytest.mark.parametrize("units", [(1, 1), (1e-3, 1e3)])
@pytest.mark.parametrize("nodes", [LATTICE, RNG.random((200, 2))])
def test_quadratics_are_exact_in_any_units(nodes, units):
    def quadratic(points):
        return (points @ [1, -2]) ** 2 + points[:, 0]

    points = 0.1 + 0.8 * RNG.random((30, 2))
    found, _ = interpolated(nodes * units, quadratic(nodes), points * units)
    assert_allclose(found, quadratic(points), atol=1e-6)


def test_a_surface_in_three_dimensions():
    sphere = RNG.standard_normal((650, 3))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    values = np.sin(sphere @ [1, 2, 0.5])
    found, std = interpolated(sphere[50:], values[50:], sphere[:50])
    errors = np.abs(found - values[:50])
    assert errors.max() < 2e-3 and np.mean(errors < 2 * std) > 0.9


def test_a_step_stays_positive():
    values, points = np.where(LATTICE[:, 0] > 0.5, 1.0, 1e-3), RNG.random((200, 2))
    assert interpolated(LATTICE, values, points)[0].min() < 0
    assert interpolated(LATTICE, values, points, limits=(0, np.inf))[0].min() > 0


def test_a_sample_of_columns_sees_a_hot_spot_and_is_fair():
    W = RNG.standard_normal((5, 5000))
    W[:, :5] *= 300
    columns, weights = sample_columns(W, 200)
    assert len(columns) <= 200 and set(range(5)) <= set(columns)
    assert_allclose(weights.sum(), 5000, rtol=0.02)
    assert_allclose(weights @ W.var(0)[columns], W.var(0).sum(), rtol=0.02)
