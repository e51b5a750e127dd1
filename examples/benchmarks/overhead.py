"""What `run_design` itself costs for each run, beside joblib's `Memory` on the same runs."""

import tempfile
import time

import joblib
import numpy as np
from common import table
from distributed import Client

from skfkrig.simulation import Command, run_design

SIZES = (1000, 10_000)


def simulator(row):
    return row.sum() * np.ones(50)


def with_skfkrig(X, folder, n_jobs):
    run_design(simulator, X, cache_dir=folder, n_jobs=n_jobs)


def with_command(X, folder, n_jobs):
    command = Command(["true", "{x0}", "{x1}", "{x2}"], None, lambda _: 1.0, f"{folder}/work")
    run_design(command, X, cache_dir=f"{folder}/runs", n_jobs=n_jobs)


def with_memory(X, folder, n_jobs):
    cached = joblib.Memory(folder, verbose=0).cache(simulator)
    joblib.Parallel(n_jobs, batch_size=1)(joblib.delayed(cached)(row) for row in X)


def seconds_a_run(job, n_runs, n_jobs):
    """Return the time for each run when all are new, and when all are cached."""
    X = np.random.default_rng(0).random((n_runs, 3))
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            start = time.perf_counter()
            job(X, folder, n_jobs)
            seconds.append(time.perf_counter() - start)
    return np.array(seconds) / n_runs


def row_for(label, job, n_jobs, has_peer=True):
    seconds_a_run(job, 20, n_jobs)  # imports
    small, large = (seconds_a_run(job, size, n_jobs) for size in SIZES)
    over_peer = small / seconds_a_run(with_memory, SIZES[0], n_jobs) if has_peer else ["", ""]
    return [label, *(large / small), *over_peer]


def measure():
    rows = [
        row_for("in series", with_skfkrig, None),
        row_for("2 processes", with_skfkrig, 2),
        row_for("a `Command`, in series", with_command, None, has_peer=False),
    ]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **options), joblib.parallel_config("dask"):
        rows.append(row_for("2 Dask workers", with_skfkrig, -1))
    header = ["", "new, 10,000 / 1000", "cached, 10,000 / 1000", "new / joblib", "cached / joblib"]
    return f"""
The time for each run of a simulator that takes none itself, with a cache. The first two columns
compare designs of two sizes. The others compare 1000 runs with `joblib.Parallel` and
`joblib.Memory`, which neither force a result to the disk nor outlive a crash.
With workers, much of the time is the few seconds in which the job checks the simulator's module.

{table(header, rows)}
"""
