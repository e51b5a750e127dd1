"""The trial fits, each without some runs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np

from ..._core.linalg import Array, threads_for
from ..._families.curves.curve_member import NoSolverError
from ..._families.trends import TooManyTermsError
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.validation import FoldsError, Validation
from ..fit import Fit, Outliers
from .candidates import LEAST_RUNS, are_too_many, find_candidates
from .codes import is_a_code, may_be_a_regime, possible_codes
from .significance import are_contradicted, contradicted_outputs

Rows: TypeAlias = tuple[int, ...]

_MOST_TRIALS = 3  # each is a whole fit, and may uncover runs that worse ones had masked
_CANNOT_SPARE = (FoldsError, NoSolverError, TooManyTermsError)  # of a fit that needs those runs


def with_outliers(fit: Fit, refit: Callable[[Runs], Fit], downweights: bool) -> Fit:
    """Return the fit with its suspect runs named; or, if it `downweights`, the fit without them.

    Those that may be a regime are named, and stay in either way.
    """

    @cache
    def without(rows: Rows) -> Fit:
        return refit(fit.runs.take(np.delete(np.arange(len(fit.runs.Y)), rows)))

    @cache
    def on_trial(rows: Rows) -> Fit:
        return _among_its_kin(without(rows) if rows else fit).testing("suspects")

    coded, in_regimes = _coded(on_trial)
    others = np.delete(np.arange(len(fit.runs.Y)), coded)

    def with_coded(rows: Rows) -> Rows:
        """Join the coded rows to some of the others, which are numbered among themselves."""
        return _as_rows(np.r_[coded, others[list(rows)]])

    found = with_coded(_lone_suspects(lambda rows: on_trial(with_coded(rows))))
    suspects = _as_rows(np.r_[fit.set_aside_rows, fit.modelled_rows[list(found)]])
    bad = _as_rows(np.setdiff1d(found, in_regimes))
    if bad and downweights:
        set_aside = _as_rows(np.r_[fit.set_aside_rows, fit.modelled_rows[list(bad)]])
        return replace(without(bad), outliers=Outliers(suspects, set_aside, fit.all_runs))
    outputs = contradicted_outputs(fit, on_trial(found), np.array(found)) if found else ()
    outliers = replace(fit.outliers, suspect_rows=suspects, suspect_outputs=outputs)
    return replace(fit, outliers=outliers)


def _among_its_kin(fit: Fit) -> Fit:
    """Return the fit that keeps a left-out run's family in, since they are the best test of it."""
    if fit.is_local or fit.sample is not None or Validation.of(fit.training).kind != "clustered":
        return fit
    training = fit.training.with_runs(replace(fit.runs, heeds_kinship=False))
    if np.array_equal(Validation.of(training).units, Validation.of(fit.training).units):
        return fit
    with threads_for(training.n_runs):
        return replace(fit, training=training, ensemble=fit.ensemble.conditioned(training))


def _coded(without: Callable[[Rows], Fit]) -> tuple[Rows, Rows]:
    """Return the rows that seem to hold a code, and those of them that may be a regime instead."""
    fit = without(())
    is_coded, is_bad = np.zeros((2, len(fit.runs.Y)), dtype=bool)
    for tie in possible_codes(fit)[:_MOST_TRIALS]:
        is_out = is_coded | tie.rows
        if len(np.unique(fit.training.run_of_row[~is_out])) < LEAST_RUNS:
            continue
        with suppress(*_CANNOT_SPARE):
            if is_a_code(tie, fit, without(_as_rows(np.flatnonzero(is_out)))):
                is_coded = is_out
                is_bad |= tie.rows & (not may_be_a_regime(tie, fit))
    return _as_rows(np.flatnonzero(is_coded)), _as_rows(np.flatnonzero(is_coded & ~is_bad))


def _lone_suspects(without: Callable[[Rows], Fit]) -> Rows:
    """Return the rows that the others contradict one by one."""
    fit = without(())
    try:
        return _confirmed(fit, _contradicted(fit, without), without)
    except _CANNOT_SPARE:
        return ()


def _as_rows(rows: Array) -> Rows:
    return tuple(np.unique(rows).astype(int).tolist())


def _contradicted(fit: Fit, without: Callable[[Rows], Fit]) -> Rows:
    """Take out the candidates of one trial after another, and return those that fail the test."""
    is_out, is_contradicted = np.zeros((2, len(fit.runs.Y)), dtype=bool)
    trial = fit
    for _ in range(_MOST_TRIALS):
        candidates = np.flatnonzero(~is_out)[find_candidates(trial)]
        is_out[candidates] = True
        if len(candidates) == 0 or are_too_many(is_out, fit.runs.level_of_row):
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
