"""The kinds of output: separate numbers, the points of a curve, or the cells of a field."""

from dataclasses import dataclass
from functools import cached_property
from math import prod, sqrt
from typing import Any, ClassVar

import numpy as np

from ..._core.linalg import Array
from ..tables.coordinates import as_curve_table, is_data_array, runs_first
from ..tables.frames import as_series
from ..tables.headers import Grid, aligned, column_labels
from ..tables.times import Clock
from ..targets import axes_of, refuse_fields
from .standardisation import Standardisation, interpolate

_MOST_SEPARATE_OUTPUTS = 8  # more are judged together, or one would always stand out by chance
_MOST_UNNAMED_OUTPUTS = 8  # more columns with no names are likely to be the points of a curve
_MOST_POINTS_FOR_A_MEDIAN = 1000  # an even sample of so many serves, and is quick to sort
_SAME_PLACE = 1e-4  # of an axis's length: allows for coordinates that were stored as float32

# These trade the width of intervals against their coverage where held-out errors say little.
# [saved format]
_REMOTE_OUTPUT_FACTOR = 1.6  # for a prediction beyond all the runs' outputs, as at an optimum
_UNSEEN_INTERACTIONS = 0.1  # the least std between sweeps, beside that of their outputs
# For curves, beside that of all the sweeps added up: inputs that move a feature always interact.
_UNSEEN_CURVE_INTERACTIONS = 1 / 3


@dataclass(frozen=True, eq=False)
class Target:
    """Separate outputs, each in units of its own. The subclasses say how other kinds differ."""

    y_is_1d: bool
    name: str | None  # of a Series
    labels: list[str] | list[float] | None  # of a DataFrame's columns

    noun: ClassVar[str] = "outputs"  # what messages call them
    is_curve: ClassVar[bool] = False  # whether the outputs are the points of one curve or field
    at_remote_outputs: ClassVar[float] = _REMOTE_OUTPUT_FACTOR  # the factor on the std there

    @staticmethod
    def read(y: Any, values: Array) -> "Target":
        """Describe the user's y, whose checked numbers are `values`."""
        name = getattr(as_series(y), "name", None)
        is_named = isinstance(name, str) and name != ""
        return Target(values.ndim == 1, name if is_named else None, column_labels(y))

    @property
    def grid(self) -> Grid | None:
        """The points of a curve."""
        return None

    def names(self, n_outputs: int) -> list[str]:
        """Return the labels of y's columns, or else "y0", "y1" and so on."""
        if self.labels is not None:
            return [str(label) for label in self.labels]
        if n_outputs == 1:
            return [self.name or "y"]
        return [f"y{index}" for index in range(n_outputs)]

    def separate_names(self, n_outputs: int) -> tuple[str, ...]:
        """Return the names of several separate outputs; none for one, a curve or a field."""
        if self.is_curve or n_outputs == 1:
            return ()
        has_names = self.labels is not None and isinstance(self.labels[0], str)  # or else a grid
        is_separate = has_names or n_outputs <= _MOST_UNNAMED_OUTPUTS
        return tuple(self.names(n_outputs)) if is_separate else ()

    def check_shape(self, y: Array) -> None:
        """Refuse new outputs whose cells could be paired wrongly with these."""
        refuse_fields(y, "y")

    def aligned(self, y: Any) -> Any:
        """Return new outputs with their columns in this order."""
        return aligned(y, self.labels, self.grid)

    def shaped(self, values: Array) -> Array:
        """Drop axis 1, that of the outputs, if y had none."""
        if self.y_is_1d and values.shape[1] == 1:
            return values[:, 0]
        return values

    def run_shape(self, n_outputs: int) -> tuple[int, ...]:
        """Return the shape of one run's y."""
        return () if self.y_is_1d else (n_outputs,)

    def positions(self, n_outputs: int) -> Array:
        """Return the points of a curve, or else the outputs' numbers."""
        return np.arange(n_outputs, dtype=float) if self.grid is None else self.grid.points

    def locations(self, n_outputs: int) -> Array:
        """Return where the outputs lie, as (outputs, dimensions)."""
        return self.positions(n_outputs)[:, None]

    def is_predicted(self, is_seen: Array) -> Array:
        """Mask the outputs that have a prediction, given those that some run has."""
        return np.ones(len(is_seen), dtype=bool)

    # Only a curve can be asked for at other points t. The other kinds answer for their own outputs.

    def values_at(self, t: Array, values: Array, among: Array) -> Array:
        """Return the outputs' values at t, taken from those in the mask `among`."""
        return values

    def units_at(
        self, t: Array, units: Standardisation, among: Array
    ) -> tuple[Standardisation, Array]:
        """Return the outputs' units at t, and the variance of their centre there."""
        return units, np.zeros(len(units.centre))

    def trust_in_constants(self, t: Array) -> Array | float:
        """Return how far a value on which all runs agree still holds at t, from 0 to 1."""
        return 1.0

    # How errors are judged.

    def error_weights(self, scale: Array) -> Array:
        """Return the factors under which standardised errors compare, given the outputs' scales."""
        return np.ones(len(scale))

    def pools_errors(self, n_outputs: int) -> bool:
        """Tell whether a run's outputs are judged together."""
        return n_outputs > _MOST_SEPARATE_OUTPUTS

    def error_sizes(self, errors: Array) -> Array:
        """Return (runs, measures) sizes of weighted errors: each output's, or the RMS of many."""
        if self.pools_errors(errors.shape[1]):
            return _root_mean_squares(errors)[:, None]
        return np.abs(np.nan_to_num(errors))

    def robust_scores(self, W: Array) -> Array:
        """Return how many ordinary deviations each value lies from its output's median."""
        median = _medians(W)
        deviations = np.abs(W - median)
        ordinary = self._ordinary_deviation(median, deviations)
        with np.errstate(over="ignore"):
            return deviations / np.where(ordinary > 0, ordinary, np.inf)

    def _ordinary_deviation(self, median: Array, deviations: Array) -> Array:
        return np.nan_to_num(_medians(deviations))

    def unseen_interactions(self, n_sweeps: int) -> float:
        """Return the least standardised std between sweeps, which vary one input at a time."""
        return _UNSEEN_INTERACTIONS


