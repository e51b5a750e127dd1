"""Adaptive Metropolis, and the diagnostics of Vehtari et al. (2021)."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np
from scipy.optimize import approx_fprime, minimize
from scipy.special import ndtri
from scipy.stats import rankdata

from .linalg import TINY, Array
from .progress import count_step, counted

Extra = TypeVar("Extra")
# Returns a log density, and whatever should be kept with a draw at that point.
Density: TypeAlias = Callable[[Array], tuple[float, Extra]]

# The Laplace approximation only starts the chains, so it can be coarse and cheap.
_MODE_TOLERANCE = 0.01  # in the parameters, and in the log density
_DIFFERENCE_STEP = 0.01
_LARGEST_LOSS = 1e100  # stands for a density of zero, and keeps differences finite
_CURVATURE_LIMITS = (0.2, 1e6)  # so that first proposals neither fly off nor stand still

_START_DISPERSION = 2  # in sds: wider starts let R-hat see more, and need a longer warm-up
_DOF = 5.0  # of the independent proposals, whose tails must be heavier than the target's
_WALK_SHARE = 0.25  # random-walk steps are slow, but go on where the proposal fits badly
_WALK_SCALE = 2.38  # over sqrt(dimension), the usual step for a normal target

# Adapting sooner, more often or more fully suits the proposal to the posterior faster, on a
# noisier estimate.
_FIRST_ADAPTATION = 100
_ADAPTATION_INTERVAL = 50
_LAPLACE_STEPS = 50  # the Laplace approximation counts for this many steps of history
_FORGET_ONE_IN = 5  # the earliest such part of the history still remembers the start


def laplace(density: Density[Extra], start: Array) -> tuple[Array, Array]:
    """Return the mode, and a covariance from the curvature there."""

    def loss(x: Array) -> float:
        log_density, _ = density(x)
        return min(-log_density, _LARGEST_LOSS)

    def gradient(x: Array) -> Array:
        return approx_fprime(x, loss, _DIFFERENCE_STEP)

    simplex = start + np.vstack([np.zeros(len(start)), np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": _MODE_TOLERANCE, "fatol": _MODE_TOLERANCE}
    mode = minimize(loss, start, method="Nelder-Mead", options=options).x

    # Two forward differences from one step back are centred on the mode.
    hessian = approx_fprime(mode - _DIFFERENCE_STEP, gradient, _DIFFERENCE_STEP)
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    curvatures = np.clip(np.abs(curvatures), *_CURVATURE_LIMITS)
    return mode, (axes / curvatures) @ axes.T


class _Proposal:
    """The two kinds of step, shaped by an estimate of the posterior's mean and covariance."""

    def __init__(self, mean: Array, covariance: Array) -> None:
        self.mean = mean
        self.root = np.linalg.cholesky(covariance)
        self.inverse_root = np.linalg.inv(self.root)

    def walk(self, x: Array, normal: Array) -> Array:
        """Return a random-walk step from x, given a standard normal draw."""
        step_root = _WALK_SCALE / np.sqrt(len(x)) * self.root
        return x + step_root @ normal

    def jump(self, x: Array, student: Array) -> tuple[Array, float]:
        """Return an independent trial, given a standard t draw, and log(q(x) / q(trial))."""
        trial = self.mean + self.root @ student
        # At a standardised z, the density q is proportional to (dof + z'z) ** -((dof + size) / 2).
        current = self.inverse_root @ (x - self.mean)
        ratio = (_DOF + student @ student) / (_DOF + current @ current)
        return trial, (_DOF + len(x)) / 2 * np.log(ratio)


