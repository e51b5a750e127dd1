"""From runs and a likelihood to weighted covariance parameters.

The kernel, the nugget and the warp are all decided here, for every model.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..kernels.parameters import Hyper, Runs, Space, default_theta_bounds
from ..kernels.profiles import kernel_power
from ..linalg import Array
from ..parallel import Workers
from .objective import Likelihood, Objective, Penalty
from .optimisers import (
    Mode,
    Optimizer,
    curvature,
    descend,
    lowest,
    newton,
    posterior_points,
    screen,
    spread_rows,
)
from .penalties import ADDITIVE_MEAN, weak_prior

_LEVELS = (-3.0, -1.5, 0.0, 1.5, 3.0, 4.5, 6.5)  # log of the sum of theta, long range first
_NUGGETS = np.log([1e-12, 1e2])
_GAINS = np.log([1e-9, 1e6])
_ADDITIVE = np.array([[-12.0, -3.0], [16.0, 2.5]])
_WARP_LIMIT = 1.8
_SMALL = 150  # up to this many runs, searches are thorough
_GAUSSIAN_HANDICAP = 2.0  # a wrong Gaussian kernel costs more than a wrong Matérn
_TEMPERATURE = 4.0  # no kernel is the true one, so the likelihood is too sure of its choice
_ADDITIVE_HANDICAP = 3.0  # for its two extra parameters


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
        if n_runs > _SMALL or self.rough:
            return 0.005 * n_runs
        return 1e-3 if self.posterior else 1e-6


def make_objective(
    runs: Runs, likelihood: Likelihood, settings: Settings, kernel: str
) -> Objective:
    """Return the objective for one kernel, without a warp."""
    p = len(runs.layout.n_levels)
    if settings.theta is not None:
        bounds = np.column_stack([settings.theta, settings.theta])
    elif settings.theta_bounds is not None:
        bounds = settings.theta_bounds
    else:
        bounds = default_theta_bounds(runs, kernel_power(kernel, runs.power))
    if settings.nugget == "estimate":
        nugget = _NUGGETS
    else:
        fixed = 0.0 if settings.nugget == "auto" else float(settings.nugget)
        nugget = np.full(2, np.log(fixed) if fixed else -np.inf)
    gain = np.full(2, -np.inf) if runs.noise is None else _GAINS
    log_bounds = np.log(np.maximum(bounds, 1e-300))
    box = np.vstack(
        [log_bounds, np.zeros((p, 2)), nugget, gain, np.full((2, 2), -np.inf), settings.time[1:].T]
    )
    penalties = [weak_prior] * settings.posterior + [settings.penalty]
    space = Space(kernel, box[:, 0], box[:, 1], p)
    return Objective(runs, likelihood, space, tuple(filter(None, penalties)))


def even_starts(objective: Objective, settings: Settings) -> list[Array]:
    """Return starts that treat all inputs alike, from a long range to a short one."""
    space, p = objective.space, objective.space.n_inputs
    even = Hyper(space.kernel, np.full(p, 1 / max(p, 1)), None, 0.01, 1.0, settings.time[0])
    levels = _LEVELS if space.free[space.thetas].any() else (0.0,)
    given = [] if settings.start is None else [space.vector(replace(even, theta=settings.start))]
    return space.shifted(space.vector(even), levels) + given


def _uneven_starts(objective: Objective, centre: Array, count: int, seed: int) -> list[Array]:
    """Return random starts, dealt to inputs in an order that the data fix."""
    space, runs, y = objective.space, objective.runs, objective.likelihood.ranking
    strength = runs.layout.per_input(((runs.Z - runs.Z.mean(0)).T @ (y - y.mean())) ** 2)
    rank = np.argsort(np.argsort(strength.round(9), kind="stable"))
    draws = np.random.default_rng(seed).uniform(-5, 3.5, (count, space.n_inputs))[:, rank]
    level = np.clip(centre[space.thetas], -3, 2)
    return [space.moved(centre, space.thetas, level + draw) for draw in draws]


def _descend_from(
    start: Array, objective: Objective, optimizer: Optimizer, tolerance: float
) -> Mode:
    return optimizer(objective, start, tolerance)


def best_of(
    objective: Objective, settings: Settings, starts: list[Array], tolerance: float
) -> Mode:
    """Search from the most promising of some starts."""
    start = screen(objective, starts)[0].vector if len(starts) > 1 else starts[0]
    return settings.optimizer(objective, start, tolerance)


def search(objective: Objective, settings: Settings, hints: list[Array] | None = None) -> Mode:
    """Search from screened starts: the hints and even ones, then `n_restarts` random ones."""
    n, space = len(objective.runs.Z), objective.space
    tolerance, extra = settings.tolerance(n), settings.n_restarts
    if extra is None:  # the prior smooths away most of the plain likelihood's local optima
        extra = 0 if settings.posterior or n > 400 else int(np.clip(600 // n, 1, 40))
    even = screen(objective, even_starts(objective, settings))
    first = lowest([even[0], *screen(objective, hints or [])]).vector
    if not extra or not space.free[space.thetas].any():
        return _revive(
            settings.optimizer(objective, first, tolerance), settings.optimizer, tolerance
        )
    pool = screen(objective, _uneven_starts(objective, even[0].vector, 3 * extra, settings.seed))
    job = partial(
        _descend_from,
        objective=objective,
        optimizer=settings.optimizer,
        tolerance=max(tolerance, 0.01),
    )
    starts = [first, *(point.vector for point in pool[:extra])]
    best = lowest(settings.workers.map(job, starts, "starts", n))
    return _revive(
        settings.optimizer(objective, best.vector, tolerance), settings.optimizer, tolerance
    )


def _revive(mode: Mode, optimizer: Optimizer, tolerance: float) -> Mode:
    """Try lifting inputs that look inert: near theta = 0 the slope in log theta vanishes."""
    space, log_theta = mode.objective.space, mode.vector[mode.objective.space.thetas]
    if mode.gradient is None or not space.free[space.thetas].any():
        return mode
    rise = np.clip(log_theta.max() - 5 - log_theta, 0, 30)
    promise = -mode.gradient[space.thetas] * np.expm1(rise)  # by the slope in theta itself
    lift = (promise > 10 * tolerance + 0.1) & (rise > 2) & (mode.gradient[space.thetas] > -1)
    if not lift.any():
        return mode
    starts = (space.moved(mode.vector, space.thetas, log_theta + lift * rise * k) for k in (0.5, 1))
    trial = screen(mode.objective, starts)[0]
    better = trial.value < mode.value - tolerance
    return optimizer(mode.objective, trial.vector, tolerance) if better else mode


def _handicapped(mode: Mode) -> float:
    gaussian = mode.objective.space.kernel == "gaussian"
    return mode.value + _GAUSSIAN_HANDICAP * gaussian + _ADDITIVE_HANDICAP * _is_additive(mode)


def _is_additive(mode: Mode) -> bool:
    return bool(mode.objective.space.free[mode.objective.space.additive].all())


def ranked(modes: list[Mode]) -> list[Mode]:
    """Sort the modes of several kernels, best first."""
    return sorted(modes, key=_handicapped)


def _each_kernel(runs: Runs, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Search each kernel; later ones start from the relative importances of the first."""
    modes: list[Mode] = []
    for kernel in settings.kernels:
        objective = make_objective(runs, likelihood, settings, kernel)
        if modes and settings.posterior:
            hints = objective.space.shifted(modes[0].vector, (0, 1, 2, 3))
            modes.append(best_of(objective, settings, hints, 0.1))
        else:
            modes.append(search(objective, settings, [mode.vector for mode in modes]))
    return [_warped(mode, settings) for mode in modes]


