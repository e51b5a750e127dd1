"""Whether a fit has a nugget.

The rule: it has one if a mode with a nugget beats the best true interpolant by `_margin`.

A mode with no nugget may smooth over noise all the same, and is then no true interpolant. Noise
has two such hiding places. The jitter on the diagonal is relative to sigma², so a huge sigma²
makes it a nugget of any size. And beside an additive part, a product part of very short range is
white noise.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from ..linalg import Array
from ..solvers.gls import OutputLoss
from .newton import optimise
from .objective import Objective
from .optimisers import Mode, lowest
from .settings import (
    ADDITIVE_START,
    FEW_RUNS,
    LOG_NUGGET_BOUNDS,
    Settings,
    with_additive_part,
    without_additive_part,
)
from .starts import HOPELESS_LAG, best_start, even_start, retried, with_other_kernels

_LEAST_RUNS = 6  # fewer cannot tell noise from a rough function


def with_noise_decided(modes: list[Mode], settings: Settings, is_refined: bool) -> list[Mode]:
    """Return the ranked modes as they are; or, if the runs are noisy, those with a nugget.

    Modes that are refined from a subset's are on many runs, where each value is dear.
    """
    n_runs = modes[0].objective.n_runs
    is_small_subset = settings.rough and n_runs <= FEW_RUNS  # more runs will tell better
    if settings.nugget not in ("auto", "estimate") or is_small_subset:
        return modes

    # Only the posterior of independent outputs is searched with enough jitter to hide noise.
    has_jitter = settings.is_staged and isinstance(modes[0].objective.likelihood, OutputLoss)
    if has_jitter:
        modes = [checked(modes[0]), *modes[1:]]
        if _hides_noise_in_jitter(modes[0], settings):
            return _with_nugget_for_jitter(modes, settings)

    best = lowest(modes)
    if best.parameters.nugget > 0 or n_runs < _LEAST_RUNS:
        return modes
    if _hides_noise_in_product(best):
        noisy = _nugget_for_product(best, settings)
    elif not is_refined:  # noise shows most plainly against the smoothest kernel
        noisy = _nugget_beside(best, settings.smoothest_kernel, settings)
    elif _slope_favours_nugget(best):
        noisy = _nugget_beside(best, best.kernel, settings)
    else:
        noisy = None
    if noisy is not None:
        return with_other_kernels(noisy, settings)
    return [_with_faint_nugget(modes[0]), *modes[1:]] if has_jitter else modes


# The margin for each output is a constant, and a further amount for each run. A wider one misses
# more real noise, and a narrower one smooths more runs that are exact.
_NARROW_MARGIN = (0.3, 0.01)  # at which about one small exact design in fifty gets a nugget
_WIDE_MARGIN = (2.0, 0.03)
_MOST_RUNS_IN_MARGIN = 200
_CLOSE_FIT_MARGIN = 0.75  # in a close fit, a small nugget more likely hides a flaw of the kernel


def _margin(interpolant: Mode, is_wide: bool) -> float:
    """Return the log likelihood that a nugget must gain over an interpolant.

    The margin is wide where a better interpolant may well exist.
    """
    objective = interpolant.objective
    constant, per_run = _WIDE_MARGIN if is_wide else _NARROW_MARGIN
    per_output = constant + per_run * min(objective.n_runs, _MOST_RUNS_IN_MARGIN)
    per_output += _CLOSE_FIT_MARGIN * gain_per_run(interpolant) ** 2
    n_outputs = objective.likelihood.size
    if is_wide:
        return per_output * n_outputs
    # Over several outputs real noise adds up, while a gain by chance grows only as the root.
    return per_output * min(n_outputs, sqrt(n_outputs))


# So large that distinct runs have no correlation. A larger one would blow up the rounding error in
# the distances within a tight cluster, until their matrix does not factorise.
_UNCORRELATED_LOG_THETA = 24.0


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


_START_NUGGETS = (1e-6, 1e-3)  # faint noise, and plain noise
_SMOOTHER_SHIFT = -0.5  # of log theta: a fit that interpolates noise has too short a range
_LAG_PER_RUN = 0.3  # a start with the wrong nugget trails further, the more runs there are
_LEAST_ADDITIVE_SHARE = 0.5  # of the variance, for that part to have a hand in hiding noise


def _nugget_beside(
    interpolant: Mode, kernel: str, settings: Settings, is_stand_in: bool = False
) -> Mode | None:
    """Return a mode with a nugget, or None unless it beats the interpolant by the margin."""
    objective = with_free_nugget(interpolant.objective.with_kernel(kernel))
    # With the output's warp free too, twice as many exact designs would get a nugget.
    objective = objective.bounded(objective.bounds.output_warp, 0, 0)
    # Only Newton's steps under a prior can be trusted to have found the best interpolant.
    is_best = settings.is_staged and objective.has_information and not is_stand_in
    margin = _margin(interpolant, is_wide=not is_best)
    starts = _noisy_starts(interpolant, objective, settings)
    most_lag = HOPELESS_LAG + _LAG_PER_RUN * objective.n_runs
    winner = retried(interpolant, objective, starts, settings, margin, most_lag)
    # An additive part that has followed the noise can hold on to it, as on 20 runs with 20% noise.
    if winner.parameters.additive_share > _LEAST_ADDITIVE_SHARE:
        objective = without_additive_part(objective)
        margin = margin if winner is interpolant else 0.0
        starts = [even_start(objective, settings)]
        winner = retried(winner, objective, starts, settings, margin, most_lag)
    return None if winner is interpolant else winner


def beats_interpolant(noisy: Mode, interpolant: Mode) -> bool:
    """Tell whether a mode with a nugget wins by the margin over the best one without."""
    return noisy.value < interpolant.value - _margin(interpolant, is_wide=False)


def with_free_nugget(objective: Objective) -> Objective:
    """Return the objective with a nugget to search, and too little jitter to hide noise in."""
    objective = under_jitter(objective, min(objective.sites.least_jitter, FINAL_JITTER))
    return objective.bounded(objective.bounds.nugget, *LOG_NUGGET_BOUNDS)


def _noisy_starts(mode: Mode, objective: Objective, settings: Settings) -> list[Array]:
    """Return smoother, noisier versions of a mode; and a fresh start, as noise may spoil theta."""
    bounds = objective.bounds
    smoother = bounds.shifted(mode.vector, [_SMOOTHER_SHIFT])[0]
    starts = [bounds.moved(smoother, bounds.nugget, np.log(nugget)) for nugget in _START_NUGGETS]
    return [*starts, even_start(objective, settings)]


def _slope_favours_nugget(mode: Mode) -> bool:
    """Return whether the value falls as a nugget grows from zero, or that is not known."""
    if mode.gradient is None:
        return True
    return bool(mode.gradient[mode.objective.bounds.nugget] < 0)


# Noise hidden in the product part, as with loud noise on a nearly additive function.

_WHITE_CORRELATION = 0.7  # the most that a typical run then has with its nearest neighbour
_RUNS_LOOKED_AT = 100


def _hides_noise_in_product(mode: Mode) -> bool:
    """Tell whether a mode's product part is faint and of short range, and so acts as a nugget."""
    parameters, sites = mode.parameters, mode.objective.sites
    if parameters.additive_share < _LEAST_ADDITIVE_SHARE:
        return False
    product = sites.correlation(replace(parameters, additive=None))
    rows = np.argsort(mode.objective.likelihood.ranking)[:: len(sites.Z) // _RUNS_LOOKED_AT + 1]
    R = product.between(product.embed(sites.Z), product.embed(sites.Z[rows]))
    R[rows, np.arange(len(rows))] = 0.0
    return bool(np.median(R.max(axis=0)) < _WHITE_CORRELATION)


def _nugget_for_product(mode: Mode, settings: Settings) -> Mode | None:
    """Return a mode with a nugget, if that wins where there is no additive part; else None."""
    objective = without_additive_part(mode.objective.with_kernel(settings.kernels[0]))
    objective = objective.bounded(objective.bounds.output_warp, 0, 0)
    tolerance = settings.tolerance(objective)
    interpolant = optimise(objective, even_start(objective, settings), tolerance)
    noisy = _nugget_beside(interpolant, settings.smoothest_kernel, settings, is_stand_in=True)
    if noisy is None:
        return None
    bounds = noisy.objective.bounds
    start = bounds.moved(noisy.vector, bounds.additive, ADDITIVE_START)
    return optimise(with_additive_part(noisy.objective), start, tolerance)


# Noise hidden in the jitter, as with faint noise on a smooth function.

# The posterior is searched with more jitter than it predicts with. In a very close fit, less lets
# rounding steer the search, so that the order of the rows would change the model.
SEARCH_JITTER = 1e-10
FINAL_JITTER = 5e-14  # more would miss the runs, and less would roughen the predictions
_RELIANCE = 2.0  # the log likelihood that a fit may lose under the final jitter

# A smooth kernel often leans a little on the jitter to fit exact runs. That is left alone below
_FAINT_NOISE = 1e-3  # this share of the std of y,
_LOST_SHARE = 0.1  # and this share of the squared left-out errors.


def under_jitter(objective: Objective, jitter: float) -> Objective:
    """Return the objective with another least jitter."""
    return replace(objective, sites=replace(objective.sites, least_jitter=jitter))


def checked(mode: Mode) -> Mode:
    """Return the mode, marked by whether it has used the search's jitter as a nugget."""
    if mode.leans_on_jitter is not None:
        return mode
    if mode.objective.sites.least_jitter <= FINAL_JITTER:
        return mode._replace(leans_on_jitter=False)
    loss = under_jitter(mode.objective, FINAL_JITTER).value(mode.vector) - mode.value
    return mode._replace(leans_on_jitter=loss > _RELIANCE)


def _hides_noise_in_jitter(mode: Mode, settings: Settings) -> bool:
    """Tell whether a checked mode leans on the jitter, for noise that should be reported."""
    if not mode.leans_on_jitter:
        return False
    if settings.nugget == "estimate":
        return True
    sites, parameters = mode.objective.sites, mode.parameters
    solver = mode.objective.solver(mode.vector)
    errors, _ = solver.leave_one_out()
    noise = (sites.least_jitter + parameters.nugget) * parameters.variance * solver.sigma2.mean()
    return bool(noise >= min(_FAINT_NOISE**2, _LOST_SHARE * np.nanmean(errors**2)))


_FAINT_NUGGETS = np.log([SEARCH_JITTER, 1e-8, 1e-6])  # the least, a start, and the most
_FAINT_MARGIN = 0.3  # no wider, since such a nugget does little harm to exact runs
_FAINT_TOLERANCE = 0.02  # the likelihood is flat there


def _with_faint_nugget(interpolant: Mode) -> Mode:
    """Return the same model with the noise of a solver's tolerances, if that is any likelier."""
    # Many runs show such noise by the usual margin. Under a rough kernel it is a flaw of that.
    is_telling = interpolant.objective.n_runs <= FEW_RUNS and interpolant.kernel == "gaussian"
    if not is_telling or interpolant.leans_on_jitter or not _slope_favours_nugget(interpolant):
        return interpolant
    least, start, most = _FAINT_NUGGETS
    where = interpolant.objective.bounds.nugget
    objective = interpolant.objective.bounded(where, least, most)
    noisy = optimise(
        objective, objective.bounds.moved(interpolant.vector, where, start), _FAINT_TOLERANCE
    )
    is_faint = noisy.vector[where] < most
    return noisy if is_faint and noisy.value < interpolant.value - _FAINT_MARGIN else interpolant


def _with_nugget_for_jitter(modes: list[Mode], settings: Settings) -> list[Mode]:
    """Return modes with a nugget in place of the best one's jitter, or else a true interpolant."""
    best, *others = modes
    objective = with_free_nugget(best.objective.with_kernel(settings.smoothest_kernel))
    hidden = best.parameters.nugget + best.objective.sites.least_jitter
    same = objective.bounds.moved(best.vector, objective.bounds.nugget, np.log(hidden))
    start = best_start(objective, [same, *_noisy_starts(best, objective, settings)])
    noisy = with_other_kernels(optimise(objective, start, settings.tolerance(objective)), settings)
    for other in others:  # on exact runs of a kink, a rougher kernel needs no nugget
        is_interpolant = other.parameters.nugget == 0 and not checked(other).leans_on_jitter
        if is_interpolant and lowest(noisy).value >= other.value - _margin(other, is_wide=True):
            return [other]
    return noisy
