"""Fits with `gradients=`, as a user sees them."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import design
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skfkrig import BlindKriging, FunctionalKriging, Kriging, SCADKriging
from skfkrig.analysis import diagnose


def wave(X):
    return 3 + np.sin(5 * X[:, 0] * X[:, 1]) + X[:, 2] ** 2 * np.cos(3 * X[:, 0])


def bowl(X):
    return np.exp(X[:, 0] - 2 * (X[:, 1] - X[:, 2]) ** 2)


def slopes(function, X):
    steps = 1e-30j * np.eye(X.shape[1])
    return np.column_stack([function(X + step).imag for step in steps]) / 1e-30


X, NEW = design(14, 3), design(200, 3, seed=1)
y, G = wave(X), slopes(wave, X)
Y, G_OF_Y = np.c_[y, bowl(X)], np.stack([G, slopes(bowl, X)], axis=1)


def error(model, new=NEW, true=None):
    true = wave(new) if true is None else true
    return np.sqrt(np.mean((model.predict(new) - true) ** 2, axis=0)) / true.std(axis=0)


@cache
def fitted():
    return Kriging().fit(X, y, gradients=G)


@cache
def error_alone():
    return error(Kriging().fit(X, y))


@pytest.mark.parametrize(
    "model",
    [
        Kriging(),
        Kriging(target_transform="log"),
        Kriging(target_transform="auto", target_bounds=(0, 10)),
        Kriging(trend="linear", nugget=0),
        Kriging(inference="ml", kernel="gaussian"),
        Kriging(inference="cv", kernel="gaussian"),
        Kriging(nugget="varying"),
        Kriging(cv=4),
        BlindKriging(),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_slopes_cut_the_error_and_are_followed(model):
    model.fit(X, y, gradients=G)
    assert error(model) < error_alone() / 3
    assert_allclose(model.predict_gradient(X), G, atol=0.03 * np.abs(G).max())
    assert np.isfinite(model.log_likelihood_)


def test_all_that_is_reported_is_about_the_runs():
    model = fitted()
    assert_array_equal(model.X_train_, X)
    assert_array_equal(model.y_train_, y)
    mean, std = model.loo_predict(return_std=True)
    assert mean.shape == std.shape == y.shape
    # With its steps left in, a run would be all but known.
    assert 1 / 4 < model.loo_rmse_ / y.std() / error(model) < 4
    summary = " ".join(model.summary().split())
    assert "runs 14 " in summary
    assert "gradients 42 slopes" in summary
    assert model.theta_se_.shape == (3,)


def test_intervals_covariances_and_draws_agree():
    model = fitted()
    lower, upper = model.predict_interval(NEW)
    assert np.mean((lower <= wave(NEW)) & (wave(NEW) <= upper)) > 0.85
    _, std = model.predict(NEW[:5], return_std=True)
    assert_allclose(model.predict(NEW[:5], return_cov=True)[1].diagonal(), std**2, rtol=1e-3)
    assert_allclose(model.sample_y(NEW[:5], 2000, random_state=0).std(axis=1), std, rtol=0.1)


def test_saving_changes_no_answer():
    loaded = pickle.loads(pickle.dumps(fitted()))
    assert_allclose(*(each.predict(NEW, return_std=True) for each in (loaded, fitted())), rtol=1e-6)
    assert loaded.summary() == fitted().summary()


def test_slopes_that_are_all_unknown_change_nothing():
    model = Kriging().fit(X, y, gradients=np.full(X.shape, np.nan))
    assert_array_equal(model.predict(NEW), Kriging().fit(X, y).predict(NEW))


def test_the_units_of_the_inputs_do_not_matter():
    units = np.array([1e-6, 1.0, 1e5])
    model = Kriging().fit(7 + X * units, 100 * y, gradients=100 * G / units)
    assert error(model, 7 + NEW * units, 100 * wave(NEW)) == pytest.approx(error(fitted()), rel=0.1)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.slow
def test_a_step_has_the_noise_of_its_run(known):
    X = design(30, 3)
    noisy, G = wave(X) + 0.05 * np.random.default_rng(0).standard_normal(30), slopes(wave, X)
    model = Kriging(nugget=0 if known else "estimate")
    model.fit(X, noisy, noise_variance=0.05**2 if known else None, gradients=G)
    # The values are smoothed, while the slopes, which are exact, are not.
    assert np.std(model.predict(X) - noisy) > 0.05 / 3
    assert np.std(model.predict_gradient(X) - G) < 0.1 * G.std()
    stds = (model.predict(X, return_std=True, include_noise=each)[1] for each in (True, False))
    assert 0.025 < np.sqrt(np.mean(next(stds) ** 2 - next(stds) ** 2)) < 0.1


def test_a_handful_of_runs_follow_their_slopes():
    x = np.linspace(0, 1, 4)[:, None]
    model = Kriging().fit(x, np.sin(7 * x[:, 0]), gradients=7 * np.cos(7 * x))
    assert_allclose(model.predict_gradient(x), 7 * np.cos(7 * x), atol=0.2)


def test_noisy_slopes_still_help():
    noisy = G * (1 + 0.1 * np.random.default_rng(0).standard_normal(G.shape))
    assert error(Kriging().fit(X, y, gradients=noisy)) < error_alone() / 2


def test_steps_follow_an_input_over_decades():
    def spread(X):
        return np.c_[10 ** (4 * X[:, 0]), X[:, 1:]]

    in_decades = G / np.c_[4 * np.log(10) * spread(X)[:, 0], np.ones((len(X), 2))]
    model = Kriging().fit(spread(X), y, gradients=in_decades)
    assert error(model, spread(NEW), wave(NEW)) < error_alone() / 3


def test_runs_on_the_bounds_with_zero_slopes():
    def flat_at_the_edges(X):
        return np.cos(np.pi * X[:, 0]) * np.cos(np.pi * X[:, 1]) + 0 * X[:, 2]

    rows = np.vstack([np.indices((2, 2, 2)).reshape(3, -1).T, X[:6]])
    given = slopes(flat_at_the_edges, rows).round(12)
    model = Kriging().fit(rows, flat_at_the_edges(rows), gradients=given)
    assert error(model, NEW, flat_at_the_edges(NEW)) < 0.05


@pytest.mark.slow
def test_no_step_lands_on_another_run():
    x = np.linspace(0, 1, 101)[:, None]
    model = Kriging().fit(x, np.sin(150 * x[:, 0]), gradients=150 * np.cos(150 * x[:, 0]))
    assert error(model, NEW[:, :1], np.sin(150 * NEW[:, 0])) < 1e-3


def test_repeats_share_their_slopes():
    rows = np.r_[:14, 0, 1]
    model = Kriging().fit(X[rows], y[rows], gradients=G[rows])
    assert error(model) < error_alone() / 3
    assert "42 slopes" in model.summary()


def test_raw_slopes_behind_a_scaler_cost_little_and_are_named():
    rows = design(30, 3)
    pipeline = make_pipeline(StandardScaler(), Kriging())
    alone = error(pipeline.fit(rows, wave(rows)))
    with pytest.warns(UserWarning, match="gradients disagree.*behind a scaler"):
        pipeline.fit(rows, wave(rows), kriging__gradients=slopes(wave, rows))
    assert error(pipeline) < 1.15 * alone


@pytest.mark.slow
def test_the_warning_names_the_output_and_the_input():
    rows = design(30, 3)
    given = np.stack([slopes(wave, rows), slopes(bowl, rows) * [1, -1, 1]], axis=1)
    outputs = pd.DataFrame({"wave": wave(rows), "bowl": bowl(rows)})
    with pytest.warns(UserWarning, match=r"outputs \['bowl'\] disagree.* inputs \['b'\]"):
        Kriging().fit(pd.DataFrame(rows, columns=list("abc")), outputs, gradients=given)


@pytest.mark.parametrize("inference", ["posterior", "ml"])
@pytest.mark.slow
def test_each_output_keeps_its_own_gaps_and_slopes(inference):
    gapped, given = np.c_[Y, y**2, np.ones(14)], np.zeros((14, 4, 3))
    given[:, :2], given[:, 2] = G_OF_Y, np.nan
    gapped[3, 1] = given[5, 0, 1] = np.nan
    model = Kriging(inference=inference).fit(X, gapped, gradients=given)
    true = np.c_[wave(NEW), bowl(NEW), wave(NEW) ** 2, NEW[:, 0]]
    assert np.all(error(model, NEW, true)[:2] < 0.1)
    assert "80 slopes" in model.summary()
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(NEW), model.predict(NEW), rtol=1e-6)


@pytest.mark.slow
def test_a_table_with_labels_and_nested_and_constant_columns():
    def table(X):
        is_steel = np.arange(len(X)) % 2 == 0
        columns = {"a": X[:, 0], "alloy": np.where(is_steel, "steel", "iron"), "b": X[:, 1]}
        columns |= {"fixed": 2.0, "c": np.where(is_steel, X[:, 2], np.nan)}
        return pd.DataFrame(columns), np.c_[X[:, :2], X[:, 2] * is_steel]

    (frame, rows), (new, new_rows) = table(design(20, 3)), table(NEW)
    given = pd.DataFrame(slopes(wave, rows), columns=list("abc"))[["c", "a", "b"]]
    model = Kriging(nested_features=["c"]).fit(frame, wave(rows), gradients=given)
    alone = error(Kriging(nested_features=["c"]).fit(frame, wave(rows)), new, wave(new_rows))
    assert error(model, new, wave(new_rows)) < alone / 2
    assert "50 slopes" in model.summary()
    again = sklearn.clone(model).fit(frame, wave(rows), gradients=model.predict_gradient(frame))
    assert error(again, new, wave(new_rows)) < alone / 2


def test_slopes_along_an_angle():
    def spiral(X):
        return np.sin(2 * np.pi * X[:, 0] + 3 * X[:, 1]) * (1 + X[:, 2])

    rows, model = X * [3, 1, 1], Kriging(periodic_features={0: 1})
    alone = error(model.fit(rows, spiral(rows)), NEW, spiral(NEW))
    model.fit(rows, spiral(rows), gradients=slopes(spiral, rows))
    assert error(model, NEW, spiral(NEW)) < alone / 3


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.slow
def test_each_level_of_fidelity_uses_its_slopes(transform):
    def meshed(X):
        return wave(X) + (1 - X[:, 3]) * (0.4 * X[:, 0] * X[:, 1] - 0.1 * wave(X))

    rows = np.c_[np.vstack([design(20, 3), X[:10]]), np.arange(30) >= 20]
    new, given = np.c_[NEW, np.ones(len(NEW))], slopes(meshed, rows)
    model = Kriging(fidelity_feature=3, target_transform=transform)
    alone = error(model.fit(rows, meshed(rows)), new)
    assert error(model.fit(rows, meshed(rows), gradients=given), new) < alone / 2
    gaps = (model.predict_gradient(rows) - given)[:, :3] / G.std()
    assert gaps[:20].std() < 0.01
    assert gaps[20:].std() < 0.1
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(new), model.predict(new), rtol=1e-6)
    assert error(model.update(new[:2], wave(new[:2])), new) < alone / 2


@pytest.mark.slow
def test_a_bad_run_is_set_aside_with_its_slopes():
    rows = design(25, 3)
    spoilt = np.where(np.arange(25) == 7, -999, wave(rows))
    model = Kriging(outliers="downweight").fit(rows, spoilt, gradients=slopes(wave, rows))
    assert model.suspect_runs_.tolist() == [7]
    assert error(model) < 0.02


def test_an_update_uses_new_slopes_with_the_parameters_held():
    model, more = pickle.loads(pickle.dumps(fitted())), design(6, 3, seed=2)
    model.update(more[:3], wave(more[:3]), gradients=slopes(wave, more[:3]))
    model.update(more[3:], wave(more[3:]))
    assert_array_equal(model.theta_, fitted().theta_)
    assert_allclose(model.predict_gradient(more[:3]), slopes(wave, more[:3]), atol=0.01)
    assert_allclose(model.predict(more), wave(more), atol=1e-3)


def test_the_first_slopes_of_an_update_are_used():
    model = Kriging().fit(X[:6], y[:6]).update(X[6:], y[6:], gradients=G[6:])
    assert error(model) < error_alone() / 2


@pytest.mark.slow
def test_wrong_slopes_in_an_update_are_noticed():
    rows = design(40, 3)
    model = Kriging().fit(rows[:20], wave(rows[:20]), gradients=slopes(wave, rows[:20]))
    with pytest.warns(UserWarning, match="gradients disagree"):
        model.update(rows[20:], wave(rows[20:]), gradients=-slopes(wave, rows[20:]))


QUICK = {"kernel": "gaussian", "nugget": 0}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.slow
def test_slopes_are_routed_and_split(routing):
    pipeline = make_pipeline(FunctionTransformer(), Kriging(**QUICK))
    given = {"gradients" if routing else "kriging__gradients": G}
    with sklearn.config_context(enable_metadata_routing=routing):
        assert cross_val_score(pipeline, X, y, cv=3, params=given).min() > 0.8
        search = GridSearchCV(Kriging(**QUICK), {"power": [2]}, cv=2).fit(X, Y, gradients=G_OF_Y)
    assert "84 slopes" in search.best_estimator_.summary()


class OwnSlopes(Kriging):
    def fit(self, X, y):
        return super().fit(X, y, gradients=slopes(wave, X))


@pytest.mark.parametrize("kind", [Kriging, OwnSlopes])
@pytest.mark.slow
def test_diagnose_refits_with_the_slopes(kind):
    model = kind(**QUICK).fit(X, y, **({"gradients": G} if kind is Kriging else {}))
    assert diagnose(model, cv=5).rmse < diagnose(Kriging(**QUICK).fit(X, y), cv=5).rmse / 2


def test_a_subclass_whose_fit_takes_no_slopes_asks_for_none():
    assert "gradients" not in OwnSlopes().get_metadata_routing().fit.requests
    assert Kriging().get_metadata_routing().fit.requests["gradients"] is True


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (Kriging(), G.T, r"shape of predict_gradient\(X\), which is \(14, 3\); got \(3, 14\)"),
        (Kriging(), G_OF_Y, r"got \(14, 2, 3\)"),
        (Kriging(), 1.0, r"got \(\)"),
        (Kriging(), np.where(G[4, 1] == G, np.inf, G), r"infinity in rows \[4\]"),
        (Kriging(), pd.DataFrame(G, columns=list("abz")), r"columns \['z'\], which are"),
        (Kriging(solver="local"), G, "local solver takes no gradients"),
        (SCADKriging(), G, "SCADKriging takes no gradients"),
    ],
)
def test_bad_slopes_are_refused(model, given, message):
    with pytest.raises(ValueError, match=message):
        model.fit(pd.DataFrame(X, columns=list("abc")), y, gradients=given)


def test_curves_take_no_slopes():
    with pytest.raises(ValueError, match="FunctionalKriging takes no gradients"):
        FunctionalKriging().fit(X, Y, gradients=G_OF_Y)


def test_too_many_slopes_are_refused():
    rows = design(1001, 3)
    with pytest.raises(ValueError, match=r"limited to 4000 .* 1001 runs and 3003 slopes"):
        Kriging().fit(rows, wave(rows), gradients=slopes(wave, rows))
    with pytest.raises(ValueError, match="1004 runs and 3012 slopes"):
        fitted().update(rows[:990], wave(rows[:990]), gradients=slopes(wave, rows[:990]))
