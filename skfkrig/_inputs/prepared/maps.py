"""The monotone maps that `target_transform` stands for. They clip at no bounds.

Y holds outputs in the user's units, and W the transformed outputs that the model is fitted to.
To add a named map, write its class and enter it in `NAMED_MAPS`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import bisect
from scipy.special import expit

from ..._core.linalg import Array
from ..._core.quadrature import TAIL, clipped_std, smooth_std
from ..._core.recorded import NotRecordable, is_recorded
from ..._core.silence import silenced
from ..bounds import UNBOUNDED, Bounds, cells_of, lies_outside

# exp overflows just above 709, and gives 0 a little below -709.
_LARGEST_EXPONENT = 700  # [saved format]
# Further below, exp(w) - 1 rounds to -1, which has no log1p.
_LOWEST_LOG1P = -36

# The square is flat at 0, so the delta method would give a run there infinite noise. Its slope is
# taken as this share of the largest W: right for noise of 1% of y's range, and within a factor
# of about 3 from 0.1% to 10%.
_SLOPE_AT_ZERO = 0.1  # [saved format]

# How far beyond the outputs an inverse is tried, in ranges of W. The probes are about 1% apart:
# fewer would be quicker, and would stop further short of where the inverse fails.
_PROBE_DISTANCES = np.r_[0, np.geomspace(1e-6, 1e4, 2000)]  # [saved format]

# Where an inverse meets a bound is found to this share of its reach. Each halving costs a call.
_CROSSING_TOLERANCE = 1e-18

# The step of a central difference, relative to the spread: truncation error against rounding.
_DIFFERENCE_STEP = 1e-5  # [saved format]

# The error allowed in inverse(forward(y)), relative to the largest y. It admits a transformer
# that works in single precision, and refuses one that clips or bins.
_ROUND_TRIP_TOLERANCE = 1e-5  # [saved format]


class Map:
    """The identity, whose methods the other maps override."""

    @property
    def limits(self) -> Bounds:
        """The least and the greatest y that the map stands for."""
        return UNBOUNDED

    def forward(self, Y: Array) -> Array:
        """Return transformed outputs; NaN stays NaN."""
        return Y

    def inverse(self, W: Array) -> Array:
        """Return transformed values in the user's units."""
        return W

    def slope(self, W: Array, scale: Array | float) -> Array:
        """Return the derivative of the inverse, at transformed values that spread by `scale`."""
        return np.ones_like(W)

    def std(self, mean: Array, variance: Array) -> Array:
        """Return the std, in the user's units, of a normal variable transformed back."""
        return np.sqrt(variance)

    def upper_tail(self, std: Array) -> Array | float:
        """Return how many stds above its mean a normal variable still adds to that std."""
        return TAIL

    def check(self, Y: Array) -> None:
        """Refuse outputs that the map cannot take. NaN cells are ignored."""

    def around(self, W: Array) -> "Map":
        """Return the map, made safe to undo around the transformed runs W."""
        return self

    def image(self, bounds: Bounds) -> Bounds:
        """Return the lowest and highest transformed values whose inverse is within the bounds."""
        with np.errstate(divide="ignore"):
            low, high = self.forward(np.clip(bounds, *self.limits))
        return float(low), float(high)


class _Log(Map):
    """For an output that varies by factors."""

    @property
    def limits(self) -> Bounds:
        return 0.0, np.inf

    def forward(self, Y: Array) -> Array:
        return np.log(Y)

    def inverse(self, W: Array) -> Array:
        return _exp(W)

    def slope(self, W: Array, scale: Array | float) -> Array:
        return _exp(W)

    def std(self, mean: Array, variance: Array) -> Array:
        # A lognormal's std, exp(m + v) sqrt(1 - exp(-v)), which is exact for a tiny v too.
        return _exp(mean + variance) * np.sqrt(-np.expm1(-variance))

    def upper_tail(self, std: Array) -> Array | float:
        return TAIL + 2 * std  # exp(2 std z) times the normal density peaks at z = 2 std

    def check(self, Y: Array) -> None:
        remedy = "Shift y, or use another transform: 'log1p' and 'sqrt' take zeros."
        _refuse(Y <= 0, "'log' needs y > 0, but y <= 0", remedy)


