"""When `update` searches again, and when its errors say that it should."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, curves, design, surface
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import KFold

from skfkrig import FunctionalKriging, Kriging
from skfkrig._estimators.base import fitting
from skfkrig.analysis import suggest_runs

pytestmark = pytest.mark.filterwarnings(WEAK_FIT)

X, NEW = design(40), design(20, seed=1)
y = surface(X)
PLUG_IN = {"inference": "ml", "kernel": "matern52"}
OUTGROWN = "The runs have outgrown"


@pytest.mark.parametrize(
    ("model", "outputs"),
    [(Kriging(), y), (Kriging(**PLUG_IN), y), (FunctionalKriging(), curves(X, np.arange(6) / 5))],
)
def test_more_than_three_times_the_runs_are_fitted_afresh(model, outputs):
    model.fit(X[:8], outputs[:8]).update(X[8:], outputs[8:])
    assert_array_equal(model.predict(NEW), clone(model).fit(X, outputs).predict(NEW))


def test_the_runs_are_counted_from_the_last_search_through_updates_and_files():
    model, searches = Kriging(**PLUG_IN).fit(X[:4], y[:4]), []
    for row in range(4, 40):
        theta = model.theta_
        model = pickle.loads(pickle.dumps(model)).update(X[[row]], y[[row]])
        if not np.array_equal(model.theta_, theta):
            searches.append(row + 1)
    assert searches == [13, 40]


def test_each_output_counts_its_own_runs_and_equal_repeats_are_none():
    Y = np.c_[y, np.where(np.isin(np.arange(40), range(5, 20)), np.nan, X[:, 0] ** 2)]
    model = Kriging(**PLUG_IN).fit(X[:20], Y[:20]).update(X[20:], Y[20:])
    assert_array_equal(model.predict(NEW), clone(model).fit(X, Y).predict(NEW))
    model.fit(X[:8], y[:8]).update(np.tile(X[:8], (4, 1)), np.tile(y[:8], 4), refit=False)


def test_refit_false_holds_and_warns():
    model = Kriging(**PLUG_IN).fit(X[:8], y[:8])
    theta = model.theta_
    with pytest.warns(UserWarning, match=f"{OUTGROWN}.*refit=True"):
        model.update(X[8:], y[8:], refit=False)
    assert_array_equal(model.theta_, theta)


def test_a_fixed_theta_is_never_outgrown():
    model = Kriging(theta=2.0, **PLUG_IN).fit(X[:8], y[:8])
    in_users_units = model.length_scale_
    assert_array_equal(model.update(X[8:], y[8:]).length_scale_, in_users_units)


def test_runs_that_cannot_be_fitted_afresh_are_still_added():
    class FirstRuns(KFold):
        def split(self, X, y=None, groups=None):
            if len(X) > 8:
                raise ValueError("only eight")
            return super().split(X)

    model = Kriging(cv=FirstRuns(4), **PLUG_IN).fit(X[:8], y[:8])
    with pytest.warns(UserWarning, match=f"{OUTGROWN}.*only eight"):
        assert len(model.update(X[8:], y[8:]).y_train_) == 40


def test_a_large_batch_of_suggestions_searches_nothing(monkeypatch):
    model = Kriging(**PLUG_IN).fit(X[:4], y[:4])
    monkeypatch.setattr(fitting.Fitting, "_five_steps", None)
    assert len(suggest_runs(model, 2, criterion="variance", pending=X[4:20]).X) == 2


def test_errors_name_refit_only_where_it_helps():
    frame = pd.DataFrame({"x": X[:, 0], "steel": ["mild", "cast"] * 19 + ["tool"] * 2})
    growth = np.exp(6 * X[:, 0])
    model = Kriging(target_transform="auto", **PLUG_IN).fit(frame[:30], growth[:30])
    assert model.target_transform_ == "log"
    for rows, outputs in [(frame[38:], growth[38:]), (frame[30:31], [0.0])]:
        with pytest.raises(ValueError, match="refit=True"):
            model.update(rows, outputs)
        pickle.loads(pickle.dumps(model.set_params(outliers="ignore"))).update(rows, outputs, True)

    model.set_params(target_transform="log").fit(frame[:30], growth[:30])
    for rows, outputs in [(frame[30:31], [0.0]), (frame[30:32].assign(x=[0, np.inf]), [1, 2])]:
        with pytest.raises(ValueError, match="rows") as refusal:
            model.update(rows, outputs)
        assert "refit" not in str(refusal.value)
