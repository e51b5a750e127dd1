import pickle
import tracemalloc
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from toy_field import AXES, MASK, NEW, POINTS, SHAPE, X, field, masked_model, relative_error

from skfkrig import FunctionalKriging, Kriging, metrics
from skfkrig._families.forms import fields
from skfkrig._model import prediction
from skfkrig._model.curves import cells

Y, TRUE = field(X), field(NEW)
NODES = np.random.default_rng(0).random((150, 2))
QUICK = {"theta": 0.3, "kernel": "gaussian", "outliers": "ignore"}  # with nothing to search


def test_answers_have_the_shape_of_y_and_its_mask():
    model = masked_model()
    mean, std = model.predict(NEW, return_std=True)
    lower, upper = model.predict_interval(NEW)
    wide, _ = model.predict_interval(NEW, simultaneous=True)
    answers = [mean, std, lower, upper, wide, model.y_train_, model.sigma2_[None]]
    answers += [*model.loo_predict(return_std=True), *model.impute(return_std=True)]
    answers += [model.sample_y(NEW, 3)[..., 2], model.predict_gradient(NEW)[..., 1]]
    for answer in answers:
        assert_array_equal(np.isnan(answer), np.broadcast_to(MASK, (len(answer), *SHAPE)))
    assert relative_error(mean, TRUE) < 0.005
    assert metrics.interval_coverage(np.where(MASK, np.nan, TRUE), lower, upper) > 0.9
    assert np.all((wide < lower)[:, 4:])
    slope = POINTS.prod(axis=-1)
    assert_allclose(model.predict_gradient(NEW)[0, ~MASK, 1], slope[~MASK], atol=0.01)
    assert_array_equal(model.t_, POINTS)
    assert "9 x 12 cells" in model.summary() and "20 cells that no run has" in model.summary()


def test_blocks_of_rows_and_cells_give_the_same_answers(monkeypatch):
    def answers(model):
        spreads = (
            model.predict(NEW, return_std=True, include_noise=True),
            model.predict_interval(NEW),
        )
        return *spreads, model.predict(NEW), model.predict_gradient(NEW)

    at_once = answers(masked_model())
    monkeypatch.setattr(prediction, "_CACHED_BLOCK", 200)
    monkeypatch.setattr(prediction, "_LEAST_FIELD_ROWS", 5)
    for found, expected in zip(answers(masked_model()), at_once, strict=True):
        assert_allclose(found, expected, atol=1e-6)


def test_draws_and_covariance_agree_with_the_std():
    model, points = masked_model(), [[0.9, 0.2], [0.55, 0.71], [1, 1]]
    _, std = model.predict(NEW[:2], return_std=True, t=points)
    _, covariance = model.predict(NEW[:2], return_cov=True, t=points)
    assert_allclose(np.einsum("rii->ri", covariance), std**2)
    assert_allclose(model.sample_y(NEW[:2], 2000, t=points).std(axis=-1), std, rtol=0.1)


def test_a_mesh_does_not_depend_on_the_order_of_its_nodes():
    values, order = field(X, NODES), np.random.default_rng(1).permutation(len(NODES))
    values[3, NODES[:, 0] > 0.7] = values[8, NODES[:, 1] < 0.2] = np.nan
    first = FunctionalKriging(t=NODES, **QUICK).fit(X, values)
    second = FunctionalKriging(t=NODES[order], **QUICK).fit(X, values[:, order])
    for t in (NODES, POINTS[2:-2, 2:-2]):
        one, other = (model.predict(NEW, return_std=True, t=t) for model in (first, second))
        assert_allclose(one[0], other[0], atol=1e-6)
        assert_allclose(one[1], other[1], rtol=0.01)


def test_new_points():
    model = masked_model()
    on_cells = model.predict(NEW, return_std=True, t=POINTS[5:, 7:])
    assert_allclose(on_cells, np.array(model.predict(NEW, return_std=True))[..., 5:, 7:], atol=1e-8)

    points = 0.45 + 0.55 * NODES
    mean, std = model.predict(X, return_std=True, t=points)  # only the interpolation errs here
    errors = np.abs(mean - field(X, points))
    assert errors.max() < 2e-3
    assert np.mean(errors < 2 * std) > 0.95 and std.max() < 0.02


@pytest.mark.parametrize("point", [[1.5, 0.5], [0.0, 0.0]])
def test_a_point_outside_or_deep_in_the_mask(point):
    points = np.array([[0.8, 0.8], point])
    with pytest.warns(UserWarning, match=r"rows \[1\] of t lie outside"):
        mean, std = masked_model().predict(NEW, return_std=True, t=points)
    assert np.all(np.abs(mean - field(NEW, points))[:, 1] < 2 * std[:, 1])
    assert np.all(std[:, 1] < 2)


def test_a_volume_is_placed_by_its_indices():
    depth = np.arange(4.0)[:, None, None]
    model = FunctionalKriging(**QUICK).fit(X, Y[:, None] * (1 + depth))
    assert model.predict(NEW).shape == (len(NEW), 4, *SHAPE)
    expected = 2.5 * field(NEW, np.array([[3.5 / 8, 6.25 / 11]]))
    assert_allclose(model.predict(NEW, t=[[1.5, 3.5, 6.25]]), expected, rtol=1e-3)


