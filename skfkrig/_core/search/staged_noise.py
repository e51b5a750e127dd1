"""What `nugget="auto"` does after the staged search: one more descent, with a nugget."""

from dataclasses import replace

import numpy as np

from .newton import optimise
from .nugget import LEAST_RUNS_FOR_NOISE, nugget_margin, posterior_margin
from .optimisers import Mode, lowest, screen
from .settings import (
    ADDITIVE_LOWER,
    ADDITIVE_UPPER,
    LOG_NUGGET_BOUNDS,
    Settings,
)
from .staged import ADDITIVE_START, START_LEVELS, smoothest_kernel, with_rougher_kernels
from .starts import even_starts

# Starts for a search with a nugget, each at the cost of one value.
_NUGGETS = (1e-6, 1e-3)  # beside the interpolant's theta: faint noise, and plain noise
_SMOOTHER_SHIFT = -0.5  # of that log theta: a fit that interpolates noise has too short a range
_FRESH_LEVEL = 1.0  # and one start from nothing, for noise that has spoilt that theta
# A start that trails the interpolant by more is not searched from. A longer lag finds more noise,
# and wastes more searches on exact runs.
_HOPELESS_START = 10
_HOPELESS_PER_RUN = 0.3
# A noisy mode that misses by less than this, with an additive part of more than this share, is
# searched again without it.
_NEAR_MISS = 3.0
_FAINT_SHARE = 0.2


def with_noise_if_likelier(modes: list[Mode], settings: Settings) -> list[Mode]:
    """Return each kernel's mode with a nugget if that is clearly more likely, else `modes`."""
    best = lowest(modes)
    if best.objective.bounds.free[best.objective.bounds.nugget]:
        return modes
    if best.objective.n_runs < LEAST_RUNS_FOR_NOISE:
        return modes
    smoothest = smoothest_kernel(settings)
    if mimics_noise(best):  # a nugget could gain nothing, so judge without the additive part
        interpolant = without_additive_part(best, settings)  # a weaker rival, so a wider margin
        noisy = _noisy_mode(interpolant, smoothest, settings, nugget_margin(interpolant))
        if noisy is not None:
            objective = noisy.objective.bounded(
                noisy.objective.bounds.additive, ADDITIVE_LOWER, ADDITIVE_UPPER
            )
            start = objective.bounds.moved(noisy.vector, objective.bounds.additive, ADDITIVE_START)
            noisy = optimise(objective, start, settings.tolerance(objective))
    else:
        noisy = _noisy_mode(best, smoothest, settings, posterior_margin(best))
        rival = None if noisy is None else _interpolant_beside(noisy, best, settings)
        if rival is not None:
            return [*modes, rival]
    if noisy is None:
        return modes
    return with_rougher_kernels(noisy, settings)


def _interpolant_beside(noisy: Mode, best: Mode, settings: Settings) -> Mode | None:
    """Return an interpolant that the noisy mode does not beat by the margin, if one lies near it.

    Then the nugget only helped the search out of a poor optimum.
    """
    objective = best.objective.with_kernel(noisy.objective.bounds.kernel)
    needed = noisy.value + posterior_margin(best)
    found = optimise(objective, noisy.vector, settings.tolerance(objective), target=needed)
    return found if found.value < needed and not mimics_noise(found) else None


def _noisy_mode(interpolant: Mode, kernel: str, settings: Settings, margin: float) -> Mode | None:
    """Return the mode with a nugget, or None unless it gains the margin over the interpolant."""
    objective = interpolant.objective.with_kernel(kernel)
    objective = objective.bounded(objective.bounds.nugget, *LOG_NUGGET_BOUNDS)
    objective = objective.bounded(objective.bounds.output_warp, 0, 0)
    bounds = objective.bounds

    smoother = bounds.shifted(interpolant.vector, [_SMOOTHER_SHIFT])[0]
    starts = [bounds.moved(smoother, bounds.nugget, np.log(nugget)) for nugget in _NUGGETS]
    fresh = even_starts(objective, settings, [_FRESH_LEVEL])[0]
    starts.append(bounds.moved(fresh, bounds.additive, ADDITIVE_START))
    start = screen(objective, starts)[0]
    lag_per_output = (start.value - interpolant.value) / max(objective.likelihood.size, 1)
    if lag_per_output > _HOPELESS_START + _HOPELESS_PER_RUN * objective.n_runs:
        return None

    needed = interpolant.value - margin
    tolerance = settings.tolerance(objective)
    noisy = optimise(objective, start.vector, tolerance, target=needed)
    # An additive part that once followed the noise can hold on to it.
    if noisy.parameters.additive_share > _FAINT_SHARE and noisy.value < needed + _NEAR_MISS:
        simpler = objective.bounded(bounds.additive, -np.inf, -np.inf)
        noisy = lowest(
            [noisy, optimise(simpler, fresh, tolerance, target=min(noisy.value, needed))]
        )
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


def without_additive_part(mode: Mode, settings: Settings) -> Mode:
    """Return the mode of the roughest kernel, searched with no additive part or output warp."""
    objective = mode.objective.with_kernel(settings.kernels[0])
    objective = objective.bounded(objective.bounds.additive, -np.inf, -np.inf)
    objective = objective.bounded(objective.bounds.output_warp, 0, 0)
    start = screen(objective, even_starts(objective, settings, START_LEVELS))[0]
    return optimise(objective, start.vector, settings.tolerance(objective))
