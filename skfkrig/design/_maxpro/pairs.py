"""The MaxPro criterion's term for a pair of runs (Gul, 2016, equations 10 and 42).

A pair's term is 1 over the product of its gaps, of which each column gives one. The criterion
is a mean of the terms, so runs that are close in any one column make it large.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ..._core.linalg import Array, blocks
from .._space.factors import Factors

# Scales differences so that the typical gap is 1, and products over many inputs stay in range.
_DIFFERENCE_SCALE = np.exp(1.5)
# An absent nested value is a typical gap away from any other.
_TYPICAL_NUMERIC_GAP = 1.0
_TYPICAL_LABEL_GAP = 1.5
# Gaps are multiplied in groups before a log is taken: larger is faster, but nearer to underflow.
_COLUMNS_PER_LOG = 12
_LEAST_PRODUCT = 1e-290  # stands for the zero of a tie, whose log would be infinite


def shorter_way(differences: Array, turn: float) -> Array:
    """Return differences less the nearest whole number of turns, which may be infinitely long."""
    return differences if turn == np.inf else differences - turn * np.round(differences / turn)


@dataclass(frozen=True)
class Geometry:
    """How each column of a unit-cube design measures a gap."""

    is_label: Array
    offset: Array  # 1 / m for a number with m tied levels, else 0
    turns: Array | None = None  # each column's period; infinite if it has none

    @classmethod
    def of(cls, U: Array, is_label: Array, turns: Array | None = None) -> "Geometry":
        """Return the geometry of a design, with an offset for each column that has ties."""
        n_distinct = np.array([len(np.unique(column[~np.isnan(column)])) for column in U.T])
        n_present = np.sum(~np.isnan(U), axis=0)
        has_ties = n_distinct < n_present
        offset = np.where(has_ties, 1 / np.maximum(n_distinct, 1), 0.0)
        return cls(is_label, offset, turns)

    @classmethod
    def declared(cls, factors: Factors, n_runs: int) -> "Geometry":
        """Return the geometry of a space, in which only the discrete factors have offsets."""
        offset = np.zeros(len(factors.items))
        for index, factor in enumerate(factors.items):
            if factor.ordered or factor.has_discrete_law:
                tied = factor.tied_places(n_runs)
                offset[index] = 1 / (n_runs if tied is None else len(tied[0]))
        return cls(factors.is_label, offset, factors.turns)

    def difference(self, index: int, a: Array, b: Array) -> Array:
        """Return a - b in one column, by the shorter way round if it is periodic."""
        return shorter_way(a - b, np.inf if self.turns is None else self.turns[index])

    def gap(self, index: int, a: Array, b: Array) -> Array:
        """Return one column's gaps, between values that broadcast together.

        For labels the gap is 2 if they differ, and else 1. For numbers it is proportional to
        ``(abs(a - b) + offset)**2``.
        """
        gaps = self.difference(index, a, b)
        if self.is_label[index]:
            gaps = np.abs(np.sign(gaps)) + 1
            typical = _TYPICAL_LABEL_GAP
        else:
            if self.offset[index]:
                np.abs(gaps, out=gaps)
                gaps += self.offset[index]
            gaps *= _DIFFERENCE_SCALE
            gaps *= gaps
            typical = _TYPICAL_NUMERIC_GAP
        if np.isnan(a).any() or np.isnan(b).any():
            gaps[np.isnan(gaps)] = typical
        return gaps

    def log_terms(self, A: Array, B: Array) -> Array:
        """Return the (len(A), len(B)) log terms of all pairs; a tie gives a large finite one."""
        n_columns = A.shape[1]
        log_terms = np.zeros((len(A), len(B)))
        product = np.ones((len(A), len(B)))
        for index in range(n_columns):
            product *= self.gap(index, A[:, index, None], B[:, index])
            n_done = index + 1
            if n_done % _COLUMNS_PER_LOG == 0 or n_done == n_columns:
                np.maximum(product, _LEAST_PRODUCT, out=product)
                log_terms -= np.log(product, out=product)
                product[:] = 1.0
        return log_terms

    def log_sum(self, U: Array, n_fixed: int = 0) -> float:
        """Return the log of the sum over pairs, less those among the first `n_fixed` rows."""
        later_rows = np.arange(max(n_fixed, 1), len(U))
        block_sums = []
        for block in blocks(len(later_rows), len(U)):
            rows = later_rows[block]
            log_terms = self.log_terms(U[rows], U[: rows[-1]])
            is_earlier = np.arange(rows[-1]) < rows[:, None]  # so that each pair counts once
            block_sums.append(logsumexp(log_terms[is_earlier]))
        if not block_sums:
            return -np.inf
        return float(logsumexp(block_sums))

    def criterion(self, U: Array) -> float:
        """Return the mean term to the power 1 / (number of columns)."""
        n_runs, n_columns = U.shape
        n_pairs = n_runs * (n_runs - 1) / 2
        n_numeric = np.sum(~self.is_label)
        undo_scale = 2 * np.log(_DIFFERENCE_SCALE) * n_numeric
        log_mean = self.log_sum(U) + undo_scale - np.log(n_pairs)
        return float(np.exp(log_mean / n_columns))

    def pair_matrix(self, U: Array, n_fixed: int = 0) -> tuple[Array, float]:
        """Return the (n, n) terms divided by the largest, and the log of that largest.

        The diagonal, and the pairs among the first `n_fixed` rows, are zero.
        """
        log_terms = self.log_terms(U, U)
        np.fill_diagonal(log_terms, -np.inf)
        log_terms[:n_fixed, :n_fixed] = -np.inf
        log_scale = float(log_terms.max())
        log_terms -= log_scale
        return np.exp(log_terms, out=log_terms), log_scale
