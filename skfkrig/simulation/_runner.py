"""The loop over a design's rows, and the report of the runs that failed."""

import contextlib
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.parallel import Workers
from .._inputs.checks import warn
from .._inputs.tables import read_table, rows_of_table
from .._inputs.targets import padded
from ._cache import Cache, distinct_keys, key_of


class SimulationWarning(UserWarning):
    """Some runs failed, or could not be stored.

    Attributes
    ----------
    failures : list of dict
        For each failed run, its ``row``, its ``inputs`` and the ``error``'s traceback.
    outputs : ndarray
        What `run_design` returns, in case warnings are raised as errors.
    """

    failures: list[dict[str, Any]]
    outputs: Array


def _run(job: tuple[str, Any], simulator: Callable[[Any], Any], cache: Cache | None) -> Array | str:
    """Return one run's output, or the text of its error."""
    key, row = job
    try:
        returned = simulator(copy(row))
    except (Exception, SystemExit):
        return traceback.format_exc()
    unusable = "The simulator must return a number or a 1-D curve"
    if isinstance(returned, Mapping):  # every run would be wasted so, hence no more are made
        raise TypeError(f"{unusable}, such as list(result.values()). At {key} it gave {returned}.")
    try:
        output = np.array(returned, dtype=float)
    except (TypeError, ValueError):
        return f"{unusable}; got {returned!r}"
    if np.isnan(output).all():
        return "The simulator returned nothing but NaN."
    if np.squeeze(output).ndim > 1:
        return f"{unusable}; got {output!r}"
    output = output.ravel() if output.ndim else output
    if cache is not None:  # at once, in case the parent process dies
        with contextlib.suppress(OSError):  # on a remote worker, the parent stores it
            cache.store(key, output)
    return output


def _results(
    run: Any, jobs: list[tuple[str, Any]], workers: Workers, cache: Cache | None
) -> Iterator[tuple[str, Array | str]]:
    """Yield results as they come. If a run kills its worker, halve the rest to find it."""
    left = dict(enumerate(jobs))
    try:
        for position, result in workers.each(run, jobs, "runs"):
            yield left.pop(position)[0], result
    except BrokenExecutor as error:
        rest = []
        for key, row in left.values():
            if cache is not None and (output := cache.load(key)) is not None:
                yield key, output
            else:
                rest.append((key, row))
        if len(jobs) == 1 and rest:
            yield rest[0][0], f"The worker process died: {type(error).__name__}"
        else:
            for half in filter(None, (rest[::2], rest[1::2])):
                yield from _results(run, half, workers, cache)


def _warn(failures: list[dict[str, Any]], unstored: list[OSError], outputs: Array) -> None:
    lines = [f"{len(failures)} of {len(outputs)} runs failed, and are NaN:"] * bool(failures)
    for failure in failures[:10]:
        reason = failure["error"].strip().splitlines()[-1]
        lines.append(f"  row {failure['row']}, inputs {key_of(failure['inputs'])}: {reason}")
    lines += [f"  and {len(failures) - 10} more, in this warning's failures"] * (len(failures) > 10)
    lines += ["Call again to retry them; with cache_dir, only they are run."] * bool(failures)
    lines += [
        f"{len(unstored)} runs could not be cached, so save the result: {e}" for e in unstored[:1]
    ]
    warning = SimulationWarning("\n".join(lines))
    warning.failures, warning.outputs = failures, outputs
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
    rows, cache = rows_of_table(read_table(X)), None
    keys, done = distinct_keys(rows), {}
    if cache_dir is not None:
        cache = Cache.at(cache_dir, simulator, simulator_id)
        done = {key: output for key in keys if (output := cache.load(key)) is not None}
        if len(done) < len(keys):
            cache.prepare()
    jobs = [(key, row) for key, row in zip(keys, rows, strict=True) if key not in done]
    run, errors, unstored = partial(_run, simulator=simulator, cache=cache), {}, []
    for key, result in _results(run, jobs, Workers(n_jobs, verbose), cache):
        if isinstance(result, str):
            errors[key] = result
            continue
        done[key] = result
        try:
            if cache is not None and cache.load(key) is None:
                cache.store(key, result)
        except OSError as error:
            unstored.append(error)
    outputs = padded([done.get(key, np.array(np.nan)) for key in keys])
    if errors or unstored:
        failed = [(index, key) for index, key in enumerate(keys) if key in errors]
        _warn(
            [{"row": i, "inputs": rows[i], "error": errors[key]} for i, key in failed],
            unstored,
            outputs,
        )
    return outputs
