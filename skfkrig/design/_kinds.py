"""The kinds of factor, each a map between physical values and [0, 1]."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import listed, plain, rows_of
from .._inputs.tables import (
    labels_of,
    level_codes,
    missing,
    numbers,
)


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


@dataclass(frozen=True)
class Factor:
    """A checked factor: levels, a distribution, or else the range from low to high."""

    name: str
    low: float = 0.0
    high: float = 1.0
    distribution: Any = None
    levels: list[Any] | None = None
    ordered: bool = False
    parent: tuple[int, list[int]] | None = None  # the parent's position, and its levels'
    optional: bool = False  # may be NaN

    @property
    def is_label(self) -> bool:
        """Whether the levels have no order."""
        return self.levels is not None and not self.ordered

    def to_unit(self, column: Array) -> Array:
        """Map values to [0, 1]; a level goes to the centre of its share."""
        if self.levels is not None:
            codes = level_codes(column, self.levels, self.name, "Add it to the space.")
            unit = (codes + 0.5) / len(self.levels)
        else:
            values = numbers(column, self.name, "Convert it to numbers.").astype(float)
            if self.distribution is None:
                unit = (values - self.low) / (self.high - self.low or 1.0)
            else:
                unit = np.where(np.isinf(values), values, self.distribution.cdf(values))
        if (bad := np.isinf(unit) | (missing(unit) & (not self.optional))).any():
            raise ValueError(
                f"Column {self.name!r} has NaN or infinity in {rows_of(bad)}. Fill them in, or "
                "make it a Nested factor of the space."
            )
        return unit

    def codes(self, unit: Array) -> Array:
        """Return the positions of the levels at these unit values."""
        count = len(self.levels or ())
        return np.clip(np.floor(unit * count), 0, count - 1)

    def from_unit(self, unit: Array) -> Array:
        """Undo `to_unit`."""
        if self.levels is not None:
            return labels_of(self.codes(unit), self.levels)
        if self.distribution is None:
            return self.low + unit * (self.high - self.low)
        return self.distribution.ppf(np.clip(unit, 1e-15, 1 - 1e-15))


def _levels(name: str, values: Any) -> list[Any]:
    levels = [plain(value) for value in values]
    if not levels or len(set(levels)) < len(levels) or any(v is None or v != v for v in levels):
        raise ValueError(
            f"Factor {name!r} needs distinct levels, none None or NaN; got {listed(levels)}."
        )
    return levels


def _factor(name: str, spec: Any) -> Factor:
    if isinstance(spec, Discrete):
        if np.asarray(spec.values).dtype.kind not in "fiu":
            raise ValueError(f"Discrete factor {name!r} must hold numbers. For labels, use a list.")
        return Factor(name, levels=sorted(_levels(name, spec.values)), ordered=True)
    if hasattr(spec, "ppf") and hasattr(spec, "cdf"):
        if np.ndim(median := spec.ppf(0.5)) or not np.isfinite(median):
            raise ValueError(f"The distribution of {name!r} has no median. Check its parameters.")
        return Factor(name, distribution=spec)
    if isinstance(spec, list | range | np.ndarray):
        return Factor(name, levels=_levels(name, spec))
    if isinstance(spec, Real | str):  # a value that is held
        return Factor(name, levels=[plain(spec)])
    is_pair = isinstance(spec, tuple) and len(spec) == 2 and np.asarray(spec).dtype.kind in "fiu"
    if is_pair and np.isfinite(spec).all() and spec[0] < spec[1]:
        return Factor(name, float(spec[0]), float(spec[1]))
    raise ValueError(
        f"Factor {name!r} must be a tuple (low, high) with low < high, a frozen scipy.stats "
        f"distribution, a list of labels, Discrete, Nested or one value; got {spec!r}."
    )


def _nested(name: str, spec: Nested, specs: dict[str, Any]) -> Factor:
    outer = specs.get(spec.parent)
    levels = None if isinstance(outer, Nested | None) else _factor(spec.parent, outer).levels
    if levels is None or spec.level not in levels:
        raise ValueError(
            f"Factor {name!r} is nested in level {spec.level!r} of {spec.parent!r}, which must be "
            "a factor of the space that has this level and is not nested itself."
        )
    parent = list(specs).index(spec.parent), [levels.index(spec.level)]
    return replace(_factor(name, spec.factor), parent=parent, optional=True)