class _Log1p(_Log):
    """The log of 1 + y, for such an output that may be zero."""

    @property
    def limits(self) -> Bounds:
        return -1.0, np.inf

    def forward(self, Y: Array) -> Array:
        return np.log1p(Y)

    def inverse(self, W: Array) -> Array:
        return np.expm1(np.clip(W, _LOWEST_LOG1P, _LARGEST_EXPONENT))

    def check(self, Y: Array) -> None:
        _refuse(Y <= -1, "'log1p' needs y > -1, but y <= -1", "Shift y, or use another transform.")


class _Sqrt(Map):
    """For counts. It keeps the sign, so that it is monotone where a prediction passes 0."""

    @property
    def limits(self) -> Bounds:
        return 0.0, np.inf

    def forward(self, Y: Array) -> Array:
        return np.sign(Y) * np.sqrt(np.abs(Y))

    def inverse(self, W: Array) -> Array:
        return W * np.abs(W)

    def slope(self, W: Array, scale: Array | float) -> Array:
        return np.where(W == 0, _SLOPE_AT_ZERO * np.nanmax(W, initial=0), 2 * np.abs(W))

    def std(self, mean: Array, variance: Array) -> Array:
        return smooth_std(self.inverse, mean, np.sqrt(variance))

    def check(self, Y: Array) -> None:
        remedy = "Shift y, clip it at 0, or use another transform."
        _refuse(lies_outside(Y, self.limits), "'sqrt' needs y >= 0, but y < 0", remedy)


@dataclass(frozen=True)
class _Logit(Map):
    """The log odds of y's place between two bounds, which it nears and never reaches."""

    low: float
    high: float

    @classmethod
    def between(cls, bounds: Bounds) -> "_Logit":
        """Return the logit between the user's bounds, with 0 and 1 for those not given."""
        low, high = np.where(np.isinf(bounds), (0.0, 1.0), bounds).tolist()
        if low >= high:
            raise ValueError(
                "target_transform='logit' takes 0 and 1 for the target_bounds that are None, "
                f"which gives ({low:g}, {high:g}). Give both bounds."
            )
        return cls(low, high)

    @property
    def limits(self) -> Bounds:
        return self.low, self.high

    def forward(self, Y: Array) -> Array:
        return np.log(Y - self.low) - np.log(self.high - Y)

    def inverse(self, W: Array) -> Array:
        # Measuring from the nearer bound keeps the digits of a value that is close to it.
        gap = (self.high - self.low) * expit(-np.abs(W))
        values = np.where(W < 0, self.low + gap, self.high - gap)
        # No value rounds to a bound, so that `update` can take any prediction.
        return np.clip(values, np.nextafter(self.low, np.inf), np.nextafter(self.high, -np.inf))

    def slope(self, W: Array, scale: Array | float) -> Array:
        return (self.high - self.low) * expit(W) * expit(-W)

    def std(self, mean: Array, variance: Array) -> Array:
        return clipped_std(self.inverse, mean, np.sqrt(variance))  # too steep for `smooth_std`

    def check(self, Y: Array) -> None:
        need = f"'logit' needs {self.low:g} < y < {self.high:g}"
        _refuse(
            lies_outside(Y, self.limits),
            f"{need}, but y lies outside",
            "Give y's own limits as target_bounds, or use another transform.",
        )
        _refuse(
            (self.low >= Y) | (self.high <= Y),
            f"{need}, but y lies on a bound",
            f"Use target_bounds=({self.low:g}, {self.high:g}) alone, with no target_transform: "
            "runs may then lie on a bound.",
        )


# Each is built from the user's bounds, which only the logit needs.
NAMED_MAPS: dict[str | None, Callable[[Bounds], Map]] = {
    None: lambda bounds: Map(),
    "log": lambda bounds: _Log(),
    "log1p": lambda bounds: _Log1p(),
    "sqrt": lambda bounds: _Sqrt(),
    "logit": _Logit.between,
}


