"""Replacing the repeated runs that a design over discrete factors may have."""

import numpy as np

from ..._core.linalg import Array
from ..._core.sampling import unit_draws
from .._space.factors import Factors

# The draws that look for settings not yet run. More find rarer settings, in more time.
_LEAST_DRAWS = 4096
_DRAWS_PER_RUN = 16

_ABSENT = -1.0  # stands for NaN, which equals nothing, when rows are compared


def without_repeats(U: Array, factors: Factors, n_fixed: int, rng: np.random.Generator) -> Array:
    """Return a design whose new rows repeat no run, as long as there are other settings.

    Each repeat gives way to the likeliest setting that is not in the design. That would spoil a
    Latin hypercube or an orthogonal array, so a continuous factor, or labels alone, rule it out.
    """
    if any(factor.is_continuous for factor in factors.items) or factors.is_label.all():
        return U
    runs = np.vstack([U[:n_fixed], factors.snapped(U[n_fixed:])])
    first_rows, _ = _distinct_rows(runs)
    repeats = np.setdiff1d(np.arange(n_fixed, len(U)), first_rows)
    if len(repeats) == 0:
        return U

    n_draws = max(_LEAST_DRAWS, _DRAWS_PER_RUN * len(U))
    draws = factors.snapped(unit_draws(n_draws, U.shape[1], rng))
    settings = np.vstack([runs, draws])
    first_rows, times_drawn = _distinct_rows(settings)
    likeliest_first = first_rows[np.lexsort((first_rows, -times_drawn))]
    not_run = likeliest_first[likeliest_first >= len(runs)][: len(repeats)]

    U = U.copy()
    U[repeats[: len(not_run)]] = settings[not_run]
    return U


def _distinct_rows(U: Array) -> tuple[Array, Array]:
    """Return where each distinct row first stands, and how often it does."""
    comparable = np.nan_to_num(U, nan=_ABSENT)
    _, first_rows, counts = np.unique(comparable, axis=0, return_index=True, return_counts=True)
    return first_rows, counts
