"""Predictions of left-out runs in closed form, with the trend estimated afresh in each fold.

P is inv(K) less the trend's part, and alpha = P y. If the runs B are left out, their errors are
inv(P[B, B]) alpha[B], with the covariance sigma² inv(P[B, B]) (Dubrule, 1983).
"""

import numpy as np
from scipy.linalg import blas

from ..linalg import Array, dot, squares
from ..validation.folds import Fold, Folds

_LEVERAGE_TOLERANCE = 1e-8  # a leverage this close to 1 is 1 but for rounding [saved format]
# [saved format]
_LEAST_LOO_SHARE = 1e-14  # of inv(K)'s diagonal: a smaller difference from it is rounding


def can_be_left_out(F: Array) -> Array:
    """Mask the runs without which the trend can still be estimated."""
    if F.shape[1] == 1:
        return np.full(len(F), True)
    Q, _ = np.linalg.qr(F)
    leverage = squares(Q.T)
    return leverage < 1 - _LEVERAGE_TOLERANCE


def can_be_spared(F: Array, blocks: tuple[Fold, ...]) -> list[bool]:
    """Tell, for each fold, whether the trend can be estimated without its runs."""
    if F.shape[1] == 1:
        return [len(block.left_out) < len(F) for block in blocks]
    Q, _ = np.linalg.qr(F)
    leverages = [np.linalg.norm(Q[block.left_out], ord=2) ** 2 for block in blocks]
    return [leverage < 1 - _LEVERAGE_TOLERANCE for leverage in leverages]


def loo_precision(inverse_factor: Array, Q: Array) -> Array:
    """Return 1 / (each run's leave-one-out variance): the diagonal of P."""
    with_known_trend = squares(inverse_factor)
    lost_to_trend = squares(dot(Q.T, inverse_factor))
    return np.maximum(with_known_trend - lost_to_trend, _LEAST_LOO_SHARE * with_known_trend)


def error_root(inverse_factor: Array, Q: Array, runs: Array) -> Array:
    """Return an upper triangle whose product with its transpose is inv(P[runs, runs]).

    It comes from a root of P, since P itself can be too ill-conditioned to invert.
    """
    columns = inverse_factor[:, runs]
    root_of_P = columns - dot(Q, dot(Q.T, columns))
    triangle = np.linalg.qr(root_of_P, mode="r")
    return blas.dtrsm(1.0, triangle, np.eye(len(runs)))


def held_out_errors(
    inverse_factor: Array, Q: Array, F: Array, alpha: Array, folds: Folds
) -> tuple[Array, Array]:
    """Return the (tested, outputs) errors, and their (tested,) variances over sigma².

    `inverse_factor` is that of K, and Q spans the whitened trend F. Both results are NaN in a
    fold without whose runs the trend cannot be estimated.
    """
    loo_variances = np.where(can_be_left_out(F), 1 / loo_precision(inverse_factor, Q), np.nan)
    variances = [loo_variances[folds.alone]]
    errors = [alpha[folds.alone] * variances[0][:, None]]
    for block, is_spared in zip(folds.blocks, can_be_spared(F, folds.blocks), strict=True):
        root = np.full((len(block.left_out), 1), np.nan)
        if is_spared:
            root = error_root(inverse_factor, Q, block.left_out)
        of_tested = root[np.searchsorted(block.left_out, block.tested)]
        errors.append(of_tested @ (root.T @ alpha[block.left_out]))
        variances.append(squares(of_tested.T))
    return np.vstack(errors), np.concatenate(variances)
