"""Checking the arguments of `fit` and `update`, and joining them as `Tables`."""

from dataclasses import replace
from itertools import compress
from typing import Any, ClassVar

import numpy as np

from ..._core.linalg import Array
from ..._inputs.fidelity import Fidelity
from ..._inputs.fill_values import warn_of_fill_values
from ..._inputs.gradients import read_gradients, refuse_many_slopes
from ..._inputs.prepared.runs import Runs, Tables, refuse_too_many, refuse_too_wide
from ..._inputs.prepared.target import Target
from ..._inputs.sizes import MOST_INPUTS, refuse_many_inputs
from ..._inputs.splitting import read_groups
from ..._inputs.tables import Table, read_features
from ..._inputs.tables.entry_checks import check_tables
from ..._inputs.tables.reading import count_columns, count_rows
from ..._inputs.tables.settings import are_settings, read_settings
from ..._inputs.targets import checked_outputs, given_outputs, read_noise


class TableReading:
    """The part of an estimator that takes the user's X and y. Estimators say what y may be."""

    _takes_fields: ClassVar = False  # whether y may have more than two dimensions
    _takes_gradients: ClassVar = False

    def _first_tables(self, X: Any, y: Any, **per_run: Any) -> Tables:
        """Check the arguments of `fit`, and record the columns of X."""
        refuse_too_many(count_rows(X), self._scalar_solver())
        self._check_inputs(count_columns(X))
        refuse_too_wide(count_rows(X), count_columns(X))
        inputs = read_features(self, X, reset=True, min_rows=2)
        refuse_too_many(len(inputs), self._scalar_solver())
        y = self._labelled(y, len(inputs))
        check_tables(X, inputs, y, **per_run)
        given = given_outputs(y, len(inputs), type(self).__name__, self._takes_fields)
        target = self._target(Target.read(y, given), y, given.shape[1:])
        self._check_size(given, target)
        fidelity = Fidelity.read(getattr(self, "fidelity_feature", None), X, inputs)
        return replace(
            self._tables(inputs, given, target, earlier=None, **per_run), fidelity=fidelity
        )

    def _further_tables(self, runs: Runs, X: Any, y: Any, **per_run: Any) -> Tables:
        """Check the arguments of `update` against the runs so far."""
        refuse_too_many(len(runs.Y) + count_rows(X), self._scalar_solver())
        inputs = self._new_inputs(runs, X)
        refuse_too_many(len(runs.Y) + len(inputs), self._scalar_solver())
        check_tables(X, inputs, y, **per_run)
        given = given_outputs(runs.target.aligned(y), len(inputs), type(self).__name__, fields=True)
        runs.target.check_shape(given)
        n_given, n_fitted = given[0].size, runs.Y.shape[1]
        if n_given != n_fitted:
            message = f"y has {n_given} columns, but the model was fitted to {n_fitted}."
            if runs.t is not None and n_given < n_fitted:
                message += " Pad truncated curves with NaN."
            raise ValueError(message)
        new = self._tables(inputs, given, runs.target, earlier=runs.Y, **per_run)
        refuse_many_slopes(runs.gradients, new.gradients, n_runs=len(runs.Y) + len(inputs))
        return new

    def _new_inputs(self, runs: Runs, X: Any) -> Table:
        """Check new rows against the columns of the runs. They may be dicts, by name."""
        if type(X) is np.ndarray or not are_settings(X):
            return read_features(self, X, reset=False)
        names = runs.encoder.names
        table = read_settings(X, names, optional=set(compress(names, runs.encoder.nested)))
        return replace(table, has_names=hasattr(self, "feature_names_in_"))

    def _tables(
        self,
        inputs: Table,
        given: Array,
        target: Target,
        earlier: Array | None,
        noise_variance: Any,
        groups: Any,
        gradients: Any = None,
    ) -> Tables:
        """Read y and the other arguments that have a row for each run, and join them to X."""
        n_rows = len(inputs)
        Y = checked_outputs(given, self._may_have_gaps(given)).reshape(n_rows, -1)
        if getattr(self, "outliers", None) != "ignore":
            warn_of_fill_values(Y, earlier, target.is_curve)
        noise = read_noise(noise_variance, n_rows)
        groups, slopes = read_groups(groups, n_rows), self._slopes(gradients, inputs, Y)
        return Tables(inputs, target, Y=Y, noise=noise, groups=groups, gradients=slopes)

    def _slopes(self, gradients: Any, inputs: Table, Y: Array) -> Array | None:
        """Read the gradients, if the estimator takes them."""
        if gradients is not None and not self._takes_gradients:
            raise ValueError(
                f"{type(self).__name__} takes no gradients. Fit without them, or use Kriging or "
                "BlindKriging."
            )
        slopes = read_gradients(gradients, inputs, Y.shape[1])
        if slopes is not None and self._scalar_solver() == "local":
            raise ValueError("The local solver takes no gradients. Pass solver='auto'.")
        refuse_many_slopes(slopes, n_runs=len(Y))
        return slopes

    def _labelled(self, y: Any, n_rows: int) -> Any:
        """Return the y of a fit. Estimators of curves read an xarray object's coordinates."""
        return y

    def _may_have_gaps(self, y: Array) -> bool:
        """Tell whether y may hold NaN."""
        return False

    def _check_inputs(self, n_inputs: int) -> None:
        """Refuse too many columns of X, before they are read."""
        refuse_many_inputs(n_inputs, MOST_INPUTS, type(self).__name__)

    def _check_size(self, y: Array, target: Target) -> None:
        """Refuse outputs that no solver can take, before they are copied."""

    def _target(self, target: Target, y: Any, shape: tuple[int, ...]) -> Target:
        """Return the layout of y, given one run's shape. Estimators of curves add their grid."""
        return target

    def _scalar_solver(self) -> str | None:
        """Return the choice between exact and local kriging, if the estimator has one."""
        return None
