"""The default prior on the covariance parameters, and Li and Sudjianto's (2005) penalties."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import log
from typing import NamedTuple

import numpy as np

from ..kernels.vector import VectorLayout
from ..linalg import Array
from .bounds import ParameterBounds

# The prior is normal. A smaller sd steadies a fit to few runs, and takes more runs to overrule.
_LEVEL_SD = 3.0  # of the log of the sum of theta, about 0
_WARP_SD = 0.5  # of each warp, about 0
_OUTPUT_WARP_SD = 0.5  # of the strength of the output's warp, about 0
ADDITIVE_MEAN = np.array([-1.0, 0.3])  # of the additive part's log variance and log decay
_ADDITIVE_SD = np.array([4.0, 1.0])
_BELOW_ANY_LOG = -1e3


@dataclass(frozen=True)
class WeakPrior:
    """The negative log of the default prior, which is flat where theta is fixed.

    It pulls the log thetas towards their mean, the sum of theta towards 1, and the warps to 0.
    """

    theta_sd: float = 3.0  # of each log theta, about the mean of them all

    def __call__(self, vector: Array, bounds: ParameterBounds, n_runs: int) -> tuple[float, Array]:
        """Return the value and the gradient."""
        if not bounds.searches_theta:
            return 0.0, np.zeros(len(vector))
        mean, precision = self._normal_part(bounds)
        # A part that is switched off stands at minus infinity, and has no precision.
        deviation = np.maximum(vector, _BELOW_ANY_LOG) - mean
        gradient = precision @ deviation
        value = deviation @ gradient / 2

        theta = np.exp(vector[bounds.thetas])
        total_theta = float(theta.sum())
        z_level = log(total_theta) / _LEVEL_SD
        gradient[bounds.thetas] += z_level / _LEVEL_SD / total_theta * theta
        return float(value) + z_level**2 / 2, gradient

    def hessian(self, vector: Array, bounds: ParameterBounds, n_runs: int) -> Array:
        """Return the Hessian, with the Gauss-Newton form for the sum of theta."""
        if not bounds.searches_theta:
            return np.zeros((len(vector), len(vector)))
        hessian = self._normal_part(bounds)[1].copy()
        theta = np.exp(vector[bounds.thetas])
        grad_z_level = theta / (_LEVEL_SD * theta.sum())
        hessian[bounds.thetas, bounds.thetas] += grad_z_level[:, None] * grad_z_level
        return hessian

    def _normal_part(self, bounds: ParameterBounds) -> tuple[Array, Array]:
        size, has_additive = len(bounds.lower), bounds.searches_additive
        return _normal_part(bounds.n_inputs, size, has_additive, self.theta_sd)


weak_prior = WeakPrior()


@lru_cache(maxsize=64)
def _normal_part(
    n_inputs: int, size: int, has_additive: bool, theta_sd: float
) -> tuple[Array, Array]:
    """Return the mean and the precision matrix of the terms that are quadratic in the vector."""
    where = VectorLayout(n_inputs)
    mean, precisions = np.zeros((2, size))
    precisions[where.warps] = _WARP_SD**-2
    precisions[where.output_warp] = _OUTPUT_WARP_SD**-2
    if has_additive:
        mean[where.additive] = ADDITIVE_MEAN
        precisions[where.additive] = _ADDITIVE_SD**-2
    precision = np.diag(precisions)
    centring = np.eye(n_inputs) - 1 / n_inputs
    precision[where.thetas, where.thetas] = centring / theta_sd**2
    return mean, precision


_SHARP_MEAN = np.array([-3.0, 3.0])  # of a sharp effect's log variance and log theta
_SHARP_SD = np.array([4.0, 2.4])
_INDEX_SD = 4.0  # of a linear weight, about 0; that of a higher degree is divided by the degree


class FeaturePrior:
    """The negative log of the normal prior on any sharp effects, and on an index's weights."""

    def __call__(self, vector: Array, bounds: ParameterBounds, n_runs: int) -> tuple[float, Array]:
        """Return the value and the gradient."""
        mean, precisions = self._moments(bounds)
        deviation = np.maximum(vector, _BELOW_ANY_LOG) - mean
        gradient = precisions * deviation
        return float(deviation @ gradient) / 2, gradient

    def hessian(self, vector: Array, bounds: ParameterBounds, n_runs: int) -> Array:
        """Return the Hessian."""
        return np.diag(self._moments(bounds)[1])

    def _moments(self, bounds: ParameterBounds) -> tuple[Array, Array]:
        mean, precisions = np.zeros((2, len(bounds.lower)))
        if bounds.has_sharp:
            mean[bounds.sharp] = np.tile(_SHARP_MEAN, bounds.n_inputs)
            precisions[bounds.sharp] = np.tile(_SHARP_SD**-2, bounds.n_inputs)
        degrees = np.arange(1, bounds.index_degree + 1)
        precisions[bounds.index] = np.tile((degrees / _INDEX_SD) ** 2, bounds.n_inputs)
        return mean, precisions * bounds.free


