"""The one parallel loop: joblib, so that any of its backends serves, with a progress bar."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from joblib import Parallel, delayed
from tqdm.auto import tqdm

from .linalg import threads_for

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_NO_THREAD_LIMIT = 10**9  # a matrix order so large that BLAS keeps all its threads


def _call(
    function: Callable[[_Item], _Result], position: int, item: _Item, order: int
) -> tuple[int, _Result]:
    with threads_for(order):
        return position, function(item)


@dataclass(frozen=True)
class Workers:
    """The user's `n_jobs` and `verbose`."""

    n_jobs: int | None = None
    verbose: int = 0

    def each(
        self,
        function: Callable[[_Item], _Result],
        items: Iterable[_Item],
        label: str,
        order: int = _NO_THREAD_LIMIT,
    ) -> Iterator[tuple[int, _Result]]:
        """Yield each item's position and result as it finishes.

        `label` names the progress bar. `order` is the size of the matrices that `function`
        works on, which decides whether BLAS may use threads.
        """
        calls = [
            delayed(_call)(function, position, item, order) for position, item in enumerate(items)
        ]
        try:
            parallel = Parallel(self.n_jobs, batch_size=1, return_as="generator_unordered")
        except ValueError:  # a backend that returns only whole lists
            parallel = Parallel(self.n_jobs, batch_size=1)
        results = parallel(calls)
        if self.verbose:
            results = tqdm(results, desc=label, total=len(calls))
        yield from results

    def map(
        self,
        function: Callable[[_Item], _Result],
        items: Iterable[_Item],
        label: str,
        order: int = _NO_THREAD_LIMIT,
    ) -> list[_Result]:
        """Return the results of `each`, in the items' order."""
        results = dict(self.each(function, items, label, order))
        return [results[position] for position in range(len(results))]
