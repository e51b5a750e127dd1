"""Results as short tables: text at a prompt, and HTML in a notebook."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, TypeAlias

import numpy as np

from .tables import as_objects, read_table, to_frame
from .tables.frames import LIBRARIES, library_at_hand

Fact: TypeAlias = tuple[str, str]  # a label, and what stands beside it
Column: TypeAlias = tuple[str, Any]  # a name, and a value for each row

_MOST_ROWS = 12  # of a result
_MOST_COLUMNS = 8  # about the width of a screen
_DIGITS = 4  # of a figure
_SETTING_DIGITS = 7  # of an input, which the user may copy into a run; and the most of any number
_NOT_MATHEMATICS = "tex2jax_ignore mathjax_ignore"  # or a notebook typesets what is between two $
_CELL_STYLE = "text-align: left; white-space: pre-wrap"


def one_line(text: str) -> str:
    """Escape what would break a line, since a user's name may hold anything."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def spelled(value: Any, digits: int = _DIGITS) -> str:
    """Spell a cell: a number to a few digits, a truth as yes or no, and a label as it is."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:.{digits}g}"
    return "nan" if value is None else str(value)


def digits_for(values: Iterable[Any]) -> int:
    """Return the digits that tell some cells apart: more, if their range is narrow for its size."""
    numbers = np.array([each for each in values if isinstance(each, float | np.floating)], float)
    numbers = numbers[np.isfinite(numbers)]
    if len(numbers) == 0 or numbers.min() == numbers.max():
        return _DIGITS
    n_shared = np.log10(np.abs(numbers).max()) - np.log10(np.ptp(numbers))
    return int(np.clip(_DIGITS + np.floor(n_shared), _DIGITS, _SETTING_DIGITS))


def spelled_together(values: Sequence[Any] | np.ndarray) -> list[str]:
    """Spell cells with the digits that tell them apart."""
    digits = digits_for(values)
    return [spelled(value, digits) for value in values]


def spelled_settings(values: Iterable[Any]) -> list[str]:
    """Spell the values of inputs."""
    return [spelled(value, _SETTING_DIGITS) for value in values]


def spelled_range(values: Any) -> str:
    """Spell a number, or the range of several."""
    values = np.ravel(values).astype(float)
    if len(values) == 1:
        return spelled(values[0])
    return " to ".join(spelled_together([np.fmin.reduce(values), np.fmax.reduce(values)]))


def spelled_probability(probability: float) -> str:
    """Spell a probability, so that one close to 1 shows how far it falls short."""
    if not 0.99 < probability < 1:
        return spelled(probability)
    n_nines = int(-np.log10(1 - probability))
    return f"{probability:.{n_nines + 2}f}"


def input_columns(X: Any) -> list[Column]:
    """Return the columns of an array or a table of inputs."""
    table = read_table(X, min_rows=0)
    return list(zip(table.names, table.columns, strict=True))


def point_columns(shape: tuple[int, ...], t: Any = None, names: Sequence[str] = ()) -> list[Column]:
    """Return the columns that tell apart the flattened points of an output of this shape."""
    if len(shape) != 1:
        return [(f"axis_{axis}", index.ravel()) for axis, index in enumerate(np.indices(shape))]
    if len(names) == shape[0]:
        return [("output", as_objects(names))]
    return [("t", t)] if np.shape(t) == shape else [("point", np.arange(shape[0]))]


def _element(tag: str, text: str, style: str = _CELL_STYLE) -> str:
    return f'<{tag} style="{style}">{escape(one_line(text))}</{tag}>'


@dataclass(frozen=True)
class Section:
    """One table of words. Without a header it is a list of facts; a note stands below it."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    note: str = ""

    @classmethod
    def of(
        cls, columns: Sequence[Column], whole: str = "to_frame()", spaced: bool = False
    ) -> "Section":
        """Spell a few rows and columns of a table, and say that `whole` has any others.

        They are the first, or with `spaced` rows at even steps from the first to the last.
        """
        n_rows, n_columns = len(columns[0][1]), len(columns)
        rows = np.arange(min(n_rows, _MOST_ROWS))
        cuts = []
        if n_rows > _MOST_ROWS and spaced:
            rows = np.linspace(0, n_rows - 1, _MOST_ROWS).round().astype(int)
            cuts.append(f"{_MOST_ROWS} of {n_rows} rows, evenly spaced")
        elif n_rows > _MOST_ROWS:
            cuts.append(f"the first {_MOST_ROWS} of {n_rows} rows")
        if n_columns > _MOST_COLUMNS:
            cuts.append(f"the first {_MOST_COLUMNS} of {n_columns} columns")
        note = f"Shown: {', and '.join(cuts)}. See {whole} for all." if cuts else ""
        shown = columns[:_MOST_COLUMNS]
        cells = [spelled_together([values[row] for row in rows]) for _, values in shown]
        return cls(list(zip(*cells, strict=True)), [str(name) for name, _ in shown], note)

    def lines(self) -> list[str]:
        """Return the lines of the table, with aligned columns."""
        rows = [[one_line(cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return [*lines, one_line(self.note)] if self.note else lines

    def html(self) -> str:
        """Return the table as HTML, in which every cell is escaped."""

        def line(cells: Iterable[str], tag: str) -> str:
            return f"<tr>{''.join(_element(tag, cell) for cell in cells)}</tr>"

        head = f"<thead>{line(self.header, 'th')}</thead>" if self.header else ""
        body = "".join(line(row, "td") for row in self.rows)
        table = f'<table style="margin: 0.5em 0">{head}<tbody>{body}</tbody></table>'
        return (table if head or body else "") + (_element("p", self.note) if self.note else "")


@dataclass(frozen=True)
class Printout:
    """A title, and the tables below it."""

    title: str
    sections: Sequence[Section]

    def text(self) -> str:
        """Return the text for a prompt."""
        tables = ["\n".join(section.lines()) for section in self.sections]
        return one_line(self.title) + "\n" + "\n\n".join(filter(None, tables))

    def html(self) -> str:
        """Return the HTML for a notebook."""
        title = _element("p", self.title, "font-weight: bold; margin: 0")
        tables = "".join(section.html() for section in self.sections)
        return f'<div class="{_NOT_MATHEMATICS}">{title}{tables}</div>'


class Printable:
    """A result that prints its `_printout`. A dataclass needs ``repr=False`` to inherit that."""

    def _printout(self) -> Printout:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._printout().text()

    def _repr_html_(self) -> str:
        return self._printout().html()


class Tabular(Printable):
    """A result that is a table, whose columns are `_columns`."""

    def _columns(self) -> list[Column]:
        raise NotImplementedError

    def to_frame(self, library: str = "pandas") -> Any:
        """Return the whole table, of which printing shows a part.

        Parameters
        ----------
        library : {"pandas", "polars", "pyarrow"}, default="pandas"
            Whose table to return. It must be installed.

        Returns
        -------
        table : DataFrame or Table
            A name that an earlier column has gains a trailing underscore.
        """
        if library not in LIBRARIES:
            raise ValueError(f"library must be one of {list(LIBRARIES)}; got {library!r}.")
        if library_at_hand(library) != library:
            raise ImportError(
                f"to_frame needs {library}, which is not installed. Install it, name another of "
                f"{list(LIBRARIES)} as library, or read the result's attributes, which are arrays."
            )
        by_name: dict[str, Any] = {}
        for name, values in self._columns():
            while name in by_name:
                name += "_"
            by_name[name] = values if isinstance(values, np.ndarray) else as_objects(values)
        return to_frame(list(by_name.values()), list(by_name), library)


class PrintedText(Printable, str):
    """The text of a printout: a `str` that shows as its tables, and not in quotes."""

    _source: Printout

    @classmethod
    def of(cls, printout: Printout) -> "PrintedText":
        """Return the printout's text."""
        text = cls(printout.text())
        text._source = printout
        return text

    def _printout(self) -> Printout:
        return self._source

    def __reduce_ex__(self, protocol: object) -> tuple[type, tuple[str]]:
        return str, (str(self),)  # so that a pickle names no private class
