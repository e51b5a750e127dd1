"""Timing, memory and peers for the benchmarks."""

import time
import tracemalloc
import warnings

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits


def timed(function, repeats=3, budget=4.0, clock=time.perf_counter):
    """Return the least of a few timings, and the result. Slow calls are not repeated."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        time.sleep(0.15)  # let the last library's threads stop spinning
        result = None  # which frees its memory for the next call
        start = clock()
        result = function()
        times.append(clock() - start)
    return min(times), result


def cpu_timed(function, repeats=3, budget=4.0):
    """Return the same in CPU time on one thread, which other work on the machine disturbs less."""
    with threadpool_limits(1):
        return timed(function, repeats, budget, clock=time.process_time)


def peak_bytes(function):
    """Return the most memory that a call holds at once, as numpy and Python report it."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def tuned_sklearn(X, y, is_noisy=False):
    """Fit scikit-learn's GP as a careful user would: Matérn 5/2 per input, two restarts."""
    kernel = ConstantKernel() * Matern(np.ones(X.shape[1]), nu=2.5)
    if is_noisy:
        kernel += WhiteKernel(1e-2)
    model = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=2, random_state=0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(X, y)


def relative_error(predicted, true):
    """Return the RMSE over the outputs' root mean variance."""
    return float(np.sqrt(np.mean((predicted - true) ** 2) / np.mean(true.var(0))))


def geometric_mean(values):
    """Return the geometric mean."""
    return float(np.exp(np.mean(np.log(values))))


def table(header, rows):
    """Return a Markdown table; numbers get three significant digits."""

    def line(cells):
        return (
            "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |"
        )

    return "\n".join([line(header), line(["---"] * len(header)), *map(line, rows)])
