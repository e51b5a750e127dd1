"""A number that the user takes from a run, as a loss of which less is better."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from .._core.linalg import TINY, Array
from .._core.validation.inflation import normal_width
from .._inputs.checks import listed, plain
from ..design._space.kinds import share_centres
from ._emulator import EmulatorOnSpace
from ._forecast import CERTAIN_Z, Forecast
from ._spans import NO_ENDS, Spans
from ._users_function import UsersFunction

# The user's function is tried on so many curves around each prediction. More give a steadier
# spread, and each costs a call of that function.
_N_ERROR_SHAPES = 24
_N_SHAPE_ROWS = 4  # the shapes are drawn at so many rows of the space
# With each shape goes an error of any end, in stds: evenly spaced quantiles of the normal.
_END_ERRORS = ndtri(share_centres(_N_ERROR_SHAPES))
# The spread on one side is at least this share of the two sides' mean shift. With no floor, a
# setting at which every error looks worse would never be tried; a high one wastes runs.
_LEAST_SHARE_OF_SHIFT = 0.1
_N_SPREAD_ROWS = 32  # they measure a spread that only scales tolerances, so a rough one serves


class LossAndSpread(NamedTuple):
    """Each row's predicted loss, and how far one std reaches below it and above it."""

    value: Array
    below: Array
    above: Array


class Input(NamedTuple):
    """An input that is itself the objective."""

    name: str
    position: int


