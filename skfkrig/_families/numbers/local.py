"""Any families, searched on some of many runs and then carried to all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.hashing import hashes, lowest
from ..._core.linalg import Array, threads_for
from ..._core.local.inducing import Basis, inducing_rows
from ..._core.local.residual_search import ResidualFit, ResidualSearch
from ..._core.local.solver import Correction, embedded
from ..._inputs.prepared.replicates import Replicates
from ..._inputs.prepared.subsets import SEARCHED_SETTINGS, drawn_settings, searched_runs, subset_of
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..ensemble import Ensemble
from ..family import Candidate, Family, Finding, Proposal
from ..member import Member
from ..weighing import rms, weigh
from .local_member import N_UNEXPLAINED_RUNS, LocalMember
from .noise_evidence import crps
from .stationary import modelled_columns

AUTO_EXACT_SETTINGS = 4000  # here an exact fit takes about twice as long as a local one

# A second search, with a nugget.
_N_CHECKING_RUNS = 3000
_CLOSE_FIT = 0.003  # of the std of y: noise that hides below such an error is not worth a search
_NOISY_ERROR_RATIO = 0.9  # of squared errors: a nugget gains a rough function less than this
_LEAST_NOISE_SHARE = 0.25  # of the squared error: with less, the search just found a better optimum

# The global model. Its cost for each run goes as the square of the number of inducing points.
_LEAST_CAP_ON_POINTS = 2000
_GREATEST_CAP_ON_POINTS = 3000  # among fewer runs, neighbours make up for less
_PRODUCT_BUDGET = 7e10  # runs times points², which sets the cap between those two
_MOST_SHARE_OF_SETTINGS = 0.8  # with more, the residuals say nothing of the error
_N_CANDIDATES = 4500  # settings among which those are picked
_LEAST_UNEXPLAINED = 1e-14  # of the kernel's variance: less is rounding
# Under noise, the points need leave no less than the variance of a mean of this share of the runs.
_SHARE_OF_RUNS = 0.1
_MOST_SEEN_EXACT_RUNS = 30_000  # without noise, more hardly move the weights

# The correction.
_N_CENTRES = 1000  # runs whose likelihood is taken
_N_NOISY_CENTRES = 4000  # a process with a tenth of the noise's variance shows in so many
_N_WORST_CENTRES = 50  # more dilute a feature that few runs show
_FAINT_GAIN = 0.05  # a process that gains less for each run gives way to a rare one
_STRIKING_GAIN = 1.0  # that gains this much for each of the worst runs; a crease gains less
_MOST_OUTPUTS = 8
_LEAST_THETA_SHARE = 1e-3  # of the greatest, at the start: more runs may show an idle input to act


@dataclass(frozen=True, eq=False)
class AskedForLocal(Finding):
    """Marks a local fit to so few runs that each is a neighbour of all, which is the exact fit."""


class _Trial(NamedTuple):
    """A search on some runs, and how it predicts others."""

    proposal: Proposal
    squared_error: float
    noise: float  # the mean variance that it expects of them

    @property
    def is_noise(self) -> bool:
        return self.noise > _LEAST_NOISE_SHARE * self.squared_error


def needs_local(solver: str, n_settings: int) -> bool:
    """Tell whether the user's `solver` leaves so many distinct settings to a `LocalMember`."""
    if solver == "exact":
        return False
    return n_settings > (SEARCHED_SETTINGS if solver == "local" else AUTO_EXACT_SETTINGS)


