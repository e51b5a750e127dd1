"""Each input's share of the output's variance: Sobol indices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._core.linalg import Array
from .._core.sampling import unit_draws
from .._inputs.checks import check_count, generator
from ._emulator import EmulatorOnSpace


@dataclass(frozen=True, eq=False)
class SobolIndices:
    """Each input's share of the output's variance.

    Attributes
    ----------
    names : list of str
        The inputs.
    first_order, total_order : ndarray of shape (n_features,)
        The share due to an input alone, and with all its interactions. For curves the points
        count in proportion to their variance.
    first_order_error, total_order_error : ndarray of shape (n_features,)
        Their Monte Carlo errors. The emulator's own error is not included.
    first_order_along_t, total_order_along_t : ndarray of shape (n_features, n_points) or None
        The shares at each point of a curve; 0 where it does not vary.
    t : ndarray of shape (n_points,) or None
        The grid, for curves.
    """

    names: list[str]
    first_order: Array
    total_order: Array
    first_order_error: Array
    total_order_error: Array
    first_order_along_t: Array | None
    total_order_along_t: Array | None
    t: Array | None


def _sobol_replicate(emulator: EmulatorOnSpace, count: int, rng: np.random.Generator) -> Array:
    """Return the variance, then the first-order and total parts of it, as rows by output."""
    p = len(emulator.names)
    A, B = np.hsplit(unit_draws(count, 2 * p, rng), 2)
    f_A, f_B = emulator.predict(A).T, emulator.predict(B).T
    variance = np.hstack([f_A, f_B]).var(1)
    varies = variance > 1e-24 * np.mean(f_A**2, axis=1)
    parts = np.zeros((2, p, len(variance)))
    if varies.any():
        f_AB = np.array(
            [emulator.predict(np.where(np.arange(p) == j, B, A)).T[varies] for j in range(p)]
        )
        if p == 1:  # SciPy's result cannot be told apart by axis, and is known
            parts[..., varies] = 1.0
        else:
            found = stats.sobol_indices(
                func={"f_A": f_A[varies], "f_B": f_B[varies], "f_AB": f_AB}, n=count
            )
            parts[..., varies] = np.reshape(
                [found.first_order, found.total_order], (2, -1, p)
            ).swapaxes(1, 2)
    return np.vstack([np.ones((1, len(variance))), *parts]) * variance * varies


def sobol_indices(
    model: Any, *, space: Any = None, X: Any = None, n_samples: int = 8192, random_state: Any = 0
) -> SobolIndices:
    """Return the share of the output's variance that each independent input causes.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    space, X, random_state
        As for `main_effects`.
    n_samples : int, default=8192
        About how many base samples to draw, in independent replicates of SciPy's estimator.
        The model predicts ``n_samples * (n_features + 2)`` rows.

    Returns
    -------
    result : SobolIndices
        The indices.

    Examples
    --------
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import sobol_indices
    >>> from skfkrig.design import MaxProSampler
    >>> X = MaxProSampler(2, 12, random_state=0).sample()
    >>> sobol_indices(Kriging().fit(X, 2 * X[:, 0] + X[:, 1])).first_order.round(2)
    array([0.8, 0.2])
    """
    emulator, rng = EmulatorOnSpace.of(model, space, X), generator(random_state)
    p, n_samples = len(emulator.names), check_count(n_samples, "n_samples", 64)
    # Long curves take more, smaller replicates, to bound the memory.
    count = 2 ** int(np.log2(max(min(n_samples / 4, 2**23 / (emulator.width * p)), 16)))
    total, each = np.zeros((1 + 2 * p, emulator.width)), []
    for _ in range(n_samples // count):
        part = _sobol_replicate(emulator, count, rng)
        total += part
        each.append(part[1:].sum(1) / (part[0].sum() or 1.0))
    first, whole = np.split(total[1:].sum(1) / (total[0].sum() or 1.0), 2)
    errors = np.split(np.std(each, axis=0, ddof=1) / np.sqrt(len(each)), 2)
    along: Any = np.split(total[1:] / np.where(total[0] > 0, total[0], 1), 2)
    along = (None, None) if emulator.t is None else along
    return SobolIndices(
        emulator.names, first, whole, errors[0], errors[1], along[0], along[1], emulator.t
    )
