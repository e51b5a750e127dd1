"""Outputs that jump, through the public methods."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import coverage, design
from numpy.testing import assert_allclose

from skfkrig import Kriging
from skfkrig.analysis import sobol_indices

X, NEW = design(80), design(1000, seed=99)


def smooth(X):
    return np.sin(3 * X[:, 0] + 1) + X[:, 1] ** 2


def threshold(X):
    return smooth(X) + (X[:, 0] > 0.43)


def curved(X):
    return smooth(X) + (X[:, 1] > 0.3 + 0.5 * X[:, 0] ** 2)


def median_error(model, function):
    return np.median(np.abs(model.predict(NEW) - function(NEW)))


def test_a_jump_is_fitted_told_and_saved():
    model = Kriging().fit(X, threshold(X))
    assert median_error(model, threshold) < 1e-4
    assert "by 1 where x0" in model.summary()
    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(loaded.predict(NEW, return_std=True), model.predict(NEW, return_std=True))


@pytest.mark.parametrize("noise", [0, 0.05])
def test_intervals_cover_a_curved_jump(noise):
    shares = []
    for seed in range(3):
        runs = design(100, seed=seed)
        y = curved(runs) + np.random.default_rng(seed).normal(0, noise, 100)
        shares.append(coverage(Kriging().fit(runs, y), NEW, curved(NEW)))
    assert np.mean(shares) > 0.9


def test_small_errors_elsewhere_do_not_shrink_the_doubt():
    model = Kriging().fit(X, 1.0 * (X[:, 0] > 0.43))
    middle = (X[X[:, 0] < 0.43, 0].max() + X[X[:, 0] > 0.43, 0].min()) / 2
    assert_allclose(model.predict([[middle, 0.5]], return_std=True), 0.5, rtol=0.1)
    assert_allclose(sobol_indices(model).first_order, [1, 0], atol=0.02)


def test_the_summary_names_the_output_that_jumps():
    model = Kriging().fit(X, pd.DataFrame({"lift": smooth(X), "drag": threshold(X)}))
    assert "output drag is" in model.summary()
    assert "output lift is" not in model.summary()


def test_a_run_that_no_face_can_pass_calls_for_a_search():
    def corner(X):
        return smooth(X) + (X[:, 0] > 0.43) * (X[:, 1] < 0.7)

    runs, later = X[X[:, 1] < 0.7], X[X[:, 1] > 0.7]
    later = later[np.argsort(-later[:, 0])[:4]]
    model = Kriging().fit(runs, corner(runs))
    model.update(later, corner(later))
    assert median_error(model, corner) < 1e-3


def test_replicates_keep_the_jump():
    runs = X.repeat(5, axis=0)
    model = Kriging().fit(runs, threshold(runs) + np.random.default_rng(0).normal(0, 0.02, 400))
    assert "where x0" in model.summary()
    assert median_error(model, threshold) < 0.01
