"""What `optimize_simulator` is asked for, and which of the real runs answer it best."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import column_indices, warn
from ..._inputs.targets import as_floats
from ...design._space.factors import Factors
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._limits import check_form_of_limits
from .._next_runs.candidates import Candidates, candidate_columns
from .._next_runs.suggest import check_no_nuisance, read_goals
from .._objective import DecisionLoss
from .._optimisation.front import is_undominated
from .._optimisation.goal import Goal
from .._optimisation.optimize import Optimum, optimum_of
from .._optimisation.pareto import ParetoFront, intervals_around

_LEVEL = 0.95  # of the best run's interval
_CONFIDENCE = 0.9  # with which a minimax setting must meet the limits, as in `optimize_setting`

_NONE_WITHIN_LIMITS = (
    "No run meets the limits, so the best is the one that comes nearest, whatever its objective. "
    "Widen the limits or the space, or raise max_runs."
)


@dataclass(frozen=True)
class Aim:
    """The user's arguments. Names of outputs can be checked only against a fitted model."""

    factors: Factors  # with any constraint
    objective: Any
    maximize: Any
    limits: Any
    nuisance: Any
    candidates: Candidates | None

    @classmethod
    def of(
        cls, factors: Factors, objective: Any, maximize: Any, limits: Any, nuisance: Any, table: Any
    ) -> "Aim":
        """Check what can be checked before any run, and read any table of candidates."""
        if isinstance(nuisance, Mapping):
            raise TypeError("nuisance must list the inputs' names. Give their ranges in space.")
        column_indices(nuisance, factors.names, "nuisance")
        check_form_of_limits(limits)
        candidates = None
        if table is not None:
            check_no_nuisance(nuisance, "candidates")
            candidates = Candidates.within(factors, candidate_columns(factors, table))
        return cls(factors, objective, maximize, limits, nuisance, candidates)

    @property
    def is_front(self) -> bool:
        """Whether there are several objectives."""
        return isinstance(self.objective, Mapping | list | tuple | range)

    @property
    def names_the_end(self) -> bool:
        """Whether an objective or a limit is where a curve ends."""
        keys = [*(self.objective if self.is_front else [self.objective]), *(self.limits or ())]
        return "end" in keys and "end" not in self.factors.names

    def goals(self, model: Any, X: Any, output_names: list[str]) -> tuple[Goal, ...]:
        """Return the goals under a copy of a model, over the labels that its runs have."""
        emulator = EmulatorOnSpace.of(deepcopy(model), None, X)
        known_labels = {
            index: [label for label in factor.levels or () if label in (of_runs.levels or ())]
            for index, (factor, of_runs) in enumerate(
                zip(self.factors.items, emulator.run_factors.items, strict=True)
            )
            if factor.is_label and factor.n_levels > of_runs.n_levels > 0
        }
        emulator = replace(emulator, factors=self.factors.overridden(known_labels))
        if output_names and not emulator.outputs.are_named:  # no library for a table is installed
            emulator = replace(emulator, output_names=output_names)
        emulator, nuisance = emulator.varying(self.nuisance, "nuisance")
        objectives = self.objective if self.is_front else None
        return read_goals(
            emulator, self.objective, objectives, self.maximize, self.limits, nuisance
        )


@dataclass(frozen=True, eq=False)
class Standings:
    """The finished runs, judged by their real outputs."""

    goals: tuple[Goal, ...]
    at_runs: Forecast
    outputs: Array  # (runs, outputs), with NaN where a run gave none

    @classmethod
    def of(cls, goals: tuple[Goal, ...], y: Any) -> "Standings":
        """Judge the model's own runs, whose outputs were y."""
        emulator = goals[0].emulator
        outputs = emulator.outputs.flat(as_floats(y, fields=True))
        return cls(goals, Forecast(emulator, emulator.runs.columns), outputs)

    def _real(self, loss: DecisionLoss) -> Array:
        """Return each run's loss. The model fills in a curve's gaps, but no output asked for."""
        if isinstance(loss.objective, int) and not loss.emulator.has_ends:
            return loss.sign * self.outputs[:, loss.objective]
        filled = np.where(np.isnan(self.outputs), self.at_runs.mean, self.outputs)
        return loss(filled, self.at_runs.spans(), self.at_runs)

    @cached_property
    def losses(self) -> Array:
        """(runs, objectives), of which less is better."""
        return np.column_stack([self._real(goal.loss) for goal in self.goals])

    @property
    def signs(self) -> Array:
        """They turn losses into objectives."""
        return np.array([goal.loss.sign for goal in self.goals])

    @cached_property
    def shortfalls(self) -> Array:
        """By how many spreads each run misses the limits; infinite if it lacks a number."""
        total = np.where(np.isnan(self.losses).any(axis=1), np.inf, 0.0)
        for loss, most in self.goals[0].limits.edges():
            total += np.maximum(self._real(loss) - most, 0) / loss.spread
        return np.where(np.isnan(total), np.inf, total)

    def leaders(self) -> Array:
        """Return the runs that no other beats, of those that come nearest to the limits."""
        shortfalls = self.shortfalls
        nearest = np.flatnonzero(shortfalls == shortfalls.min())
        leaders = nearest[is_undominated(self.losses[nearest])]
        return leaders[np.argsort(self.signs[0] * self.losses[leaders, 0], kind="stable")]

    def in_words(self) -> str:
        """Return how far the search has come."""
        leaders = self.leaders()
        if self.shortfalls[leaders[0]] > 0:
            return "none within the limits"
        if len(self.goals) > 1:
            return f"{len(leaders)} on the front"
        return f"best {self.signs[0] * self.losses[leaders[0], 0]:.6g}"

    def best(self, rng: np.random.Generator) -> Optimum | ParetoFront:
        """Return the best run, or the front of the runs. No one run shows a minimax setting."""
        goal, emulator = self.goals[0], self.at_runs.emulator
        if goal.nuisance:
            return optimum_of(replace(goal, confidence=_CONFIDENCE), _LEVEL, rng)
        rows = self.leaders() if len(self.goals) > 1 else self.leaders()[:1]
        meets_limits = self.shortfalls[rows] == 0
        if not meets_limits.all():
            warn(UserWarning(_NONE_WITHIN_LIMITS))
        forecast = Forecast(emulator, [column[rows] for column in self.at_runs.columns])
        values = self.signs * self.losses[rows]
        lower, upper = intervals_around(
            values, [each.loss for each in self.goals], forecast, _LEVEL
        )
        if len(self.goals) > 1:
            return ParetoFront(
                names=[each.loss.name for each in self.goals],
                maximize=self.signs < 0,
                X=emulator.users_table(forecast.columns),
                values=values,
                lower=lower,
                upper=upper,
                probability=meets_limits.astype(float),
                run_values=self.signs * self.losses,
                outside=[],
            )
        (row,) = forecast.settings
        return Optimum(
            setting=row
            if isinstance(row, dict)
            else dict(zip(emulator.names, row.tolist(), strict=True)),
            worst_case={},
            X=emulator.users_table(forecast.columns),
            value=values.item(),
            interval=(lower.item(), upper.item()),
            prediction=emulator.outputs.shaped(self.outputs[rows[0]]),
            outside=[],
            probability=float(meets_limits[0]),
            end=None if forecast.ends is None else float(forecast.ends.at()[0]),
        )