@dataclass(frozen=True, eq=False)
class DecisionLoss:
    """One number for each run's outputs. A scalar is a curve of one point."""

    emulator: EmulatorOnSpace
    objective: str | int | Input | UsersFunction  # text is "worst", "mean" or "end"; int an output
    sign: float  # the loss is the objective times this, and the reverse

    @staticmethod
    def of(
        emulator: EmulatorOnSpace, objective: Any, maximize: bool, argument: str = "objective"
    ) -> "DecisionLoss":
        """Check the user's objective, which messages call `argument`."""
        if not isinstance(maximize, Integral | np.bool_ | None):  # "min" would be true
            raise TypeError(f"maximize or below must be True or False; got {maximize!r}.")
        sign = -1.0 if maximize else 1.0
        if callable(objective):
            function = UsersFunction.of(objective, emulator.outputs, argument)
            return DecisionLoss(emulator, function, sign)
        choice = _read_choice(plain(objective), emulator, argument)
        if isinstance(choice, Input):
            return _InputLoss(emulator, choice, sign)
        return DecisionLoss(emulator, choice, sign)

    @staticmethod
    def of_key(
        emulator: EmulatorOnSpace, key: Any, maximize: bool, argument: str
    ) -> "DecisionLoss":
        """Check one of several objectives. Among those, an output called "mean" is that output."""
        if isinstance(key, str) and key in emulator.outputs.names:
            key = emulator.outputs.names.index(key)
        return DecisionLoss.of(emulator, key, maximize, argument)

    def reversed(self) -> Self:
        """Return the loss of the same objective, in the other direction."""
        return replace(self, sign=-self.sign)

    @property
    def name(self) -> str:
        """What a result or a plot calls the objective."""
        if isinstance(self.objective, int):
            return self.emulator.outputs.names[self.objective]
        if isinstance(self.objective, str):
            return self.objective
        return self.objective.name

    @property
    def picks_an_output(self) -> bool:
        """Whether the objective is one of the outputs."""
        return self.objective == "worst" or isinstance(self.objective, int)

    @property
    def least(self) -> float:
        """A loss that no outputs within their bounds can beat."""
        return float(self._at_bounds.min())

    @cached_property
    def _at_bounds(self) -> Array:
        """The loss with all outputs on their lower bounds, and on their upper ones."""
        if self.picks_an_output or self.objective == "mean":
            return self._of_outputs(self.emulator.outputs.bounds, spans=None)
        return np.array([-np.inf, np.inf])

    @cached_property
    def _is_only_clipped(self) -> bool:
        """Whether clipping y only clips the loss. Unlike bounds change which output is worst."""
        bounds = self.emulator.outputs.bounds
        if self.objective == "worst":
            return bool((bounds == bounds[:, :1]).all())
        return self.picks_an_output

    @cached_property
    def spread(self) -> float:
        """The loss's std over the space, or 1 if it is flat, to free a search of y's units."""
        U = self.emulator.draw_rows(_N_SPREAD_ROWS, np.random.default_rng(0))
        return float(np.std(self.predicted(Forecast.at(self.emulator, U)))) or 1.0

    def __call__(self, Y: Array, spans: Spans | None, at: Forecast) -> Array:
        """Return the loss of each curve along the last axis of Y, which is held after any end.

        Y's first axis is that of the forecast's rows, whose inputs the objective may read.
        """
        if callable(self.objective):
            return self.sign * self.objective(Y, spans, at)
        return self._of_outputs(Y, spans)

    def _of_outputs(self, Y: Array, spans: Spans | None) -> Array:
        if isinstance(self.objective, int):
            return self.sign * Y[..., self.objective]
        if self.objective == "worst":
            return np.max(self.sign * Y, axis=-1)
        if spans is None:
            return np.mean(self.sign * Y, axis=-1)
        return self.sign * (spans.ends if self.objective == "end" else spans.mean(Y))

    def _of_prediction(self, forecast: Forecast) -> Array:
        if self.objective == "end":  # which needs no curves
            assert forecast.ends is not None
            return self.sign * forecast.ends.at()
        return self(forecast.mean, None if self.picks_an_output else forecast.spans(), forecast)

    def _searched(self, forecast: Forecast) -> Forecast:
        # Clipping flattens the loss. Without it a search has a slope to follow, and among the
        # settings predicted on a bound it picks the one that is furthest past.
        return forecast.unclipped if self._is_only_clipped else forecast

    def predicted(self, forecast: Forecast) -> Array:
        """Return each row's loss as a search sees it."""
        return forecast.reduced(lambda part: self._of_prediction(self._searched(part)))

    def reported(self, forecast: Forecast) -> Array:
        """Return each row's loss as the user sees it, within any bounds of y."""
        return forecast.reduced(self._of_prediction)

    def with_spread(self, forecast: Forecast) -> LossAndSpread:
        """Return that loss with its spread, which a transform or a kink makes lopsided."""
        return LossAndSpread(*forecast.reduced(self._with_spread))

    def _with_spread(self, forecast: Forecast) -> LossAndSpread:
        forecast, value = self._searched(forecast), self.predicted(forecast)
        if callable(self.objective):
            plausible = self._plausible_curves(forecast)
            shifts = np.array([self(Y, spans, forecast) - value for Y, spans in plausible])
            down, up = np.quantile(shifts, ndtr([-1, 1]), axis=0)
        elif self.picks_an_output or forecast.ends is None:
            shifts = np.array([self._of_outputs(edge, None) - value for edge in forecast.band])
            down, up = np.sort(shifts, axis=0)
        else:  # the errors of the curve and of its end are taken as independent
            of_curve = [self._of_outputs(edge, forecast.spans()) - value for edge in forecast.band]
            of_end = [self._of_outputs(forecast.mean, forecast.spans(z)) - value for z in (-1, 1)]
            sizes = np.hypot(np.sort(of_curve, axis=0), np.sort(of_end, axis=0))
            down, up = -sizes[0], sizes[1]
        least = _LEAST_SHARE_OF_SHIFT * (np.abs(down) + np.abs(up)) / 2
        return LossAndSpread(value, np.maximum(-down, least), np.maximum(up, least))

    def _plausible_curves(self, forecast: Forecast) -> Iterator[tuple[Array, Spans | None]]:
        """Yield the predictions with each of a few errors, whose shapes all rows share."""
        lower, upper = forecast.band
        for shape, end_error in zip(self._error_shapes, _END_ERRORS, strict=True):
            one_std = np.where(shape > 0, upper - forecast.mean, forecast.mean - lower)
            curves = np.clip(forecast.mean + shape * one_std, *self.emulator.outputs.bounds)
            yield curves, forecast.spans(end_error)

    @cached_property
    def _error_shapes(self) -> Array:
        """(shapes, outputs) draws of the error in stds, with its correlation along t."""
        rng, emulator = np.random.default_rng(0), self.emulator.unclipped()
        forecast = Forecast.at(emulator, emulator.draw_rows(_N_SHAPE_ROWS, rng))
        count = _N_ERROR_SHAPES // (2 * _N_SHAPE_ROWS)
        errors = emulator.draws(forecast.columns, count, rng) - forecast.mean[:, None]
        stds = (forecast.band[1] - forecast.band[0])[:, None] / 2
        shapes = np.vstack(errors / (stds + TINY)) * np.repeat(stds[:, 0] > 0, count, axis=0)
        shapes /= np.sqrt(np.mean(shapes**2, axis=0)) + TINY
        return np.vstack([shapes, -shapes])

    def intervals(self, forecast: Forecast, level: float) -> tuple[Array, Array]:
        """Return the lower and upper end of each row's interval of the objective itself."""
        if isinstance(self.objective, int):
            lower, upper = forecast.reduced(partial(_interval_of_output, self.objective, level))
            return lower, upper
        n_stds = normal_width(level)
        if self.objective == "end":
            assert forecast.ends is not None
            lower, upper = np.sort([forecast.ends.at(z) for z in (-n_stds, n_stds)], axis=0)
            return lower, upper
        value, below, above = self.with_spread(forecast)
        losses = np.array([value - n_stds * below, value + n_stds * above])
        ends = self.sign * np.clip(losses, *np.sort(self._at_bounds))
        return ends.min(axis=0), ends.max(axis=0)

    def z_score(self, forecast: Forecast, level: float) -> Array:
        """Return each row's z, such that its loss is at most `level` with probability Phi(z)."""
        return forecast.reduced(partial(self._z_score, level))

    def _z_score(self, level: float, forecast: Forecast) -> Array:
        if np.isinf(level):
            return np.full(len(forecast.columns[0]), np.sign(level) * CERTAIN_Z)
        if self.objective == "end":
            assert forecast.ends is not None
            return self.sign * forecast.ends.start.direction * forecast.z_of_end(self.sign * level)
        if self.picks_an_output:
            limit = np.full(self.emulator.n_outputs, self.sign * level)
            z_lower, z_upper = forecast.z_scores(limit, limit)
            z = z_upper if self.sign > 0 else -z_lower
            if isinstance(self.objective, int):
                return _if_reached(z[:, self.objective].copy(), self.objective, forecast)
            # The errors along a curve go together, so its most doubtful point decides.
            return z.min(axis=1)
        value, below, above = self.with_spread(forecast)
        std = np.where(level >= value, above, below)
        certain_z = np.where(level >= value, CERTAIN_Z, -CERTAIN_Z)
        is_uncertain = np.abs(level - value) < CERTAIN_Z * std
        return np.divide(level - value, std, out=certain_z, where=is_uncertain)


