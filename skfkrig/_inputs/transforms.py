"""Monotone transforms of the outputs, and the way back to the user's units.

Y holds outputs in the user's units, and W the transformed outputs that the model is fitted to.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._core.linalg import Array
from .checks import check_option, listed, rows_of

# Gauss-Hermite quadrature of a standard normal. Each node costs a call of the user's inverse, and
# more nodes reach further into the tails, where that inverse may not exist.
_N_NODES = 7
_NODES, _RAW_WEIGHTS = np.polynomial.hermite_e.hermegauss(_N_NODES)
_WEIGHTS = _RAW_WEIGHTS / _RAW_WEIGHTS.sum()

# How far beyond the outputs an inverse is tried, in ranges of W. The probes are about 1% apart:
# fewer would be quicker, and would stop further short of where the inverse fails.
_PROBE_DISTANCES = np.r_[0, np.geomspace(1e-6, 1e4, 2000)]

# exp overflows just above 709.
_LARGEST_EXPONENT = 700

# The step of a central difference, relative to the spread: truncation error against rounding.
_DIFFERENCE_STEP = 1e-5

# The error allowed in inverse(forward(y)), relative to the largest y. It admits a transformer
# that works in single precision, and refuses one that clips or bins.
_ROUND_TRIP_TOLERANCE = 1e-5


UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True)
class Transform:
    """One map for all outputs: None, "log" or a fitted scikit-learn transformer."""

    kind: Any = None
    bounds: tuple[float, float] = UNBOUNDED  # in the user's units
    reach: tuple[float, float] = UNBOUNDED  # the transformed values that can be undone

    @property
    def _is_identity(self) -> bool:
        return self.kind is None

    @property
    def _is_log(self) -> bool:
        return isinstance(self.kind, str)

    def forward(self, values: Array) -> Array:
        """Return transformed outputs; NaN stays NaN."""
        if self._is_identity:
            return values
        if self._is_log:
            return np.log(values)
        return self._call_transformer("transform", values)

    def inverse(self, values: Array) -> Array:
        """Return transformed values in the user's units, clipping those that cannot be undone."""
        if self._is_identity:
            return values
        if self._is_log:
            return np.exp(np.minimum(values, _LARGEST_EXPONENT))
        return self._call_transformer("inverse_transform", np.clip(values, *self.reach))

    def _call_transformer(self, method: str, values: Array) -> Array:
        """Apply a method of the user's transformer to each cell that is not NaN."""
        result = np.full(values.shape, np.nan)
        is_seen = ~np.isnan(values)
        if is_seen.any():
            function = getattr(self.kind, method)
            one_column = values[is_seen][:, None]
            result[is_seen] = np.ravel(function(one_column))
        return result

    def slope(self, values: Array, scale: Array | float) -> Array:
        """Return the derivative of the inverse, at transformed values that spread by `scale`."""
        if self._is_identity:
            return np.ones_like(values)
        if self._is_log:
            return self.inverse(values)  # exp is its own derivative
        step = _DIFFERENCE_STEP * scale
        return (self.inverse(values + step) - self.inverse(values - step)) / (2 * step)

    def std(self, mean: Array, variance: Array) -> Array:
        """Return the std, in the user's units, of a normal variable transformed back."""
        if self._is_identity:
            return np.sqrt(variance)
        if self._is_log:
            # A lognormal's std, exp(m + v) sqrt(1 - exp(-v)), which is exact for a tiny v too.
            return self.inverse(mean + variance) * np.sqrt(-np.expm1(-variance))
        normal_std = np.sqrt(variance)
        at_nodes = np.stack([self.inverse(mean + node * normal_std) for node in _NODES], axis=-1)
        expectation = at_nodes @ _WEIGHTS
        squared_deviations = (at_nodes - expectation[..., None]) ** 2
        return np.sqrt(squared_deviations @ _WEIGHTS)

    def interval(self, mean: Array, half_width: Array) -> tuple[Array, Array]:
        """Return an interval's lower and upper limits in the user's units."""
        one_end = self.inverse(mean - half_width)
        other_end = self.inverse(mean + half_width)
        # A decreasing transform swaps them.
        return np.minimum(one_end, other_end), np.maximum(one_end, other_end)

    def around(self, W: Array) -> "Transform":
        """Return this transform with its `reach`: where, around W, the inverse can be trusted.

        A user's inverse may fail beyond the data: Box-Cox's gives NaN, and a square turns round.
        """
        if self._is_identity or self._is_log or np.isnan(W).all():
            return self
        low = np.nanmin(W)
        high = np.nanmax(W)
        span = high - low if high > low else 1.0
        at_high, at_low = self.inverse(np.array([high, low]))
        direction = 1 if at_high - at_low >= 0 else -1  # of the inverse, as W rises
        lowest = self._last_monotone(low - span * _PROBE_DISTANCES, -direction)
        highest = self._last_monotone(high + span * _PROBE_DISTANCES, direction)
        return replace(self, reach=(lowest, highest))

    def without_reach(self) -> "Transform":
        """Return this transform as it was before `around`, for other runs."""
        return replace(self, reach=UNBOUNDED)

    def _last_monotone(self, probes: Array, direction: int) -> float:
        """Return the probe up to which the inverse is finite, and rises (1) or falls (-1)."""
        with warnings.catch_warnings(action="ignore"):
            steps = np.diff(self.inverse(probes)) * direction
        is_good_step = np.isfinite(steps) & (steps >= 0)
        n_good_steps = int(np.argmin(np.r_[is_good_step, False]))  # before the first bad one
        # The last good probe may already lie past a turning point, so stop one short.
        return float(probes[max(n_good_steps - 1, 0)])

    def check(self, Y: Array) -> None:
        """Refuse outputs that the transform cannot take. NaN cells are ignored."""
        if self._is_log:
            _check_positive(Y)
        elif not self._is_identity:
            self._check_invertible(Y)

    def _check_invertible(self, Y: Array) -> None:
        """Refuse a user's transformer that is not monotone on Y, or does not undo itself."""
        ascending = np.unique(Y[~np.isnan(Y)])
        transformed = self.forward(ascending)
        steps = np.diff(transformed)
        is_monotone = (steps >= 0).all() or (steps <= 0).all()
        tolerance = _ROUND_TRIP_TOLERANCE * np.abs(ascending).max(initial=0)
        is_undone = np.allclose(self.inverse(transformed), ascending, rtol=0, atol=tolerance)
        if not (is_monotone and is_undone):
            raise ValueError(
                "target_transform must be monotone on y, and its inverse_transform must undo "
                f"it; {self.kind!r} is not. Use another transformer."
            )


