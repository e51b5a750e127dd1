import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, design
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.spatial.distance import pdist

from skfkrig import Kriging
from skfkrig.analysis import (
    suggest_runs,
)
from skfkrig.analysis._suggest import log_expected_improvement
from skfkrig.design import MaxProSampler


def test_expected_improvement():
    for gain, std in [(1, 2), (-3, 1), (0, 0.5)]:
        expected = integrate.quad(lambda y, g=gain, s=std: y * stats.norm.pdf(y, g, s), 0, 30)[0]
        assert np.exp(log_expected_improvement(np.array(gain), np.array(std))) == pytest.approx(
            expected
        )
    extreme = log_expected_improvement(np.array([2.0, 0, -1, -1]), np.array([0, 0, 0, 1e-3]))
    assert np.isfinite(extreme).all()
    assert_allclose(np.exp(extreme), [2, 0, 0, 0], atol=1e-12)


@pytest.mark.filterwarnings(WEAK_FIT)
def test_expected_improvement_finds_branins_minimum():
    def branin(X):
        a, b = X.T
        return (
            (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
            + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a)
            + 10
        )

    space = [(-5, 10), (0, 15)]
    X = MaxProSampler(space, 10, random_state=0).sample()
    for _ in range(30):
        X = np.vstack([X, suggest_runs(Kriging().fit(X, branin(X)), space=space).X])
    assert branin(X).min() < 1.01 * 0.397887


def test_suggestions_never_repeat_even_with_no_variance():
    frame = pd.DataFrame({"a": list("xxyyz"), "b": list("uvuvu")})
    model = Kriging().fit(frame, np.ones(5))
    for criterion in ("improvement", "variance"):
        found = suggest_runs(model, criterion=criterion)
        assert found.X.to_numpy().tolist() == [["z", "v"]]
        assert found.scores == pytest.approx([0])
    with pytest.raises(ValueError, match="Only 1 settings"):
        suggest_runs(model, 2)
    assert len(model.y_train_) == 5


def test_a_batch_is_spread_out_and_may_free_a_constant_column():
    X = np.c_[design(20), np.ones(20)]
    model = Kriging().fit(X, np.sin(6 * X[:, 0]) + X[:, 1] ** 2)
    assert pdist(suggest_runs(model, 3).X).min() > 0.015
    assert suggest_runs(model, 2, space={"x2": (0, 2)}).X.shape == (2, 3)
    with pytest.raises(ValueError, match=r"Write \(0, 1\) for a range"):
        suggest_runs(model, space={"x0": [0, 1]})


def test_improvement_is_on_what_the_space_can_reach():
    X = design(20)
    model = Kriging().fit(X, 10 * X[:, 0] + np.cosh(3 * (X[:, 1] - 0.4)))
    found = suggest_runs(model, space={"x0": 0.9})
    assert found.scores[0] > 0
    assert_allclose(found.X, [[0.9, 0.4]], atol=0.05)
