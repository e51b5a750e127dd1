"""Finding the same peaks or fronts in every curve.

A front is a peak of a curve's slope. A feature's place and width are the mean and the standard
deviation of its top part, which change smoothly as it moves between the points of the grid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment
from scipy.signal import find_peaks, peak_prominences
from scipy.spatial.distance import cdist

from ..._core.linalg import Array
from .registration import without_holes

# Lower limits align smaller features, and take more wiggles for features.
_LEAST_SIZE = 0.08  # of a curve's range [saved format]
# [saved format]
_LEAST_RANGE = 0.1  # of the typical curve's: one that stops early may hold nothing but a baseline
_LEAST_NOISE_STDS = 7  # [saved format]
# How much of a feature's height locates it, and the power of its weights. A front is often only a
# point or two wide, and nearly all of it, weighed evenly, then tells where in a step it lies.
_TOP_OF_PEAK = (0.8, 2)  # [saved format]
_TOP_OF_FRONT = (0.9, 1)  # [saved format]
_LEAST_SHARE_SEEN = 0.9  # of its height, where a curve ends on a feature's flank [saved format]
_MOST_FEATURES = 8  # more are an oscillation or noise, and each costs a search
_LEAST_SHARE_OF_RUNS = 0.6  # must show a feature, of those that are long enough to
_WHOLE_SHARE = 0.9  # of the longest run's points
_LEAST_RUNS = 4  # with a feature, to predict its place in the others

_QUIET = 0.003  # noise below this share of the range needs no smoothing
_SMOOTHING = 0.07  # the share of the grid to smooth over, if the noise were as large as the range
_MOST_NOISE = 0.15  # of the range; beyond it the points have no order that could be seen
_MAD_OF_NORMAL = 0.6745  # [saved format]


class Landmarks(NamedTuple):
    """The (runs, features) places and widths, in order along t; NaN where a run lacks one."""

    places: Array
    widths: Array


@dataclass(frozen=True)
class Detector:
    """What to look for."""

    fronts: bool  # or else peaks
    smoothing: float  # in steps of the grid
    signs: tuple[int, ...] = ()  # of each feature along t: 1 for a peak or a rise, else -1
    heeds_steps: bool = False  # a slope's noise is that of its own step; in older files, the median

    def spelt(self) -> str:
        """Return the features in words, such as "2 peaks and 1 trough"."""
        names = {1: "rise", -1: "fall"} if self.fronts else {1: "peak", -1: "trough"}
        counts = {name: self.signs.count(sign) for sign, name in names.items()}
        words = [f"{n} {name}s" if n > 1 else f"1 {name}" for name, n in counts.items() if n > 0]
        return " and ".join(words)

    def features(self, Y: Array, t: Array, sign: int) -> list[Array]:
        """Return each curve's features of one sign, as rows of place, width and prominence."""
        return list(map(self.reader(Y, t, sign), range(len(Y))))

    def reader(self, Y: Array, t: Array, sign: int) -> Callable[[int], Array]:
        """Return a function that finds those of one curve, given its row."""
        ranges = np.nanmax(Y, axis=1) - np.nanmin(Y, axis=1)
        ranges = np.maximum(ranges, _LEAST_RANGE * np.median(ranges))
        noise = noise_std(Y) if self.smoothing > 0 else 0.0
        curves = without_holes(Y, t, self.fronts)
        ends = t[~np.isnan(Y).all(axis=0)][[0, -1]]  # the grid may reach further than any run

        @cache
        def read(run: int) -> Array:
            seen = ~np.isnan(curves[run])
            values, least_size = sign * curves[run, seen], _LEAST_SIZE * ranges[run]
            return self._features_of(values, t[seen], least_size, noise, ends)

        return read

    def _features_of(
        self, values: Array, t: Array, least_size: float, noise: float, ends: Array
    ) -> Array:
        if len(t) < 4:
            return np.empty((0, 3))
        if self.smoothing > 0:
            values = gaussian_filter1d(values, self.smoothing, mode="nearest")
            noise = noise / np.sqrt(2 * np.sqrt(np.pi) * self.smoothing)
        starts_late, stops_early = t[[0, -1]] != ends
        signal, least = values, np.full(len(t), max(least_size, _LEAST_NOISE_STDS * noise))
        if self.fronts:
            steps = np.diff(t)
            noisy_steps = steps if self.heeds_steps else np.full(len(steps), np.median(steps))
            slope_noise = noise / (np.sqrt(2) * max(self.smoothing, 1) * noisy_steps)
            signal, t = np.diff(values) / steps, t[:-1] + steps / 2
            least = np.maximum(least_size / np.ptp(ends), _LEAST_NOISE_STDS * slope_noise)
        depth, power = _TOP_OF_FRONT if self.fronts else _TOP_OF_PEAK

        tops, _ = find_peaks(signal, prominence=least)
        if len(tops) == 0:
            return np.empty((0, 3))
        steps = np.gradient(t)
        rows, end = [], 0
        for top, prominence, before, after in zip(
            tops, *peak_prominences(signal, tops), strict=True
        ):
            # A feature whose foot is cut off would seem narrower than it is, and misplaced.
            is_cut = (starts_late and before == 0 and signal[before] > signal[after]) or (
                stops_early and after == len(signal) - 1 and signal[after] > signal[before]
            )
            height = signal[top] - min(signal[before], signal[after])
            if is_cut and prominence < _LEAST_SHARE_SEEN * height:
                continue
            if self.fronts:  # a pause in a fall is no rise
                prominence = min(prominence, signal[top])
            if top < end or prominence < least[top]:  # a flat top has several summits
                continue
            level = signal[top] - depth * prominence
            part = _stretch_above(signal, top, level)
            if self.fronts and (signal[part] - level) @ steps[part] < depth * least_size:
                continue
            weights = (signal[part] - level) ** power * steps[part]
            place = np.average(t[part], weights=weights)
            variance = np.average((t[part] - place) ** 2, weights=weights) + steps[top] ** 2 / 6
            rows.append((place, np.sqrt(variance), prominence))
            end = part.stop
        return np.reshape(rows, (-1, 3))


