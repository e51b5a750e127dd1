"""The user's choices for a search, and the objective that they define."""

from dataclasses import dataclass, field

import numpy as np

from ..kernels.parameters import Sites
from ..kernels.profiles import kernel_power
from ..linalg import TINY, Array
from ..parallel import Workers
from ..solvers.loss import Likelihood
from .bounds import ParameterBounds, default_theta_bounds
from .objective import Objective, Penalty
from .optimisers import Optimizer, descend
from .penalties import weak_prior

FEW_RUNS = 150  # up to this many runs, evaluations are cheap and searches are thorough

# Tolerances are in log likelihood. A looser one saves steps, and stops further from the optimum.
_TOLERANCE_PER_RUN = 0.005  # with many runs, where each step is dear
_POSTERIOR_TOLERANCE = 1e-3  # predictions average over points around the mode anyway
_PLUG_IN_TOLERANCE = 1e-6  # the optimum itself is the answer


@dataclass(frozen=True)
class Settings:
    """The user's choices, checked and in the core's units."""

    kernels: tuple[str, ...]
    posterior: bool  # with the prior, warps and an additive part; else a plug-in estimate
    theta: Array | None = None  # fixed values
    theta_bounds: Array | None = None  # (inputs, 2)
    nugget: float | str = 0.0  # a number, "auto" or "estimate"
    n_restarts: int | None = None  # None chooses by the number of runs
    seed: int = 0
    workers: Workers = field(default_factory=Workers)
    penalty: Penalty | None = None
    optimizer: Optimizer = descend
    start: Array | None = None  # a theta worth trying
    rough: bool = False  # the result is only a start for more runs
    # The log parameters of the kernel in t, in three rows: start, lower bound and upper bound.
    time: Array = field(default_factory=lambda: np.empty((3, 0)))

    def tolerance(self, n_runs: int) -> float:
        """Return how much log likelihood a search may leave ungained."""
        if n_runs > FEW_RUNS or self.rough:
            return _TOLERANCE_PER_RUN * n_runs
        if self.posterior:
            return _POSTERIOR_TOLERANCE
        return _PLUG_IN_TOLERANCE


LOG_NUGGET_BOUNDS = np.log([1e-12, 1e2])  # from about the jitter to almost pure noise
_LOG_PRECISION_BOUNDS = np.log([1e-9, 1e6])  # wide, since a long range needs a huge sigma²
_SWITCHED_OFF = np.array([-np.inf, -np.inf])


def _log_theta_bounds(sites: Sites, settings: Settings, kernel: str) -> Array:
    """Return (inputs, 2) bounds: the user's fixed theta, else the user's bounds, else defaults."""
    if settings.theta is not None:
        bounds = np.column_stack([settings.theta, settings.theta])
    elif settings.theta_bounds is not None:
        bounds = settings.theta_bounds
    else:
        bounds = default_theta_bounds(sites, kernel_power(kernel, sites.power))
    return np.log(np.maximum(bounds, TINY))


def _log_nugget_bounds(nugget: float | str) -> Array:
    """Return the two bounds. "auto" starts with no nugget, and a later search may add one."""
    if nugget == "estimate":
        return LOG_NUGGET_BOUNDS
    if nugget == "auto" or nugget == 0:
        return _SWITCHED_OFF
    return np.full(2, np.log(float(nugget)))


def make_objective(
    sites: Sites, likelihood: Likelihood, settings: Settings, kernel: str
) -> Objective:
    """Return the objective for one kernel, with no warp and no additive part."""
    n_inputs = len(sites.layout.n_levels)
    log_precision_bounds = _SWITCHED_OFF if sites.noise is None else _LOG_PRECISION_BOUNDS
    box = np.vstack(
        [
            _log_theta_bounds(sites, settings, kernel),
            np.zeros((n_inputs, 2)),  # the warps
            _log_nugget_bounds(settings.nugget),
            log_precision_bounds,
            _SWITCHED_OFF,  # the additive part's variance
            _SWITCHED_OFF,  # and its decay
            settings.time[1:].T,
        ]
    )
    bounds = ParameterBounds(kernel, lower=box[:, 0], upper=box[:, 1], n_inputs=n_inputs)

    penalties: list[Penalty] = []
    if settings.posterior:
        penalties.append(weak_prior)
    if settings.penalty is not None:
        penalties.append(settings.penalty)
    return Objective(sites, likelihood, bounds, tuple(penalties))
