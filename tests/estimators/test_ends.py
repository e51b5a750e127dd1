"""Curves that end at an event, as a user meets them."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hard_curves import T, discharge, flat_at, front
from helpers import design, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfkrig import FunctionalKriging

X, NEW = design(25), 0.05 + 0.9 * design(40, seed=1)
Y, TRUE = discharge(X), discharge(NEW)
STEP = T[1]


def fit(Y, X=X, t=T, **options):
    return FunctionalKriging(t=t, **options).fit(X, Y)


@cache
def cell():
    return fit(Y)


def rmse(model, true=TRUE, rows=NEW, **options):
    return np.sqrt(np.nanmean((model.predict(rows, **options) - true) ** 2))


def coverage(model, true=TRUE, **options):
    lower, upper = model.predict_interval(NEW, **options)
    return np.mean(((lower <= true) & (true <= upper))[~np.isnan(true)])


def heat(X, t=T):
    """It ends with the discharge, at no common value."""
    used = t / flat_at(X)[:, None]
    return np.where(used <= 1, 298 + 20 * (1 + X[:, :1]) * (used + used**8), np.nan)


def ripple(X, t=T):
    """Its waves keep their own time, wherever the record stops."""
    return (1 + X[:, 1:]) * np.sin(40 * t) + X[:, :1] * t + 0 * discharge(X, t)


def test_ends_at_a_common_value_are_found_and_predicted():
    model = cell()
    end, std = model.predict_end(NEW, return_std=True)
    assert model.ends_ == "event"
    assert np.abs(end - flat_at(NEW)).max() < STEP / 3
    assert np.mean(np.abs(end - flat_at(NEW)) < 2 * std) > 0.9
    assert_array_equal(model.predict_end(NEW), end)
    assert rmse(model) < 0.1 * rmse(fit(Y, ends="cut"))
    assert coverage(model) > 0.9
    assert "where y comes to about 2.5" in model.summary()


def test_ends_at_no_common_value_are_found_by_the_shape_before_them():
    model = fit(heat(X))
    assert model.ends_ == "event"
    peaks = 298 + 40 * (1 + NEW[:, 0])
    assert_allclose(model.predict(NEW).max(axis=1), peaks, atol=2)


def test_a_prediction_its_std_and_its_draws_hold_after_the_end():
    model, rows = fit(heat(X)), NEW[NEW[:, 0] > 0.5]
    is_over = model.predict_end(rows).max() + 3 * STEP < T
    mean, std = model.predict(rows, return_std=True)
    assert is_over.sum() > 20
    for answer in (mean, std, model.sample_y(rows, 5), model.predict(rows, t=[0.9, 1, 7])):
        later = answer[:, is_over] if answer.shape[1] == len(T) else answer
        assert np.ptp(later, axis=1).max() < 1e-9


def test_the_doubt_in_the_end_reaches_the_std_and_the_draws():
    """The stretched curves are all alike here, so only their ends are in doubt."""

    def ramp(X):
        used = T / (flat_at(X) * (1 + 0.1 * np.sin(25 * X.prod(axis=1))))[:, None]
        return np.where(used <= 1, 1 - used, np.nan)

    model = fit(ramp(X), outliers="ignore")
    end, end_std = model.predict_end(NEW[:1], return_std=True)
    _, std = model.predict(NEW[:1], return_std=True, t=0.8 * end)
    draws = model.sample_y(NEW[:1], 2000, t=0.8 * end)
    assert 0.5 < std.item() / (0.8 * end_std / end).item() < 2
    assert draws.std() == pytest.approx(std.item(), rel=0.25)
    assert coverage(model, ramp(NEW), include_noise=True) > 0.9


def test_exact_runs_are_interpolated():
    mean, std = cell().predict(X, return_std=True)
    seen = ~np.isnan(Y)
    assert_allclose(mean[seen], Y[seen], atol=1e-9)
    assert np.median(std[seen]) < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_curves_that_are_cut_at_random_are_fitted_as_if_no_end_could_be_an_event(seed):
    whole = np.exp(-T * (1 + X[:, :1])) * (1 + X[:, 1:])
    cut = np.where(np.random.default_rng(seed).uniform(0.3, 1.1, (len(X), 1)) >= T, whole, np.nan)
    model = fit(cut)
    assert model.ends_ == "cut"
    assert_array_equal(model.predict(NEW, True), fit(cut, ends="cut").predict(NEW, True))
    with pytest.raises(ValueError, match="ends='event'"):
        model.predict_end(NEW)


def test_ends_that_may_be_either_are_cuts_with_a_warning():
    with pytest.warns(UserWarning, match="ends='event'.*ends='cut'"):
        model = fit(ripple(X))
    assert model.ends_ == "cut"
    assert_array_equal(model.predict(NEW), fit(ripple(X), ends="cut").predict(NEW))


def test_curves_that_keep_their_own_time_are_stopped_and_not_stretched():
    model = fit(ripple(X), ends="event")
    assert "100% stopped at the end" in model.summary()
    assert np.nanmedian(np.abs(model.predict(NEW) - ripple(NEW))) < 1e-3
    assert np.ptp(model.predict([[0.9, 0.1]])[0, 40:]) < 1e-9


@pytest.mark.parametrize("options", [{"inference": "ml"}, {"trend": "blind"}])
def test_the_papers_settings_take_ends_as_cuts_unless_told(options):
    assert fit(Y, **options).ends_ == "cut"
    assert rmse(fit(Y, ends="event", **options)) < 0.03


def own_trend(X, t):
    return X[:, :1] * t


def test_a_trend_function_keeps_its_own_time():
    model = fit(ripple(X), ends="event", trend=own_trend)
    assert "stretched" not in model.summary()
    assert model.trend_coef_[1] == pytest.approx(1, abs=0.2)


def test_runs_that_outlast_the_grid():
    t = T / 2
    model = fit(discharge(X, t), t=t)
    outlasts = flat_at(NEW) > t[-1]
    assert 0.3 < outlasts.mean() < 0.7
    end, std = model.predict_end(NEW, return_std=True)
    assert np.mean((end > t[-1]) == outlasts) > 0.95
    assert np.mean(np.abs(end - flat_at(NEW)) < 2 * std) > 0.9
    assert rmse(model, discharge(NEW, t)) < 0.01


def test_the_std_grows_where_a_curve_goes_beyond_what_the_runs_show():
    def wave(X, t):
        return (1 + X[:, 1:]) * np.sin(8 * t) + 0 * discharge(X, t)

    t, row = T[T <= 0.4], np.array([[0.02, 0.95]])
    model, outside = fit(wave(X, t), t=t, ends="event"), np.array([-0.05, 0.45, 0.5])
    mean, std = model.predict(row, return_std=True, t=outside)
    errors = np.abs(mean - wave(row, outside))
    assert np.all((errors < 2.5 * std) & (std < 3 * errors))
    assert_allclose(model.sample_y(row, 2000, t=outside).std(axis=-1), std, rtol=0.1)


def test_a_run_that_was_cut_short_does_no_harm():
    crashed = Y.copy()
    crashed[4, 10:] = np.nan
    assert np.abs(fit(crashed).predict_end(NEW) - flat_at(NEW)).max() < STEP / 2


def test_noise_and_holes():
    rng = np.random.default_rng(0)
    noisy = np.where(rng.random(Y.shape) < 0.05, np.nan, Y + rng.normal(0, 0.02, Y.shape))
    noisy[2, 5:12] = np.nan
    model = fit(noisy)
    assert model.ends_ == "event"
    assert rmse(model) < 0.02
    assert 0.9 < coverage(model, TRUE + rng.normal(0, 0.02, TRUE.shape), include_noise=True) < 0.995
    filled, std = model.impute(return_std=True)
    assert np.all(np.abs(filled - Y)[2, 5:12] < 3 * std[2, 5:12])
    assert_allclose(filled[:, -1], 2.5, atol=0.1)


def own_grids(n_points):
    rng = np.random.default_rng(0)
    shares = np.c_[np.zeros(len(X)), rng.random((len(X), n_points)), np.ones(len(X))]
    times = flat_at(X)[:, None] * shares
    t = np.unique(times)
    return np.where([np.isin(t, own) for own in times], discharge(X, t), np.nan), t


def test_runs_with_grids_of_their_own():
    curves, t = own_grids(40)
    model = fit(curves, t=t)
    assert_allclose(model.predict_end(NEW), flat_at(NEW), rtol=2e-3)
    assert rmse(model, t=T) < 0.01


def test_grids_that_no_solver_takes_are_stretched_onto_one():
    curves, t = own_grids(250)
    with pytest.raises(ValueError, match="ends='event'"):
        fit(curves, t=t)
    assert rmse(fit(curves, t=t, ends="event"), t=T) < 0.01


def test_a_front_is_aligned_on_the_stretched_time():
    def curves(X):
        used = T / flat_at(X)[:, None] * 0.6
        return np.where(used <= 1, front(X[:, ::-1], used), np.nan)

    model = fit(curves(X), ends="event", outliers="ignore")
    assert "stretched to the end, aligned on 1 rise" in model.summary()


def test_under_a_transform():
    model = fit(Y, target_transform="log")
    assert rmse(model) < 0.01
    assert "about 2.5" in model.summary()


def test_a_shifted_scaled_or_falling_grid_gives_the_same_curves():
    for t in (100 + 7 * T, 900 - 50 * T):
        model = fit(Y, t=t)
        assert_allclose(model.predict(NEW), cell().predict(NEW), atol=5e-3)
        expected = t[0] + (t[-1] - t[0]) * cell().predict_end(NEW)
        assert_allclose(model.predict_end(NEW), expected, rtol=1e-4)


def test_the_order_of_the_points_has_no_say():
    order = np.random.default_rng(0).permutation(len(T))
    model = fit(Y[:, order], t=T[order])
    assert_allclose(model.predict(NEW, t=T), cell().predict(NEW), atol=1e-4)


def test_a_constant_stretch_does_not_outlast_the_end():
    def capped(X):
        return np.minimum(T, 0.5) + 0 * discharge(X)

    model = fit(capped(X) * (1 + X[:, 1:] * (T < 0.2)), ends="event", outliers="ignore")
    row = np.array([[0.9, 0.2]])
    assert_allclose(model.predict(row)[0, 30:], model.predict_end(row).item(), atol=1e-4)


@pytest.mark.parametrize("refit", [False, True])
def test_update(refit):
    is_first = X[:, 0] < 0.5
    model = fit(Y[is_first], X[is_first])
    before = rmse(model)
    model.update(X[~is_first], Y[~is_first], refit=refit)
    assert model.ends_ == "event"
    assert rmse(model) < before / 2
    assert_allclose(model.predict_end(X), flat_at(X), atol=STEP / 2)


def test_saving():
    loaded = pickle.loads(pickle.dumps(cell()))
    assert_allclose(loaded.predict(NEW, True), cell().predict(NEW, True), atol=1e-7)
    assert_allclose(loaded.predict_end(NEW, True), cell().predict_end(NEW, True), atol=1e-7)


def test_labels_repeats_and_a_search():
    table = pd.DataFrame({"u": X[:, 0], "kind": np.where(X[:, 1] > 0.5, "a", "b")})
    rows = np.c_[X[:, 0], X[:, 1] > 0.5]
    twice = np.r_[:25, :4]
    model = fit(discharge(rows)[twice], table.iloc[twice])
    assert_allclose(model.predict_end(table), flat_at(rows), atol=STEP / 2)

    pipeline = make_pipeline(StandardScaler(), FunctionalKriging(t=T, outliers="ignore"))
    search = GridSearchCV(pipeline, {"functionalkriging__ends": ["cut", "event"]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"functionalkriging__ends": "event"}


def test_repeats_that_agree_until_they_end_all_tell_of_the_end():
    rows = np.repeat(X[:12], 3, axis=0)
    ends = 0.8 * flat_at(rows) * np.tile(np.exp([-0.2, 0, 0.2]), 12)
    curves = np.where(ends[:, None] >= T, (1 + rows[:, 1:]) * np.sin(5 * T), np.nan)
    end, std = fit(curves, rows, ends="event", outliers="ignore").predict_end(NEW, return_std=True)
    assert abs(np.mean(np.log(end / (0.8 * flat_at(NEW))))) < 0.05
    assert 0.15 < np.median(std / end) < 0.3


def test_runs_that_all_end_together():
    model = fit(np.where(T < 0.5, X[:, :1] + T, np.nan), ends="event")
    assert_allclose(model.predict_end(NEW), 0.5, atol=STEP)
    assert_allclose(model.predict(NEW)[:, -1], NEW[:, 0] + 0.5, atol=STEP)


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 2)])
def test_records_that_stop_at_one_point_are_cuts_though_the_curves_meet_there(rows):
    last = len(T) // 2
    curves = (1 + X[:, :1]) * np.sin(np.pi * T / (T[last] + STEP / 2))
    curves[rows, last + 1 :] = np.nan
    assert fit(curves).ends_ == "cut"


def test_bad_arguments():
    with pytest.raises(ValueError, match="ends must be"):
        fit(Y, ends="events")
    with pytest.raises(ValueError, match="y is a field"):
        FunctionalKriging(ends="event").fit(X, np.ones((len(X), 3, 3)) * X[:, :1, None])
    with pytest.warns(UserWarning, match="fewer than 3 curves"):
        assert fit(X[:, :1] * T, ends="event").ends_ == "cut"


def test_holes_alone_are_no_ends():
    assert fit(with_gaps(np.exp(X[:, :1] * T), "holes")).ends_ == "cut"
