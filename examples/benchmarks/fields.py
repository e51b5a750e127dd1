"""FunctionalKriging on large fields, beside Gaussian processes on principal components."""

from functools import partial

import numpy as np
from common import cpu_timed, peak_bytes, relative_error, table, tuned_sklearn
from scipy.stats import qmc
from sklearn.decomposition import PCA

from skfkrig import FunctionalKriging
from skfkrig.metrics import interval_coverage

SIDE, N_RUNS, N_INPUTS = 500, 100, 4
U, V = np.meshgrid(*[np.linspace(0, 1, SIDE)] * 2, indexing="ij")


def plate(x):
    """A heated plate whose edges are held at one temperature."""
    source = np.exp(-((U - 0.3 - 0.4 * x[0]) ** 2 + (V - 0.5) ** 2) / (0.03 + 0.1 * x[1]))
    return 300 + 800 * U * (1 - U) * V * (1 - V) * ((1 + x[2]) * source + x[3] * U)


def waves(x):
    return (1 + x[2] * V) * np.sin((4 + 4 * x[0]) * U + 2 * x[1]) * np.cos((3 + 2 * x[3]) * V)


def plume(x):
    """A concentration that spans decades."""
    width = (0.04 + 0.06 * x[0]) * (1 + (1 + 2 * x[1]) * U)
    return np.exp(2 * x[2] - (V - 0.5 - 0.3 * (x[3] - 0.5) * U) ** 2 / (2 * width**2)) / width


def front(x):
    return (1 + x[3]) * np.tanh((U - 0.3 - 0.3 * x[0] - 0.2 * x[1] * V) / (0.03 + 0.03 * x[2]))


def obstacle(Y):
    """Cells that no run has."""
    Y[:, np.hypot(U - 0.5, V - 0.3) < 0.17] = np.nan


def patches(Y):
    """Every third run lacks a square of 9% of the cells."""
    rng, size = np.random.default_rng(0), 3 * SIDE // 10
    for field in Y[::3]:
        row, column = rng.integers(SIDE - size, size=2)
        field[row : row + size, column : column + size] = np.nan


def scattered(Y):
    """Every run lacks 5% of the cells, at random."""
    Y[np.random.default_rng(0).random(Y.shape) < 0.05] = np.nan


CASES = [(plate, None), (waves, None), (plume, None), (front, None)]
CASES += [(plate, obstacle), (front, patches), (waves, scattered)]


def ours(X, Y, new):
    model = FunctionalKriging().fit(X, Y)
    return *model.predict(new, return_std=True), model


def peer(X, Y, new):
    """Predict the mean and std by 8 tuned scikit-learn models on principal components."""
    is_gap = np.isnan(Y)
    if is_gap.any():
        Y = np.where(is_gap, np.nansum(Y, axis=0) / np.maximum(np.sum(~is_gap, axis=0), 1), Y)
    pca = PCA(8, random_state=0)
    models = [tuned_sklearn(X, y) for y in pca.fit_transform(Y.reshape(len(Y), -1)).T]
    means, stds = np.transpose([model.predict(new, return_std=True) for model in models], (1, 2, 0))
    mean, std = pca.inverse_transform(means), np.sqrt(stds**2 @ pca.components_**2)
    return mean.reshape(-1, SIDE, SIDE), std.reshape(-1, SIDE, SIDE)


def steadily_timed(function):
    """Take the least of more timings: fresh memory can cost as much time as a model's own work."""
    return cpu_timed(function, repeats=5, budget=20.0)


def compare(function, spoil):
    X, new = (qmc.LatinHypercube(N_INPUTS, seed=seed).random(N_RUNS) for seed in (0, 1))
    Y, true = (np.array([function(x) for x in rows]) for rows in (X, new))
    if spoil:
        spoil(Y)
    is_known = ~np.isnan(Y).all(axis=0)
    peer_seconds, (peer_mean, _) = steadily_timed(partial(peer, X, Y, new))
    seconds, (mean, _, model) = steadily_timed(partial(ours, X, Y, new))
    true = true[:, is_known]
    lower, upper = (limit[:, is_known] for limit in model.predict_interval(new))
    return [
        function.__name__,
        spoil.__name__ if spoil else "",
        seconds,
        seconds / peer_seconds,
        peak_bytes(partial(ours, X, Y, new)) / Y.nbytes,
        relative_error(mean[:, is_known], true),
        relative_error(peer_mean[:, is_known], true),
        interval_coverage(true, lower, upper),
    ]


def measure():
    header = ["field", "missing", "seconds", "time / peer's", "memory / y's"]
    header += ["error", "peer's", "coverage"]
    return f"""
Each model fits {N_RUNS} runs of a {SIDE} x {SIDE} field with {N_INPUTS} inputs, and predicts \
{N_RUNS} new fields with
their std. The peer is 8 tuned scikit-learn models on principal components, from the randomised
solver, with each gap at its cell's mean. Memory is the peak beyond y itself, and the two results
alone take twice the size of y. Times are the least of five CPU times on one thread. Errors are
RMSEs over the std of y, and coverage is that of 95% intervals. No run has the obstacle's cells; a
third of the runs lack a patch of 9% of the cells; and scattered gaps take 5% of all values. The
plume is kriged as logs.

{table(header, [compare(*case) for case in CASES])}
"""
