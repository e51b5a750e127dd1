"""From runs and a likelihood to each kernel's best covariance parameters.

`find_modes` decides the kernel, the warp, the nugget and the additive part, for every model.
Values, gains and tolerances are in units of log likelihood, and a lower value is better.
"""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ..kernels.parameters import Sites
from ..linalg import Array
from ..solvers.gls import OutputLoss
from ..solvers.loss import Likelihood
from .jitter import without_hidden_nugget
from .narrow import with_narrow_feature
from .newton import hessian_by_differences, optimise
from .nugget import gain_per_run, with_noise
from .objective import Objective
from .optimisers import Mode, lowest, screen
from .penalties import ADDITIVE_MEAN
from .settings import (
    ADDITIVE_LOWER,
    ADDITIVE_UPPER,
    FEW_RUNS,
    GAUSSIAN_HANDICAP,
    Settings,
    make_objective,
    with_free_warps,
)
from .staged import staged_modes
from .staged_noise import mimics_noise, with_noise_if_likelier
from .starts import TIE_DECIMALS, best_of, retry_small_thetas, search

# A subset that gains less than this per run has found too little to guide the full search.
_LEAST_SUBSET_GAIN = 0.1
# From this size on, the subset's verdict on an additive part stands, which saves a dear search.
_SUBSET_DECIDES_ADDITIVE_FROM = 200


