"""A few vectors that stand for all outputs' residuals, and the information that they give."""

from typing import NamedTuple

import numpy as np

from ..kernels.parameters import Parameters
from ..kernels.vector import VectorLayout
from ..linalg import TINY, Array, dot, squares

# [saved format]
_MOST_SKETCHES = 3  # each costs as much as one output; more make a better guess of the curvature
_N_RANDOM_SKETCHES = 2  # with one, a search takes a third more steps


class Sketches(NamedTuple):
    """Whitened residuals over sigma, of the outputs or of combinations of them."""

    residuals: Array  # (runs, sketches)
    counts: Array  # how many outputs each stands for

    def information(self, white_changes: list[Array], parameters: Parameters) -> Array:
        """Return all the outputs' average information, given each sketch's whitened dK alpha."""
        where = VectorLayout(len(parameters.theta))
        is_profiled = parameters.precision == 0
        total = np.zeros(())
        for own, residual, count in zip(white_changes, self.residuals.T, self.counts, strict=True):
            if not is_profiled:  # the precision also divides the whole covariance
                own[:, where.precision] -= residual
            total = total + count * average_information(own, residual, is_profiled)
        return total


def sketches_of(root: Array, n_outputs: int) -> Sketches:
    """Condense residuals, given as any root of the sum of their outer products."""
    if root.shape[1] == n_outputs == 1:
        return Sketches(root, np.ones(1))
    if root.shape[1] > len(root):
        squared_sizes, axes = np.linalg.eigh(dot(root, root.T))
    else:
        squared_sizes, rotation = np.linalg.eigh(dot(root.T, root))
        axes = dot(root, rotation / np.sqrt(np.maximum(squared_sizes, TINY)))
    leading = np.maximum(squared_sizes[-_MOST_SKETCHES:], 0)
    one_output = np.sqrt(max(squared_sizes.sum(), 0) / n_outputs)
    counts = n_outputs * leading / max(leading.sum(), TINY)
    return Sketches(one_output * axes[:, -_MOST_SKETCHES:], counts)


def random_sketches(root: Array, n_outputs: float) -> Sketches:
    """Condense residuals by fixed random combinations, which saves an eigendecomposition."""
    combinations = np.random.default_rng(0).standard_normal((root.shape[1], _N_RANDOM_SKETCHES))
    residuals = dot(root, combinations)
    one_output = squares(root).sum() / n_outputs
    residuals *= np.sqrt(one_output / (squares(residuals) + TINY))
    return Sketches(residuals, np.full(_N_RANDOM_SKETCHES, n_outputs / _N_RANDOM_SKETCHES))


def average_information(white_changes: Array, residuals: Array, is_profiled: bool) -> Array:
    """Return the mean of the observed and the expected information, for one output.

    With U = dK alpha for each parameter, it is U' P U / (2 sigma²), and costs no matrix of the
    size of K (Gilmour, Thompson and Cullis, 1995). Both arguments are whitened, and over sigma.
    """
    information = dot(white_changes.T, white_changes)
    if is_profiled:  # sigma² follows the other parameters, and takes up part of each change
        along = residuals @ white_changes
        information -= along[:, None] * (along / (residuals @ residuals + TINY))
    return information / 2
