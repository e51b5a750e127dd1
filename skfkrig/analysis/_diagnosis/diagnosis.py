"""How far an emulator can be trusted, judged on fresh runs or by refits without some of its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._core.linalg import Array
from ..._core.progress import shows_progress
from ..._estimators.base.access import Outputs, RefitPlan, refit_plan
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.transforms import by_position, output_names
from ..._inputs.splitting import check_splitter
from .._emulator import unwrap_emulator
from .advice import (
    on_coverage,
    on_coverage_by_output,
    on_decades,
    on_design,
    on_ends,
    on_extrapolation,
    on_failures,
    on_few_tests,
    on_fresh_levels,
    on_levels,
    on_loo_rmse,
    on_loo_rmse_by_output,
    on_r2,
    on_repeats,
    on_search,
    on_suspect_runs,
)
from .correction import can_be_corrected, corrected, is_calibrated
from .figures import Comparison, root_mean_squares
from .fresh import FreshRuns
from .refits import Refitter, left_out, output_variances
from .result import Diagnosis

_MOST_FOLDS = 10  # each costs a fit; with fewer, each fit lacks more of the runs


@shows_progress
def diagnose(model: Any, cv: Any = None, *, test: Any = None, verbose: int = 0) -> Diagnosis:
    """Measure a model's error and coverage on fresh runs or by refits, and advise.

    Unlike in ``loo_rmse_``, nothing that the estimator learns has seen the runs that test it. That
    costs about ten fits, or on a grid one for each inner level. With levels of fidelity, it tests
    the runs at the best. The refits keep the cheaper runs, except those at the tested settings.

    With `test`, the model itself predicts those runs, and no fold is refitted. Only a model with
    ``outliers="ignore"`` is fitted once more, to find its ``suspect_runs``.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The emulator. It is not changed. Only its last step is refitted.
    cv : int, splitter or iterable of splits, default=None
        The folds. By default they are the model's own ``cv``, or else suit the design: a cluster,
        or a level of a grid, is held out as a whole. Repeats and the ``groups`` of the fit always
        are. With ``cv`` or ``groups``, ``rmse`` is the held-out error with no correction.
    test : tuple (X, y), default=None
        Runs that the model was not fitted to, in place of `cv`. X is as for ``predict``, before a
        Pipeline's steps. y is matched to the outputs by name, and has NaN in its gaps and after a
        curve's end. Of several levels of fidelity, the best that X holds is tested.
    verbose : int, default=0
        Whether to show progress.

    Returns
    -------
    result : Diagnosis
        The figures, the advice and the held-out predictions.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import diagnose
    >>> X = np.random.default_rng(0).random((25, 2))
    >>> found = diagnose(Kriging().fit(X, np.sin(3 * X[:, 0]) + X[:, 1]))
    >>> found.r2 > 0.99, found.predicted.shape
    (True, (25,))
    >>> y = np.column_stack([np.sin(3 * X[:, 0]), 1000 * X[:, 1] ** 2])
    >>> found = diagnose(Kriging().fit(X[:18], y[:18]), test=(X[18:], y[18:]))
    >>> list(found.by_output), found.by_output["y1"]["n_tests"]
    (['y0', 'y1'], 7)
    """
    steps, final = unwrap_emulator(model, "model")
    check_is_fitted(final)
    if test is not None and cv is not None:
        raise ValueError("Pass test or cv, and not both: fresh runs take the place of the folds.")
    check_splitter(cv)
    refitter = Refitter(final, refit_plan(final, cv, _MOST_FOLDS))
    if test is not None:
        return _on_fresh_runs(refitter, FreshRuns.read(steps, final, test))

    plan = refitter.plan
    held_out, failures = refitter.held_out()
    found = Comparison.of_own_runs(held_out, plan)
    has_users_folds = cv is not None or plan.runs.folds is not None
    rmse, rmse_by_output = found.pooled_rmse, found.rmse
    if not has_users_folds and can_be_corrected(plan):
        rmse, rmse_by_output = corrected(final, plan, found)

    suspect_runs = refitter.suspect_runs()
    advice = [
        *on_suspect_runs(suspect_runs, refitter.downweights),
        *on_design(plan.design, plan.runs, has_users_folds, has_steps=bool(steps)),
        *on_levels(plan.runs),
        *_on_figures(final, plan, found, plan.n_independent_tests, "held-out"),
        *_on_optimism(final, plan, rmse_by_output, "refits"),
        *on_failures(failures),
        *on_search(model),
    ]
    return replace(_result(final, plan, found, rmse_by_output, suspect_runs, advice), rmse=rmse)


def diagnose_without_refits(model: Any) -> Diagnosis:
    """Return the diagnosis of the model's own `loo_predict`, which is quick and may flatter."""
    steps, final = unwrap_emulator(model, "model")
    plan = refit_plan(final, None, _MOST_FOLDS)
    found = Comparison.of_own_runs(left_out(final, plan), plan)
    suspect_runs = np.array(getattr(final, "suspect_runs_", []), dtype=int)
    advice = [
        *on_suspect_runs(suspect_runs, Refitter(final, plan).downweights),
        *on_design(plan.design, plan.runs, has_users_folds=False, has_steps=bool(steps)),
        *on_levels(plan.runs),
        *_on_figures(final, plan, found, plan.n_independent_tests, "held-out"),
    ]
    return _result(final, plan, found, found.rmse, suspect_runs, advice)


