"""The user's measurements, matched with an emulator's inputs and outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ..._estimators.base.readout import Readout
from ..._inputs.checks import listed, rows_of, warn
from ..._inputs.tables import is_frame, missing, read_rows, read_table
from ..._inputs.tables.coordinates import as_curve_table, is_data_array, only_variable, runs_first
from ..._inputs.tables.entry_checks import check_indexes
from ..._inputs.tables.frames import has_index
from ..._inputs.tables.headers import Grid, column_labels, header_grid, is_count
from ..._inputs.tables.times import as_times, kind_of
from ..._inputs.targets import as_floats
from .._cautions import outside_of_runs
from .._emulator import EmulatorOnSpace
from .measured_ends import MeasuredEnds, read_ends

_MOST_VALUES = 20_000  # a value costs about 1000 operations, in each of some 10,000 likelihoods
_FAR_SHARE = 0.25  # of the runs' range. With less, the very edge of a small design's space is far


@dataclass(frozen=True, eq=False)
class Measurements:
    """Measured values, with the condition and the point that each belongs to."""

    readout: Readout
    observed: Array  # (conditions, points) with NaN where nothing was measured
    conditions: list[Array]  # physical columns, in which the unknown inputs are placeholders
    noise_std: Array | None  # (conditions, points), if it is known
    measured_ends: MeasuredEnds | None = None  # if the emulator's curves end at an event

    @classmethod
    def read(
        cls,
        emulator: EmulatorOnSpace,
        unknown: list[int],
        observed: Any,
        conditions: Any,
        t: Any,
        noise_std: Any,
        ends: Any = "auto",
    ) -> Self:
        """Check the arguments of `calibrate` that describe the measurements."""
        readout = Readout.of(emulator.final, t)
        observed = _from_xarray(observed, readout, has_t=t is not None)
        if is_frame(observed) or readout.shape == ():  # its index is of the conditions
            check_indexes(observed=observed, conditions=conditions, noise_std=noise_std)
        elif readout.target.is_curve and not is_frame(noise_std):  # or else of the points
            check_indexes(observed=observed, noise_std=noise_std)
        if t is None and _is_indexed_by_t(observed, readout):
            observed = observed.to_frame().T
        if t is None and readout.target.grid is not None and column_labels(observed) is not None:
            header = header_grid(observed)
            if header is not None:
                readout = Readout.of(emulator.final, as_times(*header))
        values = _read_values(emulator, readout, observed, "observed")
        _check_values(values, readout)

        columns = read_conditions(emulator, conditions, unknown)
        if len(columns[0]) == 1:
            columns = [np.repeat(column, len(values)) for column in columns]
        if len(columns[0]) != len(values):
            raise ValueError(
                f"observed has {len(values)} rows and conditions has {len(columns[0])}. Give a row "
                "of conditions for each, or one for all."
            )
        _warn_if_far(emulator, unknown, columns, readout)
        stds = _read_noise_std(emulator, readout, noise_std, values)
        return cls(readout, values, columns, stds, read_ends(emulator, readout, values, ends))

    @cached_property
    def is_measured(self) -> Array:
        """A (conditions, points) mask."""
        return ~np.isnan(self.observed)

    @cached_property
    def values(self) -> Array:
        """The measured values, condition by condition."""
        return self.observed[self.is_measured]

    def without_idle_points(self) -> "Measurements":
        """Return the same values, with only the points that have some."""
        points = np.flatnonzero(self.is_measured.any(axis=0))
        noise_std = None if self.noise_std is None else self.noise_std[:, points]
        readout, observed = self.readout.only(points), self.observed[:, points]
        return replace(self, readout=readout, observed=observed, noise_std=noise_std)


def _from_xarray(observed: Any, readout: Readout, has_t: bool) -> Any:
    """Return an xarray object with its conditions first; curves as a table, if that gives t."""
    observed, target = only_variable(observed, "observed"), readout.target
    if not is_data_array(observed) or not target.is_curve:
        return observed
    if observed.ndim == len(readout.shape):  # one curve or field
        observed = observed.expand_dims("measured condition")
    if target.grid is None and not has_t:
        return target.aligned(observed)
    n_points = len(readout.coordinates)
    observed = runs_first(observed, lambda shape: not has_t or prod(shape[1:]) == n_points)
    if has_t or target.grid is None:
        return observed
    table = as_curve_table(observed)
    header = header_grid(table)
    if header is None:
        return observed
    # A model whose t came from elsewhere may count it in other units than the coordinate's.
    may_go_by_position = target.labels is None and observed.shape[1] == n_points
    return observed if may_go_by_position and not _lies_on(header, target.grid) else table


def _lies_on(header: Grid, grid: Grid) -> bool:
    """Tell whether points are of a grid's kind and within its range, and it is no mere count."""
    if kind_of(header.clock) != kind_of(grid.clock) or is_count(grid.points):
        return False
    points = header.counted_by(grid.clock, "observed")
    return bool(grid.points.min() <= points.min() and points.max() <= grid.points.max())


