"""Limits on an output, and the chance that one setting meets them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._core.linalg import Array, blocks, sampling_root
from .._core.sampling import unit_draws
from .._inputs.checks import listed, warn
from .._inputs.transforms import Transform
from ._emulator import PREDICTION_BUDGET, EmulatorOnSpace
from ._normal import log_between, log_joint_weights

# Draws of the output at each value of the noise factors. They share one prediction, so more are
# cheaper, but leave fewer values of the noise factors.
_DRAWS_PER_NOISE_VALUE = 8
_MIN_DRAWS = 2  # of either kind: the fewest that have a spread
MIN_SAMPLES = _MIN_DRAWS * _DRAWS_PER_NOISE_VALUE
_LEAST_UNIFORM = 1e-12  # its log must be finite

# The z-score of a limit that is surely met or surely missed. It is finite, to allow arithmetic.
_CERTAIN_Z = 1e6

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
        Its Monte Carlo standard error.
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
        if isinstance(noise, Mapping):
            emulator = replace(emulator, factors=emulator.factors.overridden(noise, "noise"))
            noise = list(noise)
        noise_inputs = emulator.positions(noise, "noise")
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
        columns = self._with_noise_values(setting, noise_values)
        if self.has_many_cells:
            return self._by_counting(columns, uniforms.shape[2], rng)
        z_lower, z_upper = self.z_scores(columns)
        root = self.correlation_root(columns)
        weights = np.exp(self.log_weights(z_lower, z_upper, root, uniforms))
        return self._from_weights(weights, np.exp(log_between(z_lower, z_upper)).mean(axis=0))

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
        noise_values = unit_draws(n_rows, len(self.noise_inputs), rng)
        return noise_values, uniforms

    def z_scores(self, columns: list[Array]) -> tuple[Array, Array]:
        """Return the lower and upper limits as (rows, points) z-scores of the prediction.

        They are on the model's transformed scale, where the prediction is taken as normal.
        """
        transform = self.emulator.transform
        band = self.emulator.unclipped().one_std_band(columns, self.include_noise)
        # A certain output that equals a limit meets it, on either side.
        z_lower = _z_score(self.lower, band, transform.unclipped(), lies_below=np.less_equal)
        z_upper = _z_score(self.upper, band, transform.unclipped(), lies_below=np.less)
        if not transform.clips:
            return z_lower, z_upper

        # All the probability beyond a bound of y lies on it, and so meets a limit that does.
        low, high = transform.limits
        is_modelled = band[0] < band[1]  # a constant output passes through, whatever the map
        z_lower[is_modelled & (self.lower <= low)] = -_CERTAIN_Z
        z_lower[is_modelled & (self.lower > high)] = _CERTAIN_Z
        z_upper[is_modelled & (self.upper < low)] = -_CERTAIN_Z
        z_upper[is_modelled & (self.upper >= high)] = _CERTAIN_Z
        return z_lower, z_upper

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

    def _with_noise_values(self, setting: list[Array], noise_values: Array) -> list[Array]:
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


def _z_score(
    limit: Array,
    band: tuple[Array, Array],
    transform: Transform,
    lies_below: Callable[[Array, Array], Array],
) -> Array:
    """Return a limit's (rows, points) z-scores, given the outputs one std either side."""
    band_low, band_high = band
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_minus_std = transform.forward(band_low)
        mean_plus_std = transform.forward(band_high)
        transformed = transform.forward(np.where(np.isinf(limit), np.nan, limit))
        twice_offset = 2 * transformed - mean_minus_std - mean_plus_std
        z = twice_offset / (mean_plus_std - mean_minus_std)
    # z is not finite for an absent limit or a certain output, and may have the wrong sign beyond
    # the transform's reach. Then only the limit's side counts.
    has_right_sign = np.where(limit < band_low, z < 0, (limit < band_high) | (z > 0))
    is_usable = np.isfinite(z) & has_right_sign
    certain_z = np.where(lies_below(limit, band_low), -_CERTAIN_Z, _CERTAIN_Z)
    return np.where(is_usable, np.clip(z, -_CERTAIN_Z, _CERTAIN_Z), certain_z)


def _read_limits(limits: Any, argument: str, emulator: EmulatorOnSpace, absent: float) -> Array:
    """Return a limit for each point, with `absent` for None or NaN."""
    values = np.array(limits, dtype=float)
    shape = (emulator.n_outputs,) if emulator.cells is None else emulator.cells.shape
    if values.shape not in ((), shape):
        size = " x ".join(map(str, shape))
        raise ValueError(f"{argument} must be one number, or one for each of the {size} points.")
    values = np.where(np.isnan(values), absent, values)
    return emulator.by_output(np.broadcast_to(values, (1, *shape)))[0]
