"""The mean structures for profiles, checked against the runs."""

from typing import Any

import numpy as np

from .._core.kernels.trends import Effects, Term
from .._core.linalg import Array, independent_columns
from .checks import column_indices
from .encoding import Encoder

PROFILE_TRENDS = ("curve", "flat", "additive", "interaction")


def profile_terms(
    encoder: Encoder, Z: Array, trend: str, noise_factors: Any, n_points: int
) -> tuple[list[Term], list[int]]:
    """Return a mean's terms in x and degrees in t, less those that earlier ones span."""
    noise = column_indices(noise_factors, encoder.names, "noise_factors")
    effects = Effects(encoder.layout)
    terms, degrees = effects.profile_terms(
        trend, np.flatnonzero(np.isin(encoder.active, noise)).tolist()
    )
    # A free mean spans the constant.
    spanned = np.full((len(Z), int(trend == "curve")), len(Z) ** -0.5)
    kept = []
    for degree in range(min(2, max(n_points, 1))):
        own = [index for index, k in enumerate(degrees) if k == degree]
        F = effects.basis(Z, [terms[index] for index in own])
        kept += [own[index] for index in independent_columns(F, spanned)]
    return [terms[index] for index in kept], [degrees[index] for index in kept]
