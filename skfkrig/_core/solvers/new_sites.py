"""The places at which a solver is asked to predict."""

from typing import NamedTuple

from ..linalg import Array


class NewSites(NamedTuple):
    """Where to predict."""

    Z: Array  # (rows, columns) scaled inputs
    F: Array  # (rows, terms) their trend basis
    t: Array | None = None  # the points along a curve; None for outputs that are not curves
    # Which training run each row is, if the prediction is to include that run's own deviation.
    runs: Array | None = None
