"""The warning about runs that failed."""

from functools import partial
from typing import Any, cast

from .._core.linalg import Array
from .._public import _restore
from ._keys import key_of

_MOST_FAILURES_SHOWN = 10  # keeps the warning readable; its `failures` has them all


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

    def __reduce__(self) -> tuple[Any, ...]:
        # Importing Dask makes pickle call this method of an exception, and skip the
        # __reduce_ex__ that `_publish` sets. So this too must name the public path.
        build, *rest = cast(tuple[Any, ...], super().__reduce__())
        if type(self) is SimulationWarning:
            return partial(_restore, "skfkrig.simulation", "SimulationWarning"), *rest
        return build, *rest


def describe_failures(failures: list[dict[str, Any]], n_runs: int) -> list[str]:
    """Return the warning's lines about the failed runs."""
    lines = [f"{len(failures)} of {n_runs} runs failed, and are NaN:"]
    for failure in failures[:_MOST_FAILURES_SHOWN]:
        reason = failure["error"].strip().splitlines()[-1]
        lines.append(f"  row {failure['row']}, inputs {key_of(failure['inputs'])}: {reason}")
    n_hidden = len(failures) - _MOST_FAILURES_SHOWN
    if n_hidden > 0:
        lines.append(f"  and {n_hidden} more, in this warning's failures")
    lines.append("Call again to retry them; with cache_dir, only they are run.")
    return lines
