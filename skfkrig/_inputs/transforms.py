"""Monotone transforms of the outputs, and the way back to the user's units."""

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
        with np.errstate(invalid="ignore"):
            return self._through("inverse_transform", values)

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
        # Nodes beyond the inverse's domain, as with Box-Cox, are left out.
        weights = _WEIGHTS * np.isfinite(values)
        weights /= weights.sum(-1, keepdims=True)
        values = np.where(weights > 0, values, 0)
        centre = np.sum(weights * values, -1, keepdims=True)
        return np.sqrt(np.sum(weights * (values - centre) ** 2, -1))

    def interval(self, mean: Array, half_width: Array) -> tuple[Array, Array]:
        """Return back-transformed limits; one beyond the inverse's domain is infinite."""
        if self.kind is None or isinstance(self.kind, str):
            return self.inverse(mean - half_width), self.inverse(mean + half_width)
        step = np.where(self.slope(mean, np.abs(mean) + half_width + 1e-12) < 0, -1, 1) * half_width
        lower, upper = self.inverse(mean - step), self.inverse(mean + step)
        return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)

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
