"""From the error at held-out runs to that at new ones, which lie nearer to the other runs."""

from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.validation.inflation import normal_width
from ..._estimators.base.access import RefitPlan, typical_std, typical_std_by_output
from .advice import two_level_inputs
from .figures import Comparison
from .refits import LEVEL

# `rmse` scales the model's std at new points by how its refits' errors compare with their stds.
# With this many independent tests, that ratio and the usual one count alike. More is steadier, and
# slower to see that a model is wrong.
_TESTS_FOR_HALF_WEIGHT = 10
_SCORE_QUANTILE = 0.85  # of the errors in their stds: a lower one misses the worse places
_USUAL_RATIO = 0.65  # for a calibrated std, which is wide enough for the worse places too
# `rmse` stays within these multiples of the held-out error. A wider range trusts the model's std
# further: that suits a smooth output, and is optimistic for a model too sure of itself.
_LEAST_CORRECTION = 0.03
_MOST_CORRECTION = 3.0


def is_calibrated(final: Any) -> bool:
    """Tell whether an estimator fits its std to held-out errors."""
    return getattr(final, "inference", None) == "posterior"


def can_be_corrected(plan: RefitPlan) -> bool:
    """Tell whether the held-out errors bear on new points anywhere among the runs."""
    if plan.runs.groups is not None:  # they are for a new group, as the user asked
        return False
    is_blind = plan.design == "sweeps" or two_level_inputs(plan.runs)
    return bool(plan.is_modelled.any()) and not is_blind


def corrected(final: Any, plan: RefitPlan, found: Comparison) -> tuple[float, Array]:
    """Return the error at new runs: of all the outputs together, and of each."""

    def estimate(outputs: Any, held_out_rmse: float, of_run: float, of_function: float) -> float:
        scale = _score_scale(found, outputs, plan.unit_of_row[found.tests.rows])
        rmse = _at_new_points(final, scale, plan.n_independent_tests, of_run, of_function)
        least, most = _LEAST_CORRECTION * held_out_rmse, _MOST_CORRECTION * held_out_rmse
        return float(np.clip(rmse, least, most))

    stds = typical_std(final, True), typical_std(final, False)
    pooled = estimate(slice(None), found.pooled_rmse, *stds)
    if len(found.rmse) == 1:
        return pooled, np.array([pooled])
    own_stds = typical_std_by_output(final, True), typical_std_by_output(final, False)
    by_output = enumerate(zip(found.rmse, *own_stds, strict=True))
    return pooled, np.array([estimate([output], *figures) for output, figures in by_output])


def _score_scale(found: Comparison, outputs: Any, units: Array) -> float:
    """Return the size of the held-out errors in their own stds. It is 1 if those stds are right.

    It goes by a quantile, since a few refits that lack a corner's run make far larger errors.
    All the tests of one unit, such as a cluster, count as one.
    """
    parts = found.errors, found.tests.lower, found.tests.predicted, found.tests.upper
    errors, lower, predicted, upper = (part[:, outputs] for part in parts)
    half_widths = np.where(errors > 0, predicted - lower, upper - predicted)
    is_informative = (np.abs(errors) > 0) & (half_widths > 0)  # not so on a bound, or in a gap
    if not is_informative.any():
        return 1.0
    scores = np.abs(errors[is_informative]) / half_widths[is_informative] * normal_width(LEVEL)
    weights = np.broadcast_to(1 / np.bincount(units)[units, None], errors.shape)[is_informative]
    order = np.argsort(scores)
    rank = np.searchsorted(np.cumsum(weights[order]), _SCORE_QUANTILE * weights.sum())
    return float(scores[order[rank]]) / normal_width(_SCORE_QUANTILE)


def _at_new_points(
    final: Any, score_scale: float, n_tests: int, of_run: float, of_function: float
) -> float:
    """Return the error at new points, which are nearer to the runs than held-out ones are.

    The model's own std tells what that gains. The tests tell how far off that std is.
    """
    usual = of_run
    if is_calibrated(final):
        usual = np.sqrt(max(of_run**2 - of_function**2, 0) + (_USUAL_RATIO * of_function) ** 2)
    weight = n_tests / (n_tests + _TESTS_FOR_HALF_WEIGHT)
    return float((score_scale * of_run) ** weight * usual ** (1 - weight))
