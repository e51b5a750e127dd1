"""`diagnose` against refits made by hand, and against the true error."""

import pickle
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, curves, design, kinked, rmse, surface, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfkrig import (
    BayesianProfileKriging,
    BlindKriging,
    FunctionalKriging,
    InSituEmulator,
    Kriging,
    SCADKriging,
)
from skfkrig.analysis import diagnose

X = design(18)
NEW = design(500, seed=1)
T = np.array([0, 0.1, 0.2, 0.6, 1])
y = kinked(X)
Y = curves(X, T)
QUICK = {"inference": "ml", "kernel": "matern52", "n_restarts": 0}
GRID = np.array(list(product(np.linspace(0, 1, 7), np.linspace(0, 1, 5))))


def fitted(model, *data, **options):
    """Fit without the warnings about the design, which `diagnose` must not repeat."""
    with warnings.catch_warnings(action="ignore"):
        return model.fit(*data, **options)


def says(found, words):
    return any(words in sentence for sentence in found.advice)


@pytest.mark.filterwarnings(WEAK_FIT, "ignore:The chains disagree")
@pytest.mark.parametrize(
    ("model", "outputs"),
    [
        (Kriging(), y),
        (Kriging(**QUICK), with_gaps(Y[:, :2], "scattered")),
        (BlindKriging(**QUICK), y),
        (SCADKriging(lam=0.1, n_restarts=0), y),
        (InSituEmulator(**QUICK), Y),
        (FunctionalKriging(**QUICK), pd.DataFrame(with_gaps(Y, "truncated"), columns=T)),
        (BayesianProfileKriging(t=T, n_draws=20, random_state=0), Y),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_figures_are_those_of_refits(model, outputs):
    found = diagnose(fitted(model, X, outputs), cv=2)
    answers = []
    for train, test in KFold(2).split(X):
        refit = fitted(clone(model), X[train], outputs.take(train, axis=0))
        limits = refit.predict_interval(X[test], include_noise=True)
        answers.append([refit.predict(X[test]), *limits])
    predicted, lower, upper = np.concatenate(answers, axis=1)
    observed = np.asarray(outputs)

    assert_array_equal(found.rows, np.arange(18))
    assert_array_equal(found.observed, observed)
    assert_allclose([found.predicted, found.lower, found.upper], [predicted, lower, upper], 1e-5)
    assert found.rmse == found.held_out_rmse == pytest.approx(rmse(predicted, observed), 1e-5)
    is_inside = (lower <= observed) & (observed <= upper)
    assert found.coverage == pytest.approx(is_inside[~np.isnan(observed)].mean())


def test_r2_is_averaged_over_outputs_and_names_the_poor_ones():
    junk = np.random.default_rng(0).normal(size=18)
    outputs = pd.DataFrame({"flow": 1e3 * surface(X), "junk": junk, "fixed": 1.0})
    found = diagnose(fitted(Kriging(), X, outputs), cv=6)
    assert found.r2 == pytest.approx(r2_score(found.observed[:, :2], found.predicted[:, :2]))
    assert says(found, "in outputs ['junk']")


def test_a_sound_fit_gets_no_advice():
    model = Kriging().fit(design(30), surface(design(30)) + design(30)[:, 1] ** 2.5)
    before = pickle.dumps(model)
    found = diagnose(model)
    assert pickle.dumps(model) == before
    assert found.advice == []
    assert f"{found.rmse:.3g} at new runs" in str(found)


def test_a_grid_is_tested_by_levels_and_the_error_is_corrected():
    def function(X):
        return np.abs(X[:, 0] - 0.4) + np.abs(X[:, 1] - 0.6) ** 1.5

    model = fitted(Kriging(), GRID, function(GRID))
    found = diagnose(model)
    n_inner_levels = np.sum((GRID > 0) & (GRID < 1), axis=1)
    assert_array_equal(np.bincount(found.rows, minlength=35), n_inner_levels)
    true_error = rmse(model.predict(NEW), function(NEW))
    assert true_error / 2 < found.rmse < min(2 * true_error, found.held_out_rmse)
    assert says(found, "loo_rmse_")
    assert says(diagnose(model, cv=2), "may leave a held-out run's neighbours in")


def test_the_noise_on_a_grid_is_not_corrected_away():
    noisy = GRID.sum(1) + np.random.default_rng(0).normal(0, 0.1, 35)
    found = diagnose(fitted(Kriging(**QUICK), GRID, noisy, 0.01))
    assert found.rmse == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize("outliers", ["warn", "downweight", "ignore"])
def test_a_bad_run_is_named_with_no_second_warning(outliers):
    outputs = np.where(np.arange(18) == 7, 9, X[:, 0] + X[:, 1] ** 2)
    found = diagnose(fitted(Kriging(outliers=outliers), X, outputs), cv=2)
    assert_array_equal(found.suspect_runs, [7])
    assert says(found, "contradict rows [7]")
    assert (7 in found.rows) == (outliers != "downweight")
    assert_array_equal(found.observed, outputs[found.rows])


def test_the_users_folds_number_all_rows_after_downweighting():
    outputs = np.where(np.arange(18) == 2, -999, surface(X))
    model = Kriging(outliers="downweight").fit(X, outputs)
    assert diagnose(model, cv=[(np.arange(5, 18), np.arange(5))]).rows.tolist() == [0, 1, 3, 4]


def test_clusters_are_held_out_whole():
    runs = (design(14)[:, None] + [[0, 0], [1e-3, 0], [0, 1e-3]]).reshape(-1, 2)
    model = fitted(Kriging(**QUICK), runs, surface(runs))
    found = diagnose(model)
    assert found.design == "clustered"
    true_error = rmse(model.predict(NEW), surface(NEW))
    assert true_error / 2 < found.rmse < found.held_out_rmse


@pytest.mark.parametrize(
    "runs",
    [
        np.array([np.where(np.arange(2) == j, x, 0.45) for j in (0, 1) for x in np.arange(5) / 4]),
        np.array(list(product([0.0, 1.0], repeat=3))),
    ],
    ids=["sweeps", "two levels"],
)
def test_designs_that_no_held_out_error_can_judge(runs):
    found = diagnose(fitted(Kriging(**QUICK), runs, surface(runs)))
    assert says(found, "no held-out error can tell")
    assert found.rmse == found.held_out_rmse


def test_narrow_intervals_are_reported():
    model = Kriging(kernel="gaussian", theta=0.3, inference="ml", nugget=0)
    found = diagnose(fitted(model, X, np.sign(X[:, 0] - 0.5)), cv=2)
    assert found.coverage < 0.7
    assert "so they are too narrow" in " ".join(str(found).split())


def test_groups_repeats_and_known_noise_reach_the_refits():
    groups = np.arange(18) % 3
    noise = np.where(np.arange(18) < 4, 0.25, 1e-4)
    found = diagnose(fitted(Kriging(**QUICK), X, X.sum(1), noise, groups=groups))
    is_kept = groups > 0
    refit = Kriging(**QUICK).fit(X[is_kept], X.sum(1)[is_kept], noise[is_kept], groups[is_kept])
    mean, std = refit.predict(X[~is_kept], return_std=True)
    assert_allclose(found.predicted[~is_kept], mean)
    assert_allclose(found.upper[~is_kept], mean + 1.96 * np.sqrt(std**2 + noise[~is_kept]), 1e-3)
    assert found.rmse == found.held_out_rmse

    twice = diagnose(fitted(Kriging(**QUICK), np.tile(X, (2, 1)), np.tile(y, 2)), cv=4)
    assert twice.rmse > 0.05


def test_labels_and_a_lone_label():
    frame = pd.DataFrame({"x": X[:, 0], "tool": pd.Categorical([7] + [1, 2] * 8 + [1])})
    outputs = np.sin(3 * frame.x) + (frame.tool == 2)
    found = diagnose(fitted(Kriging(**QUICK), frame, outputs), cv=3)
    assert_array_equal(found.rows, np.arange(1, 18))
    refit = Kriging(**QUICK).fit(frame[6:], outputs[6:])
    assert_allclose(found.predicted[:5], refit.predict(frame[1:6]))


def test_a_nominal_run_that_every_clone_is_told_is_not_tested():
    model = InSituEmulator(nominal=X[3], nominal_output=Y[3], **QUICK).fit(X, Y)
    assert_array_equal(diagnose(model, cv=2).rows, np.delete(np.arange(18), 3))


@pytest.mark.filterwarnings(WEAK_FIT)
@pytest.mark.parametrize("cv", [list(KFold(3).split(X)), KFold(13)], ids=["splits", "too many"])
def test_a_models_own_folds_that_do_not_suit_the_refits(cv):
    found = diagnose(Kriging(cv=cv, **QUICK).fit(X, y), cv=3)
    assert_allclose(found.predicted, cross_val_predict(Kriging(**QUICK), X, y, cv=3))


def test_a_search_over_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), Kriging(**QUICK))
    search = fitted(GridSearchCV(pipeline, {"kriging__nugget": [0]}, cv=2), X, y)
    found = diagnose(search, cv=3)
    bare = diagnose(fitted(Kriging(nugget=0, **QUICK), X, y), cv=3)
    assert_allclose(found.predicted, bare.predicted, atol=1e-3)
    assert says(found, "The search chose")


