"""Images, volumes and meshes: reading where their cells lie."""

from typing import Any

import numpy as np

from .._core.linalg import Array
from .checks import listed, rows_of
from .prepared.target import FieldTarget, Target
from .tables import is_frame
from .tables.coordinates import is_data_array
from .targets import as_floats, axes_of

_DIMENSIONS = (2, 3)


def is_field(t: Any, shape: tuple[int, ...]) -> bool:
    """Tell whether `t`, and the shape of one run's output, are those of a field."""
    if len(shape) > 1:
        return True
    if isinstance(t, list | tuple):
        return len(t) > 0 and np.size(t[0]) > 1
    return len(np.shape(t)) > 1 and np.shape(t)[-1] > 1


def field_target(target: Target, t: Any, y: Any, shape: tuple[int, ...]) -> FieldTarget:
    """Return the layout of fields of this shape, whose coordinates are `t`, or else y's own."""
    if len(shape) > max(_DIMENSIONS):
        raise ValueError(
            f"Each run of y has shape {shape}, but a field has 2 or 3 axes. Fit one model for "
            "each quantity or time, or flatten y and give its cells' coordinates as t."
        )
    dims = None
    if t is None and is_data_array(y):
        dims, t = tuple(map(str, y.dims[1:])), axes_of(y)
    coordinates = None if t is None else _read_coordinates(t, shape)
    return FieldTarget(False, target.name, target.labels, shape, coordinates, dims)


def _read_coordinates(t: Any, shape: tuple[int, ...]) -> Array:
    """Return (cells, dimensions) coordinates, given for each cell or along each axis."""
    if _are_axes(t, shape):
        t = np.stack(np.meshgrid(*map(as_floats, t), indexing="ij"), axis=-1)
    n_cells = int(np.prod(shape))
    wanted = f"t must have shape ({n_cells}, 2) or ({n_cells}, 3), with the coordinates of each"
    if len(shape) > 1:
        wanted += f" cell of y's {shape}, or be a tuple with the positions along each axis"
    else:
        wanted += " column of y"
    if isinstance(t, list | tuple) and len({np.shape(item) for item in t}) > 1:
        raise ValueError(f"{wanted}; got lengths {listed(map(np.size, t))}.")
    points = as_floats(t, "t", fields=True)
    if points.shape[:-1] not in (shape, (n_cells,)) or points.shape[-1] not in _DIMENSIONS:
        raise ValueError(f"{wanted}; got shape {points.shape}.")
    points = _finite_rows(points)
    _refuse_repeats(points)
    return points


def _are_axes(t: Any, shape: tuple[int, ...]) -> bool:
    if len(shape) == 1 or not isinstance(t, list | tuple):
        return False
    return [np.shape(axis) for axis in t] == [(length,) for length in shape]


def _finite_rows(points: Array) -> Array:
    rows = points.reshape(-1, points.shape[-1])
    if not np.isfinite(rows).all():
        raise ValueError(
            f"t has NaN or infinity in {rows_of(~np.isfinite(rows))}. Give every point its "
            "coordinates."
        )
    return rows


def _refuse_repeats(points: Array) -> None:
    order = np.lexsort(points.T)
    is_repeat = np.zeros(len(points), dtype=bool)
    is_repeat[order[1:]] = (np.diff(points[order], axis=0) == 0).all(axis=1)
    if is_repeat.any():
        raise ValueError(
            f"t repeats an earlier point in {rows_of(is_repeat)}. Average or drop those cells."
        )


def points_in(t: Any, field: FieldTarget, fitted_t: Any) -> FieldTarget:
    """Return the layout of predictions at the user's points. `fitted_t` is the fit's argument."""
    if is_frame(t) and is_frame(fitted_t) and set(t.columns) == set(fitted_t.columns):
        t = t[list(fitted_t.columns)]
    points = as_floats(t, "t", fields=True)
    n_dimensions = field.n_dimensions
    if points.ndim < 2 or points.shape[-1] != n_dimensions:
        raise ValueError(
            f"The model was fitted to a field, so t must have shape (n_points, {n_dimensions}), "
            f"with a row of coordinates for each point; got shape {points.shape}."
        )
    return FieldTarget(False, field.name, None, points.shape[:-1], _finite_rows(points))
