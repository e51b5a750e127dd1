"""`optimize_simulator`: the whole loop in one call."""

import os
import signal
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, design
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfkrig import Kriging, plot
from skfkrig.analysis import optimize_simulator
from skfkrig.design import Discrete, Nested
from skfkrig.simulation import SimulationWarning, run_design

pytestmark = pytest.mark.filterwarnings(WEAK_FIT)

SPACE = {"a": (0, 1), "b": (0, 1)}


def valley(x):
    return np.cosh(3 * (x["a"] - 0.3)) + np.cosh(2 * (x["b"] - x["a"] - 0.3))


def cell(x):
    return {"heat": 300 + 40 * x["a"] ** 2 - 7 * x["b"], "noise": x["b"]}


class Counted:
    """A simulator that notes its calls, and stops the study at one of them."""

    def __init__(self, function, stop_at=None):
        self.function, self.stop_at, self.rows = function, stop_at, []

    def __call__(self, x):
        if len(self.rows) == self.stop_at:
            raise KeyboardInterrupt
        self.rows.append(x)
        return self.function(x)


@pytest.fixture(scope="module")
def limited():
    return optimize_simulator(cell, SPACE, "a", 10, maximize=True, limits={"heat": (None, 318)})


@pytest.mark.slow
def test_it_finds_the_optimum_and_stops_when_nothing_is_left(tmp_path):
    options = {"cache_dir": tmp_path, "simulator_id": "valley", "tolerance": 1e-3}
    study = optimize_simulator(valley, SPACE, "worst", 60, **options)
    assert study.converged
    assert len(study.y) < 40
    assert study.best.value == study.y.min() == valley(study.best.setting)
    assert study.best.value == pytest.approx(2, abs=1e-3)

    again = Counted(valley)
    with pytest.warns(SimulationWarning, match="changed"):
        assert optimize_simulator(again, SPACE, "worst", 60, **options).converged
    assert again.rows == []


def test_the_best_is_a_real_run_within_the_limits(limited):
    best = limited.best
    assert best.value == best.setting["a"] == pytest.approx(np.sqrt(25 / 40), abs=1e-3)
    assert best.prediction.tolist() == list(cell(best.setting).values())
    assert best.prediction[0] <= 318
    assert best.probability == 1
    assert best.X.to_numpy().tolist()[0] in limited.X.to_numpy().tolist()
    assert_array_equal(limited.meets_limits, limited.y["heat"] <= 318)
    assert_array_equal(limited.values[:, 0], limited.X["a"])
    assert limited.failed is None
    assert len(limited.model.y_train_) == len(limited.y) <= 10


def test_the_history_shows_the_best_so_far_within_the_limits(limited):
    ax = plot.HistoryDisplay.from_result(limited).ax_
    best_so_far = ax.lines[0].get_ydata()
    assert best_so_far[-1] == limited.best.value
    assert np.nanmin(np.diff(best_so_far)) >= 0
    assert ax.get_ylabel() == "a (maximised)"
    with pytest.raises(TypeError, match="must come from optimize_simulator"):
        plot.HistoryDisplay.from_result(limited.best)


def test_limits_that_no_run_meets_give_the_nearest_with_a_warning():
    with pytest.warns(UserWarning, match="No run meets the limits"):
        study = optimize_simulator(cell, SPACE, "noise", 6, limits={"heat": (None, 200)})
    assert study.best.prediction[0] == study.y["heat"].min()
    assert study.best.probability == 0


@pytest.mark.slow
@pytest.mark.parametrize("stop_at", [3, 8])
def test_a_study_that_is_stopped_goes_on_as_it_would_have(tmp_path, stop_at):
    whole = optimize_simulator(valley, SPACE, "worst", 12)
    options = {"cache_dir": tmp_path, "simulator_id": "valley"}
    simulator = Counted(valley, stop_at)
    with pytest.raises(KeyboardInterrupt) as stopped:
        optimize_simulator(simulator, SPACE, "worst", 12, **options)
    assert len(stopped.value.runs) == stop_at
    simulator.stop_at = None
    with pytest.warns(SimulationWarning, match="changed"):
        resumed = optimize_simulator(simulator, SPACE, "worst", 12, **options)
    assert len(simulator.rows) == len(resumed.y) == 12
    assert_allclose(np.sort(resumed.y), np.sort(whole.y), rtol=1e-3)


def test_cached_runs_count_if_they_lie_in_the_space(tmp_path):
    earlier = pd.DataFrame(np.vstack([design(5), [[2, 2]]]), columns=list(SPACE))
    run_design(valley, earlier, cache_dir=tmp_path)
    study = optimize_simulator(valley, SPACE, "worst", 6, cache_dir=tmp_path)
    assert len(study.X.merge(earlier)) == 5
    assert len(study.y) == 6


