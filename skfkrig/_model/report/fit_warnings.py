"""The reasons not to trust a fit, of which the gravest becomes its one warning."""

import numpy as np
from scipy.sparse import coo_array

from ..._core.grids.columns import column_moments
from ..._core.linalg import Array
from ..._core.solvers.gls import effective_outputs
from ..._families.default import EndsInDoubt
from ..._inputs.checks import listed, rows_of, warn
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..fit import Fit
from ..left_out import loo_rmse, std_at_new_points, std_of_y
from ..outliers.codes import flat_values, may_be_a_regime, ties_of
from .flattery import flattery, has_many_inputs
from .slopes import wrong_slopes

# Fitting parameters to pure noise also lowers the left-out error. The share that it takes off
# is about slope * sqrt(parameters per output) / runs + floor, up to a cap.
_CHANCE_SLOPE = 5
_CHANCE_FLOOR = 0.01
_CHANCE_CAP = 0.45
_LEAST_RUNS_TO_JUDGE = 8  # with fewer, a sound fit would be warned of too often
_RUNS_TO_COUNT_OUTPUTS = 200  # more would cost time, and hardly change the count

_MOST_AT_BEST = 2 / 3  # of the runs: no plan spends so much on the level that costs most
_LEAST_SHARE_OF_CELLS = 0.25  # of a field: fewer say too little of a run's other cells

_ENDS_IN_DOUBT = (
    "The inputs predict where the curves stop, but the runs cannot tell whether each is over "
    "there. So predictions go on past those ends. Pass ends='event' if a run ends at an event, "
    "such as a failure, or ends='cut' if only its record stops."
)


def warn_of_fit(fit: Fit, name: str) -> None:
    """Warn of bad or empty runs; or else of a design that flatters; or else of a useless fit."""
    message = (
        _reversed_levels(fit) or _empty_fields(fit) or _bad_runs(fit) or _optimistic_design(fit)
    )
    message = message or _no_information(fit.tested, name) or _too_many_inputs(fit, name)
    if message is not None:
        warn(UserWarning(message))
    if (message := wrong_slopes(fit)) is not None:
        warn(UserWarning(message))
    if (message := _unseen_at_best_level(fit)) is not None:
        warn(UserWarning(message))
    if fit.found(EndsInDoubt) is not None:
        warn(UserWarning(_ENDS_IN_DOUBT))


def _reversed_levels(fit: Fit) -> str | None:
    """Say so if the best level has most of the runs, as when the column holds a mesh's spacing."""
    runs = fit.runs
    if runs.fidelity is None or runs.level_codes is None or runs.best_rows.mean() <= _MOST_AT_BEST:
        return None
    best = runs.fidelity.labels(runs.encoder, runs.level_codes)[-1]
    return (
        f"fidelity_feature takes {best!r} as the best level, yet most runs are at that. Greater "
        "must be better: if the column holds a spacing or a tolerance, pass its negative. If the "
        "order is right, the few cheap runs add little, and you can drop them."
    )


def _unseen_at_best_level(fit: Fit) -> str | None:
    """Say so if the best runs lack a label, or hold an input fixed that the cheap ones vary."""
    runs, encoder = fit.runs, fit.runs.encoder
    if runs.fidelity is None or runs.level_codes is None:
        return None
    for index in np.setdiff1d(encoder.active, runs.fidelity.column):
        values, labels = runs.X[:, index], encoder.levels[index]
        at_best = values[runs.best_rows]
        unseen = np.setdiff1d(values[~np.isnan(values)], at_best)
        if len(unseen) == 0 or (labels is None and len(np.unique(at_best)) > 1):
            continue
        lack = "hold it at one value"
        if labels is not None:
            lack = f"lack its labels {listed(labels[int(code)] for code in unseen)}"
        return (
            f"The runs cannot show how {encoder.names[index]!r} changes the difference between the "
            f"levels, since those at the best level {lack}. Do not trust that level's predictions "
            "or intervals elsewhere, or add such runs."
        )
    return None


def _empty_fields(fit: Fit) -> str | None:
    if not fit.runs.is_field:
        return None
    n_seen = np.array([np.count_nonzero(~np.isnan(field)) for field in fit.all_runs.Y])
    is_empty = n_seen[fit.all_runs.given_rows] < _LEAST_SHARE_OF_CELLS * np.median(n_seen)
    if not is_empty.any():
        return None
    return (
        f"The fields in {rows_of(is_empty)} have under {_LEAST_SHARE_OF_CELLS:.0%} of the cells "
        "that most runs have. The rest is filled in from other runs, which can spoil the fit. "
        "Rerun or drop those runs."
    )


def _bad_runs(fit: Fit) -> str | None:
    is_suspect = np.isin(fit.modelled_rows, fit.outliers.suspect_rows)
    if not is_suspect.any():
        return None
    ties = [tie for tie in ties_of(fit) if is_suspect[tie.rows].all()]
    # Once other runs are set aside, only a possible regime can have been left in.
    ties = [tie for tie in ties if len(fit.set_aside_rows) > 0 or may_be_a_regime(tie, fit)]
    if np.array_equal(np.any([tie.rows for tie in ties], axis=0), is_suspect):
        return _regime_or_code(fit, [tie.value for tie in ties])
    where = f"rows {listed(fit.suspect_runs)}{_in_outputs(fit)}"
    cause = _shared_code(fit) or "They may not have converged, or may hold a code for a failure."
    return (
        f"The other runs contradict {where} (positions from 0; see suspect_runs_). {cause} Check, "
        "rerun or drop them, or pass outliers='downweight' to fit without them. If they are real, "
        "pass outliers='ignore'."
    )


