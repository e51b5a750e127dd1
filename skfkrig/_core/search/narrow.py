"""A second look at a noisy fit, which may have taken a narrow feature for noise.

Runs that crowd round a peak give the likelihood two optima: a long range with much noise, and a
short range with little. No descent leads from the first to the second.
"""

from .newton import optimise
from .optimisers import Mode, screen
from .settings import Settings
from .staged import ADDITIVE_START, smoothest_kernel, with_rougher_kernels
from .starts import even_starts

_SHORT_LEVELS = (5.0, 7.5, 10.0)  # of the log of the sum of theta; each costs one value
_HOPELESS_START = 10.0  # a longer lag finds more features, and wastes more searches on noise
_MARGIN = 3.0  # with less, a short range could follow the noise itself


def with_narrow_feature(ranked: list[Mode], settings: Settings) -> list[Mode]:
    """Return the ranked modes; or, if the best is noisy, clearly likelier ones of short range."""
    best = ranked[0]
    if best.parameters.nugget == 0 and best.objective.sites.noise is None:
        return ranked
    objective = best.objective.with_kernel(smoothest_kernel(settings))
    starts = [
        objective.bounds.moved(even, objective.bounds.additive, ADDITIVE_START)
        for even in even_starts(objective, settings, _SHORT_LEVELS)
    ]
    start = screen(objective, starts)[0]
    if start.value > best.value + _HOPELESS_START:
        return ranked
    needed = best.value - _MARGIN
    found = optimise(objective, start.vector, settings.tolerance(objective), target=needed)
    return with_rougher_kernels(found, settings) if found.value < needed else ranked
