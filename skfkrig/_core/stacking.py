"""Weights for an average of models, from their held-out errors."""

import numpy as np
from scipy.optimize import nnls

from .linalg import Array


def stacking_weights(errors: Array) -> Array:
    """Return the weights, summing to 1, whose average of (models, cells) errors is least."""
    gram = errors @ errors.T
    # A little shrinkage makes near ties share the weight, and not swing on rounding.
    gram = (gram + 0.1 * np.diag(gram.diagonal())) / (gram.diagonal().min() + 1e-300)
    values, axes = np.linalg.eigh(gram + 1e-9 * np.eye(len(gram)))
    root = (axes * np.sqrt(np.abs(values))).T
    weights = nnls(np.vstack([root, np.ones(len(gram))]), np.r_[np.zeros(len(gram)), 1.0])[0]
    weights[weights < 0.03 * weights.sum()] = 0
    return weights / weights.sum()
