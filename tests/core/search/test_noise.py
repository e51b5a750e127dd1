"""Noise is found at any size and level, and not hidden in the jitter."""

import numpy as np
import pytest
from helpers import coverage, design, kinked, surface
from numpy.testing import assert_allclose

from skfkrig import Kriging

NEW = design(400, seed=1)


@pytest.mark.parametrize(
    ("nugget", "n_runs", "std"),
    [("auto", 60, 1e-2), ("auto", 100, 1e-4), ("auto", 400, 3e-3), ("estimate", 100, 1e-5)],
)
def test_small_noise_is_reported(nugget, n_runs, std):
    rng, X = np.random.default_rng(1), design(n_runs)
    model = Kriging(nugget=nugget).fit(X, surface(X) + rng.normal(0, std, n_runs))
    assert np.sqrt(model.nugget_ * model.sigma2_) == pytest.approx(std, rel=0.25)
    assert coverage(model, NEW, surface(NEW) + rng.normal(0, std, 400), include_noise=True) > 0.88


def test_loud_noise_is_mostly_found_in_twenty_runs():
    found = []
    for seed in range(12):
        X = design(20, seed=seed)
        y = 2 * X[:, 0] + np.exp(X[:, 1]) + np.random.default_rng(seed).normal(0, 0.2, 20)
        found.append(Kriging().fit(X, y).nugget_ > 0)
    assert np.mean(found) >= 0.5


@pytest.mark.parametrize("function", [surface, kinked])
@pytest.mark.parametrize("n_runs", [20, 60, 300])
def test_exact_runs_are_interpolated(function, n_runs):
    X = design(n_runs)
    model = Kriging().fit(X, function(X))
    assert model.nugget_ == 0
    assert_allclose(model.predict(X), function(X), atol=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", [3, 4])
def test_a_tight_cluster_such_as_an_optimiser_leaves_is_fitted(seed):
    rng = np.random.default_rng(seed)
    X = np.vstack([rng.random((14, 5)), 0.9 + 10.0 ** -(5 + seed) * rng.normal(size=(12, 5))])
    y = np.sin(3 * X).sum(axis=1) + X[:, 0] * X[:, 1]
    assert Kriging().fit(X, y).predict(X[14:]) == pytest.approx(y[14:], abs=1e-3)
