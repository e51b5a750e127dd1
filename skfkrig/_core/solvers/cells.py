"""Dense kriging on the observed cells, for runs that each have a grid of their own."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from ..kernels.parameters import Parameters, Sites
from ..kernels.time import correlated_normals
from ..linalg import (
    Array,
    blocks,
    diagonal,
    dot,
    gram_cholesky,
    independent_columns,
    invert_lower,
    log_det,
    sampling_root,
    solve_lower,
    squares,
    symmetric,
    with_jitter,
)
from .curve_losses import CurveLoss
from .curve_solver import CurveSolver
from .curves import Curves, Frame
from .gls import OutputLoss, Whitened
from .loss import Loss
from .new_sites import NewSites


class Cells:
    """The observed cells as a list, with their trend basis.

    Where runs share no grid, the free mean becomes a broken line with a few knots.
    """

    def __init__(self, curves: Curves) -> None:
        self.curves, (self.rows, self.columns) = curves, np.nonzero(curves.seen)
        self.y, t = curves.S[curves.seen][:, None], curves.t[self.columns]
        count = int(np.clip(len(t) // (2 * len(curves.S)), 2, 20))
        knots = np.quantile(t, np.linspace(0, 1, count)) if curves.own_grids else t
        self.knots = np.unique(knots) if curves.free_mean else t[:0]
        terms = curves.F[self.rows] * curves.trend_in_time.T[self.columns]
        self.F = np.hstack([terms, self.hats(t)])

    def hats(self, t: Array) -> Array:
        """Return the (points, knots) basis of the mean curve."""
        hats = [np.interp(t, self.knots, unit) for unit in np.eye(len(self.knots))]
        return np.reshape(hats, (len(self.knots), len(t))).T

    def spread(self, by_runs: Array, by_points: Array) -> tuple[Array, Array]:
        """Return both factors of the covariance, cell by cell."""
        return by_runs[self.rows][:, self.rows].T, by_points[self.columns][:, self.columns].T

    @cached_property
    def adders(self) -> list[sparse.csr_array]:
        """Matrices that sum cells by run, and by point."""
        cells = np.arange(len(self.rows))
        pairs = zip((self.rows, self.columns), self.curves.S.shape, strict=True)
        return [
            sparse.csr_array((np.ones(len(cells)), (own, cells)), (size, len(cells)))
            for own, size in pairs
        ]


def _covariance(in_x: Array, in_t: Array, jitter: float) -> Array:
    product = np.multiply(in_x, in_t, order="F")
    diagonal(product)[:] *= 1 + jitter
    return product


class CellLoss(CurveLoss):
    """The joint likelihood, from the covariance of the cells."""

    @cached_property
    def _cells(self) -> tuple[Cells, OutputLoss]:
        cells = Cells(self.curves)
        F = cells.F[:, independent_columns(cells.F)]
        return cells, OutputLoss(cells.y, F, "reml" if self.restricted else "ml", self.weight)

    def __call__(self, K: Array, parameters: Parameters, with_gradient: bool) -> Loss:
        """Score the lower triangle K."""
        (cells, outputs), t = self._cells, self.curves.t
        time = self.curves.kernel.on(t, parameters.time)
        in_x, in_t = cells.spread(symmetric(K), time.correlation(t, t))
        loss = with_jitter(
            len(in_x), lambda j: outputs(_covariance(in_x, in_t, j), parameters, with_gradient)
        )
        if not with_gradient:
            return loss
        by_cells, (by_run, by_point) = symmetric(loss.grad_K), cells.adders
        grad_K, grad_R = (
            by_run @ (by_run @ (by_cells * in_t.T)).T,
            by_point @ (by_point @ (by_cells * in_x.T)).T,
        )
        grad_time = np.array([np.vdot(grad_R, slope) for slope in time.slopes()])
        return Loss(loss.value, np.asfortranarray(grad_K), loss.grad_precision, grad_time)


class CellSolver(CurveSolver):
    """Exact predictions from the covariance of the cells."""

    def __init__(
        self, sites: Sites, curves: Curves, frame: Frame, parameters: Parameters, restricted: bool
    ) -> None:
        super().__init__(sites, curves, frame, parameters)
        self.cells = cells = Cells(curves)
        self._K = symmetric(self.matrix(0.0)[0])
        factors = cells.spread(self._K, self.time.correlation(curves.t, curves.t))
        N, k = cells.F.shape
        white = with_jitter(N, lambda jitter: Whitened(_covariance(*factors, jitter), cells.F))
        self._Q, self._triangle, half = white.Q, white.triangle, log_det(white.factor) / 2
        self._inverse = invert_lower(white.factor)
        self._alpha, self._coef = self._solve(cells.y)
        self.trend = self._coef[: curves.F.shape[1], 0]
        self._set_variance(
            float(cells.y[:, 0] @ self._alpha[:, 0]), max(N - k * restricted, 1), half, N
        )

    def _predictable(self) -> Array:
        return self.curves.seen if self.curves.own_grids else super()._predictable()

    def _solve(self, y: Array) -> tuple[Array, Array]:
        white = dot(self._inverse, y)
        along = dot(self._Q.T, white)
        return dot(self._inverse.T, white - dot(self._Q, along)), blas.dtrsm(
            1.0, self._triangle, along
        )

    def _form(self, alpha: Array, coef: Array, t: Array) -> tuple[Array, Array, Array]:
        """Return what multiplies r(x) and the trend basis in a mean, and its mean curve."""
        cells, k = self.cells, self.curves.F.shape[1]
        by_cell = sparse.csr_array((alpha, (cells.rows, cells.columns)), self.curves.S.shape)
        in_time = coef[:k, None] * self.curves.time_basis(t)
        return by_cell @ self.time.correlation(self.curves.t, t), in_time, cells.hats(t) @ coef[k:]

    def linear_form(self, t: Array) -> tuple[Array, Array]:
        """Return the matrices that multiply r(x) and the trend basis in the mean."""
        return self._form(self._alpha[:, 0], self._coef[:, 0], self.frame.time(t))[:2]

    def _factors(self, r: Array, F: Array, t: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, for each row, what the cells explain and what estimating the trend adds."""
        cells, in_time = self.cells, self.curves.time_basis(t)
        r_t, hats = self.time.correlation(t, self.curves.t[cells.columns]).T, cells.hats(t).T
        for r_x, f in zip(r.T, F, strict=True):
            explained = blas.dtrmm(1.0, self._inverse, r_x[cells.rows, None] * r_t, lower=1)
            basis = blas.dtrsm(
                1.0, self._triangle, np.vstack([f[:, None] * in_time, hats]), trans_a=1
            )
            yield explained, basis - dot(self._Q.T, explained)

    def moments(self, new_sites: NewSites, with_variance: bool) -> tuple[Array, Array | None]:
        """Return the (rows, points) mean and variance."""
        t, (r, prior) = self.frame.time(new_sites.t), self._cross(new_sites)
        by_r, by_F, level = self._form(self._alpha[:, 0], self._coef[:, 0], t)
        mean = dot(r.T, by_r) + dot(new_sites.F, by_F) + level
        if not with_variance:
            return mean, None
        changes = [
            squares(added) - squares(explained)
            for explained, added in self._factors(r, new_sites.F, t)
        ]
        return mean, np.maximum(prior[:, None] + changes, 0) * self.sigma2

    def covariance(self, new_sites: NewSites) -> Array:
        """Return each row's covariance along t, as (rows, points, points)."""
        t, r = self.frame.time(new_sites.t), self._cross(new_sites)[0]
        changes = [dot(b.T, b) - dot(a.T, a) for a, b in self._factors(r, new_sites.F, t)]
        return (self.kernel.variance * self.time.correlation(t, t) + changes) * self.sigma2

    def deviations(self, new_sites: NewSites, count: int, rng: np.random.Generator) -> Array:
        """Draw (rows, points, count) deviations: prior draws, less their own predictions."""
        t, r, cells, (n, m) = (
            self.frame.time(new_sites.t),
            self._cross(new_sites)[0],
            self.cells,
            self.curves.S.shape,
        )
        new, in_time = self.kernel.embed(new_sites.Z), self.curves.time_basis(t)
        root = sampling_root(np.block([[self._K, r], [r.T, self.kernel.between(new, new)]]))
        r_t, k = self.time.correlation(self.curves.t[cells.columns], t), len(in_time)
        draws = np.empty((len(new_sites.Z), len(t), count))
        for part in blocks(count, len(root) * (m + len(t)), 2**21):
            shape = len(root), part.stop - part.start
            prior = np.tensordot(
                root, correlated_normals(self.time, np.r_[self.curves.t, t], shape, rng), 1
            )
            alpha, coef = self._solve(prior[cells.rows, :, cells.columns])
            for row, (r_x, f) in enumerate(zip(r.T, new_sites.F, strict=True)):
                mean = dot(r_t.T, r_x[cells.rows, None] * alpha) + (in_time.T * f) @ coef[:k]
                draws[row, :, part] = prior[n + row, :, m:].T - mean - cells.hats(t) @ coef[k:]
        return draws * np.sqrt(self.sigma2)

    def _leave_one_out(self) -> tuple[Array, Array]:
        errors, variances = np.zeros((2, *self.curves.S.shape))
        for run, seen in enumerate(self.curves.seen):
            own = self.cells.rows == run
            white = self._inverse[:, own]
            white = white - dot(self._Q, dot(self._Q.T, white))
            inverse = solve_lower(
                gram_cholesky(dot(white.T, white) + 1e-10 * np.eye(own.sum())), np.eye(own.sum())
            )
            errors[run, seen] = inverse.T @ (inverse @ self._alpha[own, 0])
            variances[run, seen] = squares(inverse)
        return errors, variances
