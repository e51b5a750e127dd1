"""Kriging that allows for the uncertainty in its covariance parameters, by linearisation.

If g(x) is the derivative of the predicted mean in the parameters, and C their covariance, the
prediction's variance gains g' C g. With alpha held, g is (dr)' alpha less the kriged dK alpha.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.changes import WeightedSites
from ..kernels.output_warp import OutputWarp
from ..kernels.parameters import Parameters, Sites
from ..kernels.vector import VectorLayout
from ..linalg import Array, dot
from .dense import DenseSolver, Prediction
from .new_sites import NewSites
from .sketches import sketches_of

# The mean's uncertainty is counted twice, since the plain variance is also too small by about as
# much when the parameters are estimated (Zimmerman and Cressie, 1992).
_COUNTED = 2.0  # [saved format]


class _Sketch(NamedTuple):
    """One combination of the outputs, ready to give g at new rows."""

    sites: WeightedSites
    root: Array  # of C, times the root of this sketch's share of the outputs
    white_changes: Array  # inv(factor) dK alpha, for each column of that root
    along_trend: Array  # their coordinates in the whitened trend


class LinearisedSolver(DenseSolver):
    """A `DenseSolver` whose variances and covariances include g' C g.

    `root` is a root of C, with a row for each entry of the parameters' vector. Several outputs
    share the average of the term, each in proportion to its sigma². `warp` is the one that a
    single output has been through, if its strength is uncertain too.
    """

    def __init__(
        self,
        sites: Sites,
        Y: Array,
        F: Array,
        parameters: Parameters,
        method: str,
        root: Array,
        warp: OutputWarp | None = None,
    ) -> None:
        super().__init__(sites, Y, F, parameters, method)
        self._warp = warp
        self._vector = VectorLayout.of(parameters)
        _, slope = self.kernel.lower(self.points, with_slope=True)
        assert slope is not None

        is_modelled = Y.any(axis=0)
        residuals = self.white_residuals(Y[:, is_modelled] / np.sqrt(self.sigma2[is_modelled]))
        sketches = sketches_of(residuals, n_outputs=residuals.shape[1])
        self._sketches = []
        for residual, count in zip(sketches.residuals.T, sketches.counts, strict=True):
            alpha = residual @ self.inverse
            weighted = WeightedSites(self.kernel, self.points, alpha)
            changes = self._vector.of_changes(weighted.at_sites(slope))
            self._vector.add_diagonal_changes(changes, sites, parameters, alpha)
            self._add_output_warp(changes, Y)
            own_root = np.sqrt(_COUNTED * count / residuals.shape[1]) * root
            white_changes = dot(self.inverse, dot(changes, own_root))
            along_trend = dot(self._Q.T, white_changes)
            self._sketches.append(_Sketch(weighted, own_root, white_changes, along_trend))

    def _add_output_warp(self, changes: Array, warped: Array) -> None:
        """Fill the strength's column: it moves the runs' outputs, and also the way back."""
        if self._warp is not None:
            grad_warped = self._warp.grad_strength(warped[:, 0])
            changes[:, self._vector.output_warp] = grad_warped / -np.sqrt(self.sigma2[0])

    def _predict(self, new_sites: NewSites) -> Prediction:
        points = self.kernel.embed(new_sites.Z)
        slope = np.empty((len(self.Y), len(new_sites.Z)), order="F", like=points.A)
        r = self.kernel.between(self.points, points, slope)
        mean = self._solved_mean(r, new_sites.F)
        explained, of_trend = self._variance_factors(r, new_sites.F)
        added = [of_trend]
        for sketch in self._sketches:
            changes = self._vector.of_changes(sketch.sites.at(points, slope))
            self._add_output_warp(changes, mean)
            g = dot(changes, sketch.root)
            g -= dot(explained.T, sketch.white_changes)
            g -= dot(of_trend.T, sketch.along_trend)
            added.append(g.T)
        return Prediction(mean, explained, added)
