"""Coverage where decisions are made, and on the designs that people bring."""

import warnings
from itertools import product

import numpy as np
from common import geometric_mean, table
from diagnosis import clusters, grid, latin
from fresh import FRESH

from skfkrig import Kriging
from skfkrig.analysis import optimize_setting

N_TEST = 300
MOST_INPUTS = 10


def n_runs(p):
    return max(20, 5 * p)


def inside(p, seed, rng):
    """Return the runs and the test points."""
    return latin(n_runs(p), p, rng), rng.random((N_TEST, p))


def corners(p, seed, rng):
    return latin(n_runs(p), p, rng), rng.integers(2, size=(N_TEST, p)).astype(float)


def optimum(p, seed, rng):
    """The test points are the model's own lowest and highest."""
    return latin(n_runs(p), p, rng), None


def beyond(p, seed, rng):
    X, X_test = 0.1 + 0.8 * latin(n_runs(p), p, rng), 0.1 + 0.8 * rng.random((N_TEST, p))
    X_test[np.arange(N_TEST), rng.integers(p, size=N_TEST)] = rng.uniform(-0.1, 0.1, N_TEST) % 1
    return X, X_test


def few_levels(p, seed, rng):
    X, X_test = inside(p, seed, rng)
    X[:, seed] = np.floor(4 * X[:, seed]) / 3
    return X, X_test


def sweeps(p, seed, rng):
    is_moved = np.repeat(np.eye(p, dtype=bool), 6, axis=0)
    X = np.where(is_moved, np.tile(np.linspace(0, 1, 6), p)[:, None], rng.uniform(0.35, 0.65, p))
    return X, rng.random((N_TEST, p))


# Each has its design, and its noise as a share of the function's std.
SITUATIONS = {
    "inside a Latin hypercube": (inside, 0.0),
    "at its corners": (corners, 0.0),
    "at the model's own least and greatest": (optimum, 0.0),
    "up to an eighth of a range beyond the runs": (beyond, 0.0),
    "between the levels of a full grid": (grid, 0.0),
    "between 4 levels of one input, with the others scattered": (few_levels, 0.0),
    "away from one-at-a-time sweeps": (sweeps, 0.0),
    "away from clusters of tiny steps": (clusters, 0.0),
    "a new run, under 20% noise": (inside, 0.2),
}


def extremes(model, p):
    space = {f"x{index}": (0, 1) for index in range(p)}
    return np.vstack(
        [optimize_setting(model, maximize=way, space=space).X for way in (False, True)]
    )


def one_fit(function, p, seed, design, noise):
    """Return the coverage, the mean std over the RMSE, and whether a run was named."""
    rng = np.random.default_rng([seed, p])
    X, X_test = design(p, seed, rng)
    noise_std = noise * function(rng.random((N_TEST, p))).std()
    model = Kriging().fit(X, function(X) + rng.normal(0, noise_std, len(X)))
    if X_test is None:
        X_test = extremes(model, p)
    truth = function(X_test) + rng.normal(0, noise_std, len(X_test))
    lower, upper = model.predict_interval(X_test, include_noise=True)
    mean, std = model.predict(X_test, return_std=True, include_noise=True)
    width = np.sqrt(np.mean(std**2) / np.mean((mean - truth) ** 2))
    return np.mean((lower <= truth) & (truth <= upper)), width, len(model.suspect_runs_) > 0


def summary(label, design, noise):
    """Return a row of the table."""
    found = []
    for (function, p), seed in product(FRESH.values(), range(2)):
        if 2 <= p <= MOST_INPUTS:
            with warnings.catch_warnings(action="ignore"):
                found.append(one_fit(function, p, seed, design, noise))
    coverages, widths, is_named = np.array(found).T
    widths = widths[np.isfinite(widths) & (widths > 0)]  # a grid may vary only inert inputs
    return [
        label,
        coverages.mean(),
        np.mean(coverages < 0.8),
        geometric_mean(widths),
        is_named.mean(),
    ]


def measure():
    header = ["where", "coverage", "fits under 0.8", "std / RMSE", "fits that name a run"]
    rows = [summary(label, *situation) for label, situation in SITUATIONS.items()]
    return f"""
The 95% intervals of a default `Kriging`, on the functions of `fresh.py` with 2 to {MOST_INPUTS}
inputs, on which the calibration was not tuned. Each has two designs, and a hypercube has 5 runs per
input and at least 20. No run is bad, so the last column counts false alarms.

{table(header, rows)}
"""
