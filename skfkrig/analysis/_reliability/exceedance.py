"""The probability that an output passes a threshold, however small."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, softmax

from ..._core.linalg import TINY, Array
from ..._core.progress import shows_progress
from ..._core.sampling import unit_draws
from ..._core.validation.inflation import normal_width
from ..._inputs.checks import check_number, generator, listed, warn
from ..._inputs.printing import Printable, Printout, Section, spelled, spelled_probability
from ..._inputs.sizes import check_samples
from ...design._space.samples import is_beyond_samples
from .._cautions import outside_of_runs, warn_if_far_from_runs
from .._emulator import EmulatorOnSpace
from .._forecast import CERTAIN_Z, Forecast
from .._objective import DecisionLoss
from .rare import (
    RARE,
    STDS_OF_REACH,
    Weighted,
    error_from_emulator,
    near_event,
    shifted_probabilities,
)

_LEAST_SAMPLES = 256
_N_PILOT_SAMPLES = 1024  # they tell whether the event is rare

# A warning needs most of so many typical failures to pass the runs' range by this share of it. The
# ends of a Latin hypercube of ten runs fall about that short of its space.
_N_TYPICAL_FAILURES = 64
_OUTSIDE_SHARE = 0.05
_NAMED_SHARE = 0.25  # of the commonest input's failures: an input with fewer is not named


@dataclass(frozen=True, eq=False, repr=False)
class Exceedance(Printable):
    """The probability of passing a threshold.

    Attributes
    ----------
    probability : float
        Over the uncertain inputs, and over the emulator's error.
    error : float
        Its standard error, from the sampling and from the emulator together.
    emulator_error : float
        The emulator's part of that. More runs lower it, and more samples do not.
    interval : tuple of float
        Where the simulator's own probability lies.
    """

    probability: float
    error: float
    emulator_error: float
    interval: tuple[float, float]

    def _printout(self) -> Printout:
        facts = [
            ("probability", spelled_probability(self.probability)),
            ("interval", " to ".join(map(spelled_probability, self.interval))),
            ("error", spelled(self.error)),
            ("emulator_error", spelled(self.emulator_error)),
        ]
        return Printout("Exceedance: the probability of passing the threshold", [Section(facts)])


@shows_progress
def exceedance_probability(
    model: Any,
    threshold: float,
    *,
    objective: Any = "worst",
    below: bool = False,
    space: Any = None,
    include_noise: bool = False,
    X: Any = None,
    level: float = 0.95,
    n_samples: int = 16384,
    random_state: Any = 0,
    verbose: int = 0,
) -> Exceedance:
    """Return the probability that the output passes a threshold, as the inputs vary at random.

    Draws are led to a rare event by importance sampling, so 1e-6 costs little more than 1e-2. If
    the emulator's error dominates, add runs from ``suggest_runs(criterion="threshold")``. A
    warning says if most failures lie outside the runs, or beyond an input's given samples.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    threshold : float
        The value to pass.
    objective : {"worst", "mean", "end"}, str, int or callable, default="worst"
        What must pass it, as for `optimize_setting`. By default, any point of a curve. A run that
        ends before a point does not pass it there.
    below : bool, default=False
        Whether the event is to fall below the threshold, and not to rise above it.
    space : dict, list, Correlated or DataFrame, default=None
        The inputs' distributions, ranges, held values or samples, as for `main_effects`. Any other
        input is uniform over the runs' range.
    include_noise : bool, default=False
        Whether the output is a new observed one, with a run's own deviation.
    X : array-like of shape (n_runs, n_features), default=None
        As for `main_effects`.
    level : float, default=0.95
        Of the interval.
    n_samples : int, default=16384
        The number of draws.
    random_state : int, RandomState, Generator or None, default=0
        Seeds them.
    verbose : int, default=0
        Whether to show progress.

    Returns
    -------
    result : Exceedance
        The probability, with its error.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import norm
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import exceedance_probability
    >>> X = np.random.default_rng(0).uniform(-6, 6, (15, 2))
    >>> model = Kriging().fit(X, X @ [0.6, 0.8])
    >>> found = exceedance_probability(model, 4, space=[norm(), norm()])
    >>> f"{found.probability:.0e}"
    '3e-05'
    """
    emulator = EmulatorOnSpace.of(model, space, X)
    loss = DecisionLoss.of(emulator, objective, maximize=below)
    most = loss.sign * check_number(threshold, "threshold", -np.inf)
    level = check_number(level, "level", 0, 1, open_ended=True)
    n_samples = check_samples(n_samples, "n_samples", _LEAST_SAMPLES, emulator.n_inputs)
    rng = generator(random_state)
    outlook = partial(_outlook, loss, most, include_noise)

    pilot = unit_draws(_N_PILOT_SAMPLES, emulator.n_inputs, rng)
    warn_if_far_from_runs(
        emulator, _forecast(emulator, pilot, False).columns, "a draw of the inputs"
    )
    if np.mean(ndtr(outlook(pilot)[0])) < RARE:
        margin = partial(_margin, loss, most, include_noise)
        sample = near_event(margin, emulator.n_inputs, n_samples, rng)
    else:
        sample = Weighted(unit_draws(n_samples, emulator.n_inputs, rng), np.ones(n_samples))

    z, own_shares = outlook(sample.uniforms)
    terms = sample.weights * ndtr(z)
    probability, sampling_error = float(terms.mean()), float(terms.std() / np.sqrt(n_samples))
    emulator_error = error_from_emulator(z, own_shares, sample.weights)
    _warn_of_unseen_failures(emulator, _typical_failures(sample, z, rng))

    n_stds = normal_width(level)
    ends = shifted_probabilities(z, own_shares, sample.weights, np.array([-n_stds, n_stds]))
    factor = np.exp(n_stds * sampling_error / (probability + TINY))
    lower, upper = min(ends[0] / factor, probability), max(ends[1] * factor, probability)
    return Exceedance(
        probability=probability,
        error=float(np.hypot(sampling_error, emulator_error)),
        emulator_error=emulator_error,
        interval=(float(lower), float(min(upper, 1))),
    )


def _typical_failures(sample: Weighted, z: Array, rng: np.random.Generator) -> Array:
    """Return a few uniform rows, drawn by their parts in the probability, however tiny that is."""
    parts = softmax(np.log(sample.weights + TINY) + log_ndtr(np.maximum(z, -CERTAIN_Z)))
    return sample.uniforms[rng.choice(len(parts), _N_TYPICAL_FAILURES, p=parts)]


def _warn_of_unseen_failures(emulator: EmulatorOnSpace, uniforms: Array) -> None:
    """Warn if most of these failures lie outside the runs, or beyond the inputs' samples."""
    factors, inputs = emulator.factors, list(range(emulator.n_inputs))
    failures = [factors.from_unit(u[None]) for u in factors.spread(uniforms)]
    outside = [outside_of_runs(emulator, each, inputs, _OUTSIDE_SHARE) for each in failures]
    if names := _usual_names(outside):
        message = (
            f"Most failures lie outside the runs in {listed(names)}, where the emulator "
            "extrapolates, so the probability may be far off. Add runs that reach further into "
            "those tails."
        )
        warn(UserWarning(message))
    beyond = [
        [
            factor.name
            for factor, value in zip(factors.items, each, strict=True)
            if is_beyond_samples(factor, value)
        ]
        for each in failures
    ]
    if names := _usual_names(beyond):
        message = (
            f"Most failures lie beyond the samples of {listed(names)}, so the probability rests on "
            "a guess at their tails. Give more samples, or their distributions in Correlated."
        )
        warn(UserWarning(message))