def _regime_or_code(fit: Fit, values: list[float]) -> str:
    rows = fit.fitted_suspect_runs
    held = " or ".join(f"{value:.10g}" for value in np.unique(values))
    return (
        f"Of the runs, {len(rows)} hold exactly {held}, in a region of their own: rows "
        f"{listed(rows)}{_in_outputs(fit)} (positions from 0; see suspect_runs_). That may be a "
        "real regime, or a code for a failure. The runs cannot tell which, so these are fitted "
        "like the others. If they failed, rerun or drop them. If they are real, pass "
        "outliers='ignore'."
    )


def _in_outputs(fit: Fit) -> str:
    """Name the outputs in which runs are suspect, unless there is just one, with no name."""
    target, columns = fit.runs.target, fit.outliers.suspect_outputs
    if not columns or (target.y_is_1d and target.name is None):
        return ""
    labels = [target.name] if target.y_is_1d else target.labels
    if labels is None:
        return f" in columns {listed(columns)} of y"
    return f" in outputs {listed(labels[column] for column in columns)}"


def _shared_code(fit: Fit) -> str | None:
    """Say which value the most suspect rows hold, if several hold one."""
    Y = fit.all_runs.Y[list(fit.outliers.suspect_rows)]
    held = (
        flat_values(Y)[:, None] if fit.runs.target.is_curve else Y[:, fit.outliers.suspect_outputs]
    )
    rows, columns = np.nonzero(~np.isnan(held))
    once_a_row = np.unique(np.c_[held[rows, columns], rows], axis=0)[:, 0]
    values, counts = np.unique(once_a_row, return_counts=True)
    if counts.max(initial=0) < 2:
        return None
    return (
        f"Of those, {counts.max()} hold exactly {values[counts.argmax()]:.10g}, which may be a "
        "code for a failure."
    )


def _optimistic_design(fit: Fit) -> str | None:
    found = flattery(fit) if fit.inference == "posterior" else None
    if found is None or not found.is_grave:
        return None
    return (
        f"loo_rmse_ ({loo_rmse(fit):.4g}) flatters this model: {found.reason}. Add space-filling "
        "runs, such as those of skfkrig.analysis.suggest_runs or of a MaxPro design."
    )


def _too_many_inputs(fit: Fit, name: str) -> str | None:
    """Say so when the left-out error is no guide, and the model's own std is that of y."""
    training = fit.tested.training
    if training.n_runs < _LEAST_RUNS_TO_JUDGE or not (
        training.varies and has_many_inputs(training)
    ):
        return None
    std, spread = std_at_new_points(fit), std_of_y(fit)
    if std < spread:
        return None
    return (
        f"{name} may predict new runs no better than the mean does: its std there is {std:.4g}, "
        f"and that of y is {spread:.4g}. With {training.encoder.layout.n_inputs} inputs for "
        f"{training.n_runs} runs, even noise can be fitted, so loo_rmse_ is no guide. Add runs, or "
        "drop inputs that cannot matter."
    )


def _no_information(fit: Fit, name: str) -> str | None:
    """Say so when the leave-one-out gain over the mean is what chance would give."""
    training = fit.training
    judged = _best_runs(training)
    errors = fit.left_out.errors[np.ix_(judged, training.is_modelled)]
    seen = np.isfinite(errors)
    n_units = len(np.unique(Validation.of(training).units[judged]))
    if n_units < _LEAST_RUNS_TO_JUDGE or not seen.any():
        return None
    errors_of_mean = _left_out_errors_of_the_mean(training)
    n_outputs = effective_outputs(np.nan_to_num(errors_of_mean[:_RUNS_TO_COUNT_OUTPUTS]))
    parameters_per_output = fit.n_parameters / n_outputs
    chance_gain = _CHANCE_SLOPE * np.sqrt(parameters_per_output) / len(judged) + _CHANCE_FLOOR
    chance_gain = min(chance_gain, _CHANCE_CAP)
    scale = training.standardisation.scale[training.is_modelled]
    weights = training.runs.target.error_weights(scale)
    errors, errors_of_mean = errors * weights, errors_of_mean * weights
    if np.sum(errors[seen] ** 2) > (1 - chance_gain) * np.sum(errors_of_mean[seen] ** 2):
        return (
            f"{name} predicts left-out runs no better than the mean does, "
            "beyond what chance allows. Add runs, narrow the inputs' ranges or check that the "
            "rows of X and y match; y may also be mostly noise."
        )
    return None


def _best_runs(training: Training) -> Array:
    """Return the runs at the best level of fidelity; with no levels, all of them."""
    return np.unique(training.run_of_row[training.runs.best_rows])


def _left_out_errors_of_the_mean(training: Training) -> Array:
    """Return the standardised errors of predicting those runs by their mean in the other folds."""
    runs = _best_runs(training)
    S = training.standardised[np.ix_(runs, training.is_modelled)]
    is_seen, centred = ~np.isnan(S), np.nan_to_num(S - column_moments(S)[0])
    fold = Validation.of(training).fold_of_run[runs]
    members = coo_array((np.ones(len(fold)), (fold, np.arange(len(fold))))).tocsr()
    n_others = is_seen.sum(axis=0) - (members @ is_seen)[fold]
    left_out = centred + (members @ centred)[fold] / np.maximum(n_others, 1)
    return np.where(is_seen & (n_others > 1), left_out, S)  # with few others, the centre stands in
