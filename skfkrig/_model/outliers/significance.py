"""The test of whether a trial fit contradicts the runs that it has not seen."""

import numpy as np

from ..._core.linalg import EPS, TINY, Array, root_mean_square
from ..._core.local.neighbours import nearest, tree_of
from ..._inputs.prepared.standardisation import Standardisation
from ..fit import Fit
from ..left_out import left_out_rows
from ..prediction import Predictor
from .candidates import LEAST_RUNS, wild_runs

# Lower limits name more bad runs, and more runs on real peaks and steps.
_LEAST_STDS = 8  # of the trial's prediction
_LEAST_STDS_ON_A_PEAK = 50  # where the trial too predicts an extreme, on the same side
_PEAK_QUANTILE = 0.95
_TIMES_THE_NEXT_WORST = 2.5  # beside the largest left-out error among the trial's own runs

# A run is cleared if one of its nearest runs has its value, as beyond a step.
_N_NEIGHBOURS = 3
_SHARED_WITHIN = 0.2  # of its miss
_LEAST_MISS_REACHED = 0.5  # a truncated neighbour has a say if it reaches this share of the miss
_TIMES_BEYOND_DOUBT = 10  # the next worst: the trial's own runs can then match only by chance


def are_contradicted(fit: Fit, trial: Fit, out: Array) -> Array:
    """Test the fit's rows `out` by a trial fit to its other rows."""
    misses = _Misses(fit, trial, out)
    # A std that few runs have sized is itself in doubt.
    is_far = misses.stds_off > misses.least_stds() * np.sqrt(1 + LEAST_RUNS / trial.training.n_runs)
    is_worst = misses.times_the_next_worst > _TIMES_THE_NEXT_WORST
    is_in_doubt = misses.times_the_next_worst < _TIMES_BEYOND_DOUBT
    is_cleared = (is_in_doubt & misses.matches_a_kept_run()) | misses.matches_a_candidate()
    return np.any(is_far & is_worst & ~is_cleared, axis=1)


def contradicted_outputs(fit: Fit, trial: Fit, out: Array) -> tuple[int, ...]:
    """Return the outputs in which the fit's rows `out` are far off, with each row's worst."""
    if fit.runs.target.is_curve:
        return ()
    mean, std = Predictor.of(trial, include_noise=True).mean_and_std(list(fit.runs.X[out].T))
    own_errors = np.nan_to_num(trial.runs.Y - left_out_rows(trial)[0])
    usual = np.maximum(std, np.abs(own_errors).max(axis=0))
    times_usual = np.divide(
        np.abs(fit.runs.Y[out] - mean), usual, np.zeros(mean.shape), where=usual > 0
    )
    times_usual = np.nan_to_num(times_usual)
    is_off = times_usual >= np.minimum(times_usual.max(axis=1, keepdims=True), _LEAST_STDS)
    return tuple(np.flatnonzero(is_off.any(axis=0)).tolist())


class _Misses:
    """A trial's errors at some rows. Each measure is (rows, columns), as the target sizes them."""

    def __init__(self, fit: Fit, trial: Fit, out: Array) -> None:
        self._fit, self._trial, self._out = fit, trial, out
        self._Y, self._kept_Y = fit.runs.Y[out], trial.runs.Y
        self._target = fit.runs.target
        scale = Standardisation.of_outputs(self._kept_Y).scale
        self._units = scale / self._target.error_weights(scale)
        self._columns = list(fit.runs.X[out].T)
        self._mean, std = Predictor.of(trial, include_noise=True).mean_and_std(self._columns)
        std = np.sqrt(std**2 + fit.runs.noise[out, None])  # each row's own known noise

        # An output that varies in those rows alone may mark a rare event.
        is_judged = ~np.isnan(self._Y) & (trial.training.is_modelled | self._target.is_curve)
        self._errors = np.where(is_judged, self._Y - self._mean, np.nan)
        self._misses = self._sizes(self._errors)
        rounding = EPS * self._misses + TINY

        own_means, own_stds = left_out_rows(trial)
        own_errors = self._sizes(self._kept_Y - own_means)
        self.times_the_next_worst = self._misses / (own_errors.max(axis=0) + rounding)

        # A plug-in fit's stds are too small, by about as much as its left-out errors show.
        own_stds_off = own_errors / (self._sizes(own_stds) + EPS * own_errors + TINY)
        overconfidence = np.maximum(root_mean_square(own_stds_off), 1)
        stds = overconfidence * self._sizes(np.where(is_judged, std, np.nan))
        self.stds_off = self._misses / (stds + rounding)

    def _sizes(self, values: Array) -> Array:
        return self._target.error_sizes(values / self._units)

    def least_stds(self) -> Array | int:
        """Return how many stds off a row must be: more where the trial too predicts an extreme."""
        if self._target.pools_errors(self._Y.shape[1]):
            return _LEAST_STDS
        low, high = np.nanquantile(self._kept_Y, [1 - _PEAK_QUANTILE, _PEAK_QUANTILE], axis=0)
        is_on_peak = np.where(self._mean < self._Y, self._mean > high, self._mean < low)
        return np.where(is_on_peak, _LEAST_STDS_ON_A_PEAK, _LEAST_STDS)

    def matches_a_kept_run(self) -> Array:
        """Mask the rows whose value is shared by a neighbour among the trial's own runs."""
        is_shared = np.zeros(self._misses.shape, dtype=bool)
        for rows in _neighbours(self._trial, self._columns, _N_NEIGHBOURS).T:
            is_shared |= self._is_negligible(self._Y - self._kept_Y[rows])
        return is_shared

    def matches_a_candidate(self) -> Array:
        """Mask the rows whose value is shared by a neighbour on trial, as in a regime of their own.

        Failures lie side by side too, but their codes are wild, or exactly equal.
        """
        training = self._fit.training
        is_plausible = ~wild_runs(training)[training.run_of_row[self._out]]
        is_shared = np.zeros(self._misses.shape, dtype=bool)
        for rows in _neighbours(self._fit, self._columns, _N_NEIGHBOURS + 1).T:  # and itself
            gaps = self._Y - self._fit.runs.Y[rows]
            has_a_say = is_plausible & np.isin(rows, self._out)
            is_shared |= has_a_say[:, None] & (self._sizes(gaps) > 0) & self._is_negligible(gaps)
        return is_shared

    def _is_negligible(self, gaps: Array) -> Array:
        """Mask the rows whose gaps to some other runs are small beside their misses."""
        misses = self._sizes(np.where(np.isnan(gaps), np.nan, self._errors))
        is_comparable = misses > _LEAST_MISS_REACHED * self._misses
        return is_comparable & (self._sizes(gaps) < _SHARED_WITHIN * misses)


def _neighbours(fit: Fit, columns: list[Array], count: int) -> Array:
    """Return the fit's rows that are nearest to each of some others, in two metrics.

    One is the fit's own. The other weighs all inputs alike, since a step can hide in a weak one.
    """
    encoder = fit.training.encoder
    own, others = encoder.scale(list(fit.runs.X.T)), encoder.scale(columns)
    found = []
    theta = fit.leading.training.encoder.per_column(fit.description.parameters.theta, 1.0)
    for stretch in (np.sqrt(encoder.per_input(theta)[encoder.layout.owner]), 1.0):
        found.append(nearest(tree_of(own * stretch), others * stretch, count))
    return np.hstack(found)
