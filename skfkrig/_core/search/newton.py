"""The usual search: damped Newton steps on the average information, and L-BFGS where those fail."""

import numpy as np
from scipy.linalg import blas, lapack

from ..linalg import Array, diagonal
from .objective import Objective
from .optimisers import Mode, descend

_MOST_STEPS = 50  # a search that needs more has a poor curvature, and L-BFGS takes over
_LONGEST_STEP = 4.0  # in log theta; longer steps cross a plateau sooner, and overshoot more
_LEAST_DAMPING = 1e-9  # keeps the system regular where gradient and curvature both vanish
_SECANT_MEMORY = 3  # past steps that correct the information; older ones describe another place
_LEAST_SECANT_SHARE = 0.2  # of the expected curvature along a step (Powell's damping)

# Marquardt's ridge, as a multiple of the Hessian's diagonal. It grows when a step fails and
# shrinks when one succeeds: a larger ridge gives safer steps, and needs more of them.
_FIRST_RIDGE = 0.01
_RIDGE_GROWTH = 10
_RIDGE_DECAY = 4  # slower than the growth, or steps would fail and succeed by turns
_MOST_RIDGE = 100  # if even steps this short fail, Newton's method has stalled
# Under a ridge above this a step understates what is left to gain, and must promise less to stop.
_TRUSTED_RIDGE = 0.005
_RIDGED_SHARE = 0.1

# A search gives up on a rival's value when this many times its promise would not reach it.
_HOPE = 4
_LEAST_HOPE = 1.0  # beyond which it hopes for this much more


def optimise(objective: Objective, start: Array, tolerance: float, rival: float = np.inf) -> Mode:
    """Return the mode nearest a start, once the next step promises less than `tolerance`.

    The search ends early if it is unlikely ever to get below the value `rival`. A loss with no
    average information is searched by L-BFGS alone.
    """
    bounds = objective.bounds
    if not objective.has_information or not bounds.free.any():
        return descend(objective, start, tolerance)

    free = bounds.free
    lower, upper = bounds.lower[free], bounds.upper[free]
    best = _expanded(objective, bounds.clip(start))
    secants: list[tuple[Array, Array]] = []
    ridge = 0.0
    for n_steps in range(_MOST_STEPS):
        assert best.gradient is not None and best.metric is not None
        here, gradient = best.vector[free], best.gradient[free]
        hessian = _corrected(best.metric, secants[-_SECANT_MEMORY:])
        is_pinned = np.where(gradient > 0, here <= lower, here >= upper)
        step = _damped_step(gradient, hessian, is_pinned, ridge)
        promise = -float(gradient @ step) / 2
        is_hopeless = n_steps > 1 and best.value - _HOPE * promise - _LEAST_HOPE > rival
        is_done = promise < (tolerance if ridge < _TRUSTED_RIDGE else tolerance * _RIDGED_SHARE)
        if is_done or is_hopeless:
            return best
        if ridge > _MOST_RIDGE or not np.isfinite(promise):
            break

        there = np.minimum(np.maximum(here + step, lower), upper)
        trial = _expanded(objective, bounds.moved(best.vector, free, there))
        assert trial.gradient is not None
        secants.append((there - here, trial.gradient[free] - gradient))
        if trial.value < best.value:
            best = trial
            ridge /= _RIDGE_DECAY
        else:
            ridge = max(_RIDGE_GROWTH * ridge, _FIRST_RIDGE)
    return _expanded(objective, descend(objective, best.vector, tolerance).vector)


def _expanded(objective: Objective, vector: Array) -> Mode:
    value, gradient, hessian = objective.expansion(vector)
    return Mode(value, vector, objective, gradient, hessian)


def _corrected(hessian: Array, secants: list[tuple[Array, Array]]) -> Array:
    """Return the Hessian after BFGS updates for some steps and their changes in the gradient."""
    for step, change in secants:
        expected_change = hessian @ step
        expected = step @ expected_change
        observed = step @ change
        if expected <= 0:
            continue
        if observed < _LEAST_SECANT_SHARE * expected:  # blend, to stay positive definite
            share = (1 - _LEAST_SECANT_SHARE) * expected / (expected - observed)
            change = share * change + (1 - share) * expected_change
            observed = _LEAST_SECANT_SHARE * expected
        hessian = blas.dger(1 / observed, change, change, a=hessian)
        hessian = blas.dger(
            -1 / expected, expected_change, expected_change, a=hessian, overwrite_a=1
        )
    return hessian


def _damped_step(gradient: Array, hessian: Array, is_pinned: Array, ridge: float) -> Array:
    """Return a Newton step in the parameters that are not pinned at a bound."""
    matrix = np.array(hessian, order="F")
    # Adding |gradient| caps the step where the objective has no curvature.
    step_cap = np.abs(gradient) / _LONGEST_STEP + _LEAST_DAMPING
    diagonal(matrix)[:] += step_cap + ridge * hessian.diagonal()
    downhill = -gradient
    if is_pinned.any():
        matrix[is_pinned] = 0.0
        matrix[:, is_pinned] = 0.0
        diagonal(matrix)[is_pinned] = 1.0
        downhill[is_pinned] = 0.0
    _, step, failed = lapack.dposv(matrix, downhill, lower=1, overwrite_a=1)
    return np.full(len(gradient), np.nan) if failed else step