def test_named_coordinates_pair_by_name():
    table = pd.DataFrame(NODES, columns=["u", "v"])
    model = FunctionalKriging(t=table, **QUICK).fit(X, field(X, NODES))
    assert_allclose(model.predict(NEW, t=table[["v", "u"]]), model.predict(NEW))


def test_constant_cells_and_a_transform():
    values = Y.copy()
    values[:, 0] = 0.0
    model = FunctionalKriging(target_transform="log", **QUICK).fit(X, values)
    mean, std = model.predict(NEW, return_std=True, t=[[0, 4], [0.5, 4], [7.5, 4]])
    assert not mean[:, 0].any() and not std[:, 0].any()
    assert np.all(mean[:, 1] > 0) and np.all(std[:, 1] > 0)
    assert_allclose(mean[:, 2:], field(NEW, np.array([[7.5 / 8, 4 / 11]])), rtol=2e-3)


def test_cells_that_some_runs_lack():
    is_gap = np.random.default_rng(0).random(Y.shape) < 0.15
    is_gap[2, :4] = True
    model = FunctionalKriging(**QUICK).fit(X, np.where(is_gap, np.nan, Y))
    filled, std = model.impute(return_std=True)
    assert_array_equal(filled[~is_gap], Y[~is_gap])
    assert_array_equal(std[:, 1:] > 0, is_gap[:, 1:])  # the first row is constant
    assert_array_equal(np.isnan(model.loo_predict())[:, 1:], is_gap[:, 1:])
    errors = np.abs(filled - Y)[is_gap]
    assert errors.max() < 0.01 and np.mean(errors <= 2 * std[is_gap]) > 0.9
    assert relative_error(model.predict(NEW), TRUE) < 0.01


def test_pipelines_and_scorers():
    scoring = {"own": lambda model, X, y: model.score(X, y), "r2": metrics.curve_r2_scorer}
    scoring |= {"cve": metrics.cve_scorer, "coverage": metrics.interval_coverage_scorer}
    pipeline = make_pipeline(StandardScaler(), FunctionalKriging(**QUICK))
    found = cross_validate(pipeline, X, np.where(MASK, np.nan, Y), cv=2, scoring=scoring)
    assert_allclose(found["test_own"], found["test_r2"])
    assert np.all(found["test_r2"] > 0.99) and np.all(found["test_cve"] > -1)
    assert np.mean(found["test_coverage"]) > 0.7
    with pytest.warns(UserWarning, match=r"Points \[0, 1, .* are not scored"):
        assert masked_model().score(NEW, TRUE) > 0.999


def test_update_takes_fields_and_may_unmask_cells():
    model = deepcopy(masked_model()).update(NEW[:6], TRUE[:6])
    assert_allclose(model.predict(NEW[:6]), TRUE[:6], atol=1e-3)
    assert np.isfinite(model.predict(NEW)).all()


@pytest.mark.parametrize("outliers", ["warn", "downweight"])
def test_a_large_field_is_fitted_through_a_sample(monkeypatch, outliers):
    options = QUICK | {"outliers": outliers}
    values = Y.copy()
    values[:, -1] = 1.0
    whole = FunctionalKriging(**options).fit(np.delete(X, 5, 0), np.delete(values, 5, 0))
    monkeypatch.setattr(cells, "_SAMPLED_CELLS", 40)
    values[5, :-1] += 30
    if outliers == "warn":
        with pytest.warns(UserWarning, match=r"contradict rows \[5\]"):
            model = FunctionalKriging(**options).fit(X, values)
    else:
        model = FunctionalKriging(**options).fit(X, values)
        assert_allclose(model.predict(NEW), whole.predict(NEW), atol=1e-3)
        assert_allclose(model.loo_rmse_, whole.loo_rmse_, rtol=0.2)
    assert "a sample of" in model.summary()

    model.update(NEW[:1], np.where(values[0] == 1, 1, TRUE[:1]))
    copy = pickle.loads(pickle.dumps(model))
    assert copy.suspect_runs_.tolist() == [5]
    assert_array_equal(copy.y_train_[:-1], values)
    assert_allclose(copy.predict(NEW, return_std=True), model.predict(NEW, return_std=True))
    if outliers == "downweight":
        assert_allclose(copy.predict(NEW[:1])[:, :-1], TRUE[:1, :-1], atol=1e-3)


def test_a_cell_unlike_all_the_sampled_ones(monkeypatch):
    monkeypatch.setattr(cells, "_SAMPLED_CELLS", 20)
    values = X[:, :1, None] * (1 + POINTS[..., 0])
    values[:, 0, 0] = 1e-3 * X[:, 1]
    model = FunctionalKriging(**QUICK).fit(X, values)
    assert_allclose(model.predict(NEW)[:, 0, 0], 1e-3 * NEW[:, 1], rtol=0.01)


