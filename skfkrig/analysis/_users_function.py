"""The user's own function of a run, as an objective or a limit."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from .._estimators.base.access import Outputs
from .._inputs.checks import listed, warn
from ._spans import ShortCurve, Spans

_NEEDS_WHOLE_CURVE = (
    "The curves end at an event, and the function {name!r} gives no number for one that stops "
    "there. So it gets such a curve with the last value repeated to the end of the grid, which a "
    "sum or a mean would count. To avoid that, let it take a curve of any length, at the points "
    "t[:len(curve)]."
)


class _NamedOutputs(np.ndarray):
    """One run's outputs: an array that can also be indexed by their names."""

    names: Sequence[str] = ()  # an array that is derived from it has none

    @classmethod
    def of(cls, outputs: Array, names: list[str]) -> Self:
        named = outputs.view(cls)
        named.names = names
        return named

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self.names:
                raise KeyError(f"{key!r} is not among the outputs {listed(self.names)}.")
            key = self.names.index(key)
        return np.asarray(self)[key]


@dataclass(frozen=True, eq=False)
class UsersFunction:
    """A function of one run, applied to many."""

    function: Callable[..., Any]
    outputs: Outputs

    @property
    def name(self) -> str:
        """What a result or a plot calls it."""
        return str(getattr(self.function, "__name__", "objective"))

    def __call__(self, Y: Array, spans: Spans | None) -> Array:
        """Return the user's function of each curve, which it gets in the shape of one run's y."""
        curves = Y.reshape(-1, Y.shape[-1])
        function, outputs = self.function, self.outputs
        if spans is not None:
            pairs = zip(curves, spans.shown.reshape(curves.shape), strict=True)
            values = [self._up_to_end(function, *pair) for pair in pairs]
        elif outputs.is_field:
            values = [function(outputs.shaped(curve)) for curve in curves]
        elif len(outputs) == 1:
            values = [function(value) for value in curves[:, 0]]
        elif outputs.are_named:
            values = [function(_NamedOutputs.of(row, outputs.names)) for row in curves]
        else:
            values = [function(curve) for curve in curves]
        numbers = np.array(values, dtype=float)
        if numbers.size != len(curves) or not np.isfinite(numbers).all():
            raise ValueError(
                "objective must return one finite number for a curve. A field has NaN in the cells "
                "that no run has."
            )
        return numbers.reshape(Y.shape[:-1])

    def _up_to_end(self, function: Callable[[Any], Any], curve: Array, is_shown: Array) -> Any:
        """Return the user's function of a curve that stops at its end, or else of the held one."""
        if is_shown.all():
            return function(curve)
        with suppress(Exception):  # any other fault will show again with the whole curve
            value = function(ShortCurve.of(curve, is_shown))
            if np.isfinite(value).all():
                return value
        value = function(curve)
        self._warned_of_held_curves  # noqa: B018
        return value

    @cached_property
    def _warned_of_held_curves(self) -> None:
        """Cached, so that a search warns once."""
        warn(UserWarning(_NEEDS_WHOLE_CURVE.format(name=self.name)))
