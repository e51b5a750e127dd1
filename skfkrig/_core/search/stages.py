"""The search of every posterior: two descents, and then a list of retries.

A descent finds only the nearest optimum. Each retry knows one way in which that can be the wrong
one, and challenges the incumbent from another start. `staged_modes` lists them, each beside a case
that needs it. Values and margins are in units of log likelihood, and a lower value is better.
"""

from dataclasses import replace

import numpy as np

from ..kernels.parameters import Sites
from ..solvers.loss import Likelihood
from .newton import optimise
from .noise import with_noise_decided
from .optimisers import Mode, lowest
from .settings import (
    ADDITIVE_START,
    Settings,
    make_objective,
    ranked,
    with_everything_free,
    without_additive_part,
)
from .starts import (
    HOPELESS_LAG,
    best_start,
    even_start,
    even_starts,
    retried,
    search,
    under_kernel,
    with_other_kernels,
)


def staged_modes(
    sites: Sites, likelihood: Likelihood, settings: Settings, refined: list[Mode]
) -> list[Mode]:
    """Return each kernel's mode, best first, with warps, an additive part and perhaps a nugget.

    `refined` holds any ranked modes that came from a subset's, and so have had the first retries.
    """
    if not refined:
        plain, best = _first_descents(sites, likelihood, settings)
        # A sum of wavy terms, as Styblinski-Tang's, passes for a rough function of a few inputs.
        best = _retry_mostly_additive(best, settings)
        # An additive part follows what few runs show by chance, as on `sparse_linear`.
        best = _retry_not_additive(best, plain, settings)
        # Terms with fine detail, as Michalewicz's, need more harmonics.
        best = _retry_finer_additive(best, settings)
        # Kinks need a rougher kernel.
        modes = with_other_kernels(best, settings)
    else:
        # On 1500 runs of the borehole, a Matérn leads only because it found better warps.
        modes = _retry_smoothest_kernel(refined, settings)
    # Noisy runs need a nugget.
    modes = with_noise_decided(modes, settings, is_refined=bool(refined))
    # Noisy runs that crowd round a narrow peak pass for more noise on a smooth surface.
    return _retry_short_range(modes, settings)


_FIRST_LEVELS = (0.0, 2.5, 5.0)  # one alone does as well on average, and far worse at worst
_FIRST_TOLERANCE = 2.0  # the first descent need only find which inputs matter


def _first_descents(sites: Sites, likelihood: Likelihood, settings: Settings) -> tuple[Mode, Mode]:
    """Return the smoothest kernel's mode in theta alone, and then with everything free.

    Searching for theta and the warps at once finds false optima.
    """
    objective = make_objective(sites, likelihood, settings, settings.smoothest_kernel)
    if settings.n_restarts:
        plain = search(objective, settings)
    else:
        start = best_start(objective, even_starts(objective, settings, _FIRST_LEVELS))
        plain = optimise(objective, start, _FIRST_TOLERANCE)

    objective = with_everything_free(objective, settings)
    start = objective.bounds.moved(plain.vector, objective.bounds.additive, ADDITIVE_START)
    return plain, optimise(objective, start, settings.tolerance(objective))


_MOSTLY_ADDITIVE = np.array([4.0, -0.7])  # that part's log variance and log decay


def _retry_mostly_additive(incumbent: Mode, settings: Settings) -> Mode:
    """Start with all inputs alike, and nearly all the variance in the additive part."""
    objective, bounds = incumbent.objective, incumbent.objective.bounds
    if not bounds.searches_additive:
        return incumbent
    start = bounds.moved(even_start(objective, settings), bounds.additive, _MOSTLY_ADDITIVE)
    return retried(incumbent, objective, [start], settings, most_lag=HOPELESS_LAG)


_ADDITIVE_MARGIN = 0.5  # that an additive part must gain, to be kept


def _retry_not_additive(incumbent: Mode, plain: Mode, settings: Settings) -> Mode:
    """Go on from the mode in theta alone, with the warps but no additive part."""
    if not incumbent.objective.bounds.searches_additive:
        return incumbent
    if plain.value > incumbent.value + HOPELESS_LAG:
        return incumbent
    objective = without_additive_part(incumbent.objective)
    return retried(incumbent, objective, [plain.vector], settings, margin=-_ADDITIVE_MARGIN)


_ROUGH_LOG_DECAY = 0.0  # harmonics that fade more slowly than this may be too few
_FAINT_LOG_VARIANCE = -0.5  # a part this much weaker than the product leaves the detail to that


def _retry_finer_additive(incumbent: Mode, settings: Settings) -> Mode:
    """Give an additive part that is strong and rough a shorter period."""
    additive = incumbent.parameters.additive
    if additive is None:
        return incumbent
    log_variance, log_decay = additive
    if log_variance < _FAINT_LOG_VARIANCE or log_decay > _ROUGH_LOG_DECAY:
        return incumbent
    bounds = replace(incumbent.objective.bounds, rough_additive=True)
    objective = replace(incumbent.objective, bounds=bounds)
    return retried(incumbent, objective, [incumbent.vector], settings)


_MOST_RUNS_FOR_SECOND_TRY = 800  # on more it is dear, and has had its chance on fewer


def _retry_smoothest_kernel(modes: list[Mode], settings: Settings) -> list[Mode]:
    """On a subset, start the smoothest kernel from the mode of a rougher one that leads it."""
    incumbent, kernel = modes[0], settings.smoothest_kernel
    is_cheap = settings.rough and incumbent.objective.n_runs <= _MOST_RUNS_FOR_SECOND_TRY
    if incumbent.kernel == kernel or not is_cheap:
        return modes
    rougher = [mode for mode in modes if mode.kernel != kernel]
    earlier = [mode for mode in modes if mode.kernel == kernel]
    return ranked([*rougher, lowest([under_kernel(incumbent, kernel, settings), *earlier])])


_SHORT_LEVELS = (5.0, 7.5, 10.0)  # of the log of the sum of theta; each costs one value
_SHORT_RANGE_MARGIN = 3.0  # with less, a short range could follow the noise itself


def _retry_short_range(modes: list[Mode], settings: Settings) -> list[Mode]:
    """Start a noisy fit from a short range, to which no descent from a long one leads."""
    incumbent = modes[0]
    if settings.rough or not incumbent.has_noise:
        return modes
    objective = incumbent.objective.with_kernel(settings.smoothest_kernel)
    starts = even_starts(objective, settings, _SHORT_LEVELS)
    winner = retried(incumbent, objective, starts, settings, _SHORT_RANGE_MARGIN, HOPELESS_LAG)
    return modes if winner is incumbent else with_other_kernels(winner, settings)
