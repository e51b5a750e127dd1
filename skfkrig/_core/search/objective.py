"""The function that every search minimises: a loss on K, plus a prior or penalty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..kernels.correlation import Correlation, Points
from ..kernels.parameters import Hyper, Runs
from ..linalg import Array, with_jitter
from ..solvers.loss import Likelihood, Loss
from .bounds import Space

# Maps a whole parameter vector, its space and the number of runs to a value and gradient.
Penalty: TypeAlias = Callable[[Array, Space, int], tuple[float, Array]]


@dataclass(frozen=True)
class Objective:
    """A negative log posterior over whole parameter vectors."""

    runs: Runs
    likelihood: Likelihood
    space: Space
    penalties: tuple[Penalty, ...] = ()

    def take(self, rows: Array) -> "Objective":
        """Return the objective on some of the runs."""
        return replace(self, runs=self.runs.take(rows), likelihood=self.likelihood.take(rows))

    def value(self, vector: Array) -> float:
        """Return the value alone, at about a third of the cost."""
        return self._evaluate(vector, False)[0]

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        return self._evaluate(vector, True)

    def _evaluate(self, vector: Array, with_gradient: bool) -> tuple[float, Array]:
        runs, hyper = self.runs, self.space.hyper(vector)
        kernel = runs.correlation(hyper)
        points = kernel.embed(runs.Z)

        def attempt(jitter: float) -> tuple[Loss, Array | None]:
            K, slope = runs.matrix(hyper, kernel, points, jitter, with_gradient)
            return self.likelihood(K, hyper, with_gradient), slope

        loss, slope = with_jitter(len(runs.Z), attempt)
        value, gradient = self.penalty(vector)
        if slope is not None:
            gradient += self.chain(loss, hyper, kernel, points, slope)
        return loss.value + value, gradient

    def penalty(self, vector: Array) -> tuple[float, Array]:
        """Return the sum of the penalties, and its gradient."""
        value, gradient = 0.0, np.zeros(len(vector))
        for penalty in self.penalties:
            part, by_part = penalty(vector, self.space, len(self.runs.Z))
            value, gradient = value + part, gradient + by_part
        return value, gradient

    def chain(
        self, loss: Loss, hyper: Hyper, kernel: Correlation, points: Points, slope: Array
    ) -> Array:
        """Carry a loss's derivatives to the parameter vector. Overwrites `loss.by_K`."""
        assert loss.by_K is not None
        space, gradient = self.space, np.zeros(len(self.space.lower))
        nugget, noise = self.runs.own_parts(hyper)
        # Where there is no nugget, its place holds the slope in the nugget itself, at zero.
        gradient[space.nugget] = np.sum(loss.by_K.diagonal() * (nugget if hyper.nugget else 1))
        if hyper.gain:
            gradient[space.gain] = np.sum(loss.by_K.diagonal() * noise) + loss.by_gain
        gradient[space.time] = loss.by_time
        by_kernel = kernel.gradient(points, slope, loss.by_K)
        gradient[space.thetas], gradient[space.warps], gradient[space.additive] = by_kernel
        return gradient
