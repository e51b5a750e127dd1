"""The choice of a run's level of fidelity, by what it would tell for what it would cost.

A run is also made at the levels below its own. It then removes their parts of the variance at its
setting too, and costs as much as all of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, Self

import numpy as np

from ..._core.linalg import TINY, Array
from ..._estimators.base.access import level_shares, n_runs_by_level
from ..._inputs.checks import check_number, listed
from ..._inputs.fidelity import LEAST_SETTINGS, MOST_LEVELS
from ..._inputs.tables import stack
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._optimisation.goal import Goal
from .._search import screened_rows
from .batch import REPEAT_LOSS, Batch
from .choosers import SAFETY_OF_RUNS, Choice, Chooser

_N_AVERAGED_ROWS = 256  # for each level's mean variance; only the levels' order matters


def read_costs(emulator: EmulatorOnSpace, cost: Any) -> tuple[EmulatorOnSpace, Array]:
    """Return the emulator at the best level of its space, and a run's cost at each up to that."""
    levels = emulator.levels
    if levels is None:
        raise ValueError(
            "cost is for a model with runs at several levels. Fit it with fidelity_feature, or "
            "leave cost out."
        )
    if emulator.outputs.is_field:
        raise ValueError("cost is for numbers and curves: a field has no model for each level.")
    if not levels.are_separate:
        raise ValueError(
            f"cost needs 2 to {MOST_LEVELS} levels of {levels.name!r}, with {LEAST_SETTINGS} "
            "settings or more at each. Add runs where they lack: without cost, suggest_runs gives "
            "them at the best level, or at the one that space holds."
        )
    if not hasattr(cost, "items"):
        raise TypeError(
            f"cost must be a dict from each of the levels {listed(levels.labels)} to the cost of "
            f"one run there; got {cost!r}."
        )
    by_index = {
        levels.index(label, "cost"): check_number(
            value, f"cost[{label!r}]", 0, np.inf, open_ended=True
        )
        for label, value in cost.items()
    }
    in_space = emulator.factors.items[levels.position].levels or []
    top = max(levels.index(label, "space") for label in in_space)
    if lacking := [levels.labels[index] for index in range(top + 1) if index not in by_index]:
        raise ValueError(f"cost lacks the levels {listed(lacking)}. Give each the cost of a run.")
    costs = np.array([by_index[index] for index in range(top + 1)])
    return emulator.at_level(levels.labels[top]), costs


@dataclass(frozen=True, eq=False)
class Ladder:
    """A batch as each level sees it, the cheapest first. They share the model and awaited runs."""

    batches: list[Batch]
    costs: Array  # of one run at each level

    @classmethod
    def of(cls, batch: Batch, costs: Array) -> Self:
        """Add the levels below that of a batch."""
        emulator, levels = batch.emulator, batch.emulator.levels
        assert levels is not None
        below = levels.labels[: len(costs) - 1]
        lower = [replace(batch, emulator=emulator.at_level(label)) for label in below]
        return cls([*lower, batch], costs)

    def n_runs(self) -> Array:
        """Return how many runs each level has, the awaited ones included."""
        return n_runs_by_level(self.batches[-1].emulator.final)[: len(self.costs)]

    def shares(self, forecast: Forecast) -> Array:
        """Return the (levels, rows, outputs) shares of the variance that each level causes."""
        emulator = forecast.emulator
        return level_shares(emulator.final, emulator.final_inputs(forecast.columns))

    def needed(self, row: Array, level: int) -> tuple[int, ...]:
        """Return a level, after those below it that have not been run at a unit row."""
        return *(each for each in range(level) if not self.batches[each].has_tried(row)), level


@dataclass(eq=False)
class ByCost(Chooser):
    """A way to choose a run's level as well as its setting."""

    ladder: Ladder
    goals: tuple[Goal, ...]

    def runs(self, choices: list[Choice]) -> list[Array]:
        batches = self.ladder.batches
        runs = [
            batches[level].columns_at(each.row[None]) for each in choices for level in each.levels
        ]
        return reduce(stack, runs)


