"""Correlation along t, as a Cholesky factor L that acts on the last axis of an array."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..linalg import Array, cholesky, dot, invert_lower
from .profiles import kernel_power, profile


class Reader(NamedTuple):
    """Maps innovations on the grid to values at other points, by b = inv(L) r(t)."""

    apply: Callable[[Array], Array]  # V -> V b
    apply_squared: Callable[[Array], Array]  # V -> V b², for variances
    unexplained: Array  # 1 - sum(b²): what the whole grid leaves open at each point


def _times(V: Array, matrix: Array) -> Array:
    return dot(matrix.T, V.reshape(-1, V.shape[-1]).T).T.reshape(*V.shape[:-1], matrix.shape[1])


def _recurse(V: Array, carry: Array) -> Array:
    """Return U with U[j] = V[j] + carry[j] U[j - 1] along the last axis."""
    band = np.vstack([np.ones(len(carry)), -np.roll(carry, -1)])
    flat = V.reshape(-1, V.shape[-1]).T
    return lapack.dtbtrs(band, flat, uplo="L", diag="U")[0].T.reshape(V.shape) if V.size else V


class Markov:
    """The exponential kernel. inv(L) is bidiagonal, so every step is linear in the grid."""

    def __init__(self, t: Array, theta: float) -> None:
        self.t, self.theta = t, theta
        self._decay = np.r_[700.0, np.minimum(theta * np.diff(t), 700.0)]
        self._rho = np.exp(-self._decay) * (self._decay < 100)
        self._sd = np.sqrt(-np.expm1(-2 * self._decay))
        self.log_diagonal = np.log(self._sd)

    def correlation(self, a: Array, b: Array) -> Array:
        """Return the (len(a), len(b)) correlations."""
        return profile("exponential", self.theta * np.abs(a[:, None] - b))

    def slopes(self) -> list[Array]:
        """Return the grid's correlations, differentiated in each log parameter."""
        return [-self.theta * np.abs(self.t[:, None] - self.t) * self.correlation(self.t, self.t)]

    def whiten(self, V: Array) -> Array:
        """Apply inv(L)."""
        white = V.copy()
        white[..., 1:] -= self._rho[1:] * V[..., :-1]
        white /= self._sd
        return white

    def colour(self, V: Array) -> Array:
        """Apply L."""
        return _recurse(V * self._sd, self._rho)

    def derivatives(self, V: Array) -> list[tuple[Array, Array]]:
        """Return the derivatives of `whiten(V)` and of `log_diagonal` in each log parameter."""
        by_log_sd = self._decay * (self._rho / self._sd) ** 2
        change = self.whiten(V) * -by_log_sd
        change[..., 1:] += (self._decay * self._rho / self._sd)[1:] * V[..., :-1]
        return [(change, by_log_sd)]

    @cached_property
    def precision(self) -> Any:
        """The inverse of the grid's correlations, as a sparse matrix."""
        inverse = sparse.diags_array([1 / self._sd, -(self._rho / self._sd)[1:]], offsets=[0, -1])
        return sparse.csr_array(inverse.T @ inverse)

    def reader(self, t: Array) -> Reader:
        """A point depends on the value at its left neighbour and the innovation at its right."""
        right = np.searchsorted(self.t, t, side="right")
        left, has_right = np.maximum(right - 1, 0), right < len(self.t)
        on_value = np.exp(-self.theta * np.abs(t - self.t[left]))
        between, right = has_right & (right > 0), np.minimum(right, len(self.t) - 1)
        rest = np.exp(-self.theta * np.abs(self.t[right] - t)) * (1 - on_value**2)
        on_next = between * rest / self._sd[right]

        def mixed(values: Array, V: Array, power: int) -> Array:
            result = values.take(left, axis=-1) * on_value**power
            return result + V.take(right, axis=-1) * on_next**power if on_next.any() else result

        return Reader(
            lambda V: mixed(self.colour(V), V, 1),
            lambda V: mixed(_recurse(V * self._sd**2, self._rho**2), V, 2),
            np.maximum(1 - on_value**2 - on_next**2, 0),
        )


