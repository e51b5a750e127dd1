"""Every parallel loop gives the same results on Dask, and outlives its workers."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager

import dask
import joblib
import numpy as np
import pytest
from distributed import Client, KilledWorker, LocalCluster, SchedulerPlugin
from helpers import curves, design, interrupt_the_record_of, surface, wait_until
from many_runs import creased, small_sizes
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import BayesianProfileKriging, InSituEmulator, Kriging, SCADKriging
from skfkrig._core.parallel import Workers
from skfkrig.design import MaxProSampler
from skfkrig.simulation import SimulationWarning, run_design

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning"),
]


@contextmanager
def replacing_lost_workers(cluster, client):
    """Do as a batch queue would, since a nanny now and then fails to restart a killed worker."""
    is_over = threading.Event()

    def keep():
        last_seen = time.monotonic()
        while not is_over.wait(0.5):
            if client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > 45:  # on a busy machine a restart takes 20 s
                cluster.scale(len(cluster.worker_spec) + 1)
                last_seen = time.monotonic()

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        is_over.set()
        keeper.join()


@contextmanager
def on_dask(folder, n_workers, n_threads):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": folder}
    with (
        LocalCluster(n_workers=n_workers, threads_per_worker=n_threads, **options) as cluster,
        Client(cluster) as client,
        replacing_lost_workers(cluster, client),
        joblib.parallel_config(backend="dask"),
    ):
        yield client


def results(n_jobs, cache_dir):
    X = design(16)
    new = design(5, seed=1)
    t = np.linspace(0, 1, 5)
    return [
        run_design(np.cumsum, X, n_jobs=n_jobs, cache_dir=cache_dir, verbose=1),
        MaxProSampler(3, 10, n_restarts=2, n_jobs=n_jobs, random_state=0).sample(),
        SCADKriging(n_jobs=n_jobs).fit(X, surface(X)).predict(new),
        InSituEmulator(n_restarts=3, n_jobs=n_jobs).fit(X, curves(X, t)).predict(new),
        BayesianProfileKriging(n_draws=400, n_jobs=n_jobs).fit(X, curves(X, t)).predict(new),
    ]


def local_results(n_jobs):
    X = design(1000, 3)
    with small_sizes():
        model = Kriging(n_jobs=n_jobs, outliers="ignore").fit(X, creased(X))
        return model.predict(design(500, 3, seed=1), return_std=True)


def test_series_processes_and_dask_agree(tmp_path, monkeypatch):
    series = results(None, tmp_path / "a")
    processes = results(2, tmp_path / "b")
    no_second_chance = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with no_second_chance, on_dask(tmp_path, n_workers=2, n_threads=1) as client:
        on_cluster = results(-1, tmp_path / "c")
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
        local_on_cluster = local_results(-1)
        executed_later = client.run(lambda dask_worker: dask_worker.state.executed_count)
        interrupt_the_record_of(monkeypatch, [2])
        with pytest.raises(KeyboardInterrupt) as interrupted:
            run_design(np.sum, [[1], [2], [3]], n_jobs=-1)
        with pytest.raises(KilledWorker):  # and no endless wait
            Workers(-1).map(os._exit, [1], "fits")
    assert interrupted.value.outputs[1] == 2
    least_tasks = [16, 3, 5, 4, 4]  # for each of the results
    assert sum(executed.values()) >= sum(least_tasks)
    for expected, *others in zip(series, processes, on_cluster, strict=True):
        assert_array_equal(others, [expected, expected])
    assert all(executed_later[worker] > executed[worker] for worker in executed)
    assert_allclose([local_results(2), local_on_cluster], [local_results(None)] * 2, atol=1e-9)


HANGS, RAISES, CRASHES, KILLS_WORKER = [3, 150], [20, 170], [40, 130], [190]
TROUBLED = f"""
import os, signal, time
def simulator(row):
    n = int(row[0])
    if n in {HANGS}:
        time.sleep(600)
    if n in {RAISES}:
        raise ArithmeticError("diverged")
    if n in {CRASHES}:
        os._exit(1)
    if n in {KILLS_WORKER}:
        time.sleep(0.3)  # a run that ends at the very instant of the kill cannot be saved
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(600)
    with open(os.path.join(FOLDER, "finished"), "a") as file:
        print(n, file=file)
    return n
"""
JOB = f"""
import sys, joblib, numpy
from distributed import Client
from skfkrig.simulation import run_design
FOLDER = sys.argv[2]
{TROUBLED}
with Client(sys.argv[1]), joblib.parallel_config(backend="dask"):
    run_design(simulator, numpy.arange(200)[:, None], timeout=2, cache_dir=FOLDER + "/runs")
"""


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_200_runs_with_hangs_crashes_and_a_killed_job_lose_and_repeat_nothing(tmp_path):
    variables = {"FOLDER": str(tmp_path), "__name__": "__main__"}
    exec(TROUBLED, variables)
    X = np.arange(200)[:, None]
    with on_dask(tmp_path, n_workers=1, n_threads=3) as client:
        arguments = [sys.executable, "-c", JOB, client.scheduler.address, tmp_path]
        with subprocess.Popen(arguments) as job:
            wait_until(lambda: len(list(tmp_path.glob("runs/*/*.npz"))) >= 100)
            job.send_signal(signal.SIGKILL)

        def is_idle():
            """A run may kill the worker while it is asked, and it then gives no answer."""
            found = client.run(
                lambda dask_worker: not dask_worker.active_threads, on_error="ignore"
            )
            return list(found.values()) == [True]

        wait_until(is_idle)
        assert len((tmp_path / "finished").read_text().split()) < 190

        with pytest.warns(SimulationWarning, match="7 of 200 runs failed") as caught:
            y = run_design(variables["simulator"], X, timeout=2, cache_dir=tmp_path / "runs")

    errors = {failure["row"]: failure["error"] for failure in caught[0].message.failures}
    causes = {"timed out": HANGS, "diverged": RAISES, "exit code 1": CRASHES, "alone": KILLS_WORKER}
    for words, rows in causes.items():
        assert [row for row, error in errors.items() if words in error] == rows
    assert_array_equal(y, np.where(np.isin(X[:, 0], list(errors)), np.nan, X[:, 0]))
    times_finished = Counter((tmp_path / "finished").read_text().split())
    assert Counter(times_finished.values()) == {1: 193}


class LoseAWorker(SchedulerPlugin):
    """Remove the first worker that has data, as the end of its walltime would."""

    def start(self, scheduler):
        self.scheduler, self.lost = scheduler, None

    def transition(self, key, start, finish, *_, worker=None, **__):
        if finish == "memory" and worker is not None and self.lost is None:
            self.lost = worker
            self.scheduler.loop.add_callback(self.scheduler.remove_worker, worker, stimulus_id="x")


def test_the_local_solver_calls_up_workers_and_outlives_one(tmp_path):
    expected, loss = local_results(None), LoseAWorker()
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, processes=False, local_directory=tmp_path, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask", client=client),
    ):
        cluster.scheduler.add_plugin(loss)
        loss.start(cluster.scheduler)
        cluster.adapt(minimum=0, maximum=2, interval="100ms", wait_count=1000)
        assert_allclose(local_results(-1), expected, atol=1e-9)
    assert loss.lost is not None
