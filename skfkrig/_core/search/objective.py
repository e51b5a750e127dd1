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

# Maps a whole parameter vector, its space and the number of runs to a value and gradient.
Penalty: TypeAlias = Callable[[Array, ParameterBounds, int], tuple[float, Array]]


@dataclass(frozen=True)
class Objective:
    """A negative log posterior over whole parameter vectors."""

    sites: Sites
    likelihood: Likelihood
    bounds: ParameterBounds
    penalties: tuple[Penalty, ...] = ()

    def take(self, rows: Array) -> "Objective":
        """Return the objective on some of the runs."""
        return replace(self, sites=self.sites.take(rows), likelihood=self.likelihood.take(rows))

    def value(self, vector: Array) -> float:
        """Return the value alone, at about a third of the cost."""
        return self._evaluate(vector, False)[0]

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        return self._evaluate(vector, True)

    def _evaluate(self, vector: Array, with_gradient: bool) -> tuple[float, Array]:
        sites, parameters = self.sites, self.bounds.parameters(vector)
        kernel = sites.correlation(parameters)
        points = kernel.embed(sites.Z)

        def attempt(jitter: float) -> tuple[Loss, Array | None]:
            K, slope = sites.matrix(parameters, kernel, points, jitter, with_gradient)
            return self.likelihood(K, parameters, with_gradient), slope

        loss, slope = with_jitter(len(sites.Z), attempt)
        value, gradient = self.penalty(vector)
        if slope is not None:
            gradient += self.chain(loss, parameters, kernel, points, slope)
        return loss.value + value, gradient

    def penalty(self, vector: Array) -> tuple[float, Array]:
        """Return the sum of the penalties, and its gradient."""
        value, gradient = 0.0, np.zeros(len(vector))
        for penalty in self.penalties:
            part, by_part = penalty(vector, self.bounds, len(self.sites.Z))
            value, gradient = value + part, gradient + by_part
        return value, gradient

    def chain(
        self, loss: Loss, parameters: Parameters, kernel: Correlation, points: Points, slope: Array
    ) -> Array:
        """Carry a loss's derivatives to the parameter vector. Overwrites `loss.by_K`."""
        assert loss.grad_K is not None
        bounds, gradient = self.bounds, np.zeros(len(self.bounds.lower))
        nugget, noise = self.sites.own_parts(parameters)
        # Where there is no nugget, its place holds the slope in the nugget itself, at zero.
        gradient[bounds.nugget] = np.sum(
            loss.grad_K.diagonal() * (nugget if parameters.nugget else 1)
        )
        if parameters.precision:
            gradient[bounds.precision] = (
                np.sum(loss.grad_K.diagonal() * noise) + loss.grad_precision
            )
        gradient[bounds.time] = loss.grad_time
        by_kernel = kernel.gradient(points, slope, loss.grad_K)
        gradient[bounds.thetas], gradient[bounds.warps], gradient[bounds.additive] = by_kernel
        return gradient
