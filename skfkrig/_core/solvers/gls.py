"""Generalised least squares for outputs that share a correlation matrix, and its losses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from ..kernels.parameters import Parameters
from ..linalg import (
    Array,
    blocks,
    cholesky,
    diagonal,
    dot,
    independent_columns,
    invert_from,
    log_det,
    solve_lower,
    squares,
    symmetric,
)
from .loss import Loss

VARIANCE_FLOOR = 1e-22  # of standardised outputs: a trend that fits exactly leaves no less


def variance_loss(
    quad: Array, dof: Array | float, gain: float, weights: Array | float = 1.0
) -> tuple[float, Array, float]:
    """Return the part of the loss that holds sigma², then 1 / sigma², then d/d(log gain).

    sigma² is profiled out for each entry of `quad`, unless known noise sets it to 1 / gain.
    """
    precision = np.full(len(quad), gain) if gain else 1 / (quad / dof + VARIANCE_FLOOR)
    fitted = quad * gain if gain else dof
    value = (weights * (fitted - dof * np.log(precision))).sum() / 2
    return float(value), precision, float(np.sum(weights * (fitted - dof))) / 2 if gain else 0.0


class Whitened:
    """A trend basis F under the Cholesky factor of K: inv(factor) @ F = Q @ triangle."""

    def __init__(self, K: Array, F: Array) -> None:
        self.factor = cholesky(K)
        packed, reflectors, _, _ = lapack.dgeqrf(solve_lower(self.factor, F), overwrite_a=1)
        self.triangle = packed[: F.shape[1]].copy()  # read as upper triangular
        self.Q = lapack.dorgqr(packed, reflectors, overwrite_a=1)[0]

    def split(self, Y: Array) -> tuple[Array, Array]:
        """Return the whitened residuals of Y, and its coordinates along Q."""
        white = solve_lower(self.factor, Y)
        along = dot(self.Q.T, white)
        return white - dot(self.Q, along), along

    def back(self, white: Array) -> Array:
        """Return ``inv(factor).T @ white``."""
        return solve_lower(self.factor, white, transposed=True)

    def precision(self, restricted: bool) -> Array:
        """Return the lower half of inv(K), less the trend's part if `restricted`.

        This uses up the factor's memory.
        """
        trend = self.back(self.Q) if restricted else None
        inverse = invert_from(self.factor)
        return inverse if trend is None else _downdate(inverse, trend, 1.0, 1.0)


def _downdate(lower: Array, columns: Array, keep: float, remove: float) -> Array:
    return blas.dsyrk(-remove, columns, beta=keep, c=lower, lower=1, overwrite_c=1)


@dataclass(frozen=True)
class OutputLoss:
    """Independent outputs Y (runs, outputs) with trend F, and the loss that scores K.

    `method` is "ml", "reml" or "cv". The loss is multiplied by `weight`.
    """

    Y: Array
    F: Array
    method: str
    weight: float = 1.0

    @cached_property
    def ranking(self) -> Array:
        """A number per run by which subsets are spread."""
        return self.Y.sum(1)

    @property
    def size(self) -> float:
        """How many numbers per run the loss counts."""
        return 1.0 if self.method == "cv" else self.weight * self.Y.shape[1]

    def take(self, rows: Array) -> "OutputLoss":
        """Return the same loss on some of the runs."""
        F = self.F[rows]
        return replace(self, Y=self.Y[rows], F=F[:, independent_columns(F)[: len(F) - 1] or [0]])

    def __call__(self, K: Array, parameters: Parameters, with_gradient: bool) -> Loss:
        """Score the lower triangle K, which is overwritten."""
        white = Whitened(K, self.F)
        if self.method == "cv":
            return self._leave_one_out(white, parameters.precision, with_gradient)
        n, m = self.Y.shape
        restricted = self.method == "reml"
        dof = max(n - self.F.shape[1], 1) if restricted else n
        value = m * log_det(white.factor) / 2
        if restricted:
            value += m * float(np.log(np.abs(white.triangle.diagonal())).sum())
        if m <= n:
            residual = white.split(self.Y)[0]
            part, precision, grad_precision = variance_loss(
                squares(residual), dof, parameters.precision
            )
            residual *= np.sqrt(precision)
        else:
            part, residual, grad_precision = self._many_outputs(
                white, dof, parameters.precision, with_gradient
            )
        value = self.weight * (value + part)
        if not with_gradient:
            return Loss(value)
        alpha = white.back(residual)
        grad_K = _downdate(white.precision(restricted), alpha, self.weight * m / 2, self.weight / 2)
        return Loss(value, grad_K, self.weight * grad_precision)

    def _many_outputs(
        self, white: Whitened, dof: int, gain: float, with_gradient: bool
    ) -> tuple[float, Array, float]:
        """Pass through wide Y in blocks, and condense its residuals to n columns."""
        n, m = self.Y.shape
        maker = white.split(np.eye(n))[0]
        value, grad_precision, scatter = 0.0, 0.0, np.zeros((n, n))
        for part in blocks(m, n, 2**15, least=256):
            residual = dot(self.Y[:, part].T, maker.T)
            term, precision, by_term = variance_loss(squares(residual.T), dof, gain)
            value, grad_precision = value + term, grad_precision + by_term
            if with_gradient:
                scatter += dot(residual.T * precision, residual)
        if with_gradient:
            values, vectors = np.linalg.eigh(scatter)
            scatter = vectors * np.sqrt(np.maximum(values, 0))
        return value, scatter, grad_precision

    def _leave_one_out(self, white: Whitened, gain: float, with_gradient: bool) -> Loss:
        """Return n/2 log(mean squared error), whose scale is that of a log likelihood."""
        n = len(self.Y)
        P = symmetric(white.precision(restricted=True))
        alpha, d = dot(P, self.Y), np.maximum(P.diagonal(), 1e-12)
        errors = alpha * (can_be_left_out(self.F) / d)[:, None]
        by_run = squares(errors.T)
        total = by_run.sum() + n * VARIANCE_FLOOR
        value = n / 2 * float(np.log(total / errors.size))
        # The errors cannot tell sigma² from the noise, so the gain is tied to their spread.
        spread = gain * float(by_run @ d) / errors.size
        if gain:
            value += n / 2 * (spread - 1 - np.log(spread + VARIANCE_FLOOR))
        if not with_gradient:
            return Loss(value)
        tie = n / 2 * (1 - 1 / (spread + VARIANCE_FLOOR)) if gain else 0.0
        first, second = n / (2 * total), tie * gain / errors.size
        cross = dot(dot(P, errors * (first / d + second)[:, None]), alpha.T)
        grad_K = dot(P * (by_run * (2 * first / d + second)), P) - cross - cross.T
        return Loss(value, np.asfortranarray(grad_K), tie * spread)


def can_be_left_out(F: Array) -> Array:
    """Mask the runs without which the trend can still be estimated."""
    if F.shape[1] == 1:
        return np.full(len(F), True)
    return squares(np.linalg.qr(F)[0].T) < 1 - 1e-8


def loo_precision(inverse_factor: Array, Q: Array) -> Array:
    """Return 1 / (each run's leave-one-out variance), the trend being estimated afresh."""
    whole = squares(inverse_factor)
    return np.maximum(whole - squares(dot(Q.T, inverse_factor)), 1e-14 * whole)


def effective_outputs(Y: Array) -> float:
    """Count how many independent outputs the standardised columns of Y amount to."""
    gram = dot(Y, Y.T) if Y.shape[1] > len(Y) else dot(Y.T, Y)
    return float(diagonal(gram).sum() ** 2 / max(np.sum(gram**2), 1e-300)) or 1.0
