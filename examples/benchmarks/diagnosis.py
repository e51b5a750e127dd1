"""How near the error that `diagnose` estimates is to the true error, on three kinds of design."""

import warnings
from itertools import product

import numpy as np
from common import table
from functions import SELECTION, TUNING

from skfkrig import Kriging
from skfkrig.analysis import diagnose

N_SEEDS = 2
N_TEST = 1000
GRIDS = [(10, 4, 3), (7, 6)]  # the numbers of levels, by seed
MOST_INPUTS = 8


def latin(n, p, rng):
    return (np.argsort(rng.random((n, p)), axis=0) + 0.5) / n


def hypercube(p, seed, rng):
    """Return the runs and the test points."""
    return latin(max(20, 5 * p) * (1 + seed % 2), p, rng), rng.random((N_TEST, p))


def grid(p, seed, rng):
    """A full factorial in two or three inputs, with the others held."""
    levels = GRIDS[seed % len(GRIDS)][:p]
    varied = rng.permutation(p)[: len(levels)]
    X, X_test = np.full((np.prod(levels), p), 0.5), np.full((N_TEST, p), 0.5)
    X[:, varied] = list(product(*(np.linspace(0, 1, count) for count in levels)))
    X_test[:, varied] = rng.random((N_TEST, len(varied)))
    return X, X_test


def clusters(p, seed, rng):
    """A few base cases, each with a tiny step in every input."""
    bases = latin(max(10, 2 * p), p, rng)
    steps = np.vstack([np.zeros(p), 1e-3 * np.eye(p)])
    return (bases[:, None] + steps).reshape(-1, p), rng.random((N_TEST, p))


DESIGNS = {"Latin hypercubes": hypercube, "full grids": grid, "clusters": clusters}


def ratios(design):
    """Return, for each fit, `rmse`, `held_out_rmse` and `loo_rmse_` over the true error."""
    found = []
    for (function, p), seed in product((TUNING | SELECTION).values(), range(N_SEEDS)):
        if p > MOST_INPUTS:
            continue
        X, X_test = design(p, seed, np.random.default_rng([seed, p]))
        y = function(X)
        if np.ptp(y) == 0:  # the grid varies only inert inputs
            continue
        with warnings.catch_warnings(action="ignore"):
            model = Kriging(random_state=0).fit(X, y)
        true_error = np.sqrt(np.mean((model.predict(X_test) - function(X_test)) ** 2))
        result = diagnose(model)
        found.append(np.array([result.rmse, result.held_out_rmse, model.loo_rmse_]) / true_error)
    return np.array(found)


def summary(label, found):
    """Return a row of the table."""
    within_2 = np.mean((found >= 1 / 2) & (found <= 2), axis=0)
    within_4 = np.mean((found[:, 0] >= 1 / 4) & (found[:, 0] <= 4))
    return [label, len(found), *within_2, within_4, np.median(found[:, 0])]


def measure():
    by_design = {label: ratios(design) for label, design in DESIGNS.items()}
    by_design["all"] = np.vstack(list(by_design.values()))
    header = ["design", "fits", "rmse", "held_out_rmse", "loo_rmse_", "rmse within 4", "median"]
    return f"""
The share of default `Kriging` fits in which each figure is within a factor of 2 of the true error
at {N_TEST} random points. The last columns are the share in which `diagnose`'s `rmse` is within a
factor of 4, and its median ratio to the true error. The functions are those of `functions.py` with
up to {MOST_INPUTS} inputs, on which the correction in `rmse` was tuned.

{table(header, [summary(label, found) for label, found in by_design.items()])}
"""
