"""Which outputs share a model: those that the same runs have, and that the same parameters suit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.linalg import TINY, Array
from ..._core.solvers.loss import VARIANCE_FLOOR
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..family import Candidate, Family, Proposal, propose
from ..weighing import rms_by_output, weigh
from .grouped import Group, Grouped

_HANDFUL = 8  # so many outputs are each fitted alone: the most accurate way, at a search for each
_SAME_OUTPUT = 1e-10  # standardised outputs that are this close differ only by rounding

# Among more, a pilot fit takes one output, and offers its parameters to all the others.
_MOST_PILOTS = 8  # each costs a search, and may start a group that costs another
_MOST_IDLE_PILOTS = 2  # that no output takes up; one could have hit an output of pure noise
_LEAST_GAIN = np.log(3)  # in log squared error; less is what fitting an output to itself gives

# Among very many, an output gets a pilot only if its log squared error stands out from the rest,
_ALWAYS_TRIED = 64
_LEAST_DISTANCE = np.log(10)  # from the median
_LEAST_DEVIATIONS = 6  # in median absolute deviations: errors that vary evenly mark no output
# or if it is one of many that ignore an input which matters to many others.
_MANY = 0.15  # as a share of the outputs: along a curve, a few points ignore an input by chance
_IGNORED_SHARE = 0.01  # of an output's squared slopes: a shared theta leaves about so much
_USED_SHARE = 0.1  # an input that has more matters to an output
_SLOPE_RUNS = 8  # at which the slopes are taken: more cost time for every output

# With more patterns of gaps than this, outputs share parameters in place of a search for each.
_MOST_PATTERNS = 32
_SHARED_RUNS = 0.8  # the share of runs kept for that search: with fewer, it has more outputs


class _Fitted(NamedTuple):
    group: Group
    proposal: Proposal  # the search from which its parameters came


@dataclass(frozen=True, eq=False)
class GroupedFamily:
    """Any families, run on each group of outputs."""

    families: Sequence[Family]
    separates: bool  # whether outputs that the same runs have may get parameters of their own

    def propose(self, training: Training) -> Proposal:
        """Return the groups as one candidate; for a single group, the families' own proposal."""
        may_separate = self.separates and training.varies and training.n_outputs > 1
        if not (may_separate or training.has_gaps):
            return propose(self.families, training)

        fitted = self._groups(training)
        fitted.sort(key=lambda each: (-len(each.group.columns), each.group.columns[0]))
        leader = fitted[0]
        if leader.group.training is training:
            return leader.proposal
        joined = Grouped(training, tuple(each.group for each in fitted))
        by_search = {each.proposal: each.group.n_parameters for each in fitted}
        candidate = Candidate.of("groups", joined, sum(by_search.values()))
        return replace(leader.proposal, candidates=[candidate])

    def _groups(self, training: Training) -> list[_Fitted]:
        """Divide the outputs by their gaps, and then by the parameters that suit them."""
        if not training.has_gaps:
            return self._divided(training, np.arange(training.n_outputs))
        patterns = training.by_gaps(np.flatnonzero(training.is_modelled))
        fitted: list[_Fitted] = []
        if len(patterns) > _MOST_PATTERNS:
            n_large = sum(len(columns) > _HANDFUL for columns in patterns[:_MOST_PILOTS])
            fitted, unserved = self._with_shared_search(training, patterns[n_large:])
            patterns = patterns[:n_large] + unserved
        for columns in patterns:
            fitted += self._divided(training, columns)
        return fitted

    def _search(self, training: Training, columns: Array) -> _Fitted:
        """Fit one model to some outputs, on the runs that have them all."""
        part = training.of_outputs(columns)
        proposal = propose(self.families, part)
        weighed = weigh(proposal.candidates, proposal.inference)
        group = Group(part, columns, weighed.model, weighed.n_parameters)
        return _Fitted(group, proposal)

    def _search_to_share(self, training: Training, columns: Array) -> _Fitted:
        """Fit a model whose parameters can serve any outputs.

        A lone output is given twice, since a family may shape a model to a single one.
        """
        if len(columns) == 1:
            columns = columns.repeat(2)
        group, proposal = self._search(training, columns)
        return _Fitted(group.reported_alone(), proposal)

    def _alone_or_together(self, training: Training, columns: Array) -> list[_Fitted]:
        if len(columns) > _HANDFUL:
            return [self._search(training, columns)]
        fitted: list[_Fitted] = []
        for column in columns[:, None]:
            originals = [each for each in fitted if _is_copy(training, column, each.group.columns)]
            if originals:
                group, proposal = originals[0]
                fitted.append(_Fitted(group.conditioned(training, column), proposal))
            else:
                fitted.append(self._search(training, column))
        return fitted

    def _divided(self, training: Training, columns: Array) -> list[_Fitted]:
        """Fit outputs that the same runs have, in as many groups as they call for."""
        if not self.separates:
            return [self._search(training, columns)]
        varying = columns[training.is_modelled[columns]]
        if len(varying) <= _HANDFUL:
            return self._alone_or_together(training, varying)

        shared = self._search(training, columns)
        labels = self._labels(training, varying, shared.group)
        if not labels.any():
            return [shared]
        fitted = []
        for label in np.unique(labels):
            fitted += self._alone_or_together(training, varying[labels == label])
        return fitted

    def _labels(self, training: Training, columns: Array, shared: Group) -> Array:
        """Return the pilot that clearly suits each output best, or 0 for the shared model."""
        errors = _log_errors(shared)
        priorities = _priorities(shared, errors)
        labels = np.zeros(len(columns), dtype=int)
        n_idle = 0
        for label in range(1, _MOST_PILOTS + 1):
            most_unusual = int(priorities.argmax())
            if priorities[most_unusual] < 0 or n_idle == _MOST_IDLE_PILOTS:
                break
            priorities[most_unusual] = -np.inf
            pilot = self._search_to_share(training, columns[[most_unusual]]).group
            pilot_errors = _log_errors(pilot.conditioned(training, columns))
            gains = pilot_errors < errors - _LEAST_GAIN
            if gains.any() and not gains.all():
                labels[gains] = label
                priorities[gains] = -np.inf
                errors[gains] = pilot_errors[gains]
            else:
                n_idle += 1
        return labels

    def _with_shared_search(
        self, training: Training, patterns: list[Array]
    ) -> tuple[list[_Fitted], list[Array]]:
        """Share one search among patterns. Return their groups, and those it does not serve."""
        shared, proposal = self._search_to_share(training, _most_complete(training, patterns))
        groups, unserved = [], []
        for columns in patterns:
            group = shared.conditioned(training, columns)
            if shared.can_share_with(group.training):
                groups.append(group)
            else:
                unserved.append(columns)

        if self.separates and groups:
            worst_errors = np.array([_log_errors(group).max() for group in groups])
            excess = _excess(worst_errors)
            most_unusual = [
                index for index in np.argsort(-excess)[:_MOST_PILOTS] if excess[index] > 0
            ]
            unserved += [groups[index].columns for index in most_unusual]
            groups = [group for index, group in enumerate(groups) if index not in most_unusual]
        return [_Fitted(group, proposal) for group in groups], unserved


