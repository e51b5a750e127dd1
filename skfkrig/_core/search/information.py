"""Fisher information of the covariance parameters: scoring, and standard errors."""

import numpy as np

from ..linalg import Array, cholesky, dot, invert_from, symmetric, with_jitter
from ..solvers.loss import Loss
from .objective import Objective
from .optimisers import Mode, newton
from .penalties import ThetaPenalty


def information(objective: Objective, vector: Array) -> tuple[Array, Array]:
    """Return tr(inv(K) dK_i inv(K) dK_j) / 2 and tr(inv(K) dK_i) for the free parameters.

    Row i is the gradient of a loss whose derivative in K is inv(K) dK_i inv(K) / 2, so only
    one dK is held at a time.
    """
    sites, bounds = objective.sites, objective.bounds
    parameters = bounds.parameters(vector)
    kernel = sites.correlation(parameters)
    points = kernel.embed(sites.Z)

    def attempt(jitter: float) -> tuple[Array, Array]:
        K, slope = sites.matrix(parameters, kernel, points, jitter, with_slope=True)
        assert slope is not None
        return symmetric(invert_from(cholesky(K))), symmetric(slope)

    inverse, slope = with_jitter(len(sites.Z), attempt)
    rows, traces = [], []
    for index in np.flatnonzero(bounds.free):
        if index < bounds.nugget:
            in_warp, which = divmod(int(index), bounds.n_inputs)
            derivative = kernel.warp_derivative if in_warp else kernel.log_theta_derivative
            change = dot(inverse, derivative(points, slope, which))
        else:
            change = inverse * sites.own_parts(parameters)[index - bounds.nugget]
        if index == bounds.precision:  # the gain also divides the whole of K
            change = change - np.eye(len(sites.Z))
        traces.append(change.trace())
        loss = Loss(0.0, dot(change, inverse) / 2, -traces[-1] / 2)
        rows.append(objective.chain(loss, parameters, kernel, points, slope)[bounds.free])
    matrix = np.reshape(rows, (len(rows), len(rows)))
    return (matrix + matrix.T) / 2, np.array(traces)


def fisher_scoring(objective: Objective, start: Array, tolerance: float) -> Mode:
    """Search by Fisher scoring (Li and Sudjianto, section 3.2), in log theta."""
    free = objective.bounds.free

    def metric(vector: Array) -> Array:
        matrix, traces = information(objective, vector)
        if not free[objective.bounds.precision]:  # sigma² follows theta, equation 18
            matrix -= np.outer(traces, traces) / (2 * len(objective.sites.Z))
        nudged = objective.penalty(vector + 1e-4 * free)[1] - objective.penalty(vector)[1]
        return matrix + np.diag(np.maximum(nudged[free] / 1e-4, 0))

    return newton(objective, start, tolerance / 10, metric)


def relative_standard_errors(objective: Objective, vector: Array, n_outputs: int) -> Array:
    """Return se(theta) / theta by the sandwich of section 2.2; NaN at a bound."""
    bounds = objective.bounds
    inside = (vector > bounds.lower + 1e-3) & (vector < bounds.upper - 1e-3)
    inside[bounds.n_inputs :] = False
    errors = np.full(bounds.n_inputs, np.nan)
    if not inside.any():
        return errors
    keep = inside[bounds.free]
    meat = n_outputs * information(objective, vector)[0][np.ix_(keep, keep)]
    bread, inside = meat.copy(), inside[bounds.thetas]
    for penalty in objective.penalties:
        if isinstance(penalty, ThetaPenalty):
            theta = np.exp(vector[bounds.thetas])
            bread += np.diag(penalty.curvature(theta, len(objective.sites.Z))[inside])
    scale = np.sqrt(np.abs(meat.diagonal())) + 1e-150
    outer = np.outer(scale, scale)
    inverse = np.linalg.pinv(bread / outer, hermitian=True)
    errors[inside] = np.sqrt(np.abs(np.diag(inverse @ (meat / outer) @ inverse))) / scale
    return errors
