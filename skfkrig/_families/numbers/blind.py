"""Blind kriging: a trend chosen by forward selection (Joseph, Hung and Sudjianto, 2008)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._core.kernels.trends import Term, own_term
from ..._core.linalg import Array, root_mean_square
from ..._core.search.forward import Path, forward_path, short_ranged, significant_columns
from ..._core.search.modes import refit, under_trend, with_richer_trend
from ..._core.search.newton import optimise
from ..._core.search.optimisers import Mode, screen
from ..._core.solvers.dense import DenseSolver
from ..._core.solvers.gls import OutputLoss
from ..._core.validation.folds import Folds
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..family import Candidate, Finding, Proposal
from ..options import SearchOptions
from ..trends import Function, OwnTerm, TermTrend
from ..weighing import weigh
from .candidates import trend_candidate, weighed_candidates
from .stationary import Search, modelled_columns

# The length of the path. A longer one finds more terms, of which more are chance.
_RUNS_PER_TERM = 4
_MOST_TERMS = 25
_SPARE_RUNS = 3  # even the user's own length leaves so many, for the constant and the variance

_REFITTED_MODES = 2  # how many of a plug-in fit's kernels are searched again under the trend
_LEAST_T_STATISTIC = 3  # above the usual 2, since a term is the best of many

# The posterior's tolerances, in log likelihood: loose while the terms are still on trial.
_TRIAL_TOLERANCE = 1.0
_FINAL_TOLERANCE = 0.5
_FINAL_TOLERANCE_PER_RUN = 0.005

# By chance, the best of some candidates gains the log of their number in likelihood. A term is
# penalised by this many times that, since theta is then fitted to it too. More misses real terms.
_PENALTY_PER_TERM = 2.0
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
        plain, plain_modes = plain.with_best_scale()
        path = self._path(plain, plain_modes[0])
        terms, blind_mode = self._terms_and_mode(plain, plain_modes, path)
        candidates = [weighed_candidates(plain, plain_modes)]
        folds = Validation.of(training).for_trends
        if len(terms) > 1:
            with_trend = trend_candidate(_with_terms(plain, terms), blind_mode)
            if not self.options.is_posterior:  # the path has chosen already
                candidates = []
            candidates.append(_penalised(with_trend, len(terms) - 1, path, folds))
        weighed = weigh(candidates, folds=folds)
        selection = _selection(plain, path, weighed.model.weight_of("trend"))
        return Proposal([weighed], self.options.inference, (selection,))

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
        Y = plain.loss.Y
        ordinary = DenseSolver(plain.sites, Y, plain.loss.F, parameters, "ml")
        own_terms = [own_term(position) for position in range(len(self.candidates))]
        own_columns = _trend(plain, own_terms).basis(plain.training.inputs)
        folds = Validation.of(plain.training).for_trends
        return forward_path(ordinary, plain.training.inputs.Z, Y, length, own_columns, folds)

    def _terms_and_mode(
        self, plain: Search, modes: list[Mode], path: Path
    ) -> tuple[list[Term], Mode]:
        """Return the terms to keep, and the mode under them."""
        if not self.refit_theta:
            terms = path.best_terms()
            return terms, _scored_by(_with_terms(plain, terms).loss, modes[0])
        # The path's errors flatter its start, to which theta was fitted. So the posterior takes
        # the whole path, and then judges the terms at the second estimate of theta.
        terms = path.terms if self.options.is_posterior else path.best_terms()
        if len(terms) == 1:
            return terms, modes[0]
        blind = _with_terms(plain, terms)
        if not self.options.is_posterior:
            return terms, refit(modes[:_REFITTED_MODES], blind.loss, plain.settings)[0]
        mode = under_trend(modes[0], blind.loss, _TRIAL_TOLERANCE)
        solver = DenseSolver(blind.sites, blind.loss.Y, blind.loss.F, mode.parameters, "reml")
        kept = [
            terms[column]
            for column in significant_columns(solver, blind.loss.F, _LEAST_T_STATISTIC)
        ]
        if len(kept) == 1:
            return kept, modes[0]
        objective = with_richer_trend(modes[0].objective, _with_terms(plain, kept).loss)
        tolerance = max(_FINAL_TOLERANCE, _FINAL_TOLERANCE_PER_RUN * objective.n_runs)
        return kept, optimise(objective, mode.vector, tolerance)


def _trend(search: Search, terms: list[Term]) -> TermTrend:
    """Return the trend with some terms, which may refer to the search's own candidates."""
    assert isinstance(search.trend, TermTrend)
    return replace(search.trend, terms=tuple(terms))


def _with_terms(search: Search, terms: list[Term]) -> Search:
    return search.with_trend(_trend(search, terms))


def _scored_by(loss: OutputLoss, mode: Mode) -> Mode:
    """Return the same point, with its value under another likelihood."""
    return screen(with_richer_trend(mode.objective, loss), [mode.vector])[0]


def _penalised(candidate: Candidate, n_terms: int, path: Path, folds: Folds) -> Candidate:
    """Return a candidate with the penalty for having picked its terms."""
    by_chance = n_terms * np.log(len(path.candidates))
    n_tested = len(np.unique(folds.tested))
    return replace(
        candidate,
        n_parameters=candidate.n_parameters + _PARAMETERS_PER_TERM * n_terms,
        penalty=np.exp(_PENALTY_PER_TERM * by_chance / n_tested),
    )


def _selection(plain: Search, path: Path, trend_weight: float) -> Selection:
    """Put a path into the user's names and the transformed outputs' units."""
    training = plain.training
    scale = training.standardisation.scale[modelled_columns(training)]
    effects = path.effects * scale
    effects = effects[:, 0] if len(scale) == 1 else root_mean_square(effects, axis=-1)
    largest_first = np.argsort(-np.abs(effects), kind="stable")
    if len(training.encoder.active) == 0:  # the candidates are those of a dummy input
        largest_first = largest_first[:0]
    ranked = [path.candidates[index] for index in largest_first]
    names = _trend(plain, ranked).names(training.encoder)
    return Selection(
        path_terms=_trend(plain, path.terms).names(training.encoder),
        cvpe_path=root_mean_square(path.cvpe * scale, axis=-1),
        r2_path=path.r2,
        candidate_effects=dict(zip(names, effects[largest_first].tolist(), strict=True)),
        trend_weight=trend_weight,
    )
