"""Silencing warnings in one thread.

`warnings.catch_warnings` saves and restores the filters of the whole process. When two threads
overlap in it, one restores the other's filters for good.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar


class _Silence(type):
    """A category for a filter. It takes in other categories only where it is in force."""

    category: type[Warning]
    pattern: str

    def __subclasscheck__(cls, category: type) -> bool:
        return cls in _IN_FORCE.get() and issubclass(category, cls.category)


_IN_FORCE: ContextVar[tuple[_Silence, ...]] = ContextVar("silences", default=())
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def silenced(category: type[Warning] = Warning, pattern: str = "") -> Iterator[None]:
    """Ignore, in this thread, the warnings of a category whose text starts with a pattern."""
    silence = _Silence("Silenced", (Warning,), {"category": category, "pattern": pattern})
    token = _IN_FORCE.set((*_IN_FORCE.get(), silence))
    filters = warnings.filters
    warnings.filterwarnings("ignore", pattern, silence)  # type: ignore[arg-type]
    try:
        yield
    finally:
        _IN_FORCE.reset(token)
        for held in (filters, warnings.filters):  # another thread may have swapped in a copy
            for entry in [each for each in held if each[2] is silence]:
                with suppress(ValueError):
                    held.remove(entry)  # type: ignore[attr-defined]


@contextmanager
def collected() -> Iterator[list[str]]:
    """Yield a list that gets the text of the package's warnings in this thread, not the user."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def is_collected(warning: Warning) -> bool:
    """Hand a warning to the list that collects them, and tell whether there is one."""
    messages = _COLLECTED.get()
    if messages is not None and str(warning) not in messages:
        messages.append(str(warning))
    return messages is not None


def is_silenced(warning: Warning) -> bool:
    """Tell whether to hold a warning back, even if another thread has dropped our filter."""
    return any(
        isinstance(warning, each.category) and re.match(each.pattern, str(warning))
        for each in _IN_FORCE.get()
    )
