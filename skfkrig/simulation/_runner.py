"""A job: take runs from the cache, make the others, try failures again, and lose nothing."""

import uuid
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import chain
from types import TracebackType
from typing import Any, Self

from .._core.progress import progress_bar
from .._inputs.checks import check_count, check_number, warn
from .._inputs.tables import read_table, rows_of_table
from ._attempts import Feed, Job, Outcome, Run
from ._cache.identity import Owner
from ._cache.keys import distinct_keys
from ._command import Command
from ._grid import read_grid
from ._ledger import Ledger
from ._outputs import Output
from ._report import SimulationWarning
from ._stacking import Outputs
from ._workers.dispatch import initializer_of, make_runs, ready_for_workers
from ._workers.isolation import close_children


class Runner:
    """A simulator and the runs that it has finished. The arguments are those of `run_design`.

    Use it in a `with` block, which ends its processes and attaches the runs to any exception.
    `prepare` may change an output before it is stacked, or refuse it by raising `Unusable`.
    """

    def __init__(
        self,
        simulator: Callable[[Any], Any],
        *,
        t: Any,
        timeout: float | None,
        retries: int,
        n_jobs: int | None,
        cache_dir: Any,
        simulator_id: str | None,
        verbose: int,
        prepare: Callable[[Output], Output] | None = None,
    ) -> None:
        if not callable(simulator):
            raise TypeError(f"simulator must be callable; got {type(simulator).__name__}.")
        if timeout is not None:
            timeout = check_number(timeout, "timeout", 0, open_ended=True)
        self.retries = check_count(retries, "retries", 0)
        self.n_jobs = n_jobs
        self.verbose = verbose
        outputs = Outputs(read_grid(t))
        self.has_id = simulator_id is not None
        self.owner = None
        if cache_dir is not None:
            self.owner = Owner.find(cache_dir, simulator, initializer_of(n_jobs), simulator_id)
        self.cache = None if self.owner is None else self.owner.cache
        if isinstance(simulator, Command) and self.cache is not None:
            simulator = simulator._beside(self.cache.folder.parent)
        self.job = Job(uuid.uuid4().hex, simulator, self.cache, timeout, timeout is not None)
        self.ledger = Ledger(outputs, self.cache, prepare)
        self.n_made = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is not None:
            finished = list(self.ledger.finished.values())
            error.runs = finished  # type: ignore[attr-defined]
            if finished:
                error.add_note(
                    f"This error's `runs` holds {len(finished)} finished (inputs, output) pairs."
                )
        close_children(self.job.id)
        self._note_own_changes()

    def run(self, runs: list[Run], X: Any = None) -> Any:
        """Return the runs' outputs, stacked, and warn of any loss. A table follows X's library."""
        try:
            self._complete(runs)
        except BaseException as error:
            keys = [run.key for run in runs]
            error.outputs = self.ledger.outputs.stacked(keys, X)  # type: ignore[attr-defined]
            raise
        return self.report(runs, X)

    def report(self, runs: list[Run], X: Any = None) -> Any:
        """Do the same for runs that have all been tried."""
        result = self.ledger.outputs.stacked([run.key for run in runs], X)
        self.ledger.warn_of_losses(runs, result)
        return result

    def _complete(self, runs: list[Run]) -> None:
        pending = self._take_from_cache(runs)
        if not pending:
            return
        self.prepare([run.row for run in pending])
        self._make(pending, "runs")
        for _ in range(self.retries):
            pending = self.ledger.worth_retrying(pending)
            if not pending:
                break
            self._make(pending, "retries")

    def prepare(self, rows: list[Any]) -> None:
        """Fail now if rows like these cannot be run or stored, and make ready for the workers."""
        if isinstance(self.job.simulator, Command) and self.n_made == 0:
            self.job.simulator._check_inputs(rows)
        if self.cache is not None:
            self.cache.prepare()
        if self.n_made == 0:
            self.job = ready_for_workers(self.job, self.n_jobs, self.has_id)

    def follow(self, feed: Feed, settle: Callable[[Run], None]) -> None:
        """Make a feed's runs, and call `settle` with each once it has finished or failed for good.

        A failed run is tried again at once. Call `prepare` first, and `report` afterwards.
        """
        n_retries, again = Counter[str](), list[Run]()

        def record(run: Run, outcome: Outcome) -> None:
            self._record(run, outcome, is_last=False)
            retry = self.ledger.worth_retrying([run])
            if retry and n_retries[run.key] < self.retries:
                n_retries[run.key] += 1
                again.extend(retry)
            else:
                settle(run)

        make_runs(self.job, lambda: chain(_emptying(again), feed()), self.n_jobs, record)

    def _take_from_cache(self, runs: list[Run]) -> list[Run]:
        """Take on the runs that the cache has, and return the others."""
        if self.cache is None:
            return runs
        filed = [run.key for run in runs if self.cache.path(run.key).exists()]
        loaded = {key: self.cache.load(key) for key in filed}
        stored = {key: output for key, output in loaded.items() if output is not None}
        self.ledger.take_stored({run.key: run.row for run in runs}, stored)
        damaged = [key for key in filed if key not in stored]
        if damaged:
            message = (
                f"{len(damaged)} cached runs are damaged or cannot be read, and are made again. If "
                "you have copies, stop and restore them. The first is "
                f"{self.cache.path(damaged[0])}."
            )
            warn(SimulationWarning(message))
        return [run for run in runs if run.key not in stored]

    def _make(self, runs: list[Run], label: str) -> None:
        n_at_end = self.n_made + len(runs)
        bar = progress_bar(desc=label, total=len(runs)) if self.verbose else None

        def record(run: Run, outcome: Outcome) -> None:
            self._record(run, outcome, is_last=self.n_made + 1 == n_at_end)
            if bar is not None:
                bar.update()

        try:
            make_runs(self.job, partial(_emptying, list(runs)), self.n_jobs, record)
        finally:
            if bar is not None:
                bar.close()

    def _record(self, run: Run, outcome: Outcome, is_last: bool) -> None:
        self.n_made += 1
        self.ledger.record(run, outcome, is_last)
        if self.n_made == 1:  # and not only at the end, which a killed job never reaches
            self._note_own_changes()

    def _note_own_changes(self) -> None:
        if self.owner is not None and self.n_made > 0:
            self.owner.note_own_changes()


