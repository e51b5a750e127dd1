"""The cheap test of whether a smooth fit has smeared a jump.

Such a fit is worst at the runs beside the jump, and there it is steepest across the jump.
"""

from math import cos, log, sin, sqrt

import numpy as np

from ..kernels.parameters import Parameters, Sites
from ..linalg import TINY, Array, root_mean_square, squares
from .residuals import Residuals
from .search import LEAST_RUNS

_WORST_SHARE = 0.05  # of the runs
_LEAST_LEVELS = 10  # between fewer values of an input, a step is just that input's effect
_MOST_INPUTS = 10  # that are searched
_TESTED_INPUTS = 3  # each costs a pass over P
_TURNS = (0.0, -0.2, 0.2)  # in radians, since the steepest direction is only roughly the normal
# By so much log likelihood a face must beat log(runs * inputs). Less finds fainter jumps, and makes
# more fits pay for a search in vain.
_MARGIN = 2.0
_HEAVY_TAILS = 4.0  # standard errors by which a kurtosis must exceed the normal's
_CLOSE_FIT = 0.1  # of the std of y: below this error, the corners of a smooth fit give such tails


def inputs_to_search(sites: Sites, parameters: Parameters, residuals: Residuals) -> Array:
    """Return the columns of Z in which to look for jumps; none if nothing speaks for any."""
    n_runs = len(sites.Z)
    n_levels = 1 + np.count_nonzero(np.diff(np.sort(sites.Z, axis=0), axis=0), axis=0)
    columns = np.flatnonzero(n_levels >= _LEAST_LEVELS)
    if len(columns) == 0:
        return columns

    errors, scores = residuals.alpha / residuals.precisions, residuals.scores
    worst = np.argsort(-np.abs(scores))[: max(LEAST_RUNS, int(_WORST_SHARE * n_runs))]
    kernel = sites.correlation(parameters)
    slopes = kernel.input_gradient(kernel.embed(sites.Z), sites.Z[worst], residuals.alpha[:, None])
    columns = columns[np.argsort(-squares(slopes[:, 0, columns]))[:_MOST_INPUTS]]

    has_face = _best_gain(residuals, columns, slopes[:, 0]) > log(n_runs * len(columns)) + _MARGIN
    # A curved or bounded region has no one good face, but leaves a few large errors.
    kurtosis = np.mean(scores**4) / (np.mean(scores**2) ** 2 + TINY)
    has_tails = kurtosis > 3 + _HEAVY_TAILS * sqrt(24 / n_runs)
    if has_face or (has_tails and root_mean_square(errors) > _CLOSE_FIT):
        return np.sort(columns)
    return columns[:0]


def _best_gain(residuals: Residuals, columns: Array, slopes: Array) -> float:
    """Return the most that one face gains: in a leading column, or across the steepest slopes."""
    axes = np.eye(residuals.U.shape[1])[columns]
    normals = list(axes[:_TESTED_INPUTS])
    if len(columns) > 1:
        steepest, second = np.linalg.svd(slopes[:, columns], full_matrices=False)[2][:2] @ axes
        normals += [cos(turn) * steepest + sin(turn) * second for turn in _TURNS]
    found = residuals.best_faces(np.array(normals), np.ones(len(residuals.U)), LEAST_RUNS)
    return max((gain for gain, _ in found), default=0.0)
