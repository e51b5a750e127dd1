"""The family for fields: principal components, which need no order of the cells."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.grids.columns import sample_columns
from ..._inputs.prepared.training import Training
from ..ensemble import Ensemble
from ..family import Candidate, Proposal
from ..member import Member
from ..numbers.stationary import StationaryFamily
from ..options import SearchOptions
from ..recoding import with_numbers
from ..weighing import cv_error, weigh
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

    def propose(self, training: Training) -> Proposal:
        """Offer a model of the field, or one of its logs if that is clearly better."""
        return Proposal([self._best(training)], self.options.inference)

    def _best(self, training: Training) -> Candidate:
        shared, n_parameters = self._shared(training)
        logs = self._of_logs(training, cv_error(shared)) if self._may_take_logs(training) else None
        if logs is not None and cv_error(logs.model) < _LOGS_BEYOND_REACH * cv_error(shared):
            return logs
        plain = self._components(training, shared, n_parameters)
        if logs is not None and cv_error(logs.model) < _LOGS_THAT_WIN * cv_error(plain.model):
            return logs
        return plain

    def _components(
        self, training: Training, shared: ComponentMember, n_parameters: float
    ) -> Candidate:
        """Offer components with one theta, with their own, or both."""
        members = [("shared theta", shared)]
        if training.varies and self.options.theta is None:
            members.append(("components", self._own(training, shared)))
        candidates = [
            replace(
                Candidate.of(source, member, n_parameters),
                needs_stretch=self._is_stretched(training),
            )
            for source, member in members
        ]
        average = weigh(candidates, self.options.inference)
        best = min(candidates, key=lambda each: cv_error(each.model))
        if cv_error(average.model) < _WORTH_AVERAGING * cv_error(best.model):
            return average
        return weigh([best], self.options.inference)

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

    def _of_logs(self, training: Training, rival: float) -> Candidate | None:
        """Offer a model of the logs, unless a trial falls far short of a rival's held-out error."""
        warp = log_like(training)
        logs = warped(training, warp)

        def unwarped(inner: ComponentMember) -> Member:
            return WarpedCurveMember(
                training, Ensemble.single("components", inner), warp
            ).fitted_to(logs)

        shared, n_parameters = self._shared(logs)
        trial = unwarped(shared)
        if cv_error(trial) > _LOGS_WORTH_A_SEARCH * rival:
            return None
        best = min(trial, unwarped(self._own(logs, shared)), key=cv_error)
        return replace(Candidate.of("warped", best, n_parameters), needs_stretch=True)

    def _is_stretched(self, training: Training) -> bool:
        return self.options.is_posterior and training.noise is None  # known noise fixes the scale

    def _shared(self, training: Training) -> tuple[ComponentMember, float]:
        """Return the member with one theta, searched on some cells, and its count of parameters."""
        cells = sample_columns(training.W, _SEARCHED_CELLS).columns
        W = training.W[:, cells] if len(cells) > 0 else np.full((training.n_runs, 1), np.nan)
        family = StationaryFamily(self.options, is_in_situ=True)  # whose mean is linear in y
        member, n_parameters = family.best(with_numbers(training, W))
        return ComponentMember(training, (), member), n_parameters

    def _own(self, training: Training, shared: ComponentMember) -> ComponentMember:
        """Return the member whose leading components each have a theta."""
        found = search_components(training, self.options)
        assert found is not None  # it has no rival
        if shared.rest.parameters.nugget > 0:  # the small components are mostly that noise
            return replace(found[0], rest=shared.rest)
        return found[0]
