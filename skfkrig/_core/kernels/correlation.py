"""A kernel over the inputs: its matrices, and gradients with no n x n x p array.

The scaled inputs Z are centred, warped and multiplied by theta ** (1 / power), which gives A.
Two rows of A are s = sum(|d| ** power) apart, and their correlation is a profile k(s).
A learnt index is one more column of A, the last.
Throughout, `slope` is -dk/ds, and `grad_x` is a derivative with respect to x.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..linalg import Array, blocks, diagonal, dot
from ..recorded import distances, is_recorded
from .additive import PERIOD, Additive
from .index import mean_square_slopes, polynomials
from .kinds import Layout
from .profiles import EUCLIDEAN, profile
from .sharp import Sharp
from .warp import warp_inputs

_CACHE = 2**15  # numbers per block, so that the elementwise passes stay in cache
# A triangle is filled in strips of columns. Narrow strips waste less work above the diagonal,
# and wide ones take fewer calls.
_WHOLE_UP_TO = _CACHE // 2  # numbers in a matrix that is filled in one piece
_LEAST_STRIPS = 3  # [saved format]
_LEAST_STRIP_WIDTH = 24  # [saved format]


class Points(NamedTuple):
    """Rows as a kernel sees them."""

    A: Array  # coordinates in which s is the plain sum of |d| ** power
    dA_dwarp: Array | None  # None without a warp
    features: Array | None  # of the additive part, if there is one
    dv_dwarp: Array | None  # of the inputs v that those features are of; None if they are unwarped
    U: Array | None = None  # the inputs that have sharp effects, if any do
    terms: Array | None = None  # of the index, if there is one: its derivatives in its weights


class KernelGradient(NamedTuple):
    """A loss's derivatives in the parameters of a `Correlation`."""

    log_theta: Array
    warp: Array
    additive: Array
    sharp: Array | None
    index_weights: Array | None


