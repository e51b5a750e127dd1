from dataclasses import replace

import numpy as np
import pytest
from dense_model import among_runs, cross, new_rows
from helpers import differences
from numpy.testing import assert_allclose
from objectives import PARAMETERS, assert_gradient, small_objective

from skfkrig._core.kernels.changes import WeightedSites
from skfkrig._core.kernels.profiles import KERNELS
from skfkrig._core.kernels.vector import VectorLayout

PARTS = {
    "plain": {"warp": None, "additive": None, "nugget": 0.0},
    "warped": {"additive": None},
    "additive": {"warp": None},
    "warped additive": {},
    "unwarped additive": {"warps_additive": False},
}
LAYOUT = VectorLayout(3)


def weighted_runs(parameters, n_runs=14, known_noise=False):
    """Return sites, the parameters with any precision, their vector, and weights on the runs."""
    objective, vector = small_objective(parameters, "ml", n_runs, known_noise=known_noise)
    parameters = replace(parameters, precision=1.3 if known_noise else 0.0)
    return objective.sites, parameters, vector, np.random.default_rng(1).normal(size=n_runs)


def changes_at_runs(sites, parameters, alpha):
    kernel = sites.correlation(parameters)
    points = kernel.embed(sites.Z)
    _, slope = kernel.lower(points, with_slope=True)
    columns = LAYOUT.of_changes(WeightedSites(kernel, points, alpha).at_sites(slope))
    LAYOUT.add_diagonal_changes(columns, sites, parameters, alpha)
    return columns


def dense_changes(function, vector, parameters):
    expected = differences(function, vector)
    if parameters.warp is None:
        expected[:, LAYOUT.warps] = 0
    return expected


@pytest.mark.parametrize("known_noise", [False, True])
@pytest.mark.parametrize("parts", PARTS)
@pytest.mark.parametrize("kernel", KERNELS)
def test_changes_at_the_runs_match_differences(kernel, parts, known_noise):
    parameters = replace(PARAMETERS, kernel=kernel, **PARTS[parts])
    sites, parameters, vector, alpha = weighted_runs(parameters, known_noise=known_noise)
    options = {"kernel": kernel, "warps_additive": parameters.warps_additive}
    expected = dense_changes(lambda v: among_runs(v, sites, **options) @ alpha, vector, parameters)
    assert_allclose(changes_at_runs(sites, parameters, alpha), expected, atol=1e-6)


def assert_changes_at(Z, parameters):
    kernel = parameters.kernel
    sites, parameters, vector, alpha = weighted_runs(parameters)
    Z = np.vstack([Z, sites.Z[:1]])
    correlation = sites.correlation(parameters)
    runs, rows = correlation.embed(sites.Z), correlation.embed(Z)
    slope = np.empty((len(alpha), len(Z)), order="F")
    r = correlation.between(runs, rows, slope)
    changes = LAYOUT.of_changes(WeightedSites(correlation, runs, alpha).at(rows, slope))

    def dense(v):
        return cross(v, Z, sites.Z, kernel, parameters.warps_additive)

    assert_allclose(r.T, dense(vector), atol=1e-7)
    expected = dense_changes(lambda v: dense(v) @ alpha, vector, parameters)
    assert_allclose(changes, expected, atol=1e-6)


@pytest.mark.parametrize("parts", PARTS)
@pytest.mark.parametrize("kernel", KERNELS)
def test_changes_at_new_rows_match_differences(kernel, parts):
    assert_changes_at(new_rows()[:-1], replace(PARAMETERS, kernel=kernel, **PARTS[parts]))


def test_a_row_held_at_the_reach_of_the_additive_part_does_not_move_with_the_warp():
    assert_changes_at(new_rows()[-1:], PARAMETERS)


def test_an_exact_run_takes_no_change_from_the_nugget():
    sites, parameters, vector, alpha = weighted_runs(PARAMETERS)
    sites = replace(sites, takes_nugget=np.minimum(np.arange(len(alpha)), 1.0))
    expected = differences(lambda v: among_runs(v, sites) @ alpha, vector)
    assert_allclose(changes_at_runs(sites, parameters, alpha), expected, atol=1e-6)


@pytest.mark.parametrize("kernel", ["matern52", "power_exponential"])
def test_changes_among_enough_runs_to_be_filled_in_strips(kernel):
    sites, parameters, vector, alpha = weighted_runs(replace(PARAMETERS, kernel=kernel), 130)
    direction = np.random.default_rng(2).normal(size=len(vector))

    def along(step):
        return among_runs(vector + step * direction, sites, kernel=kernel) @ alpha

    expected = differences(along, np.zeros(1))[:, 0]
    assert_allclose(changes_at_runs(sites, parameters, alpha) @ direction, expected, atol=1e-5)


@pytest.mark.parametrize("warps_additive", [False, True])
@pytest.mark.parametrize("kernel", KERNELS)
def test_input_gradient_with_an_additive_part(kernel, warps_additive):
    parameters = replace(PARAMETERS, kernel=kernel, warps_additive=warps_additive)
    sites, parameters, vector, alpha = weighted_runs(parameters)
    correlation, Z = sites.correlation(parameters), new_rows()
    gradient = correlation.input_gradient(correlation.embed(sites.Z), Z, alpha[:, None])
    expected = differences(lambda z: cross(vector, z, sites.Z, kernel, warps_additive) @ alpha, Z)
    assert_allclose(gradient[:, 0, :2], expected[:, :2], atol=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
def test_loss_gradient_with_a_warped_additive_part(kernel):
    parameters = replace(PARAMETERS, kernel=kernel)
    assert_gradient(*small_objective(parameters, "reml", n_outputs=2, known_noise=True))
