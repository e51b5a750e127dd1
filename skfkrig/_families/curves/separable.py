"""Functional kriging of whole, truncated and holed curves (Hung, Joseph and Melkote)."""

from dataclasses import dataclass, replace
from math import inf, log

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._core.curves.first_stage import first_stage
from ..._core.curves.gaps import Curves
from ..._core.curves.search import Estimation
from ..._core.curves.time_kernel import NO_LIMITS
from ..._core.kernels.log_scale import LogScale
from ..._core.kernels.parameters import Parameters
from ..._core.search.optimisers import Mode
from ..._core.validation.folds import Folds
from ..._inputs.checks import warn
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..family import Candidate, Finding, Proposal
from ..numbers.stationary import (
    count_parameters,
    is_posterior_on_a_grid,
    log_scale_to_try,
    prefers_log_scale,
)
from ..options import SearchOptions
from ..solved import on_scale
from ..trends import TermTrend
from .curve_member import Arranged, CurveMember, CurveModel

# The likelihood fits the wiggles along t, but gaps can be long. So each model is also offered
# with its log theta in t lower by this much.
_LONGER_MEMORY = 2


@dataclass(frozen=True, eq=False)
class CurveSearch(Finding):
    """How the parameters for curves were searched."""

    likelihoods: tuple[str, ...]  # the sources of the candidates
    em_n_iter: int


@dataclass(frozen=True, eq=False)
class CurveFamily:
    """Kriging of curves. The fields are the arguments of `FunctionalKriging`."""

    options: SearchOptions
    t_kernel: str
    trend: str
    likelihood: str
    solver: str
    em_tol: float
    em_max_iter: int
    t_theta_limits: tuple[float, float] = NO_LIMITS  # equal, to fix theta along t

    def propose(self, training: Training) -> Proposal:
        """Offer the best parameters under each likelihood and kernel."""
        model, trend = self._plain_model()
        data = model.arrange(training, trend)
        solver = model.solver_name(data.curves)
        likelihood = self._likelihood(data.curves)
        settings = self.options.settings(training)
        time_box = data.curves.kernel.box(data.curves.t, self.t_theta_limits)
        settings = replace(settings, time=time_box)
        if self.trend == "blind" and training.varies:
            folds = _arranged_folds(training, data)
            terms, degrees, settings = first_stage(data.sites, data.curves, settings, folds)
            model = replace(model, degrees=tuple(degrees))
            trend = TermTrend(tuple(terms))
            data = model.arrange(training, trend)

        scale = training.standardisation.scale[data.frame.columns]
        search = Estimation(
            data.sites, data.curves, scale, solver, settings, likelihood, model.restricted
        )
        search, log_scale = _with_best_scale(search, training)
        composite, joint = search.candidates(is_posterior_on_a_grid(training, self.options))
        has_gaps = not data.curves.seen.all()
        by_em = solver == "em" or self.solver == "em"
        em_n_iter = 0
        if by_em and has_gaps and joint:
            mode, em_n_iter = self._run_em(search, joint[0])
            joint = [mode]

        modes = [("composite", mode) for mode in composite] + [("joint", mode) for mode in joint]
        if self.options.inference == "cv":
            folds = _arranged_folds(training, data)
            found = [(source, search.by_least_error(mode, folds)) for source, mode in modes]
        else:
            found = [(source, mode.parameters) for source, mode in modes]
        sources = tuple(dict.fromkeys(source for source, _ in found))
        if self.options.is_posterior and has_gaps and solver != "em":
            found += _with_longer_memory(found, least_theta=self.t_theta_limits[0])
        n_parameters = count_parameters((composite + joint)[0])
        candidates = []
        for source, parameters in found:
            member = CurveMember(training, parameters, trend, model, by_em, log_scale=log_scale)
            candidates.append(self._candidate(source, member, n_parameters))
        return Proposal(candidates, self.options.inference, (CurveSearch(sources, em_n_iter),))

    def _plain_model(self) -> tuple[CurveModel, TermTrend]:
        """Return the model with a free mean curve, or else with a constant."""
        free_mean = self.trend == "curve"
        model = CurveModel(
            t_kernel=self.t_kernel,
            power=float(self.options.power),
            least_jitter=self.options.least_jitter,
            free_mean=free_mean,
            degrees=() if free_mean else (0,),
            restricted=self.options.inference != "ml",
            must_be_exact=self.solver == "exact",
        )
        return model, TermTrend(terms=()) if free_mean else TermTrend()

    def _likelihood(self, curves: Curves) -> str:
        """Return "joint", "composite", or "auto" for both."""
        if curves.own_grids and self.likelihood == "composite":
            raise ValueError("likelihood='composite' needs runs that share a grid. Use 'auto'.")
        if curves.own_grids and self.solver == "em":
            raise ValueError("solver='em' needs runs that share a grid. Use 'auto'.")
        is_plug_in = self.options.inference in ("ml", "cv")
        if self.likelihood == "auto" and (is_plug_in or curves.own_grids or len(curves.t) == 1):
            return "joint"
        return self.likelihood

    def _run_em(self, search: Estimation, start: Mode) -> tuple[Mode, int]:
        """Return where EM ends, and after how many steps."""
        mode, n_steps, converged = search.by_em(start, self.em_tol, self.em_max_iter)
        if not converged:
            message = (
                f"EM did not converge in {n_steps} steps. Raise em_max_iter or em_tol, or use "
                "solver='exact'."
            )
            warn(ConvergenceWarning(message))
        return mode, n_steps

    def _candidate(self, source: str, member: CurveMember, n_parameters: float) -> Candidate:
        # The joint likelihood's variance suits the curves' small wiggles, and not their level.
        # Known noise, though, fixes the variance.
        has_known_scale = member.parameters.precision > 0
        return replace(
            Candidate.of(source, member, n_parameters),
            needs_inflation=self.options.is_posterior and not has_known_scale,
        )


def _with_best_scale(search: Estimation, training: Training) -> tuple[Estimation, LogScale | None]:
    """Return the search; or, if likelier, the one with inputs on a log scale, and that scale."""
    log_scale = log_scale_to_try(training, search.settings)
    if log_scale is not None:
        logged = replace(search, sites=on_scale(search.sites, log_scale))
        if prefers_log_scale(logged.first_modes[0], search.first_modes[0]):
            return logged, log_scale
    return search, None


def _arranged_folds(training: Training, data: Arranged) -> Folds:
    """Return the folds with the runs in the solvers' order."""
    return Validation.of(training).folds.take(data.frame.rows, training.n_runs)


def _with_longer_memory(
    found: list[tuple[str, Parameters]], least_theta: float
) -> list[tuple[str, Parameters]]:
    """Return versions with a lower theta in t, of those that are not yet at the least."""
    least = log(least_theta) if least_theta > 0 else -inf
    versions = []
    for source, parameters in found:
        time = parameters.time.copy()
        time[0] = max(time[0] - _LONGER_MEMORY, least)
        if not np.allclose(time, parameters.time):
            versions.append((source, replace(parameters, time=time)))
    return versions
