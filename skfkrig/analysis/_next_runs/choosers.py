"""The search for one more run, under each criterion."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._core.linalg import Array
from .._forecast import Forecast
from .._limits import Limits
from .._objective import DecisionLoss
from .._search import GUIDED, QUICK, RowLoss, minimise
from .batch import Batch, loss_of_scores
from .criteria import Improvement, log_crossing, log_variance, uncertain_inputs

# Nothing is left to gain below this share of the way from the median run to the best. More stops
# sooner, and further from the optimum.
NEGLIGIBLE_IMPROVEMENT = 1e-4
# The least `Crashes.safety` of a run. For an improvement it rises through the first numbers, as
# the share of the runs that have crashed rises through the next. So the search nears an optimum
# on the boundary as fast as it can afford. To explore is worth no risk.
_SAFETIES, _CRASHED_SHARES = (0.7, 1.2, 2.5), (0.3, 0.45, 0.55)
SAFETY_OF_RUNS = 1.0
_DEEPEST_Z = 5.5  # a threshold is sought so many stds into an uncertain input's tails
# A boundary is out of reach beyond so many stds and so many spreads. The gap allows for a quick
# search, which may stop many stds short of a good emulator's boundary.
_SURE_Z, _WIDE_GAP = 6.0, 0.1


class Choice(NamedTuple):
    """A next run."""

    row: Array  # in the unit cube
    log_score: float
    search_loss: float  # the batch's
    gains_nothing: bool = False
    levels: tuple[int, ...] = ()  # of fidelity, at which to run it; by default that of the space


@dataclass(eq=False)
class Chooser(ABC):
    """A way to choose the next run of a batch."""

    batch: Batch
    rng: np.random.Generator

    @abstractmethod
    def choose(self) -> Choice:
        """Return the best run, given those that the batch awaits."""

    def runs(self, choices: list[Choice]) -> list[Array]:
        """Return the runs that some choices call for, as physical columns."""
        return self.batch.columns_at(np.array([each.row for each in choices]))

    def believe(self, columns: list[Array]) -> None:
        """Take runs at physical columns to have returned their predictions."""
        self.batch.believe(columns)

    def _best(
        self,
        log_score: RowLoss,
        least_safety: float,
        inputs: list[int] | None = None,
        start: Array | None = None,
    ) -> Choice:
        """Return the run with the best score, moving some inputs, or else all."""
        loss = partial(self.batch.search_loss, log_score, least_safety)
        row = self.batch.best_row(loss, self.rng, inputs, start)
        return Choice(row, float(log_score(row[None])[0]), float(loss(row[None])[0]))


@dataclass(eq=False)
class ByVariance(Chooser):
    """Where the emulator is least sure, as far as the limits may be met there."""

    limits: Limits

    def _log_score(self, U: Array) -> Array:
        emulator = self.batch.emulator
        return log_variance(emulator, U) + self.limits.log_probability(Forecast.at(emulator, U))

    def choose(self) -> Choice:
        return self._best(self._log_score, SAFETY_OF_RUNS)


@dataclass(eq=False)
class ByThreshold(Chooser):
    """Where a likely row may lie on either side of a boundary."""

    edges: list[tuple[DecisionLoss, float]]

    def _into_tails(self, V: Array) -> Array:
        """Return unit rows, from rows that are even in each uncertain input's z-score."""
        is_uncertain = uncertain_inputs(self.batch.emulator)
        U = np.where(is_uncertain, ndtr(_DEEPEST_Z * (2 * V - 1)), V)
        return self.batch.emulator.factors.dependent(U)

    def choose(self) -> Choice:
        emulator, log_score = self.batch.emulator, partial(log_crossing, self.edges)
        if self.batch.candidates is not None:
            row, score, search_loss, *_ = self._best(log_score, SAFETY_OF_RUNS)
            return Choice(row, score, search_loss, self._is_settled(row[None]))

        def loss(V: Array) -> Array:
            return self.batch.search_loss(log_score, SAFETY_OF_RUNS, self._into_tails(V))

        def allows(V: Array) -> Array:
            return emulator.factors.allows(self._into_tails(V))

        inputs = emulator.positions_except([])
        search = partial(
            minimise, emulator=emulator, controls=inputs, rng=self.rng, effort=QUICK, allows=allows
        )
        found = search(loss)[None]
        if self._is_settled(self._into_tails(found)):  # a large std may have led the search astray
            found = search(loss, start=search(self._gap))[None]
        row = self._into_tails(found)
        is_settled = self._is_settled(row)
        return Choice(row[0], float(log_score(row)[0]), float(loss(found)[0]), is_settled)

    def _gap(self, V: Array) -> Array:
        """Return how many spreads each row's prediction lies from the nearest boundary."""
        forecast = Forecast.at(self.batch.emulator, self._into_tails(V))
        gaps = [np.abs(loss.predicted(forecast) - most) / loss.spread for loss, most in self.edges]
        return np.min(gaps, axis=0)

    def _is_settled(self, row: Array) -> bool:
        """Tell whether a unit row is surely, and by a wide gap, on one side of every boundary."""
        forecast = Forecast.at(self.batch.emulator, row)
        return all(
            abs(loss.z_score(forecast, most)[0]) > _SURE_Z
            and abs(loss.predicted(forecast)[0] - most) > _WIDE_GAP * loss.spread
            for loss, most in self.edges
        )


