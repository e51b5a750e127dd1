"""Step 4, calibrate: the factor on the std that held-out errors call for."""

import numpy as np

from .._core.linalg import Array
from .._core.widening import widening, widening_curve
from .._families.ensemble import Ensemble
from .._families.grouped import groups_of
from .._inputs.training import Training
from .._inputs.validation import Validation

# Where the scale of curves stands on its floor, their true spread is taken from the runs.
_LEAST_RUNS_FOR_SPREAD = 5  # fewer could agree by chance
_LEAST_SPREAD = 1e-6  # as a share of that floor


def calibrate(ensemble: Ensemble, training: Training, n_parameters: float, inference: str) -> Array:
    """Return each output's factor on the std. Only the posterior is calibrated."""
    is_modelled = training.is_modelled
    if inference != "posterior" or not training.varies:
        return np.ones(len(is_modelled))
    if groups := groups_of(ensemble):
        factors = np.ones(len(is_modelled))
        for group in groups:
            own = calibrate(group.ensemble, group.training, group.n_parameters, inference)
            factors[group.columns] = own
        return factors
    errors, variances = ensemble.held_out(training, Validation.of(training).folds)
    grid = training.runs.t
    if grid is None:
        factor = widening(errors[:, is_modelled], variances[:, is_modelled], n_parameters)
        return np.full(len(is_modelled), factor)
    spread = _spread_over_scale(training)
    return spread * widening_curve(errors / spread, variances, grid, n_parameters)


def _spread_over_scale(training: Training) -> Array:
    """Return the curves' spread over their scale: 1, but less where the scale is on its floor."""
    W, scale = training.W, training.standardisation.scale
    n_seen = np.sum(~np.isnan(W), axis=0)
    on_floor = (scale == scale.min()) & (n_seen >= _LEAST_RUNS_FOR_SPREAD)
    ratio = np.ones(len(scale))
    ratio[on_floor] = np.nanstd(W[:, on_floor], axis=0) / scale[on_floor]
    return np.clip(ratio, _LEAST_SPREAD, 1)
