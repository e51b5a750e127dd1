"""The header of a table of outputs: its labels, the grid that it holds, and checks of it."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg import Array
from ..checks import listed, warn
from . import as_objects, header_of, is_frame
from .frames import has_index, take_columns
from .labels import misspelling_hint
from .times import TIME_TYPES, Clock, clock_of, refuse_other_kind

_COUNTED_LABEL = re.compile(r"([^\W\d]+[ \[(-]?)(\d+)[\])]?")  # as "y1", "y[1]" or "point 1"
_NO_NAME = re.compile(r"\s*|[Uu]nnamed: \d+|_duplicated_\d+|__index_level_\d+__")
_DECIMAL_COMMA = re.compile(r"\s*-?\d+,\d+\s*")

# pandas renames the second column "1" to "1.1". That is a true point if the grid has another
# step below this, which is a tenth with some slack.
_STEP_LIKE_A_TENTH = 0.15


class Grid(NamedTuple):
    """Points along a curve, and what counts them if they were dates or durations."""

    points: Array
    clock: Clock | None = None

    def counted_by(self, clock: Clock | None, name: str) -> Array:
        """Return the points in another clock's unit. Numbers, and with no clock all, are kept."""
        if self.clock is None or clock is None:
            return self.points
        if self.clock.kind != clock.kind:
            refuse_other_kind(name, self.clock, clock)
        return self.points * self.clock.tick / clock.tick


def header_grid(y: Any) -> Grid | None:
    """Return a table's column labels as points if they are all numbers or all times, else None."""
    labels = header_of(y) if is_frame(y) else []
    if labels and all(isinstance(label, TIME_TYPES) and label == label for label in labels):
        times = as_objects(labels)
        clock = clock_of(times, "The header of y")
        assert clock is not None
        return Grid(clock.counts(times), clock.with_own_unit(y.columns))
    points = np.array([_number_in(label) for label in labels])
    return Grid(points) if labels and np.isfinite(points).all() else None


def grid_from_header(y: Any, n_points: int, remedy: str) -> Grid:
    """Return the grid in y's header, or else 0, 1, 2, ..., warning if that may be a misreading.

    `remedy` starts the sentence "... the columns to plain numbers".
    """
    grid = header_grid(y)
    if grid is None:
        _warn_of_unread_header(y, remedy)
        return Grid(np.arange(n_points, dtype=float))
    _warn_of_renamed_repeats(y)
    return grid


def _number_in(label: Any) -> float:
    """Return the number that a label is, or NaN."""
    try:
        return float(label)
    except (TypeError, ValueError):
        return np.nan


def is_count(points: Array) -> bool:
    """Tell whether points are 0, 1, 2, ..., which is the header of a table that was given none."""
    return np.array_equal(points, np.arange(len(points)))


def column_labels(y: Any) -> list[Any] | None:
    """Return a table's column labels: floats if they are a grid, and otherwise strings.

    None means that y has no labels, or only the range that pandas gives by default.
    """
    if not is_frame(y):
        return None
    grid = header_grid(y)
    if grid is None:
        return [str(label) for label in header_of(y)]
    is_range = has_index(y) and type(y.columns).__name__ == "RangeIndex"
    return None if is_range and is_count(grid.points) else grid.points.tolist()


