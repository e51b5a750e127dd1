"""EM for curves with gaps (Hung, Joseph and Melkote, section 3.3)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.parameters import Parameters, Sites
from ..linalg import Array
from ..progress import count_step
from ..search.optimisers import Mode, descend
from .em_filling import Gaps, Precision
from .gaps import Curves, Frame
from .losses import JointLoss
from .monotone_solver import StaircaseSolver

_SWEEPS = 10  # the paper's q: more come closer to the gaps' conditional mean, at a linear cost
# The log likelihood that an M step may leave ungained, for each point. Less costs evaluations on
# a filling that is about to change.
_TOLERANCE_PER_POINT = 0.01


class EMResult(NamedTuple):
    """Where EM stopped."""

    mode: Mode
    n_steps: int
    converged: bool


def expectation_maximisation(
    start: Mode, curves: Curves, loss: JointLoss, tolerance: float, max_steps: int
) -> EMResult:
    """Alternate fits to the filled grid with sweeps over its gaps, until the parameters settle."""
    sites = start.objective.sites
    free = start.objective.bounds.free
    fit_tolerance = _TOLERANCE_PER_POINT * loss.weight * len(curves.t)

    mode = start
    filled = Gaps(Precision(sites, curves, mode.parameters), curves.seen).mean()
    for step in range(1, max_steps + 1):
        count_step()
        # The M step, equation 26.
        whole = curves.completed(filled)
        objective = replace(mode.objective, likelihood=replace(loss, curves=whole))
        previous = mode.vector
        mode = descend(objective, previous, fit_tolerance)
        if _has_settled(previous[free], mode.vector[free], tolerance):
            return EMResult(mode, step, converged=True)

        # The E step.
        trend = _fitted_trend(sites, whole, mode.parameters)
        precision = Precision(sites, curves, mode.parameters)
        filled = trend + precision.sweep(filled - trend, _SWEEPS)
    return EMResult(mode, max_steps, converged=False)


def _has_settled(old_logs: Array, new_logs: Array, tolerance: float) -> bool:
    """Return whether no parameter moved by more than the tolerance, relatively if above 1."""
    old = np.exp(old_logs)
    new = np.exp(new_logs)
    return bool(np.all(np.abs(new - old) <= tolerance * np.maximum(old, 1)))


def _fitted_trend(sites: Sites, whole: Curves, parameters: Parameters) -> Array:
    """Return the (runs, points) trend of curves without gaps, by generalised least squares."""
    if not whole.degrees:
        return np.zeros_like(whole.S)
    frame = Frame.of(whole.seen, whole.t)
    solver = StaircaseSolver(sites, whole, frame, parameters, restricted=False)
    return whole.F @ solver.trend_curves(whole.t)
