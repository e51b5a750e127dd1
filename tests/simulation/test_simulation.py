import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import Counting, design
from numpy.testing import assert_array_equal

from skfkrig.simulation import SimulationWarning, run_design
from skfkrig.simulation._cache.cache import Cache
from skfkrig.simulation._outputs import Part

X = np.arange(6.0)[:, None]


def test_frames_give_dicts_and_the_cache_ignores_order_and_dtype(tmp_path):
    frame = pd.DataFrame({"n": [1, 2], "../a/b": ["x", None], "c": [0.5, np.nan]})
    simulator = Counting(lambda row: np.ones(row["n"]))
    first = run_design(simulator, frame, cache_dir=tmp_path, simulator_id="../up")
    assert simulator.calls[0] == {"n": 1, "../a/b": "x", "c": 0.5}
    assert_array_equal(first, [[1, np.nan], [1, 1]])
    again = run_design(
        simulator,
        frame.astype({"n": float}).iloc[::-1, ::-1],
        cache_dir=tmp_path,
        simulator_id="../up",
    )
    assert_array_equal(again[::-1], first)
    assert len(simulator.calls) == 2
    assert len(list(tmp_path.glob("*/*.npz"))) == 2


def test_failures_are_reported_and_tried_again(tmp_path):
    def fails_twice(x):
        if x[0] == 4:
            return [np.nan, np.nan]
        return [1 / (int(x[0]) - 1), np.nan]

    simulator = Counting(fails_twice)
    message = r"row 1, inputs \[1.0\]: ZeroDivisionError"
    with pytest.warns(SimulationWarning, match=message) as caught:
        Y = run_design(simulator, X, cache_dir=tmp_path)
    assert [failure["row"] for failure in caught[0].message.failures] == [1, 4]
    assert_array_equal(np.isnan(Y[:, 0]), [0, 1, 0, 0, 1, 0])
    mended = Counting(lambda x: [7, 7])
    assert "simulator_id='Counting'" in str(caught[0].message)
    Y = run_design(mended, X, cache_dir=tmp_path, simulator_id="Counting")
    assert_array_equal(Y[[0, 1, 4], 0], [-1, 7, 7])
    assert len(mended.calls) == 2


def test_other_simulators_do_not_share_runs(tmp_path):
    simulators = [lambda x: 1, lambda x: 2, partial(np.add, 3), partial(np.add, 4)]
    found = [run_design(simulator, X[:1], cache_dir=tmp_path).item() for simulator in simulators]
    assert found == [1, 2, 3, 4]
    assert [run_design(lambda x, k=k: k, X[:1], cache_dir=tmp_path) for k in (5, 6)] == [5, 6]
    assert run_design(simulators[1], X[:1], cache_dir=tmp_path, simulator_id="a") == 2
    with pytest.warns(SimulationWarning, match="simulator_id='a' has changed"):
        assert run_design(simulators[0], X[:1], cache_dir=tmp_path, simulator_id="a") == 2
    assert run_design(simulators[0], X[:1], cache_dir=tmp_path, simulator_id="a") == 2
    assert run_design(simulators[0], X[:1], cache_dir=tmp_path, simulator_id="b") == 1


def test_replicates_are_each_run_and_kept(tmp_path):
    simulator = Counting(lambda x: len(simulator.calls))
    for _ in range(2):
        assert_array_equal(run_design(simulator, np.zeros((3, 1)), cache_dir=tmp_path), [1, 2, 3])


