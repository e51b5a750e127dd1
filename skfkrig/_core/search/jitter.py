"""The jitter on a posterior's diagonal, and the fits that use it as a nugget.

The jitter is relative to sigma². So a search with no nugget can still smooth over noise of any
size, by making sigma² huge. Such a fit neither interpolates nor reports its noise.
"""

from dataclasses import replace

import numpy as np

from .newton import optimise
from .nugget import nugget_margin
from .objective import Objective
from .optimisers import Mode, lowest, screen
from .settings import FEW_RUNS, LOG_NUGGET_BOUNDS, Settings
from .staged import smoothest_kernel, with_rougher_kernels
from .staged_noise import without_additive_part

# The posterior is searched with more jitter than it predicts with. In a very close fit, less lets
# rounding steer the search, so that the order of the rows would change the model.
SEARCH_JITTER = 1e-10
FINAL_JITTER = 5e-14  # more would miss the runs, and less would roughen the predictions
_RELIANCE = 2.0  # the log likelihood that a fit may lose under the final jitter

# A smooth kernel often leans a little on the jitter to fit exact runs. That is left alone below
_FAINT_NOISE = 1e-3  # this share of the std of y,
_LOST_SHARE = 0.1  # and this share of the squared left-out errors.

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
    """Return the ranked modes; or, if the best hides noise in the jitter, honest ones instead.

    Those have a nugget, unless an interpolant is about as likely.
    """
    best = checked(ranked[0])
    if not best.leans_on_jitter or (settings.nugget == "auto" and _is_harmless(best)):
        return [best, *ranked[1:]]
    noisy = with_rougher_kernels(_with_nugget_for_jitter(best, settings), settings)
    if settings.nugget == "estimate":
        return noisy

    rivals = ranked[1:]
    if best.objective.n_runs <= FEW_RUNS and best.parameters.nugget == 0:
        rivals.append(without_additive_part(best, settings))
    for rival in sorted(rivals, key=lambda mode: mode.value):
        is_close = rival.value < lowest(noisy).value + nugget_margin(rival)
        if is_close and rival.parameters.nugget == 0 and not checked(rival).leans_on_jitter:
            return [rival]
    return noisy


def _is_harmless(mode: Mode) -> bool:
    """Tell whether the noise that a mode takes for granted is faint, and lost in its own errors."""
    sites, parameters = mode.objective.sites, mode.parameters
    solver = mode.objective.solver(mode.vector)
    errors, _ = solver.leave_one_out()
    noise = (sites.least_jitter + parameters.nugget) * parameters.variance * solver.sigma2.mean()
    return bool(noise < min(_FAINT_NOISE**2, _LOST_SHARE * np.nanmean(errors**2)))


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
