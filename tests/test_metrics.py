import numpy as np
import pytest
from helpers import WEAK_FIT, design, surface
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfkrig import Kriging, metrics


def test_curve_r2_is_variance_weighted_r2():
    true = design(9, 4)
    predicted = design(9, 4, seed=1)
    weights = np.arange(9)
    expected = r2_score(true, predicted, sample_weight=weights, multioutput="variance_weighted")
    assert metrics.curve_r2_score(true, predicted, sample_weight=weights) == pytest.approx(expected)


def test_curve_r2_of_constant_curves():
    assert metrics.curve_r2_score(np.full((3, 2), 0.1), np.full((3, 2), 0.101)) == 0


def test_gaps_are_skipped():
    true = [[2, np.nan], [4, 8]]
    low = [[1, np.nan], [5, 7]]
    high = [[3, np.nan], [6, 9]]
    assert metrics.cve(true, low, per_run=True) == pytest.approx([50, 100 / 6])
    assert metrics.interval_coverage(true, low, high) == pytest.approx(2 / 3)
    # The widths are 2, 1 and 2. The second interval misses by 1, which costs 2 / 0.05.
    assert metrics.interval_score(true, low, high) == pytest.approx((2 + 1 + 2 + 40) / 3)


def test_cve_leaves_out_each_runs_idle_points():
    true = [[0, 10, 30], [20, 0, 0]]
    assert metrics.cve(true, [[5, 11, 29], [22, 0, 1]], per_run=True) == pytest.approx([5, 10])


def test_bad_predictions_are_refused():
    with pytest.raises(ValueError, match=r"y_pred is NaN .* rows \[1\]"):
        metrics.curve_rmse([1, 2], [1, np.nan])
    with pytest.raises(ValueError, match="shape"):
        metrics.curve_rmse([[1, 2]], [1, 2])


@pytest.mark.filterwarnings(WEAK_FIT)
def test_interval_scorer_prefers_the_honest_model():
    X = design(60)
    y = surface(X) + np.random.default_rng(0).normal(0, 0.2, 60)
    pipeline = make_pipeline(StandardScaler(), Kriging(kernel="gaussian", inference="ml"))
    scoring = {"score": metrics.interval_scorer, "coverage": metrics.interval_coverage_scorer}
    grid = {"kriging__nugget": [0, "estimate"]}
    search = GridSearchCV(pipeline, grid, scoring=scoring, refit="score", cv=3).fit(X, y)
    assert search.best_params_ == {"kriging__nugget": "estimate"}
    assert 0.85 < search.cv_results_["mean_test_coverage"][1] <= 1