@dataclass(frozen=True, eq=False)
class _InputLoss(DecisionLoss):
    """An input, which is known without the emulator."""

    objective: Input

    def __call__(self, Y: Array, spans: Spans | None, at: Forecast) -> Array:
        return np.broadcast_to(self._of_prediction(at), Y.shape[-2::-1]).T

    def _of_prediction(self, forecast: Forecast) -> Array:
        return self.sign * forecast.columns[self.objective.position].astype(float)

    def _with_spread(self, forecast: Forecast) -> LossAndSpread:
        value = self._of_prediction(forecast)
        return LossAndSpread(value, np.zeros(len(value)), np.zeros(len(value)))


def _if_reached(z: Array, point: int, forecast: Forecast) -> Array:
    """Return the z of keeping a limit at one point, which a run that ends sooner cannot break."""
    if forecast.ends is None:
        return z
    z_of_ending_sooner = forecast.z_of_end(forecast.emulator.outputs.points[point])
    log_broken = log_ndtr(-z) + log_ndtr(-z_of_ending_sooner)
    # Where breaking it is certain to rounding, the z that is less far out keeps a slope.
    return np.clip(-ndtri_exp(log_broken), np.maximum(z, z_of_ending_sooner), CERTAIN_Z)


def _interval_of_output(output: int, level: float, forecast: Forecast) -> Array:
    emulator = forecast.emulator
    ends = emulator.final.predict_interval(emulator.final_inputs(forecast.columns), level)
    return np.array([emulator.outputs.flat(end)[:, output] for end in ends])


def _read_choice(choice: Any, emulator: EmulatorOnSpace, argument: str) -> str | int | Input:
    """Return "worst", "mean", "end", or else the output's position or the input that is named."""
    names, n_outputs = emulator.outputs.names, emulator.n_outputs
    if isinstance(choice, str) and choice in ("worst", "mean"):  # even if an output has that name
        return choice if n_outputs > 1 else 0
    if isinstance(choice, str | float) and str(choice) in names:
        return names.index(str(choice))
    if isinstance(choice, str) and choice == "end" and emulator.has_ends:
        return choice
    if isinstance(choice, str) and choice in emulator.names:
        return _read_input(choice, emulator, argument)
    if isinstance(choice, str) and choice == "end":
        raise ValueError(f"{argument} {NO_ENDS}")
    is_position = isinstance(choice, Integral) and not isinstance(choice, bool)
    if is_position and not emulator.outputs.is_field and -n_outputs <= choice < n_outputs:
        return int(choice) % n_outputs
    outputs = f"an output's position or name in {listed(names)}, " if names else ""
    words = ["worst", "mean", "end"] if emulator.has_ends else ["worst", "mean"]
    raise ValueError(
        f"{argument} must be one of {words}, {outputs}an input's name in "
        f"{listed(emulator.names)}, or a function of a curve; got {choice!r}."
    )


def _read_input(name: str, emulator: EmulatorOnSpace, argument: str) -> Input:
    position = emulator.names.index(name)
    factor = emulator.run_factors.items[position]
    if factor.optional or not all(isinstance(level, Real) for level in factor.levels or ()):
        raise ValueError(
            f"{argument} is the input {name!r}, which is not a number in every run. Pass a "
            "function such as lambda y, x: price[x['metal']], or narrow the input in space."
        )
    return Input(name, position)
