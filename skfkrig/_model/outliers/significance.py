"""Whether a trial fit contradicts the runs that it has not seen."""

from typing import NamedTuple

import numpy as np

from ..._core.linalg import EPS, TINY, Array, root_mean_square
from ..._core.local.neighbours import nearest, tree_of
from ..._inputs.prepared.standardisation import Standardisation
from ..fit import Fit
from ..left_out import left_out_rows
from ..prediction import Predictor
from .sizes import RMS, has_curves, is_pooled, sizes_of

# Lower limits name more bad runs, and more runs on real peaks and steps.
LEAST_STDS = 8  # of the trial's prediction
_LEAST_STDS_ON_A_PEAK = 50  # where the trial too predicts an extreme, on the same side
_LEAST_CURVE_STDS = np.array([8, 12, 8])  # a sound curve's median miss is large in a quiet tail
_PEAK_QUANTILE = 0.95
TIMES_THE_NEXT_WORST = 2.5  # beside the largest left-out error among the trial's own runs
# Short of this many times, a run is cleared by either of two signs of a real feature.
_TIMES_BEYOND_DOUBT = 10
_N_NEIGHBOURS = 3  # One of the nearest runs has its value, as across a step,
_VOUCHING_SHARE = 0.2  # to within this share of its miss.
_HELPED_ERROR_RATIO = 0.8  # Or the others' left-out errors are this much smaller with it.
# Beside a step, the nearest few runs may all lie on its far side. Curves can ask more of them,
# since they seldom match by chance.
_N_CURVE_NEIGHBOURS = 6
_LEAST_MISS_REACHED = 0.5  # a truncated neighbour has a say if it reaches this share of the miss
_LEAST_CURVES_IN_A_REGIME = 3  # So many are a regime of their own
_SHARE_SIDE_BY_SIDE = 0.75  # if this share have a neighbour among them,
_WILD_MISS = 20  # unless they are this many stds of y off, as a code for a failure is

# A run that is this far off may be cleared only because another bad run inflates the std.
LARGE_ERROR = 0.5  # of the std of y
_STDS_IF_MASKED = 2


class Verdict(NamedTuple):
    """Masks of the runs on trial."""

    is_contradicted: Array
    may_be_masked: Array


def judge(fit: Fit, trial: Fit, out: Array) -> Verdict:
    """Judge the fit's rows `out` by a trial fit to its other rows."""
    case = _Case(fit, trial, out)
    times_the_next_worst = case.misses / (case.own_errors.max(axis=0) + EPS * case.misses + TINY)
    may_be_real = case.is_vouched_for()
    if not has_curves(fit.runs):  # for curves, the two fits may differ more by their families
        may_be_real |= case.helps_the_others()
    is_cleared = may_be_real & (times_the_next_worst < _TIMES_BEYOND_DOUBT)
    if has_curves(fit.runs):
        is_cleared |= case.is_in_a_regime()[:, None]

    is_far = (case.stds_off > case.least_stds()) & (times_the_next_worst > TIMES_THE_NEXT_WORST)
    is_wide = (case.stds_off > _STDS_IF_MASKED) & (case.misses > LARGE_ERROR * case.spread())
    return Verdict(
        is_contradicted=np.any(is_far & ~is_cleared, axis=1),
        may_be_masked=np.any(is_wide & ~is_cleared, axis=1),
    )


