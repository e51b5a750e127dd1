"""Two searches by damped Newton steps.

`optimise` is the usual one. It uses the average information, shortens a step that fails, and turns
to L-BFGS where it stalls. `marquardt` is given its Hessian, and adds a ridge when a step fails.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from ..linalg import Array, diagonal
from .bounds import ParameterBounds
from .objective import Objective
from .optimisers import MOST_STEPS_OF_ANY_SEARCH, Mode, descend

# Both searches damp their steps by these.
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
_NEGLIGIBLE_SHARE = 0.1  # of the tolerance: a shortened step that promises less is not taken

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
    fraction = 1.0
    for n_steps in range(_MOST_STEPS):
        assert best.gradient is not None and best.metric is not None
        here, gradient = best.vector[free], best.gradient[free]
        hessian = _corrected(best.metric, secants[-_SECANT_MEMORY:])
        step = _bounded_step(gradient, hessian, lower - here, upper - here)
        if step is None:  # rounding has spoilt the corrections
            secants.clear()
            step = _bounded_step(gradient, best.metric, lower - here, upper - here)
        if step is None or fraction < _LEAST_FRACTION:
            break
        promise = -float(gradient @ step) / 2
        is_hopeless = n_steps > 0 and best.value - _HOPE * promise - _LEAST_HOPE > rival
        is_done = promise < tolerance or fraction * promise < _NEGLIGIBLE_SHARE * tolerance
        if is_done or is_hopeless:
            return best

        there = np.minimum(np.maximum(here + fraction * step, lower), upper)
        trial = _expanded(objective, bounds.moved(best.vector, free, there))
        assert trial.gradient is not None
        secants.append((there - here, trial.gradient[free] - gradient))
        if trial.value < best.value:
            best = trial
            fraction = min(_GROWTH * fraction, 1.0)
        else:
            fraction *= _SHRINKAGE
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


def _damped_step(
    bounds: ParameterBounds, vector: Array, gradient: Array, hessian: Array, ridge: float
) -> Array:
    """Return the end of a Newton step in the free parameters not pinned at a bound."""
    is_pinned = np.where(gradient > 0, vector <= bounds.lower, vector >= bounds.upper)
    moving = bounds.free & ~is_pinned
    moving_among_free = moving[bounds.free]
    hessian = hessian[np.ix_(moving_among_free, moving_among_free)]

    # Adding |gradient| caps the step where the objective has no curvature.
    step_cap = np.abs(gradient[moving]) / _LONGEST_STEP
    damping = step_cap + ridge * hessian.diagonal() + _LEAST_DAMPING
    step = np.zeros(len(vector))
    step[moving] = -np.linalg.solve(hessian + np.diag(damping), gradient[moving])
    return bounds.clip(vector + step)


def _bfgs_update(hessian: Array, step: Array, gradient_change: Array) -> Array:
    """Return the Hessian corrected by one step, unless that would make it indefinite."""
    observed_curvature = step @ gradient_change
    if observed_curvature > 0:
        expected_change = hessian @ step
        observed = np.outer(gradient_change, gradient_change) / observed_curvature
        expected = np.outer(expected_change, expected_change) / (step @ expected_change)
        return hessian + observed - expected
    return hessian


# Marquardt's ridge, as a multiple of the Hessian's diagonal. It grows when a step fails and
# shrinks when one succeeds: a larger ridge gives safer steps, and needs more of them.
_FIRST_RIDGE = 0.05
_RIDGE_FACTOR = 10
_MOST_RIDGE = 1e4  # if even steps this short fail, the search ends


def marquardt(
    objective: Objective,
    start: Array,
    tolerance: float,
    hessian: Array,
    hessian_at: Callable[[Array], Array] | None = None,
) -> Mode:
    """Take Newton steps under Marquardt's ridge until the next promises less than `tolerance`.

    `hessian` is the curvature in the free parameters at the start. `hessian_at` gives it at each
    later point; without that, BFGS improves the first. L-BFGS-B cannot take such a first guess,
    and spends most of a short search learning it.
    """
    bounds = objective.bounds
    free = bounds.free
    vector = bounds.clip(start)
    value, gradient = objective(vector)
    ridge = 0.0
    for _ in range(MOST_STEPS_OF_ANY_SEARCH):
        trial = _damped_step(bounds, vector, gradient, hessian, ridge)
        step = trial[free] - vector[free]
        promised_gain = -float(gradient[free] @ step) / 2
        if abs(promised_gain) < tolerance or ridge > _MOST_RIDGE:
            break

        trial_value, trial_gradient = objective(trial)
        if hessian_at is None:
            hessian = _bfgs_update(hessian, step, trial_gradient[free] - gradient[free])
        if trial_value < value:
            vector = trial
            value, gradient = trial_value, trial_gradient
            ridge /= _RIDGE_FACTOR
            if hessian_at is not None:
                hessian = hessian_at(vector)
        else:
            ridge = max(_RIDGE_FACTOR * ridge, _FIRST_RIDGE)
    return Mode(value, vector, objective, gradient, metric=hessian)
