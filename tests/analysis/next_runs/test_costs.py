"""`suggest_runs` chooses levels of fidelity by their cost."""

import numpy as np
import pandas as pd
import pytest
from hard_curves import T
from helpers import design
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from two_meshes import IS_FINE, U, Y, frame, named_model, runs, simulator

from skfkrig import FunctionalKriging, Kriging
from skfkrig._estimators.base.access import level_shares
from skfkrig.analysis import suggest_runs
from skfkrig.design import Discrete

COST = {"rough": 1, "fine": 10}


def wavy(X):
    """The cheap level is hard to learn, and the better one adds little."""
    return np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1]) + X[:, 2] * (1 + X[:, 0])


def hard_above(X):
    """The reverse."""
    return X[:, 0] + X[:, 2] * np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1])


X = np.c_[U, IS_FINE]


def fit(function, X=X):
    return Kriging(fidelity_feature=2).fit(X, function(X))


@pytest.mark.slow
def test_cheap_runs_go_where_the_cheap_level_is_in_doubt():
    found = suggest_runs(fit(wavy), 4, criterion="variance", cost={0: 1, 1: 10})
    assert_array_equal(found.X[:, 2], 0)
    assert len(np.unique(found.X[:, :2].round(1), axis=0)) == 4


@pytest.mark.filterwarnings("ignore:.*no better than the mean")
@pytest.mark.parametrize("criterion", ["variance", "improvement"])
def test_an_expensive_run_comes_with_the_cheap_one(criterion):
    found = suggest_runs(fit(hard_above), 2, criterion=criterion, cost={0: 1, 1: 10})
    assert_array_equal(found.X[:, 2], [0, 1, 0, 1])
    assert_array_equal(found.X[::2, :2], found.X[1::2, :2])
    assert_array_equal(found.scores[::2], found.scores[1::2])


@pytest.mark.slow
def test_the_costs_decide_the_level():
    def both(X):
        return wavy(X) + hard_above(X) / 3

    model = fit(both)
    cheap, equal = (
        suggest_runs(model, 4, criterion="variance", cost={0: cost, 1: 1}).X[:, 2].sum()
        for cost in (1e-4, 1)
    )
    assert cheap == 0 < equal


@pytest.mark.filterwarnings("ignore:The search has converged")
def test_a_search_finds_the_best_levels_optimum_and_confirms_it():
    X, y = frame(), Y
    for _ in range(2):
        model = Kriging(fidelity_feature="mesh").fit(X, y)
        new = suggest_runs(model, cost=COST).X
        assert new["mesh"].dtype == X["mesh"].dtype
        X = pd.concat([X, new], ignore_index=True)
        y = np.r_[y, simulator(new[["a", "b"]], new["mesh"].to_numpy() == "fine")]
    assert y[X["mesh"] == "fine"].min() == pytest.approx(3.92, abs=1e-3)


def test_a_pending_cheap_run_is_not_repeated():
    model, options = fit(wavy), {"criterion": "variance", "cost": {0: 1, 1: 10}}
    first = suggest_runs(model, **options).X
    second = suggest_runs(model, pending=first, **options).X
    assert np.abs(first - second)[:, :2].max() > 0.1


@pytest.mark.filterwarnings("ignore:.*no better than the mean")
def test_a_setting_with_a_cheap_run_gets_the_expensive_one_alone():
    space = {0: U[-10, 0], 1: U[-10, 1]}
    for criterion in ("variance", "improvement"):
        found = suggest_runs(fit(wavy), criterion=criterion, cost={0: 1, 1: 10}, space=space)
        assert_array_equal(found.X, [[*U[-10], 1]])


@pytest.mark.slow
def test_limits_hold_at_the_best_level():
    model = Kriging(fidelity_feature=2).fit(X, np.c_[wavy(X), X[:, 0] + X[:, 2]])
    for criterion in ("variance", "improvement"):
        options = {"objective": 0, "limits": {1: (None, 1.3)}, "cost": {0: 1, 1: 10}}
        assert suggest_runs(model, 3, criterion=criterion, **options).X[:, 0].max() < 0.31


