"""The loss of `inference="cv"`: the squared errors of held-out runs, and its gradient.

P and alpha are as in `held_out.py`. A change in K moves P by -P dK P, and so it moves a fold's
errors e = inv(P[B, B]) alpha[B] by -inv(P[B, B]) P[B] dK (alpha - P[:, B] e).
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array, dot, squares
from ..validation.folds import Folds
from .held_out import can_be_left_out, can_be_spared
from .loss import VARIANCE_FLOOR, Loss

_LEAST_P_DIAGONAL = 1e-12  # a divisor, which is 0 for a run on which a term of the trend rests


class _Sum(NamedTuple):
    """A sum of squared errors, and its derivative in K if that was asked for."""

    value: float
    grad_K: Array | float = 0.0


def held_out_loss(
    P: Array, Y: Array, F: Array, folds: Folds, precision: float, with_gradient: bool
) -> Loss:
    """Return n/2 log(mean squared error), whose scale is that of a log likelihood."""
    n = len(Y)
    alpha = dot(P, Y)
    can_leave = can_be_left_out(F)
    times_alone = np.bincount(folds.alone, minlength=n)
    alone = _sum_over_runs(P, alpha, can_leave * times_alone, 2, with_gradient)
    blocks = _sum_over_blocks(P, alpha, F, folds, with_gradient)
    total = alone.value + blocks.value + n * VARIANCE_FLOOR
    value = n / 2 * float(np.log(total / Y.size))
    grad_K = n / (2 * total) * (alone.grad_K + blocks.grad_K)

    grad_precision = 0.0
    if precision > 0:
        # The errors cannot tell sigma² from known noise. This term ties sigma² to them: it is
        # least where the mean ratio of a run's squared left-out error to its variance is 1.
        scores = _sum_over_runs(P, alpha, can_leave, 1, with_gradient)
        ratio = precision * scores.value / Y.size
        value += n / 2 * (ratio - 1 - np.log(ratio + VARIANCE_FLOOR))
        grad_ratio = n / 2 * (1 - 1 / (ratio + VARIANCE_FLOOR))
        grad_precision = grad_ratio * ratio
        grad_K = grad_K + grad_ratio * precision / Y.size * scores.grad_K
    if not with_gradient:
        return Loss(value)
    return Loss(value, np.asfortranarray(grad_K), grad_precision)


def _sum_over_runs(P: Array, alpha: Array, counts: Array, power: int, with_gradient: bool) -> _Sum:
    """Sum alpha[i]² / P[i, i] ** power, with each run counted so many times.

    At power 2 that is the run's squared left-out error, and at power 1 the same over its variance.
    """
    P_diagonal = np.maximum(P.diagonal(), _LEAST_P_DIAGONAL)
    weights = counts / P_diagonal**power
    terms = weights * squares(alpha.T)
    if not with_gradient:
        return _Sum(float(terms.sum()))
    through_alpha = dot(dot(P, alpha * weights[:, None]), alpha.T)
    through_diagonal = dot(P * (power * terms / P_diagonal), P)
    return _Sum(float(terms.sum()), through_diagonal - through_alpha - through_alpha.T)


def _sum_over_blocks(P: Array, alpha: Array, F: Array, folds: Folds, with_gradient: bool) -> _Sum:
    """Sum the squared errors in the folds of several runs."""
    total = 0.0
    pulls, alphas_without = [], []
    for block, is_spared in zip(folds.blocks, can_be_spared(F, folds.blocks), strict=True):
        if not is_spared:
            continue
        runs = block.left_out
        own_P = P[np.ix_(runs, runs)]
        errors = np.linalg.solve(own_P, alpha[runs])
        counts = np.bincount(np.searchsorted(runs, block.tested), minlength=len(runs))
        total += float(counts @ squares(errors.T))
        if with_gradient:
            pulls.append(dot(P[:, runs], np.linalg.solve(own_P, counts[:, None] * errors)))
            alphas_without.append(alpha - dot(P[:, runs], errors))
    if not pulls:
        return _Sum(total)
    half = dot(np.hstack(pulls), np.hstack(alphas_without).T)
    return _Sum(total, -half - half.T)
