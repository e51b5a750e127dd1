"""The best setting, and the most useful next runs."""

from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, ndtr

from .._core.linalg import Array
from .._core.sampling import unit_draws
from .._inputs.checks import check_count, check_number, check_option, generator, listed, warn
from .._inputs.tables import for_users
from ._emulator import EmulatorOnSpace
from ._search import combined, loss_of_curves, minimise


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best setting under an emulator.

    Attributes
    ----------
    setting : dict
        The controlled inputs by name; NaN for a nested one that does not apply.
    worst_case : dict
        The nuisance inputs at their worst.
    X : ndarray or DataFrame of shape (1, n_features)
        Both, as a row for the model or the simulator.
    value : float
        The objective of the predicted output.
    interval : tuple of float
        The prediction interval of the true objective. It can lie wholly on the worse side of
        `value`: any error makes a distance from a target larger, for example.
    prediction : float or ndarray of shape (n_points,)
        The predicted output.
    outside : list of str
        The inputs that lie outside the range of the runs.
    """

    setting: dict[str, Any]
    worst_case: dict[str, Any]
    X: Any
    value: float
    interval: tuple[float, float]
    prediction: Any
    outside: list[str]


@dataclass(frozen=True, eq=False)
class Suggestion:
    """Runs to make next.

    Attributes
    ----------
    X : ndarray or DataFrame of shape (n_runs, n_features)
        The runs, most useful first.
    scores : ndarray of shape (n_runs,)
        Each one's expected improvement or mean variance, given those before it.
    """

    X: Any
    scores: Array


def _scenarios(emulator: EmulatorOnSpace, nuisance: list[int], rng: np.random.Generator) -> Array:
    """Return values of the nuisance inputs: a grid if it is small, else corners and draws."""
    items = [emulator.factors.items[index] for index in nuisance]
    n_continuous = sum(factor.levels is None for factor in items)
    count = {1: 21, 2: 7}.get(n_continuous, 3)
    ends = np.array([0.001 * (factor.distribution is not None) for factor in items])
    grids = [
        (np.arange(len(f.levels)) + 0.5) / len(f.levels)
        if f.levels
        else np.linspace(end, 1 - end, count)
        for f, end in zip(items, ends, strict=True)
    ]
    if prod(map(len, grids)) <= 256:
        return np.array(list(product(*grids)), dtype=float)
    draws = unit_draws(128, len(items), rng)
    return np.clip(np.vstack([draws, draws.round()]), ends, 1 - ends)


def outside_runs(emulator: EmulatorOnSpace, u: Array, controls: list[int]) -> list[str]:
    """Name the controls of a row that lie outside the runs' ranges, and warn of them."""
    columns, outside = emulator.factors.from_unit(u[None]), []
    for index in controls:
        factor = emulator.seen.items[index]
        if factor.levels is None and abs(factor.to_unit(columns[index])[0] - 0.5) > 0.5 + 1e-9:
            outside.append(factor.name)
    if outside:
        message = (
            f"The optimum lies outside the data in {listed(outside)}, where the emulator "
            "extrapolates. Confirm it with a run."
        )
        warn(UserWarning(message))
    return outside


