"""Another process runs what the caller would have run, or the job stops and says what differs."""

import os
import pickle
import textwrap
import threading
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

from skfkrig.simulation import SimulationWarning, run_design
from skfkrig.simulation._workers.handover import Handover, _fingerprints
from skfkrig.simulation._workers.variables import variables_of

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

def through(module): return module.OFFSET

@functools.cache
def mesh(): return parts.CELLS
mesh()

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
        Solver.solve(), DEPTH, through(parts), mesh(), STARTED, BIAS[0], 7,
    ]
"""


def test_a_handover_restores_the_callers_value_or_stops_the_job(own_module):
    plant = own_module.load("GAIN = 3\ndef run(x): return GAIN * x[0]")
    variables = variables_of(plant.run)
    expected = _fingerprints(variables)
    values = {each: pickle.dumps(3) for each in variables if each.value() == 3}
    plant.GAIN = 1  # as a worker's import would leave it
    with pytest.raises(RuntimeError, match="GAIN"):
        Handover(expected)()
    Handover(expected, values)()
    assert plant.run([2]) == 6


@pytest.mark.slow
def test_a_child_has_all_that_the_caller_has_changed(own_module):
    parts, inner = own_module.load("SLOPE = OFFSET = CELLS = 1"), own_module.load("DEPTH = 1")
    source = PLANT.format(parts=parts.__name__, inner=inner.__name__)
    plant = own_module.load(source)
    plant.GAIN, plant.SETTINGS["mesh"][0], parts.SLOPE, inner.DEPTH = 2, 3, 4, 5
    plant.helper.__defaults__, plant.swapped, plant.Base.order = (6,), lambda: 8, 9
    plant.decorated.__closure__[1].cell_contents = 10
    parts.OFFSET, parts.CELLS = 11, 12
    plant.mesh.cache_clear()
    own_module.write(source.replace("0], 7", "0], 77"), plant.__name__)  # edited, and not reloaded
    expected = run_design(plant.run, X)
    assert_array_equal(expected[0, :10], [2, 3, 20, 4, 6, 8, 9, 5, 11, 12])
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
def test_workers_side_by_side_keep_their_own_scratch_names(own_module):
    plant = own_module.load("""
        import os
        AT_IMPORT, AT_FIRST_USE = f"run-{os.getpid()}", None
        def run(x):
            global AT_FIRST_USE
            AT_FIRST_USE = AT_FIRST_USE or f"run-{os.getpid()}"
            return [name == f"run-{os.getpid()}" for name in (AT_IMPORT, AT_FIRST_USE)]
    """)
    plant.run(X[0])
    with pytest.warns(SimulationWarning, match=r"AT_IMPORT.*AT_FIRST_USE.*keeps its own"):
        assert_array_equal(run_design(plant.run, X, n_jobs=2), np.ones((2, 2)))
    assert_array_equal(run_design(plant.run, X, timeout=60), np.zeros((2, 2)))  # the caller's


@pytest.mark.slow
def test_a_method_that_only_the_file_has_stops_the_job(own_module):
    source = "class Base:\n  def __call__(self, x): return 1\nclass Pipe(Base):\n  pass"
    plant = own_module.load(source)
    own_module.write(source.replace("pass", "def __call__(self, x): return 2"), plant.__name__)
    with pytest.raises(RuntimeError, match=r"the code of plant_\w+.Pipe.*reload"):
        run_design(plant.Pipe(), X, timeout=60)


@pytest.mark.slow
@pytest.mark.skipif(joblib.__version__ < "1.5", reason="joblib takes an initializer from 1.5")
def test_an_initializer_takes_a_queue_and_may_not_hide_the_callers_change(own_module):
    plant = own_module.load("""
        SETTINGS = {"gain": 1, "device": 0}
        def prepare(devices): SETTINGS["device"] = devices.get()
        def run(x): return SETTINGS["gain"] * SETTINGS["device"]
    """)
    with get_context("spawn").Manager() as manager:
        devices = manager.Queue()
        for _ in range(4):
            devices.put(7)
        with joblib.parallel_config("loky", initializer=plant.prepare, initargs=(devices,)):
            assert_array_equal(run_design(plant.run, X, n_jobs=2), [7, 7])
            plant.SETTINGS["gain"] = 5
            with pytest.raises(RuntimeError, match="SETTINGS"):
                run_design(plant.run, X, n_jobs=2)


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
    source = """
        import os, threading
        GAIN, ENGINE, HERE = {}, None, os.path.dirname(__file__)
        def run(x):
            global ENGINE
            ENGINE = ENGINE or threading.Lock()
            return [GAIN, os.getpid(), len(HERE)]
    """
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
        for _ in range(2):  # the engine that the first job starts serves the second
            assert_array_equal(run_design(plant.run, X)[:, :2], [[1, worker]] * 2)
        plant.GAIN = 5
        assert_array_equal(run_design(plant.run, X)[:, 0], [5, 5])

        assert run_design(variables["run"], X[:1]) == 1
        own_module.write("GAIN = 2", lazy)
        assert run_design(variables["run"], X[:1]) == 2

        copied, elsewhere = own_module.load(source.format(1)), own_module.load(source.format(1))
        there = tmp_path / "there"
        there.mkdir()
        Path(there, f"{copied.__name__}.py").write_text(textwrap.dedent(source.format(1)))
        Path(there, f"{elsewhere.__name__}.py").write_text(textwrap.dedent(source.format(3)))
        client.run(lambda: __import__("sys").path.insert(0, str(there)))
        assert run_design(copied.run, X)[0, 2] == len(str(there))
        with pytest.raises(RuntimeError, match=r"GAIN.*the same files"):
            run_design(elsewhere.run, X)


def test_an_unloaded_module_of_a_loaded_package_counts_by_its_file(own_module):
    package = own_module.folder / "own_package"
    package.mkdir()
    (package / "__init__.py").write_text("GAIN = 1")
    (package / "part.py").write_text("GAIN = 2")
    plant = own_module.load("import own_package\ndef run(x):\n  from own_package import GAIN, part")
    found = set(map(str, variables_of(plant.run)))
    assert {"own_package.GAIN", "the code of own_package.part"} <= found
    assert "the code of own_package.GAIN" not in found
