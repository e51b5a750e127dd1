"""The labelled arrays of xarray, whose coordinates are their t. xarray is never imported."""

import sys
from collections.abc import Callable
from typing import Any

from ..checks import listed, warn
from .columns import NUMBER_KINDS
from .times import TIME_KINDS, is_time_name


def _is_of_xarray(data: Any, class_name: str) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, getattr(xarray, class_name))


def is_data_array(data: Any) -> bool:
    """Tell whether data is a DataArray."""
    return _is_of_xarray(data, "DataArray")


def only_variable(data: Any, name: str = "y") -> Any:
    """Return a Dataset's one variable, and anything else as it is."""
    if not _is_of_xarray(data, "Dataset"):
        return data
    names = list(data.data_vars)
    if len(names) != 1:
        raise ValueError(
            f"{name} is a Dataset with the variables {listed(names)}. Pass one of them, as "
            f"{name}[variable]."
        )
    return data[names[0]]


def runs_first(data: Any, fits: Callable[[tuple[int, ...]], bool], name: str = "y") -> Any:
    """Return a DataArray with its runs along the first dimension, and anything else as it is.

    That is the first with which the shape `fits`. One that is named as a time comes last.
    """
    data = only_variable(data, name)
    if not is_data_array(data):
        return data
    dims = sorted(data.dims, key=lambda dim: is_time_name(str(dim)))
    arranged = (data.transpose(dim, ...) for dim in dims)
    return next((each for each in arranged if fits(each.shape)), data)


def coordinate_along(data: Any, dim: Any) -> Any:
    """Return the pandas Index of the distinct numbers or times at which a dimension's points lie.

    It is the dimension's own coordinate. If that only counts the points, it is the one other
    coordinate along the dimension, or the one that is named as a time. None means that none is.
    """
    indexes = {
        name: coordinate.variable.to_index().rename(name)
        for name, coordinate in data.coords.items()
        if coordinate.dims == (dim,) and coordinate.dtype.kind in NUMBER_KINDS + TIME_KINDS
    }
    found = {name: each for name, each in indexes.items() if each.is_unique and not each.hasnans}
    own = found.pop(dim, None)
    if own is not None and own.tolist() != list(range(len(own))):
        return own
    names = [name for name in found if is_time_name(str(name))] or list(found)
    return found[names[0]] if len(names) == 1 and not is_time_name(str(dim)) else own


def as_curve_table(data: Any) -> Any:
    """Return a (runs, points) DataArray as a table whose header is its t, if it has one."""
    if not is_data_array(data) or data.ndim != 2:
        return data
    header = coordinate_along(data, data.dims[1])
    return data if header is None else data.to_pandas().set_axis(header, axis=1)


def warn_of_unread_coordinates(data: Any) -> None:
    """Warn that a DataArray's points are only counted, though it has coordinates for them."""
    if not is_data_array(data):
        return
    counted = {dim for dim in data.dims[1:] if coordinate_along(data, dim) is None}
    unread = [
        name
        for name, coordinate in data.coords.items()
        if counted & set(coordinate.dims) and not isinstance(coordinate.values.flat[0], str)
    ]
    if unread:
        message = (
            f"The coordinates {listed(unread)} of y are not one row of distinct numbers or times "
            "for each dimension, so its points are counted from 0. Pass their places as t."
        )
        warn(UserWarning(message))
