"""Where runs are made: in this process, in its children, or wherever joblib's backend says."""

import os
import queue
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from joblib import cpu_count, effective_n_jobs
from joblib.parallel import get_active_backend

from ..._core.parallel import Workers, dask_backend
from .._attempts import Feed, Job, Outcome, Run, attempt
from .._command import Command
from .dask_cluster import run_on_dask
from .handover import pack
from .isolation import close_children

# When one worker of these dies, joblib ends all the others, or waits for ever.
_LOCAL_PROCESSES = ("LokyBackend", "MultiprocessingBackend")


def _uses_local_processes(n_jobs: int | None) -> bool:
    backend, _ = get_active_backend()
    return type(backend).__name__ in _LOCAL_PROCESSES and effective_n_jobs(n_jobs) > 1


def _uses_threads(n_jobs: int | None) -> bool:
    backend, _ = get_active_backend()
    return type(backend).__name__ == "ThreadingBackend" and effective_n_jobs(n_jobs) > 1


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


def count_workers(n_jobs: int | None) -> int:
    """Return how many runs can be under way at once."""
    backend = dask_backend()
    if backend is None:
        return int(effective_n_jobs(n_jobs))
    return max(sum(backend.client.nthreads().values()), 1)  # a cluster may still be starting


def make_runs(
    job: Job, feed: Feed, n_jobs: int | None, record: Callable[[Run, Outcome], None]
) -> None:
    """Make the feed's runs, and pass each outcome to `record` as it comes, in this thread.

    The feed is asked again when runs have ended, until it gives none and none is under way.
    If anything raises, or the user interrupts, runs that have finished are still recorded. The one
    whose record was cut short is passed again.
    """
    if dask_backend() is not None:
        run_on_dask(job, feed, record)
    elif _uses_local_processes(n_jobs) or _uses_threads(n_jobs):
        _run_from_threads(job, feed, effective_n_jobs(n_jobs), record)
    else:
        while runs := list(feed()):
            for position, outcome in _outcomes(job, runs, n_jobs):
                _record_despite_ctrl_c(record, runs[position], outcome)


def _outcomes(job: Job, runs: list[Run], n_jobs: int | None) -> Iterable[tuple[int, Outcome]]:
    """Yield positions and outcomes, in series or from a backend that takes only whole lists."""
    if effective_n_jobs(n_jobs) == 1:
        return enumerate(attempt(job, run) for run in runs)
    return Workers(n_jobs).each(partial(attempt, job), runs, "runs")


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


def _run_from_threads(
    job: Job, feed: Feed, n_workers: int, record: Callable[[Run, Outcome], None]
) -> None:
    """Make the runs from threads. If the job is isolated, each only watches a child process."""
    finished = queue.SimpleQueue[Future[Outcome]]()
    unrecorded: dict[Future[Outcome], Run] = {}
    threads = ThreadPoolExecutor(n_workers)

    def submit_more() -> None:
        for run in feed():
            future = threads.submit(attempt, job, run)
            unrecorded[future] = run
            future.add_done_callback(finished.put)

    try:
        submit_more()
        while unrecorded:
            try:
                future = finished.get(timeout=1)  # an endless wait cannot be interrupted on Windows
            except queue.Empty:
                continue
            record(unrecorded[future], future.result())
            del unrecorded[future]  # only now, since Ctrl-C may cut the record short
            if finished.empty():
                submit_more()
    except BaseException:
        threads.shutdown(wait=False, cancel_futures=True)
        close_children(job.id)
        threads.shutdown(wait=job.is_isolated)  # a run in a thread cannot be ended
        for future, run in unrecorded.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                with suppress(Exception):  # the job has its reason to stop already
                    record(run, future.result())
        raise
    threads.shutdown()
