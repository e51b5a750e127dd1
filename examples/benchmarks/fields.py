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


def ours(X, Y, new):
    model = FunctionalKriging().fit(X, Y)
    return *model.predict(new, return_std=True), model


def peer(X, Y, new):
    """Predict the mean and std by 8 tuned scikit-learn models on principal components."""
    pca = PCA(8, random_state=0)
    models = [tuned_sklearn(X, y) for y in pca.fit_transform(Y.reshape(len(Y), -1)).T]
    means, stds = np.transpose([model.predict(new, return_std=True) for model in models], (1, 2, 0))
    mean, std = pca.inverse_transform(means), np.sqrt(stds**2 @ pca.components_**2)
    return mean.reshape(-1, SIDE, SIDE), std.reshape(-1, SIDE, SIDE)


def compare(function):
    X, new = (qmc.LatinHypercube(N_INPUTS, seed=seed).random(N_RUNS) for seed in (0, 1))
    Y, true = (np.array([function(x) for x in rows]) for rows in (X, new))
    peer_seconds, (peer_mean, _) = cpu_timed(partial(peer, X, Y, new))
    seconds, (mean, _, model) = cpu_timed(partial(ours, X, Y, new))
    return [
        function.__name__,
        seconds,
        seconds / peer_seconds,
        peak_bytes(partial(ours, X, Y, new)) / Y.nbytes,
        relative_error(mean, true),
        relative_error(peer_mean, true),
        interval_coverage(true, *model.predict_interval(new)),
    ]


def measure():
    header = ["field", "seconds", "time / peer's", "memory / y's", "error", "peer's", "coverage"]
    return f"""
Each model fits {N_RUNS} runs of a {SIDE} x {SIDE} field with {N_INPUTS} inputs, and predicts \
{N_RUNS} new fields with
their std. The peer is 8 tuned scikit-learn models on principal components, from the randomised
solver. Memory is the peak beyond y itself, and the two results alone take twice the size of y.
Times are CPU times on one thread. Errors are RMSEs over the std of y, and coverage is that of 95%
intervals.

{table(header, [compare(function) for function in (plate, waves, plume, front)])}
"""
