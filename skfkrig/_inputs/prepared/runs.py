"""The user's runs, checked and in numbers: what a fit starts from, and what a saved model holds."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.validation.folds import Fold, Folds
from ..encoding import Encoder
from ..fidelity import Fidelity, nearest_levels
from ..periods import warn_if_scaled
from ..splitting import read_folds
from ..tables import Table, stack
from .target import CurveTarget, FieldTarget, Target

MAX_EXACT_RUNS = 20_000  # exact kriging holds about 2 n² numbers: 6.4 GB at this size
MAX_RUNS = 2_000_000  # with 8 inputs, the local solver holds about 1.5 kB for each
_MOST_INPUT_NUMBERS = 100_000_000  # a fit holds about ten copies of them


def refuse_too_many(n_runs: int, solver: str | None) -> None:
    """Refuse more runs than a solver can hold, before any memory is taken.

    `solver` is None for an estimator that has only exact ones.
    """
    if solver in ("auto", "local"):
        if n_runs > MAX_RUNS:
            raise ValueError(
                f"A fit is limited to {MAX_RUNS} runs, and X has {n_runs}. Fit to a random sample "
                "of the rows."
            )
    elif n_runs > MAX_EXACT_RUNS:
        remedy = "Pick" if solver is None else "Pass solver='auto', or pick"
        raise ValueError(
            f"Exact kriging is limited to {MAX_EXACT_RUNS} runs, and X has {n_runs}. {remedy} a "
            "subset with skfkrig.design.MaxProSampler(n_samples=...).fit_resample(X, y)."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class PerRun:
    """The arrays that go with the runs, a row for each. None stands for one that was not given.

    A field added here is taken, extended, refitted and saved with the others.
    """

    Y: Array  # (rows, outputs), with NaN in the gaps
    noise: Array  # (rows,) known variances
    groups: Array | None = None  # (rows,) labels as objects; None for a row that is in no group
    gradients: Array | None = None  # (rows, outputs, columns) slopes of Y, with NaN where unknown

    @property
    def per_run(self) -> dict[str, Any]:
        """The arrays that were given, by name."""
        arrays = {name: getattr(self, name) for name in PER_RUN_NAMES}
        return {name: values for name, values in arrays.items() if values is not None}

    def per_run_with(self, new: "PerRun") -> dict[str, Any]:
        """Return the arrays of these rows and of new ones. Rows that lack one get blanks."""
        return {
            name: np.concatenate([self._or_blanks(name, like), new._or_blanks(name, like)])
            for name, like in (self.per_run | new.per_run).items()
        }

    def _or_blanks(self, name: str, like: Array) -> Array:
        if name in self.per_run:
            return getattr(self, name)
        blank = None if like.dtype == object else np.nan
        return np.full((len(self.Y), *like.shape[1:]), blank)


PER_RUN_NAMES = tuple(field.name for field in fields(PerRun))


@dataclass(frozen=True, eq=False)
class Tables(PerRun):
    """Checked inputs and outputs, before the inputs' ranges and labels are learnt."""

    inputs: Table
    target: Target
    anchor: int | None = None  # the row of a nominal run, which is exact by definition
    added_rows: tuple[int, ...] = ()  # rows that came from an argument, and not from X and y
    fidelity: Fidelity | None = None

    def extended(self, columns: list[Array], new: PerRun) -> "Tables":
        """Return these rows and new ones, whose inputs are the `columns`."""
        inputs = replace(self.inputs, columns=stack(self.inputs.columns, columns))
        return replace(self, inputs=inputs, **self.per_run_with(new))


