"""The one parallel loop: joblib, so that any of its backends serves, with a progress bar."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from joblib import Parallel, delayed
from tqdm.auto import tqdm

from .linalg import threads_for


def _call(function: Callable[[Any], Any], position: int, item: Any, order: int) -> tuple[int, Any]:
    with threads_for(order):
        return position, function(item)


@dataclass(frozen=True)
class Workers:
    """The user's `n_jobs` and `verbose`."""

    n_jobs: int | None = None
    verbose: int = 0

    def each(
        self, function: Callable[[Any], Any], items: Iterable[Any], label: str, order: int = 10**9
    ) -> Iterator[tuple[int, Any]]:
        """Yield each item's position and result as it finishes; `order` is its matrices' size."""
        calls = [delayed(_call)(function, *numbered, order) for numbered in enumerate(items)]
        try:
            parallel = Parallel(self.n_jobs, batch_size=1, return_as="generator_unordered")
        except ValueError:  # a backend that returns only whole lists
            parallel = Parallel(self.n_jobs, batch_size=1)
        results = parallel(calls)
        yield from tqdm(results, desc=label, total=len(calls)) if self.verbose else results

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], label: str, order: int = 10**9
    ) -> list[Any]:
        """Return the results in the items' order."""
        results = dict(self.each(function, items, label, order))
        return [results[position] for position in range(len(results))]
