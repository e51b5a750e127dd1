"""The function that every search minimises: a loss on K, plus a prior or penalty."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from ..kernels.changes import WeightedSites
from ..kernels.correlation import Correlation, Points
from ..kernels.parameters import Parameters, Sites
from ..linalg import Array, with_jitter
from ..progress import count_step
from ..solvers.dense import DenseSolver
from ..solvers.gls import OutputLoss
from ..solvers.loss import Likelihood, Loss
from .bounds import ParameterBounds


class Penalty(Protocol):
    """A negative log prior, or a penalty, on the whole vector of parameters."""

    def __call__(self, vector: Array, bounds: ParameterBounds, n_runs: int) -> tuple[float, Array]:
        """Return the value and the gradient."""

    def hessian(self, vector: Array, bounds: ParameterBounds, n_runs: int) -> Array:
        """Return the Hessian, less whatever would make it indefinite."""


@dataclass(frozen=True)
class Objective:
    """A negative log posterior over whole parameter vectors."""

    sites: Sites
    likelihood: Likelihood
    bounds: ParameterBounds
    penalties: tuple[Penalty, ...] = ()

    @property
    def n_runs(self) -> int:
        """How many runs the objective is on."""
        return len(self.sites.Z)

    def take(self, rows: Array) -> "Objective":
        """Return the objective on some of the runs."""
        return replace(self, sites=self.sites.take(rows), likelihood=self.likelihood.take(rows))

    def bounded(
        self, where: slice | int, lower: Array | float, upper: Array | float
    ) -> "Objective":
        """Return the objective with other bounds for some parameters."""
        return replace(self, bounds=self.bounds.bounded(where, lower, upper))

    def with_kernel(self, kernel: str) -> "Objective":
        """Return the objective under another kernel, with the same bounds."""
        return replace(self, bounds=replace(self.bounds, kernel=kernel))

    @property
    def has_information(self) -> bool:
        """Whether `expansion` can be called."""
        return self.likelihood.has_information

    def value(self, vector: Array) -> float:
        """Return the value alone, at about a third of the cost."""
        parameters, kernel, points = self._at(vector)

        def attempt(jitter: float) -> Loss:
            K, _ = self.sites.matrix(parameters, kernel, points, jitter)
            return self.likelihood(K, parameters, False)

        return with_jitter(self.n_runs, attempt).value + self.penalty(vector)[0]

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        value, gradient, _ = self._differentiate(vector, with_information=False)
        return value, gradient

    def expansion(self, vector: Array) -> tuple[float, Array, Array]:
        """Return the value, the gradient, and the average information of the free parameters.

        The last includes the penalties' curvature, and stands for the Hessian.
        """
        value, gradient, hessian = self._differentiate(vector, with_information=True)
        assert hessian is not None
        for penalty in self.penalties:
            hessian += penalty.hessian(vector, self.bounds, self.n_runs)
        free = self.bounds.free
        return value, gradient, hessian[free][:, free]

    def solver(self, vector: Array) -> DenseSolver:
        """Return the predictor of independent outputs at a vector, after any warp of them."""
        loss, parameters = self.likelihood, self.bounds.parameters(vector)
        assert isinstance(loss, OutputLoss)
        Y = loss.Y
        if loss.warp is not None and parameters.output_warp is not None:
            _, Y, _ = loss.warp.fitted(Y, parameters.output_warp)
        return DenseSolver(self.sites, Y, loss.F, parameters, loss.method)

    def _at(self, vector: Array) -> tuple[Parameters, Correlation, Points]:
        count_step()
        parameters = self.bounds.parameters(vector)
        kernel = self.sites.correlation(parameters)
        return parameters, kernel, kernel.embed(self.sites.Z)

    def _differentiate(
        self, vector: Array, with_information: bool
    ) -> tuple[float, Array, Array | None]:
        parameters, kernel, points = self._at(vector)

        def changes(slope: Array, alpha: Array) -> Array:
            columns = self.bounds.of_changes(WeightedSites(kernel, points, alpha).at_sites(slope))
            self.bounds.add_diagonal_changes(columns, self.sites, parameters, alpha)
            return columns

        def attempt(jitter: float) -> tuple[Loss, Array]:
            K, slope = self.sites.matrix(parameters, kernel, points, jitter, with_slope=True)
            assert slope is not None
            if not with_information:
                return self.likelihood(K, parameters, True), slope
            return self.likelihood(K, parameters, True, partial(changes, slope)), slope

        loss, slope = with_jitter(self.n_runs, attempt)
        penalty, gradient = self.penalty(vector)
        gradient += self.chain(loss, parameters, kernel, points, slope)
        return loss.value + penalty, gradient, loss.information

    def penalty(self, vector: Array) -> tuple[float, Array]:
        """Return the sum of the penalties, and its gradient."""
        total = 0.0
        total_gradient = np.zeros(len(vector))
        for penalty in self.penalties:
            value, gradient = penalty(vector, self.bounds, self.n_runs)
            total += value
            total_gradient += gradient
        return total, total_gradient

    def chain(
        self, loss: Loss, parameters: Parameters, kernel: Correlation, points: Points, slope: Array
    ) -> Array:
        """Return a loss's gradient in the whole vector. Overwrites `loss.grad_K`."""
        assert loss.grad_K is not None
        bounds = self.bounds
        gradient = np.zeros(len(bounds.lower))

        grad_diagonal = self.sites.grad_variances(loss.grad_K)  # the kernel overwrites grad_K below
        nugget, noise = self.sites.own_parts(parameters)
        if parameters.nugget > 0:
            gradient[bounds.nugget] = (grad_diagonal * nugget).sum()
        else:
            # The slope in the log would be 0. That in the nugget itself tells if one would help.
            gradient[bounds.nugget] = grad_diagonal.sum()
        if parameters.precision > 0:
            gradient[bounds.precision] = np.sum(grad_diagonal * noise) + loss.grad_precision
        gradient[bounds.output_warp] = loss.grad_output_warp
        gradient[bounds.time] = loss.grad_time

        kernel_gradient = kernel.gradient(points, slope, loss.grad_K)
        gradient[bounds.thetas] = kernel_gradient.log_theta
        gradient[bounds.warps] = kernel_gradient.warp
        gradient[bounds.additive] = kernel_gradient.additive
        if parameters.additive is not None:
            on_diagonal = parameters.additive_share * self.sites.relative_diagonal(parameters)
            gradient[bounds.additive.start] += (grad_diagonal * on_diagonal).sum()
        if kernel_gradient.sharp is not None:
            gradient[bounds.sharp] = kernel_gradient.sharp
            grad_log_variance = (grad_diagonal * self.sites.relative_diagonal(parameters)).sum()
            gradient[bounds.sharp_variances] += grad_log_variance * parameters.sharp_shares
        if kernel_gradient.index_weights is not None:
            gradient[bounds.index] = kernel_gradient.index_weights
        return gradient
