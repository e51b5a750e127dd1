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
    if bounds.searches_additive and leader.value > first.value:  # that part only got in the way
        without = objective.bounded(bounds.additive, -np.inf, -np.inf)
        leader = lowest([leader, optimise(without, first.vector, tolerance)])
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
_HOPELESS_PER_RUN = 0.0
_MARGIN_SHARE = 0.5  # of the usual margin, since the interpolant has a warped output to help it


def with_noise_if_likelier(modes: list[Mode], settings: Settings) -> list[Mode]:
    """Return each kernel's mode with a nugget if that is clearly more likely, else `modes`."""
    best = lowest(modes)
    if best.objective.bounds.free[best.objective.bounds.nugget]:
        return modes
    if best.objective.n_runs < LEAST_RUNS_FOR_NOISE:
        return modes
    smoothest = "gaussian" if "gaussian" in settings.kernels else settings.kernels[0]
    if mimics_noise(best):  # a nugget could gain nothing, so judge without the additive part
        interpolant = _without_additive_part(best, settings)
        noisy = _noisy_mode(interpolant, smoothest, settings)
        if noisy is not None:
            objective = noisy.objective.bounded(
                noisy.objective.bounds.additive, ADDITIVE_LOWER, ADDITIVE_UPPER
            )
            start = objective.bounds.moved(noisy.vector, objective.bounds.additive, _ADDITIVE_START)
            noisy = optimise(objective, start, settings.tolerance(objective))
    else:
        noisy = _noisy_mode(best, smoothest, settings)
    if noisy is None:
        return modes
    tolerance = settings.tolerance(noisy.objective)
    others = [kernel for kernel in settings.kernels if kernel != smoothest]
    return [noisy, *(under_rougher_kernel(noisy, kernel, tolerance) for kernel in others)]


def _noisy_mode(interpolant: Mode, kernel: str, settings: Settings) -> Mode | None:
    """Return the mode with a nugget, or None unless it gains the margin over the interpolant."""
    bounds = replace(interpolant.objective.bounds, kernel=kernel)
    bounds = bounds.bounded(bounds.nugget, *LOG_NUGGET_BOUNDS).bounded(bounds.output_warp, 0, 0)
    objective = replace(interpolant.objective, bounds=bounds)

    smoother = bounds.shifted(interpolant.vector, [_SMOOTHER_SHIFT])[0]
    starts = [bounds.moved(smoother, bounds.nugget, np.log(nugget)) for nugget in _NUGGETS]
    fresh = even_starts(objective, settings, [_FRESH_LEVEL])[0]
    starts.append(bounds.moved(fresh, bounds.additive, _ADDITIVE_START))
    start = screen(objective, starts)[0]
    if start.value > interpolant.value + _HOPELESS_START + _HOPELESS_PER_RUN * objective.n_runs:
        return None

    needed = interpolant.value - _MARGIN_SHARE * nugget_margin(interpolant)
    noisy = optimise(objective, start.vector, settings.tolerance(objective), rival=needed)
    return noisy if noisy.value < needed else None


# Beside an additive part, a product part that is faint and of short range is white noise in all
# but name.
_MIMIC_ADDITIVE_SHARE = 0.5
_MIMIC_CORRELATION = 0.7  # of a typical run with its nearest neighbour
_MIMIC_RUNS = 100  # so many are looked at


def mimics_noise(mode: Mode) -> bool:
    """Tell whether a mode's product part does the work of a nugget."""
    parameters, sites = mode.parameters, mode.objective.sites
    if parameters.additive_share < _MIMIC_ADDITIVE_SHARE:
        return False
    product = sites.correlation(replace(parameters, additive=None))
    rows = np.argsort(mode.objective.likelihood.ranking)[:: len(sites.Z) // _MIMIC_RUNS + 1]
    R = product.between(product.embed(sites.Z), product.embed(sites.Z[rows]))
    R[rows, np.arange(len(rows))] = 0.0
    return bool(np.median(R.max(axis=0)) < _MIMIC_CORRELATION)


def _without_additive_part(mode: Mode, settings: Settings) -> Mode:
    """Return the mode of the roughest kernel, searched afresh with no additive part."""
    bounds = mode.objective.bounds
    bounds = replace(bounds, kernel=settings.kernels[0]).bounded(bounds.additive, -np.inf, -np.inf)
    objective = replace(mode.objective, bounds=bounds)
    start = screen(objective, even_starts(objective, settings, _START_LEVELS))[0]
    return optimise(objective, start.vector, settings.tolerance(objective))
