"""The way from the user's outputs to those that are modelled, and back within their bounds.

Y holds outputs in the user's units, and W the transformed outputs that the model is fitted to.
The model of W knows no bounds. Its answers are mapped back and then clipped, so whatever
probability it puts beyond a bound lies on that bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._core.linalg import Array
from ..._core.quadrature import TAIL, clipped_std
from ..bounds import UNBOUNDED, Bounds, refuse_outside
from ..checks import check_option
from .maps import NAMED_MAPS, Map, TransformerMap


@dataclass(frozen=True)
class Transform:
    """One map and one pair of bounds, for all outputs."""

    kind: Any = None  # a key of `NAMED_MAPS`, or a fitted scikit-learn transformer
    bounds: Bounds = UNBOUNDED  # the user's, in the units of y
    run_range: Bounds | None = None  # the least and greatest W of the runs, once they are known
    ignores_limits: bool = False  # set by `unclipped`

    @cached_property
    def _map(self) -> Map:
        if isinstance(self.kind, str | None):
            return NAMED_MAPS[self.kind](self.bounds)
        transformer = TransformerMap(self.kind)
        if self.run_range is None:
            return transformer
        return transformer.around(np.array(self.run_range))

    @cached_property
    def limits(self) -> Bounds:
        """What no output passes: the user's bounds, or the map's own where they are tighter."""
        if self.ignores_limits:
            return UNBOUNDED
        own_low, own_high = self._map.limits
        return max(self.bounds[0], own_low), min(self.bounds[1], own_high)

    @cached_property
    def _cuts(self) -> Bounds:
        """The transformed values beyond which the inverse is clipped."""
        if self.limits == UNBOUNDED or self.run_range is None:
            return UNBOUNDED
        low, high = self._map.image(self.limits)
        # No rounding may put a run beyond a cut, where its noise would meet a slope of 0.
        return min(low, self.run_range[0]), max(high, self.run_range[1])

    @property
    def clips(self) -> bool:
        """Whether an answer can lie on a limit. A log's, for one, only nears 0."""
        return self._cuts != UNBOUNDED

    def unclipped(self) -> "Transform":
        """Return the same map, with an inverse that may pass the limits."""
        return replace(self, ignores_limits=True)

    def around(self, W: Array) -> "Transform":
        """Return this transform for the transformed runs W."""
        if np.isnan(W).all():
            return self
        return replace(self, run_range=(float(np.nanmin(W)), float(np.nanmax(W))))

    def without_reach(self) -> "Transform":
        """Return this transform as it was before `around`, for other runs."""
        return replace(self, run_range=None)

    def check(self, Y: Array) -> None:
        """Refuse outputs beyond the bounds, or that the map cannot take. NaN cells are ignored."""
        refuse_outside(Y, self.bounds)
        self._map.check(_clipped(Y, self.bounds))

    def forward(self, values: Array) -> Array:
        """Return transformed outputs; NaN stays NaN. One beyond a limit is taken to be on it."""
        return self._map.forward(_clipped(values, self.limits))

    def inverse(self, values: Array) -> Array:
        """Return transformed values in the user's units, within the limits."""
        return _clipped(self._map.inverse(values), self.limits)

    def slope(self, values: Array, scale: Array | float) -> Array:
        """Return the derivative of the inverse, at transformed values that spread by `scale`.

        It is 0 beyond a limit. On a limit it is the slope from inside, which a run's noise needs.
        """
        slopes = self._map.slope(values, scale)
        if not self.clips:
            return slopes
        low, high = self._cuts
        return np.where((values < low) | (values > high), 0.0, slopes)

    def std(self, mean: Array, variance: Array) -> Array:
        """Return the std, in the user's units, of a normal variable transformed back."""
        if not self.clips:
            return self._map.std(mean, variance)
        mean, variance = np.broadcast_arrays(mean, variance)
        normal_std = np.sqrt(variance)
        upper_tail = np.broadcast_to(self._map.upper_tail(normal_std), mean.shape)
        low, high = self._cuts
        is_near = (mean - TAIL * normal_std < low) | (mean + upper_tail * normal_std > high)
        is_near &= normal_std > 0

        std = np.empty(mean.shape)
        std[~is_near] = self._map.std(mean[~is_near], variance[~is_near])
        std[is_near] = self._std_near_cuts(mean[is_near], normal_std[is_near], upper_tail[is_near])
        return std

    def _std_near_cuts(self, mean: Array, normal_std: Array, upper_tail: Array) -> Array:
        z_low, z_high = (
            np.clip((cut - mean) / normal_std, -TAIL, upper_tail) for cut in self._cuts
        )
        return clipped_std(self.inverse, mean, normal_std, z_low, z_high)

    def interval(self, mean: Array, half_width: Array) -> tuple[Array, Array]:
        """Return an interval's lower and upper limits in the user's units."""
        one_end = self.inverse(mean - half_width)
        other_end = self.inverse(mean + half_width)
        # A decreasing transform swaps them.
        return np.minimum(one_end, other_end), np.maximum(one_end, other_end)

    def at_z_scores(self, band: tuple[Array, Array], z: Array) -> Array:
        """Return the outputs that lie z stds from the prediction, on the transformed scale.

        `band` holds the unclipped outputs at z = -1 and 1.
        """
        is_certain = band[0] == band[1]  # as is a constant output, which the map may not take
        below, above = (self._map.forward(np.where(is_certain, np.nan, end)) for end in band)
        values = self.inverse((above + below) / 2 + z * (above - below) / 2)
        return np.where(is_certain, _clipped(band[0], self.bounds), values)


def _clipped(values: Array, bounds: Bounds) -> Array:
    return values if bounds == UNBOUNDED else np.clip(values, *bounds)


def candidate_transforms(choice: Any, Y: Array, bounds: Bounds = UNBOUNDED) -> list[Transform]:
    """Return the transforms to try for the `target_transform` argument; two at most."""
    is_transformer = hasattr(choice, "fit") and hasattr(choice, "inverse_transform")
    if is_transformer:
        return [Transform(_fitted(choice, _clipped(Y, bounds)), bounds)]

    options = [*NAMED_MAPS, "auto"]
    check_option(choice, "target_transform", options, also="a scikit-learn transformer")
    if choice != "auto":
        return [Transform(choice, bounds)]
    if (Y <= 0).any():
        return [Transform(None, bounds)]
    return [Transform(None, bounds), Transform("log", bounds)]


def _fitted(transformer: Any, Y: Array) -> Any:
    """Return a clone of the user's transformer fitted to all cells of Y; None if there are none."""
    values = Y[~np.isnan(Y)]
    if len(values) == 0:
        return None
    try:
        with np.errstate(all="ignore"):  # `check` names the rows that give infinity or NaN
            return clone(transformer).fit(values[:, None])
    except ValueError as error:
        raise ValueError(
            f"target_transform={transformer!r} cannot be fitted to y, which runs from "
            f"{values.min():.4g} to {values.max():.4g}. Shift y, or use another transform. "
            f"It said: {error}"
        ) from error
