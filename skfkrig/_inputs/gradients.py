"""The slopes that a solver gives beside its outputs: reading them, and how many a fit can take."""

from typing import Any

import numpy as np

from .._core.linalg import Array
from .checks import listed, rows_of
from .tables import Table, header_of, is_frame
from .targets import as_reals

MOST_RUNS_AND_SLOPES = 4000  # each is a row of one dense matrix, in each of several models


def read_gradients(gradients: Any, inputs: Table, n_outputs: int) -> Array | None:
    """Return the (rows, outputs, columns) slopes, with NaN where unknown; None if all are."""
    if gradients is None:
        return None
    if np.isscalar(gradients):
        raise _wrong_shape((), inputs, n_outputs)
    given = as_reals(gradients, "gradients")
    if is_frame(gradients) and inputs.has_names:
        given = _by_name(given, [str(label) for label in header_of(gradients)], inputs.names)

    shape = len(inputs), n_outputs, len(inputs.names)
    # The axis of a lone output may be left out, and then that of a lone input too.
    accepted: list[tuple[int, ...]] = [shape]
    if n_outputs == 1:
        accepted += [shape[::2], shape[:1]] if shape[2] == 1 else [shape[::2]]
    if given.shape not in accepted:
        raise _wrong_shape(given.shape, inputs, n_outputs)
    slopes = np.array(given, dtype=float).reshape(shape)

    is_infinite = np.isinf(slopes).any(axis=(1, 2))
    if is_infinite.any():
        raise ValueError(
            f"gradients contains infinity in {rows_of(is_infinite)}. Mark unknown slopes with NaN."
        )
    return None if np.isnan(slopes).all() else slopes


def _wrong_shape(found: tuple[int, ...], inputs: Table, n_outputs: int) -> ValueError:
    outputs = () if n_outputs == 1 else (n_outputs,)
    return ValueError(
        f"gradients must have the shape of predict_gradient(X), which is "
        f"{(len(inputs), *outputs, len(inputs.names))}; got {found}. Give every column of X a "
        "slope, with NaN for labels and wherever it is unknown."
    )


def _by_name(values: Array, labels: list[str], names: list[str]) -> Array:
    """Put a table's columns in the order of X's. If it has none of their names, leave it."""
    if set(labels).isdisjoint(names):
        return values
    strays = [label for label in labels if label not in names or labels.count(label) > 1]
    if strays:
        raise ValueError(
            f"gradients has the columns {listed(strays)}, which are repeated or are not in X. Name "
            "each column after its input, or pass an array in the order of X's columns."
        )
    ordered = np.full((len(values), len(names)), np.nan)
    ordered[:, [names.index(label) for label in labels]] = values
    return ordered


def refuse_many_slopes(*parts: Array | None, n_runs: int) -> None:
    """Refuse runs whose slopes, given in some parts, are too many for one matrix."""
    counts = [np.sum(~np.isnan(part), axis=(0, 2)) for part in parts if part is not None]
    if not counts:
        return
    n_slopes = int(np.sum(counts, axis=0).max())
    if n_runs + n_slopes > MOST_RUNS_AND_SLOPES:
        raise ValueError(
            f"With gradients, a fit is limited to {MOST_RUNS_AND_SLOPES} runs and known slopes of "
            f"an output together, which is runs x (inputs + 1) if all are known; got {n_runs} runs "
            f"and {n_slopes} slopes. Set the slopes of some runs or inputs to NaN, or fit without "
            "gradients."
        )
