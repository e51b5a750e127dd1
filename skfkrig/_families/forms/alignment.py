"""Curves whose peaks or fronts move with the inputs, put on a common template."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._core.linalg import Array
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.repeats import merge
from ..._inputs.prepared.training import Training
from ..changed_outputs import with_curves
from ..member import Moments
from ..options import SearchOptions
from .axis import Axis, axes_to_try
from .landmarks import Detector, Landmarks, find_landmarks, follow_landmarks
from .placement import Placement
from .registration import Registration, Splines, bridged, without_holes

_LEAST_POINTS = 12  # on a coarser grid no feature can be seen to move
# [saved format]
_MOST_POINTS_TO_DOUBLE = 1000  # a finer template loses less of a narrow feature, and costs more
# A feature is worth aligning if the std of its place is this many of its widths. Broader ones are
# kriged well enough where they lie.
_LEAST_TRAVEL = 0.6
_MOST_WIDTH = 0.09  # as a share of the grid: aligning a broader swell loses as often as it gains
_LEAST_SHARE_OF_GRID = 0.004  # a feature that moves less stays within a step of most grids


def whole_curves(training: Training) -> Array:
    """Return W with the values on which the runs agree, where the transform can take them."""
    with np.errstate(all="ignore"):
        constants = training.transform.forward(training.constant_values[None])[0]
    is_seen = merge(~np.isnan(training.runs.Y), training.run_of_row, in_order=False) > 0
    return np.where(is_seen & np.isfinite(constants), constants, training.W)


def _rising(training: Training, axis: Axis) -> tuple[Array, Array]:
    """Return the curves and their grid on an axis, in the order of t."""
    assert training.runs.t is not None
    order = np.argsort(training.runs.t)
    return whole_curves(training)[:, order], axis.at(training.runs.t[order])


class Features(NamedTuple):
    """The peaks or the fronts that curves share, on one axis."""

    axis: Axis
    detector: Detector
    landmarks: Landmarks


def moving_features(W: Array, t: Array, Z: Array, any_travel: bool = False) -> list[Features]:
    """Return the peaks and the fronts on each axis, where some move far enough to matter."""
    if len(t) < _LEAST_POINTS or np.isnan(W).all(axis=1).any():
        return []
    order = np.argsort(t)
    moving = []
    for axis, fronts in product(axes_to_try(t), (False, True)):
        grid = axis.at(t[order])
        found = find_landmarks(W[:, order], grid, Z, fronts)
        if found is not None and _moves(found[1], np.ptp(grid), any_travel):
            moving.append(Features(axis, *found))
    return moving


def _moves(landmarks: Landmarks, span: float, any_travel: bool) -> bool:
    places, widths = landmarks
    travel, width = np.nanstd(places, axis=0), np.nanmedian(widths, axis=0)
    if any_travel:
        return bool(np.any(travel > 0))
    moves = travel > np.maximum(_LEAST_TRAVEL * width, _LEAST_SHARE_OF_GRID * span)
    return bool(np.any(moves & (width <= _MOST_WIDTH * span)))


@dataclass(frozen=True, eq=False)
class Alignment:
    """Each run's features, kriging that predicts them, and the template that they are moved to.

    Places, widths and the template all lie on `axis`, and so does any t that a method takes.
    """

    training: Training
    detector: Detector
    places: tuple[Placement, ...]
    log_widths: tuple[Placement, ...]  # none for fronts, which are too narrow to measure
    typical_widths: Array
    registration: Registration
    axis: Axis = field(default_factory=Axis)
    is_averaged: bool = False  # whether a mean curve is averaged over the doubt in its places

    @classmethod
    def search(cls, training: Training, found: Features, options: SearchOptions) -> "Alignment":
        """Fit the kriging of each feature, and then the template."""
        axis, detector, landmarks = found
        places = tuple(Placement.search(training, each, options) for each in landmarks.places.T)
        measured = [] if detector.fronts else list(np.log(landmarks.widths.T))
        log_widths = tuple(Placement.search(training, each, options) for each in measured)
        typical_widths = np.nanmedian(landmarks.widths, axis=0)
        nothing = Registration(np.empty(0), np.empty(0))
        draft = cls(training, detector, places, log_widths, typical_widths, nothing, axis)
        _, t = _rising(training, axis)
        registration = Registration.of(*draft._split(draft.own_features), t)
        # An average keeps the levels either side of a front. It would lower a peak or a pulse.
        is_averaged = detector.fronts and len(set(detector.signs)) == 1
        return replace(draft, registration=registration, is_averaged=is_averaged)

    @property
    def placements(self) -> tuple[Placement, ...]:
        """The places, and then any log widths. A row of `features` has a number for each."""
        return self.places + self.log_widths

    @property
    def groups_far_apart(self) -> list[Array]:
        """Masks of the placements, in each of which no two bear on the same stretch of t."""
        feature = np.arange(len(self.placements)) % len(self.places)
        is_width = np.arange(len(self.placements)) >= len(self.places)
        groups = np.where(is_width, 2, 0) + feature % 2
        return [groups == group for group in np.unique(groups)]

    def features(self, query: Query) -> Moments:
        """Return the (rows, placements) means and variances."""
        means, variances = zip(*(each.moments(query) for each in self.placements), strict=True)
        return Moments(np.column_stack(means), np.column_stack(variances))

    @cached_property
    def own_features(self) -> Array:
        """The runs' features; where a run lacks one, what the others lead one to expect."""
        query = replace(self.training.inputs, run_indices=np.arange(self.training.n_runs))
        return self.features(query).mean

    def _split(self, features: Array) -> tuple[Array, Array]:
        places, log_widths = np.split(features, [len(self.places)], axis=1)
        if not self.log_widths:
            return places, np.broadcast_to(self.typical_widths, places.shape)
        return places, np.exp(log_widths.clip(max=np.log(self._span)))

    @property
    def _span(self) -> float:
        return float(np.ptp(self.axis.at(self.training.runs.t)))  # type: ignore[arg-type]

    def on_template(self, features: Array, t: Array) -> Array:
        """Return where the points t of curves with these features lie on the template."""
        return self.registration.to_template(self.registration.knots(*self._split(features)), t)

    @cached_property
    def grid(self) -> Array:
        """The template's points."""
        _, t = _rising(self.training, self.axis)
        if len(t) > _MOST_POINTS_TO_DOUBLE:
            return t
        return np.sort(np.r_[t, t[:-1] + np.diff(t) / 2])

    def splines(self, grid: Array, curves: Array) -> Splines:
        """Return curves that can be read between their points. Gaps are bridged."""
        return Splines(grid, bridged(curves, grid), keeps_jumps=self.detector.fronts)

    @cached_property
    def aligned(self) -> Training:
        """The runs with their curves on the template. They end where the runs do."""
        W, t = _rising(self.training, self.axis)
        knots = self.registration.knots(*self._split(self.own_features))
        sources = self.registration.from_template(knots, self.grid).clip(t[0], t[-1])
        curves = self.splines(t, without_holes(W, t, self.detector.fronts)).at(sources)
        seen = ~np.isnan(W)
        first, last = t[seen.argmax(axis=1)], t[::-1][seen[:, ::-1].argmax(axis=1)]
        curves[(sources < first[:, None]) | (sources > last[:, None])] = np.nan
        return with_curves(self.training, curves, self.grid)

    def conditioned(self, training: Training) -> "Alignment":
        """Return the alignment of other runs, to the same template."""
        W, t = _rising(training, self.axis)
        expected, _ = self._split(self.features(training.inputs).mean)
        places, widths = follow_landmarks(W, t, self.detector, expected)

        def moved(placement: Placement, values: Array) -> Placement:
            if np.sum(~np.isnan(values)) < 2:  # too few to krige, so keep what was expected
                values = placement.moments(training.inputs).mean
            return replace(placement, training=training, values=values)

        return replace(
            self,
            training=training,
            places=tuple(map(moved, self.places, places.T)),
            log_widths=tuple(map(moved, self.log_widths, np.log(widths.T))),
        )
