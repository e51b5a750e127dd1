"""Any fitted estimator's outputs at some points, whatever their kind."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from ..._core.grids.stencils import stencil_weights
from ..._core.linalg import Array
from ..._inputs.fields import points_in
from ..._inputs.prepared.target import CurveTarget, FieldTarget, PointTarget, Target
from ..._inputs.targets import points_on
from ..._model.curves.cells import at_points
from ..._model.joint_errors import joint_draws
from ..._model.prediction import Predictor

_MOST_GAPS = 0.7  # as a share of the cells: with more, the runs have grids of their own


class _Stencils(NamedTuple):
    """The points to predict at, and (points asked for, those) weights."""

    t: Array
    weights: csr_array
    error: csr_array  # gives the gap to a polynomial of lower degree, which stands for the error


@dataclass(frozen=True, eq=False)
class Readout:
    """Points of a curve or a field, or else separate outputs. Spreads are those of a new run."""

    estimator: Any
    shape: tuple[int, ...]  # of one run's values at the points
    coordinates: Array  # (points, dimensions); for separate outputs, their positions
    is_known: Array  # (points,) False in a field's mask

    @classmethod
    def of(cls, estimator: Any, t: Any = None) -> Self:
        """Return the readout at the user's points, by default those of y."""
        fit = estimator._fitted()
        target = fit.runs.target
        if isinstance(target, FieldTarget):
            field = target if t is None else points_in(t, target, estimator.t)
            is_known = fit.training.is_seen if t is None else np.ones(prod(field.shape), dtype=bool)
            return cls(estimator, field.shape, field.coordinates, is_known)
        if target.grid is None and t is not None:
            raise ValueError(
                f"t is for curves and fields, and {type(estimator).__name__} has separate outputs. "
                "Leave t out, with NaN for the outputs that were not measured."
            )
        points = _own_points(target, fit.training.n_outputs)
        if t is not None:
            points = points_on(np.atleast_1d(t) if np.ndim(t) == 0 else t, target.grid)
        shape = () if target.y_is_1d and t is None else (len(points),)
        return cls(estimator, shape, points[:, None], np.ones(len(points), dtype=bool))

    @property
    def target(self) -> Target:
        """The layout of the estimator's own y."""
        target: Target = self.estimator._fitted().runs.target
        return target

    @property
    def own_coordinates(self) -> Array:
        """Where the points of that y lie."""
        return Readout.of(self.estimator).coordinates

    def only(self, points: Array) -> "Readout":
        """Return the readout of some points, as a vector."""
        coordinates = self.coordinates[points]
        return replace(
            self, shape=(len(coordinates),), coordinates=coordinates, is_known=self.is_known[points]
        )

    @cached_property
    def _stencils(self) -> _Stencils | None:
        """How to interpolate the predictions on the grid; None if the model does better itself.

        Between its points a rough kernel along t gives a far wider std than smooth curves need.
        """
        fit, target = self.estimator._fitted(), self.target
        if isinstance(target, FieldTarget):
            return None
        grid, t = self.own_coordinates[:, 0], self.coordinates[:, 0]
        is_inside = grid.min() <= t.min() and t.max() <= grid.max()
        if isinstance(target, CurveTarget):
            shares_a_grid = np.isnan(fit.runs.Y).mean() < _MOST_GAPS
            is_aligned = fit.ensemble.travel() > 0
            if not is_inside or not shares_a_grid or is_aligned:
                return None
        if not is_inside:
            raise ValueError(
                f"t must lie within the model's grid, from {grid.min():g} to {grid.max():g}. To go "
                "beyond it, use FunctionalKriging."
            )
        cubic, quadratic = (stencil_weights(grid, t, size) for size in (4, 3))
        needed = np.arange(len(grid))
        if isinstance(target, CurveTarget):
            needed = np.union1d(cubic.indices, quadratic.indices)
        return _Stencils(grid[needed], cubic[:, needed], (cubic - quadratic)[:, needed])

    @cached_property
    def _predictor(self) -> Predictor:
        fit, target = self.estimator._fitted(), self.target
        if isinstance(target, FieldTarget):
            points = FieldTarget(False, None, None, (len(self.coordinates),), self.coordinates)
            return Predictor.of(at_points(fit, points), include_noise=True)
        if not isinstance(target, CurveTarget):
            return Predictor.of(fit, include_noise=True)
        t = self.coordinates[:, 0] if self._stencils is None else self._stencils.t
        return Predictor.of(fit, t, include_noise=True)

    def mean(self, X: Any) -> Array:
        """Return the (rows, points) prediction."""
        mean = self._predictor.mean(self.estimator._columns(X))
        return mean if self._stencils is None else mean @ self._stencils.weights.T

    def moments(self, X: Any) -> tuple[Array, Array]:
        """Return the (rows, points) mean and std."""
        mean, std = self._predictor.mean_and_std(self.estimator._columns(X))
        if self._stencils is None:
            return mean, std
        _, weights, error = self._stencils
        return mean @ weights.T, np.hypot(std @ abs(weights).T, mean @ error.T)

    def draws(self, X: Any, count: int, rng: np.random.Generator) -> Array:
        """Return (count, rows, points) joint draws. They lack the error of interpolating."""
        draws = joint_draws(self._predictor, self.estimator._columns(X), count, rng)
        by_draw = np.moveaxis(draws, -1, 0)
        if self._stencils is None:
            return by_draw
        return (np.concatenate(by_draw) @ self._stencils.weights.T).reshape(count, len(draws), -1)


def _own_points(target: Target, n_outputs: int) -> Array:
    if isinstance(target, CurveTarget | PointTarget):
        return target.grid.points
    return np.arange(n_outputs, dtype=float)
