"""Where a fit's curves end, at new rows and at held-out runs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..._core.linalg import TINY, Array, blocks, threads_for
from ..._families.ends.ending import Ending
from ..._families.ends.records import Start
from ..._inputs.checks import as_percent
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.validation import Validation
from ..fit import Fit

_REMOTE_FACTOR = 1.5  # on the std of an end, at a row far out in the inputs [saved format]


@dataclass(frozen=True, eq=False)
class Ends:
    """The ends of some rows' curves, in the units of t. The log of a duration is normal."""

    start: Start
    log_duration: Array  # (rows,)
    log_std: Array  # (rows,)

    def at(self, z: Array | float = 0.0) -> Array:
        """Return the ends of curves that last z stds longer than predicted."""
        return self.start.after(np.exp(self.log_duration + z * self.log_std))

    @property
    def std(self) -> Array:
        """The (rows,) std of the ends, by the delta method."""
        return np.exp(self.log_duration) * self.log_std

    def take(self, rows: Array | list[int]) -> "Ends":
        """Return those of some rows."""
        return Ends(self.start, self.log_duration[rows], self.log_std[rows])

    def reach(self, t: Array) -> Array:
        """Mask the (rows, points) t that do not come after the predicted ends."""
        return self.start.elapsed(t) <= np.exp(self.log_duration)[:, None]

    def chance_to_reach(self, t: Array) -> Array:
        """Return the (rows, points) probabilities that the curves get as far as t."""
        log_elapsed = np.log(np.maximum(self.start.elapsed(t), TINY))
        return ndtr((self.log_duration[:, None] - log_elapsed) / (self.log_std[:, None] + TINY))


def ending_of(fit: Fit) -> Ending:
    """Return the kriging of a fit's ends, or refuse a fit that has none."""
    ending = fit.ensemble.ending()
    if ending is None:
        raise ValueError(
            "This model's curves do not end at an event (ends_ is 'cut'), so it has no end to "
            "predict. If they do, put NaN in y after each run's end, and fit with ends='event'."
        )
    return ending


def own_ends(fit: Fit) -> Array | None:
    """Return where each modelled row was seen to end, or NaN; None if not at an event."""
    ending = fit.ensemble.ending()
    if ending is None:
        return None
    durations = np.where(ending.brackets.has_ended, ending.own_durations, np.nan)
    return ending.start.after(durations)[fit.training.run_of_row]


def left_out_ends(fit: Fit) -> Ends:
    """Return the end of each of the user's runs, as the other runs predict it."""
    ending, training = ending_of(fit), fit.training
    folds = Validation.of(training).by_unit
    with threads_for(training.n_runs):
        mean, variance = ending.durations.held_out(folds)
    of_row = np.argsort(folds.tested)[training.run_of_row]

    ends = predicted_ends(fit, list(fit.all_runs.X.T))  # the runs that are set aside are new to it
    ends.log_duration[fit.modelled_rows] = mean[of_row]
    ends.log_std[fit.modelled_rows] = np.sqrt(variance + ending.common_variance)[of_row]
    return ends.take(fit.all_runs.given_rows)


def predicted_ends(fit: Fit, columns: list[Array]) -> Ends:
    """Return the ends at checked columns. Their std includes any scatter from run to run."""
    ending, training = ending_of(fit), fit.training
    mean, std = np.empty((2, len(columns[0])), like=columns[0])
    with threads_for(training.n_runs):
        scatter = ending.durations.noise_variance() + ending.common_variance
        for rows in blocks(len(mean), training.n_runs):
            query = Query.of(training.encoder, [column[rows] for column in columns])
            mean[rows], variance = ending.durations.moments(query)
            growth = _REMOTE_FACTOR ** fit.input_cloud.remoteness(query.Z)[:, 0]
            std[rows] = np.sqrt(variance * growth**2 + scatter)
    return Ends(ending.start, mean, std)


def drawn_end_errors(fit: Fit, columns: list[Array], count: int, rng: np.random.Generator) -> Array:
    """Return (count, rows) joint draws of the errors of the ends, in their own stds."""
    durations, query = ending_of(fit).durations, Query.of(fit.training.encoder, columns)
    with threads_for(max(fit.training.n_runs, len(query.Z))):
        stds = np.sqrt(durations.moments(query).variance)
        deviations = durations.deviations(query, count, rng).T
    return np.where(stds > 0, deviations / (stds + TINY), rng.standard_normal((count, 1)))


def facts_of_ends(fit: Fit) -> list[tuple[str, str]]:
    """Return the summary's lines on the ends; none if they are not events."""
    ending = fit.ensemble.ending()
    if ending is None:
        return []
    text = f"events, seen in {ending.brackets.has_ended.sum()} of {fit.training.n_runs} runs"
    if ending.end_value is not None:
        value = fit.training.transform.inverse(np.array([ending.end_value])).item()
        text += f", where y comes to about {value:.3g}"
    error = as_percent(np.sqrt(np.mean(ending.duration_errors**2)), 1)
    return [("ends", text), ("", f"left-out durations are off by {error} (RMS)")]
