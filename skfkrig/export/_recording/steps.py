"""The description of a prediction: steps, each of which makes one vector from earlier ones."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from hashlib import blake2b

import numpy as np

from ..._core.linalg import Array
from ..._core.recorded import NotRecordable

MOST_NUMBERS = 2**24  # in the tables and the vectors of all the steps together

# Each operand has the step's size, or a size of 1. A truth is 1 or 0.
ELEMENTWISE: dict[str, Callable[..., Array]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "less": np.less,
    "less_equal": np.less_equal,
    "equal": np.equal,
    "absolute": np.absolute,
    "floor": np.floor,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "where": np.where,
}
# The other kinds of step:
#   input     the row
#   constant  its table
#   pick      the entries at its table's positions, of its operands laid end to end
#   lookup    the entries of its first operand, at the positions that its second one holds
#   linear    its operand as a matrix with some rows, times its table
#   sum, max  of each of some equal stretches of its operand


@dataclass(frozen=True, eq=False)
class Step:
    """One vector of a prediction."""

    kind: str
    operands: tuple["Step", ...]
    size: int
    table: Array
    values: Array  # (check points, size); of a constant, (1, size)
    start: int  # the number of its first entry, among those of all the steps


def _values(kind: str, operands: list[Array], size: int, table: Array) -> Array:
    """Return a step's (check points, size) values, from those of its operands."""
    if kind in ("input", "constant"):
        return np.atleast_2d(table)
    n_points = max(map(len, operands))
    first, *others = operands = [
        np.broadcast_to(each, (n_points, each.shape[1])) for each in operands
    ]
    if kind == "pick":
        return np.hstack(operands)[:, table]
    if kind == "lookup":
        return np.take_along_axis(first, others[0].astype(int), axis=1)
    if kind == "linear":
        return (first.reshape(-1, len(table)) @ table).reshape(n_points, size)
    if kind in ("sum", "max"):
        return getattr(np, kind)(first.reshape(n_points, size, -1), axis=2)
    return ELEMENTWISE[kind](*operands).astype(float)


@dataclass(eq=False)
class Tape:
    """The steps so far. Each is worked out at some check points as soon as it is noted."""

    steps: list[Step] = field(default_factory=list)
    _starts: list[int] = field(default_factory=list)
    _by_key: dict[object, Step] = field(default_factory=dict)  # so that none is noted twice
    _n_numbers: int = 0

    def reserve(self, count: int) -> None:
        """Refuse so many more numbers, if they would be too many."""
        if self._n_numbers + count > MOST_NUMBERS:
            raise NotRecordable(
                f"An export is limited to {MOST_NUMBERS:,} numbers. A std takes the square of the "
                "runs for each model in an average, so pass outputs=['mean']; or fit fewer runs, "
                "or fewer points."
            )

    def note(self, kind: str, operands: Iterable[Step], size: int, table: object = ()) -> Step:
        """Return a new step, or the same one if it is there already."""
        operands = tuple(operands)
        self.reserve(size + np.size(table))  # type: ignore[arg-type]
        table = np.array(table, dtype=int if kind == "pick" else float, order="C")
        key = kind, operands, size, table.shape, blake2b(table.tobytes()).digest()
        if key in self._by_key:
            return self._by_key[key]
        with np.errstate(all="ignore"):  # both sides of a choice are worked out
            values = _values(kind, [each.values for each in operands], size, table)
        if operands and all(each.kind == "constant" for each in operands):
            return self.constant(values[0])
        start = self.steps[-1].start + self.steps[-1].size if self.steps else 0
        step = self._by_key[key] = Step(kind, operands, size, table, values, start)
        self.steps.append(step)
        self._starts.append(start)
        self._n_numbers += size + table.size
        return step

    def constant(self, values: Array) -> Step:
        """Return the step that holds some numbers."""
        return self.note("constant", (), values.size, values.ravel())

    def gathered(self, entries: Array) -> Step:
        """Return a step that holds some entries of the others, given by their numbers."""
        owners = np.searchsorted(self._starts, entries, side="right") - 1
        distinct, owner_of_entry = np.unique(owners, return_inverse=True)
        operands = [self.steps[index] for index in distinct]
        sizes, starts = np.transpose([(each.size, each.start) for each in operands])
        positions = entries + (np.cumsum(sizes) - sizes - starts)[owner_of_entry]
        if len(operands) == 1 and np.array_equal(positions, np.arange(sizes[0])):
            return operands[0]
        return self.note("pick", operands, len(entries), positions)


def needed_for(results: Iterable[Step]) -> list[Step]:
    """Return the steps that lead to some results, in their order."""
    needed, waiting = set[Step](), list(results)
    while waiting:
        step = waiting.pop()
        if step not in needed:
            needed.add(step)
            waiting += step.operands
    return sorted(needed, key=lambda step: step.start)
