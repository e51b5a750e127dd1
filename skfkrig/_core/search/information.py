"""The covariance parameters' uncertainty: their information, and the posterior about a mode.

Sections and equations are those of Li and Sudjianto (2005).
"""

from functools import partial

import numpy as np

from ..linalg import (
    Array,
    cholesky,
    dot,
    gram_cholesky,
    invert_from,
    invert_lower,
    symmetric,
    with_jitter,
)
from ..solvers.loss import Loss
from .bounds import ParameterBounds
from .newton import optimise
from .objective import Objective
from .optimisers import Mode
from .penalties import ThetaPenalty
from .settings import Settings, criterion

_TEMPERATURE = 4.0  # no kernel is the true one, so the likelihood is too sure of its choice
_LEAST_WEIGHT = 0.05  # beside the best mode's; a lighter one costs as much, and changes little


def information(objective: Objective, vector: Array) -> tuple[Array, Array]:
    """Return tr(inv(K) dK_i inv(K) dK_j) / 2 and tr(inv(K) dK_i) for the free parameters.

    Row i is the gradient of a loss whose derivative in K is inv(K) dK_i inv(K) / 2, so only
    one dK is held at a time.
    """
    sites = objective.sites
    bounds = objective.bounds
    parameters = bounds.parameters(vector)
    kernel = sites.correlation(parameters)
    points = kernel.embed(sites.Z)
    nugget, noise = sites.own_parts(parameters)

    def attempt(jitter: float) -> tuple[Array, Array]:
        K, slope = sites.matrix(parameters, kernel, points, jitter, with_slope=True)
        assert slope is not None
        inverse = invert_from(cholesky(K))
        return symmetric(inverse), symmetric(slope)

    inverse, slope = with_jitter(objective.n_runs, attempt)

    def relative_change(index: int) -> Array:
        """Return inv(K) dK for one entry of the vector."""
        if index < bounds.thetas.stop:
            return dot(inverse, kernel.log_theta_derivative(points, slope, index))
        if index < bounds.warps.stop:
            return dot(inverse, kernel.warp_derivative(points, slope, index - bounds.warps.start))
        if index == bounds.nugget:
            return sites.errors_times(nugget, inverse.T).T
        assert index == bounds.precision
        # The precision scales the known noise in K, and also divides the whole covariance.
        return sites.errors_times(noise, inverse.T).T - np.eye(objective.n_runs)

    free = np.flatnonzero(bounds.free)
    matrix = np.empty((len(free), len(free)))
    traces = np.empty(len(free))
    for row, index in enumerate(free.tolist()):
        change = relative_change(index)
        traces[row] = change.trace()
        loss = Loss(value=0.0, grad_K=dot(change, inverse) / 2, grad_precision=-traces[row] / 2)
        matrix[row] = objective.chain(loss, parameters, kernel, points, slope)[free]
    return (matrix + matrix.T) / 2, traces


def _profiled_information(objective: Objective, vector: Array) -> Array:
    """Return the information that is left when sigma² is estimated too, equation 18."""
    matrix, traces = information(objective, vector)
    if objective.bounds.free[objective.bounds.precision]:  # then it is among the parameters
        return matrix
    return matrix - np.outer(traces, traces) / (2 * objective.n_runs)


def _expected_hessian(objective: Objective, vector: Array) -> Array:
    """Return the information, plus the penalties' curvature where that is positive."""
    free = objective.bounds.free
    hessian = _profiled_information(objective, vector)
    for penalty in objective.penalties:
        hessian += penalty.hessian(vector, objective.bounds, objective.n_runs)[np.ix_(free, free)]
    return hessian


def fisher_scoring(objective: Objective, start: Array, tolerance: float) -> Mode:
    """Return the mode found by Fisher scoring (section 3.2), in log theta."""
    return optimise(objective, start, tolerance, hessian_at=partial(_expected_hessian, objective))


_AT_BOUND = 1e-3  # a log theta this near a bound is held by it, and not by the runs
_LEAST_SCALE = 1e-150  # a divisor, whose square must not underflow