def _warped(mode: Mode, settings: Settings) -> Mode:
    """Free the warp, from the unwarped optimum: doing both at once finds false optima."""
    objective, space = mode.objective, mode.objective.space
    if not settings.posterior or settings.theta is not None:
        return mode
    Z, layout = objective.runs.Z, objective.runs.layout
    has_interior = layout.per_input(np.ptp(Z, axis=0) * ((Z > 0) & (Z < 1)).any(0)) > 0
    limit = _WARP_LIMIT * (has_interior & (layout.n_levels == 0))
    objective = replace(objective, space=space.bounded(space.warps, -limit, limit))
    return settings.optimizer(objective, mode.vector, settings.tolerance(len(Z)))


def _with_additive(modes: list[Mode], settings: Settings) -> list[Mode]:
    """Offer the best mode an additive part, and keep that as a mode of its own if it helps."""
    best = ranked(modes)[0]
    space = best.objective.space
    searched = settings.posterior and settings.theta is None and settings.penalty is None
    if not searched or space.n_inputs < 2 or any(map(_is_additive, modes)):
        return modes
    objective = replace(best.objective, space=space.bounded(space.additive, *_ADDITIVE))
    starts = [
        space.moved(vector, space.additive, ADDITIVE_MEAN + np.array([variance, decay]))
        for vector in space.shifted(best.vector, (0, -1))
        for variance in (-3, 0)
        for decay in (-1, 0.5)
    ]
    found = best_of(
        objective, settings, starts, max(settings.tolerance(len(objective.runs.Z)), 0.01)
    )
    return [*modes, found] if found.value < best.value - 1 else modes


