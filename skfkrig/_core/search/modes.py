"""From runs and a likelihood to each kernel's best covariance parameters.

`find_modes` serves every model. It goes through a subset where there are many runs, and leaves a
posterior to `stages` and the nugget to `noise`. The refits of its modes follow it here.
Values, gains and tolerances are in units of log likelihood, and a lower value is better.
"""

from dataclasses import replace

import numpy as np

from ..kernels.parameters import Sites
from ..linalg import Array
from ..solvers.loss import Likelihood
from .newton import hessian_by_differences, optimise
from .noise import gain_per_run, with_noise_decided
from .objective import Objective
from .optimisers import Mode
from .settings import FEW_RUNS, Settings, complexity_penalty, criterion, make_objective, ranked
from .stages import staged_modes
from .starts import TIE_DECIMALS, best_of, best_start, search

# A subset that gains less than this per run has found too little to guide the full search.
_LEAST_SUBSET_GAIN = 0.1


def find_modes(sites: Sites, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Return the optima of the kernels that are worth it, best first.

    Many runs are searched on a subset first, recursively, so that few steps are taken at the
    full size.
    """
    subset_modes = _subset_modes(sites, likelihood, settings)
    refined = []
    if subset_modes and gain_per_run(subset_modes[0]) >= _LEAST_SUBSET_GAIN:
        refined = _refined_modes(subset_modes, sites, likelihood, settings)
    if settings.is_staged:
        return staged_modes(sites, likelihood, settings, refined)
    modes = refined or _plug_in_modes(sites, likelihood, settings)
    return with_noise_decided(modes, settings, is_refined=bool(refined))


def _plug_in_modes(sites: Sites, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Return each kernel's mode, best first, with no warp or additive part."""
    modes: list[Mode] = []
    for kernel in settings.kernels:
        objective = make_objective(sites, likelihood, settings, kernel)
        modes.append(search(objective, settings, hints=[earlier.vector for earlier in modes]))
    return ranked(modes)


# A larger subset costs more to search, and leaves fewer steps to take on all the runs.
_LEAST_SUBSET = 80
_SUBSET_RUNS_PER_INPUT = 8
_MOST_RUNS_FOR_INPUTS = 400  # the most that the number of inputs can ask for
_SUBSET_DIVISOR = 3  # a subset holds at least one run in this many
_LEAST_SHRINKAGE = 1.5  # a subset that is not this many times smaller saves too little
_LEAST_ORIGINS = 30  # runs with steps: a part of fewer shows too little of the inputs' ranges


def _subset_size(sites: Sites) -> int:
    """Return how many runs a subset would hold."""
    n_inputs = sites.layout.n_inputs
    for_inputs = min(_SUBSET_RUNS_PER_INPUT * n_inputs, _MOST_RUNS_FOR_INPUTS)
    return max(_LEAST_SUBSET, for_inputs, len(sites.Z) // _SUBSET_DIVISOR)


def _needs_subset(sites: Sites) -> bool:
    """Tell whether there are enough runs for a subset to save time."""
    if sites.shared is not None and sites.shared.is_origin.sum() < _LEAST_ORIGINS:
        return False
    return len(sites.Z) > max(_LEAST_SHRINKAGE * _subset_size(sites), FEW_RUNS)


def _subset_rows(sites: Sites, likelihood: Likelihood) -> Array:
    """Return the rows of a subset. Those that share an error stay together."""
    if sites.shared is None:
        return spread_rows(likelihood.ranking, sites.Z, _subset_size(sites))
    origins = np.flatnonzero(sites.shared.is_origin)
    count = len(origins) * _subset_size(sites) // len(sites.Z)
    chosen = origins[spread_rows(likelihood.ranking[origins], sites.Z[origins], count)]
    return np.flatnonzero(np.isin(sites.shared.origins, chosen))


def _subset_modes(sites: Sites, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Return rough modes on a subset of the runs, or none if there are too few runs for that."""
    if not _needs_subset(sites):
        return []
    rows = _subset_rows(sites, likelihood)
    return find_modes(sites.take(rows), likelihood.take(rows), replace(settings, rough=True))


def on_subset(objective: Objective) -> Objective:
    """Return an objective on a subset of its runs; or itself, if they are too few for that."""
    sites = objective.sites
    if not _needs_subset(sites):
        return objective
    return objective.take(_subset_rows(sites, objective.likelihood))


def spread_rows(ranking: Array, Z: Array, count: int) -> Array:
    """Return rows at even ranks of the output, whatever order they came in."""
    key = ranking.round(TIE_DECIMALS)
    tie_breaker = Z.sum(axis=1).round(TIE_DECIMALS)
    order = np.lexsort((tie_breaker, key))
    ranks = np.linspace(0, len(order) - 1, count).round().astype(int)
    return np.sort(order[ranks])


# How far a kernel may trail on the subset, for each output, and still go on to all the runs.
# A longer lag drops fewer eventual winners, and refines more losers.
_ALLOWED_LAG = 10
_ALLOWED_LAG_PER_RUN = 0.1
# On a smaller subset only a Gaussian is dropped, since more runs may yet show it too smooth.
_SUBSET_DECIDES_KERNEL_FROM = 500


def _contenders(subset_modes: list[Mode], likelihood: Likelihood) -> list[Mode]:
    """Return those of a subset's ranked modes that could still be best on all the runs."""
    incumbent = subset_modes[0]
    size = incumbent.objective.n_runs
    allowed_lag = (_ALLOWED_LAG + _ALLOWED_LAG_PER_RUN * size) * likelihood.size
    contenders = []
    for mode in subset_modes:
        is_close = mode.value - incumbent.value < allowed_lag
        may_catch_up = mode.kernel != "gaussian" and size < _SUBSET_DECIDES_KERNEL_FROM
        if is_close or may_catch_up:
            contenders.append(mode)
    return contenders


def _refined_modes(
    subset_modes: list[Mode], sites: Sites, likelihood: Likelihood, settings: Settings
) -> list[Mode]:
    """Return the optima on all the runs, of the kernels that could still be best."""
    modes: list[Mode] = []
    for contender in _contenders(subset_modes, likelihood):
        target = np.inf
        if settings.is_staged and modes:  # only the best of its modes is used
            target = criterion(modes[0]) - complexity_penalty(contender.objective.bounds)
        modes.append(_refine_on_all_runs(contender, sites, likelihood, settings, target))
    return ranked(modes)


def _refine_on_all_runs(
    mode: Mode, sites: Sites, likelihood: Likelihood, settings: Settings, target: float
) -> Mode:
    """Return the optimum on all the runs, by Newton steps from a subset's mode.

    The search may give up on getting below the value `target`.
    """
    # More runs lie closer together, which moves the bounds on theta. The others stay.
    subset_bounds = mode.objective.bounds
    full_bounds = make_objective(sites, likelihood, settings, subset_bounds.kernel).bounds
    thetas = subset_bounds.thetas
    bounds = subset_bounds.bounded(thetas, full_bounds.lower[thetas], full_bounds.upper[thetas])
    objective = Objective(sites, likelihood, bounds, mode.objective.penalties)

    tolerance = settings.tolerance(objective)
    if objective.has_information:
        return optimise(objective, mode.vector, tolerance, target)
    # L-BFGS would spend most of so short a search on learning the curvature. The subset's is cheap,
    # and grows in proportion to the runs.
    hessian = hessian_by_differences(mode.objective, mode.vector)
    hessian *= objective.n_runs / mode.objective.n_runs
    return optimise(objective, mode.vector, tolerance, target, hessian_at=lambda _: hessian)


# Starts for a refit, as shifts of the old log theta. Most go up, because what a richer trend
# leaves has a shorter range. Such a trend may also have made the warp needless.
_REFIT_SHIFTS = (0, -1.5, 1.5, 3)
_UNWARPED_REFIT_SHIFTS = (0, 1.5, 3)
_REFIT_SLACK = 0.03  # loose, since one fit may make many refits


def refit(
    modes: list[Mode], likelihood: Likelihood, settings: Settings, slack: float = _REFIT_SLACK
) -> list[Mode]:
    """Return the modes searched again under another likelihood, best first.

    Each keeps its kernel and its bounds. A plug-in fit to few runs gets a whole new search; any
    other gets one descent, to a tolerance of no less than `slack`.
    """
    refitted = []
    for mode in modes:
        objective = replace(mode.objective, likelihood=likelihood)
        bounds = objective.bounds
        unwarped = bounds.moved(mode.vector, bounds.warps, 0.0)
        starts = bounds.shifted(mode.vector, _REFIT_SHIFTS)
        starts += bounds.shifted(unwarped, _UNWARPED_REFIT_SHIFTS)
        if settings.posterior or objective.n_runs > FEW_RUNS:
            tolerance = max(settings.tolerance(objective), slack)
            refitted.append(best_of(objective, settings, starts, tolerance))
        else:
            refitted.append(search(objective, settings, hints=starts))
    return ranked(refitted)


_TREND_SHIFTS = (0, 2)  # of log theta: what a trend leaves may have a shorter range


def with_richer_trend(objective: Objective, likelihood: Likelihood) -> Objective:
    """Return a constant trend's objective under another trend, which has no output warp."""
    return replace(objective, likelihood=likelihood).bounded(objective.bounds.output_warp, 0, 0)


def under_trend(mode: Mode, likelihood: Likelihood, tolerance: float) -> Mode:
    """Return a constant trend's mode, searched roughly under a richer trend.

    Of many runs, a subset serves.
    """
    objective = on_subset(with_richer_trend(mode.objective, likelihood))
    bounds = objective.bounds
    # The terms may have made the warps needless.
    unwarped = bounds.moved(mode.vector, bounds.warps, 0.0)
    starts = [mode.vector, *bounds.shifted(unwarped, _TREND_SHIFTS)]
    return optimise(objective, best_start(objective, starts), tolerance)


def without_warps(modes: list[Mode], settings: Settings) -> Mode:
    """Return the best of some modes, once each is searched again with no warp of any kind."""
    unwarped = []
    for mode in modes:
        bounds = mode.objective.bounds
        objective = mode.objective.bounded(bounds.warps, 0, 0).bounded(bounds.output_warp, 0, 0)
        starts = bounds.shifted(objective.bounds.clip(mode.vector), _UNWARPED_REFIT_SHIFTS)
        unwarped.append(best_of(objective, settings, starts, settings.tolerance(objective)))
    return ranked(unwarped)[0]
