"""What a further run is worth: the criteria of `suggest_runs`, each as the log of a score."""

from dataclasses import dataclass
from functools import partial
from math import log

import numpy as np
from scipy.special import ndtri

from ..._core.linalg import TINY, Array
from ..._core.normal import log_expected_improvement
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._objective import DecisionLoss
from .._optimisation.goal import Goal
from .._search import GUIDED


def log_variance(emulator: EmulatorOnSpace, U: Array) -> Array:
    """Return the log of each unit row's mean variance."""
    forecast = Forecast.at(emulator, U)
    lower, upper = forecast.band
    mean_variance = forecast.mean_along_t((upper - lower) ** 2) / 4  # the band is 2 std wide
    return np.log(mean_variance + TINY)


def log_crossing(edges: list[tuple[DecisionLoss, float]], U: Array) -> Array:
    """Return the log of how far each row is expected to lie on the other side of a threshold.

    It is in spreads of the loss, and is weighed by how likely any uncertain inputs are to be there.
    """
    emulator = edges[0][0].emulator
    forecast, log_scores = Forecast.at(emulator, U), []
    for loss, threshold in edges:
        value, below, above = loss.with_spread(forecast)
        std = np.where(value > threshold, below, above)
        log_score = log_expected_improvement(-np.abs(value - threshold), std)
        log_scores.append(log_score - log(loss.spread))
    log_density = -np.sum(ndtri(U[:, uncertain_inputs(emulator)]) ** 2, axis=1) / 2
    return np.max(log_scores, axis=0) + log_density


def uncertain_inputs(emulator: EmulatorOnSpace) -> Array:
    """Return a mask of the inputs that follow a continuous distribution."""
    factors = emulator.factors.items
    return np.array([each.has_continuous_law for each in factors])


@dataclass(frozen=True, eq=False)
class Improvement:
    """The expected improvement on a loss, times the probability of meeting the limits."""

    goal: Goal
    incumbent: float | None  # the loss to improve on; None until a setting meets the limits
    scenarios: Array  # of any nuisance inputs
    is_confirmed: bool = True  # False if a first run in the space is still to show that loss

    @classmethod
    def of(cls, goal: Goal, rng: np.random.Generator) -> "Improvement":
        """Improve on the best run within the space, or if it has none on its best prediction."""
        emulator, no_scenarios = goal.emulator, np.empty((1, 0))
        runs = emulator.factors.rows_within(emulator.runs.columns)
        if len(runs[0]) > 0 and not goal.nuisance:  # no single run shows a worst case
            return cls(goal, _least_loss(goal, Forecast(emulator, runs)), no_scenarios)
        solution = goal.solve(rng, GUIDED)
        if not solution.meets_limits:
            return cls(goal, None, solution.scenarios)
        predicted = float(goal.loss.reported(Forecast.at(emulator, solution.cases[:1]))[0])
        return cls(goal, predicted, solution.scenarios, is_confirmed=bool(goal.nuisance))

    def after(self, columns: list[Array]) -> "Improvement":
        """Return the criterion as if runs at physical columns had returned their predictions."""
        emulator = self.goal.emulator
        columns = emulator.factors.rows_within(columns)
        if self.goal.nuisance or len(columns[0]) == 0:
            return self
        losses = (self.incumbent, _least_loss(self.goal, Forecast(emulator, columns)))
        known = [loss for loss in losses if loss is not None]
        return Improvement(self.goal, min(known, default=None), self.scenarios)

    def log_score(self, U: Array) -> Array:
        """Return the log score of each unit row's controls, at their worst scenario."""
        worst = self.goal.worst_of(partial(_outlook, self.goal), U, self.scenarios)
        loss, hoped_loss, log_probability = worst[:, 0], worst[:, 1], -worst[:, 2]
        if self.incumbent is None:
            return log_probability
        std = loss - hoped_loss
        log_improvement = log_expected_improvement(self.incumbent - loss, std)
        least_loss = self.goal.loss.least
        if self.goal.emulator.outputs.clips and np.isfinite(least_loss):
            # The part of the improvement that lies beyond a bound of y cannot be had.
            log_share_beyond = log_expected_improvement(least_loss - loss, std) - log_improvement
            log_improvement += np.log(-np.expm1(np.minimum(log_share_beyond, -TINY)))
        return log_improvement + log_probability

    def worst_loss(self, setting: Array) -> float:
        """Return a setting's largest predicted loss over the scenarios."""
        worst = self.goal.worst_of(partial(_outlook, self.goal), setting[None], self.scenarios)
        return float(worst[0, 0])

    def log_worsening(self, worst: float, U: Array) -> Array:
        """Return the log of how much each row is expected to worsen its setting's `worst` loss.

        A limit that the row may break counts as much as one spread of the loss.
        """
        goal = self.goal
        loss, _, above = goal.loss.with_spread(Forecast.at(goal.emulator, U))
        log_score = log_expected_improvement(loss - worst, above) - log(goal.loss.spread)
        if goal.limits.edges():
            return np.logaddexp(log_score, log_crossing(goal.limits.edges(), U))
        return log_score


def _outlook(goal: Goal, U: Array) -> Array:
    """Return three columns of which more is worse: the loss, one std less, and -log P(limits)."""
    forecast = Forecast.at(goal.emulator, U)
    loss, below, _ = goal.loss.with_spread(forecast)
    return np.column_stack([loss, loss - below, -goal.limits.log_probability(forecast)])


def _least_loss(goal: Goal, forecast: Forecast) -> float | None:
    """Return the least predicted loss of the rows that meet the limits, if any does."""
    meets_limits = goal.limits.log_probability(forecast) >= log(goal.confidence)
    losses = goal.loss.reported(forecast)[meets_limits]
    return float(losses.min()) if meets_limits.any() else None
