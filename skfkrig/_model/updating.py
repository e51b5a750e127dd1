"""Adding runs to a fit, with its parameters held."""

from dataclasses import replace

import numpy as np

from .._core.kernels.parameters import Parameters
from .._core.linalg import TINY, Array, threads_for
from .._core.validation.folds import Folds
from .._families.ensemble import Ensemble
from .._families.member import LeftOut, Member
from .._families.numbers.grouped import Group, Grouped
from .._families.slopes.sloped import weight_of_slopes
from .._families.weighing import reweigh
from .._inputs.prepared.runs import Runs, Tables
from .._inputs.prepared.training import Training
from .curves.cells import on_all_cells
from .fit import Fit
from .inflation import inflation_of
from .report.slopes import models_with_slopes

REMEDY = "Call update with refit=True."
_SAME_VALUE = 1e-12  # the relative change in a constant column that counts as rounding
# The runs may grow by this factor before the parameters are searched again. By then, held ones
# typically give two or three times the error of a new fit, however many runs they were fitted to.
MOST_GROWTH = 3
# New runs may raise the old ones' left-out error by this factor, or to this share of the std of y.
# Stricter limits cost more searches.
_MOST_ERROR_GROWTH = 3
_HARMLESS_ERROR = 0.005
# The held parameters cannot follow the new runs if so many of them, and such a share, are so many
# stds off when left out. Fewer may be bad runs, or the tails of the noise.
_LEAST_SURPRISES = 5
_SURPRISING_SHARE = 0.02
_SURPRISING_SCORE = 4
_TIMES_OLD_SHARE = 3  # on top of that share; with less, chance alone would often do


def updated(fit: Fit, new: Tables) -> Fit:
    """Return the fit to its own runs and the new ones: weighed and inflated, but not searched."""
    if fit.sample is not None:
        on_sample = updated(fit.sample.fit, replace(new, Y=new.Y[:, fit.sample.cells]))
        return on_all_cells(replace(fit.sample, fit=on_sample), fit.all_runs.extended(new))
    training = fit.training.with_runs(fit.runs.extended(new))
    _refuse_new_variation(fit.training, training)
    with threads_for(training.n_runs):
        if fit.ensemble.output_groups() or (training.has_gaps and training.runs.t is None):
            ensemble = _updated_by_group(fit, training)
        else:
            ensemble = reweigh(_open_to_noise(fit.ensemble, fit.training, training), training)
        inflation = inflation_of(ensemble, fit.n_parameters, fit.inference)
    return replace(
        fit,
        training=training,
        ensemble=ensemble,
        inflation=inflation,
        outliers=fit.outliers.extended(new),
        n_added_rows=fit.n_added_rows + len(new.Y),
    )


def has_outgrown(fit: Fit) -> bool:
    """Tell whether the runs, or those of one output, far outnumber those that were searched."""
    training = fit.training
    searched = np.unique(training.run_of_row[: len(fit.runs.Y) - fit.n_added_rows])
    if training.runs.t is not None:
        return training.n_runs > MOST_GROWTH * len(searched)
    is_seen = ~np.isnan(training.W)
    return bool(np.any(is_seen.sum(axis=0) > MOST_GROWTH * is_seen[searched].sum(axis=0)))


def contradicts_parameters(before: Fit, after: Fit) -> bool:
    """Tell whether the held parameters leave no room for the new runs, however few those are."""
    if after.ensemble.is_outgrown() or _misplaces_a_jump(before, after):
        return True
    if _has_untried_slopes(before, after):
        return True
    if _lacks_levels(after) or _noisy_levels(after.runs) != _noisy_levels(before.runs):
        return True
    if after.runs.encoder.lacks_a_circle(after.runs.X):
        return True
    return _spoils_old_runs(before, after) or _misses_new_runs(before, after)


def _has_untried_slopes(before: Fit, after: Fit) -> bool:
    """Tell whether new slopes go to a model that hardly uses any, or must strain to follow them."""
    if after.runs.gradients is None:
        return False
    is_new = np.sum(~np.isnan(after.runs.gradients[len(before.runs.Y) :]), axis=(0, 2)) > 0
    if is_new.any() and after.runs.level_codes is not None:  # a level may be in a form without any
        return True
    for columns, model in models_with_slopes(after):
        if is_new[columns].any() and weight_of_slopes(model) < 1 / 2:
            return True
    old, new = before.description, after.description
    has_grown = (new.sigma2 > _MOST_ERROR_GROWTH * old.sigma2) & before.training.is_modelled
    return bool(np.any(has_grown & is_new))


def _lacks_levels(fit: Fit) -> bool:
    """Tell whether some output has no model for each level of fidelity, and now could have."""
    return any(
        each.training.runs.level_codes is not None and each.ensemble.levelled() is None
        for each in fit.ensemble.output_groups() or [fit]
    )


def _noisy_levels(runs: Runs) -> set[int]:
    """Return the levels of fidelity whose models have a place for known noise."""
    return set() if runs.level_codes is None else set(runs.level_of_row[runs.noise > 0])


def _misplaces_a_jump(before: Fit, after: Fit) -> bool:
    """Tell whether a run is on the wrong side of a jump, so that the smooth part must bend."""
    old, new = before.description, after.description
    has_grown = (new.sigma2 > _MOST_ERROR_GROWTH**2 * old.sigma2) & before.training.is_modelled
    return bool(old.jumps) and bool(has_grown.any())


