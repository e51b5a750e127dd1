"""The diagnosis of a model whose curves end at an event."""

import numpy as np
import pytest
from helpers import design

from skfkrig import FunctionalKriging
from skfkrig._estimators.base.access import typical_std
from skfkrig.analysis import diagnose

T, X = np.linspace(0, 1, 30), design(16)


def life(X):
    return 0.3 + 0.5 * X[:, 0] + 0.1 * np.sin(4 * X[:, 1])


def curves(X, t=T):
    share = t / life(X)[:, None]
    return np.where(share <= 1, (1 + X[:, 1:]) * (1 - share**3), np.nan)


@pytest.fixture(scope="module")
def model():
    return FunctionalKriging(t=T, ends="event").fit(X, curves(X))


@pytest.mark.slow
def test_the_ends_are_tested_on_refits(model):
    folds = [(np.delete(np.arange(16), test), test) for test in np.arange(16).reshape(4, 4)]
    errors = np.concatenate(
        [
            FunctionalKriging(t=T, ends="event")
            .fit(X[train], curves(X[train]))
            .predict_end(X[test])
            - life(X[test])
            for train, test in folds
        ]
    )
    found = diagnose(model, cv=folds)
    assert found.end_rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.3)
    assert found.end_coverage >= 0.75
    assert f"ends          rmse {found.end_rmse:.3g}" in str(found)


@pytest.mark.slow
def test_refits_take_the_ends_as_the_model_did():
    found = FunctionalKriging(t=T).fit(X[:12], curves(X[:12]))
    assert found.ends_ == "event"
    assert diagnose(found, cv=2).end_rmse is not None  # six runs would not show an event

    cut = diagnose(FunctionalKriging(t=T, ends="cut").fit(X[:12], curves(X[:12])), cv=2)
    assert cut.end_rmse is None and "\nends " not in str(cut)


def test_the_std_at_new_runs_counts_no_point_after_the_end(model):
    longer = np.r_[T, 1 + T[1:], 2 + T[1:]]
    padded = FunctionalKriging(t=longer, ends="event").fit(X, curves(X, longer))
    assert typical_std(padded, True) == pytest.approx(typical_std(model, True), rel=0.1)
