import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, design
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.spatial.distance import cdist, pdist

from skfkrig import Kriging
from skfkrig._core.normal import log_expected_improvement
from skfkrig.analysis import (
    optimize_setting,
    suggest_runs,
)
from skfkrig.design import MaxProSampler

CONVERGED = "ignore:The search has converged"


def test_expected_improvement():
    for gain, std in [(1, 2), (-3, 1), (0, 0.5)]:
        expected = integrate.quad(lambda y, g=gain, s=std: y * stats.norm.pdf(y, g, s), 0, 30)[0]
        assert np.exp(log_expected_improvement(np.array(gain), np.array(std))) == pytest.approx(
            expected
        )
    extreme = log_expected_improvement(np.array([2.0, 0, -1, -1]), np.array([0, 0, 0, 1e-3]))
    assert np.isfinite(extreme).all()
    assert_allclose(np.exp(extreme), [2, 0, 0, 0], atol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings(WEAK_FIT, CONVERGED)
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


@pytest.mark.filterwarnings(CONVERGED)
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


def test_it_says_when_nothing_is_left_to_gain_and_then_explores():
    X = np.r_[design(10), [[0, 0]]]
    with pytest.warns(UserWarning, match="converged"):
        found = suggest_runs(Kriging().fit(X, X.sum(axis=1)), 2)
    assert found.converged
    assert cdist(found.X, X).min() > 0.1


def test_pending_runs_count_as_part_of_the_batch():
    X = design(12)
    model = Kriging().fit(X, np.sin(6 * X[:, 0]) + X[:, 1] ** 2)
    for criterion in ("improvement", "variance"):
        batch = suggest_runs(model, 2, criterion=criterion, space=[(0, 1)] * 2)
        pending = np.vstack([batch.X[0], X[3]])  # a repeat of a run changes nothing
        later = suggest_runs(model, criterion=criterion, space=[(0, 1)] * 2, pending=pending)
        assert_allclose(later.scores, batch.scores[1:], rtol=0.1)
        assert cdist(later.X, pending).min() > 0.019
    assert_allclose(suggest_runs(model, pending=[], failed=X[:0]).X, suggest_runs(model).X)


@pytest.mark.slow
@pytest.mark.filterwarnings(CONVERGED)
def test_it_nears_an_optimum_beside_a_region_that_crashes():
    def crashes(X):
        return X[:, 0] + X[:, 1] > 1.2

    def outputs(X):
        return np.c_[np.sum((X - 0.8) ** 2, axis=1), X[:, 0]]

    X, options = design(12), {"objective": 0, "limits": {1: (None, 0.5)}, "space": [(0, 1)] * 2}
    for _ in range(18):
        finished = X[~crashes(X)]
        model = Kriging().fit(finished, outputs(finished))
        X = np.vstack([X, suggest_runs(model, failed=X[crashes(X)], **options).X])
    assert crashes(X[12:]).mean() <= 0.5
    assert outputs(X[~crashes(X) & (X[:, 0] <= 0.5)])[:, 0].min() < 0.11  # the least is 0.1
    assert pdist(X, "chebyshev").min() > 0.005


def test_failed_runs_may_have_labels_that_never_finished():
    frame = pd.DataFrame({"u": design(12)[:, 0], "kind": list("ab") * 6})
    model = Kriging().fit(frame, np.sin(5 * frame.u) + (frame.kind == "b"))
    failed = pd.DataFrame({"kind": ["c", "a"], "u": [0.5, 1.0]})
    found = suggest_runs(model, 2, criterion="variance", failed=failed, space={"u": (0, 1)}).X
    assert not ((found.kind == "a") & (found.u > 0.98)).any()


@pytest.mark.filterwarnings(WEAK_FIT, CONVERGED)
def test_runs_for_a_minimax_find_the_robust_setting():
    def simulator(X):
        return np.sin(3 * X[:, 0]) * X[:, 1] + 4 * (X[:, 0] - X[:, 1]) ** 2

    grid = np.linspace(0, 1, 401)
    worst = simulator(np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2)).reshape(401, -1).max(0)
    X, options = design(7), {"nuisance": [1], "space": [(0, 1)] * 2}
    for _ in range(3):
        X = np.vstack([X, suggest_runs(Kriging().fit(X, simulator(X)), 2, **options).X])
    assert np.mean(np.abs(X[7:, 1] - 0.5) > 0.45) > 0.6  # the worst cases are at the ends
    with warnings.catch_warnings(action="ignore"):
        best = optimize_setting(Kriging().fit(X, simulator(X)), **options)
    assert best.setting["x0"] == pytest.approx(grid[worst.argmin()], abs=0.01)
