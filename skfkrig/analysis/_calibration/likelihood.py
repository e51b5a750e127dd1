"""The likelihood of measurements, with the emulator's error, noise and any discrepancy.

A row of parameters holds the unknown inputs, then the z-score of each estimated noise's log std,
then that of each part of the discrepancy, and last that of the emulator's excess error.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from ..._core.kernels.profiles import profile
from ..._core.linalg import TINY, Array, blocks, squares
from ..._core.low_rank import LowRankNormal
from ..._estimators.base.readout import Readout
from .._emulator import EmulatorOnSpace
from .._sampler import Prior
from .measurements import Measurements

# The priors of the two stds are lognormal. Their medians are these shares of the outputs' spread.
_TYPICAL_NOISE, _LOG_STD_OF_NOISE = 0.05, 2.0
_TYPICAL_DISCREPANCY, _LOG_STD_OF_DISCREPANCY = 0.15, 1.2
# The emulator may be worse here than it says. Its error gains up to so many of its stds, times this
# power of a uniform, which makes half a std typical. With no bound it could excuse any misfit.
_MOST_EXCESS, _POWER_OF_EXCESS = 8.0, 4
_LEAST_NOISE = 1e-7  # of the outputs' spread: even exact data need a density
_MOST_SEPARATE_UNITS = 8  # more outputs than this share one noise, as the points of a curve do
_FAR_APART = 1e3  # so that separate outputs' discrepancies are independent

# The correlation of the emulator's errors is drawn at the likeliest few of some pilot settings.
_N_PILOT_SETTINGS = 256
N_CORRELATION_SETTINGS = 4
DRAWS_PER_SETTING = 128
_MOST_ERROR_PATTERNS = 32  # each likelihood costs their square
_LEAST_PATTERN_SHARE = 1e-3  # of the errors' variance
# This share of that variance is independent from value to value. With none, a direction in which
# the emulator claims no error would decide everything.
INDEPENDENT_SHARE = 0.03
# So much more of that variance looks just like a change in the unknown inputs. More widens the
# intervals from a poor emulator. Where it is negligible, the predictions for it are saved.
_MIMICKING_SHARE = 0.3
_NEGLIGIBLE_BESIDE_NOISE = 0.05
_DIFFERENCE_STEP = 1e-3

_N_CONTENDERS = 512
_BLOCK = 2**21  # numbers held at once

# The discrepancy has a process for each pair of lengths, in ranges of the inputs and of t. Each has
# a size of its own, so the data choose how smooth it is, and no factorisation is repeated.
DISCREPANCY_LENGTHS = ((2.0, 0.4), (0.4, 0.25))
_MOST_FEATURES = 24  # of a process. Each likelihood costs the square of all the features
_NEGLIGIBLE_VARIANCE = 1e-3  # what the features miss counts as noise
_LEAST_MISSED = 1e-6  # of that variance, which rounding could make negative at a pivot


def matern_correlation(places: Array, others: Array, lengths: Array) -> Array:
    return profile("matern52", cdist(places / lengths, others / lengths, "sqeuclidean"))


@dataclass(frozen=True, eq=False)
class DiscrepancyProcess:
    """A Gaussian process of unit variance, as features with standard normal weights."""

    lengths: Array  # for each column of the places
    pivots: Array  # the places that span the features
    root: Array  # of their correlations

    @classmethod
    def spanning(cls, places: Array, lengths: Array) -> Self:
        """Choose pivots among some places, each where the others leave the most variance."""
        chosen: list[int] = []
        features, left = np.empty((len(places), 0)), np.ones(len(places))
        while len(chosen) < _MOST_FEATURES and left.max() > _NEGLIGIBLE_VARIANCE:
            pivot = int(left.argmax())
            column = matern_correlation(places, places[[pivot]], lengths)[:, 0]
            column = (column - features @ features[pivot]) / np.sqrt(left[pivot])
            features, left = np.column_stack([features, column]), left - column**2
            chosen.append(pivot)
        return cls(lengths, places[chosen], np.tril(features[chosen]))

    def features(self, places: Array) -> tuple[Array, Array]:
        """Return the (places, features) features, and the variance that they miss."""
        correlations = matern_correlation(self.pivots, places, self.lengths)
        features = solve_triangular(self.root, correlations, lower=True).T
        return features, np.maximum(1 - np.sum(features**2, axis=1), _LEAST_MISSED)


class Misfit(NamedTuple):
    """The (rows, values) measured less predicted values, and the law that they should follow."""

    residuals: Array
    law: LowRankNormal


@dataclass(frozen=True, eq=False)
class MeasurementLikelihood:
    """The measurements' probability, given the parameters."""

    emulator: EmulatorOnSpace  # whose factors are the unknown inputs' priors
    unknown: list[int]
    measurements: Measurements
    has_discrepancy: bool
    error_patterns: Array  # (values, patterns), a root of most of the errors' correlation

    @classmethod
    def of(
        cls,
        emulator: EmulatorOnSpace,
        unknown: list[int],
        measurements: Measurements,
        has_discrepancy: bool,
        rng: np.random.Generator,
    ) -> Self:
        """Return the likelihood, once a pilot with independent errors has found where to look."""
        no_patterns = np.empty((len(measurements.values), 0))
        pilot = cls(emulator, unknown, measurements, has_discrepancy, no_patterns)
        rows = pilot.prior.draws(_N_PILOT_SETTINGS, rng)
        likeliest = rows[np.argsort(-pilot(rows))[:N_CORRELATION_SETTINGS]]
        return pilot.with_errors_at(likeliest, rng)

    def with_errors_at(self, rows: Array, rng: np.random.Generator) -> Self:
        """Return the likelihood in which the emulator errs as it does at these rows."""
        return replace(self, error_patterns=self.drawn_patterns(rows, rng))

    # The parameters

    @cached_property
    def prior(self) -> Prior:
        """That of a row of parameters."""
        factors = [self.emulator.factors.items[index] for index in self.unknown]
        has_law = [each.has_continuous_law for each in factors]
        n_stds = self._n_noises + self.n_discrepancies + 1
        return Prior(np.array(has_law + [True] * n_stds))

    def unit_rows(self, rows: Array) -> Array:
        """Return the unknown inputs of rows of parameters, as the emulator's unit rows."""
        unknown_values = self.prior.to_unit(rows)[:, : len(self.unknown)]
        return self.emulator.factors.spread(
            self.emulator.centred_rows(unknown_values, self.unknown)
        )

    def inputs(self, rows: Array, conditions: list[Array]) -> Array:
        """Return each row's unknown inputs under each condition in turn, for the estimator."""
        drawn = self.emulator.factors.from_unit(self.unit_rows(rows))
        columns = [np.tile(column, len(rows)) for column in conditions]
        for index in self.unknown:
            columns[index] = np.repeat(drawn[index], len(conditions[0]))
        # The runs' factors write the table, since a prior may be of whole numbers.
        return replace(self.emulator, factors=self.emulator.run_factors).final_inputs(columns)

    @property
    def has_separate_units(self) -> bool:
        """Whether each output has a noise and a spread of its own."""
        is_curve = self.measurements.readout.target.is_curve
        return not is_curve and self.emulator.n_outputs <= _MOST_SEPARATE_UNITS

    def units_of(self, readout: Readout) -> Array:
        """Return, for each point, the position of the unit that it is in."""
        positions = readout.coordinates[:, 0].astype(int)
        return positions if self.has_separate_units else np.zeros_like(positions)

    @cached_property
    def measured_units(self) -> Array:
        """The units that have measurements."""
        return np.unique(self.units_of(self.measurements.readout))

    @property
    def _n_noises(self) -> int:
        return len(self.measured_units) if self.measurements.noise_std is None else 0

    @property
    def n_discrepancies(self) -> int:
        """The number of discrepancies that have a size of their own."""
        return len(DISCREPANCY_LENGTHS) if self.has_discrepancy else 0

    @cached_property
    def spreads(self) -> Array:
        """Each unit's std over the runs, at the measured points."""
        readout = self.measurements.readout
        if self.has_separate_units:
            readout = Readout.of(self.emulator.final)
        predicted = readout.mean(self.emulator.final_inputs(self.emulator.run_settings))
        variances = predicted.var(axis=0)
        spreads = np.sqrt(variances if self.has_separate_units else variances.mean(keepdims=True))
        size = float(np.abs(self.measurements.values).max()) or 1.0
        return np.where(spreads > _LEAST_NOISE * size, spreads, size)

    def estimated_noise(self, rows: Array) -> Array:
        """Return the (rows, units) std of the noise, where it is not given; NaN if unmeasured."""
        z = rows[:, len(self.unknown) :][:, : self._n_noises]
        shares = np.full((len(rows), len(self.spreads)), np.nan)
        shares[:, self.measured_units] = _TYPICAL_NOISE * np.exp(_LOG_STD_OF_NOISE * z)
        return shares * self.spreads

    def discrepancy_shares(self, rows: Array) -> Array:
        """Return the (rows, parts) std of the discrepancy, in spreads."""
        z = rows[:, len(self.unknown) + self._n_noises : -1]
        return _TYPICAL_DISCREPANCY * np.exp(_LOG_STD_OF_DISCREPANCY * z)

    def error_factors(self, rows: Array) -> Array:
        """Return the (rows, 1) factors by which the emulator's error exceeds its std."""
        excess = _MOST_EXCESS * ndtr(rows[:, -1:]) ** _POWER_OF_EXCESS
        return np.sqrt(1 + excess**2)

    # The discrepancy

    def discrepancy_parts(
        self, rows: Array, unit_parts: list[tuple[Array, Array]], spread: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Yield each process's features and the variance that they miss, at each row's size."""
        shares = self.discrepancy_shares(rows).T[: len(unit_parts)]
        for share, (features, missed) in zip(shares, unit_parts, strict=True):
            sizes = share[:, None] * spread
            yield sizes[..., None] * features, sizes**2 * missed

    def settings(self, conditions: list[Array]) -> Array:
        """Return where each condition lies, in ranges of the inputs."""
        return self.emulator.with_indicators(self.emulator.places(conditions))

    def places(self, conditions: list[Array], readout: Readout) -> Array:
        """Return where each point of each condition lies, in ranges of the inputs and of t."""
        own = readout.own_coordinates
        points = (readout.coordinates - own.min(axis=0)) / (np.ptp(own, axis=0).max() or 1.0)
        if self.has_separate_units:
            points = _FAR_APART * readout.coordinates
        settings = self.settings(conditions)
        return np.hstack(
            [settings.repeat(len(points), axis=0), np.tile(points, (len(settings), 1))]
        )

    @cached_property
    def _measured_places(self) -> Array:
        measurements = self.measurements
        places = self.places(measurements.conditions, measurements.readout)
        return places[measurements.is_measured.ravel()]

    @cached_property
    def processes(self) -> list[DiscrepancyProcess]:
        """The parts of the discrepancy."""
        places, n_along = self._measured_places, self.measurements.readout.coordinates.shape[1]
        counts = places.shape[1] - n_along, n_along
        return [
            DiscrepancyProcess.spanning(places, np.repeat(lengths, counts))
            for lengths in DISCREPANCY_LENGTHS
        ]

    @cached_property
    def smooth_features(self) -> list[tuple[Array, Array]]:
        """Their features at the measurements, and the variance that those miss."""
        return [process.features(self._measured_places) for process in self.processes]

    # The measurements

    @cached_property
    def _unit_of_value(self) -> Array:
        is_measured = self.measurements.is_measured
        return self.units_of(self.measurements.readout)[np.nonzero(is_measured)[1]]

    @property
    def spread_of_value(self) -> Array:
        """Each measurement's spread."""
        return self.spreads[self._unit_of_value]

    def _moments(self, rows: Array) -> tuple[Array, Array]:
        """Return the emulator's (rows, values) mean and std."""
        measurements = self.measurements
        mean, std = measurements.readout.moments(self.inputs(rows, measurements.conditions))
        measured = measurements.is_measured.ravel()
        return mean.reshape(len(rows), -1)[:, measured], std.reshape(len(rows), -1)[:, measured]

    def _drawn_errors(self, row: Array, count: int, rng: np.random.Generator) -> Array:
        """Return (count, conditions, points) joint draws of the emulator's error at one row."""
        readout = self.measurements.readout
        X = self.inputs(row[None], self.measurements.conditions)
        return readout.draws(X, count, rng) - readout.mean(X)

    def drawn_patterns(self, rows: Array, rng: np.random.Generator) -> Array:
        """Return the leading patterns of the emulator's errors, along t and across conditions."""
        scores = []
        for row in rows:
            errors = self._drawn_errors(row, DRAWS_PER_SETTING, rng)
            errors = errors[:, self.measurements.is_measured]
            scores.append(errors / (np.linalg.norm(errors, axis=0) + TINY))
        stacked = np.vstack(scores)
        stacked /= np.sqrt(squares(stacked)) + TINY
        # The draws' own Gram matrix stays small, however many values are measured.
        variances, mixes = np.linalg.eigh(stacked @ stacked.T)
        n_sizeable = np.sum(variances > _LEAST_PATTERN_SHARE * variances.sum())
        leading = mixes[:, ::-1][:, : min(n_sizeable, _MOST_ERROR_PATTERNS)]
        return np.sqrt(1 - INDEPENDENT_SHARE) * (stacked.T @ leading)

    def _mimicry(self, rows: Array, mean: Array, std: Array, noise: Array) -> Array:
        """Return (rows, values, unknowns) factors of errors that look like changes of the inputs.

        With precise data, any other errors could be told apart from those, but only as far as
        their correlation is right. No emulator knows it that well.
        """
        n_values, n_unknown = std.shape[1], len(self.unknown)
        size = _MIMICKING_SHARE * n_values / min(n_unknown, n_values)
        factors = np.zeros((len(rows), n_values, min(n_unknown, n_values)))
        matters = size * np.mean(std**2 / (noise**2 + TINY**0.5), axis=1) > _NEGLIGIBLE_BESIDE_NOISE
        if matters.any():
            rows, std = rows[matters], std[matters, :, None]
            # A step goes inwards, since a uniform prior ends at 0 and 1.
            steps = np.where(rows < 0.5, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
            moved = [rows + steps * is_own for is_own in np.eye(rows.shape[1])[:n_unknown]]
            moved_means = self._mean(np.vstack(moved)).reshape(n_unknown, len(rows), -1)
            changes = np.moveaxis(moved_means - mean[matters], 0, -1)
            directions, _ = np.linalg.qr(
                changes / (std + _LEAST_NOISE * self.spread_of_value[:, None])
            )
            factors[matters] = np.sqrt(size) * std * directions
        return factors

    def _mean(self, rows: Array) -> Array:
        measurements = self.measurements
        mean = measurements.readout.mean(self.inputs(rows, measurements.conditions))
        return mean.reshape(len(rows), -1)[:, measurements.is_measured.ravel()]

    def misfit(self, rows: Array) -> Misfit:
        """Return the residuals and their law, with the emulator's factors first."""
        measurements, spread = self.measurements, self.spread_of_value
        mean, std = self._moments(rows)
        std = std * self.error_factors(rows)
        if measurements.noise_std is None:
            noise = self.estimated_noise(rows)[:, self._unit_of_value]
        else:
            noise = measurements.noise_std[measurements.is_measured]
        variances = noise**2 + (_LEAST_NOISE * spread) ** 2
        variances = variances + std**2 * (1 - np.sum(self.error_patterns**2, axis=1))
        factors = [std[..., None] * self.error_patterns, self._mimicry(rows, mean, std, noise)]
        if self.has_discrepancy:
            for part, missed in self.discrepancy_parts(rows, self.smooth_features, spread):
                factors.append(part)
                variances += missed
        law = LowRankNormal(variances, np.concatenate(factors, axis=2))
        return Misfit(measurements.values - mean, law)

    def likeliest(self, rows: Array, log_targets: Array) -> int:
        """Return the position of the draw whose unknown inputs are likeliest.

        The best few are compared with the same other parameters, whose luck would else decide.
        """
        contenders = np.argsort(-log_targets)[:_N_CONTENDERS]
        trials = rows[contenders]
        trials[:, len(self.unknown) :] = trials[0, len(self.unknown) :]
        return int(contenders[np.argmax(self(trials) + self.prior.log_density(trials))])

    @property
    def rank(self) -> int:
        """The number of factors in the law of a misfit."""
        rank = self.error_patterns.shape[1] + len(self.unknown)
        if self.has_discrepancy:
            rank += sum(features.shape[1] for features, _ in self.smooth_features)
        return rank

    def parts(self, n_rows: int) -> list[slice]:
        """Cut rows into blocks whose misfits fit in memory."""
        return list(blocks(n_rows, self.measurements.observed.size * self.rank, _BLOCK))

    def __call__(self, rows: Array) -> Array:
        """Return each row's log likelihood."""
        misfits = (self.misfit(rows[part]) for part in self.parts(len(rows)))
        return np.concatenate([law.log_density(residuals) for residuals, law in misfits])
