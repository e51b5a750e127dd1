"""Fits with gradients that are exact, noisy, partly known or wrong, beside the fit without them."""

import warnings

import numpy as np
from common import cpu_timed, geometric_mean, relative_error, table
from scipy.stats import qmc

from skfkrig import Kriging

SEEDS = range(3)
N_NEW = 500


def circuit(U):
    """The output voltage of a push-pull circuit (Ben-Ari and Steinberg, 2007)."""
    low, high = np.array([[50, 25, 0.5, 1.2, 0.25, 50], [150, 70, 3, 2.5, 1.2, 300]])
    b1, b2, f, c1, c2, gain = (low + (high - low) * U).T
    q = gain * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * q + 11.35 * f + 0.74 * f * q / c1) / (q + f)


def ishigami(U):
    a, b, c = np.pi * (2 * U.T - 1)
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def kinked(U):
    a, b, c = U.T
    return 2 * np.abs(a - 0.4) + b * c + np.maximum(b + c - 1.1, 0)


def slopes(function, X):
    steps = 1e-6 * np.eye(X.shape[1])
    return np.column_stack([function(X + step) - function(X - step) for step in steps]) / 2e-6


# Each takes the exact y and G, and a generator.
FAULTS = {
    "exact": lambda y, G, rng: (y, G),
    "half unknown": lambda y, G, rng: (y, np.where(rng.random(G.shape) < 0.5, np.nan, G)),
    "10% noise in the slopes": lambda y, G, rng: (y, G * rng.normal(1, 0.1, G.shape)),
    "5% noise in y": lambda y, G, rng: (rng.normal(y, 0.05 * y.std()), G),
    "raw, behind a scaler": lambda y, G, rng: (y, G * np.sqrt(12)),
    "of other runs": lambda y, G, rng: (y, np.roll(G, 1, axis=0)),
}
CASES = [(ishigami, 3, 20, "exact"), (kinked, 3, 20, "exact")]
CASES += [(circuit, 6, 15, fault) for fault in FAULTS]


def compare(function, n_inputs, n_runs, fault, seed):
    rng = np.random.default_rng(seed)
    X, new = qmc.LatinHypercube(n_inputs, rng=seed).random(n_runs), rng.random((N_NEW, n_inputs))
    y, G = FAULTS[fault](function(X), slopes(function, X), rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seconds, model = cpu_timed(lambda: Kriging().fit(X, y, gradients=G), repeats=1)
        alone = Kriging().fit(X, y)
    true, (mean, std) = function(new), model.predict(new, return_std=True)
    error = relative_error(mean, true)
    ratio = error / relative_error(alone.predict(new), true)
    is_warned = any("gradients" in str(each.message) for each in caught)
    return error, ratio, seconds, np.mean(np.abs(mean - true) <= 1.96 * std), is_warned


def measure():
    rows = []
    for case in CASES:
        function, n_inputs, n_runs, fault = case
        *sizes, coverage, warned = np.array([compare(*case, seed) for seed in SEEDS]).T
        name = f"{function.__name__}, {n_runs} runs of {n_inputs} inputs"
        rows.append([name, fault, *map(geometric_mean, sizes), coverage.mean(), int(warned.sum())])
    header = ["function", "gradients", "error", "error / without", "seconds", "coverage", "warned"]
    return f"""
A default `Kriging` is fitted with `gradients=`, and without. The error is the RMSE at {N_NEW} new
rows over the std of y. Each row is a mean over {len(SEEDS)} designs, and "warned" counts the fits
that said that the gradients disagree with y. Coverage is that of 95% intervals.

{table(header, rows)}
"""
