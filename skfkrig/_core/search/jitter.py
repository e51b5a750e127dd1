"""The jitter on a posterior's diagonal, and the fits that use it as a nugget.

The jitter is relative to sigma². So a search with no nugget can still smooth over noise of any
size, by making sigma² huge. Such a fit neither interpolates nor reports its noise.
"""

from dataclasses import replace

import numpy as np

from .newton import optimise
from .nugget import posterior_margin
from .objective import Objective
from .optimisers import Mode, lowest, screen
from .settings import LOG_NUGGET_BOUNDS, Settings
from .staged import smoothest_kernel, with_rougher_kernels

# The posterior is searched with more jitter than it predicts with. In a very close fit, less lets
# rounding steer the search, so that the order of the rows would change the model.
SEARCH_JITTER = 1e-10
FINAL_JITTER = 5e-14  # more would miss the runs, and less would roughen the predictions
_RELIANCE = 2.0  # the log likelihood that a fit may lose under the final jitter

# Starts with a smaller sigma², as rises in log theta. The nugget must rise to keep the same noise.
_THETA_RISES = (0.0, 1.5, 3.0)
_NUGGET_RISES = (0.0, 4.0, 8.0, 12.0)
_MOST_START_ADDITIVE = 4.0  # in log variance: more mostly served to inflate sigma²


def under_jitter(objective: Objective, jitter: float) -> Objective:
    """Return the objective with another least jitter."""
    return replace(objective, sites=replace(objective.sites, least_jitter=jitter))


def checked(mode: Mode) -> Mode:
    """Return the mode, marked by whether it has used the search's jitter as a nugget."""
    if mode.leans_on_jitter is not None:
        return mode
    if mode.objective.sites.least_jitter <= FINAL_JITTER:
        return mode._replace(leans_on_jitter=False)
    loss = under_jitter(mode.objective, FINAL_JITTER).value(mode.vector) - mode.value
    return mode._replace(leans_on_jitter=loss > _RELIANCE)


def without_hidden_nugget(ranked: list[Mode], settings: Settings) -> list[Mode]:
    """Return the ranked modes; or, if the best leans on the jitter, honest ones in their place.

    Those have a nugget, unless an interpolant beside them or of another kernel is as likely.
    """
    best = checked(ranked[0])
    if not best.leans_on_jitter:
        return [best, *ranked[1:]]
    noisy = with_rougher_kernels(_with_nugget_for_jitter(best, settings), settings)
    if settings.nugget == "estimate":
        return noisy
    best = lowest(noisy)
    exact = best.objective.bounded(best.objective.bounds.nugget, -np.inf, -np.inf)
    for mode in [*screen(exact, [best.vector]), *ranked[1:]]:
        if mode.parameters.nugget == 0 and mode.value < best.value + posterior_margin(mode):
            mode = checked(mode)
            if not mode.leans_on_jitter:
                return [mode]
    return noisy


def _with_nugget_for_jitter(mode: Mode, settings: Settings) -> Mode:
    """Return the smoothest kernel's mode, with a free nugget in place of the jitter."""
    objective = under_jitter(mode.objective, FINAL_JITTER).with_kernel(smoothest_kernel(settings))
    objective = objective.bounded(objective.bounds.nugget, *LOG_NUGGET_BOUNDS)
    bounds = objective.bounds
    log_nugget = np.log(mode.parameters.nugget + mode.objective.sites.least_jitter)
    same = bounds.moved(mode.vector, bounds.nugget, log_nugget)

    deflated = same.copy()
    where = bounds.additive.start
    deflated[where] = min(same[where], _MOST_START_ADDITIVE)
    starts = [same]
    for vector in bounds.shifted(deflated, _THETA_RISES):
        starts += [bounds.moved(vector, bounds.nugget, log_nugget + rise) for rise in _NUGGET_RISES]
    start = screen(objective, starts)[0]
    return optimise(objective, start.vector, settings.tolerance(objective))
