"""Rare events: where to sample the inputs, and how the emulator's error bears on the result."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._core.linalg import Array
from ..._core.sampling import unit_draws
from ...design._space.kinds import share_centres
from .._proposal import MixtureProposal
from .._sampler import Prior, Sampler

RARE = 0.05  # below this probability, draws are led to the event
STDS_OF_REACH = 2.0  # they go wherever it lies within so many of the emulator's stds

# The sampler's target falls by this many logs for each spread that a row lies outside the event.
# Tempering makes it gentle at first, so it need only be large.
_STEEPNESS = 1e6
_PRIOR_SHARE = 1 / 16  # of the draws follow the inputs' own law, so that no weight passes 16
_LEAST_NOISE_SHARE = 1e-12
_N_SHIFTS = 200  # quantiles of the emulator's error, over which a probability's spread is taken


class Weighted(NamedTuple):
    """Rows of the unit cube. A mean with these weights estimates one over uniform rows."""

    uniforms: Array
    weights: Array


def near_event(
    margin: Callable[[Array], Array], dimension: int, count: int, rng: np.random.Generator
) -> Weighted:
    """Return rows of which many have a margin of 0 or more, by adaptive importance sampling.

    `margin` takes uniform rows, and is in spreads of the output. The rows are quasi-random, so the
    usual standard error of their mean is on the safe side.
    """
    prior = Prior(np.ones(dimension, dtype=bool))

    def log_likelihood(rows: Array) -> Array:
        return _STEEPNESS * np.minimum(margin(prior.to_unit(rows)), 0)

    proposal = MixtureProposal.like(Sampler(prior, log_likelihood, rng).population(), rng)
    n_from_prior = int(np.ceil(_PRIOR_SHARE * count))
    uniforms = unit_draws(count - n_from_prior, proposal.n_uniforms, rng)
    rows = np.vstack([prior.draws(n_from_prior, rng), proposal.draws(uniforms)])
    share = n_from_prior / count
    log_ratios = proposal.log_density(rows) - prior.log_density(rows)
    log_weights = -np.logaddexp(np.log(share), np.log1p(-share) + log_ratios)
    return Weighted(prior.to_unit(rows), np.exp(log_weights))


def shifted_probabilities(z: Array, own_shares: Array, weights: Array, shifts: Array) -> Array:
    """Return an event's probability if the emulator erred by each shift, in stds, at every row.

    At a row the event has probability Phi(z). `own_shares` is the emulator's share of the variance
    behind z, and the rest is a run's own noise. Errors that go together everywhere are the worst
    case, so the spread of the result is on the safe side.
    """
    own, noise = np.sqrt(own_shares), np.sqrt(np.maximum(1 - own_shares, _LEAST_NOISE_SHARE))
    return np.array([np.mean(weights * ndtr((z + shift * own) / noise)) for shift in shifts])


def error_from_emulator(z: Array, own_shares: Array, weights: Array) -> float:
    """Return the std of an event's probability that is due to the emulator's error."""
    shifts = ndtri(share_centres(_N_SHIFTS))
    probabilities = shifted_probabilities(z, own_shares, weights, shifts)
    # About the true mean, which may rest on larger errors than these.
    return float(np.sqrt(np.mean((probabilities - np.mean(weights * ndtr(z))) ** 2)))
