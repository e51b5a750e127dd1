"""Runs on a Dask cluster whose workers may die.

Dask repeats every task that a dead worker held, finished or not, and cannot tell which killed it.
So a task leaves a note with the scheduler when it starts, and its outcome when it ends. A task that
finds such a note does not run again. The caller sends an interrupted run to the next stage:

1. in a worker, like any task, or in a child of it if there is a timeout;
2. in a child of a worker, where a crash harms no other run;
3. the same, when no other run is under way. If the worker dies again, this run is the cause.
"""

import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import cloudpickle

from ..._core.parallel import dask_backend
from ..._inputs.checks import warn
from .._attempts import Failure, Feed, Job, Outcome, Run, attempt
from .._report import SimulationWarning
from .child import Packed
from .isolation import close_children

_IN_WORKER, _IN_CHILD, _ALONE = 1, 2, 3

# Long enough for a worker to restart. A batch queue may take hours, so the job goes on waiting.
_SECONDS_WITHOUT_WORKERS = 60


def run_on_dask(job: Job, feed: Feed, record: Callable[[Run, Outcome], None]) -> None:
    """Make the runs of a job whose simulator is packed, as `make_runs` describes."""
    backend = dask_backend()
    tasks = _Tasks(backend, job)
    try:
        with backend.retrieval_context():  # in case this is itself a task
            tasks.run(feed, record)
    except BaseException:
        with suppress(Exception):  # the cluster may be gone
            for run, outcome in tasks.abandon():
                with suppress(Exception):  # the job has its reason to stop already
                    record(run, outcome)
        raise
    finally:
        with suppress(Exception):
            tasks.clean_up()


def _task(job: Job, number: int, stage: int, packed_run: bytes, simulator: Packed) -> None:
    """Make a run on a worker, and leave its outcome with the scheduler."""
    from distributed import get_client

    client, note_key = get_client(), [job.id, str(number)]
    note = client.get_metadata(note_key, default=None)
    if isinstance(note, bytes) or note == stage:
        return
    client.set_metadata(note_key, stage)
    outcome: Outcome | BaseException
    try:
        outcome = attempt(replace(job, simulator=simulator), pickle.loads(packed_run))
    except BaseException as error:  # it stops the job, and must not stop the worker
        outcome = error
    try:
        packed = cloudpickle.dumps(outcome)
    except Exception:
        if not isinstance(outcome, Failure):
            raise
        packed = cloudpickle.dumps(replace(outcome, returned=repr(outcome.returned)))
    client.set_metadata(note_key, packed)


class _Tasks:
    """The caller's side: the runs that are on the cluster."""

    def __init__(self, backend: Any, job: Job) -> None:
        self.client = backend.client
        self.options = backend.submit_kwargs
        assert isinstance(job.simulator, Packed)
        self.packed_simulator = pickle.dumps(job.simulator)
        self.job = replace(job, id=f"skfkrig-{uuid.uuid4().hex}", simulator=Packed(b""))
        self.runs: list[Run] = []
        self.simulator: Any = None  # a future, so that each worker gets the bytes once
        self.submitted: dict[str, tuple[Any, int, int]] = {}  # by key: future, number and stage
        self.finished = queue.SimpleQueue[str]()
        self.has_children = job.is_isolated or job.simulator.handover is not None
        self.has_warned = False

    def run(self, feed: Feed, record: Callable[[Run, Outcome], None]) -> None:
        self.submit_more(feed)
        suspects: list[int] = []
        while self.submitted or suspects:
            if not self.submitted:
                self.submit(suspects.pop(0), _ALONE)
            future, number, stage = self.submitted[self.next_key()]
            outcome = self.outcome_of(future, number)
            del self.submitted[future.key]
            if outcome is not None:
                record(self.runs[number], outcome)
                self.forget_outcome(number)  # only now, since Ctrl-C may cut the record short
            elif stage == _IN_WORKER:
                self.submit(number, _IN_CHILD)
            elif stage == _IN_CHILD:
                suspects.append(number)
            else:
                reason = "The worker process died three times with this run, the last time alone."
                record(self.runs[number], Failure(reason, is_crash=True))
            if self.finished.empty():
                self.submit_more(feed)

    def submit_more(self, feed: Feed) -> None:
        for run in feed():
            self.runs.append(run)
            self.submit(len(self.runs) - 1, _IN_CHILD if run.is_isolated else _IN_WORKER)

    def submit(self, number: int, stage: int) -> None:
        if self.simulator is None or self.simulator.status == "error":  # it was on a dead worker
            self.simulator = self.client.submit(
                pickle.loads, self.packed_simulator, key=f"simulator-{uuid.uuid4().hex}"
            )
        run = self.runs[number]._replace(is_isolated=stage > _IN_WORKER)
        self.has_children |= run.is_isolated
        task = partial(_task, self.job, number, stage, cloudpickle.dumps(run))
        key = f"run-{uuid.uuid4().hex}"
        future = self.client.submit(task, self.simulator, key=key, **self.options)
        self.submitted[key] = future, number, stage
        future.add_done_callback(lambda _: self.finished.put(key))

    def next_key(self) -> str:
        """Wait for a task to end, and say once if there is no worker to run it."""
        last_seen = time.monotonic()
        while True:
            with suppress(queue.Empty):
                return self.finished.get(timeout=1)
            if self.has_warned or self.client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
                self.has_warned = True
                message = (
                    f"The Dask cluster has had no worker for {_SECONDS_WITHOUT_WORKERS} s. The job "
                    "waits for one. If none is on its way, interrupt it: finished runs are kept."
                )
                warn(SimulationWarning(message))

    def outcome_of(self, future: Any, number: int) -> Outcome | None:
        """Return the outcome of a task that has ended, or None if its worker died."""
        from distributed import KilledWorker

        if self.client.status != "running":
            raise ConnectionError("The Dask cluster has closed, or cannot be reached.")
        note = self.client.get_metadata([self.job.id, str(number)], default=None)
        if not isinstance(note, bytes):
            if future.status in ("error", "cancelled"):
                with suppress(KilledWorker):
                    future.result()
            return None
        outcome = pickle.loads(note)
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def forget_outcome(self, number: int) -> None:
        """Free the scheduler's memory, and leave a note that still says "finished"."""
        self.client.set_metadata([self.job.id, str(number)], b"")

    def abandon(self) -> list[tuple[Run, Outcome]]:
        """Cancel what has not begun, and return the runs that have finished unrecorded."""
        self.client.cancel([future for future, _, _ in self.submitted.values()])
        notes = self.client.get_metadata([self.job.id], default={})
        outcomes = [
            (self.runs[int(number)], pickle.loads(note))
            for number, note in notes.items()
            if isinstance(note, bytes) and note
        ]
        return [pair for pair in outcomes if not isinstance(pair[1], BaseException)]

    def clean_up(self) -> None:
        self.client.set_metadata([self.job.id], {})
        if self.has_children:
            self.client.run(_close_children_soon, self.job.id, on_error="ignore")


def _close_children_soon(job_id: str) -> None:
    """End a job's children on a worker, without holding up its event loop."""
    threading.Thread(target=close_children, args=[job_id]).start()
