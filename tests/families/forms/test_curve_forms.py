"""Aligned, warped and component models of curves: when they serve, and that each is whole."""

import pickle
from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from hard_curves import T, decay, front, front_place, regimes, resonance, saturating, two_peaks
from helpers import WEAK_FIT, coverage, curves, design, differences, rmse, with_gaps
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import FunctionalKriging
from skfkrig._families.forms.warped_curves import Asinh

X, NEW = design(30), design(100, seed=9)

# A function, its gaps, and the most error beside the separable model's.
CASES = [
    (two_peaks, "whole", 0.1),
    (two_peaks, "scattered", 0.3),
    (resonance, "truncated", 0.3),
    (front, "whole", 0.1),
    (decay, "whole", 0.1),
    (saturating, "truncated", 0.3),
    (regimes, "whole", 0.3),
    (regimes, "truncated", 0.7),
]
each_case = pytest.mark.parametrize(("function", "gaps"), [case[:2] for case in CASES])


@cache
def fitted(function, gaps="whole", **options):
    return FunctionalKriging(t=T, **options).fit(X, with_gaps(function(X), gaps))


@pytest.mark.slow
@pytest.mark.filterwarnings(WEAK_FIT)
@pytest.mark.parametrize(("function", "gaps", "share"), CASES)
def test_the_default_finds_a_form_that_helps(function, gaps, share):
    model, separable = fitted(function, gaps), fitted(function, gaps, likelihood="composite")
    truth = function(NEW)
    assert "models  " in model.summary()
    assert "models  " not in separable.summary()
    assert rmse(model.predict(NEW), truth) < share * rmse(separable.predict(NEW), truth)
    assert coverage(model, NEW, truth) > 0.85
    assert sum(model._fit.ensemble.forms().values()) == pytest.approx(1)
    assert sum(model.likelihood_weights_.values()) == pytest.approx(1)


@pytest.mark.parametrize(("function", "gaps"), [case[:2] for case in CASES if case[0] != regimes])
def test_exact_runs_are_passed_through(function, gaps):
    Y, model = with_gaps(function(X), gaps), fitted(function, gaps)
    assert rmse(model.predict(X), Y) < 0.1 * rmse(model.predict(NEW), function(NEW)) + 1e-6


@each_case
def test_gaps_are_filled_about_as_well_as_new_runs_are_predicted(function, gaps):
    Y, model = with_gaps(function(X), gaps), fitted(function, gaps)
    filled = model.impute()
    assert_array_equal(filled[~np.isnan(Y)], Y[~np.isnan(Y)])
    assert rmse(filled, function(X)) < 1.5 * rmse(model.predict(NEW), function(NEW))


@each_case
def test_gradient(function, gaps):
    model = fitted(function, gaps)
    expected = differences(model.predict, NEW[:3], 2e-4)
    assert_allclose(model.predict_gradient(NEW[:3]), expected, atol=2e-3 * np.abs(expected).max())


@each_case
def test_other_points_and_single_rows_agree_with_the_whole(function, gaps):
    model = fitted(function, gaps)
    mean, std = model.predict(NEW[:4], return_std=True)
    part_mean, part_std = model.predict(NEW[2:3], t=T[50:20:-3], return_std=True)
    assert_allclose(part_mean, mean[2:3, 50:20:-3], atol=1e-6)
    assert_allclose(part_std, std[2:3, 50:20:-3], rtol=0.02, atol=1e-7)
    between = T[:-1] + np.diff(T) / 2
    error = rmse(model.predict(NEW, t=between), function(NEW, between))
    assert error < 1.5 * rmse(model.predict(NEW), function(NEW)) + 0.01 * function(X).std()


@each_case
def test_draws_have_the_stated_spread(function, gaps):
    model = fitted(function, gaps)
    std = model.predict(NEW[:2], return_std=True)[1]
    covariance = model.predict(NEW[:2], return_cov=True)[1]
    assert np.linalg.eigvalsh(covariance).min() > -1e-9 * covariance.max()
    drawn_std = model.sample_y(NEW[:2], 1000).std(axis=2)
    assert_allclose(np.linalg.norm(drawn_std, axis=1), np.linalg.norm(std, axis=1), rtol=0.25)


