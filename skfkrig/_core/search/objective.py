"""The function that every search minimises: a loss on K, plus a prior or penalty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..kernels.correlation import Correlation, Points
from ..kernels.parameters import Parameters, Sites
from ..linalg import Array, with_jitter
from ..solvers.loss import Likelihood, Loss
from .bounds import ParameterBounds

# Maps a whole parameter vector, its bounds and the number of runs to a value and gradient.
Penalty: TypeAlias = Callable[[Array, ParameterBounds, int], tuple[float, Array]]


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

    def value(self, vector: Array) -> float:
        """Return the value alone, at about a third of the cost."""
        value, _ = self._evaluate(vector, with_gradient=False)
        return value

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        return self._evaluate(vector, with_gradient=True)

    def _evaluate(self, vector: Array, with_gradient: bool) -> tuple[float, Array]:
        parameters = self.bounds.parameters(vector)
        kernel = self.sites.correlation(parameters)
        points = kernel.embed(self.sites.Z)

        def attempt(jitter: float) -> tuple[Loss, Array | None]:
            K, slope = self.sites.matrix(parameters, kernel, points, jitter, with_gradient)
            return self.likelihood(K, parameters, with_gradient), slope

        loss, slope = with_jitter(self.n_runs, attempt)
        penalty, gradient = self.penalty(vector)
        if slope is not None:
            gradient += self.chain(loss, parameters, kernel, points, slope)
        return loss.value + penalty, gradient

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

        grad_diagonal = loss.grad_K.diagonal()
        nugget, noise = self.sites.own_parts(parameters)
        if parameters.nugget > 0:
            gradient[bounds.nugget] = np.sum(grad_diagonal * nugget)
        else:
            # The slope in the log would be 0. That in the nugget itself tells if one would help.
            gradient[bounds.nugget] = np.sum(grad_diagonal)
        if parameters.precision > 0:
            gradient[bounds.precision] = np.sum(grad_diagonal * noise) + loss.grad_precision
        gradient[bounds.time] = loss.grad_time

        kernel_gradient = kernel.gradient(points, slope, loss.grad_K)
        gradient[bounds.thetas] = kernel_gradient.log_theta
        gradient[bounds.warps] = kernel_gradient.warp
        gradient[bounds.additive] = kernel_gradient.additive
        return gradient
