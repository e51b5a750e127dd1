"""The one parallel loop: joblib, so that any of its backends serves, with a progress bar."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from itertools import cycle, repeat
from typing import Any, TypeVar
from uuid import uuid4

from joblib import Parallel, delayed, parallel_config
from joblib.parallel import get_active_backend

from .linalg import threads_for
from .progress import progress_bar
from .silence import silenced

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Shared = TypeVar("_Shared")

_NO_THREAD_LIMIT = 10**9  # a matrix order so large that BLAS keeps all its threads


def _call(
    function: Callable[..., _Result], position: int, item: object, order: int, *shared: object
) -> tuple[int, _Result]:
    with threads_for(order), Workers().in_use():  # a task starts no workers of its own
        return position, function(*shared, item)


def dask_backend() -> Any:
    """Return joblib's backend if the user has chosen Dask's, and else None."""
    backend, _ = get_active_backend()
    return backend if type(backend).__name__ == "DaskDistributedBackend" else None


def _nesting_on_dask(call: Callable[..., _Result], *shared: "_Parcel") -> _Result:
    with parallel_config(backend="dask"):
        return call(*(parcel.content for parcel in shared))


@dataclass(frozen=True, eq=False)
class _Parcel:
    """Keeps Dask from taking apart what it sends."""

    content: object


def _dealt_out(backend: Any) -> Iterator[dict[str, Any]]:
    """Yield options that prefer each worker in turn, or Dask would run all where the data are."""
    addresses = list(backend.client.nthreads())
    if backend.submit_kwargs or not addresses:
        return repeat(backend.submit_kwargs)
    return cycle({"workers": [each], "allow_other_workers": True} for each in addresses)


def _on_dask(calls: list[Callable[..., _Result]], shared: tuple[object, ...]) -> Iterator[_Result]:
    """Yield results from the backend's cluster. Its own loop waits for ever on a dead worker."""
    from distributed import as_completed

    backend = dask_backend()
    client = backend.client

    def submit(functions: Sequence[Callable[..., object]], *parcels: object) -> list[Any]:
        group = f"skfkrig-{uuid4().hex}"
        options = _dealt_out(backend) if parcels else repeat(backend.submit_kwargs)
        return [
            client.submit(function, *parcels, key=(group, number), **next(options))
            for number, function in enumerate(functions)
        ]

    # A worker fetches each of these when it first needs it, and keeps it for its other tasks. They
    # are tasks, since scattered data calls up no worker, and is lost with the one that holds it.
    with silenced(UserWarning, "Sending large graph"):
        parcels = submit([partial(_Parcel, each) for each in shared])
    futures = submit([partial(_nesting_on_dask, call) for call in calls], *parcels)
    try:
        with backend.retrieval_context():  # in case this is itself a task
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
    finally:
        for future in futures + parcels:
            future.release()


def _on_joblib(
    calls: list[Callable[..., _Result]], shared: tuple[object, ...], n_jobs: int | None
) -> Iterable[_Result]:
    try:
        parallel = Parallel(n_jobs, batch_size=1, return_as="generator_unordered")
    except ValueError:  # a backend that returns only whole lists
        parallel = Parallel(n_jobs, batch_size=1)
    return parallel([delayed(call)(*shared) for call in calls])


@dataclass(frozen=True)
class Workers:
    """The user's `n_jobs` and `verbose`."""

    n_jobs: int | None = None
    verbose: int = 0

    @staticmethod
    def current() -> "Workers":
        """Return those of the estimator at work, for a solver that starts when first asked."""
        return _IN_USE.get() or Workers()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Make these the `current` workers."""
        token = _IN_USE.set(self)
        try:
            yield
        finally:
            _IN_USE.reset(token)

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
        return self._each(function, (), items, label, order)

    def _each(
        self,
        function: Callable[..., _Result],
        shared: tuple[object, ...],
        items: Iterable[object],
        label: str,
        order: int,
    ) -> Iterator[tuple[int, _Result]]:
        calls: list[Callable[..., tuple[int, _Result]]] = [
            partial(_call, function, position, item, order) for position, item in enumerate(items)
        ]
        if dask_backend() is None:
            results = _on_joblib(calls, shared, self.n_jobs)
        else:
            results = _on_dask(calls, shared)
        if self.verbose:
            results = progress_bar(results, desc=label, total=len(calls))
        yield from results

    def in_order(
        self,
        function: Callable[[_Shared, _Item], _Result],
        shared: _Shared,
        items: Sequence[_Item],
        label: str,
    ) -> Iterator[_Result]:
        """Yield `function(shared, item)` in the items' order. `shared` goes to each worker once."""
        if len(items) == 1:  # not worth the journey
            yield function(shared, items[0])
            return
        waiting, due = {}, 0
        for position, result in self._each(function, (shared,), items, label, _NO_THREAD_LIMIT):
            waiting[position] = result
            while due in waiting:
                yield waiting.pop(due)
                due += 1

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


_IN_USE: ContextVar[Workers | None] = ContextVar("workers", default=None)