class _Case:
    """The evidence on some rows. Each piece is (rows, columns), as `sizes_of` gives them."""

    def __init__(self, fit: Fit, trial: Fit, out: Array) -> None:
        self._fit, self._trial, self._out = fit, trial, out
        self._Y, self._kept_Y = fit.runs.Y[out], trial.runs.Y
        self._units = Standardisation.of_outputs(self._kept_Y)
        self._columns = list(fit.runs.X[out].T)
        self._mean, std = Predictor.of(trial, include_noise=True).mean_and_std(self._columns)

        # An output that varies in those rows alone may mark a rare event.
        is_judged = ~np.isnan(self._Y) & (trial.training.is_modelled | fit.runs.target.is_curve)
        self._errors = np.where(is_judged, self._Y - self._mean, np.nan)
        self.misses = self._sizes(self._errors)
        own_means, own_stds = left_out_rows(trial)
        self.own_errors = self._sizes(self._kept_Y - own_means)

        # A plug-in fit's stds are too small, by about as much as its left-out errors show.
        own_scores = self.own_errors / (self._sizes(own_stds) + TINY)
        overconfidence = np.maximum(root_mean_square(own_scores), 1)
        stds = overconfidence * self._sizes(np.where(is_judged, std, np.nan))
        self.stds_off = self.misses / (stds + EPS * self.misses + TINY)

    def _sizes(self, values: Array) -> Array:
        runs = self._fit.runs
        return sizes_of(values if runs.target.is_curve else values / self._units.scale, runs)

    def spread(self) -> Array:
        """Return the std of y, as a size."""
        spread = root_mean_square(self._sizes(self._kept_Y - self._units.centre))
        if has_curves(self._fit.runs):  # most points of a curve may hardly vary
            return np.maximum(spread, spread[RMS])
        return spread

    def least_stds(self) -> Array | int:
        """Return how many stds off a row must be: more where the trial too predicts an extreme."""
        if has_curves(self._fit.runs):
            return _LEAST_CURVE_STDS
        if is_pooled(self._fit.runs):
            return LEAST_STDS
        low, high = np.nanquantile(self._kept_Y, [1 - _PEAK_QUANTILE, _PEAK_QUANTILE], axis=0)
        is_on_peak = np.where(self._mean < self._Y, self._mean > high, self._mean < low)
        return np.where(is_on_peak, _LEAST_STDS_ON_A_PEAK, LEAST_STDS)

    def is_vouched_for(self) -> Array:
        """Mask the rows whose value a close neighbour shares."""
        is_shared = np.zeros(self.misses.shape, dtype=bool)
        count = _N_CURVE_NEIGHBOURS if self._fit.runs.target.is_curve else _N_NEIGHBOURS
        for rows in _neighbours(self._trial, self._columns, count).T:
            gaps = self._Y - self._kept_Y[rows]
            is_shared |= self._is_negligible(gaps)
        return is_shared

    def _is_negligible(self, gaps: Array) -> Array:
        """Mask the rows whose gaps to some other runs are small beside their misses."""
        if has_curves(self._fit.runs):
            misses = self._sizes(np.where(np.isnan(gaps), np.nan, self._errors))
            is_comparable = misses > _LEAST_MISS_REACHED * self.misses
        else:
            misses = self.misses
            is_comparable = self._sizes(np.where(np.isnan(gaps), np.nan, 1.0)) > 0
        return is_comparable & (self._sizes(gaps) < _VOUCHING_SHARE * misses)

    def is_in_a_regime(self) -> Array:
        """Mask the curves that miss widely but not wildly, if there are several side by side."""
        misses = self.misses[:, RMS] / (self.spread()[RMS] + TINY)
        is_wide = (misses > LARGE_ERROR) & (misses < _WILD_MISS)
        rows = self._out[is_wide]
        if len(rows) < _LEAST_CURVES_IN_A_REGIME:
            return np.zeros_like(is_wide)
        columns = list(self._fit.runs.X[rows].T)
        neighbours = _neighbours(self._fit, columns, _N_NEIGHBOURS + 1)  # each is its own nearest
        has_company = np.any(np.isin(neighbours, rows) & (neighbours != rows[:, None]), axis=1)
        return is_wide & (has_company.mean() >= _SHARE_SIDE_BY_SIDE)

    def helps_the_others(self) -> Array:
        """Tell, for each column, whether the other rows are better predicted with these."""
        predicted_with_them = np.delete(left_out_rows(self._fit)[0], self._out, axis=0)
        errors_with_them = self._sizes(self._kept_Y - predicted_with_them)
        error_without_them = root_mean_square(self.own_errors)
        return root_mean_square(errors_with_them) < _HELPED_ERROR_RATIO * error_without_them


def _neighbours(fit: Fit, columns: list[Array], count: int) -> Array:
    """Return the fit's rows that are nearest to each of some others, in two metrics.

    One is the fit's own. The other weighs all inputs alike, since a step can hide in a weak one.
    """
    encoder = fit.training.encoder
    own, others = encoder.scale(list(fit.runs.X.T)), encoder.scale(columns)
    found = []
    for stretch in (np.sqrt(fit.description.parameters.theta[encoder.layout.owner]), 1.0):
        found.append(nearest(tree_of(own * stretch), others * stretch, count))
    return np.hstack(found)
