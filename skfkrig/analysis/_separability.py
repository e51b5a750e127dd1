"""A quick check of the mean structure for profiles."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.kernels.trends import Effects
from .._core.linalg import Array
from .._inputs.checks import check_option
from .._inputs.encoding import Encoder
from .._inputs.tables import missing, read_table
from .._inputs.targets import read_grid, read_outputs
from .._inputs.terms import PROFILE_TRENDS, profile_terms


@dataclass(frozen=True, eq=False)
class Separability:
    """How well detrended curves are one shape times one number a run.

    Attributes
    ----------
    error : float
        The norm of what that leaves, relative to the norm of the residuals.
    residuals, approximation : ndarray of shape (n_runs, n_points)
        The detrended curves, NaN in the gaps, and their best approximation of rank one.
    """

    error: float
    residuals: Array
    approximation: Array


def _rank_one(residuals: Array, seen: Array) -> Array:
    """Return the leading singular term; with gaps, refined by alternating least squares."""
    left, values, right = np.linalg.svd(residuals, full_matrices=False)
    by_run, by_point = left[:, 0] * values[0], right[0]
    for _ in range(0 if seen.all() else 200):
        by_run = residuals @ by_point / (seen @ by_point**2 + 1e-300)
        by_point = by_run @ residuals / (by_run**2 @ seen + 1e-300)
    return np.outer(by_run, by_point)


def separability_error(
    X: Any,
    Y: Any,
    t: Any = None,
    *,
    trend: str = "curve",
    noise_factors: Any = None,
    categorical_features: Any = "from_dtype",
) -> Separability:
    """Measure how separable curves are under a trend (Alshraideh and del Castillo, section 3.2).

    Compare trends by it, and prefer the simplest with nearly the least error.

    Parameters
    ----------
    X : array-like of shape (n_runs, n_features)
        The inputs; NaN is taken as "does not apply".
    Y : array-like of shape (n_runs, n_points)
        The curves, with NaN in the gaps.
    t, trend, noise_factors, categorical_features
        As for `skfkrig.BayesianProfileKriging`. The trend is fitted by least squares.

    Returns
    -------
    result : Separability
        With the ``error``, from 0 to 1.

    Examples
    --------
    >>> from skfkrig.analysis import separability_error
    >>> round(separability_error([[0], [1], [2]], [[1, 2], [2, 4], [4, 8]]).error, 6)
    0.0
    """
    check_option(trend, "trend", PROFILE_TRENDS)
    table = read_table(X, min_rows=2)
    values = read_outputs(Y, len(table), "separability_error", gaps=True).reshape(len(table), -1)
    grid, seen = read_grid(t, Y, values.shape[1]), ~np.isnan(values)
    encoder = Encoder.learn(table, categorical_features, [missing(c).any() for c in table.columns])
    Z, along = encoder.scale(encoder.read(table)), (grid - grid.mean()) / (np.ptp(grid) or 1.0)
    terms, degrees = profile_terms(encoder, Z, trend, noise_factors, len(grid))
    basis = Effects(encoder.layout).basis(Z, terms)[:, None] * along[:, None] ** np.array(degrees)
    cells = np.where(seen[..., None], np.dstack([values, basis]), 0.0)
    if trend == "curve":
        cells -= cells.sum(0) / np.maximum(seen.sum(0), 1)[:, None]
    y, F, residuals = cells[seen][:, 0], cells[seen][:, 1:], np.zeros(seen.shape)
    residuals[seen] = y - F @ np.linalg.lstsq(F, y, rcond=None)[0]
    approximation = _rank_one(residuals, seen)
    error = np.linalg.norm((residuals - approximation)[seen]) / (np.linalg.norm(residuals) or 1.0)
    return Separability(float(error), np.where(seen, residuals, np.nan), approximation)
