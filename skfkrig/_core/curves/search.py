"""Covariance parameters for curves: from which likelihood, on which grid, with what weights."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels.parameters import Parameters, Sites
from ..linalg import Array
from ..search.bounds import ParameterBounds
from ..search.information import kernel_weights
from ..search.modes import find_modes, refit, without_warps
from ..search.newton import optimise
from ..search.optimisers import Mode
from ..search.settings import Settings
from ..solvers.gls import OutputLoss, effective_outputs
from ..validation.folds import Folds
from .cells import CellLoss, CellSolver
from .em_filling import FilledSolver, Gaps, Precision
from .em_search import EMResult, expectation_maximisation
from .gaps import Curves
from .losses import CompositeLoss, CurveLoss, JointLoss
from .monotone_solver import StaircaseSolver

ROUGH = "matern32"  # the kernel that is offered for fronts and peaks that move with the inputs
_ROUGH_SHIFT = -2  # of log theta, at the start of its search: it needs a longer range

# The points on which a posterior is searched. More add time and no accuracy.
_COMPOSITE_POINTS = 48
_JOINT_POINTS = 96

# The grid is thinned to about this many cells for the dense solver, or holes for the others. More
# tell more about the parameters, at a cubic cost.
_AFFORDABLE_CELLS = 500
_AFFORDABLE_HOLES = 300
_LEAST_POINTS = 4  # whatever the cost: fewer would say next to nothing about the kernel in t
_TIME_FIT_BUDGET = 2.0  # the kernel in t alone takes few steps, and can afford more points

# How many independent points a curve counts for. More make the posterior narrower, and the prior
# weaker. The count of effective outputs heeds only the largest components, while the many small
# ones tell about theta too: the factor for that was found by trial.
_POINTS_PER_EFFECTIVE_OUTPUT = 8
_DENSE_POINTS_PER_RUN = 3  # where runs share no grid, on which to count effective outputs

# The log likelihood that these searches may leave ungained. Less costs more evaluations.
_TIME_FIT_TOLERANCE = 0.02  # for each point
_JOINT_REFIT_TOLERANCE = 0.003
_NEWTON_JOINT_REFIT_TOLERANCE = 2.0  # the steps beyond change the typical error by less than 1%
_ROUGH_TOLERANCE = 1.0  # loose, since held-out errors decide that version's weight


def solver_class(solver: str) -> type[StaircaseSolver] | type[CellSolver]:
    """Return the predictor for a solver's name."""
    if solver == "dense":
        return CellSolver
    if solver == "em":
        return FilledSolver
    return StaircaseSolver


def _affordable(curves: Curves, *, dense: bool, most_points: int, budget: float = 1.0) -> Curves:
    """Return the curves on a grid thin enough for an exact likelihood to be cheap.

    `budget` multiplies the cells or holes allowed. The dense solver's cost lies in its cells
    alone, so `most_points` does not apply to it.
    """
    n_points = len(curves.t)
    if dense:
        load = curves.seen.sum() / _AFFORDABLE_CELLS
        most_points = n_points
    else:
        load = curves.n_holes / _AFFORDABLE_HOLES
    if load > 0:
        most_points = min(most_points, int(n_points * budget / load))
    return curves.thinned(max(most_points, _LEAST_POINTS))


def _weight_of_a_point(S: Array, seen: Array) -> float:
    """Return a point's weight in a likelihood, at most 1: neighbours repeat their evidence."""
    point_means = S.sum(0) / np.maximum(seen.sum(0), 1)
    centred = np.where(seen, S - point_means, 0.0)
    independent_points = _POINTS_PER_EFFECTIVE_OUTPUT * effective_outputs(centred)
    return min(independent_points / S.shape[1], 1.0)


def _with_bounds(mode: Mode, bounds: ParameterBounds) -> Mode:
    """Return the same point, to be searched from within other bounds."""
    return mode._replace(objective=replace(mode.objective, bounds=bounds))


