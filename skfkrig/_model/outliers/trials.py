"""The trial fits, each without some runs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np

from ..._core.linalg import Array
from ..._inputs.prepared.runs import Runs
from ..fit import Fit, Screening
from .candidates import find_leads
from .significance import judge

Rows: TypeAlias = tuple[int, ...]

_MOST_SUSPECT_SHARE = 0.4  # the others must be a clear majority
_MOST_TRIALS = 4  # each is a whole fit, and may uncover runs that worse ones had masked


def screened(fit: Fit, refit: Callable[[Runs], Fit], downweights: bool) -> Fit:
    """Return the fit with its suspect runs named; or, if it `downweights`, the fit without them."""

    @cache
    def without(rows: Rows) -> Fit:
        return refit(fit.runs.take(np.delete(np.arange(len(fit.runs.Y)), rows)))

    @cache
    def on_trial(rows: Rows) -> Fit:
        return (without(rows) if rows else fit).testing("suspects")

    try:
        found = _confirmed(on_trial(()), _contradicted(on_trial(()), on_trial), on_trial)
    except ValueError:  # the user's folds or the solvers cannot do without those runs
        found = ()
    suspects = _as_rows(np.r_[fit.set_aside_rows, fit.modelled_rows[list(found)]])
    if found and downweights:
        return replace(without(found), screening=Screening(suspects, suspects, fit.all_runs))
    return replace(fit, screening=replace(fit.screening, suspect_rows=suspects))


def _as_rows(rows: Array) -> Rows:
    return tuple(np.unique(rows).astype(int).tolist())


def _contradicted(fit: Fit, without: Callable[[Rows], Fit]) -> Rows:
    """Take out the leads of one trial after another, and return those that a trial contradicts."""
    n_rows = len(fit.runs.Y)
    is_out, is_contradicted = np.zeros((2, n_rows), dtype=bool)
    trial = fit
    for _ in range(_MOST_TRIALS):
        leads = np.flatnonzero(~is_out)[find_leads(trial)]
        if len(leads) == 0 or is_out.sum() + len(leads) > _MOST_SUSPECT_SHARE * n_rows:
            break
        is_out[leads] = True
        out = np.flatnonzero(is_out)
        trial = without(_as_rows(out))
        verdict = judge(fit, trial, out)
        is_contradicted[out] |= verdict.is_contradicted
        if not (verdict.is_contradicted | verdict.may_be_masked)[np.isin(out, leads)].any():
            break
    return _as_rows(np.flatnonzero(is_contradicted))


def _confirmed(fit: Fit, rows: Rows, without: Callable[[Rows], Fit]) -> Rows:
    """Return those of the rows that stay contradicted when all the other runs have their say."""
    while rows:
        out = np.array(rows)
        is_contradicted = judge(fit, without(rows), out).is_contradicted
        if is_contradicted.all():
            break
        rows = _as_rows(out[is_contradicted])
    return rows
