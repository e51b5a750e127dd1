"""Kriging by penalised likelihood (Li and Sudjianto, 2005)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from .._core.linalg import Array
from .._core.search.folds import cross_validate, even_folds, with_lam
from .._core.search.information import fisher_scoring
from .._core.search.modes import find_modes, refit
from .._core.search.optimisers import descend
from .._core.search.penalties import PENALTIES, ThetaPenalty
from .._core.search.settings import Settings
from .._inputs.training import Training
from .family import Candidate, Finding, Proposal
from .options import SearchOptions
from .stationary import Search, count_parameters
from .stationary_member import StationaryMember
from .trends import TermTrend

OPTIMIZERS = {"lbfgs": descend, "fisher": fisher_scoring}
AUTO_GRID = 4.0 ** np.arange(-5, 3)  # of lam: from next to no penalty to a crushing one

# The default folds. Each costs a search for every lam.
_LEAVE_ONE_OUT_UP_TO = 15
_N_FOLDS = 5

# A few runs cannot be sure of lam, so the posterior keeps a share for the weakest penalty.
_CHOSEN_SHARE = 0.6
_WEAKEST_SHARE = 0.4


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
    cv: Any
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
        """Fit under a weak penalty, choose lam by cross-validation, and fit again under that."""
        lam = first_lam = float(self.grid.min())
        settings = self.settings(training, lam)
        if settings.nugget == "auto":  # under a strong penalty any data would look like noise
            first_lam = min(lam, AUTO_GRID[0])
            settings = replace(settings, penalty=self._penalty(training, first_lam))
        search = Search.of(training, self.options, settings, TermTrend())
        first_modes = find_modes(search.sites, search.loss, settings)

        scores = np.full(len(self.grid), np.nan)
        if len(self.grid) > 1 and training.varies and training.n_runs > 2:
            errors = cross_validate(first_modes[0], self.grid, self._folds(search), settings)
            scores = errors @ training.standardisation.scale[training.is_modelled] ** 2
            lam = float(self.grid[np.argmin(scores)])

        modes = first_modes
        if lam != first_lam:
            starts = [mode._replace(objective=with_lam(mode.objective, lam)) for mode in modes]
            modes = refit(starts, search.loss, settings)
        candidate = search.candidate(modes)
        if lam != first_lam and settings.posterior and len(self.grid) > 1:
            weakest = search.candidate(first_modes)
            candidate = Candidate.blend([(_CHOSEN_SHARE, candidate), (_WEAKEST_SHARE, weakest)])

        choice = PenaltyChoice(lam, self.grid, scores, self._penalty(training, lam).units)
        return Proposal((candidate,), count_parameters(modes[0]), self.options.inference, (choice,))

    def _folds(self, search: Search) -> list[tuple[Array, Array]]:
        """Return the distinct runs to train on and to test, in each fold."""
        training = search.training
        if self.cv is None:
            few_runs = training.n_runs <= _LEAVE_ONE_OUT_UP_TO
            return even_folds(search.loss.ranking, training.n_runs if few_runs else _N_FOLDS)
        folds = []
        # The splitter sees the user's rows; a repeat of a test run may not be trained on.
        for train_rows, test_rows in check_cv(self.cv).split(training.runs.X, training.runs.Y):
            test = np.unique(training.run_of_row[test_rows])
            train = np.setdiff1d(training.run_of_row[train_rows], test)
            folds.append((train, test))
        if not folds or min(len(train) for train, _ in folds) < 2:
            raise ValueError("cv must leave at least 2 distinct runs to train on in every fold.")
        return folds

    def likelihood_profile(
        self, member: StationaryMember, points: Array, lam: float
    ) -> tuple[Array, Array]:
        """Return the standardised log likelihood and the penalty along one line, section 4.1.

        Each input's theta is the point divided by that input's standard deviation.
        """
        sites, layout = member.sites, member.sites.layout
        penalty = self._penalty(member.training, lam)
        std = np.sqrt(layout.per_input(sites.Z.var(0, ddof=1) * layout.share))
        to_penalised = penalty.units ** (1 / member.solver.kernel.power)
        thetas = np.outer(points, to_penalised / np.where(std > 0, std, 1))

        log_likelihoods = []
        for theta in thetas:
            parameters = replace(member.parameters, theta=theta / penalty.units, warp=None)
            log_likelihoods.append(replace(member, parameters=parameters).log_likelihood())
        each_penalty = PENALTIES[penalty.name](thetas, penalty.lam, penalty.a)[0]
        return np.array(log_likelihoods), len(sites.Z) * each_penalty.sum(1)
