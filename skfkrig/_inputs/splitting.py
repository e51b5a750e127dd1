"""Reading the `groups` and `cv` arguments."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, PredefinedSplit, check_cv

from .._core.linalg import Array
from .._core.validation.folds import Fold, Folds
from .checks import check_count, rows_of
from .tables import missing, read_column
from .tables.labels import warn_of_misspellings


def read_groups(groups: Any, n_rows: int) -> Array | None:
    """Return the user's label for each row."""
    if groups is None:
        return None
    labels = read_column(groups)
    if labels.shape != (n_rows,):
        raise ValueError(
            f"groups must hold one label for each of the {n_rows} runs; got shape {labels.shape}."
        )
    is_missing = missing(labels)
    if is_missing.any():
        raise ValueError(
            f"groups has no label in {rows_of(is_missing)}. Give each such run a label of its own."
        )
    warn_of_misspellings(labels, "groups")
    return np.fromiter(labels.tolist(), dtype=object, count=n_rows)


def group_codes(groups: Array) -> Array:
    """Number the groups by their first rows. A row whose label is None is a group of its own."""
    first_row: dict[object, int] = {}
    return np.array(
        [
            row if label is None else first_row.setdefault(label, row)
            for row, label in enumerate(groups)
        ]
    )


def check_splitter(cv: Any) -> None:
    """Refuse a `cv` that cannot split, before any work is done."""
    if isinstance(cv, Integral):
        check_count(cv, "cv", least=2)
    elif cv is not None and (isinstance(cv, str) or not _can_split(cv)):
        raise ValueError(
            f"cv must be None, a number of folds, a splitter or a list of splits; got {cv!r}."
        )


def _can_split(cv: Any) -> bool:
    return hasattr(cv, "split") or hasattr(cv, "__iter__")


def is_list_of_splits(cv: Any) -> bool:
    """Tell whether `cv` names its rows, and so cannot split any further ones."""
    return isinstance(cv, PredefinedSplit | Collection)


def with_new_rows(cv: Any, n_rows: int) -> list[tuple[Array, Array]]:
    """Return a list of splits, extended to the rows after the last that it names.

    Its splits train on those too, and as many further splits test them.
    """
    splits = [(_row_numbers(train), _row_numbers(test)) for train, test in check_cv(cv).split(None)]
    rows = np.arange(n_rows)
    n_named = max((np.r_[split].max(initial=-1) + 1 for split in splits), default=n_rows)
    new = rows[n_named:]
    extended = [(np.r_[train, new], test) for train, test in splits]
    new_tests = np.array_split(new, max(len(splits), 2))
    return extended + [(np.delete(rows, test), test) for test in new_tests if len(test) > 0]


def _row_numbers(rows: Any) -> Array:
    rows = np.asarray(rows)
    return np.flatnonzero(rows) if rows.dtype == bool else rows


def read_folds(cv: Any, X: Array, Y: Array, groups: Array | None) -> Folds:
    """Return the folds of the rows that a scikit-learn `cv` argument stands for."""
    splitter = check_cv(cv)
    n_groups = 0 if groups is None else len(np.unique(group_codes(groups)))
    if isinstance(cv, Integral) and n_groups > 1:
        splitter = GroupKFold(min(int(cv), n_groups))
    rows = np.arange(len(X))
    try:
        if groups is not None and _takes_groups(splitter):
            splits = list(splitter.split(X, Y, group_codes(groups)))
        else:
            splits = list(splitter.split(X, Y))
        folds = [
            Fold(np.union1d(np.delete(rows, train), rows[test]), rows[test])
            for train, test in splits
            if len(test) > 0
        ]
    except (ValueError, IndexError) as error:
        message = f"cv cannot split the {len(rows)} runs: {error}"
        if groups is None and _takes_groups(splitter) and "groups" in str(error):
            message += " Pass groups to the estimator's fit."
        raise ValueError(message) from error
    if not folds:
        raise ValueError("cv tests no run. If it is a generator, pass a list of its splits.")
    return Folds.of(folds)


def _takes_groups(splitter: Any) -> bool:
    """Tell whether a splitter reads groups. One of scikit-learn's that does not would warn."""
    if not type(splitter).__module__.startswith("sklearn."):
        return True
    return bool(splitter.get_metadata_routing().consumes("split", ["groups"]))
