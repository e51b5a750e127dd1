"""Correlation along t, as a Cholesky factor L that acts on the last axis of an array.

With R = L L' the correlations on the grid, a curve y is L e. The entries of e are independent,
and are called its innovations: e[j] is the standardised part of y[j] that earlier points do not
predict. To whiten is to go from y to e, and to colour is to go back.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..kernels.profiles import kernel_power, profile
from ..linalg import Array, cholesky, dot, invert_lower

# Neighbours on the grid have the correlation exp(-decay).
# [saved format]
_LARGEST_DECAY = 700.0  # stands for infinity, which would give NaN in the derivatives
# [saved format]
_NEGLIGIBLE_DECAY = 100  # from here on the correlation is 0, clear of slow subnormal numbers


class Interpolation(NamedTuple):
    """Maps innovations on the grid to values at other points, by b = inv(L) r(t)."""

    apply: Callable[[Array], Array]  # V -> V b
    apply_squared: Callable[[Array], Array]  # V -> V b², for variances
    unexplained: Array  # 1 - sum(b²): the variance that the whole grid leaves at each point


class WhiteningGradient(NamedTuple):
    """The derivatives of a whitening in one log parameter."""

    grad_white: Array  # of `whiten(V)`
    grad_log_diagonal: Array  # of `log_diagonal`


def _times(V: Array, matrix: Array) -> Array:
    """Return ``V @ matrix``, for V with any leading dimensions."""
    rows = V.reshape(-1, V.shape[-1])
    product = dot(matrix.T, rows.T).T  # transposed, so that the result is C-ordered
    return product.reshape(*V.shape[:-1], matrix.shape[1])


def _autoregress(V: Array, carry: Array) -> Array:
    """Return U with U[j] = V[j] + carry[j] U[j - 1] along the last axis."""
    if V.size == 0:
        return V
    # The recursion is a solve with a unit bidiagonal matrix, given here by its two diagonals.
    band = np.vstack([np.ones(len(carry)), -np.roll(carry, -1)])
    columns = V.reshape(-1, V.shape[-1]).T
    solved, _ = lapack.dtbtrs(band, columns, uplo="L", diag="U")
    return solved.T.reshape(V.shape)


class Markov:
    """The exponential kernel, under which y[j] = rho[j] y[j - 1] + sd[j] e[j].

    So inv(L) is bidiagonal, and every step is linear in the grid.
    """

    def __init__(self, t: Array, theta: float) -> None:
        self.t = t
        self.theta = theta
        decay = np.minimum(theta * np.diff(t), _LARGEST_DECAY)
        self._decay = np.r_[_LARGEST_DECAY, decay]  # the first point has nothing before it
        self._rho = np.where(self._decay >= _NEGLIGIBLE_DECAY, 0.0, np.exp(-self._decay))
        self._sd = np.sqrt(-np.expm1(-2 * self._decay))  # sqrt(1 - rho²)
        self.log_diagonal = np.log(self._sd)

    def on(self, t: Array) -> "Markov":
        """Return the same kernel on another increasing grid."""
        return Markov(t, self.theta)

    def correlation(self, a: Array, b: Array) -> Array:
        """Return the (len(a), len(b)) correlations."""
        return profile("exponential", self.theta * np.abs(a[:, None] - b))

    def grad_correlation(self) -> list[Array]:
        """Return the grid's correlations, differentiated in log theta."""
        grad_exponent = -self.theta * np.abs(self.t[:, None] - self.t)
        return [grad_exponent * self.correlation(self.t, self.t)]

    def whiten(self, V: Array) -> Array:
        """Apply inv(L)."""
        white = V.copy()
        white[..., 1:] -= self._rho[1:] * V[..., :-1]
        white /= self._sd
        return white

    def colour(self, V: Array) -> Array:
        """Apply L."""
        return _autoregress(V * self._sd, self._rho)

    def _colour_variances(self, variances: Array) -> Array:
        return _autoregress(variances * self._sd**2, self._rho**2)

    def grad_whitening(self, V: Array) -> list[WhiteningGradient]:
        """Return the derivatives of `whiten(V)` and of `log_diagonal` in log theta."""
        # e[j] = (V[j] - rho V[j - 1]) / sd, and the derivative of rho is -decay rho.
        grad_log_sd = self._decay * (self._rho / self._sd) ** 2
        on_previous = self._decay * self._rho / self._sd
        grad_white = self.whiten(V) * -grad_log_sd
        grad_white[..., 1:] += on_previous[1:] * V[..., :-1]
        return [WhiteningGradient(grad_white, grad_log_sd)]

    @cached_property
    def precision(self) -> sparse.csr_array:
        """The inverse of the grid's correlations, which is tridiagonal."""
        on_diagonal = 1 / self._sd
        below_diagonal = -(self._rho / self._sd)[1:]
        inverse_factor = sparse.diags_array([on_diagonal, below_diagonal], offsets=[0, -1])
        return sparse.csr_array(inverse_factor.T @ inverse_factor)

    def interpolation(self, t: Array) -> Interpolation:
        """Return the map to the points t.

        A point depends on the value at its left neighbour and the innovation at its right.
        Outside the grid, it depends on the value at the nearer end alone.
        """
        if np.array_equal(t, self.t):
            return Interpolation(self.colour, self._colour_variances, np.zeros(len(t)))
        n_before = np.searchsorted(self.t, t, side="right")
        is_inside = (n_before > 0) & (n_before < len(self.t))
        left = np.maximum(n_before - 1, 0)
        right = np.minimum(n_before, len(self.t) - 1)

        rho_left = np.exp(-self.theta * np.abs(t - self.t[left]))
        rho_right = np.exp(-self.theta * np.abs(self.t[right] - t))
        # The covariance of y(t) with e[right] = (y[right] - rho_left rho_right y[left]) / sd.
        on_innovation = rho_right * (1 - rho_left**2) / self._sd[right]
        on_innovation[~is_inside] = 0.0
        needs_innovations = on_innovation.any()

        def apply(innovations: Array) -> Array:
            values = self.colour(innovations).take(left, axis=-1) * rho_left
            if needs_innovations:
                values += innovations.take(right, axis=-1) * on_innovation
            return values

        def apply_squared(variances: Array) -> Array:
            values = self._colour_variances(variances).take(left, axis=-1) * rho_left**2
            if needs_innovations:
                values += variances.take(right, axis=-1) * on_innovation**2
            return values

        unexplained = np.maximum(1 - rho_left**2 - on_innovation**2, 0)
        return Interpolation(apply, apply_squared, unexplained)


