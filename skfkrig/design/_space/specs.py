"""The forms in which users write a space, brought to one."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.checks import check_count
from .correlated import Correlated, is_table_of_samples
from .kinds import Discrete
from .mixture import Mixture, names_of, reachable_bounds

# From this length on, columns of floats in no order are samples, and not lists of levels.
_LEAST_COLUMN_OF_SAMPLES = 30


class Specs(NamedTuple):
    """A specification for each column, with the members of groups among them."""

    by_key: dict[Any, Any]  # by name, or else by position
    is_named: bool
    groups: list[tuple[str, Mixture | Correlated, list[Any]]]  # with its name and members' keys


def read_specs(space: Any) -> Specs:
    """Read a dict or list of factors, a group, samples, bounds or a count; else nothing."""
    if isinstance(space, Specs):
        return space
    if is_table_of_samples(space):
        space = Correlated.from_samples(space)
    if isinstance(space, Mixture | Correlated):
        space = [space] if _own_names(space) is None else {_kind_of(space): space}
    is_named = isinstance(space, Mapping)
    entries = space.items() if is_named else enumerate(_as_list(space))

    by_key: dict[Any, Any] = {}
    groups: list[tuple[str, Mixture | Correlated, list[Any]]] = []
    for key, entry in entries:
        spec = Correlated.from_samples(entry) if is_table_of_samples(entry) else entry
        is_group = isinstance(spec, Mixture | Correlated)
        columns = _members(key, spec) if is_group else [(key, spec)]
        if not is_named:
            columns = [(len(by_key) + index, each) for index, (_, each) in enumerate(columns)]
        if is_group:
            name = str(key) if is_named else f"{_kind_of(spec)}{len(groups)}"
            groups.append((name, spec, [own_key for own_key, _ in columns]))
        for own_key, own_spec in columns:
            if own_key in by_key:
                raise ValueError(f"The space has {own_key!r} twice. Rename one, or leave it out.")
            by_key[own_key] = own_spec
    return Specs(by_key, is_named, groups)


def read_distributions(space: Any, n_inputs: int) -> Specs:
    """Read a space for so many inputs, in which arrays may be samples too.

    They are so if they cannot be meant as bounds, or as lists of levels.
    """
    space = getattr(space, "space", space)  # a DesignSpace gives its specification
    if isinstance(space, np.ndarray) and space.ndim == 2 and space.shape != (n_inputs, 2):
        space = Correlated.from_samples(space) if space.shape[1] == n_inputs else []
    specs = read_specs(space)
    columns = {key: spec for key, spec in specs.by_key.items() if _is_long_column(spec)}
    lengths = {len(column) for column in columns.values() if not _is_grid(column)}
    columns = {key: column for key, column in columns.items() if len(column) in lengths}
    # One column of distinct values is as good as a list of levels, and may be meant as one.
    if len(columns) == 1 and _are_distinct(*columns.values()):
        return specs
    if len(lengths) != 1:  # there are no samples, or they were not drawn together
        return specs
    group = Correlated.from_samples(columns)
    groups = [*specs.groups, (_kind_of(group), group, list(columns))]
    # Distinct values may still be meant as levels, so a search must keep to them.
    levels = {key: Discrete(sorted(each)) for key, each in columns.items() if _are_distinct(each)}
    return Specs(specs.by_key | group.marginals | levels, specs.is_named, groups)


def gives_factors(selection: Any) -> bool:
    """Tell whether a selection of inputs says how they vary, and does not only name them."""
    is_matrix = isinstance(selection, np.ndarray) and selection.ndim == 2
    is_group = isinstance(selection, Mixture | Correlated) or is_table_of_samples(selection)
    return is_matrix or is_group or isinstance(selection, Mapping)


def _is_long_column(spec: Any) -> bool:
    if not isinstance(spec, list) and len(getattr(spec, "shape", ())) != 1:
        return False
    return len(spec) >= _LEAST_COLUMN_OF_SAMPLES and all(
        isinstance(x, float | np.floating) for x in spec
    )


def _is_grid(column: Any) -> bool:
    steps = np.diff(np.asarray(column))
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _are_distinct(column: Any) -> bool:
    return len(np.unique(column)) == len(column)


def _kind_of(group: Mixture | Correlated) -> str:
    return "mixture" if isinstance(group, Mixture) else "correlated"


def _own_names(group: Mixture | Correlated) -> list[Any] | None:
    if isinstance(group, Mixture):
        return names_of(group)
    return list(group.marginals) if isinstance(group.marginals, Mapping) else None


def _members(key: Any, group: Mixture | Correlated) -> list[tuple[Any, Any]]:
    """Return each member's name, and its range, distribution or held value."""
    if isinstance(group, Mixture):
        bounds = reachable_bounds(group).tolist()
        specs = [low if low == high else (low, high) for low, high in bounds]
    else:
        marginals = group.marginals
        specs = list(marginals.values() if isinstance(marginals, Mapping) else marginals)
    names = _own_names(group) or [f"{key}{index}" for index in range(len(specs))]
    return list(zip(names, specs, strict=True))


def _as_list(space: Any) -> list[Any]:
    """List the factors of a space without names; nothing, if it is no space."""
    if isinstance(space, Integral):
        return [(0, 1)] * check_count(space, "space")
    if isinstance(space, np.ndarray) and space.ndim == 2:
        return [tuple(bounds) for bounds in space]
    if isinstance(space, list | tuple):
        return list(space)
    return []


def _is_list_of_two_numbers(spec: Any) -> bool:
    if not isinstance(spec, list) or len(spec) != 2:
        return False
    return all(isinstance(value, Real) for value in spec)


def refuse_bounds_as_lists(specs: list[Any]) -> None:
    """Refuse factors that are all like ``[0, 1]``, which was likely meant as a range."""
    if specs and all(map(_is_list_of_two_numbers, specs)):
        pair = specs[0]
        raise ValueError(
            f"The list {pair} would mean two labels. Write {tuple(pair)} for a range, or "
            f"Discrete({pair}) for the two values."
        )
