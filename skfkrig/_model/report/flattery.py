"""The designs on which the leave-one-out error is far less than that at new settings."""

from typing import NamedTuple

from ..._core.linalg import TINY
from ..._core.solvers.gls import effective_outputs
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation, follows_a_path
from ..fit import Fit
from ..left_out import held_out_rmse, loo_rmse, std_at_new_points, std_of_y


class _Limits(NamedTuple):
    """When some measure of the error at new settings is worth telling."""

    times_loo: float  # above this multiple of the leave-one-out error, the summary gives it
    share_of_y: float  # and above this share of the std of y too, a warning does


# Leaving out a level doubles a grid's gap, so some growth of the error is no news.
_BETWEEN_LEVELS = _Limits(times_loo=5, share_of_y=0.25)
# Where no fold shows that error, the model's std stands for it. That is generous in the corners
# that a sorted table leaves empty, and under many inputs even for a good fit.
_OFF_A_PATH = _Limits(times_loo=10, share_of_y=0.01)
_UNDER_MANY_INPUTS = _Limits(times_loo=5, share_of_y=0.5)

_MOST_INPUTS_PER_RUN = 0.5  # each has a theta and a warp, so more give a parameter for every run
_FEW_INPUTS = 10  # up to so many, a small design's wide std would often condemn a sound fit


class Flattery(NamedTuple):
    """Why the leave-one-out error is less than that at new settings."""

    reason: str
    is_grave: bool  # whether the error there is large enough for a warning


def flattery(fit: Fit) -> Flattery | None:
    """Return why the leave-one-out error flatters, if the design shows that it does."""
    training = fit.tested.training
    validation = Validation.of(training)
    if not fit.training.varies:
        return None
    if validation.kind == "sweeps":
        return Flattery("the runs vary one input at a time, and cannot show interactions", True)

    if validation.leaves_out_levels:
        design = (
            "the runs lie on a grid" if validation.kind == "grid" else "an input has few levels"
        )
        reason = f"{design}, and leaving out whole levels gives"
        error, limits = held_out_rmse(fit, validation.strictest), _BETWEEN_LEVELS
    elif has_many_inputs(training):
        reason = "there are too few runs for so many inputs, and the std at new settings is"
        error, limits = std_at_new_points(fit), _UNDER_MANY_INPUTS
    elif follows_a_path(training):
        reason = "the runs follow a path, and the std elsewhere within their ranges is"
        error, limits = std_at_new_points(fit), _OFF_A_PATH
    else:
        return None
    if not error > limits.times_loo * loo_rmse(fit):
        return None
    return Flattery(f"{reason} {error:.4g}", error >= limits.share_of_y * std_of_y(fit))


def has_many_inputs(training: Training) -> bool:
    """Tell whether theta has the freedom to make any runs predict each other."""
    most = _MOST_INPUTS_PER_RUN * training.n_runs
    if training.encoder.layout.n_inputs <= max(most, _FEW_INPUTS):
        return False
    # Correlated inputs count as fewer. So, by chance, do independent ones: d count as nd / (n + d).
    Z = training.inputs.Z
    n_independent = effective_outputs((Z - Z.mean(axis=0)) / (Z.std(axis=0) + TINY))
    return n_independent > training.n_runs * most / (training.n_runs + most)
