"""What Sobol indices and Shapley effects share: whose variance is split, and among what."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from .._cautions import N_CHECKED_ROWS, warn_if_far_from_runs
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._objective import DecisionLoss
from .._spans import LEAST_REACHING_SHARE, Spans, blanked

# An output whose variance is below this share of its mean square varies by rounding alone.
CONSTANT_VARIANCE_SHARE = 1e-24


@dataclass(frozen=True, eq=False)
class Study:
    """What is studied, and the positions of each group's inputs by its name."""

    emulator: EmulatorOnSpace
    loss: DecisionLoss | None
    groups: dict[str, list[int]]

    @classmethod
    def read(
        cls, emulator: EmulatorOnSpace, objective: Any, groups: Any, *, joins_dependent: bool
    ) -> Self:
        """Check the user's arguments, and warn if the space is not where the runs are."""
        loss = None if objective is None else DecisionLoss.of(emulator, objective, maximize=False)
        study = cls(emulator, loss, _read_groups(emulator, groups, joins_dependent))
        U = emulator.draw_rows(N_CHECKED_ROWS, np.random.default_rng(0))
        warn_if_far_from_runs(emulator, emulator.factors.from_unit(U), "a draw of the inputs")
        return study

    @property
    def n_outputs(self) -> int:
        """The number of values that are studied for each row."""
        return self.emulator.n_outputs if self.loss is None else 1

    @property
    def t(self) -> Array | None:
        """Where those values lie, if there are several."""
        return self.emulator.t if self.loss is None else None

    @property
    def output_names(self) -> tuple[str, ...]:
        """Their names, if they are separate outputs."""
        return self.emulator.outputs.separate_names if self.loss is None else ()

    def shares_along_t(self, variance: Array, parts: Array, reaching_share: Array) -> Array:
        """Return each point's shares in the outputs' shape; NaN where few rows reach it."""
        divisor = np.where(variance > 0, variance, 1)
        divisor[reaching_share < LEAST_REACHING_SHARE] = np.nan
        return self.emulator.outputs.shaped(parts / divisor)

    def of(self, Y: Array, spans: Spans | None, at: Forecast) -> Array:
        """Return what is studied of the outputs along the last axis; NaN after a curve's end."""
        return blanked(Y, spans) if self.loss is None else self.loss(Y, spans, at)[..., None]

    def at(self, U: Array) -> Array:
        """Return that of the predictions at unit rows."""
        forecast = Forecast.at(self.emulator, U)
        return self.of(forecast.mean, forecast.spans(), forecast)


def _read_groups(
    emulator: EmulatorOnSpace, groups: Any, joins_dependent: bool
) -> dict[str, list[int]]:
    """Return the user's groups and the other inputs, in the order of the inputs.

    If it `joins_dependent` inputs, each mixture and each set of correlated ones stays whole.
    """
    positions_of = emulator.whole_positions if joins_dependent else emulator.positions
    found: list[tuple[str, list[int]]] = []
    is_named = isinstance(groups, Mapping)
    for key, members in groups.items() if is_named else enumerate([] if groups is None else groups):
        positions = positions_of(members, "groups")
        name = str(key) if is_named else " + ".join(emulator.names[index] for index in positions)
        found.append((name, positions))
    is_flat = not is_named and found and all(np.isscalar(members) for members in groups)
    if is_flat and all(len(positions) == 1 for _, positions in found):
        raise ValueError(
            f"groups must hold a list for each group; got {groups!r}. To join these inputs, put "
            "that in a list of its own."
        )
    taken = [index for _, positions in found for index in positions]
    for group in emulator.factors.groups if joins_dependent else ():
        if group.positions[0] not in taken:
            found.append((group.name, group.positions.tolist()))
            taken += group.positions.tolist()
    others = emulator.positions_except(taken + emulator.held_level)
    found += [(emulator.names[index], [index]) for index in others]
    is_sound = len(set(taken)) == len(taken) and all(positions for _, positions in found)
    if not is_sound or len(dict(found)) < len(found):
        raise ValueError(
            "groups must each have inputs and a name of their own, and no input may be in two; "
            f"got {groups!r}."
        )
    return dict(sorted(found, key=lambda group: min(group[1])))


def pooled_shares(variance: Array, parts: Array) -> Array:
    """Return shares of the variance summed over the outputs, the last axis; zeros if it is 0."""
    pooled_variance = variance.sum()
    pooled_parts = parts.sum(axis=-1)
    if pooled_variance == 0:
        return pooled_parts
    return pooled_parts / pooled_variance


def variance_of_reaching(values: Array) -> Array:
    """Return each point's variance of (designs, rows, points) values, times the share not NaN."""
    variance = _variance_of_known(values) * np.mean(~np.isnan(values), axis=(0, 1))
    return variance * (variance > CONSTANT_VARIANCE_SHARE * _mean_of_known(values**2))


def decorrelation(first: Array, second: Array, if_constant: float) -> Array:
    """Return 1 less each point's correlation between two designs, over the rows that both have."""
    differences = first - second
    variance = _variance_of_known(np.where(np.isnan(differences), np.nan, [first, second]))
    half_squares = _mean_of_known(differences[None] ** 2) / 2
    shares = np.full(variance.shape, if_constant)
    return np.minimum(np.divide(half_squares, variance, out=shares, where=variance > 0), 1)


def _mean_of_known(values: Array) -> Array:
    """Return each point's mean of (designs, rows, points) values; 0 if all are NaN."""
    return np.nansum(values, axis=(0, 1)) / np.maximum(np.sum(~np.isnan(values), axis=(0, 1)), 1)


def _variance_of_known(values: Array) -> Array:
    return _mean_of_known((values - _mean_of_known(values)) ** 2)
