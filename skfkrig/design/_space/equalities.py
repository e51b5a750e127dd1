"""The equalities within a constraint, and the moves that put rows on them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import warn
from .comparisons import Comparison, Comparisons

# It returns the constraint's mask for some unit rows as they stand, and notes its comparisons.
Ask = Callable[[Array, Comparisons], Array]

_RAREST_SHARE = 2e-3  # of random rows: a comparison that fewer meet is an equality
_TOLERANCE = 1e-10  # of a gap's size over the space
_INSIDE = 0.999  # of a width that the user allows: rows are moved so far in, and no further
_N_PROJECTED = 256  # of the random rows show which factors close the gaps, and that they can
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
            for place, each in enumerate(seen.made)
            if len(each.gaps) == len(U) and np.mean(each.answers) < _RAREST_SHARE
        ]

        def allowed_if(met: Collection[int]) -> Array:
            def verdict(place: int, comparison: Comparison) -> Array:
                return np.full(len(U), place in met) if place in rare else comparison.answers

            return ask(U, Comparisons(verdict))

        required = [place for place in rare if not allowed_if(set(rare) - {place}).any()]
        if not required:
            if np.any(allowed_if(rare) & ~is_allowed) or _only_at_corners(ask, U, is_allowed):
                warn(UserWarning(_OUT_OF_REACH))
            return None
        sizes = np.array([np.nanmean(np.abs(seen.made[place].gaps)) for place in required])
        draft, U = cls(required, sizes, np.flatnonzero(is_continuous)), U[:_N_PROJECTED]
        slopes = draft._slopes(ask, U, draft.positions)
        found = replace(draft, positions=draft.positions[slopes.any(axis=(0, 1))])
        if not slopes.any(axis=(0, 2)).all():  # one is on levels alone, which rows do meet
            return None
        return found if ask(found.projected(ask, U), found.comparisons()).any() else None

    def comparisons(self) -> Comparisons:
        """Return those under which the equalities also hold if they do so to rounding error."""
        tolerances = dict(zip(self.places, _TOLERANCE * self.sizes, strict=True))

        def verdict(place: int, comparison: Comparison) -> Array:
            return comparison.answers | (np.abs(comparison.gaps) <= tolerances.get(place, -1))

        return Comparisons(verdict)

    def _gaps(self, ask: Ask, U: Array) -> tuple[Array, Array]:
        """Return the (rows, equalities) gaps, and their excess over any widths, in their sizes."""
        seen = Comparisons()
        ask(U, seen)
        own = [seen.made[place] for place in self.places]
        gaps = np.column_stack([each.gaps for each in own])
        widths = _INSIDE * np.column_stack([each.widths * np.ones(len(U)) for each in own])
        excess = gaps - gaps.clip(-widths, widths)
        return np.nan_to_num(gaps / self.sizes), np.nan_to_num(excess / self.sizes)

    def _slopes(self, ask: Ask, U: Array, free: Array) -> Array:
        """Return the gaps' (rows, equalities, free factors) slopes, by a step inwards."""
        steps = np.where(U[:, free] < 0.5, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
        moved = np.repeat(U[:, None], len(free), axis=1)
        moved[:, np.arange(len(free)), free] += steps
        gaps, _ = self._gaps(ask, np.vstack([U, *moved.swapaxes(0, 1)]))
        by_step = gaps.reshape(1 + len(free), len(U), -1)
        return (by_step[1:] - by_step[0]).transpose(1, 2, 0) / steps[:, None]

    def projected(self, ask: Ask, U: Array, held: Collection[int] = ()) -> Array:
        """Return unit rows moved onto the equalities by Newton's steps, where those get there."""
        free = self.positions[~np.isin(self.positions, list(held))]
        U, rows = U.copy(), np.arange(len(U))
        for _ in range(_MOST_STEPS):
            if len(rows) == 0 or len(free) == 0:
                break
            _, gaps = self._gaps(ask, U[rows])
            is_off = np.abs(gaps).max(axis=1) > _TOLERANCE / 2
            rows, gaps = rows[is_off], gaps[is_off]
            if len(rows) == 0:
                break
            values, slopes = U[np.ix_(rows, free)], self._slopes(ask, U[rows], free)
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