def _is_indexed_by_t(observed: Any, readout: Readout) -> bool:
    """Tell whether it is one curve as a Series over t. Other integers are taken as row labels."""
    if readout.target.grid is None or is_frame(observed) or not has_index(observed):
        return False
    header = header_grid(observed.to_frame().T)
    if header is None:
        return False
    is_the_grid = sorted(header.points) == sorted(readout.target.grid.points)
    return is_the_grid or observed.index.dtype.kind not in "iu"


def _check_values(values: Array, readout: Readout) -> None:
    n_values = np.sum(~np.isnan(values))
    if np.isinf(values).any():
        raise ValueError(f"observed has infinity in {rows_of(np.isinf(values))}. Put NaN there.")
    if n_values == 0:
        raise ValueError("observed is all NaN. Give one measurement at least.")
    if not np.isnan(values[:, ~readout.is_known]).all():
        raise ValueError("observed has values in cells that no run has. Put NaN in those.")
    if n_values > _MOST_VALUES:
        raise ValueError(
            f"calibrate is limited to {_MOST_VALUES} measured values, and observed has {n_values}. "
            "Average neighbours, and pass their places as t; or put NaN in some."
        )


def _warn_if_far(
    emulator: EmulatorOnSpace, unknown: list[int], conditions: list[Array], readout: Readout
) -> None:
    """Warn of conditions, or of points along t, that lie well beyond the runs'."""
    far = outside_of_runs(emulator, conditions, emulator.positions_except(unknown), _FAR_SHARE)
    if readout.target.grid is not None:
        grid, t = readout.target.grid.points, readout.coordinates
        margin = _FAR_SHARE * np.ptp(grid)
        if t.min() < grid.min() - margin or t.max() > grid.max() + margin:
            far.append("t")
    if far:
        message = (
            f"The measurements lie far outside the runs in {listed(far)}, where the emulator "
            "extrapolates. Check the units, or add runs there."
        )
        warn(UserWarning(message))


def read_conditions(emulator: EmulatorOnSpace, conditions: Any, unknown: list[int]) -> list[Array]:
    """Return physical columns of all the inputs. One that no run varied needs no condition.

    Nor does the level of fidelity, which is then the best.
    """
    factors, runs = emulator.run_factors, emulator.run_settings
    others = emulator.positions_except(unknown)
    constant = [index for index in others if np.all(runs[index] == runs[index][0])]
    known = [factors.names[index] for index in others]
    needed = [factors.names[index] for index in others if index not in constant]
    given = _by_name(conditions, known, needed, factors.named)

    optional = [factor.name for factor in factors.items if factor.optional]
    if strays := [name for name in given if name not in known]:
        raise ValueError(
            f"conditions has {listed(strays)}, but must hold the inputs that are not unknown: "
            f"{listed(known)}."
        )
    if lacking := [name for name in needed if name not in given and name not in optional]:
        raise ValueError(f"The inputs {listed(lacking)} are in neither unknown nor conditions.")
    held = {factors.names[index]: runs[index][:1] for index in [*unknown, *constant]}
    columns = factors.columns_of(read_rows(held | given, factors.names, "conditions", optional))
    for factor, column in zip(factors.items, columns, strict=True):
        if not factor.optional and missing(column).any():
            raise ValueError(f"conditions lacks {factor.name!r} in {rows_of(missing(column))}.")
        factor.to_unit(column)  # a bad value is refused here, in the user's own rows
    return columns


def _by_name(
    conditions: Any, known: list[str], needed: list[str], is_named: bool
) -> dict[str, Any]:
    """Return the user's conditions as a value or a column for each name."""
    if conditions is None:
        return {}
    is_series = has_index(conditions) and not is_frame(conditions)
    if isinstance(conditions, Mapping) or (is_series and set(conditions.index) & set(known)):
        return dict(conditions)
    if not is_frame(conditions) and np.ndim(conditions) < 2:
        values = list(np.ravel(np.asarray(conditions, dtype=object)))
        is_a_column = len(needed) == 1 and len(values) != len(known)
        conditions = [[value] for value in values] if is_a_column else [values]
    table = read_table(conditions, "conditions")
    if table.has_names and (is_named or set(table.names) <= set(known)):
        return dict(zip(table.names, table.columns, strict=True))
    for names in (known, needed):
        if len(names) == len(table.columns):
            return dict(zip(names, table.columns, strict=True))
    raise ValueError(
        f"conditions has {len(table.columns)} columns, but needs one for each of {listed(known)}."
    )


