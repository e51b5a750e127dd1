"""The covariance of `small_objective` as plain formulas that share no code with the package.

A vector holds 3 log thetas, 3 warps, the log nugget, the log precision, the additive part's log
variance and log decay, and the strength of the output's warp.
"""

import numpy as np
from helpers import correlation, design

NUGGET, PRECISION, OUTPUT_WARP = 6, 7, 10
OWNER = np.array([0, 1, 2, 2, 2])  # two numbers, and a category of three levels
N_COLUMNS = np.array([1, 1, 3, 3, 3])
HARMONICS = np.arange(1, 11)
PERIOD, REACH = 5, 25 / 12


def new_rows(count=6):
    """Return rows of Z, of which two lie outside the range: the last beyond the additive reach."""
    X = design(count, seed=5)
    X[-2:] = [[-0.2, 1.1], [2.5, 0.3]]
    return np.column_stack([X, np.eye(3)[np.arange(count) % 3]])


def warped(v, a):
    """The log, up to a range beyond the runs or half way to its pole, and then its tangent."""
    if a == 0:
        return v
    steep, flat = 0.5 + min((1 / abs(a) - 0.5) / 2, 1), 1.5
    inside = np.clip(v, -steep, flat) if a > 0 else np.clip(v, -flat, steep)
    return np.log1p(a * inside) / a + (v - inside) / (1 + a * inside)


def warped_output(y, strength):
    """Return the warp of y, scaled so that its slopes at y multiply to 1."""
    centre, span = (y.max() + y.min()) / 2, np.ptp(y)
    v, b = (y - centre) / span, 2 * np.tanh(strength)
    return centre + span * warped(v, b) * np.exp(np.mean(np.log1p(b * v)))


def cross(vector, Z, other, kernel="gaussian", warps_additive=True):
    """Return the kernel between two sets of rows."""
    theta, warp = np.exp(vector[:3])[OWNER], vector[3:6][OWNER]
    A, B = (np.column_stack(list(map(warped, rows.T - 0.5, warp))) for rows in (Z, other))
    product = correlation(A, B, theta * [1, 1, 0.5, 0.5, 0.5], kernel, power=1.4)

    if not warps_additive:
        A, B = Z - 0.5, other - 0.5
    variance, decay = np.exp(vector[8:10])
    gaps = np.clip(A, -REACH, REACH)[:, None] - np.clip(B, -REACH, REACH)
    waves = np.cos(2 * np.pi / PERIOD * gaps[..., None] * HARMONICS)
    by_harmonic = np.exp(-decay * HARMONICS)
    by_column = np.sqrt(theta) / N_COLUMNS
    additive = waves @ (by_harmonic / by_harmonic.sum()) @ (by_column / by_column.sum())
    return product + variance * additive


def among_runs(vector, sites, **options):
    """Return K, with the nugget and any known noise on its diagonal."""
    R = cross(vector, sites.Z, sites.Z, **options)
    own = np.exp(vector[NUGGET]) * R.diagonal()
    if sites.takes_nugget is not None:
        own = own * sites.takes_nugget
    if sites.noise is not None:
        own = own + np.exp(vector[PRECISION]) * sites.noise
    return R + np.diag(own)


def residual_precision(K, F):
    """Return P, which is inv(K) less the trend's part."""
    inverse = np.linalg.inv(K)
    return inverse - inverse @ F @ np.linalg.solve(F.T @ inverse @ F, F.T @ inverse)