def _noisy_start(mode: Mode, settings: Settings, thorough: bool) -> Mode:
    """Free the nugget, and return the best of some smoother, noisier versions of a mode."""
    space = mode.objective.space
    objective = replace(mode.objective, space=space.bounded(space.nugget, *_NUGGETS))
    if thorough:  # a tiny nugget would only lead back to the interpolant
        nuggets, starts = [1e-3, 0.03], even_starts(objective, settings)[1:5]
    else:
        nuggets, starts = [1e-8, 1e-5, 1e-2], []
    for vector in space.shifted(mode.vector, (0, -2)):
        starts += [space.moved(vector, space.nugget, np.log(nugget)) for nugget in nuggets]
    return screen(objective, starts)[0]


def _with_noise(modes: list[Mode], settings: Settings, thorough: bool) -> list[Mode]:
    """Return modes with a nugget if they are clearly more likely than the interpolants."""
    best, n = lowest(modes), len(modes[0].objective.runs.Z)
    if best.objective.space.free[best.objective.space.nugget] or n < 6:
        return modes
    # Where a fit is already close, a small nugget more likely hides a flaw of the kernel.
    margin = (2 + 0.03 * min(n, 200) + 0.75 * _insight(best) ** 2) * best.objective.likelihood.size
    tolerance = settings.tolerance(n)
    # Noise shows most plainly against the smoothest kernel.
    smoothest = max(modes, key=lambda mode: mode.objective.space.kernel == "gaussian")
    probe = _noisy_start(smoothest if thorough else best, settings, thorough)
    if thorough or probe.value < best.value - 1:
        probe = settings.optimizer(probe.objective, probe.vector, max(tolerance, 0.1))
    if probe.value > best.value - margin / 3:
        return modes
    found = []
    for mode in modes:
        start = _noisy_start(mode, settings, thorough)
        hints = [start.vector, *start.objective.space.shifted(probe.vector, (0, -1, -2))]
        found.append(best_of(start.objective, settings, hints, tolerance))
    return found if lowest(found).value < best.value - margin else modes


def _insight(mode: Mode) -> float:
    """Return the log likelihood gained over uncorrelated runs, per run and output."""
    space, objective = mode.objective.space, replace(mode.objective, penalties=())
    apart = space.moved(mode.vector, space.thetas, 30.0)
    gain = objective.value(apart) - mode.value + mode.objective.penalty(mode.vector)[0]
    return gain / (len(objective.runs.Z) * objective.likelihood.size)


