"""The setting with the best predicted output."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.progress import shows_progress
from ..._inputs.checks import check_number, generator
from ..._inputs.printing import (
    Printable,
    Printout,
    Section,
    digits_for,
    spelled,
    spelled_probability,
    spelled_range,
)
from .._cautions import report_extrapolation, warn_if_far_from_runs, warn_if_unlikely
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._limits import Limits
from .._objective import DecisionLoss
from .._printing import outside_facts, setting_section
from .goal import Goal

# The interval draws jointly at this many of the worst scenarios. More allow for more of the
# doubt as to which is truly the worst, and leave fewer draws within the budget.
_N_CONTENDERS = 16
# More draws give steadier ends to the interval. The budget, in numbers, bounds their time.
_DRAW_BUDGET = 2e7
_MIN_DRAWS = 100
_MAX_DRAWS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Printable):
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
        The prediction interval of the true objective, stretched if need be to hold `value`. If
        that is at one end, expect a real run to differ towards the other: nearly any error raises
        the largest of many points, or a distance from a target.
    prediction : float or ndarray of shape (n_points,)
        The predicted output.
    outside : list of str
        The inputs that lie outside the range of the runs.
    probability : float
        That the true outputs meet the `limits`, in the case where that is least likely.
    end : float or None
        Where the predicted curve ends, if the model's curves end at an event. After that,
        `prediction` only repeats its last value.
    """

    setting: dict[str, Any]
    worst_case: dict[str, Any]
    X: Any
    value: float
    interval: tuple[float, float]
    prediction: Any
    outside: list[str]
    probability: float = 1.0
    end: float | None = None

    def _printout(self) -> Printout:
        return Printout("Optimum", optimum_sections(self))


def optimum_sections(best: Optimum, path: str = "") -> list[Section]:
    """Return the facts, and then the tables. `path` leads to it from a study."""
    value = spelled(best.value, digits_for(np.ravel(best.interval)))
    facts = [("value", value), ("interval", spelled_range(best.interval))]
    if best.probability < 1:
        facts.append(
            ("probability", f"{spelled_probability(best.probability)}, of meeting the limits")
        )
    if best.end is not None:
        facts.append(("end", spelled(best.end)))
    return [
        Section(facts + outside_facts(best.outside)),
        setting_section(best.setting, path=path),
        setting_section(best.worst_case, "worst_case", path),
    ]


@shows_progress
def optimize_setting(
    model: Any,
    objective: Any = "worst",
    *,
    maximize: bool = False,
    limits: Any = None,
    confidence: float = 0.9,
    nuisance: Any = None,
    space: Any = None,
    constraint: Any = None,
    X: Any = None,
    level: float = 0.95,
    random_state: Any = 0,
    verbose: int = 0,
) -> Optimum:
    """Find the setting with the best predicted output. Warns if it lies outside the data.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    objective : {"worst", "mean", "end"}, str, int or callable, default="worst"
        What to optimise: one output, by name or position; a curve's worst point or its mean; or a
        function that takes one run's outputs and returns a number. It may index them by name. A
        field is taken likewise, in its own shape. For a scalar, "worst" and "mean" are the output
        itself. An output with one of those two names is given by its position.
        If curves end at an event, "end" is where they do, "worst" and "mean" go up to there, and a
        later point has the last value. A function gets a shorter array, whose last entry is the
        value at the end.
        It may also be an input's name, unless an output has that name too. A function whose second
        parameter is named `x`, and has no default, also gets the run's inputs: a dict if they have
        names, and else an array.
    maximize : bool, default=False
        Whether higher is better.
    limits : dict, default=None
        Bounds ``(low, high)`` on other numbers, with None for no bound. A key is anything that
        `objective` may be; "worst" bounds every point of a curve. Here an output called "worst" or
        "mean" is meant by that name. A run that ends before a point cannot break a limit there.
    confidence : float, default=0.9
        The least probability with which the limits must be met. At 0.5 the prediction may lie on a
        limit. If no setting reaches it, the nearest miss is returned with a warning.
    nuisance : dict, or sequence of names or positions, default=None
        Inputs that cannot be set; a dict gives their ranges too. The objective and the limits are
        taken at their worst values, which are searched for (Hung, Joseph and Melkote, equation 28).
    space : dict or list, default=None
        Bounds, allowed labels, held values or mixtures, as for `main_effects`. By default the runs'
        ranges.
    constraint : callable, default=None
        A rule on the inputs, as for `skfkrig.design.MaxProSampler`: it takes many rows at once, and
        returns a bool for each.
    X : array-like of shape (n_runs, n_features), default=None
        As for `main_effects`.
    level : float, default=0.95
        Of the prediction interval.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the search.
    verbose : int, default=0
        Whether to show progress.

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
    emulator = EmulatorOnSpace.of(model, space, X, constraint)
    emulator, nuisance_inputs = emulator.varying(nuisance, "nuisance")
    rng = generator(random_state)
    level = check_number(level, "level", 0, 1, open_ended=True)
    goal = Goal(
        emulator,
        DecisionLoss.of(emulator, objective, maximize),
        Limits.of(emulator, limits),
        check_number(confidence, "confidence", 0, 1, open_ended=True),
        nuisance_inputs,
    )
    return optimum_of(goal, level, rng)


def optimum_of(goal: Goal, level: float, rng: np.random.Generator) -> Optimum:
    """Search for a goal's best setting, and warn of whatever makes it doubtful."""
    emulator, solution = goal.emulator, goal.solve(rng)
    worst_case = solution.cases[0]
    forecast = Forecast.at(emulator, worst_case[None])

    log_probabilities = goal.limits.log_probability(Forecast.at(emulator, solution.cases))
    probability = float(np.exp(log_probabilities.min()))
    warn_if_unlikely(probability, goal.confidence)
    warn_if_far_from_runs(emulator, forecast.columns, "the optimum")
    value = float(goal.loss.sign * goal.loss.reported(forecast)[0])
    lower, upper = _interval(goal.loss, solution.cases[:_N_CONTENDERS], level, rng)

    return Optimum(
        setting=emulator.unnested_from(goal.nuisance).setting(worst_case, goal.controls),
        worst_case=emulator.setting(worst_case, goal.nuisance),
        X=emulator.users_table(forecast.columns),
        value=value,
        interval=(min(lower, value), max(upper, value)),
        prediction=emulator.outputs.shaped(forecast.mean[0]),
        outside=report_extrapolation(emulator, worst_case[None], goal.controls),
        probability=probability,
        end=None if forecast.ends is None else float(forecast.ends.at()[0]),
    )


def _interval(
    loss: DecisionLoss, cases: Array, level: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the prediction interval of the objective's worst value among some unit rows."""
    emulator = loss.emulator
    forecast = Forecast.at(emulator, cases)
    if len(cases) == 1 and (isinstance(loss.objective, int) or loss.objective == "end"):
        (lower,), (upper,) = loss.intervals(forecast, level)
    else:
        affordable = _DRAW_BUDGET / (len(cases) * emulator.n_outputs)
        n_draws = int(np.clip(affordable, _MIN_DRAWS, _MAX_DRAWS))
        draws = emulator.blocks_of_draws(forecast.columns, n_draws, rng)
        worst_losses = np.concatenate([loss(*some, forecast).max(axis=0) for some in draws])
        lower, upper = np.quantile(loss.sign * worst_losses, [(1 - level) / 2, (1 + level) / 2])
    return float(lower), float(upper)
