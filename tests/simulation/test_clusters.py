"""Every parallel loop gives the same results in series, on processes and on Dask."""

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import curves, design, surface
from numpy.testing import assert_array_equal

from skfkrig import BayesianProfileKriging, InSituEmulator, SCADKriging
from skfkrig.design import MaxProSampler
from skfkrig.simulation import run_design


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


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_series_processes_and_dask_agree(tmp_path):
    series = results(None, tmp_path / "a")
    processes = results(2, tmp_path / "b")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        on_dask = results(-1, tmp_path / "c")
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    least_tasks = [16, 3, 5, 4, 4]  # for each of the results
    assert sum(executed.values()) >= sum(least_tasks)
    for expected, *others in zip(series, processes, on_dask, strict=True):
        assert_array_equal(others, [expected, expected])