def _emptying(runs: list[Run]) -> list[Run]:
    """Return what a list holds, and leave it empty, so that no run is given twice."""
    taken = runs.copy()
    runs.clear()
    return taken


def run_design(
    simulator: Callable[[Any], Any],
    X: Any,
    *,
    t: Any = None,
    timeout: float | None = None,
    retries: int = 0,
    n_jobs: int | None = None,
    cache_dir: Any = None,
    simulator_id: str | None = None,
    verbose: int = 0,
) -> Any:
    """Run a simulator at each row of a design.

    A run that raises, times out, crashes its worker, or returns infinity or nothing but NaN costs
    no other run. Its row is NaN, it is named in a `SimulationWarning`, and the next call tries it
    again. A short or partly NaN curve is a result. Equal rows are replicates: each is run.

    Outputs that cannot be used stop the job at once. That error, like any other and like Ctrl-C,
    has the finished (inputs, output) pairs in its ``runs``, and the result so far in ``outputs``.

    Parameters
    ----------
    simulator : callable or Command
        Takes one row, as a dict by name if X is a table with named columns, and else as a 1-D
        array. Returns a number, a curve, a tuple ``(times, curve)``, a field, or a dict of those.
        Series and tables serve too. Masked values become NaN, and complex ones stay complex.
    X : array-like of shape (n_runs, n_features)
        The design.
    t : array-like of shape (n_points,), default=None
        The grid for curves that come with times of their own: in a tuple, as a Series' index, or
        under the name "t" or "time". They are interpolated linearly, and are NaN beyond their ends.
    timeout : float, default=None
        The seconds after which a run is ended, with all the processes that it started. Runs are
        then made in a child process, even with one job.
    retries : int, default=0
        How many more times to try a run that failed, once the others have had their turn.
    n_jobs : int, default=None
        The number of runs at a time, as in joblib, whose backend is used.
    cache_dir : path, default=None
        Where each run is stored as it finishes, keyed by its exact inputs. A later call runs
        only the rows that are not there.
    simulator_id : str, default=None
        Runs are reused under the same id, with a warning if the simulator has changed. By default
        they are reused only while its name, its code and the variables that it uses are the same.
        With an id, a variable that cannot be sent to a worker gets a warning, and not an error.
    verbose : int, default=0
        Whether to show a progress bar.

    Returns
    -------
    y : ndarray, DataFrame or dict
        Of shape (n_runs,) for numbers, (n_runs, n_points) for curves, with short ones padded by
        NaN, and (n_runs, n_rows, n_columns) for fields. Dicts of numbers give a table with a column
        for each name, and other dicts a dict of such arrays. Without `t`, tuples that share their
        times give a table with the times as its header.

    Examples
    --------
    >>> from skfkrig.simulation import run_design
    >>> run_design(lambda x: x[: int(x[0])], [[1, 5], [2, 7]])
    array([[ 1., nan],
           [ 2.,  7.]])
    >>> run_design(lambda x: ([0, x[0]], [0, x[1]]), [[1, 5], [2, 7]], t=[0.5, 1, 2])
    array([[2.5 , 5.  ,  nan],
           [1.75, 3.5 , 7.  ]])
    """
    rows = rows_of_table(read_table(X))
    runs = [Run(key, row) for key, row in zip(distinct_keys(rows), rows, strict=True)]
    with Runner(
        simulator,
        t=t,
        timeout=timeout,
        retries=retries,
        n_jobs=n_jobs,
        cache_dir=cache_dir,
        simulator_id=simulator_id,
        verbose=verbose,
    ) as runner:
        return runner.run(runs, X)
