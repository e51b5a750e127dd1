"""From runs and a likelihood to weighted covariance parameters.

The kernel, the nugget and the warp are all decided here, for every model.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..kernels.parameters import Runs
from ..solvers.loss import Likelihood
from .objective import Objective
from .optimisers import Mode, curvature, lowest, newton, screen, spread_rows
from .penalties import ADDITIVE_MEAN
from .settings import FEW_RUNS, LOG_NUGGET_BOUNDS, Settings, make_objective
from .starts import best_of, even_starts, retry_small_thetas, search

_ADDITIVE = np.array([[-12.0, -3.0], [16.0, 2.5]])
_WARP_LIMIT = 1.8
_GAUSSIAN_HANDICAP = 2.0  # a wrong Gaussian kernel costs more than a wrong Matérn
_ADDITIVE_HANDICAP = 3.0  # for its two extra parameters


def handicapped_value(mode: Mode) -> float:
    gaussian = mode.objective.space.kernel == "gaussian"
    return mode.value + _GAUSSIAN_HANDICAP * gaussian + _ADDITIVE_HANDICAP * _is_additive(mode)


def _is_additive(mode: Mode) -> bool:
    return bool(mode.objective.space.free[mode.objective.space.additive].all())


def ranked(modes: list[Mode]) -> list[Mode]:
    """Sort the modes of several kernels, best first."""
    return sorted(modes, key=handicapped_value)


def _each_kernel(runs: Runs, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Search each kernel; later ones start from the relative importances of the first."""
    modes: list[Mode] = []
    for kernel in settings.kernels:
        objective = make_objective(runs, likelihood, settings, kernel)
        if modes and settings.posterior:
            hints = objective.space.shifted(modes[0].vector, (0, 1, 2, 3))
            modes.append(best_of(objective, settings, hints, 0.1))
        else:
            modes.append(search(objective, settings, [mode.vector for mode in modes]))
    return [_warped(mode, settings) for mode in modes]


def _warped(mode: Mode, settings: Settings) -> Mode:
    """Free the warp, from the unwarped optimum: doing both at once finds false optima."""
    objective, space = mode.objective, mode.objective.space
    if not settings.posterior or settings.theta is not None:
        return mode
    Z, layout = objective.runs.Z, objective.runs.layout
    has_interior = layout.per_input(np.ptp(Z, axis=0) * ((Z > 0) & (Z < 1)).any(0)) > 0
    limit = _WARP_LIMIT * (has_interior & (layout.n_levels == 0))
    objective = replace(objective, space=space.bounded(space.warps, -limit, limit))
    return settings.optimizer(objective, mode.vector, settings.tolerance(len(Z)))


def _with_additive(modes: list[Mode], settings: Settings) -> list[Mode]:
    """Offer the best mode an additive part, and keep that as a mode of its own if it helps."""
    best = ranked(modes)[0]
    space = best.objective.space
    searched = settings.posterior and settings.theta is None and settings.penalty is None
    if not searched or space.n_inputs < 2 or any(map(_is_additive, modes)):
        return modes
    objective = replace(best.objective, space=space.bounded(space.additive, *_ADDITIVE))
    starts = [
        space.moved(vector, space.additive, ADDITIVE_MEAN + np.array([variance, decay]))
        for vector in space.shifted(best.vector, (0, -1))
        for variance in (-3, 0)
        for decay in (-1, 0.5)
    ]
    found = best_of(
        objective, settings, starts, max(settings.tolerance(len(objective.runs.Z)), 0.01)
    )
    return [*modes, found] if found.value < best.value - 1 else modes


def _noisy_start(mode: Mode, settings: Settings, thorough: bool) -> Mode:
    """Free the nugget, and return the best of some smoother, noisier versions of a mode."""
    space = mode.objective.space
    objective = replace(mode.objective, space=space.bounded(space.nugget, *LOG_NUGGET_BOUNDS))
    if thorough:  # a tiny nugget would only lead back to the interpolant
        nuggets, starts = [1e-3, 0.03], even_starts(objective, settings)[1:5]
    else:
        nuggets, starts = [1e-8, 1e-5, 1e-2], []
    for vector in space.shifted(mode.vector, (0, -2)):
        starts += [space.moved(vector, space.nugget, np.log(nugget)) for nugget in nuggets]
    return screen(objective, starts)[0]


