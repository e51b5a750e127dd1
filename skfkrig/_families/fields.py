"""The family for fields: principal components, which need no order of the cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._core.columns import sample_columns
from .._inputs.training import Training
from .._inputs.validation import Validation
from .components import ComponentMember, search_components
from .ensemble import Ensemble
from .family import Candidate, Proposal
from .options import SearchOptions
from .recoding import with_numbers
from .stationary import StationaryFamily
from .stationary_member import stationary

_SEARCHED_CELLS = 64  # for the theta that all share: more are slower, and repeat each other
# An average of two models doubles the cost of each prediction, which on a field is most of the
# work. So its held-out error must be below this share of the better one's.
_WORTH_AVERAGING = 0.95


@dataclass(frozen=True, eq=False)
class FieldFamily:
    """Kriging of fields whose gaps have been filled."""

    options: SearchOptions
    weigh: Callable[[Proposal, Training], Ensemble]

    def propose(self, training: Training) -> Proposal:
        """Offer components with one theta, with their own, or both."""
        shared, n_parameters = self._shared(training)
        members = {"shared theta": shared}
        if training.varies and self.options.theta is None:
            members["components"] = self._own(training, shared)
        candidates = tuple(
            replace(Candidate.of(source, member), needs_stretch=self._is_stretched(training))
            for source, member in members.items()
        )
        return self._lean(Proposal(candidates, n_parameters, self.options.inference), training)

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
        errors = [_error(Ensemble.of(each), training) for each in proposal.candidates]
        if _error(self.weigh(proposal, training), training) < _WORTH_AVERAGING * min(errors):
            return proposal
        return replace(proposal, candidates=(proposal.candidates[int(np.argmin(errors))],))


def _error(ensemble: Ensemble, training: Training) -> float:
    """Return the root sum of squares of the held-out errors, in the units of W."""
    errors = ensemble.held_out(training, Validation.of(training).folds).errors
    return float(np.sqrt(np.nansum((errors * training.standardisation.scale) ** 2)))
