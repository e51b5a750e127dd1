"""Independent models of groups of outputs, joined into one member."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.linalg import Array
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Folds
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..ensemble import Ensemble
from ..member import Description, LeftOut, Member, Moments, Tested


@dataclass(frozen=True, eq=False)
class Group:
    """Some outputs that the same runs have, and their model."""

    training: Training  # of those outputs and runs alone
    columns: Array  # their positions among all the outputs
    ensemble: Ensemble
    n_parameters: float

    def conditioned(self, whole: Training, columns: Array) -> "Group":
        """Return the group with the same parameters and weights, on some outputs of `whole`."""
        part = whole.of_outputs(columns)
        ensemble = self.ensemble.conditioned(part)
        return Group(part, columns, ensemble, self.n_parameters)

    def reported_alone(self) -> "Group":
        """Return the group with only its reported member, which is cheaper to share."""
        alone = Ensemble.single(self.ensemble.sources[0], self.ensemble.reported)
        return replace(self, ensemble=alone)

    def can_share_with(self, part: Training) -> bool:
        """Tell whether the parameters and the trend's terms can serve other outputs and runs."""
        description = self.ensemble.describe()
        if description.parameters.nugget == 0 and part.is_conflicting.any():
            return False
        if (part.noise is None) != (self.training.noise is None):
            return False
        has_all_runs = np.isin(self.training.source_rows, part.source_rows).all()
        return bool(has_all_runs) or len(description.trend_terms) <= 1  # fewer may lose a term


@dataclass(frozen=True, eq=False)
class Grouped(Member):
    """Each group's ensemble, answering for its own outputs. A constant output is in no group."""

    training: Training
    groups: tuple[Group, ...]  # the first leads: the attributes that have one value are its own

    def _joined(self, answer: Callable[[Ensemble], Array], axis: int) -> Array:
        """Put the groups' answers side by side along their axis of outputs."""
        return self._side_by_side([answer(group.ensemble) for group in self.groups], axis)

    def _side_by_side(self, parts: list[Array], axis: int) -> Array:
        """Do the same for answers at hand. They broadcast, and an output in no group gets 0."""
        shape = list(np.max([part.shape for part in parts], axis=0))
        shape[axis] = self.training.n_outputs
        joined = np.zeros(shape, like=parts[0])
        for group, part in zip(self.groups, parts, strict=True):
            joined.swapaxes(0, axis)[group.columns] = part.swapaxes(0, axis)
        return joined

    def mean(self, query: Query) -> Array:
        return self._joined(lambda ensemble: ensemble.mean(query), axis=1)

    def moments(self, query: Query) -> Moments:
        parts = [group.ensemble.moments(query) for group in self.groups]
        mean = self._side_by_side([part.mean for part in parts], axis=1)
        variance = self._side_by_side([part.variance for part in parts], axis=1)
        return Moments(mean, variance)

    def covariance(self, query: Query) -> Array:
        return self._joined(lambda ensemble: ensemble.covariance(query), axis=0)

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        return self._joined(lambda ensemble: ensemble.deviations(query, count, rng), axis=1)

    def gradient(self, query: Query) -> Array:
        return self._joined(lambda ensemble: ensemble.gradient(query), axis=1)

    def noise(self, query: Query) -> Noise:
        parts = [group.ensemble.noise(query) for group in self.groups]
        variance = self._side_by_side([np.atleast_2d(part.variance) for part in parts], axis=1)

        def draw(count: int, rng: np.random.Generator) -> Array:
            return self._side_by_side([part.draw(count, rng) for part in parts], axis=1)

        return replace(Noise.independent(variance, len(query.Z)), draw=draw)

    def held_out(self, folds: Folds) -> LeftOut:
        training = self.training
        blank = np.where(training.is_modelled, np.nan, 0.0)
        errors, variances = np.tile(blank, (2, len(folds.tested), 1))
        for group in self.groups:
            # Repeats may count apart here and as one in the group, so runs pair through the rows.
            own_run = np.full(training.n_runs, -1)
            own_run[training.run_of_row[group.training.source_rows]] = group.training.run_of_row
            cells = np.ix_(own_run[folds.tested] >= 0, group.columns)
            own = group.ensemble.held_out(folds.renumbered(own_run))
            errors[cells], variances[cells] = own
        return LeftOut(errors, variances)

    def testing(self, tested: Tested) -> "Grouped":
        groups = tuple(
            replace(group, ensemble=group.ensemble.testing(tested)) for group in self.groups
        )
        return Grouped(self.training, groups)

    def output_groups(self) -> tuple[Group, ...]:
        return self.groups

    def n_dense_runs(self) -> int:
        return max(group.ensemble.n_dense_runs() for group in self.groups)

    def is_outgrown(self) -> bool:
        return any(group.ensemble.is_outgrown() for group in self.groups)

    def log_likelihood(self) -> float:
        training = self.training
        n_seen = np.sum(~np.isnan(training.W), axis=0)
        log_scale = np.log(training.standardisation.scale)
        total = 0.0
        for group in self.groups:
            total += group.ensemble.log_likelihood()
            # A repeat that only the group merges has no density, so it must undo no scaling.
            n_merged = n_seen[group.columns] - group.training.n_runs
            total += float(n_merged @ log_scale[group.columns])
        return total

    def conditioned(self, training: Training) -> "Grouped":
        """Condition each group, and split one whose outputs no longer have the same runs."""
        groups = [
            group.conditioned(training, columns)
            for group in self.groups
            for columns in training.by_gaps(group.columns)
        ]
        return Grouped(training, tuple(groups))

    def describe(self) -> Description:
        """Describe the leading group, but with every output's own variance and trend."""
        parts = [group.ensemble.describe() for group in self.groups]
        terms = list(dict.fromkeys(term for part in parts for term in part.trend_terms))
        coef = np.zeros((len(terms), self.training.n_outputs))
        coef[:1] = np.nan_to_num(self.training.constant_values)
        for group, part in zip(self.groups, parts, strict=True):
            rows = np.array([terms.index(term) for term in part.trend_terms], dtype=int)
            shape = len(rows), len(group.columns)
            coef[np.ix_(rows, group.columns)] = part.trend_coef.reshape(shape)
        sigma2 = self._side_by_side([part.sigma2 for part in parts], axis=0)
        labels = self.training.runs.target.labels or range(self.training.n_outputs)
        jumps = tuple(
            f"output {labels[group.columns[0]]} is {words}"
            for group in self.groups
            for words in group.ensemble.jumps()
        )
        return replace(parts[0], jumps=jumps, sigma2=sigma2, trend_terms=terms, trend_coef=coef)
