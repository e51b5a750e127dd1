"""The kinds of output: separate numbers, the points of a curve, or the cells of a field."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..tables.frames import as_series
from ..tables.headers import Grid, aligned, column_labels
from ..tables.times import Clock
from ..targets import refuse_fields


@dataclass(frozen=True, eq=False)
class Target:
    """How the user laid out y, so that answers can take the same form."""

    y_is_1d: bool
    name: str | None  # of a Series
    labels: list[str] | list[float] | None  # of a DataFrame's columns

    @property
    def is_curve(self) -> bool:
        """Whether the outputs are the points of one curve or field, and so share their units."""
        return isinstance(self, CurveTarget | PointTarget | FieldTarget)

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


@dataclass(frozen=True, eq=False)
class CurveTarget(Target):
    """Outputs that are correlated along a grid, and can be predicted between its points."""

    t: Array
    clock: Clock | None = None  # if the grid was given as dates or durations

    @property
    def grid(self) -> Grid:
        """The points of a curve."""
        return Grid(self.t, self.clock)


@dataclass(frozen=True, eq=False)
class PointTarget(Target):
    """Outputs that are the points of a curve, yet are modelled as independent."""

    points: Array
    clock: Clock | None = None

    @property
    def grid(self) -> Grid:
        """The points of a curve."""
        return Grid(self.points, self.clock)


@dataclass(frozen=True, eq=False)
class FieldTarget(Target):
    """Outputs that are the cells of an image, a volume or a mesh, in an order that says nothing."""

    shape: tuple[int, ...]  # of one run's field
    points: Array | None = None  # (cells, dimensions), unless they are the cells' indices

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

    def check_shape(self, y: Array) -> None:
        """Refuse fields that have neither this shape, nor that of a row of these cells."""
        if y.shape[1:] not in (self.shape, self.t.shape):
            raise ValueError(
                f"y has shape {y.shape}, but the model was fitted to fields of shape "
                f"{self.shape}. Give one such field for each row of X."
            )
