"""Where runs are made: in this process, in its children, or wherever joblib's backend says."""

import os
import queue
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from joblib import cpu_count, effective_n_jobs
from joblib.parallel import get_active_backend

from .._core.parallel import Workers, dask_backend
from .._inputs.checks import warn
from ._attempts import Job, Outcome, Run, attempt
from ._command import Command
from ._dask import run_on_dask
from ._fingerprint import GENERATOR, fingerprint
from ._isolation import close_children, pack
from ._report import SimulationWarning

# When one worker of these dies, joblib ends all the others, or waits for ever.
_LOCAL_PROCESSES = ("LokyBackend", "MultiprocessingBackend")


def make_runs(
    job: Job, runs: list[Run], n_jobs: int | None, record: Callable[[Run, Outcome], None]
) -> None:
    """Make the runs, and pass each outcome to `record` as it comes, in this thread.

    If that raises, or the user interrupts, runs that have finished are still recorded. The one
    whose record was cut short is passed again.
    """
    if dask_backend() is not None:
        # A worker that dies would leave its program running, and a child does not.
        is_isolated = job.is_isolated or isinstance(job.simulator, Command)
        run_on_dask(replace(_packed(job), is_isolated=is_isolated), runs, record)
        return
    backend, _ = get_active_backend()
    n_workers = effective_n_jobs(n_jobs)
    if n_workers > 1 and type(backend).__name__ in _LOCAL_PROCESSES:
        environment = _thread_limits(backend, n_workers)
        job = replace(_packed(job), is_isolated=True, environment=environment)
        _run_in_children(job, runs, n_workers, record)
        return
    if job.is_isolated:
        job = _packed(job)
    if n_workers == 1:
        for run in runs:
            _record_despite_ctrl_c(record, run, attempt(job, run))
        return
    for position, outcome in Workers(n_jobs).each(partial(attempt, job), runs, "runs"):
        _record_despite_ctrl_c(record, runs[position], outcome)


def _record_despite_ctrl_c(
    record: Callable[[Run, Outcome], None], run: Run, outcome: Outcome
) -> None:
    try:
        record(run, outcome)
    except KeyboardInterrupt:
        with suppress(Exception):  # the job has its reason to stop already
            record(run, outcome)
        raise


def _packed(job: Job) -> Job:
    assert callable(job.simulator)
    for path, found in fingerprint(job.simulator).items():
        if found == GENERATOR and not path.endswith("]"):  # libraries' objects hold idle ones
            message = (
                f"Each run gets its own copy of the random generator {path!r}, so all draw the "
                "same numbers. Make the generator inside the simulator, with a seed from the row."
            )
            warn(SimulationWarning(message))
    return replace(job, simulator=pack(job.simulator))


def _thread_limits(backend: Any, n_workers: int) -> dict[str, str]:
    """Return environment variables that share the cores between workers, as joblib's would."""
    chosen = backend.inner_max_num_threads
    if chosen is not None:
        return dict.fromkeys(backend.MAX_NUM_THREADS_VARS, str(chosen))
    share = str(max(cpu_count() // n_workers, 1))
    return {name: os.environ.get(name, share) for name in backend.MAX_NUM_THREADS_VARS}


def _run_in_children(
    job: Job, runs: list[Run], n_workers: int, record: Callable[[Run, Outcome], None]
) -> None:
    """Make the runs from threads, each of which watches one child process."""
    finished = queue.SimpleQueue[Future[Outcome]]()
    unrecorded: dict[Future[Outcome], Run] = {}
    threads = ThreadPoolExecutor(n_workers)
    try:
        for run in runs:
            future = threads.submit(attempt, job, run)
            unrecorded[future] = run
            future.add_done_callback(finished.put)
        while unrecorded:
            with suppress(queue.Empty):
                future = finished.get(timeout=1)  # an endless wait cannot be interrupted on Windows
                record(unrecorded[future], future.result())
                del unrecorded[future]  # only now, since Ctrl-C may cut the record short
    except BaseException:
        threads.shutdown(wait=False, cancel_futures=True)
        close_children(job.id)
        threads.shutdown()
        for future, run in unrecorded.items():
            if not future.cancelled() and future.exception() is None:
                with suppress(Exception):  # the job has its reason to stop already
                    record(run, future.result())
        raise
    threads.shutdown()
