"""The covariance parameters as one vector."""

import numpy as np

from ..linalg import Array
from .changes import KernelChanges
from .parameters import Parameters, Sites


class VectorLayout:
    """Where each parameter lies in the vector.

    The order is log theta, warp, log nugget, log precision, additive, output warp, time.
    """

    def __init__(self, n_inputs: int) -> None:
        self.thetas = slice(0, n_inputs)
        self.warps = slice(n_inputs, 2 * n_inputs)
        self.nugget = 2 * n_inputs
        self.precision = self.nugget + 1
        self.additive = slice(self.precision + 1, self.precision + 3)  # log variance, log decay
        self.output_warp = self.additive.stop
        self.time = slice(self.output_warp + 1, None)  # the log parameters of the kernel in t

    def of_changes(self, changes: KernelChanges) -> Array:
        """Return a kernel's dR alpha with a column for each parameter but those in t."""
        columns = np.zeros((len(changes.log_theta), self.time.start), order="F")
        columns[:, self.thetas] = changes.log_theta
        if changes.warp is not None:
            columns[:, self.warps] = changes.warp
        if changes.additive is not None:
            columns[:, self.additive] = changes.additive
        return columns

    def add_diagonal_changes(
        self, columns: Array, sites: Sites, parameters: Parameters, alpha: Array
    ) -> None:
        """Turn dR alpha at the runs into dK alpha, by adding the nugget's and the noise's part."""
        nugget, noise = sites.own_parts(parameters)
        if parameters.nugget > 0:
            columns[:, self.nugget] = nugget * alpha
        if parameters.additive is not None:
            columns[:, self.additive.start] += sites.additive_diagonal(parameters) * alpha
        if parameters.precision > 0:
            columns[:, self.precision] = noise * alpha
