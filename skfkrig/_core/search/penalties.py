"""The default prior on the covariance parameters, and Li and Sudjianto's (2005) penalties."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..linalg import Array
from .bounds import ParameterBounds

_THETA_SD, _LEVEL_SD, _WARP_SD = 3.0, 3.0, 0.5
ADDITIVE_MEAN, _ADDITIVE_SD = np.array([-1.0, 0.3]), np.array([4.0, 1.0])


def weak_prior(vector: Array, bounds: ParameterBounds, n_runs: int) -> tuple[float, Array]:
    """Pull the log thetas towards their mean, their sum towards 1, and the warps towards 0."""
    gradient = np.zeros(len(vector))
    if not bounds.free[bounds.thetas].any():
        return 0.0, gradient
    log_theta, warp = vector[bounds.thetas], vector[bounds.warps] / _WARP_SD
    spread = (log_theta - log_theta.sum() / len(log_theta)) / _THETA_SD
    theta = np.exp(log_theta)
    total = theta.sum()
    level = np.log(total) / _LEVEL_SD
    gradient[bounds.thetas] = spread / _THETA_SD + level / _LEVEL_SD / total * theta
    gradient[bounds.warps] = warp / _WARP_SD
    value = spread @ spread + level**2 + warp @ warp
    if bounds.free[bounds.additive].all():
        additive = (vector[bounds.additive] - ADDITIVE_MEAN) / _ADDITIVE_SD
        gradient[bounds.additive] = additive / _ADDITIVE_SD
        value += additive @ additive
    return float(value) / 2, gradient


def _scad(theta: Array, lam: float, a: float) -> tuple[Array, Array, Array]:
    held = np.clip(theta, lam, a * lam)  # equation 15, integrated
    value = lam * np.minimum(theta, lam) + (held - lam) * (2 * a * lam - held - lam) / (2 * a - 2)
    bending = (lam < theta) & (theta < a * lam)
    return value, (a * lam - held) / (a - 1), bending / (1 - a)


def _l1(theta: Array, lam: float, a: float) -> tuple[Array, Array, Array]:
    return lam * theta, np.full_like(theta, lam), np.zeros_like(theta)


def _l2(theta: Array, lam: float, a: float) -> tuple[Array, Array, Array]:
    return lam * theta**2 / 2, lam * theta, np.full_like(theta, lam)


# Each gives p(theta) and its first two derivatives.
PENALTIES: dict[str, Callable[[Array, float, float], tuple[Array, Array, Array]]] = {
    "scad": _scad,
    "l1": _l1,
    "l2": _l2,
}


@dataclass(frozen=True)
class ThetaPenalty:
    """N times the sum of p(theta * units), equation 5."""

    name: str
    lam: float
    a: float
    units: Array  # turns theta on scaled inputs into the theta that is penalised

    def __call__(self, vector: Array, bounds: ParameterBounds, n_runs: int) -> tuple[float, Array]:
        """Return the penalty, and its gradient in the whole vector."""
        theta = np.exp(vector[bounds.thetas]) * self.units
        value, slope, _ = PENALTIES[self.name](theta, self.lam, self.a)
        gradient = np.zeros(len(vector))
        gradient[bounds.thetas] = n_runs * slope * theta
        return n_runs * float(value.sum()), gradient

    def curvature(self, theta: Array, n_runs: int) -> Array:
        """Return N theta² p''(theta): the second derivative for relative changes in theta."""
        theta = theta * self.units
        return n_runs * theta**2 * PENALTIES[self.name](theta, self.lam, self.a)[2]