def thetas_inside(bounds: ParameterBounds, vector: Array) -> Array:
    """Mask the thetas that are neither held nor at a bound."""
    is_inside = (vector > bounds.lower + _AT_BOUND) & (vector < bounds.upper - _AT_BOUND)
    return is_inside[bounds.thetas]


def relative_standard_errors(objective: Objective, vector: Array, n_outputs: float) -> Array:
    """Return se(theta) / theta by the sandwich of section 2.2; NaN at a bound.

    It allows for any nugget being estimated too; and for sigma², except under a penalty, where it
    is the paper's formula.
    """
    bounds = objective.bounds
    inside_among_inputs = thetas_inside(bounds, vector)
    errors = np.full(bounds.n_inputs, np.nan)
    if not inside_among_inputs.any():
        return errors
    is_estimated = bounds.moved(bounds.free, bounds.thetas, inside_among_inputs)[bounds.free]
    n_thetas = int(inside_among_inputs.sum())

    # The covariance is inv(bread) meat inv(bread).
    if any(isinstance(penalty, ThetaPenalty) for penalty in objective.penalties):
        matrix, _ = information(objective, vector)
    else:
        matrix = _profiled_information(objective, vector)
    meat = n_outputs * matrix[np.ix_(is_estimated, is_estimated)]
    bread = meat.copy()
    theta = np.exp(vector[bounds.thetas])
    for penalty in objective.penalties:
        if isinstance(penalty, ThetaPenalty):
            penalty_curvature = penalty.curvature(theta, objective.n_runs)
            bread[:n_thetas, :n_thetas] += np.diag(penalty_curvature[inside_among_inputs])

    # Scale to a unit diagonal, or the pseudo-inverse would drop the weak inputs.
    scale = np.sqrt(np.abs(meat.diagonal())) + _LEAST_SCALE
    scales = np.outer(scale, scale)
    inverse_bread = np.linalg.pinv(bread / scales, hermitian=True)
    scaled_covariance = inverse_bread @ (meat / scales) @ inverse_bread
    errors[inside_among_inputs] = (np.sqrt(np.abs(scaled_covariance.diagonal())) / scale)[:n_thetas]
    return errors


def kernel_weights(modes: list[Mode], settings: Settings) -> list[tuple[float, Mode]]:
    """Return those of the ranked modes that count, each after its weight. Weights sum to one."""
    if not settings.posterior:
        return [(1.0, modes[0])]
    values = np.array([criterion(mode) for mode in modes])
    weights = np.exp((values.min() - values) / _TEMPERATURE)
    weights[weights < _LEAST_WEIGHT] = 0
    total = weights.sum()
    return [
        (float(weight / total), mode)
        for weight, mode in zip(weights, modes, strict=True)
        if weight != 0
    ]


# A direction in which the runs and the prior say nothing gets an sd of 10, and not an endless one.
_LEAST_CURVATURE = 0.01


def covariance_root(mode: Mode) -> Array | None:
    """Return a root of the parameters' covariance, with a row for each entry of the vector.

    It inverts the average information and the prior's curvature. None if nothing was searched.
    """
    objective = mode.objective
    free = objective.bounds.free
    if not free.any():
        return None
    hessian = objective.expansion(mode.vector)[2] if mode.hessian is None else mode.hessian
    factor = gram_cholesky(hessian + _LEAST_CURVATURE * np.eye(len(hessian)))
    root = np.zeros((len(free), len(hessian)))
    root[free] = invert_lower(factor).T
    return root


def effective_parameters(mode: Mode, root: Array | None) -> float:
    """Return how many parameters the runs set, and not the prior, given `covariance_root`.

    That is the trace of the covariance times the runs' information.
    """
    objective = mode.objective
    if root is None:
        return objective.bounds.n_free
    from_prior = _LEAST_CURVATURE * np.sum(root**2)
    for penalty in objective.penalties:
        curvature = penalty.hessian(mode.vector, objective.bounds, objective.n_runs)
        from_prior += np.sum(root * (curvature @ root))
    return max(float(objective.bounds.n_free - from_prior), 0.0)
