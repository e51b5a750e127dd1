"""Any families, fitted to the means of replicates, under noise that is constant or varies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.kernels.vector import VectorLayout
from ..._core.linalg import Array, threads_for
from ..._inputs.prepared.replicates import Replicates
from ..._inputs.prepared.runs import refuse_too_many
from ..._inputs.prepared.training import Training
from ..family import Family, Proposal, propose
from ..member import Member
from ..trends import TooManyTermsError
from .noise_evidence import noise_clearly_varies
from .noise_surface import NoiseSurface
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

    families: Sequence[Family]
    nugget: float | str  # the user's

    def propose(self, training: Training) -> Proposal:
        """Choose the form of the noise. With few replicates and constant noise, change nothing."""
        replicates = Replicates.of(training)
        if training.varies and replicates.n_settings > 1:
            with threads_for(replicates.n_settings):
                if self.nugget == "varying":
                    return self._with_varying_noise(replicates)
                try:
                    if self._finds_varying_noise(replicates):
                        return self._with_varying_noise(replicates)
                    if self._pools(replicates):
                        return self._on_means(replicates, None)
                except TooManyTermsError:  # a trend with a term for each mean needs all the runs
                    pass
        refuse_too_many(training.n_runs, None)
        return propose(self.families, training)

    def _finds_varying_noise(self, replicates: Replicates) -> bool:
        training = replicates.training
        may_choose = self.nugget == "auto" and training.noise is None
        if not may_choose:
            return False
        return bool(training.is_conflicting.any()) and noise_clearly_varies(replicates)

    def _pools(self, replicates: Replicates) -> bool:
        if self.nugget == 0 and replicates.training.is_conflicting.any():  # that is refused
            return False
        needed = max(_DOF_TO_POOL, _DOF_PER_SETTING_TO_POOL * replicates.n_settings)
        return bool(replicates.dof.sum() >= needed)

    def _with_varying_noise(self, replicates: Replicates) -> Proposal:
        """Fit the noise's surface, and then the families under it."""
        training = replicates.training
        if not needs_residuals(replicates):
            surface = NoiseSurface.search(training, sample_variances(replicates, None))
            return self._on_means(replicates, surface)

        constant = (
            self._on_means(replicates, None)
            if self._pools(replicates)
            else propose(self.families, training)
        )
        kriging = ReplicatedMember(
            training, constant.candidates[0].model.reported.stationary(), None
        ).stationary()
        surface = NoiseSurface.search(training, sample_variances(replicates, kriging))
        for _ in range(_RESIDUAL_ROUNDS):
            weighted = ReplicatedMember(training, kriging, surface).stationary()
            surface = surface.refined(sample_variances(replicates, weighted))
        return self._on_means(replicates, surface)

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
        proposal = propose(self.families, means)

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
        where = VectorLayout(len(found.theta))
        root = member.covariance_root.copy()
        root[where.nugget] = (
            root[where.precision] - found.additive_share * root[where.additive.start]
        )
    return replace(member, parameters=parameters, covariance_root=root)
