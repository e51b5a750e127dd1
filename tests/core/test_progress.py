"""`verbose=1` counts the steps of every fit and analysis, and the default prints nothing."""

import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import curves, design

import skfkrig
from skfkrig import analysis

X = design(12)
Y = curves(X, np.linspace(0, 1, 3))
QUICK = {"inference": "ml", "kernel": "gaussian", "n_restarts": 0}


def steps_shown(capsys, label):
    return max(map(int, re.findall(rf"{label}: (\d+) steps", capsys.readouterr().err)))


@pytest.mark.parametrize("name", skfkrig.__all__)
@pytest.mark.filterwarnings("ignore:The chains disagree")
def test_every_fit_counts_its_steps(name, capsys):
    model = getattr(skfkrig, name)()
    few = {"n_draws": 20, "n_chains": 1, "lam": 0.1}
    model.set_params(**{key: few[key] for key in few.keys() & model.get_params().keys()})
    model.fit(X, Y)
    assert not any(capsys.readouterr())
    model.set_params(verbose=1).fit(X, Y)
    assert steps_shown(capsys, f"{name}.fit") > 10


@pytest.fixture(scope="module")
def model():
    return skfkrig.Kriging(**QUICK).fit(X, Y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "arguments", "place"),
    [
        ("main_effects", [], "input 2 of 2"),
        ("interaction_effects", [], "pair 1 of 1"),
        ("sobol_indices", [], "batch 4 of 4"),
        ("diagnose", [3], "fold 3 of 3"),
        ("suggest_runs", [], "run 1 of 1"),
        ("conformance_probability", [X[:2], 0], "setting 2 of 2"),
        ("pareto_front", [[0, 2]], "generation 150 of 150"),
        ("optimize_setting", [], ""),
        ("robust_design", [0], ""),
        ("exceedance_probability", [Y.mean()], ""),
        ("calibrate", [Y[0], ["x0", "x1"]], ""),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_analysis_counts_its_steps(model, name, arguments, place, capsys):
    getattr(analysis, name)(model, *arguments, verbose=1)
    last_line = capsys.readouterr().err.split("\r")[-1]
    assert re.match(rf"{name}: [1-9]\d* steps.*{place}", last_line)


@pytest.mark.slow
def test_a_notebook_without_widgets_hears_no_warning():
    program = """
import sys, types, warnings
sys.modules["IPython"] = types.ModuleType("IPython")
sys.modules["IPython"].get_ipython = lambda: types.SimpleNamespace(config={"IPKernelApp": {}})
sys.modules["ipykernel.zmqshell"] = types.ModuleType("zmqshell")
sys.modules["ipywidgets"] = None
import skfkrig.analysis, skfkrig.datasets, skfkrig.metrics, skfkrig.plot
skfkrig.simulation.run_design(sum, [[1]], verbose=1)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "100%" in done.stderr
    assert "Warning" not in done.stderr
