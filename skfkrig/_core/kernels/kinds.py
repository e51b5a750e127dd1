"""The kinds of input, and where each input's columns lie in Z, the matrix that a kernel sees.

A kind is given an input's *scaled* values: a number's place in the range of the runs, from 0 to 1,
an angle's way round its circle, or a label's code. Other code asks a kind for the trait that it
needs, and never for its class.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg import Array

# The shapes of a main effect. They are negative, since a contrast's shape is its level.
LINEAR = -1  # [saved format]
QUADRATIC = -2  # [saved format]

# An angle's two pairs of axes, in radians. Between them they carry each harmonic up to the ninth.
_AXES = np.pi * np.array([0, 0.5, 0.2, 0.7])  # [saved format]
# [saved format]
_ANGLE_ROUNDING = 1e-6  # in radians: an angle so little short of its start is at the start


class MainEffect(NamedTuple):
    """A factor that trend terms may have."""

    suffix: str  # follows the input's name
    column: int  # among the input's own
    shape: int  # `LINEAR`, `QUADRATIC`, or the level that a contrast sets against the rest


class InputKind(ABC):
    """How one input enters a kernel and a trend. All its columns share one theta."""

    n_columns: int
    effects: Sequence[MainEffect]
    is_continuous: bool  # it has a slope, and values between those of the runs
    may_be_warped: bool = False  # or logged: it is one column, which rises with the input
    n_levels: int = 0  # of labels
    theta_share: float = 1.0  # of each column
    # [saved format]
    centre: float = 0.5  # of each column: where a nested input stands when it does not apply

    @abstractmethod
    def columns(self, scaled: Array) -> Array:
        """Return the input's (columns, rows) part of Z, on [0, 1] over the runs."""

    @abstractmethod
    def slopes(self, scaled: Array) -> Array:
        """Return the derivatives of those columns in the scaled value."""

    def places(self, columns: Array) -> Array:
        """Return a number that rises with the input, given its (columns, rows) part of Z."""
        return np.arange(1, self.n_columns + 1) @ columns


class Number(InputKind):
    """A number, which is its own column."""

    n_columns = 1
    effects = (MainEffect("_l", 0, LINEAR), MainEffect("_q", 0, QUADRATIC))
    is_continuous = True
    may_be_warped = True

    def columns(self, scaled: Array) -> Array:
        return scaled[None]

    def slopes(self, scaled: Array) -> Array:
        return np.ones((1, len(scaled)))


class Angle(InputKind):
    """A point on a circle of diameter 1, whose columns are its cosine and its sine.

    The scaled value is the distance along the circle from the angle `start`, which is in radians.
    A second pair of columns, on turned axes, changes no distance. It serves the additive part: no
    function of the cosine plus one of the sine gives the sine of twice the angle.
    """

    n_columns = len(_AXES)
    effects = (MainEffect("_cos", 0, LINEAR), MainEffect("_sin", 1, LINEAR))
    is_continuous = True
    theta_share = 0.5  # each pair gives the whole distance [saved format]

    def __init__(self, start: float = 0.0) -> None:
        self.start = start

    def _from_axes(self, scaled: Array) -> Array:
        return self.start + 2 * scaled - _AXES[:, None]

    def columns(self, scaled: Array) -> Array:
        return (1 + np.cos(self._from_axes(scaled))) / 2

    def slopes(self, scaled: Array) -> Array:
        return -np.sin(self._from_axes(scaled))

    def places(self, columns: Array) -> Array:
        cos, sin = 2 * columns[:2] - 1
        from_start = (np.arctan2(sin, cos) - self.start + _ANGLE_ROUNDING) % (2 * np.pi)
        is_absent = (cos == 0) & (sin == 0)
        return np.where(is_absent, -1.0, from_start / 2)


class Label(InputKind):
    """One of some labels, with an indicator column for each."""

    is_continuous = False
    theta_share = 0.5  # two columns differ when a label does [saved format]

    def __init__(self, labels: Sequence[object]) -> None:
        self.n_columns = self.n_levels = len(labels)
        self.centre = 1 / max(len(labels), 1)
        # Of two labels, one's contrast is the other's negated, so both names mean the second.
        levels = [1, 1] if len(labels) == 2 else range(len(labels))
        self.effects = [
            MainEffect(f"[{label}]", level, level)
            for label, level in zip(labels, levels, strict=True)
        ]

    def columns(self, scaled: Array) -> Array:
        return (scaled == np.arange(self.n_levels)[:, None]).astype(float)

    def slopes(self, scaled: Array) -> Array:
        return np.zeros((self.n_levels, len(scaled)))


class Layout:
    """The inputs' kinds, and which columns of Z each has.

    Numbers and labels may be given by their counts of levels, with 0 for a number.
    """

    def __init__(self, n_levels: Iterable[int] = (), *, kinds: Iterable[InputKind] = ()) -> None:
        self.kinds = list(kinds) or [Label(range(n)) if n > 0 else Number() for n in n_levels]
        self.n_inputs = len(self.kinds)
        self._are_numbers = all(isinstance(kind, Number) for kind in self.kinds)
        # The traits, as an array over the inputs.
        self.n_columns = np.array([kind.n_columns for kind in self.kinds], dtype=int)
        self.n_levels = np.array([kind.n_levels for kind in self.kinds], dtype=int)
        self.is_continuous = np.array([kind.is_continuous for kind in self.kinds], dtype=bool)
        self.may_be_warped = np.array([kind.may_be_warped for kind in self.kinds], dtype=bool)

    @cached_property
    def owner(self) -> Array:
        """The input that each column belongs to."""
        return np.repeat(np.arange(self.n_inputs), self.n_columns)

    @cached_property
    def first_column(self) -> Array:
        """Where each input's columns start."""
        return np.cumsum(self.n_columns) - self.n_columns

    @cached_property
    def share(self) -> Array:
        """Each column's share of theta."""
        return np.array([kind.theta_share for kind in self.kinds])[self.owner]

    @cached_property
    def additive_share(self) -> Array:
        """Each column's share of theta in the additive part, whose variance goes by its root."""
        return 1.0 / self.n_columns[self.owner] ** 2

    def columns(self, scaled: Array) -> Array:
        """Return Z, for (inputs, rows) scaled values."""
        if self._are_numbers:  # for one row, a call for each input would cost more than the rest
            return scaled.T.copy()
        parts = [kind.columns(values) for kind, values in zip(self.kinds, scaled, strict=True)]
        return np.concatenate(parts).T.copy()

    def slopes(self, scaled: Array) -> Array:
        """Return the derivative of each entry of that Z in its own input's scaled value."""
        parts = [kind.slopes(values) for kind, values in zip(self.kinds, scaled, strict=True)]
        return np.concatenate(parts).T

    def places(self, Z: Array) -> Array:
        """Return (rows, inputs) numbers that rise with each input. A label counts as its place."""
        if self._are_numbers:
            return Z
        parts = np.split(Z.T, self.first_column[1:])
        return np.array([kind.places(part) for kind, part in zip(self.kinds, parts, strict=True)]).T

    def per_input_columns(self, values: Array) -> Array:
        """Sum the last axis, that of the columns, over each input's."""
        if len(self.owner) == self.n_inputs:
            return values
        return np.add.reduceat(values, self.first_column, axis=-1)

    def per_input(self, per_column: Array) -> Array:
        """Sum a value over each input's columns."""
        return np.bincount(self.owner, weights=per_column, minlength=self.n_inputs)