@each_case
def test_saved_and_updated(function, gaps):
    model = fitted(function, gaps)
    saved = pickle.dumps(model)
    assert b"skfkrig._" not in saved
    opened = pickle.loads(saved)
    assert_allclose(
        opened.predict(NEW, return_std=True), model.predict(NEW, return_std=True), atol=1e-7
    )
    assert opened.summary() == model.summary()

    more, before = NEW[:5], rmse(model.predict(NEW[:5]), function(NEW[:5]))
    opened.update(more, function(more))
    assert (
        rmse(opened.predict(more), function(more))
        < (0.7 if function is regimes else 0.2) * before + 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("function", [two_peaks, front, saturating])
def test_left_out_errors_are_those_of_a_model_without_the_run(function):
    fit = fitted(function)._fit
    training, scale = fit.training, fit.training.standardisation.scale
    errors = fit.ensemble.leave_one_out().errors * scale
    runs, refitted = np.arange(0, len(X), 3), []
    for run in runs:
        others = training.on_runs(np.delete(np.arange(len(X)), run))
        ensemble = fit.ensemble.mapped(lambda member, others=others: member.conditioned(others))
        mean = ensemble.mean(training.inputs.take([run]))[0]
        refitted.append(mean * others.standardisation.scale + others.standardisation.centre)
    assert rmse(errors[runs], training.W[runs] - refitted) < 0.2 * rmse(errors[runs], 0)


@pytest.mark.slow
@pytest.mark.parametrize("function", [resonance, decay])
def test_units_and_the_order_of_runs_and_points_have_no_say(function):
    order = np.random.default_rng(0).permutation(len(X))
    other = FunctionalKriging(t=5 + 100 * T[::-1]).fit(X[order], 1e4 * function(X)[order, ::-1])
    expected = fitted(function).predict(NEW)
    error = rmse(expected, function(NEW))
    assert rmse(other.predict(NEW)[:, ::-1] / 1e4, expected) < 0.5 * error + 1e-5


def test_the_doubt_in_a_fronts_place_reaches_the_band_and_the_draws():
    model = FunctionalKriging(t=T).fit(X[:14], front(X[:14]))
    lower, upper = model.predict_interval(NEW)
    at_front = np.abs(T - front_place(NEW)) < 0.015
    assert np.mean(((lower <= front(NEW)) & (front(NEW) <= upper))[at_front]) > 0.85
    assert np.mean((upper - lower)[at_front]) > 10 * np.median(upper - lower)

    draws = model.sample_y(NEW[:1], 200)[0].T
    places = [np.interp(0, np.maximum.accumulate(draw), T) for draw in draws]
    assert min(places) < front_place(NEW)[0, 0] < max(places)
    assert (
        np.abs(draws).max() < 1.1 * np.abs(front(NEW[:1])).max()
    )  # they move, and keep their shape


def test_a_pulse_travels_onto_points_where_every_run_was_zero():
    def pulse(X):
        return (1 + X[:, 1:]) * np.maximum(1 - ((T - 0.3 - 0.4 * X[:, :1]) / 0.06) ** 2, 0) ** 2

    runs, beyond = 0.1 + 0.8 * X, np.array([[0, 0.5], [1, 0.5]])
    model = FunctionalKriging(t=T).fit(runs, pulse(runs))
    assert pulse(beyond)[:, ~pulse(runs).any(axis=0)].max() > 1
    assert_allclose(model.predict(beyond), pulse(beyond), atol=0.1)
    assert not model.predict(beyond)[:, :8].any()
    assert not model.loo_predict()[:, ~pulse(runs).any(axis=0)].any()


def test_align_can_be_forced_or_forbidden():
    assert "aligned" not in fitted(front, align=False).summary()
    assert "aligned" not in fitted(curves_on_the_grid).summary()
    assert "aligned" in fitted(curves_on_the_grid, align=True).summary()
    with pytest.warns(UserWarning, match="share no peak or front"):
        FunctionalKriging(t=T, align=True).fit(X, X[:, :1] + X[:, 1:] * T)
    with pytest.raises(ValueError, match="align"):
        FunctionalKriging(t=T, align="yes").fit(X, front(X))


@pytest.mark.filterwarnings(WEAK_FIT)
def test_runs_with_their_own_grids_are_not_aligned():
    t = np.linspace(0, 1, 150)
    Y = np.where(np.arange(150) % 10 == np.arange(10)[:, None], front(X[:10], t), np.nan)
    with pytest.warns(UserWarning, match="grids of their own"):
        assert "aligned" not in FunctionalKriging(t=t, align=True).fit(X[:10], Y).summary()


def curves_on_the_grid(X):
    return curves(X, T)


@pytest.mark.filterwarnings(WEAK_FIT)
@pytest.mark.parametrize("options", [{"inference": "ml"}, {"trend": "flat"}, {"t_theta": 2.0}])
def test_the_papers_settings_give_the_separable_model(options):
    model = FunctionalKriging(t=T, **options).fit(X[:15], front(X[:15]))
    assert model._fit.ensemble.forms() == {(): pytest.approx(1)}


@pytest.mark.slow
def test_a_peak_that_a_curves_end_cuts_gives_no_landmark():
    Y = resonance(X)
    Y[0, Y[0].argmax() + 2 :] = np.nan
    (member,) = FunctionalKriging(t=T, align=True).fit(X, Y)._fit.ensemble.members
    assert np.flatnonzero(np.isnan(member.alignment.places[0].values)).tolist() == [0]


@pytest.mark.parametrize(("function", "gaps"), [(decay, "whole"), (saturating, "truncated")])
def test_small_decades_are_predicted_too(function, gaps):
    predicted = fitted(function, gaps).predict(NEW)
    assert predicted.min() > 0
    assert rmse(np.log(predicted), np.log(function(NEW))) < 0.2


def test_counts_with_exact_zeros_never_go_negative():
    def counts(X):
        return np.round(50 * np.maximum(np.sin(9 * T - 3 * X[:, :1]) + X[:, 1:] - 0.7, 0))

    model = FunctionalKriging(t=T).fit(X, counts(X))
    assert model.predict(NEW).min() == 0
    assert model.predict_interval(NEW)[0].min() == 0
    assert model.sample_y(NEW[:3], 20).min() == 0
    assert deepcopy(model).predict(NEW).min() == 0


def test_a_tail_in_which_all_runs_fade_stays_positive():
    t = np.geomspace(0.05, 100, 120)
    model = FunctionalKriging(t=t).fit(X[:15], resonance(X[:15], t))
    assert model.predict_interval(NEW)[0].min() >= 0
    assert model.sample_y(NEW[:3], 20).min() > 0


def test_the_summary_says_which_model_has_the_small_values():
    assert "% for small values" in fitted(saturating, "truncated").summary()


def test_a_warp_does_not_blow_up_the_std_between_points():
    model, between = fitted(decay), T[:-1] + np.diff(T) / 2
    mean, std = model.predict(NEW, t=between, return_std=True)
    assert rmse(std, 0) < 20 * rmse(mean, decay(NEW, between))
    assert np.mean(np.abs(mean - decay(NEW, between)) < 2 * std) > 0.9
    covariance = model.predict(NEW[:2], t=between, return_cov=True)[1]
    _, std = model.predict(NEW[:2], t=between, return_std=True)  # other batches round otherwise
    assert_allclose(np.sqrt(np.einsum("rii->ri", covariance)), std, rtol=1e-3)


def test_growth_far_beyond_the_runs_stays_in_the_interval():
    def growth(X):
        return np.exp(T * (2 + 14 * X[:, :1]) + X[:, 1:])

    model = FunctionalKriging(t=T).fit(0.7 * X, growth(0.7 * X))
    is_far = growth(NEW) > 5 * growth(0.7 * X).max()
    upper = model.predict_interval(NEW)[1]
    assert np.mean(upper[is_far] > 0.99 * growth(NEW)[is_far]) > 0.9


def band_over_interval(model):
    widths = (np.diff(model.predict_interval(NEW, simultaneous=s), axis=0) for s in (True, False))
    return np.divide(*(each.mean() for each in widths))


def test_the_band_around_a_jump_is_not_widened_by_the_flat_cells():
    def jump(X):
        return np.where(front_place(X) > T, 1 + X[:, 1:], 0.2 * X[:, :1])

    model = FunctionalKriging(t=T).fit(X, jump(X))
    lower, upper = model.predict_interval(NEW, simultaneous=True)
    assert np.all((lower <= jump(NEW)) & (jump(NEW) <= upper), axis=1).mean() > 0.9
    assert band_over_interval(model) < 15


def test_a_run_of_one_point_does_not_widen_the_band():
    Y = resonance(X)
    Y[3] = np.where(np.arange(len(T)) == 5, Y[3], np.nan)
    assert band_over_interval(FunctionalKriging(t=T).fit(X, Y)) < 10


def test_a_grid_that_reaches_past_every_run_is_still_aligned():
    t = np.geomspace(0.05, 5, 120)
    Y = np.sqrt(resonance(X, t))  # the peak's left foot is far above its right
    Y[:, [0, -1]] = np.nan
    assert "aligned on 1 peak" in FunctionalKriging(t=t).fit(X, Y).summary()


def test_asinh_is_undone_inside_and_beyond_its_range():
    warp, values = Asinh(knee=0.01, largest=5), np.array([-80, -1, 0, 1e-4, 2, 14.9, 15.1, 900])
    warped = warp.forward(values)
    assert_allclose(warp.inverse(warped), values, atol=1e-12)
    slopes = (warp.inverse(warped + 1e-6) - warp.inverse(warped - 1e-6)) / 2e-6
    assert_allclose(warp.slope(warped), slopes, rtol=1e-5)


@pytest.mark.parametrize(
    ("function", "words"),
    [(two_peaks, "aligned on 2 peaks"), (resonance, "aligned on 1 peak"), (front, "on 1 rise")],
)
def test_the_summary_names_the_features_that_are_aligned(function, words):
    assert words in fitted(function, align=True, likelihood="composite").summary()
