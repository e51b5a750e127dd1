"""Any fitted estimator's outputs at some points, whatever their kind."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from ..._core.grids.polynomials import stencil_weights
from ..._core.linalg import Array
from ..._inputs.fields import points_in
from ..._inputs.prepared.target import CurveTarget, FieldTarget, Target
from ..._inputs.targets import points_on
from ..._model.curves.cells import at_points
from ..._model.fit import Fit
from ..._model.left_out import joint_draws
from ..._model.prediction import Predictor

_MOST_GAPS = 0.7  # as a share of the cells: with more, the runs have grids of their own


class _Stencils(NamedTuple):
    """The (points asked for, points predicted) weights that interpolate."""

    weights: csr_array
    error: csr_array  # gives the gap to a polynomial of lower degree, which stands for the error

    @classmethod
    def of(cls, grid: Array, t: Array) -> "_Stencils":
        cubic, quadratic = (stencil_weights(grid, t, size) for size in (4, 3))
        return cls(cubic, cubic - quadratic)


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
        target, n_outputs = fit.runs.target, fit.training.n_outputs
        if t is None:
            is_known = target.is_predicted(fit.training.is_seen)
            return cls(
                estimator, target.run_shape(n_outputs), target.locations(n_outputs), is_known
            )
        if isinstance(target, FieldTarget):
            field = points_in(t, target, estimator.t)
            shape, coordinates = field.shape, field.coordinates
        elif target.grid is not None:
            points = points_on(np.atleast_1d(t) if np.ndim(t) == 0 else t, target.grid)
            shape, coordinates = points.shape, points[:, None]
        else:
            raise ValueError(
                f"t is for curves and fields, and {type(estimator).__name__} has separate outputs. "
                "Leave t out, with NaN for the outputs that were not measured."
            )
        return cls(estimator, shape, coordinates, np.ones(len(coordinates), dtype=bool))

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
    def _source(self) -> tuple[Predictor, _Stencils | None]:
        """What predicts, and how to interpolate its answers if they are not at the points."""
        fit, target = self.estimator._fitted(), self.target
        if isinstance(target, FieldTarget):
            points = FieldTarget(False, None, None, (len(self.coordinates),), self.coordinates)
            return Predictor.of(at_points(fit, points), include_noise=True), None
        grid, t = self.own_coordinates[:, 0], self.coordinates[:, 0]
        if isinstance(target, CurveTarget):
            return _along_curves(fit, grid, t)
        if not _lie_inside(t, grid):
            raise ValueError(
                f"t must lie within the model's grid, from {grid.min():g} to {grid.max():g}. To go "
                "beyond it, use FunctionalKriging."
            )
        return Predictor.of(fit, include_noise=True), _Stencils.of(grid, t)

    def mean(self, X: Any) -> Array:
        """Return the (rows, points) prediction."""
        predictor, stencils = self._source
        mean = predictor.mean(self.estimator._columns(X))
        return mean if stencils is None else mean @ stencils.weights.T

    def moments(self, X: Any) -> tuple[Array, Array]:
        """Return the (rows, points) mean and std."""
        predictor, stencils = self._source
        mean, std = predictor.mean_and_std(self.estimator._columns(X))
        if stencils is None:
            return mean, std
        weights, error = stencils
        return mean @ weights.T, np.hypot(std @ abs(weights).T, mean @ error.T)

    def draws(self, X: Any, count: int, rng: np.random.Generator) -> Array:
        """Return (count, rows, points) joint draws. They lack the error of interpolating."""
        predictor, stencils = self._source
        draws = joint_draws(predictor, self.estimator._columns(X), count, rng)
        by_draw = np.moveaxis(draws, -1, 0)
        if stencils is None:
            return by_draw
        return (np.concatenate(by_draw) @ stencils.weights.T).reshape(count, len(draws), -1)


def _along_curves(fit: Fit, grid: Array, t: Array) -> tuple[Predictor, _Stencils | None]:
    """Predict at the grid's points around t; or at t itself, where the model does better.

    Between its points a rough kernel along t gives a far wider std than smooth curves need.
    """
    shares_a_grid = np.isnan(fit.runs.Y).mean() < _MOST_GAPS
    is_aligned = fit.ensemble.travel() > 0
    if not _lie_inside(t, grid) or not shares_a_grid or is_aligned:
        return Predictor.of(fit, t, include_noise=True), None
    weights, error = _Stencils.of(grid, t)
    needed = np.union1d(weights.indices, error.indices)
    predictor = Predictor.of(fit, grid[needed], include_noise=True)
    return predictor, _Stencils(weights[:, needed], error[:, needed])


def _lie_inside(t: Array, grid: Array) -> bool:
    return bool(grid.min() <= t.min() and t.max() <= grid.max())
