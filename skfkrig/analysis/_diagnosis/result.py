"""The result of a diagnosis, and how it prints."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import as_percent, listed
from ..._inputs.printing import Column, Fact, Printout, Section, Tabular, one_line
from .refits import LEVEL

_LINE_WIDTH = 88  # of the printed advice


class _Sentences(Section):
    """A list of sentences, which are wrapped at a prompt."""

    def lines(self) -> list[str]:
        """Return the heading, and an indented entry for each sentence."""
        indents: dict[str, Any] = {"initial_indent": "  - ", "subsequent_indent": "    "}
        entries = [textwrap.wrap(one_line(text), _LINE_WIDTH, **indents) for (text,) in self.rows]
        return [*self.header, *(line for entry in entries for line in entry)]


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Tabular):
    """How well a model, or its clones, predict runs that they were not fitted to. Print it.

    Attributes
    ----------
    rmse : float
        The estimated root mean square error of the model at a new run, noise included, in the
        units of y. It is `held_out_rmse`, corrected for the gaps that holding runs out opens.
        Fresh runs need no correction. Several outputs are pooled, so quote `by_output` for them.
    held_out_rmse : float
        The root mean square error of `predicted`.
    r2 : float
        The R² of `predicted`: pooled along curves, and averaged over separate outputs.
    coverage : float
        The share of the held-out outputs that lie within their 95% intervals.
    suspect_runs : ndarray of shape (n_suspects,)
        The model's rows that its other runs contradict. `BayesianProfileKriging` looks for none.
    advice : list of str
        What is wrong or cannot be known, and what to do. It is empty if nothing is.
    design : {"scattered", "clustered", "grid", "sweeps"}
        How the model's runs lie.
    rows : ndarray of shape (n_tests,)
        The row of y behind each test, in rising order. Usually each row is tested once. On a grid
        a row is tested once for each input in which it lies on an inner level. A run that the
        model downweights is not tested. With fresh runs, these are rows of `test`.
    observed, predicted, lower, upper : ndarray of shape (n_tests,) or (n_tests, n_outputs)
        Each test's output, its held-out prediction, and the 95% limits for a new run.
    output_names : tuple of str
        The names of separate outputs. One output, a curve or a field has none.
    end_rmse, end_coverage : float or None
        If the curves end at an event: the root mean square error of the held-out ends, in the units
        of t, and the share of them within their 95% intervals. Only runs that ended count.
    best_level_only : bool
        Whether the model has levels of fidelity, and only the runs at the best were tested.
    by_output : dict of str to dict
        A row for each output, by its name, with its own "rmse", "held_out_rmse", "largest_error",
        "r2", "coverage" and "n_tests". A curve or a field is one output, and its end at an event is
        another, "end". `to_frame` gives these rows as a table.
    on_fresh_runs : bool
        Whether the tests are the runs of `test`, and the predictions the model's own.
    """

    rmse: float
    held_out_rmse: float
    r2: float
    coverage: float
    suspect_runs: Array
    advice: list[str]
    design: str
    rows: Array
    observed: Array
    predicted: Array
    lower: Array
    upper: Array
    output_names: tuple[str, ...] = ()
    end_rmse: float | None = None
    end_coverage: float | None = None
    best_level_only: bool = False
    by_output: dict[str, dict[str, float]] = field(default_factory=dict)
    on_fresh_runs: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"by_output": {}} | state)  # an older pickle has no such rows

    def _columns(self) -> list[Column]:
        rows = list(self.by_output.values())
        figures = [(key, np.array([row[key] for row in rows])) for key in (rows[0] if rows else ())]
        return [("output", list(self.by_output)), *figures]

    def _printout(self) -> Printout:
        tests = f"{len(self.rows)} held-out predictions"
        if self.on_fresh_runs:
            tests = "1 fresh run" if len(self.rows) == 1 else f"{len(self.rows)} fresh runs"
        where = " at the best level" if self.best_level_only else ""
        design = "" if self.on_fresh_runs else f" (design: {self.design})"
        suspects = listed(self.suspect_runs) if len(self.suspect_runs) > 0 else "none named"

        if has_separate_outputs(self) and self.by_output:
            sections = [Section.of(self._spelled_columns()), Section([("suspect runs", suspects)])]
        else:
            sections = [Section([*self._facts(), ("suspect runs", suspects)])]
        heading = "Advice" if self.advice else "Nothing calls for advice."
        sections.append(_Sentences([(text,) for text in self.advice], (heading,)))
        return Printout(f"Diagnosis from {tests}{where}{design}", sections)

    def _spelled_columns(self) -> list[Column]:
        """Return the columns to print, with no more digits than the figures deserve."""
        columns = dict(self._columns())
        spellings: dict[str, Any] = {
            "r2": "{:.4f}".format,
            "coverage": spelled_share,
            "n_tests": str,
            "output": str,
        }
        if self.on_fresh_runs:
            columns.pop("held_out_rmse", None)  # it is rmse
        return [
            (name, list(map(spellings.get(name, "{:.3g}".format), values)))
            for name, values in columns.items()
        ]

    def _facts(self) -> list[Fact]:
        """Return the figures of one output, a curve or a field."""
        how = "at the fresh runs" if self.on_fresh_runs else "held out"
        rmse = f"{self.held_out_rmse:.3g} {how}"
        facts = [
            ("rmse", rmse if self.on_fresh_runs else f"{self.rmse:.3g} at new runs; {rmse}"),
            ("r2", f"{self.r2:.4f}"),
            ("coverage", f"{as_percent(self.coverage)} in {LEVEL:.0%} intervals"),
        ]
        if self.end_rmse is not None and self.end_coverage is not None:
            share = as_percent(self.end_coverage)
            facts.append(("ends", f"rmse {self.end_rmse:.3g} {how}; {share} in their intervals"))
        return facts


def has_separate_outputs(found: Diagnosis) -> bool:
    """Tell whether there are several outputs, which need not share their units."""
    return bool(found.output_names) or (len(found.by_output) > 1 and found.end_rmse is None)


def spelled_share(share: float) -> str:
    """Spell a share as a percentage; that of an untested output is NaN."""
    return "nan" if np.isnan(share) else as_percent(share)
