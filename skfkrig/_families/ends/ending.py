"""Curves that end at an event, put on a template on which they all end together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._core.linalg import Array
from ..._core.validation.folds import Folds
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.standardisation import Standardisation
from ..._inputs.prepared.training import Training
from ..changed_outputs import with_curves, with_outputs
from ..forms.alignment import whole_curves
from ..forms.axis import Axis
from ..forms.offers import shares_a_grid
from ..forms.placement import Placement
from ..forms.registration import Splines, bridged
from ..member import Moments
from ..options import SearchOptions
from .brackets import Brackets, brackets_of, common_value
from .duration import on_brackets, search_durations
from .records import Record, Start, grid_of, records_of, rings

LEAST_ENDS = 3  # fewer cannot be kriged
_MOST_LOG_DURATION = 300  # keeps a wild draw finite [saved format]


@dataclass(frozen=True, eq=False)
class Ending:
    """Kriging of each run's duration, and the template on which the curves are kriged.

    A stretched template runs over the share of the duration that has passed, from 0 to 1, or to -1
    on a falling grid. Any other is the curves' own grid. Either way, time stops at the end.
    """

    training: Training
    start: Start
    end_value: float | None  # in the units of W, if the runs end at a common one
    durations: Placement  # of their logs
    keeps_jumps: bool
    shares: Array | None = None  # the points of a stretched template, rising from 0 to 1

    axis: ClassVar = Axis()  # t itself
    is_averaged: ClassVar = False  # a mean curve stops at its median end

    @classmethod
    def search(cls, training: Training, options: SearchOptions) -> "Ending | None":
        """Fit the kriging of the ends, unless too few runs stop before the grid does."""
        if not training.varies:
            return None
        start = Start.of(training)
        records, grid = records_of(training, start), _times(training, start)
        if np.sum(brackets_of(records, grid, None).has_ended) < LEAST_ENDS:
            return None
        end_value = common_value(records, grid)
        durations = search_durations(training, brackets_of(records, grid, end_value), options)
        return cls(training, start, end_value, durations, rings(records))

    def conditioned(self, training: Training) -> "Ending":
        """Return the ending of other runs, on the same template."""
        draft = replace(self, training=training)
        return replace(draft, durations=on_brackets(self.durations, training, draft.brackets))

    def stretched(self) -> "Ending":
        """Return the ending with a stretched template, whose points crowd where the runs' do."""
        pairs = zip(self._records, self.own_durations, strict=True)
        shares = np.concatenate([record.times / duration for record, duration in pairs])
        n_points = max(len(record.times) for record in self._records) + 1
        inner = np.quantile(shares, np.linspace(0, 1, n_points)[1:-1])
        return replace(self, shares=np.unique(np.r_[0.0, inner, 1.0]))

    @cached_property
    def _records(self) -> list[Record]:
        return records_of(self.training, self.start)

    @property
    def last_times(self) -> Array:
        """How long after the start each run's last point comes."""
        return np.array([record.times[-1] for record in self._records])

    @cached_property
    def brackets(self) -> Brackets:
        """How long the runs lasted."""
        return brackets_of(self._records, _times(self.training, self.start), self.end_value)

    @cached_property
    def own_durations(self) -> Array:
        """The runs' durations: as near to the kriging's as their brackets allow.

        If they change smoothly with the inputs, then so do the stretched curves.
        """
        expected = np.exp(self.durations.moments(self.training.inputs).mean)
        return np.clip(expected, *self.brackets)

    @property
    def duration_errors(self) -> Array:
        """The leave-one-out errors in the log durations of the runs that have ended."""
        ended = np.flatnonzero(self.brackets.has_ended)
        return self.durations.values[ended] - self.durations.held_out(Folds(alone=ended)).mean

    @cached_property
    def common_variance(self) -> float:
        """The variance in log duration that all the brackets share, from doubt in the end value.

        Of n runs, the one that shows that value ended an nth of a step after its last point, on
        average. That lag is exponential, and twice its mean is the std that covers it.
        """
        if self.end_value is None:
            return 0.0
        low, high = brackets_of(self._records, _times(self.training, self.start), None)
        steps = ((high - low) / self.own_durations)[np.isfinite(high)]
        return float(np.sum((2 * steps) ** 2) / max(len(steps), 1) ** 3)

    @cached_property
    def _as_stretched(self) -> Placement:
        """The kriging, as if the runs that go on had ended just where they are stretched to.

        The curves on the template make up for any error in that, so it adds none to a prediction.
        """
        has_ended, durations = self.brackets.has_ended, self.durations
        assert durations.variances is not None
        values = np.where(has_ended, durations.values, np.log(self.own_durations))
        variances = np.where(has_ended, durations.variances, np.nanmin(durations.variances))
        return replace(durations, values=values, variances=variances)

    # The one feature of a curve is its log duration.

    @property
    def placements(self) -> tuple[Placement, ...]:
        """The kriging of each feature."""
        return (self._as_stretched,)

    @property
    def groups_far_apart(self) -> list[Array]:
        """Masks of the features that may be moved together."""
        return [np.array([True])]

    @property
    def own_features(self) -> Array:
        """The runs' (runs, 1) features."""
        return np.log(self.own_durations)[:, None]

    def features(self, query: Query) -> Moments:
        """Return the (rows, 1) means and variances. Runs that are asked for have their own."""
        if query.run_indices is not None:
            own = self.own_features[query.run_indices]
            return Moments(own, np.zeros(own.shape))
        mean, variance = self._as_stretched.moments(query)
        return Moments(mean[:, None], variance[:, None])

    @cached_property
    def grid(self) -> Array:
        """The template's points, rising."""
        if self.shares is None:
            return np.sort(grid_of(self.training))
        return np.sort(self.start.direction * self.shares)

    def on_template(self, features: Array, t: Array) -> Array:
        """Return where the points t of curves with these features lie on the template."""
        progress = self.progress(features, t)
        if self.shares is not None:
            return self.start.direction * progress
        return np.where(progress < 1, t, self.start.after(_durations(features)))

    def progress(self, features: Array, t: Array) -> Array:
        """Return the (rows, points) shares of their durations that curves have run, up to 1."""
        return np.minimum(self.start.elapsed(t) / _durations(features), 1)

    def splines(self, grid: Array, curves: Array) -> Splines:
        """Return curves that can be read between their points. Gaps are bridged."""
        return Splines(grid, bridged(curves, grid), self.keeps_jumps)

    @cached_property
    def aligned(self) -> Training:
        """The runs with their curves on the template."""
        if self.shares is None:
            return _in_rising_order(self.training)
        curves = np.array([self._on_shares(run) for run in range(self.training.n_runs)])
        return with_curves(self.training, curves[:, :: int(self.start.direction)], self.grid)

    def _on_shares(self, run: int) -> Array:
        """Return one run's curve at the template's shares of its duration; NaN where unknown."""
        assert self.shares is not None
        record, times = self._records[run], self.shares * self.own_durations[run]
        curve = record.between(times, self.keeps_jumps)
        if self._has_shared_grid:
            curve[_in_holes(times, record, _times(self.training, self.start))] = np.nan
        is_late = times > record.times[-1]
        if self.brackets.has_ended[run] and is_late.any():
            curve[is_late] = self._last_stretch(record, times[is_late])
        if np.isnan(curve).all():  # a run so short that it misses the template
            curve[np.abs(times - record.times[-1]).argmin()] = record.values[-1]
        return curve

    def _last_stretch(self, record: Record, times: Array) -> Array:
        """Return a curve between its last point and its end, which is the last of the times."""
        curve = record.carried_on(times, degree=2)
        if self.end_value is None:
            return curve
        share_of_way = (times - record.times[-1]) / (times[-1] - record.times[-1])
        return curve + (self.end_value - curve[-1]) * share_of_way**2

    @cached_property
    def _has_shared_grid(self) -> bool:
        return shares_a_grid(self.training)


def _durations(features: Array) -> Array:
    return np.exp(features.clip(-_MOST_LOG_DURATION, _MOST_LOG_DURATION))


def _times(training: Training, start: Start) -> Array:
    """Return the grid as rising times since the start."""
    return np.sort(start.elapsed(grid_of(training)))


def _in_holes(times: Array, record: Record, grid: Array) -> Array:
    """Mask the times in a run's holes. A spline bridges those of one point."""
    n_missing = np.diff(np.searchsorted(grid, record.times)) - 1
    return np.r_[0, n_missing, 0][np.searchsorted(record.times, times)] > 1


def _in_rising_order(training: Training) -> Training:
    """Return the curves on their own grid and in their own units, with their constant points."""
    t, units, curves = grid_of(training), training.standardisation, whole_curves(training)
    is_constant = training.is_constant & ~np.isnan(curves).all(axis=0)
    centre = np.where(is_constant, np.fmax.reduce(curves), units.centre)
    order = np.argsort(t)
    in_order = Standardisation(centre[order], units.scale[order])
    return with_outputs(training, curves[:, order], in_order, t[order])
