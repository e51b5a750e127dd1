"""The result of fitting, as one value that never changes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from .._core.linalg import Array, threads_for
from .._core.validation.remoteness import InputCloud, OutputRange
from .._families.ensemble import Ensemble
from .._families.family import Candidate, Finding, Proposal
from .._families.member import Description, LeftOut, Tested
from .._families.weighing import weigh
from .._inputs.prepared.runs import Runs, Tables
from .._inputs.prepared.training import Training
from .inflation import Inflation, inflation_of

if TYPE_CHECKING:
    from .levels.member import LevelsMember

FindingT = TypeVar("FindingT", bound=Finding)


@dataclass(frozen=True, eq=False)
class Outliers:
    """The runs that the others contradict, by their positions among all the rows."""

    suspect_rows: tuple[int, ...] = ()
    set_aside_rows: tuple[int, ...] = ()  # those that the members do not see
    all_runs: Runs | None = None  # with those rows, if there are any
    suspect_outputs: tuple[int, ...] = ()  # in which modelled rows are contradicted; not for curves

    def extended(self, new: Tables) -> "Outliers":
        """Return the same findings, after more runs."""
        if self.all_runs is None:
            return self
        return replace(self, all_runs=self.all_runs.extended(new))


@dataclass(frozen=True, eq=False)
class Sample:
    """The cells on which a large field was searched, weighed, inflated and checked for outliers."""

    cells: Array
    weights: Array  # how many of all the cells each stands for
    fit: "Fit"


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything that a fitted estimator knows."""

    training: Training
    ensemble: Ensemble
    inflation: Inflation
    n_parameters: float  # how many were fitted to the runs
    inference: str
    findings: tuple[Finding, ...]
    outliers: Outliers = field(default_factory=Outliers)
    sample: Sample | None = None
    # The estimator's arguments at the search, for what is computed from that later on.
    arguments: dict[str, object] = field(default_factory=dict)
    n_added_rows: int = 0  # the last of `runs`, which the search did not see

    @classmethod
    def of(cls, proposal: Proposal, weighed: Candidate, inflation: Inflation) -> "Fit":
        """Gather the results of the first four steps."""
        return cls(
            weighed.model.training,
            weighed.model,
            inflation,
            weighed.n_parameters,
            proposal.inference,
            proposal.findings,
        )

    @property
    def runs(self) -> Runs:
        """The rows that are modelled."""
        return self.training.runs

    @property
    def tested(self) -> "Fit":
        """The fit whose held-out errors are looked at: a large field's sample, or else this one."""
        return self if self.sample is None else self.sample.fit

    @property
    def all_runs(self) -> Runs:
        """Those, and any that were set aside as suspect."""
        return self.runs if self.outliers.all_runs is None else self.outliers.all_runs

    @property
    def set_aside_rows(self) -> Array:
        """The positions among `all_runs` of the rows that are not modelled."""
        return np.array(self.outliers.set_aside_rows, dtype=int)

    @property
    def modelled_rows(self) -> Array:
        """The positions of the others."""
        return np.delete(np.arange(len(self.all_runs.Y)), self.set_aside_rows)

    @property
    def suspect_runs(self) -> Array:
        """The suspect runs, by their row numbers in the user's X and y."""
        return np.flatnonzero(np.isin(self.all_runs.given_rows, self.outliers.suspect_rows))

    @property
    def fitted_suspect_runs(self) -> Array:
        """Those of them that are not set aside."""
        runs = self.suspect_runs
        return runs[~np.isin(self.all_runs.given_rows[runs], self.set_aside_rows)]

    @cached_property
    def description(self) -> Description:
        """The reported member, in the terms of the attributes."""
        return self.ensemble.describe()

    @cached_property
    def input_cloud(self) -> InputCloud:
        """Where the runs lie."""
        layout = self.training.encoder.layout
        return InputCloud.of(self.training.inputs.Z, layout.is_continuous[layout.owner])

    @cached_property
    def output_range(self) -> OutputRange:
        """What the runs gave, in standardised units."""
        return OutputRange.of(self.training.standardised)

    @property
    def left_out(self) -> LeftOut:
        """Each run's standardised leave-one-out error, and its uninflated variance."""
        with threads_for(self.training.n_runs):
            left_out = self.ensemble.leave_one_out()
        return LeftOut(*map(self.training.where_observed, left_out))

    @cached_property
    def is_local(self) -> bool:
        """Whether the local solver serves any of the outputs."""
        models = [group.ensemble for group in self.ensemble.output_groups()] or [self.ensemble]
        return any(model.n_dense_runs() == 0 for model in models)

    @cached_property
    def n_dense_runs(self) -> int:
        """The most runs that some outputs' solver holds in one matrix."""
        return self.ensemble.n_dense_runs()

    def testing(self, tested: Tested) -> "Fit":
        """Return the fit that holds out these runs, where it is too large to hold out all."""
        if not self.is_local:
            return self
        return replace(self, ensemble=self.ensemble.testing(tested))

    @property
    def testing_all(self) -> "Fit":
        """The fit that has a left-out error for every run, however long that takes."""
        return (
            replace(self, ensemble=self.ensemble.once("all", lambda: self.testing("all").ensemble))
            if self.is_local
            else self
        )

    @property
    def leading(self) -> "Fit":
        """The fit that `theta_` describes: to the first group of outputs, at the cheapest level."""
        if levels := levels_in(self.ensemble):
            return levels.cheapest.leading
        groups = self.ensemble.output_groups()
        if not groups:
            return self
        return replace(
            self,
            training=groups[0].training,
            ensemble=groups[0].ensemble,
            inflation=self.inflation.of_outputs(groups[0].columns),
            n_parameters=groups[0].n_parameters,
        ).leading

    def found(self, kind: type[FindingT]) -> FindingT | None:
        """Return what a family found, by its type, if any did."""
        return next((finding for finding in self.findings if isinstance(finding, kind)), None)

    def finding(self, kind: type[FindingT]) -> FindingT:
        """Return the same where the estimator's own family always finds it."""
        finding = self.found(kind)
        if finding is None:
            raise LookupError(f"No family of this fit gave a {kind.__name__}.")
        return finding


def levels_in(ensemble: Ensemble) -> "LevelsMember | None":
    """Return the levels of fidelity within an ensemble, if each has a model of its own."""
    return cast("LevelsMember | None", ensemble.levelled())


def fitted(training: Training, propose: Callable[[Training], Proposal]) -> Fit:
    """Propose, weigh and inflate."""
    with threads_for(training.n_runs):
        proposal = propose(training)
        weighed = weigh(proposal.candidates, proposal.inference)
        inflation = inflation_of(weighed.model, weighed.n_parameters, proposal.inference)
    return Fit.of(proposal, weighed, inflation)


def unclipped_fit(fit: Fit) -> Fit:
    """Return the fit with answers that may pass the bounds, and so are normal once transformed."""
    if fit.inflation.floor is not None:
        fit = replace(fit, inflation=replace(fit.inflation, floor=None))
    transform = fit.training.transform
    if not transform.clips:
        return fit
    return replace(fit, training=replace(fit.training, transform=transform.unclipped()))
