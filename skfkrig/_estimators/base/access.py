"""What the analyses and plots need of a fitted estimator, and its public methods do not give.

All that leaves here is data: the user's runs, the layout of y, folds and numbers. No `Fit`,
`Training` or member does, so those can change without a change to any analysis.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg import TINY, Array
from ..._core.silence import collected
from ..._core.validation.folds import Fold, Folds, dealt
from ..._core.validation.inflation import normal_width
from ..._families.forms.alignment import moving_features
from ..._inputs.fidelity import nearest_levels
from ..._inputs.fill_values import warn_of_fill_values
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.target import FieldTarget, Target
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.transforms import Transform
from ..._inputs.prepared.validation import DesignKind, Validation, folds_of_runs, ranking
from ..._inputs.tables import read_features
from ..._model.curves.ends import Ends, drawn_end_errors, left_out_ends, own_ends, predicted_ends
from ..._model.fit import levels_in, unclipped_fit
from ..._model.left_out import joint_draws, left_out_limits, std_at_new_points, stds_at_new_points
from ..._model.prediction import Predictor


@dataclass(frozen=True, eq=False)
class Outputs:
    """The numbers that a fitted estimator predicts for a run; of a field, those outside a mask."""

    target: Target
    shape: tuple[int, ...]  # of one run's y
    positions: Array  # of the outputs, in that y when it is flattened
    transform: Transform
    # (2, outputs) what no prediction passes: those of y, or a floor that the curves press on
    bounds: Array
    clips: bool  # whether a prediction can lie on one of those

    @classmethod
    def of(cls, estimator: Any) -> "Outputs":
        """Describe a fitted estimator's outputs."""
        fit = estimator._fitted()
        target, transform, floor = fit.runs.target, fit.training.transform, fit.inflation.floor
        shape = target.run_shape(fit.training.n_outputs)
        positions = np.flatnonzero(target.is_predicted(fit.training.is_seen))
        bounds = transform.limits(len(positions))
        if floor is not None:
            bounds[0] = np.maximum(bounds[0], floor)
        return cls(
            target, shape, positions, transform, bounds, transform.clips or floor is not None
        )

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def is_field(self) -> bool:
        """Whether they are the cells of a field."""
        return isinstance(self.target, FieldTarget)

    @property
    def points(self) -> Array:
        """Where those of a curve or a field lie, as `predict` takes `t`."""
        if isinstance(self.target, FieldTarget):
            return self.target.coordinates[self.positions]
        assert self.target.grid is not None
        return self.target.grid.points

    @property
    def are_named(self) -> bool:
        """Whether they are separate, and y's columns had labels."""
        return not self.target.is_curve and self.target.labels is not None

    @cached_property
    def names(self) -> list[str]:
        """The labels of y's columns, or else "y0", "y1" and so on. A field has none."""
        return [] if self.is_field else self.target.names(len(self))

    @property
    def separate_names(self) -> tuple[str, ...]:
        """The names of several separate outputs; none for one, a curve or a field."""
        return self.target.separate_names(len(self))

    def flat(self, answer: Array) -> Array:
        """Return an answer in the shape of y as (rows, outputs)."""
        flat = answer.reshape(len(answer), -1)
        return flat if flat.shape[1] == len(self) else flat[:, self.positions]

    def shaped(self, values: Array) -> Array:
        """Give the last axis, that of the outputs, the shape of one run's y, with NaN in a mask."""
        whole = values
        if len(self) < prod(self.shape):
            whole = np.full((*values.shape[:-1], prod(self.shape)), np.nan)
            whole[..., self.positions] = values
        return whole.reshape((*values.shape[:-1], *self.shape))[()]  # with no axes, a number


def runs_of(estimator: Any) -> Runs:
    """Return the rows that a fitted estimator models, which lack any that it set aside."""
    runs: Runs = estimator._fitted().runs
    return runs


def encoded_rows(estimator: Any, X: Any) -> Array:
    """Return new rows, in any form that `predict` takes, encoded as the runs' X is."""
    runs = runs_of(estimator)
    return np.column_stack(runs.encoder.read(estimator._new_inputs(runs, X))).astype(float)


def best_level_rows(estimator: Any) -> Array:
    """Mask the rows of `y_train_` that `loo_rmse_` speaks of: with levels, those at the best."""
    runs: Runs = estimator._fitted().all_runs
    return runs.best_rows[runs.given_rows]