@dataclass(frozen=True, eq=False)
class Runs(PerRun):
    """Every row that the user gave, repeats included: `Tables` with the inputs encoded."""

    encoder: Encoder
    X: Array  # (rows, columns), with codes in place of labels
    target: Target
    anchor: int | None
    added_rows: tuple[int, ...]
    fidelity: Fidelity | None = None
    folds: Folds | None = None  # of these rows, if the user gave `cv`
    penalty_folds: Folds | None = None  # in their place, if `cv` only chooses a penalty
    heeds_design: bool = False  # whether repeats, clusters and levels are held out together
    heeds_kinship: bool = False  # and trajectories, an optimiser's runs and an input's few levels
    counts_repeats: bool = False  # whether equal repeats are replicates, and rounded copies are not
    joins_noisy_curves: bool = False  # whether equal curves with known noise are one run too
    predates_format_3: bool = True  # whether they come from an older file, whose answers must stay

    @classmethod
    def learn(
        cls,
        tables: Tables,
        categorical_features: Any,
        nested_features: Any,
        periodic_features: Any = None,
    ) -> "Runs":
        """Learn each column's kind and its range or labels, and encode the inputs."""
        encoder = Encoder.learn(
            tables.inputs, categorical_features, nested_features, periodic_features
        )
        X = np.column_stack(encoder.read(tables.inputs)).astype(float)
        for index, period in encoder.periods:
            if tables.fidelity is not None and index == tables.fidelity.column:
                raise ValueError(
                    f"fidelity_feature {encoder.names[index]!r} is also in periodic_features. "
                    "Take it out of those."
                )
            warn_if_scaled(X[:, index], encoder.names[index], period)
        return cls(
            encoder=encoder,
            X=X,
            target=tables.target,
            anchor=tables.anchor,
            added_rows=tables.added_rows,
            fidelity=tables.fidelity,
            heeds_design=True,
            heeds_kinship=True,
            counts_repeats=True,
            joins_noisy_curves=True,
            predates_format_3=False,
            **tables.per_run,
        )

    def split(self, cv: Any) -> Folds:
        """Return the folds of a scikit-learn `cv` argument, which sees the rows of X and y."""
        given = self.take(self.given_rows)
        folds = read_folds(cv, given.X, self.target.shaped(given.Y), given.groups)
        return folds.renumbered(self.given_rows)

    @property
    def t(self) -> Array | None:
        """The grid of curves, or the numbers of a field's cells; None for independent outputs."""
        return self.target.t if isinstance(self.target, CurveTarget | FieldTarget) else None

    @property
    def is_field(self) -> bool:
        """Whether the outputs are the cells of a field."""
        return isinstance(self.target, FieldTarget)

    @cached_property
    def level_codes(self) -> Array | None:
        """The encoded levels of fidelity, the cheapest first, if each is to have a model."""
        if self.fidelity is None or self.is_field:
            return None
        return self.fidelity.separate_levels(self.encoder, self.X)

    @property
    def level_of_row(self) -> Array:
        """Each row's position among those levels; with none, 0."""
        if self.fidelity is None or self.level_codes is None:
            return np.zeros(len(self.X), dtype=int)
        return nearest_levels(self.X[:, self.fidelity.column], self.level_codes)

    @property
    def best_rows(self) -> Array:
        """Mask of the rows at the best of those levels; with none, of all the rows."""
        level = self.level_of_row
        return level == level.max()

    @property
    def judged_rows(self) -> Array:
        """The rows that overall figures speak of: the user's, in their order, at the best level."""
        return self.given_rows[self.best_rows[self.given_rows]]

    @property
    def answered_levels(self) -> Array | None:
        """The encoded levels of fidelity that a model of these runs can answer; None for any."""
        if self.fidelity is None:
            return None
        column = self.fidelity.column
        return self.level_codes if column in self.encoder.active else self.X[:1, column]

    def refuse_other_levels(self, columns: list[Array]) -> None:
        """Refuse encoded rows at any other."""
        if self.fidelity is not None and (codes := self.answered_levels) is not None:
            self.fidelity.refuse_others(self.encoder, columns, codes)

    @property
    def is_from_format_1(self) -> bool:
        """Whether these were read from a file of format 1, whose answers must not change."""
        return not self.counts_repeats

    @property
    def _users_folds(self) -> dict[str, Any]:
        both = {"folds": self.folds, "penalty_folds": self.penalty_folds}
        return {name: folds for name, folds in both.items() if folds is not None}

    @property
    def given_rows(self) -> Array:
        """The rows that came from X and y."""
        return np.delete(np.arange(len(self.Y)), list(self.added_rows))

    def inputs(self, rows: Array | list[int] | slice = slice(None)) -> Table:
        """Return the inputs of some rows, with their labels."""
        columns = self.encoder.decode(list(self.X[rows].T))
        is_label = self.encoder.is_label
        return Table(columns, self.encoder.names, is_label, library=self.encoder.library)

    def take(self, rows: Array) -> "Runs":
        """Return some rows, with the inputs' ranges and labels held."""
        position = {row: index for index, row in enumerate(rows.tolist())}
        return replace(
            self,
            X=self.X[rows],
            anchor=position.get(self.anchor),
            added_rows=tuple(position[row] for row in self.added_rows if row in position),
            **{name: folds.take(rows, len(self.X)) for name, folds in self._users_folds.items()},
            **{name: values[rows] for name, values in self.per_run.items()},
        )

    def part(self, rows: Array, columns: Array) -> "Runs":
        """Return some rows and outputs, with the inputs' ranges and labels held."""
        assert self.anchor is None, "A nominal run ties all the outputs together."
        target = Target(y_is_1d=False, name=None, labels=None)
        gradients = None if self.gradients is None else self.gradients[:, columns]
        return replace(self, Y=self.Y[:, columns], gradients=gradients, target=target).take(rows)

    def on_cells(self, cells: Array) -> "Runs":
        """Return some cells of a field, as a mesh."""
        assert isinstance(self.target, FieldTarget)
        points = self.target.coordinates[cells]
        target = replace(self.target, labels=None, shape=cells.shape, points=points, dims=None)
        return replace(self, Y=np.take(self.Y, cells, axis=1), target=target)

    def extended(self, new: Tables) -> "Runs":
        """Return these runs and new ones, with the inputs' ranges and labels held."""
        new_X = np.column_stack(self.encoder.read(new.inputs))
        new_rows = len(self.X) + np.arange(len(new_X))
        folds: dict[str, Any] = {  # the user's folds stay, and the new rows make one more
            name: Folds.of([*old.each(), Fold(new_rows, new_rows)])
            for name, old in self._users_folds.items()
        }
        return replace(self, X=np.vstack([self.X, new_X]), **folds, **self.per_run_with(new))

    def tables_with(self, new: Tables) -> Tables:
        """Return these runs and new ones, to be learnt afresh."""
        old = Tables(self.inputs(), self.target, added_rows=self.added_rows, **self.per_run)
        return replace(old, fidelity=self.fidelity).extended(new.inputs.columns, new)


def refuse_too_wide(n_runs: int, n_columns: int) -> None:
    """Refuse many runs whose inputs, with a column for each label, would not fit in memory."""
    if n_runs > MAX_EXACT_RUNS and n_runs * n_columns > _MOST_INPUT_NUMBERS:
        raise ValueError(
            f"X has {n_runs} runs of {n_columns} columns, with one for each label, and their "
            f"product is limited to {_MOST_INPUT_NUMBERS}. Fit to a random sample of the rows, or "
            "drop inputs, or merge labels."
        )
