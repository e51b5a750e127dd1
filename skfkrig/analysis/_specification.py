"""Limits on an output, and the chance that one setting meets them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._core.linalg import Array, blocks, sampling_root
from .._core.sampling import unit_draws
from .._inputs.checks import listed, warn
from .._inputs.tables import is_frame
from .._inputs.tables.frames import has_index
from ._emulator import PREDICTION_BUDGET, EmulatorOnSpace
from ._forecast import CERTAIN_Z, Forecast
from ._normal import log_between, log_joint_weights
from ._rare import RARE, STDS_OF_REACH, error_from_emulator, near_event
from ._search import RowLoss

# Draws of the output at each value of the noise factors. They share one prediction, so more are
# cheaper, but leave fewer values of the noise factors.
_DRAWS_PER_NOISE_VALUE = 8
_MIN_DRAWS = 2  # of either kind: the fewest that have a spread
MIN_SAMPLES = _MIN_DRAWS * _DRAWS_PER_NOISE_VALUE
_LEAST_RARE_ROWS = 256
_LEAST_SPREAD = 1e-3  # of the largest point's: one that hardly varies must not lead the draws
_LEAST_UNIFORM = 1e-12  # its log must be finite

# The rows over which the correlation along t is averaged. Each costs a covariance matrix.
N_CORRELATION_ROWS = 4
# With limits in more of a field's cells, drawn fields are counted. That needs no covariance, but
# cannot resolve a tiny probability.
_MOST_CORRELATED_CELLS = 500
_STD_FLOOR = 1e-150  # a point with no variance then has no correlation, and not NaN
_JITTER = 1e-10  # lets a nearly singular correlation be factored; more would weaken it


@dataclass(frozen=True, eq=False)
class Conformance:
    """The probability that an output lies within its limits.

    Attributes
    ----------
    probability : float or ndarray of shape (n_settings,)
        At all points at once.
    error : float or ndarray of shape (n_settings,)
        Its standard error: that of the sampling and, if there are noise factors, the emulator's.
        Without them, the probability is itself a statement of the emulator's doubt.
    pointwise : ndarray of shape (n_points,) or (n_settings, n_points)
        At each point.
    """

    probability: Any
    error: Any
    pointwise: Array


@dataclass(frozen=True)
class Specification:
    """Limits on an emulator's output, and the inputs that vary at random."""

    emulator: EmulatorOnSpace
    lower: Array  # at each point; infinite where there is no limit
    upper: Array
    noise_inputs: list[int]  # the positions of the noise factors
    include_noise: bool  # whether the output has a run's own deviation

    @classmethod
    def of(
        cls, emulator: EmulatorOnSpace, lower: Any, upper: Any, noise: Any, include_noise: bool
    ) -> Self:
        """Check the user's limits, and give the noise factors their distributions."""
        lower = _read_limits(lower, "lower", emulator, absent=-np.inf)
        upper = _read_limits(upper, "upper", emulator, absent=np.inf)
        if (lower > upper).any():
            raise ValueError(
                f"lower is above upper at the points {listed(np.flatnonzero(lower > upper))}."
            )
        if np.isinf([lower, upper]).all():
            raise ValueError("Give a lower or an upper limit at one point at least.")

        if noise is None:
            noise = _own_noise_factors(emulator)
        emulator, noise_inputs = emulator.varying(noise, "noise")
        return cls(emulator, lower, upper, noise_inputs, include_noise)

    @property
    def limited_points(self) -> Array:
        """The positions of the points that have a limit."""
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))

    @property
    def has_many_cells(self) -> bool:
        """Whether a field has limits in too many cells for their correlation to be held."""
        return self.emulator.cells is not None and len(self.limited_points) > _MOST_CORRELATED_CELLS

    def varies_with_noise(self, index: int) -> bool:
        """Tell whether it is a noise factor's level that decides if a nested input applies."""
        parent = self.emulator.factors.items[index].parent
        return parent is not None and parent.position in self.noise_inputs

    def conformance(
        self, setting: list[Array], n_samples: int, rng: np.random.Generator
    ) -> Conformance:
        """Return the conformance of one setting, given as physical columns of one row."""
        n_noise_values = max(n_samples // _DRAWS_PER_NOISE_VALUE, _MIN_DRAWS)
        noise_values, uniforms = self.draws(n_noise_values, n_samples, rng)
        columns = self.with_noise_values(setting, noise_values)
        if self.has_many_cells:
            return self._by_counting(columns, uniforms.shape[2], rng)
        found = self._by_weights(columns, uniforms, np.ones(len(noise_values)))
        if not self.noise_inputs or RARE <= found.probability <= 1 - RARE:
            return found

        # Most draws are then wasted, so lead them to whichever outcome is rare.
        failure_is_rare = found.probability > 0.5
        margin = self._margin(setting, columns, failure_is_rare)
        count = n_samples if len(self.limited_points) == 1 else n_noise_values
        sample = near_event(margin, len(self.noise_inputs), max(count, _LEAST_RARE_ROWS), rng)
        _, uniforms = self.draws(len(sample.weights), n_samples, rng)
        columns = self.with_noise_values(setting, self.spread(sample.uniforms))
        rare = self._by_weights(columns, uniforms, sample.weights, failure_is_rare)
        # A point whose own outcome is not rare is better served by the first draws.
        rarity = 1 - found.pointwise if failure_is_rare else found.pointwise
        is_served = (rarity < RARE) & (failure_is_rare or len(self.limited_points) == 1)
        return replace(rare, pointwise=np.where(is_served, rare.pointwise, found.pointwise)[()])

    def _margin(self, setting: list[Array], columns: list[Array], of_failure: bool) -> RowLoss:
        """Return how many spreads inside the rare outcome uniform noise values could reach."""
        points, emulator = self.limited_points, self.emulator.unclipped()
        typical = Forecast(emulator, columns, self.include_noise)
        spreads = np.ptp([*typical.band[0], *typical.band[1]], axis=0)[points]
        spreads = np.maximum(spreads, _LEAST_SPREAD * spreads.max()) + _STD_FLOOR
        side = STDS_OF_REACH if of_failure else -STDS_OF_REACH

        def margin(uniforms: Array) -> Array:
            rows = self.with_noise_values(setting, self.spread(uniforms))
            low, high = (
                end[:, points] for end in Forecast(emulator, rows, self.include_noise).band
            )
            middle, std = (high + low) / 2, (high - low) / 2
            beyond = np.maximum(middle - self.upper[points], self.lower[points] - middle)
            worst = np.max((beyond + side * std) / spreads, axis=1)
            return worst if of_failure else -worst

        return margin

    def _by_weights(
        self, columns: list[Array], uniforms: Array, weights: Array, of_failure: bool = False
    ) -> Conformance:
        """Return the conformance from weighted physical rows, by the mean of one outcome."""
        z_lower, z_upper = self.z_scores(columns)
        root = self.correlation_root(columns)
        log_joint = self.log_weights(z_lower, z_upper, root, uniforms)
        log_pointwise = log_between(z_lower, z_upper)
        joint, pointwise = (
            -np.expm1(logs) if of_failure else np.exp(logs) for logs in (log_joint, log_pointwise)
        )
        found = self._from_weights(weights[:, None] * joint, weights @ pointwise / len(weights))
        error = found.error
        if self.noise_inputs:
            z = ndtri(np.clip(joint.mean(axis=1), 0, 1)).clip(-CERTAIN_Z, CERTAIN_Z)
            error = np.hypot(error, error_from_emulator(z, self._own_shares(columns), weights))
        probability = min(found.probability, 1.0)
        if of_failure:  # rare failures at later points can escape the draws, but not this bound
            failure = max(probability, float(np.nanmax(found.pointwise)))
            return Conformance(1 - failure, float(error), 1 - found.pointwise)
        return Conformance(probability, float(error), found.pointwise)

    def _own_shares(self, columns: list[Array]) -> Array:
        """Return the emulator's share of each row's variance. The rest is a run's own noise."""
        if not self.include_noise:
            return np.ones(len(columns[0]))
        emulator, points = self.emulator.unclipped(), self.limited_points
        bands = (emulator.one_std_band(columns, include_noise) for include_noise in (False, True))
        own, whole = (np.sum((high - low)[:, points] ** 2, axis=1) for low, high in bands)
        return np.minimum(own / (whole + _STD_FLOOR**2), 1)

    def _by_counting(
        self, columns: list[Array], n_draws: int, rng: np.random.Generator
    ) -> Conformance:
        """Return the shares of drawn fields that conform, with `n_draws` at each physical row."""
        emulator = self.emulator
        conforms = np.empty((len(columns[0]), n_draws), dtype=bool)
        counts = np.zeros(emulator.n_outputs)
        for row in range(len(conforms)):
            setting = [column[[row]] for column in columns]
            for part in blocks(n_draws, emulator.n_outputs, PREDICTION_BUDGET):
                fields = emulator.draws(setting, part.stop - part.start, rng, self.include_noise)[0]
                is_within = (self.lower <= fields) & (fields <= self.upper)
                conforms[row, part] = is_within.all(axis=1)
                counts += is_within.sum(axis=0)
        return self._from_weights(conforms, counts / conforms.size)

    def _from_weights(self, weights: Array, pointwise: Array) -> Conformance:
        """Return the conformance, given (rows, draws) weights whose mean is its probability."""
        # Draws that share a value of the noise factors are not independent, but their means are.
        estimates = weights.mean(axis=1) if self.noise_inputs else weights[0]
        error = estimates.std() / np.sqrt(max(len(estimates) - 1, 1))
        return Conformance(
            probability=float(weights.mean()),
            error=float(error),
            pointwise=self.emulator.squeeze_outputs(pointwise),
        )

    def draws(
        self, n_noise_values: int, n_samples: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return rows of unit values of the noise factors, and (points, rows, draws) uniforms.

        With no noise factors there is one row, of no values, and it has all the draws.
        """
        n_rows = n_noise_values if self.noise_inputs else 1
        n_draws = max(n_samples // n_rows, _MIN_DRAWS)
        n_points = 0 if self.has_many_cells else len(self.limited_points)
        uniforms = rng.uniform(_LEAST_UNIFORM, 1, (n_points, n_rows, n_draws))
        noise_values = self.spread(unit_draws(n_rows, len(self.noise_inputs), rng))
        return noise_values, uniforms

    def spread(self, uniforms: Array) -> Array:
        """Return uniform rows as unit values of the noise factors, whose mixtures are uniform."""
        U = np.full((len(uniforms), self.emulator.n_inputs), 0.5)
        U[:, self.noise_inputs] = uniforms
        return self.emulator.factors.spread(U)[:, self.noise_inputs]

    def z_scores(self, columns: list[Array]) -> tuple[Array, Array]:
        """Return the lower and upper limits as (rows, points) z-scores of the prediction."""
        return Forecast(self.emulator, columns, self.include_noise).z_scores(self.lower, self.upper)

    def correlation_root(self, columns: list[Array]) -> Array | None:
        """Return a triangular root of the limited points' correlation; None if independent.

        It is the correlation of the mean predictive covariance of the first few rows.
        """
        final = self.emulator.unclipped().final
        is_correlated_along_t = hasattr(final, "t_theta_")
        if not is_correlated_along_t or len(self.limited_points) == 1 or self.has_many_cells:
            return None
        X = self.emulator.final_inputs([column[:N_CORRELATION_ROWS] for column in columns])
        cells = self.emulator.cells
        t = (final.t_ if cells is None else cells.coordinates)[self.limited_points]
        _, covariances = final.predict(X, return_cov=True, include_noise=self.include_noise, t=t)
        covariance = covariances.mean(axis=0)
        std = np.sqrt(covariance.diagonal()) + _STD_FLOOR
        correlation = covariance / np.outer(std, std)
        np.fill_diagonal(correlation, 1 + _JITTER)
        return sampling_root(correlation)

    def log_weights(
        self, z_lower: Array, z_upper: Array, root: Array | None, uniforms: Array
    ) -> Array:
        """Return the logs of (rows, draws) weights that average to each row's joint probability."""
        low = z_lower[:, self.limited_points]
        high = z_upper[:, self.limited_points]
        if root is None:  # the product over independent points is exact, so one draw serves
            return log_between(low, high).sum(axis=1, keepdims=True)
        return log_joint_weights(low, high, root, uniforms)

    def with_noise_values(self, setting: list[Array], noise_values: Array) -> list[Array]:
        """Return physical columns that repeat one setting for each row of noise values."""
        factors = self.emulator.factors
        n_rows = len(noise_values)
        U = np.full((n_rows, len(setting)), 0.5)
        U[:, self.noise_inputs] = noise_values
        # Whether a nested noise factor applies depends on its parent, which may be a control.
        parents = {factor.parent[0] for factor in factors.items if factor.parent}
        for index in parents - set(self.noise_inputs):
            U[:, index] = factors.items[index].to_unit(setting[index])
        drawn = factors.from_unit(U)

        columns = [np.repeat(column, n_rows) for column in setting]
        for index, factor in enumerate(factors.items):
            if index in self.noise_inputs:
                columns[index] = drawn[index]
            elif factor.parent is not None:
                blank: Any = None if columns[index].dtype == object else np.nan
                columns[index] = np.where(factors.applies(U, index), columns[index], blank)
        return columns


def _own_noise_factors(emulator: EmulatorOnSpace) -> Any:
    """Return the estimator's noise factors, unless they refer to the columns that steps give."""
    noise_factors = getattr(emulator.final, "noise_factors", None)
    if not emulator.transformers:
        return noise_factors
    if noise_factors is not None and np.size(noise_factors) > 0:
        message = (
            "The estimator's noise_factors name columns after the Pipeline's steps, so no input "
            "is taken as noise. Name your own in noise, or pass noise=[] for none."
        )
        warn(UserWarning(message))
    return None


def _read_limits(limits: Any, argument: str, emulator: EmulatorOnSpace, absent: float) -> Array:
    """Return a limit for each point, with `absent` for None or NaN."""
    names = emulator.output_names
    is_series = has_index(limits) and not is_frame(limits)
    if isinstance(limits, Mapping) or (
        is_series and set(map(str, limits.index)) <= set(names) and emulator.has_named_outputs
    ):
        by_name = {str(name): limit for name, limit in limits.items()}
        if strays := [name for name in by_name if name not in names]:
            raise ValueError(
                f"{argument} has {listed(strays)}, but the outputs are {listed(names)}."
            )
        limits = [by_name.get(name) for name in names]
    values = np.array(limits, dtype=float)
    shape = (emulator.n_outputs,) if emulator.cells is None else emulator.cells.shape
    if values.shape not in ((), shape):
        size = " x ".join(map(str, shape))
        raise ValueError(f"{argument} must be one number, or one for each of the {size} points.")
    values = np.where(np.isnan(values), absent, values)
    return emulator.by_output(np.broadcast_to(values, (1, *shape)))[0]
