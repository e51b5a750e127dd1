"""The one parallel loop: joblib, so that any of its backends serves, with a progress bar."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4

from joblib import Parallel, delayed, parallel_config
from joblib.parallel import get_active_backend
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


def dask_backend() -> Any:
    """Return joblib's backend if the user has chosen Dask's, and else None."""
    backend, _ = get_active_backend()
    return backend if type(backend).__name__ == "DaskDistributedBackend" else None


def _nesting_on_dask(call: Callable[[], _Result]) -> _Result:
    with parallel_config(backend="dask"):
        return call()


def _on_dask(calls: list[Callable[[], _Result]]) -> Iterator[_Result]:
    """Yield results from the backend's cluster. Its own loop waits for ever on a dead worker."""
    from distributed import as_completed

    backend = dask_backend()
    client = backend.client
    futures = [
        client.submit(
            partial(_nesting_on_dask, call), key=f"skfkrig-{uuid4().hex}", **backend.submit_kwargs
        )
        for call in calls
    ]
    try:
        with backend.retrieval_context():  # in case this is itself a task
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
    finally:
        for future in futures:
            future.release()


def _on_joblib(calls: list[Callable[[], _Result]], n_jobs: int | None) -> Iterable[_Result]:
    try:
        parallel = Parallel(n_jobs, batch_size=1, return_as="generator_unordered")
    except ValueError:  # a backend that returns only whole lists
        parallel = Parallel(n_jobs, batch_size=1)
    return parallel([delayed(call)() for call in calls])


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
        calls: list[Callable[[], tuple[int, _Result]]] = [
            partial(_call, function, position, item, order) for position, item in enumerate(items)
        ]
        results = _on_joblib(calls, self.n_jobs) if dask_backend() is None else _on_dask(calls)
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
