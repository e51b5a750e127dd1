"""Step 2, propose: what a family is, and what it hands on to be weighed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from .._inputs.prepared.training import Training
from .member import Member

NEGLIGIBLE_SHARE = 0.03  # a side with less is not worth predicting from


@dataclass(frozen=True, eq=False)
class Candidate:
    """Members that stand for one model, averaged by the evidence for each.

    Candidates are weighed against each other by their held-out errors.
    """

    source: str  # what the report calls it
    members: tuple[Member, ...]
    probabilities: tuple[float, ...]  # sum to 1
    reported: Member  # the one that the attributes describe; it need not be among the members
    is_hedge: bool = False  # it may take at most half the weight, and is never reported
    needs_stretch: bool = False  # its variance has no reliable size until fitted to its errors
    handicap: float = 1.0  # multiplies its held-out errors when it is weighed
    # Of an ensemble that is offered again: each member's own source, and `Ensemble.is_mixed`.
    sources: tuple[str, ...] = ()
    is_mixed: bool = False

    @classmethod
    def of(cls, source: str, member: Member) -> "Candidate":
        """Return the candidate with a single member."""
        return cls(source, (member,), (1.0,), member)

    @staticmethod
    def blend(parts: Iterable[tuple[float, "Candidate"]]) -> "Candidate":
        """Average candidates by the shares given, and report the heaviest."""
        heaviest_first = sorted(parts, key=lambda part: -part[0])
        members: list[Member] = []
        probabilities: list[float] = []
        for share, candidate in heaviest_first:
            members += candidate.members
            probabilities += [probability * share for probability in candidate.probabilities]
        heaviest = heaviest_first[0][1]
        return replace(heaviest, members=tuple(members), probabilities=tuple(probabilities))

    @staticmethod
    def of_two(first: "Candidate", second: "Candidate", share: float) -> "Candidate":
        """Give the first this share, and the second the rest, unless either is negligible."""
        if share > 1 - NEGLIGIBLE_SHARE:
            return first
        if share < NEGLIGIBLE_SHARE:
            return second
        return Candidate.blend([(share, first), (1 - share, second)])


class Finding:
    """What a search found besides its members, such as the path of a selection."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """The result of a search."""

    candidates: tuple[Candidate, ...]
    n_parameters: float  # how many were fitted to the runs, which flatters held-out errors
    inference: str = "posterior"  # under any other, no candidates are averaged and no std widened
    findings: tuple[Finding, ...] = ()


class Family(Protocol):
    """A way of modelling."""

    def propose(self, training: Training) -> Proposal:
        """Search for the parameters that suit these runs."""


def propose(families: Sequence[Family], training: Training) -> Proposal:
    """Pool the proposals of several families. The first says what kind of inference it is."""
    proposals = [family.propose(training) for family in families]
    return Proposal(
        candidates=tuple(each for proposal in proposals for each in proposal.candidates),
        n_parameters=max(proposal.n_parameters for proposal in proposals),
        inference=proposals[0].inference,
        findings=tuple(each for proposal in proposals for each in proposal.findings),
    )
