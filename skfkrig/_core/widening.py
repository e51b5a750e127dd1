"""The factor on a std that held-out errors call for."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .linalg import TINY, Array
from .solvers.gls import effective_outputs


def optimism(n_parameters: float, n_runs: int) -> float:
    """Return how much larger new errors are than held-out ones, whose runs set the parameters."""
    return 1 + 0.7 * np.sqrt(min(n_parameters / n_runs, 1.0))


def widening(errors: Array, variances: Array, n_parameters: float, repeats: float = 1.0) -> float:
    """Return the factor on the std that leave-one-out errors call for.

    Their 95th percentile counts for more as the runs grow in number. Each run counts for
    `repeats` independent errors.
    """
    n = len(errors)
    sizes = np.abs(errors / np.sqrt(variances + TINY))
    sizes = sizes[np.isfinite(sizes)]
    if not len(sizes):
        return 1.0
    observed = max(float(np.quantile(sizes, 0.95)) / 1.96, 0.05)
    trust = n * repeats / (n * repeats + 40)
    return observed**trust * optimism(n_parameters, n)


def widening_curve(errors: Array, variances: Array, t: Array, n_parameters: int) -> Array:
    """Return the factor on the std at each point that leave-one-run-out errors call for.

    Each point's errors are pooled with those of its neighbours, more so where few runs reach.
    """
    order = np.argsort(t)
    squared = (errors**2 / (variances + TINY))[:, order]
    seen = np.isfinite(squared)
    if not seen.any():
        return np.ones(len(t))
    sums, counts = np.sum(squared, axis=0, where=seen), seen.sum(0).astype(float)
    width = 1 + 2 * (len(t) // 100)
    near, number = (uniform_filter1d(v, width, mode="constant") * width for v in (sums, counts))
    number, prior = np.maximum(number, 0), 10 * np.maximum(number / np.maximum(counts, 1), 1)
    shape = np.empty(len(t))
    shape[order] = np.sqrt(
        (np.maximum(near, 0) + prior * sums.sum() / counts.sum()) / (number + prior) + TINY
    )
    repeats = effective_outputs(
        np.where(seen, np.clip(errors[:, order] / np.sqrt(variances[:, order] + TINY), -3, 3), 0.0)
    )
    return shape * widening(errors / shape, variances, n_parameters, repeats)
