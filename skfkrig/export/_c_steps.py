"""Recorded steps as C: a table for each constant, and a call of a short loop for any other."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from textwrap import fill

import numpy as np

from .._core.linalg import Array
from ._recording.steps import ELEMENTWISE, Step, needed_for

# Of the operands a, b and c. Like NumPy's, the maximum and the minimum pass on a NaN.
_EXPRESSIONS = {
    "add": "{a} + {b}",
    "subtract": "{a} - {b}",
    "multiply": "{a} * {b}",
    "divide": "{a} / {b}",
    "power": "pow({a}, {b})",
    "maximum": "{a} > {b} || {a} != {a} ? {a} : {b}",
    "minimum": "{a} < {b} || {a} != {a} ? {a} : {b}",
    "less": "{a} < {b}",
    "less_equal": "{a} <= {b}",
    "equal": "{a} == {b}",
    "absolute": "fabs({a})",
    "floor": "floor({a})",
    "sqrt": "sqrt({a})",
    "exp": "exp({a})",
    "log": "log({a})",
    "sin": "sin({a})",
    "where": "{a} != 0 ? {b} : {c}",
}
# The other loops, as their further parameters and their body. Each fills out[0] to out[n - 1].
_LOOPS = {
    "copy": ("const double *a", "out[i] = a[i];"),
    "pick": ("const double *a, const int *from", "out[i] = a[from[i]];"),
    "place": ("const double *a, const int *from, const int *to", "out[to[i]] = a[from[i]];"),
    "lookup": ("const double *a, const double *from", "out[i] = a[(int) from[i]];"),
    "sum": (
        "const double *a, int width",
        "{ double s = 0; for (int k = 0; k < width; k++) s += a[i * width + k]; out[i] = s; }",
    ),
    "max": (
        "const double *a, int width",
        "{\n    double s = a[i * width];\n"
        "    for (int k = 1; k < width; k++) if (a[i * width + k] > s) s = a[i * width + k];\n"
        "    out[i] = s;\n  }",
    ),
    "linear": (
        "const double *a, const double *columns, int width, int n_columns",
        "{\n    const double *row = a + i / n_columns * width;\n"
        "    const double *column = columns + i % n_columns * width;\n"
        "    double s[4] = {0, 0, 0, 0}; /* four sums need not wait for each other */\n"
        "    int k = 0;\n"
        "    for (; k + 4 <= width; k += 4)\n"
        "      for (int j = 0; j < 4; j++) s[j] += row[k + j] * column[k + j];\n"
        "    for (; k < width; k++) s[0] += row[k] * column[k];\n"
        "    out[i] = (s[0] + s[1]) + (s[2] + s[3]);\n  }",
    ),
}
_WIDTH = 100


def number(value: float) -> str:
    """Spell a double, to its last digit."""
    if np.isfinite(value):
        return repr(float(value))
    return "NAN" if np.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def array(declaration: str, entries: Iterable[str]) -> str:
    """Return the definition of an array."""
    body = fill(
        ", ".join(entries),
        _WIDTH,
        initial_indent="  ",
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return f"{declaration} = {{\n{body}\n}};"


@dataclass(eq=False)
class _Workspace:
    """Places for the steps' vectors. One that is done with leaves its own to a later one."""

    n_uses: Counter[Step]
    size: int = 0
    offsets: dict[Step, int] = field(default_factory=dict)
    _free: dict[int, list[int]] = field(default_factory=dict)

    def allot(self, step: Step) -> None:
        if self._free.get(step.size):
            self.offsets[step] = self._free[step.size].pop()
        else:
            self.offsets[step] = self.size
            self.size += step.size

    def used(self, step: Step) -> None:
        self.n_uses[step] -= 1
        if self.n_uses[step] == 0 and step in self.offsets:
            self._free.setdefault(step.size, []).append(self.offsets[step])


@dataclass(eq=False)
class Translator:
    """It collects the loops and the tables that its calls need, under names with a prefix."""

    prefix: str
    loops: dict[str, str] = field(default_factory=dict)
    tables: dict[tuple[str, bytes], tuple[str, str]] = field(default_factory=dict)

    def definitions(self) -> list[str]:
        """Return those of the loops and the tables so far."""
        return [*self.loops.values(), *(text for _, text in self.tables.values())]

    def body(self, result: Step) -> tuple[list[str], int]:
        """Return the calls that fill `out` from `x`, and how many doubles `work` must hold."""
        steps = needed_for([result])
        space = _Workspace(Counter(operand for step in steps for operand in step.operands))

        def place(step: Step) -> str:
            if step.kind == "constant":
                return self._table(step.table)
            return "x" if step.kind == "input" else f"work + {space.offsets[step]}"

        calls: list[str] = []
        for step in steps:
            if step.operands:
                space.allot(step)
                calls += self._calls(step, place(step), list(map(place, step.operands)))
                for operand in step.operands:
                    space.used(operand)
        return [*calls, self._call("copy", result.size, "out", place(result))], space.size

    def _calls(self, step: Step, out: str, operands: list[str]) -> Iterator[str]:
        kind, size = step.kind, step.size
        if kind in ELEMENTWISE:
            shapes = "".join("v" if each.size == size else "s" for each in step.operands)
            yield self._call(f"{kind}_{shapes}", size, out, *operands)
        elif kind == "linear":
            columns = self._table(step.table.T)
            yield self._call(kind, size, out, operands[0], columns, *step.table.shape)
        elif kind in ("sum", "max"):
            yield self._call(kind, size, out, operands[0], step.operands[0].size // size)
        elif kind == "lookup":
            yield self._call(kind, size, out, *operands)
        elif len(operands) == 1:
            yield self._call(kind, size, out, operands[0], self._table(step.table))
        else:
            start = 0
            for operand, source in zip(step.operands, operands, strict=True):
                own = np.flatnonzero((start <= step.table) & (step.table < start + operand.size))
                positions = self._table(step.table[own] - start), self._table(own)
                yield self._call("place", len(own), out, source, *positions)
                start += operand.size

    def _call(self, loop: str, *arguments: object) -> str:
        if loop not in self.loops:
            parameters, body = _LOOPS.get(loop) or _elementwise_loop(loop)
            self.loops[loop] = (
                f"static void {self.prefix}{loop}(int n, double *restrict out, {parameters}) {{\n"
                f"  for (int i = 0; i < n; i++) {body}\n}}"
            )
        return f"{self.prefix}{loop}({', '.join(map(str, arguments))});"

    def _table(self, values: Array) -> str:
        c_type, spell = ("int", str) if values.dtype.kind == "i" else ("double", number)
        key = c_type, values.tobytes()
        if key not in self.tables:
            name = f"{self.prefix}{len(self.tables)}"
            entries = map(spell, values.ravel().tolist())  # type: ignore[arg-type]
            self.tables[key] = name, array(f"static const {c_type} {name}[]", entries)
        return self.tables[key][0]


def _elementwise_loop(loop: str) -> tuple[str, str]:
    """Return the parameters and the body of a loop such as "add_vs": a vector plus a scalar."""
    kind, shapes = loop.rsplit("_", 1)
    pairs = zip("abc", shapes, strict=False)
    entries = {name: f"{name}[{'i' if shape == 'v' else 0}]" for name, shape in pairs}
    parameters = ", ".join(f"const double *{name}" for name in entries)
    return parameters, f"out[i] = {_EXPRESSIONS[kind].format(**entries)};"
