"""The sampler's efficiency and calibration, and the quality of the decisions."""

from itertools import product

import numpy as np
from common import table, timed
from functions import branin
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from skfkrig import BayesianProfileKriging, Kriging
from skfkrig.analysis import robust_design, sobol_indices, suggest_runs
from skfkrig.design import MaxProSampler
from skfkrig.metrics import interval_coverage


def covariance(X, t, phi_s, phi_x, kappa, psi_x):
    in_x = kappa * np.exp(-cdist(X, X) / phi_x) + psi_x * np.eye(len(X))
    return np.kron(in_x, np.exp(-np.abs(t[:, None] - t) / phi_s))


def simulate(X, t, parameters, rng):
    noise = np.linalg.cholesky(covariance(X, t, *parameters)) @ rng.normal(size=len(X) * len(t))
    return 1 + 2 * X[:, :1] + 0.5 * t + noise.reshape(len(X), -1)


def dense_density(X, t, Y):
    """The marginal likelihood under the additive mean, from the whole matrix."""
    factor = cho_factor(covariance(X, t, 0.3, 0.5, 1, 0.2), overwrite_a=True, check_finite=False)
    F = np.c_[np.ones(Y.size), np.repeat(X, len(t), axis=0), np.tile(t, len(X)), Y.ravel()]
    gram = F.T @ cho_solve(factor, F, check_finite=False)
    return np.log(factor[0].diagonal()).sum() + np.linalg.slogdet(gram)[1]


def mixing():
    rows, rng = [], np.random.default_rng(0)
    for settings, repeats, p, m in [(18, 6, 10, 7), (12, 2, 2, 78)]:
        X, t = np.repeat(rng.random((settings, p)), repeats, axis=0), np.linspace(0, 1, m)
        Y = simulate(X, t, [0.3, 0.5, 1, 0.2], rng)
        for trend in ("curve", "additive"):
            seconds, model = timed(
                lambda k=trend, X=X, Y=Y, t=t: BayesianProfileKriging(t=t, trend=k).fit(X, Y), 1
            )
            dense = 6000 * timed(lambda X=X, Y=Y, t=t: dense_density(X, t, Y))[0]
            rows.append(
                [
                    f"{len(X)} x {m}",
                    trend,
                    f"{max(model.r_hat_.values()):.3f}",
                    round(min(model.ess_.values())),
                    round(dense / seconds),
                ]
            )
    return table(["runs x points", "trend", "largest R-hat", "least ESS", "speed-up"], rows)


def calibration(count=100):
    t, hits = np.linspace(0, 2, 12), []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        X = np.r_[np.repeat(np.linspace(0, 1, 10), 2), rng.random(5)][:, None]
        Y = simulate(X, t, [0.5, 0.4, 0.3, 0.1], rng)
        model = BayesianProfileKriging(t=t, trend="additive", n_draws=500, n_chains=2).fit(
            X[:20], Y[:20]
        )
        draws = [
            model.trend_draws_[..., 1] * 6**0.5,
            model.posterior_["phi_s"],
            model.posterior_["psi_x"],
        ]
        inside = [
            0.05 < np.mean(d < true) < 0.95 for d, true in zip(draws, [2, 0.5, 0.1], strict=True)
        ]
        hits.append(
            [
                *inside,
                interval_coverage(Y[20:], *model.predict_interval(X[20:], include_noise=True)),
            ]
        )
    return np.mean(hits, axis=0)


def regret(gamma, seed):
    """Section 3.1 of Alshraideh and del Castillo: the loss of true conformance probability."""
    X, s = np.array(list(product(range(1, 6), repeat=2)), float), np.arange(1.0, 51)
    lag, rng = np.subtract.outer(s, s) ** 2 + 1, np.random.default_rng(seed)
    cells = (
        0.2
        / lag[:, None] ** (1 + gamma)
        * np.exp(-cdist(X, X)[:, None, :, None] / lag[:, None] ** (gamma / 2))
    )
    noise = np.linalg.cholesky(cells.reshape(1250, 1250)) @ rng.normal(size=1250)
    Y = 1 + X[:, :1] - 2 * X[:, 1:] + 0.1 * s + noise.reshape(25, 50)
    model = BayesianProfileKriging(t=s, trend="additive").fit(X, Y)
    best = robust_design(model, -3.5 + 0.1 * s, -0.5 + 0.1 * s).setting
    profiles = rng.normal(size=(100_000, 50)) @ np.linalg.cholesky(0.2 / lag ** (1 + gamma)).T
    return np.subtract(
        *(
            np.mean(np.abs(profiles + offset).max(1) < 1.5)
            for offset in (0, best["x0"] - 2 * best["x1"] + 3)
        )
    )


def improvement(seed):
    space = [(-5, 10), (0, 15)]
    X = MaxProSampler(space, 10, random_state=seed).sample()
    for _ in range(30):
        X = np.vstack(
            [X, suggest_runs(Kriging().fit(X, branin(*X.T)), space=space, random_state=seed).X]
        )
    return branin(*X.T).min() / 0.397887 - 1


def measure():
    slope, phi_s, psi_x, predictive = calibration()
    regrets = [np.median([regret(gamma, seed) for seed in range(10)]) for gamma in (0, 0.5)]
    space = [(-np.pi, np.pi)] * 3
    X = MaxProSampler(space, 200, random_state=0).sample()
    found = sobol_indices(
        Kriging().fit(X, np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2),
        space=space,
    )
    sobol = np.abs(
        np.r_[found.first_order, found.total_order] - [0.3139, 0.4424, 0, 0.5576, 0.4424, 0.2437]
    ).max()
    gaps = np.array([improvement(seed) for seed in range(10)])
    return f"""
`BayesianProfileKriging` with default chains, on data drawn from its model. The speed-up compares
the whole fit with the same 6000 steps on the dense matrix, timed for one step; both would give the
same draws. ESS is the effective sample size.

{mixing()}

Over 100 such data sets of 20 x 12, 90% intervals cover the slope in {slope:.0%}, `phi_s` in
{phi_s:.0%} and `psi_x` in {psi_x:.0%}. 95% intervals cover {predictive:.1%} of new profiles' points.

| task | result |
| --- | --- |
| `robust_design` on the simulation of Alshraideh and del Castillo, with mean 1 + x1 - 2 x2 + 0.1 s: true conformance probability below the best possible, median of 10 seeds | {regrets[0]:.4f} if separable, {regrets[1]:.4f} if the inputs and t interact (their gamma = 0.5) |
| `sobol_indices` of Ishigami's function from 200 runs: largest error | {sobol:.3f} |
| `suggest_runs` on Branin's function, 10 + 30 runs: seeds within 1% of the minimum | {np.sum(gaps < 0.01)} of 10; the worst is {gaps.max():.3%} above |
"""  # noqa: E501
