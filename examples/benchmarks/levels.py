"""Cheap runs beside a few expensive ones: the default beside SMT's MFK."""

import contextlib
import io

import numpy as np
from common import cpu_timed, geometric_mean, relative_error, table
from scipy.stats import qmc
from smt.applications.mfk import MFK

from skfkrig import Kriging

SEEDS = range(8)
N_NEW = 300


# Each takes unit inputs as columns, and whether the run is an expensive one.


def scaled(a, b, is_best):
    cheap = np.sin(6 * a) * np.cos(4 * b) + a
    return 1.4 * cheap + 0.5 + 0.3 * b**2 if is_best else cheap


def shifted(a, b, is_best):
    return np.sin(7 * (a + 0.05 * is_best)) * np.cos(4 * b + 0.2 * is_best)


def exponential(a, b, is_best):
    cheap = np.sin(6 * a) * np.cos(4 * b) + a
    return np.exp(cheap) + 0.2 * b if is_best else cheap


def beam(length, depth, width, load, stiffness, is_best):
    """The cheap model neglects shear."""
    length, depth, width = 1 + length, 0.2 + 0.3 * depth, 0.1 + 0.1 * width
    bending = 4 * (1 + load) * length**3 / ((1 + stiffness) * width * depth**3)
    return bending * (1 + 3 * is_best * (depth / length) ** 2)


def unrelated(a, b, c, is_best):
    return np.exp(a * c) + np.cos(3 * b - a) if is_best else np.sin(7 * a + 4 * b) * c


CASES = [(scaled, 2, 40, 8), (shifted, 2, 40, 12), (exponential, 2, 40, 10)]
CASES += [(beam, 5, 60, 10), (unrelated, 3, 40, 15)]


def fitted_mfk(cheap, cheap_y, dear, dear_y):
    model = MFK(theta0=[1.0] * cheap.shape[1], n_start=3, print_global=False)
    model.set_training_values(cheap, cheap_y, name=0)
    model.set_training_values(dear, dear_y)
    with contextlib.redirect_stdout(io.StringIO()):
        model.train()
    return model


def compare(function, n_inputs, n_cheap, n_dear, seed):
    cheap = qmc.LatinHypercube(n_inputs, rng=seed, optimization="random-cd").random(n_cheap)
    dear, new = cheap[:n_dear], np.random.default_rng(seed).random((N_NEW, n_inputs))
    cheap_y, dear_y, true = (
        function(*cheap.T, False),
        function(*dear.T, True),
        function(*new.T, True),
    )
    X = np.r_[np.c_[cheap, np.zeros(n_cheap)], np.c_[dear, np.ones(n_dear)]]
    model = Kriging(fidelity_feature=n_inputs)
    seconds, _ = cpu_timed(lambda: model.fit(X, np.r_[cheap_y, dear_y]))
    peer_seconds, peer = cpu_timed(lambda: fitted_mfk(cheap, cheap_y, dear, dear_y), repeats=1)
    mean, std = model.predict(np.c_[new, np.ones(N_NEW)], return_std=True)
    others = (
        peer.predict_values(new)[:, 0],
        Kriging(outliers="ignore").fit(dear, dear_y).predict(new),
    )
    ratios = [relative_error(mean, true) / relative_error(each, true) for each in others]
    return *ratios, seconds / peer_seconds, np.mean(np.abs(mean - true) <= 1.96 * std)


def measure():
    rows = []
    for function, *sizes in CASES:
        results = np.array([compare(function, *sizes, seed) for seed in SEEDS]).T
        ratios = map(geometric_mean, results[:3])
        rows.append(
            [function.__name__, "{} inputs, {} + {}".format(*sizes), *ratios, results[3].mean()]
        )
    header = ["levels", "runs", "error / MFK's", "error / alone", "time / MFK's", "coverage"]
    return f"""
`Kriging(fidelity_feature=...)` is fitted to cheap runs, and to a few expensive ones at some of the
same settings. The peer is SMT's MFK with 3 starts, and "alone" is `Kriging` on the expensive runs.
Each row is a mean over {len(SEEDS)} designs, tested on {N_NEW} expensive runs.
Times are those of the fits, in CPU time on one thread. Coverage is that of 95% intervals.

{table(header, rows)}
"""
