"""A fitted model, or a Pipeline that ends in one, seen from the user's side.

Throughout the analyses, `U` holds rows of the unit cube and `u` is one such row. `columns` are
the same inputs in physical units, one array for each.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy.special import ndtr
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array, blocks
from .._core.sampling import unit_draws
from .._estimators.base.access import (
    Ends,
    Outputs,
    end_errors,
    ends_at,
    joint_sample,
    runs_of,
    unclipped,
)
from .._inputs.checks import column_indices, listed
from .._inputs.pipelines import through, unwrap
from .._inputs.round_trip import label_mask, periods_before_steps, training_inputs
from .._inputs.tables import Table, as_objects, for_users, missing, rows_of_table
from .._inputs.tables.frames import is_frame, with_ordered_labels
from ..design._space.factors import Factors
from ..design._space.specs import gives_factors, read_distributions
from ._levels import Levels
from ._spans import Spans

# The predicted numbers to hold at once. More take fewer calls of the model, and more memory.
PREDICTION_BUDGET = 2**20

_NOT_APPLICABLE = -1.0  # the place of a nested input that is absent: far from all its values

LEVEL_OF_ONE_STD = 2 * ndtr(1) - 1


def unwrap_emulator(model: Any, argument: str) -> tuple[list[Any], Any]:
    """Return any earlier steps and the last one, which must be an estimator of this package."""
    steps, final = unwrap(model)
    if not hasattr(final, "loo_predict"):
        raise TypeError(
            f"{argument} must be or end in a skfkrig estimator; got {type(final).__name__}."
        )
    return steps, final


@dataclass(frozen=True)
class EmulatorOnSpace:
    """A fitted model with the input space over which it is analysed."""

    transformers: list[Any]  # a Pipeline's earlier steps
    final: Any  # the skfkrig estimator
    runs: Table  # the training inputs, in the user's units
    run_factors: Factors  # the ranges and labels of those runs
    factors: Factors  # the space to analyse; rows U are in its unit cube
    levels: Levels | None = None  # of fidelity
    output_names: list[str] | None = None  # of separate outputs, if the model could not be told

    @classmethod
    def of(cls, model: Any, space: Any, X: Any, constraint: Any = None) -> Self:
        """Take factors from the model's runs, or from X, and override them by `space`.

        A level of fidelity that `space` does not name is held at the best.
        """
        transformers, final = unwrap_emulator(model, "model")
        check_is_fitted(final)

        runs = training_inputs(model, X, runs_of(final).encoder.library)
        is_nested = [missing(column).any() for column in runs.columns]
        is_label = label_mask(model, runs)
        periods = periods_before_steps(model, runs, runs_of(final).encoder.periodic_features)
        run_factors = Factors.learn(runs, is_label, is_nested, periods)
        levels = Levels.of(transformers, final, runs, X)
        if levels is not None:
            runs = levels.restored(runs) if transformers else runs
            run_factors = levels.as_factor(run_factors)
        run_factors = run_factors.with_parents(runs)
        factors = run_factors.overridden(space).constrained(constraint).with_equalities()
        emulator = cls(transformers, final, runs, run_factors, factors, levels)
        emulator.require_known_labels([factor.levels for factor in factors.items], "space")
        if levels is None:
            return emulator
        if factors.items[levels.position] is run_factors.items[levels.position]:
            return emulator.at_level(levels.best)
        return replace(emulator, factors=levels.checked(factors, "space"))

    def require_known_labels(self, values: Sequence[Any], argument: str) -> None:
        """Refuse a label that no run has. `values` has some for each input, or None."""
        for index, (factor, given) in enumerate(zip(self.run_factors.items, values, strict=True)):
            is_level = self.levels is not None and index == self.levels.position  # checked there
            if given is None or not factor.is_label or is_level:
                continue
            labels = as_objects(given)
            if unknown := list(dict.fromkeys(labels[~factor.has_levels_of(labels)])):
                raise ValueError(
                    f"{argument} has {listed(unknown)} for {factor.name!r}, which no run has, so "
                    "the model cannot predict it. Make such a run and fit again, or leave it out."
                )

    def at_level(self, label: Any) -> Self:
        """Return the emulator that is held at one level of fidelity."""
        assert self.levels is not None
        position, items = self.levels.position, list(self.factors.items)
        # An input that exists at some levels alone has its link to them from the runs.
        for index, of_runs in enumerate(self.run_factors.items):
            if of_runs.parent is not None and of_runs.parent.position == position:
                items[index] = replace(items[index], parent=of_runs.parent)
        items[position] = self.run_factors.items[position]
        factors = replace(self.factors, items=items).overridden({position: [label]})
        return replace(self, factors=factors)

    @property
    def held_level(self) -> list[int]:
        """The position of the level of fidelity, if the space holds it at one value."""
        if self.levels is None or self.factors.items[self.levels.position].n_levels != 1:
            return []
        return [self.levels.position]

    @property
    def run_settings(self) -> list[Array]:
        """The physical columns of all the runs, moved to any level that is held."""
        if self.levels is None or not self.held_level:
            return self.runs.columns
        return self.levels.put(self.runs.columns, self.factors.items[self.levels.position].levels)

    @property
    def runs_at_level(self) -> list[Array]:
        """Those of the runs that were made at the space's levels; all, if none was."""
        if self.levels is None:
            return self.runs.columns
        position = self.levels.position
        is_there = self.factors.items[position].has_levels_of(self.runs.columns[position])
        return [column[is_there] if is_there.any() else column for column in self.runs.columns]

    @property
    def names(self) -> list[str]:
        """The inputs' names."""
        return self.factors.names

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return len(self.factors.items)

    @cached_property
    def outputs(self) -> Outputs:
        """What the model predicts for a run."""
        outputs = Outputs.of(self.final)
        if self.output_names is None:
            return outputs
        return replace(outputs, target=replace(outputs.target, labels=self.output_names))

    @property
    def n_outputs(self) -> int:
        """The number of outputs, of points on a curve, or of a field's unmasked cells."""
        return len(self.outputs)

    @property
    def t(self) -> Array | None:
        """The `t_` of a curve or field, the positions of several outputs, or None for a scalar."""
        if self.outputs.shape == ():
            return None
        return getattr(self.final, "t_", np.arange(self.n_outputs))

    @cached_property
    def has_ends(self) -> bool:
        """Whether the outputs are curves that end at an event."""
        return getattr(self.final, "ends_", None) == "event"

    def by_output_name(self, given: Any, argument: str) -> dict[str, Any]:
        """Return the user's dict or Series with its keys as text, and refuse one of no output."""
        by_name = {str(name): value for name, value in given.items()}
        known = self.outputs.names
        if strays := [name for name in by_name if name not in known]:
            raise ValueError(
                f"{argument} has {listed(strays)}, but the outputs are {listed(known)}."
            )
        return by_name

    def centred_rows(self, values: Array, positions: list[int]) -> Array:
        """Return unit rows with these values at some positions, and the other inputs at 0.5."""
        U = np.full((len(values), self.n_inputs), 0.5)
        U[:, positions] = values
        return U

    def draw_rows(self, count: int, rng: np.random.Generator) -> Array:
        """Return quasi-random unit rows that follow the factors and their groups."""
        return self.factors.spread(unit_draws(count, self.n_inputs, rng))

    def unclipped(self) -> Self:
        """Return the emulator with answers that may pass the bounds of y."""
        return replace(self, final=unclipped(self.final))

    def positions(self, selection: Any, argument: str) -> list[int]:
        """Return the positions of the inputs that the user's `argument` selects.

        The name of a mixture or of correlated factors stands for its members.
        """
        if selection is None or isinstance(selection, Integral):
            return column_indices(selection, self.names, argument)
        groups = {each.name: each for each in self.factors.groups if each.name not in self.names}
        items = []
        for item in [selection] if isinstance(selection, str) else selection:
            items += (
                list(groups[item].positions) if isinstance(item, str) and item in groups else [item]
            )
        return column_indices(items, self.names, argument)

    def varying(self, selection: Any, argument: str) -> tuple[Self, list[int]]:
        """Return the emulator with any ranges or laws that a selection gives, and its positions."""
        emulator = self
        selection = getattr(selection, "space", selection)  # a DesignSpace gives its specification
        if gives_factors(selection):
            specs = read_distributions(selection, self.n_inputs)
            factors = self.factors.overridden(specs, argument)
            self.require_known_labels([factor.levels for factor in factors.items], argument)
            if self.levels is not None:
                factors = self.levels.checked(factors, argument)
            emulator = replace(self, factors=factors)
            selection = list(specs.by_key)
        return emulator, emulator.whole_positions(selection, argument)

    def unnested_from(self, parents: list[int]) -> Self:
        """Return the emulator in which an input nested in one of these always has a value."""
        items = [
            replace(each, parent=None) if each.parent and each.parent.position in parents else each
            for each in self.factors.items
        ]
        return replace(self, factors=replace(self.factors, items=items))

    def whole_positions(self, selection: Any, argument: str) -> list[int]:
        """Return the same, for a selection that must not split a group."""
        positions = self.positions(selection, argument)
        self.factors.refuse_split_groups(positions, argument)
        return positions

    def positions_except(self, excluded: list[int]) -> list[int]:
        """Return the positions of all the other inputs."""
        return [index for index in range(self.n_inputs) if index not in excluded]

    def places(self, columns: list[Array]) -> Array:
        """Return physical columns as rows in the unit cube of the runs, to measure distances.

        A periodic input is bent round, so that its ends meet.
        """
        places = self.run_factors.to_unit(self.run_factors.table(columns))
        return self._on_circles(np.nan_to_num(places, nan=_NOT_APPLICABLE))

    def _on_circles(self, places: Array) -> Array:
        """Return places with a cosine in each periodic input's column, and the sines at the end.

        Short distances stay as they were.
        """
        turns = self.run_factors.turns
        periodic = np.flatnonzero(np.isfinite(turns))
        if len(periodic) == 0:
            return places
        radii = turns[periodic] / (2 * np.pi)
        is_absent = places[:, periodic] == _NOT_APPLICABLE
        points = radii * np.where(is_absent, 0, np.exp(1j * places[:, periodic] / radii))
        bent = np.hstack([places, points.imag])
        bent[:, periodic] = points.real
        return bent

    def with_indicators(self, places: Array) -> Array:
        """Return those places with a column for each label, since labels have no order."""
        columns = []
        for factor, column in zip(self.run_factors.items, places.T, strict=False):
            codes = np.where(column == _NOT_APPLICABLE, np.nan, factor.codes(column))
            columns += [codes == code for code in range(factor.n_levels)] or [column]
        return np.column_stack([*columns, places[:, self.n_inputs :]]).astype(
            float
        )  # and any sines

    def users_table(self, columns: list[Array]) -> Any:
        """Return physical columns as the array or DataFrame that the whole model takes."""
        table = for_users(replace(self.factors.table(columns), library=self.runs.library))
        if self.levels is None or self.levels.order is None or not is_frame(table):
            return table
        return with_ordered_labels(table, self.levels.name, list(self.levels.order))

    def final_inputs(self, columns: list[Array]) -> Any:
        """Return physical columns as the final estimator takes them."""
        return through(self.transformers, self.users_table(columns))

    def blocks(self, n_rows: int, predictions_per_row: int = 1) -> list[slice]:
        """Cut rows into blocks whose predictions fit in memory, however long the curves are."""
        return list(blocks(n_rows, predictions_per_row * self.n_outputs, PREDICTION_BUDGET))

    def by_blocks(self, of_rows: Callable[[Array], Array], rows: Array) -> Array:
        """Return a function of rows that predicts at them, taking a block at a time."""
        return np.concatenate([of_rows(rows[part]) for part in self.blocks(len(rows))])

    def predict_columns(self, columns: list[Array]) -> Array:
        """Return the (rows, outputs) prediction at physical columns."""
        return self.outputs.flat(self.final.predict(self.final_inputs(columns)))

    def ends(self, columns: list[Array]) -> Ends | None:
        """Return where the curves end at physical columns; None if not at an event."""
        return ends_at(self.final, self.final_inputs(columns)) if self.has_ends else None

    def drawn_spans(self, columns: list[Array], count: int, rng: Any) -> Spans | None:
        """Return (rows, count) joint draws of how long the runs last; None if there are no ends.

        They are independent of the draws of the curves.
        """
        ends = self.ends(columns)
        if ends is None:
            return None
        errors = end_errors(self.final, self.final_inputs(columns), count, rng)
        by_draw = Spans.of(ends, self.outputs.points, errors)
        return replace(by_draw, durations=by_draw.durations.T)

    def draws(
        self, columns: list[Array], count: int, rng: Any, include_noise: bool = False
    ) -> Array:
        """Return (rows, count, outputs) joint draws at physical columns."""
        draws = joint_sample(self.final, self.final_inputs(columns), count, rng, include_noise)
        by_draw = np.moveaxis(draws, -1, 1).reshape(len(draws) * count, -1)
        return self.outputs.flat(by_draw).reshape(len(draws), count, -1)

    def blocks_of_draws(
        self, columns: list[Array], count: int, rng: Any, include_noise: bool = False
    ) -> Iterator[tuple[Array, Spans | None]]:
        """Yield the same with their spans, a few of the `count` at a time."""
        for part in self.blocks(count, predictions_per_row=len(columns[0])):
            size = part.stop - part.start
            draws = self.draws(columns, size, rng, include_noise)
            yield draws, self.drawn_spans(columns, size, rng)

    def predict(self, U: Array) -> Array:
        """Return the (rows, outputs) prediction at unit rows."""
        return self.predict_columns(self.factors.from_unit(U))

    def one_std_band(
        self, columns: list[Array], include_noise: bool = False
    ) -> tuple[Array, Array]:
        """Return lower and upper (rows, outputs) limits, in the units of y.

        They are one std either side on the model's transformed scale, so need not be symmetric.
        """
        lower, upper = self.final.predict_interval(
            self.final_inputs(columns), LEVEL_OF_ONE_STD, include_noise=include_noise
        )
        return self.outputs.flat(lower), self.outputs.flat(upper)

    def setting(self, u: Array, positions: list[int]) -> dict[str, Any]:
        """Return some inputs of one unit row by name, in physical units."""
        table = self.factors.table(self.factors.from_unit(u[None]))
        row = rows_of_table(replace(table, has_names=True))[0]
        names = [self.names[index] for index in positions]
        return {name: row[name] for name in names}