@dataclass(eq=False)
class LevelThenSetting(ByCost):
    """For accuracy: the level that gains most for its cost, and where its own variance is largest.

    One more run among a level's n removes a share of its mean variance that goes as 1 / n.
    """

    @cached_property
    def _averaged_rows(self) -> Array:
        emulator = self.batch.emulator
        inputs, base = emulator.positions_except([]), np.full((1, emulator.n_inputs), 0.5)
        allows = emulator.factors.allows
        return screened_rows(emulator, inputs, base, _N_AVERAGED_ROWS, self.rng, allows)

    def _log_variances(self, U: Array) -> Array:
        """Return the logs of the (levels, rows) mean variances, as far as limits may be met."""

        def of_part(forecast: Forecast) -> Array:
            lower, upper = forecast.band
            variances = self.ladder.shares(forecast) * (upper - lower) ** 2 / 4
            means = np.array([forecast.mean_along_t(each) for each in variances])
            return np.log(means + TINY) + self.goals[0].limits.log_probability(forecast)

        return Forecast.at(self.batch.emulator, U).reduced(of_part)

    def choose(self) -> Choice:
        is_safe = self.batch.safety(self._averaged_rows) >= SAFETY_OF_RUNS
        rows = self._averaged_rows[is_safe] if is_safe.any() else self._averaged_rows
        log_totals = np.logaddexp.reduce(self._log_variances(rows), axis=1)
        log_worths = log_totals - np.log(self.ladder.n_runs() * np.cumsum(self.ladder.costs))
        for level in np.argsort(-log_worths).tolist():
            choice = self._best_at(level)
            if choice.search_loss < REPEAT_LOSS:  # else every setting has been run at that level
                break
        return choice

    def _best_at(self, level: int) -> Choice:
        def log_score(U: Array) -> Array:
            return self._log_variances(U)[level]

        loss = partial(self.ladder.batches[level].search_loss, log_score, SAFETY_OF_RUNS)
        row = self.batch.best_row(loss, self.rng)
        levels = self.ladder.needed(row, level)
        return Choice(row, float(log_score(row[None])[0]), float(loss(row[None])[0]), levels=levels)


@dataclass(eq=False)
class SettingThenLevel(ByCost):
    """For a decision: the best level's setting, at the level that settles most there for its cost.

    A cheap run that confirms the promise leaves the same setting to be chosen for a better one.
    """

    at_best: Chooser

    def believe(self, columns: list[Array]) -> None:
        self.at_best.believe(columns)

    @cached_property
    def _deciding_outputs(self) -> Array | slice:
        """The outputs that the objectives and the limits read; all, unless each names one."""
        losses = [goal.loss for goal in self.goals]
        losses += [limit.upwards for limit in self.goals[0].limits.items]
        picked = [loss.objective for loss in losses if isinstance(loss.objective, int)]
        return np.unique(picked) if len(picked) == len(losses) else slice(None)

    def choose(self) -> Choice:
        choice, ladder = self.at_best.choose(), self.ladder
        shares = ladder.shares(Forecast.at(self.batch.emulator, choice.row[None]))
        settled = np.cumsum(shares[:, 0, self._deciding_outputs].mean(axis=1))
        *lower, top = range(len(ladder.costs))
        cheaper = [
            each for each in lower if ladder.batches[each].is_open(choice.row, SAFETY_OF_RUNS)
        ]

        def worth(level: int) -> float:
            return float(
                settled[level] / ladder.costs[list(ladder.needed(choice.row, level))].sum()
            )

        levels = ladder.needed(choice.row, max([top, *cheaper], key=worth))
        return Choice(
            choice.row, choice.log_score, choice.search_loss, choice.gains_nothing, levels
        )
