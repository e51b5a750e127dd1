from dataclasses import replace

import numpy as np
import pytest
from helpers import differences
from numpy.testing import assert_allclose, assert_array_equal
from objectives import PARAMETERS, small_objective
from scipy.optimize import minimize

from skfkrig._core.kernels.profiles import KERNELS
from skfkrig._core.search import newton
from skfkrig._core.search.information import covariance_root
from skfkrig._core.search.newton import optimise
from skfkrig._core.search.objective import Objective
from skfkrig._core.search.optimisers import Mode
from skfkrig._core.search.penalties import ThetaPenalty, weak_prior


def posterior(kernel="gaussian", method="reml", **options):
    parameters = replace(PARAMETERS, kernel=kernel)
    return small_objective(parameters, method, n_runs=24, penalties=(weak_prior,), **options)


def assert_at_scipys_optimum(mode, objective, start):
    bounds, free = objective.bounds, objective.bounds.free

    def function(free_values):
        value, gradient = objective(bounds.moved(start, free, free_values))
        return value, gradient[free]

    box = np.column_stack([bounds.lower[free], bounds.upper[free]])
    expected = minimize(function, start[free], jac=True, bounds=box, method="L-BFGS-B", tol=1e-11)
    assert mode.value == pytest.approx(expected.fun, abs=1e-5)
    assert mode.value == pytest.approx(objective.value(mode.vector))
    assert_allclose(mode.vector[free], expected.x, atol=0.02)
    assert_array_equal(mode.vector, bounds.clip(mode.vector))


@pytest.fixture
def fallbacks(monkeypatch):
    """The calls that Newton's method makes to L-BFGS."""
    calls, descend = [], newton.descend
    monkeypatch.setattr(newton, "descend", lambda *given: calls.append(given) or descend(*given))
    return calls


@pytest.mark.parametrize("options", [{}, {"known_noise": True}, {"n_outputs": 5}], ids=str)
@pytest.mark.parametrize("kernel", KERNELS)
def test_newton_steps_alone_reach_the_optimum(kernel, options, fallbacks):
    objective, start = posterior(kernel, **options)
    assert_at_scipys_optimum(optimise(objective, start, 1e-8), objective, start)
    assert not fallbacks


@pytest.mark.parametrize("factor", [-100.0, np.nan])
def test_a_useless_curvature_falls_back(factor, fallbacks):
    class Misled(Objective):
        def expansion(self, vector):
            value, gradient, hessian = super().expansion(vector)
            return value, gradient, factor * hessian

    objective, start = posterior()
    assert_at_scipys_optimum(optimise(Misled(**vars(objective)), start, 1e-8), objective, start)
    assert len(fallbacks) == 1


def test_a_search_that_runs_out_of_steps_falls_back(fallbacks, monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 2)
    objective, start = posterior()
    mode = optimise(objective, start, 1e-8)
    assert_at_scipys_optimum(mode, objective, start)
    assert len(fallbacks) == 1
    assert_allclose(mode.hessian, objective.expansion(mode.vector)[2])


def test_a_loss_with_no_information_is_searched_too():
    objective, start = posterior(method="cv")
    assert_at_scipys_optimum(optimise(objective, start, 1e-8), objective, start)


def test_only_a_target_out_of_reach_cuts_a_search_short():
    objective, start = posterior()
    best = optimise(objective, start, 1e-8).value
    assert optimise(objective, start, 1e-8, target=best + 0.01).value == best
    assert best < optimise(objective, start, 1e-8, target=best - 100).value < objective.value(start)


@pytest.mark.parametrize("additive", [None, PARAMETERS.additive])
def test_priors_hessian_lacks_only_the_bend_of_the_sum_of_theta(additive):
    parameters = replace(PARAMETERS, additive=additive, output_warp=0.4)
    objective, vector = small_objective(parameters, "ml")
    bounds = objective.bounds

    def value_and_gradient(v):
        return weak_prior(v, bounds, 14)

    gradient = differences(lambda v: value_and_gradient(v)[0], vector)
    assert_allclose(value_and_gradient(vector)[1], gradient, atol=1e-8)

    total = parameters.theta.sum()
    shares = parameters.theta / total
    expected = differences(lambda v: value_and_gradient(v)[1], vector)
    expected[:3, :3] -= np.log(total) / 3**2 * (np.diag(shares) - np.outer(shares, shares))
    assert_allclose(weak_prior.hessian(vector, bounds, 14), expected, atol=1e-8)


@pytest.mark.parametrize("name", ["scad", "l1", "l2"])
def test_penalties_hessian_is_the_positive_part_of_the_true_one(name):
    objective, vector = small_objective(PARAMETERS, "ml")
    penalty = ThetaPenalty(name, lam=1.0, a=3.7, units=np.array([1, 0.8, 2]))
    expected = differences(lambda v: penalty(v, objective.bounds, 14)[1], vector)
    hessian = penalty.hessian(vector, objective.bounds, 14)
    assert_allclose(hessian, np.maximum(expected, 0), atol=1e-6)


def test_covariance_inverts_the_information_and_the_prior():
    objective, start = posterior()
    bounds, free = objective.bounds, objective.bounds.free
    mode = optimise(objective, start, 0.1)
    information = replace(objective, penalties=()).expansion(mode.vector)[2]
    prior = weak_prior.hessian(mode.vector, bounds, 24)[np.ix_(free, free)]
    expected = np.linalg.inv(information + prior + 0.01 * np.eye(len(prior)))
    for point in mode, Mode(mode.value, mode.vector, objective):
        root = covariance_root(point)
        assert_allclose(root[free] @ root[free].T, expected, atol=1e-8)
        assert not root[~free].any()


def test_held_parameters_stay_and_have_no_covariance():
    objective, start = posterior()
    mode = optimise(objective.bounded(slice(None), start, start), start + 1, 1e-8)
    assert_array_equal(mode.vector, start)
    assert covariance_root(mode) is None
