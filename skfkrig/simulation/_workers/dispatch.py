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

from ..._core.parallel import Workers, dask_backend
from .._attempts import Job, Outcome, Run, attempt
from .._command import Command
from .dask_cluster import run_on_dask
from .handover import pack
from .isolation import close_children

# When one worker of these dies, joblib ends all the others, or waits for ever.
_LOCAL_PROCESSES = ("LokyBackend", "MultiprocessingBackend")


def _uses_local_processes(n_jobs: int | None) -> bool:
    backend, _ = get_active_backend()
    return type(backend).__name__ in _LOCAL_PROCESSES and effective_n_jobs(n_jobs) > 1


def initializer_of(n_jobs: int | None) -> Callable[[], Any] | None:
    """Return what joblib's backend would call in each of its processes, if the user gave that."""
    if not _uses_local_processes(n_jobs):
        return None
    options = getattr(get_active_backend()[0], "backend_kwargs", {})  # from joblib 1.5
    if options.get("initializer") is None:
        return None
    return partial(options["initializer"], *options.get("initargs", ()))


def ready_for_workers(job: Job, n_jobs: int | None, has_id: bool) -> Job:
    """Return a job as `make_runs` takes it: packed, if any run leaves this process."""
    assert callable(job.simulator)
    simulator, (backend, _) = job.simulator, get_active_backend()
    if dask_backend() is not None:
        # A worker that dies would leave its program running, and a child does not.
        job = replace(job, is_isolated=job.is_isolated or isinstance(simulator, Command))
    elif _uses_local_processes(n_jobs):
        environment = _thread_limits(backend, effective_n_jobs(n_jobs))
        job = replace(job, is_isolated=True, environment=environment)
    elif not job.is_isolated:
        uses_threads = getattr(backend, "supports_sharedmem", False)
        if uses_threads or effective_n_jobs(n_jobs) == 1:
            return job
    is_in_series = dask_backend() is None and effective_n_jobs(n_jobs) == 1
    return replace(job, simulator=pack(simulator, initializer_of(n_jobs), has_id, is_in_series))


def make_runs(
    job: Job, runs: list[Run], n_jobs: int | None, record: Callable[[Run, Outcome], None]
) -> None:
    """Make the runs, and pass each outcome to `record` as it comes, in this thread.

    If that raises, or the user interrupts, runs that have finished are still recorded. The one
    whose record was cut short is passed again.
    """
    if dask_backend() is not None:
        run_on_dask(job, runs, record)
    elif _uses_local_processes(n_jobs):
        _run_in_children(job, runs, effective_n_jobs(n_jobs), record)
    elif effective_n_jobs(n_jobs) == 1:
        for run in runs:
            _record_despite_ctrl_c(record, run, attempt(job, run))
    else:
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
