"""The process that a global model's residuals follow, by each one's likelihood given its nearest.

That is the scaled Vecchia likelihood (Katzfuss, Guinness and Lawrence, 2022), at a sample of runs.
The vector holds the log of a factor on each input's theta, and then the log nugget. The variance
is profiled out.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..hashing import lowest
from ..kernels.kinds import Layout
from ..kernels.profiles import profile
from ..linalg import TINY, Array, blocks
from ..progress import count_step
from .neighbours import JITTER, KERNEL, nearest, pairwise_squares, tree_of

_N_NEIGHBOURS = 24  # fewer than a prediction has, since the cost goes as their cube
_MOST_STEPS = 10
_TOLERANCE = 0.01  # a step that adds less than this share to the gain so far is the last
# Starts. At a shift of 0 in log theta, a run's neighbours lie within half a length scale.
_START_SHIFTS = (0.0, 2.0, 4.0)
_START_LOG_NUGGETS = (-2.0, 1.0)
_PRIOR_STD = 3.0  # of each parameter about its start: holds those that the runs leave open
_SIGNAL_MARGIN = 2.0  # the log likelihood that a process must gain over noise, for each parameter
# Uneven noise can gain that by chance. So its squared errors must fall too, by so many standard
# errors.
_LEAST_T_VALUE = 1.5
_CACHED_BLOCK = 2**16  # numbers in the matrices that are worked on together


class ResidualFit(NamedTuple):
    """The residuals' covariance is variance * (R + nugget * diag(noise_ratio))."""

    theta: Array
    variance: float
    nugget: float
    value: float  # minus the log likelihood for each run and output, less a constant
    t_value: float  # of the fall in squared error, from that of noise alone
    gain: float = 0.0  # in that, over noise alone


@dataclass(frozen=True, eq=False)
class NeighbourLoss:
    """Some runs, each last after its neighbours."""

    offsets: Array  # (runs, neighbours + 1, columns), from the run itself
    residuals: Array  # (runs, neighbours + 1, outputs)
    noise_ratio: Array  # (runs, neighbours + 1)
    layout: Layout

    def _sums(self, rows: slice, scales: Array, nugget: float) -> tuple[Array, Array]:
        """Return the sums of error² / variance, log variance, the fall in error² and its square.

        With them comes the gradient of the first two.
        """
        offsets, residuals = self.offsets[rows] * scales, self.residuals[rows]
        s = pairwise_squares(offsets)
        slope = np.empty_like(s)
        K = profile(KERNEL, s, slope)
        noise = nugget * self.noise_ratio[rows]
        np.einsum("rkk->rk", K)[:] = 1 + JITTER + noise

        # With u = [-weights, 1] and a = [alpha, 0]: d(variance) = u' dK u, d(error) = -u' dK a.
        right = np.concatenate([K[:, :, -1:], residuals], axis=2)[:, :-1]
        solved = np.pad(np.linalg.solve(K[:, :-1, :-1], right), ((0, 0), (0, 1), (0, 0)))
        u, a = -solved[..., 0], solved[..., 1:]
        u[:, -1] = 1.0
        variance = np.maximum(np.einsum("rk,rk->r", u, K[:, -1]), JITTER)[:, None]
        errors = np.einsum("rk,rko->ro", u, residuals)
        scores = np.mean(errors**2, axis=1, keepdims=True) / variance
        through_errors = np.einsum("rko,ro->rk", a, errors) / errors.shape[1]

        def gradient(b: Array) -> Array:
            """Return that of the sum of u' K b."""
            pulled = slope @ np.concatenate([b[..., None], b[..., None] * offsets], axis=2)
            spread = u * pulled[..., 0] + b * (slope @ u[..., None])[..., 0]
            by_column = np.einsum("rkc,rkc->c", offsets * u[..., None], 2 * pulled[..., 1:])
            by_column -= np.einsum("rk,rkc->c", spread, offsets**2)
            return np.append(self.layout.per_input(by_column), np.sum(u * b * noise))

        grad_scores = gradient(-(2 * through_errors + scores * u) / variance)
        falls = np.mean(residuals[:, -1] ** 2 - errors**2, axis=1)
        falls /= self.noise_ratio[rows, -1] + JITTER
        values = np.array([scores.sum(), np.log(variance).sum(), falls.sum(), falls @ falls])
        return values, np.array([grad_scores, gradient(u / variance)])

    def evaluate(self, vector: Array) -> tuple[ResidualFit, Array]:
        """Return the fit at a vector, and the gradient of its value."""
        theta, nugget = np.exp(vector[:-1]), float(np.exp(vector[-1]))
        scales = np.sqrt(theta[self.layout.owner])
        n_runs, size = self.noise_ratio.shape
        parts = [
            self._sums(rows, scales, nugget) for rows in blocks(n_runs, size**2, _CACHED_BLOCK)
        ]
        means = np.sum([values for values, _ in parts], axis=0) / n_runs
        variance, mean_log, fall, squared_fall = means
        t_value = fall / np.sqrt(max(squared_fall - fall**2, TINY) / n_runs)
        grad_variance, grad_mean_log = (
            np.sum([gradients for _, gradients in parts], axis=0) / n_runs
        )
        variance += TINY
        fit = ResidualFit(theta, variance, nugget, (np.log(variance) + mean_log) / 2, t_value)
        return fit, (grad_variance / variance + grad_mean_log) / 2

    def value_of_noise(self) -> float:
        """Return the value under noise alone."""
        noise_ratio = self.noise_ratio[:, -1] + JITTER
        level = _noise_level(self.residuals[:, -1], noise_ratio)
        return float(np.log(level + TINY) + np.log(noise_ratio).mean()) / 2