def _check_positive(Y: Array) -> None:
    """Refuse outputs that have no logarithm."""
    is_bad = Y <= 0
    if not is_bad.any():
        return
    where = rows_of(is_bad)
    if Y.shape[1] > 1:
        bad_columns = np.flatnonzero(is_bad.any(axis=0))
        where += f", columns {listed(bad_columns)}"
    raise ValueError(
        f"target_transform='log' needs y > 0, but y <= 0 in {where}. "
        "Shift y, or use another transform."
    )


def read_bounds(target_bounds: Any, Y: Array) -> tuple[float, float]:
    """Return the `target_bounds` argument as two numbers."""
    if target_bounds is None:
        return UNBOUNDED
    low, high = target_bounds
    return (-np.inf if low is None else float(low), np.inf if high is None else float(high))


def candidate_transforms(
    choice: Any, Y: Array, bounds: tuple[float, float] = UNBOUNDED
) -> list[Transform]:
    """Return the transforms to try for the `target_transform` argument; two at most."""
    is_transformer = hasattr(choice, "fit") and hasattr(choice, "inverse_transform")
    if is_transformer:
        values = Y[~np.isnan(Y)]
        if len(values) == 0:  # no output is modelled, so there is nothing to fit it to
            return [Transform()]
        return [Transform(clone(choice).fit(values[:, None]))]

    check_option(
        choice, "target_transform", [None, "log", "auto"], also="a scikit-learn transformer"
    )
    if choice != "auto":
        return [Transform(choice)]
    if (Y <= 0).any():
        return [Transform()]
    return [Transform(), Transform("log")]
