"""The family for fields: principal components, which need no order of the cells."""

from dataclasses import dataclass, replace

from .._inputs.training import Training
from .components import search_components
from .family import Candidate, Proposal
from .options import SearchOptions


@dataclass(frozen=True, eq=False)
class FieldFamily:
    """Kriging of fields whose gaps have been filled."""

    options: SearchOptions

    def propose(self, training: Training) -> Proposal:
        """Offer the components of the field."""
        found = search_components(training, self.options)
        assert found is not None  # it has no rival
        member, n_parameters = found
        candidate = replace(Candidate.of("components", member), needs_stretch=False)
        return Proposal((candidate,), n_parameters, self.options.inference)
