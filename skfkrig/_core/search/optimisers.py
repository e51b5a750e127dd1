"""Points of an objective, and the search by L-BFGS."""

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
    hessian: Array | None = None  # the search's estimate of it, in the free parameters
    leans_on_jitter: bool | None = None  # None until `noise.checked` has looked

    @property
    def parameters(self) -> Parameters:
        """The parameters at this point."""
        return self.objective.bounds.parameters(self.vector)

    @property
    def kernel(self) -> str:
        """The kernel's name."""
        return self.objective.bounds.kernel

    @property
    def has_noise(self) -> bool:
        """Whether there is a nugget, or known noise."""
        return self.parameters.nugget > 0 or self.objective.sites.noise is not None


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


# What a search may yet gain: this many times its predicted decrease, and a little more.
_DECREASE_FACTOR = 4
_EXTRA_DECREASE = 1.0


def is_hopeless(value: float, predicted_decrease: float, target: float) -> bool:
    """Tell whether a search is unlikely ever to get below a target value."""
    return value - _DECREASE_FACTOR * predicted_decrease - _EXTRA_DECREASE > target


_MOST_STEPS = 300  # a guard, since the tolerance is meant to stop it
_PATIENCE = 3  # steps whose gains are added up; with fewer, one short step would end a search
_LBFGS_MEMORY = 20  # past steps kept for the curvature, which cost little beside an evaluation
_MOST_LINE_STEPS = 6  # few, since more cannot help where rounding has roughened the likelihood
_FLAT_GRADIENT = 1e-7  # a gradient this small ends a search at once


def descend(objective: Objective, start: Array, tolerance: float, target: float = np.inf) -> Mode:
    """Return the best point that L-BFGS meets before a few steps gain less than `tolerance`.

    The search ends early if it is unlikely ever to get below the value `target`.
    """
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
            if recent_gain < tolerance or is_hopeless(best.value, recent_gain, target):
                raise StopIteration

    minimize(
        scaled_objective,
        start[free],
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(bounds.lower[free], bounds.upper[free], strict=True)),
        callback=stop_if_stalled,
        options={
            "maxiter": _MOST_STEPS,
            "maxcor": _LBFGS_MEMORY,
            "maxls": _MOST_LINE_STEPS,
            "ftol": 0,  # the callback judges the gains
            "gtol": _FLAT_GRADIENT * scale,
        },
    )
    return best
