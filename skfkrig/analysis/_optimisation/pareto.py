"""The trade-off between several objectives."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.progress import shows_progress
from ..._inputs.checks import check_count, check_number, check_option, generator
from ..._inputs.printing import (
    Column,
    Printout,
    Section,
    Tabular,
    input_columns,
    spelled_probability,
)
from .._cautions import report_extrapolation, warn_if_far_from_runs, warn_if_unlikely
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._limits import Limits
from .._objective import DecisionLoss
from .._printing import aim_facts, outside_facts
from .._search import GUIDED
from .front import search_front, spread_along
from .goal import Goal, within_limits

_POINTS_FOR_TWO = 100
_POINTS_FOR_MORE = 1000  # a surface needs more points than a line


@dataclass(frozen=True, eq=False, repr=False)
class ParetoFront(Tabular):
    """Settings at which no objective can gain unless another loses, in the order of the first.

    Attributes
    ----------
    names : list of str
        The objectives.
    maximize : ndarray of shape (n_objectives,)
        Whether more of each is better.
    X : ndarray or DataFrame of shape (n_points, n_features)
        The settings, as rows for the model or the simulator.
    values : ndarray of shape (n_points, n_objectives)
        Their predicted objectives.
    lower, upper : ndarray of shape (n_points, n_objectives)
        The prediction intervals of the true objectives. They always hold `values`.
    probability : ndarray of shape (n_points,)
        That the true outputs meet the `limits`.
    run_values : ndarray of shape (n_runs, n_objectives)
        The objectives at the model's own runs, to compare with. Of several levels of fidelity,
        only the front's own counts, if it has runs.
    outside : list of str
        The inputs in which some setting lies outside the range of the runs.
    """

    names: list[str]
    maximize: Array
    X: Any
    values: Array
    lower: Array
    upper: Array
    probability: Array
    run_values: Array
    outside: list[str]

    def _columns(self) -> list[Column]:
        columns = input_columns(self.X)
        for index, name in enumerate(self.names):
            columns += [
                (name, self.values[:, index]),
                (f"{name}_lower", self.lower[:, index]),
                (f"{name}_upper", self.upper[:, index]),
            ]
        return [*columns, ("probability", self.probability)]

    def _printout(self) -> Printout:
        return Printout("ParetoFront", front_sections(self))


def front_sections(front: ParetoFront, path: str = "") -> list[Section]:
    """Return the facts, and then the table. `path` leads to it from a study."""
    facts = aim_facts(front.names, front.maximize)
    if np.any(front.probability < 1):
        least = spelled_probability(front.probability.min())
        facts.append(("probability", f"at least {least}, of meeting the limits"))
    columns = [*zip(front.names, front.values.T, strict=True), *input_columns(front.X)]
    table = Section.of(columns, f"{path}to_frame()", spaced=True)
    return [Section(facts + outside_facts(front.outside)), table]


@shows_progress
def pareto_front(
    model: Any,
    objectives: Any = None,
    *,
    maximize: Any = False,
    limits: Any = None,
    confidence: float = 0.9,
    n_points: int | None = None,
    space: Any = None,
    constraint: Any = None,
    X: Any = None,
    level: float = 0.95,
    random_state: Any = 0,
    verbose: int = 0,
) -> ParetoFront:
    """Find the best trade-offs between two or more objectives.

    A setting is left out if it gains less than a hundredth of what it loses against another, with
    each objective measured in its range along the front.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    objectives : dict or sequence, default=None
        A dict from each objective to "min" or "max", or a list of objectives. Each is anything
        that `optimize_setting` takes: an output's name or position, a curve's "end", or a function
        of the outputs. An output called "worst" or "mean" is meant by that name. None takes every
        output.
    maximize : bool or sequence of bool, default=False
        For a list: whether higher is better, for all the objectives or for each.
    n_points : int, default=None
        The most settings to return, spread along the front. None is 100, or 1000 for more than
        two objectives.
    limits, confidence, space, constraint, X, level, random_state
        As for `optimize_setting`.
    verbose : int, default=0
        Whether to show progress.

    Returns
    -------
    result : ParetoFront
        The settings, with their predictions and intervals.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import pareto_front
    >>> X = np.linspace(0, 1, 12)[:, None]
    >>> model = Kriging().fit(X, (X - [0.2, 0.6]) ** 2)
    >>> pareto_front(model, {0: "min", 1: "min"}).X[[0, -1], 0].round(2)
    array([0.2, 0.6])
    """
    emulator = EmulatorOnSpace.of(model, space, X, constraint)
    losses = read_objectives(emulator, objectives, maximize)
    checked_limits = Limits.of(emulator, limits)
    confidence = check_number(confidence, "confidence", 0, 1, open_ended=True)
    level = check_number(level, "level", 0, 1, open_ended=True)
    if n_points is None:
        n_points = _POINTS_FOR_TWO if len(losses) == 2 else _POINTS_FOR_MORE
    n_points = check_count(n_points, "n_points")
    goals = tuple(Goal(emulator, loss, checked_limits, confidence, nuisance=[]) for loss in losses)
    U = front_rows(goals, n_points, generator(random_state))
    U = U[np.argsort(_values(losses, Forecast.at(emulator, U))[:, 0], kind="stable")]

    forecast = Forecast.at(emulator, U)
    probability = np.exp(checked_limits.log_probability(forecast))
    warn_if_unlikely(float(probability.max()), confidence)
    warn_if_far_from_runs(emulator, forecast.columns, "a setting on the front")
    values = _values(losses, forecast)
    lower, upper = intervals_around(values, losses, forecast, level)
    return ParetoFront(
        names=[loss.name for loss in losses],
        maximize=np.array([loss.sign < 0 for loss in losses]),
        X=emulator.users_table(forecast.columns),
        values=values,
        lower=lower,
        upper=upper,
        probability=probability,
        run_values=_values(losses, Forecast(emulator, emulator.runs_at_level)),
        outside=report_extrapolation(emulator, U, emulator.positions_except([]), "The front"),
    )


def front_rows(goals: tuple[Goal, ...], n_points: int, rng: np.random.Generator) -> Array:
    """Return unit rows that are spread along the front of goals that differ in their loss alone."""
    emulator, limits, confidence = goals[0].emulator, goals[0].limits, goals[0].confidence

    def penalised(limits: Limits, U: Array) -> Array:
        def of_part(forecast: Forecast) -> Array:
            in_spreads = [goal.loss.reported(forecast) / goal.loss.spread for goal in goals]
            return within_limits(np.array(in_spreads), limits, forecast, confidence)

        return Forecast.at(emulator, U).reduced(of_part).T

    # Under limits, an end of the front may lie in a region that random rows would miss.
    ends = [goal.solve(rng, GUIDED).cases[0] for goal in goals] if limits else []
    U = search_front(partial(penalised, limits.tightened()), emulator, rng, ends)
    return U[spread_along(penalised(limits, U), n_points)]


def _values(losses: list[DecisionLoss], forecast: Forecast) -> Array:
    return np.column_stack([loss.sign * loss.reported(forecast) for loss in losses])


def intervals_around(
    values: Array, losses: list[DecisionLoss], forecast: Forecast, level: float
) -> tuple[Array, Array]:
    """Return the ends of the (rows, objectives) intervals, stretched to hold some values."""
    lower, upper = np.stack([loss.intervals(forecast, level) for loss in losses], axis=-1)
    return np.minimum(lower, values), np.maximum(upper, values)


def read_objectives(
    emulator: EmulatorOnSpace, objectives: Any, maximize: Any
) -> list[DecisionLoss]:
    """Check the user's dict or list of objectives. None takes every output."""
    if objectives is None and not emulator.outputs.target.is_curve:
        objectives = range(emulator.n_outputs)
    if isinstance(objectives, Mapping):
        if np.any(maximize):
            raise ValueError("objectives is a dict, which says what to maximize. Leave that out.")
        for direction in objectives.values():
            check_option(direction, "An objective's direction", ["min", "max"])
        maximize = [direction == "max" for direction in objectives.values()]
    if not hasattr(objectives, "__len__") or isinstance(objectives, str) or len(objectives) < 2:
        raise ValueError(
            "objectives must list two or more outputs, or functions of the outputs. For one, use "
            f"optimize_setting. Got {objectives!r}."
        )
    is_maximised = np.asarray(maximize)
    if is_maximised.dtype != bool or is_maximised.shape not in ((), (len(objectives),)):
        raise ValueError(f"maximize must be a bool, or one for each objective; got {maximize!r}.")
    pairs = zip(objectives, np.broadcast_to(is_maximised, len(objectives)), strict=True)
    return [DecisionLoss.of_key(emulator, key, bool(flag), "An objective") for key, flag in pairs]
