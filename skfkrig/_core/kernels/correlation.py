"""A kernel over the inputs: its matrices, and gradients with no n x n x p array."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.spatial.distance import cdist

from ..linalg import Array, blocks, diagonal, dot
from .additive import Additive
from .profiles import EUCLIDEAN, profile
from .warp import bend

_CACHE = 2**15  # numbers per block, so that the elementwise passes stay in cache


@dataclass(frozen=True)
class Layout:
    """How inputs map to columns of Z: one for a number, one per level for a category."""

    n_levels: Array  # (inputs,), 0 for a number

    @cached_property
    def owner(self) -> Array:
        """The input that each column belongs to."""
        return np.repeat(np.arange(len(self.n_levels)), np.maximum(self.n_levels, 1))

    @cached_property
    def share(self) -> Array:
        """Each column's share of theta: two one-hot columns differ when a level does."""
        return np.where(self.n_levels[self.owner] > 0, 0.5, 1.0)

    def per_input(self, per_column: Array) -> Array:
        """Sum a value over each input's columns."""
        return np.bincount(self.owner, per_column, len(self.n_levels))


class Points(NamedTuple):
    """Rows as a kernel sees them."""

    A: Array  # coordinates in which s is the plain sum of |d| ** power
    by_warp: Array | None  # dA / d(warp)
    features: Array | None  # of the additive part


