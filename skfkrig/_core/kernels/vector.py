"""The covariance parameters as one vector."""

from functools import cached_property

import numpy as np

from ..linalg import Array
from .changes import KernelChanges
from .parameters import Parameters, Sites


class VectorLayout:
    """Where each parameter lies in the vector.

    The order is log theta, warp, log nugget, log precision, additive, output warp, sharp effects,
    index, time. The sharp effects and the index take no room in a kernel that lacks them.
    """

    def __init__(self, n_inputs: int, has_sharp: bool = False, index_degree: int = 0) -> None:
        self.n_inputs = n_inputs
        self.has_sharp = has_sharp
        self.index_degree = index_degree

    @staticmethod
    def of(parameters: Parameters) -> "VectorLayout":
        """Return the layout that holds some parameters."""
        degree = 0 if parameters.index is None else parameters.index.shape[1]
        return VectorLayout(len(parameters.theta), parameters.sharp is not None, degree)

    @cached_property
    def thetas(self) -> slice:
        """Each input's log theta."""
        return slice(0, self.n_inputs)

    @cached_property
    def warps(self) -> slice:
        """Each input's warp."""
        return slice(self.n_inputs, 2 * self.n_inputs)

    @cached_property
    def nugget(self) -> int:
        """The log nugget."""
        return 2 * self.n_inputs

    @cached_property
    def precision(self) -> int:
        """The log precision."""
        return self.nugget + 1

    @cached_property
    def additive(self) -> slice:
        """The additive part's log variance and log decay."""
        return slice(self.precision + 1, self.precision + 3)

    @cached_property
    def output_warp(self) -> int:
        """The strength of the output's warp."""
        return self.precision + 3

    @cached_property
    def sharp(self) -> slice:
        """The log variance and the log theta of a sharp effect, input by input."""
        start = self.output_warp + 1
        return slice(start, start + 2 * self.n_inputs * self.has_sharp)

    @cached_property
    def sharp_variances(self) -> slice:
        """Those log variances alone."""
        return slice(self.sharp.start, self.sharp.stop, 2)

    @cached_property
    def index(self) -> slice:
        """The index's weight for each degree, input by input."""
        return slice(self.sharp.stop, self.sharp.stop + self.n_inputs * self.index_degree)

    @cached_property
    def time(self) -> slice:
        """The log parameters of the kernel in t."""
        return slice(self.index.stop, None)

    def of_changes(self, changes: KernelChanges) -> Array:
        """Return a kernel's dR alpha with a column for each parameter but those in t."""
        columns = np.zeros(
            (len(changes.log_theta), self.time.start), order="F", like=changes.log_theta
        )
        columns[:, self.thetas] = changes.log_theta
        if changes.warp is not None:
            columns[:, self.warps] = changes.warp
        if changes.additive is not None:
            columns[:, self.additive] = changes.additive
        if changes.sharp is not None:
            columns[:, self.sharp] = changes.sharp
        if changes.index_weights is not None:
            columns[:, self.index] = changes.index_weights
        return columns

    def add_diagonal_changes(
        self, columns: Array, sites: Sites, parameters: Parameters, alpha: Array
    ) -> None:
        """Turn dR alpha at the runs into dK alpha, by adding the nugget's and the noise's part."""
        nugget, noise = sites.own_parts(parameters)
        if parameters.nugget > 0:
            columns[:, self.nugget] = sites.errors_times(nugget, alpha)
        if parameters.additive is not None:
            on_diagonal = parameters.additive_share * sites.relative_diagonal(parameters)
            columns[:, self.additive.start] += sites.errors_times(on_diagonal, alpha)
        if parameters.sharp is not None:
            moved = sites.errors_times(sites.relative_diagonal(parameters), alpha)
            columns[:, self.sharp_variances] += np.outer(moved, parameters.sharp_shares)
        if parameters.precision > 0:
            columns[:, self.precision] = sites.errors_times(noise, alpha)
