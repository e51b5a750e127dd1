"""The candidate for jumps: when it is offered, what it finds, and how sure it is."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, design, surface
from numpy.testing import assert_allclose

from skfkrig import BlindKriging, Kriging, SCADKriging
from skfkrig._core.validation.folds import Folds
from skfkrig._families.member import refitted
from skfkrig._families.numbers import jumps
from skfkrig._families.numbers.stationary import Search
from skfkrig._families.trends import chosen_trend
from skfkrig._inputs.prepared.query import Query


def smooth(X):
    return np.sin(3 * X[:, 0] + 1) + X[:, -1] ** 2


def threshold(X):
    return smooth(X) + (X[:, 0] > 0.43)


REGIONS = {
    "threshold": (1, 30, lambda X: X[:, 0] > 0.43),
    "corner": (5, 100, lambda X: (X[:, 1] > 0.4) & (X[:, 3] < 0.7)),
    "slanted": (2, 60, lambda X: X @ [0.7, 1] > 0.9),
    "curved": (2, 100, lambda X: X[:, 1] > 0.3 + 0.5 * X[:, 0] ** 2),
}


def problem(name, noise, seed=0):
    """Return runs and their outputs, and new rows and the truth there."""
    n_inputs, n_runs, is_inside = REGIONS[name]
    X, new = design(n_runs, n_inputs, seed), design(1000, n_inputs, seed=99)
    y = smooth(X) + is_inside(X) + np.random.default_rng(seed).normal(0, noise, n_runs)
    return X, y, new, smooth(new) + is_inside(new)


def training_of(X, y, groups=None):
    return (
        Kriging(kernel="matern32", theta=1.0, outliers="ignore")
        .fit(X, y, groups=groups)
        ._fit.training
    )


def offered(X, y, trend="constant", groups=None, **options):
    """Return the member with jumps, or None."""
    training, options = training_of(X, y, groups), Kriging(**options)._search_options()
    search = Search.of(training, options, options.settings(training), chosen_trend(trend, training))
    candidate = jumps.with_jumps(search, search.modes()[0])
    return candidate and candidate.model.reported


def predicted(member, X):
    units = member.training.standardisation
    mean, variance = member.moments(Query.of(member.training.encoder, list(X.T)))
    return (units.centre + units.scale * mean)[:, 0], (units.scale * np.sqrt(variance))[:, 0]


@cache
def with_threshold():
    X = design(30, 1)
    return X, offered(X, threshold(X))


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("name", REGIONS)
def test_a_change_of_regime_is_found(name, noise):
    X, y, new, truth = problem(name, noise)
    mean, _ = predicted(offered(X, y), new)
    assert np.quantile(np.abs(mean - truth), 0.8) < max(noise, 1e-3)


def test_exact_runs_are_met_and_the_gap_between_them_is_in_doubt():
    X, member = with_threshold()
    mean, std = predicted(member, X)
    assert_allclose(mean, threshold(X), atol=1e-5)
    assert std.max() < 1e-4
    middle = np.array([[X[X < 0.43].max() + X[X > 0.43].min()]]) / 2
    assert_allclose(predicted(member, middle), [smooth(middle) + 0.5, [0.5]], atol=1e-3)


def test_held_out_errors_are_those_of_faces_placed_without_the_run():
    X, member = with_threshold()
    folds = Folds(alone=np.argsort(np.abs(X[:, 0] - 0.43))[:4])
    errors, variances = member.held_out(folds)
    expected = np.array([refitted(member, fold) for fold in folds.each()])[:, :, 0]
    assert np.abs(errors).max() > 0.3
    assert_allclose(errors, expected[:, 0], atol=5e-3)
    assert_allclose(variances, expected[:, 1], atol=5e-3)


def test_the_gradient_in_the_gap_is_that_of_the_mean():
    X, member = with_threshold()
    query = Query.of(member.training.encoder, [np.array([0.43])])
    gap = X[X > 0.43].min() - X[X < 0.43].max()
    expected = (1 / gap + 3 * np.cos(3 * 0.43 + 1) + 0.86) / member.training.standardisation.scale
    assert_allclose(member.gradient(query).ravel(), expected, rtol=1e-3)


@pytest.mark.parametrize("name", REGIONS)
def test_new_runs_move_the_faces(name):
    n_inputs, n_runs, is_inside = REGIONS[name]
    X, new = design(n_runs, n_inputs), design(2000, n_inputs, seed=1)
    member = offered(X, smooth(X) + is_inside(X))
    mean, _ = predicted(member, new)
    X = np.vstack([X, new[np.argsort(-np.abs(mean - smooth(new) - is_inside(new)))[:5]]])
    runs = replace(training_of(X, smooth(X) + is_inside(X)).runs, encoder=member.training.encoder)
    later, _ = predicted(member.conditioned(member.training.with_runs(runs)), new)
    before, after = (np.abs(each - smooth(new) - is_inside(new)) for each in (mean, later))
    assert np.quantile(after, 0.8) < 1e-3
    assert after.mean() < before.mean()


def test_a_jump_that_no_run_shows_is_dropped():
    X, member = with_threshold()
    below = member.conditioned(member.training.on_runs(np.flatnonzero(X[:, 0] < 0.43)))
    assert below.describe().jumps == ()
    assert_allclose(predicted(below, np.array([[0.2]]))[0], smooth(np.array([[0.2]])), atol=1e-3)


def test_boxes_with_nothing_beside_them_are_covered():
    def boxes(X):
        return 1.0 * np.all(np.abs(X - 0.4) < 0.25, axis=1) + 2 * (X[:, 0] > 0.55) * (X[:, 1] > 0.5)

    X, new = design(200, 2), design(1000, 2, seed=1)
    mean, std = predicted(offered(X, boxes(X)), new)
    assert np.mean(np.abs(mean - boxes(new)) < 1e-8) > 0.85
    assert np.mean(np.abs(mean - boxes(new)) < 2 * std) > 0.95


def test_jumps_are_told_in_the_users_names_and_units():
    X = design(80, 2)
    table = pd.DataFrame({"kind": ["a", "b"] * 40, "speed": 300 + 100 * X[:, 0], "load": X[:, 1]})
    described = offered(table, 10 * threshold(X), trend="linear").describe()
    (words,) = described.jumps
    assert words.startswith(("higher by 10 where speed > 34", "lower by 10 where speed < 34"))
    assert float(words.split()[-1]) == pytest.approx(343, abs=1.5)
    assert len(described.trend_coef) == len(described.trend_terms) == 4


@pytest.mark.parametrize("kind", [BlindKriging, SCADKriging])
def test_the_summary_tells_the_jump_of_a_member_that_is_not_the_reported_one(kind):
    X = design(40, 2)
    assert " by 1 where x0 " in kind().fit(X, threshold(X)).summary()


def test_a_step_under_a_transform_says_so():
    X = design(40, 2)
    model = Kriging(target_transform="log").fit(X, np.exp(threshold(X)))
    assert " by 1 on the log scale where x0 " in model.summary()


def test_a_face_far_from_zero_has_the_digits_to_place_it():
    X = design(30, 1)
    (words,) = offered(101325 + 10 * X, threshold(X)).describe().jumps
    assert float(words.split()[-1]) == pytest.approx(101329.3, abs=0.4)


def test_a_step_that_varies_is_told_by_its_range():
    X = design(60, 2)
    (words,) = offered(X, smooth(X) + 5 * np.maximum(X[:, 0] - 0.5, 0)).describe().jumps
    least, most = map(float, words.split()[2:5:2])
    assert (least, most) == pytest.approx((0, 2.5), abs=0.15)


@pytest.mark.filterwarnings(WEAK_FIT)
def test_a_held_out_run_across_a_face_does_not_blow_up_the_std():
    X = np.random.default_rng(2).random((15, 3))
    model = Kriging(outliers="ignore").fit(X, np.all(X[:, :2] > 0.4, axis=1) * 1.0)
    assert "jump " in model.summary()
    assert model.predict(design(500, 3), return_std=True)[1].max() < 1


@pytest.mark.filterwarnings("ignore:.*replicates")
def test_varying_noise_leaves_the_doubt_in_a_pure_step_alone():
    X = np.random.default_rng(0).random((15, 3))
    model = Kriging(nugget="varying").fit(X, 1.0 * (X[:, 0] > 0.55))
    assert 0.45 < model.predict(design(500, 3), return_std=True)[1].max() < 1


def test_smooth_outputs_rarely_pay_for_a_search(monkeypatch):
    rounds = []
    monkeypatch.setattr(jumps._Rounds, "improved", lambda *_: rounds.append(1))
    for seed in range(20):
        X = design(30 + 3 * seed, 1 + seed % 5, seed=seed)
        offered(X, smooth(X) + seed % 2 * np.random.default_rng(seed).normal(0, 0.05, len(X)))
    assert len(rounds) <= 2


@pytest.mark.parametrize("options", [{"inference": "reml"}, {"theta": 5.0, "kernel": "matern52"}])
def test_only_the_default_search_has_jumps(options):
    X = design(30, 1)
    assert offered(X, threshold(X), **options) is None


@pytest.mark.filterwarnings("ignore:.*lie on a grid")
def test_a_step_between_few_levels_is_no_jump():
    X = design(60, 2)
    X[:, 0] = np.round(4 * X[:, 0]) / 4
    assert offered(X, threshold(X)) is None


@pytest.mark.filterwarnings(WEAK_FIT)
def test_a_step_that_rests_on_one_group_is_not_offered():
    X = design(40, 1)
    groups = np.where(X[:, 0] > 0.8, -1, np.arange(40))
    y = smooth(X) + (X[:, 0] > 0.8)
    assert offered(X, y) is not None
    assert offered(X, y, groups=groups) is None


def test_a_bad_run_is_no_jump():
    for seed in range(8):
        X = design(40, seed=seed)
        assert offered(X, surface(X) + 0.5 * (np.arange(40) == 0)) is None
