"""An angle with `periodic_features` beside the same angle as a plain number."""

from unittest.mock import patch

import numpy as np
from common import geometric_mean, table
from scipy.stats import qmc

from skfkrig import Kriging

SEEDS = range(6)
N_RUNS, N_NEW = 30, 400
TURNS = (0.25, 0.4, 0.5, 0.75, 1, 3)

# Each takes an angle in radians, and two numbers from 0 to 1.
FUNCTIONS = {
    "harmonics": lambda a, u, v: (1 + u) * np.sin(a) + np.cos(2 * a + v) / 2 + v**2,
    "crank": lambda a, u, v: (1 + v) * (np.cos(a) + np.sqrt((2 + 2 * u) ** 2 - np.sin(a) ** 2)),
    "lobe": lambda a, u, v: np.exp((1 + 2 * u) * (np.cos(a - 1 - v) - 1)),
    "sum": lambda a, u, v: np.sin(2 * a) + 0.4 * np.cos(3 * a + 1) + np.exp(u) + np.sin(3 * v),
    "potential": lambda a, u, v: 1 / np.hypot(2 + u - np.cos(a), v - np.sin(a)),
    "stress": lambda a, u, v: np.hypot(1 + u * np.cos(a), np.sqrt(3) * (v * np.sin(a) + 0.3)),
}


def compare(function, turns, seed):
    """Return the errors of the default and of a circle over the plain one's, and the coverage."""
    rng = np.random.default_rng(seed)
    start, sizes = [2 * np.pi * rng.random(), 0, 0], [2 * np.pi * turns, 1, 1]
    X = start + sizes * qmc.LatinHypercube(3, rng=seed).random(N_RUNS)
    new = start + sizes * rng.random((N_NEW, 3))

    def tested(**arguments):
        mean, std = Kriging(**arguments).fit(X, function(*X.T)).predict(new, return_std=True)
        errors = mean - function(*new.T)
        return np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) <= 1.96 * std)

    plain, _ = tested()
    periodic, coverage = tested(periodic_features={0: 2 * np.pi})
    with patch("skfkrig._inputs.encoding._LEAST_OF_TURN", 0):
        circle, _ = tested(periodic_features={0: 2 * np.pi})
    return periodic / plain, circle / plain, coverage


def measure():
    rows = []
    for turns in TURNS:
        results = [[compare(f, turns, seed) for seed in SEEDS] for f in FUNCTIONS.values()]
        ratios, on_circle, coverage = np.moveaxis(results, -1, 0)
        overall = [geometric_mean(each.ravel()) for each in (ratios, on_circle)]
        rows.append([f"{turns:g}", *map(geometric_mean, ratios), *overall, coverage.mean()])
    return f"""
A default `Kriging` is fitted to {N_RUNS} runs of an angle and two numbers, with and without
`periodic_features`. The figures are the first error over the second, as a geometric mean over
{len(SEEDS)} designs. "Always a circle" gives the kernel the cosine and sine even on a short arc,
where the default keeps the plain number. Coverage is that of 95% intervals.

{table(["turns", *FUNCTIONS, "all", "always a circle", "coverage"], rows)}
"""
