"""A cache hands back a simulator's own runs and no others, and says when it holds others."""

import json
import os
import re
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from enum import Enum
from fractions import Fraction
from functools import lru_cache, partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import Counting
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.interpolate import CubicSpline

from skfkrig.simulation import SimulationWarning, run_design
from skfkrig.simulation._cache.fingerprint import fingerprint
from skfkrig.simulation._cache.keys import digest
from skfkrig.simulation._cache.record import Record

X = np.array([[1.0], [2.0]])


def defined(source):
    variables = {"__name__": "__main__"}
    exec(source, variables)
    return variables["model"]


def holding(value):
    def model(row):
        return value

    return model


class Slotted:
    __slots__ = ("gain",)

    def __init__(self, gain):
        self.gain = gain

    def solve(self, row):
        return self.gain


MAKERS = [
    holding,
    lambda k: holding({"solver": {"gain": [k]}}),
    lambda k: holding(np.where(np.arange(5000) == 2500, k, 0)[::2]),
    lambda k: holding(pd.DataFrame({"gain": np.where(np.arange(100) == 50, k, 0), "n": "a"})),
    lambda k: holding(CubicSpline([0, 1], [0, k])),
    lambda k: holding(stats.norm(k)),
    lambda k: holding([threading.Lock(), np.random.default_rng(), {"a", "b", k}]),
    lambda k: holding(SimpleNamespace(gain=k, lock=threading.Lock())),
    lambda k: holding(lru_cache(holding(k))),
    lambda k: partial(holding(0), k),
    lambda k: holding([np.sin, np.cos][k - 1]),
    lambda k: holding({"gain": k}.get),
    lambda k: holding([np.ma.masked_equal([1, 2], k), os.environ]),
    lambda k: holding([{*Enum("Mode", ["a", "b", "c", "d"])}, k]),
    lambda k: defined(f"def model(x): pass\nmodel.gain = {k}"),
    lambda k: defined(f"class A(dict):\n  def f(s): return {k}\nmodel = A()"),
    lambda k: defined(
        f"import functools as f\nclass model:\n  g = f.cached_property(lambda s: {k})"
    ),
    lambda k: Slotted(k).solve,
    lambda k: holding({Slotted(name) for name in [*"abcdef", k]}),
    lambda k: defined(
        "class A:\n  def __getattr__(s, name): return s.by_name[name]\n"
        f"model = A(); model.by_name = {{'gain': {k}}}"
    ),
    lambda k: Counting(holding(k)),
    lambda k: defined(f"def model(x): return {k} * x"),
    lambda k: defined(f"def model(x):\n  if x is None: from . import extras\n  return {k} * x"),
    lambda k: defined(f"def model(x, gain={k}): return gain * x"),
    lambda k: defined(f"GAIN = {k}\ndef model(x): return [GAIN * v for v in x]"),
    lambda k: defined(f"def inner(x): return {k} * model(x)\ndef model(x): return inner(x)"),
    lambda k: defined(f"class A:\n  def f(s): return {k}\nclass B(A): pass\nmodel = B()"),
]


@pytest.mark.parametrize("make", MAKERS)
def test_fingerprints_are_equal_exactly_when_the_simulators_are(make):
    assert fingerprint(make(1)) == fingerprint(make(1))
    assert fingerprint(make(1)) != fingerprint(make(2))


def test_comments_docstrings_and_unused_variables_do_not_count():
    plain = defined("def model(x): return 2 * x")
    dressed = defined('other = 1\n\ndef model(x):\n  "Twice."\n  # why\n  return 2 * x')
    assert fingerprint(plain) == fingerprint(dressed)


@pytest.mark.parametrize(
    "source",
    [
        "import dataclasses as d\n@d.dataclass\nclass A:\n  gain: float = 2\nmodel = A()",
        "def model(x):\n  class A:\n    gain: float = 2\n  return A.gain * x",
    ],
)
def test_the_line_of_a_class_does_not_count(source):
    assert fingerprint(defined(source)) == fingerprint(defined("# A note.\n" * 300 + source))


def test_a_record_with_the_former_order_of_a_set_is_still_known():
    class Alloy:
        def __init__(self, grade):
            self.grade = grade

        def __hash__(self):
            return -self.grade

    found = fingerprint(holding({Alloy(grade) for grade in range(2, 6)}))
    assert found.former != found
    record = Record("id", None, is_chosen=False)
    record.add_version(found.former)
    assert record.knows(found)


def test_a_list_that_the_first_run_fills_is_still_compared(tmp_path):
    model = defined("CURVE = []\ndef model(x):\n  CURVE[:] = CURVE or [3]\n  return CURVE[0]")
    run_design(model, X, cache_dir=tmp_path)
    model.__globals__["CURVE"][0] = 30
    with pytest.warns(SimulationWarning, match="CURVE"):
        assert_array_equal(run_design(model, X, cache_dir=tmp_path), [30, 30])


