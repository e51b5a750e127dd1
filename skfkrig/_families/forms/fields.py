"""The family for fields: principal components, which need no order of the cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.grids.columns import sample_columns
from ..._inputs.prepared.training import Training
from ..ensemble import Ensemble, held_out_errors
from ..family import Candidate, Proposal
from ..member import Member
from ..numbers.stationary import StationaryFamily
from ..numbers.stationary_member import stationary
from ..options import SearchOptions
from ..recoding import with_numbers
from .components import ComponentMember, search_components
from .warp_trials import log_like, spans_decades
from .warped_curves import WarpedCurveMember, warped

_SEARCHED_CELLS = 64  # for the theta that all share: more are slower, and repeat each other
# An average of two models doubles the cost of each prediction, which on a field is most of the
# work. So its held-out error must be below this share of the better one's.
_WORTH_AVERAGING = 0.95

_LEAST_RUNS_FOR_LOGS = 8  # fewer cannot tell one model from another
_LEAST_FACTOR = 3  # between the runs' deciles: over less, a log is nearly straight
# Shares of the plain model's held-out error. The first two are beside the one with a single theta.
_LOGS_WORTH_A_SEARCH = 1.3  # for the logs with a single theta
_LOGS_BEYOND_REACH = 0.1  # below it, the plain components are not worth their searches
# A log can magnify an error, and makes predictions slower, so it must win clearly.
_LOGS_THAT_WIN = 0.8


@dataclass(frozen=True, eq=False)
class FieldFamily:
    """Kriging of fields whose gaps have been filled."""

    options: SearchOptions
    weigh: Callable[[Proposal, Training], Ensemble]

    def propose(self, training: Training) -> Proposal:
        """Offer a model of the field, or one of its logs if that is clearly better."""
        shared, n_parameters = self._shared(training)
        if not self._may_take_logs(training):
            return self._components(training, shared, n_parameters)
        rival = _error_norm(_alone(shared), training)
        logs = self._of_logs(training, rival)
        if logs is None:
            return self._components(training, shared, n_parameters)

        error = _error_norm(Ensemble.of(logs.candidates[0]), training)
        if error < _LOGS_BEYOND_REACH * rival:
            return logs
        plain = self._components(training, shared, n_parameters)
        rival = _error_norm(self.weigh(plain, training), training)
        return logs if error < _LOGS_THAT_WIN * rival else plain

    def _components(
        self, training: Training, shared: ComponentMember, n_parameters: float
    ) -> Proposal:
        """Offer components with one theta, with their own, or both."""
        members = [("shared theta", shared)]
        if training.varies and self.options.theta is None:
            members.append(("components", self._own(training, shared)))
        candidates = tuple(
            replace(Candidate.of(source, member), needs_stretch=self._is_stretched(training))
            for source, member in members
        )
        return self._lean(Proposal(candidates, n_parameters, self.options.inference), training)

    def _may_take_logs(self, training: Training) -> bool:
        """Tell whether this is a default fit to a field that varies by factors, and is never 0."""
        if not self.options.is_posterior or self.options.theta is not None:
            return False
        # Known noise and filled gaps are in the field's own units, and swamp its small values.
        if training.noise is not None or training.is_filled is not None:
            return False
        if training.n_runs < _LEAST_RUNS_FOR_LOGS or not training.varies:
            return False
        return spans_decades(training, _LEAST_FACTOR) and not np.any(training.W == 0)

    def _of_logs(self, training: Training, rival: float) -> Proposal | None:
        """Offer a model of the logs, unless a trial falls far short of a rival's held-out error."""
        warp = log_like(training)
        logs = warped(training, warp)

        def unwarped(inner: ComponentMember) -> Member:
            return WarpedCurveMember(training, _alone(inner), warp).fitted_to(logs)

        def error_of(member: Member) -> float:
            return _error_norm(_alone(member), training)

        shared, n_parameters = self._shared(logs)
        trial = unwarped(shared)
        if error_of(trial) > _LOGS_WORTH_A_SEARCH * rival:
            return None
        best = min(trial, unwarped(self._own(logs, shared)), key=error_of)
        candidate = replace(Candidate.of("warped", best), needs_stretch=True)
        return Proposal((candidate,), n_parameters, self.options.inference)

    def _is_stretched(self, training: Training) -> bool:
        return self.options.is_posterior and training.noise is None  # known noise fixes the scale

    def _shared(self, training: Training) -> tuple[ComponentMember, float]:
        """Return the member with one theta, searched on some cells, and its count of parameters."""
        cells = sample_columns(training.W, _SEARCHED_CELLS).columns
        W = training.W[:, cells] if len(cells) > 0 else np.full((training.n_runs, 1), np.nan)
        family = StationaryFamily(self.options, is_in_situ=True)  # whose mean is linear in y
        proposal = family.propose(with_numbers(training, W))
        member = stationary(proposal.candidates[0].reported)
        return ComponentMember(training, (), member), proposal.n_parameters

    def _own(self, training: Training, shared: ComponentMember) -> ComponentMember:
        """Return the member whose leading components each have a theta."""
        found = search_components(training, self.options)
        assert found is not None  # it has no rival
        if shared.rest.parameters.nugget > 0:  # the small components are mostly that noise
            return replace(found[0], rest=shared.rest)
        return found[0]

    def _lean(self, proposal: Proposal, training: Training) -> Proposal:
        """Keep only the best candidate, unless an average is clearly better."""
        if len(proposal.candidates) == 1:
            return proposal
        errors = [_error_norm(Ensemble.of(each), training) for each in proposal.candidates]
        if _error_norm(self.weigh(proposal, training), training) < _WORTH_AVERAGING * min(errors):
            return proposal
        return replace(proposal, candidates=(proposal.candidates[int(np.argmin(errors))],))


def _alone(member: Member) -> Ensemble:
    return Ensemble.of(Candidate.of("components", member))


def _error_norm(ensemble: Ensemble, training: Training) -> float:
    """Return the root sum of squares of the held-out errors, in the units of W."""
    return float(np.sqrt(np.nansum(held_out_errors(ensemble, training) ** 2)))
