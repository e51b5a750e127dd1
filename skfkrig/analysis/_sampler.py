"""Draws from a prior times a likelihood, by many chains at once.

A population is led from the prior to the target by tempering, so that it finds separate modes and
narrow ridges. A mixture of Student's t fitted to it then proposes jumps and walks, as one t does in
`_core.search.mcmc`, or serves for importance sampling. The likelihood takes many rows in a call.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, softmax

from .._core.linalg import TINY, Array
from .._core.mcmc import effective_size, r_hat
from .._core.sampling import unit_draws
from ..design._space.laws import LEAST_TAIL
from ._proposal import MixtureProposal

LogLikelihood = Callable[[Array], Array]  # of many rows

# A larger population loses fewer modes, and a larger kept share takes smaller, safer steps.
_POPULATION_BASE = 384
_POPULATION_PER_DIMENSION = 64
_KEPT_SHARE = 0.4  # of the population's effective size, at each step of tempering
_MOST_STAGES = 60
_LEAST_LOG_STEP = -80.0  # of the temperature, in one stage
_STEP_TOLERANCE = 0.05

_N_CHAINS = 16
_STEPS_PER_WALK = 8  # a walk costs a call of its own, but goes on where the proposal fits badly
# Chains are run again, longer and with a better proposal, until they agree this well.
_GOOD_R_HAT = 1.01
_GOOD_SHARE_OF_DRAWS = 0.15
_MOST_ROUNDS = 4
_THINNING = 4  # of the draws to which that proposal is fitted


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent coordinates: standard normal, or else uniform on [0, 1]."""

    is_normal: Array

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Return quasi-random rows."""
        U = unit_draws(count, len(self.is_normal), rng)
        return np.where(self.is_normal, ndtri(U), U)

    def to_unit(self, rows: Array) -> Array:
        """Return each coordinate's probability, strictly inside the unit cube."""
        return np.where(self.is_normal, ndtr(rows), rows).clip(LEAST_TAIL, 1 - LEAST_TAIL)

    def log_density(self, rows: Array) -> Array:
        """Return each row's log density."""
        normal = -np.sum(rows[:, self.is_normal] ** 2 + np.log(2 * np.pi), axis=1) / 2
        is_inside = np.all(np.abs(rows[:, ~self.is_normal] - 0.5) <= 0.5, axis=1)
        return np.where(is_inside, normal, -np.inf)


class _Population(NamedTuple):
    """Rows with their log densities."""

    rows: Array
    log_prior: Array
    log_likelihood: Array

    def take(self, indices: Array | slice) -> "_Population":
        return _Population(*(part[indices] for part in self))

    def log_target(self, temperature: float) -> Array:
        return self.log_prior + temperature * self.log_likelihood


