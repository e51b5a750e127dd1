"""Local searches, starting points, and a few points that stand for the posterior."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import minimize

from ..kernels.parameters import Parameters
from ..linalg import Array
from .bounds import ParameterBounds
from .objective import Objective

_LEAST_CURVATURE = 0.1
_LONGEST_STEP = 3.0


class Mode(NamedTuple):
    """A point of an objective, with its value."""

    value: float
    vector: Array
    objective: Objective
    gradient: Array | None = None
    metric: Array | None = None  # the search's estimate of the curvature

    @property
    def parameters(self) -> Parameters:
        """The parameters at this point."""
        return self.objective.bounds.parameters(self.vector)


# Searches from a start until little more than a tolerance is left to gain.
Optimizer: TypeAlias = Callable[[Objective, Array, float], Mode]


def lowest(modes: Iterable[Mode]) -> Mode:
    """Return the best of some points."""
    return min(modes, key=lambda mode: mode.value)


def screen(objective: Objective, starts: Iterable[Array]) -> list[Mode]:
    """Rank starting points by value alone."""
    vectors = (objective.bounds.clip(start) for start in starts)
    points = [Mode(objective.value(vector), vector, objective) for vector in vectors]
    return sorted(points, key=lambda mode: mode.value)


def descend(objective: Objective, start: Array, tolerance: float) -> Mode:
    """Run L-BFGS until three steps together gain less than `tolerance`."""
    bounds = objective.bounds
    free, start = bounds.free, bounds.clip(start)
    if not free.any():
        return Mode(objective.value(start), start, objective)
    first, first_gradient = objective(start)
    best = Mode(first, start, objective, first_gradient)
    # L-BFGS-B's first step is the whole gradient: scale that to one unit of log theta.
    scale = 1 / max(float(np.abs(first_gradient[free]).max()), 1.0)
    history = [first]

    def function(x: Array) -> tuple[float, Array]:
        nonlocal best
        vector = start.copy()
        vector[free] = x
        at_start = np.array_equal(vector, start)
        value, gradient = (first, first_gradient) if at_start else objective(vector)
        if value < best.value:
            best = Mode(value, vector, objective, gradient)
        return scale * (value - first), scale * gradient[free]

    def stop(_: Array) -> None:
        history.append(best.value)
        if len(history) > 3 and history[-4] - history[-1] < tolerance:
            raise StopIteration

    minimize(
        function,
        start[free],
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(bounds.lower[free], bounds.upper[free], strict=True)),
        callback=stop,
        options={"maxiter": 300, "maxcor": 20, "maxls": 6, "ftol": 0, "gtol": 1e-7 * scale},
    )
    return best


def _damped_step(
    bounds: ParameterBounds, vector: Array, gradient: Array, metric: Array, ridge: float
) -> Array:
    """Return the end of a Newton step in the free parameters not pinned at a bound."""
    moving = bounds.free & ~np.where(gradient > 0, vector <= bounds.lower, vector >= bounds.upper)
    matrix, step = metric[np.ix_(moving[bounds.free], moving[bounds.free])], np.zeros(len(vector))
    # Adding |gradient| caps the step at a few units of log theta where the metric is flat.
    damping = np.abs(gradient[moving]) / _LONGEST_STEP + ridge * matrix.diagonal() + 1e-9
    step[moving] = -np.linalg.solve(matrix + np.diag(damping), gradient[moving])
    return bounds.clip(vector + step)


def newton(
    objective: Objective, start: Array, tolerance: float, metric: Array | Callable[[Array], Array]
) -> Mode:
    """Take damped Newton steps until the next promises less than `tolerance`.

    `metric` gives the curvature at each point, or is a first guess that BFGS improves. L-BFGS-B
    cannot take such a guess, and spends most of a short search learning it.
    """
    bounds, ridge = objective.bounds, 0.0
    free, vector = bounds.free, bounds.clip(start)
    value, gradient = objective(vector)
    matrix = metric(vector) if callable(metric) else metric
    for _ in range(300):
        trial = _damped_step(bounds, vector, gradient, matrix, ridge)
        s = trial[free] - vector[free]
        promise = -float(gradient[free] @ s) / 2
        if abs(promise) < tolerance or ridge > 1e4:
            break
        trial_value, trial_gradient = objective(trial)
        y = (trial_gradient - gradient)[free]
        if not callable(metric) and s @ y > 0:
            pushed = matrix @ s
            matrix = matrix + np.outer(y, y) / (s @ y) - np.outer(pushed, pushed) / (s @ pushed)
        if trial_value < value:
            vector, value, gradient, ridge = trial, trial_value, trial_gradient, ridge / 10
            matrix = metric(vector) if callable(metric) else matrix
        else:
            ridge = max(10 * ridge, 0.05)
    return Mode(value, vector, objective, gradient, matrix)


def curvature(mode: Mode) -> tuple[Array, Array]:
    """Return the free parameters' curvatures and axes, by differences of the gradient."""
    free = np.flatnonzero(mode.objective.bounds.free)
    # The step is wide because rounding roughens the likelihood of a nearly singular matrix.
    step = 0.05
    gradient = mode.objective(mode.vector)[1] if mode.gradient is None else mode.gradient
    rows = []
    for index in free.tolist():
        moved = mode.objective.bounds.moved(mode.vector, index, mode.vector[index] + step)
        rows.append((mode.objective(moved)[1] - gradient)[free] / step)
    values, axes = np.linalg.eigh(
        np.reshape(rows, (len(free), len(free))) / 2 + np.transpose(rows) / 2
    )
    return np.maximum(np.abs(values), _LEAST_CURVATURE), axes