def _on_fresh_runs(refitter: Refitter, fresh: FreshRuns) -> Diagnosis:
    """Return the diagnosis of the model's own predictions of other runs."""
    final, plan, rows = refitter.final, refitter.plan, fresh.tested
    tests = fresh.answers.take(rows)
    found = Comparison.of_fresh_runs(tests, fresh.Y, fresh.end_brackets(), plan)
    if np.isnan(found.observed).all():
        raise ValueError("test has values only in cells that no run of the model has. Check its y.")

    suspect_runs = refitter.suspect_runs()
    advice = [
        *on_repeats(fresh.repeats()),
        *on_few_tests(np.minimum(found.n_tests, len(rows)), _labels(plan.runs)),
        *on_extrapolation(*fresh.outside()),
        *on_fresh_levels(len(fresh.Y) - len(rows), fresh.reach_best_level),
        *on_suspect_runs(suspect_runs, refitter.downweights, are_tested=False),
        *_on_figures(final, plan, found, len(rows), "fresh"),
    ]
    if (ends := found.of_ends()) is not None:
        advice += on_ends(ends.pooled_coverage, len(ends.observed))
    if fresh.reach_best_level:
        advice += _on_optimism(final, plan, found.rmse, "the fresh runs")
    result = _result(final, plan, found, found.rmse, suspect_runs, advice, rows)
    is_at_best = result.best_level_only and fresh.reach_best_level
    return replace(result, on_fresh_runs=True, best_level_only=is_at_best)


def _result(
    final: Any,
    plan: RefitPlan,
    found: Comparison,
    rmse_by_output: Array,
    suspect_runs: Array,
    advice: list[str],
    rows: Array | None = None,
) -> Diagnosis:
    """Gather the figures. `rows` numbers the tests, if they are not of the model's own runs."""
    outputs, shaped, ends = Outputs.of(final), plan.runs.target.shaped, found.of_ends()
    names = [outputs.target.name or "y"] if found.is_curve else outputs.names
    by_output: dict[str, dict[str, float]] = {}
    for name, row in zip(names, found.rows(rmse_by_output), strict=True):
        while name in by_output:
            name += "_"
        by_output[name] = row
    if ends is not None:
        (by_output["end"],) = ends.rows(ends.rmse)
    return Diagnosis(
        rmse=found.pooled_rmse,
        held_out_rmse=found.pooled_rmse,
        r2=found.mean_r2,
        coverage=found.pooled_coverage,
        suspect_runs=suspect_runs,
        advice=advice,
        design=plan.design,
        rows=plan.users_rows[found.tests.rows] if rows is None else rows,
        observed=shaped(found.observed),
        predicted=shaped(found.tests.predicted),
        lower=shaped(found.tests.lower),
        upper=shaped(found.tests.upper),
        output_names=outputs.separate_names,
        end_rmse=None if ends is None else ends.pooled_rmse,
        end_coverage=None if ends is None else ends.pooled_coverage,
        best_level_only=plan.runs.level_codes is not None,
        by_output=by_output,
    )


def _labels(runs: Runs) -> list[object]:
    return list(runs.target.labels or range(runs.Y.shape[1]))


def _on_figures(
    final: Any, plan: RefitPlan, found: Comparison, n_tests: int, kind: str
) -> list[str]:
    """Return the advice on so many independent tests, of "held-out" or of "fresh" runs."""
    labels, calibrated = _labels(plan.runs), is_calibrated(final)
    if len(found.coverage) == 1:
        coverage = on_coverage(found.pooled_coverage, n_tests, calibrated, kind)
    else:
        counts = np.clip(found.n_tests, 1, n_tests)
        coverage = on_coverage_by_output(found.coverage, counts, labels, calibrated, kind)
        coverage = coverage or on_coverage(found.pooled_coverage, n_tests, calibrated, kind)
    return [
        *on_r2(found.r2, labels, kind),
        *on_decades(found.observed, found.errors, labels, _may_take_log(final, plan.runs)),
        *coverage,
    ]


def _on_optimism(final: Any, plan: RefitPlan, rmse: Array, source: str) -> list[str]:
    """Return the advice on the model's own left-out errors, given each output's real one."""
    variances = output_variances(plan)
    if len(rmse) == 1:
        return on_loo_rmse(final.loo_rmse_, rmse[0], np.sqrt(variances.mean()), source)
    own = left_out(final, plan)
    loo_rmse = root_mean_squares(own.predicted - plan.runs.Y[own.rows], is_curve=False)
    stds = np.where(plan.is_modelled, np.sqrt(variances), np.nan)
    return on_loo_rmse_by_output(loo_rmse, rmse, stds, _labels(plan.runs), source)


def _may_take_log(final: Any, runs: Runs) -> list[int]:
    """Return the separate outputs for which the user has chosen no transform."""
    choice, outputs = getattr(final, "target_transform", None), range(runs.Y.shape[1])
    if runs.target.is_curve:
        return []
    if not isinstance(choice, Mapping):
        return list(outputs) if choice is None else []
    chosen = by_position(choice, output_names(runs.target, len(outputs)), "target_transform")
    return [output for output in outputs if chosen.get(output) is None]
