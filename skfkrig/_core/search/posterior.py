"""A few weighted parameters that stand for the posterior."""

import numpy as np
from scipy.linalg import hadamard

from ..kernels.parameters import Parameters
from ..linalg import Array
from .modes import handicapped_value
from .optimisers import Mode, curvature
from .settings import Settings


def _sign_patterns(mode: Mode, n_pairs: int) -> Array:
    """Return (pairs, free parameters) signs, from the rows of a Hadamard matrix.

    Its columns go to inputs by the rank of their theta, so that the order of the inputs has no
    effect.
    """
    bounds = mode.objective.bounds
    largest_first = np.argsort(-mode.vector[bounds.thetas], kind="stable")
    theta_rank = np.argsort(largest_first)
    position = np.arange(len(mode.vector))
    position[bounds.thetas] = theta_rank
    position[bounds.warps] = bounds.n_inputs + theta_rank
    rank_among_free = np.argsort(np.argsort(position[bounds.free]))

    # The columns are used again and again. Laps have the signs + - - + + - - ..., which keeps
    # the repeats from aligning.
    lap, column = np.divmod(rank_among_free, n_pairs)
    lap_sign = (-1.0) ** (lap * (lap + 1) // 2)
    return hadamard(n_pairs)[:, column] * lap_sign


_RADIUS = 1.2  # in sds: few points miss the posterior's tails, so they stand a little further out
# Limits on the square of the factor that rescales a step. Wider ones follow skewness further, and
# put more trust in a single value of the posterior.
_SQUARED_STRETCH_LIMITS = (0.02, 2.0)
_LEAST_FALL = 1e-9  # a divisor, where a step does not lower the posterior at all


def posterior_points(mode: Mode, n_pairs: int) -> list[Array]:
    """Return mirrored pairs of vectors with about the posterior's spread. Nothing is random.

    The directions are patterns of signs, shaped by the curvature at the mode. Each step is
    rescaled so that the log posterior falls along it as a normal one would, which follows
    skewness.
    """
    objective = mode.objective
    bounds = objective.bounds
    n_free = int(bounds.free.sum())
    if n_free == 0 or n_pairs == 0:
        return [mode.vector]

    eigenvalues, eigenvectors = curvature(mode)
    covariance_root = (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.T
    scaled_root = _RADIUS * covariance_root
    normal_fall = _RADIUS**2 * n_free / 2

    points = []
    for signs in _sign_patterns(mode, n_pairs):
        for direction in (signs, -signs):
            step = np.zeros(len(mode.vector))
            step[bounds.free] = scaled_root @ direction
            fall = objective.value(bounds.clip(mode.vector + step)) - mode.value
            squared_stretch = normal_fall / max(fall, _LEAST_FALL)
            step *= np.sqrt(np.clip(squared_stretch, *_SQUARED_STRETCH_LIMITS))
            points.append(bounds.clip(mode.vector + step))
    return points


_TEMPERATURE = 4.0  # no kernel is the true one, so the likelihood is too sure of its choice
_LEAST_WEIGHT = 0.05  # beside the best mode's; a lighter one costs as much, and changes little


def kernel_weights(modes: list[Mode], settings: Settings) -> list[tuple[float, Mode]]:
    """Return those of the ranked modes that count, each after its weight. Weights sum to one."""
    if not settings.posterior:
        return [(1.0, modes[0])]
    values = np.array([handicapped_value(mode) for mode in modes])
    weights = np.exp((values.min() - values) / _TEMPERATURE)
    weights[weights < _LEAST_WEIGHT] = 0
    total = weights.sum()
    return [
        (float(weight / total), mode)
        for weight, mode in zip(weights, modes, strict=True)
        if weight != 0
    ]


# With more runs the posterior narrows, and each point costs more to predict with. A count of
# pairs is the order of a Hadamard matrix, so it must be a power of two.
_MOST_PAIRS = 4
_MOST_PAIRS_UP_TO_RUNS = 150
_FEWER_PAIRS = 2
_FEWER_PAIRS_UP_TO_RUNS = 300


def _n_pairs(n_runs: int) -> int:
    """Return how many pairs of points stand around a mode. With none, the mode itself serves."""
    if n_runs <= _MOST_PAIRS_UP_TO_RUNS:
        return _MOST_PAIRS
    if n_runs <= _FEWER_PAIRS_UP_TO_RUNS:
        return _FEWER_PAIRS
    return 0


def weighted_parameters(
    modes: list[Mode], settings: Settings, most_pairs: int = _MOST_PAIRS
) -> list[tuple[float, Parameters]]:
    """Return the parameters to average over, each after its weight. Weights sum to one."""
    n_pairs = 0
    if settings.posterior:
        n_pairs = min(most_pairs, _n_pairs(modes[0].objective.n_runs))
    weighted = []
    for weight, mode in kernel_weights(modes, settings):
        points = posterior_points(mode, n_pairs)
        for point in points:
            parameters = mode.objective.bounds.parameters(point)
            weighted.append((weight / len(points), parameters))
    return weighted
