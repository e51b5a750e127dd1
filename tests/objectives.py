"""A small objective with every kind of parameter, for the tests of the core."""

from dataclasses import replace

import numpy as np
from helpers import design, differences, surface
from numpy.testing import assert_allclose

from skfkrig._core.kernels.kinds import Layout
from skfkrig._core.kernels.parameters import Parameters, Sites
from skfkrig._core.search.bounds import ParameterBounds
from skfkrig._core.search.objective import Objective
from skfkrig._core.solvers.gls import OutputLoss

# For two numbers and a category of three levels.
PARAMETERS = Parameters(
    kernel="gaussian",
    theta=np.array([3, 1.5, 0.4]),
    warp=np.array([0.7, -0.4, 0]),
    nugget=0.02,
    additive=np.array([-1, 0.2]),
)
LOSS_WEIGHT = 0.7


def small_objective(parameters, method, n_runs=14, n_outputs=1, known_noise=False, penalties=()):
    """Return an objective with a linear trend, and the vector of `parameters` inside its bounds."""
    rng = np.random.default_rng(0)
    X = design(n_runs)
    one_hot = np.eye(3)[np.arange(n_runs) % 3]
    noise = None
    if known_noise:
        noise = rng.random(n_runs) / 20
        parameters = replace(parameters, precision=1.3)
    layout = Layout(n_levels=np.array([0, 0, 3]))
    sites = Sites(np.column_stack([X, one_hot]), layout, power=1.4, noise=noise)

    Y = surface(X)[:, None] + 0.3 * rng.normal(size=(n_runs, n_outputs))
    F = np.column_stack([np.ones(n_runs), X[:, 0]])
    loss = OutputLoss(Y, F, method, weight=LOSS_WEIGHT)

    no_bounds = ParameterBounds(parameters.kernel, np.empty(0), np.empty(0), n_inputs=3)
    vector = no_bounds.vector(parameters)
    bounds = replace(no_bounds, lower=vector - 1, upper=vector + 1)
    category_warp = bounds.warps.stop - 1
    bounds = bounds.bounded(category_warp, 0, 0)
    return Objective(sites, loss, bounds, penalties), vector


def assert_gradient(objective, vector):
    """Check the gradient in the free parameters against central differences."""
    free = objective.bounds.free

    def value(free_values):
        return objective.value(objective.bounds.moved(vector, free, free_values))

    _, gradient = objective(vector)
    assert_allclose(gradient[free], differences(value, vector[free]), rtol=1e-5, atol=1e-6)
