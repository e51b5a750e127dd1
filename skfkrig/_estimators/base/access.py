"""What the analyses need of a fitted estimator, and its public methods do not give."""

from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg import Array
from ..._core.validation.folds import Folds
from ..._core.validation.inflation import normal_width
from ..._inputs.bounds import Bounds
from ..._inputs.prepared.target import FieldTarget
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.transforms import Transform
from ..._model.joint_errors import joint_draws
from ..._model.left_out import left_out_limits, over_all_cells
from ..._model.prediction import Predictor
from ..._model.unclipped import unclipped_fit

_N_PROBES = 256  # for a mean variance to about 10%; each costs a prediction
_MOST_UNNAMED_OUTPUTS = 8  # more columns with no names are likely to be the points of a curve


def training_of(estimator: Any) -> Training:
    """Return a fitted estimator's runs, for which `Validation.of` gives the folds."""
    training: Training = estimator._fitted().training
    if training.runs.heeds_design:
        return training
    return training.with_runs(replace(training.runs, heeds_design=True))  # from an older file


class Cells(NamedTuple):
    """The cells of a field that some run has."""

    shape: tuple[int, ...]  # of the whole field
    positions: Array  # in the flattened field
    coordinates: Array

    def in_field(self, values: Array) -> Array:
        """Give the last axis, that of these cells, the field's shape, with NaN in its mask."""
        whole = np.full((*values.shape[:-1], prod(self.shape)), np.nan)
        whole[..., self.positions] = values
        return whole.reshape(*values.shape[:-1], *self.shape)


def cells_of(estimator: Any) -> Cells | None:
    """Return the cells that a fitted estimator predicts; None if it has no field."""
    training = estimator._fitted().training
    field = training.runs.target
    if not isinstance(field, FieldTarget):
        return None
    positions = np.flatnonzero(training.is_seen)
    return Cells(field.shape, positions, field.coordinates[positions])


def row_numbers(estimator: Any, rows: Array) -> Array:
    """Return the user's numbers for rows of those runs, which lack any that were set aside."""
    fit = estimator._fitted()
    return np.searchsorted(fit.all_runs.given_rows, fit.modelled_rows[rows])


def users_folds(estimator: Any, cv: Any) -> Folds:
    """Return the folds of the modelled rows, for a `cv` that numbers all the user's."""
    fit = estimator._fitted()
    of_all_rows: Folds = fit.all_runs.split(cv)
    return of_all_rows.take(fit.modelled_rows, len(fit.all_runs.Y))


def typical_std(estimator: Any, include_noise: bool) -> float:
    """Return the root mean square of a fitted estimator's std, at points spread among its runs."""
    fit = estimator._fitted()
    columns = fit.training.inputs.probes(_N_PROBES).columns
    _, std = Predictor.of(fit.tested, include_noise=include_noise).mean_and_std(columns)
    return over_all_cells(fit, std)


def left_out_interval(estimator: Any, level: float) -> tuple[Array, Array]:
    """Return the (rows, outputs) intervals around a fitted estimator's `loo_predict`."""
    return left_out_limits(estimator._fitted().testing_all, normal_width(level))


def transform_of(estimator: Any) -> Transform:
    """Return the map and the bounds of a fitted estimator's outputs."""
    transform: Transform = estimator._fitted().training.transform
    return transform


def bounds_of(estimator: Any) -> Bounds:
    """Return what no prediction passes: the bounds of y, or a floor that the curves press on."""
    fit = estimator._fitted()
    low, high = fit.training.transform.limits
    return (low if fit.calibration.floor is None else max(low, fit.calibration.floor)), high


def is_clipped(estimator: Any) -> bool:
    """Tell whether a prediction can lie on one of those."""
    fit = estimator._fitted()
    return bool(fit.training.transform.clips or fit.calibration.floor is not None)


def joint_sample(
    estimator: Any, X: Any, count: int, rng: np.random.Generator, include_noise: bool
) -> Array:
    """Return what `sample_y` does, as (rows, outputs, count), with all the outputs correlated."""
    predictor = Predictor.of(estimator._fitted(), include_noise=include_noise)
    return joint_draws(predictor, estimator._columns(X), count, rng)


def unclipped(estimator: Any) -> Any:
    """Return a view of a fitted estimator whose answers may pass the bounds; only to predict.

    A clipped interval cannot tell how much probability lies on a bound, and this view's can.
    """
    return estimator._view(_fit=unclipped_fit(estimator._fitted()))


def separate_output_names(final: Any) -> tuple[str, ...]:
    """Return the names of an estimator's separate outputs; none for one, a curve or a field."""
    runs = training_of(final).runs
    n_outputs = runs.Y.shape[1]
    if runs.target.is_curve or n_outputs == 1:
        return ()
    labels = runs.target.labels
    has_names = labels is not None and isinstance(labels[0], str)  # numbers may be a grid
    if n_outputs > _MOST_UNNAMED_OUTPUTS and not has_names:
        return ()
    if labels is None:
        return tuple(f"y{index}" for index in range(n_outputs))
    return tuple(str(label) for label in labels)
