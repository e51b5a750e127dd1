"""The fully Bayesian model of profiles (Alshraideh and del Castillo, 2012)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._core.curves.profile_posterior import NAMES, ProfilePosterior, trend_draws
from ..._core.linalg import Array
from ..._core.mcmc import laplace, metropolis
from ..._core.parallel import Workers
from ..._inputs.prepared.training import Training
from ..ensemble import Ensemble
from ..family import Candidate, Finding, Proposal
from ..options import seed_of
from ..trends import TermTrend, warn_of_lost_terms
from .curve_member import CurveMember, CurveModel
from .profile_trends import all_profile_terms, profile_terms

_N_MEMBERS = 20  # posterior draws that are predicted from; each costs a whole prediction


@dataclass(frozen=True, eq=False)
class Chains(Finding):
    """The posterior draws, in the units of t and of the transformed outputs."""

    posterior: dict[str, Array]  # by the paper's names; each is (chains, draws)
    trend_draws: Array  # (chains, draws, terms)


@dataclass(frozen=True, eq=False)
class BayesianFamily:
    """Kriging of profiles by MCMC. The fields are the arguments of `BayesianProfileKriging`."""

    trend: str
    noise_factors: Any
    prior: Mapping[str, Any]
    n_draws: int
    n_chains: int
    scale_inputs: bool
    random_state: Any
    workers: Workers

    def propose(self, training: Training) -> Proposal:
        """Sample the posterior, and offer a few of its draws with equal weights."""
        n_points = int(training.is_modelled.sum())
        terms, degrees = profile_terms(
            training.encoder, training.inputs.Z, self.trend, self.noise_factors, n_points
        )
        self._warn_of_lost_terms(training, degrees)
        trend = TermTrend(tuple(terms))
        model = CurveModel(
            t_kernel="exponential",
            power=2.0,
            least_jitter=0.0,
            free_mean=self.trend == "curve",
            degrees=tuple(degrees),
            restricted=True,
            must_be_exact=True,
        )
        density = self._density(training, model, trend)
        logs, coefs = self._sample(density)

        def member(log_parameters: Array) -> CurveMember:
            return CurveMember(training, density.parameters(log_parameters), trend, model)

        pooled = logs.reshape(-1, len(NAMES))
        ensemble = Ensemble(
            members=tuple(map(member, _representative(pooled))),
            weights=np.full(_N_MEMBERS, 1 / _N_MEMBERS),
            sources=("mcmc",) * _N_MEMBERS,
            reported=member(np.median(pooled, axis=0)),
        )

        coefs *= training.standardisation.scale[0]
        if not model.free_mean:
            coefs[..., 0] += training.standardisation.centre[0]
        draws = np.moveaxis(np.exp(logs) * density.units, -1, 0)
        chains = Chains(dict(zip(NAMES, draws, strict=True)), coefs)
        return Proposal([Candidate(ensemble, len(NAMES))], "mcmc", (chains,))

    def _warn_of_lost_terms(self, training: Training, kept_degrees: list[int]) -> None:
        """Count the terms of degree 0 in t, among which are all those in the inputs."""
        _, degrees = all_profile_terms(training.encoder, self.trend, self.noise_factors)
        n_free = int(self.trend == "curve")  # the mean curve stands for the constant
        n_terms, n_kept = n_free + degrees.count(0), n_free + kept_degrees.count(0)
        warn_of_lost_terms(n_terms, n_kept, training.inputs)

    def _density(self, training: Training, model: CurveModel, trend: TermTrend) -> ProfilePosterior:
        frame, sites, curves = model.arrange(training, trend)
        is_dense = model.solver_name(curves) == "dense"
        ranges = training.encoder.per_input(training.encoder.units)
        stretch = np.ones(len(ranges)) if self.scale_inputs else ranges**2.0
        priors = {NAMES.index(name): prior for name, prior in self.prior.items()}
        variance = training.standardisation.scale[0] ** 2
        units = np.array([abs(frame.span), 1.0, variance, variance])  # in the order of NAMES
        return ProfilePosterior(sites, curves, is_dense, stretch, priors, units)

    def _sample(self, density: ProfilePosterior) -> tuple[Array, Array]:
        """Return (chains, draws, ...) log parameters and trend coefficients."""
        mode, covariance = laplace(density, density.start())
        if not np.isfinite(density(mode)[0]):
            raise ValueError("The data are impossible under this prior. Check its units.")
        run_chain = partial(
            metropolis,
            density=density,
            mode=mode,
            covariance=covariance,
            n_warmup=self.n_draws // 2,
            n_draws=self.n_draws,
        )
        seeds = np.random.SeedSequence(seed_of(self.random_state))
        rng = np.random.default_rng(seeds)
        n_runs = len(density.sites.Z)
        chains = self.workers.map(run_chain, seeds.spawn(self.n_chains), "chains", n_runs)
        logs = [own_logs for own_logs, _ in chains]
        coefs = [trend_draws(conditionals, rng) for _, conditionals in chains]
        return np.array(logs), np.array(coefs)


def _representative(logs: Array) -> Array:
    """Pick draws evenly through the total variance, which makes few of them suffice."""
    log_total = np.logaddexp(logs[:, NAMES.index("kappa")], logs[:, NAMES.index("psi_x")])
    order = np.argsort(log_total, kind="stable")
    positions = (np.arange(_N_MEMBERS) + 0.5) * len(order) / _N_MEMBERS
    return logs[order[positions.astype(int)]]
