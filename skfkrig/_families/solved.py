"""What the members that are one of the core's kriging solvers share."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from .._core.curves.cells import CellSolver
from .._core.curves.monotone_solver import StaircaseSolver
from .._core.kernels.log_scale import LogScale
from .._core.kernels.parameters import Parameters, Sites
from .._core.linalg import Array, threads_for
from .._core.solvers.dense import DenseSolver
from .._core.solvers.new_sites import NewSites
from .._inputs.prepared.query import Query
from .._inputs.prepared.training import Training
from .member import Member, Moments
from .trends import Trend

Solver: TypeAlias = DenseSolver | StaircaseSolver | CellSolver


def on_scale(sites: Sites, log_scale: LogScale | None) -> Sites:
    """Return the runs as a kernel sees them."""
    return sites if log_scale is None else replace(sites, Z=log_scale.apply(sites.Z)[0])


@dataclass(frozen=True, eq=False)
class SolvedMember(Member):
    """A member at fixed covariance parameters, which hands each question to a solver."""

    training: Training
    parameters: Parameters
    trend: Trend
    # For the kernel alone: the trend sees the inputs as given.
    log_scale: LogScale | None = field(default=None, kw_only=True)

    @abstractmethod
    def _solve(self) -> Solver:
        """Condition on the runs."""

    @cached_property
    def solver(self) -> Solver:
        """The factorised runs. A member that is never asked anything costs nothing."""
        with threads_for(self.training.n_runs):
            return self._solve()

    def new_sites(self, query: Query) -> NewSites:
        """Return a query as the solver takes it."""
        Z = query.Z if self.log_scale is None else self.log_scale.apply(query.Z)[0]
        return NewSites(Z, self.trend.basis(query), query.t, query.run_indices)

    def mean(self, query: Query) -> Array:
        return self.solver.moments(self.new_sites(query), with_variance=False)[0]

    def moments(self, query: Query) -> Moments:
        mean, variance = self.solver.moments(self.new_sites(query), with_variance=True)
        assert variance is not None
        return Moments(mean, variance)

    def covariance(self, query: Query) -> Array:
        return self.solver.covariance(self.new_sites(query))

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        return self.solver.deviations(self.new_sites(query), count, rng)

    def log_likelihood(self) -> float:
        return self.solver.log_likelihood

    def conditioned(self, training: Training) -> Self:
        return replace(self, training=training)

    def gradient(self, query: Query) -> Array:
        # The mean is r(x)' alpha + f(x)' coef.
        alpha, coef = self.solver.linear_form(self.new_sites(query))
        through_kernel = query.slopes_in_inputs(self._kernel_gradient(query, alpha))
        through_trend = np.einsum("rki,ko->roi", self.trend.slopes(query), coef)
        return through_kernel + through_trend

    def _kernel_gradient(self, query: Query, alpha: Array) -> Array:
        """Return the derivative of r(x)' alpha in each column of the query's Z."""
        solver = self.solver
        grad_Z = solver.kernel.input_gradient(solver.points, self.new_sites(query).Z, alpha)
        if self.log_scale is None:
            return grad_Z
        return grad_Z * self.log_scale.apply(query.Z)[1][:, None]
