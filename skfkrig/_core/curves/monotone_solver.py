"""Exact predictions of curves that are whole, truncated or have a few holes.

The symbols W, A, B and E are those of `Staircase`. A step of the staircase is a stretch of points
that the same runs reach, and its height is the number of those runs. They are the first so many,
and W is lower triangular, so W's leading block whitens them: one factorisation serves every step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels.parameters import Parameters, Sites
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
from ..recorded import is_recorded, linear_map
from ..solvers.new_sites import NewSites
from .gaps import Curves, Frame
from .monotone import Staircase
from .solver import CurveSolver
from .time_kernel import Interpolation, correlated_normals


class WhitenedSites(NamedTuple):
    """New sites, as the staircase sees them.

    Under a free mean, `white_r` and `prior_variance` describe y(x) - y(first run).
    """

    t: Array  # (points,), scaled
    F: Array  # (rows, trend terms)
    interpolation: Interpolation  # from innovations on the grid to values at t
    white_r: Array  # (runs, rows): W r, for the correlations r with the runs
    prior_variance: Array  # (rows,), over sigma²
    weights: Array  # (runs, rows): what the mean puts on each row of E


class StaircaseSolver(CurveSolver):
    """Exact predictions from a `Staircase`.

    In innovations along t, a new curve's points are independent kriging problems, each on the
    runs that reach it. Holes and the trend add a covariance of low rank.
    """

    def __init__(
        self, sites: Sites, curves: Curves, frame: Frame, parameters: Parameters, restricted: bool
    ) -> None:
        super().__init__(sites, curves, frame, parameters)
        heights = curves.in_staircase.sum(0)
        self._step_heights, self._step_of_point = np.unique(heights, return_inverse=True)

        self.fit: Staircase = with_jitter(len(curves.S), self._factorise)
        self.trend = self.fit.coef[self.fit.n_holes :]

        sum_of_squares = self.fit.sum_of_squares()
        self._set_variance(sum_of_squares, self.fit.determinant(restricted).dof)
        plain = self.fit.determinant(restricted=False)
        self._set_log_likelihood(sum_of_squares, plain.half_log_det, plain.dof)

    def _factorise(self, jitter: float) -> Staircase:
        K = self._run_correlations(jitter)
        self._K_first_column = K[:, :1].copy()  # K itself is overwritten
        return Staircase(K, self.curves, self.time)

    def moments(self, new_sites: NewSites, with_variance: bool) -> tuple[Array, Array | None]:
        """Return the (rows, points) mean and variance."""
        new = self._whiten(new_sites)
        mean = self._mean(new)
        if not with_variance:
            return mean, None

        variance = linear_map(new.interpolation.apply_squared, self._innovation_variances(new))
        variance += self.kernel.variance * new.interpolation.unexplained
        for rows, factors in self._low_rank_factors(new):
            variance[rows] += np.einsum("rkp,rkp->rp", factors, factors)
        return mean, variance * self.sigma2

    def covariance(self, new_sites: NewSites) -> Array:
        """Return each row's covariance along t, as (rows, points, points)."""
        new = self._whiten(new_sites)

        # The values at t are b' e, for independent innovations e on the grid.
        b = new.interpolation.apply(np.eye(len(self.curves.t)))
        innovation_variances = self._innovation_variances(new)
        covariance = (b.T * innovation_variances[:, None]) @ b

        if new.interpolation.unexplained.any():  # off the grid, a part keeps its prior covariance
            covariance += self.kernel.variance * (self.time.correlation(new.t, new.t) - b.T @ b)
        for rows, factors in self._low_rank_factors(new):
            covariance[rows] += factors.swapaxes(1, 2) @ factors
        return covariance * self.sigma2

    def deviations(self, new_sites: NewSites, count: int, rng: np.random.Generator) -> Array:
        """Draw (rows, points, count) joint deviations from the mean."""
        new = self._whiten(new_sites)
        among = self._among(new_sites)

        # The three independent parts of `covariance`, each as (rows, count, points).
        draws = new.interpolation.apply(self._draw_innovations(new, among, count, rng))
        if new.interpolation.unexplained.any():
            draws += self._draw_off_grid(new, among, count, rng)
        normal = None
        for rows, factors in self._low_rank_factors(new):
            if normal is None:  # one draw of the terms' errors serves all rows
                normal = rng.standard_normal((count, factors.shape[1]))
            draws[rows] += normal @ factors
        return draws.swapaxes(1, 2) * np.sqrt(self.sigma2)

    def linear_form(self, new_sites: NewSites) -> tuple[Array, Array]:
        """Return the matrices that multiply r(x) and the trend basis in the mean."""
        t = self._scaled_t(new_sites)
        return self.time.interpolation(t).apply(self._alpha()), self.trend_curves(t)

    def _mean(self, new: WhitenedSites) -> Array:
        """Return the kriged innovations, carried to the points t, plus the trend."""
        if is_recorded(new.weights):  # the runs' innovations are carried there once and for all
            kriged = new.weights.T @ new.interpolation.apply(self.fit.E.copy())
        else:
            kriged = new.interpolation.apply(dot(self.fit.E.T, new.weights).T)
        return kriged + dot(new.F, self.trend_curves(new.t))

    def _alpha(self) -> Array:
        """Return W' E: at each point, inv(K) times the innovations of the runs that reach it."""
        return dot(self.fit.E.T, self.fit.W).T

    def _whiten(self, new_sites: NewSites) -> WhitenedSites:
        """Return what every prediction at these sites starts from."""
        r, prior_variance = self._cross(new_sites)
        if self.curves.free_mean:
            # The mean cancels from y(x) - y(first run), so predict that difference.
            prior_variance = prior_variance - 2 * r[0] + self._K_first_column[0]
            r = r - self._K_first_column
        white_r = dot(self.fit.W, r)

        weights = white_r.copy()
        if self.curves.free_mean:
            weights[0] += 1 / self.fit.W[0, 0]  # adds the first run back

        t = self._scaled_t(new_sites)
        return WhitenedSites(
            t=t,
            F=new_sites.F,
            interpolation=self.time.interpolation(t),
            white_r=white_r,
            prior_variance=prior_variance,
            weights=weights,
        )

    def _sum_for_each_step(self, values: Array) -> Array:
        """Turn (runs, ...) values into (steps, ...) sums over the runs that reach each step."""
        heights = self._step_heights
        if is_recorded(values):
            return np.moveaxis(
                np.moveaxis(values, 0, -1) @ (np.arange(len(values))[:, None] < heights), -1, 0
            )
        starts = np.r_[0, heights[:-1]]
        between_heights = np.add.reduceat(values[: heights[-1]], starts)
        return np.cumsum(between_heights, axis=0)

    def _innovation_variances(self, new: WhitenedSites) -> Array:
        """Return the (rows, grid points) kriging variances over sigma², with the terms known."""
        explained = self._sum_for_each_step(new.white_r**2)
        variances = np.maximum(new.prior_variance - explained, 0)
        return variances.T[:, self._step_of_point]

    def _kriged_terms(self, weights: Array) -> Array:
        """Return the (rows, terms, grid points) innovations that the weights give to each term."""
        in_x = self._sum_for_each_step(weights[:, :, None] * self.fit.A[:, None])
        return np.moveaxis(in_x, 0, -1)[..., self._step_of_point] * self.fit.B

    def _low_rank_factors(self, new: WhitenedSites) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of rows, with (rows, rank, points) factors of what the terms' errors add.

        As in universal kriging, that covariance is h' inv(gram) h, where h is each term's value at
        the new site less its kriging prediction. The factor is inv(gram_factor) h.
        """
        fit = self.fit
        if fit.n_terms == 0:
            return
        trend_in_time = self.curves.time_basis(new.t)
        # With one step the weights are the same at all points, so B is interpolated only once.
        B_at_t = new.interpolation.apply(fit.B) if len(self._step_heights) == 1 else None

        numbers_per_row = fit.n_terms * max(*fit.E.shape, len(new.t))
        for rows in blocks(len(new.F), numbers_per_row):
            weights = new.weights[:, rows]
            if B_at_t is None:
                h = -linear_map(new.interpolation.apply, self._kriged_terms(weights))
            else:
                h = -dot(weights.T, fit.A)[..., None] * B_at_t
            # At a new site a hole's term is zero, so only the trend's have a value to add.
            h[:, fit.n_holes :] += new.F[rows, :, None] * trend_in_time

            h = h.transpose(1, 2, 0).reshape(fit.n_terms, -1)  # a column for each point and row
            factors = solve_lower(fit.gram_factor, h)
            yield rows, factors.reshape(fit.n_terms, len(new.t), -1).transpose(2, 0, 1)

    def _draw_innovations(
        self, new: WhitenedSites, among: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Draw the (rows, count, grid points) kriging errors of the innovations."""
        n_runs, n_rows = new.white_r.shape
        draws = rng.standard_normal((n_rows, count, len(self.curves.t)))
        if n_rows == 1:
            draws *= np.sqrt(self._innovation_variances(new))
            return draws

        # First the errors if every run reached every point. Subtracting the first run adds to
        # the covariance of two rows half of what it adds to each one's variance.
        shift = (new.prior_variance - self.kernel.variance) / 2
        covariance = among + shift + shift[:, None] - dot(new.white_r.T, new.white_r)
        draws = np.tensordot(sampling_root(covariance), draws, 1)

        # Then, on each step, what the runs that ended before it would have explained.
        for step, height in enumerate(self._step_heights):
            if height == n_runs:
                continue
            _, triangle = np.linalg.qr(new.white_r[height:])  # has the same Gram matrix
            on_step = self._step_of_point == step
            normal = rng.standard_normal((len(triangle), count, on_step.sum()))
            draws[..., on_step] += np.tensordot(triangle.T, normal, 1)
        return draws

    def _draw_off_grid(
        self, new: WhitenedSites, among: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Draw the (rows, count, points) part that no value on the grid tells of.

        It is a draw from the prior, less its interpolant from the grid.
        """
        grid = self.curves.t
        prior = correlated_normals(self.time, np.r_[grid, new.t], (len(among), count), rng)
        on_grid = prior[..., : len(grid)]
        at_t = prior[..., len(grid) :]
        remainder = at_t - new.interpolation.apply(self.time.whiten(on_grid))
        return np.tensordot(sampling_root(among), remainder, 1)

    def _leave_one_out(self) -> tuple[Array, Array]:
        """Return the errors, and their variances over sigma², in the frame's order."""
        fit = self.fit
        to_values = self.time.interpolation(self.curves.t)

        # With the terms known, each innovation has the usual left-out variance 1 / inv(K)[i, i]
        # and error alpha[i] / inv(K)[i, i], where K is that of the runs that reach its point.
        precisions = self._sum_for_each_step(fit.W**2).T[:, self._step_of_point]
        innovation_variances = np.zeros_like(precisions)
        np.divide(1, precisions, out=innovation_variances, where=fit.curves.in_staircase)
        innovation_errors = self._alpha() * innovation_variances
        variances = to_values.apply_squared(innovation_variances)

        if fit.n_terms > 0:
            for run, errors in enumerate(innovation_errors):
                change, factors = self._refit_terms(run, errors, innovation_variances[run])
                innovation_errors[run] += change
                variances[run] += squares(to_values.apply(factors))
        return to_values.apply(innovation_errors), variances

    def _refit_terms(self, run: int, errors: Array, variances: Array) -> tuple[Array, Array]:
        """Estimate the other runs' holes and the trend without one run, by Woodbury's identity.

        `errors` and `variances` are those of its left-out innovations with the terms known. Return
        the change in the errors, and the (terms, points) factor of the covariance that is added.
        """
        fit = self.fit
        of_other_runs = fit.curves.holes.rows != run
        kept = np.r_[of_other_runs, np.ones(len(self.trend), dtype=bool)]

        # U is to the terms what alpha is to the data, so it gives their own left-out errors.
        U = self._kriged_terms(fit.W[:, run, None])[0, kept]
        term_errors = U * variances
        gram_factor = gram_cholesky(fit.gram[np.ix_(kept, kept)] - dot(term_errors, U.T))

        factors = solve_lower(gram_factor, term_errors)
        white_change = solve_lower(gram_factor, U @ errors[:, None])[:, 0]
        return white_change @ factors, factors