def _names_outputs(given: Any, readout: Readout) -> bool:
    """Tell whether it is a dict, or a Series or a table that names some separate outputs."""
    if isinstance(given, Mapping):
        return True
    if readout.target.is_curve or not (is_frame(given) or has_index(given)):
        return False
    labels = (column_labels(given) or []) if is_frame(given) else given.index
    return not set(labels).isdisjoint(readout.target.labels or [])


def _read_values(emulator: EmulatorOnSpace, readout: Readout, given: Any, argument: str) -> Array:
    """Return values in the layout of y, or of one run's y, as (rows, points)."""
    target = readout.target
    if target.labels is not None and not target.is_curve:
        if is_frame(given) and column_labels(given) is not None:
            columns = as_floats(given, argument).T
            given = dict(zip(column_labels(given) or [], columns, strict=True))
        elif _names_outputs(given, readout):
            given = dict(given)
    if isinstance(given, Mapping):
        if not np.array_equal(readout.coordinates, readout.own_coordinates):
            raise ValueError(
                f"{argument} is a dict of the model's own outputs, but the measurements are at "
                "other points. Give an array with a value for each of those."
            )
        return _read_dict(emulator, given, argument)
    if is_frame(given) and len(readout.coordinates) == len(target.labels or []):
        given = given if header_grid(given) is not None else target.aligned(given)

    values = as_floats([given] if np.ndim(given) == 0 else given, argument, fields=True)
    shape = readout.shape
    if values.shape == shape or (prod(shape) == 1 and values.size == len(values)):
        values = values.reshape(-1, *shape)
    if values.shape[1:] != shape:
        remedy = ", or pass its points as t" if target.is_curve else ""
        raise ValueError(
            f"{argument} has shape {values.shape}, but needs a row of shape {shape} for each "
            f"condition. Put NaN where nothing was measured{remedy}."
        )
    return values.reshape(len(values), -1)


def _read_dict(emulator: EmulatorOnSpace, given: Mapping[Any, Any], argument: str) -> Array:
    """Return a dict of some outputs as (rows, outputs), with NaN for the others."""
    names, given = emulator.outputs.names, emulator.by_output_name(given, argument)
    if tables := [name for name, values in given.items() if prod(np.shape(values)[1:]) > 1]:
        raise ValueError(
            f"{argument} has a table for {listed(tables)}, but needs one value for each condition. "
            "Give each repeated measurement a row of conditions of its own."
        )
    lengths = {name: np.size(values) for name, values in given.items()}
    # One std may serve many rows, but a measurement that was repeated would count many times.
    if len(set(lengths.values()) - ({1} if argument == "noise_std" else set())) > 1:
        raise ValueError(
            f"{argument} has outputs of unequal lengths, {lengths}. Put NaN where nothing was "
            "measured."
        )
    columns = [np.atleast_1d(np.asarray(given.get(name, np.nan), dtype=float)) for name in names]
    return np.column_stack(np.broadcast_arrays(*columns))


def _read_noise_std(
    emulator: EmulatorOnSpace, readout: Readout, noise_std: Any, observed: Array
) -> Array | None:
    """Return each value's std, from one number, or one for each point, condition or value."""
    if noise_std is None:
        return None
    if isinstance(noise_std, str):
        raise TypeError(f"noise_std must be numbers, or None to estimate it; got {noise_std!r}.")
    n_rows, n_points = observed.shape
    shape = None if _names_outputs(noise_std, readout) else np.shape(noise_std)
    if shape == ():
        stds = np.full((1, 1), noise_std, dtype=float)
    elif shape == (n_rows, 1) or (shape == (n_rows,) and n_rows != n_points):
        stds = as_floats(noise_std, "noise_std").reshape(n_rows, 1)
    else:
        stds = _read_values(emulator, readout, noise_std, "noise_std")
    if len(stds) not in (1, n_rows):
        raise ValueError(f"noise_std has {len(stds)} rows, and observed has {n_rows}.")
    stds = np.broadcast_to(stds, observed.shape)
    is_bad = ~np.isnan(observed) & ~(np.isfinite(stds) & (stds >= 0))
    if is_bad.any():
        raise ValueError(
            f"noise_std must be finite and at least 0 for each measurement; see {rows_of(is_bad)}."
        )
    return stds