def _usual_names(names_by_failure: list[list[str]]) -> list[str]:
    """Return the inputs at fault, commonest first, if most failures have any."""
    if np.mean([len(names) > 0 for names in names_by_failure]) <= 0.5:
        return []
    counts = Counter(name for names in names_by_failure for name in names).most_common()
    return [name for name, count in counts if count >= _NAMED_SHARE * counts[0][1]]


def _forecast(emulator: EmulatorOnSpace, uniforms: Array, include_noise: bool) -> Forecast:
    return Forecast.at(emulator, emulator.factors.spread(uniforms), include_noise)


def _margin(loss: DecisionLoss, most: float, include_noise: bool, uniforms: Array) -> Array:
    """Return how many spreads beyond the threshold each row's loss could reach."""
    forecast = _forecast(loss.emulator, uniforms, include_noise)
    value, _, above = loss.with_spread(forecast)
    margin = (value + STDS_OF_REACH * above - most) / loss.spread
    if isinstance(loss.objective, int) and (spans := forecast.spans(STDS_OF_REACH)):
        return np.minimum(margin, spans.lead()[:, loss.objective])  # the run must also get there
    return margin


def _outlook(
    loss: DecisionLoss, most: float, include_noise: bool, uniforms: Array
) -> tuple[Array, Array]:
    """Return each row's z-score of passing, and the emulator's share of the variance behind it."""
    z, own_shares = np.empty(len(uniforms)), np.ones(len(uniforms))
    for part in loss.emulator.blocks(len(uniforms)):
        forecast = _forecast(loss.emulator, uniforms[part], include_noise)
        z[part] = -loss.z_score(forecast, most)
        if include_noise:
            own = loss.with_spread(_forecast(loss.emulator, uniforms[part], False)).above
            own_shares[part] = np.minimum(own / (loss.with_spread(forecast).above + TINY), 1) ** 2
    return z, own_shares
