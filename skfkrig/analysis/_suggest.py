"""The most useful next runs, by expected improvement or by variance."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, ndtr

from .._core.linalg import Array
from .._inputs.checks import check_count, check_option, generator
from ._emulator import EmulatorOnSpace
from ._objective import CurveLoss
from ._search import RowLoss, minimise

# A next run need only be near the best one, so each search is short. Longer is more exact.
_N_GENERATIONS = 30

# Floors that keep z and the logs finite where the model is certain, too small to matter elsewhere.
_RELATIVE_STD_FLOOR = 1e-12
_STD_FLOOR = 1e-150
_VARIANCE_FLOOR = 1e-300
_LEAST_SHARE_WITHIN = 1e-300  # of the improvement, once the best run lies on a bound of y
# Further out, the two terms of the expected improvement cancel to rounding error.
_LOWEST_Z = -1e4

# The loss's std is at least its mean shift at the two edges of the band, divided by this. With no
# floor, a setting at which both edges look worse would never be tried; a high one wastes runs.
_SHIFT_PER_STD_FLOOR = 10

# Distances are the largest difference in any input, as a share of the runs' range.
_REPEAT_DISTANCE = 1e-4  # a setting this near to a run repeats it, and is refused
_BATCH_DISTANCE = 0.02  # more spreads a batch further, and keeps more of it from the best spot
_NOT_APPLICABLE = -1.0  # the place of a nested input that is absent: far from all its values

# The search's loss has tiers, each worse than all before it: useless, crowded, and a repeat.
_USELESS_LOSS = 1e6
_CROWDING_LOSS = 2e6
_REPEAT_LOSS = 1e7
# Among useless settings the distance from the runs decides. More would also sway useful ones.
_DISTANCE_REWARD = 1e-3


@dataclass(frozen=True, eq=False)
class Suggestion:
    """Runs to make next.

    Attributes
    ----------
    X : ndarray or DataFrame of shape (n_runs, n_features)
        The runs, most useful first.
    scores : ndarray of shape (n_runs,)
        Each one's expected improvement or mean variance, given those before it.
    """

    X: Any
    scores: Array


def suggest_runs(
    model: Any,
    n_runs: int = 1,
    *,
    criterion: str = "improvement",
    objective: Any = "worst",
    maximize: bool = False,
    space: Any = None,
    X: Any = None,
    random_state: Any = 0,
) -> Suggestion:
    """Choose the next batch of runs. None repeats a run or another of the batch.

    Each is chosen as if those before it had returned their predictions. Improvement is on the
    best run, or on the best prediction within `space` if that is worse.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator. It is not changed.
    n_runs : int, default=1
        The size of the batch.
    criterion : {"improvement", "variance"}, default="improvement"
        Expected improvement, to optimise; or the largest variance, to improve the emulator. For
        curves the objective's spread is taken from the curves one std above and below.
    objective, maximize, space, X, random_state
        As for `optimize_setting`.

    Returns
    -------
    result : Suggestion
        The runs, as ``X``.

    Examples
    --------
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import suggest_runs
    >>> model = Kriging().fit([[0], [0.1], [0.9], [1]], [0, 0.3, 0.4, 0.1])
    >>> suggest_runs(model, criterion="variance").X.round(1)
    array([[0.5]])
    """
    check_option(criterion, "criterion", ["improvement", "variance"])
    emulator = EmulatorOnSpace.of(model, space, X)
    rng = generator(random_state)
    emulator = replace(emulator, final=deepcopy(emulator.final))  # the batch will update it
    curve_loss = CurveLoss.of(objective, maximize, emulator.cells)

    incumbent = None
    if criterion == "improvement":
        incumbent = float(curve_loss(emulator.predict_columns(emulator.runs.columns)).min())
        if space is not None:  # the best run may be out of its reach
            incumbent = max(incumbent, _least_predicted_loss(emulator, curve_loss, rng))

    batch = _Batch(emulator, curve_loss, incumbent)
    n_runs = check_count(n_runs, "n_runs")
    for n_chosen in range(n_runs):
        best = _best_row(batch.search_loss, emulator, rng)
        if batch.search_loss(best)[0] >= _REPEAT_LOSS:
            raise ValueError(f"Only {n_chosen} settings of this space have not been run yet.")
        batch.add(best)
        if n_chosen + 1 < n_runs:
            batch.believe_prediction(best)

    columns = emulator.factors.from_unit(np.vstack(batch.rows))
    return Suggestion(X=emulator.users_table(columns), scores=np.array(batch.scores))


def _best_row(loss: RowLoss, emulator: EmulatorOnSpace, rng: np.random.Generator) -> Array:
    """Return the (1, inputs) unit row with the least loss, moving every input."""
    every_input = list(range(emulator.n_inputs))
    return minimise(loss, emulator, every_input, rng, n_generations=_N_GENERATIONS)[None]


def _least_predicted_loss(
    emulator: EmulatorOnSpace, curve_loss: CurveLoss, rng: np.random.Generator
) -> float:
    """Return the loss of the best prediction within the space."""

    def predicted_loss(U: Array) -> Array:
        return curve_loss(emulator.predict(U))

    best = _best_row(predicted_loss, emulator, rng)
    return float(predicted_loss(best)[0])


class _Batch:
    """The runs chosen so far, and the worth of another given those.

    `incumbent` is the loss to improve on. Without one, a run's score is its mean variance.
    """

    def __init__(
        self, emulator: EmulatorOnSpace, curve_loss: CurveLoss, incumbent: float | None
    ) -> None:
        self.emulator = emulator
        self.curve_loss = curve_loss
        self.incumbent = incumbent
        self.rows: list[Array] = []
        self.scores: list[float] = []
        self.taken = self._places(emulator.runs.columns)  # of the model's runs, then of the batch

    def search_loss(self, U: Array) -> Array:
        """Return minus the log score of each unit row, with penalties for being near a run."""
        places = self._places(self.emulator.factors.from_unit(U))
        distances = cdist(places, self.taken, "chebyshev")
        n_model_runs = len(self.emulator.runs)
        to_any_run = distances.min(axis=1)
        to_batch = distances[:, n_model_runs:].min(axis=1, initial=1)

        # A batch keeps its distance if it can, since no result will come between its runs.
        crowding = np.where(to_batch < _BATCH_DISTANCE, _CROWDING_LOSS, 0.0)
        log_score = np.maximum(self._log_score(U), -_USELESS_LOSS)
        loss = crowding - log_score - _DISTANCE_REWARD * to_any_run
        return np.where(to_any_run > _REPEAT_DISTANCE, loss, _REPEAT_LOSS)

    def add(self, row: Array) -> None:
        """Put a (1, inputs) unit row in the batch, with its present score."""
        self.rows.append(row)
        self.scores.append(np.exp(self._log_score(row)[0]))
        place = self._places(self.emulator.factors.from_unit(row))
        self.taken = np.vstack([self.taken, place])

    def believe_prediction(self, row: Array) -> None:
        """Update the model and the incumbent as if a run at `row` had returned its prediction."""
        emulator = self.emulator
        prediction = emulator.predict(row)
        columns = emulator.factors.from_unit(row)
        # The model ignores a column that was constant, and takes on no other value of it.
        for index, factor in enumerate(emulator.run_factors.items):
            if factor.low == factor.high and not factor.optional:
                columns[index] = emulator.runs.columns[index][:1]
        emulator.final.update(emulator.final_inputs(columns), emulator.squeeze_outputs(prediction))
        if self.incumbent is not None:
            self.incumbent = min(self.incumbent, self.curve_loss(prediction)[0])

    def _places(self, columns: list[Array]) -> Array:
        """Return physical columns as rows in the unit cube of the runs, to measure distances."""
        places = self.emulator.run_factors.to_unit(self.emulator.factors.table(columns))
        return np.nan_to_num(places, nan=_NOT_APPLICABLE)

    def _log_score(self, U: Array) -> Array:
        """Return the log of each unit row's expected improvement, or of its mean variance."""
        if self.incumbent is None:
            lower, upper = self.emulator.one_std_band(self.emulator.factors.from_unit(U))
            mean_variance = np.mean((upper - lower) ** 2, axis=1) / 4  # the band is 2 std wide
            return np.log(mean_variance + _VARIANCE_FLOOR)

        loss, std = self._loss_and_std(U)
        log_improvement = log_expected_improvement(self.incumbent - loss, std)
        transform = self.emulator.transform
        least_loss = self.curve_loss.least(transform.limits)
        if not transform.clips or np.isinf(least_loss):
            return log_improvement
        # The part of the improvement that lies beyond a bound of y cannot be had.
        log_share_beyond = log_expected_improvement(least_loss - loss, std) - log_improvement
        share_within = -np.expm1(np.minimum(log_share_beyond, -_LEAST_SHARE_WITHIN))
        return log_improvement + np.log(share_within)

    def _loss_and_std(self, U: Array) -> tuple[Array, Array]:
        """Return the mean and std of a normal that stands for each unit row's loss."""
        emulator = self.emulator
        if self.curve_loss.is_one_output(emulator.n_outputs):
            emulator = emulator.unclipped()  # a clipped band would understate the spread
        lower, upper = emulator.one_std_band(emulator.factors.from_unit(U))
        loss = self.curve_loss(emulator.predict(U))
        loss_at_lower = self.curve_loss(lower)
        loss_at_upper = self.curve_loss(upper)
        # The spread that counts is the one towards improvement, which a transform may shorten.
        towards_improvement = loss - np.minimum(loss_at_lower, loss_at_upper)
        both_shifts = np.abs(loss_at_lower - loss) + np.abs(loss_at_upper - loss)
        std = np.maximum(towards_improvement, both_shifts / (2 * _SHIFT_PER_STD_FLOOR))
        return loss, std


def log_expected_improvement(improvement: Array, std: Array) -> Array:
    """Return log E[max(improvement + std Z, 0)], which stays finite and sloped however small.

    The expectation is std h(z), where z = improvement / std and h(z) = z Phi(z) + phi(z).
    """
    std = np.maximum(std, _RELATIVE_STD_FLOOR * np.abs(improvement) + _STD_FLOOR)
    z = improvement / std
    root_two_pi = np.sqrt(2 * np.pi)

    z_positive = np.maximum(z, 0)
    density = np.exp(-(z_positive**2) / 2) / root_two_pi
    log_h_if_positive = np.log(z_positive * ndtr(z_positive) + density)

    # Below zero both terms underflow, so their common factor exp(-z² / 2) is taken out.
    z_negative = np.minimum(z, 0)
    z_clipped = np.maximum(z_negative, _LOWEST_Z)
    scaled_h = 1 / root_two_pi + z_clipped * erfcx(-z_clipped / np.sqrt(2)) / 2
    log_h_if_negative = np.log(scaled_h) - z_negative**2 / 2

    return np.log(std) + np.where(z < 0, log_h_if_negative, log_h_if_positive)
