"""Public objects show their source, and their pickles name no private module."""

import copy
import inspect
import pickle

import numpy as np
import pytest

import skfkrig
from skfkrig import analysis, design, simulation

OBJECTS = [
    skfkrig.Kriging(nugget=0.1),
    design.MaxProSampler({"a": design.Discrete([1, 2])}, 4),
    design.Nested("edge", "hone", (0, 1)),
    analysis.Suggestion(np.ones((1, 2)), np.ones(1)),
    simulation.SimulationWarning("2 of 3 runs failed"),
]


@pytest.mark.parametrize("package", [skfkrig, analysis, design, simulation])
def test_source_is_shown(package):
    for name in package.__all__:
        source = inspect.getsource(getattr(package, name))
        assert f"class {name}" in source or f"def {name}(" in source


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
@pytest.mark.parametrize("original", OBJECTS, ids=lambda item: type(item).__name__)
def test_pickles_and_copies_are_whole_and_name_no_private_module(original, protocol):
    saved = pickle.dumps(original, protocol)
    assert type(original).__module__.encode() not in saved
    for twin in (pickle.loads(saved), copy.copy(original), copy.deepcopy(original)):
        assert type(twin) is type(original)
        assert repr(twin) == repr(original)


def test_functions_pickle_by_their_public_path():
    assert b"._" not in pickle.dumps([simulation.run_design, analysis.main_effects])