@dataclass(frozen=True, eq=False)
class LocalFamily:
    """Families of kriging, at a cost in proportion to the runs where those are many."""

    family_with: Callable[[float | str], Family]  # the one that searches under some nugget
    solver: str  # the user's
    nugget: float | str  # the user's

    def propose(self, training: Training) -> Proposal:
        """Search on a subset, and offer its best member on all runs. Of few, change nothing."""
        if self.nugget == 0:
            training.refuse_conflicts("Use nugget='auto', or pass noise_variance.")
        if not needs_local(self.solver, Replicates.of(training).n_settings):
            proposal = self.family_with(self.nugget).propose(training)
            if self.solver == "local":
                return replace(proposal, findings=(*proposal.findings, AskedForLocal()))
            return proposal

        searched = searched_runs(training)
        is_grid = Validation.of(training).kind == "grid"
        subset = replace(subset_of(training, searched), is_subset=True, is_part_of_grid=is_grid)
        with threads_for(len(searched)):
            proposal = self._searched(training, searched, subset)
        offers = [self._on_all_runs(training, searched, proposal)]
        # Without replicates, a subset takes a feature that few of its runs show for loud noise.
        noise_varies = _model_of(offers[0]).describe().noise_varies
        if self.nugget == "auto" and noise_varies and not training.is_conflicting.any():
            with threads_for(len(searched)):
                proposal = self.family_with("estimate").propose(subset)
            offers.append(self._on_all_runs(training, searched, proposal))
        return offers[_best_index([_model_of(offer) for offer in offers])]

    def _on_all_runs(self, training: Training, searched: Array, proposal: Proposal) -> Proposal:
        """Return a subset's proposal with one member, on all the runs."""
        with threads_for(len(searched)):
            weighed = weigh(proposal.candidates)
        carried = weighed.model.mapped(lambda member: self._carried(training, searched, member))
        best = Ensemble.single("local", carried.members[_best_index(carried.members)])
        best = replace(best, reported=carried.reported)
        return replace(proposal, candidates=[Candidate(best, weighed.n_parameters)])

    def _carried(self, training: Training, searched: Array, kriging: Member) -> LocalMember:
        """Return the member on all the runs that has the parameters of one on the searched runs."""
        member = _global_member(training, searched, kriging)
        return self._corrected(_with_best_prior(member)) if training.varies else member

    def _searched(self, training: Training, searched: Array, subset: Training) -> Proposal:
        """Return the search on some runs; with more noise if that serves the others better.

        Noise that a few thousand runs can pass for detail is the main error of many more.
        """
        if self.nugget != "auto" or training.noise is not None:
            return self.family_with(self.nugget).propose(subset)
        others = np.delete(np.arange(training.n_runs), searched)
        others = others[lowest(hashes(training.inputs.Z[others]), _N_CHECKING_RUNS)]

        def tried(nugget: str) -> _Trial:
            proposal = self.family_with(nugget).propose(subset)
            member = weigh(proposal.candidates).model.reported
            query = training.inputs.take(others)
            errors = member.mean(query) - training.standardised[others]
            return _Trial(proposal, rms(errors) ** 2, float(np.mean(member.noise(query).variance)))

        first = tried("auto")
        if first.is_noise or first.squared_error < _CLOSE_FIT**2:
            return first.proposal
        noisy = tried("estimate")
        is_clearly_better = noisy.squared_error < _NOISY_ERROR_RATIO * first.squared_error
        return noisy.proposal if noisy.is_noise and is_clearly_better else first.proposal

    def _corrected(self, member: LocalMember) -> LocalMember:
        """Return the member with the process and the noise that its residuals show."""
        search = _residual_search(member)
        with threads_for(0):  # its matrices are tiny
            process, noise_level = search.best()
            rare = _rare_process(search, process)
        if rare is not None:
            process = rare

        n_seen = np.count_nonzero(member.overall.runs.precisions)
        inflation = n_seen / max(n_seen - member.overall.n_effective(), 1.0)
        correction = None
        if process is not None:
            correction = Correction(
                process.theta, inflation * process.variance, inflation, rare is not None
            )
        nugget = member.nugget
        if isinstance(self.nugget, str) and member.training.noise is None:
            nugget = inflation * noise_level / float(member.noise_of_means(1.0).mean())
        return member.on_same_runs(replace(member, nugget=nugget, correction=correction))


def _model_of(proposal: Proposal) -> Ensemble:
    return proposal.candidates[0].model


def _best_index(members: Sequence[Member]) -> int:
    """Return the position of the member with the best held-out score on all the runs.

    Their weights on a subset need not hold for many more runs, and an average would gain a few
    percent for a multiple of the cost. Unlike squared errors, the score is not ruled by loud runs.
    """
    if len(members) == 1:
        return 0
    folds = Validation.of(members[0].training).folds
    return int(np.argmin([np.nansum(crps(member.held_out(folds))) for member in members]))


