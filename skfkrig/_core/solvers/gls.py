"""Generalised least squares for outputs that share a correlation matrix, and its losses.

K is the correlation matrix of the runs, F the trend basis, and P is inv(K) less the trend's
part. `quad` is the quadratic form y' P y: the sum of squares of y's whitened residuals.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ..kernels.output_warp import OutputWarp
from ..kernels.parameters import Parameters
from ..kernels.vector import VectorLayout
from ..linalg import (
    TINY,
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
from ..validation.folds import Folds
from .held_out_loss import held_out_loss
from .loss import VARIANCE_FLOOR, Changes, Loss
from .sketches import sketches_of


class VarianceLoss(NamedTuple):
    """The part of a negative log likelihood that holds sigma²."""

    value: float
    precision: Array  # 1 / sigma², for each quadratic form
    grad_precision: float  # in the log of a given precision; 0 where sigma² is profiled out


def variance_loss(
    quad: Array, dof: Array | float, precision: float, weights: Array | float = 1.0
) -> VarianceLoss:
    """Return the weighted sum of (quad / sigma² + dof * log sigma²) / 2.

    `precision` is `Parameters.precision`: 1 / sigma² where known noise sets the scale. Where it
    is 0, sigma² is profiled out for each entry of `quad`.
    """
    scaled_quad: Array | float
    if precision > 0:
        precisions = np.full(len(quad), precision)
        scaled_quad = quad * precision
        grad_precision = float(np.sum(weights * (scaled_quad - dof))) / 2
    else:
        sigma2 = quad / dof + VARIANCE_FLOOR
        precisions = 1 / sigma2
        scaled_quad = dof
        grad_precision = 0.0
    terms = scaled_quad - dof * np.log(precisions)
    value = (weights * terms).sum() / 2
    return VarianceLoss(float(value), precisions, grad_precision)


class Whitened:
    """A trend basis F under the Cholesky factor of K: inv(factor) @ F = Q @ triangle.

    K is overwritten with its factor.
    """

    def __init__(self, K: Array, F: Array) -> None:
        self.factor = cholesky(K)
        white_F = solve_lower(self.factor, F)
        packed, reflectors, _, _ = lapack.dgeqrf(white_F, overwrite_a=1)
        self.triangle = packed[: F.shape[1]].copy()  # read as upper triangular
        self.Q, _, _ = lapack.dorgqr(packed, reflectors, overwrite_a=1)

    def split(self, Y: Array) -> tuple[Array, Array]:
        """Return the whitened residuals of Y, and its coordinates along Q."""
        white = solve_lower(self.factor, Y)
        coordinates = dot(self.Q.T, white)
        return white - dot(self.Q, coordinates), coordinates

    def back(self, white: Array) -> Array:
        """Return ``inv(factor).T @ white``."""
        return solve_lower(self.factor, white, transposed=True)

    def precision(self, restricted: bool) -> Array:
        """Return the lower half of P if `restricted`, else of inv(K). Overwrites the factor."""
        if not restricted:
            return invert_from(self.factor)
        trend = self.back(self.Q)
        return _downdate(invert_from(self.factor), trend, keep=1.0, remove=1.0)


def _downdate(lower: Array, columns: Array, keep: float, remove: float) -> Array:
    """Overwrite a lower triangle with ``keep * lower - remove * columns @ columns.T``."""
    return blas.dsyrk(-remove, columns, beta=keep, c=lower, lower=1, overwrite_c=1)


class _Residuals(NamedTuple):
    """What the outputs' residuals bring to a likelihood and to its gradient."""

    value: float  # of `variance_loss`
    grad_precision: float
    root: Array  # root @ root.T sums e e' / sigma² over the whitened residuals e
    grad_Y: Array | None = None  # of a warped output in the warp's strength, over sigma


# Wide outputs are taken in blocks that stay in cache, but not so few at a time that the
# products become slow.
_OUTPUT_BLOCK_SIZE = 2**15
_LEAST_OUTPUTS_PER_BLOCK = 256