def _with_noise(modes: list[Mode], settings: Settings, thorough: bool) -> list[Mode]:
    """Return modes with a nugget if they are clearly more likely than the interpolants."""
    best, n = lowest(modes), len(modes[0].objective.runs.Z)
    if best.objective.space.free[best.objective.space.nugget] or n < 6:
        return modes
    # Where a fit is already close, a small nugget more likely hides a flaw of the kernel.
    margin = (2 + 0.03 * min(n, 200) + 0.75 * _insight(best) ** 2) * best.objective.likelihood.size
    tolerance = settings.tolerance(n)
    # Noise shows most plainly against the smoothest kernel.
    smoothest = max(modes, key=lambda mode: mode.objective.space.kernel == "gaussian")
    probe = _noisy_start(smoothest if thorough else best, settings, thorough)
    if thorough or probe.value < best.value - 1:
        probe = settings.optimizer(probe.objective, probe.vector, max(tolerance, 0.1))
    if probe.value > best.value - margin / 3:
        return modes
    found = []
    for mode in modes:
        start = _noisy_start(mode, settings, thorough)
        hints = [start.vector, *start.objective.space.shifted(probe.vector, (0, -1, -2))]
        found.append(best_of(start.objective, settings, hints, tolerance))
    return found if lowest(found).value < best.value - margin else modes


def _insight(mode: Mode) -> float:
    """Return the log likelihood gained over uncorrelated runs, per run and output."""
    space, objective = mode.objective.space, replace(mode.objective, penalties=())
    apart = space.moved(mode.vector, space.thetas, 30.0)
    gain = objective.value(apart) - mode.value + mode.objective.penalty(mode.vector)[0]
    return gain / (len(objective.runs.Z) * objective.likelihood.size)


def find_modes(runs: Runs, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Return each kernel's optimum, best first.

    Many runs are searched on a subset first, recursively, so that few steps are taken at the
    full size.
    """
    n, p = len(runs.Z), len(runs.layout.n_levels)
    size, small = max(80, min(8 * p, 400), n // 3), []
    if n > max(1.5 * size, FEW_RUNS):
        rows = spread_rows(likelihood.ranking, runs.Z, size)
        small = find_modes(runs.take(rows), likelihood.take(rows), replace(settings, rough=True))
    thorough = not small or _insight(small[0]) < 0.1
    if thorough:
        modes, suspect = _each_kernel(runs, likelihood, settings), True
    else:
        # A kernel far behind stays behind, except that more runs may expose a Gaussian.
        modes = [
            _grown(mode, runs, likelihood, settings)
            for mode in small
            if mode.value - small[0].value < (10 + 0.1 * size) * likelihood.size
            or (size < 500 and mode.objective.space.kernel != "gaussian")
        ]
        # A nugget is worth a search only if the slope at zero favours one.
        best = lowest(modes)
        suspect = best.gradient is None or best.gradient[best.objective.space.nugget] < 0
    # Noise comes first: an additive part plus a very short range can pass for it.
    if settings.nugget == "auto" and suspect and (n > FEW_RUNS or not settings.rough):
        modes = _with_noise(modes, settings, thorough)
    if thorough or size < 200:
        modes = _with_additive(modes, settings)
    return ranked(modes)


def _grown(mode: Mode, runs: Runs, likelihood: Likelihood, settings: Settings) -> Mode:
    """Carry a subset's optimum, and the curvature there, to all the runs."""
    old, n = mode.objective.space, len(runs.Z)
    new = make_objective(runs, likelihood, settings, old.kernel).space
    space = old.bounded(old.thetas, new.lower[old.thetas], new.upper[old.thetas])
    objective = Objective(runs, likelihood, space, mode.objective.penalties)
    metric, tolerance = mode.metric, settings.tolerance(n)
    if metric is None:
        values, axes = curvature(mode)
        metric = (axes * values) @ axes.T
    polish = partial(newton, metric=metric * n / len(mode.objective.runs.Z))
    return retry_small_thetas(polish(objective, mode.vector, tolerance), polish, tolerance)


def refit(
    modes: list[Mode], likelihood: Likelihood, settings: Settings, slack: float = 0.03
) -> list[Mode]:
    """Search again for each mode's kernel, nugget and warp, under another likelihood."""
    found = []
    for mode in modes:
        objective, space = replace(mode.objective, likelihood=likelihood), mode.objective.space
        unwarped = space.moved(mode.vector, space.warps, 0.0)
        hints = space.shifted(mode.vector, (0, -1.5, 1.5, 3)) + space.shifted(unwarped, (0, 1.5, 3))
        n = len(objective.runs.Z)
        if settings.posterior or n > FEW_RUNS:
            found.append(best_of(objective, settings, hints, max(settings.tolerance(n), slack)))
        else:
            found.append(search(objective, settings, hints))
    return ranked(found)