@pytest.mark.parametrize("sampled_cells", [40, 3000])
def test_a_positive_field_stays_positive(monkeypatch, sampled_cells):
    monkeypatch.setattr(cells, "_SAMPLED_CELLS", sampled_cells)
    monkeypatch.setattr(fields, "WORTH_A_SEARCH", 0)  # logs would have no need of the floor
    values = np.exp(-40 * (POINTS[..., 0] - X[:, :1, None]) ** 2 - POINTS[..., 1])
    model = FunctionalKriging(outliers="ignore").fit(X, values)
    assert model.predict(NEW).min() == values.min() / 2
    assert model.predict(NEW, t=[[0.5, 4], [7.5, 4]]).min() > 0
    assert model.predict_interval(NEW)[0].min() == 0

    values[:, 0, 0] = -1 - 1e-9 * X[:, 1]  # too quiet to be in the sample
    assert_allclose(model.fit(X, values).predict(NEW)[:, 0, 0], -1)


@pytest.mark.parametrize("sampled_cells", [40, 3000])
def test_a_field_that_varies_by_factors_is_kriged_as_logs(monkeypatch, sampled_cells):
    monkeypatch.setattr(cells, "_SAMPLED_CELLS", sampled_cells)
    values, true = np.exp(5 * Y), np.exp(5 * TRUE)
    values[:, MASK] = true[:, MASK] = np.nan
    model = FunctionalKriging(t=AXES, outliers="ignore").fit(X, values)
    assert "log-like" in model.summary() and model.target_transform_ is None
    mean, std = model.predict(NEW, return_std=True)
    assert_allclose(mean, true, rtol=0.02)
    assert metrics.interval_coverage(true, *model.predict_interval(NEW)) > 0.9
    assert_allclose(model.sample_y(NEW[:1], 2000).std(axis=-1), std[:1], rtol=0.1, atol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(NEW, return_std=True), (mean, std))

    points = np.array([[0.8, 0.3], [0.55, 0.71]])
    assert_allclose(model.predict(NEW, t=points), np.exp(5 * field(NEW, points)), rtol=0.05)
    assert_allclose(model.update(NEW[:2], true[:2]).predict(NEW[:2]), true[:2], rtol=1e-4)


def test_fields_that_do_not_vary():
    model = FunctionalKriging().fit(X, np.broadcast_to(Y[0], Y.shape))
    mean, std = model.predict(NEW[:1], return_std=True)
    assert_array_equal(mean, Y[:1])
    assert not std.any()
    mean, std = model.predict(NEW[:1], return_std=True, t=[[3.5, 6.5]])
    assert 0 < np.abs(mean - field(X[:1], np.array([[3.5 / 8, 6.5 / 11]]))) < 2 * std < 0.02


def test_a_fit_holds_little_more_than_y():
    axis = np.linspace(0, 1, 400)
    values = field(X, np.stack(np.meshgrid(axis, axis), axis=-1))
    tracemalloc.start()
    model = FunctionalKriging(**QUICK).fit(X, values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * values.nbytes
    with pytest.raises(ValueError, match="covariance among 160000 cells"):
        model.predict(NEW[:1], return_cov=True)


@pytest.mark.parametrize(
    ("options", "values", "message"),
    [
        ({"t": NODES[:5]}, Y, r"shape \(108, 2\) or \(108, 3\).*got shape \(5, 2\)"),
        ({"t": AXES[::-1]}, Y, r"positions along each axis; got lengths \[12, 9\]"),
        ({"t": AXES[0]}, Y, r"got shape \(9,\)"),
        ({"t": NODES[:3].T}, Y[:, 0, :3], r"each column of y; got shape \(2, 3\)"),
        ({"t": NODES[[0, 1, 0]]}, Y[:, 0, :3], r"repeats an earlier point in rows \[2\]"),
        ({"t": [[0, 0], [1, np.nan]]}, Y[:, 0, :2], r"NaN or infinity in rows \[1\]"),
        ({"t_kernel": "matern52"}, Y, "t_kernel='matern52' is for curves"),
        ({}, Y[..., None, None], "a field has 2 or 3 axes"),
    ],
)
def test_bad_fields(options, values, message):
    with pytest.raises(ValueError, match=message):
        FunctionalKriging(**options).fit(X, values)


def test_other_shapes_are_refused():
    model, turned = masked_model(), TRUE.swapaxes(1, 2)
    for method in (model.score, deepcopy(model).update):
        with pytest.raises(ValueError, match=r"fitted to fields of shape \(9, 12\)"):
            method(NEW, turned)
    with pytest.raises(ValueError, match="y_pred has shape"):
        metrics.curve_rmse(TRUE, turned)
    with pytest.raises(ValueError, match=r"t must have shape \(n_points, 2\)"):
        model.predict(NEW, t=[0.5, 0.5])
    with pytest.raises(ValueError, match="Fit fields with FunctionalKriging"):
        Kriging().fit(X, Y)


def test_a_nearly_empty_field_is_named():
    gappy = Y.copy()
    gappy[4, 1:] = np.nan
    with pytest.warns(UserWarning, match=r"fields in rows \[4\] have under 25%"):
        FunctionalKriging(**QUICK).fit(X, gappy)
