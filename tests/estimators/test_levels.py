"""Runs at several levels of fidelity, as a user meets them."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hard_curves import T, discharge, flat_at
from helpers import design
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfkrig import BlindKriging, FunctionalKriging, Kriging, SCADKriging


def at(U, level):
    return np.c_[U, np.full(len(U), float(level))]


def coarse(U):
    return np.sin(6 * U[:, 0]) * np.cos(4 * U[:, 1]) + U[:, 0]


def simulator(X):
    """Each level scales the one below, and adds a smooth correction."""
    return coarse(X) * (1 + 0.4 * X[:, 2]) + X[:, 2] * (0.5 + 0.3 * X[:, 1] ** 2)


CHEAP, DEAR = design(40), design(8, seed=2)
X = np.r_[at(CHEAP, 0), at(DEAR, 1)]
NESTED = np.r_[at(CHEAP, 0), at(CHEAP[:8], 1)]
NEW = at(0.05 + 0.9 * design(60, seed=1), 1)
IS_BEST = X[:, 2] == 1


def fit(X=X, y=None, estimator=Kriging, **options):
    return estimator(fidelity_feature=2, **options).fit(X, simulator(X) if y is None else y)


@cache
def model():
    return fit()


def rmse(model, function=simulator, rows=NEW):
    return np.sqrt(np.nanmean((model.predict(rows) - function(rows)) ** 2))


def alone(function=simulator, estimator=Kriging, rows=X, **options):
    best = rows[rows[:, 2] == rows[:, 2].max()]
    return estimator(outliers="ignore", **options).fit(best, function(best))


quiet_alone = pytest.mark.filterwarnings("ignore:.*no better than the mean")


@quiet_alone
@pytest.mark.parametrize("rows", [X, NESTED], ids=["apart", "nested"])
@pytest.mark.parametrize("estimator", [Kriging, BlindKriging, SCADKriging])
def test_cheap_runs_cut_the_error_of_the_best_level(rows, estimator):
    found = fit(rows, estimator=estimator)
    mean, std = found.predict(NEW, return_std=True)
    assert rmse(found) < 0.1 * rmse(alone(rows=rows))
    assert np.mean(np.abs(mean - simulator(NEW)) < 2 * std) > 0.9
    assert found.fidelity_levels_ == [0, 1]
    assert found.theta_.shape == (3,)
    assert found.theta_[2] == 0


def test_each_row_is_answered_at_its_own_level():
    rows = np.r_[NEW, at(NEW[:, :2], 0)][np.random.default_rng(0).permutation(2 * len(NEW))]
    assert rmse(model(), rows=rows) < 0.03
    assert_allclose(model().predict(X), simulator(X), atol=1e-4)
    cheap = Kriging().fit(CHEAP, coarse(CHEAP))
    assert_allclose(model().predict(at(NEW[:, :2], 0)), cheap.predict(NEW[:, :2]), atol=1e-4)


def test_an_exact_run_has_no_doubt_left_though_no_cheap_run_is_there():
    _, at_runs = model().predict(X[IS_BEST], return_std=True)
    _, of_cheap = model().predict(at(DEAR, 0), return_std=True)
    assert np.all(at_runs < 0.1 * of_cheap)


def test_levels_that_are_related_in_no_linear_way():
    def squared(X):
        return np.where(X[:, 2] == 1, coarse(X) ** 2, coarse(X))

    rows = np.r_[at(CHEAP, 0), at(design(14, seed=2), 1)]
    found = fit(rows, squared(rows))
    assert rmse(found, squared) < 0.05
    assert "100% a function of the level below" in found.summary()


def test_a_useless_cheap_model_costs_little():
    def unrelated(X):
        return np.where(X[:, 2] == 1, np.exp(X[:, 0] * X[:, 1]) + np.sin(3 * X[:, 1]), coarse(X))

    rows = np.r_[at(CHEAP, 0), at(design(14, seed=2), 1)]
    assert rmse(fit(rows, unrelated(rows)), unrelated) < 1.3 * rmse(
        alone(unrelated, rows=rows), unrelated
    )


def test_a_fit_is_called_useless_by_its_best_level():
    rows = np.r_[at(CHEAP, 0), at(design(14, seed=2), 1)]
    smooth = np.exp(rows[:, 0] * rows[:, 1]) + rows[:, 1]
    noise = np.random.default_rng(2).normal(size=len(rows))
    fit(rows, np.where(rows[:, 2] == 1, smooth, 3 * noise))  # a warning would be an error
    with pytest.warns(UserWarning, match="no better than the mean"):
        fit(rows, np.where(rows[:, 2] == 1, noise, 3 * smooth))


def test_three_levels_and_their_covariance():
    rows = np.r_[at(design(25), 0), at(design(12, seed=3), 1), at(design(6, seed=2), 2)]
    found = fit(rows)
    assert rmse(found, rows=at(NEW[:, :2], 2)) < 0.2
    asked = np.vstack([at(NEW[:2, :2], level) for level in range(3)])
    _, covariance = found.predict(asked, return_cov=True)
    _, std = found.predict(asked, return_std=True)
    draws = found.sample_y(asked, 20_000)
    assert_allclose(np.sqrt(np.diag(covariance)), std, rtol=1e-6)
    assert_allclose(np.cov(draws) / np.outer(std, std), covariance / np.outer(std, std), atol=0.04)
    assert covariance[0, 2] > covariance[0, 0]  # the next level magnifies the cheapest one's error


def test_the_gradient():
    step = np.array([1e-5, 0, 0])
    slopes = (model().predict(NEW + step) - model().predict(NEW - step)) / 2e-5
    assert_allclose(model().predict_gradient(NEW)[:, 0], slopes, atol=1e-2)


def test_the_figures_speak_of_the_best_level():
    left_out = model().loo_predict()
    assert model().loo_rmse_ == pytest.approx(
        np.sqrt(np.mean((left_out - simulator(X))[IS_BEST] ** 2))
    )
    rows = np.r_[NEW, at(NEW[:, :2], 0)]
    y = simulator(rows) + (rows[:, 2] == 0)
    assert model().score(rows, y) == pytest.approx(r2_score(simulator(NEW), model().predict(NEW)))


def test_a_left_out_run_has_no_help_from_the_cheap_run_at_its_setting():
    """With few cheap runs the error is theirs, which a nested design would hide."""
    rows = np.r_[at(CHEAP[:14], 0), at(CHEAP[:8], 1)]
    found = fit(rows, outliers="ignore")
    assert found.loo_rmse_ > 0.3 * rmse(found)


def test_a_search_that_tests_the_best_runs_alone():
    folds = PredefinedSplit(np.where(IS_BEST, np.arange(len(X)) % 2, -1))
    pipeline = make_pipeline(StandardScaler(), Kriging(fidelity_feature=2, outliers="ignore"))
    search = GridSearchCV(pipeline, {"kriging__kernel": ["gaussian", "exponential"]}, cv=folds)
    assert search.fit(X, simulator(X)).best_params_ == {"kriging__kernel": "gaussian"}
    assert rmse(search) < 0.03


def test_a_step_that_destroys_the_column_is_refused():
    with pytest.raises(ValueError, match="principal component"):
        make_pipeline(PCA(), Kriging(fidelity_feature=2)).fit(X, simulator(X))


def table(X, ordered=True):
    mesh = pd.Categorical.from_codes(X[:, 2].astype(int), ["rough", "fine"], ordered=ordered)
    return pd.DataFrame({"mesh": mesh, "u": X[:, 0], "v": X[:, 1]})


def test_an_ordered_categorical_goes_by_its_order():
    found = Kriging(fidelity_feature="mesh").fit(table(X), simulator(X))
    assert found.fidelity_levels_ == ["rough", "fine"]
    assert_allclose(found.predict(table(NEW)), model().predict(NEW), atol=2e-3)
    found.update(table(NEW[:2]), simulator(NEW[:2]), refit=True)
    assert found.fidelity_levels_ == ["rough", "fine"]
    assert "level fine" in found.summary()


def test_ordered_labels_behind_a_column_transformer():
    steps = make_column_transformer((StandardScaler(), ["u", "v"]), remainder="passthrough")
    pipeline = make_pipeline(steps, Kriging(fidelity_feature=2))
    with pytest.raises(ValueError, match="set_output"):
        pipeline.fit(table(X), simulator(X))
    pipeline.set_output(transform="pandas").fit(table(X), simulator(X))
    assert_allclose(pipeline.predict(table(NEW)), model().predict(NEW), atol=2e-3)


def test_an_enum_of_polars():
    pl = pytest.importorskip("polars")
    mesh = pl.Series(np.where(IS_BEST, "fine", "rough"), dtype=pl.Enum(["rough", "fine"]))
    frame = pl.DataFrame({"mesh": mesh, "u": X[:, 0], "v": X[:, 1]})
    assert Kriging(fidelity_feature=0).fit(frame, simulator(X)).fidelity_levels_ == [
        "rough",
        "fine",
    ]


def test_bad_levels():
    y = simulator(X)
    with pytest.raises(ValueError, match="labels with no order"):
        Kriging(fidelity_feature="mesh").fit(table(X, ordered=False), y)
    with pytest.raises(ValueError, match="also in periodic_features"):
        fit(periodic_features={2: 1})
    with pytest.raises(ValueError, match="one column"):
        Kriging(fidelity_feature=[1, 2]).fit(X, y)
    with pytest.raises(ValueError, match="is empty in"):
        fit(np.where((np.arange(3) == 2) & (np.arange(len(X)) == 3)[:, None], np.nan, X), y)
    with pytest.raises(ValueError, match=r"different outputs in rows \[47, 48\]"):
        fit(np.r_[X, X[-1:]], np.r_[y, 5], nugget=0)
    with pytest.raises(ValueError, match="another level"):
        model().predict(at(NEW[:, :2], 0.5))


def test_cheap_runs_alone_do_not_answer_for_a_better_level():
    found = fit(X[~IS_BEST])
    assert rmse(found, rows=at(NEW[:, :2], 0)) < 0.03
    with pytest.raises(ValueError, match="another level"):
        found.predict(NEW)


def test_levels_that_differ_by_rounding_are_one():
    rows = X * [1, 1, 0.3]
    rows[-1, 2] = 0.1 + 0.2
    found = fit(rows, simulator(X))
    assert found.fidelity_levels_ == [0, 0.3]
    assert found.loo_rmse_ == pytest.approx(model().loo_rmse_, rel=1e-3)

    tolerances = np.r_[at(CHEAP, -1e-2), at(DEAR, -1e-9), at(DEAR[:4], -1e-12)]
    assert len(fit(tolerances, outliers="ignore").fidelity_levels_) == 3


def test_levels_in_the_wrong_order_get_a_warning():
    with pytest.warns(UserWarning, match="Greater must be better"):
        fit(X * [1, 1, -1], simulator(X))


def test_an_input_that_the_best_runs_do_not_vary_gets_a_warning():
    rows = X.copy()
    rows[IS_BEST, 1] = 0.5
    with pytest.warns(UserWarning, match="'x1' changes .* hold it at one value"):
        fit(rows)
    steel = np.where(IS_BEST, np.arange(len(X)) % 2, np.arange(len(X)) % 3)
    with pytest.warns(UserWarning, match=r"'x3' changes .* lack its labels \[2"):
        fit(np.c_[X, steel], simulator(X) + steel, categorical_features=[3])


def test_a_level_gets_its_own_model_once_it_has_enough_runs():
    found = fit(X[:42], outliers="ignore").update(X[42:], simulator(X[42:]), refit=False)
    assert_allclose(found.predict(NEW), model().predict(NEW), atol=1e-6)


def test_many_levels_or_too_few_runs_make_a_plain_input():
    meshes = np.c_[CHEAP, design(40, seed=5)[:, 0]]
    for rows in (meshes, X[:42]):
        found = fit(rows, outliers="ignore")
        plain = Kriging(outliers="ignore").fit(rows, simulator(rows))
        assert_allclose(found.predict(NEW), plain.predict(NEW))
        assert "a plain input" in found.summary()


def several(X):
    return np.c_[
        simulator(X), np.exp(coarse(X[:, [1, 0]]) + X[:, 2]), X[:, 0] ** 2, np.ones(len(X))
    ]


def test_several_outputs_with_gaps():
    Y = several(X)
    Y[[3, 41], 1] = np.nan
    found = fit(y=Y, outliers="ignore")
    errors = np.sqrt(np.mean((found.predict(NEW) - several(NEW)) ** 2, axis=0))
    assert np.all(errors < [0.03, 0.3, 1e-3, 1e-12])
    assert "level 1" in found.summary()
    assert found.update(NEW[:3], several(NEW[:3])).predict(NEW[:3]) == pytest.approx(
        several(NEW[:3]), abs=1e-3
    )


def test_update_lends_no_output_the_levels_of_another():
    found = fit(y=np.c_[simulator(X), np.zeros(len(X))], outliers="ignore")
    with pytest.raises(ValueError, match="Column 1 of y was constant"):
        found.update(NEW[:3], np.c_[simulator(NEW[:3]), [1, 2, 3]])


def test_update_gives_an_output_levels_once_it_has_enough_runs():
    Y = several(X)[:, :2]
    Y[42:, 1] = np.nan
    found = fit(y=Y, outliers="ignore").update(NEW[:3], several(NEW[:3])[:, :2])
    afresh = fit(found.X_train_, found.y_train_, outliers="ignore")
    assert_allclose(found.predict(NEW), afresh.predict(NEW), atol=1e-6)


def test_very_many_outputs():
    def many(X):
        return simulator(X)[:, None] * np.arange(1, 41) + X[:, :1] * np.sin(np.arange(40))

    found = fit(y=many(X), outliers="ignore")
    assert rmse(found, many) < 0.1 * many(NEW).std()
    with pytest.raises(ValueError, match="no gaps"):
        found.update(NEW[:2], np.where(np.eye(2, 40), np.nan, many(NEW[:2])))


def test_noise_and_a_transform():
    def positive(X):
        return np.exp(simulator(X))

    noisy = positive(X) * np.exp(np.random.default_rng(0).normal(0, 0.03, len(X)) * ~IS_BEST)
    variances = (0.03 * noisy * ~IS_BEST) ** 2
    found = Kriging(fidelity_feature=2, target_transform="log").fit(X, noisy, variances)
    on_logs = Kriging(fidelity_feature=2).fit(X, np.log(noisy), 0.03**2 * ~IS_BEST)
    assert_allclose(np.log(found.predict(NEW)), on_logs.predict(NEW), atol=1e-3)
    assert rmse(on_logs) < 0.1 * simulator(NEW).std()
    rows = np.r_[at(NEW[:1, :2], 0), NEW[:1]]
    with_noise, without = (
        found.predict(rows, True, include_noise=each)[1] for each in (True, False)
    )
    assert with_noise[0] > 1.1 * without[0]
    assert with_noise[1] == pytest.approx(without[1], rel=0.01)


def test_a_bad_cheap_run_is_named():
    y = simulator(X)
    y[5] += 5
    with pytest.warns(UserWarning, match="contradict rows"):
        assert fit(y=y).suspect_runs_.tolist() == [5]


@pytest.mark.parametrize(("factor", "offset"), [(1000, 0), (1, 273)])
def test_a_level_in_other_units_is_no_set_of_bad_runs(factor, offset):
    found = fit(
        y=np.where(IS_BEST, factor * simulator(X) + offset, coarse(X)), outliers="downweight"
    )
    assert found.suspect_runs_.tolist() == []
    assert rmse(found, lambda X: factor * simulator(X) + offset) < 0.03 * factor


@pytest.mark.parametrize("seed", [9, 40])
def test_the_search_for_bad_runs_leaves_each_level_a_majority(seed):
    """With three expensive runs, all have larger errors than the cheap ones."""
    rows = np.r_[at(design(25, seed=seed), 0), at(design(3, seed=seed + 1), 1)]
    assert fit(rows).suspect_runs_.tolist() == []
    y = simulator(rows)
    y[26] = -999
    with pytest.warns(UserWarning, match="contradict rows"):
        assert fit(rows, y).suspect_runs_.tolist() == [26]


@pytest.mark.filterwarnings("ignore:.*no better than the mean")  # one of its three runs is bad
@pytest.mark.parametrize("seed", [1, 9])
def test_the_search_for_bad_runs_spares_the_few_that_one_output_has(seed):
    rows = np.r_[at(design(25, seed=seed), 0), at(design(8, seed=seed + 1), 1)]
    Y = np.c_[simulator(rows), simulator(rows)]
    Y[28:, 1] = np.nan
    Y[26, 1] += 5
    assert_allclose(fit(rows, Y).predict(NEW)[:, 0], fit(rows).predict(NEW), atol=1e-4)


def test_update_at_either_level_and_at_a_new_one():
    found = fit(X[20:], outliers="ignore")
    before = rmse(found)
    found.update(X[:20], simulator(X[:20]), refit=False)
    assert rmse(found) < before / 3
    found.update(NEW[:3], simulator(NEW[:3]), refit=False)
    assert_allclose(found.predict(NEW[:3]), simulator(NEW[:3]), atol=1e-4)
    finest = at(DEAR[:5], 2)
    assert found.update(finest, simulator(finest)).fidelity_levels_ == [0, 1, 2]
    assert_allclose(
        found.predict(at(NEW[:, :2], 2)), fit(found.X_train_).predict(at(NEW[:, :2], 2)), atol=1e-6
    )


def test_update_heeds_the_noise_of_each_level():
    y, noise = simulator(X), np.random.default_rng(0).normal(0, 0.1, len(X))
    repeated = fit(np.r_[X, X[IS_BEST]], np.r_[y, (y + noise)[IS_BEST]], outliers="ignore")
    assert rmse(repeated.update(X[-1:], y[-1:] + 0.1)) < 0.2

    exact_at_best = fit(y=y + noise * ~IS_BEST, outliers="ignore").update(X[-1:], y[-1:] + 0.3)
    assert exact_at_best.predict(NEW, return_std=True)[1].max() < 3 * y.std()

    known = Kriging(fidelity_feature=2).fit(X, y, noise_variance=1e-6 * ~IS_BEST)
    known.update(NEW[:2], simulator(NEW[:2]) + 0.3, noise_variance=0.09)
    assert rmse(known, rows=NEW[:2]) < 0.1


def curves(X, t=T[::3]):
    return np.sin(3 * t + coarse(X)[:, None]) * (1 + 0.3 * X[:, 2:]) + X[:, 2:] * X[:, 1:2] * t


@quiet_alone
def test_curves_also_between_their_points_and_with_gaps():
    Y = curves(X)
    Y[[2, 44], 20:] = np.nan
    found = fit(y=Y, estimator=FunctionalKriging, t=T[::3])
    assert rmse(found, curves) < 0.15 * rmse(alone(curves, FunctionalKriging, t=T[::3]), curves)
    mean, std = found.predict(NEW, return_std=True, t=T[1:70:3])
    assert np.mean(np.abs(mean - curves(NEW, T[1:70:3])) < 2 * std) > 0.9
    filled, filled_std = found.impute(return_std=True)
    assert np.all(np.abs(filled - curves(X)) <= 3 * filled_std)
    lower, upper = found.predict_interval(NEW, simultaneous=True)
    assert np.mean(np.all((lower <= curves(NEW)) & (curves(NEW) <= upper), axis=1)) > 0.85
    assert found.sample_y(NEW[:2], 3).shape == (2, len(T[::3]), 3)
    assert_allclose(
        pickle.loads(pickle.dumps(found)).predict(NEW, True), found.predict(NEW, True), atol=1e-6
    )


def test_curves_that_end():
    def cell(X):
        return discharge(X[:, :2], T * (1 + 0.1 * X[:, 2:])) + 0.1 * X[:, 2:]

    found = fit(y=cell(X), estimator=FunctionalKriging, t=T, ends="event", outliers="ignore")
    assert_allclose(found.predict_end(NEW), flat_at(NEW) / 1.1, rtol=0.03)
    assert rmse(found, cell) < 0.03
    assert "level 1" in found.summary()


def test_a_field_takes_the_level_as_an_input():
    def field(X):
        return curves(X)[:, :24].reshape(-1, 4, 6)

    found = fit(y=field(X), estimator=FunctionalKriging, outliers="ignore")
    plain = FunctionalKriging(outliers="ignore").fit(X, field(X))
    assert_allclose(found.predict(NEW), plain.predict(NEW))


def test_saving():
    loaded = pickle.loads(pickle.dumps(model()))
    assert_allclose(loaded.predict(NEW, True), model().predict(NEW, True), atol=1e-7)
    assert b"_model" not in pickle.dumps(model())
    assert_allclose(loaded.theta_se_[:2], model().theta_se_[:2])