@dataclass(frozen=True, eq=False)
class _SharedUnits(Target):
    """The points of one curve or field. A single point is judged as a number is."""

    noun: ClassVar[str] = "points"
    is_curve: ClassVar[bool] = True
    at_remote_outputs: ClassVar[float] = 1.0  # some point or other is always at an extreme

    def aligned(self, y: Any) -> Any:
        if self.grid is None:
            return super().aligned(y)
        n_points = len(self.grid.points)
        return super().aligned(
            as_curve_table(runs_first(y, lambda shape: shape[1:] == (n_points,)))
        )

    def error_weights(self, scale: Array) -> Array:
        """Undo the scaling, so that points at which all runs are near zero do not decide."""
        return scale / np.sqrt(np.mean(scale**2))

    def pools_errors(self, n_outputs: int) -> bool:
        return n_outputs > 1

    def error_sizes(self, errors: Array) -> Array:
        """Return each run's RMS, median and largest error.

        The median shows a curve that is wrong all along, even if the others miss by as much at a
        moving front. The largest shows a spike or a late divergence.
        """
        if not self.pools_errors(errors.shape[1]):
            return super().error_sizes(errors)
        step = errors.shape[1] // _MOST_POINTS_FOR_A_MEDIAN + 1
        median = _medians(np.abs(errors[:, ::step]).T)
        largest = np.fmax(np.fmax.reduce(errors, axis=1), -np.fmin.reduce(errors, axis=1))
        return np.nan_to_num(np.column_stack([_root_mean_squares(errors), median, largest]))

    def _ordinary_deviation(self, median: Array, deviations: Array) -> Array:
        """Return one for all the points, since a front may reach a quiet one in one run alone."""
        at_points = super()._ordinary_deviation(median, deviations)
        if not self.pools_errors(len(median)):
            return at_points
        overall = at_points.max() + (np.nanmax(median) - np.nanmin(median)) / 2
        # A narrow peak that moves leaves every point quiet in most runs.
        return max(overall, np.median(np.nan_to_num(deviations).max(axis=1)))

    def unseen_interactions(self, n_sweeps: int) -> float:
        return _UNSEEN_CURVE_INTERACTIONS * sqrt(n_sweeps)


