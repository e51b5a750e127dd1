"""Arrays that note the arithmetic which is done with them.

A stand-in holds no values, but the number of each entry on the tape. So NumPy itself does all the
slicing, stacking and writing in place, on those numbers, and only arithmetic makes steps.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._core.linalg import Array
from ..._core.recorded import Recorded
from .functions import FUNCTIONS
from .steps import ELEMENTWISE, Step, Tape
from .ufuncs import COMPOSITES

# A matrix whose fullest column has under this share of its rows is applied entry by entry.
_SPARSE_SHARE = 0.25
_NEGLIGIBLE = 1e-18  # of the largest in its column: such an entry is lost in the rounding
_NEUTRAL = {"add": 0.0, "subtract": 0.0, "multiply": 1.0, "divide": 1.0, "power": 1.0}
_MOVING_METHODS = {"copy", "ravel", "repeat", "reshape", "swapaxes", "take", "transpose"}
_FUNCTION_METHODS = {"argmin", "clip", "max", "mean", "min", "prod", "sum"}


class StandIn(Recorded, NDArrayOperatorsMixin):
    """An array whose numbers depend on one row of inputs."""

    def __init__(self, tape: Tape, entries: Any) -> None:
        self.tape = tape
        self.entries = np.asarray(entries)

    @classmethod
    def for_input(cls, check_points: Array) -> "StandIn":
        """Start a tape, and return the (inputs,) row. It is worked out at these rows."""
        tape = Tape()
        step = tape.note("input", (), check_points.shape[1], check_points)
        return cls(tape, np.arange(step.size))

    def at(self, entries: Any) -> "StandIn":
        """Return the stand-in for other entries of the same tape."""
        return StandIn(self.tape, entries)

    def _of_step(self, step: Step, shape: tuple[int, ...]) -> "StandIn":
        return self.at(
            (step.start + np.arange(np.prod(shape, dtype=int)) % step.size).reshape(shape)
        )

    def lifted(self, values: Any) -> "StandIn":
        """Return constants as a stand-in, and a stand-in as it is."""
        if isinstance(values, StandIn):
            return values
        values = np.asarray(values, dtype=float)
        first = values.ravel()[:1] if values.size else np.zeros(1)
        is_uniform = np.all(values == first[0])
        return self._of_step(self.tape.constant(first if is_uniform else values), values.shape)

    def step(self) -> Step:
        """Return a step that holds these entries in a row."""
        return self.tape.gathered(self.entries.ravel())

    # The steps

    def elementwise(self, kind: str, *operands: Any) -> "StandIn":
        """Note one of the `ELEMENTWISE` steps."""
        if kind in _NEUTRAL and np.isscalar(operands[1]) and operands[1] == _NEUTRAL[kind]:
            return operands[0].copy()
        if kind == "power" and np.isscalar(operands[1]) and operands[1] == 2:
            return operands[0] * operands[0]
        arrays = np.broadcast_arrays(*(self.lifted(each).entries for each in operands))
        if arrays[0].size == 0:
            return self.at(arrays[0].copy())
        self.tape.reserve(arrays[0].size)
        steps = [
            self.tape.gathered(each.ravel() if np.ptp(each) else each.ravel()[:1])
            for each in arrays
        ]
        size = max(step.size for step in steps)
        return self._of_step(self.tape.note(kind, steps, size), arrays[0].shape)

    def reduced(self, kind: str, axis: int, keepdims: bool = False) -> "StandIn":
        """Note the "sum" or the "max" along an axis."""
        values = self.at(np.moveaxis(self.entries, axis, -1))
        shape = values.shape[:-1]
        if values.shape[-1] == 1:
            result = values[..., 0].copy()
        elif values.size == 0:
            result = self.lifted(np.zeros(shape))
        else:
            step = self.tape.note(kind, [values.step()], values.size // values.shape[-1])
            result = self._of_step(step, shape)
        return self.at(np.expand_dims(result.entries, axis)) if keepdims else result

    def looked_up(self, positions: "StandIn") -> "StandIn":
        """Note the entries at some flat positions, which depend on the row."""
        step = self.tape.note("lookup", [self.step(), positions.step()], positions.size)
        return self._of_step(step, positions.shape)

    def _times(self, matrix: Array) -> "StandIn":
        """Note the product with a constant matrix, along the last axis."""
        shape = *self.shape[:-1], matrix.shape[1]
        is_used = matrix != 0
        width = is_used.sum(axis=0).max(initial=0)
        if width == 0 or self.size == 0:
            return self.lifted(np.zeros(shape))
        if width < _SPARSE_SHARE * len(matrix):
            rows = np.argsort(~is_used.T, axis=1, kind="stable")[:, :width]
            return np.sum(self[..., rows] * np.take_along_axis(matrix.T, rows, 1), axis=-1)
        step = self.tape.note("linear", [self.step()], int(np.prod(shape)), matrix)
        return self._of_step(step, shape)

    def through(self, function: Callable[[Array], Array]) -> "StandIn":
        """Note a function that is linear along the last axis, by trying it on indicators.

        Entries that are NaN whatever the row stay so in those.
        """
        rows = self.reshape(-1, self.shape[-1])
        is_gap = np.isnan(rows[0].step().values).all(axis=0)
        # An entry may stand at several points. It has one indicator, for all of them.
        _, firsts, which = np.unique(rows.entries, axis=1, return_index=True, return_inverse=True)
        distinct = np.sort(firsts[~is_gap[firsts]])
        self.tape.reserve(len(distinct) * len(is_gap))
        indicators = firsts[which.ravel()] == distinct[:, None]
        matrix = function(np.where(is_gap, np.nan, indicators))
        largest = np.abs(matrix).max(axis=0)
        return self[..., distinct]._times(
            np.where(np.abs(matrix) < _NEGLIGIBLE * largest, 0, matrix)
        )

    def _product(self, left: Any, right: Any) -> "StandIn":
        if right.ndim == 1:
            return self._product(left, right[:, None])[..., 0]
        if left.ndim == 1:
            return self._product(left[None], right)[..., 0, :]
        if not isinstance(right, StandIn) and right.ndim == 2:
            return left._times(right)
        if not isinstance(left, StandIn) and left.ndim == 2:
            return right.swapaxes(-1, -2)._times(left.T).swapaxes(-1, -2)
        return np.sum(left[..., None, :] * right.swapaxes(-1, -2)[..., None, :, :], axis=-1)

    # NumPy's protocols

    def __array_ufunc__(
        self,
        ufunc: Any,
        method: Any,
        *inputs: Any,
        out: Any = (),
        where: Any = True,
        **options: Any,
    ) -> Any:
        name = {"true_divide": "divide"}.get(ufunc.__name__, ufunc.__name__)
        if method == "accumulate":
            rows = np.moveaxis(inputs[0], options["axis"], 0)
            return np.stack(list(accumulate(rows, ufunc)), axis=options["axis"])
        if method == "reduceat" and name == "add" and options == {"axis": -1}:
            values, starts = inputs
            return values @ np.add.reduceat(np.eye(values.shape[-1]), starts, axis=-1)
        if method != "__call__":
            return NotImplemented
        result: Any
        if name == "matmul":
            result = self._product(*inputs)
        elif name in ELEMENTWISE:
            result = self.elementwise(name, *inputs)
        elif name in COMPOSITES:
            result = COMPOSITES[name](*map(self.lifted, inputs))
        else:
            return NotImplemented
        if not out:
            return result
        result = np.where(where, result, out[0])
        if not isinstance(out[0], StandIn):  # as in `total += values`, which then takes this one
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function not in FUNCTIONS:
            return NotImplemented
        return FUNCTIONS[function](self, *arguments, **options)

    def __array__(self, *_arguments: Any, **_options: Any) -> NoReturn:
        raise TypeError("A stand-in has no values. See skfkrig/_core/recorded.py.")

    __bool__ = __array__

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size"):
            return getattr(self.entries, name)
        if name in _MOVING_METHODS:
            return lambda *rest, **options: self.at(getattr(self.entries, name)(*rest, **options))
        if name in _FUNCTION_METHODS:
            return partial(FUNCTIONS[getattr(np, name)], self, self)
        raise AttributeError(f"A stand-in has no {name!r}.")

    @property
    def T(self) -> "StandIn":
        """The transpose, as a view."""
        return self.at(self.entries.T)

    def astype(self, _dtype: Any) -> "StandIn":
        """Return a copy. Every entry is a float, and a truth is 1 or 0."""
        return self.copy()

    def any(self) -> bool:
        """Answer that it may be so, which leads past any shortcut."""
        return True

    def all(self) -> bool:
        """Answer that it may not be so."""
        return False

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator["StandIn"]:
        return map(self.at, self.entries)

    def __getitem__(self, key: Any) -> "StandIn":
        return self.at(self.entries[key])

    def __setitem__(self, key: Any, values: Any) -> None:
        self.entries[key] = self.lifted(values).entries
