"""A fit says so when its leave-one-out error is no guide, and is silent when it is one."""

import numpy as np
import pytest
from helpers import WEAK_FIT, coverage, design, finite_differences, kinked

from skfkrig import Kriging
from skfkrig._inputs.prepared.validation import Validation, follows_a_path
from skfkrig._model.report.fit_warnings import _left_out_errors_of_the_mean

FIXED = {"kernel": "matern52", "theta": 3.0, "inference": "ml", "nugget": 0.1, "outliers": "ignore"}


def prepared(X, y):
    return Kriging(**FIXED).fit(X, y)._fit.training


def at_levels(count):
    X = design(48, 3)
    X[:, 0] = np.floor(X[:, 0] * count) / (count - 1)
    return X


def test_an_effect_that_a_few_levels_cannot_resolve_gets_a_warning_and_a_wide_std():
    def simulator(X):
        return np.sin(3 * X[:, 0]) + X[:, 0] * X[:, 1] ** 2 + np.exp(X[:, 2])

    X, new = at_levels(3), design(200, 3, seed=1)
    with pytest.warns(UserWarning, match="flatters this model: an input has few levels"):
        model = Kriging().fit(X, simulator(X))
    assert coverage(model, new, simulator(new)) > 0.9


def test_a_straight_effect_at_a_few_levels_gets_no_warning():
    X = at_levels(5)
    Kriging().fit(X, X[:, 0] + np.sin(4 * X[:, 1]) * X[:, 2])


def path():
    along = np.linspace(0, 1, 60)[:, None]
    return np.c_[along, along**3, np.sin(2 * along)] + 0.03 * design(60, 3)


def test_runs_along_a_path_get_a_warning_and_the_same_answers_in_any_order():
    X, order = path(), np.random.default_rng(0).permutation(60)
    y = np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1]) + X[:, 2]
    with pytest.warns(UserWarning, match="flatters this model: the runs follow a path"):
        model = Kriging().fit(X, y)
    assert "which flatters" in model.summary()
    units = Validation.of(model._fit.training).units[order]
    shuffled = Validation.of(prepared(X[order], y[order])).units
    assert np.array_equal(units[:, None] == units, shuffled[:, None] == shuffled)


def test_an_ordered_mixture_is_no_path():
    shares = np.array([(a, b, 20 - a - b) for a in range(21) for b in range(21 - a)]) / 20
    assert not follows_a_path(prepared(shares, kinked(shares)))


@pytest.mark.parametrize("seed", range(3))
def test_noise_with_more_inputs_than_runs_gets_a_warning(seed):
    X, y = design(30, 45, seed), np.random.default_rng(seed + 9).normal(size=30)
    with pytest.warns(UserWarning, match="no better than the mean|too few runs for so many"):
        Kriging().fit(X, y)


def test_a_few_active_inputs_among_many_get_no_warning():
    X = design(30, 45)
    Kriging().fit(X, np.exp(X[:, 3]) + X[:, 17])


def test_many_inputs_that_move_together_get_no_warning():
    rng = np.random.default_rng(0)
    X = rng.random((30, 1)) + 0.1 * rng.normal(size=(30, 30))
    Kriging().fit(X, np.sin(2 * X[:, :8].mean(axis=1)))


@pytest.mark.filterwarnings(WEAK_FIT)
def test_the_mean_to_beat_leaves_out_the_same_clusters():
    X = finite_differences(8, 2)
    training = prepared(X, kinked(X))
    y, cluster = training.standardised[:, 0], np.arange(24) // 3
    expected = y - np.array([y[cluster != own].mean() for own in cluster])
    np.testing.assert_allclose(_left_out_errors_of_the_mean(training)[:, 0], expected)