def _noise_level(residuals: Array, noise_ratio: Array) -> float:
    return float(np.mean(residuals**2 / noise_ratio[:, None]))


@dataclass(frozen=True, eq=False)
class ResidualSearch:
    """The search, on the residuals of a global model."""

    A: Array  # the runs under the first theta
    layout: Layout
    theta: Array  # only its proportions count
    residuals: Array  # (runs, outputs)
    noise_ratio: (
        Array  # (runs,) how the noise is shared among them: a mean of 1, or 0 without noise
    )
    centres: Array  # the runs whose likelihood is taken

    def loss(self, factors: Array) -> NeighbourLoss:
        """Return the loss, with the neighbours that are nearest under some factors on theta."""
        A = self.A * np.sqrt(factors[self.layout.owner])
        found = nearest(tree_of(A), A[self.centres], _N_NEIGHBOURS + 1)
        # A run with a twin need not be its own nearest.
        others = np.argsort(found == self.centres[:, None], axis=1, kind="stable")[:, :-1]
        runs = np.column_stack([np.take_along_axis(found, others, axis=1), self.centres])
        offsets = self.A[runs] - self.A[self.centres, None]
        return NeighbourLoss(offsets, self.residuals[runs], self.noise_ratio[runs], self.layout)

    def at_worst_runs(self, count: int) -> "ResidualSearch":
        """Return the search at the runs whose residuals are the largest beside their noise."""
        return replace(self, centres=lowest(-self._misfits(), count))

    def without_worst_centres(self, count: int) -> "ResidualSearch":
        """Return the search at all its centres but the worst."""
        worst = lowest(-self._misfits()[self.centres], count)
        return replace(self, centres=np.delete(self.centres, worst))

    def _misfits(self) -> Array:
        return np.asarray(np.sum(self.residuals**2, axis=1) / self.noise_ratio)

    def best(self) -> tuple[ResidualFit | None, float]:
        """Return the process, or None if there is only noise; and the noise's mean variance."""
        loss = self.loss(np.ones(len(self.theta)))
        squared_radius = np.median(np.sum(loss.offsets**2, axis=2).max(axis=1))
        level = np.full(len(self.theta), -np.log(4 * squared_radius + TINY))
        log_nuggets = _START_LOG_NUGGETS if self.noise_ratio.any() else (0.0,)
        starts = [np.append(level + shift, each) for shift in _START_SHIFTS for each in log_nuggets]
        start = min(starts, key=lambda vector: loss.evaluate(vector)[0].value)

        vector = _descend(loss, start, prior_mean=start)
        loss = self.loss(np.exp(vector[:-1] - level))  # other runs are the nearest now
        vector = _descend(loss, vector, prior_mean=start)
        fit, _ = loss.evaluate(vector)

        gain = loss.value_of_noise() - fit.value
        is_likelier = len(self.centres) * gain >= _SIGNAL_MARGIN * len(vector)
        if self.noise_ratio.all() and not (is_likelier and fit.t_value > _LEAST_T_VALUE):
            return None, _noise_level(self.residuals, self.noise_ratio)
        noise = fit.variance * fit.nugget if self.noise_ratio.any() else 0.0
        return fit._replace(theta=self.theta * fit.theta, gain=gain), noise


def _descend(loss: NeighbourLoss, start: Array, prior_mean: Array) -> Array:
    n_runs = len(loss.offsets)
    origin = loss.evaluate(start)[0].value

    def value_and_gradient(vector: Array) -> tuple[float, Array]:
        count_step()
        fit, gradient = loss.evaluate(vector)
        scores = (vector - prior_mean) / _PRIOR_STD
        value = n_runs * (fit.value - origin) + scores @ scores / 2
        return value, n_runs * gradient + scores / _PRIOR_STD

    options = {"maxiter": _MOST_STEPS, "ftol": _TOLERANCE}
    result = minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", options=options)
    return np.asarray(result.x)
