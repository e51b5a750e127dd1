"""Predictors of curves at fixed covariance parameters: the shared part, and the staircase."""

from functools import cached_property, partial

import numpy as np

from ..kernels.parameters import Hyper, Runs
from ..kernels.time import correlated_normals
from ..linalg import (
    Array,
)
from .curves import Curves, Frame
from .gls import variance_loss
from .new_sites import Query


class CurveMember:
    """What every solver's predictor shares. The methods are those of `Regression`.

    `runs` and `curves` are in the frame's order; queries and results are in the user's.
    """

    sigma2: Array
    log_likelihood: float
    trend: Array

    def __init__(self, runs: Runs, curves: Curves, frame: Frame, hyper: Hyper) -> None:
        self.curves, self.frame, self.hyper = curves, frame, hyper
        self.kernel, self.time = runs.correlation(hyper), curves.kernel.on(curves.t, hyper.time)
        self.points = self.kernel.embed(runs.Z)
        self.matrix = partial(runs.matrix, hyper, self.kernel, self.points)
        self.own = np.zeros(len(runs.Z)) + sum(runs.own_parts(hyper))
        self._new_noise = runs.new_noise(hyper)

    def _set_variance(self, quad: float, dof: int, plain_half: float, plain_dof: int) -> None:
        """Estimate sigma², and the log likelihood without the restriction."""
        self.sigma2 = 1 / variance_loss(np.array([quad]), dof, self.hyper.gain)[1]
        value = variance_loss(np.array([quad]), plain_dof, self.hyper.gain)[0]
        self.log_likelihood = -value - plain_half - plain_dof / 2 * np.log(2 * np.pi)

    @property
    def coef(self) -> Array:
        """The (terms, 1) trend coefficients."""
        return self.trend[:, None]

    def _cross(self, query: Query) -> tuple[Array, Array]:
        """Return the (runs, rows) correlations, and each row's prior variance."""
        r = self.kernel.between(self.points, self.kernel.embed(query.Z))
        prior = np.full(len(query.Z), self.kernel.variance)
        if query.runs is not None:  # the runs themselves, with their own deviations
            position = np.argsort(self.frame.rows)[query.runs]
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

    def noise(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        """Draw (rows, points, count) deviations of new runs."""
        draws = correlated_normals(self.time, self.frame.time(query.t), (len(query.Z), count), rng)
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
