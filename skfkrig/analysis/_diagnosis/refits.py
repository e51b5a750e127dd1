"""Predicting held-out runs by clones that are fitted afresh to the other runs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from ..._core.linalg import Array
from ..._core.progress import counted
from ..._core.silence import silenced
from ..._core.validation.folds import Fold
from ..._core.validation.inflation import normal_width
from ..._estimators.base.access import (
    Ends,
    Outputs,
    RefitPlan,
    ends_at,
    ends_left_out,
    left_out_interval,
)
from ..._inputs.checks import takes
from ..._inputs.prepared.target import FieldTarget
from ..._inputs.prepared.transforms import by_position, output_names
from ..._inputs.splitting import group_codes
from ..._inputs.tables import for_users
from ..._inputs.tables.frames import library_at_hand, to_frame, with_ordered_labels

LEVEL = 0.95  # of the intervals that are checked


def output_variances(plan: RefitPlan) -> Array:
    """Return each output's variance over the best level's rows; 0 if it is not modelled there."""
    Y, variances = plan.runs.Y[plan.runs.best_rows], np.zeros(len(plan.is_modelled))
    is_counted = plan.is_modelled & ~np.isnan(Y).all(axis=0)
    variances[is_counted] = np.nanvar(Y[:, is_counted], axis=0)
    return variances


class HeldOut(NamedTuple):
    """An entry for each test of a row. A row may be tested several times, or never."""

    rows: Array  # (tests,) positions in `plan.runs`
    predicted: Array  # (tests, outputs), as are the limits
    lower: Array
    upper: Array
    ends: Array  # (tests, 3) the earliest, predicted and latest end; NaN if not at an event

    def take(self, tests: Array) -> "HeldOut":
        """Return some of the tests."""
        return HeldOut(*(part[tests] for part in self))


def as_new_runs(model: Any, X: Any, rows: Array) -> HeldOut:
    """Predict the inputs X of some rows as new runs, with their noise."""
    answers = model.predict(X), *model.predict_interval(X, LEVEL, include_noise=True)
    predicted, lower, upper = (answer.reshape(len(rows), -1) for answer in answers)
    return HeldOut(rows, predicted, lower, upper, _end_limits(ends_at(model, X), len(rows)))


def left_out(final: Any, plan: RefitPlan) -> HeldOut:
    """Return the estimator's own left-out predictions of the runs at its best level."""
    rows = plan.runs.judged_rows
    answers = final.loo_predict(), *left_out_interval(final, LEVEL)
    parts = [*answers, _end_limits(ends_left_out(final), len(answers[0]))]
    return HeldOut(rows, *(part.reshape(len(part), -1)[plan.users_rows[rows]] for part in parts))


def _end_limits(ends: Ends | None, n_rows: int) -> Array:
    if ends is None:
        return np.full((n_rows, 3), np.nan)
    return ends.at(normal_width(LEVEL) * np.array([[-1], [0], [1]])).T


