"""New rows that are given by name: a dict of values or of columns, or a list of dicts."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ..checks import listed
from .columns import as_objects, has_many_values, read_column
from .entry_checks import check_indexes
from .labels import misspelling_hint
from .reading import Table, is_dict, read_rows


def are_settings(X: Any) -> bool:
    """Tell whether X is a dict, or a list that starts with one."""
    if isinstance(X, list | tuple):
        return len(X) > 0 and is_dict(X[0])
    return is_dict(X)


def read_settings(X: Any, names: list[str], optional: Collection[str]) -> Table:
    """Return the columns `names`, in that order. The `optional` ones are missing if left out."""
    if not is_dict(X):
        return read_rows(_columns_of_dicts(X, names, optional), names, "X")
    _check_keys(X, names, optional, "X")
    columns = {name: read_column(values) for name, values in X.items()}
    for name, column in columns.items():
        if column.ndim > 1 or len(column) == 0 or is_dict(X[name]):
            found = "is a dict" if is_dict(X[name]) else f"has the shape {column.shape}"
            raise ValueError(
                f"X[{name!r}] {found}. Give one value, or a flat list with one for each row."
            )
    check_indexes(**{f"X[{name!r}]": values for name, values in X.items()})
    return read_rows(columns, names, "X", optional)


def _columns_of_dicts(
    rows: Sequence[Any], names: list[str], optional: Collection[str]
) -> dict[str, Any]:
    for index, row in enumerate(rows):
        if not is_dict(row):
            raise TypeError(f"X[0] is a dict, but X[{index}] is not. Give every row as a dict.")
        _check_keys(row, names, optional, f"X[{index}]")
        if several := [name for name, value in row.items() if has_many_values(value)]:
            raise ValueError(
                f"X[{index}] has a list or an array for {listed(several)}. In a list of dicts each "
                "is one row; pass columns as a single dict."
            )
    return {name: as_objects([row.get(name) for row in rows]) for name in names}


def _check_keys(
    setting: Mapping[Any, Any], names: list[str], optional: Collection[str], subject: str
) -> None:
    """Refuse a dict that lacks an input, or has a key that is none."""
    left_out = [name for name in names if name not in setting]
    absent = [name for name in left_out if name not in optional]
    known = set(names)
    stray = [key for key in setting if key not in known]
    if not absent and not stray:
        return
    faults = [f"lacks {listed(absent)}"] if absent else []
    if stray:
        faults.append(f"has the unknown keys {listed(stray)}")
    hints = (misspelling_hint(key, left_out) for key in stray)
    remedy = next(filter(None, hints), f"The model's inputs are {listed(names)}.")
    if not stray:
        remedy += " Give each a value; only those in nested_features may be left out."
    raise ValueError(f"{subject} {' and '.join(faults)}. {remedy}")
