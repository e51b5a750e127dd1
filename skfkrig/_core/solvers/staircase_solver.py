"""Exact predictions of curves that are whole, truncated or have a few holes."""

from collections.abc import Iterator

import numpy as np

from ..kernels.parameters import Parameters, Sites
from ..kernels.time import Reader, correlated_normals
from ..linalg import (
    Array,
    blocks,
    dot,
    gram_cholesky,
    sampling_root,
    solve_lower,
    squares,
    with_jitter,
)
from .curve_solver import CurveSolver
from .curves import Curves, Frame
from .new_sites import NewSites
from .staircase import Staircase


class StaircaseSolver(CurveSolver):
    """Exact predictions from a `Staircase`.

    In innovations along t, a new curve's points are independent kriging problems, each on the
    runs that reach it. Holes and the trend add a covariance of low rank.
    """

    def __init__(
        self, sites: Sites, curves: Curves, frame: Frame, parameters: Parameters, restricted: bool
    ) -> None:
        super().__init__(sites, curves, frame, parameters)
        self.fit = fit = self._factorise(curves)
        self.trend = fit.coef[fit.n_holes :]
        half, dof, _ = fit.determinant(False)
        self._set_variance(squares(fit.E).sum(), fit.determinant(restricted)[1], half, dof)

    def _factorise(self, curves: Curves) -> Staircase:
        def attempt(jitter: float) -> Staircase:
            K = self.matrix(jitter)[0]
            self._anchor = K[:, :1].copy()
            return Staircase(K, curves, self.time)

        self._tops, self._tier = np.unique(curves.steps.sum(0), return_inverse=True)
        return with_jitter(len(curves.S), attempt)

    def _whitened(self, r: Array, prior: Array) -> tuple[Array, Array]:
        """Return inv(L_x) r and the prior variance; under a free mean, of y(x) - y(first run)."""
        if not self.curves.free_mean:
            return dot(self.fit.W, r), prior
        return dot(self.fit.W, r - self._anchor), prior - 2 * r[0] + self._anchor[0]

    def _with_anchor(self, a: Array) -> Array:
        """Add the first run back, giving the weights of the mean."""
        weights = a.copy()
        weights[0] += self.curves.free_mean / self.fit.W[0, 0]
        return weights

    def _down_to_tops(self, values: Array) -> Array:
        """Sum over the first axis, the runs, down to each distinct count of runs at a point."""
        return np.cumsum(
            np.add.reduceat(values[: self._tops[-1]], np.r_[0, self._tops[:-1]]), axis=0
        )

    def _innovation_variances(self, a: Array, prior: Array) -> Array:
        return np.maximum(prior - self._down_to_tops(a**2), 0).T[:, self._tier]

    def _explained_terms(self, weights: Array) -> Array:
        """Return the (rows, terms, points) innovations that the weights give to each term."""
        sums = self._down_to_tops(weights[:, :, None] * self.fit.A[:, None])
        return np.moveaxis(sums, 0, -1)[..., self._tier] * self.fit.B

    def _low_rank(
        self, weights: Array, F: Array, t: Array, reader: Reader
    ) -> Iterator[tuple[slice, Array]]:
        """Yield (rows, rank, points) factors of the covariance that holes and the trend add."""
        fit, rank = self.fit, len(self.fit.B)
        in_time, whole = self.curves.time_basis(t), len(self._tops) == 1
        read = reader.apply(fit.B) if whole else fit.B
        for part in blocks(len(F) * bool(rank), rank * max(*fit.E.shape, len(t))):
            if whole:
                missed = -dot(weights[:, part].T, fit.A)[..., None] * read
            else:
                missed = -reader.apply(self._explained_terms(weights[:, part]))
            missed[:, fit.n_holes :] += F[part, :, None] * in_time
            flat = solve_lower(fit.root, missed.transpose(1, 2, 0).reshape(rank, -1))
            yield part, flat.reshape(rank, len(t), -1).transpose(2, 0, 1)

    def _prepare(self, new_sites: NewSites) -> tuple[Array, Reader, Array, Array]:
        t = self.frame.time(new_sites.t)
        return t, self.time.reader(t), *self._whitened(*self._cross(new_sites))

    def moments(self, new_sites: NewSites, with_variance: bool) -> tuple[Array, Array | None]:
        """Return the (rows, points) mean and variance."""
        t, reader, a, prior = self._prepare(new_sites)
        weights = self._with_anchor(a)
        mean = reader.apply(dot(self.fit.E.T, weights).T) + dot(new_sites.F, self._trend_curves(t))
        if not with_variance:
            return mean, None
        variance = reader.apply_squared(self._innovation_variances(a, prior))
        variance += self.kernel.variance * reader.unexplained
        for part, factors in self._low_rank(weights, new_sites.F, t, reader):
            variance[part] += np.einsum("rkp,rkp->rp", factors, factors)
        return mean, variance * self.sigma2

    def covariance(self, new_sites: NewSites) -> Array:
        """Return each row's covariance along t, as (rows, points, points)."""
        t, reader, a, prior = self._prepare(new_sites)
        b = reader.apply(np.eye(len(self.curves.t)))
        total = (b.T * self._innovation_variances(a, prior)[:, None]) @ b
        if reader.unexplained.any():
            total += self.kernel.variance * (self.time.correlation(t, t) - b.T @ b)
        for part, factors in self._low_rank(self._with_anchor(a), new_sites.F, t, reader):
            total[part] += factors.swapaxes(1, 2) @ factors
        return total * self.sigma2

    def deviations(self, new_sites: NewSites, count: int, rng: np.random.Generator) -> Array:
        """Draw (rows, points, count) joint deviations from the mean."""
        t, reader, a, prior = self._prepare(new_sites)
        rows, m, new = len(new_sites.Z), len(self.curves.t), self.kernel.embed(new_sites.Z)
        among = self.kernel.between(new, new)
        innovations = rng.standard_normal((rows, count, m))
        if rows == 1:
            innovations *= np.sqrt(self._innovation_variances(a, prior))
        else:
            # A contrast's covariance follows from its variances: the anchor is common to all.
            shift = (prior - self.kernel.variance) / 2
            root = sampling_root(among + shift + shift[:, None] - dot(a.T, a))
            innovations = np.tensordot(root, innovations, 1)
            for tier, top in enumerate(self._tops[self._tops < len(a)]):  # runs that ended early
                lost, own = np.linalg.qr(a[top:])[1].T, self._tier == tier
                innovations[..., own] += np.tensordot(
                    lost, rng.standard_normal((lost.shape[1], count, own.sum())), 1
                )
        draws = reader.apply(innovations)
        if reader.unexplained.any():  # between grid points: a prior draw, less its interpolant
            both = correlated_normals(self.time, np.r_[self.curves.t, t], (rows, count), rng)
            bridge = both[..., m:] - reader.apply(self.time.whiten(both[..., :m]))
            draws += np.tensordot(sampling_root(among), bridge, 1)
        normal = None
        for part, factors in self._low_rank(self._with_anchor(a), new_sites.F, t, reader):
            normal = rng.standard_normal((count, factors.shape[1])) if normal is None else normal
            draws[part] += normal @ factors
        return draws.swapaxes(1, 2) * np.sqrt(self.sigma2)

    def linear_form(self, t: Array) -> tuple[Array, Array]:
        """Return the matrices that multiply r(x) and the trend basis in the mean."""
        t = self.frame.time(t)
        return self.time.reader(t).apply(dot(self.fit.E.T, self.fit.W).T), self._trend_curves(t)

    def _leave_one_out(self) -> tuple[Array, Array]:
        fit, reader = self.fit, self.time.reader(self.curves.t)
        precision = self._down_to_tops(fit.W**2).T[:, self._tier]
        spread = np.divide(1, precision, out=np.zeros_like(precision), where=fit.curves.steps)
        errors, variances = dot(fit.E.T, fit.W).T * spread, reader.apply_squared(spread)
        for run in range(len(errors) * bool(len(fit.B))):
            # The other runs' holes and the trend are estimated afresh, by Woodbury's identity.
            kept = np.r_[fit.curves.holes[0] != run, np.ones(len(self.trend), dtype=bool)]
            U = self._explained_terms(fit.W[:, run, None])[0, kept]
            root = gram_cholesky(fit.gram[np.ix_(kept, kept)] - dot(U * spread[run], U.T))
            factors = solve_lower(root, U * spread[run])
            errors[run] += solve_lower(root, U @ errors[run, :, None])[:, 0] @ factors
            variances[run] += squares(reader.apply(factors))
        return reader.apply(errors), variances