def _is_copy(training: Training, first: Array, second: Array) -> bool:
    """Tell whether two outputs differ only in their units, and so call for the same model."""
    S = training.standardised
    return np.allclose(S[:, first], S[:, second], rtol=0, atol=_SAME_OUTPUT, equal_nan=True)


def _log_errors(group: Group) -> Array:
    """Return each varying output's log mean squared left-out error, under the reported member."""
    folds = Validation.of(group.training).by_unit
    errors = group.ensemble.reported.held_out(folds).errors
    mean_squares = rms_by_output(errors) ** 2
    return np.log(mean_squares[group.training.is_modelled] + VARIANCE_FLOOR)


def _excess(log_errors: Array) -> Array:
    """Return how far each error lies beyond the spread of the rest; below 0 if within it."""
    distances = np.abs(log_errors - np.median(log_errors))
    return distances - max(_LEAST_DISTANCE, _LEAST_DEVIATIONS * np.median(distances))


def _priorities(shared: Group, log_errors: Array) -> Array:
    """Rank outputs for a pilot, the highest first. Below 0, one is not worth it."""
    excess = _excess(log_errors)
    if len(excess) <= _ALWAYS_TRIED:
        return excess - excess.min()
    return np.where(_ignores_an_input(shared), np.maximum(excess, 0), excess)


def _ignores_an_input(group: Group) -> Array:
    """Mask the varying outputs that, with many others, ignore an input on which many depend."""
    training, encoder = group.training, group.training.encoder
    rows = np.linspace(0, training.n_runs - 1, _SLOPE_RUNS).astype(int)
    query = Query.of(encoder, [column[rows] for column in training.inputs.columns])
    slopes = group.ensemble.reported.gradient(query)
    squares = np.einsum("roi,roi->oi", slopes, slopes)[training.is_modelled]
    squares *= encoder.span[query.continuous] ** 2
    shares = squares / (squares.sum(axis=1, keepdims=True) + TINY)
    ignores = shares < _IGNORED_SHARE
    divides = (ignores.mean(0) > _MANY) & (np.mean(shares > _USED_SHARE, axis=0) > _MANY)
    return np.any(ignores[:, divides], axis=1)


def _most_complete(training: Training, patterns: list[Array]) -> Array:
    """Return the outputs with the fewest gaps: as many as still have most runs in common."""
    columns = np.concatenate(patterns)
    seen = ~np.isnan(training.W[:, columns])
    order = np.argsort(-seen.sum(0), kind="stable")
    n_common = np.logical_and.accumulate(seen[:, order], axis=1).sum(0)
    return np.sort(columns[order[n_common >= _SHARED_RUNS * n_common[0]]])