@dataclass(frozen=True, eq=False)
class CurveTarget(_SharedUnits):
    """Outputs that are correlated along a grid, and can be predicted between its points."""

    t: Array
    clock: Clock | None = None  # if the grid was given as dates or durations

    @property
    def grid(self) -> Grid:
        """The points of a curve."""
        return Grid(self.t, self.clock)

    def values_at(self, t: Array, values: Array, among: Array) -> Array:
        return interpolate(t, self.t, values, among)

    def units_at(
        self, t: Array, units: Standardisation, among: Array
    ) -> tuple[Standardisation, Array]:
        return units.along(t, self.t, among)

    def trust_in_constants(self, t: Array) -> Array:
        """Agreement at an end of the grid says nothing a step beyond it."""
        beyond = np.abs(t - np.clip(t, self.t.min(), self.t.max()))
        length = np.ptp(self.t) if len(self.t) > 1 else 1.0
        return np.maximum(1 - beyond * len(self.t) / length, 0)


@dataclass(frozen=True, eq=False)
class PointTarget(_SharedUnits):
    """Outputs that are the points of a curve, yet are modelled as independent."""

    points: Array
    clock: Clock | None = None

    @property
    def grid(self) -> Grid:
        """The points of a curve."""
        return Grid(self.points, self.clock)


@dataclass(frozen=True, eq=False)
class FieldTarget(_SharedUnits):
    """Outputs that are the cells of an image, a volume or a mesh, in an order that says nothing."""

    shape: tuple[int, ...]  # of one run's field
    points: Array | None = None  # (cells, dimensions), unless they are the cells' indices
    dims: tuple[str, ...] | None = None  # the axes' names, if a DataArray gave the layout

    noun: ClassVar[str] = "cells"

    @cached_property
    def t(self) -> Array:
        """The cells' numbers, by which members know them."""
        return np.arange(np.prod(self.shape), dtype=float)

    @cached_property
    def coordinates(self) -> Array:
        """Where the cells lie, as (cells, dimensions)."""
        if self.points is not None:
            return self.points
        return np.indices(self.shape, dtype=float).reshape(len(self.shape), -1).T

    @property
    def n_dimensions(self) -> int:
        """The number of a cell's coordinates."""
        return len(self.shape) if self.points is None else self.points.shape[1]

    def shaped(self, values: Array) -> Array:
        """Give axis 1, that of the cells, the field's shape."""
        return values.reshape(len(values), *self.shape, *values.shape[2:])

    def run_shape(self, n_outputs: int) -> tuple[int, ...]:
        return self.shape

    def locations(self, n_outputs: int) -> Array:
        return self.coordinates

    def is_predicted(self, is_seen: Array) -> Array:
        """The cells that no run has are a mask."""
        return is_seen

    def aligned(self, y: Any) -> Any:
        """Return new fields with their cells in this order, if they name them as the first did."""
        y = runs_first(y, lambda shape: prod(shape[1:]) == len(self.t))
        if not is_data_array(y) or self.dims is None or not set(self.dims) < set(y.dims):
            return super().aligned(y)
        y = y.transpose(..., *self.dims)
        given = axes_of(y)
        if given is None or self.points is None or y.shape[1:] != self.shape:
            return y
        for dim, axis, cells in zip(self.dims, given, self.points.T, strict=True):
            own = cells[np.sort(np.unique(cells, return_index=True)[1])]
            order = np.argsort(axis)[np.argsort(np.argsort(own))]
            if not np.allclose(axis[order], own, rtol=0, atol=_SAME_PLACE * np.ptp(own)):
                raise ValueError(
                    f"The coordinate {dim!r} of y differs from the one that the model was fitted "
                    "to. Interpolate y onto that; or to pair the cells by position, pass y.values."
                )
            y = y.isel({dim: order})
        return y

    def check_shape(self, y: Array) -> None:
        """Refuse fields that have neither this shape, nor that of a row of these cells."""
        if y.shape[1:] not in (self.shape, self.t.shape):
            raise ValueError(
                f"y has shape {y.shape}, but the model was fitted to fields of shape "
                f"{self.shape}. Give one such field for each row of X."
            )


def _root_mean_squares(errors: Array) -> Array:
    """Return each row's, skipping NaN."""
    n_seen = np.maximum(np.sum(~np.isnan(errors), axis=1), 1)
    return np.sqrt(np.nansum(errors**2, axis=1) / n_seen)


def _medians(values: Array) -> Array:
    """Return each column's lower median, skipping NaN. It is far quicker than numpy's own."""
    middle = np.maximum(np.sum(~np.isnan(values), axis=0) - 1, 0) // 2
    return np.sort(values, axis=0)[middle, np.arange(len(middle))]