def find_modes(runs: Runs, likelihood: Likelihood, settings: Settings) -> list[Mode]:
    """Return each kernel's optimum, best first.

    Many runs are searched on a subset first, recursively, so that few steps are taken at the
    full size.
    """
    n, p = len(runs.Z), len(runs.layout.n_levels)
    size, small = max(80, min(8 * p, 400), n // 3), []
    if n > max(1.5 * size, _SMALL):
        rows = spread_rows(likelihood.ranking, runs.Z, size)
        small = find_modes(runs.take(rows), likelihood.take(rows), replace(settings, rough=True))
    thorough = not small or _insight(small[0]) < 0.1
    if thorough:
        modes, suspect = _each_kernel(runs, likelihood, settings), True
    else:
        # A kernel far behind stays behind, except that more runs may expose a Gaussian.
        modes = [
            _grown(mode, runs, likelihood, settings)
            for mode in small
            if mode.value - small[0].value < (10 + 0.1 * size) * likelihood.size
            or (size < 500 and mode.objective.space.kernel != "gaussian")
        ]
        # A nugget is worth a search only if the slope at zero favours one.
        best = lowest(modes)
        suspect = best.gradient is None or best.gradient[best.objective.space.nugget] < 0
    # Noise comes first: an additive part plus a very short range can pass for it.
    if settings.nugget == "auto" and suspect and (n > _SMALL or not settings.rough):
        modes = _with_noise(modes, settings, thorough)
    if thorough or size < 200:
        modes = _with_additive(modes, settings)
    return ranked(modes)


def _grown(mode: Mode, runs: Runs, likelihood: Likelihood, settings: Settings) -> Mode:
    """Carry a subset's optimum, and the curvature there, to all the runs."""
    old, n = mode.objective.space, len(runs.Z)
    new = make_objective(runs, likelihood, settings, old.kernel).space
    space = old.bounded(old.thetas, new.lower[old.thetas], new.upper[old.thetas])
    objective = Objective(runs, likelihood, space, mode.objective.penalties)
    metric, tolerance = mode.metric, settings.tolerance(n)
    if metric is None:
        values, axes = curvature(mode)
        metric = (axes * values) @ axes.T
    polish = partial(newton, metric=metric * n / len(mode.objective.runs.Z))
    return _revive(polish(objective, mode.vector, tolerance), polish, tolerance)


def refit(
    modes: list[Mode], likelihood: Likelihood, settings: Settings, slack: float = 0.03
) -> list[Mode]:
    """Search again for each mode's kernel, nugget and warp, under another likelihood."""
    found = []
    for mode in modes:
        objective, space = replace(mode.objective, likelihood=likelihood), mode.objective.space
        unwarped = space.moved(mode.vector, space.warps, 0.0)
        hints = space.shifted(mode.vector, (0, -1.5, 1.5, 3)) + space.shifted(unwarped, (0, 1.5, 3))
        n = len(objective.runs.Z)
        if settings.posterior or n > _SMALL:
            found.append(best_of(objective, settings, hints, max(settings.tolerance(n), slack)))
        else:
            found.append(search(objective, settings, hints))
    return ranked(found)


def kernel_weights(modes: list[Mode], settings: Settings) -> list[tuple[float, Mode]]:
    """Weigh ranked modes, dropping those that hardly count."""
    if not settings.posterior:
        return [(1.0, modes[0])]
    values = np.array([_handicapped(mode) for mode in modes])
    weights = np.exp((values.min() - values) / _TEMPERATURE)
    weights[weights < 0.05] = 0
    return [(float(w / weights.sum()), m) for w, m in zip(weights, modes, strict=True) if w]


def weighted_hypers(
    modes: list[Mode], settings: Settings, most_pairs: int = 4
) -> list[tuple[float, Hyper]]:
    """Return the parameters to average over. Past a few hundred runs the modes suffice."""
    n = len(modes[0].objective.runs.Z)
    pairs = min(most_pairs, 4 if n <= 150 else 2 if n <= 300 else 0) * settings.posterior
    hypers = []
    for weight, mode in kernel_weights(modes, settings):
        points = posterior_points(mode, pairs)
        hypers += [(weight / len(points), mode.objective.space.hyper(v)) for v in points]
    return hypers
