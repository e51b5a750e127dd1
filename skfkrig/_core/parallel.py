"""The one parallel loop: joblib, so that any of its backends serves, with a progress bar."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from joblib import Parallel, delayed
from tqdm.auto import tqdm

from .linalg import threads_for


def _call(function: Callable[[Any], Any], item: Any, order: int) -> Any:
    with threads_for(order):
        return function(item)


@dataclass(frozen=True)
class Workers:
    """The user's `n_jobs` and `verbose`."""

    n_jobs: int | None = None
    verbose: int = 0

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], label: str, order: int = 10**9
    ) -> list[Any]:
        """Apply a function to each item, in order; `order` is the size of its matrices."""
        calls = [delayed(_call)(function, item, order) for item in items]
        if not self.verbose:
            return Parallel(self.n_jobs)(calls)
        try:
            parallel = Parallel(self.n_jobs, return_as="generator")
        except ValueError:  # a backend that returns only whole lists
            parallel = Parallel(self.n_jobs)
        return list(tqdm(parallel(calls), desc=label, total=len(calls)))
