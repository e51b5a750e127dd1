"""The least value of curves that press on zero and never pass it, such as counts."""

import numpy as np

from ..._families.ensemble import Ensemble
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation

# Runs pile up on zero at a point if this share of them lie below this share of the highest there.
# Stricter limits leave more negative counts; looser ones cut off lines that do cross zero.
_SHARE_OF_RUNS = 0.25
_NEAR_ZERO = 0.01
_FADED = 0.001  # so they do where all are below this share of the highest anywhere, as in a tail
_SHARE_OF_POINTS = 0.05
_CLEARLY_NEGATIVE = 1e-3  # a held-out prediction, in stds of the runs


def floor_of(ensemble: Ensemble, training: Training) -> float | None:
    """Return the least prediction to make, or None.

    It is 0, or for curves that are all above that, half of their least value.
    """
    if training.runs.t is None or training.transform.kind is not None:
        return None
    W, least = training.W, float(np.nanmin(training.runs.Y))
    if least < 0:
        return None
    highest = np.fmax.reduce(W)
    n_near = np.sum(_NEAR_ZERO * highest > W, axis=0)
    is_piled = n_near >= np.maximum(_SHARE_OF_RUNS * np.sum(~np.isnan(W), axis=0), 2)
    is_piled |= highest < _FADED * np.nanmax(highest)
    presses_on_zero = is_piled[training.is_modelled].mean() >= _SHARE_OF_POINTS

    folds = Validation.of(training).folds
    errors = ensemble.held_out(folds).errors
    predicted = W[folds.tested] / training.standardisation.scale - errors
    if presses_on_zero or np.any(predicted < -_CLEARLY_NEGATIVE):
        return float(np.nanmin(W)) / 2
    return None
