"""Whether to warp curves, and how: judged with a fitted member's parameters held."""

import numpy as np
from numpy.linalg import norm

from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..ensemble import Ensemble
from ..member import Member
from ..weighing import cv_error, held_out_errors, rms
from .warped_curves import Asinh, WarpedCurveMember

_KNEES = (0.2, 0.02, 0.002)  # as shares of the largest value; then the log itself is tried
# The log's knee lies this far below the least value, or at half of it if some values are zero. It
# is never further below the largest than the last share: smaller values are rounding.
_KNEE_BELOW_LEAST = 0.01
_DEEPEST_KNEE = 1e-20
# Unless the runs differ by this share of their size, any of those warps is all but straight.
_LEAST_VARIATION = 0.1

# Curves span decades if, at this share of the points, the runs' deciles differ by this factor.
_SHARE_OF_POINTS = 0.2
_DECADES_RATIO = 30
_DECILES = (0.1, 0.9)


def log_like(training: Training) -> Asinh:
    """Return the warp that is the log for every value but zero."""
    sizes = np.abs(training.W[~np.isnan(training.W)])
    least, largest = float(sizes[sizes > 0].min()), float(sizes.max())
    knee = _KNEE_BELOW_LEAST * least if sizes.all() else least / 2
    return Asinh(max(knee, _DEEPEST_KNEE * largest), largest)


def spans_decades(training: Training, ratio: float = _DECADES_RATIO) -> bool:
    """Tell whether curves of one sign differ from run to run by more than a ratio."""
    W = training.W[:, training.is_modelled]
    if np.nanmin(W) < 0 < np.nanmax(W) or training.transform.kind is not None:
        return False
    sizes = np.sort(np.abs(W), axis=0)  # with NaN last
    last = np.sum(~np.isnan(W), axis=0) - 1
    low, high = (sizes[np.round(q * last).astype(int), np.arange(len(last))] for q in _DECILES)
    return bool(np.mean(high > ratio * low) >= _SHARE_OF_POINTS)


def relative_error(model: Member) -> float:
    """Return the held-out RMSE of the logs."""
    training = model.training
    log, observed = log_like(training), training.W[Validation.of(training).folds.tested]
    predicted = observed - held_out_errors(model)
    return rms(log.forward(observed) - log.forward(predicted))


def best_warp(training: Training, member: Member) -> tuple[Asinh | None, float]:
    """Return the warp that most helps a member, if any, and the share of its error that is left."""
    units, is_modelled = training.standardisation, training.is_modelled
    if norm(units.scale[is_modelled]) < _LEAST_VARIATION * norm(units.centre[is_modelled]):
        return None, 1.0
    log = log_like(training)
    warps = [Asinh(share * log.largest, log.largest) for share in _KNEES]
    warps = [warp for warp in warps if warp.knee > log.knee] + [log]

    held = Ensemble.single("trial", member)
    plain = cv_error(member)
    best, least = None, plain
    for warp in warps:  # from the mildest
        error = cv_error(WarpedCurveMember(training, held, warp))
        if error >= least:
            break
        best, least = warp, error
    return best, least / plain