@pytest.mark.parametrize(
    "source",
    [
        "import {0}\ndef step(p): return p.GAIN\ndef model(x): return step({0}) * {0}.DT",
        pytest.param(
            "lazy import {0}\ndef model(x): return {0}.GAIN",
            marks=pytest.mark.skipif(sys.version_info < (3, 15), reason="needs Python 3.15"),
        ),
    ],
)
def test_a_module_that_is_passed_on_or_lazy_is_compared(own_module, source):
    plant = own_module.load("GAIN = DT = 1")
    before = fingerprint(defined(source.format(plant.__name__)))
    plant.GAIN = 5
    assert fingerprint(defined(source.format(plant.__name__))) != before


def test_a_broken_module_hides_no_edit(tmp_path, monkeypatch):
    (tmp_path / "broken.py").write_text("print 'from Python 2'")
    monkeypatch.syspath_prepend(tmp_path)
    source = "def model(x):\n  if x is None: import broken\n  return {} * x"
    assert fingerprint(defined(source.format(1))) != fingerprint(defined(source.format(2)))


@pytest.mark.slow
def test_fingerprints_are_the_same_in_another_process():
    script = (
        f"import runpy; module = runpy.run_path({__file__!r})\n"
        "print([module['fingerprint'](make(1)) for make in module['MAKERS']])"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == str([fingerprint(make(1)) for make in MAKERS])


def test_a_changed_simulator_is_named_and_each_keeps_its_runs(tmp_path):
    first, second = Counting(holding(1)), Counting(holding(2))
    run = partial(run_design, X=X, cache_dir=tmp_path)
    run(first)
    with pytest.warns(SimulationWarning, match=r"made the 2 runs.*function.value") as caught:
        assert_array_equal(run(second), [2, 2])
    assert_array_equal([run(first), run(second)], [[1, 1], [2, 2]])
    assert len(first.calls) == len(second.calls) == 2

    offered = re.search(r"simulator_id='(.*?)'", str(caught[0].message))[1]
    assert_array_equal(run(Counting(pytest.fail), simulator_id=offered), [1, 1])


def test_mending_a_simulator_that_never_finished_a_run_is_no_news(tmp_path):
    with pytest.warns(SimulationWarning, match="2 of 2 runs failed"):
        run_design(defined("def model(x): return 1 / 0"), X, cache_dir=tmp_path)
    assert_array_equal(run_design(defined("def model(x): return 1"), X, cache_dir=tmp_path), [1, 1])


def test_what_a_simulator_changes_in_itself_makes_no_new_one(tmp_path):
    class Solver:
        def __init__(self):
            self.n_runs, self.step, self.memo = 0, 0.5, {}

        def __call__(self, row):
            self.n_runs += 1
            self.step /= 2
            self.last = self.memo[str(row)] = row
            return row[0]

    used, fresh = Solver(), Solver()
    for solver, design in [(used, X[:1]), (used, X), (used, X), (fresh, X)]:
        run_design(solver, design, cache_dir=tmp_path)
    assert (used.n_runs, fresh.n_runs) == (2, 0)


def test_a_partial_is_found_again_whatever_its_arguments_addresses(tmp_path):
    def model(row, solver):
        print("ran")
        return solver.gain

    simulators = [partial(model, solver=Slotted(3)) for _ in range(2)]
    for simulator in simulators:
        run_design(simulator, X, cache_dir=tmp_path)
    assert len(list(tmp_path.glob("*/*.npz"))) == 2


def test_labels_that_are_objects_are_told_apart_by_their_content(tmp_path):
    simulator = Counting(lambda row: row["material"].gain * row["share"])
    for gain in (3, 6, 3):
        design = pd.DataFrame({"material": [Slotted(gain)], "share": [Fraction(1, 3)]})
        assert run_design(simulator, design, cache_dir=tmp_path) == gain / 3
    assert len(simulator.calls) == 2


def test_a_folder_of_format_1_goes_to_the_first_simulator_of_its_name(tmp_path):
    folder = tmp_path / digest("model")
    folder.mkdir()
    for key, output in [("[1.0]", 77.0), ("[2.0]", np.inf)]:
        np.savez(folder / digest(key), format=1, simulator_id="model", inputs=key, output=output)
    with pytest.warns(SimulationWarning, match=r"rows \[1\] hold infinity"):
        y = run_design(defined("def model(x): return 1"), X, cache_dir=tmp_path)
    assert_array_equal(y, [77, np.inf])
    with pytest.warns(SimulationWarning, match="its code differs"):
        assert run_design(defined("def model(x): return 2"), X[:1], cache_dir=tmp_path) == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_text("{"),
        lambda path: path.write_text(json.dumps(json.loads(path.read_text()) | {"versions": 5})),
        lambda path: path.unlink(),
    ],
)
def test_a_damaged_record_hands_back_nothing_unasked(tmp_path, damage):
    run_design(holding(1), X, cache_dir=tmp_path)
    damage(next(tmp_path.glob("*/simulator.json")))
    with pytest.warns(SimulationWarning, match="damaged"):
        assert_array_equal(run_design(holding(2), X, cache_dir=tmp_path), [2, 2])
    assert_array_equal(run_design(holding(2), X, cache_dir=tmp_path), [2, 2])


