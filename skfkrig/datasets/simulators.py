"""Small simulators for examples. Each takes a row as `run_design` passes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import listed
from .._inputs.tables import is_frame

BOREHOLE_RANGES = {
    "well_radius": (0.05, 0.15),
    "influence_radius": (100.0, 50_000.0),
    "upper_transmissivity": (63_070.0, 115_600.0),
    "upper_head": (990.0, 1110.0),
    "lower_transmissivity": (63.1, 116.0),
    "lower_head": (700.0, 820.0),
    "length": (1120.0, 1680.0),
    "conductivity": (9855.0, 12_045.0),
}


def _unpack(x: Any, names: list[str]) -> list[Any]:
    """Return a row's values, or a table's columns, by name or else in order."""
    if isinstance(x, Mapping) or (is_frame(x) and set(names) <= set(x.columns)):
        if absent := [name for name in names if name not in x]:
            raise ValueError(f"The simulator needs the inputs {listed(absent)}.")
        return [np.asarray(x[name])[()] for name in names]
    values = x if isinstance(x, np.ndarray) else np.array(x, dtype=object)
    if values.shape[-1:] != (len(names),):
        raise ValueError(f"The simulator takes the {len(names)} inputs {listed(names)}.")
    return list(values.T)


def borehole(x: Any) -> Array:
    """Return the flow of water through a borehole, in m³ a year (Morris et al., 1993).

    Parameters
    ----------
    x : dict, DataFrame, or array-like of shape (8,) or (n_rows, 8)
        The inputs of ``BOREHOLE_RANGES``, in physical units.

    Returns
    -------
    flow : float or ndarray of shape (n_rows,)
        The flow rate.

    Examples
    --------
    >>> from skfkrig.datasets import BOREHOLE_RANGES, borehole
    >>> middle = {name: sum(ends) / 2 for name, ends in BOREHOLE_RANGES.items()}
    >>> print(round(borehole(middle), 2))
    70.87
    """
    values = np.array(_unpack(x, list(BOREHOLE_RANGES)), dtype=float)
    well, reach, upper, upper_head, lower, lower_head, length, conductivity = values
    spread = np.log(reach / well)
    resistance = spread * (1 + upper / lower) + 2 * length * upper / (well**2 * conductivity)
    return 2 * np.pi * upper * (upper_head - lower_head) / resistance
