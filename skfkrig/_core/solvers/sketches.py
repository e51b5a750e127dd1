"""A few vectors that stand for all outputs' residuals, and the information that they give."""

from typing import NamedTuple

import numpy as np

from ..kernels.parameters import Parameters
from ..kernels.vector import VectorLayout
from ..linalg import TINY, Array, dot, squares

_MOST_PROBES = 3  # each costs as much as one output; more make a better guess of the curvature
_N_RANDOM_PROBES = 2  # with one, a search takes a third more steps


class Probes(NamedTuple):
    """Whitened residuals over sigma, of the outputs or of combinations of them."""

    residuals: Array  # (runs, probes)
    counts: Array  # how many outputs each stands for

    def information(self, white_changes: list[Array], parameters: Parameters) -> Array:
        """Return all the outputs' average information, given each probe's whitened dK alpha."""
        where = VectorLayout(len(parameters.theta))
        is_profiled = parameters.precision == 0
        total = np.zeros(())
        for own, residual, count in zip(white_changes, self.residuals.T, self.counts, strict=True):
            if not is_profiled:  # the precision also divides the whole covariance
                own[:, where.precision] -= residual
            total = total + count * average_information(own, residual, is_profiled)
        return total


def probes_of(root: Array, n_outputs: int) -> Probes:
    """Condense residuals, given as any root of the sum of their outer products."""
    if root.shape[1] == n_outputs == 1:
        return Probes(root, np.ones(1))
    if root.shape[1] > len(root):
        squared_sizes, axes = np.linalg.eigh(dot(root, root.T))
    else:
        squared_sizes, rotation = np.linalg.eigh(dot(root.T, root))
        axes = dot(root, rotation / np.sqrt(np.maximum(squared_sizes, TINY)))
    leading = np.maximum(squared_sizes[-_MOST_PROBES:], 0)
    one_output = np.sqrt(max(squared_sizes.sum(), 0) / n_outputs)
    counts = n_outputs * leading / max(leading.sum(), TINY)
    return Probes(one_output * axes[:, -_MOST_PROBES:], counts)


def random_probes(root: Array, n_outputs: float) -> Probes:
    """Condense residuals by fixed random combinations, which saves an eigendecomposition."""
    combinations = np.random.default_rng(0).standard_normal((root.shape[1], _N_RANDOM_PROBES))
    residuals = dot(root, combinations)
    one_output = squares(root).sum() / n_outputs
    residuals *= np.sqrt(one_output / (squares(residuals) + TINY))
    return Probes(residuals, np.full(_N_RANDOM_PROBES, n_outputs / _N_RANDOM_PROBES))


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
