"""Categorical columns: telling them from misread numbers and IDs, and coding their levels."""

import re
from numbers import Real
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..checks import listed, plain, rows_of
from .columns import (
    as_objects,
    looks_numeric,
    missing,
    numbers_or_labels,
    refuse_text,
)

# Text of which more than this share looks like numbers is misread numbers, and no category.
_NUMERIC_SHARE = 0.5

# Labels that hardly repeat name the runs, and nothing can be learnt from them. These limits trade
# catching such an ID against refusing a real factor that has many levels for its runs.
_NEVER_ID_UP_TO = 3  # so few labels are a factor, even if none repeats
_MANY_LABELS = 10  # up to here, labels are an ID only if none repeats
_ID_LABELS_PER_ROW = 0.8  # beyond it, if there are more than this for each row

_UNKNOWN_LEVEL = -1


def holds_labels(column: Array, name: str, labelled: bool, remedy: str) -> bool:
    """Tell whether a column is categorical, refusing misread numbers and IDs.

    `labelled` says that its dtype is one for labels. `remedy` says how to insist that it is.
    """
    if not labelled and column.dtype != object:
        return False
    values = column[~missing(column)]
    if not labelled:
        if not any(isinstance(value, str | bool) for value in values):
            return False
        n_numeric = sum(map(looks_numeric, values))
        if n_numeric > _NUMERIC_SHARE * len(values):
            convert = "Convert it to numbers (for decimal commas, read it with decimal=',')."
            refuse_text(column, name, f"{convert} If these really are labels, {remedy}.")

    n_labels = len(set(values.tolist()))
    if _looks_like_id(n_labels, n_rows=len(values)):
        raise ValueError(
            f"Column {name!r} has {n_labels} different labels in {len(values)} rows, such as "
            f"{listed(values[:3])}, so it looks like an ID. Drop it, or {remedy}."
        )
    return True


def _looks_like_id(n_labels: int, n_rows: int) -> bool:
    """Tell whether labels repeat too seldom to be the levels of a factor."""
    if n_labels <= _NEVER_ID_UP_TO:
        return False
    if n_labels <= _MANY_LABELS:
        return n_labels == n_rows
    return n_labels > _ID_LABELS_PER_ROW * n_rows


def sorted_levels(column: Array) -> list[Any]:
    """Return a column's distinct labels, in an order that the rows' order does not affect."""
    levels = set(column[~missing(column)].tolist())
    if all(isinstance(level, Real) for level in levels):
        return sorted(levels)
    return sorted(levels, key=_natural_order)


def _natural_order(label: Any) -> tuple[list[str | int], str]:
    """Return a key that sorts "r2" before "r10". The repr breaks ties, as of 1 with "1"."""
    parts = re.split("([0-9]+)", str(label))  # text and digits by turns, text first
    key = [int(part) if index % 2 == 1 else part for index, part in enumerate(parts)]
    return key, repr(label)


def level_codes(column: Array, levels: list[Any], name: str, remedy: str) -> Array:
    """Return each label's position among the levels as a float, and NaN where it is missing."""
    code_of = {level: code for code, level in enumerate(levels)}
    found = (code_of.get(label, _UNKNOWN_LEVEL) for label in column)
    codes = np.fromiter(found, dtype=float, count=len(column))
    codes[missing(column)] = np.nan
    is_unknown = codes == _UNKNOWN_LEVEL
    if is_unknown.any():
        raise ValueError(
            f"Column {name!r} has the unknown level {plain(column[is_unknown][0])!r} in "
            f"{rows_of(is_unknown)}. Its levels are {listed(levels)}. {remedy}"
        )
    return codes


def labels_of(codes: Array, levels: list[Any]) -> Array:
    """Return the label of each code, undoing `level_codes`. Numeric labels stay numeric."""
    is_absent = np.isnan(codes)
    # An extra last level stands for absence; only if needed, since it turns integers into floats.
    choices = [*levels, None] if is_absent.any() else levels
    labels = numbers_or_labels(as_objects(choices))
    positions = np.where(is_absent, len(levels), codes).astype(int)
    return labels[positions]
