"""The warp of an output, which runs from no change at all to a log at either end of its range.

With the output scaled to v in [-1/2, 1/2], the warp is log(1 + b v) / b, where b = 2 tanh(c).
So it needs no positive output, and does not change when the output is shifted or scaled.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import Array
from .warp import warp_inputs

# Where the warp flattens, it is followed for this many ranges beyond the runs, since a power law
# goes on. Further out, and at once where it steepens towards its pole, it follows its tangent.
_FOLLOWED_BEYOND = 1.0
_ALMOST_ZERO = 1e-100  # stands in for b = 0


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
        return float(2 * np.tanh(self.strength)) if self.strength != 0 else _ALMOST_ZERO

    @cached_property
    def _followed(self) -> Array:
        """The range of v beyond which the warp is its tangent."""
        if self.strength > 0:
            return np.array([-0.5, 0.5 + _FOLLOWED_BEYOND])
        return np.array([-0.5 - _FOLLOWED_BEYOND, 0.5])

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
        w = (warped - self.centre) / (self.span * self.gain)
        low, high = self._warped_limits
        inside = np.minimum(np.maximum(w, low), high)
        growth = np.expm1(self._b * inside)
        tangent = 1 + growth
        v = growth / self._b + (w - inside) * tangent
        return self.centre + self.span * v, tangent / self.gain
