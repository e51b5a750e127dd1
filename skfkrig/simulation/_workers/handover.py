"""Handing a simulator to another process, so that it runs there as it would in the caller.

A trial process imports the user's modules, and shows which variables the caller has changed. Those
go with the simulator. A worker takes them on, and stops the job if anything still differs.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Number
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from ..._inputs.checks import listed, warn
from .._cache.descriptions import GENERATOR
from .._cache.fingerprint import Fingerprint, fingerprint
from .._report import SimulationWarning
from .child import Packed
from .isolation import call_in_new_process
from .variables import Variable, variables_of

_Prints = dict[Variable, Fingerprint]
_NOT_STARTED = fingerprint(None)  # what a module holds in place of an engine, until it is needed


def pack(
    simulator: Callable[[Any], Any],
    initializer: Callable[[], Any] | None,
    has_id: bool,
    is_in_series: bool,
) -> Packed:
    """Return a simulator for other processes. With an id, what cannot be sent gets a warning."""
    _warn_of_generators(simulator)
    packed = Packed(_pickled(simulator, "The simulator"))
    if initializer is not None:
        subject = "joblib's initializer, whose queues must be a multiprocessing.Manager's,"
        packed = replace(packed, initializer=_pickled(initializer, subject))
    if variables := variables_of(simulator):
        handover = _handover(variables, packed, has_id, is_in_series)
        packed = replace(packed, handover=pickle.dumps(handover))
    return packed


def _pickled(function: Callable[..., Any], subject: str) -> bytes:
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise TypeError(
            f"{subject} cannot be sent to a worker process, which n_jobs, timeout and Dask "
            f"need: {error}. Open files, locks and connections inside it, and not before."
        ) from error


def _warn_of_generators(simulator: Callable[[Any], Any]) -> None:
    for path, found in fingerprint(simulator).items():
        if found == GENERATOR and not path.endswith("]"):  # libraries' objects hold idle ones
            message = (
                f"Each run gets its own copy of the random generator {path!r}, so all draw the "
                "same numbers. Make the generator inside the simulator, with a seed from the row."
            )
            warn(SimulationWarning(message))


@dataclass(frozen=True)
class Handover:
    """The caller's variables. A worker calls it once it has loaded the simulator."""

    expected: _Prints
    values: dict[Variable, bytes] = field(default_factory=dict)  # those that the caller changed
    uninitialised: _Prints | None = None  # what the import alone gives, if there is an initializer

    def __call__(self) -> None:
        """Take on the caller's values, and stop the job if any variable still differs."""
        compared, clashing = list(self.expected), []
        if self.uninitialised is not None:  # what the initializer has set is the worker's own
            fresh, found = self.uninitialised, _fingerprints(compared)
            own = _differing(found, fresh)
            compared = [each for each in compared if each not in own]
            clashing = [
                each
                for each in own
                if _changes(self.expected[each], fresh[each]) - _changes(found[each], fresh[each])
            ]
        _assign({each: self.values[each] for each in compared if each in self.values}, compared)
        differing = clashing + _differing(_fingerprints(compared), self.expected)
        if differing:
            raise RuntimeError(_refusal(differing))

    def holds_here(self) -> bool:
        """Tell whether this process has the caller's variables, bar engines that it has started."""
        if any(each.is_loaded_since for each in self.expected):
            return False
        found = _fingerprints(self.expected)
        return all(
            self.expected[each] == _NOT_STARTED and found[each] and not _is_plain(each.value())
            for each in _differing(found, self.expected)
        )


def _is_plain(value: Any) -> bool:
    return isinstance(value, Number | str)


