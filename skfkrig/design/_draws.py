"""Quasi-random draws of uncertain inputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.sampling import unit_draws
from .._inputs.checks import column_indices, listed
from .._inputs.tables import Table, is_frame, read_table
from ._factors import Factors


def input_draws(
    distributions: Any, factors: Factors, count: int, rng: np.random.Generator
) -> tuple[Table, Array]:
    """Return draws of all inputs, or the user's own samples, and one spare uniform for each."""
    if is_frame(distributions) or isinstance(distributions, np.ndarray):
        table = read_table(distributions, "distributions")
        return factors.table(factors.columns_of(table)), unit_draws(len(table), 1, rng)[:, 0]
    if isinstance(distributions, Mapping):
        given = column_indices(list(distributions), factors.names, "distributions")
        if absent := [name for index, name in enumerate(factors.names) if index not in given]:
            raise ValueError(
                f"distributions lacks {listed(absent)}. To hold an input, give its value."
            )
    U = unit_draws(count, len(factors.items) + 1, rng)
    return factors.table(
        factors.overridden(distributions, "distributions").from_unit(U[:, :-1])
    ), U[:, -1]
