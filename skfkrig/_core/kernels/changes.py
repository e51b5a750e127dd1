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


class WeightedSites:
    """The runs with a weight on each, ready to give dR alpha at any rows."""

    def __init__(self, kernel: Correlation, sites: Points, alpha: Array) -> None:
        self._kernel = kernel
        self._sites = sites
        self._alpha = alpha
        # A row's sum over the runs of slope * alpha * (a - A) * (b - B) needs these five sums.
        column = alpha[:, None]
        A_alpha = sites.A * column
        parts = [column, A_alpha, sites.A * A_alpha]
        if sites.dA_dwarp is not None:
            parts += [sites.dA_dwarp * column, sites.dA_dwarp * A_alpha]
        self._moments = np.concatenate(parts, axis=1)
        if kernel.additive_part is not None and sites.features is not None:
            self._additive = kernel.additive_part.weighted(sites.features, sites.dv_dwarp, alpha)

    def at_sites(self, lower_slope: Array) -> KernelChanges:
        """Return the changes at the runs, given the lower triangle of -dk/ds among them."""
        if self._kernel.power != 2:
            return self.at(self._sites, symmetric(lower_slope))
        sums = blas.dsymm(1.0, lower_slope, self._moments, lower=1)
        return self._with_additive(self._sites, *self._from_sums(self._sites, sums))

    def at(self, rows: Points, slope: Array) -> KernelChanges:
        """Return the changes at some rows, given the (runs, rows) values of -dk/ds."""
        if self._kernel.power != 2:
            return self._with_additive(rows, *self._column_by_column(rows, slope))
        sums = dot(slope.T, self._moments)
        return self._with_additive(rows, *self._from_sums(rows, sums))

    def _from_sums(self, rows: Points, sums: Array) -> tuple[Array, Array | None]:
        """Return the changes in each column's log theta and warp, under squared distances."""
        a, b = rows.A, rows.dA_dwarp
        width = a.shape[1]
        total = sums[:, :1]
        sum_A = sums[:, 1 : 1 + width]
        sum_AA = sums[:, 1 + width : 1 + 2 * width]
        # ds = (a - A)² in log theta, and 2 (a - A)(b - B) in the warp; dk = -slope * ds.
        pull = sum_A - a * total
        log_theta = a * (pull + sum_A) - sum_AA
        if b is None:
            return log_theta, None
        sum_B = sums[:, 1 + 2 * width : 1 + 3 * width]
        sum_AB = sums[:, 1 + 3 * width :]
        return log_theta, 2 * (b * pull + a * sum_B - sum_AB)

    def _column_by_column(self, rows: Points, slope: Array) -> tuple[Array, Array | None]:
        """Return the same under any other power, with a pass over all pairs for each column."""
        kernel, sites = self._kernel, self._sites
        log_theta, warp = np.zeros((2, *rows.A.shape))
        for column in range(rows.A.shape[1]):
            gap = sites.A[:, column, None] - rows.A[:, column]
            dk_dgap = -slope * kernel.power_derivative(gap)
            log_theta[:, column] = self._alpha @ (dk_dgap * gap) / kernel.power
            if sites.dA_dwarp is not None and rows.dA_dwarp is not None:
                dgap = sites.dA_dwarp[:, column, None] - rows.dA_dwarp[:, column]
                warp[:, column] = self._alpha @ (dk_dgap * dgap)
        return log_theta, None if rows.dA_dwarp is None else warp

    def _with_additive(self, rows: Points, log_theta: Array, warp: Array | None) -> KernelChanges:
        """Add the additive part's changes to those of each column, and sum over each input."""
        kernel = self._kernel
        additive = None
        if kernel.additive_part is not None and rows.features is not None:
            changes = kernel.additive_part.changes(rows.features, rows.dv_dwarp, self._additive)
            log_theta += changes.log_theta
            additive = changes.parameters
            if warp is not None and changes.warp is not None:
                warp += changes.warp
        per_input = kernel.layout.per_input_columns
        return KernelChanges(
            per_input(log_theta), None if warp is None else per_input(warp), additive
        )
