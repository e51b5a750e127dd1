"""The forms in which users write a space, brought to one."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.checks import check_count
from .mixture import Mixture, names_of, reachable_bounds


class Specs(NamedTuple):
    """A specification for each column, with the components of mixtures among them."""

    by_key: dict[Any, Any]  # by name, or else by position
    is_named: bool
    mixtures: list[tuple[str, Mixture, list[Any]]]  # each with its name and its components' keys


def read_specs(space: Any) -> Specs:
    """Read a dict or list of factors, a Mixture, an array of bounds or a count; else nothing."""
    if isinstance(space, Mixture):
        space = [space] if names_of(space) is None else {"mixture": space}
    is_named = isinstance(space, Mapping)
    entries = space.items() if is_named else enumerate(_as_list(space))

    by_key: dict[Any, Any] = {}
    mixtures: list[tuple[str, Mixture, list[Any]]] = []
    for key, spec in entries:
        columns = [(key, spec)]
        if isinstance(spec, Mixture):
            columns = _components(key, spec)
        if not is_named:
            columns = [(len(by_key) + index, each) for index, (_, each) in enumerate(columns)]
        if isinstance(spec, Mixture):
            name = str(key) if is_named else f"mixture{len(mixtures)}"
            mixtures.append((name, spec, [own_key for own_key, _ in columns]))
        for own_key, own_spec in columns:
            if own_key in by_key:
                raise ValueError(f"The space has {own_key!r} twice. Rename one, or leave it out.")
            by_key[own_key] = own_spec
    return Specs(by_key, is_named, mixtures)


def _components(key: Any, mixture: Mixture) -> list[tuple[Any, Any]]:
    """Return each component's name, and its range or held value."""
    bounds = reachable_bounds(mixture).tolist()
    names = names_of(mixture) or [f"{key}{index}" for index in range(len(bounds))]
    specs = [low if low == high else (low, high) for low, high in bounds]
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
