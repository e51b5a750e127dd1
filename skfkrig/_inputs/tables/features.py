"""The columns that an estimator was fitted to, and the check of new ones against them."""

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from ..checks import listed, warn
from .labels import misspelling_hint
from .reading import Table, read_table

_MOST_BULLETS = 5  # as in scikit-learn's message


def read_features(estimator: Any, X: Any, reset: bool, min_rows: int = 1) -> Table:
    """Return X's columns. Record them on the estimator if `reset`, else check them against it."""
    table = read_table(X, min_rows=min_rows)
    recorded = getattr(estimator, "feature_names_in_", None)
    recorded_names = None if reset or recorded is None else list(recorded)
    if not reset and _has_recorded_columns(estimator, table, recorded_names):
        return table
    if table.has_names and recorded_names is not None:
        _refuse_other_names(table.names, recorded_names)

    # scikit-learn looks only at the names and the width, so an empty row stands in for the rest.
    # Whether it sees the names of polars and pyarrow depends on the versions, so it is not asked.
    header = X if table.library == "pandas" else np.empty((1, len(table.columns)))
    validate_data(estimator, header, reset=reset, skip_check_array=True)
    if table.has_names and reset:
        estimator.feature_names_in_ = np.array(table.names, dtype=object)
    elif table.has_names and table.library != "pandas":
        owner = type(estimator).__name__
        warn(UserWarning(f"X has feature names, but {owner} was fitted without feature names"))
    return table


def _refuse_other_names(names: list[str], recorded: list[str]) -> None:
    """Refuse names that are not the recorded ones, in words that start as scikit-learn's do."""
    unseen = sorted(set(names) - set(recorded))
    absent = sorted(set(recorded) - set(names))
    lines = ["The feature names should match those that were passed during fit."]
    if unseen:
        lines += ["Feature names unseen at fit time:", *_bullets(unseen)]
    if absent:
        lines += ["Feature names seen at fit time, yet now missing:", *_bullets(absent)]
    if not unseen and not absent:
        lines.append("Feature names must be in the same order as they were in fit.")
    hints = (misspelling_hint(name, absent) for name in unseen)
    lines.append(next(filter(None, hints), f"Select the columns {listed(recorded)}."))
    raise ValueError("\n".join(lines))


def _bullets(names: list[str]) -> list[str]:
    more = ["- ..."] if len(names) > _MOST_BULLETS else []
    return [f"- {name}" for name in names[:_MOST_BULLETS]] + more


def _has_recorded_columns(estimator: Any, table: Table, recorded_names: list[str] | None) -> bool:
    """Tell quickly that there is nothing to say about a table's width and names."""
    if getattr(estimator, "n_features_in_", None) != len(table.columns):
        return False
    return recorded_names == (table.names if table.has_names else None)
