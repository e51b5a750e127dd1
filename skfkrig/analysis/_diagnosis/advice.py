"""What a diagnosis tells the user to do. Each `on_` function returns its sentences, or none."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..._core.linalg import Array
from ..._inputs.checks import listed
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.validation import DesignKind
from .refits import LEVEL

# Below this R² the error is a third of y's std. A higher limit would warn of useful models.
_POOR_R2 = 0.9

# Coverage is poor if it is below this, and short of the level by so many standard errors. Stricter
# limits would warn of intervals that are right.
_POOR_COVERAGE = 0.9
_STANDARD_ERRORS = 2

_MOST_OPTIMISM = 2  # of `loo_rmse_`; a smaller ratio is within the error of either figure
_NEGLIGIBLE_ERROR = 1e-6  # of y's std; below it the figures differ by rounding

_SMALL_QUANTILE = 0.25  # an error above this one of a positive output swamps its small values
_LEAST_SPAN = 100  # of that output's greatest run over its least: with less, a log gains little

_LEAST_FRESH_RUNS = 5  # with fewer, the RMSE is often off by a factor of two

_ADD_RUNS = "Add space-filling runs, from suggest_runs or skfkrig.design.MaxProSampler."


def two_level_inputs(runs: Runs) -> list[str]:
    """List the numeric inputs that take just two values. Nothing lies between two levels."""
    level = None if runs.fidelity is None else runs.fidelity.column
    return [
        runs.encoder.names[index]
        for index in runs.encoder.continuous
        if index != level and np.count_nonzero(~np.isnan(np.unique(runs.X[:, index]))) == 2
    ]


def on_design(kind: DesignKind, runs: Runs, has_users_folds: bool, has_steps: bool) -> list[str]:
    """Say what held-out runs cannot show in this design."""
    advice = []
    if kind == "sweeps":
        advice.append(
            "The runs are sweeps of one input at a time, so no held-out error can tell how inputs "
            f"interact. Away from the sweeps the error may be far above rmse. {_ADD_RUNS}"
        )
    if names := two_level_inputs(runs):
        inputs = "columns that the Pipeline's steps give as" if has_steps else "inputs"
        advice.append(
            f"The {inputs} {listed(names)} take only two levels, so no held-out error can tell "
            "what happens between them. If values between matter, add runs there."
        )
    if has_users_folds and kind in ("grid", "clustered"):
        advice.append(
            "The runs lie on a grid or in clusters, and the folds of cv may leave a held-out run's "
            "neighbours in, which flatters. With no cv, here or in the model, they go out together."
        )
    elif kind == "grid" and not names:
        advice.append(
            "The runs form a grid, which has few levels to hold out, so rmse is rough: no held-out "
            f"error can tell what lies between them, and it may be several times off. {_ADD_RUNS}"
        )
    return advice


def on_levels(runs: Runs) -> list[str]:
    """Say if the best level of fidelity could not be tested by itself."""
    if runs.fidelity is None or runs.level_codes is not None:
        return []
    if np.ptp(runs.X[:, runs.fidelity.column]) == 0:
        return []
    return [
        "The level of fidelity is a plain input here, so runs at all levels were tested, each at "
        "its own. Check the best level on a few fresh runs there."
    ]


def on_r2(r2: Array, labels: list[object], kind: str) -> list[str]:
    """Say which outputs are poorly predicted, given each label's R² on a `kind` of runs."""
    poor = np.flatnonzero(r2 < _POOR_R2)
    if len(poor) == 0:
        return []
    figure = f"R² is {r2[0]:.2f}"
    if len(r2) > 1:
        figure = (
            f"R² is as low as {r2[poor].min():.2f} in outputs {listed(labels[i] for i in poor)}"
        )
    return [
        f"{kind.capitalize()} runs are predicted poorly: {figure}. Unless y is mostly noise, add "
        "runs, narrow the inputs' ranges or try a target_transform."
    ]


def on_decades(
    observed: Array, errors: Array, labels: list[object], outputs: list[int]
) -> list[str]:
    """Say which of some outputs are positive, with small values lost in the held-out errors."""
    swamped = []
    for output in outputs:
        label, values, own_errors = labels[output], observed[:, output], errors[:, output]
        values = values[~np.isnan(values)]
        if len(values) == 0 or not 0 < _LEAST_SPAN * values.min() < values.max():
            continue
        if np.nanmean(own_errors**2) > np.quantile(values, _SMALL_QUANTILE) ** 2:
            swamped.append(label)
    if not swamped:
        return []
    where = f" in outputs {listed(swamped)}" if len(labels) > 1 else ""
    remedy = "target_transform='auto', which may take the log"
    if len(labels) > 1:
        remedy = (
            f"target_transform='auto' by name, as in {{{swamped[0]!r}: 'auto'}}, which may take "
            "the log of those positive outputs alone"
        )
    return [f"y spans decades{where}, and the error is larger than its small values. Try {remedy}."]


def _is_too_narrow(coverage: Array, n_tests: Array) -> Array:
    """Mask the shares that fall short by more than chance would give any one of them."""
    n_errors = -ndtri(ndtr(-_STANDARD_ERRORS) / len(coverage))  # Bonferroni's correction
    standard_errors = np.sqrt(LEVEL * (1 - LEVEL) / n_tests)
    return coverage < np.minimum(_POOR_COVERAGE, LEVEL - n_errors * standard_errors)


def _too_narrow(held: str, is_calibrated: bool, kind: str) -> list[str]:
    remedy = "Add runs" if is_calibrated else "Add runs, or fit with inference='posterior'"
    doubt = ", at least without those runs"
    if kind == "fresh":
        doubt = ", unless those runs were made in another way, or failed"
    return [f"The {LEVEL:.0%} intervals hold {held}, so they are too narrow{doubt}. {remedy}."]


