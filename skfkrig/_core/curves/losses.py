"""The joint and the composite likelihood of curves, computed on the staircase."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ..kernels.parameters import Parameters
from ..linalg import TINY, Array, dot, squares
from ..solvers.gls import variance_loss
from ..solvers.loss import Changes, Loss
from ..solvers.sketches import average_information, random_sketches
from .gaps import Curves
from .monotone import Staircase
from .time_kernel import Markov


@dataclass(frozen=True)
class CurveLoss:
    """What the negative log likelihoods of curves share."""

    curves: Curves
    restricted: bool = True  # whether the trend is integrated out, as in REML
    weight: float = 1.0  # multiplies the loss
    has_information: bool = False  # whether to offer it, and so be searched by Newton's method

    @property
    def ranking(self) -> Array:
        """A number per run by which subsets are spread."""
        return self.curves.ranking

    @property
    def size(self) -> float:
        """How many numbers per run the loss counts."""
        n_cells = float(self.curves.seen.sum())
        return self.weight * n_cells / len(self.curves.S)

    def take(self, rows: Array) -> "CurveLoss":
        """Return the same loss on some of the runs."""
        return replace(self, curves=self.curves.take(rows))

    def __call__(
        self, K: Array, parameters: Parameters, with_gradient: bool, changes: Changes | None = None
    ) -> Loss:
        """Score the lower triangle K, which is overwritten."""
        raise NotImplementedError


class JointLoss(CurveLoss):
    """The likelihood of all observed cells together, with one variance."""

    def __call__(
        self, K: Array, parameters: Parameters, with_gradient: bool, changes: Changes | None = None
    ) -> Loss:
        """Score the lower triangle K, which is overwritten."""
        curves = self.curves
        fit = Staircase(K, curves, curves.kernel.on(curves.t, parameters.time))
        determinant = fit.determinant(self.restricted)
        variance_part, precision, grad_precision = variance_loss(
            np.array([fit.sum_of_squares()]), determinant.dof, parameters.precision
        )
        value = self.weight * (variance_part + determinant.half_log_det)
        if not with_gradient:
            return Loss(value)

        inverse_gram = fit.inverse_gram(determinant.n_integrated)
        grad_K = fit.grad_K(curves.lengths, precision, inverse_gram)
        grad_K *= self.weight
        grad_time = fit.grad_time(curves.contrasts, precision[0], inverse_gram)
        information = None
        if changes is not None:
            # With sigma² profiled out, the two factors of a Kronecker product are orthogonal.
            in_x = _information_in_x(fit, precision, curves.lengths, parameters, changes)
            information = self.weight * block_diag(in_x, _information_in_t(fit, precision[0]))
        return Loss(
            value,
            grad_K,
            self.weight * grad_precision,
            self.weight * grad_time,
            information=information,
        )


@dataclass(frozen=True)
class CompositeLoss(CurveLoss):
    """Grid points taken as independent, each with its own mean and variance.

    The loss is a weighted sum of the points' restricted likelihoods.
    """

    emphasis: Array | float = 1.0  # weighs the points, and averages 1

    def __call__(
        self, K: Array, parameters: Parameters, with_gradient: bool, changes: Changes | None = None
    ) -> Loss:
        """Score the lower triangle K, which is overwritten."""
        curves = self.curves.without_trend
        independent_points = Markov(curves.t, theta=np.inf)
        fit = Staircase(K, curves, independent_points)

        dof = curves.seen.sum(0) - 1  # each point's mean takes one run
        point_weights = np.where(dof > 0, self.weight * self.emphasis, 0.0)
        variance_part, precision, grad_precision = variance_loss(
            squares(fit.E), np.maximum(dof, 1), parameters.precision, point_weights
        )

        # Each cell and each hole enters the determinant with the weight of its point.
        weighted_lengths = curves.in_staircase @ point_weights
        hole_weights = point_weights[curves.holes.columns]
        half_log_det = weighted_lengths @ fit.log_diagonal
        half_log_det += hole_weights @ np.log(fit.gram_factor.diagonal())
        value = variance_part + half_log_det
        if not with_gradient:
            return Loss(value)

        # Holes at different points are orthogonal, so weighing the columns weighs whole blocks.
        inverse_gram = fit.inverse_gram(fit.n_holes) * hole_weights
        weighted_precision = precision * point_weights
        grad_K = fit.grad_K(weighted_lengths, weighted_precision, inverse_gram)
        grad_time = np.zeros(len(parameters.time))
        information = None
        if changes is not None:
            in_x = _information_in_x(fit, weighted_precision, weighted_lengths, parameters, changes)
            information = np.zeros((len(in_x) + len(grad_time),) * 2)
            information[: len(in_x), : len(in_x)] = in_x
        return Loss(value, grad_K, grad_precision, grad_time, information=information)


def _information_in_x(
    fit: Staircase, precision: Array, lengths: Array, parameters: Parameters, changes: Changes
) -> Array:
    """Return about the average information of the parameters in x; see `Staircase.grad_K`.

    Entry (i, k) of W dK W' counts at the points that both runs reach. The geometric mean of their
    lengths stands for that number. It errs on the side of short steps, as does taking the holes
    and the trend as known.
    """
    n_points = max(lengths[0], TINY)
    sketches = random_sketches(fit.E * np.sqrt(precision), n_points)
    reach = (lengths[:, None] / n_points + TINY) ** 0.25
    alphas = dot(fit.W.T, sketches.residuals * (lengths[:, None] > 0) / reach)
    white_changes = [reach * dot(fit.W, changes(alpha)) for alpha in alphas.T]
    return sketches.information(white_changes, parameters)


def _information_in_t(fit: Staircase, precision: float) -> Array:
    """Return the Gauss-Newton curvature in the parameters along t, with sigma² profiled out."""
    # Whitening changes by minus half the relative change in the covariance.
    white_changes = [
        -2 * (each.grad_white * fit.curves.in_staircase).ravel() for each in fit.grad_E
    ]
    return precision * average_information(np.array(white_changes).T, fit.E.ravel(), True)
