"""The default search for independent outputs: a few short descents, each freeing more.

Values, gains and tolerances are in units of log likelihood, and a lower value is better.
"""

from dataclasses import replace

import numpy as np

from ..kernels.parameters import Sites
from ..solvers.gls import OutputLoss
from ..solvers.loss import Likelihood
from .newton import optimise
from .nugget import LEAST_RUNS_FOR_NOISE, nugget_margin
from .objective import Objective
from .optimisers import Mode, lowest, screen
from .settings import (
    ADDITIVE_LOWER,
    ADDITIVE_UPPER,
    GAUSSIAN_HANDICAP,
    LOG_NUGGET_BOUNDS,
    Settings,
    make_objective,
    with_free_warps,
)
from .starts import even_starts

_START_LEVELS = (0.0, 2.5, 5.0)  # of the log of the sum of theta; each costs one value
_FIRST_TOLERANCE = 2.0  # the first descent need only find which inputs matter
_ADDITIVE_START = np.array([0.0, 0.3])  # as much variance as the product, and the prior's decay
_ROUGHER_SHIFT = -1  # of log theta: a rougher kernel needs a longer range for the same runs
_MOST_OUTPUT_WARP = 3.0  # a log over 2.6 decades


def staged_modes(sites: Sites, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Return each kernel's mode, with warps and an additive part.

    The search of a kernel that falls far behind is cut short.
    """
    smoothest, *others = sorted(settings.kernels, key=lambda kernel: kernel != "gaussian")
    # Searching for theta and the warps at once finds false optima.
    plain = make_objective(sites, likelihood, settings, smoothest)
    tolerance = settings.tolerance(plain)
    start = screen(plain, even_starts(plain, settings, _START_LEVELS))[0]
    first = optimise(plain, start.vector, _FIRST_TOLERANCE)

    objective = _with_everything_free(plain, settings)
    bounds = objective.bounds
    start_vector = bounds.moved(first.vector, bounds.additive, _ADDITIVE_START)
    leader = optimise(objective, start_vector, tolerance)
    return [leader, *(under_rougher_kernel(leader, kernel, tolerance) for kernel in others)]


def under_rougher_kernel(mode: Mode, kernel: str, tolerance: float) -> Mode:
    """Return the mode of another kernel, searched only while it may yet do better."""
    bounds = replace(mode.objective.bounds, kernel=kernel)
    start = bounds.shifted(mode.vector, [_ROUGHER_SHIFT])[0]
    objective = replace(mode.objective, bounds=bounds)
    return optimise(objective, start, tolerance, rival=mode.value + GAUSSIAN_HANDICAP)


def _with_everything_free(objective: Objective, settings: Settings) -> Objective:
    """Free the inputs' warps, and the additive part and the output's warp where they apply."""
    objective = with_free_warps(objective)
    bounds = objective.bounds
    # One input is additive already, and the additive part would evade a penalty on theta.
    if bounds.n_inputs > 1 and settings.penalty is None:
        objective = objective.bounded(bounds.additive, ADDITIVE_LOWER, ADDITIVE_UPPER)
    # Noise is the same for all runs in the output's own units, and would not be after a warp.
    has_noise = objective.sites.noise is not None or bounds.upper[bounds.nugget] > -np.inf
    likelihood = objective.likelihood
    if isinstance(likelihood, OutputLoss) and likelihood.warp is not None and not has_noise:
        objective = objective.bounded(bounds.output_warp, -_MOST_OUTPUT_WARP, _MOST_OUTPUT_WARP)
    return objective


# Starts for a search with a nugget, each at the cost of one value.
_NUGGETS = (1e-6, 1e-3)  # beside the interpolant's theta: faint noise, and plain noise
_SMOOTHER_SHIFT = -0.5  # of that log theta: a fit that interpolates noise has too short a range
_FRESH_LEVEL = 1.0  # and one start from nothing, for noise that has spoilt that theta
_HOPELESS_START = 10  # a start that trails by more is not searched from
_MARGIN_SHARE = 0.5  # of the usual margin, since the interpolant has a warped output to help it


def with_noise_if_likelier(modes: list[Mode], settings: Settings) -> list[Mode]:
    """Return each kernel's mode with a nugget if that is clearly more likely, else `modes`."""
    best = lowest(modes)
    bounds = replace(best.objective.bounds, kernel=modes[0].objective.bounds.kernel)
    if bounds.free[bounds.nugget] or best.objective.n_runs < LEAST_RUNS_FOR_NOISE:
        return modes
    bounds = bounds.bounded(bounds.nugget, *LOG_NUGGET_BOUNDS).bounded(bounds.output_warp, 0, 0)
    objective = replace(best.objective, bounds=bounds)

    smoother = bounds.shifted(best.vector, [_SMOOTHER_SHIFT])[0]
    starts = [bounds.moved(smoother, bounds.nugget, np.log(nugget)) for nugget in _NUGGETS]
    fresh = even_starts(objective, settings, [_FRESH_LEVEL])[0]
    starts.append(bounds.moved(fresh, bounds.additive, _ADDITIVE_START))
    start = screen(objective, starts)[0]
    if start.value > best.value + _HOPELESS_START:
        return modes

    needed = best.value - _MARGIN_SHARE * nugget_margin(best)
    tolerance = settings.tolerance(objective)
    noisy = optimise(objective, start.vector, tolerance, rival=needed)
    if noisy.value > needed:
        return modes
    others = [kernel for kernel in settings.kernels if kernel != bounds.kernel]
    return [noisy, *(under_rougher_kernel(noisy, kernel, tolerance) for kernel in others)]