@dataclass(eq=False)
class ByImprovement(Chooser):
    """Where the most improvement is expected; or if there is none, by variance."""

    improvement: Improvement
    tolerance: float = NEGLIGIBLE_IMPROVEMENT

    @cached_property
    def _negligible(self) -> float:
        return self.improvement.small_gain(self.tolerance)

    def believe(self, columns: list[Array]) -> None:
        super().believe(columns)
        self.improvement = self.improvement.after(columns)

    def choose(self) -> Choice:
        improvement = self.improvement
        is_open = not (improvement.has_incumbent and improvement.is_confirmed)
        choice = self._most_improving(
            np.interp(self.batch.crashed_share, _CRASHED_SHARES, _SAFETIES)
        )
        if is_open or np.exp(choice.log_score) > self._negligible:
            return choice
        row, _, search_loss, *_ = ByVariance(self.batch, self.rng, Limits(())).choose()
        return Choice(row, float(improvement.log_score(row[None])[0]), search_loss, True)

    def _most_improving(self, least_safety: float) -> Choice:
        improvement, goal = self.improvement, self.improvement.goal
        if not goal.nuisance:
            choice = self._best(improvement.log_score, least_safety, start=improvement.leads)
            enough = self._negligible if improvement.has_incumbent else goal.confidence
            is_enough = np.exp(choice.log_score) > enough and not goal.labelled_controls
            if not goal.limits or is_enough or self.batch.candidates is not None:
                return choice
            # The score is drawn to a large std, and can miss a small region within the limits.
            start = goal.solve(self.rng, GUIDED).cases[0]
            other = self._best(improvement.log_score, least_safety, start=start)
            return min(choice, other, key=lambda each: each.search_loss)

        # The controls go by their worst case, and the nuisance inputs by how they may worsen it.
        def loss(U: Array) -> Array:
            # One scenario that finishes is enough, for the next step will find it.
            safety = goal.worst_of(self.batch.safety, U, improvement.scenarios)
            return loss_of_scores(improvement.log_score(U), safety - least_safety)

        setting = goal.best_controls(loss, improvement.scenarios, self.rng, QUICK)
        start = goal.cases_of(setting, improvement.scenarios)[0]
        worsening = partial(improvement.log_worsening, improvement.worst_loss(setting))
        row, _, search_loss, *_ = self._best(worsening, least_safety, goal.nuisance, start)
        return Choice(row, float(improvement.log_score(setting[None])[0]), search_loss)
