"""The search under a penalty on theta, which has two traps that the likelihood alone has not.

SCAD is flat beyond a * lam, so a descent from that plateau never feels the penalty. And a strong
penalty gains by a theta so small that the jitter acts as a nugget, and the fit misses its runs.
"""

from dataclasses import replace

import numpy as np

from ..linalg import Array
from ..solvers.gls import OutputLoss
from ..solvers.new_sites import NewSites
from .newton import optimise
from .objective import Objective
from .optimisers import Mode, lowest
from .penalties import ThetaPenalty
from .settings import Settings, ranked
from .starts import RANKING_TOLERANCE, best_of, count_restarts, search


def penalised_modes(
    unpenalised: list[Mode], penalty: ThetaPenalty, settings: Settings
) -> list[Mode]:
    """Return the modes under a penalty, best first, from the ranked ones at strength 0.

    The posterior keeps its best kernel, and a plug-in fit searches each again.
    """
    if settings.posterior:
        unpenalised = unpenalised[:1]
    return ranked([_penalised_mode(mode, penalty, settings) for mode in unpenalised])


def _penalised_mode(unpenalised: Mode, penalty: ThetaPenalty, settings: Settings) -> Mode:
    """Return one kernel's best mode, among those that pass through runs which have no noise."""
    objective = _with_penalty(unpenalised.objective, penalty)
    mode = _lowest_mode(objective, unpenalised, penalty, settings)
    if not objective.bounds.searches_theta or mode.has_noise:
        return mode

    allowed_miss = _MOST_POSTERIOR_MISS if settings.posterior else _MOST_PLUG_IN_MISS
    miss = _miss(objective, mode.vector)
    if miss < allowed_miss:
        return mode
    # Runs that nearly coincide may be missed whatever the penalty.
    allowed_miss += _miss(objective, unpenalised.vector)
    if miss < allowed_miss:
        return mode
    edge = _last_interpolant(objective, unpenalised.vector, mode.vector, allowed_miss)
    thetas = objective.bounds.thetas
    least = np.minimum(edge, unpenalised.vector)[thetas]
    objective = objective.bounded(thetas, least, objective.bounds.upper[thetas])
    return _lowest_mode(objective, unpenalised, penalty, settings)


def _with_penalty(objective: Objective, penalty: ThetaPenalty) -> Objective:
    others = [each for each in objective.penalties if not isinstance(each, ThetaPenalty)]
    return replace(objective, penalties=(*others, penalty))


# The posterior's tolerance is meant for Newton's steps. Other searches understate what is left.
_OTHER_SEARCH_DIVISOR = 100


def _tolerance(objective: Objective, settings: Settings) -> float:
    if settings.posterior and settings.optimizer is not optimise:
        return settings.tolerance(objective) / _OTHER_SEARCH_DIVISOR
    return settings.tolerance(objective)


_LEAST_STAKE = 1.0  # a penalty that costs less log likelihood than this is not worth escaping


def _lowest_mode(
    objective: Objective, unpenalised: Mode, penalty: ThetaPenalty, settings: Settings
) -> Mode:
    """Return the best mode found on either side of the plateau's edge."""
    tolerance = _tolerance(objective, settings)
    if penalty.lam == 0 or not objective.bounds.searches_theta:
        return settings.optimizer(objective, unpenalised.vector, tolerance)

    if count_restarts(settings, objective.n_runs) > 0:
        hints = [unpenalised.vector, *_lowered(objective, unpenalised.vector, penalty)]
        return _with_best_crossings(search(objective, settings, hints), penalty, settings)

    starts = [unpenalised.vector]
    stake, _ = penalty(unpenalised.vector, objective.bounds, objective.n_runs)
    if stake > _LEAST_STAKE:
        starts += _lowered(objective, unpenalised.vector, penalty)
    return best_of(objective, settings, starts, tolerance)


_BELOW_THE_BEND = (0, -2)  # in log theta; each costs two values


def _lowered(objective: Objective, vector: Array, penalty: ThetaPenalty) -> list[Array]:
    """Return starts with every theta where the penalty has its full slope.

    Either all thetas shrink in proportion, or only the large ones are cut.
    """
    bounds = objective.bounds
    log_theta = vector[bounds.thetas]
    starts = []
    for offset in _BELOW_THE_BEND:
        ceiling = penalty.log_bend + offset
        excess = np.max(log_theta - ceiling)
        if excess > 0:
            starts += bounds.shifted(vector, [-excess])
            starts.append(bounds.moved(vector, bounds.thetas, np.minimum(log_theta, ceiling)))
    return starts


_FAR_BELOW_THE_BEND = -3  # in log theta: far enough that a descent does not just climb back


def _with_best_crossings(mode: Mode, penalty: ThetaPenalty, settings: Settings) -> Mode:
    """Move one input at a time on to the plateau or off it, for as long as that gains."""
    objective = mode.objective
    bounds = objective.bounds
    tolerance = _tolerance(objective, settings)
    loose = max(tolerance, RANKING_TOLERANCE)
    off_plateau = penalty.log_bend + _FAR_BELOW_THE_BEND
    on_plateau = penalty.log_bend + np.log(penalty.a)
    inputs = np.flatnonzero(bounds.free[bounds.thetas]).tolist()
    for _ in inputs:
        is_high = mode.vector[bounds.thetas] > penalty.log_bend
        other_side = np.where(is_high, off_plateau, on_plateau)
        starts = [bounds.moved(mode.vector, index, other_side[index]) for index in inputs]
        best = lowest(settings.optimizer(objective, start, loose) for start in starts)
        if best.value > mode.value - loose:
            break
        mode = settings.optimizer(objective, best.vector, tolerance)
    return mode


# How far a fit without noise may miss a run, in standard deviations of y. A tighter limit holds
# theta further above the penalised optimum.
_MOST_PLUG_IN_MISS = 1e-3  # the optimum is the answer, for as long as the jitter hardly moves it
_MOST_POSTERIOR_MISS = 3e-4  # under the search's jitter; the predictions have far less
_BISECTIONS = 5  # place the edge to a thirtieth of the way, at the cost of one solve each


def _miss(objective: Objective, vector: Array) -> float:
    """Return the largest error of the predictor at its own runs."""
    loss = objective.likelihood
    assert isinstance(loss, OutputLoss)
    solver = objective.solver(vector)
    predicted, _ = solver.moments(NewSites(objective.sites.Z, loss.F), with_variance=False)
    return float(np.abs(predicted - solver.Y).max())


def _last_interpolant(objective: Objective, hits: Array, misses: Array, allowed: float) -> Array:
    """Return the point nearest to `misses`, on the way from `hits`, that keeps to its runs."""
    for _ in range(_BISECTIONS):
        middle = (hits + misses) / 2
        if _miss(objective, middle) < allowed:
            hits = middle
        else:
            misses = middle
    return hits
