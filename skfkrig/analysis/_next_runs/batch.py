"""The runs that are made, under way or chosen, and how they bear on the choice of another."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC

from ..._core.hashing import hashes, lowest
from ..._core.linalg import Array
from ..._core.silence import silenced
from ..._inputs.checks import rows_of
from ..._inputs.tables import missing
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._search import QUICK, RowLoss, minimise
from .._spans import blanked
from .candidates import Candidates

# Distances are the largest difference in any input, as a share of its range in the runs or in the
# space, whichever is narrower.
_REPEAT_DISTANCE = 1e-6  # a setting this near to a run repeats it, and is refused
_COPY_DISTANCE = 0.01  # a nearer one would tell little. More keeps a run further from an optimum
_BATCH_DISTANCE = 0.02  # more spreads a batch further, and keeps more of it from the best spot

_NEAR_ENDS = np.array([0.01, 0.99])  # a space's range lies between these, as a law's has no ends

# The search's loss has tiers, each worse than all before it together.
_USELESS_LOSS = 1e6
_CROWDING_LOSS = 2e6
_CRASHING_LOSS = 4e6
_COPY_LOSS = 8e6
REPEAT_LOSS = 2e7
# Among useless settings the distance from the runs decides. More would also sway useful ones.
_DISTANCE_REWARD = 1e-3

# The boundary of the crashes is the smoothest that parts the runs. These are the kernel's thetas
# that are tried, over the number of inputs; the last can ring a lone crash that follows no pattern.
_THETAS = (3, 12, 50, 200, 1000)
_HARD_MARGIN = 1e5
_MOST_ITERATIONS = 10**6
_MOST_FINISHED = 4000  # the machine's cost goes as their square


@dataclass(frozen=True, eq=False)
class Crashes:
    """Where a simulator crashes, by a support vector machine. Kriging would blur the boundary."""

    machine: SVC

    @classmethod
    def learn(cls, finished: Array, crashed: Array) -> Self:
        """Learn from the places of both kinds of run."""
        finished = _telling(finished, crashed)
        places = np.vstack([finished, crashed])
        outcomes = np.repeat([1, -1], [len(finished), len(crashed)])
        for theta in _THETAS:
            gamma = theta / places.shape[1]
            machine = SVC(C=_HARD_MARGIN, gamma=gamma, max_iter=_MOST_ITERATIONS, random_state=0)
            with silenced(ConvergenceWarning):  # then a rougher boundary is tried
                machine.fit(places, outcomes)
            if np.all(machine.predict(places) == outcomes):
                break
        return cls(machine)

    def safety(self, places: Array) -> Array:
        """Return a score that is 0 on the boundary, and 1 at the nearest runs that finished."""
        return self.machine.decision_function(places)


def _telling(finished: Array, crashed: Array) -> Array:
    """Return the finished runs; or of very many, the nearest to a crash and some at random."""
    if len(finished) <= _MOST_FINISHED:
        return finished
    distances, _ = KDTree(crashed).query(finished)
    count = _MOST_FINISHED // 2
    return finished[np.union1d(lowest(distances, count), lowest(hashes(finished), count))]


@dataclass(eq=False)
class Batch:
    """It updates its emulator, which must be a copy of the user's."""

    emulator: EmulatorOnSpace
    failed: list[Array]  # physical columns
    candidates: Candidates | None = None  # the only runs that may be chosen
    copy_distance: float = _COPY_DISTANCE
    awaited: list[Array] = field(default_factory=list)  # the places of runs with no result yet

    @cached_property
    def _scales(self) -> Array:
        """The runs' range of each input over the space's, where that is narrower."""
        scales = np.ones(self.emulator.n_inputs)
        pairs = zip(self.emulator.run_factors.items, self.emulator.factors.items, strict=True)
        for index, (of_runs, factor) in enumerate(pairs):
            if of_runs.levels is None and factor.n_levels != 1:
                ends = factor.from_unit(_NEAR_ENDS)
                width = np.ptp(replace(of_runs, period=None).to_unit(ends))  # even across a seam
                scales[index] = 1 / np.clip(width, _REPEAT_DISTANCE, 1)
        return np.r_[scales, scales[np.isfinite(self.emulator.run_factors.turns)]]  # and the sines'

    @cached_property
    def _finished(self) -> Array:
        return self.emulator.places(self.emulator.runs.columns)

    @cached_property
    def _finished_tree(self) -> KDTree:
        return KDTree(self._finished * self._scales)

    def _to_finished(self, places: Array) -> Array:
        """Return each place's distance from the nearest finished run; 1 at most."""
        distances, _ = self._finished_tree.query(places * self._scales, p=np.inf)
        return np.minimum(distances, 1.0)

    @cached_property
    def _crashed(self) -> Array:
        """The places of the failed runs, but for those that finished at another try."""
        if len(self.failed[0]) == 0:
            return self._finished[:0]
        places = self.emulator.places(self.failed)
        return places[self._to_finished(places) > _REPEAT_DISTANCE]

    @cached_property
    def _crashes(self) -> Crashes | None:
        if len(self._crashed) == 0:
            return None
        return Crashes.learn(
            self.emulator.with_indicators(self._finished),
            self.emulator.with_indicators(self._crashed),
        )

    @property
    def crashed_share(self) -> float:
        """That of all the runs so far."""
        return len(self._crashed) / (len(self._crashed) + len(self._finished))

    def _distances(self, places: Array, others: list[Array]) -> Array:
        """Return each place's distance from the nearest of the others; 1 at most."""
        known = np.vstack([places[:0], *others])
        return cdist(places * self._scales, known * self._scales, "chebyshev").min(1, initial=1)

    def safety(self, U: Array) -> Array:
        """Return how far each unit row lies from where runs crash."""
        if self._crashes is None:
            return np.full(len(U), np.inf)
        places = self.emulator.places(self.emulator.factors.from_unit(U))
        return self._crashes.safety(self.emulator.with_indicators(places))

    def _to_any_run(self, places: Array) -> Array:
        """Return each place's distance from the nearest run: finished, crashed or awaited."""
        to_others = self._distances(places, [self._crashed, *self.awaited])
        return np.minimum(self._to_finished(places), to_others)

    def _place(self, row: Array) -> Array:
        return self.emulator.places(self.emulator.factors.from_unit(row[None]))

    def has_tried(self, row: Array) -> bool:
        """Tell whether a unit row repeats a run."""
        return bool(self._to_any_run(self._place(row))[0] <= _REPEAT_DISTANCE)

    def is_open(self, row: Array, least_safety: float) -> bool:
        """Tell whether a unit row is safe, and no near copy of a run."""
        is_new = self._to_any_run(self._place(row))[0] >= self.copy_distance
        return bool(is_new and self.safety(row[None])[0] >= least_safety)

    def search_loss(self, log_score: RowLoss, least_safety: float, U: Array) -> Array:
        """Return minus the log score of each unit row, with penalties for where it lies."""
        places = self.emulator.places(self.emulator.factors.from_unit(U))
        to_awaited = self._distances(places, self.awaited)
        to_any_run = self._to_any_run(places)
        loss = loss_of_scores(log_score(U), self.safety(U) - least_safety)
        loss -= _DISTANCE_REWARD * to_any_run
        # A batch keeps its distance if it can, since no result will come between its runs.
        loss[to_awaited < _BATCH_DISTANCE] += _CROWDING_LOSS
        loss[to_any_run < self.copy_distance] += _COPY_LOSS
        return np.where(to_any_run > _REPEAT_DISTANCE, loss, REPEAT_LOSS)

    def best_row(
        self,
        loss: RowLoss,
        rng: np.random.Generator,
        inputs: list[int] | None = None,
        start: Array | None = None,
    ) -> Array:
        """Return the candidate with the least loss; or else search, moving some inputs or all."""
        emulator = self.emulator
        if self.candidates is not None:
            return self.candidates.U[emulator.by_blocks(loss, self.candidates.U).argmin()]
        moved = emulator.positions_except([]) if inputs is None else inputs
        return minimise(loss, emulator, moved, rng, QUICK, start=start)

    def columns_at(self, U: Array) -> list[Array]:
        """Return chosen unit rows as physical columns, which for candidates are the user's own."""
        emulator, candidates = self.emulator, self.candidates
        columns = emulator.factors.from_unit(U)
        if candidates is not None:
            for index in emulator.positions_except(emulator.held_level):
                columns[index] = candidates.columns[index][candidates.places_of(U)]
        return columns

    def believe(self, columns: list[Array]) -> None:
        """Await runs at physical columns, and update the model as if they gave its predictions."""
        emulator, rows = self.emulator, []
        for row, place in enumerate(self.emulator.places(columns)):
            to_awaited = self._distances(place[None], self.awaited)
            if min(self._to_finished(place[None]), to_awaited) > _REPEAT_DISTANCE:
                rows.append(row)
            self.awaited.append(place[None])
        if not rows:
            return
        columns = [column[rows] for column in columns]
        forecast = Forecast(emulator, columns)
        predictions = blanked(forecast.mean, forecast.spans())
        # The model ignores a column that was constant, and takes on no other value of it.
        for index, factor in enumerate(emulator.run_factors.items):
            if factor.low == factor.high and not factor.optional:
                columns[index] = np.repeat(emulator.runs.columns[index][:1], len(rows))
        X, y = emulator.final_inputs(columns), emulator.outputs.shaped(predictions)
        with silenced(UserWarning, "The runs have outgrown"):  # a search learns nothing from these
            emulator.final.update(X, y, refit=False)


def loss_of_scores(log_scores: Array, spare_safety: Array) -> Array:
    """Return a search's loss: minus the log score, or a far larger one that leads to safety."""
    loss = np.minimum(-log_scores, _USELESS_LOSS)
    return np.where(spare_safety >= 0, loss, _CRASHING_LOSS - np.minimum(spare_safety, 0))


def read_runs(emulator: EmulatorOnSpace, rows: Any, argument: str) -> list[Array]:
    """Return the user's rows, or None, as physical columns.

    Rows with a label that no finished run has are left out: nothing is suggested with that label.
    """
    factors = emulator.run_factors
    if rows is None or (hasattr(rows, "__len__") and len(rows) == 0):
        return [column[:0] for column in emulator.runs.columns]
    columns = factors.read_columns(rows, argument)
    for factor, column in zip(factors.items, columns, strict=True):
        if not factor.optional and missing(column).any():
            raise ValueError(f"{argument} lacks {factor.name!r} in {rows_of(missing(column))}.")
    pairs = zip(factors.items, columns, strict=True)
    is_known = np.all([factor.has_levels_of(column) for factor, column in pairs], axis=0)
    return [column[is_known] for column in columns]
