"""The member for curves: a correlation over the inputs times one along t."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.curves.gaps import Curves, Frame
from ..._core.curves.pattern import MOST_CELLS, MOST_HOLES, MOST_SMOOTH_POINTS, Pattern
from ..._core.curves.search import solver_class
from ..._core.curves.solver import CurveSolver
from ..._core.curves.time_kernel import TimeKernel
from ..._core.kernels.parameters import Sites
from ..._core.kernels.trends import MainEffects
from ..._core.linalg import Array
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Folds
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..member import AlongT, Description, LeftOut, with_blocks_refitted
from ..solved import SolvedMember, Solver, on_scale
from ..trends import TermTrend

_TERMS_IN_T = ("", "t_l", "t_q")  # by degree


class NoSolverError(ValueError):
    """The pattern of gaps is more than any solver can take."""


class Arranged(NamedTuple):
    """The training runs in the solvers' order."""

    frame: Frame
    sites: Sites
    curves: Curves


@dataclass(frozen=True)
class CurveModel:
    """Everything about a model of curves but its covariance parameters and its terms in x."""

    t_kernel: str
    power: float
    least_jitter: float
    free_mean: bool  # whether each point has a mean of its own
    degrees: tuple[int, ...]  # of the polynomial in t that multiplies each term of the trend
    restricted: bool  # whether sigma² allows for the estimated trend
    must_be_exact: bool

    def arrange(self, training: Training, trend: TermTrend) -> Arranged:
        """Sort the runs and the points as the solvers want them."""
        return training.once((self, trend), lambda: self._arrange(training, trend))

    def _arrange(self, training: Training, trend: TermTrend) -> Arranged:
        grid = training.runs.t
        assert grid is not None
        seen = ~np.isnan(training.W)
        if not training.varies:  # the solvers then get one dummy point
            seen[:, 0] = True
        frame = Frame.of(seen, grid)
        cells = np.ix_(frame.rows, frame.columns)
        sites = training.sites(self.power, self.least_jitter).take(frame.rows)
        curves = Curves(
            S=np.nan_to_num(training.standardised[cells]),
            seen=seen[cells],
            t=frame.time(grid[frame.columns]),
            kernel=TimeKernel(self.t_kernel, self.power),
            free_mean=self.free_mean,
            F=MainEffects(sites.layout).basis(sites.Z, trend.terms),
            degrees=self.degrees,
            backwards=frame.span < 0,
        )
        return Arranged(frame, sites, curves)

    def solver_name(self, curves: Curves) -> str:
        """Name the cheapest solver for a pattern of gaps, or refuse the pattern."""
        return solver_for(curves.pattern, curves.kernel, self.must_be_exact)


def solver_for(pattern: Pattern, kernel: TimeKernel, must_be_exact: bool) -> str:
    """Name the cheapest solver for a pattern of gaps, or refuse the pattern."""
    name = pattern.solver(kernel.is_markov, must_be_exact)
    if name is not None:
        return name
    kind = "exact solver" if must_be_exact else "solver"
    remedy = "resample the curves onto one coarser grid with curves_from_long(table, t=grid)"
    if not kernel.is_markov:
        remedy += ", or use t_kernel='exponential'"
    raise NoSolverError(
        f"No {kind} can take {pattern.n_cells} observed cells on "
        f"{pattern.n_points} points with {pattern.n_holes} holes (the exact ones take "
        f"{MOST_HOLES} holes or {MOST_CELLS} cells, and a smooth kernel in t "
        f"{MOST_SMOOTH_POINTS} points). To go on, {remedy}. If each run ends at an "
        "event, FunctionalKriging(ends='event') takes them as they are."
    )


def refuse_unsolvable(Y: Array, grid: Array, kernel: TimeKernel, must_be_exact: bool) -> None:
    """Refuse the user's curves if no solver can take them, with little more memory than a mask.

    As in a fit, equal curves count once, and a point where all the runs agree not at all.
    """
    if Y.size <= MOST_CELLS:
        return
    seen = ~np.isnan(Y)
    agrees = np.fmin.reduce(Y) == np.fmax.reduce(Y)
    seen[:, agrees & (seen.sum(0) > 1)] = False
    distinct = {hash(curve.tobytes()): row for row, curve in enumerate(Y)}
    seen = seen[list(distinct.values())]
    if seen.any():
        solver_for(Frame.of(seen, grid).pattern(seen), kernel, must_be_exact)


@dataclass(frozen=True, eq=False)
class CurveMember(SolvedMember):
    """Kriging of curves on a grid, with gaps."""

    trend: TermTrend
    model: CurveModel
    by_em: bool = False  # whether EM was the way to its parameters

    def _solve(self) -> Solver:
        frame, sites, curves = self.model.arrange(self.training, self.trend)
        solver = solver_class(self.model.solver_name(curves))
        sites = on_scale(sites, self.log_scale)
        return solver(sites, curves, frame, self.parameters, self.model.restricted)

    def held_out(self, folds: Folds) -> LeftOut:
        return with_blocks_refitted(self, LeftOut(*self.solver.leave_one_out()), folds)

    def noise(self, query: Query) -> Noise:
        assert isinstance(self.solver, CurveSolver)
        return self.solver.noise(self.new_sites(query))

    def weighted_cells(self) -> Array:
        """Return the observed cells' precision times their residuals, with 0 in the gaps."""
        frame, _, curves = self.model.arrange(self.training, self.trend)
        grid = self.training.runs.t
        assert grid is not None
        on_grid = replace(self.training.inputs, t=grid[frame.columns])
        # What multiplies r(x) in the mean is that, times the correlations along t.
        coloured, _ = self.solver.linear_form(self.new_sites(on_grid))
        precision = curves.kernel.on(curves.t, self.parameters.time).precision
        return np.nan_to_num(frame.restore(coloured @ precision * curves.seen))

    def describe(self) -> Description:
        units = self.training.standardisation
        coef = self.solver.coef[:, 0] * units.scale[0]  # under a trend, the scale is one number
        if not self.model.free_mean:
            coef[0] += units.centre[0]
        curves = self.model.arrange(self.training, self.trend).curves
        return Description(
            parameters=self.parameters,
            sigma2=self.solver.sigma2 * self.parameters.variance,
            power=self.solver.kernel.power,
            effective_theta=self.solver.kernel.effective_theta(),
            log_scale=self.log_scale,
            trend_terms=self._term_names(),
            trend_coef=coef,
            along_t=AlongT(
                kernel=self.model.t_kernel,
                theta=float(np.exp(self.parameters.time[0])),
                free_mean=self.model.free_mean,
                solver="em" if self.by_em else self.model.solver_name(curves),
            ),
        )

    def _term_names(self) -> list[str]:
        names = []
        in_x = self.trend.names(self.training.encoder)
        for name, degree in zip(in_x, self.model.degrees, strict=True):
            if degree:
                name = f"{name}*{_TERMS_IN_T[degree]}".removeprefix("1*")
            names.append(name)
        return names
