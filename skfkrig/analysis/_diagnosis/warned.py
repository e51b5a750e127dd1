"""The package's warnings as text, for a reader who was not there when they were given."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..._core.silence import silenced
from ..._estimators.base.access import runs_of
from ..._inputs.fill_values import warn_of_fill_values


class _Listener(type):
    """A category that takes in every warning that `warn` asks it about, and keeps its text."""

    messages: list[str]

    def __instancecheck__(cls, warning: object) -> bool:
        if str(warning) not in cls.messages:
            cls.messages.append(str(warning))
        return True


@contextmanager
def collected() -> Iterator[list[str]]:
    """Yield a list that gets the text of this thread's warnings, in place of the user."""
    messages: list[str] = []
    with silenced(_Listener("Collected", (Warning,), {"messages": messages})):  # type: ignore[arg-type]
        yield messages


def fit_warnings(final: Any) -> list[str]:
    """Return the warnings that a fitted estimator's runs and fit call for. It is not changed."""
    runs = runs_of(final)
    with collected() as messages:
        if getattr(final, "outliers", None) not in ("ignore", "downweight"):
            warn_of_fill_values(runs.Y[runs.given_rows], None, runs.target.is_curve)
        final._view()._report(final._fitted())
    return messages