@dataclass(frozen=True)
class Correlation:
    """A kernel with its parameters, on columns Z scaled to [0, 1]."""

    name: str
    power: float
    layout: Layout
    theta: Array
    warp: Array | None = None  # (inputs,), each in (-2, 2); 0 leaves an input as it is
    additive: Array | None = None  # the two parameters of an `Additive` part

    @cached_property
    def _sum(self) -> Additive | None:
        if self.additive is None:
            return None
        widths = np.maximum(self.layout.n_levels, 1)
        return Additive((self.theta / widths**2)[self.layout.owner], self.additive)

    @property
    def variance(self) -> float:
        """The kernel's value at distance zero."""
        return 1.0 if self._sum is None else 1 + self._sum.variance

    @cached_property
    def _scale(self) -> Array:
        return (self.theta[self.layout.owner] * self.layout.share) ** (1 / self.power)

    def _bent(self, Z: Array) -> tuple[Array, Array, Array]:
        assert self.warp is not None
        return bend(Z - 0.5, self.warp[self.layout.owner])

    def embed(self, Z: Array) -> Points:
        """Prepare rows for the other methods."""
        features = None if self._sum is None else self._sum.features(Z)
        if self.warp is None:
            return Points((Z - 0.5) * self._scale, None, features)
        bent, _, by_warp = self._bent(Z)
        return Points(bent * self._scale, by_warp * self._scale, features)

    def _distances(self, A: Array, B: Array) -> Array:
        if self.name == EUCLIDEAN:  # its cusp would magnify the rounding of the product
            return cdist(B, A, "sqeuclidean").T
        if self.power == 2:
            return dot(_padded(A, True), _padded(B, False).T)
        if self.power == 1:
            return cdist(B, A, "cityblock").T
        s = np.zeros((len(B), len(A)))
        for a, b in zip(A.T, B.T, strict=True):
            s += np.abs(b[:, None] - a) ** self.power
        return s.T

    def between(self, rows: Points, columns: Points) -> Array:
        """Return the Fortran-ordered correlations of two sets of points."""
        R = self._distances(rows.A, columns.A)
        for part in blocks(len(columns.A), len(rows.A), _CACHE):
            profile(self.name, R[:, part])
        if rows.features is not None and columns.features is not None:
            R += dot(rows.features, columns.features.T)
        return R

    def lower(self, points: Points, with_slope: bool = False) -> tuple[Array, Array | None]:
        """Return the lower triangles of the correlations among points, and of -dk/ds."""
        A, n = points.A, len(points.A)
        if n * n <= _CACHE // 2:
            slope = np.empty((n, n), order="F") if with_slope else None
            R = profile(self.name, self._distances(A, A), slope)
        else:
            # One allocation, which the C library then keeps from call to call.
            both = np.zeros((n, n, 1 + with_slope), order="F")
            R, slope = both[..., 0], both[..., 1] if with_slope else None
            for part in blocks(n, n, min(_CACHE, n * n // 3), least=24):
                s = self._distances(A[part.start :], A[part])
                part_slope = np.empty_like(s) if with_slope else None
                R[part.start :, part] = profile(self.name, s, part_slope)
                if slope is not None:
                    slope[part.start :, part] = part_slope
        if points.features is not None:
            R = blas.dsyrk(1.0, points.features.T, 1.0, R, trans=1, lower=1, overwrite_c=1)
        diagonal(R)[:] = self.variance
        return R, slope

    def _pull(self, A: Array, W: Array) -> Array:
        """Return sum_k W[i, k] * ds[i, k] / dA[i], for symmetric W given by its lower half."""
        if self.power == 2:
            product = blas.dsymm(2.0, W, np.column_stack([A, np.ones(len(A))]), lower=1)
            return product[:, -1:] * A - product[:, :-1]
        pull = np.zeros_like(A)
        for part in blocks(len(A), len(A), _CACHE):
            below = np.tril(W[part.start :, part], -1)
            for column, a in enumerate(A.T):
                terms = below * self._power_slope(a[part.start :, None] - a[part])
                pull[part.start :, column] += terms.sum(1)
                pull[part, column] -= terms.sum(0)
        return pull

    def _power_slope(self, d: Array) -> Array:
        size = np.abs(d)
        np.power(size, self.power - 1, out=size, where=size > 0)
        return self.power * np.sign(d) * size

    def gradient(self, points: Points, slope: Array, grad_R: Array) -> tuple[Array, Array, Array]:
        """Carry d(loss)/dR to log theta, the warp and the additive part. Overwrites `by_R`."""
        by_theta, by_additive = np.zeros(len(self._scale)), np.zeros(2)
        if self._sum is not None and points.features is not None:
            by_theta, by_additive = self._sum.gradient(points.features, grad_R)
        grad_R *= slope
        diagonal(grad_R)[:] = 0.0
        by_A = -2 * self._pull(points.A, grad_R)
        by_theta += np.einsum("ij,ij->j", by_A, points.A) / self.power
        by_warp = np.zeros(len(self.theta))
        if points.by_warp is not None:
            by_warp = self.layout.per_input(np.einsum("ij,ij->j", by_A, points.by_warp))
        return self.layout.per_input(by_theta), by_warp, by_additive

    def derivative(self, points: Points, slope: Array, index: int, in_warp: bool) -> Array:
        """Return dR in one input's log theta or warp, for a kernel with no additive part."""
        moves = points.by_warp if in_warp else points.A / self.power
        assert moves is not None
        own, change = self.layout.owner == index, np.zeros_like(slope)
        for a, move in zip(points.A.T[own], moves.T[own], strict=True):
            change -= self._power_slope(a[:, None] - a) * (move[:, None] - move)
        return change * slope

    def input_gradient(self, sites: Points, Z: Array, weights: Array) -> Array:
        """Return d(r(z)' weights)/dz, of shape (rows, outputs, columns)."""
        A, B = sites.A, self.embed(Z).A
        s = self._distances(A, B)
        slope = np.empty_like(s)
        profile(self.name, s, slope)
        by_B = [
            dot((slope * self._power_slope(a[:, None] - b)).T, weights)
            for a, b in zip(A.T, B.T, strict=True)
        ]
        chain = self._scale * (np.ones_like(B) if self.warp is None else self._bent(Z)[1])
        gradient = np.stack(by_B, axis=-1) * chain[:, None, :]
        if self._sum is not None and sites.features is not None:
            gradient += self._sum.input_gradient(Z, dot(sites.features.T, weights))
        return gradient


def _padded(A: Array, left: bool) -> Array:
    """Append norms and ones, so that one product gives |a|² - 2 a.b + |b|²."""
    padded = np.empty((len(A), A.shape[1] + 2))
    np.multiply(A, -2.0 if left else 1.0, out=padded[:, :-2])
    padded[:, -2 if left else -1] = np.einsum("ij,ij->i", A, A)
    padded[:, -1 if left else -2] = 1.0
    return padded
