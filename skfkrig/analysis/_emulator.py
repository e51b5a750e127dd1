"""A fitted model, or a Pipeline that ends in one, seen from the user's side."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array, blocks
from .._inputs.checks import column_indices
from .._inputs.pipelines import through, unwrap
from .._inputs.tables import Table, for_users, missing, read_table, rows_of_table, sorted_levels
from ..design._factors import Factors

_ONE_STD = 2 * ndtr(1) - 1


def _runs(transformers: list[Any], final: Any, X: Any) -> Table:
    """Return the training inputs as the user gave them."""
    if X is None:
        X = final.X_train_
        for step in reversed(transformers):
            if not hasattr(step, "inverse_transform"):
                raise ValueError(
                    f"{type(step).__name__} has no inverse_transform, so the inputs' own units "
                    "are unknown. Pass the training inputs as X."
                )
            X = step.inverse_transform(X)
    table, names = read_table(X), getattr([*transformers, final][0], "feature_names_in_", None)
    if names is None:
        return table
    columns = table.columns
    if table.has_names and set(table.names) == set(names):
        columns = [columns[table.names.index(name)] for name in names]
    return Table(columns, list(names), [False] * len(columns), True)


def _labelled(runs: Table, transformers: list[Any], final: Any) -> list[bool]:
    """Mark the columns of text, and those that reach the model as labels coded by numbers."""
    if not transformers:
        return [levels is not None for levels in final.categories_]
    return [
        column.dtype.kind in "Ob" or sorted_levels(column) in final.categories_
        for column in runs.columns
    ]


@dataclass(frozen=True)
class EmulatorOnSpace:
    """A model with the factors over which it is studied. Rows U are in their unit cube."""

    transformers: list[Any]
    final: Any
    runs: Table
    seen: Factors  # the ranges and labels of the runs
    factors: Factors

    @classmethod
    def of(cls, model: Any, space: Any, X: Any) -> "EmulatorOnSpace":
        """Take factors from the model's runs, or from X, and override them by `space`."""
        transformers, final = unwrap(model)
        if not hasattr(final, "predict_interval"):
            raise TypeError(
                f"model must be or end in a skfkrig estimator; got {type(final).__name__}."
            )
        check_is_fitted(final)
        runs = _runs(transformers, final, X)
        nested = [missing(column).any() for column in runs.columns]
        seen = Factors.learn(runs, _labelled(runs, transformers, final), nested).with_parents(runs)
        return cls(transformers, final, runs, seen, seen.overridden(space))

    @property
    def names(self) -> list[str]:
        """The inputs' names."""
        return self.factors.names

    @property
    def t(self) -> Array | None:
        """The grid of a curve, the positions of several outputs, or None for a scalar."""
        shape = np.shape(self.final.sigma2_)
        return getattr(self.final, "t_", np.arange(shape[0])) if shape else None

    @property
    def width(self) -> int:
        """The number of outputs."""
        return np.size(self.final.sigma2_)

    def positions(self, selection: Any, argument: str) -> list[int]:
        """Resolve names or positions of inputs."""
        return column_indices(selection, self.names, argument)

    def inputs(self, columns: list[Array]) -> Any:
        """Return columns of physical values as the final estimator takes them."""
        return through(self.transformers, for_users(self.factors.table(columns)))

    def predict(self, U: Array) -> Array:
        """Return the (rows, outputs) prediction."""
        return self.final.predict(self.inputs(self.factors.from_unit(U))).reshape(len(U), -1)

    def average(self, U: Array) -> Array:
        """Return the mean prediction over rows, without holding all of them."""
        parts = blocks(len(U), self.width, 2**22)
        return np.sum([self.predict(U[part]).sum(0) for part in parts], axis=0) / len(U)

    def one_std(self, columns: list[Array], noise: bool = False) -> tuple[Array, Array]:
        """Return (rows, outputs) limits one std either side, on the model's own scale."""
        lower, upper = self.final.predict_interval(
            self.inputs(columns), _ONE_STD, include_noise=noise
        )
        return lower.reshape(len(lower), -1), upper.reshape(len(upper), -1)

    def shaped(self, values: Array) -> Any:
        """Drop the last axis, that of the outputs, for a scalar model."""
        return values[..., 0][()] if self.t is None else values

    def setting(self, u: Array, among: list[int]) -> dict[str, Any]:
        """Return some inputs of one row by name, in physical units."""
        row = rows_of_table(
            replace(self.factors.table(self.factors.from_unit(u[None])), has_names=True)
        )[0]
        return {self.names[index]: row[self.names[index]] for index in among}
