"""The default search for independent outputs: a few short descents, each freeing more.

Values, gains and tolerances are in units of log likelihood, and a lower value is better.
"""

from dataclasses import replace

import numpy as np

from ..kernels.parameters import Sites
from ..solvers.gls import OutputLoss
from ..solvers.loss import Likelihood
from .newton import optimise
from .objective import Objective
from .optimisers import Mode, lowest, screen
from .settings import (
    ADDITIVE_LOWER,
    ADDITIVE_UPPER,
    GAUSSIAN_HANDICAP,
    Settings,
    make_objective,
    with_free_warps,
)
from .starts import even_starts, search

START_LEVELS = (0.0, 2.5, 5.0)  # of the log of the sum of theta; each costs one value
_FIRST_TOLERANCE = 2.0  # the first descent need only find which inputs matter
ADDITIVE_START = np.array([0.0, 0.3])  # as much variance as the product, and the prior's decay
_ROUGHER_SHIFT = -1  # of log theta: a rougher kernel needs a longer range for the same runs
# An additive part can follow noise, so it must gain a margin over the model without it. That is
# taken for granted, which saves a descent, when it and the warps together gain clearly.
_ADDITIVE_MARGIN = 0.5
_CLEAR_GAIN = 10.0
# A second start for that part, searched from only if it trails by little.
_MOSTLY_ADDITIVE = np.array([4.0, -0.7])
_MOSTLY_ADDITIVE_LEVEL = 1.0
_HOPELESS_START = 8.0
_ROUGH_LOG_DECAY = 0.0  # harmonics that fade more slowly than this may be too few
_FAINT_LOG_VARIANCE = -0.5  # a part this much weaker than the product leaves the detail to that
_ALL_BUT_ADDITIVE = 0.995  # with more of the variance in that part, the kernel hardly matters
_MOST_OUTPUT_WARP = 3.0  # a log over 2.6 decades


def staged_modes(sites: Sites, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Return each kernel's mode, with warps and an additive part.

    The search of a kernel that falls far behind is cut short.
    """
    # Searching for theta and the warps at once finds false optima.
    plain = make_objective(sites, likelihood, settings, smoothest_kernel(settings))
    tolerance = settings.tolerance(plain)
    if settings.n_restarts:
        first = search(plain, settings)
    else:
        start = screen(plain, even_starts(plain, settings, START_LEVELS))[0]
        first = optimise(plain, start.vector, _FIRST_TOLERANCE)

    objective = _with_everything_free(plain, settings)
    bounds = objective.bounds
    start_vector = bounds.moved(first.vector, bounds.additive, ADDITIVE_START)
    leader = optimise(objective, start_vector, tolerance)
    if bounds.searches_additive:
        leader = _with_additive_part_decided(leader, first, settings)
    return with_rougher_kernels(_with_best_period(leader, tolerance), settings)


def _with_additive_part_decided(mode: Mode, plain: Mode, settings: Settings) -> Mode:
    """Return the mode, or one with no additive part if that part has not earned its place."""
    if mode.value < plain.value - _CLEAR_GAIN:
        return mode
    mode = _or_mostly_additive(mode, settings)
    without = mode.objective.bounded(mode.objective.bounds.additive, -np.inf, -np.inf)
    needed = mode.value + _ADDITIVE_MARGIN
    simpler = optimise(without, plain.vector, settings.tolerance(without), target=needed)
    return simpler if simpler.value < needed else mode


def _or_mostly_additive(mode: Mode, settings: Settings) -> Mode:
    """Return the mode, or a better one from a start with all inputs alike and nearly additive.

    A product kernel can mistake a sum of wavy terms for a rough function of a few inputs, and
    the additive part then has no share for the others.
    """
    objective, bounds = mode.objective, mode.objective.bounds
    even = even_starts(objective, settings, [_MOSTLY_ADDITIVE_LEVEL])[0]
    start = screen(objective, [bounds.moved(even, bounds.additive, _MOSTLY_ADDITIVE)])[0]
    if start.value > mode.value + _HOPELESS_START:
        return mode
    found = optimise(objective, start.vector, settings.tolerance(objective), target=mode.value)
    return lowest([mode, found])


def _with_best_period(mode: Mode, tolerance: float) -> Mode:
    """Return the mode, or one with a finer additive part if its own is rough and that is better."""
    bounds, additive = mode.objective.bounds, mode.parameters.additive
    if additive is None or additive[1] > _ROUGH_LOG_DECAY or additive[0] < _FAINT_LOG_VARIANCE:
        return mode
    objective = replace(mode.objective, bounds=replace(bounds, rough_additive=True))
    return lowest([mode, optimise(objective, mode.vector, tolerance, target=mode.value)])


def smoothest_kernel(settings: Settings) -> str:
    """Return the kernel that is searched first."""
    return "gaussian" if "gaussian" in settings.kernels else settings.kernels[0]


def with_rougher_kernels(mode: Mode, settings: Settings) -> list[Mode]:
    """Return the smoothest kernel's mode and the others', each searched while it may do better."""
    modes = [mode]
    if mode.parameters.additive_share > _ALL_BUT_ADDITIVE:
        return modes
    for kernel in settings.kernels:
        if kernel != mode.objective.bounds.kernel:
            objective = mode.objective.with_kernel(kernel)
            start = objective.bounds.shifted(mode.vector, [_ROUGHER_SHIFT])[0]
            tolerance = settings.tolerance(objective)
            modes.append(optimise(objective, start, tolerance, mode.value + GAUSSIAN_HANDICAP))
    return modes


def _is_two_level(objective: Objective) -> bool:
    """Tell whether most inputs are numbers at only two values, which say nothing of any shape."""
    bounds = objective.bounds
    is_number = objective.sites.layout.n_levels == 0
    has_no_interior = ~bounds.free[bounds.warps]
    return bool(np.mean(is_number & has_no_interior) > 0.5)


def _with_everything_free(objective: Objective, settings: Settings) -> Objective:
    """Free the inputs' warps, and the additive part and the output's warp where they apply."""
    objective = with_free_warps(objective, settings)
    bounds = objective.bounds
    # One input is additive already, and the additive part would evade a penalty on theta.
    may_add = not settings.on_lines and bounds.n_inputs > 1 and settings.penalty is None
    if may_add and not _is_two_level(objective):
        objective = objective.bounded(bounds.additive, ADDITIVE_LOWER, ADDITIVE_UPPER)
    # Noise is the same for all runs in the output's own units, and would not be after a warp.
    has_noise = objective.sites.noise is not None or bounds.upper[bounds.nugget] > -np.inf
    likelihood = objective.likelihood
    if isinstance(likelihood, OutputLoss) and likelihood.warp is not None and not has_noise:
        objective = objective.bounded(bounds.output_warp, -_MOST_OUTPUT_WARP, _MOST_OUTPUT_WARP)
    return objective
