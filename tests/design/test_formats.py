"""Fitted design objects are saved as the plain data of format 1."""

import pickle

import pytest
from numpy.testing import assert_array_equal

from skfkrig.design import DesignSpace, Discrete, MaxProFeatures, MaxProSampler, Nested

SPACE = {
    "edge": ["chamfer", "hone"],
    "angle": Nested("edge", "hone", (17, 20)),
    "flutes": Discrete([2, 3, 4]),
}


@pytest.fixture(scope="module")
def X():
    return MaxProSampler(SPACE, 12, random_state=0).sample(as_frame=True)


@pytest.fixture
def features(X):
    return MaxProFeatures(5, nested_features=["angle"], random_state=0).fit(X, X.flutes)


def test_pickles_name_nothing_private(X, features):
    objects = [DesignSpace(SPACE), DesignSpace().fit(X), features, MaxProSampler().fit(X)]
    saved = pickle.dumps(objects)
    assert b"skfkrig._" not in saved
    assert b"design._" not in saved


def test_saving_changes_neither_the_original_nor_the_copy(X, features):
    for original in (features, DesignSpace().fit(X)):
        expected = original.transform(X)
        loaded = pickle.loads(pickle.dumps(original))
        assert_array_equal(loaded.transform(X), expected)
        assert_array_equal(original.transform(X), expected)


def test_features_keep_the_keys_of_format_1(features):
    saved = features.__getstate__()["_state"]
    assert list(saved) == ["inputs", "hyper", "landmarks", "whitening"]
    assert list(saved["inputs"]) == ["names", "levels", "nested", "low", "span"]
    assert list(saved["hyper"]) == ["kernel", "theta", "warp", "nugget", "gain", "time", "additive"]


def test_a_learnt_space_keeps_the_keys_of_format_1_and_its_nesting(X):
    space = DesignSpace().fit(X)
    assert space.__getstate__()["_learnt"][1] == {
        "name": "angle",
        "low": 17.25,
        "high": 19.75,
        "distribution": None,
        "levels": None,
        "ordered": False,
        "parent": (0, [1]),
        "optional": True,
    }
    loaded = pickle.loads(pickle.dumps(space))
    runs = loaded.inverse_transform([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]], as_frame=True)
    assert_array_equal(runs.angle.isna(), [True, False])
