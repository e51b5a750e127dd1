"""Starting points, and searches of one objective from the best of them."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..kernels.parameters import Parameters
from ..linalg import Array
from .objective import Objective
from .optimisers import Mode, Optimizer, lowest, screen
from .settings import Settings

_LEVELS = (-3.0, -1.5, 0.0, 1.5, 3.0, 4.5, 6.5)  # log of the sum of theta, long range first


def even_starts(objective: Objective, settings: Settings) -> list[Array]:
    """Return starts that treat all inputs alike, from a long range to a short one."""
    bounds, p = objective.bounds, objective.bounds.n_inputs
    even = Parameters(bounds.kernel, np.full(p, 1 / max(p, 1)), None, 0.01, 1.0, settings.time[0])
    levels = _LEVELS if bounds.free[bounds.thetas].any() else (0.0,)
    given = [] if settings.start is None else [bounds.vector(replace(even, theta=settings.start))]
    return bounds.shifted(bounds.vector(even), levels) + given


def _uneven_starts(objective: Objective, centre: Array, count: int, seed: int) -> list[Array]:
    """Return random starts, dealt to inputs in an order that the data fix."""
    bounds, sites, y = objective.bounds, objective.sites, objective.likelihood.ranking
    strength = sites.layout.per_input(((sites.Z - sites.Z.mean(0)).T @ (y - y.mean())) ** 2)
    rank = np.argsort(np.argsort(strength.round(9), kind="stable"))
    draws = np.random.default_rng(seed).uniform(-5, 3.5, (count, bounds.n_inputs))[:, rank]
    level = np.clip(centre[bounds.thetas], -3, 2)
    return [bounds.moved(centre, bounds.thetas, level + draw) for draw in draws]


def _descend_from(
    start: Array, objective: Objective, optimizer: Optimizer, tolerance: float
) -> Mode:
    return optimizer(objective, start, tolerance)


def best_of(
    objective: Objective, settings: Settings, starts: list[Array], tolerance: float
) -> Mode:
    """Search from the most promising of some starts."""
    start = screen(objective, starts)[0].vector if len(starts) > 1 else starts[0]
    return settings.optimizer(objective, start, tolerance)


def search(objective: Objective, settings: Settings, hints: list[Array] | None = None) -> Mode:
    """Search from screened starts: the hints and even ones, then `n_restarts` random ones."""
    n, bounds = len(objective.sites.Z), objective.bounds
    tolerance, extra = settings.tolerance(n), settings.n_restarts
    if extra is None:  # the prior smooths away most of the plain likelihood's local optima
        extra = 0 if settings.posterior or n > 400 else int(np.clip(600 // n, 1, 40))
    even = screen(objective, even_starts(objective, settings))
    first = lowest([even[0], *screen(objective, hints or [])]).vector
    if not extra or not bounds.free[bounds.thetas].any():
        return retry_small_thetas(
            settings.optimizer(objective, first, tolerance), settings.optimizer, tolerance
        )
    pool = screen(objective, _uneven_starts(objective, even[0].vector, 3 * extra, settings.seed))
    job = partial(
        _descend_from,
        objective=objective,
        optimizer=settings.optimizer,
        tolerance=max(tolerance, 0.01),
    )
    starts = [first, *(point.vector for point in pool[:extra])]
    best = lowest(settings.workers.map(job, starts, "starts", n))
    return retry_small_thetas(
        settings.optimizer(objective, best.vector, tolerance), settings.optimizer, tolerance
    )


def retry_small_thetas(mode: Mode, optimizer: Optimizer, tolerance: float) -> Mode:
    """Try lifting inputs that look inert: near theta = 0 the slope in log theta vanishes."""
    bounds, log_theta = mode.objective.bounds, mode.vector[mode.objective.bounds.thetas]
    if mode.gradient is None or not bounds.free[bounds.thetas].any():
        return mode
    rise = np.clip(log_theta.max() - 5 - log_theta, 0, 30)
    promise = -mode.gradient[bounds.thetas] * np.expm1(rise)  # by the slope in theta itself
    lift = (promise > 10 * tolerance + 0.1) & (rise > 2) & (mode.gradient[bounds.thetas] > -1)
    if not lift.any():
        return mode
    starts = (
        bounds.moved(mode.vector, bounds.thetas, log_theta + lift * rise * k) for k in (0.5, 1)
    )
    trial = screen(mode.objective, starts)[0]
    better = trial.value < mode.value - tolerance
    return optimizer(mode.objective, trial.vector, tolerance) if better else mode
