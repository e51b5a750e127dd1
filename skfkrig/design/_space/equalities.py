"""The equalities within a constraint, and the moves that put rows on them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import warn
from .comparisons import Comparisons

# It returns the constraint's mask for some unit rows as they stand, and notes its comparisons.
Ask = Callable[[Array, Comparisons], Array]

_RAREST_SHARE = 2e-3  # of random rows: a comparison that fewer meet is an equality
_TOLERANCE = 1e-10  # of a gap's size over the space
_DIFFERENCE_STEP = 1e-6
_MOST_STEPS = 30
_RANK_TOLERANCE = 1e-7  # an equality that repeats the others adds no direction

_OUT_OF_REACH = (
    "The constraint holds along a line or surface that a search cannot follow, so the answer may "
    "miss it. An equality must hold in every row, and be written with == or np.isclose on the "
    "arrays that the constraint is given. Study alternatives one at a time."
)


@dataclass(frozen=True, eq=False)
class Equalities:
    """Comparisons that every allowed row must meet, and that random rows do not."""

    places: list[int]  # among the constraint's comparisons
    sizes: Array  # of their gaps
    positions: Array  # of the continuous factors that can close them

    @classmethod
    def find(cls, ask: Ask, U: Array, is_continuous: Array) -> "Equalities | None":
        """Return those that show at some random rows, and warn of any that cannot be followed."""
        seen = Comparisons()
        try:
            is_allowed = ask(U, seen)
        except Exception:  # it cannot take the watched arrays; any other fault will show again
            return None
        rare = [
            place
            for place, answers in enumerate(seen.answers)
            if len(answers) == len(U) and np.mean(answers) < _RAREST_SHARE
        ]

        def allowed_if(met: list[int]) -> Array:
            verdicts = {place: np.full(len(U), place in met) for place in rare}
            return ask(U, Comparisons(lambda place, _: verdicts.get(place)))

        required = [
            one for one in rare if not allowed_if([each for each in rare if each != one]).any()
        ]
        if required:
            sizes = np.array([np.nanmean(np.abs(seen.gaps[place])) for place in required])
            found = cls(required, sizes, np.flatnonzero(is_continuous))
            slopes = found._slopes(ask, U, found.positions, found._gaps(ask, U))
            if slopes.any(axis=(0, 2)).all():  # else one is on levels alone, which rows do meet
                return cls(required, sizes, found.positions[slopes.any(axis=(0, 1))])
        elif np.any(allowed_if(rare) & ~is_allowed) or _only_at_corners(ask, U, is_allowed):
            warn(UserWarning(_OUT_OF_REACH))
        return None

    def comparisons(self) -> Comparisons:
        """Return those under which the equalities hold to rounding error."""
        tolerances = dict(zip(self.places, _TOLERANCE * self.sizes, strict=True))
        return Comparisons(
            lambda place, gaps: np.abs(gaps) <= tolerances[place] if place in tolerances else None
        )

    def _gaps(self, ask: Ask, U: Array) -> Array:
        """Return the (rows, equalities) gaps, each in its size."""
        seen = Comparisons()
        ask(U, seen)
        return np.nan_to_num(
            np.column_stack([seen.gaps[place] for place in self.places]) / self.sizes
        )

    def _slopes(self, ask: Ask, U: Array, free: Array, gaps: Array) -> Array:
        """Return their (rows, equalities, free factors) slopes, by a step towards the middle."""
        steps = np.where(U[:, free] < 0.5, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
        moved = np.repeat(U[:, None], len(free), axis=1)
        moved[:, np.arange(len(free)), free] += steps
        ahead = self._gaps(ask, moved.reshape(-1, U.shape[1])).reshape(len(U), len(free), -1)
        return ((ahead - gaps[:, None]) / steps[..., None]).swapaxes(1, 2)

    def projected(self, ask: Ask, U: Array, held: Collection[int] = ()) -> Array:
        """Return unit rows moved onto the equalities by Newton's steps, where those get there."""
        free = self.positions[~np.isin(self.positions, list(held))]
        U, rows = U.copy(), np.arange(len(U))
        for _ in range(_MOST_STEPS):
            if len(rows) == 0 or len(free) == 0:
                break
            gaps = self._gaps(ask, U[rows])
            is_off = np.abs(gaps).max(axis=1) > _TOLERANCE / 2
            rows, gaps = rows[is_off], gaps[is_off]
            if len(rows) == 0:
                break
            values, slopes = U[np.ix_(rows, free)], self._slopes(ask, U[rows], free, gaps)
            steps = _shortest_steps(slopes, gaps)
            is_blocked = ((values <= 0) & (steps < 0)) | ((values >= 1) & (steps > 0))
            steps = _shortest_steps(slopes * ~is_blocked[:, None], gaps)
            moved = np.clip(values + steps, 0, 1)
            U[np.ix_(rows, free)] = moved
            rows = rows[np.any(moved != values, axis=1)]  # the others are stuck in a corner
        return U


def _shortest_steps(slopes: Array, gaps: Array) -> Array:
    return -(np.linalg.pinv(slopes, _RANK_TOLERANCE) @ gaps[..., None])[..., 0]


def _only_at_corners(ask: Ask, U: Array, is_allowed: Array) -> bool:
    """Tell whether no random row is allowed, and yet a corner is: the mark of a hidden equality."""
    return not is_allowed.any() and bool(ask(U.round(), Comparisons()).any())