def find_modes(sites: Sites, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Return the optima of the kernels that are worth it, best first.

    Many runs are searched on a subset first, recursively, so that few steps are taken at the
    full size.
    """
    subset_modes = _subset_modes(sites, likelihood, settings)
    thorough = not subset_modes or gain_per_run(subset_modes[0]) < _LEAST_SUBSET_GAIN
    is_staged = settings.posterior and settings.theta is None and likelihood.has_information
    if not thorough:
        contenders = _contenders(subset_modes, likelihood)
        modes: list[Mode] = []
        for contender in contenders:
            rival = np.inf
            if is_staged and modes:  # only the best of its modes is used
                rival = handicapped_value(modes[0]) - handicap(contender)
            modes.append(_refine_on_all_runs(contender, sites, likelihood, settings, rival))
        if is_staged and settings.rough:
            modes = _with_second_gaussian(ranked(modes), settings)
    elif is_staged:
        modes = staged_modes(sites, likelihood, settings)
    else:
        modes = _each_kernel(sites, likelihood, settings)

    # Noise comes first: an additive part plus a very short range can pass for it.
    is_small_subset = settings.rough and len(sites.Z) <= FEW_RUNS
    decides_nugget = settings.nugget == "auto" and not is_small_subset
    may_have_nugget = is_staged and settings.nugget in ("auto", "estimate") and not is_small_subset
    # Curves predict with the jitter that they were searched with, which is too faint to hide noise.
    checks_jitter = may_have_nugget and isinstance(likelihood, OutputLoss)
    if checks_jitter:
        modes = without_hidden_nugget(ranked(modes), settings)
    if decides_nugget:
        may_be_noisy = thorough or _slope_favours_nugget(lowest(modes))
        if is_staged and (may_be_noisy or mimics_noise(lowest(modes))):
            modes = with_noise_if_likelier(modes, settings)
            if checks_jitter:
                modes = without_hidden_nugget(ranked(modes), settings)
        elif may_be_noisy:
            modes = with_noise(modes, settings, thorough)
    if is_staged and isinstance(likelihood, OutputLoss) and not settings.rough:
        modes = with_narrow_feature(ranked(modes), settings)
    if not is_staged and (thorough or _subset_size(sites) < _SUBSET_DECIDES_ADDITIVE_FROM):
        modes = _with_additive(modes, settings)
    return ranked(modes)


def _slope_favours_nugget(mode: Mode) -> bool:
    """Return whether the value falls as a nugget grows from zero, or that is not known."""
    if mode.gradient is None:
        return True
    return bool(mode.gradient[mode.objective.bounds.nugget] < 0)


_ADDITIVE_HANDICAP = 3.0  # for its two extra parameters


def handicap(mode: Mode) -> float:
    """Return what a mode's kernel must gain over others, to be preferred."""
    bounds = mode.objective.bounds
    total = GAUSSIAN_HANDICAP if bounds.kernel == "gaussian" else 0.0
    return total + _ADDITIVE_HANDICAP if bounds.searches_additive else total


def handicapped_value(mode: Mode) -> float:
    """Return the value by which modes of different kernels are compared."""
    return mode.value + handicap(mode)


def ranked(modes: list[Mode]) -> list[Mode]:
    """Sort the modes of several kernels, best first."""
    return sorted(modes, key=handicapped_value)


# Starts for a later kernel, as shifts of the first kernel's log theta. They go up because the
# smoother kernel comes later, and needs a shorter range for the same runs.
_LATER_KERNEL_SHIFTS = (0, 1, 2, 3)
_LATER_KERNEL_TOLERANCE = 0.1  # loose, since the search with a warp goes on from there


def _each_kernel(sites: Sites, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Return a mode for each kernel. Later kernels start from what earlier ones found."""
    modes: list[Mode] = []
    for kernel in settings.kernels:
        objective = make_objective(sites, likelihood, settings, kernel)
        if modes and settings.posterior:
            starts = objective.bounds.shifted(modes[0].vector, _LATER_KERNEL_SHIFTS)
            mode = best_of(objective, settings, starts, _LATER_KERNEL_TOLERANCE)
        else:
            mode = search(objective, settings, hints=[earlier.vector for earlier in modes])
        modes.append(mode)

    if settings.posterior and settings.theta is None:
        return [_with_warp(mode, settings) for mode in modes]
    return modes


def _with_warp(mode: Mode, settings: Settings) -> Mode:
    """Return the optimum with a free warp, searched from the one without.

    Searching for theta and the warp at once finds false optima.
    """
    objective = with_free_warps(mode.objective, settings)
    return settings.optimizer(objective, mode.vector, settings.tolerance(objective))


# Every combination of these is a start, and costs one evaluation.
_ADDITIVE_THETA_SHIFTS = (0, -1)  # what the additive part leaves may be smoother
_ADDITIVE_VARIANCE_OFFSETS = (-3, 0)  # from the prior's mean
_ADDITIVE_DECAY_OFFSETS = (-1, 0.5)
_ADDITIVE_TOLERANCE = 0.01  # loose, since the result may be thrown away
_LEAST_ADDITIVE_GAIN = 1  # a mode that gains less is not worth its cost in every prediction


def _with_additive(modes: list[Mode], settings: Settings) -> list[Mode]:
    """Return the modes, and also the best of them with an additive part if that helps."""
    if not settings.posterior or settings.theta is not None or settings.penalty is not None:
        return modes
    if settings.on_lines or any(mode.objective.bounds.searches_additive for mode in modes):
        return modes
    best = ranked(modes)[0]
    bounds = best.objective.bounds
    if bounds.n_inputs < 2:  # a function of one input is additive already
        return modes

    starts = []
    for vector in bounds.shifted(best.vector, _ADDITIVE_THETA_SHIFTS):
        for offsets in product(_ADDITIVE_VARIANCE_OFFSETS, _ADDITIVE_DECAY_OFFSETS):
            starts.append(bounds.moved(vector, bounds.additive, ADDITIVE_MEAN + offsets))
    bounds = replace(bounds, rough_additive=True)
    bounds = bounds.bounded(bounds.additive, ADDITIVE_LOWER, ADDITIVE_UPPER)
    objective = replace(best.objective, bounds=bounds)
    tolerance = max(settings.tolerance(objective), _ADDITIVE_TOLERANCE)
    additive = best_of(objective, settings, starts, tolerance)
    if additive.value < best.value - _LEAST_ADDITIVE_GAIN:
        return [*modes, additive]
    return modes


# A larger subset costs more to search, and leaves fewer steps to take on all the runs.
_LEAST_SUBSET = 80
_SUBSET_RUNS_PER_INPUT = 8
_MOST_RUNS_FOR_INPUTS = 400  # the most that the number of inputs can ask for
_SUBSET_DIVISOR = 3  # a subset holds at least one run in this many
_LEAST_SHRINKAGE = 1.5  # a subset that is not this many times smaller saves too little


def _subset_size(sites: Sites) -> int:
    """Return how many runs a subset would hold."""
    n_inputs = len(sites.layout.n_levels)
    for_inputs = min(_SUBSET_RUNS_PER_INPUT * n_inputs, _MOST_RUNS_FOR_INPUTS)
    return max(_LEAST_SUBSET, for_inputs, len(sites.Z) // _SUBSET_DIVISOR)


def _needs_subset(sites: Sites) -> bool:
    """Tell whether there are enough runs for a subset to save time."""
    return len(sites.Z) > max(_LEAST_SHRINKAGE * _subset_size(sites), FEW_RUNS)


def _subset_modes(sites: Sites, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Return rough modes on a subset of the runs, or none if there are too few runs for that."""
    if not _needs_subset(sites):
        return []
    rows = _spread_rows(likelihood.ranking, sites.Z, _subset_size(sites))
    return find_modes(sites.take(rows), likelihood.take(rows), replace(settings, rough=True))


def _spread_rows(ranking: Array, Z: Array, count: int) -> Array:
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
    leader = subset_modes[0]
    size = leader.objective.n_runs
    allowed_lag = (_ALLOWED_LAG + _ALLOWED_LAG_PER_RUN * size) * likelihood.size
    contenders = []
    for mode in subset_modes:
        is_close = mode.value - leader.value < allowed_lag
        is_gaussian = mode.objective.bounds.kernel == "gaussian"
        may_catch_up = not is_gaussian and size < _SUBSET_DECIDES_KERNEL_FROM
        if is_close or may_catch_up:
            contenders.append(mode)
    return contenders


def _refine_on_all_runs(
    mode: Mode, sites: Sites, likelihood: Likelihood, settings: Settings, rival: float
) -> Mode:
    """Return the optimum on all the runs, by Newton steps from a subset's mode.

    The search may give up on getting below the value `rival`.
    """
    # More runs lie closer together, which moves the bounds on theta. The others stay.
    subset_bounds = mode.objective.bounds
    full_bounds = make_objective(sites, likelihood, settings, subset_bounds.kernel).bounds
    thetas = subset_bounds.thetas
    bounds = subset_bounds.bounded(thetas, full_bounds.lower[thetas], full_bounds.upper[thetas])
    objective = Objective(sites, likelihood, bounds, mode.objective.penalties)

    tolerance = settings.tolerance(objective)
    optimizer = partial(optimise, target=rival)
    if not objective.has_information:
        # L-BFGS would spend most of so short a search on learning the curvature. The subset's is
        # cheap, and grows in proportion to the runs.
        hessian = hessian_by_differences(mode.objective, mode.vector)
        hessian *= objective.n_runs / mode.objective.n_runs
        optimizer = partial(optimizer, hessian_at=lambda _: hessian)
    return retry_small_thetas(optimizer(objective, mode.vector, tolerance), optimizer, tolerance)


_SMOOTHER_SHIFTS = (1, 2, 3)  # of log theta: a smoother kernel needs a shorter range
_MOST_RUNS_FOR_SECOND_GAUSSIAN = 800  # on more it is dear, and has had its chance on fewer


def _with_second_gaussian(modes: list[Mode], settings: Settings) -> list[Mode]:
    """Return a subset's ranked modes, with the Gaussian searched again from one that beats it.

    The leader may only have found better warps. With those, the Gaussian can be far more accurate.
    """
    leader = modes[0]
    rougher = [mode for mode in modes if mode.objective.bounds.kernel != "gaussian"]
    if "gaussian" not in settings.kernels or leader.objective.bounds.kernel == "gaussian":
        return modes
    if leader.objective.n_runs > _MOST_RUNS_FOR_SECOND_GAUSSIAN:
        return modes
    objective = leader.objective.with_kernel("gaussian")
    start = screen(objective, objective.bounds.shifted(leader.vector, _SMOOTHER_SHIFTS))[0]
    second = optimise(objective, start.vector, settings.tolerance(objective), leader.value)
    earlier = [mode for mode in modes if mode.objective.bounds.kernel == "gaussian"]
    return [*rougher, lowest([second, *earlier])]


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
    objective = with_richer_trend(mode.objective, likelihood)
    if _needs_subset(objective.sites):
        rows = _spread_rows(likelihood.ranking, objective.sites.Z, _subset_size(objective.sites))
        objective = objective.take(rows)
    bounds = objective.bounds
    # The terms may have made the warps needless.
    unwarped = bounds.moved(mode.vector, bounds.warps, 0.0)
    starts = [mode.vector, *bounds.shifted(unwarped, _TREND_SHIFTS)]
    return optimise(objective, screen(objective, starts)[0].vector, tolerance)


def without_warps(modes: list[Mode], settings: Settings) -> Mode:
    """Return the best of some modes, once each is searched again with no warp of any kind."""
    unwarped = []
    for mode in modes:
        bounds = mode.objective.bounds
        objective = mode.objective.bounded(bounds.warps, 0, 0).bounded(bounds.output_warp, 0, 0)
        starts = bounds.shifted(objective.bounds.clip(mode.vector), _UNWARPED_REFIT_SHIFTS)
        unwarped.append(best_of(objective, settings, starts, settings.tolerance(objective)))
    return ranked(unwarped)[0]
