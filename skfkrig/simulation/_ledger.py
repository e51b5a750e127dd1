"""What has become of each run of a job, and whether the job should go on."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NoReturn

from .._inputs.checks import listed, warn
from ._attempts import Failure, MadeTwice, Outcome, Run
from ._cache.cache import Cache
from ._outputs import NoNumbers, Output, Unusable, as_returned, has_infinity
from ._report import SimulationWarning, describe_failures, describe_inputs
from ._stacking import OtherForm, Outputs, commonest_first

_RUNS_TO_SET_THE_FORM = 3  # of which two must agree; any other form then fails its run alone

_LOG = logging.getLogger("skfkrig")


@dataclass(eq=False)
class Ledger:
    """The runs' outcomes, by key. `prepare` may change an output, or raise `Unusable`."""

    outputs: Outputs
    cache: Cache | None
    prepare: Callable[[Output], Output] | None
    finished: dict[str, tuple[Any, Any]] = field(default_factory=dict)  # the row and its output
    failures: dict[str, Failure] = field(default_factory=dict)
    storage_errors: list[OSError] = field(default_factory=list)
    made_twice: set[str] = field(default_factory=set)
    first_outputs: list[tuple[Run, Output]] = field(default_factory=list)  # as they came

    def take_stored(self, rows: dict[str, Any], stored: dict[str, Output]) -> None:
        """Take on outputs from the cache. Both arguments are by key."""
        for key in commonest_first(stored):
            self._take(Run(key, rows[key]), stored[key], is_last=False)

    def record(self, run: Run, outcome: Outcome, is_last: bool) -> None:
        """Keep a new run's outcome, and raise if the runs still to come would be wasted."""
        if isinstance(outcome, MadeTwice):
            self.made_twice.add(run.key)
        if not isinstance(outcome, Failure):
            self._store(run, outcome)
            self._take(run, outcome, is_last)
            return
        self.failures[run.key] = outcome
        error = outcome.unusable
        if error is None:
            return
        self.finished[run.key] = run.row, outcome.returned
        if self.cache is not None and not isinstance(error, NoNumbers):
            with suppress(Exception):  # not everything can be pickled
                path = self.cache.set_aside(run.key, outcome.returned)
                error.add_note(f"What it returned is pickled in {path}.")
        self._judge(run, error, is_last)

    def _store(self, run: Run, output: Output) -> None:
        try:
            if self.cache is not None and self.cache.load(run.key) is None:  # a worker could not
                self.cache.store(run.key, output)
        except OSError as error:
            self.storage_errors.append(error)

    def _take(self, run: Run, output: Output, is_last: bool) -> None:
        returned = as_returned(output)
        self.finished[run.key] = run.row, returned
        self.failures.pop(run.key, None)
        try:
            self.outputs.add(run.key, output if self.prepare is None else self.prepare(output))
        except Unusable as error:
            reason = str(error)
            if self.cache is not None:
                reason += f"\nTo make this run again, first delete {self.cache.path(run.key)}."
            self.failures[run.key] = Failure(reason, returned=returned, unusable=error)
            if not isinstance(error, OtherForm):
                self._judge(run, error, is_last)
                return
        if len(self.first_outputs) < _RUNS_TO_SET_THE_FORM:
            self.first_outputs.append((run, output))
            if len(self.first_outputs) == _RUNS_TO_SET_THE_FORM and len(self.outputs.by_key) == 1:
                self._doubt_the_first(is_last)

    def _doubt_the_first(self, is_last: bool) -> None:
        """Let the others set the form if they agree, since none agrees with the first run."""
        first, *others = self.first_outputs
        self.outputs.clear()
        for run, output in [*others, first]:
            self._take(run, output, is_last)
        if len(self.outputs.by_key) == 1 and not is_last:
            run, _ = others[-1]
            self._stop(run, self.failures[run.key].unusable)

    def _judge(self, run: Run, error: Unusable, is_last: bool) -> None:
        """Stop the job if an unusable output is the simulator's way, and not one run's accident."""
        if self.outputs.by_key:
            return
        if not isinstance(error, NoNumbers):
            self._stop(run, error)
        if len(self.finished) == 1 and not is_last:
            # Not a warning, which would end the job wherever warnings are errors.
            _LOG.warning(
                "The first run to finish gave no numbers, and counts as failed. The job goes on; "
                "interrupt it if every run will do the same. %s",
                error,
            )

    def _stop(self, run: Run, error: Unusable | None) -> NoReturn:
        stop = TypeError(f"The job has stopped at the inputs {describe_inputs(run.row)}. {error}")
        for note in getattr(error, "__notes__", []):
            stop.add_note(note)
        raise stop from None

    def worth_retrying(self, runs: list[Run]) -> list[Run]:
        """Return the runs that failed, bar those that would only return the same again."""
        retries = []
        for run in runs:
            failure = self.failures.get(run.key)
            if failure is not None and isinstance(failure.unusable, NoNumbers | None):
                retries.append(run._replace(is_isolated=failure.is_crash))
        return retries

    def warn_of_losses(self, runs: list[Run], result: Any) -> None:
        """Warn of whatever is missing from the result of these runs, or from the cache."""
        failed = [
            (row, run.row, self.failures[run.key])
            for row, run in enumerate(runs)
            if run.key in self.failures
        ]
        lines = []
        if failed:
            reasons = [(row, inputs, failure.reason) for row, inputs, failure in failed]
            simulator_id = self.cache.simulator_id if self.cache and self.outputs.by_key else None
            lines += describe_failures(reasons, len(runs), simulator_id)
        lines += self.outputs.notices([run.key for run in runs])
        lines += self._notice_of_infinity(runs)
        if twice := [row for row, run in enumerate(runs) if run.key in self.made_twice]:
            lines.append(
                f"Another job with this cache made rows {listed(twice)} at the same time. To "
                "save that work, give each job rows of its own."
            )
        if self.storage_errors:
            lines.append(
                f"{len(self.storage_errors)} runs could not be cached, so save the result: "
                f"{self.storage_errors[0]}"
            )
            self.storage_errors.clear()
        if not lines:
            return
        warning = SimulationWarning("\n".join(lines))
        warning.failures = [
            {
                "row": row,
                "inputs": inputs,
                "error": failure.trace or failure.reason,
                "returned": failure.returned,
            }
            for row, inputs, failure in failed
        ]
        warning.outputs = result
        warning.runs = list(self.finished.values())
        warn(warning)

    def _notice_of_infinity(self, runs: list[Run]) -> list[str]:
        """Name the runs that a cache of format 1 took for results, and are now failures."""
        outputs = self.outputs.by_key
        rows = [
            row
            for row, run in enumerate(runs)
            if run.key in outputs and has_infinity(outputs[run.key])
        ]
        if self.cache is None or not rows:
            return []
        return [
            f"The cached runs of rows {listed(rows)} hold infinity. To make one again, delete its "
            f"file; the first is {self.cache.path(runs[rows[0]].key)}."
        ]
