"""Data, and plain dense formulas that share no code with the package."""

import time
import tracemalloc

import numpy as np
import psutil

from skfkrig.simulation._ledger import Ledger

WEAK_FIT = "ignore:.*better than the mean"


def design(n, p=2, seed=0):
    rng = np.random.default_rng(seed)
    return (np.argsort(rng.random((n, p)), axis=0) + rng.random((n, p))) / n


def surface(X):
    return np.sin(6 * X[:, 0]) + X[:, 1] ** 2


def kinked(X):
    """A function with a crease, which no smooth kernel fits closely."""
    return np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1]) + np.abs(X[:, -1] - 0.4)


def rmse(a, b):
    return np.sqrt(np.nanmean((a - b) ** 2))


def coverage(model, X, truth, **options):
    """Return the share of the true values that lie in the model's intervals."""
    lower, upper = model.predict_interval(X, **options)
    return np.mean((lower <= truth) & (truth <= upper))


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def unit(X, reference=None):
    reference = X if reference is None else reference
    return (X - reference.min(0)) / np.ptp(reference, axis=0)


def correlation(A, B, theta, kernel="gaussian", power=1.9):
    d = np.abs(A[:, None] - B[None])
    if kernel in ("exponential", "power_exponential"):
        return np.exp(-np.sum(theta * d ** (1 if kernel == "exponential" else power), -1))
    r = np.sqrt(np.sum(theta * d**2, -1))
    return {
        "gaussian": np.exp(-(r**2)),
        "matern52": (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
        "matern32": (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    }[kernel]


def dense_kriging(K, F, y, cross, F_new, prior):
    """Return universal kriging's results; `cov` is relative to the process variance."""
    inverse = np.linalg.inv(K)
    gram = F.T @ inverse @ F
    coef = np.linalg.solve(gram, F.T @ inverse @ y)
    residual = y - F @ coef
    h = F_new - cross @ inverse @ F
    return {
        "mean": F_new @ coef + cross @ inverse @ residual,
        "cov": prior - cross @ inverse @ cross.T + h @ np.linalg.solve(gram, h.T),
        "coef": coef,
        "quad": residual.T @ inverse @ residual,
        "log_det": np.linalg.slogdet(K)[1],
        "log_det_gram": np.linalg.slogdet(gram)[1],
    }


def differences(function, x, step=1e-5):
    """Return central differences, stacked on the last axis."""
    steps = step * np.eye(x.shape[-1])
    return np.stack([(function(x + e) - function(x - e)) / (2 * step) for e in steps], axis=-1)


def curves(X, t):
    return np.sin(3 * X[:, :1] + 4 * t) * (1 + X[:, 1:2] * t) + X[:, -1:] / 3


def with_gaps(Y, pattern, seed=0):
    """Blank cells: "whole", "truncated", "late", "holes" (truncated too) or "scattered"."""
    (n, m), rng = Y.shape, np.random.default_rng(seed)
    lengths = rng.integers(m // 3, m + 1, n)
    lengths[rng.choice(n, n // 3, replace=False)] = m
    seen = (np.arange(m) < lengths[:, None]) | (pattern in ("whole", "scattered"))
    if pattern in ("holes", "scattered"):
        seen &= rng.random((n, m)) > 0.15
    return np.where(seen[:, ::-1] if pattern == "late" else seen, Y, np.nan)


def grid(*levels):
    """Return a full factorial on [0, 1], with so many levels of each input."""
    axes = np.meshgrid(*(np.linspace(0, 1, count) for count in levels), indexing="ij")
    return np.stack(axes, axis=-1).reshape(-1, len(levels))


def trajectories(count, p, n_levels=6, seed=0):
    """Return Morris's design: from each start, every input in turn moves by half its levels."""
    rng, rows = np.random.default_rng(seed), []
    for start in rng.integers(n_levels, size=(count, p)):
        has_moved = np.arange(p + 1)[:, None] > rng.permutation(p)
        rows.append((start + has_moved * n_levels // 2) % n_levels)
    return np.vstack(rows) / (n_levels - 1)


def sweeps(n_levels, p):
    """Return runs that move one input at a time from a base case."""
    moved = np.repeat(np.eye(p, dtype=bool), n_levels, axis=0)
    return np.where(moved, np.tile(np.linspace(0, 1, n_levels), p)[:, None], 0.45)


def finite_differences(n_bases, p, seed=0):
    """Return some base cases, each followed by a tiny step in every input."""
    steps = np.vstack([np.zeros(p), 1e-3 * np.eye(p)])
    return (design(n_bases, p, seed)[:, None] + steps).reshape(-1, p)


class Counting:
    """A simulator that records the rows it is given."""

    def __init__(self, function):
        self.function = function
        self.calls = []

    def __call__(self, row):
        self.calls.append(row)
        return self.function(row)


def is_alive(pid):
    """Tell whether a process is running. One that has ended may wait to be reaped."""
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def interrupt_the_record_of(monkeypatch, row):
    """Press Ctrl-C once, just as the job takes on the finished run at a row."""
    record, pressed = Ledger.record, []

    def interrupted(ledger, run, *args, **kwargs):
        if list(run.row) == row and not pressed:
            pressed.append(True)
            raise KeyboardInterrupt
        record(ledger, run, *args, **kwargs)

    monkeypatch.setattr(Ledger, "record", interrupted)
