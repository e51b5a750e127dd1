"""Several outputs: parameters of their own, and runs that lack some."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import correlation, curves, dense_kriging, design, differences, rmse, surface, unit
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold

from skfkrig import BlindKriging, InSituEmulator, Kriging, SCADKriging
from skfkrig._families.numbers.candidates import StationaryFamily
from skfkrig.analysis import optimize_setting, sobol_indices, suggest_runs

X, NEW = design(30, 4), design(50, 4, seed=1)
THETA = np.array([3.0, 2.0, 1.0, 2.0])
FIXED = {"kernel": "matern52", "theta": THETA, "inference": "reml", "nugget": 0}


def three(X):
    return np.column_stack([surface(X), 100 * np.exp(X[:, 2] * X[:, 3]), np.abs(X[:, 3] - 0.4)])


def odd(X):
    return np.sin(7 * X[:, 2])


Y = three(X)
GAPPY = Y.copy()
GAPPY[[3, 4, 11], 1] = GAPPY[[4, 20], 2] = np.nan


def groups(model):
    return [group.columns.tolist() for group in model._fit.ensemble.output_groups()]


@pytest.fixture
def searches(monkeypatch):
    """The number of outputs in each search so far."""
    sizes, propose = [], StationaryFamily.propose

    def counted(self, training):
        sizes.append(training.n_outputs)
        return propose(self, training)

    monkeypatch.setattr(StationaryFamily, "propose", counted)
    return sizes


@pytest.mark.parametrize("model", [Kriging(), BlindKriging(), SCADKriging(lam=0.01)], ids=str)
def test_a_few_outputs_are_fitted_and_calibrated_as_if_alone(model):
    noisy = Y[:, 2] + np.random.default_rng(0).normal(0, 0.05, len(X))
    outputs = np.column_stack([np.full(len(X), 7.0), Y[:, 0], noisy])
    model = clone(model).set_params(nugget="estimate")
    joint = clone(model).fit(X, outputs)
    mean, std = joint.predict(NEW, return_std=True, include_noise=True)
    assert_array_equal(mean[:, 0], 7)
    assert_array_equal(std[:, 0], 0)
    assert joint.trend_coef_[0, 0] == 7
    for column in (2, 1):
        alone = clone(model).fit(X, outputs[:, column])
        expected = alone.predict(NEW, return_std=True, include_noise=True)
        assert_allclose(mean[:, column], expected[0], atol=1e-3)
        assert_allclose(std[:, column], expected[1], rtol=0.02)
        assert joint.sigma2_[column] == pytest.approx(alone.sigma2_, rel=0.02)
    assert_allclose(joint.theta_, alone.theta_, rtol=0.02)
    if hasattr(alone, "theta_se_"):
        assert_allclose(joint.theta_se_, alone.theta_se_, rtol=0.02)


@pytest.mark.parametrize("n_similar", [12, 500])
def test_one_output_among_many_gets_its_own_theta(n_similar):
    outputs = np.column_stack([curves(X, np.linspace(0, 1, n_similar)), odd(X)])
    model = Kriging().fit(X, outputs)
    assert [n_similar] in groups(model)
    assert len(groups(model)[0]) > n_similar / 2
    alone = Kriging().fit(X, odd(X))
    assert rmse(model.predict(NEW)[:, -1], odd(NEW)) < 2 * rmse(alone.predict(NEW), odd(NEW))


def test_equally_hard_halves_are_told_apart_by_their_inputs():
    phases = np.linspace(0, 3, 100)
    halves = [np.sin(3 * X[:, [first]] + 2 * X[:, [first + 1]] + phases) for first in (0, 2)]
    found = groups(Kriging().fit(X, np.hstack(halves)))
    assert all(len({column // 100 for column in group}) == 1 for group in found)
    assert 2 <= len(found) <= 4


def test_similar_outputs_and_plug_in_fits_take_one_search(searches):
    Kriging().fit(X, curves(X, np.linspace(0, 1, 2000)))
    Kriging(inference="ml", outliers="ignore").fit(X, Y)  # a trial without a run is one more
    InSituEmulator().fit(X, Y)
    assert searches == [2000, 3, 3]


def test_many_patterns_of_gaps_borrow_one_search(searches):
    t = np.linspace(0, 1, 100)
    whole, truth = (np.column_stack([curves(rows, t), odd(rows)]) for rows in (X, NEW))
    outputs = np.where(np.random.default_rng(0).random(whole.shape) < 0.08, np.nan, whole)
    model = Kriging().fit(X, outputs)
    assert len(searches) < 15 < 50 < len(groups(model))
    is_seen = ~np.isnan(outputs)
    assert_allclose(model.predict(X)[is_seen], whole[is_seen], atol=1e-2)
    errors = np.sqrt(np.mean((model.predict(NEW) - truth) ** 2, axis=0))
    assert errors.max() < 0.05


@pytest.mark.parametrize("n_first", [30, 3 + 17], ids=["fit", "update"])
def test_gaps_agree_with_the_dense_formulas(n_first):
    extremes = np.unique([X.argmin(0), X.argmax(0)])  # come first, so that the scaling is the same
    order = np.r_[extremes, np.setdiff1d(np.arange(30), extremes)]
    rows, outputs = X[order], Y[order]
    outputs[[21, 25], 1] = outputs[[25, 29], 2] = np.nan
    model = Kriging(**FIXED).fit(rows[:n_first], outputs[:n_first])
    if n_first < 30:
        model.update(rows[n_first:], outputs[n_first:])
    mean, cov = model.predict(NEW, return_cov=True)
    left_out = model.loo_predict(return_std=True)
    assert_array_equal(np.isnan(left_out), [np.isnan(outputs)] * 2)

    def dense(Z, y, new):
        K, cross, prior = (
            correlation(a, b, THETA, "matern52") for a, b in [(Z, Z), (new, Z), (new, new)]
        )
        return dense_kriging(K, np.ones((len(Z), 1)), y, cross, np.ones((len(new), 1)), prior)

    log_likelihood = 0
    for column, y in enumerate(outputs.T):
        Z, y = unit(rows)[~np.isnan(y)], y[~np.isnan(y)]
        expected = dense(Z, y, unit(NEW, X))
        sigma2 = expected["quad"] / (len(y) - 1)
        assert_allclose(mean[:, column], expected["mean"], atol=1e-6)
        assert_allclose(cov[..., column] / sigma2, expected["cov"], atol=1e-7)
        assert_allclose(model.sigma2_[column], sigma2)
        assert_allclose(model.trend_coef_[:, column], expected["coef"])
        assert_allclose(left_out[0][0, column], dense(Z[1:], y[1:], Z[:1])["mean"][0])
        variance = expected["quad"] / len(y)
        log_likelihood -= (len(y) * np.log(2 * np.pi * np.e * variance) + expected["log_det"]) / 2
    assert_allclose(model.log_likelihood_, log_likelihood)


def test_gradients_draws_saving_and_the_summary():
    frame = pd.DataFrame(GAPPY, columns=["lift", "drag", "cost"])
    model = Kriging(kernel="matern32").fit(X, frame)
    rows = NEW[:4]
    assert_allclose(model.predict_gradient(rows), differences(model.predict, rows), atol=1e-3)
    mean, std = model.predict(rows, return_std=True)
    scores = (model.sample_y(rows, 4000) - mean[..., None]) / std[..., None]
    assert_allclose(scores.std(-1), 1, atol=0.06)
    assert "5 of the 90" in model.summary()
    assert re.search(r"\['drag'\] +27 runs", model.summary())

    model.update(NEW[:2], np.where([[1, 0, 0], [1, 1, 0]], three(NEW[:2]), np.nan))
    assert_allclose(model.predict(NEW[1:2])[0, :2], three(NEW[1:2])[0, :2], atol=1e-4)
    saved = pickle.dumps(model)
    assert b"skfkrig._" not in saved
    loaded = pickle.loads(saved)
    assert_array_equal(loaded.predict(NEW, return_std=True), model.predict(NEW, return_std=True))
    assert loaded.summary() == model.summary()


def test_score_skips_gaps():
    model = Kriging(**FIXED).fit(NEW, three(NEW))
    predicted, weights = model.predict(X), np.arange(1.0, 31)
    each = [
        r2_score(y[seen], prediction[seen], sample_weight=weights[seen])
        for y, prediction, seen in zip(GAPPY.T, predicted.T, ~np.isnan(GAPPY.T), strict=True)
    ]
    assert model.score(X, GAPPY, weights) == pytest.approx(np.mean(each))
    assert model.score(X, GAPPY * [1, 1, np.nan], weights) == pytest.approx(np.mean(each[:2]))


def test_analyses_work_with_gaps():
    model = Kriging().fit(X, GAPPY)
    assert suggest_runs(model, n_runs=2).X.shape == (2, 4)
    assert np.isfinite(sobol_indices(model, n_samples=64).total_order).all()
    best = optimize_setting(model, objective=lambda outputs: outputs[2])
    assert best.X[0, 3] == pytest.approx(0.4, abs=0.05)


def test_known_noise_is_shared_out_as_in_one_group():
    model = Kriging(**FIXED).fit(X, GAPPY, noise_variance=2.0)
    with_noise, without = (
        model.predict(NEW, return_std=True, include_noise=flag)[1] for flag in (True, False)
    )
    variances = np.nanvar(GAPPY, axis=0)
    assert_allclose((with_noise**2 - without**2)[0], 2 * variances / variances.mean())


def test_repeats_are_judged_for_each_group():
    rows = np.vstack([X, X[:3]])
    outputs = np.vstack([GAPPY, Y[:3] + np.array([0, 5, 0])])
    model = Kriging().fit(rows, outputs)
    alone = Kriging().fit(X, Y[:, 0])
    assert_allclose(model.loo_predict()[:, 0], alone.loo_predict()[np.r_[:30, :3]], atol=1e-3)
    assert model.predict(X[:1], return_std=True, include_noise=True)[1][0, 1] > 0.5
    with pytest.raises(ValueError, match=r"rows \[0, 1, 2, 30, 31, 32\]"):
        Kriging(nugget=0).fit(rows, outputs)
    with pytest.raises(ValueError, match="refit=True"):
        model.update(X[:1], Y[:1] + 1)


def test_a_constant_output_may_start_to_vary():
    model = Kriging(kernel="matern32", theta_bounds=(0.5, 50))
    model.fit(X, Y * [1, 1, 0]).update(NEW[:1], three(NEW[:1]))
    assert_allclose(model.predict(NEW[:1]), three(NEW[:1]), atol=1e-4)


def test_a_label_that_an_output_never_saw():
    frame = pd.DataFrame({"u": X[:, 0], "v": X[:, 1], "kind": np.resize(["a", "b", "c"], 30)})
    outputs = np.column_stack([Y[:, 0], np.where(frame.kind == "c", np.nan, 2 * Y[:, 0])])
    with pytest.warns(UserWarning, match="cannot show the effect of 'kind'"):
        model = Kriging(trend="linear", inference="ml").fit(frame, outputs)
    assert np.isfinite(model.predict(frame, return_std=True)).all()
    assert model.trend_coef_[model.trend_terms_.index("kind[b]"), 1] == 0


def test_folds_are_of_the_users_rows():
    options = {"lam": [0.01, 1], "kernel": "gaussian", "inference": "ml", "n_restarts": 0}
    outputs = Y[:, 1:].copy()
    inner = np.setdiff1d(np.arange(30), [X.argmin(0), X.argmax(0)])  # they leave the scaling alone
    outputs[inner[:3], 0] = np.nan
    model = SCADKriging(cv=KFold(3).split(X), **options).fit(X, outputs)
    seen = ~np.isnan(outputs[:, 0])
    fold = (np.arange(30) // 10)[seen]
    splits = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(3)]
    alone = SCADKriging(cv=splits, **options).fit(X[seen], outputs[seen, 0])
    assert_allclose(model.cv_scores_, alone.cv_scores_, rtol=0.01)


def test_errors():
    with pytest.raises(ValueError, match=r"Fewer than 2 runs have a value in columns \[1\]"):
        Kriging().fit(X, Y * [1, np.nan, 1])
    with pytest.raises(ValueError, match=r"all NaN in rows \[4\]"):
        Kriging().fit(X, GAPPY[:, 1:])
    with pytest.raises(ValueError, match=r"NaN or infinity in rows \[3, 4, 11\]"):
        Kriging().fit(X, GAPPY[:, 1])
    with pytest.raises(ValueError, match="NaN or infinity"):
        InSituEmulator().fit(X, GAPPY)


def test_an_output_that_never_meets_a_label_is_named():
    table = pd.DataFrame({"a": X[:, 0], "alloy": list("uvw") * 10})
    Y = pd.DataFrame({"wear": surface(X), "force": surface(X)})
    Y.loc[table["alloy"] == "w", "wear"] = np.nan
    with pytest.warns(UserWarning, match=r"\['wear'\].*'alloy'.*\['w'\]"):
        Kriging(**FIXED | {"theta": 3}).fit(table.assign(b=X[:, 1], c=X[:, 2], d=X[:, 3]), Y)


def test_an_output_whose_runs_hold_an_input_is_named():
    inputs, Y = np.c_[X, np.arange(30) % 2], three(X)
    Y[1::2, 2] = np.nan
    with pytest.warns(UserWarning, match=r"\[2\].*'x4'.*one value"):
        Kriging().fit(inputs, Y)


def test_the_summary_shows_a_small_output_that_is_fitted_poorly():
    X = design(30)
    Y = np.column_stack([np.random.default_rng(0).normal(size=30), 1000 * X[:, 0]])
    shares = re.findall(r"left-out error ([\d.]+)%", Kriging().fit(X, Y).summary())
    assert float(shares[0]) > 70
    assert float(shares[1]) < 1
