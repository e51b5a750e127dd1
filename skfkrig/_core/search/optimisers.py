"""Local searches of an objective, and its curvature at the point that they find."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import minimize

from ..kernels.parameters import Parameters
from ..linalg import Array
from .objective import Objective


class Mode(NamedTuple):
    """A point of an objective, with its value."""

    value: float
    vector: Array
    objective: Objective
    gradient: Array | None = None
    metric: Array | None = None  # the search's estimate of the Hessian in the free parameters
    leans_on_jitter: bool | None = None  # None until `jitter.checked` has looked

    @property
    def parameters(self) -> Parameters:
        """The parameters at this point."""
        return self.objective.bounds.parameters(self.vector)


# Searches from a start until little more than a tolerance is left to gain.
Optimizer: TypeAlias = Callable[[Objective, Array, float], Mode]


def lowest(modes: Iterable[Mode]) -> Mode:
    """Return the point with the lowest value."""
    return min(modes, key=lambda mode: mode.value)


def screen(objective: Objective, starts: Iterable[Array]) -> list[Mode]:
    """Return starting points, moved into the bounds and sorted by their value, best first."""
    points = []
    for start in starts:
        vector = objective.bounds.clip(start)
        points.append(Mode(objective.value(vector), vector, objective))
    return sorted(points, key=lambda point: point.value)


MOST_STEPS_OF_ANY_SEARCH = 300  # a guard, since the tolerance is meant to stop it
_PATIENCE = 3  # steps whose gains are added up; with fewer, one short step would end a search
_LBFGS_MEMORY = 20  # past steps kept for the curvature, which cost little beside an evaluation
_MOST_LINE_STEPS = 6  # few, since more cannot help where rounding has roughened the likelihood
_FLAT_GRADIENT = 1e-7  # a gradient this small ends a search at once


def descend(objective: Objective, start: Array, tolerance: float) -> Mode:
    """Return the best point that L-BFGS meets before a few steps gain less than `tolerance`."""
    bounds = objective.bounds
    free = bounds.free
    start = bounds.clip(start)
    if not free.any():
        return Mode(objective.value(start), start, objective)

    start_value, start_gradient = objective(start)
    best = Mode(start_value, start, objective, start_gradient)
    best_values = [start_value]  # after each step
    # L-BFGS-B's first step is the whole gradient: scale that to one unit of log theta.
    steepest = float(np.abs(start_gradient[free]).max())
    scale = 1 / max(steepest, 1.0)

    def scaled_objective(free_values: Array) -> tuple[float, Array]:
        nonlocal best
        vector = bounds.moved(start, free, free_values)
        if np.array_equal(vector, start):
            value, gradient = start_value, start_gradient
        else:
            value, gradient = objective(vector)
        if value < best.value:
            best = Mode(value, vector, objective, gradient)
        return scale * (value - start_value), scale * gradient[free]

    def stop_if_stalled(_: Array) -> None:
        best_values.append(best.value)
        if len(best_values) > _PATIENCE:
            recent_gain = best_values[-1 - _PATIENCE] - best.value
            if recent_gain < tolerance:
                raise StopIteration

    minimize(
        scaled_objective,
        start[free],
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(bounds.lower[free], bounds.upper[free], strict=True)),
        callback=stop_if_stalled,
        options={
            "maxiter": MOST_STEPS_OF_ANY_SEARCH,
            "maxcor": _LBFGS_MEMORY,
            "maxls": _MOST_LINE_STEPS,
            "ftol": 0,  # the callback judges the gains
            "gtol": _FLAT_GRADIENT * scale,
        },
    )
    return best


# The step is wide because rounding roughens the likelihood of a nearly singular matrix.
_DIFFERENCE_STEP = 0.05
_LEAST_CURVATURE = 0.1  # gives a flat direction an sd of about 3, and not an endless one


def curvature(mode: Mode) -> tuple[Array, Array]:
    """Return the eigenvalues, made positive, and eigenvectors of the free parameters' Hessian."""
    objective = mode.objective
    gradient = mode.gradient
    if gradient is None:
        _, gradient = objective(mode.vector)

    free = np.flatnonzero(objective.bounds.free)
    hessian = np.empty((len(free), len(free)))
    for row, index in enumerate(free):
        nudged = mode.vector.copy()
        nudged[index] += _DIFFERENCE_STEP
        _, nudged_gradient = objective(nudged)
        hessian[row] = (nudged_gradient[free] - gradient[free]) / _DIFFERENCE_STEP

    eigenvalues, eigenvectors = np.linalg.eigh(hessian / 2 + hessian.T / 2)
    return np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE), eigenvectors
