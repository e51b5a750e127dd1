"""Kriging by penalised likelihood (Li and Sudjianto, 2005)."""

from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np

from ..._core.linalg import Array
from ..._core.parallel import Workers
from ..._core.search.information import fisher_scoring
from ..._core.search.newton import optimise
from ..._core.search.objective import Objective
from ..._core.search.optimisers import Mode, descend
from ..._core.search.penalties import PENALTIES, ThetaPenalty
from ..._core.search.plateau import penalised_modes
from ..._core.search.settings import Settings
from ..._core.search.starts import count_restarts
from ..._core.validation.folds import Fold, Folds, dealt
from ..._inputs.prepared.standardisation import Standardisation
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.transforms import Transform
from ..._inputs.prepared.validation import Validation, folds_of_runs, ranking
from ..family import Candidate, Finding, Proposal
from ..member import Member
from ..options import SearchOptions
from ..trends import TermTrend
from ..weighing import charged, weigh
from .candidates import weighed_candidates
from .stationary import Search
from .stationary_member import StationaryMember

AUTO_GRID = 4.0 ** np.arange(-5, 3)  # of lam: from next to no penalty to a crushing one

# The default folds. Each costs a search for every lam.
_LEAVE_ONE_OUT_UP_TO = 15
_N_FOLDS = 5

# Restarts are most of a plug-in fit's cost. On a longer grid, a fold's strengths share them.
_MOST_FULL_SEARCHES = 3

_PENALTY_FOR_LAM = 1.6  # on held-out errors: the same runs chose lam, and so favour it


def _training_of(training: Training, chosen: Array) -> Training:
    """Prepare some of the distinct runs afresh, from their transformed outputs.

    Only the inputs' ranges and labels are kept, so that lam means the same in every fold.
    """
    if training.noise_ratio is not None:  # means of replicates keep their noise, and so their units
        return training.on_runs(chosen)
    rows = np.flatnonzero(np.isin(training.run_of_row, chosen))
    run_of_row = training.run_of_row[rows]
    noise = np.zeros(training.n_runs) if training.noise is None else training.noise
    runs = training.runs.take(rows)
    runs = replace(runs, Y=training.W[run_of_row], noise=noise[run_of_row])
    return Training.of(runs, Transform(), training.keeps_repeats, Standardisation.of_outputs)


def _averaged(chosen: Candidate, weakest: Candidate) -> Candidate:
    """Weigh the fits under the chosen and the weakest penalty, and report the first."""
    chosen = charged(chosen)
    chosen = replace(chosen, penalty=_PENALTY_FOR_LAM * chosen.penalty)
    average = weigh([chosen, charged(weakest)], stacks=False)
    return replace(average, model=replace(average.model, reported=chosen.model.reported))


def _fisher_scoring(objective: Objective, start: Array, tolerance: float) -> Mode:
    """Search by the paper's scoring. That knows no warp of the output, so Newton steps fit one."""
    where = objective.bounds.output_warp
    if not objective.bounds.free[where]:
        return fisher_scoring(objective, start, tolerance)
    held = objective.bounded(where, start[where], start[where])
    return optimise(objective, fisher_scoring(held, start, tolerance).vector, tolerance)


OPTIMIZERS = {"newton": optimise, "lbfgs": descend, "fisher": _fisher_scoring}


@dataclass(frozen=True, eq=False)
class PenaltyChoice(Finding):
    """The penalty's strength, and how it was chosen."""

    lam: float
    grid: Array
    cv_scores: Array
    theta_units: Array  # turns theta on the scaled inputs into the theta that is penalised


