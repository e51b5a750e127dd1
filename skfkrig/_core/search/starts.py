"""Starting points, and searches from the best of them: afresh, or to challenge an incumbent."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..kernels.parameters import Parameters
from ..linalg import Array
from .newton import optimise
from .objective import Objective
from .optimisers import Mode, Optimizer, lowest, screen
from .settings import ADDITIVE_START, Settings, complexity_penalty, criterion, ranked

# A level is the log of the sum of theta, so a higher one means a shorter range.
_MIDDLE_LEVEL = 1.0
_LEVELS = (-3.0, -1.5, 0.0, 1.5, 3.0, 4.5, 6.5)  # of a thorough search; each costs one value
_START_NUGGET = 0.01  # if it is free; near zero its log would have no slope to follow
_START_PRECISION = 1.0  # if it is free; the outputs are standardised


def even_start(objective: Objective, settings: Settings, level: float = _MIDDLE_LEVEL) -> Array:
    """Return a start that treats all inputs alike."""
    bounds = objective.bounds
    even = Parameters(
        kernel=bounds.kernel,
        theta=np.full(bounds.n_inputs, 1 / max(bounds.n_inputs, 1)),
        nugget=_START_NUGGET,
        precision=_START_PRECISION,
        time=settings.time[0],
        additive=ADDITIVE_START,
    )
    return bounds.shifted(bounds.vector(even), [level])[0]


def even_starts(objective: Objective, settings: Settings, levels: Sequence[float]) -> list[Array]:
    """Return an even start at each level, and then one at `settings.start` if there is any."""
    bounds = objective.bounds
    if not bounds.searches_theta:
        return [even_start(objective, settings)]
    starts = [even_start(objective, settings, level) for level in levels]
    if settings.start is not None:
        starts.append(bounds.moved(starts[0], bounds.thetas, np.log(settings.start)))
    return starts


# A random start adds a uniform offset to each log theta of a centre. Wider offsets reach more
# optima, and waste more starts where the likelihood is flat.
_RANDOM_OFFSETS = (-5, 3.5)
_CENTRE_LIMITS = (-3, 2)  # on the centre's log theta, which may itself lie in such a flat region
TIE_DECIMALS = 9  # sort keys are rounded, so that rounding error cannot break their ties


def _random_starts(objective: Objective, centre: Array, count: int, seed: int) -> list[Array]:
    """Return copies of `centre` with random thetas, whatever the order of the inputs.

    The draws are dealt to the inputs in order of their covariance with the output.
    """
    bounds = objective.bounds
    sites = objective.sites
    y = objective.likelihood.ranking
    covariances = (sites.Z - sites.Z.mean(axis=0)).T @ (y - y.mean())
    strength = sites.layout.per_input(covariances**2)
    order = np.argsort(strength.round(TIE_DECIMALS), kind="stable")
    rank = np.argsort(order)

    rng = np.random.default_rng(seed)
    offsets = rng.uniform(*_RANDOM_OFFSETS, size=(count, bounds.n_inputs))
    log_theta = np.clip(centre[bounds.thetas], *_CENTRE_LIMITS)
    return [bounds.moved(centre, bounds.thetas, log_theta + offset[rank]) for offset in offsets]


def best_of(
    objective: Objective, settings: Settings, starts: list[Array], tolerance: float
) -> Mode:
    """Return the mode found from whichever of the starts has the lowest value."""
    return settings.optimizer(objective, best_start(objective, starts), tolerance)


def best_start(objective: Objective, starts: list[Array]) -> Array:
    """Return the start with the lowest value."""
    return starts[0] if len(starts) == 1 else screen(objective, starts)[0].vector


HOPELESS_LAG = 10.0  # of a start; a longer one finds more optima, and wastes more descents


def retried(
    incumbent: Mode,
    objective: Objective,
    starts: list[Array],
    settings: Settings,
    margin: float = 0.0,
    most_lag: float = np.inf,
) -> Mode:
    """Return the mode found from the best start if that wins by the margin, else the incumbent.

    A start that trails the incumbent by over `most_lag` for each output is not searched from.
    """
    start = starts[0]
    if len(starts) > 1 or most_lag < np.inf:
        screened = screen(objective, starts)[0]
        if screened.value - incumbent.value > most_lag * max(objective.likelihood.size, 1):
            return incumbent
        start = screened.vector
    target = incumbent.value - margin
    found = optimise(objective, start, settings.tolerance(objective), target)
    return found if found.value < target else incumbent


# Shifts of log theta. For the same runs, a smoother kernel needs a shorter range.
_ROUGHER_SHIFTS = (-1,)
_SMOOTHER_SHIFTS = (1, 2, 3)


def under_kernel(incumbent: Mode, kernel: str, settings: Settings) -> Mode:
    """Return another kernel's mode, searched from the incumbent for as long as it may win."""
    objective = incumbent.objective.with_kernel(kernel)
    shifts = _SMOOTHER_SHIFTS if kernel == settings.smoothest_kernel else _ROUGHER_SHIFTS
    start = best_start(objective, objective.bounds.shifted(incumbent.vector, shifts))
    target = criterion(incumbent) - complexity_penalty(objective.bounds)
    return optimise(objective, start, settings.tolerance(objective), target)


def with_other_kernels(mode: Mode, settings: Settings) -> list[Mode]:
    """Return a mode and those of the other kernels, best first."""
    others = [kernel for kernel in settings.kernels if kernel != mode.kernel]
    return ranked([mode, *(under_kernel(mode, kernel, settings) for kernel in others)])


# Restarts guard against local optima. With more runs those grow rarer, and a restart dearer.
_RESTARTS_TIMES_RUNS = 600
_MOST_RESTARTS = 40
_RESTART_UP_TO_RUNS = 400


def count_restarts(settings: Settings, n_runs: int) -> int:
    """Return how many random starts to search from."""
    if settings.n_restarts is not None:
        return settings.n_restarts
    if settings.posterior:  # the prior smooths away most of the plain likelihood's local optima
        return 0
    if n_runs > _RESTART_UP_TO_RUNS:
        return 0
    return int(np.clip(_RESTARTS_TIMES_RUNS // n_runs, 1, _MOST_RESTARTS))


_DRAWS_PER_RESTART = 3  # only the best are searched from, since a value costs far less
RANKING_TOLERANCE = 0.01  # enough to rank several searches; only the best is then finished


def search(objective: Objective, settings: Settings, hints: Sequence[Array] = ()) -> Mode:
    """Return the best mode found from the best hint or even start, and from random restarts."""
    tolerance = settings.tolerance(objective)
    best_even = screen(objective, even_starts(objective, settings, _LEVELS))[0]
    best = lowest([best_even, *screen(objective, hints)])

    n_restarts = count_restarts(settings, objective.n_runs)
    if n_restarts > 0 and objective.bounds.searches_theta:
        n_draws = _DRAWS_PER_RESTART * n_restarts
        draws = _random_starts(objective, best_even.vector, n_draws, settings.seed)
        starts = [best, *screen(objective, draws)[:n_restarts]]
        job = partial(
            _search_from,
            optimizer=settings.optimizer,
            tolerance=max(tolerance, RANKING_TOLERANCE),
        )
        best = lowest(settings.workers.map(job, starts, label="starts", order=objective.n_runs))

    return settings.optimizer(objective, best.vector, tolerance)


def _search_from(start: Mode, optimizer: Optimizer, tolerance: float) -> Mode:
    return optimizer(start.objective, start.vector, tolerance)
