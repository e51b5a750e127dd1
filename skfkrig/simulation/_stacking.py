"""The outputs of a job's runs: checked against each other as they come, and stacked at the end."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import listed
from .._inputs.tables import frame_like
from .._inputs.tables.frames import has_index, library_at_hand, library_of, to_frame
from ._grid import agree, onto_grid, padded
from ._outputs import Output, Part, Unusable, is_numeric

_ABSENT = Part(np.array(np.nan))


class OtherForm(Unusable):
    """An output cannot be stacked with those before it."""


class TimesDiffer(ValueError):
    """Runs have times of their own, and there is no grid to put them on."""


def form_of(output: Output) -> str:
    """Return in words what must be the same for outputs to be stacked."""
    if None in output:
        return _form_of_part(output[None]) or "a number or a curve"
    forms = {name: _form_of_part(part) for name, part in output.items()}
    notable = sorted(f"{name!r} as {form}" for name, form in forms.items() if form)
    return f"a dict with {', '.join(notable)}" if notable else "a dict"


def _form_of_part(part: Part) -> str:
    if part.times is not None:
        columns = part.values.shape[1:]
        return f"a pair (t, y) with shape {columns} at each time" if columns else "a pair (t, y)"
    if part.values.ndim > 1:
        return f"a field of shape {part.values.shape}"
    return ""


def commonest_first(outputs: dict[str, Output]) -> list[str]:
    """Return the keys in an order in which no odd run sets the form for the others."""
    forms = {key: form_of(output) for key, output in outputs.items()}
    counts = Counter(forms.values())
    return sorted(outputs, key=lambda key: (-counts[forms[key]], forms[key]))


@dataclass(eq=False)
class Outputs:
    """The usable outputs so far, by their runs' keys, and on the grid if there is one."""

    grid: Array | None
    by_key: dict[str, Output] = field(default_factory=dict)
    form: str | None = None
    times: dict[str | None, Array] = field(default_factory=dict)  # the longest, for each name

    def add(self, key: str, output: Output) -> None:
        """Take on a run's output, or raise `Unusable` or `TimesDiffer`."""
        form = form_of(output)
        if self.form not in (None, form):
            raise OtherForm(
                f"The simulator returned {form}, but before that {self.form}. It must return the "
                "same form each time, or NaN for a run that failed."
            )
        if self.grid is not None:
            output = onto_grid(output, self.grid)
        self.add_stacked(key, output)
        self.form = form

    def clear(self) -> None:
        """Forget every output, and their form."""
        self.by_key, self.form, self.times = {}, None, {}

    def add_stacked(self, key: str, output: Output) -> None:
        """Take on an output that needs no interpolation, such as a row of an earlier result."""
        for name, part in output.items():
            if part.times is None:
                continue
            longest = self.times.setdefault(name, part.times)
            if not agree(longest, part.times):
                raise TimesDiffer(
                    "The simulator returns each curve on times of its own. Pass t, the grid to "
                    "put them on. If the pair is two outputs and not (t, curve), return a dict."
                )
            if len(part.times) > len(longest):
                self.times[name] = part.times
        self.by_key[key] = output

    def stacked(self, keys: list[str], X: Any) -> Any:
        """Return the runs' outputs with a row for each key; a table follows X's library."""
        outputs = [self.by_key.get(key, {}) for key in keys]
        names = list(dict.fromkeys(name for output in outputs for name in output))
        if not names:
            return np.full(len(keys) if self.grid is None else (len(keys), len(self.grid)), np.nan)
        arrays = {name: _stack([output.get(name, _ABSENT) for output in outputs]) for name in names}
        if None in arrays:
            return labelled_by_times(arrays[None], self.times.get(None), X)
        named = {str(name): array for name, array in arrays.items()}
        if all(array.ndim == 1 for array in named.values()):
            is_plain = all(map(_is_real_or_text, named.values()))  # or only pandas can hold it
            return frame_like(X if is_plain or has_index(X) else None, named)
        return self._times_entry() | named

    def _times_entry(self) -> dict[str, Array]:
        """Return the times of a dict's pairs, as further entries that name them."""
        return {f"t of {name}": times for name, times in self.times.items()}

    def notices(self, keys: list[str]) -> list[str]:
        """Return sentences on what the stacked result hides."""
        outputs = {row: self.by_key[key] for row, key in enumerate(keys) if key in self.by_key}
        lines = []
        for name in dict.fromkeys(name for output in outputs.values() for name in output):
            lacking = [row for row, output in outputs.items() if name not in output]
            if lacking:
                lines.append(f"Rows {listed(lacking)} have no {name!r}, so it is NaN there.")
            if _indexes_differ([output[name] for output in outputs.values() if name in output]):
                lines.append(
                    "The runs' Series have different indexes, and are stacked by position. If an "
                    "index holds times, pass t, the grid to put the curves on."
                )
        return list(dict.fromkeys(lines))


def _is_real_or_text(column: Array) -> bool:
    return column.dtype.kind == "f" or all(isinstance(value, str | None) for value in column)


def _indexes_differ(parts: list[Part]) -> bool:
    """Tell whether values with different numeric labels would share a column."""
    indexes = [part.index for part in parts if part.index is not None and not _has_names(part)]
    if not indexes:
        return False
    longest = max(indexes, key=len)
    return not all(agree(longest, index) for index in indexes)


def _has_names(part: Part) -> bool:
    return part.index is not None and part.index.dtype.kind == "U"


def _stack(parts: list[Part]) -> Array:
    """Return one part of every run as an array whose first axis is the run."""
    arrays = [part.values for part in _aligned_by_name(parts)]
    if all(array.ndim == 0 for array in arrays):
        if all(is_numeric(part) for part in parts):
            return np.array(arrays)
        values = [array.item() for array in arrays]
        return np.array([None if value != value else value for value in values], dtype=object)
    # Text in place of a curve says that there is none.
    return padded([array if array.dtype.kind != "U" else _ABSENT.values for array in arrays])


def _aligned_by_name(parts: list[Part]) -> list[Part]:
    """Return the parts with those of Series that name their values all in one order."""
    names = [name for part in parts if _has_names(part) for name in np.ravel(part.index)]  # type: ignore[arg-type]
    position = {name: number for number, name in enumerate(dict.fromkeys(names))}
    aligned = []
    for part in parts:
        if part.index is not None and _has_names(part):
            values = np.full((len(position), *part.values.shape[1:]), np.nan, part.values.dtype)
            values[[position[name] for name in part.index]] = part.values
            part = Part(values)
        aligned.append(part)
    return aligned


def labelled_by_times(curves: Array, times: Array | None, X: Any) -> Any:
    """Return curves as a table with their times as its header, from which a fit reads them."""
    if times is None or curves.ndim != 2 or np.iscomplexobj(curves):
        return curves
    has_repeats = (times[1:] == times[:-1]).any()  # which only pandas' headers may have
    library = library_at_hand(None if has_repeats else library_of(X))
    if library is None:
        return curves
    header = times.tolist() if times.dtype.kind == "f" else list(times)
    table = to_frame(list(curves.T), header, library)
    return table.set_axis(X.index) if has_index(X) else table