def _misses_new_runs(before: Fit, after: Fit) -> bool:
    """Tell whether the new runs show a feature that is too fine for the held parameters."""
    training = after.training
    if after.inference != "posterior" or training.runs.target.is_curve:
        return False
    new_runs = np.unique(training.run_of_row[len(before.runs.Y) :])
    if len(new_runs) < _LEAST_SURPRISES:
        return False
    with threads_for(training.n_runs):
        errors, variances = after.ensemble.held_out(Folds(alone=new_runs))
    # The misses themselves have raised sigma², and must not be excused by that.
    old_sigma2, new_sigma2 = before.description.sigma2, after.description.sigma2
    sigma2_share = np.minimum(old_sigma2, new_sigma2) / (new_sigma2 + TINY)
    n_surprises, share = _surprises(before, LeftOut(errors, sigma2_share * variances))
    is_missed = (n_surprises >= _LEAST_SURPRISES) & before.training.is_modelled
    if not is_missed.any():
        return False
    _, old_share = _surprises(before, before.left_out)  # uneven noise makes some all the time
    return bool(np.any(is_missed & (share >= _SURPRISING_SHARE + _TIMES_OLD_SHARE * old_share)))


def _surprises(fit: Fit, left_out: LeftOut) -> tuple[Array, Array]:
    """Return each output's number and share of errors that are far beyond the fit's stds."""
    stds = fit.inflation.near * np.sqrt(left_out.variances)
    count = np.sum(np.abs(left_out.errors) > _SURPRISING_SCORE * stds, axis=0)
    n_tested = np.sum(~np.isnan(left_out.errors), axis=0)
    return count, count / np.maximum(n_tested, 1)


def _spoils_old_runs(before: Fit, after: Fit) -> bool:
    """Tell whether the new runs break a law that a warp, an additive part or slopes fit closely."""
    ensembles = [group.ensemble for group in before.ensemble.output_groups()] or [before.ensemble]
    has_slopes = after.runs.gradients is not None
    if not (has_slopes or any(_fits_a_law(each.describe().parameters) for each in ensembles)):
        return False
    old_rows = np.arange(len(before.runs.Y))

    def errors(fit: Fit) -> Array:
        """Return each output's mean squared left-out error over the old rows, standardised."""
        left_out = fit.left_out.errors[fit.training.run_of_row[old_rows]]
        return np.mean(np.nan_to_num(left_out) ** 2, axis=0)

    allowed = np.maximum(_MOST_ERROR_GROWTH**2 * errors(before), _HARMLESS_ERROR**2)
    is_spoilt = errors(after) > allowed
    return bool(is_spoilt[before.training.is_modelled].any())


def _fits_a_law(parameters: Parameters) -> bool:
    has_warped_sum = parameters.additive is not None and parameters.warps_additive
    return has_warped_sum or parameters.output_warp is not None


def _updated_by_group(fit: Fit, training: Training) -> Ensemble:
    """Update each group of outputs on the new runs that have them."""
    before = fit.training
    varying = np.flatnonzero(before.is_modelled)
    old_groups = fit.ensemble.output_groups() or (
        Group(before, varying, fit.ensemble, fit.n_parameters),
    )
    groups = []
    for old in old_groups:
        for columns in training.by_gaps(old.columns):
            held = old
            if len(columns) < old.training.n_outputs:  # the new runs' gaps split the group
                if old.ensemble.levelled():
                    raise ValueError(
                        f"The model of levels was fitted to a y with no gaps. {REMEDY}"
                    )
                held = old.conditioned(before, columns)
            part = training.of_outputs(columns)
            ensemble = reweigh(_open_to_noise(held.ensemble, held.training, part), part)
            groups.append(Group(part, columns, ensemble, old.n_parameters))

    # An output that was constant has no parameters yet, so it takes the leading group's.
    for column in np.flatnonzero(training.is_modelled & ~before.is_modelled):
        columns, leading = np.array([column]), groups[0]
        if leading.ensemble.levelled() or not leading.can_share_with(training.of_outputs(columns)):
            raise ValueError(f"Column {column} of y was constant so far. {REMEDY}")
        groups.append(leading.reported_alone().conditioned(training, columns))
    return Ensemble.single("groups", Grouped(training, tuple(groups)))


def _open_to_noise(ensemble: Ensemble, before: Training, training: Training) -> Ensemble:
    """Return the members whose parameters have a place for the new noise. Refuse it if none has."""
    if training.noise is not None and before.noise is None:
        raise ValueError(f"The model was fitted without noise_variance. {REMEDY}")
    if ensemble.levelled() or allows_conflicts(ensemble, training):  # levels check their own parts
        return ensemble
    members = () if ensemble.is_mixed else ensemble.members  # else the reported one decides
    has_nugget = np.array([_has_nugget(member) for member in members], dtype=bool)
    if not has_nugget.any():
        training.refuse_conflicts(f"{REMEDY} If nugget is 0, first set it to 'auto'.")
    return ensemble.only(has_nugget)


def allows_conflicts(ensemble: Ensemble, training: Training) -> bool:
    """Tell whether the members have a nugget for any repeats that disagree."""
    members = () if ensemble.is_mixed else ensemble.members
    return not training.is_conflicting.any() or all(map(_has_nugget, (ensemble.reported, *members)))


def _has_nugget(member: Member) -> bool:
    return member.describe().parameters.nugget > 0


def _refuse_new_variation(before: Training, training: Training) -> None:
    """Refuse new runs that vary what was constant in the search."""
    if training.varies and not before.varies:
        raise ValueError(f"The model was fitted to a constant y. {REMEDY}")
    encoder = training.encoder
    for index in np.flatnonzero((encoder.span == 0) & ~encoder.nested):
        column = training.inputs.columns[index]
        if not np.allclose(column, encoder.low[index], rtol=_SAME_VALUE, atol=0, equal_nan=True):
            raise ValueError(f"Column {encoder.names[index]!r} was constant so far. {REMEDY}")
