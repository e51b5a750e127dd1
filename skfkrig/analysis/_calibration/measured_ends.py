"""The times between which each measured curve ended."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg import TINY, Array
from ..._estimators.base.ended_readout import EndedReadout, Ends
from ..._estimators.base.readout import Readout
from ..._inputs.checks import check_option, rows_of, warn
from .._emulator import EmulatorOnSpace

# A record stops short if its last value lies beyond all that the runs take in their last step, by
# this share of its range. Less mistakes noise for a cut, and more leaves cuts to the test of fit.
_FAR_SHARE = 0.15
_N_ENDS_IN_A_STEP = 5


class MeasuredEnds(NamedTuple):
    """The (conditions,) least and greatest log durations. That is infinite if a curve may go on."""

    low: Array
    high: Array

    @property
    def kinds(self) -> list[str]:
        """How each curve stops, in the words of the argument `ends`."""
        return ["event" if np.isfinite(high) else "cut" for high in self.high]


def read_ends(
    emulator: EmulatorOnSpace, readout: Readout, observed: Array, ends: Any
) -> MeasuredEnds | None:
    """Return what (conditions, points) curves say of their ends; None if the model has none."""
    kinds = _read_kinds(ends, len(observed))
    ended = EndedReadout.of(readout)
    if ended is None:
        if np.any(kinds == "event"):
            raise ValueError(
                "ends has 'event', but the model's outputs do not end at an event. Fit a "
                "FunctionalKriging with ends='event', or leave ends out."
            )
        return None

    times = ended.start.elapsed(readout.coordinates[:, 0])
    last, following = np.transpose([_last_step(times, ~np.isnan(row)) for row in observed])
    closes_with_nan = (kinds == "auto") & (last < times.max()) & np.isfinite(following)
    is_short = np.zeros(len(observed), dtype=bool)
    for row in np.flatnonzero(closes_with_nan & (last > 0) & ended.has_end_value):
        is_short[row] = _stops_short(emulator, ended, observed[row], following[row])
    if is_short.any():
        message = (
            f"observed stops far from the value at which the runs end, in {rows_of(is_short)}. "
            "Those records are taken as cut, so they only show how long the curves lasted at "
            "least. Pass ends='cut' if that is right, or else ends='event'."
        )
        warn(UserWarning(message))
    has_ended = (kinds == "event") | (closes_with_nan & ~is_short)
    low, high = np.log(np.maximum([last, np.where(has_ended, following, np.inf)], TINY))
    return MeasuredEnds(low, high)


def _read_kinds(ends: Any, n_rows: int) -> Array:
    """Return the user's choice for each row."""
    kinds = [ends] * n_rows if np.ndim(ends) == 0 else list(ends)
    for kind in kinds:
        check_option(kind, "ends", ["auto", "event", "cut"])
    if len(kinds) != n_rows:
        raise ValueError(
            f"ends has {len(kinds)} entries, and observed has {n_rows} rows. Give one for each "
            "row, or one word for all."
        )
    return np.array(kinds)


def _last_step(times: Array, is_measured: Array) -> tuple[float, float]:
    """Return the time of a curve's last value, and that of the value which would have followed.

    A curve may be measured at only some of the points, so that is at least its own last step on.
    """
    own = np.unique(times[is_measured & (times >= 0)])
    if len(own) == 0:
        return 0.0, np.inf
    last, later = own[-1], times[times > own[-1]]
    step = max(np.ptp(own[-2:]), later.min() - last if len(later) > 0 else 0.0)
    return last, last + step if step > 0 else np.inf


def _stops_short(
    emulator: EmulatorOnSpace, ended: EndedReadout, curve: Array, following: float
) -> bool:
    """Tell whether no run would be near a curve's last value, if it ended before the next time."""
    times = ended.start.elapsed(ended.readout.coordinates[:, 0])
    measured = np.flatnonzero(~np.isnan(curve))
    last = measured[times[measured].argmax()]
    at_last = EndedReadout(ended.readout.only(np.array([last])))
    runs, n_runs = emulator.final_inputs(emulator.run_settings), len(emulator.runs.columns[0])
    possible = [
        at_last.mean(runs, Ends(ended.start, np.full(n_runs, np.log(duration)), np.zeros(n_runs)))
        for duration in np.linspace(times[last], following, _N_ENDS_IN_A_STEP)
    ]
    distance = max(np.min(possible) - curve[last], curve[last] - np.max(possible))
    return bool(distance > _FAR_SHARE * np.ptp(np.append(possible, curve[measured])))