def _stretch_above(signal: Array, top: int, level: float) -> slice:
    below = np.flatnonzero(signal <= level)
    position = np.searchsorted(below, top)
    start = below[position - 1] + 1 if position > 0 else 0
    return slice(start, below[position] if position < len(below) else len(signal))


def noise_std(Y: Array) -> float:
    """Return the std of white noise on the curves, from differences that a smooth one lacks."""
    differences = np.abs(np.diff(Y, n=4, axis=1)) / np.sqrt(70)  # the root of 1 + 16 + 36 + 16 + 1
    differences = differences[~np.isnan(differences)]
    return float(np.median(differences)) / _MAD_OF_NORMAL if len(differences) else 0.0


def find_landmarks(Y: Array, t: Array, Z: Array, fronts: bool) -> tuple[Detector, Landmarks] | None:
    """Return the peaks or fronts that most curves share. t rises, and Z holds the inputs."""
    typical_range = np.median(np.nanmax(Y, axis=1) - np.nanmin(Y, axis=1))
    noise_share = noise_std(Y) / typical_range if typical_range > 0 else np.inf
    if noise_share > _MOST_NOISE:
        return None
    smoothing = 0.0 if noise_share < _QUIET else _SMOOTHING * np.sqrt(noise_share) * len(t)
    detector = Detector(fronts, float(smoothing), heeds_steps=True)

    n_seen = np.sum(~np.isnan(Y), axis=1)
    is_whole = n_seen >= _WHOLE_SHARE * n_seen.max()
    columns, signs = [], []
    for sign in (1, -1):
        read = detector.reader(Y, t, sign)
        counts = [len(read(run)) for run in np.flatnonzero(is_whole).tolist()]
        count = int(np.quantile(counts, 1 - _LEAST_SHARE_OF_RUNS, method="lower"))
        if count > _MOST_FEATURES:
            return None
        if count > 0:  # only then are the other runs worth reading
            features = [read(run) for run in range(len(Y))]
            columns.append(_matched(features, count, Y, Z, is_whole))
            signs += [sign] * count
    if not columns or len(signs) > _MOST_FEATURES:
        return None

    table = np.concatenate(columns, axis=1)
    kept = np.flatnonzero(np.sum(~np.isnan(table[..., 0]), axis=0) >= _LEAST_RUNS)
    if len(kept) == 0:
        return None
    # Runs that stop early lack the later features, so only whole ones can tell the order.
    kept = kept[np.argsort(np.nanmean(table[is_whole][:, kept, 0], axis=0))]
    detector = replace(detector, signs=tuple(signs[index] for index in kept))
    return detector, Landmarks(table[:, kept, 0], table[:, kept, 1])


def _matched(features: list[Array], count: int, Y: Array, Z: Array, is_whole: Array) -> Array:
    """Return (runs, count, 2) places and widths, with the same feature in each column."""
    table = np.full((len(features), count, 2), np.nan)
    counts = np.array([len(each) for each in features])
    is_model = counts == count
    if not is_model.any():
        is_model = counts > count
    for run in np.flatnonzero(is_model):
        boldest = np.argsort(-features[run][:, 2], kind="stable")[:count]
        table[run] = features[run][np.sort(boldest), :2]

    models = np.flatnonzero(is_model)
    first = np.isnan(Y).all(axis=0).argmin()  # of the points that any run has
    for run in np.flatnonzero(~is_model & (counts > 0)):
        stops_early = not is_whole[run] and not np.isnan(Y[run, first])
        if stops_early and counts[run] < count:
            table[run, : counts[run]] = features[run][:, :2]
        else:
            nearest = models[cdist(Z[[run]], Z[models]).argmin()]
            table[run] = _nearest_features(features[run], table[nearest, :, 0])
    return table


def _nearest_features(features: Array, expected: Array) -> Array:
    """Return the place and width of the feature that each expected place has, or NaN."""
    row = np.full((len(expected), 2), np.nan)
    slots, chosen = linear_sum_assignment((expected[:, None] - features[:, 0]) ** 2)
    row[slots] = features[chosen, :2]
    return row


def follow_landmarks(Y: Array, t: Array, detector: Detector, expected: Array) -> Landmarks:
    """Return the landmarks of further curves, given the (runs, features) places expected."""
    table = np.full((*expected.shape, 2), np.nan)
    for sign in set(detector.signs):
        slots = np.flatnonzero(np.array(detector.signs) == sign)
        for run, features in enumerate(detector.features(Y, t, sign)):
            table[run, slots] = _nearest_features(features, expected[run, slots])
    return Landmarks(table[..., 0], table[..., 1])
