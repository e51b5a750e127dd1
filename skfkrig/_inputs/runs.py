"""The user's runs, checked and in numbers: what a fit starts from, and what a saved model holds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.linalg import Array
from .encoding import Encoder
from .tables import Table, stack
from .targets import column_labels

MAX_RUNS = 20_000  # exact kriging holds about 2 n² numbers: 6.4 GB at this size


def refuse_too_many(n_runs: int) -> None:
    """Refuse more runs than exact kriging can hold, before any memory is taken."""
    if n_runs > MAX_RUNS:
        raise ValueError(
            f"Exact kriging is limited to {MAX_RUNS} runs, and X has {n_runs}. Pick a subset with "
            "skfkrig.design.MaxProSampler(n_samples=...).fit_resample(X, y), or use "
            "skfkrig.design.MaxProFeatures with Ridge."
        )


@dataclass(frozen=True, eq=False)
class Target:
    """How the user laid out y, so that answers can take the same form."""

    y_is_1d: bool
    name: str | None  # of a Series
    labels: list[str] | list[float] | None  # of a DataFrame's columns

    @staticmethod
    def read(y: Any, values: Array) -> "Target":
        """Describe the user's y, whose checked numbers are `values`."""
        name = getattr(y, "name", None)
        return Target(values.ndim == 1, name if isinstance(name, str) else None, column_labels(y))

    def shaped(self, values: Array) -> Array:
        """Drop axis 1, that of the outputs, if y had none."""
        if self.y_is_1d and values.shape[1] == 1:
            return values[:, 0]
        return values


@dataclass(frozen=True, eq=False)
class CurveTarget(Target):
    """Outputs that are correlated along a grid, and can be predicted between its points."""

    t: Array


@dataclass(frozen=True, eq=False)
class PointTarget(Target):
    """Outputs that are the points of a curve, yet are modelled as independent."""

    points: Array


@dataclass(frozen=True, eq=False)
class Tables:
    """Checked inputs and outputs, before the inputs' ranges and labels are learnt."""

    inputs: Table
    Y: Array  # (rows, outputs), with NaN in the gaps
    noise: Array  # (rows,) known variances
    target: Target
    anchor: int | None = None  # the row of a nominal run, which is exact by definition
    added_rows: tuple[int, ...] = ()  # rows that came from an argument, and not from X and y


@dataclass(frozen=True, eq=False)
class Runs:
    """Every row that the user gave, repeats included: `Tables` with the inputs encoded."""

    encoder: Encoder
    X: Array  # (rows, columns), with codes in place of labels
    Y: Array
    noise: Array
    target: Target
    anchor: int | None
    added_rows: tuple[int, ...]

    @classmethod
    def learn(cls, tables: Tables, categorical_features: Any, nested_features: Any) -> "Runs":
        """Learn each column's kind and its range or labels, and encode the inputs."""
        encoder = Encoder.learn(tables.inputs, categorical_features, nested_features)
        X = np.column_stack(encoder.read(tables.inputs)).astype(float)
        return cls(
            encoder, X, tables.Y, tables.noise, tables.target, tables.anchor, tables.added_rows
        )

    @property
    def t(self) -> Array | None:
        """The grid of curves; None for independent outputs."""
        return self.target.t if isinstance(self.target, CurveTarget) else None

    @property
    def given_rows(self) -> Array:
        """The rows that came from X and y."""
        return np.delete(np.arange(len(self.Y)), list(self.added_rows))

    def inputs(self, rows: Array | list[int] | slice = slice(None)) -> Table:
        """Return the inputs of some rows, with their labels."""
        columns = self.encoder.decode(list(self.X[rows].T))
        is_label = [levels is not None for levels in self.encoder.levels]
        return Table(columns, self.encoder.names, is_label)

    def part(self, rows: Array, columns: Array) -> "Runs":
        """Return some rows and outputs, with the inputs' ranges and labels held."""
        assert self.anchor is None, "A nominal run ties all the outputs together."
        return replace(
            self,
            X=self.X[rows],
            Y=self.Y[np.ix_(rows, columns)],
            noise=self.noise[rows],
            target=Target(y_is_1d=False, name=None, labels=None),
        )

    def extended(self, new: Tables) -> "Runs":
        """Return these runs and new ones, with the inputs' ranges and labels held."""
        new_X = np.column_stack(self.encoder.read(new.inputs))
        return replace(
            self,
            X=np.vstack([self.X, new_X]),
            Y=np.vstack([self.Y, new.Y]),
            noise=np.concatenate([self.noise, new.noise]),
        )

    def tables_with(self, new: Tables) -> Tables:
        """Return these runs and new ones, to be learnt afresh."""
        inputs = self.inputs()
        return Tables(
            replace(inputs, columns=stack(inputs.columns, new.inputs.columns)),
            np.vstack([self.Y, new.Y]),
            np.concatenate([self.noise, new.noise]),
            self.target,
            added_rows=self.added_rows,
        )
