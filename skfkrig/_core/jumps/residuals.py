"""The log likelihood that a jump gains as a term of the trend, with the correlations held.

P is inv(K) less the trend's part, and alpha = P y. A further term b explains the share
(b' alpha)² / (b' P b) of y' P y.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ..kernels.parameters import Parameters, Sites
from ..linalg import TINY, Array, blocks, cholesky, invert_from, symmetric
from .regions import Face, Jump

_JITTER = 1e-9  # sums over the entries of P need more than a solve does [saved format]
_ROUNDING = 1e-9  # a smaller share of a sum of squares counts as none [saved format]
# A tilt need only sort the runs rightly, and more steps would just sharpen it.
_TILT_STEPS = 25  # [saved format]
_TILT_TOLERANCE = 1e-4  # [saved format]


@dataclass(frozen=True, eq=False)
class Residuals:
    """What a trend leaves of one output, at runs with the features U."""

    U: Array
    values: Array
    P: Array
    dof: int

    @classmethod
    def of(cls, sites: Sites, parameters: Parameters, U: Array, y: Array, F: Array) -> "Residuals":
        """Return what the trend F leaves, under some covariance parameters."""
        kernel = sites.correlation(parameters)
        K, _ = sites.matrix(parameters, kernel, kernel.embed(sites.Z), _JITTER)
        return cls(U, y, symmetric(invert_from(cholesky(K))), len(y))._less(F)

    def _less(self, F: Array) -> "Residuals":
        pulled = self.P @ F
        to_coef, _, rank, _ = np.linalg.lstsq(F.T @ pulled, pulled.T, rcond=None)
        values = self.values - F @ (to_coef @ self.values)
        return Residuals(self.U, values, self.P - pulled @ to_coef, self.dof - int(rank))

    def under(self, jumps: Sequence[Jump]) -> "Residuals":
        """Return what is left once some jumps are in the trend."""
        return self._less(np.hstack([jump.basis(self.U) for jump in jumps])) if jumps else self

    @cached_property
    def alpha(self) -> Array:
        """The vector P y."""
        return self.P @ self.values

    @cached_property
    def quad(self) -> float:
        """The quadratic form y' P y, kept above what rounding leaves of a standardised output."""
        return max(float(self.values @ self.alpha), 0.0) + _ROUNDING**2 * self.P.trace() + TINY

    @cached_property
    def precisions(self) -> Array:
        """One over the relative variance of each run's error when it is left out."""
        return np.maximum(self.P.diagonal(), self._ridge)

    @property
    def scores(self) -> Array:
        """Those errors over their relative stds."""
        return self.alpha / np.sqrt(self.precisions)

    def _gains(self, explained: Array) -> Array:
        """Return the log likelihood gained by explaining so much of y' P y, whatever sigma² is."""
        return -self.dof / 2 * np.log(np.maximum(1 - explained / self.quad, _ROUNDING))

    @cached_property
    def _ridge(self) -> float:
        """What is added to b' P b, so that a term which the trend has already gains nothing."""
        return _ROUNDING * float(self.P.diagonal().mean()) + TINY

    def fitted(self, jump: Jump) -> tuple[float, Array]:
        """Return the log likelihood that a jump gains, and the coefficients of its step."""
        basis = jump.basis(self.U)
        gram = basis.T @ (self.P @ basis) + self._ridge * np.eye(jump.n_terms)
        moments = self.alpha @ basis
        coef = np.linalg.solve(gram, moments)
        return float(self._gains(moments @ coef)), coef

    def _among(self, steps: Array) -> tuple[Array, Array, Array]:
        """Return U, alpha and P of the runs that have a step, the last two scaled by it."""
        runs = np.flatnonzero(steps)
        P = self.P if len(runs) == len(steps) else self.P[runs][:, runs]
        steps = steps[runs]
        if np.any(steps != 1):
            P = P * np.outer(steps, steps)
        return self.U[runs], steps * self.alpha[runs], P

    def best_faces(self, normals: Array, steps: Array, least_runs: int) -> list[tuple[float, Face]]:
        """Return the gain and the place of the best face with each of (faces, features) normals.

        The term is `steps` inside the face, and 0 outside. A face must leave `least_runs` on each
        side, and a normal for which none can is left out. Moving a face past one more run adds
        one more row of P to b' P b, so cumulative sums score every place.
        """
        U, alpha, P = self._among(steps)
        if len(U) <= least_runs:
            return []
        depths = normals @ U.T
        order = np.argsort(-depths, axis=1)
        ranks = np.argsort(order, axis=1).astype(np.min_scalar_type(len(U)))
        with_earlier = np.empty(depths.shape)
        for block in blocks(len(normals), P.size):
            is_earlier = ranks[block, None, :] < ranks[block, :, None]
            with_earlier[block] = np.einsum("fij,ij->fi", is_earlier, P)
        each = np.arange(len(normals))[:, None]
        sizes = (2 * with_earlier + P.diagonal())[each, order].cumsum(axis=1)
        explained = alpha[order].cumsum(axis=1) ** 2 / (np.abs(sizes) + self._ridge)

        depths = depths[each, order]
        n_inside = np.arange(1, len(U))
        has_room = (n_inside >= least_runs) & (len(steps) - n_inside >= least_runs)
        explained = np.where(has_room & (np.diff(depths) < -_ROUNDING), explained[:, :-1], -1.0)
        return [
            (float(self._gains(own[at])), Face(normal, float(depth[at] + depth[at + 1]) / 2))
            for normal, depth, own, at in zip(
                normals, depths, explained, explained.argmax(axis=1), strict=True
            )
            if own[at] >= 0
        ]

    def soft_loss(self, steps: Array, columns: Array, sharpness: float) -> "SoftFaceLoss":
        """Return the loss of a face in some features, by its (-offset, normal)."""
        U, alpha, P = self._among(steps)
        design = sharpness * np.column_stack([np.ones(len(U)), U[:, columns]])
        return SoftFaceLoss(design, alpha / np.sqrt(self.quad), P, self._ridge)

    def tilted(self, face: Face, steps: Array, columns: Array, sharpness: float) -> Array:
        """Return a better normal in some features, by softening the face to a logistic slope."""
        loss = self.soft_loss(steps, columns, sharpness)
        start = np.r_[-face.offset, face.normal[columns]]
        options = {"maxiter": _TILT_STEPS, "ftol": _TILT_TOLERANCE}
        found = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
        normal = np.zeros(len(face.normal))
        normal[columns] = found[1:]
        return normal / np.linalg.norm(normal)


@dataclass(frozen=True, eq=False)
class SoftFaceLoss:
    """The log of the share of y' P y that the term expit(design @ weights) leaves."""

    design: Array
    alpha: Array  # over the root of y' P y
    P: Array
    ridge: float

    def __call__(self, weights: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        term = expit(self.design @ weights)
        pulled, moment = self.P @ term, term @ self.alpha
        coef = moment / (abs(term @ pulled) + self.ridge)
        left = max(1 - coef * moment, _ROUNDING)
        grad_term = -2 * coef / left * (self.alpha - coef * pulled)
        return np.log(left), (grad_term * term * (1 - term)) @ self.design
