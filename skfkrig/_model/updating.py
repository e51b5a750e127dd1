"""Adding runs to a fit, with its parameters held."""

from dataclasses import replace

import numpy as np

from .._core.linalg import threads_for
from .._inputs.runs import Tables
from .._inputs.training import Training
from .calibration import calibrate
from .fit import Fit
from .weighing import reweigh

_REMEDY = "Call update with refit=True."
_SAME_VALUE = 1e-12  # the relative change in a constant column that counts as rounding


def updated(fit: Fit, new: Tables) -> Fit:
    """Return the fit to its own runs and the new ones: weighed and calibrated, but not searched."""
    training = fit.training.with_runs(fit.runs.extended(new))
    _refuse_what_needs_a_search(fit, training)
    with threads_for(training.n_runs):
        ensemble = reweigh(fit.ensemble, training)
        widening = calibrate(ensemble, training, fit.n_parameters, fit.inference)
    return replace(fit, training=training, ensemble=ensemble, widening=widening)


def _refuse_what_needs_a_search(fit: Fit, training: Training) -> None:
    """Refuse new runs that the held parameters cannot describe."""
    if fit.description.parameters.nugget == 0:
        training.refuse_conflicts(_REMEDY)
    if training.noise is not None and fit.training.noise is None:
        raise ValueError(f"The model was fitted without noise_variance. {_REMEDY}")
    if training.varies and not fit.training.varies:
        raise ValueError(f"The model was fitted to a constant y. {_REMEDY}")
    encoder = training.encoder
    for index in np.flatnonzero((encoder.span == 0) & ~encoder.nested):
        column = training.inputs.columns[index]
        if not np.allclose(column, encoder.low[index], rtol=_SAME_VALUE, atol=0, equal_nan=True):
            raise ValueError(f"Column {encoder.names[index]!r} was constant so far. {_REMEDY}")
