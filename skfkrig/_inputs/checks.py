"""Checks of arguments, and the wording shared by messages about bad data."""

import math
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from inspect import signature
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from .._core.linalg import Array
from .._core.silence import is_collected, is_silenced

# Items that a message spells out: enough to show a pattern, and few enough to fit on a line.
_MOST_LISTED = 10

# 31-bit integers drawn from a RandomState to seed a Generator. Four nearly fill its 128 bits.
_SEED_WORDS = 4


def listed(items: Iterable[Any], most: int = _MOST_LISTED) -> str:
    """Return the first few items as text, such as "[1, 2] and 5 more"."""
    texts = [repr(plain(item)) for item in items]
    shown = ", ".join(texts[:most])
    if len(texts) > most:
        return f"[{shown}] and {len(texts) - most} more"
    return f"[{shown}]"


def rows_of(mask: ArrayLike) -> str:
    """Return the rows in which a mask has any true entry as text, such as "rows [3, 11]"."""
    cells = np.asarray(mask)
    is_marked = cells.reshape(len(cells), -1).any(axis=1)
    return f"rows {listed(np.flatnonzero(is_marked))}"


def warn(warning: Warning) -> None:
    """Issue a warning that points at the user's line: the first one outside the package."""
    if is_silenced(warning) or is_collected(warning):
        return
    frame = sys._getframe()
    stacklevel = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("skfkrig."):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(warning, stacklevel=stacklevel)


def plain(value: Any) -> Any:
    """Return a numpy scalar as its builtin equal, and anything else as it is."""
    if isinstance(value, np.timedelta64):  # a number to NumPy, but its item may lose the unit
        return value
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    return value


def check_option(value: Any, name: str, options: Collection[Any], also: str = "") -> None:
    """Refuse a value that is not one of the options, which are strings or None.

    `also` describes what else the argument may be, for the message alone.
    """
    if isinstance(value, str | None) and value in options:
        return
    allowed = listed(options)
    if also:
        allowed += f", or {also}"
    raise ValueError(f"{name} must be one of {allowed}; got {value!r}.")


def check_number(
    value: Any, name: str, low: float, high: float = np.inf, *, open_ended: bool = False
) -> float:
    """Return a finite number from `low` to `high`; `open_ended` excludes both of those."""
    included_ends = "neither" if open_ended else "both"
    check_scalar(value, name, Real, min_val=low, max_val=high, include_boundaries=included_ends)
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number; got {value}.")
    return float(value)


def check_count(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """Return a whole number from `least` to `most`."""
    return int(check_scalar(value, name, Integral, min_val=least, max_val=most))


def count_or_auto(value: Any, name: str) -> int | None:
    """Return a count from 0 up, or None for "auto"."""
    if isinstance(value, str):
        check_option(value, name, ["auto"], also="a whole number")
        return None
    return check_count(value, name, least=0)


def per_column(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Return a read-only array of `shape`, from a value given once or once for each column.

    `shape` is (columns,) for numbers and (columns, 2) for pairs. All must be finite and at least 0.
    """
    wants_pairs = len(shape) > 1
    one_entry = "a pair (low, high)" if wants_pairs else "a number"
    message = (
        f"{name} must be {one_entry}, or one for each of the {shape[0]} columns of X, finite and "
        f"at least 0; got {value!r}."
    )
    try:
        given = np.asarray(value, dtype=float)
        for_each_column = np.broadcast_to(given, shape)
    except (TypeError, ValueError) as error:
        raise ValueError(message) from error
    if wants_pairs and given.ndim == 0:  # it would broadcast, to low = high
        raise ValueError(message)
    if not np.isfinite(given).all() or (given < 0).any():
        raise ValueError(message)
    return for_each_column


def generator(random_state: Any) -> np.random.Generator:
    """Return a Generator for any `random_state`, never touching the global state."""
    if isinstance(random_state, np.random.RandomState):
        seed = random_state.randint(2**31, size=_SEED_WORDS)
        return np.random.default_rng(seed)
    if random_state is None or isinstance(random_state, Integral | np.random.Generator):
        return np.random.default_rng(random_state)  # type: ignore[arg-type]
    raise ValueError(
        f"random_state must be None, an int, a RandomState or a Generator; got {random_state!r}."
    )


def column_indices(selection: Any, names: list[str], argument: str) -> list[int]:
    """Return the positions of the columns that a user selects by name, position or mask."""
    if selection is None:
        return []
    if isinstance(selection, str | Integral):
        selection = [selection]
    items = [plain(item) for item in selection]

    is_mask = len(items) > 0 and all(isinstance(item, bool) for item in items)
    if not is_mask:
        return [_column_index(item, names, argument) for item in items]
    if len(items) != len(names):
        raise ValueError(
            f"{argument} is a mask of {len(items)} entries, but there are {len(names)} columns."
        )
    return [index for index, is_chosen in enumerate(items) if is_chosen]


def _column_index(item: Any, names: list[str], argument: str) -> int:
    """Return the position of one column; a negative position counts from the end."""
    if isinstance(item, str) and item in names:
        return names.index(item)
    if isinstance(item, int) and -len(names) <= item < len(names):
        return item % len(names)
    raise ValueError(
        f"{argument} names {item!r}, which is no column. Use a position below "
        f"{len(names)} or one of {listed(names)}."
    )


def as_percent(share: float, decimals: int = 0) -> str:
    """Spell a share to so many decimals, or to more if it would wrongly read as 0% or 100%."""
    percent = 100 * float(share)
    while 0 < percent < 100 and round(percent, decimals) in (0, 100):
        decimals += 1
    return np.format_float_positional(round(percent, decimals), trim="-") + "%"


def takes(function: Callable[..., Any], name: str) -> bool:
    """Tell whether a function can be given an argument of this name."""
    arguments = signature(function).parameters.values()
    return any(each.name == name or each.kind is each.VAR_KEYWORD for each in arguments)
