"""Factors that sum to a total."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ..._core.simplex import onto_slice, spread_over_slice
from ..._inputs.checks import check_number

_ROUNDING = 1e-9  # as a share of the total


@dataclass(frozen=True)
class Mixture:
    """Factors that sum to a total, such as the fractions of a blend.

    It may be a whole space, or one entry of a space. Each component is then a column of its own.

    Parameters
    ----------
    components : dict, list or int
        The components' bounds ``(low, high)``, by name or in order; one number holds a component.
        Their names alone, or their number, let each range from 0 to the total.
    total : float, default=1
        Their sum.

    Examples
    --------
    >>> from skfkrig.design import MaxProSampler, Mixture
    >>> blend = Mixture({"resin": (0.5, 0.9), "filler": (0, 0.4), "hardener": (0.05, 0.2)})
    >>> X = MaxProSampler({"heat": (20, 80), "blend": blend}, 4, random_state=0).sample()
    >>> X[:, 1:].sum(axis=1).round(12)
    array([1., 1., 1., 1.])
    """

    components: Any
    total: float = 1


def names_of(mixture: Mixture) -> list[Any] | None:
    """Return the components' own names, if they have any."""
    components = mixture.components
    if isinstance(components, Mapping):
        return list(components)
    if isinstance(components, list | tuple) and all(isinstance(each, str) for each in components):
        return list(components)
    return None


def _given_bounds(mixture: Mixture, total: float) -> Array:
    """Return the (components, 2) bounds as the user gave them."""
    specs = mixture.components
    if isinstance(specs, Mapping):
        specs = list(specs.values())
    elif isinstance(specs, Integral):
        specs = [(0, total)] * int(specs)
    elif names_of(mixture) is not None:
        specs = [(0, total)] * len(specs)
    message = (
        "A Mixture needs two or more components, each with finite bounds (low, high) or one value; "
        f"got {mixture.components!r}."
    )
    try:
        bounds = np.array([(s, s) if isinstance(s, Real) else s for s in specs], dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(message) from error
    is_table = bounds.shape[1:] == (2,) and len(bounds) >= 2
    if not is_table or not np.isfinite(bounds).all() or (np.diff(bounds) < 0).any():
        raise ValueError(message)
    return bounds


def reachable_bounds(mixture: Mixture) -> Array:
    """Return the (components, 2) bounds, narrowed to the values that the total allows."""
    total = check_number(mixture.total, "total", 0, open_ended=True)
    low, high = _given_bounds(mixture, total).T
    if not low.sum() + _ROUNDING * total < total < high.sum() - _ROUNDING * total:
        raise ValueError(
            f"The components of a Mixture can sum to between {low.sum():g} and {high.sum():g}, "
            f"which leaves no room around its total of {total:g}. Widen their bounds."
        )
    if np.sum(low < high) < 2:
        raise ValueError("A Mixture needs two components that are not held at one value.")
    least = np.maximum(low, total - (high.sum() - high))
    most = np.minimum(high, total - (low.sum() - low))
    return np.column_stack([least, most])


@dataclass(frozen=True, eq=False)
class Blend:
    """A checked mixture among a space's factors. Held components play no part in it."""

    name: str
    positions: Array
    widths: Array  # of the components' ranges
    slack: float  # the total, less the components' lower bounds

    @classmethod
    def of(cls, name: str, mixture: Mixture, positions: list[int]) -> Self:
        """Describe a mixture whose components are the factors at these positions."""
        low, high = reachable_bounds(mixture).T
        is_free = low < high
        slack = float(mixture.total - low.sum())
        return cls(name, np.array(positions)[is_free], (high - low)[is_free], slack)

    def repaired(self, U: Array) -> Array:
        """Return unit rows with the components moved so that they sum to the total."""
        U = U.copy()
        totals = np.full(len(U), self.slack)
        U[:, self.positions] = onto_slice(U[:, self.positions], self.widths, totals)
        return U

    def spread(self, U: Array, held: Collection[int]) -> Array:
        """Return uniform unit rows as uniform blends, given the values of the `held` factors."""
        is_free = ~np.isin(self.positions, list(held))
        free = self.positions[is_free]
        if len(free) == 0:
            return U
        totals = self.slack - U[:, self.positions[~is_free]] @ self.widths[~is_free]
        U = U.copy()
        U[:, free] = spread_over_slice(U[:, free], self.widths[is_free], totals)
        return U

    def holds(self, U: Array, tolerance: float = _ROUNDING) -> Array:
        """Return a mask of the unit rows whose components sum to the total."""
        return np.abs(U[:, self.positions] @ self.widths - self.slack) <= tolerance * self.slack
