"""External programs. Each is a small script, so no system package is needed."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import is_alive, wait_until
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skfkrig.analysis import fit_until, propagate_uncertainty
from skfkrig.simulation import Command, SimulationWarning, _program, run_design
from skfkrig.simulation._command import fill

PYTHON = [sys.executable, "-S", "-X", "utf8"]  # without site, it starts at once


def last_number(folder):
    return float((folder / "log.txt").read_text().split()[-1])


def script(text, workdir, read=last_number):
    return Command([*PYTHON, "model.py"], {"model.py": text}, read, workdir)


def test_labels_and_paths_reach_the_program_as_text(tmp_path):
    labels = ["a b", 'it\'s "x"', "$(touch out)", "`id`; ls > x", "{label}", "}{", "{{x}}", "\\1"]
    labels += ["../../up", "/abs", "..", "-rf", "*", "~", "%PATH%", "line\nbreak", "é µ"]
    home = tmp_path / "my {label} $(dir) 'q'"
    home.mkdir()
    program = home / "echo {x}.py"
    program.write_text("import sys; open('seen', 'w').write(ascii(sys.argv[1:]))")
    seen = []

    def read(folder):
        template = (folder / "sub" / "in.txt").read_text("utf-8")
        seen.append(((folder / "seen").read_text(), template))
        assert json.loads((folder / "inputs.json").read_text())["../x y"] == 1
        return 0

    args = [*PYTHON, program, "{label}", "--n={../x y}"]
    command = Command(args, {"sub/in.txt": "<{label}>"}, read, home / "runs")
    run_design(command, pd.DataFrame({"label": labels, "../x y": 1}), cache_dir=home / "cache")
    assert seen == [(ascii([label, "--n=1"]), f"<{label}>") for label in labels]
    assert list(tmp_path.iterdir()) == [home]
    assert {path.name for path in home.iterdir()} == {program.name, "runs", "cache"}
    for folder in (home / "runs").iterdir():
        assert {path.name for path in folder.iterdir()} == {"sub", "seen", "log.txt", "inputs.json"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{a} {n} {a:.2e} {R (ohm)}", "0.30000000000000004 3 3.00e-01 5"),
        ("{a: .1f} {a!r:.4} {x:03d}", " 0.3 0.30 007"),
        ("{{a}} ${a} { n {n}; }", "{a} ${a} { n 3; }"),
        ('{"u": {"v": {n}}}', '{"u": {"v": 3}}'),
        ('{{"u": {n}}}', '{"u": 3}'),
        ("{{{n},1},{2,3}} {2*{n}}", "{{3,1},{2,3}} {2*3}"),
    ],
)
def test_templates(text, expected):
    assert (
        fill(text, {"a": np.float64(0.1) + 0.2, "n": np.int64(3), "R (ohm)": 5, "x": 7.0}, "")
        == expected
    )


def test_a_template_keeps_its_encoding_and_line_ends(tmp_path):
    (tmp_path / "deck").write_bytes(b"20 \xb0C {x0}\r\n")
    (tmp_path / "mesh").write_bytes(b"\0{x0}")
    files = []

    def read(folder):
        files.extend((folder / name).read_bytes() for name in ["deck", "mesh"])
        return 0

    templates = [tmp_path / "deck", tmp_path / "mesh"]
    run_design(Command([*PYTHON, "-c", ""], templates, read, tmp_path), [[2]])
    assert files == [b"20 \xb0C 2.0\r\n", b"\0{x0}"]


@pytest.mark.parametrize("name", ["../up", "/abs", "a/../../b", "C:x", "..\\up", "", "LOG.txt"])
def test_a_template_stays_inside_its_folder(name):
    with pytest.raises(ValueError, match=r"inside the run's folder|is taken"):
        Command(["solver"], {name: ""}, last_number)


def test_mistakes_stop_the_job_at_once(tmp_path):
    with pytest.raises(TypeError, match="args must be a list"):
        Command("solver -i input", None, last_number)
    with pytest.raises(ValueError, match=r"'model.py' has \{x2\}, but the inputs are"):
        run_design(script("{x2}", tmp_path), [[1, 2]])
    assert not any(tmp_path.iterdir())
    with pytest.raises(FileNotFoundError, match="'no such solver' cannot be started"):
        run_design(Command(["no such solver"], None, last_number, tmp_path), [[1], [2]], retries=1)
    assert len(list(tmp_path.iterdir())) == 1
    with pytest.warns(SimulationWarning, match=r"uses the inputs \['x1'\]"):
        run_design(script("print({x0})", tmp_path), [[1, 2]])


def test_a_failure_shows_the_end_of_its_log(tmp_path):
    text = (
        "print('step\\n' * 999, flush=True)\nif {x0} == 1: raise SystemExit('singular')\nprint(5)"
    )
    with pytest.warns(
        SimulationWarning, match=r"(?s)exit code 1.*\| step\n +\| singular"
    ) as caught:
        assert_array_equal(run_design(script(text, tmp_path), [[1], [2]]), [np.nan, 5])
    assert str(caught[0].message).count("step") < 20
    assert sum(log.read_text().count("step") for log in tmp_path.glob("*/log.txt")) == 2 * 999


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="uses fork")
def test_a_timeout_ends_the_whole_group(tmp_path):
    text = """
