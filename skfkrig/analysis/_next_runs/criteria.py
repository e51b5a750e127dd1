"""What a further run is worth: the criteria of `suggest_runs`, each as the log of a score."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log, prod

import numpy as np
from scipy.special import ndtri

from ..._core.linalg import TINY, Array
from ..._core.normal import log_expected_improvement
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._objective import DecisionLoss
from .._optimisation.descent import descend
from .._optimisation.front import is_undominated
from .._optimisation.goal import Goal
from .._optimisation.pareto import front_rows
from .._search import GUIDED, unit_bounds
from .hypervolume import Boxes

# A front's hypervolume is taken up to this share of its range beyond its worst points. More sends
# more runs to its ends.
_CORNER_MARGIN = 0.1
_N_LEADS_ON_FRONT = 200
# Shares of the way from a predicted optimum, which may lie on a limit, back to the best run.
_WAY_BACK = np.r_[0, np.geomspace(1e-4, 1, 9)]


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
    scores = ndtri(emulator.factors.independent(U)[:, uncertain_inputs(emulator)])
    log_density = -np.sum(scores**2, axis=1) / 2
    return np.max(log_scores, axis=0) + log_density


def uncertain_inputs(emulator: EmulatorOnSpace) -> Array:
    """Return a mask of the inputs that follow a continuous distribution, or are correlated."""
    is_uncertain = np.array([each.has_continuous_law for each in emulator.factors.items])
    for copula in emulator.factors.copulas:
        is_uncertain[copula.positions] = True
    return is_uncertain


@dataclass(frozen=True, eq=False)
class Improvement:
    """The expected improvement on a loss or a front, times the chance of meeting the limits."""

    goals: tuple[Goal, ...]  # one for each objective; they differ in their loss alone
    attained: Array  # (settings, objectives) losses to improve on, of those that meet the limits
    scenarios: Array  # of any nuisance inputs
    leads: Array  # unit rows near which the score may have a peak that is too narrow to hit on
    is_confirmed: bool = True  # False if a first run in the space is still to show those losses
    share_of_std: float = 1.0  # less trusts the prediction more, and explores less

    @classmethod
    def of(cls, goals: tuple[Goal, ...], rng: np.random.Generator) -> "Improvement":
        """Improve on the runs within the space, or if it has none on its best predictions."""
        goal, no_scenarios = goals[0], np.empty((1, 0))
        emulator = goal.emulator
        runs = emulator.factors.rows_within(emulator.runs.columns)
        leads = _leads(goals, runs, rng)
        if len(runs[0]) > 0 and not goal.nuisance:  # no single run shows a worst case
            attained = _losses_within_limits(goals, Forecast(emulator, runs))
            return cls(goals, attained, no_scenarios, leads)
        solutions = [each.solve(rng, GUIDED) for each in goals]
        best_rows = np.array([solution.cases[0] for solution in solutions])
        predicted = _losses(goals, Forecast.at(emulator, best_rows))
        attained = predicted[[solution.meets_limits for solution in solutions]]
        return cls(goals, attained, solutions[0].scenarios, leads, is_confirmed=bool(goal.nuisance))

    @property
    def goal(self) -> Goal:
        """The first objective's, for what all share: the space, limits and nuisance inputs."""
        return self.goals[0]

    @property
    def has_incumbent(self) -> bool:
        """Whether a setting meets the limits. Until then, only the chance of that counts."""
        return len(self.attained) > 0

    def after(self, columns: list[Array]) -> "Improvement":
        """Return the criterion as if runs at physical columns had returned their predictions."""
        emulator = self.goal.emulator
        columns = emulator.factors.rows_within(columns)
        if self.goal.nuisance or len(columns[0]) == 0:
            return self
        awaited = _losses_within_limits(self.goals, Forecast(emulator, columns))
        return replace(self, attained=np.vstack([self.attained, awaited]), is_confirmed=True)

    def small_gain(self, share: float) -> float:
        """Return the gain of a share of the way from the median run to the best, in every loss."""
        emulator = self.goal.emulator
        losses = _losses(self.goals, Forecast(emulator, emulator.run_settings))
        ways = np.median(losses, axis=0) - losses.min(axis=0)
        pairs = zip(ways, self.goals, strict=True)
        return float(prod(share * (way or goal.loss.spread) for way, goal in pairs))

    @cached_property
    def _boxes(self) -> Boxes:
        front = self.attained[is_undominated(self.attained)]
        spreads = np.array([goal.loss.spread for goal in self.goals])
        hoped = front
        if len(self.goals) > 1:
            hoped = _losses(self.goals, Forecast.at(self.goal.emulator, self.leads))
        corner = hoped.max(axis=0) + _CORNER_MARGIN * np.maximum(np.ptp(hoped, axis=0), spreads)
        least = np.full(len(self.goals), -np.inf)
        if self.goal.emulator.outputs.clips:  # an improvement beyond a bound of y cannot be had
            least = np.array([goal.loss.least for goal in self.goals])
        return Boxes.below(front, least, corner)

    def log_score(self, U: Array) -> Array:
        """Return the log score of each unit row's controls, at their worst scenario."""
        worst = self.goal.worst_of(self._outlook, U, self.scenarios)
        log_probability = -worst[:, -1]
        if not self.has_incumbent:
            return log_probability
        losses, hoped_losses = np.hsplit(worst[:, :-1], 2)
        return self._boxes.log_expected_gain(losses, losses - hoped_losses) + log_probability

    def _outlook(self, U: Array) -> Array:
        """Return columns of which more is worse: the losses, one std less, and -log P(limits)."""
        forecast = Forecast.at(self.goal.emulator, U)
        losses, below, _ = np.stack([goal.loss.with_spread(forecast) for goal in self.goals], -1)
        return np.column_stack(
            [
                losses,
                losses - self.share_of_std * below,
                -self.goal.limits.log_probability(forecast, self.share_of_std),
            ]
        )

    def worst_loss(self, setting: Array) -> float:
        """Return a setting's largest predicted loss over the scenarios."""
        return float(self.goal.worst_of(self._outlook, setting[None], self.scenarios)[0, 0])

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


def _leads(goals: tuple[Goal, ...], runs: list[Array], rng: np.random.Generator) -> Array:
    """Return unit rows of the predicted front; or from the best run to the optimum beside it."""
    goal, factors = goals[0], goals[0].emulator.factors
    if len(goals) > 1:
        return front_rows(goals, _N_LEADS_ON_FRONT, rng)
    if len(runs[0]) == 0 or goal.nuisance:
        return np.empty((0, len(factors.items)))
    U = factors.unit_rows(runs).clip(*unit_bounds(factors.items))
    best = U[goal.penalised(goal.limits, U).argmin()]
    optimum = descend(goal.loss, goal.limits, best)
    return optimum + _WAY_BACK[:, None] * (best - optimum)


def _losses(goals: tuple[Goal, ...], forecast: Forecast) -> Array:
    """Return the (rows, objectives) predicted losses."""
    return np.column_stack([goal.loss.reported(forecast) for goal in goals])


def _losses_within_limits(goals: tuple[Goal, ...], forecast: Forecast) -> Array:
    """Return those of the rows that meet the limits."""
    limits, confidence = goals[0].limits, goals[0].confidence
    return _losses(goals, forecast)[limits.log_probability(forecast) >= log(confidence)]
