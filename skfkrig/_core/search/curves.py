"""Covariance parameters for curves: from which likelihood, on which grid, with what weights."""

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.parameters import Parameters, Sites
from ..linalg import Array
from ..solvers.cells import CellLoss, CellSolver
from ..solvers.curve_losses import CompositeLoss, CurveLoss, JointLoss
from ..solvers.curves import Curves
from ..solvers.em import FilledSolver, Gaps, Precision
from ..solvers.gls import OutputLoss, effective_outputs
from ..solvers.staircase_solver import StaircaseSolver
from .em import expectation_maximisation
from .modes import find_modes, refit
from .optimisers import Mode, descend
from .posterior import kernel_weights
from .settings import Settings

ROUGH = "matern32"
_COMPOSITE_POINTS, _JOINT_POINTS = 48, 96  # more add time and no accuracy


def solver_class(solver: str) -> type[StaircaseSolver] | type[CellSolver]:
    """Return the predictor for a solver."""
    return CellSolver if solver == "dense" else FilledSolver if solver == "em" else StaircaseSolver


def joint_loss(curves: Curves, solver: str, restricted: bool, weight: float = 1.0) -> CurveLoss:
    """Return the joint likelihood, as an exact solver computes it."""
    return (CellLoss if solver == "dense" else JointLoss)(curves, restricted, weight)


def _affordable(curves: Curves, solver: str, most_points: int, budget: float = 1.0) -> Curves:
    """Thin the grid until an exact likelihood is cheap."""
    load = curves.seen.sum() / 500 if solver == "dense" else len(curves.holes[0]) / 300
    if solver == "dense":
        most_points = len(curves.t)
    return curves.thinned(max(int(min(most_points, len(curves.t) * budget / max(load, 1e-9))), 4))


def _share_of_evidence(S: Array, seen: Array) -> float:
    """Return the weight of a point: neighbours repeat each other's evidence.

    The count of effective outputs heeds only the largest components, while the many small ones
    tell about theta too. The factor for that was found by trial.
    """
    centred = np.where(seen, S - S.sum(0) / np.maximum(seen.sum(0), 1), 0.0)
    return min(8 * effective_outputs(centred) / S.shape[1], 1.0)


@dataclass(frozen=True)
class Estimation:
    """The searches for one set of curves."""

    sites: Sites
    curves: Curves
    scale: Array  # of the points, in the curves' order
    solver: str
    settings: Settings
    restricted: bool

    def _composite(self) -> CompositeLoss:
        curves = _affordable(
            self.curves, "schur", _COMPOSITE_POINTS if self.settings.posterior else 10**9
        )
        # Errors count in the user's units, so points that vary more count for more.
        emphasis = np.interp(curves.t, self.curves.t, self.scale) ** self.settings.posterior
        emphasis /= emphasis.mean()
        weight = (
            _share_of_evidence(curves.S * emphasis**0.5, curves.seen)
            if self.settings.posterior
            else 1.0
        )
        return CompositeLoss(curves, True, weight, emphasis)

    def _joint(self) -> CurveLoss:
        curves, weight = self.curves, 1.0
        if self.settings.posterior or self.solver == "em":
            curves = _affordable(curves, self.solver, _JOINT_POINTS)
        if self.settings.posterior and self.solver == "dense":
            weight = min(3 * len(curves.S) / curves.seen.sum(), 1.0)
        elif self.settings.posterior:
            both = curves.seen & np.roll(curves.seen, 1, axis=1)
            changes = np.diff(curves.S, axis=1, prepend=curves.S[:, :1]) * both
            weight = _share_of_evidence(changes, both)
        return joint_loss(curves, self.solver, self.restricted, weight)

    def _with_time_free(self, mode: Mode) -> Mode:
        bounds = mode.objective.bounds.bounded(mode.objective.bounds.time, *self.settings.time[1:])
        return mode._replace(objective=replace(mode.objective, bounds=bounds))

    def timed(self, mode: Mode) -> Mode:
        """Fit the kernel in t alone, on as much of the grid as is affordable."""
        curves = _affordable(self.curves, self.solver, 10**9, budget=2.0)
        held = mode.objective.bounds.bounded(slice(None), mode.vector, mode.vector)
        loss = joint_loss(curves, self.solver, self.restricted, 1 / len(curves.t))
        objective = replace(mode.objective, likelihood=loss, bounds=held, penalties=())
        start = self._with_time_free(mode._replace(objective=objective))
        return mode._replace(vector=descend(start.objective, mode.vector, 0.02).vector)

    def _kept(self, modes: list[Mode]) -> list[Mode]:
        return [mode for _, mode in kernel_weights(modes, self.settings)]

    def candidates(self, likelihood: str) -> dict[str, list[Mode]]:
        """Return the modes of the composite likelihood, of the joint one, or of both."""
        settings, found, modes = self.settings, {}, []
        if likelihood != "joint":
            held = replace(settings, time=settings.time[[0, 0, 0]])
            modes = find_modes(self.sites, self._composite(), held)
            found["composite"] = [self.timed(mode) for mode in self._kept(modes)]
            if settings.posterior and len(settings.kernels) > 1:
                # Fronts and peaks that move with the inputs are rough in x.
                best = modes[0].objective
                rough = replace(best, bounds=replace(best.bounds, kernel=ROUGH))
                refitted = refit([modes[0]._replace(objective=rough)], best.likelihood, settings)
                found["composite"].append(self.timed(refitted[0]))
        if likelihood != "composite":
            joint = self._joint()
            if modes:  # these keep the composite likelihood's verdict on noise
                starts = [
                    self._with_time_free(mode)
                    for mode in found["composite"][: len(self._kept(modes))]
                ]
                modes = refit(starts, joint, settings, slack=0.003)
            else:
                modes = find_modes(self.sites, joint, settings)
            is_whole = len(joint.curves.t) == len(self.curves.t)
            found["joint"] = [m if is_whole else self.timed(m) for m in self._kept(modes)]
        return found

    def by_em(self, start: Mode, tolerance: float, max_steps: int) -> tuple[Mode, int, bool]:
        """Run EM from a mode of the joint likelihood."""
        old = start.objective.likelihood
        weight = (
            old.size * len(self.curves.S) / self.curves.seen.size
            if self.settings.posterior
            else 1.0
        )
        loss = JointLoss(self.curves, self.restricted, weight)
        return expectation_maximisation(start, self.curves, loss, tolerance, max_steps)

    def by_least_error(self, mode: Mode) -> Parameters:
        """Refit the kernel in x to the leave-one-out errors of the filled curves."""
        curves, S = self.curves, self.curves.S
        if not curves.seen.all():
            S = Gaps(Precision(self.sites, curves, mode.parameters), curves.seen).mean()
        outputs = OutputLoss(
            S * self.scale / np.sqrt(np.mean(self.scale**2)), np.ones((len(S), 1)), "cv"
        )
        settings = replace(self.settings, time=np.empty((3, 0)), kernels=(mode.parameters.kernel,))
        settings = replace(
            settings,
            nugget="estimate"
            if settings.nugget == "auto" and mode.parameters.nugget
            else settings.nugget,
        )
        return replace(
            find_modes(self.sites, outputs, settings)[0].parameters, time=mode.parameters.time
        )
