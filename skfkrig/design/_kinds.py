"""The kinds of factor, each a map between physical values and [0, 1]."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import listed, plain, rows_of
from .._inputs.tables import labels_of, level_codes, missing, numbers

_LEAST_TAIL = 1e-15  # keeps a distribution's quantiles finite, and 1 minus it is still below 1


@dataclass(frozen=True)
class Discrete:
    """A numeric factor that takes only some values. Unlike labels, they are ordered.

    Parameters
    ----------
    values : sequence of numbers
        The values, in any order.

    Examples
    --------
    >>> from skfkrig.design import Discrete, MaxProSampler
    >>> X = MaxProSampler({"flutes": Discrete([4, 2, 3])}, n_samples=3).sample()
    >>> sorted(X[:, 0].tolist())
    [2.0, 3.0, 4.0]
    """

    values: Any


@dataclass(frozen=True)
class Nested:
    """A factor that exists for one level of another, and is NaN elsewhere.

    Parameters
    ----------
    parent : str
        The name of a factor with labels or `Discrete` values.
    level : object
        The parent's level for which this factor exists.
    factor : tuple, distribution, Discrete or list
        The factor itself.

    Examples
    --------
    >>> from skfkrig.design import MaxProSampler, Nested
    >>> space = {"edge": ["chamfer", "hone"], "angle": Nested("edge", "chamfer", (17, 20))}
    >>> sorted(MaxProSampler(space, n_samples=2).sample().tolist())
    [['chamfer', 18.5], ['hone', nan]]
    """

    parent: str
    level: Any
    factor: Any


class Parent(NamedTuple):
    """Where a nested factor exists."""

    position: int  # of the parent among the factors
    codes: list[int]  # positions among the parent's levels


@dataclass(frozen=True)
class Factor:
    """A checked factor: levels, a distribution, or else the range from low to high."""

    name: str
    low: float = 0.0
    high: float = 1.0
    distribution: Any = None
    levels: list[Any] | None = None
    ordered: bool = False  # the levels are Discrete numbers
    parent: Parent | None = None
    optional: bool = False  # may be NaN

    @property
    def is_label(self) -> bool:
        """Whether the factor has levels without an order."""
        return self.levels is not None and not self.ordered

    @property
    def n_levels(self) -> int:
        """The number of levels; 0 for a continuous factor."""
        return 0 if self.levels is None else len(self.levels)

    def to_unit(self, column: Array) -> Array:
        """Map values to [0, 1]; a level goes to the centre of its share."""
        if self.levels is None:
            unit = self._numbers_to_unit(column)
        else:
            codes = level_codes(column, self.levels, self.name, "Add it to the space.")
            unit = (codes + 0.5) / self.n_levels
        is_bad = np.isinf(unit)
        if not self.optional:
            is_bad |= missing(unit)
        if is_bad.any():
            raise ValueError(
                f"Column {self.name!r} has NaN or infinity in {rows_of(is_bad)}. Fill them in, or "
                "make it a Nested factor of the space."
            )
        return unit

    def _numbers_to_unit(self, column: Array) -> Array:
        """Map a continuous factor to [0, 1]. Infinity is kept, for the caller to refuse."""
        values = numbers(column, self.name, "Convert it to numbers.").astype(float)
        if self.distribution is not None:
            return np.where(np.isinf(values), values, self.distribution.cdf(values))
        span = self.high - self.low
        if span == 0:  # learnt from a constant column
            span = 1.0
        return (values - self.low) / span

    def codes(self, unit: Array) -> Array:
        """Return the positions of the levels at these unit values, as floats so that NaN stays."""
        return np.clip(np.floor(unit * self.n_levels), 0, self.n_levels - 1)

    def from_unit(self, unit: Array) -> Array:
        """Undo `to_unit`."""
        if self.levels is not None:
            return labels_of(self.codes(unit), self.levels)
        if self.distribution is not None:
            return self.distribution.ppf(np.clip(unit, _LEAST_TAIL, 1 - _LEAST_TAIL))
        return self.low + unit * (self.high - self.low)


def _read_levels(name: str, values: Any) -> list[Any]:
    """Return a factor's levels as builtins, in the order given."""
    levels = [plain(value) for value in values]
    has_repeats = len(set(levels)) < len(levels)
    # Only NaN differs from itself.
    if not levels or has_repeats or any(level is None or level != level for level in levels):
        raise ValueError(
            f"Factor {name!r} needs distinct levels, none None or NaN; got {listed(levels)}."
        )
    return levels


def _holds_numbers(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "fiu"


def _is_range(spec: Any) -> bool:
    """Tell whether spec is a tuple (low, high) of finite numbers, with low < high."""
    if not isinstance(spec, tuple) or len(spec) != 2 or not _holds_numbers(spec):
        return False
    low, high = spec
    return bool(np.isfinite(spec).all() and low < high)


def read_factor(name: str, spec: Any) -> Factor:
    """Return the factor that the user has specified, which may be of any kind but `Nested`."""
    if isinstance(spec, Discrete):
        if not _holds_numbers(spec.values):
            raise ValueError(f"Discrete factor {name!r} must hold numbers. For labels, use a list.")
        return Factor(name, levels=sorted(_read_levels(name, spec.values)), ordered=True)
    if hasattr(spec, "ppf") and hasattr(spec, "cdf"):
        median = spec.ppf(0.5)
        if np.ndim(median) > 0 or not np.isfinite(median):
            raise ValueError(f"The distribution of {name!r} has no median. Check its parameters.")
        return Factor(name, distribution=spec)
    if isinstance(spec, list | range | np.ndarray):
        return Factor(name, levels=_read_levels(name, spec))
    if isinstance(spec, Real | str):  # a value that is held
        return Factor(name, levels=[plain(spec)])
    if _is_range(spec):
        low, high = spec
        return Factor(name, low=float(low), high=float(high))
    raise ValueError(
        f"Factor {name!r} must be a tuple (low, high) with low < high, a frozen scipy.stats "
        f"distribution, a list of labels, Discrete, Nested or one value; got {spec!r}."
    )


def read_nested_factor(name: str, spec: Nested, space: dict[str, Any]) -> Factor:
    """Return a nested factor, linked to its parent among the specifications of the `space`."""
    parent_spec = space.get(spec.parent)
    if parent_spec is None or isinstance(parent_spec, Nested):
        parent_levels = None
    else:
        parent_levels = read_factor(spec.parent, parent_spec).levels
    if parent_levels is None or spec.level not in parent_levels:
        raise ValueError(
            f"Factor {name!r} is nested in level {spec.level!r} of {spec.parent!r}, which must be "
            "a factor of the space that has this level and is not nested itself."
        )
    position = list(space).index(spec.parent)
    parent = Parent(position, codes=[parent_levels.index(spec.level)])
    return replace(read_factor(name, spec.factor), parent=parent, optional=True)
