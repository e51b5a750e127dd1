"""What Sobol indices and Shapley effects share: whose variance is split, and among what."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.linalg import Array
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._objective import DecisionLoss
from .._spans import Spans, blanked

# An output whose variance is below this share of its mean square varies by rounding alone.
CONSTANT_VARIANCE_SHARE = 1e-24


@dataclass(frozen=True, eq=False)
class Study:
    """What is studied, and the positions of each group's inputs by its name."""

    emulator: EmulatorOnSpace
    loss: DecisionLoss | None
    groups: dict[str, list[int]]

    @property
    def n_outputs(self) -> int:
        return self.emulator.n_outputs if self.loss is None else 1

    def of(self, Y: Array, spans: Spans | None, at: Forecast) -> Array:
        """Return what is studied of the outputs along the last axis; NaN after a curve's end."""
        return blanked(Y, spans) if self.loss is None else self.loss(Y, spans, at)[..., None]

    def at(self, U: Array) -> Array:
        """Return that of the predictions at unit rows."""
        forecast = Forecast.at(self.emulator, U)
        return self.of(forecast.mean, forecast.spans(), forecast)


def read_groups(emulator: EmulatorOnSpace, groups: Any) -> dict[str, list[int]]:
    """Return the user's groups, then any other mixtures and inputs, in the order of the inputs."""
    found: list[tuple[str, list[int]]] = []
    is_named = isinstance(groups, Mapping)
    for key, members in groups.items() if is_named else enumerate([] if groups is None else groups):
        positions = emulator.whole_positions(members, "groups")
        name = str(key) if is_named else " + ".join(emulator.names[index] for index in positions)
        found.append((name, positions))
    is_flat = not is_named and found and all(np.isscalar(members) for members in groups)
    if is_flat and all(len(positions) == 1 for _, positions in found):
        raise ValueError(
            f"groups must hold a list for each group; got {groups!r}. To join these inputs, put "
            "that in a list of its own."
        )
    taken = [index for _, positions in found for index in positions]
    for blend in emulator.factors.blends:
        if blend.positions[0] not in taken:
            found.append((blend.name, blend.positions.tolist()))
            taken += blend.positions.tolist()
    others = emulator.positions_except(taken + emulator.held_level)
    found += [(emulator.names[index], [index]) for index in others]
    is_sound = len(set(taken)) == len(taken) and all(positions for _, positions in found)
    if not is_sound or len(dict(found)) < len(found):
        raise ValueError(
            "groups must each have inputs and a name of their own, and no input may be in two; "
            f"got {groups!r}."
        )
    return dict(sorted(found, key=lambda group: min(group[1])))


def decorrelation(first: Array, second: Array, if_constant: float) -> Array:
    """Return 1 less each point's correlation between two designs, over the rows that both have."""
    differences = first - second
    variance = variance_of_known(np.where(np.isnan(differences), np.nan, [first, second]))
    half_squares = mean_of_known(differences[None] ** 2) / 2
    shares = np.full(variance.shape, if_constant)
    return np.minimum(np.divide(half_squares, variance, out=shares, where=variance > 0), 1)


def mean_of_known(values: Array) -> Array:
    """Return each point's mean of (designs, rows, points) values; 0 if all are NaN."""
    return np.nansum(values, axis=(0, 1)) / np.maximum(np.sum(~np.isnan(values), axis=(0, 1)), 1)


def variance_of_known(values: Array) -> Array:
    """Return each point's variance of the same."""
    return mean_of_known((values - mean_of_known(values)) ** 2)
