"""What tells curves that end at an event from those whose records are merely cut short."""

import numpy as np
from scipy.stats import gmean

from ..._core.linalg import EPS
from ..._inputs.prepared.validation import Validation
from ..member import Member
from ..weighing import rms_by_output
from .ending import Ending
from .records import grid_of

# The inputs predict the ends if they raise the held-out log likelihood by this much. The search
# flatters that, so that ends at random come to 10 now and then, and to 17 once in 700 designs.
_CONVINCING_GAIN = 20.0
_GAIN_AT_A_COMMON_VALUE = 5.0  # chance seldom gives such a value, so less will do
_LATE_SHARE = 0.2  # of a run's duration


def are_predictable(ending: Ending) -> bool:
    """Tell whether the inputs predict the held-out ends better than chance could."""
    has_ended = ending.brackets.has_ended
    # Stops at one point differ only by how the curves are carried on, which any inputs predict.
    if len(np.unique(ending.last_times[has_ended])) < 2:
        return False
    errors, spread = ending.duration_errors, np.var(ending.durations.values[has_ended])
    gain = len(errors) / 2 * np.log((spread + EPS) / (np.mean(errors**2) + EPS))
    return bool(gain > (_CONVINCING_GAIN if ending.end_value is None else _GAIN_AT_A_COMMON_VALUE))


def late_error(model: Member) -> float:
    """Return a model's held-out error just before the runs' ends, where an event shapes a curve.

    It is a geometric mean over the runs, or the one whose end is missed worst would decide.
    """
    training, ending = model.training, model.ending()
    assert ending is not None
    folds = Validation.of(training).folds
    errors = model.held_out(folds).errors * training.standardisation.scale
    progress = ending.progress(ending.own_features[folds.tested], grid_of(training))
    by_run = rms_by_output(np.where(progress > 1 - _LATE_SHARE, errors, np.nan).T)
    by_run = by_run[by_run > 0]
    return float(gmean(by_run)) if len(by_run) else 0.0
