"""The earlier steps of a Pipeline as one product, if they are linear. C has no other converter."""

from dataclasses import replace

import numpy as np
from sklearn.impute import SimpleImputer

from .._core.linalg import Array
from .._core.recorded import NotRecordable
from .._core.silence import silenced
from .._inputs.checks import listed
from .._inputs.pipelines import through
from .._inputs.tables import for_users
from ._prediction import Subject
from ._recording.stand_ins import StandIn

# The steps are tried among the runs, and up to so many ranges beyond them, where some clip.
_REACHES = np.repeat([0, 1, 100], 16)[:, None]
_TOLERANCE = 1e-9  # of a column's size, by which a linear step's answers may be rounded


def fill_values(step: object) -> Array | None:
    """Return what a plain imputer puts in each column's gaps; None for any other step."""
    if (
        not isinstance(step, SimpleImputer)
        or step.add_indicator
        or step.missing_values == step.missing_values
    ):
        return None
    is_numeric = step.statistics_.dtype.kind in "fi"
    return step.statistics_ if is_numeric and np.isfinite(step.statistics_).all() else None


def after_linear_steps(subject: Subject, row: StandIn) -> StandIn:
    """Return a row as the last step takes it, and refuse steps that bend it."""
    try:
        low, intercept, slopes = _linear_map(subject)
    except (ValueError, TypeError) as error:
        steps = listed(type(step).__name__ for step in subject.transformers)
        raise NotRecordable(
            f"to_c takes a Pipeline only if it is linear in numbers, after any SimpleImputer, and "
            f"that of {steps} is not. Try to_onnx; or transform the inputs yourself, and fit the "
            "estimator alone. It scales its inputs and takes labels itself."
        ) from error
    if (fills := fill_values(subject.transformers[0])) is not None:
        row = np.where(np.isnan(row), fills, row)  # type: ignore[assignment]
    straight: StandIn = intercept + (row - low) @ slopes
    return straight


def _linear_map(subject: Subject) -> tuple[Array, Array, Array]:
    """Return a corner of the runs' box, its image and the slopes. Raise if they miss any row."""

    def transformed(rows: Array) -> Array:
        table = for_users(replace(subject.runs, columns=list(rows.T)))
        with silenced():
            return np.asarray(through(subject.transformers, table), dtype=float)

    low, high = np.transpose([(each.low, each.high) for each in subject.inputs])
    spans = np.where(high > low, high - low, 1.0)
    intercept, *ends = transformed(np.vstack([low, low + np.diag(spans)]))
    slopes = (np.array(ends) - intercept) / spans[:, None]

    shares = np.random.default_rng(0).uniform(-_REACHES, 1 + _REACHES, (len(_REACHES), len(low)))
    expected = transformed(low + spans * shares)
    misfits = np.abs(intercept + (spans * shares) @ slopes - expected)
    if not np.all(misfits <= _TOLERANCE * np.abs(expected).max(axis=0)):
        raise ValueError("The steps bend some rows.")
    return low, intercept, slopes
