"""The joint and the composite likelihood of curves, computed on the staircase."""

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.parameters import Parameters
from ..kernels.time import Markov
from ..linalg import Array, squares
from .curves import Curves
from .gls import variance_loss
from .loss import Loss
from .staircase import Staircase


@dataclass(frozen=True)
class CurveLoss:
    """What the losses on curves share. The loss is multiplied by `weight`."""

    curves: Curves
    restricted: bool = True
    weight: float = 1.0

    @property
    def ranking(self) -> Array:
        """A number per run by which subsets are spread."""
        return self.curves.ranking

    @property
    def size(self) -> float:
        """How many numbers per run the loss counts."""
        return self.weight * float(self.curves.seen.sum()) / len(self.curves.S)

    def take(self, rows: Array) -> "CurveLoss":
        """Return the same loss on some of the runs."""
        return replace(self, curves=self.curves.take(rows))

    def __call__(self, K: Array, parameters: Parameters, with_gradient: bool) -> Loss:
        """Score the lower triangle K, which is overwritten."""
        raise NotImplementedError


class JointLoss(CurveLoss):
    """The likelihood of all observed cells together, with one variance."""

    def __call__(self, K: Array, parameters: Parameters, with_gradient: bool) -> Loss:
        """Score the lower triangle K, which is overwritten."""
        curves, weight = self.curves, self.weight
        fit = Staircase(K, curves, curves.kernel.on(curves.t, parameters.time))
        half, dof, count = fit.determinant(self.restricted)
        value, precision, grad_precision = variance_loss(
            squares(fit.E).sum(keepdims=True), dof, parameters.precision
        )
        if not with_gradient:
            return Loss(weight * (value + half))
        inverse = fit.inverse_gram(count)
        grad_K = fit.by_runs_matrix(curves.lengths, precision, inverse)
        grad_K *= weight
        grad_time = fit.grad_time(curves.contrasts, precision[0], inverse)
        return Loss(weight * (value + half), grad_K, weight * grad_precision, weight * grad_time)


@dataclass(frozen=True)
class CompositeLoss(CurveLoss):
    """Grid points taken as independent, each with its own mean and variance.

    `emphasis` weighs the points, and averages 1.
    """

    emphasis: Array | float = 1.0

    def __call__(self, K: Array, parameters: Parameters, with_gradient: bool) -> Loss:
        """Score the lower triangle K, which is overwritten."""
        curves = self.curves.without_trend
        fit = Staircase(K, curves, Markov(curves.t, np.inf))
        dof = curves.seen.sum(0) - 1
        weights = self.weight * self.emphasis * (dof > 0)
        counts, of_holes = curves.steps @ weights, weights[curves.holes[1]]
        value, precision, grad_precision = variance_loss(
            squares(fit.E), np.maximum(dof, 1), parameters.precision, weights
        )
        value += counts @ fit.log_diagonal + of_holes @ np.log(fit.root.diagonal())
        if not with_gradient:
            return Loss(value)
        grad_K = fit.by_runs_matrix(
            counts, precision * weights, fit.inverse_gram(fit.n_holes) * of_holes
        )
        return Loss(value, grad_K, grad_precision, np.zeros(len(parameters.time)))