@dataclass(frozen=True, eq=False)
class Refitter:
    """A fitted estimator, with its runs and the folds to test it on."""

    final: Any
    plan: RefitPlan

    @property
    def downweights(self) -> bool:
        """Whether the estimator downweights its suspect runs."""
        return getattr(self.final, "outliers", None) == "downweight"

    def suspect_runs(self) -> Array:
        """Return the rows of y that the others contradict, even if the estimator did not look."""
        model = self.final
        if getattr(model, "outliers", None) == "ignore":
            with silenced():
                model = self._refitted(self.plan.runs.given_rows, outliers="warn")
        return np.array(getattr(model, "suspect_runs_", []), dtype=int)

    def held_out(self) -> tuple[HeldOut, list[ValueError]]:
        """Return the folds' tests in the order of the rows, and why any fold was not fitted."""
        tests, failures = [], []
        for fold in counted(self.plan.folds, "fold"):
            kept, tested = self._rows_of(fold)
            if len(tested) == 0:
                continue
            try:
                with silenced():  # the model itself has warned
                    tests.append(self._test(kept, tested))
            except ValueError as error:
                failures.append(error)
        if not tests:
            reason = f" A refit said: {failures[0]}" if failures else ""
            raise ValueError(
                f"No run could be predicted from the others. Add runs, or pass another cv.{reason}"
            )
        joined = HeldOut(*map(np.concatenate, zip(*tests, strict=True)))
        return joined.take(np.argsort(joined.rows, kind="stable")), failures

    def _rows_of(self, fold: Fold) -> tuple[Array, Array]:
        """Return the rows to fit to, and those of a fold that can then be tested."""
        runs = self.plan.runs
        kept, tested = np.setdiff1d(runs.given_rows, fold.left_out), fold.tested
        for codes in runs.X.T[runs.encoder.is_label]:  # no model predicts a label it has not seen
            tested = tested[np.isin(codes[tested], codes[kept]) | np.isnan(codes[tested])]
        if getattr(self.final, "nominal_output", None) is not None:  # each clone is told that run
            nominal_run = self.plan.run_of_row[runs.anchor]
            tested = tested[self.plan.run_of_row[tested] != nominal_run]
        return kept, tested

    def _test(self, kept: Array, tested: Array) -> HeldOut:
        """Fit to some rows, and predict others as new runs, with their noise."""
        test = as_new_runs(self._refitted(kept), self._inputs(tested), tested)
        if self.plan.runs.noise.any():
            return self._with_own_noise(test, kept)
        return test

    def _refitted(self, rows: Array, **changes: Any) -> Any:
        """Return a clone, with any changes to its arguments, fitted to some rows."""
        runs = self.plan.runs
        X, y = self._inputs(rows), runs.target.shaped(runs.Y[rows])
        extras: dict[str, Array] = {}
        if runs.noise.any():
            extras["noise_variance"] = runs.noise[rows]
        if runs.gradients is not None and takes(self.final.fit, "gradients"):  # or it makes its own
            extras["gradients"] = runs.gradients[rows]
        if runs.groups is not None:
            groups = group_codes(runs.groups)[rows]
            if np.ptp(groups) > 0:  # one group alone cannot be held out
                extras["groups"] = groups

        cv = getattr(self.final, "cv", None)
        if isinstance(cv, Integral) or hasattr(cv, "split"):
            try:
                return self._clone(cv=cv, **changes).fit(X, y, **extras)
            except ValueError:
                pass  # the model's own folds do not suit so few runs, so the default ones serve
        return self._clone(**changes).fit(X, y, **extras)

    def _clone(self, **changes: Any) -> Any:
        """Return an unfitted clone that reads bare rows as the estimator read the user's tables."""
        runs = self.plan.runs
        arguments = self.final.get_params(deep=False)
        changes = {
            "categorical_features": runs.encoder.is_label,
            "t": runs.target.points if isinstance(runs.target, FieldTarget) else runs.t,
            "cv": None,  # a list of splits numbers all the runs
            "outliers": "downweight" if self.downweights else "ignore",
            "ends": getattr(self.final, "ends_", None),  # fewer runs might be read otherwise
            "verbose": 0,
        } | changes
        for name in ("target_transform", "target_bounds"):
            if isinstance(arguments.get(name), Mapping):
                outputs = output_names(runs.target, runs.Y.shape[1])
                changes[name] = by_position(arguments[name], outputs, name)
        arguments |= {name: value for name, value in changes.items() if name in arguments}
        return clone(type(self.final)(**arguments))

    def _inputs(self, rows: Array) -> Any:
        table, fidelity = self.plan.runs.inputs(rows), self.plan.runs.fidelity
        has_names = hasattr(self.final, "feature_names_in_")
        if fidelity is None or fidelity.order is None:
            return for_users(replace(table, has_names=has_names))
        names = table.names if has_names else list(range(len(table.names)))
        frame = to_frame(table.columns, names, library_at_hand(table.library) or "pandas")
        return with_ordered_labels(frame, names[fidelity.column], list(fidelity.order))

    def _with_own_noise(self, test: HeldOut, kept: Array) -> HeldOut:
        """Give each interval its run's known noise, in place of the kept runs' mean noise."""
        runs = self.plan.runs
        variances = output_variances(self.plan)
        if not variances.any():
            return test
        shares = variances / variances[variances > 0].mean()  # as `fit` shares the noise out
        squared_width = normal_width(LEVEL) ** 2 * shares
        own = squared_width * runs.noise[test.rows, None]
        assumed = squared_width * runs.noise[kept[runs.best_rows[kept]]].mean()

        def half_width(limit: Array) -> Array:
            return np.sqrt(np.maximum((limit - test.predicted) ** 2 - assumed, 0) + own)

        lower = test.predicted - half_width(test.lower)
        upper = test.predicted + half_width(test.upper)
        lower, upper = Outputs.of(self.final).transform.within_bounds(np.array([lower, upper]))
        return HeldOut(test.rows, test.predicted, lower, upper, test.ends)