@dataclass(frozen=True, eq=False)
class PenalisedFamily:
    """Kriging with a penalty on theta. The fields are the arguments of `SCADKriging`."""

    options: SearchOptions
    penalty: str
    grid: Array
    a: float
    optimizer: str
    scale_inputs: bool

    def settings(self, training: Training, lam: float) -> Settings:
        """Return the settings of a search at one strength."""
        settings = self.options.settings(training, theta_in_user_units=not self.scale_inputs)
        penalty = self._penalty(training, lam)
        return replace(settings, optimizer=OPTIMIZERS[self.optimizer], penalty=penalty)

    def _penalty(self, training: Training, lam: float) -> ThetaPenalty:
        ranges = training.encoder.per_input(training.encoder.units)
        power = 0.0 if self.scale_inputs else float(self.options.distance_power)
        return ThetaPenalty(self.penalty, lam, self.a, ranges**-power)

    def propose(self, training: Training) -> Proposal:
        """Choose lam by cross-validation, and fit under that."""
        settings = self.settings(training, 0.0)
        lam = float(self.grid.min())
        scores = np.full(len(self.grid), np.nan)
        if len(self.grid) > 1 and training.varies and training.n_runs > 2:
            # A fold starts no workers of its own, and leaves the user's generator alone.
            options = replace(self.options, random_state=None, workers=Workers())
            job = partial(replace(self, options=options)._fold_scores, training, settings.seed)
            folds = self._folds(training)
            each_fold = self.options.workers.map(job, folds, label="folds", order=training.n_runs)
            scores = np.sum(each_fold, axis=0)
            lam = float(self.grid[np.lexsort((self.grid, scores))[0]])  # the weakest, of equals

        search, unpenalised = self._unpenalised(training, settings)
        penalty = self._penalty(training, lam)
        modes = penalised_modes(unpenalised, penalty, settings)
        chosen = search.candidate(modes[0])
        if settings.posterior and settings.theta is None and len(self.grid) > 1:
            chosen = _averaged(chosen, self._weakest(training, settings))
        choice = PenaltyChoice(lam, self.grid, scores, penalty.units)
        return Proposal([chosen], self.options.inference, (choice,))

    def _unpenalised(self, training: Training, settings: Settings) -> tuple[Search, list[Mode]]:
        """Search at strength 0, which decides the nugget and the log scale.

        Under a strong penalty any data would look like noise.
        """
        return Search.of(training, self.options, settings, TermTrend()).with_best_scale()

    def _weakest(self, training: Training, settings: Settings) -> Candidate:
        """Return the fit of `Kriging`, additive part and all, under the grid's weakest penalty."""
        settings = replace(settings, penalty=None, optimizer=optimise)
        search, unpenalised = self._unpenalised(training, settings)
        penalty = self._penalty(training, float(self.grid.min()))
        return weighed_candidates(search, penalised_modes(unpenalised, penalty, settings))

    def _fold_scores(self, training: Training, seed: int, fold: Fold) -> Array:
        """Return each strength's sum of squared errors, from fits to one fold's runs alone."""
        train, test = fold.kept(training.n_runs), fold.tested
        own = _training_of(training, train)
        settings = replace(self.settings(own, 0.0), seed=seed)
        search, unpenalised = self._unpenalised(own, settings)
        settings = self._with_shared_restarts(settings, own)

        query = training.inputs.take(test)
        units = own.standardisation
        # An output that is constant in this fold is predicted to stay so.
        centre = np.where(own.is_modelled, units.centre, training.W[train[0]])
        scores = []
        for lam in self.grid:
            modes = penalised_modes(unpenalised, self._penalty(own, lam), settings)
            member = replace(search.member(modes[0]), covariance_root=None)
            errors = centre + units.scale * member.mean(query) - training.W[test]
            scores.append(np.sum(errors[:, training.is_modelled] ** 2))
        return np.array(scores)

    def _with_shared_restarts(self, settings: Settings, fold: Training) -> Settings:
        """Return settings that deal one fit's restarts among the strengths of a long grid."""
        if settings.n_restarts is not None or len(self.grid) <= _MOST_FULL_SEARCHES:
            return settings
        total = count_restarts(settings, fold.n_runs)
        return replace(settings, n_restarts=ceil(total / len(self.grid)))

    def _folds(self, training: Training) -> list[Fold]:
        """Return the folds of the distinct runs."""
        validation = Validation.of(training)
        if training.runs.penalty_folds is not None:
            return folds_of_runs(training, training.runs.penalty_folds).each()
        units = validation.units
        if np.bincount(units).max() > training.n_runs - 2:  # too little would be left to fit
            units = np.arange(training.n_runs)
        n_units = units.max() + 1
        count = n_units if n_units <= _LEAVE_ONE_OUT_UP_TO else _N_FOLDS
        return Folds.of_labels(dealt(units, ranking(training), count)).each()

    def likelihood_profile(
        self, reported: Member, points: Array, lam: float
    ) -> tuple[Array, Array]:
        """Return the standardised log likelihood and the penalty along one line, section 4.1.

        Each input's theta is the point divided by that input's standard deviation. The line is
        in the plain model: the fit's kernel and nugget, but no warp and no log scale.
        """
        member = reported.stationary()
        member = StationaryMember(
            training=member.training,
            parameters=replace(member.parameters, warp=None, output_warp=None),
            trend=member.trend,
            power=member.power,
            least_jitter=member.least_jitter,
            method=member.method,
        )
        sites, layout = member.sites, member.sites.layout
        penalty = self._penalty(member.training, lam)
        std = np.sqrt(layout.per_input(sites.Z.var(0, ddof=1) * layout.share))
        to_penalised = penalty.units ** (1 / member.solver.kernel.power)
        thetas = np.outer(points, to_penalised / np.where(std > 0, std, 1))

        log_likelihoods = []
        for theta in thetas:
            parameters = replace(member.parameters, theta=theta / penalty.units)
            moved = replace(member, parameters=parameters)
            log_likelihoods.append(reported.around(moved).log_likelihood())
        each_penalty = PENALTIES[penalty.name](thetas, penalty.lam, penalty.a)[0]
        return np.array(log_likelihoods), len(sites.Z) * each_penalty.sum(1)
