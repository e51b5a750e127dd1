"""The MaxPro criterion's term for a pair of runs (Gul, 2016, equations 10 and 42)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._core.linalg import Array, blocks

_STRETCH = np.exp(1.5)  # makes the typical gap 1, so that products over many inputs stay in range


@dataclass(frozen=True)
class Geometry:
    """How each column of a unit-cube design measures a gap."""

    is_label: Array
    offset: Array  # 1 / m for a number with m tied levels, else 0

    @classmethod
    def of(cls, U: Array, is_label: Array) -> "Geometry":
        """Give an offset to each column that has ties."""
        counts = np.array([len(np.unique(column[~np.isnan(column)])) for column in U.T])
        tied = counts < np.sum(~np.isnan(U), axis=0)
        return cls(is_label, tied / np.maximum(counts, 1))

    def gap(self, index: int, a: Array, b: Array) -> Array:
        """Return one column's part of the denominator, for values that broadcast together."""
        d = a - b
        if self.is_label[index]:
            d = np.abs(np.sign(d)) + 1
        else:
            if self.offset[index]:
                np.abs(d, out=d)
                d += self.offset[index]
            d *= _STRETCH
            d *= d
        if np.isnan(a).any() or np.isnan(b).any():  # an absent nested value is a typical gap away
            d[np.isnan(d)] = 1.5 if self.is_label[index] else 1.0
        return d

    def log_terms(self, A: Array, B: Array) -> Array:
        """Return the (len(A), len(B)) log terms of all pairs; a tie gives a large finite one."""
        total, product = np.zeros((len(A), len(B))), np.ones((len(A), len(B)))
        for index in range(A.shape[1]):
            product *= self.gap(index, A[:, index, None], B[:, index])
            if index % 12 == 11 or index == A.shape[1] - 1:
                total -= np.log(np.maximum(product, 1e-290, out=product), out=product)
                product[:] = 1.0
        return total

    def log_sum(self, U: Array, n_fixed: int = 0) -> float:
        """Return the log of the sum over pairs, less those among the first `n_fixed` rows."""
        parts = []
        for part in blocks(len(U) - max(n_fixed, 1), len(U)):
            rows = np.arange(max(n_fixed, 1), len(U))[part]
            terms = self.log_terms(U[rows], U[: rows[-1]])
            parts.append(logsumexp(terms[np.arange(rows[-1]) < rows[:, None]]))
        return float(logsumexp(parts)) if parts else -np.inf

    def criterion(self, U: Array) -> float:
        """Return the mean term to the power 1 / (number of columns)."""
        (n, p), unstretch = U.shape, 2 * np.log(_STRETCH) * np.sum(~self.is_label)
        return float(np.exp((self.log_sum(U) + unstretch - np.log(n * (n - 1) / 2)) / p))

    def pair_matrix(self, U: Array, n_fixed: int = 0) -> tuple[Array, float]:
        """Return all terms over the largest, and the log of that; fixed pairs count as zero."""
        terms = self.log_terms(U, U)
        np.fill_diagonal(terms, -np.inf)
        terms[:n_fixed, :n_fixed] = -np.inf
        top = float(terms.max())
        terms -= top
        return np.exp(terms, out=terms), top