class Smooth:
    """Any other kernel, densely. A share of white noise in t keeps it well conditioned."""

    def __init__(
        self, t: Array, kernel: str, power: float, theta: float, white_share: float
    ) -> None:
        self.t = t
        self._kernel = kernel
        self._power = power
        self._theta = theta
        self._white_share = white_share

    def on(self, t: Array) -> "Smooth":
        """Return the same kernel on another increasing grid."""
        return Smooth(t, self._kernel, self._power, self._theta, self._white_share)

    def _distances(self, a: Array, b: Array) -> Array:
        """Return s = theta |a - b| ** power, of which the kernel is a function."""
        return self._theta * np.abs(a[:, None] - b) ** self._power

    def correlation(self, a: Array, b: Array) -> Array:
        """Return the (len(a), len(b)) correlations."""
        smooth = profile(self._kernel, self._distances(a, b))
        same_point = a[:, None] == b
        return (1 - self._white_share) * smooth + self._white_share * same_point

    def grad_correlation(self) -> list[Array]:
        """Return the grid's correlations, differentiated in log theta and the log white share."""
        s = self._distances(self.t, self.t)
        slope = np.empty_like(s)  # receives -dk/ds
        smooth = profile(self._kernel, s.copy(), slope)
        grad_theta = (self._white_share - 1) * slope * s
        grad_share = self._white_share * (np.eye(len(s)) - smooth)
        return [grad_theta, grad_share]

    @cached_property
    def _factor(self) -> Array:
        return cholesky(self.correlation(self.t, self.t).T)

    @cached_property
    def _inverse_factor(self) -> Array:
        return invert_lower(self._factor.copy(order="F"))

    @property
    def log_diagonal(self) -> Array:
        """The logs of L's diagonal."""
        return np.log(self._factor.diagonal())

    def whiten(self, V: Array) -> Array:
        """Apply inv(L)."""
        return _times(V, self._inverse_factor.T)

    def colour(self, V: Array) -> Array:
        """Apply L."""
        return _times(V, self._factor.T)

    @cached_property
    def _relative_grad_factors(self) -> list[Array]:
        """inv(L) dL, for each log parameter."""
        # inv(L) dR inv(L)' is the sum of the lower triangular inv(L) dL and its transpose.
        halves = []
        for grad_R in self.grad_correlation():
            whole = self.whiten(self.whiten(grad_R).T)
            halves.append(np.tril(whole) - np.diag(whole.diagonal() / 2))
        return halves

    def grad_whitening(self, V: Array) -> list[WhiteningGradient]:
        """Return the derivatives of `whiten(V)` and of `log_diagonal` in each log parameter."""
        white = self.whiten(V)
        gradients = []
        for relative in self._relative_grad_factors:
            grad_white = -_times(white, relative.T)  # d inv(L) = -(inv(L) dL) inv(L)
            gradients.append(WhiteningGradient(grad_white, relative.diagonal()))
        return gradients

    @cached_property
    def precision(self) -> Array:
        """The inverse of the grid's correlations."""
        return dot(self._inverse_factor.T, self._inverse_factor)

    def interpolation(self, t: Array) -> Interpolation:
        """Return the map to the points t."""
        b = self.whiten(self.correlation(t, self.t)).T

        # At a point of the grid, b is a row of L: take it from there, free of rounding.
        on_grid = np.isin(t, self.t)
        positions = np.searchsorted(self.t, t[on_grid])
        b[:, on_grid] = self._factor[positions].T

        unexplained = np.maximum(1 - np.sum(b**2, axis=0), 0)
        unexplained[on_grid] = 0.0
        return Interpolation(
            apply=lambda innovations: _times(innovations, b),
            apply_squared=lambda variances: _times(variances, b**2),
            unexplained=unexplained,
        )


