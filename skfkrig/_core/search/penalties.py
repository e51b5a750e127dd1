"""The default prior on the covariance parameters, and Li and Sudjianto's (2005) penalties."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg import Array
from .bounds import ParameterBounds

# The prior is normal. A smaller sd steadies a fit to few runs, and takes more runs to overrule.
_THETA_SD = 3.0  # of each log theta, about the mean of them all
_LEVEL_SD = 3.0  # of the log of the sum of theta, about 0
_WARP_SD = 0.5  # of each warp, about 0
ADDITIVE_MEAN = np.array([-1.0, 0.3])  # of the additive part's log variance and log decay
_ADDITIVE_SD = np.array([4.0, 1.0])


def weak_prior(vector: Array, bounds: ParameterBounds, n_runs: int) -> tuple[float, Array]:
    """Return the negative log prior and its gradient, or zeros where theta is fixed.

    It pulls the log thetas towards their mean, the sum of theta towards 1, and the warps to 0.
    """
    gradient = np.zeros(len(vector))
    if not bounds.searches_theta:
        return 0.0, gradient

    log_theta = vector[bounds.thetas]
    mean_log_theta = log_theta.sum() / len(log_theta)
    theta = np.exp(log_theta)
    total_theta = theta.sum()

    # Each z is a deviation from the prior's mean, in sds.
    z_theta = (log_theta - mean_log_theta) / _THETA_SD
    z_level = np.log(total_theta) / _LEVEL_SD
    z_warp = vector[bounds.warps] / _WARP_SD
    sum_of_squares = z_theta @ z_theta + z_level**2 + z_warp @ z_warp
    grad_total_theta = z_level / _LEVEL_SD / total_theta
    gradient[bounds.thetas] = z_theta / _THETA_SD + grad_total_theta * theta
    gradient[bounds.warps] = z_warp / _WARP_SD

    if bounds.searches_additive:
        z_additive = (vector[bounds.additive] - ADDITIVE_MEAN) / _ADDITIVE_SD
        sum_of_squares += z_additive @ z_additive
        gradient[bounds.additive] = z_additive / _ADDITIVE_SD
    return float(sum_of_squares) / 2, gradient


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

    def __call__(self, vector: Array, bounds: ParameterBounds, n_runs: int) -> tuple[float, Array]:
        """Return the penalty, and its gradient in the whole vector."""
        theta = np.exp(vector[bounds.thetas]) * self.units
        terms = PENALTIES[self.name](theta, self.lam, self.a)
        gradient = np.zeros(len(vector))
        gradient[bounds.thetas] = n_runs * terms.slope * theta
        return n_runs * float(terms.value.sum()), gradient

    def curvature(self, theta: Array, n_runs: int) -> Array:
        """Return N theta² p''(theta): the second derivative for relative changes in theta."""
        theta = theta * self.units
        terms = PENALTIES[self.name](theta, self.lam, self.a)
        return n_runs * theta**2 * terms.curvature
