"""Checks of arguments, and the wording shared by messages about bad data."""

import sys
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_scalar

from .._core.linalg import Array


def listed(items: Iterable[Any], most: int = 10) -> str:
    """Spell the first few items of a list."""
    shown = [repr(plain(item)) for item in items]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return f"[{', '.join(shown[:most])}]{rest}"


def rows_of(mask: Any) -> str:
    """Name the rows in which a mask has any true entry."""
    return f"rows {listed(np.flatnonzero(mask.reshape(len(mask), -1).any(1)))}"


def warn(warning: Warning) -> None:
    """Issue a warning from the first line outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("skfkrig."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def plain(value: Any) -> Any:
    """Turn a numpy scalar into its builtin equal."""
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def check_option(value: Any, name: str, options: Collection[Any], also: str = "") -> None:
    """Refuse a value that is not one of the named options."""
    if not (isinstance(value, str | None) and value in options):
        also = f", or {also}" if also else ""
        raise ValueError(f"{name} must be one of {listed(options)}{also}; got {value!r}.")


def check_number(
    value: Any, name: str, low: float, high: float = np.inf, *, open_ended: bool = False
) -> float:
    """Return a finite number within bounds, which `open_ended` excludes."""
    ends = "neither" if open_ended else "both"
    check_scalar(value, name, Real, min_val=low, max_val=high, include_boundaries=ends)
    if not np.isfinite(value):
        raise ValueError(f"{name} must be a finite number; got {value}.")
    return float(value)


def check_count(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """Return a whole number from `least` to `most`."""
    return int(check_scalar(value, name, Integral, min_val=least, max_val=most))


def count_or_auto(value: Any, name: str) -> int | None:
    """Return a count from 0 up, or None for "auto"."""
    if isinstance(value, str):
        check_option(value, name, ["auto"], "a whole number")
        return None
    return check_count(value, name, 0)


def per_column(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Return a value that is given once, or once for each column, and is at least 0."""
    one = "a number" if len(shape) == 1 else "a pair (low, high)"
    message = (
        f"{name} must be {one}, or one for each of the {shape[0]} columns of X, finite and at "
        f"least 0; got {value!r}."
    )
    try:
        array = np.asarray(value, dtype=float)
        spread = np.broadcast_to(array, shape)
    except (TypeError, ValueError) as error:
        raise ValueError(message) from error
    if array.ndim < len(shape) - 1 or not np.isfinite(array).all() or (array < 0).any():
        raise ValueError(message)
    return spread


def generator(random_state: Any) -> np.random.Generator:
    """Return a Generator for any `random_state`, never touching the global state."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if random_state is None or isinstance(random_state, Integral | np.random.Generator):
        return np.random.default_rng(random_state)  # type: ignore[arg-type]
    raise ValueError(
        f"random_state must be None, an int, a RandomState or a Generator; got {random_state!r}."
    )


def column_indices(selection: Any, names: list[str], argument: str) -> list[int]:
    """Resolve names, positions or a mask to positions among the named columns."""
    if selection is None:
        return []
    items = [
        plain(v) for v in ([selection] if isinstance(selection, str | Integral) else selection)
    ]
    if items and all(isinstance(item, bool) for item in items):
        if len(items) != len(names):
            raise ValueError(
                f"{argument} is a mask of {len(items)} entries, but there are {len(names)} columns."
            )
        return [index for index, chosen in enumerate(items) if chosen]
    indices = []
    for item in items:
        if isinstance(item, str) and item in names:
            indices.append(names.index(item))
        elif isinstance(item, int) and -len(names) <= item < len(names):
            indices.append(item % len(names))
        else:
            raise ValueError(
                f"{argument} names {item!r}, which is no column. Use a position below "
                f"{len(names)} or one of {listed(names)}."
            )
    return indices
