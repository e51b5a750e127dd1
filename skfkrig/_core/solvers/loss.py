"""What a solver gives a search: a loss on the correlations among the runs, with derivatives."""

from typing import NamedTuple, Protocol

from ..kernels.parameters import Parameters
from ..linalg import Array

VARIANCE_FLOOR = 1e-22  # of standardised outputs: a trend that fits exactly leaves no less


class Loss(NamedTuple):
    """A loss, with its derivatives if they were asked for."""

    value: float
    grad_K: Array | None = None  # only its lower half is read
    grad_precision: float = 0.0  # in the log precision, with K held fixed
    grad_time: Array | tuple[()] = ()  # in the log parameters of the kernel in t
    grad_output_warp: float = 0.0
    information: Array | None = None  # the average information of the whole vector


class Likelihood(Protocol):
    """Scores a matrix of correlations among the runs."""

    @property
    def ranking(self) -> Array:
        """A number per run by which subsets are spread."""

    @property
    def size(self) -> float:
        """How many numbers per run the loss counts."""

    def take(self, rows: Array) -> "Likelihood":
        """Return the same loss on some of the runs."""

    def __call__(self, K: Array, parameters: Parameters, with_gradient: bool) -> Loss:
        """Score the lower triangle K, which may be overwritten."""
