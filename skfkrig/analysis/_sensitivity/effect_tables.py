"""Effects as tables: every value for `to_frame`, and their ranges for printing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._inputs.printing import Column, Section
from ..._inputs.tables import as_objects
from ..._inputs.tables.columns import NUMBER_KINDS


def effect_rows(
    values: dict[Any, Any], effects: dict[Any, Array], points: list[Column]
) -> list[Column]:
    """Return a long table. `points` tell apart the outputs that each value has an effect on.

    Labels go into a column of their own, as text, since a column holds one type.
    """
    n_points = len(points[0][1]) if points else 1
    parts: dict[str, list[Array]] = {}
    for key, effect in effects.items():
        if isinstance(key, tuple):
            suffixes, names, grids = ["_1", "_2"], list(key), list(values[key])
        else:
            suffixes, names, grids = [""], [key], [values[key]]
        *positions, point = np.indices([*map(len, grids), n_points]).reshape(len(grids) + 1, -1)
        columns = []
        for suffix, name, grid, position in zip(suffixes, names, grids, positions, strict=True):
            numbers, labels = _numbers_and_labels(grid)
            columns += [
                (f"input{suffix}", np.full(len(point), name, dtype=object)),
                (f"value{suffix}", numbers[position]),
                (f"label{suffix}", labels[position]),
            ]
        columns += [(heading, column[point]) for heading, column in points]
        for heading, column in [*columns, ("effect", effect.ravel())]:
            parts.setdefault(heading, []).append(column)
    whole = [(heading, np.concatenate(pieces)) for heading, pieces in parts.items()]
    used: list[Column] = [
        (heading, column) for heading, column in whole if any(v is not None for v in column)
    ]
    return used or [("input", []), ("effect", [])]


def _numbers_and_labels(grid: Array) -> tuple[Array, Array]:
    if grid.dtype.kind in NUMBER_KINDS:
        return grid.astype(float), np.full(len(grid), None)
    return np.full(len(grid), np.nan), as_objects([str(value) for value in grid])


def effect_ranges(effects: dict[Any, Array], outputs: Sequence[str]) -> Section:
    """Return the least and the greatest of each effect, the widest range first.

    Separate outputs have rows of their own, since their units may differ.
    """
    n_outputs = max(len(outputs), 1)
    names = as_objects([" and ".join(key) if isinstance(key, tuple) else key for key in effects])
    by_output = [effect.reshape(-1, n_outputs) for effect in effects.values()]
    lowest = np.reshape([np.fmin.reduce(each) for each in by_output], (-1, n_outputs))
    highest = np.reshape([np.fmax.reduce(each) for each in by_output], (-1, n_outputs))
    # By rank and then by output, so that a table that is cut keeps each output's largest effects.
    rows = np.argsort(lowest - highest, axis=0, kind="stable").ravel()
    output = np.tile(np.arange(n_outputs), len(names))
    columns: list[Column] = [("input", names[rows])]
    if n_outputs > 1:
        columns.append(("output", as_objects(outputs)[output]))
    return Section.of(
        [*columns, ("lowest", lowest[rows, output]), ("highest", highest[rows, output])]
    )
