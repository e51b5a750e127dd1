"""Handing a simulator to another process, so that it runs there as it would in the caller.

A trial process imports the user's modules, and shows which variables the caller has changed. Those
go with the simulator. A worker takes them on, and stops the job if anything still differs.
"""

import pickle
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from .._inputs.checks import listed, warn
from ._child import Packed
from ._fingerprint import GENERATOR, Fingerprint, fingerprint
from ._isolation import call_in_new_process
from ._report import SimulationWarning
from ._variables import Variable, variables_of

_Prints = dict[Variable, Fingerprint]


def pack(
    simulator: Callable[[Any], Any], initializer: Callable[[], Any] | None, has_id: bool
) -> Packed:
    """Return a simulator for other processes. With an id, what cannot be sent gets a warning."""
    _warn_of_generators(simulator)
    packed = Packed(_pickled(simulator, "The simulator"))
    if initializer is not None:
        packed = replace(packed, initializer=_pickled(initializer, "joblib's initializer"))
    if variables := variables_of(simulator):
        handover = _handover(variables, packed.simulator, initializer is not None, has_id)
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
        compared = list(self.expected)
        if self.uninitialised is not None:  # what the initializer has set is the worker's own
            found = _fingerprints(compared)
            compared = [each for each in compared if found[each] == self.uninitialised.get(each)]
        _assign({each: self.values[each] for each in compared if each in self.values})
        differing = _differing(_fingerprints(compared), self.expected)
        if differing:
            raise RuntimeError(_refusal(differing))

    def holds_here(self) -> bool:
        """Tell whether this process has the caller's variables as it is."""
        if any(each.is_loaded_since for each in self.expected):
            return False
        return not _differing(_fingerprints(self.expected), self.expected)


def _handover(
    variables: list[Variable], simulator: bytes, has_initializer: bool, has_id: bool
) -> Handover:
    expected = _fingerprints(variables)
    fresh = _in_new_process(simulator, variables, {})[0]
    changed = _differing(fresh, expected)
    values = {}
    for each in changed:
        with suppress(Exception):  # a worker names it, unless it has the same by other means
            values[each] = cloudpickle.dumps(each.value())

    if changed:
        fresh_again, assigned = _in_new_process(simulator, variables, values)
        own = [
            each
            for each in _differing(fresh_again, fresh)
            if _is_workers_own(each, expected[each], fresh[each], fresh_again[each])
        ]
        _warn_of(own, "take other values at each import")
        unsent = [each for each in _differing(assigned, expected) if each not in own]
        if has_id:
            unsent = [each for each in unsent if not each.is_code]
            _warn_of(unsent, "differ in a worker, and cannot be sent to it")
            own += unsent
        expected = {each: found for each, found in expected.items() if each not in own}
    return Handover(expected, values, fresh if has_initializer else None)


def _is_workers_own(
    variable: Variable, expected: Fingerprint, fresh: Fingerprint, fresh_again: Fingerprint
) -> bool:
    """Tell whether a variable that differs between imports must not be sent.

    Workers cannot share a scratch folder or a port, as they can a starting time or a random draw.
    """
    if isinstance(variable.value(), float | np.ndarray):
        return False
    changed_by_caller = expected.items() ^ fresh.items()
    changed_by_import = fresh_again.items() ^ fresh.items()
    return dict(changed_by_caller).keys() <= dict(changed_by_import).keys()


def _warn_of(variables: list[Variable], reason: str) -> None:
    if variables:
        message = (
            f"The simulator's variables {listed(map(str, variables))} {reason}, so each worker "
            "keeps its own. If the outputs depend on them, stop and pass them as arguments, with "
            "functools.partial."
        )
        warn(SimulationWarning(message))


def _refusal(differing: list[Variable]) -> str:
    return (
        f"A worker process would not run what this one would: it differs in "
        f"{listed(map(str, differing))}. Give the workers the same files, and reload a module that "
        "you have edited. Make locks, connections and whatever depends on the machine inside the "
        "simulator. If such a lock or connection cannot change the outputs, pass a simulator_id."
    )


def _fingerprints(variables: Iterable[Variable]) -> _Prints:
    return {each: each.fingerprint() for each in variables}


def _differing(found: _Prints, expected: _Prints) -> list[Variable]:
    return [each for each in found if each in expected and found[each] != expected[each]]


def _assign(values: dict[Variable, bytes]) -> None:
    for variable, packed in values.items():
        with suppress(Exception):  # it then still differs, which is said
            variable.assign(pickle.loads(packed))


def _trial(variables: list[Variable], values: dict[Variable, bytes]) -> tuple[_Prints, _Prints]:
    before = _fingerprints(variables)
    _assign(values)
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
