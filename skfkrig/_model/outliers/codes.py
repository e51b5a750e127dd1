"""Failed runs that all hold one code, such as -1 or 0.

They bear each other out, so none has a left-out error that stands out. What marks them is a value
that many settings share exactly, and that a fit to the other runs does not lead up to. An output
that is clipped shares its limit too, but the other runs approach that.

A real regime, such as "off", looks just like a region in which the solver fails. So where the whole
fit predicts such runs, they are only pointed out.
"""

from typing import NamedTuple

import numpy as np

from ..._core.linalg import TINY, Array
from ..._families.weighing import rms, rms_by_output
from ..._inputs.prepared.validation import Validation
from ..fit import Fit
from ..left_out import left_out_rows
from ..prediction import Predictor

_LEAST_TIES = 3  # settings with one value: fewer are found one by one
_MOST_CODES = 2  # in one output, as a code beside a limit
_TIMES_OTHER_TIES = 2  # beside those of any further value, which come of rounding or symmetry
_LEAST_OTHER_VALUES = 8  # with fewer, the output is a count or a class

# A trial is a whole search. It is made if the value lies this many of the other runs' stds from the
# nearest of theirs, or if the left-out error is as large.
_LEAST_HARM = 0.25
_LEAST_STDS = 3  # by which the trial must miss most of the runs

_WELL_PREDICTED = 0.1  # a typical left-out error, beside the distance to the other runs' values
_FARTHEST_REGIME = 40  # in the other runs' stds: a value beyond, such as -999, can only be a code


class Tie(NamedTuple):
    """A value that many rows hold: in one output, or all along their curves."""

    value: float
    rows: Array  # a mask
    columns: slice


def ties_of(fit: Fit) -> list[Tie]:
    """Return the values that many settings share, in any output."""
    Y = fit.runs.Y
    outputs = [slice(None)]
    if not fit.runs.target.is_curve:
        in_order = np.sort(Y, axis=0)
        has_ties = np.any(in_order[_LEAST_TIES - 1 :] == in_order[: 1 - _LEAST_TIES], axis=0)
        has_ties &= fit.training.is_modelled
        outputs = [slice(column, column + 1) for column in np.flatnonzero(has_ties)]
    return [
        tie for columns in outputs for tie in _ties(fit, columns) if not _is_switched_off(fit, tie)
    ]


def possible_codes(fit: Fit) -> list[Tie]:
    """Return the ties that are worth a trial fit without them, the most harmful first."""
    Y, ties = fit.runs.Y, ties_of(fit)
    if not ties:
        return []
    errors = Y - left_out_rows(fit)[0]
    harms = np.array([_harm(tie, Y, errors) for tie in ties])
    return [ties[index] for index in np.argsort(-harms) if harms[index] > _LEAST_HARM]


def flat_values(Y: Array) -> Array:
    """Return the one value that each row holds throughout, or NaN."""
    low, high = np.fmin.reduce(Y, axis=1), np.fmax.reduce(Y, axis=1)
    return np.where(low == high, low, np.nan)


def _ties(fit: Fit, columns: slice) -> list[Tie]:
    """Return the values that far more settings hold than any other."""
    Y = fit.runs.Y[:, columns]
    flat = flat_values(Y)
    is_flat = ~np.isnan(flat)
    settings = Validation.of(fit.training).settings[fit.training.run_of_row]
    once_a_setting = np.unique(np.c_[flat, settings][is_flat], axis=0)[:, 0]
    values, counts = np.unique(once_a_setting, return_counts=True)

    n_shaped = np.sum(~is_flat & ~np.isnan(Y).all(axis=1))  # curves, each a value of its own
    if len(values) + n_shaped <= _LEAST_OTHER_VALUES:
        return []
    order = np.argsort(-counts, kind="stable")
    usual = counts[order[_MOST_CODES:]].max(initial=1)
    is_common = (counts >= _LEAST_TIES) & (counts > _TIMES_OTHER_TIES * usual)
    return [Tie(value, flat == value, columns) for value in values[is_common]]


def _is_switched_off(fit: Fit, tie: Tie) -> bool:
    """Tell whether the value is the zero that comes of an input of zero."""
    is_zero = fit.runs.X[:, fit.runs.encoder.continuous] == 0
    switches_off = ~is_zero[~tie.rows].any(axis=0)  # as a dose or a load does
    return tie.value == 0 and bool(is_zero[tie.rows][:, switches_off].any(axis=1).all())


def _harm(tie: Tie, Y: Array, errors: Array) -> float:
    """Return the gap to the other values or the left-out error, over the other runs' std."""
    others = Y[~tie.rows, tie.columns]
    gap = np.nanmin(np.abs(others - tie.value))
    # An output that holds one value in most runs rests there, unless a gap sets that value apart.
    error = rms(errors[:, tie.columns]) if tie.rows.mean() <= 1 / 2 else 0.0
    return float(max(gap, error) / (np.nanstd(others) + TINY))


def is_a_code(tie: Tie, fit: Fit, trial: Fit) -> bool:
    """Tell whether a trial fit to the other rows contradicts most of those of a tie."""
    columns = list(fit.runs.X[tie.rows].T)
    mean, std = Predictor.of(trial, include_noise=True).mean_and_std(columns)
    mean, std, others = mean[:, tie.columns], std[:, tie.columns], trial.runs.Y[:, tie.columns]

    # A prediction beyond the value agrees with it, if the output may be clipped there.
    low = tie.value if tie.value <= np.nanmin(others) else -np.inf
    high = tie.value if tie.value >= np.nanmax(others) else np.inf
    misses = rms_by_output((np.clip(mean, low, high) - tie.value).T)

    # A plug-in fit's std can be far below its errors.
    own_error = rms(others - left_out_rows(trial)[0][:, tie.columns])
    stds = np.maximum(rms_by_output(std.T), own_error)
    return bool(np.mean(misses > _LEAST_STDS * stds) > 1 / 2)


def may_be_a_regime(tie: Tie, fit: Fit) -> bool:
    """Tell whether the value could be real, and the fit predicts its rows when left out."""
    others = fit.runs.Y[~tie.rows, tie.columns]
    distance = rms(others - tie.value)
    errors = rms_by_output((left_out_rows(fit)[0][tie.rows, tie.columns] - tie.value).T)
    is_plausible = distance < _FARTHEST_REGIME * np.nanstd(others)
    return bool(is_plausible and np.median(errors) < _WELL_PREDICTED * distance)