def level_ranks(estimator: Any, X: Any) -> Array:
    """Return a number for each row's level of fidelity, of which the greater is the better."""
    runs = runs_of(estimator)
    assert runs.fidelity is not None
    columns = runs.encoder.read(read_features(estimator, X, reset=False))
    return runs.fidelity.ranks(runs.encoder, columns)


def n_runs_by_level(estimator: Any) -> Array:
    """Return how many runs each level of fidelity has, the cheapest first."""
    runs = runs_of(estimator)
    assert runs.fidelity is not None and runs.level_codes is not None
    return np.bincount(nearest_levels(runs.X[:, runs.fidelity.column], runs.level_codes))


def level_shares(estimator: Any, X: Any) -> Array:
    """Return the (levels, rows, outputs) shares of the variance that each level's error causes.

    The rows are at one level, which is the last. An output that is constant has no shares.
    """
    fit, columns = estimator._fitted(), estimator._columns(X)
    fidelity, codes = fit.runs.fidelity, fit.runs.level_codes
    n_levels = 1 + nearest_levels(columns[fidelity.column], codes).max()
    variances = np.zeros((n_levels, len(columns[0]), fit.training.n_outputs))
    groups = [(group.columns, group.ensemble) for group in fit.ensemble.output_groups()]
    for outputs, ensemble in groups or [(slice(None), fit.ensemble)]:
        if (member := levels_in(ensemble)) is None:
            continue
        query = Query.of(member.training.encoder, columns, member.training.runs.t)
        parts = member.variances_by_level(query)
        if ensemble.ending() is not None:  # its points are those of stretched curves
            parts = parts.sum(axis=-1, keepdims=True)
        variances[..., outputs] = parts
    return variances / (variances.sum(axis=0) + TINY)


class RefitPlan(NamedTuple):
    """How to test a fitted estimator on held-out runs. Rows are positions in `runs`."""

    runs: Runs
    folds: list[Fold]  # of the rows, with repeats together
    n_independent_tests: int  # the tested units or, on a grid, the levels
    design: DesignKind
    run_of_row: Array  # repeats share a run
    unit_of_row: Array  # the errors within a unit, such as a cluster, go together
    users_rows: Array  # each row's number in the user's y
    is_modelled: Array  # of each output: false if it is constant, or was never observed
    ends: Array | None  # of each row, if the curves end at an event; NaN if it goes on


def refit_plan(estimator: Any, cv: Any, most_folds: int) -> RefitPlan:
    """Return the folds of `cv`, which numbers all the user's rows, or else those of the design."""
    fit = estimator._fitted()
    training = fit.training
    if not training.runs.heeds_design:  # from an older file
        training = training.with_runs(replace(training.runs, heeds_design=True))
    validation = Validation.of(training)

    given_folds = None
    if cv is not None:
        given_folds = fit.all_runs.split(cv).take(fit.modelled_rows, len(fit.all_runs.Y))

    folds = validation.folds  # the model's cv, or a grid's levels
    if training.runs.level_codes is not None:
        asked = getattr(estimator, "cv", None) if cv is None else cv
        if isinstance(asked, Integral):  # folds of all the rows might hold the best level in one
            folds = _of_the_best_level(training, int(asked))
        else:
            folds = _of_the_best_level(training, given_folds or training.runs.folds or most_folds)
    elif given_folds is not None:
        folds = folds_of_runs(training, given_folds)
    elif folds is validation.by_unit:
        folds = Folds.of_labels(dealt(validation.units, ranking(training), most_folds))

    n_tests = len(np.unique(validation.units[folds.tested]))
    if validation.leaves_out_levels and folds is validation.folds:
        n_tests = len(folds.each())

    given = training.runs.given_rows

    def rows_of(runs: Array) -> Array:
        return given[np.isin(training.run_of_row[given], runs)]

    return RefitPlan(
        runs=training.runs,
        folds=[
            Fold(left_out=rows_of(fold.left_out), tested=rows_of(fold.tested))
            for fold in folds.each()
        ],
        n_independent_tests=n_tests,
        design=validation.kind,
        run_of_row=training.run_of_row,
        unit_of_row=validation.units[training.run_of_row],
        users_rows=np.searchsorted(fit.all_runs.given_rows, fit.modelled_rows),
        is_modelled=training.is_modelled,
        ends=own_ends(fit),
    )


