"""The kinds of factor, each a map between physical values and [0, 1]."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import listed, plain, rows_of
from ..._inputs.periods import arc_of, wrapped
from ..._inputs.tables import as_objects, labels_of, level_codes, missing, numbers
from ..._inputs.tables.times import TIME_TYPES, Clock, clock_of
from .laws import Law, is_law

_TURN_ROUNDING = 1e-9  # a range that is within this share of a turn is the whole turn
_LARGEST_EXACT_INTEGER = 2**53  # beyond it, a float is whole only for lack of digits


def share_centres(count: int) -> Array:
    """Return the centres of `count` equal shares of [0, 1], where levels and strata lie."""
    return (np.arange(count) + 0.5) / count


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
    distribution: Law | None = None
    levels: list[Any] | None = None
    ordered: bool = False  # the levels are Discrete numbers
    parent: Parent | None = None
    optional: bool = False  # may be NaN
    clock: Clock | None = None  # if the numbers count dates or durations
    period: float | None = None  # if values so far apart are one setting

    @property
    def is_label(self) -> bool:
        """Whether the factor has levels without an order."""
        return self.levels is not None and not self.ordered

    @property
    def n_levels(self) -> int:
        """The number of levels; 0 for a continuous factor."""
        return 0 if self.levels is None else len(self.levels)

    @property
    def has_discrete_law(self) -> bool:
        """Whether the factor has a distribution, but takes only some values."""
        return self.distribution is not None and self.distribution.is_discrete

    @property
    def has_continuous_law(self) -> bool:
        """Whether the factor has a distribution with a density."""
        return self.distribution is not None and not self.distribution.is_discrete

    @property
    def is_continuous(self) -> bool:
        """Whether the factor takes every value in a range."""
        return self.levels is None and not self.has_discrete_law

    @cached_property
    def turn(self) -> float:
        """The length of a period in unit values; infinite if the factor's ends do not approach."""
        if self.period is None:
            return np.inf
        if self.levels is not None:  # they stand by rank, so they close the circle or do not
            _, span = arc_of(self._as_numbers(self.levels), self.period)
            return 1.0 if span == self.period else np.inf
        low, high = self._as_numbers(self.from_unit(np.array([0.0, 1.0])))
        if self.has_discrete_law:
            high += 1  # each whole number has a share of that width
        if not 0 < high - low < np.inf:
            return np.inf
        turn = float(self.period / (high - low))
        if abs(turn - 1) < _TURN_ROUNDING:
            return 1.0
        has_long_tails = turn < 1 and self.distribution is not None  # where no design reaches
        return np.inf if has_long_tails else turn

    @property
    def goes_round(self) -> bool:
        """Whether the factor is a whole turn, so that the unit values 0 and 1 are one setting."""
        return self.turn == 1 and self.is_continuous

    @property
    def overlaps(self) -> bool:
        """Whether the factor has more than one turn, and so some settings twice."""
        if self.period is None or self.levels is None:
            return self.turn < 1
        return len(np.unique(self._as_numbers(self.levels) % self.period)) < self.n_levels

    def _as_numbers(self, values: Any) -> Array:
        column = np.asarray(values)
        return numbers(column, self.name, "Convert it to numbers.", self.clock).astype(float)

    @cached_property
    def is_whole(self) -> bool:
        """Whether the factor's values are integers."""
        if self.levels is not None:
            return all(type(level) is int for level in self.levels)
        return self.distribution is not None and self.distribution.is_whole

    def has_levels_of(self, column: Array) -> Array:
        """Return a mask of the values that are among any levels, or are absent."""
        if self.levels is None:
            return np.ones(len(column), dtype=bool)
        return missing(column) | np.array([value in self.levels for value in column], dtype=bool)

    def with_integers(self, column: Array, *, despite_gaps: bool = False) -> Array:
        """Return a whole-number factor's floats as integers, and any other column as it is.

        Integers have no NaN, so with gaps they stay floats, or `despite_gaps` become objects.
        """
        if not self.is_whole or column.dtype.kind != "f":
            return column
        is_absent = np.isnan(column)
        values = np.where(is_absent, 0, column)
        if (np.abs(values) > _LARGEST_EXACT_INTEGER).any() or (values % 1 != 0).any():
            return column
        integers = values.astype(np.int64)
        if not is_absent.any():
            return integers
        return np.where(is_absent, np.array(None), integers) if despite_gaps else column

    def with_exact_levels(self, column: Array) -> Array:
        """Return a column in which each level that was rounded to float32 is exact again."""
        fractions = [level for level in self.levels or [] if isinstance(level, float)]
        if not fractions or column.dtype.kind != "f":
            return column
        column = column.astype(float)
        is_inexact = ~np.isin(column, fractions)
        with np.errstate(over="ignore"):  # a level may be too large for float32
            rounded_levels = np.array(fractions, dtype=np.float32).astype(float)
        for level, rounded in zip(fractions, rounded_levels, strict=True):
            column[is_inexact & (column == rounded) & np.isfinite(rounded)] = level
        return column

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
        """Map a range or a law to [0, 1]. Infinity is kept, for the caller to refuse."""
        values = self._as_numbers(column)
        if self.distribution is not None:
            return np.where(np.isinf(values), values, self.distribution.to_unit(values))
        span = self.high - self.low
        if self.period is not None and not self.overlaps and not np.isinf(values).any():
            values = wrapped(values, self.low, span, self.period)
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
            return self.with_integers(self.distribution.from_unit(unit))
        return self.low + unit * (self.high - self.low)

    def snapped(self, unit: Array) -> Array:
        """Return unit values with each level or discrete value at the centre of its share."""
        if self.is_continuous:
            return unit
        return self.to_unit(self.from_unit(unit))

    def tied_places(self, n_runs: int) -> tuple[Array, Array] | None:
        """Return the unit values that a design's runs share, and each one's quota of runs.

        Levels have equal quotas, given as zeros. None means that each run has a value of its own.
        """
        if self.levels is not None:
            return share_centres(self.n_levels), np.zeros(self.n_levels)
        if self.is_continuous:
            return None
        places, quotas = np.unique(self.snapped(share_centres(n_runs)), return_counts=True)
        return (places, quotas) if len(places) < n_runs else None


