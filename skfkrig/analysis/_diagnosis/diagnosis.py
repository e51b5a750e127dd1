"""How far an emulator can be trusted, judged by refits without some of its runs."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._core.linalg import Array
from ..._core.progress import shows_progress
from ..._core.validation.inflation import normal_width
from ..._estimators.base.access import Outputs, RefitPlan, refit_plan, typical_std
from ..._inputs.checks import as_percent, listed
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.transforms import by_position, output_names
from ..._inputs.splitting import check_splitter
from .._emulator import unwrap_emulator
from .advice import (
    on_coverage,
    on_decades,
    on_design,
    on_failures,
    on_levels,
    on_loo_rmse,
    on_r2,
    on_search,
    on_suspect_runs,
    two_level_inputs,
)
from .refits import LEVEL, HeldOut, Refitter, output_variances

_MOST_FOLDS = 10  # each costs a fit; with fewer, each fit lacks more of the runs

# `rmse` scales the model's std at new points by how its refits' errors compare with their stds.
# With this many independent tests, that ratio and the usual one count alike. More is steadier, and
# slower to see that a model is wrong.
_TESTS_FOR_HALF_WEIGHT = 10
_SCORE_QUANTILE = 0.85  # of the errors in their stds: a lower one misses the worse places
_USUAL_RATIO = 0.65  # for a calibrated std, which is wide enough for the worse places too
# `rmse` stays within these multiples of the held-out error. A wider range trusts the model's std
# further: that suits a smooth output, and is optimistic for a model too sure of itself.
_LEAST_CORRECTION = 0.03
_MOST_CORRECTION = 3.0

_ROUNDING = 1e-9  # an error below this share of an output's std counts as none
_LINE_WIDTH = 88  # of the printed report


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """How well clones of a model predict the runs that they were not fitted to. Print it.

    Attributes
    ----------
    rmse : float
        The estimated root mean square error of the model at a new run, noise included, in the
        units of y. It is `held_out_rmse`, corrected for the gaps that holding runs out opens.
        Several outputs are pooled, so the largest decides it.
    held_out_rmse : float
        The root mean square error of `predicted`.
    r2 : float
        The R² of `predicted`: pooled along curves, and averaged over separate outputs.
    coverage : float
        The share of the held-out outputs that lie within their 95% intervals.
    suspect_runs : ndarray of shape (n_suspects,)
        The rows that the other runs contradict. `BayesianProfileKriging` looks for none.
    advice : list of str
        What is wrong or cannot be known, and what to do. It is empty if nothing is.
    design : {"scattered", "clustered", "grid", "sweeps"}
        How the runs lie.
    rows : ndarray of shape (n_tests,)
        The row of y behind each test, in rising order. Usually each row is tested once. On a grid
        a row is tested once for each input in which it lies on an inner level. A run that the
        model downweights is not tested.
    observed, predicted, lower, upper : ndarray of shape (n_tests,) or (n_tests, n_outputs)
        Each test's output, its held-out prediction, and the 95% limits for a new run.
    output_names : tuple of str
        The names of separate outputs. One output, a curve or a field has none.
    end_rmse, end_coverage : float or None
        If the curves end at an event: the root mean square error of the held-out ends, in the units
        of t, and the share of them within their 95% intervals. Only runs that ended count.
    best_level_only : bool
        Whether the model has levels of fidelity, and only the runs at the best were tested.
    """

    rmse: float
    held_out_rmse: float
    r2: float
    coverage: float
    suspect_runs: Array
    advice: list[str]
    design: str
    rows: Array
    observed: Array
    predicted: Array
    lower: Array
    upper: Array
    output_names: tuple[str, ...] = ()
    end_rmse: float | None = None
    end_coverage: float | None = None
    best_level_only: bool = False

    def __str__(self) -> str:
        suspects = listed(self.suspect_runs) if len(self.suspect_runs) > 0 else "none named"
        ends = []
        if self.end_rmse is not None and self.end_coverage is not None:
            share = as_percent(self.end_coverage)
            ends = [
                f"  ends          rmse {self.end_rmse:.3g} held out; {share} in their intervals"
            ]
        where = " at the best level" if self.best_level_only else ""
        lines = [
            f"Diagnosis from {len(self.rows)} held-out predictions{where} (design: {self.design})",
            f"  rmse          {self.rmse:.3g} at new runs; {self.held_out_rmse:.3g} held out",
            f"  r2            {self.r2:.4f}",
            f"  coverage      {as_percent(self.coverage)} in {LEVEL:.0%} intervals",
            *ends,
            f"  suspect runs  {suspects}",
            "Advice" if self.advice else "Nothing calls for advice.",
        ]
        for text in self.advice:
            lines += textwrap.wrap(
                text, _LINE_WIDTH, initial_indent="  - ", subsequent_indent="    "
            )
        return "\n".join(lines)


@shows_progress
def diagnose(model: Any, cv: Any = None, *, verbose: int = 0) -> Diagnosis:
    """Measure a model's error and coverage by refitting it without some runs, and advise.

    Unlike in ``loo_rmse_``, nothing that the estimator learns has seen the runs that test it. That
    costs about ten fits, or on a grid one for each inner level. With levels of fidelity, it tests
    the runs at the best. The refits keep the cheaper runs, except those at the tested settings.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The emulator. It is not changed. Only its last step is refitted.
    cv : int, splitter or iterable of splits, default=None
        The folds. By default they are the model's own ``cv``, or else suit the design: a cluster,
        or a level of a grid, is held out as a whole. Repeats and the ``groups`` of the fit always
        are. With ``cv`` or ``groups``, ``rmse`` is the held-out error with no correction.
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
    """
    steps, final = unwrap_emulator(model, "model")
    check_is_fitted(final)
    check_splitter(cv)
    plan = refit_plan(final, cv, _MOST_FOLDS)
    runs, n_tests = plan.runs, plan.n_independent_tests

    refitter = Refitter(final, plan)
    held_out, failures = refitter.held_out()
    # No refit can predict a cell of a field that only the runs it tests have.
    observed = np.where(np.isnan(held_out.predicted), np.nan, runs.Y[held_out.rows])
    errors = held_out.predicted - observed
    held_out_rmse = float(np.sqrt(np.nanmean(errors**2)))
    r2 = _r2(errors, plan)
    coverage = _coverage(observed, held_out.lower, held_out.upper, plan)
    end_rmse, end_coverage = _end_figures(held_out, plan)

    has_users_folds = cv is not None or runs.folds is not None
    rmse = held_out_rmse
    if not has_users_folds and _can_be_corrected(plan):
        units = plan.unit_of_row[held_out.rows]
        estimate = _at_new_points(final, _score_scale(errors, held_out, units), n_tests)
        least, most = _LEAST_CORRECTION * held_out_rmse, _MOST_CORRECTION * held_out_rmse
        rmse = float(np.clip(estimate, least, most))

    suspect_runs = refitter.suspect_runs()
    labels = list(runs.target.labels or range(runs.Y.shape[1]))
    advice = [
        *on_suspect_runs(suspect_runs, refitter.downweights),
        *on_design(plan.design, runs, has_users_folds, has_steps=bool(steps)),
        *on_levels(runs),
        *on_r2(r2, labels),
        *on_decades(observed, errors, labels, _may_take_log(final, runs)),
        *on_coverage(coverage, n_tests, _is_calibrated(final)),
        *on_loo_rmse(final.loo_rmse_, rmse, y_std=np.sqrt(output_variances(plan).mean())),
        *on_failures(failures),
        *on_search(model),
    ]
    return Diagnosis(
        rmse=rmse,
        held_out_rmse=held_out_rmse,
        r2=float(np.nanmean(r2)),
        coverage=coverage,
        suspect_runs=suspect_runs,
        advice=advice,
        design=plan.design,
        rows=plan.users_rows[held_out.rows],
        observed=runs.target.shaped(observed),
        predicted=runs.target.shaped(held_out.predicted),
        lower=runs.target.shaped(held_out.lower),
        upper=runs.target.shaped(held_out.upper),
        output_names=Outputs.of(final).separate_names,
        end_rmse=end_rmse,
        end_coverage=end_coverage,
        best_level_only=runs.level_codes is not None,
    )


def _may_take_log(final: Any, runs: Runs) -> list[int]:
    """Return the separate outputs for which the user has chosen no transform."""
    choice, outputs = getattr(final, "target_transform", None), range(runs.Y.shape[1])
    if runs.target.is_curve:
        return []
    if not isinstance(choice, Mapping):
        return list(outputs) if choice is None else []
    chosen = by_position(choice, output_names(runs.target, len(outputs)), "target_transform")
    return [output for output in outputs if chosen.get(output) is None]


def _is_calibrated(final: Any) -> bool:
    """Tell whether an estimator fits its std to held-out errors."""
    return getattr(final, "inference", None) == "posterior"


def _r2(errors: Array, plan: RefitPlan) -> Array:
    """Return each output's R², or one for whole curves. It is NaN for an untested output."""
    if not plan.is_modelled.any():
        return np.ones(1)
    mean_squares = np.ma.masked_invalid(errors**2).mean(axis=0)
    is_untested = np.ma.getmaskarray(mean_squares) | ~plan.is_modelled
    variances = np.ma.masked_where(is_untested, output_variances(plan))
    if plan.runs.target.is_curve:
        n_seen = np.sum(~np.isnan(errors), axis=0)
        return np.array([1 - np.sum(n_seen * mean_squares) / np.sum(n_seen * variances)])
    return np.ma.filled(1 - mean_squares / variances, np.nan)


