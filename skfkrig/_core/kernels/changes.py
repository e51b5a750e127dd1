"""The derivatives of a kernel in its parameters, each applied to one vector.

For weights alpha on the runs, column k of the result is (dR / d parameter k) alpha. At the runs
this gives the average information, and at new rows the uncertainty that theta leaves in the mean.
No dR is ever formed: with squared distances, one product gives all the columns.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..linalg import Array, dot, symmetric
from .correlation import Correlation, Points


class KernelChanges(NamedTuple):
    """dR alpha for each parameter of a `Correlation`, with a row for each point."""

    log_theta: Array  # (rows, inputs)
    warp: Array | None  # (rows, inputs); None without a warp
    additive: Array | None  # (rows, 2); None without an additive part
    sharp: Array | None  # (rows, 2 for each input); None without sharp effects
    index_weights: Array | None  # (rows, weights); None without an index


class WeightedSites:
    """The runs with a weight on each, ready to give dR alpha at any rows."""

    def __init__(self, kernel: Correlation, sites: Points, alpha: Array) -> None:
        self._kernel = kernel
        self._sites = sites
        self._alpha = alpha
        # A row's sum over the runs of slope * alpha * (a - A) * (b - B) needs these five sums.
        column = alpha[:, None]
        self._width = len(kernel.layout.owner)  # of A, less any index
        A = sites.A[:, : self._width]
        A_alpha = A * column
        parts = [column, A_alpha, A * A_alpha]
        if sites.dA_dwarp is not None:
            parts += [sites.dA_dwarp * column, sites.dA_dwarp * A_alpha]
        if sites.terms is not None:  # the same for the index, whose B are its terms
            index_alpha = sites.A[:, -1:] * column
            parts += [index_alpha, sites.terms * column, sites.terms * index_alpha]
        self._moments = np.concatenate(parts, axis=1)
        if kernel.additive_part is not None and sites.features is not None:
            self._additive = kernel.additive_part.weighted(sites.features, sites.dv_dwarp, alpha)

    def at_sites(self, lower_slope: Array) -> KernelChanges:
        """Return the changes at the runs, given the lower triangle of -dk/ds among them."""
        if self._kernel.power != 2:
            return self.at(self._sites, symmetric(lower_slope))
        sums = blas.dsymm(1.0, lower_slope, self._moments, lower=1)
        return self._from_sums(self._sites, sums)

    def at(self, rows: Points, slope: Array) -> KernelChanges:
        """Return the changes at some rows, given the (runs, rows) values of -dk/ds."""
        if self._kernel.power != 2:
            return self._with_added_parts(rows, *self._column_by_column(rows, slope))
        sums = dot(slope.T, self._moments)
        return self._from_sums(rows, sums)

    def _from_sums(self, rows: Points, sums: Array) -> KernelChanges:
        """Return the changes under squared distances."""
        width = self._width
        a = rows.A[:, :width]
        total = sums[:, :1]
        sum_A = sums[:, 1 : 1 + width]
        sum_AA = sums[:, 1 + width : 1 + 2 * width]
        # ds = (a - A)² in log theta, and 2 (a - A)(b - B) in a warp or a weight; dk = -slope * ds.
        pull = sum_A - a * total
        log_theta = a * (pull + sum_A) - sum_AA
        rest = sums[:, 1 + 2 * width :]
        warp = index = None
        if rows.dA_dwarp is not None:
            warp = _as_rows_move(a, rows.dA_dwarp, pull, rest)
            rest = rest[:, 2 * width :]
        if rows.terms is not None:
            a = rows.A[:, -1:]
            index = _as_rows_move(a, rows.terms, rest[:, :1] - a * total, rest[:, 1:])
        return self._with_added_parts(rows, log_theta, warp, index)

    def _column_by_column(self, rows: Points, slope: Array) -> tuple[Array, Array | None]:
        """Return each column's changes under any other power, with a pass over all pairs."""
        kernel, sites = self._kernel, self._sites
        log_theta, warp = np.zeros((2, *rows.A.shape), like=rows.A)
        for column in range(rows.A.shape[1]):
            gap = sites.A[:, column, None] - rows.A[:, column]
            dk_dgap = -slope * kernel.power_derivative(gap)
            log_theta[:, column] = self._alpha @ (dk_dgap * gap) / kernel.power
            if sites.dA_dwarp is not None and rows.dA_dwarp is not None:
                dgap = sites.dA_dwarp[:, column, None] - rows.dA_dwarp[:, column]
                warp[:, column] = self._alpha @ (dk_dgap * dgap)
        return log_theta, None if rows.dA_dwarp is None else warp

    def _with_added_parts(
        self, rows: Points, log_theta: Array, warp: Array | None, index: Array | None = None
    ) -> KernelChanges:
        """Join the changes of the additive and sharp parts to the columns', and sum by input."""
        kernel = self._kernel
        additive = None
        if kernel.additive_part is not None and rows.features is not None:
            changes = kernel.additive_part.changes(rows.features, rows.dv_dwarp, self._additive)
            log_theta += changes.log_theta
            additive = changes.parameters
            if warp is not None and changes.warp is not None:
                warp += changes.warp
        sharp = None
        if kernel.sharp_part is not None and rows.U is not None and self._sites.U is not None:
            sharp = kernel.sharp_part.changes(rows.U, self._sites.U, self._alpha)
        per_input = kernel.layout.per_input_columns
        return KernelChanges(
            per_input(log_theta), None if warp is None else per_input(warp), additive, sharp, index
        )


def _as_rows_move(a: Array, b: Array, pull: Array, sums: Array) -> Array:
    """Return the changes as coordinates a move by b. `sums` starts with those of B, then of A B."""
    width = b.shape[1]
    return 2 * (b * pull + a * sums[:, :width] - sums[:, width : 2 * width])
