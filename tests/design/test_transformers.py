import numpy as np
import pandas as pd
import pytest
from helpers import correlation, design, surface, unit
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skfkrig import Kriging
from skfkrig.design import DesignSpace, Discrete, MaxProFeatures, MaxProSampler, Nested

SPACE = {
    "speed": (120, 240),
    "hardness": stats.norm(111, 16),
    "edge": ["chamfer", "hone"],
    "flutes": Discrete([2, 3, 4]),
    "finish": Nested("edge", "hone", ["fine", "rough"]),
}


@parametrize_with_checks([DesignSpace(), MaxProFeatures(), MaxProSampler()])
def test_contract(estimator, check):
    check(estimator)


def test_space_maps_both_ways_by_name():
    X = MaxProSampler(DesignSpace(SPACE), 12, random_state=0).sample(as_frame=True)
    space = DesignSpace(SPACE).set_output(transform="pandas")
    U = space.fit_transform(X[X.columns[::-1]])
    assert list(U.columns) == list(SPACE)
    assert_allclose(U.hardness, stats.norm.cdf(X.hardness, 111, 16))
    pd.testing.assert_frame_equal(space.inverse_transform(U, as_frame=True), X)
    with pytest.raises(ValueError, match="'edge' has the unknown level 'wiper'"):
        DesignSpace(SPACE).transform(X.assign(edge="wiper"))


def test_features_reproduce_the_kernel():
    X = pd.DataFrame(design(30), columns=["a", "b"])
    features = MaxProFeatures(30, theta=[9, 4]).set_output(transform="pandas").fit_transform(X)
    assert features.columns[0] == "landmark0"
    U = unit(X.to_numpy())
    expected = correlation(U, U, np.array([9, 4]), "matern52")
    assert_allclose(features @ features.T, expected, atol=1e-8)


@pytest.mark.slow
def test_grid_search_tunes_the_landmarks_and_the_subset():
    X = design(600, 3)
    ridge = make_pipeline(MaxProFeatures(random_state=0), Ridge(alpha=1e-8))
    kriging = make_sampling_pipeline(MaxProSampler(random_state=0), Kriging(inference="reml"))
    for pipeline, name in [
        (ridge, "maxprofeatures__n_landmarks"),
        (kriging, "maxprosampler__n_samples"),
    ]:
        search = GridSearchCV(pipeline, {name: [7, 60]}, cv=3).fit(X, surface(X))
        assert search.best_params_ == {name: 60}
        assert search.best_score_ > 0.999
