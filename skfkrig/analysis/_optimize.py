"""The setting with the best predicted output."""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.sampling import unit_draws
from .._inputs.checks import check_number, generator
from ._emulator import EmulatorOnSpace, level_centres
from ._objective import CurveLoss
from ._search import crossed, minimise, report_extrapolation, unit_bounds

# A scenario is one value of each nuisance input. More of them miss less of the worst case, and
# each costs a prediction at every step of the search.
_GRID_SIZE_BY_N_CONTINUOUS = {1: 21, 2: 7}
_COARSEST_GRID_SIZE = 3
_MAX_GRID_SCENARIOS = 256
_N_DRAWN_SCENARIOS = 128  # each also gives its nearest corner
_N_DISCRETE_QUANTILES = 1000  # they list a discrete law's values; more would find rarer ones

# The rows that measure the loss's spread. It only scales a tolerance, so a rough one serves.
_N_SPREAD_ROWS = 32

# The interval draws jointly at this many of the worst scenarios. More allow for more of the
# doubt as to which is truly the worst, and leave fewer draws within the budget.
_N_CONTENDERS = 16
# More draws give steadier ends to the interval. The budget, in numbers, bounds their memory.
_DRAW_BUDGET = 2e7
_MIN_DRAWS = 100
_MAX_DRAWS = 2000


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
        curve and returns a number. A field is taken likewise, in its own shape.
        For a scalar, the first two are the output itself.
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
    emulator = EmulatorOnSpace.of(model, space, X)
    rng = generator(random_state)
    level = check_number(level, "level", 0, 1, open_ended=True)
    curve_loss = CurveLoss.of(objective, maximize, emulator.cells)
    nuisance_inputs = emulator.positions(nuisance, "nuisance")
    controls = emulator.positions_except(nuisance_inputs)

    scenarios = _scenarios(emulator, nuisance_inputs, rng)
    # Clipping flattens the loss. Without it the search has a slope to follow, and among the
    # settings predicted on a bound it picks the one that is furthest past.
    searched = emulator.unclipped() if curve_loss.is_one_output(emulator.n_outputs) else emulator
    spread = _spread_of_loss(searched, curve_loss, rng)

    def worst_case_loss(U: Array) -> Array:
        losses = curve_loss(searched.predict(crossed(U, scenarios, nuisance_inputs)))
        return losses.reshape(len(U), len(scenarios)).max(axis=1) / spread

    best = minimise(worst_case_loss, emulator, controls, rng, predictions_per_row=len(scenarios))

    cases = crossed(best[None], scenarios, nuisance_inputs)
    case_losses = curve_loss(searched.predict(cases))
    worst_case = cases[case_losses.argmax()]
    columns = emulator.factors.from_unit(worst_case[None])
    prediction = emulator.predict_columns(columns)

    is_plain_output = emulator.n_outputs == 1 and not nuisance_inputs and not callable(objective)
    if is_plain_output:
        limits = emulator.final.predict_interval(emulator.final_inputs(columns), level)
        lower, upper = np.ravel([emulator.by_output(limit) for limit in limits])
    else:
        contenders = cases[np.argsort(-case_losses)[:_N_CONTENDERS]]
        draws = _draws_of_worst_case(emulator, contenders, curve_loss, rng)
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])

    return Optimum(
        setting=emulator.setting(worst_case, controls),
        worst_case=emulator.setting(worst_case, nuisance_inputs),
        X=emulator.users_table(columns),
        value=float(curve_loss.sign * curve_loss(prediction)[0]),
        interval=(float(lower), float(upper)),
        prediction=emulator.squeeze_outputs(prediction[0]),
        outside=report_extrapolation(emulator, worst_case, controls),
    )


def _scenarios(emulator: EmulatorOnSpace, nuisance: list[int], rng: np.random.Generator) -> Array:
    """Return rows of unit values of the nuisance inputs: a small grid, else draws and corners.

    With no nuisance inputs there is one scenario, of no values.
    """
    factors = [emulator.factors.items[index] for index in nuisance]
    low, high = unit_bounds(factors)
    n_continuous = sum(factor.is_continuous for factor in factors)
    grid_size = _GRID_SIZE_BY_N_CONTINUOUS.get(n_continuous, _COARSEST_GRID_SIZE)

    grids = []
    for factor, start, stop in zip(factors, low, high, strict=True):
        if factor.levels:
            grids.append(level_centres(len(factor.levels)))
        elif factor.has_discrete_law:
            probabilities = np.linspace(start, stop, _N_DISCRETE_QUANTILES)
            grids.append(np.unique(factor.snapped(probabilities)))
        else:
            grids.append(np.linspace(start, stop, grid_size))
    if prod(len(grid) for grid in grids) <= _MAX_GRID_SCENARIOS:
        return np.array(list(product(*grids)), dtype=float)

    draws = unit_draws(_N_DRAWN_SCENARIOS, len(factors), rng)
    corners = draws.round()
    return np.clip(np.vstack([draws, corners]), low, high)


def _spread_of_loss(
    emulator: EmulatorOnSpace, curve_loss: CurveLoss, rng: np.random.Generator
) -> float:
    """Return the loss's std over the space, or 1 if it is flat, to free the search of y's units."""
    U = unit_draws(_N_SPREAD_ROWS, emulator.n_inputs, rng)
    spread = float(np.std(curve_loss(emulator.predict(U))))
    return 1.0 if spread == 0 else spread


def _draws_of_worst_case(
    emulator: EmulatorOnSpace, cases: Array, curve_loss: CurveLoss, rng: np.random.Generator
) -> Array:
    """Return predictive draws of the objective's worst value among the unit rows `cases`."""
    affordable = _DRAW_BUDGET / (len(cases) * emulator.n_outputs)
    n_draws = int(np.clip(affordable, _MIN_DRAWS, _MAX_DRAWS))
    curves = emulator.draws(emulator.factors.from_unit(cases), n_draws, rng)
    worst_losses = curve_loss(curves).max(axis=0)
    return curve_loss.sign * worst_losses
