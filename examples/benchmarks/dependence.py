"""Tail probabilities under correlated inputs, beside their exact values."""

import numpy as np
from common import table
from scipy.optimize import brentq
from scipy.stats import gumbel_r, lognorm, norm, weibull_min

from skfkrig import Kriging
from skfkrig.analysis import exceedance_probability
from skfkrig.design import Correlated, MaxProSampler

SEEDS = range(5)
PROBABILITIES = (1e-2, 1e-3, 1e-4, 1e-5)
N_RUNS = 60
REACH = 1e-7  # the runs span each input's quantiles from this to 1 less this


class Linear:
    """A weighted sum of four normal inputs, whose law is normal."""

    name = "linear, 4 normal inputs"
    means, stds = np.array([10, 0, -3, 1]), np.array([2, 1, 0.5, 1])
    weights = np.array([0.5, 1, -1, 0.7])
    correlation = np.array(
        [[1, 0.7, -0.4, 0.2], [0.7, 1, -0.3, 0], [-0.4, -0.3, 1, -0.5], [0.2, 0, -0.5, 1]]
    )
    marginals = tuple(map(norm, means, stds))

    def __call__(self, X):
        return X @ self.weights

    def exact(self, threshold, correlation):
        scaled = self.weights * self.stds
        return norm(self.weights @ self.means, np.sqrt(scaled @ correlation @ scaled)).sf(threshold)


class Stress:
    """A Gumbel load over a lognormal width and the square of a Weibull depth."""

    name = "non-linear; Gumbel, lognormal, Weibull"
    correlation = np.array([[1, -0.5, -0.3], [-0.5, 1, 0.6], [-0.3, 0.6, 1]])
    marginals = (gumbel_r(10, 1), lognorm(0.1, scale=2), weibull_min(8, loc=2, scale=1.5))

    def __call__(self, X):
        return X[:, 0] / (X[:, 1] * X[:, 2] ** 2)

    def exact(self, threshold, correlation):
        """Integrate the load's conditional tail over a grid of the other two normal scores."""
        load, width, depth = self.marginals
        grid = np.linspace(-7.5, 7.5, 151)
        normals = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
        weights = norm.pdf(normals).prod(axis=1)
        scores = normals @ np.linalg.cholesky(correlation[1:, 1:]).T
        widths, depths = width.isf(norm.sf(scores[:, 0])), depth.ppf(norm.cdf(scores[:, 1]))
        needed = norm.isf(load.sf(threshold * widths * depths**2))
        slopes = np.linalg.solve(correlation[1:, 1:], correlation[1:, 0])
        std = np.sqrt(1 - slopes @ correlation[1:, 0])
        return weights @ norm.sf(needed, scores @ slopes, std) / weights.sum()


def threshold_of(problem, probability):
    return brentq(lambda at: problem.exact(at, problem.correlation) - probability, 0.1, 50)


def ratios(problem, thresholds, seed):
    """Return the found probabilities over the exact ones, for one design."""
    box = [(law.ppf(REACH), law.isf(REACH)) for law in problem.marginals]
    X = MaxProSampler(box, N_RUNS, random_state=seed).sample()
    model = Kriging().fit(X, problem(X))
    space = Correlated(problem.marginals, problem.correlation)
    found = [exceedance_probability(model, at, space=space, random_state=seed) for at in thresholds]
    return np.array([each.probability for each in found]) / PROBABILITIES


def measure():
    rows = []
    for problem in (Linear(), Stress()):
        thresholds = [threshold_of(problem, probability) for probability in PROBABILITIES]
        by_seed = np.array([ratios(problem, thresholds, seed) for seed in SEEDS])
        for probability, at, found in zip(PROBABILITIES, thresholds, by_seed.T, strict=True):
            ignored = problem.exact(at, np.eye(len(problem.marginals))) / probability
            rows.append([problem.name, f"{probability:.0e}", found.min(), found.max(), ignored])
    return f"""
A default `Kriging` is fitted to {N_RUNS} runs that reach far into each input's tails, and
`exceedance_probability` gets the inputs as `Correlated`. The figures are its probability over the
exact one, at the least and the most of {len(SEEDS)} designs. The exact one is a closed form or a
quadrature. The last column is the same ratio for the exact answer with independent inputs.

{table(["problem", "probability", "least", "most", "if independent"], rows)}
"""