feature_prior = FeaturePrior()


class PenaltyTerms(NamedTuple):
    """A penalty p at each theta, with its first two derivatives."""

    value: Array
    slope: Array
    curvature: Array


def _scad(theta: Array, lam: float, a: float) -> PenaltyTerms:
    """Return equation 15, integrated: linear up to lam, quadratic up to a * lam, then flat."""
    clipped = np.clip(theta, lam, a * lam)
    linear_part = lam * np.minimum(theta, lam)
    quadratic_part = (clipped - lam) * (2 * a * lam - clipped - lam) / (2 * a - 2)
    is_quadratic = (lam < theta) & (theta < a * lam)
    return PenaltyTerms(
        value=linear_part + quadratic_part,
        slope=(a * lam - clipped) / (a - 1),
        curvature=is_quadratic / (1 - a),
    )


def _l1(theta: Array, lam: float, a: float) -> PenaltyTerms:
    return PenaltyTerms(
        value=lam * theta,
        slope=np.full_like(theta, lam),
        curvature=np.zeros_like(theta),
    )


def _l2(theta: Array, lam: float, a: float) -> PenaltyTerms:
    return PenaltyTerms(
        value=lam * theta**2 / 2,
        slope=lam * theta,
        curvature=np.full_like(theta, lam),
    )


PENALTIES: dict[str, Callable[[Array, float, float], PenaltyTerms]] = {
    "scad": _scad,
    "l1": _l1,
    "l2": _l2,
}


@dataclass(frozen=True)
class ThetaPenalty:
    """N times the sum of p(theta * units), equation 5."""

    name: str
    lam: float  # the strength
    a: float  # SCAD is flat beyond a * lam
    units: Array  # turns theta on scaled inputs into the theta that is penalised

    @property
    def log_bend(self) -> Array:
        """Each input's log theta at which SCAD starts to level off. It needs a lam above 0."""
        return np.log(self.lam / self.units)

    def __call__(self, vector: Array, bounds: ParameterBounds, n_runs: int) -> tuple[float, Array]:
        """Return the penalty, and its gradient in the whole vector."""
        theta = np.exp(vector[bounds.thetas]) * self.units
        terms = PENALTIES[self.name](theta, self.lam, self.a)
        gradient = np.zeros(len(vector))
        gradient[bounds.thetas] = n_runs * terms.slope * theta
        return n_runs * float(terms.value.sum()), gradient

    def hessian(self, vector: Array, bounds: ParameterBounds, n_runs: int) -> Array:
        """Return the second derivatives in log theta, where they are positive."""
        _, second = self(vector, bounds, n_runs)
        second[bounds.thetas] += self.curvature(np.exp(vector[bounds.thetas]), n_runs)
        return np.diag(np.maximum(second, 0))

    def curvature(self, theta: Array, n_runs: int) -> Array:
        """Return N theta² p''(theta): the second derivative for relative changes in theta."""
        theta = theta * self.units
        terms = PENALTIES[self.name](theta, self.lam, self.a)
        return n_runs * theta**2 * terms.curvature
