"""The columns that an estimator was fitted to, and the check of new ones against them."""

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from .frames import (
    is_frame,
)
from .reading import Table, read_table


def read_features(estimator: Any, X: Any, reset: bool, min_rows: int = 1) -> Table:
    """Return X's columns. Record them on the estimator if `reset`, else check them against it."""
    table = read_table(X, min_rows=min_rows)
    if not reset and _has_recorded_columns(estimator, X, table):
        return table
    # scikit-learn looks only at the names and the width, so an empty row stands in for an array.
    header = X if is_frame(X) else np.empty((1, len(table.columns)))
    validate_data(estimator, header, reset=reset, skip_check_array=True)
    return table


def _has_recorded_columns(estimator: Any, X: Any, table: Table) -> bool:
    """Tell quickly that `validate_data` would have nothing to say about X's width and names."""
    if getattr(estimator, "n_features_in_", None) != len(table.columns):
        return False
    recorded_names = getattr(estimator, "feature_names_in_", None)
    if not is_frame(X):
        return recorded_names is None
    return table.has_names and recorded_names is not None and table.names == list(recorded_names)
