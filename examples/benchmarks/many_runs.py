"""The local solver, beside the Vecchia model of gpboost and beside the exact solver."""

import re
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import cpu_timed, geometric_mean, relative_error, table
from fresh import FRESH
from functions import sample

from skfkrig import Kriging
from skfkrig.metrics import interval_coverage

# Each is a function that was never tuned on, and its noise as a share of its std.
CASES = {
    "smooth: ebola, 8 inputs": ("ebola", 0.0),
    "rough: genz_continuous, 10 inputs": ("genz_continuous", 0.0),
    "noisy: griewank, 6 inputs": ("griewank", 0.1),
}
N_TEST = 2000


def runs_of(case, n):
    name, noise = CASES[case]
    X, y, X_test, y_test = sample(*FRESH[name], n, seed=0, n_test=N_TEST)
    return X, y + noise * y_test.std() * np.random.default_rng(1).standard_normal(n), X_test, y_test


def with_skfkrig(X, y, X_test, solver="auto"):
    return Kriging(solver=solver).fit(X, y).predict(X_test, return_std=True)


def with_gpboost(X, y, X_test):
    import gpboost

    model = gpboost.GPModel(
        gp_coords=X,
        cov_function="matern_ard",
        cov_fct_shape=2.5,
        gp_approx="vecchia",
        num_parallel_threads=1,
    )
    model.fit(y=(y - y.mean()) / y.std(), X=np.ones((len(X), 1)))
    answer = model.predict(
        gp_coords_pred=X_test,
        X_pred=np.ones((len(X_test), 1)),
        predict_var=True,
        predict_response=False,
    )
    return y.mean() + y.std() * answer["mu"], y.std() * np.sqrt(np.maximum(answer["var"], 0))


def scores(emulator, case, n, **options):
    """Return the CPU seconds, the error and the coverage."""
    X, y, X_test, y_test = runs_of(case, n)
    seconds, (mean, std) = cpu_timed(lambda: emulator(X, y, X_test, **options), repeats=1)
    result = seconds, relative_error(mean, y_test), np.mean(np.abs(mean - y_test) < 1.96 * std)
    print(emulator.__name__, case, n, options, result, file=sys.stderr)
    return result


def beside_the_peer():
    rows = []
    for case in CASES:
        seconds, error, coverage = scores(with_skfkrig, case, 30_000)
        peer_seconds, peer_error, peer_coverage = scores(with_gpboost, case, 30_000)
        rows.append([case, error, error / peer_error, seconds / peer_seconds, coverage])
        rows[-1].append(peer_coverage)
    header = ["30,000 runs", "error", "over gpboost's", "time over gpboost's", "coverage"]
    return table([*header, "gpboost's coverage"], rows)


def beside_exact():
    def error(case, n, solver):
        return scores(with_skfkrig, case, n, solver=solver)[1]

    rows = []
    for case in CASES:
        rows.append(
            [
                case,
                error(case, 3000, "local") / error(case, 3000, "exact"),
                error(case, 4001, "auto") / error(case, 4000, "auto"),
                error(case, 100_000, "auto") / error(case, 2000, "exact"),
            ]
        )
    rows.append(["geometric mean", *map(geometric_mean, np.array(rows)[:, 1:].T.astype(float))])
    header = ["error", "local over exact, 3000 runs", "4001 runs over 4000", "100,000 over 2000"]
    return table(header, rows)


def at_corners():
    rows = []
    for case, (name, _) in CASES.items():
        X, y, _, _ = runs_of(case, 10_000)
        function, n_inputs = FRESH[name]
        corners = np.random.default_rng(0).integers(2, size=(N_TEST, n_inputs)).astype(float)
        interval = Kriging().fit(X, y).predict_interval(corners)
        rows.append([case, interval_coverage(function(corners), *interval)])
    return table(["10,000 runs", "coverage at the corners"], rows)


def seconds_and_peak(n):
    seconds, _, _ = scores(with_skfkrig, next(iter(CASES)), n)
    status = Path("/proc/self/status").read_text()  # getrusage would count the parent's peak
    return seconds, int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024 / 1e9


def growth():
    rows, before = [], np.nan
    for n in (10_000, 100_000, 1_000_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
            seconds, peak = fresh_process.submit(seconds_and_peak, n).result()
        rows.append([f"{n:,}", "" if np.isnan(before) else seconds / before, peak])
        before = seconds
    return table(["runs of 8 inputs", "time over the row above", "peak of the process, GB"], rows)


def measure():
    return f"""
A default `Kriging` fit and {N_TEST} predictions with their std, in CPU time on one thread. Errors
are RMSEs over the function's std, and coverage is that of the function in 95% intervals. The peer
is gpboost's Vecchia model, with a Matérn 5/2 kernel in each input and its default neighbours. These
functions were never tuned on. The noise has a tenth of the function's std.

{beside_the_peer()}

`solver="auto"` turns local above 4000 runs.

{beside_exact()}

{at_corners()}

{growth()}
"""