@pytest.mark.slow
def test_a_killed_job_resumes(tmp_path):
    script = (
        "import sys, time, numpy; from skfkrig.simulation import run_design\n"
        "def simulator(x):\n"
        "    print(x[0], flush=True)\n"
        "    if x[0] == 4:\n"
        "        time.sleep(60)\n"
        "    return 10 * x[0]\n"
        "run_design(simulator, numpy.arange(6.0)[:, None], cache_dir=sys.argv[1])"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path], stdout=subprocess.PIPE, text=True
    ) as job:
        assert "4.0\n" in iter(job.stdout.readline, "")
        job.kill()
    files = sorted(tmp_path.glob("*/*.npz"))
    assert len(files) == 4

    # A half-written file is ignored.
    files[0].with_suffix(".part").write_bytes(files[0].read_bytes()[:100])
    simulator = Counting(lambda x: 10 * x[0])
    resume = partial(run_design, simulator, X, cache_dir=tmp_path, simulator_id="simulator")
    assert_array_equal(resume(), 10 * X[:, 0])
    assert_array_equal(simulator.calls, [[4], [5]])

    # Damaged files count as runs not made.
    for file, size in zip(files, [0, 3, 200], strict=False):
        file.write_bytes(file.read_bytes()[:size])
    with pytest.warns(SimulationWarning, match="3 cached runs are damaged"):
        assert_array_equal(resume(), 10 * X[:, 0])
    assert len(simulator.calls) == 5


@pytest.mark.slow
@pytest.mark.parametrize("flip", [1, 64, 255])
def test_no_wrong_byte_changes_a_cached_run(tmp_path, flip):
    times = np.arange(600.0)  # more than zipfile reads at once, so its checksum comes later
    cache = Cache(tmp_path, "id")
    cache.store("[1.0]", {None: Part(times / 7, times)})
    path = cache.path("[1.0]")
    content = path.read_bytes()
    in_numbers = {content.index(each.tobytes()) for each in (times, times / 7)}
    skipped = {start + offset for start in in_numbers for offset in range(8, times.nbytes)}
    n_refused = 0
    for position in sorted(set(range(len(content))) - skipped):
        damaged = bytearray(content)
        damaged[position] ^= flip
        path.write_bytes(damaged)
        output = cache.load("[1.0]")
        n_refused += output is None
        if output is not None:  # a date, or another byte that nothing reads
            assert np.array_equal([output[None].values, output[None].times], [times / 7, times])
    assert n_refused > 1000


def test_a_run_that_another_job_makes_meanwhile_is_pointed_out(tmp_path):
    def simulator(x):
        if x[0] == 1:
            Cache.at(tmp_path, "v1").store("[1.0]", {None: Part(np.array(1.0))})
        return x[0]

    with pytest.warns(SimulationWarning, match=r"Another job .* rows \[1\] at the same time"):
        assert_array_equal(run_design(simulator, X, cache_dir=tmp_path, simulator_id="v1"), X[:, 0])


def test_an_unusable_cache_fails_before_any_run(tmp_path):
    (tmp_path / "file").touch()
    simulator = Counting(np.sum)
    with pytest.raises(OSError, match="file"):
        run_design(simulator, design(3), cache_dir=tmp_path / "file")
    assert not simulator.calls


def test_text_in_place_of_an_output_fails_that_run_alone():
    with pytest.warns(SimulationWarning, match="got 'diverged'"):
        y = run_design(lambda row: "diverged" if row[0] == 0 else row[0], [[0], [2]])
    assert_array_equal(y, [np.nan, 2])


def test_retries_are_counted_for_each_run():
    def flaky(x):
        n_tries = sum(row[0] == x[0] for row in simulator.calls)
        return x[0] if n_tries > x[0] else np.inf

    simulator = Counting(flaky)
    with pytest.warns(SimulationWarning, match="1 of 4 runs failed(.|\n)*row 3.*infinity"):
        assert_array_equal(run_design(simulator, X[:4], retries=2), [0, 1, 2, np.nan])
    assert len(simulator.calls) == 1 + 2 + 3 + 3


def test_ctrl_c_keeps_what_had_finished():
    def simulator(x):
        if x[0] == 2:
            raise KeyboardInterrupt
        return [x[0], 7]

    with pytest.raises(KeyboardInterrupt) as caught:
        run_design(simulator, X[:3])
    assert_array_equal(caught.value.outputs, [[0, 7], [1, 7], [np.nan, np.nan]])
    assert [(row[0], output[0]) for row, output in caught.value.runs] == [(0, 0), (1, 1)]


@pytest.mark.parametrize(
    ("name", "value"), [("timeout", 0), ("retries", -1), ("t", [0, 2, 1]), ("t", [0, 1, 1])]
)
def test_bad_options_are_refused_before_any_run(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        run_design(pytest.fail, X, **{name: value})
