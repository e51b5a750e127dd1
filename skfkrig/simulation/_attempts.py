"""One attempt at one run, wherever it is made."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from ._cache.cache import Cache
from ._outputs import Output, Unusable, fault_of, read_output
from ._workers.child import DIED, RETURNED, STOPS, Packed, call, load
from ._workers.handover import can_run_here
from ._workers.isolation import run_in_child


class Run(NamedTuple):
    """A run to make."""

    key: str  # tells it from every other run, replicates included
    row: Any  # as the simulator takes it
    is_isolated: bool = False  # it needs a process of its own, having crashed one before


@dataclass(frozen=True)
class Failure:
    """Why a run gave no output."""

    reason: str  # a sentence or an exception, and then any last lines of a log
    trace: str = ""
    returned: Any = None
    is_crash: bool = False
    unusable: Unusable | None = None  # it finished, but what it returned cannot be used


class MadeTwice(Output):
    """The output of a run that another job stored while this one was making it."""


Outcome = Output | Failure
# It yields the runs that are to begin now, given the outcomes that have been recorded so far.
Feed = Callable[[], Iterable[Run]]


@dataclass(frozen=True)
class Job:
    """What all the runs share."""

    id: str
    simulator: Callable[[Any], Any] | Packed  # packed, if it is for other processes
    cache: Cache | None
    timeout: float | None
    is_isolated: bool  # every run has a process of its own
    environment: dict[str, str] = field(default_factory=dict)  # for those processes


def attempt(job: Job, run: Run) -> Outcome:
    """Make a run, unless the cache has it by now."""
    stored = None if job.cache is None else job.cache.load(run.key)
    if stored is not None:
        return stored

    finish = partial(_read_and_store, job.cache, run.key)
    if not isinstance(job.simulator, Packed):
        kind, content = call(job.simulator, copy(run.row))
    elif job.is_isolated or run.is_isolated or not can_run_here(job.id, job.simulator):
        kind, content = run_in_child(
            job.id, job.simulator, run.row, finish, job.timeout, job.environment
        )
    else:
        kind, content = call(load(job.simulator.simulator), copy(run.row))

    if kind == RETURNED:
        return finish(content)
    if kind == STOPS:
        raise content
    reason, trace = content
    return Failure(reason, trace, is_crash=kind == DIED)


def _read_and_store(cache: Cache | None, key: str, returned: Any) -> Outcome:
    """Read what a simulator returned, and store it at once in case the calling process dies."""
    try:
        output = read_output(returned)
    except Unusable as error:
        return Failure(str(error), returned=returned, unusable=error)
    fault = fault_of(output)
    if fault is not None:
        return Failure(fault, returned=returned)
    if cache is None:
        return output
    if cache.load(key) is not None:
        return MadeTwice(output)
    with suppress(OSError):  # on a remote worker, the calling process stores it
        cache.store(key, output)
    return output
