"""The trial fits, each without some runs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np

from ..._core.linalg import Array
from ..._families.curves.curve_member import NoSolverError
from ..._families.trends import TooManyTermsError
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.validation import FoldsError
from ..fit import Fit, Outliers
from .candidates import MOST_SUSPECT_SHARE, find_candidates
from .significance import are_contradicted

Rows: TypeAlias = tuple[int, ...]

_MOST_TRIALS = 3  # each is a whole fit, and may uncover runs that worse ones had masked


def with_outliers(fit: Fit, refit: Callable[[Runs], Fit], downweights: bool) -> Fit:
    """Return the fit with its suspect runs named; or, if it `downweights`, the fit without them."""

    @cache
    def without(rows: Rows) -> Fit:
        return refit(fit.runs.take(np.delete(np.arange(len(fit.runs.Y)), rows)))

    @cache
    def on_trial(rows: Rows) -> Fit:
        return (without(rows) if rows else fit).testing("suspects")

    try:
        found = _confirmed(on_trial(()), _contradicted(on_trial(()), on_trial), on_trial)
    except (FoldsError, NoSolverError, TooManyTermsError):  # these cannot do without those runs
        found = ()
    suspects = _as_rows(np.r_[fit.set_aside_rows, fit.modelled_rows[list(found)]])
    if found and downweights:
        return replace(without(found), outliers=Outliers(suspects, suspects, fit.all_runs))
    return replace(fit, outliers=replace(fit.outliers, suspect_rows=suspects))


def _as_rows(rows: Array) -> Rows:
    return tuple(np.unique(rows).astype(int).tolist())


def _contradicted(fit: Fit, without: Callable[[Rows], Fit]) -> Rows:
    """Take out the candidates of one trial after another, and return those that fail the test."""
    is_out, is_contradicted = np.zeros((2, len(fit.runs.Y)), dtype=bool)
    trial = fit
    for _ in range(_MOST_TRIALS):
        candidates = np.flatnonzero(~is_out)[find_candidates(trial)]
        is_out[candidates] = True
        if len(candidates) == 0 or is_out.mean() > MOST_SUSPECT_SHARE:
            break
        out = np.flatnonzero(is_out)
        trial = without(_as_rows(out))
        is_contradicted[out] |= are_contradicted(fit, trial, out)
    return _as_rows(np.flatnonzero(is_contradicted))


def _confirmed(fit: Fit, rows: Rows, without: Callable[[Rows], Fit]) -> Rows:
    """Return those of the rows that stay contradicted when all the other runs have their say."""
    while rows:
        out = np.array(rows)
        is_contradicted = are_contradicted(fit, without(rows), out)
        if is_contradicted.all():
            break
        rows = _as_rows(out[is_contradicted])
    return rows