class Smooth:
    """Any other kernel, densely. A share of white noise in t keeps it well conditioned."""

    def __init__(self, t: Array, kernel: str, power: float, theta: float, share: float) -> None:
        self.t, self._kernel, self._power, self._theta, self._share = t, kernel, power, theta, share

    def _s(self, a: Array, b: Array) -> Array:
        return self._theta * np.abs(a[:, None] - b) ** self._power

    def correlation(self, a: Array, b: Array) -> Array:
        """Return the (len(a), len(b)) correlations."""
        smooth = profile(self._kernel, self._s(a, b))
        return (1 - self._share) * smooth + self._share * (a[:, None] == b)

    def slopes(self) -> list[Array]:
        """Return the grid's correlations, differentiated in each log parameter."""
        s = self._s(self.t, self.t)
        slope = np.empty_like(s)
        smooth = profile(self._kernel, s.copy(), slope)
        return [(self._share - 1) * slope * s, self._share * (np.eye(len(s)) - smooth)]

    @cached_property
    def _factor(self) -> Array:
        return cholesky(self.correlation(self.t, self.t).T)

    @cached_property
    def _inverse(self) -> Array:
        return invert_lower(self._factor.copy(order="F"))

    @property
    def log_diagonal(self) -> Array:
        """The logs of L's diagonal."""
        return np.log(self._factor.diagonal())

    def whiten(self, V: Array) -> Array:
        """Apply inv(L)."""
        return _times(V, self._inverse.T)

    def colour(self, V: Array) -> Array:
        """Apply L."""
        return _times(V, self._factor.T)

    @cached_property
    def _factor_changes(self) -> list[Array]:
        """Return inv(L) dL for each parameter: the lower half of inv(L) dR inv(L)'."""
        whole = (self.whiten(self.whiten(slope).T) for slope in self.slopes())
        return [np.tril(change) - np.diag(change.diagonal() / 2) for change in whole]

    def derivatives(self, V: Array) -> list[tuple[Array, Array]]:
        """Return the derivatives of `whiten(V)` and of `log_diagonal` in each log parameter."""
        white = self.whiten(V)
        return [(-_times(white, change.T), change.diagonal()) for change in self._factor_changes]

    @cached_property
    def precision(self) -> Any:
        """The inverse of the grid's correlations."""
        return dot(self._inverse.T, self._inverse)

    def reader(self, t: Array) -> Reader:
        """Return the map to the points t."""
        b = self.whiten(self.correlation(t, self.t)).T
        on_grid = np.isin(t, self.t)
        b[:, on_grid] = self._factor[np.searchsorted(self.t, t[on_grid])].T  # free of rounding
        unexplained = np.maximum(1 - np.sum(b**2, axis=0), 0) * ~on_grid
        return Reader(lambda V: _times(V, b), lambda V: _times(V, b**2), unexplained)


Time: TypeAlias = Markov | Smooth


@dataclass(frozen=True)
class TimeKernel:
    """A family of kernels in t. Its log parameters are theta and, if `Smooth`, the white share."""

    name: str = "exponential"
    power: float = 2.0

    @property
    def is_markov(self) -> bool:
        """Whether the cost is linear in the grid."""
        return self.name == "exponential"

    def on(self, t: Array, parameters: Array) -> Time:
        """Return the correlation on an increasing grid."""
        if self.is_markov:
            return Markov(t, float(np.exp(parameters[0])))
        return Smooth(t, self.name, kernel_power(self.name, self.power), *np.exp(parameters))

    def box(self, t: Array) -> Array:
        """Return rows of starts, lower bounds and upper bounds, for t scaled to a range of 1."""
        spacing = float(np.median(np.diff(t))) if len(t) > 1 else 1.0
        top = 20 / spacing ** kernel_power(self.name, self.power)
        if self.is_markov:
            return np.log([[1.0], [1e-5], [top]])
        return np.log([[min(20.0, top), 1e-3], [1e-3, 1e-10], [top, 0.9]])


def correlated_normals(
    time: Time, t: Array, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Draw curves of unit variance at any points t, with these leading dimensions."""
    points, where = np.unique(t, return_inverse=True)
    if isinstance(time, Markov):
        own: Time = Markov(points, time.theta)
    else:
        own = Smooth(points, time._kernel, time._power, time._theta, time._share)
    return own.colour(rng.standard_normal((*shape, len(points))))[..., where]
