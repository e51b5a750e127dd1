"""The comparisons that a user's constraint makes, seen through the arrays that it is given.

A constraint answers only yes or no, and no random row meets an equality. But ``a == b``,
``np.isclose(a, b)`` and ``abs(a - b) < small`` show by how much each row misses, if the arrays
report what they are compared with.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg import Array


class Comparison(NamedTuple):
    """One that each row meets if its gap is within a width either side of zero."""

    gaps: Array
    widths: Array | float
    answers: Array  # its own


@dataclass(eq=False)
class Comparisons:
    """Those of one call, in their order."""

    # From a comparison and its place in that order: the answers to give.
    verdict: Callable[[int, Comparison], Array] = lambda place, comparison: comparison.answers
    made: list[Comparison] = field(default_factory=list)

    def watching(self, value: Any) -> Any:
        """Return an array that reports to these, and anything else as it is."""
        if not isinstance(value, np.ndarray) or value.dtype == bool:
            return value
        watched = value.view(_Watched)
        watched.comparisons = self
        return watched

    def answer(self, left: Any, right: Any, widths: Any, answers: Array) -> Array:
        """Note a comparison of two columns of real numbers, and return the answers to give."""
        with suppress(TypeError, ValueError):  # labels have no gap
            gaps = np.asarray(left - right)
            if gaps.ndim == 1 and not np.iscomplexobj(gaps):
                self.made.append(Comparison(gaps.astype(float), _plain(widths), answers))
                return self.verdict(len(self.made) - 1, self.made[-1])
        return answers


class _Watched(np.ndarray):
    """A column of inputs, or whatever is computed from one."""

    comparisons: Comparisons
    signed: Array | None = None  # if this is an absolute value: of what

    def __array_finalize__(self, source: Any) -> None:
        self.comparisons = getattr(source, "comparisons", Comparisons())

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        plain = _plain(inputs)
        options = {name: _plain(option) for name, option in options.items()}
        result = getattr(ufunc, method)(*plain, **options)
        if ufunc is np.equal:
            return self.comparisons.answer(plain[0], plain[1], 0.0, result)
        if ufunc in (np.less, np.less_equal) and inputs[0] is self and self.signed is not None:
            return self.comparisons.answer(self.signed, 0, plain[1], result)
        result = self.comparisons.watching(result)
        if ufunc is np.absolute and isinstance(result, _Watched):
            result.signed = plain[0]
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        plain = _plain(arguments)
        options = {name: _plain(option) for name, option in options.items()}
        result = function(*plain, **options)
        if function is np.isclose:
            return self.comparisons.answer(*_sides_and_widths(*plain, **options), result)
        return self.comparisons.watching(result)


def _sides_and_widths(
    a: Any, b: Any, rtol: Any = 0, atol: Any = 0, **_rest: Any
) -> tuple[Any, Any, Any]:
    """Read the arguments of `np.isclose`. Only a tolerance that the user gives widens it."""
    return a, b, atol + rtol * np.abs(b)


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value) if isinstance(value, _Watched) else value
