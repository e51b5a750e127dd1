"""The user's choices for a search, and the objective that they define."""

from dataclasses import dataclass, field

import numpy as np

from ..kernels.parameters import Sites
from ..kernels.profiles import kernel_power
from ..linalg import Array
from ..parallel import Workers
from ..solvers.loss import Likelihood
from .bounds import ParameterBounds, default_theta_bounds
from .objective import Objective, Penalty
from .optimisers import Optimizer, descend
from .penalties import weak_prior

LOG_NUGGET_BOUNDS = np.log([1e-12, 1e2])
_GAINS = np.log([1e-9, 1e6])
FEW_RUNS = 150  # up to this many runs, searches are thorough


@dataclass(frozen=True)
class Settings:
    """The user's choices, checked and in the core's units."""

    kernels: tuple[str, ...]
    posterior: bool
    theta: Array | None = None
    theta_bounds: Array | None = None  # (inputs, 2)
    nugget: float | str = 0.0  # a number, "auto" or "estimate"
    n_restarts: int | None = None
    seed: int = 0
    workers: Workers = field(default_factory=Workers)
    penalty: Penalty | None = None
    optimizer: Optimizer = descend
    start: Array | None = None  # a theta worth trying
    rough: bool = False  # the result is only a start for more runs
    time: Array = field(default_factory=lambda: np.empty((3, 0)))  # start, lower, upper

    def tolerance(self, n_runs: int) -> float:
        """Return how much log likelihood a search may leave ungained."""
        if n_runs > FEW_RUNS or self.rough:
            return 0.005 * n_runs
        return 1e-3 if self.posterior else 1e-6


def make_objective(
    sites: Sites, likelihood: Likelihood, settings: Settings, kernel: str
) -> Objective:
    """Return the objective for one kernel, without a warp."""
    p = len(sites.layout.n_levels)
    if settings.theta is not None:
        theta_bounds = np.column_stack([settings.theta, settings.theta])
    elif settings.theta_bounds is not None:
        theta_bounds = settings.theta_bounds
    else:
        theta_bounds = default_theta_bounds(sites, kernel_power(kernel, sites.power))
    if settings.nugget == "estimate":
        nugget = LOG_NUGGET_BOUNDS
    else:
        fixed = 0.0 if settings.nugget == "auto" else float(settings.nugget)
        nugget = np.full(2, np.log(fixed) if fixed else -np.inf)
    gain = np.full(2, -np.inf) if sites.noise is None else _GAINS
    log_bounds = np.log(np.maximum(theta_bounds, 1e-300))
    box = np.vstack(
        [log_bounds, np.zeros((p, 2)), nugget, gain, np.full((2, 2), -np.inf), settings.time[1:].T]
    )
    penalties = [weak_prior] * settings.posterior + [settings.penalty]
    bounds = ParameterBounds(kernel, box[:, 0], box[:, 1], p)
    return Objective(sites, likelihood, bounds, tuple(filter(None, penalties)))
