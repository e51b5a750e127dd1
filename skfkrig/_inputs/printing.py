"""Results as short tables: text at a prompt, and HTML in a notebook."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, TypeAlias

import numpy as np

from .tables import to_frame
from .tables.frames import LIBRARIES, library_at_hand

Fact: TypeAlias = tuple[str, str]  # a label, and what stands beside it
Column: TypeAlias = tuple[str, Any]  # a name, and a value for each row

_MOST_ROWS = 12  # of a result
_MOST_COLUMNS = 8  # about the width of a screen
_NOT_MATHEMATICS = "tex2jax_ignore mathjax_ignore"  # or a notebook typesets what is between two $
_CELL_STYLE = "text-align: left; white-space: pre-wrap"


def one_line(text: str) -> str:
    """Escape what would break a line, since a user's name may hold anything."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def spelled(value: Any) -> str:
    """Spell a cell: a number to four digits, a truth as yes or no, and a label as it is."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:.4g}"
    return "nan" if value is None else str(value)


def spelled_range(values: Any) -> str:
    """Spell a number, or the range of several."""
    values = np.ravel(values).astype(float)
    if len(values) == 1:
        return spelled(values[0])
    return f"{spelled(np.fmin.reduce(values))} to {spelled(np.fmax.reduce(values))}"


def _element(tag: str, text: str, style: str = _CELL_STYLE) -> str:
    return f'<{tag} style="{style}">{escape(one_line(text))}</{tag}>'


@dataclass(frozen=True)
class Section:
    """One table of words. Without a header it is a list of facts; a note stands below it."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    note: str = ""

    @classmethod
    def of(cls, columns: Sequence[Column], whole: str = "to_frame()") -> "Section":
        """Spell the first rows and columns of a table, and say that `whole` has any others."""
        n_rows, n_columns = len(columns[0][1]), len(columns)
        shown = columns[:_MOST_COLUMNS]
        cells = [[spelled(value) for value in values[:_MOST_ROWS]] for _, values in shown]
        cuts = []
        if n_rows > _MOST_ROWS:
            cuts.append(f"{_MOST_ROWS} of {n_rows} rows")
        if n_columns > _MOST_COLUMNS:
            cuts.append(f"{_MOST_COLUMNS} of {n_columns} columns")
        note = f"The first {' and '.join(cuts)}; {whole} has them all." if cuts else ""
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
            is_array = isinstance(values, np.ndarray)
            by_name[name] = values if is_array else np.fromiter(values, dtype=object)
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
