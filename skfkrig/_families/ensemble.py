"""A weighted average of members."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from .._core.linalg import TINY, Array
from .._core.solvers.noise import Noise
from .._core.validation.folds import Folds
from .._inputs.prepared.query import Query, SharedWork
from .._inputs.prepared.training import Training
from .._inputs.prepared.validation import Validation
from .member import Description, Forms, LeftOut, Member, Moments, Tested, outer_products

if TYPE_CHECKING:
    from .ends.ending import Ending
    from .numbers.grouped import Group


def _mixture(weights: Array, parts: Iterator[Moments]) -> Moments:
    """Return a mixture's mean and variance in one pass, by West's stable update."""
    mean, variance = next(parts)
    total = weights[0]
    for weight, part in zip(weights[1:], parts, strict=True):
        total += weight
        share = weight / total
        gap = part.mean - mean
        mean = mean + share * gap
        variance = (1 - share) * (variance + share * gap**2) + share * part.variance
    return Moments(mean, variance)


@dataclass(frozen=True, eq=False)
class Ensemble(SharedWork, Member):
    """Members with weights that sum to one, seen as one normal predictor."""

    members: tuple[Member, ...]
    weights: Array
    sources: tuple[str, ...]  # the candidate that each member came from
    reported: Member  # the one that the attributes describe; it may have no weight
    # Whether the members model the outputs in different forms, whose likelihoods do not compare.
    is_mixed: bool = False
    has_reported_noise: bool = False  # that member alone gives the noise, as in formats 1 and 2

    @classmethod
    def single(cls, source: str, member: Member) -> "Ensemble":
        """Give one member all the weight."""
        return cls((member,), np.ones(1), (source,), member)

    @classmethod
    def pooled(cls, parts: Sequence[tuple[float, "Ensemble"]]) -> "Ensemble":
        """Join weighted ensembles, and report the first."""
        if len(parts) == 1:  # it keeps the errors that it has worked out
            return parts[0][1]
        return cls(
            members=tuple(member for _, part in parts for member in part.members),
            weights=np.concatenate([weight * part.weights for weight, part in parts]),
            sources=tuple(source for _, part in parts for source in part.sources),
            reported=parts[0][1].reported,
        )

    @property
    def training(self) -> Training:
        """The runs that all the members are conditioned on."""
        return self.reported.training

    @property
    def reported_index(self) -> int | None:
        """The reported member's position among the members, if it is one of them."""
        for index, member in enumerate(self.members):
            if member is self.reported:
                return index
        return None

    def weight_of(self, source: str) -> float:
        """Return the total weight of the members from one source."""
        return float(sum(self.weights[np.array(self.sources) == source]))

    def forms(self) -> Forms:
        """Return the total weight of each form in which members model the outputs."""
        totals: Forms = {}
        for weight, member in zip(self.weights, self.members, strict=True):
            for steps, share in member.forms().items():
                totals[steps] = totals.get(steps, 0.0) + float(weight) * share
        return totals

    def mapped(self, change: Callable[[Member], Member]) -> "Ensemble":
        """Return the ensemble with each member changed, the reported one included."""
        members = tuple(map(change, self.members))
        index = self.reported_index
        reported = change(self.reported) if index is None else members[index]
        return replace(self, members=members, reported=reported)

    def only(self, is_kept: Array) -> "Ensemble":
        """Return the ensemble of some of the members, which reports the heaviest."""
        weights = self.weights[is_kept] / self.weights[is_kept].sum()
        members = tuple(compress(self.members, is_kept))
        sources = tuple(compress(self.sources, is_kept))
        reported = members[weights.argmax()]
        return replace(self, members=members, weights=weights, sources=sources, reported=reported)

    def conditioned(self, training: Training) -> "Ensemble":
        """Return the same members with the same weights, on other runs."""
        return self.mapped(lambda member: member.conditioned(training))

    def testing(self, tested: Tested) -> "Ensemble":
        return self.mapped(lambda member: member.testing(tested))

    def output_groups(self) -> "tuple[Group, ...]":
        return self.reported.output_groups()

    def travel(self) -> float:
        """Return that of a member which has most of the weight."""
        heaviest = int(self.weights.argmax())
        return self.members[heaviest].travel() if self.weights[heaviest] > 1 / 2 else 0.0

    def unpinned(self) -> Array:
        """Return those of the same member."""
        heaviest = int(self.weights.argmax())
        return self.members[heaviest].unpinned() & (self.travel() > 0)

    def ending(self) -> "Ending | None":
        """Return that of the first member. If one has ends, they all have the same."""
        return self.members[0].ending()

    def aligned_share(self) -> float:
        return float(self.weights @ [member.aligned_share() for member in self.members])

    def levelled(self) -> "Member | None":
        return self.reported.levelled()

    def n_dense_runs(self) -> int:
        return self.reported.n_dense_runs()

    def is_outgrown(self) -> bool:
        return self.reported.is_outgrown()

    def log_likelihood(self) -> float:
        return self.reported.log_likelihood()

    def describe(self) -> Description:
        return self.reported.describe()

    def jumps(self) -> tuple[str, ...]:
        """Return those of the heaviest member that has any, in words."""
        by_weight = (self.members[index].describe().jumps for index in np.argsort(-self.weights))
        return next(filter(None, by_weight), ())

    def nugget(self) -> float:
        """Return the members' average noise variance, over the reported one's sigma²."""
        reported = self.describe()
        if self.is_mixed or self.has_reported_noise or self.members == (self.reported,):
            return reported.parameters.nugget
        descriptions = [member.describe() for member in self.members]
        noise = [each.parameters.nugget * np.mean(each.sigma2) for each in descriptions]
        return float(self.weights @ noise / (np.mean(reported.sigma2) + TINY))

    def mean(self, query: Query) -> Array:
        """Return the (rows, outputs) mean, equal to that of `moments` to the last digit."""
        mean = self.members[0].mean(query)
        total = self.weights[0]
        for weight, member in zip(self.weights[1:], self.members[1:], strict=True):
            total += weight
            mean = mean + weight / total * (member.mean(query) - mean)
        return mean

    def moments(self, query: Query) -> Moments:
        """Return the mean, and a variance that counts the members' disagreement."""
        return _mixture(self.weights, (member.moments(query) for member in self.members))

    def held_out(self, folds: Folds) -> LeftOut:
        """Return the (tested, outputs) errors, observed less predicted, and their variances."""

        def mixed() -> LeftOut:
            parts = (Moments(*member.held_out(folds)) for member in self.members)
            return LeftOut(*_mixture(self.weights, parts))  # errors mix just as means do

        return self.once(folds, mixed)

    def leave_one_out(self) -> LeftOut:
        """Return the same for each run in turn, left out with its repeats, cluster and group."""
        folds = Validation.of(self.training).by_unit
        errors, variances = self.held_out(folds)
        if not folds.blocks:  # they are in order, and may be too large to copy
            return LeftOut(errors, variances)
        order = np.argsort(folds.tested)
        return LeftOut(errors[order], variances[order])

    def covariance(self, query: Query) -> Array:
        """Return covariances: for independent outputs among rows, and for curves along each row."""
        mean = self.mean(query)
        total = np.zeros(())
        for weight, member in zip(self.weights, self.members, strict=True):
            gap = member.mean(query) - mean
            total = total + weight * (member.covariance(query) + outer_products(gap, query))
        return total

    def draw(self, query: Query, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the mean, and (rows, outputs, count) normal deviations from it.

        They have the mixture's covariance, so they agree with the std and the intervals.
        """
        mean = self.mean(query)
        total = np.zeros((*mean.shape, count))
        for weight, member in zip(self.weights, self.members, strict=True):
            gap = member.mean(query) - mean
            deviations = member.deviations(query, count, rng)
            deviations += gap[..., None] * rng.standard_normal(count)
            total += np.sqrt(weight) * deviations
        return mean, total

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        return self.draw(query, count, rng)[1]

    def gradient(self, query: Query) -> Array:
        """Return the mean's (rows, outputs, continuous columns) slopes."""
        total = np.zeros(())
        for weight, member in zip(self.weights, self.members, strict=True):
            total = total + weight * member.gradient(query)
        return total

    def noise(self, query: Query) -> Noise:
        """Return how new runs at these rows stray from the function."""
        if self.has_reported_noise:
            return self.reported.noise(query)
        return Noise.average(self.weights, [member.noise(query) for member in self.members])
