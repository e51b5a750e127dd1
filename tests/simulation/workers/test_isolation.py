"""On local processes, a run that hangs or crashes costs that run alone."""

import os
import signal
import subprocess
import sys
import threading
import time
from types import ModuleType

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import interrupt_the_record_of, is_alive, wait_until
from numpy.testing import assert_array_equal

from skfkrig.simulation import SimulationWarning, run_design

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def table(*actions):
    return pd.DataFrame({"n": range(len(actions)), "action": actions})


def troubled(folder):
    """Return a simulator that does as its row says, and leaves a line for each start."""

    def simulator(row):
        with open(f"{folder}/starts", "a") as file:
            print(row["n"], file=file)
        if row["action"] == "exit":
            os._exit(3)
        if row["action"] == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if row["action"] == "interrupt":
            os.kill(os.getppid(), signal.SIGINT)
        if row["action"] in ("hang", "interrupt"):
            program = subprocess.Popen(["sleep", "600"], start_new_session=True)
            with open(f"{folder}/pids", "a") as file:
                print(program.pid, os.getpid(), file=file)
            try:
                time.sleep(600)
            except Exception:
                return -1
        return row["n"]

    return simulator


def numbers_in(path):
    return sorted(map(int, path.read_text().split()))


BACKENDS = [
    pytest.param("loky", None, marks=pytest.mark.slow),
    pytest.param("loky", 2, marks=pytest.mark.slow),
    ("threading", 2),
]


@pytest.mark.parametrize(("backend", "n_jobs"), BACKENDS)
def test_hangs_and_crashes_cost_no_other_run(tmp_path, backend, n_jobs):
    design = table("work", "hang", "exit", "work", "kill", "work")
    with joblib.parallel_config(backend), pytest.warns(SimulationWarning) as caught:
        y = run_design(troubled(str(tmp_path)), design, timeout=0.7, n_jobs=n_jobs)
    assert_array_equal(y, [0, np.nan, np.nan, 3, np.nan, 5])
    assert numbers_in(tmp_path / "starts") == list(range(6))
    hung, exited, killed = (failure["error"] for failure in caught[0].message.failures)
    assert "timed out" in hung
    assert "in simulator" in hung  # where it was
    assert "worker process died, with exit code 3" in exited
    assert "signal 9" in killed
    wait_until(lambda: not any(map(is_alive, numbers_in(tmp_path / "pids"))))


def test_a_crash_is_retried(tmp_path):
    with pytest.warns(SimulationWarning, match="row 0, .*worker process died"):
        y = run_design(troubled(str(tmp_path)), table("exit", "work"), n_jobs=2, retries=1)
    assert_array_equal(y, [np.nan, 1])
    assert numbers_in(tmp_path / "starts") == [0, 0, 1]


@pytest.fixture
def hears_ctrl_c():
    """A job that a shell starts in the background ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("hears_ctrl_c")
def test_ctrl_c_ends_the_runs_under_way_and_keeps_the_rest(tmp_path):
    design = table("hang", "work", "work", "interrupt", "work")
    with pytest.raises(KeyboardInterrupt) as caught:
        run_design(troubled(str(tmp_path)), design, n_jobs=2)
    assert_array_equal(caught.value.outputs, [np.nan, 1, 2, np.nan, np.nan])
    assert 4 not in numbers_in(tmp_path / "starts")


@pytest.mark.parametrize(("backend", "n_jobs"), BACKENDS)
def test_ctrl_c_keeps_the_run_that_has_just_finished(monkeypatch, backend, n_jobs):
    interrupt_the_record_of(monkeypatch, [2])
    with joblib.parallel_config(backend), pytest.raises(KeyboardInterrupt) as caught:
        run_design(np.sum, [[1], [2], [3]], n_jobs=n_jobs)
    assert caught.value.outputs[1] == 2


def test_a_simulator_that_workers_cannot_have_is_an_error(monkeypatch):
    module = ModuleType("only_here")
    exec("def simulator(row): return 1", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    with pytest.raises(ImportError, match=r"could not load the simulator.*only_here"):
        run_design(module.simulator, table("a", "b", "c"), n_jobs=2)
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to a worker"):
        run_design(lambda row: lock.locked(), table("a"), timeout=9)


def test_workers_share_the_cores_and_cannot_read_the_requests(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)

    def simulator(row):
        return [float(os.environ["OMP_NUM_THREADS"]), len(sys.stdin.read())]

    expected = [max(joblib.cpu_count() // 2, 1), 0]
    assert_array_equal(run_design(simulator, table("a", "b"), n_jobs=2), [expected, expected])


@pytest.mark.slow
def test_when_the_job_is_killed_its_runs_end_and_a_finished_one_is_stored(tmp_path):
    # The second run stops its parent, which so never hears that the run has finished.
    script = """
import os, signal, sys, time
from skfkrig.simulation import run_design
def simulator(x):
    os.write(1, b"%d " % os.getpid())
    if x[0] == 0:
        time.sleep(600)
    time.sleep(0.5)
    os.kill(os.getppid(), signal.SIGSTOP)
    os.write(1, b"\\n")
    return 7
run_design(simulator, [[0], [1]], n_jobs=2, cache_dir=sys.argv[1])
"""
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    arguments = [sys.executable, "-c", script, tmp_path / "runs"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, env=environment) as job:
        children = [int(pid) for pid in job.stdout.readline().split()]
        wait_until(lambda: any(tmp_path.glob("skfkrig-*/reply")))
        job.kill()
    wait_until(lambda: not any(map(is_alive, children)))
    assert not any(tmp_path.glob("skfkrig-*"))
    assert (
        run_design(pytest.fail, [[1]], cache_dir=tmp_path / "runs", simulator_id="simulator") == 7
    )


@pytest.mark.slow
def test_without_process_groups_a_timeout_still_lets_the_run_clean_up(tmp_path, monkeypatch):
    def simulator(row):
        try:
            while True:
                time.sleep(0.01)
        finally:
            (tmp_path / "licence returned").touch()

    monkeypatch.delattr(os, "killpg")  # as on Windows
    with pytest.warns(SimulationWarning, match="timed out") as caught:
        run_design(simulator, table("a"), timeout=0.5)
    assert "in simulator" in caught[0].message.failures[0]["error"]
    assert (tmp_path / "licence returned").exists()


@pytest.mark.slow
def test_without_process_groups_a_killed_job_still_leaves_no_program():
    script = """
import os, subprocess
from skfkrig.simulation import run_design
def simulator(x):
    del os.killpg  # as on Windows
    program = subprocess.Popen(["sleep", "60"])
    print(program.pid, flush=True)
    program.wait()
run_design(simulator, [[0]], timeout=60)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as job:
        program = int(job.stdout.readline())
        job.kill()
    wait_until(lambda: not is_alive(program), seconds=20)


def test_a_copied_random_generator_is_pointed_out():
    rng = np.random.default_rng(0)
    with pytest.warns(SimulationWarning, match="random generator 'rng'"):
        run_design(lambda row: rng.normal(), table("a"), timeout=60)
