"""Bounds on other outputs, and the probability of meeting them."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from .._core.linalg import Array
from .._core.normal import log_between
from ._emulator import EmulatorOnSpace
from ._forecast import Forecast
from ._objective import DecisionLoss

_ROUNDING = 1e-5  # of a prediction, in its spreads: it differs with the other rows of a call
_MOST_MARGIN = 0.25  # of the gap between two bounds, so that tightening leaves room between them


class Limit(NamedTuple):
    """An objective's two bounds, each as a loss and the most that it may be."""

    upwards: DecisionLoss
    most_upwards: float
    downwards: DecisionLoss
    most_downwards: float


@dataclass(frozen=True)
class Limits:
    """The user's `limits`. Their errors are taken as independent."""

    items: tuple[Limit, ...]

    @classmethod
    def of(cls, emulator: EmulatorOnSpace, limits: Any) -> Self:
        """Check a dict from an output, or any objective, to its bounds. None is no limit."""
        check_form_of_limits(limits)
        items = []
        for objective, bounds in (limits or {}).items():
            loss = DecisionLoss.of_key(
                emulator, objective, maximize=False, argument="A key of limits"
            )
            low, high = _read_bounds(bounds, loss.name)
            items.append(Limit(loss, high, loss.reversed(), -low))
        return cls(tuple(items))

    def __bool__(self) -> bool:
        return bool(self.items)

    def tightened(self) -> "Limits":
        """Return limits for a search, whose answer must still meet these after any rounding."""
        items = []
        for up, most_up, down, most_down in self.items:
            margin = min(_ROUNDING * up.spread, _MOST_MARGIN * (most_up + most_down))
            items.append(Limit(up, most_up - margin, down, most_down - margin))
        return Limits(tuple(items))

    def edges(self) -> list[tuple[DecisionLoss, float]]:
        """List each finite bound, as a loss and the most that it may be."""
        edges = []
        for up, most_up, down, most_down in self.items:
            edges += [(up, most_up), (down, most_down)]
        return [(loss, most) for loss, most in edges if np.isfinite(most)]

    def log_probability(self, forecast: Forecast, share_of_std: float = 1.0) -> Array:
        """Return the log of each row's probability of meeting all the limits."""
        total = np.zeros(len(forecast.columns[0]))
        for limit in self.items:
            z_low = -limit.downwards.z_score(forecast, limit.most_downwards) / share_of_std
            z_high = limit.upwards.z_score(forecast, limit.most_upwards) / share_of_std
            total += log_between(np.minimum(z_low, z_high), z_high)
        return total

    def shortfall(self, forecast: Forecast) -> Array:
        """Return by how many spreads each row's prediction misses the limits, all told."""
        total = np.zeros(len(forecast.columns[0]))
        for loss, most in self.edges():
            total += np.maximum(loss.predicted(forecast) - most, 0) / loss.spread
        return total


def check_form_of_limits(limits: Any) -> None:
    """Refuse what is wrong with `limits` whatever the model."""
    if limits is not None and not isinstance(limits, Mapping):
        raise TypeError(
            f"limits must be a dict from an output to (low, high), such as "
            f"{{'stress': (None, 200)}}; got {limits!r}."
        )
    for objective, bounds in (limits or {}).items():
        _read_bounds(bounds, getattr(objective, "__name__", str(objective)))


def _read_bounds(bounds: Any, name: str) -> tuple[float, float]:
    is_pair = isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2
    if is_pair and all(end is None or isinstance(end, Real) for end in bounds):
        low = -np.inf if bounds[0] is None else float(bounds[0])
        high = np.inf if bounds[1] is None else float(bounds[1])
        if low < high:
            return low, high
    raise ValueError(
        f"The limits of {name!r} must be (low, high) with low < high, and None for no bound; "
        f"got {bounds!r}."
    )