def _with_time_held(mode: Mode) -> Mode:
    """Return the same point, with its kernel in t held in any further search."""
    bounds = mode.objective.bounds
    time = mode.vector[bounds.time]
    return _with_bounds(mode, bounds.bounded(bounds.time, time, time))


def _rough_version(mode: Mode) -> Mode:
    """Return a mode refitted with the `ROUGH` kernel in x."""
    objective = mode.objective.with_kernel(ROUGH)
    start = objective.bounds.shifted(mode.vector, [_ROUGH_SHIFT])[0]
    return optimise(objective, start, _ROUGH_TOLERANCE)


class CurveModes(NamedTuple):
    """The modes under each likelihood; none for one that was not searched."""

    composite: list[Mode]
    joint: list[Mode]


@dataclass(frozen=True)
class Estimation:
    """The searches for one set of curves."""

    sites: Sites
    curves: Curves
    scale: Array  # of the points, in the curves' order
    solver: str  # as `Curves.solver` names it
    settings: Settings
    likelihood: str  # "composite", "joint", or "auto" for both
    restricted: bool  # whether the joint likelihood integrates the trend out

    @cached_property
    def first_modes(self) -> list[Mode]:
        """The ranked modes of the one likelihood that is searched from nothing."""
        if self.likelihood == "joint":
            return find_modes(self.sites, self._joint_loss, self.settings)
        # The composite likelihood says nothing of the kernel in t: hold it, and fit it after.
        start = self.settings.time[0]
        time_held = replace(self.settings, time=np.array([start, start, start]))
        return find_modes(self.sites, self._composite_loss(), time_held)

    def candidates(self, on_a_grid: bool) -> CurveModes:
        """Return the modes that are worth weighing, under each likelihood.

        On a grid of inputs a few levels fix the warps, so a version without them is offered too.
        """
        if self.likelihood == "joint":
            return CurveModes(composite=[], joint=self._finish_joint(self.first_modes))

        composite = [self._fit_time(mode) for mode in self._worth_keeping(self.first_modes)]
        best = _with_time_held(composite[0])
        versions = []
        if self.settings.posterior and len(self.settings.kernels) > 1:
            versions.append(_rough_version(best))
        if on_a_grid and best.objective.bounds.searches_warp:
            versions.append(without_warps([best], self.settings))

        joint = []
        if self.likelihood != "composite":
            # Starting from the composite likelihood's modes keeps its decision on noise.
            starts = [self._with_time_free(mode) for mode in composite]
            is_newton = self._joint_loss.has_information
            slack = _NEWTON_JOINT_REFIT_TOLERANCE if is_newton else _JOINT_REFIT_TOLERANCE
            joint = self._finish_joint(refit(starts, self._joint_loss, self.settings, slack))
        return CurveModes(composite + versions, joint)

    def by_em(self, start: Mode, tolerance: float, max_steps: int) -> EMResult:
        """Run EM on the whole grid, from a mode of the joint likelihood."""
        weight = 1.0
        if self.settings.posterior:
            # The filled grid counts for as many numbers as the likelihood of the start did.
            n_counted = start.objective.likelihood.size * len(self.curves.S)
            weight = n_counted / self.curves.seen.size
        loss = JointLoss(self.curves, self.restricted, weight)
        return expectation_maximisation(start, self.curves, loss, tolerance, max_steps)

    def by_least_error(self, mode: Mode, folds: Folds) -> Parameters:
        """Return a mode's parameters, with those in x refitted to the least held-out error.

        The errors are those of the filled curves, each point in proportion to its scale.
        """
        curves = self.curves
        parameters = mode.parameters
        if curves.seen.all():
            filled = curves.S
        else:
            filled = Gaps(Precision(self.sites, curves, parameters), curves.seen).mean()
        typical_scale = np.sqrt(np.mean(self.scale**2))
        constant = np.ones((len(filled), 1))
        loss = OutputLoss(filled * self.scale / typical_scale, constant, "cv", folds=folds)

        nugget = self.settings.nugget
        if nugget == "auto" and parameters.nugget > 0:  # the likelihood has found noise
            nugget = "estimate"
        no_time = np.empty((3, 0))
        settings = replace(self.settings, kernels=(parameters.kernel,), nugget=nugget, time=no_time)
        best = find_modes(self.sites, loss, settings)[0]
        return replace(best.parameters, time=parameters.time)

    @property
    def _is_dense(self) -> bool:
        return self.solver == "dense"

    def _composite_loss(self) -> CompositeLoss:
        """Return the composite likelihood to search; for a posterior, thinned and weighted."""
        if not self.settings.posterior:
            curves = _affordable(self.curves, dense=False, most_points=len(self.curves.t))
            return CompositeLoss(curves)

        curves = _affordable(self.curves, dense=False, most_points=_COMPOSITE_POINTS)
        # Errors count in the user's units, so points that vary more count for more.
        emphasis = np.interp(curves.t, self.curves.t, self.scale)
        emphasis /= emphasis.mean()
        weight = _weight_of_a_point(curves.S * emphasis**0.5, curves.seen)
        return CompositeLoss(curves, weight=weight, has_information=True, emphasis=emphasis)

    @cached_property
    def _joint_loss(self) -> CurveLoss:
        """The joint likelihood to search; for a posterior, thinned and weighted."""
        curves = self.curves
        if self.settings.posterior or self.solver == "em":
            curves = _affordable(curves, dense=self._is_dense, most_points=_JOINT_POINTS)

        if not self.settings.posterior:
            weight = 1.0
        elif self._is_dense:
            weight = min(_DENSE_POINTS_PER_RUN * len(curves.S) / curves.seen.sum(), 1.0)
        else:
            # This likelihood sees the changes from point to point, so count the evidence in those.
            both_seen = curves.seen & np.roll(curves.seen, 1, axis=1)
            changes = np.diff(curves.S, axis=1, prepend=curves.S[:, :1]) * both_seen
            weight = _weight_of_a_point(changes, both_seen)
        return self._exact_loss(curves, weight)

    def _exact_loss(self, curves: Curves, weight: float) -> CurveLoss:
        """Return the joint likelihood of some curves, as an exact solver computes it."""
        if self._is_dense:
            return CellLoss(curves, self.restricted, weight)
        # Known noise ties sigma² to the kernel in t, which the information leaves out.
        has_information = self.settings.posterior and self.sites.noise is None
        return JointLoss(curves, self.restricted, weight, has_information)

    def _worth_keeping(self, modes: list[Mode]) -> list[Mode]:
        """Return those of some ranked modes that have a weight."""
        return [mode for _, mode in kernel_weights(modes, self.settings)]

    def _finish_joint(self, modes: list[Mode]) -> list[Mode]:
        """Return the modes worth keeping; if their grid was thinned, refit the kernel in t."""
        kept = self._worth_keeping(modes)
        if len(self._joint_loss.curves.t) == len(self.curves.t):
            return kept
        return [self._fit_time(mode) for mode in kept]

    def _with_time_free(self, mode: Mode) -> Mode:
        """Return the same point, with the kernel in t free to be searched."""
        bounds = mode.objective.bounds
        _, lower, upper = self.settings.time
        return _with_bounds(mode, bounds.bounded(bounds.time, lower, upper))

    def _fit_time(self, mode: Mode) -> Mode:
        """Return a mode with its kernel in t fitted, on as much of the grid as is affordable.

        Only the vector changes: the value and the objective stay those of the mode given.
        """
        curves = _affordable(
            self.curves,
            dense=self._is_dense,
            most_points=len(self.curves.t),
            budget=_TIME_FIT_BUDGET,
        )
        all_held = mode.objective.bounds.bounded(slice(None), mode.vector, mode.vector)
        start = self._with_time_free(_with_bounds(mode, all_held))
        loss = self._exact_loss(curves, weight=1 / len(curves.t))
        objective = replace(start.objective, likelihood=loss, penalties=())
        fitted = optimise(objective, mode.vector, _TIME_FIT_TOLERANCE)
        return mode._replace(vector=fitted.vector)