TimeCorrelation: TypeAlias = Markov | Smooth


class _Range(NamedTuple):
    """Where the search for a parameter starts, and its bounds."""

    start: float
    lower: float
    upper: float

    def within(self, low: float, high: float) -> "_Range":
        """Return the range with other bounds. At 0 or infinity it keeps its own."""
        lower = low if low > 0 else min(self.lower, high)
        upper = high if high < np.inf else max(self.upper, low)
        return _Range(min(max(self.start, lower), upper), lower, upper)


NO_LIMITS = (0.0, np.inf)

# The search for theta, with t scaled to a range of 1. At the lower bounds a curve is all but
# constant. At the upper one, theta |d| ** power between neighbours leaves them all but
# independent. Wider bounds would add only flat stretches of the likelihood.
_MARKOV_START_THETA = 1.0
_MARKOV_LEAST_THETA = 1e-5
_SMOOTH_START_THETA = 20.0
_SMOOTH_LEAST_THETA = 1e-3
_LARGEST_NEIGHBOUR_DISTANCE = 20
# Less white noise follows smooth curves more closely, with a worse conditioned matrix.
_WHITE_SHARE = _Range(start=1e-3, lower=1e-10, upper=0.9)


@dataclass(frozen=True)
class TimeKernel:
    """A family of kernels in t. Its log parameters are theta and, if `Smooth`, the white share."""

    name: str = "exponential"
    power: float = 2.0  # [saved format]

    @property
    def is_markov(self) -> bool:
        """Whether the cost is linear in the grid."""
        return self.name == "exponential"

    def on(self, t: Array, parameters: Array) -> TimeCorrelation:
        """Return the correlation on an increasing grid, given the log parameters."""
        if self.is_markov:
            return Markov(t, theta=float(np.exp(parameters[0])))
        theta, white_share = np.exp(parameters)
        return Smooth(t, self.name, kernel_power(self.name, self.power), theta, white_share)

    def box(self, t: Array, limits: tuple[float, float] = NO_LIMITS) -> Array:
        """Return the log parameters' starts, lower bounds and upper bounds, as three rows.

        The grid t is scaled to a range of 1. `limits` are the user's bounds on theta.
        """
        spacing = float(np.median(np.diff(t))) if len(t) > 1 else 1.0
        power = kernel_power(self.name, self.power)
        largest_theta = _LARGEST_NEIGHBOUR_DISTANCE / spacing**power
        if self.is_markov:
            ranges = [_Range(_MARKOV_START_THETA, _MARKOV_LEAST_THETA, largest_theta)]
        else:
            start = min(_SMOOTH_START_THETA, largest_theta)
            ranges = [_Range(start, _SMOOTH_LEAST_THETA, largest_theta), _WHITE_SHARE]
        ranges[0] = ranges[0].within(*limits)
        return np.log(np.column_stack(ranges))


def correlated_normals(
    time: TimeCorrelation, t: Array, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Draw curves of unit variance at any points t, with these leading dimensions."""
    grid, positions = np.unique(t, return_inverse=True)
    draws = time.on(grid).colour(rng.standard_normal((*shape, len(grid))))
    return draws[..., positions]