def _global_member(training: Training, searched: Array, kriging: Member) -> LocalMember:
    """Pick the inducing points, and return the member that has no correction yet."""
    inner, settings = kriging.stationary(), Replicates.of(training).inputs
    kernel, n_settings = inner.solver.kernel, len(settings.Z)
    known = Replicates.of(kriging.training).mean_known_noise
    noise = float(
        inner.parameters.noise(kriging.noise_ratio_at(inner.training.inputs), known).mean()
    )
    tolerance = max(
        noise / (_SHARE_OF_RUNS * training.n_runs), _LEAST_UNEXPLAINED * kernel.variance
    )
    cap = np.sqrt(_PRODUCT_BUDGET / n_settings)
    cap = np.clip(cap, _LEAST_CAP_ON_POINTS, _GREATEST_CAP_ON_POINTS)
    cap = int(min(cap, _MOST_SHARE_OF_SETTINGS * n_settings))

    keys = hashes(settings.Z)
    candidates = drawn_settings(training, _N_CANDIDATES)
    candidates = candidates[np.argsort(keys[candidates])]  # so that no order of rows breaks a tie
    Z = inner.new_sites(settings.take(candidates)).Z
    picked = inducing_rows(kernel, Z, cap, tolerance)

    basis = Basis(kernel, Z[picked])
    others = np.delete(np.arange(n_settings), candidates[picked])
    sites = inner.new_sites(settings.take(others[lowest(-keys[others], N_UNEXPLAINED_RUNS)]))
    mean_unexplained = float(basis.unexplained(basis.features(sites.Z, sites.F)).mean())

    is_noisy = noise > mean_unexplained
    return LocalMember(
        training=training,
        searched=searched,
        kriging=kriging,
        inducing=Z[picked],
        mean_unexplained=mean_unexplained,
        seen_share=1.0 if is_noisy else min(_MOST_SEEN_EXACT_RUNS / n_settings, 1.0),
        nugget=inner.parameters.nugget,
    )


def _rare_process(search: ResidualSearch, usual: ResidualFit | None) -> ResidualFit | None:
    """Return the process among the worst-fitting runs, if it matters more than the usual one."""
    if not search.noise_ratio.all():
        return None
    rare, _ = search.at_worst_runs(_N_WORST_CENTRES).best()
    if rare is None or usual is None:
        return rare
    if rare.gain < _STRIKING_GAIN:
        return None
    elsewhere, _ = search.without_worst_centres(_N_WORST_CENTRES).best()
    return rare if elsewhere is None or elsewhere.gain < _FAINT_GAIN else None


def _with_best_prior(member: LocalMember) -> LocalMember:
    """Return the member with the size of the process that all runs show, if they are noisy."""
    if member.noise_of_means(member.nugget).mean() < member.mean_unexplained:
        return member
    columns = modelled_columns(member.training)
    precision = member.overall.likeliest_prior_precision(member.sigma2, columns)
    return member.on_same_runs(replace(member, prior_precision=precision))


def _residual_search(member: LocalMember) -> ResidualSearch:
    """Set up the search on a member's residuals."""
    overall, layout = member.overall, member.training.encoder.layout
    kernel = overall.basis.kernel
    theta = kernel.effective_theta() ** (2 / kernel.power)
    theta = np.maximum(theta, _LEAST_THETA_SHARE * theta.max())
    columns = modelled_columns(member.training)
    columns = columns[:: len(columns) // (_MOST_OUTPUTS + 1) + 1]
    noise = member.noise_of_means(member.nugget)
    # The middle hashes are neither searched on nor tested.
    keys = np.abs(hashes(overall.runs.Z) - 0.5)
    return ResidualSearch(
        A=embedded(member.local_kernel(theta), overall.runs.Z),
        layout=layout,
        theta=theta,
        residuals=overall.all_residuals[:, columns] / np.sqrt(member.sigma2[columns]),
        noise_ratio=noise / noise.mean() if noise.any() else noise,
        centres=lowest(keys, _N_NOISY_CENTRES if noise.any() else _N_CENTRES),
    )
