"""The few unlike models of numbers that a default fit weighs, and the family that offers them."""

from dataclasses import dataclass, replace

from ..._core.search.alternatives import plain_mode, rough_mode
from ..._core.search.modes import without_warps
from ..._core.search.optimisers import Mode
from ..._inputs.prepared.training import Training
from ..family import Candidate, Proposal
from ..options import SearchOptions
from ..trends import TrendChoice, chosen_trend
from ..weighing import best_of, charged, penalised_error, rms, weigh
from .features import index_mode, sharp_mode
from .jumps import with_jumps
from .stationary import Search, count_parameters, is_posterior_on_a_grid
from .stationary_member import StationaryMember

_CLOSE_FIT = 0.01  # an error, in stds of y, that leaves nothing for other models to mend
_PROMISING_WEIGHT = 0.2  # of the rough model beside the likeliest
_MISLED_ERROR = 2.0  # times another model's error


def weighed_candidates(search: Search, modes: list[Mode], *, may_jump: bool = True) -> Candidate:
    """Return the average of the model at the best of some ranked modes, and of some unlike it."""
    if not search.settings.is_staged:
        return search.candidate(modes[0])
    likeliest = charged(search.candidate(modes[0]))
    candidates = [likeliest]
    if not _is_close_fit(likeliest):
        candidates += _rougher(search, modes[0], likeliest)
        candidates += _with_features(search, modes[0], may_jump)
    # A few levels can fix the warps, and say little of the errors between them. Elsewhere, warps
    # are the usual cause when the likeliest model predicts badly.
    is_misled = penalised_error(likeliest) > _MISLED_ERROR * penalised_error(best_of(candidates))
    if is_misled or is_posterior_on_a_grid(search.training, search.options):
        candidates += _unwarped(search, modes)
    return replace(weigh(candidates, stacks=False), penalty=1.0)


def trend_candidate(search: Search, mode: Mode) -> Candidate:
    """Return the model under a selected trend; on a grid, averaged with the same without warps."""
    candidates = [charged(search.candidate(mode, "trend"))]
    if is_posterior_on_a_grid(search.training, search.options):
        candidates += _unwarped(search, [mode], "trend")
    return weigh(candidates, stacks=False)


def _rougher(search: Search, mode: Mode, likeliest: Candidate) -> list[Candidate]:
    """Return a rough model, and a rougher one if that does well; none under a named kernel."""
    settings = search.settings
    # The local solver has a rough process of its own, for what a smooth model leaves.
    if search.options.kernel != "auto" or search.training.is_subset:
        return []
    mode = rough_mode(mode, settings)
    rough = charged(search.candidate(mode, "rough"))
    weight = weigh([likeliest, rough], stacks=False).model.weight_of("rough")
    # Exact lines that repeat each other would give the plain model a huge variance between them.
    has_exact_lines = settings.is_structured and mode.parameters.nugget == 0
    if has_exact_lines or weight < _PROMISING_WEIGHT:
        return [rough]
    return [rough, charged(search.candidate(plain_mode(mode, settings), "plain"))]


def _unwarped(search: Search, modes: list[Mode], source: str = "unwarped") -> list[Candidate]:
    bounds = modes[0].objective.bounds
    if not bounds.searches_warp and not bounds.free[bounds.output_warp]:
        return []
    return [charged(search.candidate(without_warps(modes, search.settings), source))]


def _with_features(search: Search, mode: Mode, may_jump: bool) -> list[Candidate]:
    """Return the models with sharp effects, an index or jumps, where the runs speak for them."""
    settings = search.settings
    tried = {"sharp": sharp_mode(mode, settings), "index": index_mode(mode, settings)}
    found = {source: each for source, each in tried.items() if each is not None}
    candidates = [charged(search.candidate(each, source)) for source, each in found.items()]
    has_steps = search.sites.shared is not None  # a face would fall between a run and its steps
    jumps = with_jumps(search, mode, found.values()) if may_jump and not has_steps else None
    return candidates if jumps is None else [*candidates, jumps]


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
        weighed = weighed_candidates(search, modes, may_jump=not self.is_in_situ)
        return Proposal([weighed], self.options.inference)

    def best(self, training: Training) -> tuple[StationaryMember, float]:
        """Return the likeliest member alone, and its number of parameters."""
        search, modes = self._searched(training)
        return search.member(modes[0]), count_parameters(modes[0])

    def _searched(self, training: Training) -> tuple[Search, list[Mode]]:
        trend = chosen_trend(self.trend, training)
        settings = self.options.settings(training)
        search = Search.of(training, self.options, settings, trend, is_in_situ=self.is_in_situ)
        return search.with_best_scale()
