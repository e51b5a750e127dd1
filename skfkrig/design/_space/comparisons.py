"""The comparisons that a user's constraint makes, seen through the arrays that it is given.

A constraint answers only yes or no, and no random row meets an equality. But ``a == b``,
``np.isclose(a, b)`` and ``abs(a - b) < small`` show by how much each row misses, if the arrays
report what they are compared with.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core.linalg import Array

# From a comparison's place in the order, and the rows' gaps: the answer, or None for its own.
Verdict = Callable[[int, Array], Array | None]


@dataclass(eq=False)
class Comparisons:
    """Those of one call, in their order, with each row's gap between the two sides."""

    verdict: Verdict = lambda place, gaps: None
    gaps: list[Array] = field(default_factory=list)
    answers: list[Array] = field(default_factory=list)  # their own

    def watching(self, value: Any) -> Any:
        """Return an array that reports to these, and anything else as it is."""
        if not isinstance(value, np.ndarray) or value.dtype == bool:
            return value
        watched = value.view(_Watched)
        watched.comparisons = self
        return watched

    def answer(self, left: Any, right: Any, own_answer: Array) -> Array:
        """Note a comparison of two columns of numbers, and return the answer to give."""
        with suppress(TypeError, ValueError):  # labels have no gap
            gaps = np.asarray(left - right, dtype=float)
            if gaps.ndim == 1:
                verdict = self.verdict(len(self.gaps), gaps)
                self.gaps.append(gaps)
                self.answers.append(own_answer)
                return own_answer if verdict is None else verdict
        return own_answer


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
            return self.comparisons.answer(plain[0], plain[1], result)
        if ufunc in (np.less, np.less_equal) and inputs[0] is self and self.signed is not None:
            return self.comparisons.answer(self.signed, 0, result)
        result = self.comparisons.watching(result)
        if ufunc is np.absolute and isinstance(result, _Watched):
            result.signed = plain[0]
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        plain = _plain(arguments)
        result = function(*plain, **{name: _plain(each) for name, each in options.items()})
        if function is np.isclose and len(plain) >= 2:
            return self.comparisons.answer(plain[0], plain[1], result)
        return self.comparisons.watching(result)


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value) if isinstance(value, _Watched) else value
