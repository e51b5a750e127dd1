"""Weights for an average of models, from their held-out errors."""

import numpy as np
from scipy.optimize import nnls

from ..linalg import TINY, Array

# Each model's own squared error is inflated by this share over the number of folds. So near ties
# share the weight, and more evenly where few folds tell them apart. More favours worse models.
_SHRINKAGE = 6.0
_RIDGE = 1e-9  # keeps the problem regular if a model has no error, and is too small to bias it
_LEAST_WEIGHT = 0.03  # a lighter model costs a whole prediction, and hardly changes the average


def stacking_weights(errors: Array, n_folds: int) -> Array:
    """Return the weights, summing to 1, whose average of (models, cells) errors is least."""
    n_models = len(errors)

    # The average with weights w has the squared error w' gram w.
    gram = errors @ errors.T
    own_errors = gram.diagonal()
    gram = gram + _SHRINKAGE / n_folds * np.diag(own_errors)
    gram = gram / (own_errors.min() + TINY)
    gram = gram + _RIDGE * np.eye(n_models)

    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    root = (eigenvectors * np.sqrt(np.abs(eigenvalues))).T  # root' root = gram

    # The least of |root w|² + (sum(w) - 1)² over w >= 0 is a multiple of the weights sought.
    design = np.vstack([root, np.ones(n_models)])
    target = np.r_[np.zeros(n_models), 1.0]
    weights, _ = nnls(design, target)

    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()
