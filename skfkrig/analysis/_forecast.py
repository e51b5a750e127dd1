"""What an emulator expects at some rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from .._estimators.base.access import Ends
from .._inputs.prepared.transforms import Transform
from .._inputs.tables import rows_of_table
from ._emulator import EmulatorOnSpace
from ._spans import Spans, z_of_end

# The z-score of a limit that is surely met or surely missed. It is finite, to allow arithmetic.
CERTAIN_Z = 1e6


@dataclass(frozen=True, eq=False)
class Forecast:
    """Predictions at physical columns. Each is (rows, outputs), and is made once, when needed."""

    emulator: EmulatorOnSpace
    columns: list[Array]
    include_noise: bool = False

    @classmethod
    def at(cls, emulator: EmulatorOnSpace, U: Array, include_noise: bool = False) -> Self:
        """Return the forecast at unit rows."""
        return cls(emulator, emulator.factors.from_unit(U), include_noise)

    def parts(self) -> Iterator["Forecast"]:
        """Yield the forecasts of blocks of rows. One that fits in memory is its own only part."""
        blocks = self.emulator.blocks(len(self.columns[0]))
        if len(blocks) <= 1:
            yield self
            return
        for rows in blocks:
            yield replace(self, columns=[column[rows] for column in self.columns])

    def reduced(self, of_part: Callable[["Forecast"], Any]) -> Array:
        """Return a few numbers for each row, with the rows last, never holding all the outputs."""
        return np.concatenate([of_part(part) for part in self.parts()], axis=-1)

    @cached_property
    def settings(self) -> list[Any]:
        """The rows as a simulator takes them: dicts if the inputs have names, else arrays."""
        return rows_of_table(self.emulator.factors.table(self.columns))

    @cached_property
    def mean(self) -> Array:
        """The prediction."""
        return self.emulator.predict_columns(self.columns)

    @cached_property
    def band(self) -> tuple[Array, Array]:
        """The outputs one std either side of it."""
        return self.emulator.one_std_band(self.columns, self.include_noise)

    @cached_property
    def ends(self) -> Ends | None:
        """Where the curves end; None if not at an event."""
        return self.emulator.ends(self.columns)

    def spans(self, z: Array | float = 0.0) -> Spans | None:
        """Return the spans of runs that last z stds longer than predicted; None with no ends."""
        return None if self.ends is None else Spans.of(self.ends, self.emulator.outputs.points, z)

    def z_of_end(self, t: float) -> Array:
        """Return each row's z, such that its curve stops short of t with probability Phi(z)."""
        assert self.ends is not None
        return z_of_end(self.ends, t).clip(-CERTAIN_Z, CERTAIN_Z)

    def mean_along_t(self, Y: Array) -> Array:
        """Return each row's mean of some values, over the points that it reaches."""
        spans = self.spans()
        return np.mean(Y, axis=-1) if spans is None else spans.mean(Y)

    @property
    def unclipped(self) -> "Forecast":
        """The forecast whose answers may pass the bounds of y."""
        # A forecast that cached itself would hold its arrays until the next garbage collection.
        return self._beyond_bounds if self.emulator.outputs.clips else self

    @cached_property
    def _beyond_bounds(self) -> "Forecast":
        return Forecast(self.emulator.unclipped(), self.columns, self.include_noise)

    def z_scores(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return each output's lower and upper limit as z-scores of the prediction.

        They are on the model's transformed scale, where the prediction is taken as normal. The
        limits may differ by row, and have further axes before that.
        """
        transform, band = self.emulator.outputs.transform, self.unclipped.band
        # A certain output that equals a limit meets it, on either side.
        z_lower = _z_score(lower, band, transform.unclipped(), lies_below=np.less_equal)
        z_upper = _z_score(upper, band, transform.unclipped(), lies_below=np.less)
        if not self.emulator.outputs.clips:
            return z_lower, z_upper

        # All the probability beyond a bound of y lies on it, and so meets a limit that does.
        low, high = self.emulator.outputs.bounds
        is_modelled = band[0] < band[1]  # a constant output passes through, whatever the map
        z_lower[is_modelled & (lower <= low)] = -CERTAIN_Z
        z_lower[is_modelled & (lower > high)] = CERTAIN_Z
        z_upper[is_modelled & (upper < low)] = -CERTAIN_Z
        z_upper[is_modelled & (upper >= high)] = CERTAIN_Z
        return z_lower, z_upper


def _z_score(
    limit: Array,
    band: tuple[Array, Array],
    transform: Transform,
    lies_below: Callable[[Array, Array], Array],
) -> Array:
    """Return a limit's (rows, points) z-scores, given the outputs one std either side."""
    band_low, band_high = band
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_minus_std = transform.forward(band_low)
        mean_plus_std = transform.forward(band_high)
        transformed = transform.forward(np.where(np.isinf(limit), np.nan, limit))
        twice_offset = 2 * transformed - mean_minus_std - mean_plus_std
        z = twice_offset / (mean_plus_std - mean_minus_std)
    # z is not finite for an absent limit or a certain output, and may have the wrong sign beyond
    # the transform's reach. Then only the limit's side counts.
    has_right_sign = np.where(limit < band_low, z < 0, (limit < band_high) | (z > 0))
    is_usable = np.isfinite(z) & has_right_sign
    certain_z = np.where(lies_below(limit, band_low), -CERTAIN_Z, CERTAIN_Z)
    return np.where(is_usable, np.clip(z, -CERTAIN_Z, CERTAIN_Z), certain_z)