def test_what_cannot_be_diagnosed():
    with pytest.raises(TypeError, match="got Ridge"):
        diagnose(Ridge().fit(X, y))
    with pytest.raises(NotFittedError):
        diagnose(Kriging())
    model = Kriging(**QUICK).fit(X[:2], y[:2])
    with pytest.raises(ValueError, match="cv must be"):
        diagnose(model, cv="loo")
    with pytest.raises(ValueError, match="No run could be predicted"):
        diagnose(model)


def test_an_output_that_spans_decades_is_advised_a_log():
    rows = design(18, 3)
    sag = (0.2 + rows[:, 0]) ** 3 / (0.1 + rows[:, 1]) ** 3 * (1 + rows[:, 2])
    outputs = pd.DataFrame({"mass": 1 + rows[:, 0] * rows[:, 1], "sag": sag})
    assert says(diagnose(fitted(Kriging(**QUICK), rows, outputs), cv=3), "in outputs ['sag']")
    outputs["mass"] -= 1.5  # which rules the log out for both
    assert says(diagnose(fitted(Kriging(**QUICK), rows, outputs), cv=3), "positive outputs alone")
    advised = fitted(Kriging(target_transform="auto", **QUICK), rows, outputs)
    assert not says(diagnose(advised, cv=3), "decades")
