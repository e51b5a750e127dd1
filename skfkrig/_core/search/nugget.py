"""What `nugget="auto"` does: add a nugget if that makes the runs clearly more likely."""

from dataclasses import replace
from math import sqrt

import numpy as np

from .optimisers import Mode, lowest, screen
from .settings import LOG_NUGGET_BOUNDS, Settings
from .starts import best_of, even_starts

_UNCORRELATED_LOG_THETA = 30.0  # so large that distinct runs have no correlation


def gain_per_run(mode: Mode) -> float:
    """Return the log likelihood gained over uncorrelated runs, per run and output."""
    objective = mode.objective
    bounds = objective.bounds
    uncorrelated = bounds.moved(mode.vector, bounds.thetas, _UNCORRELATED_LOG_THETA)
    uncorrelated[bounds.additive] = -np.inf
    uncorrelated_value = replace(objective, penalties=()).value(uncorrelated)
    penalty, _ = objective.penalty(mode.vector)  # which `mode.value` includes
    gain = uncorrelated_value - mode.value + penalty
    return gain / (objective.n_runs * objective.likelihood.size)


# A wider margin misses more real noise; a narrower one smooths more runs that are exact.
_NUGGET_MARGIN = 2
_MARGIN_PER_RUN = 0.03
_MARGIN_RUNS_CAP = 200
_CLOSE_FIT_MARGIN = 0.75  # in a close fit, a small nugget more likely hides a flaw of the kernel


def nugget_margin(interpolant: Mode) -> float:
    """Return the log likelihood that a nugget must gain over the best fit without one."""
    return _margin(interpolant, _NUGGET_MARGIN, _MARGIN_PER_RUN)


# The default search for numbers has a prior, and finds the interpolant's true optimum. So it needs
# less: at these values, about one small exact design in fifty gets a nugget.
_POSTERIOR_MARGIN = 0.3
_POSTERIOR_MARGIN_PER_RUN = 0.01


def posterior_margin(interpolant: Mode) -> float:
    """Return the same for the staged search."""
    margin = _margin(interpolant, _POSTERIOR_MARGIN, _POSTERIOR_MARGIN_PER_RUN)
    # Over several outputs real noise adds up, while a gain by chance grows only as the root.
    return margin / sqrt(max(interpolant.objective.likelihood.size, 1))


def _margin(interpolant: Mode, least: float, per_run: float) -> float:
    objective = interpolant.objective
    per_output = least + per_run * min(objective.n_runs, _MARGIN_RUNS_CAP)
    per_output += _CLOSE_FIT_MARGIN * gain_per_run(interpolant) ** 2
    return per_output * objective.likelihood.size


# Starts for a search with a nugget. Each costs one evaluation.
_THOROUGH_NUGGETS = (1e-3, 0.03)  # a tiny nugget would only lead back to the interpolant
_THOROUGH_LEVELS = slice(1, 5)  # of the even starts: the middling ranges
_QUICK_NUGGETS = (1e-8, 1e-5, 1e-2)  # many runs can show even faint noise
_SMOOTHER_SHIFTS = (0, -2)  # of log theta: a fit that interpolates noise has too short a range


def _noisy_start(mode: Mode, settings: Settings, thorough: bool) -> Mode:
    """Free the nugget, and return the best of some smoother, noisier versions of a mode."""
    bounds = mode.objective.bounds
    objective = mode.objective.bounded(bounds.nugget, *LOG_NUGGET_BOUNDS)
    starts = []
    if thorough:
        starts += even_starts(objective, settings)[_THOROUGH_LEVELS]
    nuggets = _THOROUGH_NUGGETS if thorough else _QUICK_NUGGETS
    for vector in bounds.shifted(mode.vector, _SMOOTHER_SHIFTS):
        starts += [bounds.moved(vector, bounds.nugget, np.log(nugget)) for nugget in nuggets]
    return screen(objective, starts)[0]


_PROBE_TOLERANCE = 0.1  # loose, since the probe only decides whether to search in earnest
_QUICK_PROBE_GAIN = 1  # that a start must already show, for a quick probe to search from it


def _probe(modes: list[Mode], settings: Settings, thorough: bool) -> Mode:
    """Return a rough fit with a nugget, for just one of the kernels."""
    best = lowest(modes)
    if thorough:
        # Noise shows most plainly against the smoothest kernel.
        gaussians = [mode for mode in modes if mode.objective.bounds.kernel == "gaussian"]
        probed = gaussians[0] if gaussians else modes[0]
    else:
        probed = best

    start = _noisy_start(probed, settings, thorough)
    if thorough or start.value < best.value - _QUICK_PROBE_GAIN:
        tolerance = max(settings.tolerance(best.objective), _PROBE_TOLERANCE)
        return settings.optimizer(start.objective, start.vector, tolerance)
    return start


LEAST_RUNS_FOR_NOISE = 6  # fewer cannot tell noise from a rough function
# The probe must gain the margin over this. Asking less of it wastes more searches, and asking
# more loses nuggets that a full search would have kept.
_PROBE_MARGIN_DIVISOR = 3
_PROBE_SHIFTS = (0, -1, -2)  # of the probe's log theta, as starts for every kernel


def with_noise(modes: list[Mode], settings: Settings, thorough: bool) -> list[Mode]:
    """Return each kernel's mode with a nugget if the best is clearly more likely, else `modes`.

    `thorough` tries more starts, and always searches from the best of them.
    """
    best = lowest(modes)
    bounds = best.objective.bounds
    n_runs = best.objective.n_runs
    if bounds.free[bounds.nugget] or n_runs < LEAST_RUNS_FOR_NOISE:
        return modes

    margin = nugget_margin(best)
    probe = _probe(modes, settings, thorough)
    if probe.value > best.value - margin / _PROBE_MARGIN_DIVISOR:
        return modes

    noisy_modes = []
    for mode in modes:
        start = _noisy_start(mode, settings, thorough)
        starts = [start.vector, *bounds.shifted(probe.vector, _PROBE_SHIFTS)]
        noisy_modes.append(
            best_of(start.objective, settings, starts, settings.tolerance(start.objective))
        )
    if lowest(noisy_modes).value < best.value - margin:
        return noisy_modes
    return modes
