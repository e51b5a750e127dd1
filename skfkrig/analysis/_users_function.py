"""The user's own function of a run, as an objective or a limit."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from inspect import signature
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from .._estimators.base.access import Outputs
from .._inputs.checks import listed, warn
from ._forecast import Forecast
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


class _NamedOutput(np.float64):
    """A run's one output: a number that can also be indexed by its name."""

    name = ""

    @classmethod
    def of(cls, value: float, name: str) -> Self:
        named = cls(value)
        named.name = name
        return named

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return _NamedOutputs.of(np.array([self]), [self.name])[key]
        return np.asarray(self)[key]


@dataclass(frozen=True, eq=False)
class UsersFunction:
    """A function of one run, applied to many."""

    function: Callable[..., Any]
    outputs: Outputs
    takes_inputs: bool

    @classmethod
    def of(cls, function: Callable[..., Any], outputs: Outputs, argument: str) -> Self:
        """Check a function of the outputs, or of those and the inputs `x`.

        A parameter with a default is left alone, like the `x` of ``np.trapezoid``.
        """
        others = _required_parameters(function, follow_wrapped=False)[1:]
        if others not in ([], ["x"]):
            raise TypeError(
                f"{argument} is a function that also needs {listed(others)}. It must take a run's "
                "outputs, and may take its inputs as a second parameter named x."
            )
        return cls(function, outputs, takes_inputs=_required_parameters(function)[1:] == ["x"])

    @property
    def name(self) -> str:
        """What a result or a plot calls it."""
        return str(getattr(self.function, "__name__", "objective"))

    def __call__(self, Y: Array, spans: Spans | None, at: Forecast) -> Array:
        """Return its value for each curve along Y's last axis. The first is that of the rows."""
        curves = Y.reshape(-1, Y.shape[-1])
        functions = [self.function] * len(curves)
        if self.takes_inputs:
            n_to_a_row = len(curves) // len(Y)
            functions = [partial(self._given, x) for x in at.settings for _ in range(n_to_a_row)]
        if spans is None:
            pairs = zip(functions, self._as_runs(curves), strict=True)
            values = [function(y) for function, y in pairs]
        else:
            triples = zip(functions, curves, spans.shown.reshape(curves.shape), strict=True)
            values = [self._up_to_end(*each) for each in triples]
        numbers = np.array(values, dtype=float)
        if numbers.size != len(curves) or not np.isfinite(numbers).all():
            raise ValueError(
                "objective must return one finite number for a curve. A field has NaN in the cells "
                "that no run has."
            )
        return numbers.reshape(Y.shape[:-1])

    def _given(self, x: Any, y: Any) -> Any:
        return self.function(y, x=copy(x))

    def _as_runs(self, curves: Array) -> Iterable[Any]:
        """Return rows of outputs, each in the shape of one run's y."""
        outputs = self.outputs
        if outputs.is_field:
            return map(outputs.shaped, curves)
        if len(outputs) == 1:
            return (_NamedOutput.of(value, outputs.names[0]) for value in curves[:, 0])
        if outputs.are_named:
            return (_NamedOutputs.of(row, outputs.names) for row in curves)
        return curves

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


def _required_parameters(function: Callable[..., Any], follow_wrapped: bool = True) -> list[str]:
    try:
        parameters = signature(function, follow_wrapped=follow_wrapped).parameters.values()
    except ValueError:  # some compiled functions do not tell
        return []
    return [
        each.name
        for each in parameters
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
