"""A quick check of the mean structure for profiles."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.kernels.trends import MainEffects
from ..._core.linalg import TINY, Array
from ..._families.curves.profile_trends import PROFILE_TRENDS, profile_terms
from ..._inputs.checks import check_option
from ..._inputs.encoding import Encoder
from ..._inputs.printing import Printable, Printout, Section, spelled
from ..._inputs.tables import missing, read_table
from ..._inputs.targets import labelled_curves, read_grid, read_outputs

# Rounds of alternating least squares. More come nearer to the best fit of curves with many gaps.
_N_ALTERNATIONS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Separability(Printable):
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

    def _printout(self) -> Printout:
        n_runs, n_points = self.residuals.shape
        facts = [("error", spelled(self.error)), ("curves", f"{n_runs}, of {n_points} points")]
        return Printout("Separability: what one shape leaves of the curves", [Section(facts)])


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
    Y = labelled_curves(Y, len(table), t)
    curves = read_outputs(Y, len(table), "separability_error", gaps=True).reshape(len(table), -1)
    grid = read_grid(t, Y, curves.shape[1])
    is_observed = ~np.isnan(curves)

    is_nested = [missing(column).any() for column in table.columns]
    encoder = Encoder.learn(table, categorical_features, is_nested)
    Z = encoder.scale(encoder.read(table))
    terms, degrees_in_t = profile_terms(encoder, Z, trend, noise_factors, len(grid))
    input_basis = MainEffects(encoder.layout).basis(Z, terms)
    t_basis = _centred(grid)[:, None] ** np.array(degrees_in_t)
    basis = input_basis[:, None] * t_basis  # (runs, points, terms)

    residuals = _detrend(curves, basis, is_observed, has_mean_curve=trend == "curve")
    approximation = _rank_one(residuals, is_observed)

    error = np.linalg.norm((residuals - approximation)[is_observed])
    residual_norm = np.linalg.norm(residuals)
    if residual_norm > 0:
        error /= residual_norm
    return Separability(
        error=float(error),
        residuals=np.where(is_observed, residuals, np.nan),
        approximation=approximation,
    )


def _centred(grid: Array) -> Array:
    """Return the grid with mean 0 and, unless it is one point, range 1."""
    centred = grid - grid.mean()
    span = np.ptp(grid)
    return centred / span if span > 0 else centred


def _detrend(curves: Array, basis: Array, is_observed: Array, *, has_mean_curve: bool) -> Array:
    """Return the (runs, points) residuals of least squares on the basis, with 0 in the gaps."""
    # Along the last axis, a cell holds its output and then its regressors.
    cells = np.where(is_observed[..., None], np.dstack([curves, basis]), 0.0)
    if has_mean_curve:  # centring both at each point is the same as fitting a free mean there
        runs_per_point = np.maximum(is_observed.sum(axis=0), 1)
        cells -= cells.sum(axis=0) / runs_per_point[:, None]

    observed_cells = cells[is_observed]
    y = observed_cells[:, 0]
    F = observed_cells[:, 1:]
    coefficients = np.linalg.lstsq(F, y, rcond=None)[0]
    residuals = np.zeros(is_observed.shape)
    residuals[is_observed] = y - F @ coefficients
    return residuals


def _rank_one(residuals: Array, is_observed: Array) -> Array:
    """Return the leading singular term; with gaps, refined by alternating least squares."""
    left, singular_values, right = np.linalg.svd(residuals, full_matrices=False)
    amplitudes = left[:, 0] * singular_values[0]  # one for each run
    profile = right[0]  # one value for each point
    if not is_observed.all():
        for _ in range(_N_ALTERNATIONS):
            amplitudes = residuals @ profile / (is_observed @ profile**2 + TINY)
            profile = amplitudes @ residuals / (amplitudes**2 @ is_observed + TINY)
    return np.outer(amplitudes, profile)