def _read_levels(name: str, values: Any) -> list[Any]:
    """Return a factor's levels as builtins, in the order given."""
    levels = [plain(value) for value in values]
    has_repeats = len(set(levels)) < len(levels)
    # Only NaN differs from itself.
    if not levels or has_repeats or any(level is None or level != level for level in levels):
        raise ValueError(
            f"Factor {name!r} needs distinct levels, none None or NaN; got {listed(levels)}. For "
            "samples, use Correlated.from_samples."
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
        if isinstance(spec.values, Real):
            raise TypeError(
                f"Discrete factor {name!r} needs a list of its values, such as Discrete([1, 2, "
                f"4]); got {spec.values!r}."
            )
        if not _holds_numbers(spec.values):
            raise ValueError(f"Discrete factor {name!r} must hold numbers. For labels, use a list.")
        return Factor(name, levels=sorted(_read_levels(name, spec.values)), ordered=True)
    if is_law(spec):
        return Factor(name, distribution=Law.read(name, spec))
    if isinstance(spec, list | range | np.ndarray):
        return Factor(name, levels=_read_levels(name, spec))
    if isinstance(spec, (Real, str, *TIME_TYPES)):  # a value that is held
        return Factor(name, levels=[plain(spec)])
    clock = clock_of(as_objects(spec), f"Factor {name!r}") if isinstance(spec, tuple) else None
    ends = spec if clock is None else tuple(clock.counts(spec))
    if _is_range(ends):
        low, high = ends
        return Factor(name, low=float(low), high=float(high), clock=clock)
    raise ValueError(
        f"Factor {name!r} must be a tuple (low, high) with low < high, a scipy.stats "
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
