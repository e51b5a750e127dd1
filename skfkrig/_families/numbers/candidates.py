"""The few unlike models of numbers that a default fit weighs, and the family that offers them."""

from dataclasses import dataclass, replace

from ..._core.search.alternatives import plain_mode, rough_mode
from ..._core.search.modes import without_warps
from ..._core.search.optimisers import Mode
from ..._core.validation.inflation import flattery
from ..._inputs.prepared.training import Training
from ..family import Candidate, Proposal
from ..options import SearchOptions
from ..trends import TrendChoice, chosen_trend
from ..weighing import penalised_error, rms, weigh
from .features import index_mode, sharp_mode
from .stationary import Search, count_parameters, is_posterior_on_a_grid
from .stationary_member import StationaryMember

_CLOSE_FIT = 0.01  # an error, in stds of y, that leaves nothing for other models to mend
# If the rough model has this many times the likeliest one's error, a rougher one has no chance.
_HOPELESS_ERROR = 2.0


def weighed_candidates(search: Search, modes: list[Mode]) -> Candidate:
    """Return the average of the model at the best of some ranked modes, and of some unlike it."""
    if not search.settings.is_staged:
        return search.candidate(modes[0])
    likeliest = _charged(search, modes[0], "stationary")
    others = [*_unwarped(search, modes), *_rougher(search, modes[0], likeliest)]
    others += _with_features(search, modes[0], likeliest)
    return replace(weigh([likeliest, *others], stacks=False), penalty=1.0)


def _charged(search: Search, mode: Mode, source: str) -> Candidate:
    """Return the model at a mode, with a penalty that undoes what its parameters flatter."""
    candidate = search.candidate(mode, source)
    return replace(candidate, penalty=flattery(candidate.n_parameters, search.training.n_runs))


def _unwarped(search: Search, modes: list[Mode]) -> list[Candidate]:
    """On a grid a few levels fix the warps, and say little of the errors between them."""
    bounds = modes[0].objective.bounds
    has_warps = bounds.searches_warp or bounds.free[bounds.output_warp]
    if not has_warps or not is_posterior_on_a_grid(search.training, search.options):
        return []
    return [_charged(search, without_warps(modes, search.settings), "unwarped")]


def _rougher(search: Search, mode: Mode, likeliest: Candidate) -> list[Candidate]:
    """Return the models under rougher kernels, unless the user has named a kernel."""
    settings = search.settings
    if search.options.kernel != "auto" or _is_close_fit(likeliest):
        return []
    mode = rough_mode(mode, settings)
    rough = _charged(search, mode, "rough")
    # Exact lines that repeat each other would give the plain model a huge variance between them.
    has_exact_lines = settings.is_structured and mode.parameters.nugget == 0
    if has_exact_lines or penalised_error(rough) > _HOPELESS_ERROR * penalised_error(likeliest):
        return [rough]
    return [rough, _charged(search, plain_mode(mode, settings), "plain")]


def _with_features(search: Search, mode: Mode, likeliest: Candidate) -> list[Candidate]:
    """Return the models with sharp effects or with an index, where the runs speak for them."""
    if _is_close_fit(likeliest):
        return []
    found = {"sharp": sharp_mode(search, mode), "index": index_mode(search, mode)}
    return [_charged(search, each, source) for source, each in found.items() if each is not None]


def _is_close_fit(candidate: Candidate) -> bool:
    units = candidate.model.training.standardisation
    return penalised_error(candidate) < _CLOSE_FIT * rms(units.scale[None])


@dataclass(frozen=True, eq=False)
class StationaryFamily:
    """Kriging with a trend that the user chose."""

    options: SearchOptions
    trend: TrendChoice = "constant"
    # Departures from a nominal run: "ml" then means "reml", and the mean stays linear in y.
    is_in_situ: bool = False

    def propose(self, training: Training) -> Proposal:
        """Offer one candidate, whose members have been weighed."""
        search, modes = self._searched(training)
        return Proposal([weighed_candidates(search, modes)], self.options.inference)

    def best(self, training: Training) -> tuple[StationaryMember, float]:
        """Return the likeliest member alone, and its number of parameters."""
        search, modes = self._searched(training)
        return search.member(modes[0]), count_parameters(modes[0])

    def _searched(self, training: Training) -> tuple[Search, list[Mode]]:
        trend = chosen_trend(self.trend, training)
        settings = self.options.settings(training)
        search = Search.of(training, self.options, settings, trend, is_in_situ=self.is_in_situ)
        return search.with_best_scale()
