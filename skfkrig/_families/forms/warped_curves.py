"""Curves that vary by factors, kriged on a log-like scale that takes zeros and either sign."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.grids.straight_lines import straight_line_variance, straight_lines
from ..._core.linalg import TINY, Array, blocks
from ..._core.recorded import is_recorded
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.standardisation import Standardisation
from ..._inputs.prepared.training import Training
from ..changed_outputs import RecodedMember, is_on_grid, units_at, with_curves
from ..member import Description, Forms, Moments, after_step
from ..transformed import TransformedMember

# [saved format]
_N_STDS = 1.96  # a symmetric interval of so many stds reaches as far as the warped one does
_LEAST_REACH = 1e-6  # rounding would spoil a shorter chord [saved format]
_LEAST_POINTS = 3  # to tell how far curves bend between their points [saved format]
_HEADROOM = 3  # beyond this many times the largest value the warp is a straight line [saved format]
_MOST_FURTHER_GROWTH = 100  # the factor beyond that which an interval allows for [saved format]
_FASTER_GROWTH = 1.25  # its rate is in doubt too, so far from the runs [saved format]


@dataclass(frozen=True)
class Asinh:
    """The warp asinh(y / knee): the log of large values, and linear near zero."""

    knee: float
    largest: float  # of the runs' absolute values

    @property
    def _top(self) -> float:
        return float(np.arcsinh(_HEADROOM * self.largest / self.knee))

    def forward(self, values: Array) -> Array:
        """Return warped values."""
        if _is_within(values, _HEADROOM * self.largest):
            return np.arcsinh(values / self.knee)
        inside = np.clip(values, -_HEADROOM * self.largest, _HEADROOM * self.largest)
        return np.arcsinh(inside / self.knee) + (values - inside) / self.slope(np.array(self._top))

    def inverse(self, warped: Array) -> Array:
        """Undo `forward`."""
        if _is_within(warped, self._top):  # as is usual, and far quicker
            return self.knee * np.sinh(warped)
        inside = np.clip(warped, -self._top, self._top)
        return self.knee * np.sinh(inside) + (warped - inside) * self.slope(inside)

    def slope(self, warped: Array) -> Array:
        """Return the derivative of `inverse`."""
        return self.knee * np.cosh(np.clip(warped, -self._top, self._top))

    def inverse_and_chord(self, warped: Array, reach: Array) -> tuple[Array, Array]:
        """Return `inverse`, and the slope of its chord over a reach on the steeper side."""
        values = self.inverse(warped)
        chord = self.inverse(np.abs(warped) + reach) - np.abs(values)
        chord /= reach + TINY
        is_short = reach < _LEAST_REACH
        if is_short.any():
            chord = np.where(is_short, self.slope(warped), chord)
        if not _is_within(warped, self._top):
            # The runs cannot tell whether growth goes on, so an interval holds that too.
            chord = chord + self._held_back(warped) / np.where(reach > 0, reach, np.inf)
        return values, chord

    def _held_back(self, warped: Array) -> Array:
        """Return by how much the straight line falls short of further growth by factors."""
        further = np.clip(np.abs(warped) - self._top, 0, np.log(_MOST_FURTHER_GROWTH))
        fastest = self.knee * np.sinh(self._top + _FASTER_GROWTH * further)
        return np.maximum(fastest - self.inverse(self._top + further), 0)


def _is_within(values: Array, limit: float) -> bool:
    if is_recorded(values):
        return False
    return bool(-limit <= values.min(initial=0) and values.max(initial=0) <= limit)


def warped(training: Training, warp: Asinh) -> Training:
    """Return the runs with their curves warped."""
    assert training.runs.t is not None
    W = np.empty_like(training.W)
    for runs in blocks(*W.shape):  # a field may be too large for more copies
        W[runs] = warp.forward(training.W[runs])
    recoded = with_curves(training, W, training.runs.t)
    if training.origin is None:
        return recoded
    return replace(recoded, origin=warped(training.origin, warp))


@dataclass(frozen=True, eq=False)
class WarpedCurveMember(RecodedMember, TransformedMember):
    """Kriging of warped curves. It predicts their median, and one normal about that."""

    warp: Asinh

    def _recode(self) -> Training:
        return warped(self.training, self.warp)

    def forms(self) -> Forms:
        return after_step(f"warped by asinh(y / {self.warp.knee:.2g})", self.searched.forms())

    def describe(self) -> Description:
        return replace(self.inner.describe(), curve_warp=self.warp)

    def _units(self, query: Query) -> tuple[Standardisation, Standardisation]:
        return units_at(self.recoded, query), units_at(self.training, query)

    def inverse(self, inner_mean: Array, query: Query) -> Array:
        inner, outer = self._units(query)
        values = self.warp.inverse(inner_mean * inner.scale + inner.centre)
        return (values - outer.centre) / outer.scale

    def slope(self, inner_mean: Array, query: Query) -> Array:
        inner, outer = self._units(query)
        slopes = self.warp.slope(inner_mean * inner.scale + inner.centre)
        return slopes * (inner.scale / outer.scale)

    def carried_back(self, inner: Moments, query: Query) -> Moments:
        """Use the slope of a chord, so that an interval reaches as far as the warped one does."""
        warped_units, units = self._units(query)
        middle = inner.mean * warped_units.scale + warped_units.centre
        reach = np.sqrt(inner.variance) * (_N_STDS * warped_units.scale)
        values, chord = self.warp.inverse_and_chord(middle, reach)
        ratios = chord * (warped_units.scale / units.scale)
        return Moments((values - units.centre) / units.scale, inner.variance * ratios**2)

    def moments(self, query: Query) -> Moments:
        return self.carried_back(self._held_between_points(query), query)

    def _held_between_points(self, query: Query) -> Moments:
        """Return the inner moments, with the variance off the modelled points cut.

        There the exponential kernel allows for rough curves, by a std that the warp would blow up.
        So it is held to what straight lines between those points would miss.
        """
        recoded, moments = self.recoded, self.inner.moments(query)
        if recoded.runs.is_field:  # its new points are interpolated before any member is asked
            return moments
        grid, t = recoded.runs.t, query.t
        assert grid is not None
        known = np.flatnonzero(recoded.is_modelled)
        is_grid = t is None or is_on_grid(recoded, query)
        if (is_grid and len(known) == len(grid)) or len(known) < _LEAST_POINTS:
            return moments

        t, known = grid if t is None else t, known[np.argsort(grid[known])]
        on_grid = moments if is_grid else self.inner.moments(replace(query, t=grid))
        own, units = recoded.standardisation, units_at(recoded, query)
        means, variances = on_grid.mean * own.scale + own.centre, on_grid.variance * own.scale**2
        most = straight_lines(variances[:, known], grid[known], t)
        most += straight_line_variance(recoded.W[:, known], grid[known], t)
        straight = straight_lines(means[:, known], grid[known], t)
        most += (moments.mean * units.scale + units.centre - straight) ** 2
        return Moments(moments.mean, np.minimum(moments.variance, most / units.scale**2))