class Correlation:
    """A kernel with its parameters, on columns Z scaled to [0, 1].

    `warp` has an entry in (-2, 2) for each input, and 0 leaves an input as it is. `additive`
    holds the two parameters of an `Additive` part, `sharp` those of `Sharp` effects, and `index`
    the weights of a learnt index, which needs a power of 2. The last two see the inputs unwarped.
    """

    def __init__(
        self,
        name: str,
        power: float,
        layout: Layout,
        theta: Array,
        warp: Array | None = None,
        additive: Array | None = None,
        warps_additive: bool = True,
        additive_period: float = PERIOD,
        follows_warp: bool = True,
        sharp: Array | None = None,
        index: Array | None = None,
    ) -> None:
        self.name = name
        self.power = power
        self.layout = layout
        self.theta = theta
        self._warps_additive = warps_additive
        self._follows_warp = follows_warp
        self._column_warp = None if warp is None else warp[layout.owner]
        column_theta = theta[layout.owner]
        # The factor that takes each centred, warped column to A.
        self._scale = (column_theta * layout.share) ** (1 / power)
        self.additive_part = None
        self.variance = 1.0  # the kernel's value at distance zero
        if additive is not None:
            self.additive_part = Additive(
                column_theta * layout.additive_share, additive, additive_period
            )
            self.variance += self.additive_part.variance
        self.sharp_part = None
        if sharp is not None:
            self.sharp_part = Sharp(sharp)
            self.variance += self.sharp_part.variance
        self._index = index

    def embed(self, Z: Array) -> Points:
        """Return rows of Z in the form that the other methods take."""
        centred = Z - 0.5
        points = self._embed_columns(centred)
        if self.sharp_part is not None:
            points = points._replace(U=centred[:, self.layout.first_column[self.sharp_part.inputs]])
        if self._index is not None:
            terms, _ = polynomials(centred[:, self.layout.first_column], self._index.shape[1])
            terms = terms.reshape(len(Z), self._index.size)
            A = np.column_stack([points.A, terms @ self._index.ravel()])
            points = points._replace(A=A, terms=terms)
        return points

    def _embed_columns(self, centred: Array) -> Points:
        if self._column_warp is None:
            return Points(centred * self._scale, None, self._features(centred), None)
        warped = warp_inputs(centred, self._column_warp, self._follows_warp)
        A = warped.values * self._scale
        dA_dwarp = warped.grad_warp * self._scale
        if self.additive_part is not None and self._warps_additive:
            dv_dwarp = warped.grad_warp * self.additive_part.within_reach(warped.values)
            return Points(A, dA_dwarp, self._features(warped.values), dv_dwarp)
        return Points(A, dA_dwarp, self._features(centred), None)

    def _features(self, V: Array) -> Array | None:
        return None if self.additive_part is None else self.additive_part.features(V)

    def effective_theta(self) -> Array:
        """Return the theta of a plain kernel that falls as fast as this whole one does at first."""
        theta = self.theta if self._index is None else self.theta + mean_square_slopes(self._index)
        if self.additive_part is None and self.sharp_part is None:
            return theta
        first_slope = np.empty(1)
        profile(self.name, np.zeros(1), first_slope)
        curvatures = np.zeros(len(theta))
        if self.additive_part is not None:
            curvatures += self.layout.per_input(self.additive_part.curvatures())
        if self.sharp_part is not None:
            curvatures += self.sharp_part.curvatures()
        return (theta + curvatures / first_slope) / self.variance

    def _distances(self, A: Array, B: Array) -> Array:
        """Return s between each row of A and each row of B, Fortran-ordered."""
        if self.name == EUCLIDEAN:  # its cusp would magnify the rounding of the product
            return distances(B, A, "sqeuclidean").T
        if self.power == 2:
            return _squared_distances(A, B)
        if self.power == 1:
            return distances(B, A, "cityblock").T
        s = np.zeros((len(B), len(A)))
        for a, b in zip(A.T, B.T, strict=True):
            s += np.abs(b[:, None] - a) ** self.power
        return s.T

    def between(self, rows: Points, columns: Points, slope: Array | None = None) -> Array:
        """Return the Fortran-ordered correlations of two sets of points; fill `slope` if given."""
        R = self._distances(rows.A, columns.A)
        for strip in blocks(len(columns.A), len(rows.A), budget=_CACHE):
            profile(self.name, R[:, strip], None if slope is None else slope[:, strip])
        if rows.features is not None and columns.features is not None:
            R = _plus_products(R, rows.features, columns.features)
        if self.sharp_part is not None and rows.U is not None and columns.U is not None:
            self.sharp_part.add(R, rows.U, columns.U)
        return R

    def weighted_sums(self, sites: Points, Z: Array, weights: Array) -> Array:
        """Return the (rows, outputs) r(z)' weights, without forming the additive covariances."""
        rows = self.embed(Z)
        sums = dot(self.between(sites._replace(features=None), rows).T, weights)
        if sites.features is not None and rows.features is not None:
            sums += dot(rows.features, dot(sites.features.T, weights))
        return sums

    def lower(self, points: Points, with_slope: bool = False) -> tuple[Array, Array | None]:
        """Return the lower triangles of the correlations among points and, if asked, of -dk/ds."""
        n = len(points.A)
        if n * n <= _WHOLE_UP_TO:
            slope = np.empty((n, n), order="F") if with_slope else None
            R = profile(self.name, self._distances(points.A, points.A), slope)
        else:
            R, slope = self._lower_in_strips(points.A, with_slope)
        if points.features is not None:  # R += features @ features.T
            R = blas.dsyrk(1.0, points.features.T, beta=1.0, c=R, trans=1, lower=1, overwrite_c=1)
        if self.sharp_part is not None and points.U is not None:
            self.sharp_part.add(R, points.U, points.U, is_lower=True)
        diagonal(R)[:] = self.variance
        return R, slope

    def _lower_in_strips(self, A: Array, with_slope: bool) -> tuple[Array, Array | None]:
        """Return k and, if asked, -dk/ds, with each strip of columns filled from the diagonal."""
        n = len(A)
        # One allocation, which the C library then keeps from call to call.
        n_matrices = 2 if with_slope else 1
        storage = np.zeros((n, n, n_matrices), order="F")
        R = storage[..., 0]
        slope = storage[..., 1] if with_slope else None

        budget = min(_CACHE, n * n // _LEAST_STRIPS)
        for strip in blocks(n, n, budget, least=_LEAST_STRIP_WIDTH):
            below = slice(strip.start, None)
            s = self._distances(A[below], A[strip])
            strip_slope = np.empty_like(s) if with_slope else None
            R[below, strip] = profile(self.name, s, strip_slope)
            if slope is not None:
                slope[below, strip] = strip_slope
        return R, slope

    def power_derivative(self, d: Array) -> Array:
        """Return the derivative of |d| ** power, taken as 0 at d = 0."""
        if self.power == 2:
            return 2 * d
        size = np.abs(d)
        np.power(size, self.power - 1, out=size, where=size > 0)
        return self.power * np.sign(d) * size

    def _weighted_distance_gradient(self, A: Array, W: Array) -> Array:
        """Return sum_k W[i, k] * ds[i, k] / dA[i], for symmetric W given by its lower half."""
        if self.power == 2:
            # The sum is 2 (W 1) A - 2 W A, and one product gives both terms.
            A_and_ones = np.ones((len(A), A.shape[1] + 1), order="F")
            A_and_ones[:, :-1] = A
            product = blas.dsymm(2.0, W, A_and_ones, lower=1)
            row_sums = product[:, -1:]
            return row_sums * A - product[:, :-1]

        total = np.zeros_like(A)
        for strip in blocks(len(A), len(A), budget=_CACHE):
            below = slice(strip.start, None)
            weights = np.tril(W[below, strip], -1)
            for column, a in enumerate(A.T):
                terms = weights * self.power_derivative(a[below, None] - a[strip])
                # Each pair is met once, and moves its two rows in opposite directions.
                total[below, column] += terms.sum(axis=1)
                total[strip, column] -= terms.sum(axis=0)
        return total

    def gradient(self, points: Points, slope: Array, grad_R: Array) -> KernelGradient:
        """Return a loss's derivatives in the parameters, given d(loss)/dR, which is overwritten."""
        additive = None
        if self.additive_part is not None and points.features is not None:
            additive = self.additive_part.gradient(points.features, points.dv_dwarp, grad_R)
        grad_sharp = None
        if self.sharp_part is not None and points.U is not None:
            grad_sharp = self.sharp_part.gradient(points.U, grad_R)

        grad_R *= slope  # now -d(loss)/ds
        diagonal(grad_R)[:] = 0.0
        # A row of A enters both its row and its column of s, hence the 2.
        grad_A = -2 * self._weighted_distance_gradient(points.A, grad_R)
        A, grad_index = points.A, None
        if points.terms is not None:
            grad_index = grad_A[:, -1] @ points.terms
            A, grad_A = A[:, :-1], grad_A[:, :-1]
        grad_log_theta = (grad_A * A).sum(axis=0) / self.power  # dA/d(log theta) = A / power
        grad_warp = np.zeros(len(grad_log_theta))
        if points.dA_dwarp is not None:
            grad_warp = (grad_A * points.dA_dwarp).sum(axis=0)

        grad_additive = np.zeros(2)
        if additive is not None:
            grad_log_theta += additive.log_theta
            grad_additive = additive.parameters
            if additive.warp is not None:
                grad_warp += additive.warp
        per_input = self.layout.per_input
        return KernelGradient(
            per_input(grad_log_theta), per_input(grad_warp), grad_additive, grad_sharp, grad_index
        )

    def log_theta_derivative(self, points: Points, slope: Array, index: int) -> Array:
        """Return dR/d(log theta) of one input, for a kernel with no further parts."""
        return self._derivative(points.A, points.A / self.power, slope, index)

    def warp_derivative(self, points: Points, slope: Array, index: int) -> Array:
        """Return dR/d(warp) of one input."""
        assert points.dA_dwarp is not None
        return self._derivative(points.A, points.dA_dwarp, slope, index)

    def _derivative(self, A: Array, dA: Array, slope: Array, index: int) -> Array:
        """Return the change in R as one input's columns of A move by dA."""
        columns = self.layout.owner == index
        minus_ds = np.zeros_like(slope)
        for a, da in zip(A.T[columns], dA.T[columns], strict=True):
            minus_ds -= self.power_derivative(a[:, None] - a) * (da[:, None] - da)
        return minus_ds * slope

    def input_gradient(self, sites: Points, Z: Array, weights: Array) -> Array:
        """Return d(r(z)' weights)/dz, of shape (rows, outputs, columns).

        r(z) holds the correlations of a row z of Z with the `sites`.
        """
        rows = self.embed(Z)
        B = rows.A
        s = self._distances(sites.A, B)
        slope = np.empty_like(s)
        profile(self.name, s, slope)

        grad_B = []
        for a, b in zip(sites.A.T, B.T, strict=True):
            dr_db = slope * self.power_derivative(a[:, None] - b)
            grad_B.append(dot(dr_db.T, weights))
            del dr_db  # as large as s, so it goes before the next is made

        centred = Z - 0.5
        V, stretch = centred, np.ones_like(centred)
        if self._column_warp is not None:
            V, stretch, _ = warp_inputs(centred, self._column_warp, self._follows_warp)
        gradient = np.stack(grad_B[: Z.shape[1]], axis=-1) * (self._scale * stretch)[:, None, :]
        if self._index is not None:
            columns = self.layout.first_column
            _, slopes = polynomials(centred[:, columns], self._index.shape[1])
            index_slopes = (slopes * self._index).sum(axis=-1)
            gradient[..., columns] += grad_B[-1][..., None] * index_slopes[:, None]
        if self.sharp_part is not None and rows.U is not None and sites.U is not None:
            columns = self.layout.first_column[self.sharp_part.inputs]
            gradient[..., columns] += self.sharp_part.input_gradient(rows.U, sites.U, weights)
        if self.additive_part is not None and sites.features is not None:
            feature_weights = dot(sites.features.T, weights)
            if self._warps_additive:
                gradient += self.additive_part.input_gradient(V, feature_weights) * stretch[:, None]
            else:
                gradient += self.additive_part.input_gradient(centred, feature_weights)
        return gradient


def _plus_products(R: Array, A: Array, B: Array) -> Array:
    """Add the inner products of the rows of A and of B to R, in place."""
    if is_recorded(B):
        return R + A @ B.T
    return blas.dgemm(1.0, A.T, B.T, 1.0, R, trans_a=1, overwrite_c=1)


def _squared_distances(A: Array, B: Array) -> Array:
    """Return |a - b|² for all pairs of rows, as the one product [-2 a, |a|², 1] . [b, 1, |b|²]."""
    left = np.empty((len(A), A.shape[1] + 2))
    np.multiply(A, -2.0, out=left[:, :-2])
    left[:, -2] = np.einsum("ij,ij->i", A, A)
    left[:, -1] = 1.0

    right = np.empty((len(B), B.shape[1] + 2), like=B)
    right[:, :-2] = B
    right[:, -2] = 1.0
    right[:, -1] = np.einsum("ij,ij->i", B, B)
    return dot(left, right.T)
