"""Categorical columns: telling them from misread numbers and IDs, and coding their levels."""

import re
import unicodedata
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..checks import listed, plain, rows_of, warn
from .columns import (
    as_objects,
    looks_like_time,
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

_UNKNOWN_LEVEL = -1  # [saved format]

_NUMBER_WITH_UNIT = re.compile(r"\s*[-+−]?\d[\d.,]*([eE][-+]?\d+)?\s*[^\d\s]{1,6}\d?\s*")
_CONVERT_QUANTITIES = "Convert numbers with units to plain ones, and dates with pandas.to_datetime"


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
            refuse_text(
                column, name, "Convert it to numbers.", also=f" If they are labels, {remedy}."
            )

    n_labels = len(set(values.tolist()))
    if _looks_like_id(n_labels, n_rows=len(values)):
        advice = ", so it looks like an ID. Drop it"
        if all(map(_is_quantity, values)):
            advice = f". {_CONVERT_QUANTITIES}"
        raise ValueError(
            f"Column {name!r} has {n_labels} different labels in {len(values)} rows, such as "
            f"{listed(values[:3])}{advice}, or {remedy}."
        )
    if not labelled and all(map(looks_like_time, values)):
        message = (
            f"Column {name!r} is text, such as {values[0]!r}, and so is taken as labels. If these "
            f"are dates or durations, convert them, as with pandas.to_datetime; else {remedy}."
        )
        warn(UserWarning(message))
    warn_of_misspellings(values, f"Column {name!r}", f", or if they do differ, {remedy}")
    return True


def _is_quantity(value: Any) -> bool:
    """Tell whether a value is text for a date, or for a number with a unit."""
    return looks_like_time(value) or _NUMBER_WITH_UNIT.fullmatch(str(value)) is not None


def folded(label: Any) -> Any:
    """Return text without what a misspelling changes: case, spaces, Unicode form, a stop."""
    if not isinstance(label, str):
        return label
    normal = unicodedata.normalize("NFKC", label).casefold()
    # The category Cf holds marks that are not seen, such as a byte-order mark.
    visible = "".join(each for each in normal if unicodedata.category(each) != "Cf")
    return " ".join(visible.split()).removesuffix(".")


def warn_of_misspellings(labels: Iterable[Any], subject: str, also: str = "") -> None:
    """Warn of labels that are probably one label, typed in several ways."""
    spellings: dict[Any, list[Any]] = {}
    for label in dict.fromkeys(labels):
        spellings.setdefault(folded(label), []).append(label)
    for alike in spellings.values():
        if len(alike) > 1:
            message = (
                f"{subject} has the labels {_told_apart(alike)}, which differ only by case, "
                "spaces, Unicode form or a full stop, yet count as different. "
                f"Spell them alike{also}."
            )
            warn(UserWarning(message))
            return


def misspelling_hint(label: Any, known: Iterable[Any]) -> str:
    """Return a sentence on the known label that this one misspells, or "" if there is none."""
    for each in known:
        if each != label and folded(each) == folded(label):
            pair = _told_apart([label, each])
            return f"{pair} differ only by case, spaces, Unicode form or a full stop."
    return ""


def _told_apart(labels: list[str]) -> str:
    """Return labels as text, with escapes for their accents if they would otherwise look equal."""
    looks = {unicodedata.normalize("NFC", label) for label in labels}
    return repr(labels) if len(looks) == len(labels) else ascii(labels)


def _looks_like_id(n_labels: int, n_rows: int) -> bool:
    """Tell whether labels repeat too seldom to be the levels of a factor."""
    if n_labels <= _NEVER_ID_UP_TO:
        return False
    if n_labels <= _MANY_LABELS:
        return n_labels == n_rows
    return n_labels > _ID_LABELS_PER_ROW * n_rows


def sorted_levels(column: Array) -> list[Any]:
    """Return a column's distinct labels, in an order that the rows' order does not affect."""
    levels = set(map(plain, set(column[~missing(column)])))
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
        label = plain(column[is_unknown][0])
        if hint := misspelling_hint(label, levels):
            remedy = f"{hint} Spell them alike."
        raise ValueError(
            f"Column {name!r} has the unknown level {label!r} in "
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