def _coverage(observed: Array, lower: Array, upper: Array, plan: RefitPlan) -> float:
    """Return the share of outputs within their limits. Constant ones would only pad it."""
    is_counted = ~np.isnan(observed) & plan.is_modelled
    if not is_counted.any():
        return 1.0
    slack = _ROUNDING * np.sqrt(output_variances(plan))
    is_inside = (lower - slack <= observed) & (observed <= upper + slack)
    return float(is_inside[is_counted].mean())


def _end_figures(held_out: HeldOut, plan: RefitPlan) -> tuple[float | None, float | None]:
    """Return the root mean square error of the ends and their coverage, if any were tested."""
    if plan.ends is None:
        return None, None
    errors = held_out.ends - plan.ends[held_out.rows, None]
    errors = errors[~np.isnan(errors).any(axis=1)]
    if len(errors) == 0:
        return None, None
    is_inside = (errors.min(axis=1) <= 0) & (errors.max(axis=1) >= 0)
    return float(np.sqrt(np.mean(errors[:, 1] ** 2))), float(is_inside.mean())


def _can_be_corrected(plan: RefitPlan) -> bool:
    """Tell whether the held-out errors bear on new points anywhere among the runs."""
    if plan.runs.groups is not None:  # they are for a new group, as the user asked
        return False
    is_blind = plan.design == "sweeps" or two_level_inputs(plan.runs)
    return bool(plan.is_modelled.any()) and not is_blind


