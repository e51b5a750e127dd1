"""Runs that a model never saw, and its predictions of them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from ..._core.linalg import Array
from ..._core.silence import silenced
from ..._estimators.base.access import Ends, encoded_rows, ends_at, runs_of
from ..._inputs.fidelity import nearest_levels
from ..._inputs.pipelines import through
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.target import Target
from ..._inputs.tables.entry_checks import check_indexes
from ..._inputs.tables.frames import as_series
from ..._inputs.tables.headers import aligned, column_labels, header_grid, is_count
from ..._inputs.targets import checked_outputs, given_outputs
from .refits import HeldOut, as_new_runs

_SAME_SETTING = 1e-5  # of an input's range: allows for a file that keeps six digits
_FAR_OUTSIDE = 0.25  # of an input's range: a random design falls short of its limits by less
_ABSENT = -1.0  # the place of a nested input that does not apply: far from all its values


@dataclass(frozen=True, eq=False)
class FreshRuns:
    """The user's `test`, with a row for each of its runs."""

    runs: Runs  # those of the model
    X: Array  # encoded as `runs.X` is
    Y: Array  # (rows, outputs) in the model's order, with NaN in the gaps
    answers: HeldOut
    ends: Ends | None

    @classmethod
    def read(cls, steps: list[Any], final: Any, test: Any) -> Self:
        """Check the pair (X, y) against the model, and predict it."""
        if not isinstance(test, tuple | list) or len(test) != 2:
            raise TypeError(
                "test must be a pair (X, y), the inputs and the outputs of runs that the model was "
                f"not fitted to; got {type(test).__name__}."
            )
        X, y = test
        runs = runs_of(final)
        try:
            check_indexes(X=X, y=y)
            X = through(steps, X)
            encoded = encoded_rows(final, X)
            Y = _outputs(y, runs, len(encoded))
            with silenced():  # reading X has warned
                answers, ends = as_new_runs(final, X, np.arange(len(Y))), ends_at(final, X)
        except ValueError as error:
            raise ValueError(f"test does not suit the model. {error}") from error
        return cls(runs, encoded, Y, answers, ends)

    @property
    def levels(self) -> Array:
        """Each row's position among the model's levels of fidelity; with none, 0."""
        if self.runs.fidelity is None or self.runs.level_codes is None:
            return np.zeros(len(self.X), dtype=int)
        return nearest_levels(self.X[:, self.runs.fidelity.column], self.runs.level_codes)

    @property
    def tested(self) -> Array:
        """The rows that count: those at the best level among them."""
        return np.flatnonzero(self.levels == self.levels.max())

    @property
    def reach_best_level(self) -> bool:
        """Whether that is the model's best."""
        return bool(self.levels.max() == self.runs.level_of_row.max())

    def end_brackets(self) -> Array | None:
        """Return the (rows, 2) points of t between which the curves end; NaN if one goes on."""
        if self.ends is None or self.runs.t is None:
            return None
        times = self.ends.start.elapsed(self.runs.t)
        last = np.where(np.isnan(self.Y), -np.inf, times).max(axis=1)
        following = np.append(np.sort(times), np.nan)[np.searchsorted(np.sort(times), last) + 1]
        return self.ends.start.after(np.column_stack([last, following]))

    def repeats(self) -> Array:
        """Return the tested rows whose inputs are those of one of the model's runs."""
        own, fresh = (np.nan_to_num(self._places(X), nan=_ABSENT) for X in (self.runs.X, self.X))
        distances, _ = KDTree(own).query(fresh, p=np.inf, distance_upper_bound=_SAME_SETTING)
        return np.intersect1d(np.flatnonzero(np.isfinite(distances)), self.tested)

    def outside(self) -> tuple[Array, list[str]]:
        """Return the tested rows that lie far outside the runs' ranges, and in which inputs."""
        encoder = self.runs.encoder
        is_outside = np.abs(self._places(self.X[self.tested]) - 0.5) > 0.5 + _FAR_OUTSIDE
        is_outside[:, encoder.is_label] = False
        is_outside[:, list(encoder.periodic_features)] = False
        names = [encoder.names[index] for index in np.flatnonzero(is_outside.any(axis=0))]
        return self.tested[is_outside.any(axis=1)], names

    def _places(self, X: Array) -> Array:
        """Return encoded rows with the runs' range as the unit, or a constant input's size."""
        low, high = np.fmin.reduce(self.runs.X), np.fmax.reduce(self.runs.X)
        sizes = np.where(low == 0, 1.0, np.abs(low))
        return (X - low) / np.where(high > low, high - low, sizes)


def _are_the_same(points: Array, grid: Array) -> bool:
    return np.allclose(points, grid, rtol=_SAME_SETTING, atol=_SAME_SETTING * np.ptp(grid))


def _matched(y: Any, target: Target, n_outputs: int) -> Any:
    """Put y's columns in the model's order, and refuse names or points that contradict its own."""
    y = target.aligned(y)
    names, labels = target.names(n_outputs), column_labels(y)
    if target.grid is not None:
        header = header_grid(y)
        if target.labels is None and header is not None and not is_count(header.points):
            points = header.counted_by(target.grid.clock, "The header of y")
            if len(points) == n_outputs and not _are_the_same(points, target.grid.points):
                raise ValueError(
                    "The header of y is not the model's t. Interpolate y onto that, or pass y as "
                    "an array if its columns are those points."
                )
        return y
    if n_outputs == 1 and (target.name or target.labels):
        given = labels[0] if labels else getattr(as_series(y), "name", None)
        if isinstance(given, str) and given not in ("", names[0]):
            raise ValueError(
                f"y is named {given!r}, but the model predicts {names[0]!r}. Pass that column."
            )
    if target.labels is None and labels is not None and set(labels) == set(names):
        return aligned(y, names)
    return y


def _outputs(y: Any, runs: Runs, n_rows: int) -> Array:
    """Return the (rows, outputs) numbers of y, matched to the model's outputs by their names."""
    n_fitted = runs.Y.shape[1]
    given = given_outputs(_matched(y, runs.target, n_fitted), n_rows, "diagnose", fields=True)
    runs.target.check_shape(given)
    n_given = given[0].size
    if n_given != n_fitted:
        remedy = "Put NaN where a run lacks a value" if n_given < n_fitted else "Drop the others"
        raise ValueError(
            f"y has {n_given} columns, but the model was fitted to {n_fitted}. {remedy}."
        )
    return checked_outputs(given, gaps=n_fitted > 1).reshape(n_rows, -1)
