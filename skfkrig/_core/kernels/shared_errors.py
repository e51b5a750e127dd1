"""Rows that carry the error of another row, as a step along a slope carries that of its run.

If each row's own error has the variance v, their covariance is A diag(v) A'. A is the identity,
plus a 1 in each row at the column of its origin.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, tril

from ..linalg import Array


@dataclass(frozen=True, eq=False)
class SharedErrors:
    """Which row's error each row has on top of its own."""

    origins: Array  # (rows,) an earlier row that is its own origin, or else the row itself

    @cached_property
    def is_origin(self) -> Array:
        """Mask of the rows that have only their own error."""
        return self.origins == np.arange(len(self.origins))

    @cached_property
    def _A(self) -> csr_array:
        count, steps = len(self.origins), np.flatnonzero(~self.is_origin)
        cells = np.r_[:count, steps], np.r_[:count, self.origins[steps]]
        return csr_array((np.ones(len(cells[0])), cells), shape=(count, count))

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The cells of the lower triangle whose two rows have one origin, the diagonal included."""
        cells = tril(self._A @ self._A.T).tocoo()
        return cells.row, cells.col

    def take(self, rows: Array) -> "SharedErrors":
        """Return some of the rows, in order. Where an origin is left out, a step stands for it."""
        _, first, family = np.unique(self.origins[rows], return_index=True, return_inverse=True)
        return SharedErrors(first[family])

    def add_to(self, K: Array, variances: Array | float) -> None:
        """Add A diag(v) A' to the lower triangle of K."""
        own = np.broadcast_to(variances, len(K))
        first, second = self._pairs
        steps = np.flatnonzero(~self.is_origin)
        K[first, second] += own[self.origins[first]]
        K[steps, steps] += own[steps]

    def times(self, variances: Array | float, values: Array) -> Array:
        """Return A diag(v) A' times a vector or a matrix."""
        return self._A @ (variances * (self._A.T @ values).T).T

    def grad_variances(self, grad_K: Array) -> Array:
        """Return the gradient in v, diag(A' grad_K A), from the lower triangle of that in K."""
        first, second = self._pairs
        cells = np.where(first == second, 1, 2) * grad_K[first, second]
        of_origins = np.bincount(self.origins[first], cells, len(grad_K))
        return np.where(self.is_origin, of_origins, grad_K.diagonal())
