"""What `verbose` shows: one line that counts the steps of a fit or an analysis.

A search cannot know how many steps it will take, so a loop that does know adds its place.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from .silence import silenced

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Arguments = ParamSpec("_Arguments")

_LINE: ContextVar[Any] = ContextVar("progress", default=None)


def progress_bar(items: Iterable[Any] | None = None, **options: Any) -> Any:
    """Return a bar of tqdm's: a widget in a notebook that has them, and else text."""
    with silenced():  # in a notebook without them, the import warns
        from tqdm.auto import tqdm

    return tqdm(items, **options)


@contextmanager
def showing(verbose: object, label: str) -> Iterator[None]:
    """Show the steps that are taken within, if asked to and unless an outer line does."""
    if not verbose or _LINE.get() is not None:
        yield
        return
    with progress_bar(desc=label, unit=" steps", miniters=1) as line:
        token = _LINE.set(line)
        try:
            yield
        finally:
            _LINE.reset(token)


def shows_progress(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a function heed its keyword argument `verbose`."""

    @wraps(function)
    def with_progress(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with showing(keywords.get("verbose"), function.__name__):
            return function(*arguments, **keywords)

    return with_progress


def count_step() -> None:
    """Count one evaluation of a likelihood, or one block of predictions."""
    line = _LINE.get()
    if line is not None:
        line.update()


def counted(items: Collection[_Item], noun: str) -> Iterator[_Item]:
    """Yield the items, and show which one is under way, as in "fold 3 of 10"."""
    line = _LINE.get()
    for number, item in enumerate(items, start=1):
        if line is not None:
            line.set_postfix_str(f"{noun} {number} of {len(items)}", refresh=False)
        yield item
