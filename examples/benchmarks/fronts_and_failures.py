"""Pareto fronts and rare failures from emulators, beside the known answers."""

import warnings

import numpy as np
from common import table
from scipy import integrate, optimize, stats

from skfkrig import Kriging
from skfkrig.analysis import conformance_probability, exceedance_probability, pareto_front
from skfkrig.design import MaxProSampler

N_RUNS, SEEDS = 60, range(3)
PROBABILITIES = 10.0 ** -np.arange(2, 7)


def zdt(X, shape):
    g = 1 + 9 * X[:, 1:].mean(axis=1)
    return np.c_[X[:, 0], g * (1 - (X[:, 0] / g) ** shape)]


def binh_korn(X):
    return np.c_[4 * np.sum(X**2, axis=1), np.sum((X - 5) ** 2, axis=1)]


def dtlz2(X):
    a, b = np.pi / 2 * X[:, :2].T
    radius = 1 + np.sum((X[:, 2:] - 0.5) ** 2, axis=1, keepdims=True)
    return radius * np.c_[np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)]


LINE, SQUARE = np.linspace(0, 1, 5000), stats.qmc.Sobol(2, rng=0).random(2**13)
# A function, its space, and inputs along its true front.
FRONTS = {
    "ZDT1, 4 inputs": (lambda X: zdt(X, 0.5), [(0, 1)] * 4, np.c_[LINE**2, np.zeros((5000, 3))]),
    "ZDT2, 4 inputs": (lambda X: zdt(X, 2), [(0, 1)] * 4, np.c_[LINE, np.zeros((5000, 3))]),
    "Binh and Korn": (binh_korn, [(0, 5), (0, 3)], np.c_[5 * LINE, np.minimum(5 * LINE, 3)]),
    "DTLZ2, 3 objectives": (dtlz2, [(0, 1)] * 4, np.c_[SQUARE, np.full((2**13, 2), 0.5)]),
}


def hypervolume(points, corner):
    """Return the volume that some points dominate, up to a corner, by slices."""
    points = points[np.all(points < corner, axis=1)]
    points = points[np.argsort(points[:, 0])]
    widths = np.diff(points[:, 0], append=corner[0])
    if points.shape[1] == 2:
        return widths @ (corner[1] - np.minimum.accumulate(points[:, 1]))
    areas = [hypervolume(points[: row + 1, 1:], corner[1:]) for row in range(len(points))]
    return widths @ areas


def front_row(function, space, optimal):
    true = function(optimal)
    corner = true.max(axis=0) + 0.1 * np.ptp(true, axis=0)
    whole, shares, coverages = hypervolume(true, corner), [], []
    for seed in SEEDS:
        X = MaxProSampler(space, N_RUNS, random_state=seed).sample()
        front = pareto_front(Kriging().fit(X, function(X)), space=space)
        found = function(front.X)
        shares.append(hypervolume(found, corner) / whole)
        coverages.append(np.mean((front.lower - 1e-9 <= found) & (found <= front.upper + 1e-9)))
    return [min(shares), np.mean(coverages)]


def linear(X):
    return X.sum(axis=1) / 2


def curved(X):
    return X[:, 0] + 0.1 * X[:, 1] ** 2


def curved_tail(threshold):
    return integrate.quad(
        lambda v: stats.norm.pdf(v) * stats.norm.sf(threshold - 0.1 * v**2), -12, 12
    )[0]


def two_sided(X):
    return X[:, 0] * X[:, 1]


def product_tail(threshold):
    return 2 * integrate.quad(lambda v: stats.norm.pdf(v) * stats.norm.sf(threshold / v), 0, 12)[0]


TAILS = {
    "linear, 4 inputs": (linear, 4, stats.norm.sf),
    "a parabola": (curved, 2, curved_tail),
    "a product, with two regions": (two_sided, 2, product_tail),
}


def tail_rows(name, function, n_inputs, tail):
    laws = {f"x{index}": stats.norm() for index in range(n_inputs)}
    thresholds = [optimize.brentq(lambda y, p=p: tail(y) - p, 0.1, 30) for p in PROBABILITIES]
    results = {"exceedance_probability": [], "conformance_probability": []}
    for seed in SEEDS:
        X = MaxProSampler([(-6, 6)] * n_inputs, N_RUNS, random_state=seed).sample()
        model = Kriging().fit(X, function(X))
        for threshold, exact in zip(thresholds, PROBABILITIES, strict=True):
            one = exceedance_probability(model, threshold, space=laws, random_state=seed)
            other = conformance_probability(
                model, {}, upper=threshold, noise=laws, random_state=seed
            )
            results["exceedance_probability"].append((one.probability, one.error, exact))
            results["conformance_probability"].append((1 - other.probability, other.error, exact))
    for function_name, rows in results.items():
        found, error, exact = np.transpose(rows)
        factor = np.exp(np.abs(np.log(found / exact))).max()
        yield [name, f"`{function_name}`", factor, np.max(np.abs(found - exact) / error)]


def measure():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*outside the data")
        fronts = [[name, *front_row(*problem)] for name, problem in FRONTS.items()]
    tails = [row for name, problem in TAILS.items() for row in tail_rows(name, *problem)]
    return f"""
Each emulator is a default `Kriging` of {N_RUNS} runs, on {len(SEEDS)} designs. The hypervolume is \
that of the true
outputs at the settings from `pareto_front`, up to a tenth of the front's range beyond its worst
point. Coverage is that of the front's 95% intervals.

{table(["problem", "least share of the hypervolume", "coverage"], fronts)}

With standard normal inputs, thresholds are set for probabilities of 1e-2 to 1e-6, a decade apart.

{table(["limit", "", "worst factor", "worst miss, in stated errors"], tails)}
"""