@pytest.mark.slow
def test_it_goes_on_past_crashes_and_warns_once():
    def fragile(x):
        if x["a"] > 0.6 or x["metal"] == "tin":
            raise RuntimeError("diverged")
        return valley(x) + (x["coat"] if x["metal"] == "zinc" else 0)

    space = SPACE | {"metal": ["steel", "tin", "zinc"], "coat": Nested("metal", "zinc", (1, 2))}
    with pytest.warns(UserWarning, match="diverged|No run finished with.*metal = tin") as caught:
        study = optimize_simulator(fragile, space, "worst", 26)
    assert len(caught) == 2
    assert np.sum(study.failed["metal"] == "tin") == 3
    assert len([each for each in caught if each.category is SimulationWarning]) == 1
    assert len(study.failed) + len(study.y) == 26
    assert study.best.setting["metal"] == "steel"
    assert study.best.value < 2.02


@pytest.mark.filterwarnings("ignore:.*flatters this model")
def test_cached_runs_that_are_no_candidates_are_left_out(tmp_path):
    run_design(valley, pd.DataFrame({"a": [0.3, 0.9], "b": [0.6, 0.1]}), cache_dir=tmp_path)
    stock = pd.DataFrame({"a": [0.9, 0.8], "b": [0.1, 0.2]})
    study = optimize_simulator(valley, SPACE, "worst", 9, candidates=stock, cache_dir=tmp_path)
    assert study.best.setting == {"a": 0.8, "b": 0.2}
    assert study.converged
    assert len(list(tmp_path.glob("*/*.npz"))) == 3


def by_metal(x):
    return (x["a"] - 0.3) ** 2 - 5 * (x["metal"] == "zinc")


def test_a_label_that_is_new_to_a_resumed_study_is_tried(tmp_path):
    space = {"a": (0, 1), "metal": ["steel", "tin"]}
    optimize_simulator(by_metal, space, "worst", 6, cache_dir=tmp_path)
    space["metal"].append("zinc")
    study = optimize_simulator(by_metal, space, "worst", 8, cache_dir=tmp_path)
    assert study.best.setting["metal"] == "zinc"


@pytest.mark.filterwarnings("ignore::skfkrig.simulation.SimulationWarning")
def test_a_label_whose_first_run_fails_is_tried_again():
    is_first = iter([True])

    def unlucky(x):
        return np.nan if x["metal"] == "zinc" and next(is_first, False) else by_metal(x)

    space = {"a": (0, 1), "metal": ["steel", "tin", "zinc", "lead"]}
    assert optimize_simulator(unlucky, space, "worst", 6).best.setting["metal"] == "zinc"


@pytest.mark.parametrize("lacks", [lambda a: a > 0.4, lambda a: a < 0.6])
def test_an_output_that_some_runs_lack_stops_nothing(lacks):
    def simulator(x):
        return {"loss": valley(x), "other": np.nan if lacks(x["a"]) else x["b"]}

    assert len(optimize_simulator(simulator, SPACE, "loss", 10, n_initial=4).y) == 10


def test_outputs_keep_their_names_without_a_library_for_tables(monkeypatch):
    monkeypatch.setattr("skfkrig._inputs.tables.frames.find_spec", lambda name: None)
    study = optimize_simulator(cell, SPACE, "a", 7, maximize=True, limits={"heat": (None, 318)})
    assert isinstance(study.y, np.ndarray)
    assert cell(study.best.setting)["heat"] <= 318 < study.y[:, 0].max()


def test_a_failed_run_is_tried_again_if_asked():
    seen = []

    def flaky(x):
        seen.append(x)
        return valley(x) if seen.count(x) > 1 else np.nan

    study = optimize_simulator(flaky, SPACE, "worst", 5, retries=1)
    assert (len(study.y), len(seen), study.failed) == (5, 10, None)


def test_a_broken_simulator_costs_only_the_first_design():
    simulator = Counted(lambda x: 1 / 0)
    with (
        pytest.warns(SimulationWarning),
        pytest.raises(RuntimeError, match=r"Only 0 runs.*ZeroDivision"),
    ):
        optimize_simulator(simulator, SPACE, "worst", 50)
    assert len(simulator.rows) == 6


@pytest.mark.parametrize(
    ("options", "n_runs", "message"),
    [
        ({"objective": "haet"}, 1, "objective must be one of"),
        ({"limits": {"haet": (None, 1)}}, 1, "A key of limits"),
        ({"limits": {"heat": 318}}, 0, "limits of 'heat' must be"),
        ({"nuisance": ["c"]}, 0, "nuisance"),
        ({"max_runs": 2}, 0, "max_runs"),
        ({"tolerance": -1}, 0, "tolerance"),
    ],
)
def test_a_wrong_argument_is_refused_as_soon_as_it_can_be(options, n_runs, message):
    simulator = Counted(cell)
    with pytest.raises(ValueError, match=message):
        optimize_simulator(simulator, SPACE, **{"objective": "heat", "max_runs": 20} | options)
    assert len(simulator.rows) == n_runs


