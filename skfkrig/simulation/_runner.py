"""The loop over a design's rows, and the report of the runs that failed."""

import contextlib
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.linalg import Array
from .._core.parallel import Workers
from .._inputs.checks import warn
from .._inputs.tables import read_table, rows_of_table
from .._inputs.targets import padded
from ._cache import Cache
from ._keys import distinct_keys
from ._report import SimulationWarning, describe_failures


class _Job(NamedTuple):
    """A run to make."""

    key: str  # tells it from every other run, replicates included
    row: Any  # as the simulator takes it


class _Failure(NamedTuple):
    """Why a run gave no output."""

    error: str  # a traceback, or a sentence


def _read_output(returned: Any, key: str) -> Array | _Failure:
    """Return what a simulator gave as a 0-D or 1-D array, if it is usable."""
    rule = "The simulator must return a number or a 1-D curve"
    if isinstance(returned, Mapping):  # every run would be wasted so, hence no more are made
        raise TypeError(f"{rule}, such as list(result.values()). At {key} it gave {returned}.")
    try:
        output = np.array(returned, dtype=float)
    except (TypeError, ValueError):
        return _Failure(f"{rule}; got {returned!r}")
    if np.isnan(output).all():
        return _Failure("The simulator returned nothing but NaN.")
    if np.squeeze(output).ndim > 1:
        return _Failure(f"{rule}; got {output!r}")
    if output.ndim == 0:
        return output
    return output.ravel()


def _run(job: _Job, simulator: Callable[[Any], Any], cache: Cache | None) -> Array | _Failure:
    """Make one run, and store it at once in case the parent process dies."""
    try:
        returned = simulator(copy(job.row))
    except (Exception, SystemExit):
        return _Failure(traceback.format_exc())
    result = _read_output(returned, job.key)
    if cache is not None and not isinstance(result, _Failure):
        with contextlib.suppress(OSError):  # on a remote worker, the parent stores it
            cache.store(job.key, result)
    return result


def _results(
    jobs: list[_Job], simulator: Callable[[Any], Any], workers: Workers, cache: Cache | None
) -> Iterator[tuple[str, Array | _Failure]]:
    """Yield keys and results as they come. If a run kills its worker, halve the rest to find it."""
    run = partial(_run, simulator=simulator, cache=cache)
    unreported = dict(enumerate(jobs))
    try:
        for position, result in workers.each(run, jobs, "runs"):
            job = unreported.pop(position)
            yield job.key, result
    except BrokenExecutor as error:
        suspects = []
        for job in unreported.values():
            output = None if cache is None else cache.load(job.key)
            if output is None:
                suspects.append(job)
            else:
                yield job.key, output
        if len(jobs) == 1 and suspects:
            yield suspects[0].key, _Failure(f"The worker process died: {type(error).__name__}")
            return
        for half in (suspects[::2], suspects[1::2]):
            if half:
                yield from _results(half, simulator, workers, cache)


def _stored_outputs(cache: Cache, keys: list[str]) -> dict[str, Array]:
    """Return the outputs of those runs that the cache has, by key."""
    outputs = {}
    for key in keys:
        output = cache.load(key)
        if output is not None:
            outputs[key] = output
    return outputs


def _warn_of_losses(
    jobs: list[_Job], errors: dict[str, str], storage_errors: list[OSError], outputs: Array
) -> None:
    """Warn of the runs that failed or could not be stored. There is a job for each row."""
    failures = [
        {"row": index, "inputs": job.row, "error": errors[job.key]}
        for index, job in enumerate(jobs)
        if job.key in errors
    ]
    lines = []
    if failures:
        lines += describe_failures(failures, len(jobs))
    if storage_errors:
        lines.append(
            f"{len(storage_errors)} runs could not be cached, so save the result: "
            f"{storage_errors[0]}"
        )
    warning = SimulationWarning("\n".join(lines))
    warning.failures = failures
    warning.outputs = outputs
    warn(warning)


def run_design(
    simulator: Callable[[Any], Any],
    X: Any,
    *,
    n_jobs: int | None = None,
    cache_dir: Any = None,
    simulator_id: str | None = None,
    verbose: int = 0,
) -> Array:
    """Run a simulator at each row of a design.

    A run that raises or returns nothing but NaN costs no other run. Its row is NaN, it is named
    in a `SimulationWarning`, and the next call tries it again. A short or partly NaN curve is a
    result. Equal rows are replicates: each is run.

    Parameters
    ----------
    simulator : callable
        Takes one row, as a dict by name if X is a DataFrame and else as a 1-D array, and returns
        a number or a curve. A dict stops the job at once.
    X : array-like of shape (n_runs, n_features)
        The design.
    n_jobs : int, default=None
        The number of joblib workers.
    cache_dir : path, default=None
        Where each run is stored as it finishes, keyed by its exact inputs. A later call runs
        only the rows that are not there.
    simulator_id : str, default=None
        Runs are reused only under the same id; by default, the callable's qualified name. Change
        it whenever the simulator changes.
    verbose : int, default=0
        Whether to show a progress bar.

    Returns
    -------
    y : ndarray of shape (n_runs,) or (n_runs, n_points)
        The outputs. Short curves are padded with NaN.

    Examples
    --------
    >>> from skfkrig.simulation import run_design
    >>> run_design(lambda x: x[: int(x[0])], [[1, 5], [2, 7]])
    array([[ 1., nan],
           [ 2.,  7.]])
    """
    if not callable(simulator):
        raise TypeError(f"simulator must be callable; got {type(simulator).__name__}.")
    rows = rows_of_table(read_table(X))
    keys = distinct_keys(rows)
    jobs = [_Job(key, row) for key, row in zip(keys, rows, strict=True)]

    cache = None
    done = {}
    if cache_dir is not None:
        cache = Cache.at(cache_dir, simulator, simulator_id)
        done = _stored_outputs(cache, keys)
        if len(done) < len(keys):
            cache.prepare()

    pending = [job for job in jobs if job.key not in done]
    errors = {}
    storage_errors = []
    for key, result in _results(pending, simulator, Workers(n_jobs, verbose), cache):
        if isinstance(result, _Failure):
            errors[key] = result.error
            continue
        done[key] = result
        try:
            if cache is not None and cache.load(key) is None:  # the worker could not store it
                cache.store(key, result)
        except OSError as error:
            storage_errors.append(error)

    no_output = np.array(np.nan)
    outputs = padded([done.get(key, no_output) for key in keys])
    if errors or storage_errors:
        _warn_of_losses(jobs, errors, storage_errors, outputs)
    return outputs
