"""Errors, R² and coverage of some tests, overall and for each output."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._core.linalg import Array
from ..._estimators.base.access import RefitPlan
from .refits import HeldOut, output_variances

_ROUNDING = 1e-9  # an error below this share of an output's std, or of a constant, counts as none


def _mean_of_seen(values: Array, axis: int | None) -> Array:
    """Return means that skip NaN, and are NaN if all is."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=axis) / np.sum(~np.isnan(values), axis=axis)


def root_mean_squares(errors: Array, is_curve: bool) -> Array:
    """Return that of each output of (tests, outputs) errors, or the one of whole curves."""
    return np.sqrt(np.atleast_1d(_mean_of_seen(errors**2, None if is_curve else 0)))


@dataclass(frozen=True, eq=False)
class Comparison:
    """Predictions beside what was observed. Figures come for each output; a curve is one."""

    tests: HeldOut
    observed: Array  # (tests, outputs), with NaN where nothing is tested
    variances: Array  # (outputs,) against which R² is taken
    is_counted: Array  # (outputs,) false for a constant, which would only pad the figures
    is_curve: bool
    end_brackets: Array | None  # (tests, 2) between which each curve ended; NaN if it goes on

    @classmethod
    def of_own_runs(cls, tests: HeldOut, plan: RefitPlan) -> Self:
        """Compare predictions of the model's own runs."""
        # No refit can predict a cell of a field that only the runs it tests have.
        observed = np.where(np.isnan(tests.predicted), np.nan, plan.runs.Y[tests.rows])
        brackets = None if plan.ends is None else np.tile(plan.ends[tests.rows, None], 2)
        is_curve = plan.runs.target.is_curve
        return cls(tests, observed, output_variances(plan), plan.is_modelled, is_curve, brackets)

    @classmethod
    def of_fresh_runs(
        cls, tests: HeldOut, Y: Array, end_brackets: Array | None, plan: RefitPlan
    ) -> Self:
        """Compare predictions of other runs. R² is against their variance, if they have any."""
        observed = np.where(np.isnan(tests.predicted), np.nan, Y[tests.rows])
        variances = _mean_of_seen((observed - _mean_of_seen(observed, 0)) ** 2, 0)
        varies = np.fmax.reduce(observed) > np.fmin.reduce(observed)
        is_curve = plan.runs.target.is_curve
        variances = np.where(
            varies.any() if is_curve else varies, variances, output_variances(plan)
        )
        # What was constant in the model's runs counts once a fresh run shows that it is not.
        is_missed = np.abs(tests.predicted - observed) > _ROUNDING * np.abs(observed)
        is_counted = plan.is_modelled | is_missed.any(axis=0)
        brackets = None if end_brackets is None else end_brackets[tests.rows]
        return cls(tests, observed, np.nan_to_num(variances), is_counted, is_curve, brackets)

    @cached_property
    def errors(self) -> Array:
        """The (tests, outputs) predictions less the runs."""
        return self.tests.predicted - self.observed

    @property
    def pooled_rmse(self) -> float:
        """The root mean square of all the errors."""
        return float(root_mean_squares(self.errors, is_curve=True)[0])

    @property
    def rmse(self) -> Array:
        """The root mean square errors."""
        return root_mean_squares(self.errors, self.is_curve)

    @property
    def largest_error(self) -> Array:
        """The sizes of the largest errors."""
        return np.atleast_1d(np.fmax.reduce(np.abs(self.errors), None if self.is_curve else 0))

    @property
    def n_tests(self) -> Array:
        """How many tests have the output."""
        is_seen = ~np.isnan(self.observed)
        return np.sum(is_seen.any(axis=1, keepdims=True) if self.is_curve else is_seen, axis=0)

    @property
    def r2(self) -> Array:
        """R², which is NaN for an untested output, and for a constant beside others."""
        if not self.is_counted.any():
            return np.ones(len(self.rmse))
        n_seen = np.sum(~np.isnan(self.errors), axis=0) * self.is_counted
        unexplained = np.nansum(self.errors**2, axis=0) * self.is_counted
        total = n_seen * self.variances
        if self.is_curve:
            unexplained, total = unexplained.sum(keepdims=True), total.sum(keepdims=True)
        return 1 - unexplained / np.where(total > 0, total, np.nan)

    @property
    def mean_r2(self) -> float:
        """Its mean over the outputs."""
        return float(_mean_of_seen(self.r2, None))

    @cached_property
    def _hits(self) -> Array:
        """1 for an output within its limits, 0 for one outside, and NaN if it does not count."""
        slack = _ROUNDING * np.sqrt(self.variances)
        lower, upper = self.tests.lower - slack, self.tests.upper + slack
        is_inside = (lower <= self.observed) & (self.observed <= upper)
        return np.where(~np.isnan(self.observed) & self.is_counted, is_inside, np.nan)

    @property
    def pooled_coverage(self) -> float:
        """The share of all the outputs within their limits."""
        return float(np.nan_to_num(_mean_of_seen(self._hits, None), nan=1.0))

    @property
    def coverage(self) -> Array:
        """The shares within their limits: 1 for a constant, and NaN for an untested output."""
        if self.is_curve:
            return np.array([self.pooled_coverage])
        shares = np.nan_to_num(_mean_of_seen(self._hits, 0), nan=1.0)
        return np.where(self.n_tests > 0, shares, np.nan)

    def of_ends(self) -> "Comparison | None":
        """Return the comparison of the curves' ends, if any were tested.

        A run is taken to end in the middle of its bracket, and an interval that meets the bracket
        holds it.
        """
        if self.end_brackets is None:
            return None
        has_ended = ~np.isnan(np.hstack([self.end_brackets, self.tests.ends])).any(axis=1)
        if not has_ended.any():
            return None
        brackets, ends = self.end_brackets[has_ended], self.tests.ends[has_ended]
        middles = brackets.mean(axis=1, keepdims=True)
        half_steps = np.ptp(brackets, axis=1, keepdims=True) / 2
        lower = ends.min(axis=1, keepdims=True) - half_steps
        upper = ends.max(axis=1, keepdims=True) + half_steps
        tests = HeldOut(self.tests.rows[has_ended], ends[:, 1:2], lower, upper, ends)
        return Comparison(tests, middles, middles.var(axis=0), np.array([True]), False, None)

    def rows(self, rmse: Array) -> list[dict[str, float]]:
        """Return each output's figures, given the errors to expect at new runs."""
        columns = {
            "rmse": rmse,
            "held_out_rmse": self.rmse,
            "largest_error": self.largest_error,
            "r2": self.r2,
            "coverage": self.coverage,
            "n_tests": self.n_tests,
        }
        by_output = zip(*(values.tolist() for values in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in by_output]