@dataclass(frozen=True)
class TransformerMap(Map):
    """The user's fitted scikit-learn transformer, which may rise or fall."""

    transformer: Any
    reach: Bounds = UNBOUNDED  # the transformed values that can be undone

    def forward(self, Y: Array) -> Array:
        """Return transformed outputs; NaN stays NaN."""
        return _on_seen_cells(self.transformer.transform, Y)

    def inverse(self, W: Array) -> Array:
        """Return transformed values in the user's units, clipping those that cannot be undone."""
        return _on_seen_cells(self.transformer.inverse_transform, np.clip(W, *self.reach))

    def slope(self, W: Array, scale: Array | float) -> Array:
        """Return a central difference of the inverse."""
        step = _DIFFERENCE_STEP * scale
        return (self.inverse(W + step) - self.inverse(W - step)) / (2 * step)

    def std(self, mean: Array, variance: Array) -> Array:
        """Return the std, in the user's units, of a normal variable transformed back."""
        return smooth_std(self.inverse, mean, np.sqrt(variance))

    def check(self, Y: Array) -> None:
        """Refuse a transformer that is not finite and monotone on Y, or does not undo itself."""
        with np.errstate(all="ignore"):
            is_lost = ~np.isfinite(self.forward(Y)) & ~np.isnan(Y)
        _refuse(
            is_lost,
            f"{self.transformer!r} gives infinity or NaN for y",
            "Use another transform. If those runs lie on a limit of y, use target_bounds alone.",
        )

        ascending = np.unique(Y[~np.isnan(Y)])
        transformed = self.forward(ascending)
        steps = np.diff(transformed)
        is_monotone = (steps >= 0).all() or (steps <= 0).all()
        tolerance = _ROUND_TRIP_TOLERANCE * np.abs(ascending).max(initial=0)
        is_undone = np.allclose(self.inverse(transformed), ascending, rtol=0, atol=tolerance)
        if not (is_monotone and is_undone):
            raise ValueError(
                "target_transform must be monotone on y, and its inverse_transform must undo "
                f"it; {self.transformer!r} is not. Use another transformer."
            )

    def around(self, W: Array) -> "TransformerMap":
        """Return the map with its `reach`: where, around W, the inverse can be trusted.

        A user's inverse may fail beyond the data: Box-Cox's gives NaN, and a square turns round.
        """
        low = np.nanmin(W)
        high = np.nanmax(W)
        span = high - low if high > low else 1.0
        at_high, at_low = self.inverse(np.array([high, low]))
        direction = 1 if at_high - at_low >= 0 else -1  # of the inverse, as W rises
        lowest = self._last_monotone(low - span * _PROBE_DISTANCES, -direction)
        highest = self._last_monotone(high + span * _PROBE_DISTANCES, direction)
        return replace(self, reach=(lowest, highest))

    def _last_monotone(self, probes: Array, direction: int) -> float:
        """Return the probe up to which the inverse is finite, and rises (1) or falls (-1)."""
        with silenced():
            steps = np.diff(self.inverse(probes)) * direction
        is_good_step = np.isfinite(steps) & (steps >= 0)
        n_good_steps = int(np.argmin(np.r_[is_good_step, False]))  # before the first bad one
        # The last good probe may already lie past a turning point, so stop one short.
        return float(probes[max(n_good_steps - 1, 0)])

    def image(self, bounds: Bounds) -> Bounds:
        """Solve the inverse for each bound, since the transformer may not take a bound itself."""
        # Where the inverse is clipped at an end of its reach, it crosses that bound on the way.
        at_ends = self.inverse(np.array(self.reach))
        clipped = np.clip(at_ends, *bounds)
        low = -np.inf if clipped[0] == at_ends[0] else self._crossing(clipped[0])
        high = np.inf if clipped[1] == at_ends[1] else self._crossing(clipped[1])
        return low, high

    def _crossing(self, bound: float) -> float:
        """Return the transformed value, within the reach, at which the inverse meets a bound."""

        def side(w: float) -> float:
            return float(np.sign(self.inverse(np.array([w]))[0] - bound))

        start, stop = self.reach
        return float(bisect(side, start, stop, xtol=_CROSSING_TOLERANCE * (stop - start)))


def _exp(W: Array) -> Array:
    return np.exp(np.clip(W, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def _on_seen_cells(method: Callable[[Array], Any], values: Array) -> Array:
    """Apply a method of the user's transformer to each cell that is not NaN."""
    if is_recorded(values):
        raise NotRecordable(
            "A transformer of your own as target_transform cannot be exported. Use a named one "
            "such as 'log'; or transform y yourself, and undo that where the export is used."
        )
    result = np.full(values.shape, np.nan)
    is_seen = ~np.isnan(values)
    if is_seen.any():
        one_column = values[is_seen][:, None]
        result[is_seen] = np.ravel(method(one_column))
    return result


def _refuse(is_bad: Array, fault: str, remedy: str) -> None:
    """Refuse the marked outputs, if any. `fault` starts with the transform's name."""
    if is_bad.any():
        raise ValueError(f"target_transform={fault} in {cells_of(is_bad)}. {remedy}")
