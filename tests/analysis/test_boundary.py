"""Analyses and plots see an estimator's answers and its data, and never the model inside it."""

import ast
import gc
import sys
from contextlib import contextmanager
from importlib.util import resolve_name
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import pytest
from helpers import curves, design, surface

import skfkrig
from skfkrig import FunctionalKriging, Kriging, analysis, plot
from skfkrig._estimators.base import access
from skfkrig._families.member import Member
from skfkrig._inputs.prepared.training import Training
from skfkrig._model.fit import Fit
from skfkrig._model.prediction import Predictor

ROOT = Path(skfkrig.__file__).parent
OUTSIDE = (ROOT / "analysis", ROOT / "plot")
INSIDE = {Fit, Training, Member, Predictor}

INNER_PACKAGES = (
    "skfkrig._families",
    "skfkrig._model",
    "skfkrig._estimators.base",
    "skfkrig._inputs.prepared.training",
)
MAY_BE_IMPORTED = {
    # The three doors. What comes through them is watched below.
    "skfkrig._estimators.base.access",
    "skfkrig._estimators.base.ended_readout",
    "skfkrig._estimators.base.readout",
    # The result that `InSituEmulator.propagate` and `propagate_uncertainty` share.
    "skfkrig._model.propagation",
    # The terms of a mean, from inputs alone: `separability_error` has no fitted model.
    "skfkrig._families.curves.profile_trends",
}


def nodes():
    for path in (path for folder in OUTSIDE for path in folder.glob("**/*.py")):
        package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield package, node


def test_no_inner_module_is_imported():
    imported = set()
    for package, node in nodes():
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            imported |= {f"{module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
    inner = {name.rpartition(".")[0] for name in imported if name.startswith(INNER_PACKAGES)}
    assert inner <= MAY_BE_IMPORTED


def test_no_private_attribute_of_another_object_is_read():
    attributes = [node for _, node in nodes() if isinstance(node, ast.Attribute)]
    private = [node for node in attributes if node.attr[0] == "_" and node.attr[-2:] != "__"]
    assert {ast.unparse(node.value) for node in private} <= {"self"}


def inner_objects(value, seen):
    """Yield the parts of a model that can be reached from a value with no private attribute."""
    if id(value) in seen or isinstance(value, type | ModuleType | FunctionType):
        return
    seen[id(value)] = value
    if INSIDE.intersection(type(value).__mro__):
        yield value
    elif isinstance(value, tuple | list | dict):
        for part in gc.get_referents(value):
            yield from inner_objects(part, seen)
    elif type(value).__module__.startswith("skfkrig"):
        for name, part in getattr(value, "__dict__", {}).items():
            if not name.startswith("_"):
                yield from inner_objects(part, seen)


@contextmanager
def watching(folders):
    """Collect the parts of a model that any call hands back to code in some folders."""
    prefixes, leaks, seen = tuple(map(str, folders)), set(), {}

    def watch(frame, event, value):
        if event == "return" and frame.f_back.f_code.co_filename.startswith(prefixes):
            names = (type(each).__name__ for each in inner_objects(value, seen))
            leaks.update((frame.f_code.co_name, name) for name in names)

    before = sys.getprofile()
    sys.setprofile(watch)
    try:
        yield leaks
    finally:
        sys.setprofile(before)


X = design(12)
T = np.linspace(0, 1, 6)
QUICK = {"kernel": "gaussian", "theta": 2.0}


def test_the_watch_sees_a_model_that_is_handed_over():
    model = Kriging(**QUICK).fit(X, surface(X))
    with watching([Path(access.__file__)]) as leaks:
        access.runs_of(model)
    assert leaks == {("_fitted", "Fit")}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("output", ["number", "curve", "field"])
def test_no_part_of_a_model_reaches_an_analysis_or_a_plot(output):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    y = {"number": surface(X), "curve": curves(X, T), "field": curves(X, T).reshape(-1, 2, 3)}
    model = (Kriging if output == "number" else FunctionalKriging)(**QUICK).fit(X, y[output])
    displays = {
        "number": lambda: plot.LeaveOneOutDisplay.from_estimator(model),
        "curve": lambda: plot.CurveDisplay.from_estimator(model, X[:2], y[output][:2]),
        "field": lambda: plot.FieldDisplay.from_estimator(model, X[:1], y[output][:1]),
    }
    with watching(OUTSIDE) as leaks:
        analysis.diagnose(model, cv=2)
        analysis.main_effects(model)
        analysis.optimize_setting(model)
        analysis.conformance_probability(model, X[:1], upper=1.0)
        if output == "curve":
            analysis.calibrate(model, y[output][0], ["x0", "x1"], noise_std=0.05, n_samples=400)
        displays[output]()
    pyplot.close("all")
    assert leaks == set()
