"""Any families, fitted to the means of replicates, under noise that is constant or varies.

One rule serves with and without replicates. The families first search under constant noise. If
their residuals speak for noise that varies, they search again under that, and the score decides.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._core.kernels.vector import VectorLayout
from ..._core.linalg import Array, threads_for
from ..._inputs.prepared.replicates import Replicates
from ..._inputs.prepared.runs import refuse_too_many
from ..._inputs.prepared.training import Training
from ..ensemble import Ensemble
from ..family import Family, Proposal, propose
from ..member import Member
from ..trends import TooManyTermsError
from ..weighing import weigh
from .noise_evidence import noise_may_vary, scores_better
from .noise_surface import NoiseSurface, SampleVariances
from .replicated_member import (
    ReplicatedMember,
    needs_residuals,
    sample_variances,
    shared_noise_ratio,
)
from .stationary_member import StationaryMember

# Constant noise is fitted to the means if the scatter has this many degrees of freedom, and this
# many for each setting. With fewer, a search on all runs costs little more, and uses all they tell.
_DOF_TO_POOL = 200
_DOF_PER_SETTING_TO_POOL = 0.5
# With known noise, "auto" adds a nugget if the scatter exceeds that by so many standard errors.
_EXCESS_ERRORS = 3.0
_LEAST_NOISE = 1e-12  # standardised; keeps an estimated nugget above zero
# Residuals depend on the noise that they are to show, so the two are refined in turn. Each round
# costs a search for the surface.
_RESIDUAL_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class ReplicatedFamily:
    """Families of kriging, at a cost that follows the distinct settings."""

    families_with: Callable[[float | str], Sequence[Family]]  # those that search under some nugget
    nugget: float | str  # the user's

    def propose(self, training: Training) -> Proposal:
        """Offer the families under constant noise, or under noise that varies."""
        replicates = Replicates.of(training)
        if not training.varies or replicates.n_settings == 1:
            return self._on_every_run(training)
        with threads_for(replicates.n_settings):
            if self.nugget == "varying":
                return self._with_varying_noise(replicates)
            constant = self._with_constant_noise(replicates)
            if self.nugget == "auto" and training.noise is None:
                return self._varying_if_better(replicates, constant)
            return constant

    def _varying_if_better(self, replicates: Replicates, constant: Proposal) -> Proposal:
        """Try noise that varies if the residuals speak for it, and keep it if it scores better."""
        model = _weighed(constant)
        if not noise_may_vary(model):
            return constant
        # Repeats that differ have freed the nugget from the start, as a first fit needs it.
        first_fit = model if replicates.training.is_conflicting.any() else None
        try:
            varying = replace(self, nugget="varying")._with_varying_noise(replicates, first_fit)
        except TooManyTermsError:
            return constant
        return varying if scores_better(_weighed(varying), model) else constant

    def _with_varying_noise(
        self, replicates: Replicates, first_fit: Ensemble | None = None
    ) -> Proposal:
        """Fit the noise's surface, and then the families under it."""
        if first_fit is None and needs_residuals(replicates):
            first_fit = _weighed(self._with_constant_noise(replicates))
        return self._on_means(replicates, _surface_of(replicates, first_fit))

    def _with_constant_noise(self, replicates: Replicates) -> Proposal:
        """Search on the means if the replicates are many. With few, change nothing."""
        if self._pools(replicates):
            with suppress(TooManyTermsError):  # a trend with a term for each mean needs every run
                return self._on_means(replicates, None)
        return self._on_every_run(replicates.training)

    def _pools(self, replicates: Replicates) -> bool:
        if self.nugget == 0 and replicates.training.is_conflicting.any():  # that is refused
            return False
        needed = max(_DOF_TO_POOL, _DOF_PER_SETTING_TO_POOL * replicates.n_settings)
        return bool(replicates.dof.sum() >= needed)

    def _on_every_run(self, training: Training) -> Proposal:
        refuse_too_many(training.n_runs, None)
        return propose(self.families_with(self.nugget), training)

    def _on_means(self, replicates: Replicates, surface: NoiseSurface | None) -> Proposal:
        """Let the families search on the means, and have their members answer for the runs."""
        training = replicates.training
        noise_ratio = np.ones(replicates.n_settings)
        if surface is not None:
            noise_ratio = shared_noise_ratio(surface.at_settings / surface.levels, training)
        means = replicates.averaged(noise_ratio)
        level = self._level(replicates, surface)
        if level is not None:
            means = means.with_nugget_known(level)
        proposal = propose(self.families_with(self.nugget), means)

        def wrapped(member: Member) -> Member:
            kriging = member.stationary()
            if level is not None:
                kriging = _with_nugget(kriging, level, keeps_precision=training.noise is not None)
            return ReplicatedMember(training, kriging.conditioned(training), surface)

        candidates = [each.mapped(wrapped) for each in proposal.candidates]
        return replace(proposal, candidates=candidates)

    def _level(self, replicates: Replicates, surface: NoiseSurface | None) -> float | None:
        """Return the mean standardised noise beyond the known; None if the user fixed the nugget.

        It is not left to a search on the means, which show no scatter and may pass for exact.
        """
        if not isinstance(self.nugget, str):
            return None
        if surface is not None:
            return surface.mean_level
        excess, standard_error = _pooled_excess(replicates)
        has_conflicts = replicates.training.is_conflicting.any()
        if self.nugget == "auto" and not has_conflicts and excess < _EXCESS_ERRORS * standard_error:
            return 0.0
        return max(excess, _LEAST_NOISE)


def _weighed(proposal: Proposal) -> Ensemble:
    return weigh(proposal.candidates, proposal.inference).model


def _surface_of(replicates: Replicates, first_fit: Ensemble | None) -> NoiseSurface:
    """Fit the noise's surface to the scatter and, where that is scarce, to a fit's residuals."""
    training = replicates.training
    if first_fit is None or not needs_residuals(replicates):
        return NoiseSurface.search(training, sample_variances(replicates, None))

    def variances_under(surface: NoiseSurface | None) -> SampleVariances:
        def on_means(member: Member) -> Member:
            return ReplicatedMember(training, member.stationary(), surface).inner

        return sample_variances(replicates, first_fit.mapped(on_means))

    surface = NoiseSurface.search(training, variances_under(None))
    for _ in range(_RESIDUAL_ROUNDS):
        surface = surface.refined(variances_under(surface))
    return surface


def _pooled_excess(replicates: Replicates) -> tuple[float, float]:
    """Return the scatter's variance beyond the known noise, and its std if there is none."""
    dof, known = replicates.dof, replicates.known_noise
    scatter = replicates.scatter[:, replicates.training.is_modelled].mean(axis=1)
    excess = (scatter.sum() - dof @ known) / dof.sum()
    return float(excess), float(np.sqrt(2 * dof @ known**2) / dof.sum())


def _with_nugget(member: StationaryMember, level: float, keeps_precision: bool) -> StationaryMember:
    """Restate noise that a search took for known as the nugget that gives the same matrix."""
    found = member.parameters
    parameters = replace(
        found,
        nugget=level * found.precision / found.variance,
        precision=found.precision if keeps_precision else 0.0,
    )
    root: Array | None = None
    if member.covariance_root is not None:  # the log nugget moves as that formula says
        where = VectorLayout.of(found)
        root = member.covariance_root.copy()
        of_log_variance = found.additive_share * root[where.additive.start]
        of_log_variance += found.sharp_shares @ root[where.sharp_variances]
        root[where.nugget] = root[where.precision] - of_log_variance
    return replace(member, parameters=parameters, covariance_root=root)
