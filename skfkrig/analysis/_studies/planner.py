"""Which run a free worker gets next, in `optimize_simulator`.

The choice depends only on the runs so far and on the seed, so a study that is started again from
its cache goes on as it would have, but that it has forgotten its failed runs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._core.silence import silenced
from ..._inputs.tables import for_users
from ...simulation._attempts import Run
from ...simulation._cache.keys import key_of
from .._next_runs.batch import REPEAT_LOSS, Batch, read_runs
from .._next_runs.candidates import Candidates
from .._next_runs.choosers import NEGLIGIBLE_IMPROVEMENT, ByImprovement, Choice
from .._next_runs.criteria import Improvement
from .._optimisation.goal import Goal
from .aim import Aim, Standings
from .runs import FinishedRuns
from .spreading import Spreader

LEAST_RUNS_TO_FIT = 3
_SHARE_TO_START = 0.5  # of the first design must have finished before a run is chosen by a model

# An honest std near a cluster of runs keeps the expected improvement circling the optimum. So every
# second run, and the last, homes in: it takes this share of the std, and may lie this near a run.
_HOMING_SHARE_OF_STD = 0.05
_HOMING_COPY_DISTANCE = 1e-5
# The study ends when so many fits in a row see nothing to gain. The runs between them explore.
_FITS_TO_CONVERGE = 3


@dataclass(eq=False)
class Planner:
    """It spreads the first runs, and then follows the expected improvement."""

    runs: FinishedRuns
    aim: Aim
    fitted: Callable[[Any, Any], Any]  # a new model, from X and y
    spreader: Spreader
    max_runs: int
    n_at_once: Callable[[], int]  # a cluster may grow
    tolerance: float  # of the way from the median run to the best: a smaller gain is none
    seed: int
    _under_way: dict[str, Any] = field(default_factory=dict)
    _gains_nothing: dict[int, bool] = field(default_factory=dict)  # by the number of finished runs
    _has_checked_aim: bool = False
    _is_exhausted: bool = False  # every setting has been tried
    _latest_model: dict[int, Any] = field(default_factory=dict)  # by that number too

    @property
    def n_initial(self) -> int:
        """The size of the first design."""
        return self.spreader.n_initial

    def settle(self, run: Run) -> None:
        """Note that a run has finished, or failed."""
        self._under_way.pop(run.key, None)
        is_whole = run.key in self.runs.done and self.runs.n_usable([run.key]) == 1
        if is_whole and not self._has_checked_aim and not self.runs.has_curves():
            self._check_aim(run.key)
            self._has_checked_aim = True

    def _check_aim(self, key: str) -> None:
        """Refuse a wrong objective or limit after one run, as if all the design had given that."""
        rows = 2 * self.spreader.design  # even one candidate then makes enough
        _, y = self.runs.training_data([key] * len(rows))
        X = for_users(self.runs.table(rows))
        with silenced():
            Standings.of(self.aim.goals(self.fitted(X, y), X, self.runs.output_names), y).leaders()

    def _can_fit(self, n_done: int) -> bool:
        """Tell whether the first so many runs to finish give enough values of every output."""
        return self.runs.n_usable(self.runs.keys_as_finished[:n_done]) >= LEAST_RUNS_TO_FIT

    def status(self) -> str:
        """Return a few words on the best run so far, for a progress bar."""
        failures = f", {len(self.runs.failed)} failed" if self.runs.failed else ""
        n_done = len(self.runs.done)
        if n_done < self.n_initial or self.aim.nuisance or not self._can_fit(n_done):
            return f"{n_done} finished{failures}"
        goals, y = self._goals(n_done)
        return Standings.of(goals, y).in_words() + failures

    def next_runs(self) -> Iterator[Run]:
        """Yield a run for each free worker. Each may begin while the next is being chosen."""
        for row in self._next_rows():
            key = key_of(row)
            self.runs.tried[key] = self._under_way[key] = row
            yield Run(key, row)

    @property
    def _n_left(self) -> int:
        return self.max_runs - len(self.runs.tried)

    @property
    def _has_room(self) -> bool:
        return self._n_left > 0 and len(self._under_way) < self.n_at_once()

    def _next_rows(self) -> Iterator[Any]:
        tried, n_done = self.runs.tried, len(self.runs.done)
        for row in self.spreader.design:
            if not self._has_room or n_done + len(self._under_way) >= self.n_initial:
                break
            if key_of(row) not in tried:
                yield row
        if self.runs.n_usable(self.runs.keys_as_finished) == 0:  # more would fare no better
            return
        while self._has_room and (
            rows := self.spreader.for_an_unseen_label([*self._under_way.values()])
        ):
            yield from rows
        is_early = n_done < _SHARE_TO_START * self.n_initial or not self._can_fit(n_done)
        if not self._has_room or (is_early and self._under_way):
            return
        if self._can_fit(n_done):
            yield from self._suggested_rows(n_done)
        else:
            rows = self.spreader.one_more()
            self._is_exhausted = not rows
            yield from rows

    def _suggested_rows(self, n_done: int) -> Iterator[Any]:
        with silenced():
            chooser = self._chooser(n_done)
        emulator, awaited = chooser.batch.emulator, list(self._under_way.values())
        while self._has_room:
            with silenced():
                if awaited:
                    chooser.believe(read_runs(emulator, self.runs.table(awaited), "pending"))
                choice = self._choice(chooser, homes_in_first=self._n_left % 2 == 1)
            if not self._under_way:
                self._gains_nothing[n_done] = choice.gains_nothing
            self._is_exhausted = choice.search_loss >= REPEAT_LOSS
            if self._is_exhausted or (choice.gains_nothing and self.has_converged()):
                return
            awaited = self.runs.rows(emulator.factors.table(chooser.runs([choice])))
            yield awaited[0]

    def _choice(self, chooser: ByImprovement, homes_in_first: bool) -> Choice:
        """Return a run that homes in, or one that looks further; the other if it cannot gain."""
        homing = ByImprovement(
            replace(chooser.batch, copy_distance=_HOMING_COPY_DISTANCE),
            chooser.rng,
            replace(chooser.improvement, share_of_std=_HOMING_SHARE_OF_STD),
            self.tolerance,
        )
        first, second = (homing, chooser) if homes_in_first else (chooser, homing)
        choices = {first: first.choose()}
        if choices[first].gains_nothing:
            choices[second] = second.choose()
        # If neither gains, the ordinary one explores, well away from the runs.
        gaining = (choice for choice in choices.values() if not choice.gains_nothing)
        return next(gaining, None) or choices[chooser]

    def has_converged(self) -> bool:
        """Tell whether no run is left that could gain anything on those that have finished."""
        n_done = len(self.runs.done)
        first = n_done - _FITS_TO_CONVERGE + 1
        if self._is_exhausted or first < self.n_initial or not self._can_fit(first):
            return self._is_exhausted
        return all(map(self._nothing_to_gain, range(n_done, first - 1, -1)))

    def _nothing_to_gain(self, n_done: int) -> bool:
        if n_done not in self._gains_nothing:
            with silenced():
                self._gains_nothing[n_done] = self._choice(
                    self._chooser(n_done), False
                ).gains_nothing
        return self._gains_nothing[n_done]

    def _goals(self, n_done: int) -> tuple[tuple[Goal, ...], Any]:
        """Return the goals under a model of the first so many runs to finish, and their y."""
        X, y = self.runs.training_data(self.runs.keys_as_finished[:n_done])
        if n_done not in self._latest_model:
            with silenced():  # only the last model's warnings concern the user
                self._latest_model = {n_done: self.fitted(X, y)}
        return self.aim.goals(self._latest_model[n_done], X, self.runs.output_names), y

    def _chooser(self, n_done: int) -> ByImprovement:
        """Return the search for a next run under that model."""
        goals, _ = self._goals(n_done)
        emulator, candidates = goals[0].emulator, self.aim.candidates
        if candidates is not None:  # some may have a label that no finished run has
            candidates = Candidates.within(emulator.factors, candidates.columns)
        failed = read_runs(
            emulator, self.runs.failed and self.runs.table(self.runs.failed), "failed"
        )
        batch = Batch(emulator, failed, candidates)
        rng = np.random.default_rng([self.seed, n_done])
        return ByImprovement(
            batch, rng, Improvement.of(goals, rng), max(self.tolerance, NEGLIGIBLE_IMPROVEMENT)
        )
