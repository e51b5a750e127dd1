"""The noise that steps share with their runs, against dense formulas and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import design
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig._core.kernels.kinds import Layout, Number
from skfkrig._core.kernels.parameters import Parameters, Sites
from skfkrig._core.kernels.shared_errors import SharedErrors
from skfkrig._core.search.modes import on_subset
from skfkrig._core.search.settings import Settings, make_objective, with_additive_part
from skfkrig._core.solvers.gls import OutputLoss


def objective_of(n_runs):
    rng = np.random.default_rng(0)
    origins = np.r_[:n_runs, rng.integers(n_runs, size=2 * n_runs)]
    noise, takes_nugget = rng.random((2, len(origins)))
    Z, layout = design(len(origins), 2), Layout(kinds=[Number(), Number()])
    sites = Sites(Z, layout, 2.0, noise, takes_nugget, shared=SharedErrors(origins))
    loss = OutputLoss(rng.standard_normal((len(Z), 1)), np.ones((len(Z), 1)), "reml")
    settings = Settings(("matern52",), posterior=True, nugget="estimate")
    return with_additive_part(make_objective(sites, loss, settings, "matern52"))


PARAMETERS = Parameters("matern52", np.array([2.0, 5.0]), nugget=0.3, precision=0.7)


def test_the_errors_have_the_covariance_of_sums():
    sites = objective_of(6).sites
    A = np.eye(18)
    A[np.arange(18), sites.shared.origins] = 1
    variances = sum(sites.own_parts(PARAMETERS))
    expected = A @ np.diag(variances) @ A.T

    kernel = sites.correlation(PARAMETERS)
    points = kernel.embed(sites.Z)
    K, _ = sites.matrix(PARAMETERS, kernel, points, 0.0)
    assert_allclose(np.tril(K), np.tril(kernel.between(points, points) + expected), atol=1e-12)
    assert_allclose(sites.errors_times(variances, sites.Z), expected @ sites.Z)
    assert_allclose(sites.errors_times(variances, sites.Z[:, 0]), expected @ sites.Z[:, 0])


def test_the_gradient_is_that_of_the_value():
    objective = objective_of(6)
    vector = objective.bounds.vector(replace(PARAMETERS, additive=np.array([0.5, 0.3])))
    gradient = objective(vector)[1]
    for index in np.flatnonzero(objective.bounds.free):
        step = 1e-5 * np.eye(len(vector))[index]
        difference = (objective.value(vector + step) - objective.value(vector - step)) / 2e-5
        assert gradient[index] == pytest.approx(difference, rel=1e-5, abs=1e-7)


def test_a_subset_keeps_each_run_with_its_steps():
    whole = objective_of(100)
    part = on_subset(whole).sites
    rows = np.flatnonzero(np.isin(whole.sites.Z[:, 0], part.Z[:, 0]))
    origins = whole.sites.shared.origins
    assert len(rows) < 150
    assert_array_equal(rows, np.flatnonzero(np.isin(origins, origins[rows])))
    assert_array_equal(rows[part.shared.origins], origins[rows])
