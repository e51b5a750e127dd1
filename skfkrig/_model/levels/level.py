"""One level of fidelity: its runs, and the average of its parts on top of the level below."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._core.linalg import TINY, Array
from ..._core.validation.folds import Folds
from ..._families.ensemble import Ensemble
from ..._families.member import LeftOut
from ..._inputs.fidelity import nearest_levels
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.standardisation import Standardisation
from ..._inputs.prepared.steps import transformed_gradients
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.transforms import Transform
from ..._inputs.prepared.validation import Validation
from .part import Part, PartMember

# A row is as good as a run where its variance is this share of a left-out run's.
_SETTLED_SHARE = 1e-5  # [saved format]
_SAME_SETTING = 1e-9  # a distance between scaled inputs [saved format]


@dataclass(frozen=True, eq=False)
class Level:
    """What is kept of one level."""

    code: float  # its value in the encoded column
    parts: tuple[Part, ...] = ()
    weights: Array = field(default_factory=lambda: np.ones(1))
    doubt: float = 1.0  # a factor on its std, in what is built on it


class Spread(NamedTuple):
    """A level's (rows, outputs) variance is its own, plus gain² times that of the level below."""

    own: Array
    gain: Array
    total: Array


def level_column(training: Training) -> int:
    """Return the position of the column that holds the level."""
    assert training.runs.fidelity is not None
    return training.runs.fidelity.column


def rows_at(training: Training, codes: Array, index: int) -> Array:
    """Return the user's rows at one of some levels."""
    values = training.runs.X[:, level_column(training)]
    return np.flatnonzero(nearest_levels(values, codes) == index)


def runs_at(training: Training, rows: Array) -> Runs:
    """Return the rows of one level, transformed, and with a kernel that ignores the level."""
    runs = training.runs
    with np.errstate(all="ignore"):  # a constant that the transform cannot take is put back later
        constants = np.nan_to_num(
            training.transform.forward(training.constant_values[None]), posinf=0, neginf=0
        )
    W = np.where(
        training.is_constant & ~np.isnan(runs.Y), constants, training.W[training.run_of_row]
    )
    noise = runs.noise if training.noise is None else training.noise[training.run_of_row]
    encoder = runs.encoder.without_range(level_column(training))
    runs = replace(runs, Y=W, noise=noise, gradients=transformed_gradients(training))
    return replace(runs, encoder=encoder, fidelity=None, folds=None).take(rows)


@dataclass(frozen=True, eq=False)
class Rung:
    """A level on its runs, and on those below it. It answers in the units of W."""

    runs: Runs  # of this level
    column: int  # that holds the level
    level: Level
    lower: "Rung | None"

    @cached_property
    def training(self) -> Training:
        """The level's runs, with no standardisation."""
        return Training.of(self.runs, Transform(), False, _as_they_are)

    @cached_property
    def members(self) -> tuple[PartMember, ...]:
        """The parts, which take the level below as known."""
        return tuple(PartMember(self.training, part, self.below) for part in self.level.parts)

    @cached_property
    def ensemble(self) -> Ensemble:
        """Their average."""
        sources = tuple(part.use for part in self.level.parts)
        return Ensemble(self.members, self.level.weights, sources, self.members[0])

    def at(self, query: Query) -> Query:
        """Return some rows at this level, which a user's trend function may read."""

        def moved() -> Query:
            columns = list(query.columns)
            columns[self.column] = np.full(len(query.Z), self.level.code, like=query.Z)
            return query.with_columns(self.runs.encoder, columns)

        return query.once((self, "at"), moved)

    def mean(self, query: Query) -> Array:
        """Return the (rows, outputs) prediction at this level."""
        return query.once((self, "mean"), lambda: self.ensemble.mean(self.at(query)))

    def below(self, query: Query) -> Array:
        """Return that of the level below, or zeros."""
        if self.lower is not None:
            return self.lower.mean(query)
        return np.zeros(
            (len(query.Z), self.training.n_outputs if query.t is None else len(query.t))
        )

    @cached_property
    def widening(self) -> float:
        """The factor on its own std for runs at which the level below is in doubt.

        The parts take that level's errors there for their own signal, and carry them elsewhere.
        """
        if self.lower is None:
            return 1.0
        runs = self.training.inputs
        from_below = self._gain(runs) ** 2 * self.lower.spread(runs).total
        return float(np.sqrt(1 + np.mean(from_below) / self._left_out_variance))

    @cached_property
    def _left_out_variance(self) -> float:
        variances = self.ensemble.held_out(Validation.of(self.training).by_unit).variances
        return float(np.nansum(variances) / variances.size) + TINY

    def spread(self, query: Query) -> Spread:
        """Return how the variance at some rows is made up."""
        return query.once((self, "spread"), lambda: self._spread(self.at(query)))

    def _spread(self, query: Query) -> Spread:
        own = self.ensemble.moments(query).variance
        if self.lower is None:
            return Spread(own, np.zeros(own.shape), own)
        # An exact run of this level settles its output there, whatever the doubt below.
        mean_own = own.mean(axis=1, keepdims=True)
        unsettled = mean_own / (mean_own + _SETTLED_SHARE * self._left_out_variance)
        own, gain = own * self.widening**2, self._gain(query) * np.sqrt(unsettled)
        return Spread(own, gain, own + gain**2 * self.lower.spread(query).total)

    def _gain(self, query: Query) -> Array:
        assert self.lower is not None
        std = np.sqrt(self.lower.spread(query).total)
        gains = np.stack([member.gain(query, std) for member in self.members], axis=-1)
        # The parts' variances are averaged, so their gains are in squares.
        mean, mean_square = gains @ self.level.weights, gains**2 @ self.level.weights
        return self.lower.level.doubt * np.copysign(np.sqrt(mean_square), mean)

    def held_out(self, folds: Folds) -> LeftOut:
        """Predict some of the level's runs, without those below that have the same settings."""
        errors, variances = self.ensemble.held_out(folds)
        if self.lower is None:
            return LeftOut(errors, variances)
        variances = variances * self.widening**2
        query = self.training.inputs.take(folds.tested)
        gain, of_lower = self._gain(query), self.lower.unforeseen(query)
        slope = gain / self.lower.level.doubt
        return LeftOut(errors + slope * of_lower.errors, variances + gain**2 * of_lower.variances)

    def unforeseen(self, query: Query) -> LeftOut:
        """Return how far a run at each row has moved the mean there, and the variance before it."""
        variances = self.spread(query).total.copy()
        errors = np.zeros(variances.shape)
        distances, nearest = KDTree(self.training.inputs.Z).query(query.Z)
        is_run = distances < _SAME_SETTING
        if is_run.any():
            runs = nearest[is_run]
            left_out = self.held_out(Folds(alone=runs))
            left_in = self.training.W[runs] - self.mean(query)[is_run]
            errors[is_run] = np.nan_to_num(left_out.errors - left_in)
            variances[is_run] = np.fmax(left_out.variances, variances[is_run])
        return LeftOut(errors, variances)


def _as_they_are(W: Array) -> Standardisation:
    return Standardisation(np.zeros(W.shape[1]), np.ones(W.shape[1]))
