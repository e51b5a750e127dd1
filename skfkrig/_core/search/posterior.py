"""A few weighted parameters that stand for the posterior."""

import numpy as np
from scipy.linalg import hadamard

from ..kernels.parameters import Parameters
from ..linalg import Array
from .modes import handicapped_value
from .optimisers import Mode, curvature
from .settings import Settings

_RADIUS = 1.2  # few points miss the posterior's tails, so they stand a little further out


def posterior_points(mode: Mode, n_pairs: int) -> list[Array]:
    """Return mirrored pairs of vectors with about the posterior's spread.

    The directions are rows of a Hadamard matrix, shaped by the curvature at the mode. Each
    step is rescaled so that the posterior falls along it as a normal one would, which
    follows skewness. Nothing is random, and signs go to inputs by the rank of their theta,
    so the points do not depend on the order of the columns.
    """
    objective, bounds = mode.objective, mode.objective.bounds
    size = int(bounds.free.sum())
    if not size or not n_pairs:
        return [mode.vector]
    values, axes = curvature(mode)
    root = (axes / np.sqrt(values)) @ axes.T
    rank = np.argsort(np.argsort(-mode.vector[bounds.thetas], kind="stable"))
    slots = np.arange(len(mode.vector))
    slots[bounds.thetas], slots[bounds.warps] = rank, bounds.n_inputs + rank
    slots = np.argsort(np.argsort(slots[bounds.free]))
    points = []
    lap = slots // n_pairs  # columns repeat, so flip some laps to keep the repeats from aligning
    for signs in hadamard(n_pairs)[:, slots % n_pairs] * (-1.0) ** (lap * (lap + 1) // 2):
        for direction in (signs, -signs):
            step = np.zeros(len(mode.vector))
            step[bounds.free] = _RADIUS * root @ direction
            fall = objective.value(bounds.clip(mode.vector + step)) - mode.value
            step *= np.sqrt(np.clip(_RADIUS**2 * size / 2 / max(fall, 1e-9), 0.02, 2.0))
            points.append(bounds.clip(mode.vector + step))
    return points


_TEMPERATURE = 4.0  # no kernel is the true one, so the likelihood is too sure of its choice


def kernel_weights(modes: list[Mode], settings: Settings) -> list[tuple[float, Mode]]:
    """Weigh ranked modes, dropping those that hardly count."""
    if not settings.posterior:
        return [(1.0, modes[0])]
    values = np.array([handicapped_value(mode) for mode in modes])
    weights = np.exp((values.min() - values) / _TEMPERATURE)
    weights[weights < 0.05] = 0
    return [(float(w / weights.sum()), m) for w, m in zip(weights, modes, strict=True) if w]


def weighted_parameters(
    modes: list[Mode], settings: Settings, most_pairs: int = 4
) -> list[tuple[float, Parameters]]:
    """Return the parameters to average over. Past a few hundred runs the modes suffice."""
    n = len(modes[0].objective.sites.Z)
    pairs = min(most_pairs, 4 if n <= 150 else 2 if n <= 300 else 0) * settings.posterior
    hypers = []
    for weight, mode in kernel_weights(modes, settings):
        points = posterior_points(mode, pairs)
        hypers += [(weight / len(points), mode.objective.bounds.parameters(v)) for v in points]
    return hypers