import os, signal, time
if os.fork() == 0:
    if os.fork() == 0:  # no longer a descendant, once its parent has gone
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        print("stuck", {x0}, os.getpid(), flush=True)
        time.sleep(600)
    os._exit(0)
time.sleep(600)
"""
    with pytest.warns(SimulationWarning, match=r"(?s)timed out.*\| stuck 1"):
        run_design(script(text, tmp_path, lambda folder: 0), [[1]], timeout=1)
    (folder,) = tmp_path.iterdir()
    wait_until(lambda: not is_alive(int(last_number(folder))))


def test_a_mistake_in_read_does_not_cost_the_runs(tmp_path):
    def n_runs_after(read):
        y = run_design(script("print({x0})", tmp_path, read), [[1], [1], [2]])
        return y, len(list(tmp_path.iterdir()))

    for read in [lambda folder: (folder / "out").read_text(), lambda folder: None]:
        with pytest.warns(SimulationWarning, match="`read` failed"):
            assert n_runs_after(read)[1] == 3
    y, n_runs = n_runs_after(last_number)
    assert (y.tolist(), n_runs) == ([1, 1, 2], 3)
    assert n_runs_after(last_number)[1] == 6  # a run that was read is the cache's affair


def test_a_retry_runs_the_program_again_if_its_output_was_at_fault(tmp_path):
    command = script("import os; print({x0} if os.getcwd().endswith('-3') else 'NA')", tmp_path)
    assert run_design(command, [[4]], retries=2) == 4


def test_the_cache_knows_a_command_by_its_files_and_not_its_workdir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(workdir):
        command = Command([*PYTHON, Path("solver.py"), "{x0}"], None, last_number, workdir)
        return run_design(command, [[2]], cache_dir="cache")

    Path("solver.py").write_text("import sys; print(sys.argv[1])")
    assert run("a") == run("b") == 2
    assert not Path("b").exists()
    Path("solver.py").write_text("print(9)")
    with pytest.warns(SimulationWarning, match="solver.py"):
        assert run("a") == 9


@pytest.mark.slow
def test_studies_drive_a_command(tmp_path):
    text = "for t in (0, {a} / 9, 1): print(t, {a} + {b} * t)"
    command = script(text, tmp_path, lambda folder: tuple(np.loadtxt(folder / "log.txt").T))
    t = np.array([0, 0.5, 1])
    result = fit_until(command, {"a": (1, 2), "b": (0, 1)}, 0.01, 12, t=t)
    assert_array_equal(result.model.t_, t)
    assert_allclose(
        result.model.predict(pd.DataFrame({"a": [1.5], "b": 0.4}))[0], 1.5 + 0.4 * t, 0.01
    )
    laws = {"a": stats.norm(2, 0.3), "b": stats.norm(0, 0.4)}
    study = propagate_uncertainty(command, laws, {"a": 2, "b": 0}, t=t)
    assert_array_equal(study.model.t_, t)
    assert_allclose(study.std, np.hypot(0.3, 0.4 * t), rtol=0.03)


@pytest.mark.skipif(os.name != "posix", reason="runs a shell script")
def test_a_template_may_be_the_program_and_folders_default_to_the_cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run.sh").write_text("#!/bin/sh\necho {x0}\n")
    assert run_design(Command(["./run.sh"], "run.sh", last_number), [[2]], cache_dir="runs") == 2
    assert len(list(Path("runs/work").iterdir())) == 1


@pytest.mark.parametrize("args", [None, {"solver": "-i"}, {"solver", "-i"}])
def test_arguments_must_have_an_order(args):
    with pytest.raises(TypeError, match="args must be a list"):
        Command(args, None, read=print)


@pytest.mark.parametrize("label", ["a&calc", "%PATH%", 'x" & y', "a,b", "1|2", "a\nb"])
def test_on_windows_a_batch_file_gets_no_label_that_is_not_text(tmp_path, monkeypatch, label):
    monkeypatch.setattr(_program, "_IS_WINDOWS", True)
    solver = Command(["Solve.BAT", "--as={label}"], {"Solve.BAT": "@echo 1"}, last_number, tmp_path)
    with pytest.raises(ValueError, match=r"args\[1\] would hold the input .*template"):
        run_design(solver, pd.DataFrame({"label": ["plain", label]}))
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="a shell script stands in for the batch file")
def test_on_windows_a_program_among_the_templates_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(_program, "_IS_WINDOWS", True)
    templates = {"solve.bat": '#!/bin/sh\nprintf %s "$1" | wc -c'}
    solver = Command(["solve.bat", "{label}"], templates, last_number, tmp_path)
    assert_array_equal(run_design(solver, pd.DataFrame({"label": ["Ti(6)", "R & D"]})), [5, 5])
