"""The member for curves whose peaks or fronts move along t."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..._core.linalg import Array
from ..member import Forms, Moments, after_step
from .alignment import Alignment
from .registration import bridged
from .template_member import TemplateMember

# [saved format]
_LEAST_SHARE = 0.03  # of a curve's typical std, at any point: resampling ripples on a flat stretch
# A feature may travel beyond the runs' by this share of their range. Further off, constants hold.
_FURTHER_TRAVEL = 0.3  # [saved format]


@dataclass(frozen=True, eq=False)
class AlignedMember(TemplateMember):
    """Kriging of the curves' features, and of the curves with those features lined up."""

    alignment: Alignment

    def forms(self) -> Forms:
        scale = "" if self.alignment.axis.log_scale is None else " in log t"
        step = f"aligned on {self.alignment.detector.spelt()}{scale}"
        return after_step(step, self.searched.forms())

    def travel(self) -> float:
        places = self.alignment.own_features[:, : len(self.alignment.places)]
        return float(np.ptp(places, axis=0).max())

    def unpinned(self) -> Array:
        training, t = self.training, self._t(self.training.inputs)
        distances, _ = KDTree(t[training.is_modelled, None]).query(t[:, None])
        is_inner = (t.min() < t) & (t < t.max())  # the ends of the grid do not move
        return is_inner & (distances < _FURTHER_TRAVEL * self.travel())

    def _resampled(self, curves: Moments, share: Array | float = 1.0) -> Moments:
        mean, variance = super()._resampled(curves, share)
        typical = np.mean(bridged(variance, self.alignment.grid), axis=1, keepdims=True)
        return Moments(mean, variance + _LEAST_SHARE**2 * typical)

    def _may_be_resampling(self, residuals: Array) -> bool:
        return self.alignment.detector.smoothing == 0 and super()._may_be_resampling(residuals)
