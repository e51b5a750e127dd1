"""The warning about runs that failed, and about other losses."""

from collections.abc import Sequence
from functools import partial
from typing import Any, cast

from .._inputs.checks import plain
from .._public import _restore

# These keep the warning readable; its `failures` has them all, in full.
_MOST_FAILURES_SHOWN = 10
_MOST_SHOWN_AT_LENGTH = 3
_MOST_LINES = 25


class SimulationWarning(UserWarning):
    """Some runs failed, could not be stored or are repeated, or the simulator may have changed.

    Attributes
    ----------
    failures : list of dict
        For each failed run, its ``row``, its ``inputs``, the ``error``'s traceback, and whatever
        it ``returned``.
    outputs : ndarray, DataFrame, dict or None
        What `run_design` returns, in case warnings are raised as errors. None before the runs.
    runs : list of (inputs, output)
        The finished runs, each on its own times.
    """

    failures: Sequence[dict[str, Any]] = ()
    outputs: Any = None
    runs: Sequence[tuple[Any, Any]] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        # Importing Dask makes pickle call this method of an exception, and skip the
        # __reduce_ex__ that `_publish` sets. So this too must name the public path.
        build, *rest = cast(tuple[Any, ...], super().__reduce__())
        if type(self) is SimulationWarning:
            return partial(_restore, "skfkrig.simulation", "SimulationWarning"), *rest
        return build, *rest


def describe_inputs(row: Any) -> str:
    """Return a run's inputs as text."""
    if isinstance(row, dict):
        return repr({name: plain(value) for name, value in row.items()})
    return repr([plain(value) for value in row])


def describe_failures(
    failures: list[tuple[int, Any, str]], n_runs: int, simulator_id: str | None
) -> list[str]:
    """Return the warning's lines about failed runs, from their rows, inputs and reasons.

    `simulator_id` is that of the other runs, if the cache has any.
    """
    lines = [f"{len(failures)} of {n_runs} runs failed, and are NaN:"]
    for position, (row, inputs, reason) in enumerate(failures[:_MOST_FAILURES_SHOWN]):
        first, *rest = reason.splitlines() or [""]
        lines.append(f"  row {row}, inputs {describe_inputs(inputs)}: {first}")
        if position < _MOST_SHOWN_AT_LENGTH:
            lines += [f"    {line}" for line in rest[-_MOST_LINES:]]
    n_hidden = len(failures) - _MOST_FAILURES_SHOWN
    if n_hidden > 0:
        lines.append(f"  and {n_hidden} more, in this warning's failures")
    lines.append("Call again to retry them; with cache_dir, no finished run is repeated.")
    if simulator_id is not None:
        lines.append(f"If you edit the simulator first, keep the rest by {simulator_id=}.")
    return lines
