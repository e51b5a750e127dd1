"""The setting with the best predicted output."""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.sampling import unit_draws
from .._inputs.checks import check_number, generator
from .._inputs.tables import for_users
from ._emulator import EmulatorOnSpace
from ._objective import loss_of_curves
from ._search import combined, minimise, outside_runs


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
