"""Limits on an output, and draws that weigh the chance of meeting them."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp

from ..._core.linalg import Array, sampling_root
from ..._core.normal import STD_FLOOR, draws_between, log_between, log_joint_weights
from ..._core.sampling import unit_draws
from ..._inputs.checks import listed, warn
from ..._inputs.tables import is_frame
from ..._inputs.tables.frames import has_index
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._search import RowLoss, crossed
from .._spans import NO_ENDS, Spans

MIN_DRAWS = 2  # of the noise factors, or of the output: the fewest that have a spread
_LEAST_UNIFORM = 1e-12  # its log must be finite

# The rows over which the correlation along t is averaged. Each costs a covariance matrix.
_N_CORRELATION_ROWS = 4
# With limits at more points, drawn curves or fields are counted. That needs no covariance, but
# cannot resolve a tiny probability at one value of the noise factors.
_MOST_CORRELATED_POINTS = 1000
_JITTER = 1e-10  # lets a nearly singular correlation be factored; more would weaken it
_LATE_Z = 2.0  # an end seldom comes more stds after the predicted one
_FAR_Z = 40.0  # an end that must lie more stds away has no chance, and is drawn here to stay finite


@dataclass(frozen=True)
class Specification:
    """Limits on an emulator's output, and the inputs that vary at random."""

    emulator: EmulatorOnSpace
    lower: Array  # at each point; infinite where there is no limit
    upper: Array
    noise_inputs: list[int]  # the positions of the noise factors
    include_noise: bool  # whether the output has a run's own deviation
    end_limits: tuple[float, float] = (-np.inf, np.inf)  # on where a curve ends

    @classmethod
    def of(
        cls, emulator: EmulatorOnSpace, lower: Any, upper: Any, noise: Any, include_noise: bool
    ) -> Self:
        """Check the user's limits, and give the noise factors their distributions."""
        lower, least_end = _split_off_end(lower, "lower", emulator, absent=-np.inf)
        upper, most_end = _split_off_end(upper, "upper", emulator, absent=np.inf)
        if least_end > most_end:
            raise ValueError(f"lower is above upper for 'end': {least_end:g} and {most_end:g}.")
        lower = _read_limits(lower, "lower", emulator, absent=-np.inf)
        upper = _read_limits(upper, "upper", emulator, absent=np.inf)
        if (lower > upper).any():
            raise ValueError(
                f"lower is above upper at the points {listed(np.flatnonzero(lower > upper))}."
            )
        if np.isinf([*lower, *upper, least_end, most_end]).all():
            raise ValueError("Give a lower or an upper limit at one point at least.")

        if noise is None:
            noise = _own_noise_factors(emulator)
        emulator, noise_inputs = emulator.varying(noise, "noise")
        return cls(emulator, lower, upper, noise_inputs, include_noise, (least_end, most_end))

    @property
    def limited_points(self) -> Array:
        """The positions of the points that have a limit."""
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))

    @property
    def has_one_limit(self) -> bool:
        """Whether to conform is just to keep the limits at one point."""
        return len(self.limited_points) == 1 and bool(np.isinf(self.end_limits).all())

    @property
    def _has_many_points(self) -> bool:
        return len(self.limited_points) > _MOST_CORRELATED_POINTS

    @property
    def _n_drawn_points(self) -> int:
        """Any end is drawn too, as one more point after the others."""
        return (0 if self._has_many_points else len(self.limited_points)) + self.emulator.has_ends

    @property
    def sample_size(self) -> int:
        """The numbers that each sample holds: a row of inputs, or a uniform for each point."""
        return max(self.emulator.n_inputs, self._n_drawn_points)

    @property
    def _is_correlated(self) -> bool:
        return hasattr(self.emulator.final, "t_theta_") and len(self.limited_points) > 1

    @property
    def is_counted(self) -> bool:
        """Whether the limited points are too many for their correlation to be held."""
        return self._is_correlated and self._has_many_points

    def varies_with_noise(self, index: int) -> bool:
        """Tell whether it is a noise factor's level that decides if a nested input applies."""
        parent = self.emulator.factors.items[index].parent
        return parent is not None and parent.position in self.noise_inputs

    def draws(
        self, n_noise_values: int, n_samples: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return rows of unit values of the noise factors, and (points, rows, draws) uniforms.

        With no noise factors there is one row, of no values, and it has all the draws.
        """
        n_rows = n_noise_values if self.noise_inputs else 1
        n_draws = max(n_samples // n_rows, MIN_DRAWS)
        uniforms = rng.uniform(_LEAST_UNIFORM, 1, (self._n_drawn_points, n_rows, n_draws))
        noise_values = self.spread(unit_draws(n_rows, len(self.noise_inputs), rng))
        return noise_values, uniforms

    def spread(self, uniforms: Array) -> Array:
        """Return uniform rows as unit values of the noise factors, which follow their groups."""
        U = self.emulator.centred_rows(uniforms, self.noise_inputs)
        return self.emulator.factors.spread(U)[:, self.noise_inputs]

    def forecast(self, columns: list[Array]) -> Forecast:
        """Return the forecast of the output that must conform."""
        return Forecast(self.emulator, columns, self.include_noise)

    def log_pointwise(self, forecast: Forecast) -> Array:
        """Return the (rows, points) log probabilities that a run does not break the limits."""
        log_within = log_between(*forecast.z_scores(self.lower, self.upper))
        if forecast.ends is None:
            return log_within
        chance_to_reach = forecast.ends.chance_to_reach(self.emulator.outputs.points)
        with np.errstate(divide="ignore"):
            log_kept = np.logaddexp(
                np.log1p(-chance_to_reach), np.log(chance_to_reach) + log_within
            )
        return np.minimum(log_kept, 0)

    def gaps(self, Y: Array, margins: Array | float, spreads: Array) -> Array:
        """Return by how many spreads (rows, limited points) values and margins pass the limits."""
        lower, upper = self.lower[self.limited_points], self.upper[self.limited_points]
        return (np.maximum(Y - upper, lower - Y) + margins) / spreads

    def worst_gap(self, gaps: Array, forecast: Forecast, z: float = 0.0) -> Array:
        """Return each row's largest gap, which leads a search to the limits or beyond them.

        A point's gap is at most the lead by which the run outlasts it, and the end has a gap of its
        own. Those are in shares of the grid, and for an end that is z stds worse than predicted.
        """
        spans = forecast.spans(z)
        if spans is None:
            return gaps.max(axis=1)
        assert forecast.ends is not None
        gaps = np.minimum(gaps, spans.lead(to_shown=z >= 0)[:, self.limited_points])
        (least, most), worse = self.end_limits, z * forecast.ends.start.direction
        of_end = np.maximum(forecast.ends.at(worse) - most, least - forecast.ends.at(-worse))
        return np.column_stack([gaps, of_end / np.ptp(spans.t)]).max(axis=1)

    def correlation_root(self, columns: list[Array]) -> Array | None:
        """Return a triangular root of the limited points' correlation; None if it is not used.

        It is the correlation of the mean predictive covariance of the first few rows.
        """
        if not self._is_correlated or self.is_counted:
            return None
        final = self.emulator.unclipped().final
        X = self.emulator.final_inputs([column[:_N_CORRELATION_ROWS] for column in columns])
        t = self.emulator.outputs.points[self.limited_points]
        _, covariances = final.predict(X, return_cov=True, include_noise=self.include_noise, t=t)
        covariance = covariances.mean(axis=0)
        std = np.sqrt(covariance.diagonal()) + STD_FLOOR  # no variance gives no correlation
        correlation = covariance / np.outer(std, std)
        np.fill_diagonal(correlation, 1 + _JITTER)
        return sampling_root(correlation)

    def log_weights(self, forecast: Forecast, root: Array | None, uniforms: Array) -> Array:
        """Return the logs of (rows, draws) weights that average to each row's joint probability."""
        if forecast.ends is None:
            return self._log_weights_within(forecast, self.lower, self.upper, root, uniforms)
        # Points after a late end only repeat the last value. Under a correlation that is borrowed
        # from runs with other ends, each would count as another chance to fail.
        late = Spans.of(forecast.ends, self.emulator.outputs.points, _LATE_Z)
        log_weights = []
        for some in self.emulator.blocks(uniforms.shape[2], len(forecast.columns[0])):
            spans, log_end_is_within = self._drawn_spans(forecast, uniforms[-1, :, some])
            lower, upper = spans.held_limits(self.lower, self.upper)
            is_new = spans.shown | late.shown
            limits = np.where(is_new, lower, -np.inf), np.where(is_new, upper, np.inf)
            of_curve = self._log_weights_within(forecast, *limits, root, uniforms[..., some])
            log_weights.append(of_curve + log_end_is_within[:, None])
        return np.hstack(log_weights)

    def _drawn_spans(self, forecast: Forecast, uniforms: Array) -> tuple[Spans, Array]:
        """Return (draws, rows) spans whose ends keep their limits, and the log chance of that."""
        z_low, z_high = np.sort([forecast.z_of_end(limit) for limit in self.end_limits], axis=0)
        spans = forecast.spans(draws_between(z_low, z_high, uniforms.T).clip(-_FAR_Z, _FAR_Z))
        assert spans is not None
        return spans, log_between(z_low, z_high)

    def _log_weights_within(
        self, forecast: Forecast, lower: Array, upper: Array, root: Array | None, uniforms: Array
    ) -> Array:
        """Return those logs for limits at each point, or for (draws, rows, points) limits."""
        low, high = (
            np.moveaxis(z.reshape(-1, *z.shape[-2:])[..., self.limited_points], 0, -1)
            for z in forecast.z_scores(lower, upper)
        )
        if root is None:  # the product over independent points is exact, so one draw serves
            return log_between(low, high).sum(axis=1)
        return log_joint_weights(low, high, root, uniforms)

    def log_counts(self, columns: list[Array], n_draws: int, rng: np.random.Generator) -> Array:
        """Return the same logs by counting: 0 for a drawn curve that conforms, and else -inf."""
        conforms = []
        for row in range(len(columns[0])):  # one at a time, or they would share their errors
            setting = [column[[row]] for column in columns]
            for curves, spans in self.emulator.blocks_of_draws(
                setting, n_draws, rng, self.include_noise
            ):
                conforms.append(self._conform(curves, spans)[0])
        return np.where(np.concatenate(conforms), 0.0, -np.inf).reshape(-1, n_draws)

    def _conform(self, curves: Array, spans: Spans | None) -> Array:
        """Tell which curves keep all the limits."""
        if spans is None:
            return np.all((self.lower <= curves) & (curves <= self.upper), axis=-1)
        (lower, upper), (least, most) = spans.held_limits(self.lower, self.upper), self.end_limits
        is_within = np.all((lower <= curves) & (curves <= upper), axis=-1)
        return is_within & (least <= spans.ends) & (spans.ends <= most)

    def common_estimate(
        self, n_noise_values: int, n_samples: int, rng: np.random.Generator
    ) -> RowLoss:
        """Return a function that gives unit rows' log probabilities of conforming.

        Every row is judged by the same draws, so the function is smooth.
        """
        factors = self.emulator.factors
        noise_values, uniforms = self.draws(n_noise_values, n_samples, rng)
        # The correlation along t changes little with the setting, so one serves for all.
        typical_rows = unit_draws(_N_CORRELATION_ROWS, len(factors.items), rng)
        root = self.correlation_root(factors.from_unit(typical_rows))

        def log_probability(U: Array) -> Array:
            rows = crossed(U, noise_values, self.noise_inputs)

            def of_block(positions: Array) -> Array:
                forecast = self.forecast(factors.from_unit(rows[positions]))
                return self.log_weights(forecast, root, uniforms[:, positions % len(noise_values)])

            by_row = self.emulator.by_blocks(of_block, np.arange(len(rows)))
            log_weights = by_row.reshape(len(U), -1)
            return np.minimum(logsumexp(log_weights, axis=1) - np.log(log_weights.shape[1]), 0)

        return log_probability

    def with_noise_values(self, setting: list[Array], noise_values: Array) -> list[Array]:
        """Return physical columns that repeat one setting for each row of noise values."""
        factors = self.emulator.factors
        n_rows = len(noise_values)
        U = self.emulator.centred_rows(noise_values, self.noise_inputs)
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


def _goes_by_name(limits: Any, argument: str, emulator: EmulatorOnSpace) -> bool:
    """Tell whether limits are keyed by the outputs' names, and warn of a Series that nearly is."""
    is_series = has_index(limits) and not is_frame(limits)
    if not (is_series and emulator.outputs.are_named):
        return isinstance(limits, Mapping)
    names = emulator.outputs.names
    strays = [label for label in limits.index if str(label) not in names]
    if any(isinstance(label, str) for label in strays):
        message = (
            f"{argument} has {listed(strays)}, but the outputs are {listed(names)}, so its limits "
            "go by position. Use the outputs' names, or pass an array."
        )
        warn(UserWarning(message))
    return not strays


def _split_off_end(
    limits: Any, argument: str, emulator: EmulatorOnSpace, absent: float
) -> tuple[Any, float]:
    """Return the user's limits on the outputs, and that on the end, or else `absent`."""
    if not isinstance(limits, Mapping) or "end" not in limits or "end" in emulator.outputs.names:
        is_of_curve = emulator.has_ends and isinstance(limits, Mapping) and [*limits] == ["curve"]
        return limits["curve"] if is_of_curve else limits, absent
    if not emulator.has_ends:
        raise ValueError(f"{argument} {NO_ENDS}")
    others = {key: limit for key, limit in limits.items() if key != "end"}
    end = np.nan if limits["end"] is None else limits["end"]
    if not isinstance(end, Real):
        raise ValueError(f"{argument}['end'] must be one number, in the units of t_; got {end!r}.")
    of_outputs, _ = _split_off_end(others, argument, emulator, absent)
    return of_outputs, absent if np.isnan(float(end)) else float(end)


def _read_limits(limits: Any, argument: str, emulator: EmulatorOnSpace, absent: float) -> Array:
    """Return a limit for each point, with `absent` for None or NaN."""
    if _goes_by_name(limits, argument, emulator):
        by_name = emulator.by_output_name(limits, argument)
        limits = [by_name.get(name) for name in emulator.outputs.names]
    shape = emulator.outputs.shape or (1,)
    size = " x ".join(map(str, shape))
    complaint = f"{argument} must be one number, or one for each of the {size} points."
    try:
        values = np.array(limits, dtype=float)
    except ValueError as error:  # text, or a list within a list
        raise ValueError(complaint) from error
    if values.shape not in ((), shape):
        raise ValueError(complaint)
    values = np.where(np.isnan(values), absent, values)
    return emulator.outputs.flat(np.broadcast_to(values, (1, *shape)))[0]
