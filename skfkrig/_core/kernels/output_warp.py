"""The warp of an output, which runs from no change at all to a log at either end of its range.

With the output scaled to v in [-1/2, 1/2], the warp is log(1 + b v) / b, where b = 2 tanh(c).
So it needs no positive output, and does not change when the output is shifted or scaled.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import Array
from .warp import clear_of_zero, followed_range, warp_inputs


@dataclass(frozen=True)
class OutputWarp:
    """A rising map of an output, with a slope near 1, that leaves the centre of its range."""

    strength: float  # c; above 0 the low outputs are spread out, as by a log
    centre: float
    span: float
    gain: float = 1.0  # a factor on the slope

    @classmethod
    def spanning(cls, y: Array) -> "OutputWarp":
        """Return the warp of strength 0 for the range of some outputs."""
        return cls(0.0, float(y.max() + y.min()) / 2, float(np.ptp(y)))

    def fitted(self, y: Array, strength: float) -> tuple["OutputWarp", Array, Array]:
        """Return the warp of another strength, the warped y, and its derivative in the strength.

        The gain makes the slopes at y multiply to 1, so that likelihoods of all strengths compare.
        """
        b = 2 * np.tanh(strength)
        v = (y - self.centre) / self.span
        warped = warp_inputs(v, b)
        gain = float(np.exp(-np.log(warped.grad_input).sum() / v.size))
        grad_log_gain = (v * warped.grad_input).sum() / v.size
        factor = self.span * gain
        grad_b = factor * (warped.grad_warp + warped.values * grad_log_gain)
        warp = OutputWarp(strength, self.centre, self.span, gain)
        return warp, self.centre + factor * warped.values, grad_b * (2 - b**2 / 2)

    @cached_property
    def _b(self) -> float:
        return float(clear_of_zero(2 * np.tanh(self.strength)))

    @cached_property
    def _followed(self) -> Array:
        """The range of v beyond which the warp is its tangent."""
        return np.array(followed_range(np.array(self._b)))

    @cached_property
    def _warped_limits(self) -> list[float]:
        return (np.log1p(self._b * self._followed) / self._b).tolist()

    def forward(self, y: Array) -> tuple[Array, Array]:
        """Return the warped outputs, and the slope at each."""
        v = (y - self.centre) / self.span
        inside = np.clip(v, *self._followed)
        tangent = 1 / (1 + self._b * inside)
        w = np.log1p(self._b * inside) / self._b + (v - inside) * tangent
        return self.centre + self.span * self.gain * w, self.gain * tangent

    def inverse(self, warped: Array) -> tuple[Array, Array]:
        """Return the outputs with these warped values, and the slope of this inverse at each."""
        inside, beyond = self._inside_and_beyond(warped)
        growth = np.expm1(self._b * inside)
        tangent = 1 + growth
        v = growth / self._b + beyond * tangent
        return self.centre + self.span * v, tangent / self.gain

    def restrained(self, warped: Array, y: Array, reach: float) -> tuple[Array, Array]:
        """Return `inverse`, but at most `reach` ranges further beyond the runs y than a line is.

        The line joins the ends of the runs. Past one end the inverse is exponential, and would turn
        a small error into a huge one. Its lead over the line there passes through a tanh.
        """
        values, slopes = self.inverse(warped)
        ends = np.array([y.min(), y.max()])
        is_thrown = values > ends[1] if self.strength > 0 else values < ends[0]
        if not is_thrown.any():
            return values, slopes
        warped_ends, _ = self.forward(ends)
        line_slope = np.ptp(ends) / np.ptp(warped_ends)
        line = ends[0] + line_slope * (warped - warped_ends[0])
        most = reach * np.ptp(ends)
        share = np.tanh((values - line) / most)
        values = np.where(is_thrown, line + most * share, values)
        slopes = np.where(is_thrown, line_slope + (1 - share**2) * (slopes - line_slope), slopes)
        return values, slopes

    def tangent_error(self, warped: Array) -> Array:
        """Return how far `inverse` may be off, where it has left the warp for its tangent."""
        inside, beyond = self._inside_and_beyond(warped)
        beyond = np.abs(beyond)
        # The warp's second-order term, but no more than the tangent's own rise.
        curvature = np.minimum(abs(self._b) * beyond / 2, 1.0)
        return self.span * np.exp(self._b * inside) * beyond * curvature

    def grad_strength(self, warped: Array) -> Array:
        """Return how warped values move with the strength, less the part that the gain adds."""
        inside, _ = self._inside_and_beyond(warped)
        b = self._b
        grad_b = (-np.expm1(-b * inside) / b - inside) / b
        return self.span * self.gain * (2 - b**2 / 2) * grad_b

    def _inside_and_beyond(self, warped: Array) -> tuple[Array, Array]:
        """Split log(1 + b v) / b into the part where the warp is followed, and the rest."""
        w = (warped - self.centre) / (self.span * self.gain)
        low, high = self._warped_limits
        inside = np.minimum(np.maximum(w, low), high)
        return inside, w - inside