def _handover(
    variables: list[Variable], packed: Packed, has_id: bool, is_in_series: bool
) -> Handover:
    expected = _fingerprints(variables)
    fresh, _ = _in_new_process(packed.simulator, variables, {})
    changed = _differing(fresh, expected)
    values = {}
    for each in changed:
        with suppress(Exception):  # a worker names it, unless it has the same by other means
            values[each] = cloudpickle.dumps(each.value())

    if changed:
        fresh_again, assigned = _in_new_process(packed.simulator, variables, values)
        unsent = _differing(assigned, expected)
        # Workers side by side cannot share a scratch folder or a port, as they can a random draw.
        own = [
            each
            for each in _made_by_each_process(changed, expected, fresh, fresh_again)
            if each in unsent or not (is_in_series or isinstance(each.value(), float | np.ndarray))
        ]
        _warn_of(own, "are made by each process for itself")
        if has_id:
            unsent = [each for each in unsent if each not in own and not each.is_code]
            _warn_of(unsent, "differ in a worker, and cannot be sent to it")
            own += unsent
        expected = {each: found for each, found in expected.items() if each not in own}
    return Handover(expected, values, fresh if packed.initializer and fresh else None)


def _made_by_each_process(
    changed: list[Variable], expected: _Prints, fresh: _Prints, fresh_again: _Prints
) -> Iterator[Variable]:
    """Yield the variables that differ at each import, or that the simulator makes at first use."""
    code = [value for each in expected if isinstance(value := each.value(), CodeType)]
    for each in changed:
        by_import = _changes(fresh_again.get(each, fresh[each]), fresh[each])
        is_made_at_first_use = fresh[each] == _NOT_STARTED and each.is_assigned_by(code)
        if is_made_at_first_use or _changes(expected[each], fresh[each]) <= by_import:
            yield each


def _changes(one: Fingerprint, other: Fingerprint) -> set[str]:
    """Return the paths within a variable at which two of its values differ."""
    return {path for path in one.keys() | other.keys() if one.get(path) != other.get(path)}


def _warn_of(variables: list[Variable], reason: str) -> None:
    if variables:
        message = (
            f"The simulator's variables {listed(map(str, variables))} {reason}, so each worker "
            "keeps its own, and not the value that they have here. If the outputs depend on that, "
            "stop and pass them as arguments, with functools.partial."
        )
        warn(SimulationWarning(message))


def _refusal(differing: list[Variable]) -> str:
    return (
        f"A worker process would not run what this one would: it differs in "
        f"{listed(map(str, differing))}. Give the workers the same files, and reload a module that "
        "you have edited. Let the simulator, or else joblib's initializer, set up whatever "
        "cannot be pickled or depends on the machine. If a variable cannot be pickled and cannot "
        "change the outputs, pass a simulator_id."
    )


def _fingerprints(variables: Iterable[Variable]) -> _Prints:
    return {each: each.fingerprint() for each in variables}


def _differing(found: _Prints, expected: _Prints) -> list[Variable]:
    return [each for each in found if each in expected and found[each] != expected[each]]


def _assign(values: dict[Variable, bytes], variables: list[Variable]) -> None:
    """Assign some values, and forget the results that the import has cached under the old ones."""
    for variable, packed in values.items():
        with suppress(Exception):  # it then still differs, which is said
            variable.assign(pickle.loads(packed))
    if not values:
        return
    for variable in variables:
        with suppress(Exception):
            variable.forget_results()


def _trial(variables: list[Variable], values: dict[Variable, bytes]) -> tuple[_Prints, _Prints]:
    before = _fingerprints(variables)
    _assign(values, variables)
    return before, _fingerprints(variables) if values else before


def _in_new_process(
    simulator: bytes, variables: list[Variable], values: dict[Variable, bytes]
) -> tuple[_Prints, _Prints]:
    """Return the variables' fingerprints in a new process, before and after it takes on values.

    There are none if it cannot load the simulator, which a worker that is prepared still may.
    """
    return call_in_new_process(partial(_trial, variables, values), simulator) or ({}, {})


# By the job's id. A worker decides before its first run, since runs may change the variables.
_RUNS_HERE: dict[str, bool] = {}


def can_run_here(job_id: str, packed: Packed) -> bool:
    """Tell whether a worker of a cluster, which lasts from job to job, needs no fresh child."""
    if packed.handover is None:
        return True
    if job_id not in _RUNS_HERE:
        _RUNS_HERE.setdefault(job_id, pickle.loads(packed.handover).holds_here())
    return _RUNS_HERE[job_id]