@dataclass(frozen=True, eq=False)
class Sampler:
    """A prior and a likelihood, which is never asked outside the prior."""

    prior: Prior
    log_likelihood: LogLikelihood
    rng: np.random.Generator

    def _at(self, rows: Array) -> _Population:
        log_prior = self.prior.log_density(rows)
        is_inside = np.isfinite(log_prior)
        log_likelihood = np.full(len(rows), -np.inf)
        if is_inside.any():
            log_likelihood[is_inside] = self.log_likelihood(rows[is_inside])
        return _Population(rows, log_prior, log_likelihood)

    def _moved(
        self,
        points: _Population,
        trials: _Population,
        temperature: float,
        log_hastings: Array | float = 0,
    ) -> tuple[_Population, Array]:
        """Return each chain after Metropolis's choice, and a mask of those that moved."""
        log_ratio = trials.log_target(temperature) - points.log_target(temperature) + log_hastings
        moves = np.log(self.rng.random(len(log_ratio))) < log_ratio
        both = _Population(*map(np.concatenate, zip(points, trials, strict=True)))
        return both.take(np.arange(len(moves)) + len(moves) * moves), moves

    def _walked(
        self, points: _Population, proposal: MixtureProposal, temperature: float
    ) -> _Population:
        trials = self._at(points.rows + proposal.steps(len(points.rows), self.rng))
        return self._moved(points, trials, temperature)[0]

    def _jumped(
        self, points: _Population, proposal: MixtureProposal, temperature: float
    ) -> _Population:
        trials = self._at(proposal.jumps(len(points.rows), self.rng))
        log_hastings = proposal.log_density(points.rows) - proposal.log_density(trials.rows)
        return self._moved(points, trials, temperature, log_hastings)[0]

    def population(self) -> Array:
        """Return rows that roughly follow the target, by sequential Monte Carlo."""
        count = _POPULATION_BASE + _POPULATION_PER_DIMENSION * len(self.prior.is_normal)
        points, temperature = self._at(self.prior.draws(count, self.rng)), 0.0
        for _ in range(_MOST_STAGES):
            step = _next_step(points.log_likelihood, 1 - temperature)
            is_last = step == 1 - temperature
            temperature += step
            points = points.take(_resampled(softmax(step * points.log_likelihood), self.rng))
            proposal = MixtureProposal.like(points.rows, self.rng)
            points = self._jumped(points, proposal, temperature)
            points = self._walked(points, proposal, temperature)
            if is_last:
                break
        return points.rows

    def chains(self, n_draws: int) -> tuple[Array, Array]:
        """Return at least so many draws as (chains, steps, coordinates), and their log targets."""
        rows, n_steps = self.population(), -(-n_draws // _N_CHAINS)
        for _ in range(_MOST_ROUNDS):
            starts = self._at(rows[self.rng.choice(len(rows), _N_CHAINS, replace=False)])
            draws, log_targets = self._run(starts, MixtureProposal.like(rows, self.rng), n_steps)
            each = np.moveaxis(draws, -1, 0)
            is_enough = min(map(effective_size, each)) >= _GOOD_SHARE_OF_DRAWS * n_draws
            if is_enough and max(map(r_hat, each)) <= _GOOD_R_HAT:
                break
            rows, n_steps = np.vstack([rows, *draws[:, ::_THINNING]]), 2 * n_steps
        return draws, log_targets

    def _run(
        self, points: _Population, proposal: MixtureProposal, n_steps: int
    ) -> tuple[Array, Array]:
        """Run the chains. Their independent trials are all drawn and judged beforehand."""
        trials = self._at(proposal.jumps(n_steps * _N_CHAINS, self.rng))
        log_proposals = proposal.log_density(trials.rows)
        history = []
        for step in range(n_steps):
            if step % _STEPS_PER_WALK == 0:
                points = self._walked(points, proposal, 1.0)
                log_proposal = proposal.log_density(points.rows)
            own = slice(step * _N_CHAINS, (step + 1) * _N_CHAINS)
            log_hastings = log_proposal - log_proposals[own]
            points, moves = self._moved(points, trials.take(own), 1.0, log_hastings)
            log_proposal = np.where(moves, log_proposals[own], log_proposal)
            history.append(points)
        draws = np.stack([each.rows for each in history], axis=1)
        return draws, np.stack([each.log_target(1.0) for each in history], axis=1)


def _next_step(log_likelihoods: Array, remaining: float) -> float:
    """Return the rise in temperature that keeps a set share of the population's effective size."""

    def excess(log_step: float) -> float:
        weights = softmax(np.exp(log_step) * log_likelihoods)
        return float(1 / (len(weights) * weights @ weights) - _KEPT_SHARE)

    if excess(np.log(remaining + TINY)) >= 0:
        return remaining
    if excess(_LEAST_LOG_STEP) <= 0:
        return float(np.exp(_LEAST_LOG_STEP))
    return float(np.exp(brentq(excess, _LEAST_LOG_STEP, np.log(remaining), xtol=_STEP_TOLERANCE)))


def _resampled(weights: Array, rng: np.random.Generator) -> Array:
    """Return as many indices, each about as often as its weight says (systematic resampling)."""
    places = (np.arange(len(weights)) + rng.random()) / len(weights)
    return np.searchsorted(np.cumsum(weights) / weights.sum(), places).clip(max=len(weights) - 1)
