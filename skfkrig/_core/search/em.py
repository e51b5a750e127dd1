"""EM for curves with gaps (Hung, Joseph and Melkote, section 3.3)."""

from dataclasses import replace

import numpy as np

from ..solvers.curve_losses import JointLoss
from ..solvers.curves import Curves, Frame
from ..solvers.em import Gaps, Precision
from ..solvers.staircase_solver import StaircaseSolver
from .optimisers import Mode, descend

_SWEEPS = 10  # the paper's q


def expectation_maximisation(
    start: Mode, curves: Curves, loss: JointLoss, tolerance: float, max_steps: int
) -> tuple[Mode, int, bool]:
    """Alternate sweeps with fits to the filled grid; return the mode, the steps and success."""
    mode, sites, free = start, start.objective.sites, start.objective.bounds.free
    filled = Gaps(Precision(sites, curves, mode.parameters), curves.seen).mean()
    for step in range(1, max_steps + 1):
        whole = curves.completed(filled)
        before, objective = (
            mode.vector,
            replace(mode.objective, likelihood=replace(loss, curves=whole)),
        )
        mode = descend(objective, before, 0.01 * loss.weight * len(curves.t))  # equation 26
        old, new = np.exp(before[free]), np.exp(mode.vector[free])
        if np.all(np.abs(new - old) <= tolerance * np.maximum(old, 1)):
            return mode, step, True
        precision, trend = Precision(sites, curves, mode.parameters), np.zeros_like(filled)
        if curves.degrees:
            frame = Frame.of(whole.seen, whole.t)
            trend = curves.F @ StaircaseSolver(
                sites, whole, frame, mode.parameters, False
            )._trend_curves(curves.t)
        filled = trend + precision.sweep(filled - trend, _SWEEPS)
    return mode, max_steps, False