def _adapted_proposal(history: Array, mode: Array, covariance: Array) -> _Proposal:
    """Return a proposal between the Laplace approximation and the moments of a chain so far."""
    n_steps = len(history)
    recent = history[n_steps // _FORGET_ONE_IN :]
    weight = n_steps / (n_steps + _LAPLACE_STEPS)
    return _Proposal(
        mean=mode + weight * (recent.mean(0) - mode),
        covariance=weight * np.cov(recent.T) + (1 - weight) * covariance,
    )


def metropolis(
    seed: np.random.SeedSequence,
    density: Density[Extra],
    mode: Array,
    covariance: Array,
    n_warmup: int,
    n_draws: int,
) -> tuple[Array, list[Extra]]:
    """Run one chain from a dispersed start; return its draws and what goes with each.

    The proposal's mean and covariance follow the chain's history (Haario et al., 2001). A
    quarter of the steps are a random walk. The rest are independent Student's t draws, which
    cross a roughly normal posterior in one step.
    """
    size = len(mode)
    n_steps = n_warmup + n_draws
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((n_steps, size))
    log_uniforms = np.log(rng.random(n_steps))
    student_scales = np.sqrt(_DOF / rng.chisquare(_DOF, n_steps))  # turn normals into t draws
    is_walk = rng.random(n_steps) < _WALK_SHARE

    proposal = _Proposal(mode, covariance)
    x = mode + (_START_DISPERSION * proposal.root) @ rng.standard_normal(size)
    log_density, extra = density(x)
    if not np.isfinite(log_density):
        x = mode
        log_density, extra = density(x)

    chain = np.empty((n_steps, size))
    extras = []
    for step in counted(range(n_steps), "draw"):
        count_step()
        if step >= _FIRST_ADAPTATION and step % _ADAPTATION_INTERVAL == 0:
            proposal = _adapted_proposal(chain[:step], mode, covariance)

        if is_walk[step]:
            trial = proposal.walk(x, normals[step])
            log_hastings = 0.0  # the walk is symmetric
        else:
            trial, log_hastings = proposal.jump(x, student_scales[step] * normals[step])

        trial_log_density, trial_extra = density(trial)
        if log_uniforms[step] < trial_log_density - log_density + log_hastings:
            x = trial
            log_density = trial_log_density
            extra = trial_extra
        chain[step] = x
        extras.append(extra)
    return chain[n_warmup:], extras[n_warmup:]


def r_hat(draws: Array) -> float:
    """Return the rank-normalised split R-hat of (chains, draws): the worse of bulk and tails."""
    chains = _split(draws)
    folded = np.abs(chains - np.median(chains))
    bulk = _variance_ratio(_normal_scores(chains))
    tails = _variance_ratio(_normal_scores(folded))
    return float(np.sqrt(max(bulk, tails)))


def effective_size(draws: Array) -> float:
    """Return the bulk effective sample size of (chains, draws)."""
    return _effective_size(_normal_scores(_split(draws)))


def monte_carlo_error(draws: Array) -> float:
    """Return the standard error of the mean of (chains, draws)."""
    n_effective = _effective_size(_split(draws))
    return float(draws.std(ddof=1) / np.sqrt(n_effective))


def _split(draws: Array) -> Array:
    """Return each chain's two halves as chains, so that a drift shows as a disagreement."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    """Return the normal quantiles of the draws' pooled ranks, at Blom's plotting positions."""
    ranks = rankdata(draws).reshape(draws.shape)
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _variances(chains: Array) -> tuple[float, float]:
    """Return the mean variance within chains, and the estimate that pools in their means'."""
    within = chains.var(1, ddof=1).mean()
    between = chains.mean(1).var(ddof=1)
    pooled = chains.var(1).mean() + between
    return within + TINY, pooled + TINY


def _variance_ratio(chains: Array) -> float:
    """Return the square of R-hat."""
    within, pooled = _variances(chains)
    return pooled / within


def _autocorrelations(chains: Array) -> Array:
    """Return the autocorrelation at each lag. Chains that disagree raise it at all lags."""
    n_draws = chains.shape[1]
    centred = chains - chains.mean(1, keepdims=True)
    # The autocovariance is the inverse transform of the power spectrum, padded not to wrap round.
    spectrum = np.abs(np.fft.rfft(centred, 2 * n_draws)) ** 2
    autocovariance = np.fft.irfft(spectrum)[:, :n_draws].mean(0) / n_draws

    within, pooled = _variances(chains)
    rho = 1 - (within - autocovariance) / pooled
    rho[0] = 1.0
    return rho


def _effective_size(chains: Array) -> float:
    """Return the number of draws over their autocorrelation time, 1 + 2 sum(rho[1:])."""
    rho = _autocorrelations(chains)

    # Geyer's initial monotone sequence: sum the lags in pairs, stop before the first negative
    # pair or else the last, and let no pair exceed those before it.
    n_pairs = len(rho) // 2
    pairs = rho[: 2 * n_pairs].reshape(-1, 2).sum(1)
    negative = np.flatnonzero(pairs < 0)
    n_kept = negative[0] if len(negative) > 0 else n_pairs - 1
    monotone = np.minimum.accumulate(pairs[:n_kept])

    next_even_lag = max(rho[2 * n_kept], 0)
    autocorrelation_time = 2 * monotone.sum() - 1 + next_even_lag
    least_time = 1 / np.log10(chains.size)  # caps the estimate for antithetic chains
    return float(chains.size / max(autocorrelation_time, least_time))
