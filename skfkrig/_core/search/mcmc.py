"""Adaptive Metropolis, and the diagnostics of Vehtari et al. (2021)."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import approx_fprime, minimize
from scipy.special import ndtri
from scipy.stats import rankdata

from ..linalg import Array

# Returns a log density, and anything that should be kept with a draw.
Density: TypeAlias = Callable[[Array], tuple[float, Any]]

_DOF = 5.0  # of the independent proposals, whose tails must be heavier than the target's


def laplace(density: Density, start: Array) -> tuple[Array, Array]:
    """Return the mode, and a covariance from the curvature there."""

    def loss(x: Array) -> float:
        return min(-density(x)[0], 1e100)

    simplex = start + np.vstack([np.zeros(len(start)), np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 0.01}
    mode = minimize(loss, start, method="Nelder-Mead", options=options).x
    hessian = approx_fprime(mode - 0.01, lambda x: approx_fprime(x, loss, 0.01), 0.01)
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return mode, (axes / np.clip(np.abs(values), 0.2, 1e6)) @ axes.T


def metropolis(
    seed: np.random.SeedSequence,
    density: Density,
    mode: Array,
    covariance: Array,
    n_warmup: int,
    n_draws: int,
) -> tuple[Array, list[Any]]:
    """Run one chain from a dispersed start; return its draws and what goes with each.

    The proposal's mean and covariance follow the chain's history (Haario et al., 2001). A
    quarter of the steps are a random walk. The rest are independent Student's t draws, which
    cross a roughly normal posterior in one step.
    """
    rng, size, total = np.random.default_rng(seed), len(mode), n_warmup + n_draws
    normals, thresholds = rng.standard_normal((total, size)), np.log(rng.random(total))
    stretches, walks = np.sqrt(_DOF / rng.chisquare(_DOF, total)), rng.random(total) < 0.25
    centre = mode
    root: Array = np.linalg.cholesky(covariance)
    x = mode + 2 * root @ rng.standard_normal(size)
    x = x if np.isfinite(density(x)[0]) else mode
    (value, extra), chain, extras = density(x), np.empty((total, size)), []
    for step in range(total):
        if step % 50 == 0:
            if step >= 100:
                past, trust = chain[step // 5 : step], step / (step + 50)
                centre = mode + trust * (past.mean(0) - mode)
                root = np.linalg.cholesky(trust * np.cov(past.T) + (1 - trust) * covariance)
            inverse = np.linalg.inv(root)
        if walks[step]:
            trial, correction = x + 2.38 / np.sqrt(size) * root @ normals[step], 0.0
        else:
            new, old = stretches[step] * normals[step], inverse @ (x - centre)
            trial = centre + root @ new
            correction = (_DOF + size) / 2 * np.log((_DOF + new @ new) / (_DOF + old @ old))
        trial_value, trial_extra = density(trial)
        if thresholds[step] < trial_value - value + correction:
            x, value, extra = trial, trial_value, trial_extra
        chain[step] = x
        extras.append(extra)
    return chain[n_warmup:], extras[n_warmup:]


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    return ndtri((rankdata(draws).reshape(draws.shape) - 0.375) / (draws.size + 0.25))


def _variances(chains: Array) -> tuple[float, float]:
    """Return the mean variance within chains, and the pooled estimate."""
    within = chains.var(1, ddof=1).mean() + 1e-300
    return within, chains.var(1).mean() + chains.mean(1).var(ddof=1) + 1e-300


def r_hat(draws: Array) -> float:
    """Return the rank-normalised split R-hat of (chains, draws), for the bulk or the tails."""
    chains = _split(draws)
    both = (_variances(_normal_scores(v)) for v in (chains, np.abs(chains - np.median(chains))))
    return float(np.sqrt(max(pooled / within for within, pooled in both)))


def _effective_size(chains: Array) -> float:
    n, (within, pooled) = chains.shape[1], _variances(chains)
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(1, keepdims=True), 2 * n)) ** 2
    rho = 1 - (within - np.fft.irfft(spectrum)[:, :n].mean(0) / n) / pooled
    rho[0] = 1.0
    # Geyer's initial monotone sequence of sums of pairs.
    pairs = rho[: n // 2 * 2].reshape(-1, 2).sum(1)
    count = int(np.argmax(np.r_[pairs[:-1], -1] < 0))
    time = 2 * np.minimum.accumulate(pairs[:count]).sum() - 1 + max(rho[2 * count], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))


def effective_size(draws: Array) -> float:
    """Return the bulk effective sample size of (chains, draws)."""
    return _effective_size(_normal_scores(_split(draws)))


def monte_carlo_error(draws: Array) -> float:
    """Return the standard error of the mean of (chains, draws)."""
    return float(draws.std(ddof=1) / np.sqrt(_effective_size(_split(draws))))
