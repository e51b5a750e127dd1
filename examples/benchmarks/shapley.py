"""Shapley effects of correlated inputs, beside closed forms and brute force."""

from itertools import combinations
from math import comb

import numpy as np
from common import table
from scipy import stats

from skfkrig import Kriging
from skfkrig.analysis import shapley_effects
from skfkrig.design import Correlated, MaxProSampler

SEEDS = range(5)
N_NODES = 60  # of the brute force's Gauss-Hermite rule, in each input


def shapley_values(explained, n_inputs):
    """Apply the definition, given the variance that each set of inputs explains."""
    values = np.zeros(n_inputs)
    for size in range(1, n_inputs + 1):
        for known in map(list, combinations(range(n_inputs), size)):
            variance, others = explained(known), np.setdiff1d(range(n_inputs), known)
            values[known] += variance / comb(n_inputs - 1, size - 1)
            values[others] -= variance / max(comb(n_inputs - 1, size), 1)
    return values / values.sum()


def linear(slopes, correlation):
    """Return a plane of standard normal inputs, its space, its runs' ranges and its effects."""
    slopes, correlation = np.array(slopes), np.array(correlation)

    def explained(known):
        covariances = correlation[known] @ slopes
        return covariances @ np.linalg.solve(correlation[np.ix_(known, known)], covariances)

    n_inputs = len(slopes)
    space = Correlated([stats.norm()] * n_inputs, correlation)
    return lambda X: X @ slopes, space, [(-4, 4)] * n_inputs, shapley_values(explained, n_inputs)


def ishigami(correlation):
    """Return the same for Ishigami's function, by quadrature over the inputs' normal scores."""
    correlation = np.array(correlation)
    nodes, weights = np.polynomial.hermite_e.hermegauss(N_NODES)
    weights /= weights.sum()
    normals = np.stack(np.meshgrid(nodes, nodes, nodes, indexing="ij"), axis=-1)

    def function(X):
        a, b, c = np.moveaxis(X, -1, 0)
        return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2

    def averaged(values, n_axes):
        return values if n_axes == 0 else averaged(values @ weights, n_axes - 1)

    def explained(known):
        order = [*known, *np.setdiff1d(range(3), known)]
        scores = normals @ np.linalg.cholesky(correlation[np.ix_(order, order)]).T
        X = np.pi * (2 * stats.norm.cdf(scores[..., np.argsort(order)]) - 1)
        means = averaged(function(X), 3 - len(known))
        return averaged(means**2, len(known)) - averaged(means, len(known)) ** 2

    ranges = [(-np.pi, np.pi)] * 3
    return function, Correlated(ranges, correlation), ranges, shapley_values(explained, 3)


def chain(n_inputs, rho):
    return rho ** np.abs(np.subtract.outer(range(n_inputs), range(n_inputs)))


def problems():
    """Yield each problem's name, its number of runs, and the problem."""
    three = [[1, 0.5, -0.3], [0.5, 1, 0.4], [-0.3, 0.4, 1]]
    yield "linear, 3 inputs", 20, linear([1, 2, 3], three)
    yield "linear, 6 inputs, all at 0.8", 30, linear([3, -2, 1, 1, 0, 0], 0.8 + 0.2 * np.eye(6))
    yield "linear, 12 inputs in a chain", 50, linear(0.7 ** np.arange(12), chain(12, 0.7))
    yield "Ishigami, 3 inputs", 200, ishigami([[1, 0, 0.7], [0, 1, 0.3], [0.7, 0.3, 1]])


def row(name, n_runs, problem):
    function, space, ranges, exact = problem
    X = MaxProSampler(ranges, n_runs, random_state=0).sample()
    model = Kriging().fit(X, function(X))
    found = [shapley_effects(model, space=space, random_state=seed) for seed in SEEDS]
    misses = np.array([each.effects - exact for each in found])
    errors = np.array([each.errors for each in found])
    return [name, n_runs, np.abs(misses).max(), errors.max(), np.mean(np.abs(misses) < 2 * errors)]


def measure():
    rows = [row(*problem) for problem in problems()]
    header = ["problem", "runs", "worst miss", "largest stated error", "within two errors"]
    return f"""
`shapley_effects` has its default settings and {len(SEEDS)} seeds, on a default `Kriging`. The \
linear models have
correlated normal inputs and a closed form. Ishigami's function has uniform inputs joined by a
Gaussian copula, and its answer is by quadrature. The misses include the emulator's error, which
the stated errors do not.

{table(header, rows)}
"""
