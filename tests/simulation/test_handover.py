"""Another process runs what the caller would have run, or the job stops and says what differs."""

import os
import threading
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

from skfkrig.simulation import SimulationWarning, run_design

X = np.array([[1.0], [2.0]])

PLANT = """
import functools, logging, threading, time
import numpy as np
import {parts} as parts

GAIN, SETTINGS, CALLS = 1.0, {{"mesh": [1]}}, 0
LOCK, LOG = threading.Lock(), logging.getLogger(__name__)
STARTED, BIAS = time.time(), np.random.default_rng().random(2)

def logged(function):
    scale = 1
    @functools.wraps(function)
    def wrapper(*arguments):
        LOG.debug("called")
        return scale * function(*arguments)
    return wrapper

@logged
def decorated(): return GAIN

@functools.lru_cache
def remembered(x): return parts.SLOPE

def helper(step=1): return step
def swapped(): return 1

class Base:
    order = 1

class Solver(Base):
    @classmethod
    def solve(cls): return cls.order

def run(x):
    global CALLS
    from {inner} import DEPTH
    with LOCK:
        CALLS += 1
    return [
        GAIN, SETTINGS["mesh"][0], decorated(), remembered(x[0]), helper(), swapped(),
        Solver.solve(), DEPTH, STARTED, BIAS[0], 7,
    ]
"""


def test_a_child_has_all_that_the_caller_has_changed(own_module):
    parts, inner = own_module.load("SLOPE = 1"), own_module.load("DEPTH = 1")
    source = PLANT.format(parts=parts.__name__, inner=inner.__name__)
    plant = own_module.load(source)
    plant.GAIN, plant.SETTINGS["mesh"][0], parts.SLOPE, inner.DEPTH = 2, 3, 4, 5
    plant.helper.__defaults__, plant.swapped, plant.Base.order = (6,), lambda: 8, 9
    plant.decorated.__closure__[1].cell_contents = 10
    own_module.write(source.replace("0], 7", "0], 77"), plant.__name__)  # edited, and not reloaded
    expected = run_design(plant.run, X)
    assert_array_equal(expected[0, :8], [2, 3, 20, 4, 6, 8, 9, 5])
    assert_array_equal(run_design(lambda x: plant.run(x), X, n_jobs=2), expected)


@pytest.mark.slow
def test_what_cannot_be_sent_stops_the_job_unless_it_has_an_id(own_module, tmp_path):
    plant = own_module.load("ENGINE = None\ndef run(x): return x[0] if ENGINE is None else -1")
    plant.ENGINE = threading.Lock()
    run = partial(run_design, plant.run, X, timeout=60, cache_dir=tmp_path / "runs")
    with pytest.raises(RuntimeError, match=r"differs in \['plant_\w+.ENGINE'\].*simulator_id"):
        run()
    assert not list(tmp_path.glob("runs/*/*.npz"))
    with pytest.warns(SimulationWarning, match="ENGINE.*cannot be sent"):
        assert_array_equal(run(simulator_id="v1"), [1, 2])


@pytest.mark.slow
def test_each_worker_keeps_its_own_scratch_name(own_module):
    plant = own_module.load("""
        import os
        SCRATCH = f"run-{os.getpid()}"
        def run(x): return SCRATCH == f"run-{os.getpid()}"
    """)
    with pytest.warns(SimulationWarning, match="SCRATCH.*other values at each import"):
        assert_array_equal(run_design(plant.run, X, n_jobs=2), [1, 1])


@pytest.mark.skipif(joblib.__version__ < "1.5", reason="joblib takes an initializer from 1.5")
@pytest.mark.slow
def test_joblibs_initializer_prepares_the_workers_and_counts_in_the_cache(own_module, tmp_path):
    plant = own_module.load("""
        import os
        AT_IMPORT, IN_WORKER, BY_CALLER = int(os.environ.get("PLANT_GAIN", 1)), 1, 1
        def run(x): return [AT_IMPORT, IN_WORKER, BY_CALLER]
    """)
    plant.BY_CALLER = 4

    def prepare(name, gain):
        os.environ["PLANT_GAIN"] = str(gain)
        __import__(name).IN_WORKER = 3

    run = partial(run_design, plant.run, X, cache_dir=tmp_path / "runs")
    with joblib.parallel_config("loky", initializer=prepare, initargs=(plant.__name__, 2)):
        assert_array_equal(run(n_jobs=2), [[2, 3, 4]] * 2)
    with pytest.warns(SimulationWarning, match="initializer"):
        assert_array_equal(run(), [[1, 1, 4]] * 2)
    with (
        joblib.parallel_config("multiprocessing", initializer=lambda: 1 / 0),
        pytest.raises(RuntimeError, match=r"initializer failed(.|\n)*ZeroDivisionError"),
    ):
        run_design(np.sum, X, n_jobs=2)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.slow
def test_a_dask_worker_runs_neither_an_old_module_nor_another_file(own_module, tmp_path):
    source = "import os\nGAIN = {}\ndef run(x): return [GAIN, os.getpid()]"
    plant, lazy = own_module.load(source.format(1)), own_module.write("GAIN = 1")
    variables = {"__name__": "__main__"}
    exec(f"def run(x):\n  import {lazy}\n  return {lazy}.GAIN", variables)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        (worker,) = client.run(os.getpid).values()
        assert_array_equal(run_design(plant.run, X), [[1, worker]] * 2)
        plant.GAIN = 5
        assert_array_equal(run_design(plant.run, X)[:, 0], [5, 5])

        assert run_design(variables["run"], X[:1]) == 1
        own_module.write("GAIN = 2", lazy)
        assert run_design(variables["run"], X[:1]) == 2

        elsewhere = own_module.load(source.format(1))
        there = tmp_path / "there"
        there.mkdir()
        Path(there, f"{elsewhere.__name__}.py").write_text(source.format(3))
        client.run(lambda: __import__("sys").path.insert(0, str(there)))
        with pytest.raises(RuntimeError, match=r"GAIN.*the same files"):
            run_design(elsewhere.run, X)
