"""The curvature that the likelihoods of curves give to Newton's method."""

import numpy as np
import pytest
from helpers import correlation, design, differences, with_gaps

from skfkrig._core.curves.gaps import Curves, Frame
from skfkrig._core.curves.losses import CompositeLoss, JointLoss
from skfkrig._core.curves.time_kernel import TimeKernel
from skfkrig._core.kernels.kinds import Layout
from skfkrig._core.kernels.parameters import Parameters, Sites
from skfkrig._core.search.bounds import ParameterBounds
from skfkrig._core.search.objective import Objective

X, T = design(60), np.linspace(0, 1, 40)
TRUE = Parameters("matern52", np.array([9.0, 4.0]), nugget=0.02, time=np.log([20.0]))


def objective_on_a_draw(loss_class, pattern, rng):
    """Return an objective for curves drawn from the model, and the true vector."""
    in_x = correlation(X, X, TRUE.theta, "matern52") + TRUE.nugget * np.eye(len(X))
    in_t = correlation(T[:, None], T[:, None], np.exp(TRUE.time), "exponential")
    Y = np.linalg.cholesky(in_x) @ rng.normal(size=(len(X), len(T))) @ np.linalg.cholesky(in_t).T
    Y = with_gaps(Y, pattern, 0)
    rows = Frame.of(~np.isnan(Y), T).rows
    S, no_trend = Y[rows], np.empty((len(X), 0))
    curves = Curves(np.nan_to_num(S), ~np.isnan(S), T, TimeKernel(), True, no_trend, ())

    vector = ParameterBounds("matern52", np.empty(0), np.empty(0), 2).vector(TRUE)
    bounds = ParameterBounds("matern52", vector - 1, vector + 1, 2)
    bounds = bounds.bounded(bounds.warps, 0, 0).bounded(bounds.output_warp, 0, 0)
    if loss_class is CompositeLoss:
        bounds = bounds.bounded(bounds.time, TRUE.time, TRUE.time)
    sites = Sites(X[rows], Layout(np.zeros(2, int)))
    return Objective(sites, loss_class(curves, weight=0.3, has_information=True), bounds), vector


@pytest.mark.parametrize("pattern", ["whole", "truncated"])
@pytest.mark.parametrize("loss_class", [CompositeLoss, JointLoss])
def test_information_is_near_the_hessian_on_draws_from_the_model(loss_class, pattern):
    rng = np.random.default_rng(0)
    draws = [objective_on_a_draw(loss_class, pattern, rng) for _ in range(10)]
    information = np.mean([objective.expansion(vector)[2] for objective, vector in draws], axis=0)

    objective, vector = draws[0]
    bounds, free = objective.bounds, objective.bounds.free
    hessian = differences(lambda v: objective(bounds.moved(vector, free, v))[1][free], vector[free])
    ratios = np.linalg.eigvals(np.linalg.solve(hessian, information)).real
    assert ratios.min() > 0.6
    assert ratios.max() < 2.5
