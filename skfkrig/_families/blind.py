"""Blind kriging: a trend chosen by forward selection (Joseph, Hung and Sudjianto, 2008)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._core.kernels.trends import Term, own_term
from .._core.linalg import Array
from .._core.search.forward import Path, forward_path, short_ranged
from .._core.search.modes import refit
from .._core.search.optimisers import Mode, screen
from .._core.solvers.dense import DenseSolver
from .._core.solvers.gls import OutputLoss
from .._inputs.training import Training
from .family import Candidate, Finding, Proposal
from .options import SearchOptions
from .stationary import Search, count_parameters, modelled_columns
from .trends import Function, OwnTerm, TermTrend

# The length of the path. A longer one finds more terms, of which more are chance.
_RUNS_PER_TERM = 4
_MOST_TERMS = 25
_SPARE_RUNS = 3  # even the user's own length leaves so many, for the constant and the variance

_REFITTED_MODES = 2  # how many of the best kernels are searched again under the trend
_LEAST_T_STATISTIC = 3  # above the usual 2, since a term is the best of many

# The weight of the model with a trend.
_TEMPERATURE = 4  # softens the choice, since the left-out errors helped to make it
_NEGLIGIBLE_WEIGHT = 0.03  # a side with less is not worth predicting from
_LEAST_ERROR = 1e-30  # keeps the ratio of two exact fits finite
_PARAMETERS_PER_TERM = 2  # a term is picked, and then estimated


@dataclass(frozen=True, eq=False)
class Selection(Finding):
    """The path of the selection. The fields are the attributes of `BlindKriging`."""

    path_terms: list[str]
    cvpe_path: Array
    r2_path: Array
    candidate_effects: dict[str, float]
    trend_weight: float


@dataclass(frozen=True, eq=False)
class BlindFamily:
    """Kriging with the terms that the runs call for."""

    options: SearchOptions
    max_terms: int | None  # None follows the number of runs
    refit_theta: bool
    candidates: Mapping[str, Function]  # the user's own

    def propose(self, training: Training) -> Proposal:
        """Select terms under a constant trend's theta, then weigh the model with them."""
        own = (OwnTerm.of(name, function, training) for name, function in self.candidates.items())
        constant = TermTrend(own=tuple(own))
        plain = Search.of(training, self.options, self.options.settings(training), constant)
        plain_modes = plain.modes()
        path = self._path(plain, plain_modes[0])
        terms, blind_modes = self._terms_and_modes(plain, plain_modes, path)
        blind = _with_terms(plain, terms)

        if len(terms) == 1:
            weight = 0.0
        elif self.options.is_posterior:
            weight = _trend_weight(plain, plain_modes[0], blind, blind_modes[0])
        else:
            weight = 1.0
        sides = [(weight, blind, blind_modes), (1 - weight, plain, plain_modes)]
        candidate = Candidate.blend(
            (share, search.candidate(modes)) for share, search, modes in sides if share > 0
        )
        reported_mode = blind_modes[0] if weight >= 0.5 else plain_modes[0]
        trend_parameters = _PARAMETERS_PER_TERM * weight * (len(terms) - 1)
        return Proposal(
            candidates=(candidate,),
            n_parameters=count_parameters(reported_mode) + trend_parameters,
            inference=self.options.inference,
            findings=(_selection(plain, path, weight),),
        )

    def _path(self, plain: Search, mode: Mode) -> Path:
        """Run the forward selection from a constant-trend optimum."""
        n_runs = plain.training.n_runs
        if self.max_terms is None:
            length = min(n_runs // _RUNS_PER_TERM, _MOST_TERMS)
        else:
            length = min(self.max_terms, n_runs - _SPARE_RUNS)
        parameters = mode.parameters
        if plain.settings.posterior and plain.settings.theta is None:
            parameters = short_ranged(parameters)
        ordinary = DenseSolver(plain.sites, plain.loss.Y, plain.loss.F, parameters, "ml")
        own_terms = [own_term(position) for position in range(len(self.candidates))]
        own_columns = _trend(plain, own_terms).basis(plain.training.inputs)
        return forward_path(ordinary, plain.sites.Z, plain.loss.Y, length, own_columns)

    def _terms_and_modes(
        self, plain: Search, modes: list[Mode], path: Path
    ) -> tuple[list[Term], list[Mode]]:
        """Return the terms to keep, and the modes under them."""
        if not self.refit_theta:
            return path.best_terms(), modes
        # The path's errors flatter its start, to which theta was fitted. So the posterior takes
        # the whole path, and then judges the terms at the second estimate of theta.
        terms = path.terms if self.options.is_posterior else path.best_terms()
        if len(terms) == 1:
            return terms, modes
        modes = refit(modes[:_REFITTED_MODES], _with_terms(plain, terms).loss, plain.settings)
        if not self.options.is_posterior:
            return terms, modes
        kept = _significant_terms(plain, terms, modes[0])
        if kept != terms:
            loss = _with_terms(plain, kept).loss
            modes = [_scored_by(loss, mode) for mode in modes]
        return kept, modes


def _trend(search: Search, terms: list[Term]) -> TermTrend:
    """Return the trend with some terms, which may refer to the search's own candidates."""
    assert isinstance(search.trend, TermTrend)
    return replace(search.trend, terms=tuple(terms))


def _with_terms(search: Search, terms: list[Term]) -> Search:
    return search.with_trend(_trend(search, terms))


def _scored_by(loss: OutputLoss, mode: Mode) -> Mode:
    """Return the same point, with its value under another likelihood."""
    return screen(replace(mode.objective, likelihood=loss), [mode.vector])[0]


def _solved(search: Search, mode: Mode) -> DenseSolver:
    return DenseSolver(search.sites, search.loss.Y, search.loss.F, mode.parameters, "reml")


def _significant_terms(plain: Search, terms: list[Term], mode: Mode) -> list[Term]:
    """Drop, one at a time, the terms that the second estimate of theta shows to be idle."""
    terms = list(terms)
    while len(terms) > 1:
        t_statistics = _solved(_with_terms(plain, terms), mode).t_statistics()[1:]
        if t_statistics.min() > _LEAST_T_STATISTIC:
            break
        del terms[1 + t_statistics.argmin()]
    return terms


def _mean_squared_error(search: Search, mode: Mode) -> float:
    errors = _solved(search, mode).leave_one_out()[0]
    return float(np.mean(errors**2)) + _LEAST_ERROR


def _trend_weight(plain: Search, plain_mode: Mode, blind: Search, blind_mode: Mode) -> float:
    """Weigh the trend by its leave-one-out gain, less a charge for having picked its terms."""
    n_runs, n_columns = blind.loss.F.shape
    error_ratio = _mean_squared_error(plain, plain_mode) / _mean_squared_error(blind, blind_mode)
    gain = n_runs / 2 * np.log(error_ratio)  # on the scale of a log likelihood
    charge = n_columns - 1
    weight = float(expit((gain - charge) / _TEMPERATURE))
    if _NEGLIGIBLE_WEIGHT < weight < 1 - _NEGLIGIBLE_WEIGHT:
        return weight
    return float(round(weight))


def _root_mean_square(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=-1))


def _selection(plain: Search, path: Path, trend_weight: float) -> Selection:
    """Put a path into the user's names and the transformed outputs' units."""
    training = plain.training
    scale = training.standardisation.scale[modelled_columns(training)]
    effects = path.effects * scale
    effects = effects[:, 0] if len(scale) == 1 else _root_mean_square(effects)
    largest_first = np.argsort(-np.abs(effects), kind="stable")
    ranked = [path.candidates[index] for index in largest_first]
    names = _trend(plain, ranked).names(training.encoder)
    return Selection(
        path_terms=_trend(plain, path.terms).names(training.encoder),
        cvpe_path=_root_mean_square(path.cvpe * scale),
        r2_path=path.r2,
        candidate_effects=dict(zip(names, effects[largest_first].tolist(), strict=True)),
        trend_weight=trend_weight,
    )