def aligned(y: Any, labels: list[Any] | None, grid: Grid | None = None) -> Any:
    """Return y with its columns in the order of the training `labels`, or of the `grid`.

    Other labels are refused. If either has no labels, the columns pair by position.
    """
    given = column_labels(y)
    if given is None or given == labels:
        return y
    if grid is not None and sorted(given, key=str) != sorted(labels or [], key=str):
        header = header_grid(y)
        if header is not None and not is_count(header.points):
            points = header.counted_by(grid.clock, "The header of y").tolist()
            if sorted(points) == sorted(grid.points):
                given, labels = points, grid.points.tolist()
    if labels is None or given == labels:
        return y

    unmatched = sorted(set(given) ^ set(labels), key=str)
    has_repeats = len(set(given)) < len(given)
    if unmatched or has_repeats or len(given) != len(labels):
        where = f" in {listed(unmatched)}" if unmatched else ""
        hint = misspelling_hint(unmatched[0], unmatched) if unmatched else ""
        raise ValueError(
            f"The {len(given)} columns of y differ from the {len(labels)} that the model was "
            f"fitted to{where}. {hint or 'Reindex y to those.'}"
        )
    position = {label: index for index, label in enumerate(given)}
    return take_columns(y, [position[label] for label in labels])


# Data-entry checks of the header of curves


def _warn_of_unread_header(y: Any, remedy: str) -> None:
    """Warn that a header is no grid, unless it only names or counts the columns."""
    labels = [str(label) for label in header_of(y)] if is_frame(y) else []
    if not any(map(_has_digit, labels)) or _only_count(labels):
        return
    cause = on_strays(y) or on_repeats(renamed_repeats(labels))
    if not cause and any(map(_DECIMAL_COMMA.fullmatch, labels)):
        cause = " Its decimal commas must become points."
    message = (
        f"The columns of y, {listed(labels)}, are not all numbers, so t is 0, 1, 2 and so on."
        f"{cause or f' {remedy} the columns to plain numbers, dates or durations.'}"
    )
    warn(UserWarning(message))


def _has_digit(label: str) -> bool:
    return any(map(str.isdigit, label))


def _only_count(labels: list[str]) -> bool:
    """Tell whether labels are one word with a count from 0 or 1, such as "y1", "y2", "y3"."""
    matches = [_COUNTED_LABEL.fullmatch(label) for label in labels]
    parts = [match.groups() for match in matches if match]
    if len(parts) < len(labels) or len({word for word, _ in parts}) > 1:
        return False
    counts = np.array([int(count) for _, count in parts])
    return is_count(counts) or is_count(counts - 1)


def is_unnamed(label: str) -> bool:
    """Tell whether a label is what pandas, polars or pyarrow makes of a blank heading."""
    return _NO_NAME.fullmatch(label) is not None


def on_strays(y: Any) -> str:
    """Return a sentence on the few columns that have no number where the rest do, or ""."""
    labels = [str(label) for label in header_of(y)] if is_frame(y) else []
    strays = [label for label in labels if not _has_digit(label) or is_unnamed(label)]
    if not 0 < len(strays) < len(labels) / 2:
        return ""
    return f" If {listed(strays)} is no point of the curves, drop it or make it the index."


def _warn_of_renamed_repeats(y: Any) -> None:
    """Warn of a point in a file's header that may be a repeat of another, renamed by pandas."""
    labels = header_of(y)
    if not has_index(y) or not all(isinstance(label, str) for label in labels):
        return
    suspects = renamed_repeats(labels)
    others = sorted(float(label) for label in labels if label not in suspects)
    if suspects and all(high - low > _STEP_LIKE_A_TENTH for low, high in pairwise(others)):
        message = (
            f"Check the header of y.{on_repeats(suspects)} If it is a true point, convert the "
            "header with y.columns.astype(float)."
        )
        warn(UserWarning(message))


def renamed_repeats(labels: list[str]) -> list[str]:
    """List the labels that are an earlier one with the ending that a reader gives to a repeat."""
    endings = (".1", "_duplicated_0")  # of pandas and of polars
    first = {label: index for index, label in reversed(list(enumerate(labels)))}
    return [
        label
        for index, label in enumerate(labels)
        if any(first.get(label.removesuffix(ending), index) < index for ending in endings)
    ]


def on_repeats(renamed: list[str]) -> str:
    if not renamed:
        return ""
    return (
        f" {listed(renamed)} may be how the file's reader renamed a repeated column: average "
        "or drop the repeats."
    )
