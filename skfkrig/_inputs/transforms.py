"""Monotone transforms of the outputs, and the way back to the user's units."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from .._core.linalg import Array
from .checks import check_option, listed, rows_of

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@dataclass(frozen=True)
class Transform:
    """One map for all outputs: None, "log" or a fitted scikit-learn transformer."""

    kind: Any = None
    reach: tuple[float, float] = (-np.inf, np.inf)  # the transformed values that can be undone

    def around(self, W: Array) -> "Transform":
        """Find how far beyond transformed outputs the inverse stays finite and monotone."""
        if self.kind is None or isinstance(self.kind, str) or np.isnan(W).all():
            return self
        low, high, reach = np.nanmin(W), np.nanmax(W), []
        rising = np.subtract(*self.inverse(np.array([high, low]))) >= 0
        for end, sign in [(low, -1), (high, 1)]:
            probes = end + sign * (high - low or 1.0) * np.r_[0, np.geomspace(1e-6, 1e4, 2000)]
            with warnings.catch_warnings(action="ignore"):
                values = self.inverse(probes)
                steps = np.diff(values) * (sign if rising else -sign)
            # The last good probe may already lie past a turning point, so stop one short.
            last = np.argmin(np.r_[np.isfinite(steps) & (steps >= 0), False])
            reach.append(float(probes[max(last - 1, 0)]))
        return Transform(self.kind, (reach[0], reach[1]))

    def _through(self, method: str, values: Array) -> Array:
        result, seen = np.full(values.shape, np.nan), ~np.isnan(values)
        if seen.any():
            result[seen] = np.ravel(getattr(self.kind, method)(values[seen][:, None]))
        return result

    def forward(self, values: Array) -> Array:
        """Transform outputs; NaN stays NaN."""
        if self.kind is None:
            return values
        return np.log(values) if isinstance(self.kind, str) else self._through("transform", values)

    def inverse(self, values: Array) -> Array:
        """Return to the user's units."""
        if self.kind is None:
            return values
        if isinstance(self.kind, str):
            return np.exp(np.minimum(values, 700))
        return self._through("inverse_transform", np.clip(values, *self.reach))

    def slope(self, values: Array, scale: Array | float) -> Array:
        """Return the derivative of the inverse, at transformed values that spread by `scale`."""
        if self.kind is None:
            return np.ones_like(values)
        if isinstance(self.kind, str):
            return self.inverse(values)
        step = 1e-5 * scale
        return (self.inverse(values + step) - self.inverse(values - step)) / (2 * step)

    def std(self, mean: Array, variance: Array) -> Array:
        """Return the std, in the user's units, of a normal variable transformed back."""
        if self.kind is None:
            return np.sqrt(variance)
        if isinstance(self.kind, str):
            return self.inverse(mean + variance) * np.sqrt(-np.expm1(-variance))
        values = np.stack([self.inverse(mean + node * np.sqrt(variance)) for node in _NODES], -1)
        return np.sqrt((values - (values @ _WEIGHTS)[..., None]) ** 2 @ _WEIGHTS)

    def interval(self, mean: Array, half_width: Array) -> tuple[Array, Array]:
        """Return back-transformed limits."""
        ends = self.inverse(mean - half_width), self.inverse(mean + half_width)
        return np.minimum(*ends), np.maximum(*ends)

    def check(self, Y: Array) -> None:
        """Refuse outputs that the transform cannot take. NaN cells are ignored."""
        if isinstance(self.kind, str) and (bad := Y <= 0).any():
            where = f", columns {listed(np.flatnonzero(bad.any(0)))}" if Y.shape[1] > 1 else ""
            raise ValueError(
                f"target_transform='log' needs y > 0, but y <= 0 in {rows_of(bad)}{where}. "
                "Shift y, or use another transform."
            )
        if self.kind is not None and not isinstance(self.kind, str):
            values = np.unique(Y[~np.isnan(Y)])
            there = self.forward(values)
            steps, size = np.diff(there), np.abs(values).max(initial=0)
            returns = np.allclose(self.inverse(there), values, rtol=0, atol=1e-5 * size)
            if not returns or not ((steps >= 0).all() or (steps <= 0).all()):
                raise ValueError(
                    "target_transform must be monotone on y, and its inverse_transform must undo "
                    f"it; {self.kind!r} is not. Use another transformer."
                )


def candidate_transforms(choice: Any, Y: Array) -> list[Transform]:
    """Return the transforms to try for the `target_transform` argument."""
    if hasattr(choice, "fit") and hasattr(choice, "inverse_transform"):
        values = Y[~np.isnan(Y)]
        return [Transform(clone(choice).fit(values[:, None]) if len(values) else None)]
    check_option(choice, "target_transform", [None, "log", "auto"], "a scikit-learn transformer")
    if choice == "auto":
        return [Transform()] if (Y <= 0).any() else [Transform(), Transform("log")]
    return [Transform(choice)]