def optimize_setting(
    model: Any,
    objective: Any = "worst",
    *,
    maximize: bool = False,
    nuisance: Any = None,
    space: Any = None,
    X: Any = None,
    level: float = 0.95,
    random_state: Any = 0,
) -> Optimum:
    """Find the setting with the best predicted output. Warns if it lies outside the data.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    objective : {"worst", "mean"} or callable, default="worst"
        What to optimise of a curve: its worst point, its mean, or a function that takes one
        curve and returns a number. For a scalar, the first two are the output itself.
    maximize : bool, default=False
        Whether higher is better.
    nuisance : sequence of names or positions, default=None
        Inputs that cannot be set. The objective is its worst case over a grid of them, as in
        equation 28 of Hung, Joseph and Melkote.
    space : dict or list, default=None
        Bounds, allowed labels or held values, as for `main_effects`. By default the runs' ranges.
    X : array-like of shape (n_runs, n_features), default=None
        As for `main_effects`.
    level : float, default=0.95
        Of the prediction interval.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the search.

    Returns
    -------
    result : Optimum
        The setting, with its prediction and interval.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import optimize_setting
    >>> X = np.linspace(0, 1, 8)[:, None]
    >>> best = optimize_setting(Kriging().fit(X, (X[:, 0] - 0.3) ** 2))
    >>> round(best.setting["x0"], 2)
    0.3
    """
    emulator, rng = EmulatorOnSpace.of(model, space, X), generator(random_state)
    level = check_number(level, "level", 0, 1, open_ended=True)
    of_curves, over = loss_of_curves(objective, maximize), emulator.positions(nuisance, "nuisance")
    controls = [index for index in range(len(emulator.names)) if index not in over]
    scenarios = _scenarios(emulator, over, rng)
    spread = np.std(of_curves(emulator.predict(unit_draws(32, len(emulator.names), rng)))) or 1.0

    def losses(U: Array) -> Array:
        return of_curves(emulator.predict(combined(U, scenarios, over))).reshape(len(U), -1)

    best = minimise(
        lambda U: losses(U).max(1) / spread, emulator, controls, rng, cost=len(scenarios)
    )
    cases, values = combined(best[None], scenarios, over), losses(best[None])[0]
    worst, sign = cases[values.argmax()], -1.0 if maximize else 1.0
    columns = emulator.factors.from_unit(worst[None])
    if emulator.width == 1 and not over and not callable(objective):
        interval = np.ravel(emulator.final.predict_interval(emulator.inputs(columns), level))
    else:
        contenders = emulator.inputs(emulator.factors.from_unit(cases[np.argsort(-values)[:16]]))
        count = int(np.clip(2e7 / (len(contenders) * emulator.width), 100, 2000))
        draws = emulator.final.sample_y(contenders, count, rng).reshape(len(contenders), -1, count)
        interval = np.quantile(
            sign * of_curves(draws.swapaxes(1, 2)).max(0), [(1 - level) / 2, (1 + level) / 2]
        )
    return Optimum(
        emulator.setting(worst, controls),
        emulator.setting(worst, over),
        for_users(emulator.factors.table(columns)),
        float(sign * values.max()),
        (float(interval[0]), float(interval[1])),
        emulator.shaped(emulator.predict(worst[None])[0]),
        outside_runs(emulator, worst, controls),
    )


def log_expected_improvement(gain: Array, std: Array) -> Array:
    """Return log E[max(gain + std Z, 0)], which stays finite and sloped however small it is."""
    std = np.maximum(std, 1e-12 * np.abs(gain) + 1e-150)
    z = gain / std
    low, high = np.clip(z, -1e4, 0), np.maximum(z, 0)
    below = (
        np.log(1 / np.sqrt(2 * np.pi) + low * erfcx(-low / np.sqrt(2)) / 2)
        - np.minimum(z, 0) ** 2 / 2
    )
    above = np.log(high * ndtr(high) + np.exp(-(high**2) / 2) / np.sqrt(2 * np.pi))
    return np.log(std) + np.where(z < 0, below, above)


def _log_usefulness(
    emulator: EmulatorOnSpace, U: Array, of_curves: Any, incumbent: float | None
) -> Array:
    lower, upper = emulator.one_std(emulator.factors.from_unit(U))
    if incumbent is None:
        return np.log(np.mean((upper - lower) ** 2, axis=1) / 4 + 1e-300)
    centre, low, high = (of_curves(Y) for Y in (emulator.predict(U), lower, upper))
    # The spread that counts is the one towards improvement, which a transform may shorten.
    std = np.maximum(
        centre - np.minimum(low, high), (np.abs(low - centre) + np.abs(high - centre)) / 20
    )
    return log_expected_improvement(incumbent - centre, std)


