"""Modes of models that are unlike the likeliest one, for held-out errors to weigh beside it.

The likeliest model is smooth, and free to pick out a few inputs. That suits a formula, but real
simulators are rougher, and few runs often mislead it. Each search here starts from another mode.
"""

from dataclasses import replace

import numpy as np

from ..linalg import Array
from .modes import on_subset
from .newton import optimise
from .noise import beats_interpolant, with_free_nugget
from .objective import Objective
from .optimisers import Mode
from .penalties import WeakPrior, weak_prior
from .settings import (
    ADDITIVE_START,
    Settings,
    make_objective,
    with_everything_free,
    with_free_output_warp,
)
from .starts import best_start, even_starts

# Under this prior the inputs matter more nearly alike, so that chance does not pick among them.
_EVEN_PRIOR = WeakPrior(theta_sd=1.5)
_ROUGHER_SHIFTS = (0.0, -1.5)  # of log theta: a rougher kernel needs a longer range
_LEVELS = (0.0, 3.0)  # of the log of the sum of theta, for fresh starts
_START_NUGGETS = (1e-3, 0.1)  # a search does not climb to loud noise from faint noise
_LEAST_RUNS_TO_JUDGE_AGAIN = 15  # a second look at fewer mostly finds noise that is not there


def rough_mode(likeliest: Mode, settings: Settings) -> Mode:
    """Return the mode of a Matérn 3/2 with warps and an additive part.

    It judges afresh whether there is noise, which a smooth kernel can hide in its other parts.
    """
    exact = with_everything_free(_bare(likeliest, "matern32", settings), settings)
    has_noise = settings.nugget == "estimate" or likeliest.parameters.nugget > 0
    may_have_noise = has_noise or exact.n_runs >= _LEAST_RUNS_TO_JUDGE_AGAIN
    if not isinstance(settings.nugget, str) or not may_have_noise:
        return _searched(exact, likeliest, settings)
    noisy = _searched(with_free_output_warp(with_free_nugget(exact)), likeliest, settings)
    if has_noise:
        return noisy
    interpolant = _searched(exact, likeliest, settings)
    return noisy if beats_interpolant(noisy, interpolant) else interpolant


def plain_mode(rough: Mode, settings: Settings) -> Mode:
    """Return the mode of an exponential kernel with no warp and no additive part.

    It has the fewest parameters, and hardly overshoots. It has a nugget if the rough mode has one.
    """
    objective = _bare(rough, "exponential", settings)
    if rough.objective.bounds.free[objective.bounds.nugget]:
        objective = with_free_nugget(objective)
    return _searched(objective, rough, settings)


def _bare(mode: Mode, kernel: str, settings: Settings) -> Objective:
    """Return an objective in theta alone on a mode's runs, under the even prior."""
    usual = mode.objective
    objective = make_objective(usual.sites, usual.likelihood, settings, kernel)
    penalties = tuple(_EVEN_PRIOR if each is weak_prior else each for each in usual.penalties)
    return replace(objective, penalties=penalties)


def _searched(objective: Objective, near: Mode, settings: Settings) -> Mode:
    """Return the mode found from the best start; of many runs, by way of a subset."""
    subset = on_subset(objective)
    start = best_start(subset, _starts(objective, near, settings))
    mode = optimise(subset, start, settings.tolerance(subset))
    if subset is objective:
        return mode
    return optimise(objective, mode.vector, settings.tolerance(objective))


def _starts(objective: Objective, near: Mode, settings: Settings) -> list[Array]:
    """Return starts near another mode, and fresh ones."""
    bounds = objective.bounds
    vector = near.vector
    if near.parameters.additive is None:
        vector = bounds.moved(vector, bounds.additive, ADDITIVE_START)
    starts = bounds.shifted(vector, _ROUGHER_SHIFTS) + even_starts(objective, settings, _LEVELS)
    if not bounds.free[bounds.nugget]:
        return starts
    return [
        bounds.moved(start, bounds.nugget, max(start[bounds.nugget], np.log(nugget)))
        for start in starts
        for nugget in _START_NUGGETS
    ]