def _of_the_best_level(training: Training, cv: Folds | int) -> Folds:
    """Return folds that test the best level's runs, and leave their settings out at every level.

    A new setting has no cheap run, so one that stayed in would flatter the model. `cv` is the
    user's folds of all the rows, or else a number of folds.
    """
    runs, units = training.runs, Validation.of(training).units
    assert runs.fidelity is not None
    best = np.unique(training.run_of_row[runs.best_rows])
    if isinstance(cv, int):
        labels = dealt(units[best], ranking(training)[best], cv)
        tests = [best[labels == label] for label in np.unique(labels)]
        folds = [Fold(np.flatnonzero(np.isin(units, units[each])), each) for each in tests]
    else:
        given = folds_of_runs(training, cv).each()
        folds = [Fold(each.left_out, np.intersect1d(each.tested, best)) for each in given]
    folds = [fold for fold in folds if len(fold.tested) > 0]
    if not folds or any(np.isin(best, fold.left_out).all() for fold in folds):
        raise ValueError(
            "The folds must test some runs at the best level, and keep some to fit to. Pass a "
            "number as cv, or check the groups."
        )

    others = np.nan_to_num(np.delete(runs.X, runs.fidelity.column, axis=1), nan=np.inf)
    settings = np.empty(training.n_runs, dtype=int)
    settings[training.run_of_row] = np.unique(others, axis=0, return_inverse=True)[1].ravel()

    def at_settings_of(tested: Array) -> Array:
        return np.flatnonzero(np.isin(settings, settings[tested]))

    return Folds.of(
        replace(fold, left_out=np.union1d(fold.left_out, at_settings_of(fold.tested)))
        for fold in folds
    )


def ends_at(estimator: Any, X: Any) -> Ends | None:
    """Return where a fitted estimator's curves end at some rows; None if not at an event."""
    fit = estimator._fitted()
    return None if fit.ensemble.ending() is None else predicted_ends(fit, estimator._columns(X))


def moving_feature(Y: Array, t: Array, Z: Array) -> str | None:
    """Return "front" or "peak" if a fit would try to align the curves Y, at unit inputs Z."""
    found = moving_features(Y, t, Z)
    if not found:
        return None
    return "front" if all(each.detector.fronts for each in found) else "peak"


def typical_std(estimator: Any, include_noise: bool) -> float:
    """Return the root mean square of a fitted estimator's std, at points spread among its runs."""
    return std_at_new_points(estimator._fitted(), include_noise)


def typical_std_by_output(estimator: Any, include_noise: bool) -> Array:
    """Return the same for each of its separate outputs."""
    return np.sqrt(np.mean(stds_at_new_points(estimator._fitted(), include_noise) ** 2, axis=0))


def fit_warnings(estimator: Any) -> list[str]:
    """Return the warnings that a fitted estimator's runs and fit call for. It is not changed."""
    runs = runs_of(estimator)
    with collected() as messages:
        if getattr(estimator, "outliers", None) not in ("ignore", "downweight"):
            warn_of_fill_values(runs.Y[runs.given_rows], None, runs.target.is_curve)
        estimator._view()._report(estimator._fitted())
    return messages


def ends_left_out(estimator: Any) -> Ends | None:
    """Return where each run's curve ends, as the others predict it; None if not at an event."""
    fit = estimator._fitted()
    return None if fit.ensemble.ending() is None else left_out_ends(fit)


def left_out_interval(estimator: Any, level: float) -> tuple[Array, Array]:
    """Return the (rows, outputs) intervals around a fitted estimator's `loo_predict`."""
    return left_out_limits(estimator._fitted().testing_all, normal_width(level))


def joint_sample(
    estimator: Any, X: Any, count: int, rng: np.random.Generator, include_noise: bool
) -> Array:
    """Return what `sample_y` does, as (rows, outputs, count), with all the outputs correlated."""
    predictor = Predictor.of(estimator._fitted(), include_noise=include_noise)
    return joint_draws(predictor, estimator._columns(X), count, rng)


def end_errors(estimator: Any, X: Any, count: int, rng: np.random.Generator) -> Array:
    """Return (count, rows) joint draws of the errors of `ends_at`, in their own stds."""
    return drawn_end_errors(estimator._fitted(), estimator._columns(X), count, rng)


def unclipped(estimator: Any) -> Any:
    """Return a view of a fitted estimator whose answers may pass the bounds; only to predict.

    A clipped interval cannot tell how much probability lies on a bound, and this view's can.
    """
    return estimator._view(_fit=unclipped_fit(estimator._fitted()))
