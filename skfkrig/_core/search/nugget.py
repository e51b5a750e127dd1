"""Whether the runs are noisy."""

from dataclasses import replace

import numpy as np

from .optimisers import Mode, lowest, screen
from .settings import LOG_NUGGET_BOUNDS, Settings
from .starts import best_of, even_starts


def _noisy_start(mode: Mode, settings: Settings, thorough: bool) -> Mode:
    """Free the nugget, and return the best of some smoother, noisier versions of a mode."""
    bounds = mode.objective.bounds
    objective = replace(mode.objective, bounds=bounds.bounded(bounds.nugget, *LOG_NUGGET_BOUNDS))
    if thorough:  # a tiny nugget would only lead back to the interpolant
        nuggets, starts = [1e-3, 0.03], even_starts(objective, settings)[1:5]
    else:
        nuggets, starts = [1e-8, 1e-5, 1e-2], []
    for vector in bounds.shifted(mode.vector, (0, -2)):
        starts += [bounds.moved(vector, bounds.nugget, np.log(nugget)) for nugget in nuggets]
    return screen(objective, starts)[0]


def with_noise(modes: list[Mode], settings: Settings, thorough: bool) -> list[Mode]:
    """Return modes with a nugget if they are clearly more likely than the interpolants."""
    best, n = lowest(modes), len(modes[0].objective.sites.Z)
    if best.objective.bounds.free[best.objective.bounds.nugget] or n < 6:
        return modes
    # Where a fit is already close, a small nugget more likely hides a flaw of the kernel.
    margin = (
        2 + 0.03 * min(n, 200) + 0.75 * gain_per_run(best) ** 2
    ) * best.objective.likelihood.size
    tolerance = settings.tolerance(n)
    # Noise shows most plainly against the smoothest kernel.
    smoothest = max(modes, key=lambda mode: mode.objective.bounds.kernel == "gaussian")
    probe = _noisy_start(smoothest if thorough else best, settings, thorough)
    if thorough or probe.value < best.value - 1:
        probe = settings.optimizer(probe.objective, probe.vector, max(tolerance, 0.1))
    if probe.value > best.value - margin / 3:
        return modes
    found = []
    for mode in modes:
        start = _noisy_start(mode, settings, thorough)
        hints = [start.vector, *start.objective.bounds.shifted(probe.vector, (0, -1, -2))]
        found.append(best_of(start.objective, settings, hints, tolerance))
    return found if lowest(found).value < best.value - margin else modes


def gain_per_run(mode: Mode) -> float:
    """Return the log likelihood gained over uncorrelated runs, per run and output."""
    bounds, objective = mode.objective.bounds, replace(mode.objective, penalties=())
    apart = bounds.moved(mode.vector, bounds.thetas, 30.0)
    gain = objective.value(apart) - mode.value + mode.objective.penalty(mode.vector)[0]
    return gain / (len(objective.sites.Z) * objective.likelihood.size)
