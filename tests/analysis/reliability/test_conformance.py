import numpy as np
import pytest
from helpers import design
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.preprocessing import FunctionTransformer

from skfkrig import BayesianProfileKriging, FunctionalKriging, Kriging
from skfkrig.analysis import (
    conformance_probability,
    robust_design,
)

T = np.linspace(0, 1, 6)


@pytest.fixture(scope="module")
def profiles():
    """The control x0 sets the level, and x1 = 0.25 cancels the noise factor x2."""
    X = np.tile(np.vstack([design(20, 3), np.zeros(3), np.ones(3)]), (2, 1))
    rng = np.random.default_rng(0)
    level = 10 + 8 * X[:, 0] + 8 * (X[:, 1] - 0.25) * (X[:, 2] - 0.5)
    Y = level[:, None] + T + 0.05 * rng.normal(size=(44, 6)).cumsum(1)
    return BayesianProfileKriging(t=T, trend="additive", noise_factors=[2], n_draws=400).fit(X, Y)


@pytest.mark.parametrize("transform", [None, "log"])
def test_conformance_matches_counted_draws(transform):
    X = design(8)
    row = np.array([[0.5, 0.5]])
    model = FunctionalKriging(t=T, target_transform=transform).fit(
        X, T * np.exp(np.sin(5 * X[:, :1] + 3 * T * X[:, 1:]))
    )
    lower, upper = (limit[0] for limit in model.predict_interval(row, 0.7))
    lower[[2, 3]] = [np.nan, -1]
    upper[4] = np.inf
    draws = model.sample_y(row, 40_000)[0].T
    inside = ~(draws < lower) & (draws <= upper)
    found = conformance_probability(model, row[0], lower, upper)
    assert_allclose(found.pointwise, inside.mean(0), atol=0.01)
    assert found.probability == pytest.approx(inside.all(1).mean(), abs=0.01)
    others = [
        conformance_probability(model, row, lower, upper, random_state=k).probability
        for k in range(12)
    ]
    assert found.error == pytest.approx(np.std(others, ddof=1), rel=0.6)


@pytest.mark.slow
def test_conformance_averages_over_the_noise(profiles):
    found = conformance_probability(
        profiles, {"x0": 0.5, "x1": 0.75}, upper=15 + T, noise={"x2": stats.norm(0.5, 0.2)}
    )
    assert_allclose(found.pointwise, stats.norm.cdf(1 / 0.8), atol=0.02)
    assert found.probability < found.pointwise.min()


@pytest.mark.slow
def test_robust_design_where_the_probability_is_mostly_zero(profiles):
    lower = 15.7 + T
    upper = 16.3 + T
    assert conformance_probability(profiles, [0.2, 0.25, 0], lower, upper).probability < 1e-100
    best = robust_design(profiles, lower, upper)
    assert best.setting == {
        "x0": pytest.approx(0.75, abs=0.01),
        "x1": pytest.approx(0.25, abs=0.03),
    }
    assert best.probability > 0.9


def test_a_limit_beyond_the_transforms_reach():
    X = design(12)
    reciprocal = FunctionTransformer(np.reciprocal, np.reciprocal)
    model = Kriging(target_transform=reciprocal).fit(X, 3 + X.sum(1))
    assert [
        conformance_probability(model, [0.3, 0.3], upper=u).probability for u in (-1, 5)
    ] == pytest.approx([0, 1])