def on_coverage(coverage: float, n_tests: int, is_calibrated: bool, kind: str) -> list[str]:
    """Say if the intervals are too narrow, by more than chance in so many independent tests."""
    if not _is_too_narrow(np.array([coverage]), np.array([n_tests])).any():
        return []
    return _too_narrow(f"only {coverage:.0%} of the {kind} outputs", is_calibrated, kind)


def on_coverage_by_output(
    coverage: Array, n_tests: Array, labels: list[object], is_calibrated: bool, kind: str
) -> list[str]:
    """Say the same of separate outputs, where the others would hide one."""
    narrow = np.flatnonzero(_is_too_narrow(coverage, n_tests))
    if len(narrow) == 0:
        return []
    names = listed(labels[output] for output in narrow)
    held = f"as few as {coverage[narrow].min():.0%} of the {kind} runs in outputs {names}"
    return _too_narrow(held, is_calibrated, kind)


def on_ends(coverage: float, n_tests: int) -> list[str]:
    """Say if fresh curves end outside their intervals, more often than chance would have it."""
    if not _is_too_narrow(np.array([coverage]), np.array([n_tests])).any():
        return []
    return [
        f"Only {coverage:.0%} of the fresh curves end within their {LEVEL:.0%} intervals. Check "
        "that each stops at the event, and not where its record was cut. If so, add runs."
    ]


def _flatters(loo_rmse: Array | float, rmse: Array | float, y_std: Array | float) -> Array:
    return rmse > np.maximum(_MOST_OPTIMISM * loo_rmse, _NEGLIGIBLE_ERROR * y_std)


def on_loo_rmse(loo_rmse: float, rmse: float, y_std: float, source: str) -> list[str]:
    """Say if the model's own figure is far below the one that `source` gave."""
    if not _flatters(loo_rmse, rmse, y_std):
        return []
    return [f"The model's loo_rmse_ of {loo_rmse:.3g} flatters it: {source} give {rmse:.3g}."]


def on_loo_rmse_by_output(
    loo_rmse: Array, rmse: Array, y_std: Array, labels: list[object], source: str
) -> list[str]:
    """Say the same of separate outputs, each in its own units."""
    flattered = np.flatnonzero(_flatters(loo_rmse, rmse, y_std))
    if len(flattered) == 0:
        return []
    worst = flattered[np.argmin(loo_rmse[flattered] / rmse[flattered])]
    return [
        f"The model's own left-out error, as in loo_rmse_, flatters it in outputs "
        f"{listed(labels[output] for output in flattered)}. For {labels[worst]!r} it is "
        f"{loo_rmse[worst]:.3g}, and {source} give {rmse[worst]:.3g}."
    ]


def on_repeats(rows: Array) -> list[str]:
    """Name the fresh runs that are not fresh."""
    if len(rows) == 0:
        return []
    return [
        f"Rows {listed(rows)} of test repeat the inputs of runs that the model was fitted to, so "
        "they flatter these figures. Drop them, and test at new settings."
    ]


def on_few_tests(n_tests: Array, labels: list[object]) -> list[str]:
    """Say if too few fresh runs have a value, given their number for each output."""
    few = np.flatnonzero(n_tests < _LEAST_FRESH_RUNS)
    if len(few) == 0:
        return []
    what = "the model" if len(few) == len(n_tests) else f"outputs {listed(labels[i] for i in few)}"
    return [
        f"Fewer than {_LEAST_FRESH_RUNS} fresh runs test {what}, which is too few to judge by. "
        "Make more, or call diagnose without test as well."
    ]


def on_extrapolation(rows: Array, names: list[str]) -> list[str]:
    """Name the fresh runs that lie far outside the model's, in the inputs of these names."""
    if len(rows) == 0:
        return []
    return [
        f"Rows {listed(rows)} of test lie well outside the runs' ranges in {listed(names)}, where "
        "the model extrapolates. Check their units. If it must hold there, add them with update."
    ]


def on_fresh_levels(n_cheaper: int, reach_best_level: bool) -> list[str]:
    """Say if some fresh runs do not count, or none tests the best level of fidelity."""
    advice = []
    if n_cheaper > 0:
        advice.append(
            f"The figures lack {n_cheaper} of the rows of test, which are at cheaper levels of "
            "fidelity than the others. To check such a level, pass its rows alone."
        )
    if not reach_best_level:
        advice.append(
            "No row of test is at the best level of fidelity, so these figures say nothing of it. "
            "Make a few fresh runs there."
        )
    return advice


def on_suspect_runs(rows: Array, is_downweighted: bool, are_tested: bool = True) -> list[str]:
    """Name the runs that the others contradict."""
    if len(rows) == 0:
        return []
    remedy = "correct or drop them, or fit with outliers='downweight'"
    if is_downweighted:
        remedy = "the model downweights them, and these figures leave them out"
        remedy += ", unless the fit warned that they may be a real regime"
    which = f"rows {listed(rows)}" if are_tested else f"rows {listed(rows)} of the fit"
    return [f"The other runs contradict {which}. Check that they converged; {remedy}."]


def on_failures(failures: list[ValueError]) -> list[str]:
    """Say if some folds are missing from the figures."""
    if not failures:
        return []
    return [
        f"The figures lack {len(failures)} of the folds, whose other runs could not be fitted: "
        f"{failures[0]}"
    ]


def on_search(model: object) -> list[str]:
    """Say that a search's choice is not tested."""
    if not hasattr(model, "best_estimator_"):
        return []
    return [
        "The search chose its parameters on all these runs, and the refits keep them. If it tried "
        "many, these figures are a little too good."
    ]
