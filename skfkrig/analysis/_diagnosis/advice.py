"""What a diagnosis tells the user to do. Each `on_` function returns its sentences, or none."""

import numpy as np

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


def on_r2(r2: Array, labels: list[object]) -> list[str]:
    """Say which outputs are poorly predicted, given one R² for each label."""
    poor = np.flatnonzero(r2 < _POOR_R2)
    if len(poor) == 0:
        return []
    figure = f"R² is {r2[0]:.2f}"
    if len(r2) > 1:
        figure = (
            f"R² is as low as {r2[poor].min():.2f} in outputs {listed(labels[i] for i in poor)}"
        )
    return [
        f"Held-out runs are predicted poorly: {figure}. Unless y is mostly noise, add runs, narrow "
        "the inputs' ranges or try a target_transform."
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


def on_coverage(coverage: float, n_tests: int, is_calibrated: bool) -> list[str]:
    """Say if the intervals are too narrow, by more than chance in so many independent tests."""
    standard_error = np.sqrt(LEVEL * (1 - LEVEL) / n_tests)
    if not coverage < min(_POOR_COVERAGE, LEVEL - _STANDARD_ERRORS * standard_error):
        return []
    remedy = "Add runs" if is_calibrated else "Add runs, or fit with inference='posterior'"
    return [
        f"The {LEVEL:.0%} intervals hold only {coverage:.0%} of the held-out outputs, so they are "
        f"too narrow, at least without those runs. {remedy}."
    ]


def on_loo_rmse(loo_rmse: float, rmse: float, y_std: float) -> list[str]:
    """Say if the model's own figure is far too small."""
    if not rmse > max(_MOST_OPTIMISM * loo_rmse, _NEGLIGIBLE_ERROR * y_std):
        return []
    return [f"The model's loo_rmse_ of {loo_rmse:.3g} flatters it: refits give {rmse:.3g}."]


def on_suspect_runs(rows: Array, is_downweighted: bool) -> list[str]:
    """Name the runs that the others contradict."""
    if len(rows) == 0:
        return []
    remedy = "correct or drop them, or fit with outliers='downweight'"
    if is_downweighted:
        remedy = "the model downweights them, and these figures leave them out"
        remedy += ", unless the fit warned that they may be a real regime"
    return [f"The other runs contradict rows {listed(rows)}. Check that they converged; {remedy}."]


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
