"""Users can subclass every estimator, with arguments of their own."""

import pickle

import numpy as np
import pytest
from helpers import curves, design
from numpy.testing import assert_array_equal
from sklearn.base import clone

import skfkrig

X = design(14)
Y = curves(X, np.linspace(0, 1, 5))

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


@pytest.fixture(params=skfkrig.__all__)
def parent(request):
    return getattr(skfkrig, request.param)


def quick_arguments(parent):
    if parent is skfkrig.BayesianProfileKriging:
        return {"n_draws": 20, "n_chains": 1}
    return {"kernel": "matern32", "inference": "reml", "n_restarts": 0}


def test_a_subclass_fits_clones_and_loads_as_its_parent_does(parent, monkeypatch):
    class InUnits(parent):
        def __init__(self, unit, *, transform=None):
            super().__init__(target_transform=transform, **quick_arguments(parent))
            self.unit = unit
            self.transform = transform

    # pickle looks a class up by its module and name.
    InUnits.__module__, InUnits.__qualname__ = "helpers", "InUnits"
    monkeypatch.setattr("helpers.InUnits", InUnits, raising=False)

    expected = parent(target_transform="log", **quick_arguments(parent)).fit(X, 3 + Y)
    model = clone(InUnits("MPa", transform="log")).fit(X, 3 + Y)
    loaded = pickle.loads(pickle.dumps(model))
    assert type(loaded) is InUnits
    assert loaded.get_params() == {"unit": "MPa", "transform": "log"}
    assert_array_equal(loaded.predict(X / 2), expected.predict(X / 2))
    assert loaded.summary().startswith("InUnits")


def test_an_argument_newer_than_the_file_takes_its_default(parent):
    saved = parent(n_jobs=2).__getstate__()
    del saved["verbose"]
    loaded = parent.__new__(parent)
    loaded.__setstate__(saved)
    assert loaded.get_params() == parent(n_jobs=2).get_params()


def test_so_does_a_newer_argument_of_a_subclass():
    class Later(skfkrig.Kriging):
        def __init__(self, unit, *, extra=3):
            super().__init__()
            self.unit = unit
            self.extra = extra

    saved = Later("MPa", extra=5).__getstate__()
    del saved["extra"]
    loaded = Later.__new__(Later)
    loaded.__setstate__(saved)
    assert loaded.get_params() == {"unit": "MPa", "extra": 3}
