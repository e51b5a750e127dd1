"""The search by damped Newton steps, which turns to L-BFGS where it stalls."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from ..linalg import Array, diagonal
from .objective import Objective
from .optimisers import Mode, descend, is_hopeless

_LONGEST_STEP = 3.0  # in log theta; longer steps cross a plateau sooner, and overshoot more
_LEAST_DAMPING = 1e-9  # keeps the system regular where gradient and curvature both vanish

_MOST_STEPS = 50  # a search that needs more has a poor curvature, and L-BFGS takes over
_SECANT_MEMORY = 3  # past steps that correct the information; older ones describe another place
_LEAST_SECANT_SHARE = 0.2  # of the expected curvature along a step (Powell's damping)

# A step that fails is followed by a shorter one, and one that succeeds by a longer one. Shorter
# steps are safer, and more are needed.
_SHRINKAGE = 0.4
_GROWTH = 2.0
_LEAST_FRACTION = 0.002  # of a whole step; if even this fails, Newton's method has stalled
_NEGLIGIBLE_SHARE = 0.1  # of the tolerance: a shortened step that would gain less is not taken


def optimise(
    objective: Objective,
    start: Array,
    tolerance: float,
    target: float = np.inf,
    hessian_at: Callable[[Array], Array] | None = None,
) -> Mode:
    """Return the mode nearest a start, once the next step's predicted decrease is below tolerance.

    The search ends early if it is unlikely ever to get below the value `target`. `hessian_at`
    gives the curvature in the free parameters, in place of the average information. A loss with
    neither is searched by L-BFGS alone.
    """
    bounds = objective.bounds
    has_hessian = objective.has_information or hessian_at is not None
    if not has_hessian or not bounds.free.any():
        return descend(objective, start, tolerance, target)

    def expanded(vector: Array) -> Mode:
        if hessian_at is None:
            value, gradient, hessian = objective.expansion(vector)
        else:
            value, gradient = objective(vector)
            hessian = hessian_at(vector)
        return Mode(value, vector, objective, gradient, hessian)

    free = bounds.free
    lower, upper = bounds.lower[free], bounds.upper[free]
    best = expanded(bounds.clip(start))
    secants: list[tuple[Array, Array]] = []
    fraction = 1.0
    for n_steps in range(_MOST_STEPS):
        assert best.gradient is not None and best.hessian is not None
        here, gradient = best.vector[free], best.gradient[free]
        hessian = _corrected(best.hessian, secants[-_SECANT_MEMORY:])
        step = _bounded_step(gradient, hessian, lower - here, upper - here)
        if step is None:  # rounding has spoilt the corrections
            secants.clear()
            step = _bounded_step(gradient, best.hessian, lower - here, upper - here)
        if step is None or fraction < _LEAST_FRACTION:
            break
        predicted_decrease = -float(gradient @ step) / 2
        if predicted_decrease < tolerance:
            return best
        if fraction * predicted_decrease < _NEGLIGIBLE_SHARE * tolerance:
            return best
        if n_steps > 0 and is_hopeless(best.value, predicted_decrease, target):
            return best

        there = np.minimum(np.maximum(here + fraction * step, lower), upper)
        trial = expanded(bounds.moved(best.vector, free, there))
        assert trial.gradient is not None
        secants.append((there - here, trial.gradient[free] - gradient))
        if trial.value < best.value:
            best = trial
            fraction = min(_GROWTH * fraction, 1.0)
        else:
            fraction *= _SHRINKAGE
    return expanded(descend(objective, best.vector, tolerance).vector)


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


def _bounded_step(gradient: Array, hessian: Array, least: Array, most: Array) -> Array | None:
    """Return a damped Newton step within limits; None if the Hessian is not positive definite.

    A parameter that would pass its limit is held at it, and the others are solved for again.
    """
    damped = np.array(hessian, order="F")
    # Adding |gradient| caps the step where the objective has no curvature.
    diagonal(damped)[:] += np.abs(gradient) / _LONGEST_STEP + _LEAST_DAMPING
    step = np.zeros(len(gradient))
    is_held = np.where(gradient > 0, least >= 0, most <= 0)
    while not is_held.all():
        moving = ~is_held
        downhill = -gradient - damped @ (step * is_held)
        _, step[moving], failed = lapack.dposv(damped[moving][:, moving], downhill[moving], lower=1)
        if failed or np.isnan(step).any():
            return None
        is_beyond = (step < least) | (step > most)
        if not is_beyond.any():
            break
        step = np.minimum(np.maximum(step, least), most)
        is_held |= is_beyond
    return step


# The step is wide because rounding roughens the likelihood of a nearly singular matrix.
_DIFFERENCE_STEP = 0.05


def hessian_by_differences(objective: Objective, vector: Array) -> Array:
    """Return the Hessian in the free parameters, with its eigenvalues made positive."""
    free = np.flatnonzero(objective.bounds.free)
    _, gradient = objective(vector)
    hessian = np.empty((len(free), len(free)))
    for row, index in enumerate(free.tolist()):
        nudged = objective.bounds.moved(vector, index, vector[index] + _DIFFERENCE_STEP)
        _, nudged_gradient = objective(nudged)
        hessian[row] = (nudged_gradient[free] - gradient[free]) / _DIFFERENCE_STEP
    eigenvalues, eigenvectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return np.asarray((eigenvectors * np.abs(eigenvalues)) @ eigenvectors.T)