def test_a_threshold_is_that_of_the_best_level():
    found = suggest_runs(named_model(), 2, criterion="threshold", threshold=4.5, cost=COST).X
    assert_allclose(simulator(found[["a", "b"]], True), 4.5, atol=0.05)


def test_levels_are_named_as_before_a_pipeline():
    cells = X * [1, 1, 35] + [0, 0, 5]
    model = make_pipeline(StandardScaler(), Kriging(fidelity_feature=2)).fit(cells, wavy(X))
    found = suggest_runs(model, 2, criterion="variance", cost=pd.Series({5: 1, 40: 10}))
    assert_array_equal(found.X[:, 2], 5)


def test_levels_that_were_rounded_to_float32_are_known_by_their_names():
    model = Kriging(fidelity_feature=2).fit((X * [1, 1, 0.2] + [0, 0, 0.1]).astype("f4"), wavy(X))
    found = suggest_runs(model, criterion="variance", cost={0.1: 1, 0.3: 10}, space={2: 0.3})
    assert_allclose(found.X[:, 2], 0.1)


def test_ranges_may_come_from_the_best_runs_alone():
    found = suggest_runs(named_model(), criterion="variance", cost=COST, X=frame()[IS_FINE]).X
    assert found["a"].between(U[IS_FINE, 0].min(), U[IS_FINE, 0].max()).all()


def test_space_may_aim_at_a_middle_level():
    three = np.r_[X, np.c_[U[:4], np.full(4, 2)]]
    model, cost = fit(lambda X: hard_above(X) + 3 * X[:, 1], three), {0: 1, 1: 2}
    found = suggest_runs(model, criterion="variance", cost=cost, space={2: Discrete([0, 1])})
    assert_array_equal(found.X[:, 2], [0, 1])


def test_shares_split_the_variance_of_each_output():
    outputs = np.c_[wavy(X), np.ones(len(X)), hard_above(X)]
    with pytest.warns(UserWarning, match="no better than the mean"):  # for the hard one
        model = Kriging(fidelity_feature=2).fit(X, outputs)
    shares = level_shares(model, np.c_[design(9, seed=3), np.ones(9)])
    assert_allclose(shares.sum(axis=0), np.tile([1, 0, 1], (9, 1)))
    assert shares[0, :, 0].mean() > 0.5 > shares[0, :, 2].mean()


@pytest.mark.slow
@pytest.mark.parametrize("ends", [False, True])
def test_curves_take_costs(ends):
    curves = wavy(X)[:, None] * (1 + T)
    if ends:
        used = T / (0.5 + 0.4 * X[:, :1])
        curves = np.where(used <= 1, (1 - used) * (4 + wavy(X)[:, None]), np.nan)
    model = FunctionalKriging(t=T, fidelity_feature=2).fit(X, curves)
    assert (model.ends_ == "event") == ends
    found = suggest_runs(model, 2, criterion="variance", cost={0: 1e-6, 1: 1})
    assert_array_equal(found.X[:, 2], 0)


@pytest.mark.parametrize(
    ("cost", "error", "message"),
    [
        ({"rough": 1}, ValueError, r"lacks the levels \['fine'\]"),
        (COST | {"finer": 30}, ValueError, "cost has the level 'finer'"),
        (COST | {"rough": 0}, ValueError, r"cost\['rough'\]"),
        (COST | {"rough": np.nan}, ValueError, r"cost\['rough'\]"),
        ([1, 10], TypeError, "cost must be a dict"),
    ],
)
def test_bad_costs_are_refused(cost, error, message):
    with pytest.raises(error, match=message):
        suggest_runs(named_model(), cost=cost)


def test_cost_needs_a_model_for_each_level():
    with pytest.raises(ValueError, match="Fit it with fidelity_feature"):
        suggest_runs(Kriging().fit(X, Y), cost={0: 1, 1: 10})
    few, is_fine, y = runs(n_fine=2)
    model = Kriging(fidelity_feature=2, outliers="ignore").fit(np.c_[few, is_fine], y)
    with pytest.raises(ValueError, match="3 settings or more"):
        suggest_runs(model, cost={0: 1, 1: 10})
