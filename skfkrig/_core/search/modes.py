"""From runs and a likelihood to weighted covariance parameters.

The kernel, the nugget and the warp are all decided here, for every model.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..kernels.parameters import Sites
from ..linalg import Array
from ..solvers.loss import Likelihood
from .nugget import gain_per_run, with_noise
from .objective import Objective
from .optimisers import Mode, curvature, lowest, newton
from .penalties import ADDITIVE_MEAN
from .settings import FEW_RUNS, Settings, make_objective
from .starts import best_of, retry_small_thetas, search

_ADDITIVE = np.array([[-12.0, -3.0], [16.0, 2.5]])
_WARP_LIMIT = 1.8
_GAUSSIAN_HANDICAP = 2.0  # a wrong Gaussian kernel costs more than a wrong Matérn
_ADDITIVE_HANDICAP = 3.0  # for its two extra parameters


def handicapped_value(mode: Mode) -> float:
    gaussian = mode.objective.bounds.kernel == "gaussian"
    return mode.value + _GAUSSIAN_HANDICAP * gaussian + _ADDITIVE_HANDICAP * _is_additive(mode)


def _is_additive(mode: Mode) -> bool:
    return bool(mode.objective.bounds.free[mode.objective.bounds.additive].all())


def ranked(modes: list[Mode]) -> list[Mode]:
    """Sort the modes of several kernels, best first."""
    return sorted(modes, key=handicapped_value)


def _each_kernel(sites: Sites, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Search each kernel; later ones start from the relative importances of the first."""
    modes: list[Mode] = []
    for kernel in settings.kernels:
        objective = make_objective(sites, likelihood, settings, kernel)
        if modes and settings.posterior:
            hints = objective.bounds.shifted(modes[0].vector, (0, 1, 2, 3))
            modes.append(best_of(objective, settings, hints, 0.1))
        else:
            modes.append(search(objective, settings, [mode.vector for mode in modes]))
    return [_warped(mode, settings) for mode in modes]


def _warped(mode: Mode, settings: Settings) -> Mode:
    """Free the warp, from the unwarped optimum: doing both at once finds false optima."""
    objective, bounds = mode.objective, mode.objective.bounds
    if not settings.posterior or settings.theta is not None:
        return mode
    Z, layout = objective.sites.Z, objective.sites.layout
    has_interior = layout.per_input(np.ptp(Z, axis=0) * ((Z > 0) & (Z < 1)).any(0)) > 0
    limit = _WARP_LIMIT * (has_interior & (layout.n_levels == 0))
    objective = replace(objective, bounds=bounds.bounded(bounds.warps, -limit, limit))
    return settings.optimizer(objective, mode.vector, settings.tolerance(len(Z)))


def _with_additive(modes: list[Mode], settings: Settings) -> list[Mode]:
    """Offer the best mode an additive part, and keep that as a mode of its own if it helps."""
    best = ranked(modes)[0]
    bounds = best.objective.bounds
    searched = settings.posterior and settings.theta is None and settings.penalty is None
    if not searched or bounds.n_inputs < 2 or any(map(_is_additive, modes)):
        return modes
    objective = replace(best.objective, bounds=bounds.bounded(bounds.additive, *_ADDITIVE))
    starts = [
        bounds.moved(vector, bounds.additive, ADDITIVE_MEAN + np.array([variance, decay]))
        for vector in bounds.shifted(best.vector, (0, -1))
        for variance in (-3, 0)
        for decay in (-1, 0.5)
    ]
    found = best_of(
        objective, settings, starts, max(settings.tolerance(len(objective.sites.Z)), 0.01)
    )
    return [*modes, found] if found.value < best.value - 1 else modes


def find_modes(sites: Sites, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Return each kernel's optimum, best first.

    Many runs are searched on a subset first, recursively, so that few steps are taken at the
    full size.
    """
    n, p = len(sites.Z), len(sites.layout.n_levels)
    size, small = max(80, min(8 * p, 400), n // 3), []
    if n > max(1.5 * size, FEW_RUNS):
        rows = spread_rows(likelihood.ranking, sites.Z, size)
        small = find_modes(sites.take(rows), likelihood.take(rows), replace(settings, rough=True))
    thorough = not small or gain_per_run(small[0]) < 0.1
    if thorough:
        modes, suspect = _each_kernel(sites, likelihood, settings), True
    else:
        # A kernel far behind stays behind, except that more runs may expose a Gaussian.
        modes = [
            _refine_on_all_runs(mode, sites, likelihood, settings)
            for mode in small
            if mode.value - small[0].value < (10 + 0.1 * size) * likelihood.size
            or (size < 500 and mode.objective.bounds.kernel != "gaussian")
        ]
        # A nugget is worth a search only if the slope at zero favours one.
        best = lowest(modes)
        suspect = best.gradient is None or best.gradient[best.objective.bounds.nugget] < 0
    # Noise comes first: an additive part plus a very short range can pass for it.
    if settings.nugget == "auto" and suspect and (n > FEW_RUNS or not settings.rough):
        modes = with_noise(modes, settings, thorough)
    if thorough or size < 200:
        modes = _with_additive(modes, settings)
    return ranked(modes)


def _refine_on_all_runs(
    mode: Mode, sites: Sites, likelihood: Likelihood, settings: Settings
) -> Mode:
    """Carry a subset's optimum, and the curvature there, to all the runs."""
    old, n = mode.objective.bounds, len(sites.Z)
    new = make_objective(sites, likelihood, settings, old.kernel).bounds
    bounds = old.bounded(old.thetas, new.lower[old.thetas], new.upper[old.thetas])
    objective = Objective(sites, likelihood, bounds, mode.objective.penalties)
    metric, tolerance = mode.metric, settings.tolerance(n)
    if metric is None:
        values, axes = curvature(mode)
        metric = (axes * values) @ axes.T
    polish = partial(newton, metric=metric * n / len(mode.objective.sites.Z))
    return retry_small_thetas(polish(objective, mode.vector, tolerance), polish, tolerance)


def refit(
    modes: list[Mode], likelihood: Likelihood, settings: Settings, slack: float = 0.03
) -> list[Mode]:
    """Search again for each mode's kernel, nugget and warp, under another likelihood."""
    found = []
    for mode in modes:
        objective, bounds = replace(mode.objective, likelihood=likelihood), mode.objective.bounds
        unwarped = bounds.moved(mode.vector, bounds.warps, 0.0)
        hints = bounds.shifted(mode.vector, (0, -1.5, 1.5, 3)) + bounds.shifted(
            unwarped, (0, 1.5, 3)
        )
        n = len(objective.sites.Z)
        if settings.posterior or n > FEW_RUNS:
            found.append(best_of(objective, settings, hints, max(settings.tolerance(n), slack)))
        else:
            found.append(search(objective, settings, hints))
    return ranked(found)


def spread_rows(ranking: Array, Z: Array, count: int) -> Array:
    """Pick rows evenly through the outputs' range, whatever order they came in."""
    order = np.lexsort((Z.sum(1).round(9), ranking.round(9)))
    return np.sort(order[np.linspace(0, len(order) - 1, count).round().astype(int)])
