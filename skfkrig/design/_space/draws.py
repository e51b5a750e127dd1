"""Quasi-random draws of uncertain inputs."""

from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.sampling import unit_draws
from ..._inputs.checks import column_indices, listed
from ..._inputs.tables import Table, is_frame, read_table
from .factors import Factors
from .specs import Specs, read_distributions


def _require_every_input(specs: Specs, names: list[str]) -> None:
    given = column_indices(list(specs.by_key), names, "distributions")
    absent = [name for index, name in enumerate(names) if index not in given]
    if absent:
        raise ValueError(f"distributions lacks {listed(absent)}. To hold an input, give its value.")


def input_draws(
    distributions: Any, factors: Factors, count: int, rng: np.random.Generator
) -> tuple[Table, Array]:
    """Return draws of all inputs, or the user's own samples, and one spare uniform for each."""
    if is_frame(distributions) or isinstance(distributions, np.ndarray):
        samples = read_table(distributions, "distributions")
        columns = factors.columns_of(samples)
        spare_uniforms = unit_draws(len(samples), 1, rng)[:, 0]
        return factors.table(columns), spare_uniforms

    specs = read_distributions(distributions, len(factors.items))
    if specs.is_named and not hasattr(distributions, "space"):  # a DesignSpace may leave some out
        _require_every_input(specs, factors.names)
    U = unit_draws(count, len(factors.items) + 1, rng)
    uncertain = factors.overridden(specs if specs.by_key else distributions, "distributions")
    columns = uncertain.from_unit(uncertain.spread(U[:, :-1]))
    spare_uniforms = U[:, -1]
    return factors.table(columns), spare_uniforms
