"""What a solver gives a search: a loss on the correlations among the runs, with derivatives."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from ..kernels.parameters import Parameters
from ..linalg import Array

# [saved format]
VARIANCE_FLOOR = 1e-22  # of standardised outputs: a trend that fits exactly leaves no less

# Maps weights alpha on the runs to dK alpha, with a column for each parameter but those in t.
Changes: TypeAlias = Callable[[Array], Array]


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

    @property
    def has_information(self) -> bool:
        """Whether it gives its average information, for Newton's method."""

    def take(self, rows: Array) -> "Likelihood":
        """Return the same loss on some of the runs."""

    def __call__(
        self, K: Array, parameters: Parameters, with_gradient: bool, changes: Changes | None = None
    ) -> Loss:
        """Score the lower triangle K, which may be overwritten.

        With `changes`, a loss that `has_information` gives that too.
        """