def _score_scale(errors: Array, held_out: HeldOut, units: Array) -> float:
    """Return the size of the held-out errors in their own stds. It is 1 if those stds are right.

    It goes by a quantile, since a few refits that lack a corner's run make far larger errors.
    All the tests of one unit, such as a cluster, count as one.
    """
    half_widths = np.where(
        errors > 0, held_out.predicted - held_out.lower, held_out.upper - held_out.predicted
    )
    is_informative = (np.abs(errors) > 0) & (half_widths > 0)  # not so on a bound, or in a gap
    if not is_informative.any():
        return 1.0
    scores = np.abs(errors[is_informative]) / half_widths[is_informative] * normal_width(LEVEL)
    weights = np.broadcast_to(1 / np.bincount(units)[units, None], errors.shape)[is_informative]
    order = np.argsort(scores)
    rank = np.searchsorted(np.cumsum(weights[order]), _SCORE_QUANTILE * weights.sum())
    return float(scores[order[rank]]) / normal_width(_SCORE_QUANTILE)


def _at_new_points(final: Any, score_scale: float, n_tests: int) -> float:
    """Return the error at new points, which are nearer to the runs than held-out ones are.

    The model's own std tells what that gains. The tests tell how far off that std is.
    """
    of_run, of_function = typical_std(final, True), typical_std(final, False)
    usual = of_run
    if _is_calibrated(final):
        usual = np.sqrt(max(of_run**2 - of_function**2, 0) + (_USUAL_RATIO * of_function) ** 2)
    weight = n_tests / (n_tests + _TESTS_FOR_HALF_WEIGHT)
    return float((score_scale * of_run) ** weight * usual ** (1 - weight))
