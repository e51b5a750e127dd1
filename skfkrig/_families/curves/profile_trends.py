"""The mean structures for profiles, checked against the runs."""

from typing import Any

import numpy as np

from ..._core.kernels.trends import MainEffects, Term
from ..._core.linalg import Array, independent_columns
from ..._inputs.checks import column_indices
from ..._inputs.encoding import Encoder

PROFILE_TRENDS = ("curve", "flat", "additive", "interaction")


def all_profile_terms(
    encoder: Encoder, trend: str, noise_factors: Any
) -> tuple[list[Term], list[int]]:
    """Return the terms and degrees that the arguments ask for, whatever the runs can tell."""
    noise_columns = column_indices(noise_factors, encoder.names, "noise_factors")
    noise_inputs = np.flatnonzero(np.isin(encoder.active, noise_columns)).tolist()
    return MainEffects(encoder.layout).profile_terms(trend, noise_inputs)


def profile_terms(
    encoder: Encoder, Z: Array, trend: str, noise_factors: Any, n_points: int
) -> tuple[list[Term], list[int]]:
    """Return the terms in x of a profile's mean, and the degree in t that multiplies each.

    A term that the runs cannot tell from earlier terms of its degree is left out.
    """
    effects = MainEffects(encoder.layout)
    terms, degrees = all_profile_terms(encoder, trend, noise_factors)

    # An orthonormal basis of what the mean holds before any term is added.
    n_runs = len(Z)
    spanned = np.empty((n_runs, 0))
    if trend == "curve":  # a free mean at each point spans the constant
        spanned = np.full((n_runs, 1), n_runs**-0.5)

    estimable_degrees = [0, 1] if n_points > 1 else [0]  # a slope in t needs two points
    kept = []
    for degree in estimable_degrees:
        candidates = [index for index in range(len(terms)) if degrees[index] == degree]
        F = effects.basis(Z, [terms[index] for index in candidates])
        kept += [candidates[column] for column in independent_columns(F, spanned)]
    return [terms[index] for index in kept], [degrees[index] for index in kept]