@pytest.mark.filterwarnings("ignore:.*flatters this model")
def test_a_small_space_is_exhausted_and_no_setting_is_run_twice():
    simulator = Counted(lambda x: (x["n"] - 2.2) ** 2 + x["m"])
    space = {"n": Discrete([1, 2, 3]), "m": Discrete([0, 1])}
    study = optimize_simulator(simulator, space, "worst", 20)
    assert study.converged
    assert study.best.setting == {"n": 2, "m": 0}
    assert len(simulator.rows) == len(study.X.drop_duplicates()) <= 6


@pytest.mark.slow
def test_candidates_an_equality_and_a_pipeline():
    stock = pd.DataFrame(np.random.default_rng(0).random((150, 2)), columns=list(SPACE))
    study = optimize_simulator(valley, SPACE, "worst", 14, candidates=stock)
    assert len(study.X.merge(stock)) == len(study.y)
    assert study.best.value == valley(stock).min()

    pipeline = make_pipeline(StandardScaler(), Kriging())
    study = optimize_simulator(
        valley, SPACE, "worst", 9, constraint=lambda x: x["a"] == x["b"], estimator=pipeline
    )
    assert_allclose(study.X["a"], study.X["b"], atol=1e-9)
    assert study.best.setting["a"] == pytest.approx(0.3, abs=0.01)


@pytest.mark.slow
def test_a_front_of_real_runs():
    study = optimize_simulator(cell, SPACE, {"a": "max", "heat": "min"}, 14)
    front = study.best
    assert front.names == study.names == ["a", "heat"]
    assert_array_equal(front.values[:, 1], cell(front.X)["heat"])
    assert np.all(np.diff(front.values, axis=0) > 0)
    assert np.sum(front.X["b"] > 0.99) >= 7
    assert plot.HistoryDisplay.from_result(study).ax_.size == 2


@pytest.mark.slow
def test_a_minimax_setting():
    study = optimize_simulator(lambda x: (x["a"] - x["b"]) ** 2, SPACE, 0, 14, nuisance=["b"])
    assert study.best.setting == {"a": pytest.approx(0.5, abs=0.01)}
    assert study.best.value == pytest.approx(0.25, abs=0.01)


@pytest.mark.slow
def test_curves_that_end():
    hours = np.linspace(0, 2, 40)

    def discharge(x):
        lasts = 1.8 / (1 + x["a"])
        return 10 * (1 + x["a"]) * hours[hours <= lasts] / lasts

    study = optimize_simulator(
        discharge, {"a": (0, 1)}, "a", 10, maximize=True, limits={"end": (1.2, None)}, t=hours
    )
    assert study.best.value == pytest.approx(0.5, abs=0.05)
    assert study.best.end >= 1.2


def test_progress_shows_the_best_so_far(capsys):
    study = optimize_simulator(valley, SPACE, "worst", 5, verbose=1)
    assert f"best {study.best.value:.6g}" in capsys.readouterr().err


@pytest.mark.slow
def test_one_slow_run_does_not_hold_up_the_other_worker():
    """The first run ends only when all the others have, which waiting for batches would prevent."""
    simulator, others_are_done = Counted(valley), threading.Event()
    is_first = iter([True])

    def uneven(x):
        if next(is_first, False):
            assert others_are_done.wait(60)
        elif len(simulator.rows) == 8:
            others_are_done.set()
        return simulator(x)

    with joblib.parallel_config(backend="threading"):
        study = optimize_simulator(uneven, SPACE, "worst", 10, n_jobs=2)
    assert len(study.X.drop_duplicates()) == 10


STUDY = """
import contextlib, sys, time, joblib
from skfkrig.analysis import optimize_simulator

def simulator(x):
    with open("begun.txt", "a") as log:
        print(repr(x), file=log)
    time.sleep(0.2)
    return abs(x["a"] - 0.3) + abs(x["b"] - 0.6)

if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        if sys.argv[1] == "dask":
            from distributed import Client
            stack.enter_context(Client(n_workers=2, threads_per_worker=1, dashboard_address=None))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        study = optimize_simulator(
            simulator, {"a": (0, 1), "b": (0, 1)}, "worst", 16, cache_dir="runs", n_jobs=2
        )
    print(len(study.y))
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="kills a process group")
@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_killed_halfway_it_repeats_no_finished_run(tmp_path, backend):
    (tmp_path / "study.py").write_text(STUDY)
    command = [sys.executable, "study.py", backend]

    def n_cached():
        return len(list(tmp_path.glob("runs/*/*.npz")))

    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as first:
        while n_cached() < 8 and first.poll() is None:
            time.sleep(0.02)
        os.killpg(first.pid, signal.SIGKILL)
    time.sleep(1)  # for any run in a child of its own to end
    n_finished = n_cached()
    (tmp_path / "begun.txt").unlink()

    second = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert 8 <= n_finished < 16
    assert len((tmp_path / "begun.txt").read_text().splitlines()) == 16 - n_finished
    assert n_cached() == int(second.stdout) == 16
