"""Sharp effects: a rough process in each of a few inputs alone, added to the kernel.

The additive part's few harmonics cannot follow a narrow valley. These processes can, at the price
of a pass over all pairs of runs for each input. U holds the values of those inputs.
"""

from collections.abc import Iterator

import numpy as np

from ..linalg import Array, blocks
from .profiles import profile

KERNEL = "matern32"  # rough enough for a kink [saved format]
_CACHE = 2**14  # numbers per block, so that the elementwise passes stay in cache


def sharp_inputs(parameters: Array) -> Array:
    """Return the inputs that have a sharp effect."""
    return np.flatnonzero(parameters[:, 0] > -np.inf)


class Sharp:
    """A sum of one-input Matérn processes.

    `parameters` has a row for each input: its log variance and its log theta. The first is minus
    infinity for an input with no such effect. Derivatives are in all the entries, row by row.
    """

    def __init__(self, parameters: Array) -> None:
        self._n_inputs = len(parameters)
        self.inputs = sharp_inputs(parameters)
        self._variances, self._thetas = np.exp(parameters[self.inputs]).T
        self.variance = float(self._variances.sum())

    def curvatures(self) -> Array:
        """Return, for each input, the covariance that a small gap d loses, over d²."""
        first_slope = np.empty(1)
        profile(KERNEL, np.zeros(1), first_slope)
        return np.bincount(
            self.inputs, self._variances * self._thetas * first_slope, self._n_inputs
        )

    def _distances(self, U: Array, V: Array) -> Iterator[Array]:
        """Yield each effect's s between the rows of U and of V, Fortran-ordered."""
        for u, v, scale in zip(U.T, V.T, np.sqrt(self._thetas), strict=True):
            gaps = (scale * v)[:, None] - scale * u
            yield np.square(gaps, out=gaps).T

    def add(self, R: Array, U: Array, V: Array, is_lower: bool = False) -> None:
        """Add the covariances of U with V to R, of which only the lower half may matter."""
        for strip in blocks(len(V), len(U), _CACHE):
            below = slice(strip.start if is_lower else 0, None)
            distances = self._distances(U[below], V[strip])
            for variance, s in zip(self._variances, distances, strict=True):
                R[below, strip] += variance * profile(KERNEL, s)

    def _derivatives(self, U: Array, V: Array) -> Iterator[tuple[int, float, Array]]:
        """Yield each parameter's place, and the derivative in it as a factor times a matrix."""
        distances = self._distances(U, V)
        for index, variance, s in zip(self.inputs, self._variances, distances, strict=True):
            slope = np.empty_like(s)
            yield 2 * index, variance, profile(KERNEL, s.copy(order="F"), slope)
            yield 2 * index + 1, -variance, np.multiply(slope, s, out=slope)

    def gradient(self, U: Array, grad_R: Array) -> Array:
        """Return a loss's derivatives, given the lower half of its derivative in R."""
        gradient = np.zeros(2 * self._n_inputs)
        for strip in blocks(len(U), len(U), _CACHE):
            below = slice(strip.start, None)
            # An entry below the diagonal stands for its mirror image too.
            weights = np.multiply(grad_R[below, strip], 2.0, order="F")
            square = weights[: weights.shape[1]]
            square[:] = np.tril(square) - np.diag(square.diagonal() / 2)
            for place, factor, matrix in self._derivatives(U[below], U[strip]):
                gradient[place] += factor * np.einsum("ij,ij->", matrix, weights)
        return gradient

    def changes(self, U: Array, runs: Array, alpha: Array) -> Array:
        """Return the derivatives of (covariance with the runs) @ alpha, a row for each point."""
        changes = np.zeros((len(U), 2 * self._n_inputs), like=U)
        for rows in blocks(len(U), len(runs), _CACHE):
            for place, factor, matrix in self._derivatives(runs, U[rows]):
                changes[rows, place] = factor * np.einsum("i,ij->j", alpha, matrix)
        return changes

    def input_gradient(self, U: Array, runs: Array, weights: Array) -> Array:
        """Return d(covariance with the runs @ weights)/dU, as (rows, outputs, effects)."""
        gradients = []
        for effect, s in enumerate(self._distances(runs, U)):
            slope = np.empty_like(s)
            profile(KERNEL, s, slope)
            slope *= runs[:, effect, None] - U[:, effect]
            gradients.append(slope.T @ weights)
        return np.stack(gradients, axis=-1) * (2 * self._variances * self._thetas)
