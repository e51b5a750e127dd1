"""The user's choices for a search, the objectives that they define, and how their modes rank."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..kernels.parameters import Sites
from ..kernels.profiles import kernel_power
from ..linalg import TINY, Array
from ..parallel import Workers
from ..solvers.gls import OutputLoss
from ..solvers.loss import Likelihood
from ..validation.structure import level_codes
from .bounds import ParameterBounds, default_theta_bounds
from .newton import optimise
from .objective import Objective, Penalty
from .optimisers import Mode, Optimizer
from .penalties import feature_prior, weak_prior

FEW_RUNS = 150  # up to this many runs, evaluations are cheap and searches are thorough

# Tolerances are in log likelihood. A looser one saves steps, and stops further from the optimum.
_TOLERANCE_PER_RUN = 0.005  # with many runs, where each step is dear
_POSTERIOR_TOLERANCE = 0.2  # of Newton's next step: far less than the posterior's own spread
# Steps from a subset's mode are few, and follow a flatter valley. So they go on for longer, up to
# the size at which each further run makes them dear.
_REFINED_TOLERANCE = 0.03
_PRECISE_UP_TO_RUNS = 300
_POSTERIOR_DESCENT_TOLERANCE = 1e-3  # of L-BFGS's last steps, which understate what is left
_PLUG_IN_TOLERANCE = 1e-7  # the optimum itself is the answer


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
    optimizer: Optimizer = optimise
    start: Array | None = None  # a theta worth trying
    # Whether the runs lie on a grid or sweeps, and so cannot check an additive part or every warp.
    is_structured: bool = False
    rough: bool = False  # the result is only a start for more runs
    # The log parameters of the kernel in t, in three rows: start, lower bound and upper bound.
    time: Array = field(default_factory=lambda: np.empty((3, 0)))

    @property
    def is_staged(self) -> bool:
        """Whether theta is searched under a prior, and so with warps and an additive part."""
        return self.posterior and self.theta is None

    @property
    def smoothest_kernel(self) -> str:
        """The kernel that is searched first, and against which noise shows most plainly."""
        return "gaussian" if "gaussian" in self.kernels else self.kernels[0]

    def tolerance(self, objective: Objective) -> float:
        """Return how much log likelihood a search may leave ungained."""
        if self.posterior and objective.has_information and not self.rough:
            if objective.n_runs <= FEW_RUNS:
                return _POSTERIOR_TOLERANCE
            further_runs = max(objective.n_runs - _PRECISE_UP_TO_RUNS, 0)
            return _REFINED_TOLERANCE + _TOLERANCE_PER_RUN * further_runs
        if objective.n_runs > FEW_RUNS or self.rough:
            return _TOLERANCE_PER_RUN * objective.n_runs
        if not self.posterior:
            return _PLUG_IN_TOLERANCE
        return _POSTERIOR_DESCENT_TOLERANCE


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
    n_inputs = sites.layout.n_inputs
    log_precision_bounds = _SWITCHED_OFF if sites.noise is None else _LOG_PRECISION_BOUNDS
    box = np.vstack(
        [
            _log_theta_bounds(sites, settings, kernel),
            np.zeros((n_inputs, 2)),  # the warps
            _log_nugget_bounds(settings.nugget),
            log_precision_bounds,
            _SWITCHED_OFF,  # the additive part's variance
            _SWITCHED_OFF,  # and its decay
            np.zeros(2),  # the output's warp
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


# At 2, one end of an input's range would be stretched without end.
_WARP_LIMIT = 1.8
_LEAST_LEVELS_TO_WARP = 4  # a warp can put any three rising values on a straight line


def with_free_warps(objective: Objective, settings: Settings) -> Objective:
    """Return the objective with the warps of its numeric inputs free to be searched."""
    Z = objective.sites.Z
    layout = objective.sites.layout
    # On an input that is only ever at its two ends, a warp would do just what theta does.
    has_interior = ((Z > 0) & (Z < 1)).any(axis=0)
    varies = np.ptp(Z, axis=0) > 0
    can_warp = layout.may_be_warped & (layout.per_input(has_interior & varies) > 0)
    if settings.is_structured:
        can_warp &= level_codes(Z, layout).max(axis=0) + 1 >= _LEAST_LEVELS_TO_WARP
    limit = np.where(can_warp, _WARP_LIMIT, 0.0)
    return objective.bounded(objective.bounds.warps, -limit, limit)


# Bounds on the additive part's log variance, from negligible to dominant, and on its log decay,
# from all harmonics alike to the first alone.
_ADDITIVE_LOWER = np.array([-12.0, -3.0])
_ADDITIVE_UPPER = np.array([16.0, 2.5])
ADDITIVE_START = np.array([0.0, 0.3])  # as much variance as the product, and the prior's decay


def with_additive_part(objective: Objective) -> Objective:
    """Return the objective with an additive part to search."""
    return objective.bounded(objective.bounds.additive, _ADDITIVE_LOWER, _ADDITIVE_UPPER)


def without_additive_part(objective: Objective) -> Objective:
    """Return the objective with no additive part."""
    return objective.bounded(objective.bounds.additive, *_SWITCHED_OFF)


_MOST_OUTPUT_WARP = 3.0  # a log over 2.6 decades


def with_free_output_warp(objective: Objective) -> Objective:
    """Free the output's warp, if it may have one. Known noise is in the output's own units."""
    likelihood = objective.likelihood
    may_warp = isinstance(likelihood, OutputLoss) and likelihood.warp is not None
    if not may_warp or objective.sites.noise is not None:
        return objective
    return objective.bounded(objective.bounds.output_warp, -_MOST_OUTPUT_WARP, _MOST_OUTPUT_WARP)


def with_everything_free(objective: Objective, settings: Settings) -> Objective:
    """Free the inputs' warps, and the additive part and the output's warp where they apply."""
    objective = with_free_warps(objective, settings)
    bounds = objective.bounds
    # One input is additive already, and the additive part would evade a penalty on theta.
    may_add = not settings.is_structured and bounds.n_inputs > 1 and settings.penalty is None
    if may_add and not _is_two_level(objective):
        objective = with_additive_part(objective)
    # A nugget that the user gives or asks for is in the output's own units.
    has_nugget = bounds.upper[bounds.nugget] > -np.inf
    return objective if has_nugget else with_free_output_warp(objective)


def _is_two_level(objective: Objective) -> bool:
    """Tell whether most inputs are numbers at only two values, which say nothing of any shape."""
    bounds = objective.bounds
    is_number = objective.sites.layout.may_be_warped
    has_no_interior = ~bounds.free[bounds.warps]
    return bool(np.mean(is_number & has_no_interior) > 0.5)


# Bounds on a sharp effect's log variance, from negligible to dominant, and on its log theta, from a
# range of the whole input to one of a four-hundredth.
_SHARP_LOWER = np.array([-14.0, 0.0])
_SHARP_UPPER = np.array([16.0, 12.0])
_MOST_WEIGHT = 300.0  # in an index: about as short a range


def with_sharp_effects(objective: Objective, inputs: Array) -> Objective:
    """Return the objective with a sharp effect to search in each of some inputs."""
    lower, upper = np.full((2, objective.bounds.n_inputs, 2), -np.inf)
    lower[inputs], upper[inputs] = _SHARP_LOWER, _SHARP_UPPER
    return _with_features(objective, objective.bounds.with_sharp(lower, upper))


def with_index(objective: Objective, has_term: Array) -> Objective:
    """Return the objective with an index to search, given its terms' (inputs, degrees) mask."""
    return _with_features(objective, objective.bounds.with_index(_MOST_WEIGHT * has_term))


def _with_features(objective: Objective, bounds: ParameterBounds) -> Objective:
    others = [penalty for penalty in objective.penalties if penalty is not feature_prior]
    return replace(objective, bounds=bounds, penalties=(*others, feature_prior))


_GAUSSIAN_PENALTY = 2.0  # a wrong Gaussian kernel costs more than a wrong Matérn
_ADDITIVE_PENALTY = 3.0  # for its two extra parameters


def complexity_penalty(bounds: ParameterBounds) -> float:
    """Return the log likelihood that a kind of model must gain over others, to be preferred."""
    total = _GAUSSIAN_PENALTY if bounds.kernel == "gaussian" else 0.0
    return total + _ADDITIVE_PENALTY if bounds.searches_additive else total


def criterion(mode: Mode) -> float:
    """Return the value by which modes of different kinds of model are compared."""
    return mode.value + complexity_penalty(mode.objective.bounds)


def ranked(modes: list[Mode]) -> list[Mode]:
    """Sort the modes of several kernels, best first."""
    return sorted(modes, key=criterion)
