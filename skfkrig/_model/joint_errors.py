"""Draws in which outputs that were modelled apart err together, as they do when left out."""

import numpy as np

from .._core.linalg import TINY, Array
from .fit import Fit
from .left_out import inflated_variances
from .prediction import Predictor


def _error_patterns(fit: Fit) -> Array:
    """Return a (patterns, outputs) root of the correlation of the left-out errors."""
    scores = np.nan_to_num(fit.left_out.errors / np.sqrt(inflated_variances(fit) + TINY))
    scores /= np.linalg.norm(scores, axis=0) + TINY
    _, sizes, patterns = np.linalg.svd(scores, full_matrices=False)
    return sizes[:, None] * patterns


def joint_draws(
    predictor: Predictor, columns: list[Array], count: int, rng: np.random.Generator
) -> Array:
    """Return (rows, outputs, count) draws, each output with its own spread and correlated rows."""
    fit, query = predictor.fit, predictor.query(columns)
    if fit.runs.t is not None or fit.training.n_outputs == 1:  # the model has its own correlation
        return predictor.draws(columns, count, rng)
    mean, deviations = predictor.transformed_draws(query, count, rng)
    stds = np.sqrt(predictor.transformed_moments(query).variance)[..., None]

    # The outputs' own draws are independent, so some of them serve as the patterns' normals.
    patterns = _error_patterns(fit)
    is_tested = np.abs(np.linalg.norm(patterns, axis=0) - 1) < 0.5
    patterns = patterns[: is_tested.sum(), is_tested]
    lenders = np.flatnonzero(is_tested)[: len(patterns)]
    normals = deviations[:, lenders] / (stds[:, lenders] + TINY)
    deviations[:, is_tested] = stds[:, is_tested] * (patterns.T @ normals)
    return predictor.in_users_units(mean, deviations)
