"""The places at which a solver is asked to predict."""

from typing import Any, NamedTuple

from ..linalg import Array


class NewSites(NamedTuple):
    """Where to predict: scaled columns, their trend basis and, for curves, the points in t."""

    Z: Array
    F: Array
    t: Any = None
    runs: Array | None = None  # if the rows are training runs, own deviation and all: which
