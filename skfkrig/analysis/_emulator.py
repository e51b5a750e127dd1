"""A fitted model, or a Pipeline that ends in one, seen from the user's side.

Throughout the analyses, `U` holds rows of the unit cube and `u` is one such row. `columns` are
the same inputs in physical units, one array for each.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array, blocks
from .._estimators.base.access import Cells, cells_of, training_of, transform_of, unclipped
from .._inputs.checks import column_indices
from .._inputs.pipelines import through, unwrap
from .._inputs.round_trip import label_mask, training_inputs
from .._inputs.tables import Table, for_users, missing, rows_of_table
from .._inputs.transforms import Transform
from ..design._factors import Factors

# The predicted numbers to hold at once. More take fewer calls of the model, and more memory.
PREDICTION_BUDGET = 2**22

LEVEL_OF_ONE_STD = 2 * ndtr(1) - 1


def level_centres(count: int) -> Array:
    """Return the centres of `count` equal shares of [0, 1], which is where levels lie."""
    return (np.arange(count) + 0.5) / count


@dataclass(frozen=True)
class EmulatorOnSpace:
    """A fitted model with the input space over which it is analysed."""

    transformers: list[Any]  # a Pipeline's earlier steps
    final: Any  # the skfkrig estimator
    runs: Table  # the training inputs, in the user's units
    run_factors: Factors  # the ranges and labels of those runs
    factors: Factors  # the space to analyse; rows U are in its unit cube

    @classmethod
    def of(cls, model: Any, space: Any, X: Any) -> Self:
        """Take factors from the model's runs, or from X, and override them by `space`."""
        transformers, final = unwrap(model)
        if not hasattr(final, "predict_interval"):
            raise TypeError(
                f"model must be or end in a skfkrig estimator; got {type(final).__name__}."
            )
        check_is_fitted(final)

        runs = training_inputs(model, X, training_of(final).encoder.library)
        is_nested = [missing(column).any() for column in runs.columns]
        is_label = label_mask(model, runs)
        run_factors = Factors.learn(runs, is_label, is_nested).with_parents(runs)
        return cls(transformers, final, runs, run_factors, factors=run_factors.overridden(space))

    @property
    def names(self) -> list[str]:
        """The inputs' names."""
        return self.factors.names

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return len(self.factors.items)

    @cached_property
    def cells(self) -> Cells | None:
        """For a field, the cells outside its mask. They are the outputs here."""
        return cells_of(self.final)

    @property
    def n_outputs(self) -> int:
        """The number of outputs, of points on a curve, or of those cells."""
        return np.size(self.final.sigma2_) if self.cells is None else len(self.cells.positions)

    @property
    def t(self) -> Array | None:
        """The `t_` of a curve or field, the positions of several outputs, or None for a scalar."""
        if np.ndim(self.final.sigma2_) == 0:
            return None
        return getattr(self.final, "t_", np.arange(self.n_outputs))

    @property
    def transform(self) -> Transform:
        """The map and the bounds of the outputs."""
        return transform_of(self.final)

    def unclipped(self) -> Self:
        """Return the emulator with answers that may pass the bounds of y."""
        return replace(self, final=unclipped(self.final))

    def positions(self, selection: Any, argument: str) -> list[int]:
        """Return the positions of the inputs that the user's `argument` selects."""
        return column_indices(selection, self.names, argument)

    def positions_except(self, excluded: list[int]) -> list[int]:
        """Return the positions of all the other inputs."""
        return [index for index in range(self.n_inputs) if index not in excluded]

    def users_table(self, columns: list[Array]) -> Any:
        """Return physical columns as the array or DataFrame that the whole model takes."""
        return for_users(replace(self.factors.table(columns), library=self.runs.library))

    def final_inputs(self, columns: list[Array]) -> Any:
        """Return physical columns as the final estimator takes them."""
        return through(self.transformers, self.users_table(columns))

    def predict_columns(self, columns: list[Array]) -> Array:
        """Return the (rows, outputs) prediction at physical columns."""
        return self.by_output(self.final.predict(self.final_inputs(columns)))

    def by_output(self, answer: Array) -> Array:
        """Return an answer in the shape of y as (rows, outputs)."""
        flat = answer.reshape(len(answer), -1)
        if self.cells is None or self.n_outputs == flat.shape[1]:
            return flat
        return flat[:, self.cells.positions]

    def draws(
        self, columns: list[Array], count: int, rng: Any, include_noise: bool = False
    ) -> Array:
        """Return (rows, count, outputs) joint draws at physical columns."""
        X = self.final_inputs(columns)
        draws = self.final.sample_y(X, count, rng, include_noise=include_noise)
        by_draw = np.moveaxis(draws, -1, 1).reshape(len(draws) * count, -1)
        return self.by_output(by_draw).reshape(len(draws), count, -1)

    def predict(self, U: Array) -> Array:
        """Return the (rows, outputs) prediction at unit rows."""
        return self.predict_columns(self.factors.from_unit(U))

    def mean_prediction(self, U: Array) -> Array:
        """Return each output's mean prediction over the rows, without holding all of them."""
        parts = blocks(len(U), self.n_outputs, PREDICTION_BUDGET)
        sums = [self.predict(U[part]).sum(axis=0) for part in parts]
        return np.sum(sums, axis=0) / len(U)

    def one_std_band(
        self, columns: list[Array], include_noise: bool = False
    ) -> tuple[Array, Array]:
        """Return lower and upper (rows, outputs) limits, in the units of y.

        They are one std either side on the model's transformed scale, so need not be symmetric.
        """
        lower, upper = self.final.predict_interval(
            self.final_inputs(columns), LEVEL_OF_ONE_STD, include_noise=include_noise
        )
        return self.by_output(lower), self.by_output(upper)

    def squeeze_outputs(self, values: Array) -> Array:
        """Give the last axis, that of the outputs, the shape of one run's y."""
        if self.cells is not None:
            return self.cells.in_field(values)
        if self.t is not None:
            return values
        return values[..., 0][()]  # [()] makes a number of an array with no axes

    def setting(self, u: Array, positions: list[int]) -> dict[str, Any]:
        """Return some inputs of one unit row by name, in physical units."""
        table = self.factors.table(self.factors.from_unit(u[None]))
        row = rows_of_table(replace(table, has_names=True))[0]
        names = [self.names[index] for index in positions]
        return {name: row[name] for name in names}