@dataclass(frozen=True)
class OutputLoss:
    """Independent outputs Y (runs, outputs) with trend F, and the loss that scores K.

    `method` is "ml", "reml" or "cv". The two likelihoods are multiplied by `weight`.
    """

    Y: Array
    F: Array
    method: str
    weight: float = 1.0
    warp: OutputWarp | None = None  # the range of a single output that may be warped
    folds: Folds | None = None  # for "cv"; None leaves each run out alone

    @cached_property
    def ranking(self) -> Array:
        """A number per run by which subsets are spread."""
        return self.Y.sum(axis=1)

    @property
    def size(self) -> float:
        """How many numbers per run the loss counts."""
        if self.method == "cv":
            return 1.0
        return self.weight * self.Y.shape[1]

    @property
    def has_information(self) -> bool:
        """Whether it is a likelihood, and so has an average information."""
        return self.method != "cv"

    def take(self, rows: Array) -> "OutputLoss":
        """Return the same loss on some of the runs, with the trend terms that they can estimate."""
        F = self.F[rows]
        most_terms = len(F) - 1  # leaves a degree of freedom for sigma²
        terms = independent_columns(F)[:most_terms]
        if not terms:
            terms = [0]
        folds = None if self.folds is None else self.folds.take(rows, len(self.F))
        return replace(self, Y=self.Y[rows], F=F[:, terms], folds=folds)

    def __call__(
        self,
        K: Array,
        parameters: Parameters,
        with_gradient: bool,
        changes: Changes | None = None,
    ) -> Loss:
        """Score the lower triangle K, which is overwritten."""
        white = Whitened(K, self.F)
        if self.method == "cv":
            P = symmetric(white.precision(restricted=True))
            folds = Folds.each_alone(len(P)) if self.folds is None else self.folds
            return held_out_loss(P, self.Y, self.F, folds, parameters.precision, with_gradient)

        n_runs, n_outputs = self.Y.shape
        restricted = self.method == "reml"
        dof = n_runs
        determinants = n_outputs * log_det(white.factor) / 2
        if restricted:
            dof = max(n_runs - self.F.shape[1], 1)
            # Half of log |F' inv(K) F|.
            trend_determinant = float(np.log(np.abs(white.triangle.diagonal())).sum())
            determinants += n_outputs * trend_determinant

        if n_outputs <= n_runs:
            residuals = self._residuals(white, dof, parameters)
        else:
            residuals = self._condensed_residuals(white, dof, parameters.precision, with_gradient)
        value = self.weight * (determinants + residuals.value)
        if not with_gradient:
            return Loss(value)

        alpha = white.back(residuals.root)
        grad_output_warp = 0.0
        if residuals.grad_Y is not None:
            grad_output_warp = self.weight * float(alpha[:, 0] @ residuals.grad_Y)
        information = None
        if changes is not None:
            information = self.weight * self._information(white, residuals, parameters, changes)
        # grad_K = weight * (n_outputs * inverse - alpha alpha') / 2
        inverse = white.precision(restricted)
        grad_K = _downdate(inverse, alpha, keep=self.weight * n_outputs / 2, remove=self.weight / 2)
        return Loss(
            value,
            grad_K,
            grad_precision=self.weight * residuals.grad_precision,
            grad_output_warp=grad_output_warp,
            information=information,
        )

    def _information(
        self,
        white: Whitened,
        residuals: _Residuals,
        parameters: Parameters,
        changes: Changes,
    ) -> Array:
        """Return the average information of all the outputs, for the whole vector."""
        where = VectorLayout(len(parameters.theta))
        sketches = sketches_of(residuals.root, self.Y.shape[1])
        white_changes = []
        for alpha in white.back(sketches.residuals).T:
            columns = changes(alpha)
            if residuals.grad_Y is not None:
                # A change in the output has twice the curvature of the same change in K alpha.
                columns[:, where.output_warp] = -sqrt(2) * residuals.grad_Y
            white_changes.append(white.split(columns)[0])
        return sketches.information(white_changes, parameters)

    def _residuals(self, white: Whitened, dof: int, parameters: Parameters) -> _Residuals:
        """Return the residuals' part of the loss, with a column of the root for each output."""
        Y, grad_Y = self.Y, None
        if self.warp is not None and parameters.output_warp is not None:
            _, Y, grad_Y = self.warp.fitted(self.Y, parameters.output_warp)
        residuals, _ = white.split(Y)
        variance = variance_loss(squares(residuals), dof, parameters.precision)
        inverse_sigma = np.sqrt(variance.precision)
        residuals *= inverse_sigma
        if grad_Y is not None:
            grad_Y = grad_Y[:, 0] * inverse_sigma
        return _Residuals(variance.value, variance.grad_precision, residuals, grad_Y)

    def _condensed_residuals(
        self, white: Whitened, dof: int, precision: float, with_gradient: bool
    ) -> _Residuals:
        """Return the same for more outputs than runs, with a root of only `n_runs` columns.

        The root is left at zero unless the gradient needs it.
        """
        n_runs, n_outputs = self.Y.shape
        residual_maker, _ = white.split(np.eye(n_runs))
        value = 0.0
        grad_precision = 0.0
        scatter = np.zeros((n_runs, n_runs))
        for block in blocks(n_outputs, n_runs, _OUTPUT_BLOCK_SIZE, least=_LEAST_OUTPUTS_PER_BLOCK):
            residuals = dot(self.Y[:, block].T, residual_maker.T).T
            variance = variance_loss(squares(residuals), dof, precision)
            value += variance.value
            grad_precision += variance.grad_precision
            if with_gradient:
                scatter += dot(residuals * variance.precision, residuals.T)
        if not with_gradient:
            return _Residuals(value, grad_precision, root=scatter)
        eigenvalues, eigenvectors = np.linalg.eigh(scatter)
        root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
        return _Residuals(value, grad_precision, root)


def effective_outputs(Y: Array) -> float:
    """Count how many independent outputs the standardised columns of Y amount to.

    This is (sum of eigenvalues)² / (sum of squared eigenvalues), of Y'Y or the smaller YY'.
    """
    n_runs, n_outputs = Y.shape
    gram = dot(Y, Y.T) if n_outputs > n_runs else dot(Y.T, Y)
    trace = diagonal(gram).sum()
    count = float(trace**2 / max(np.sum(gram**2), TINY))
    if count == 0:  # constant outputs
        return 1.0
    return count