def suggest_runs(
    model: Any,
    n_runs: int = 1,
    *,
    criterion: str = "improvement",
    objective: Any = "worst",
    maximize: bool = False,
    space: Any = None,
    X: Any = None,
    random_state: Any = 0,
) -> Suggestion:
    """Choose the next batch of runs. None repeats a run or another of the batch.

    Each is chosen as if those before it had returned their predictions. Improvement is on the
    best run, or on the best prediction within `space` if that is worse.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator. It is not changed.
    n_runs : int, default=1
        The size of the batch.
    criterion : {"improvement", "variance"}, default="improvement"
        Expected improvement, to optimise; or the largest variance, to improve the emulator. For
        curves the objective's spread is taken from the curves one std above and below.
    objective, maximize, space, X, random_state
        As for `optimize_setting`.

    Returns
    -------
    result : Suggestion
        The runs, as ``X``.

    Examples
    --------
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import suggest_runs
    >>> model = Kriging().fit([[0], [0.1], [0.9], [1]], [0, 0.3, 0.4, 0.1])
    >>> suggest_runs(model, criterion="variance").X.round(1)
    array([[0.5]])
    """
    check_option(criterion, "criterion", ["improvement", "variance"])
    emulator, rng = EmulatorOnSpace.of(model, space, X), generator(random_state)
    emulator, factors = replace(emulator, final=deepcopy(emulator.final)), emulator.factors
    of_curves, everything = loss_of_curves(objective, maximize), list(range(len(factors.items)))

    def places(columns: list[Array]) -> Array:
        return np.nan_to_num(emulator.seen.to_unit(factors.table(columns)), nan=-1.0)

    taken, scores = places(emulator.runs.columns), []
    chosen: list[Array] = []
    at_runs = emulator.final.predict(emulator.inputs(emulator.runs.columns)).reshape(len(taken), -1)
    incumbent = float(of_curves(at_runs).min()) if criterion == "improvement" else None
    if incumbent is not None and space is not None:  # the best run may be out of its reach
        within = minimise(
            lambda U: of_curves(emulator.predict(U)), emulator, everything, rng, n_generations=30
        )
        incumbent = max(incumbent, float(of_curves(emulator.predict(within[None]))[0]))

    def loss(U: Array) -> Array:
        distances = cdist(places(factors.from_unit(U)), taken, "chebyshev")
        room, apart = distances.min(1), distances[:, len(at_runs) :].min(1, initial=1)
        useful = np.maximum(_log_usefulness(emulator, U, of_curves, incumbent), -1e6)
        # Where nothing is useful, the room around a point decides.
        # A batch keeps its distance if it can, since no result will come between its runs.
        return np.where(room > 1e-4, 2e6 * (apart < 0.02) - useful - 1e-3 * room, 1e7)

    for _ in range(check_count(n_runs, "n_runs")):
        best = minimise(loss, emulator, everything, rng, n_generations=30)[None]
        if loss(best)[0] >= 1e7:
            raise ValueError(f"Only {len(chosen)} settings of this space have not been run yet.")
        columns, believed = factors.from_unit(best), emulator.predict(best)
        chosen.append(best[0])
        scores.append(np.exp(_log_usefulness(emulator, best, of_curves, incumbent)[0]))
        taken = np.vstack([taken, places(columns)])
        if len(chosen) < n_runs:
            # The model ignores a column that was constant, and takes on no other value of it.
            for index, factor in enumerate(emulator.seen.items):
                if factor.low == factor.high and not factor.optional:
                    columns[index] = emulator.runs.columns[index][:1]
            emulator.final.update(emulator.inputs(columns), believed)
            incumbent = None if incumbent is None else min(incumbent, of_curves(believed)[0])
    return Suggestion(
        for_users(factors.table(factors.from_unit(np.array(chosen)))), np.array(scores)
    )