def test_a_lambdas_runs_from_another_python_are_offered(tmp_path):
    run_design(defined("model = lambda x: 1"), X, cache_dir=tmp_path)
    (path,) = tmp_path.glob("*/simulator.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"python": "3.10"}))
    recompiled = defined("model = lambda x: int('1')")
    with pytest.warns(SimulationWarning, match="Python 3.10.*simulator_id='<lambda> "):
        run_design(recompiled, X, cache_dir=tmp_path)
    run_design(recompiled, X, cache_dir=tmp_path)


def test_under_an_id_each_variable_is_named_once_and_so_is_each_edit(tmp_path):
    def said(started, gain, power):
        source = f"T0, GAIN = {started}, {gain}\ndef model(x): return T0 * 0 + GAIN ** {power}"
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert run_design(defined(source), X[:1], cache_dir=tmp_path, simulator_id="v1") == 2
        return "".join(str(each.message) for each in caught)

    assert not said(10, 2, 1)
    assert "['T0']" in said(11, 2, 1)
    assert not said(12, 2, 1)
    assert "['GAIN']" in said(13, 3, 1)
    for power in (2, 3):
        assert "code differs" in said(12 + power, 3, power)
        assert not said(20 + power, 3, power)


@pytest.mark.parametrize("has_namesake", [False, True])
@pytest.mark.filterwarnings("ignore:The simulator is not the one")
def test_jobs_that_start_together_share_one_folder(tmp_path, has_namesake):
    for trial in range(10):
        root, start = tmp_path / str(trial), threading.Barrier(4)
        if has_namesake:
            run_design(holding(0), [[9]], cache_dir=root)

        def job(number, root=root, start=start):
            start.wait()
            return run_design(holding(number % 2 + 1), [[number]], cache_dir=root).item()

        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(job, range(4))) == [1, 2, 1, 2]
        counts = sorted(len(list(folder.glob("*.npz"))) for folder in root.iterdir())
        assert counts == [1] * has_namesake + [2, 2]


def test_runs_of_a_simulator_that_cannot_be_read_are_reused_only_by_id(tmp_path):
    class Guarded:
        __slots__ = ("gain",)

        def __getattr__(self, name):
            raise PermissionError(name)

    run_design(lambda row, settings=Guarded(): 1, X, cache_dir=tmp_path)  # noqa: B008
    again = partial(run_design, lambda row, settings=Guarded(): 1, X, cache_dir=tmp_path)  # noqa: B008
    with pytest.raises(ValueError, match=r"\['defaults'\] cannot be read") as caught:
        again()
    offered = re.search(r"simulator_id='(.*?)'", str(caught.value))[1]
    assert_array_equal(again(simulator_id=offered), [1, 1])


def test_a_variable_of_a_module_that_the_simulator_imports_is_compared(tmp_path, own_module):
    name = own_module.write("SETTINGS = {}")
    model = defined(f"def model(x):\n  import {name}\n  return {name}.SETTINGS.get('gain', 1)")
    run = partial(run_design, model, X[:1], cache_dir=tmp_path / "runs")
    assert run() == run() == 1  # before it is loaded, and after
    sys.modules[name].SETTINGS["gain"] = 5
    with pytest.warns(SimulationWarning, match=r"SETTINGS\['gain'\]"):
        assert run() == 5


@pytest.mark.parametrize(
    "source",
    [
        "def model(x):\n  from own.front import f\n  return f(x)",
        "import own.front\ndef model(x): return own.front.f(x)",
        "import own.front\nmodel = {'module': own.front}",
    ],
)
def test_an_edit_deep_in_the_users_modules_is_seen(tmp_path, monkeypatch, source):
    found = []
    for number, gain in enumerate([1, 1, 2]):
        package = tmp_path / str(number) / "own"
        package.mkdir(parents=True)
        (package / "front.py").write_text("from .back import f")
        (package / "back.py").write_text(f"def f(x): return {gain} * x  # {number}")
        monkeypatch.syspath_prepend(package.parent)
        found.append(fingerprint(defined(source)))
        for name in ["own", "own.front", "own.back"]:
            sys.modules.pop(name, None)
    assert found[0] == found[1] != found[2]


def test_a_default_that_a_run_fills_in_is_still_compared(tmp_path):
    def model(self, row):
        self.mesh = self.mesh or 10
        return self.mesh

    Solver = type("Solver", (), {"__call__": model})
    coarse, fine = Solver(), Solver()
    coarse.mesh, fine.mesh = None, 1000
    run_design(coarse, X, cache_dir=tmp_path)
    with pytest.warns(SimulationWarning, match="mesh"):
        assert_array_equal(run_design(fine, X, cache_dir=tmp_path), [1000, 1000])
