"""The posterior around the modes: their weights, and the spread of the parameters."""

import numpy as np

from ..linalg import Array, gram_cholesky, invert_lower
from .optimisers import Mode
from .settings import Settings, criterion

_TEMPERATURE = 4.0  # no kernel is the true one, so the likelihood is too sure of its choice
_LEAST_WEIGHT = 0.05  # beside the best mode's; a lighter one costs as much, and changes little


def kernel_weights(modes: list[Mode], settings: Settings) -> list[tuple[float, Mode]]:
    """Return those of the ranked modes that count, each after its weight. Weights sum to one."""
    if not settings.posterior:
        return [(1.0, modes[0])]
    values = np.array([criterion(mode) for mode in modes])
    weights = np.exp((values.min() - values) / _TEMPERATURE)
    weights[weights < _LEAST_WEIGHT] = 0
    total = weights.sum()
    return [
        (float(weight / total), mode)
        for weight, mode in zip(weights, modes, strict=True)
        if weight != 0
    ]


# A direction in which the runs and the prior say nothing gets an sd of 10, and not an endless one.
_LEAST_CURVATURE = 0.01


def covariance_root(mode: Mode) -> Array | None:
    """Return a root of the parameters' covariance, with a row for each entry of the vector.

    It inverts the average information and the prior's curvature. None if nothing was searched.
    """
    objective = mode.objective
    free = objective.bounds.free
    if not free.any():
        return None
    hessian = objective.expansion(mode.vector)[2] if mode.hessian is None else mode.hessian
    factor = gram_cholesky(hessian + _LEAST_CURVATURE * np.eye(len(hessian)))
    root = np.zeros((len(free), len(hessian)))
    root[free] = invert_lower(factor).T
    return root
