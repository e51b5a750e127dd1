"""Step 2, propose: what a family is, and what it hands on to be weighed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from .._inputs.prepared.training import Training
from .ensemble import Ensemble
from .member import Member


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted model, with what `weigh` must know to set it against others."""

    model: Ensemble  # often of one member
    n_parameters: float = 0.0  # how many were fitted to the runs, which flatters held-out errors
    penalty: float = 1.0  # for its complexity: a factor on its held-out errors
    needs_inflation: bool = False  # its variance has no reliable size until fitted to its errors

    @classmethod
    def of(cls, source: str, member: Member, n_parameters: float = 0.0) -> "Candidate":
        """Return the candidate with a single member. Reports call it by its source."""
        return cls(Ensemble.single(source, member), n_parameters)

    def mapped(self, change: Callable[[Member], Member]) -> "Candidate":
        """Return the candidate with each member changed."""
        return replace(self, model=self.model.mapped(change))

    def as_mixed(self) -> "Candidate":
        """Return the candidate whose likelihood compares with no other's, nor with a later one."""
        return replace(self, model=replace(self.model, is_mixed=True))


class Finding:
    """What a search found besides its members, such as the path of a selection."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """The result of a search."""

    candidates: Sequence[Candidate]
    inference: str = "posterior"  # under any other, no candidates are averaged and no std inflated
    findings: tuple[Finding, ...] = ()


class Family(Protocol):
    """A way of modelling."""

    def propose(self, training: Training) -> Proposal:
        """Search for the parameters that suit these runs."""


def propose(families: Sequence[Family], training: Training) -> Proposal:
    """Pool the proposals of several families. The first says what kind of inference it is."""
    proposals = [family.propose(training) for family in families]
    return Proposal(
        candidates=[each for proposal in proposals for each in proposal.candidates],
        inference=proposals[0].inference,
        findings=tuple(each for proposal in proposals for each in proposal.findings),
    )
