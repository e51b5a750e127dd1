"""The setting that is likeliest to meet a specification."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.progress import shows_progress
from ..._inputs.checks import generator
from ..._inputs.printing import Column, Printout, Section, spelled, spelled_probability
from ..._inputs.sizes import check_samples
from ..._inputs.tables import read_column
from .._cautions import report_extrapolation, warn_if_far_from_runs
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._printing import outside_facts, setting_section
from .._reliability.estimation import MIN_SAMPLES, Conformance, conformance_of
from .._reliability.specification import Specification
from .._search import QUICK, Effort, RowLoss, minimise

# The draws by which the search judges each setting. More place the optimum better, and are slower.
_SEARCH_NOISE_VALUES = 64
_SEARCH_SAMPLES = 256
# Those draws make each setting costly, so this search is shorter than that for a plain optimum.
_N_SCREENED = 128
_BASE_GENERATIONS = 20
_GENERATIONS_PER_CONTROL = 4


@dataclass(frozen=True, eq=False, repr=False)
class RobustDesign(Conformance):
    """The setting that is likeliest to conform, with a `Conformance` from fresh draws.

    Attributes
    ----------
    setting : dict
        The controlled inputs by name.
    outside : list of str
        Those that lie outside the range of the runs.
    """

    setting: dict[str, Any]
    outside: list[str]

    def _columns(self) -> list[Column]:
        setting = [(name, read_column([value])) for name, value in self.setting.items()]
        return [*setting, ("probability", [self.probability]), ("error", [self.error])]

    def _printout(self) -> Printout:
        facts = [
            ("probability", f"{spelled_probability(self.probability)}, of meeting the limits"),
            ("error", spelled(self.error)),
            *outside_facts(self.outside),
        ]
        return Printout("RobustDesign", [Section(facts), setting_section(self.setting)])


@shows_progress
def robust_design(
    model: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    noise: Any = None,
    include_noise: bool = True,
    space: Any = None,
    constraint: Any = None,
    X: Any = None,
    n_samples: int = 8192,
    random_state: Any = 0,
    verbose: int = 0,
) -> RobustDesign:
    """Find the controls that maximise `conformance_probability`, whatever the noise factors do.

    The search follows the log of the probability under common random numbers, so it finds its
    way even where the probability itself rounds to zero.

    Parameters
    ----------
    model, lower, upper, noise, include_noise, X, n_samples, random_state
        As for `conformance_probability`.
    space : dict or list, default=None
        Bounds, allowed labels or held values, as for `main_effects`. By default the runs' ranges.
    constraint : callable, default=None
        A rule on the controls, as for `optimize_setting`. It sees the noise factors' medians.
    verbose : int, default=0
        Whether to show progress.

    Returns
    -------
    result : RobustDesign
        The setting and its probability.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import robust_design
    >>> X = np.random.default_rng(0).random((15, 2))
    >>> model = Kriging().fit(X, (X[:, 0] - 0.7) * (X[:, 1] - 0.5))
    >>> best = robust_design(model, -0.005, 0.005, noise=["x1"])
    >>> round(best.setting["x0"], 1), round(best.probability, 2)
    (0.7, 1.0)
    """
    emulator = EmulatorOnSpace.of(model, space, X, constraint)
    specification = Specification.of(emulator, lower, upper, noise, include_noise)
    emulator = specification.emulator  # which has the noise factors' distributions
    rng = generator(random_state)
    n_samples = check_samples(n_samples, "n_samples", MIN_SAMPLES, specification.sample_size)
    controls = emulator.positions_except(specification.noise_inputs)

    effort = Effort(_N_SCREENED, _BASE_GENERATIONS + _GENERATIONS_PER_CONTROL * len(controls))
    loss = _search_loss(specification, rng)
    start = _deepest_within_limits(specification, controls)
    best = minimise(
        loss, emulator, controls, rng, effort, start=start, predictions_per_row=_SEARCH_SAMPLES
    )
    warn_if_far_from_runs(emulator, emulator.factors.from_unit(best[None]), "the robust setting")
    emulator = emulator.unnested_from(specification.noise_inputs)
    # Fresh draws, since the search has favoured a setting that was lucky with its own.
    found = conformance_of(specification, emulator.factors.from_unit(best[None]), n_samples, rng)
    return RobustDesign(
        probability=found.probability,
        error=found.error,
        pointwise=found.pointwise,
        setting=emulator.setting(best, controls),
        outside=report_extrapolation(emulator, best[None], controls),
    )


def _deepest_within_limits(specification: Specification, controls: list[int]) -> Array:
    """Return the unit row whose prediction best keeps the limits, at the noise factors' medians.

    A search by probability is drawn to a large std, and can miss a small region that conforms.
    """
    emulator, points = specification.emulator, specification.limited_points
    rng = np.random.default_rng(0)
    spreads = emulator.predict(emulator.draw_rows(_N_SCREENED, rng)).std(axis=0)
    spreads[spreads == 0] = 1

    def beyond(U: Array) -> Array:
        forecast = Forecast.at(emulator, U)
        gaps = specification.gaps(forecast.mean[:, points], 0.0, spreads[points])
        return specification.worst_gap(gaps, forecast)

    return minimise(beyond, emulator, controls, rng, QUICK)


def _search_loss(specification: Specification, rng: np.random.Generator) -> RowLoss:
    """Return the loss log(1 - log p) of unit rows, where p is the probability of conforming."""
    log_probability = specification.common_estimate(_SEARCH_NOISE_VALUES, _SEARCH_SAMPLES, rng)
    # Far from the limits -log p is huge, and a second log brings it to a searchable scale.
    return lambda U: np.log1p(-log_probability(U))
