"""Predictors of curves at fixed covariance parameters: the shared part, and the staircase."""

from functools import cached_property, partial

import numpy as np

from ..kernels.parameters import Parameters, Sites
from ..kernels.time import correlated_normals
from ..linalg import (
    Array,
)
from .curves import Curves, Frame
from .gls import variance_loss
from .new_sites import NewSites


class CurveSolver:
    """What every solver's predictor shares. The methods are those of `DenseSolver`.

    `runs` and `curves` are in the frame's order; queries and results are in the user's.
    """

    sigma2: Array
    log_likelihood: float
    trend: Array

    def __init__(self, sites: Sites, curves: Curves, frame: Frame, parameters: Parameters) -> None:
        self.curves, self.frame, self.parameters = curves, frame, parameters
        self.kernel, self.time = (
            sites.correlation(parameters),
            curves.kernel.on(curves.t, parameters.time),
        )
        self.points = self.kernel.embed(sites.Z)
        self.matrix = partial(sites.matrix, parameters, self.kernel, self.points)
        self.own = np.zeros(len(sites.Z)) + sum(sites.own_parts(parameters))
        self._new_noise = sites.new_noise(parameters)

    def _set_variance(self, quad: float, dof: int, plain_half: float, plain_dof: int) -> None:
        """Estimate sigma², and the log likelihood without the restriction."""
        self.sigma2 = 1 / variance_loss(np.array([quad]), dof, self.parameters.precision)[1]
        value = variance_loss(np.array([quad]), plain_dof, self.parameters.precision)[0]
        self.log_likelihood = -value - plain_half - plain_dof / 2 * np.log(2 * np.pi)

    @property
    def coef(self) -> Array:
        """The (terms, 1) trend coefficients."""
        return self.trend[:, None]

    def _cross(self, new_sites: NewSites) -> tuple[Array, Array]:
        """Return the (runs, rows) correlations, and each row's prior variance."""
        r = self.kernel.between(self.points, self.kernel.embed(new_sites.Z))
        prior = np.full(len(new_sites.Z), self.kernel.variance)
        if new_sites.runs is not None:  # the runs themselves, with their own deviations
            position = np.argsort(self.frame.rows)[new_sites.runs]
            r[position, np.arange(len(position))] += self.own[position]
            prior += self.own[position]
        return r, prior

    def _trend_curves(self, t: Array) -> Array:
        return self.trend[:, None] * self.curves.time_basis(t)

    def noise_variance(self, t: Array) -> Array:
        """Return the variance of a new run's own deviation."""
        return np.full(len(t), self._new_noise * self.sigma2[0])

    def noise_covariance(self, t: Array) -> Array:
        """Return that deviation's covariance along t."""
        t = self.frame.time(t)
        return self._new_noise * self.sigma2[0] * self.time.correlation(t, t)

    def noise(self, new_sites: NewSites, count: int, rng: np.random.Generator) -> Array:
        """Draw (rows, points, count) deviations of new runs."""
        draws = correlated_normals(
            self.time, self.frame.time(new_sites.t), (len(new_sites.Z), count), rng
        )
        return np.sqrt(self._new_noise * self.sigma2[0]) * draws.swapaxes(1, 2)

    def _leave_one_out(self) -> tuple[Array, Array]:
        """Return errors, and variances relative to sigma², in the frame's order."""
        raise NotImplementedError

    def _predictable(self) -> Array:
        """Mask the cells that the other runs can predict: a free mean needs a second run."""
        return self.curves.seen & (self.curves.seen.sum(0) > self.curves.free_mean)

    @cached_property
    def _left_out(self) -> list[Array]:
        return [
            self.frame.restore(np.where(self._predictable(), v, np.nan))
            for v in self._leave_one_out()
        ]

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the (runs, points) errors and their variances; NaN in the gaps."""
        return self._left_out[0], self._left_out[1] * self.sigma2
