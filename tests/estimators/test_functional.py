import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, coverage, curves, design, differences, peak_bytes, rmse, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, cross_val_score

from skfkrig import FunctionalKriging
from skfkrig.datasets import TURNING_DEPTHS, load_hard_turning_design, turning_temperature
from skfkrig.metrics import curve_rmse_scorer, interval_coverage

T, X, NEW = np.linspace(0, 1, 24), design(24), design(40, seed=1)
Y, TRUTH = curves(X, T), curves(NEW, T)


def fit(Y, X=X, **options):
    return FunctionalKriging(**{"t": T} | options).fit(X, Y)


@pytest.mark.parametrize(
    ("pattern", "solver"),
    [("whole", "kronecker"), ("truncated", "staircase"), ("late", "staircase"), ("holes", "schur")],
)
@pytest.mark.parametrize("t_kernel", ["exponential", "matern52"])
def test_predicts_and_imputes(pattern, solver, t_kernel):
    gappy = with_gaps(Y, pattern)
    model, gaps = fit(gappy, t_kernel=t_kernel), np.isnan(gappy)
    assert model.solver_ == solver
    assert model.score(NEW, TRUTH) > 0.99
    assert_allclose(model.predict(X)[~gaps], Y[~gaps], atol=1e-3)
    filled, std = model.impute(return_std=True)
    assert_array_equal(filled[~gaps], Y[~gaps])
    assert_array_equal(std > 0, gaps)
    assert rmse(filled, Y) < 0.05
    assert_array_equal(np.isnan(model.loo_predict()), gaps)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["whole", "truncated", "late", "holes"])
def test_intervals_cover_on_average_over_designs(pattern):
    many, coverages = design(200, seed=99), []
    for seed in range(6):
        runs = design(24, seed=seed)
        model = fit(with_gaps(curves(runs, T), pattern, seed), runs)
        coverages.append(interval_coverage(curves(many, T), *model.predict_interval(many)))
    assert 0.9 < np.mean(coverages) < 0.995


def ringing(X, t):
    decay = (0.5 + X[:, :1]) * np.exp(-t * (1 + 4 * X[:, 1:2]))
    return decay * np.cos(t * (3 + 5 * X[:, 2:3])) + X[:, 3:] * t**2


@pytest.mark.slow
def test_filled_tails_cover_on_average_over_easy_and_hard_curves():
    coverages = []
    for (function, p), seed in product([(curves, 2), (ringing, 4)], range(8)):
        runs = design(24, p, seed=seed)
        gappy = with_gaps(truth := function(runs, T), "truncated", seed)
        filled, std = fit(gappy, runs).impute(return_std=True)
        coverages.append(np.mean((np.abs(filled - truth) < 1.96 * std)[np.isnan(gappy)]))
    assert 0.88 < np.mean(coverages) < 0.995


@pytest.mark.slow
@pytest.mark.parametrize("inference", ["posterior", "ml", "reml", "cv"])
@pytest.mark.parametrize("trend", ["curve", "blind", "flat"])
def test_every_trend_and_inference(trend, inference):
    model = fit(with_gaps(Y, "holes"), trend=trend, inference=inference, n_restarts=0)
    assert model.score(NEW, TRUTH) > 0.95
    assert "schur" in model.summary()


@pytest.mark.slow
def test_blind_trend_finds_terms_in_x_and_t():
    gappy = with_gaps(4 * X[:, :1] + 6 * (T - 0.2) ** 2 + 0.05 * Y, "scattered")
    model = fit(gappy, trend="blind", inference="ml")
    found = dict(zip(model.trend_terms_, model.trend_coef_, strict=True))
    assert {"1", "x0_l", "t_l", "t_q"} <= set(found)
    assert found["t_q"] == pytest.approx(2**0.5 / 2, rel=0.1)


def test_each_run_on_its_own_grid():
    points = np.sort(np.random.default_rng(0).random((24, 12)), axis=1)
    grid = np.unique(points)
    model = fit(np.where([np.isin(grid, own) for own in points], curves(X, grid), np.nan), t=grid)
    assert model.solver_ == "dense"
    mean, std = model.predict(NEW, t=T[1:-1], return_std=True)
    assert rmse(mean, TRUTH[:, 1:-1]) < 0.08
    assert np.mean(np.abs(mean - TRUTH[:, 1:-1]) < 1.96 * std) > 0.85


def test_em_agrees_with_the_exact_solver():
    gappy = with_gaps(Y, "scattered")
    options = {"inference": "ml", "kernel": "matern52", "n_restarts": 0}
    em, exact = fit(gappy, solver="em", **options), fit(gappy, solver="exact", **options)
    assert em.solver_ == "em"
    assert em.em_n_iter_ >= 1
    assert rmse(em.predict(NEW), exact.predict(NEW)) < 0.3 * rmse(exact.predict(NEW), TRUTH)
    with pytest.warns(ConvergenceWarning, match="em_max_iter"):
        fit(gappy, solver="em", em_max_iter=1, em_tol=0, **options)


@pytest.mark.slow
def test_both_sides_of_the_limit_on_holes():
    t, seen = np.linspace(0, 1, 160), np.ones((24, 160), dtype=bool)
    holes = np.random.default_rng(0).permutation(24 * 158)
    results = {}
    for count in (1200, 1201):
        seen[holes[:count] // 158, 1 + holes[:count] % 158] = False
        options = {
            "kernel": "matern52",
            "theta": [0.3, 0.1],
            "inference": "reml",
            "likelihood": "composite",
        }
        model = fit(np.where(seen, curves(X, t), np.nan), t=t, **options)
        results[model.solver_] = model.predict(NEW[:5], return_std=True)
    (mean, std), (other, other_std) = results["schur"], results["em"]
    assert np.all(np.abs(other - mean) < 0.1 * std)
    assert_allclose(other_std, std, rtol=3 * 0.044)  # three standard errors of the simulation


def test_a_pattern_too_large_is_refused_at_once():
    gappy = np.where(np.arange(24)[:, None] == np.arange(6000) % 24, np.arange(6000.0), np.nan)

    def attempt():
        with pytest.raises(ValueError, match=r"No solver can take.*curves_from_long"):
            FunctionalKriging().fit(X, gappy)

    assert peak_bytes(attempt) < 20 * gappy.nbytes


def test_memory_is_linear_in_the_grid():
    def peak(m):
        gappy = with_gaps(curves(X, np.linspace(0, 1, m)), "truncated")
        return peak_bytes(
            lambda: FunctionalKriging().fit(X, gappy).predict(NEW[:3], return_std=True)
        )

    assert peak(4000) < 12 * peak(400)


def test_between_and_beyond_the_grid():
    model, t = fit(Y), np.r_[T[5], T[5:7].mean(), 1, 1.2]
    mean, std = model.predict(NEW, t=t, return_std=True)
    assert_allclose(mean[:, 0], model.predict(NEW)[:, 5])
    assert_allclose(mean[:, :3], curves(NEW, t[:3]), atol=0.02)
    assert np.all(std[:, [1, 3]] > std[:, [0, 2]])


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("inference", ["posterior", "reml"])
def test_draws_covariance_and_bands_agree(transform, inference):
    gappy, row = with_gaps(Y + 3, "truncated")[:12], NEW[:2]
    model = fit(gappy, X[:12], target_transform=transform, inference=inference, n_restarts=1)
    draws = model.sample_y(row, 4000)
    std, cov = model.predict(row, return_std=True)[1], model.predict(row, return_cov=True)[1]
    assert_allclose(np.einsum("kii->ki", cov), std**2)
    assert np.all(np.abs(np.cov(draws[1]) - cov[1]) < 0.1 * np.outer(std[1], std[1]))
    if inference == "reml":  # a posterior's band answers to the left-out curves, not to its draws
        lower, upper = model.predict_interval(row, 0.9, simultaneous=True)
        inside = (lower[..., None] <= draws) & (draws <= upper[..., None])
        assert_allclose(inside.all(1).mean(1), 0.9, atol=0.03)


def test_gradient():
    model = fit(with_gaps(Y, "holes"), trend="blind", nugget=1e-5)
    assert_allclose(
        model.predict_gradient(NEW[:4]), differences(model.predict, NEW[:4], 1e-5), atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("noise_variance", [None, 0.1**2 + 0.02**2], ids=["estimated", "known"])
@pytest.mark.parametrize("n_equal", [0, 3])
def test_replicates_and_known_noise(noise_variance, n_equal):
    rng, twice = np.random.default_rng(0), np.vstack([X, X])
    noisy = curves(twice, T) + 0.1 * rng.normal(size=(48, 1)) + 0.02 * rng.normal(size=(48, 24))
    noisy[24 : 24 + n_equal] = noisy[:n_equal]  # replicates that happen to agree
    model = FunctionalKriging(t=T).fit(twice, noisy, noise_variance=noise_variance)

    mean, std = model.predict(NEW, return_std=True)
    std_of_a_run = model.predict(NEW, return_std=True, include_noise=True)[1]
    assert np.sqrt(np.mean(std_of_a_run**2 - std**2)) == pytest.approx(0.1, rel=0.25)
    assert rmse(mean, TRUTH) < 0.08
    assert coverage(model, NEW, TRUTH) > 0.9
    assert rmse(std, 0) < 2 * rmse(mean, TRUTH)


def test_exact_repeats_of_curves_change_nothing():
    repeated = fit(np.vstack([Y, Y]), np.vstack([X, X]))
    assert_allclose(repeated.predict(NEW, return_std=True), fit(Y).predict(NEW, return_std=True))


@pytest.mark.parametrize(
    ("nugget", "noise_variance"), [(1e-4, None), ("auto", 1e-4)], ids=["nugget", "known"]
)
def test_a_few_exact_repeats_of_curves_under_slight_noise_change_little(nugget, noise_variance):
    once, repeated = (
        FunctionalKriging(t=T, nugget=nugget).fit(
            runs, curves(runs, T), noise_variance=noise_variance
        )
        for runs in (X, np.vstack([X, X[:3]]))
    )
    std, repeated_std = (model.predict(NEW, return_std=True)[1] for model in (once, repeated))
    assert np.median(repeated_std / std) == pytest.approx(1, abs=0.3)
    assert coverage(repeated, NEW, TRUTH) > coverage(once, NEW, TRUTH) - 0.1


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_point_where_all_curves_agree(transform):
    outputs = np.c_[np.zeros(24), Y[:, 1:] + 3]
    model = fit(with_gaps(outputs, "truncated"), target_transform=transform)
    assert not np.any([part[:, 0] for part in model.predict(NEW, return_std=True)])
    assert rmse(model.predict(NEW)[:, 1:], TRUTH[:, 1:] + 3) < 0.1
    assert_array_equal(
        fit(np.tile(T, (24, 1))).predict(NEW, return_std=True),
        [np.tile(T, (40, 1)), np.zeros((40, 24))],
    )


@pytest.mark.parametrize("n_seen", [0, 1])
@pytest.mark.parametrize("column", [10, 23])
def test_a_point_that_few_runs_see(n_seen, column):
    gappy = Y.copy()
    gappy[n_seen:, column] = np.nan
    gappy[np.arange(24), np.arange(24) % 9] = np.nan  # and no run is complete
    mean, std = fit(gappy).predict(NEW, return_std=True)
    assert rmse(mean, TRUTH) < 0.1
    assert np.median(std[:, column] / std[:, column - 1]) > 2


def test_the_order_of_t_does_not_matter():
    gappy, order = with_gaps(Y, "truncated"), np.random.default_rng(0).permutation(24)
    expected = fit(gappy).predict(NEW, return_std=True)
    for columns in (order, np.arange(24)[::-1]):
        model = FunctionalKriging().fit(
            X, pd.DataFrame(gappy[:, columns], columns=T[columns].astype(str))
        )
        assert_allclose(model.predict(NEW, t=T, return_std=True), expected, atol=1e-6)
    with pytest.raises(ValueError, match=r"t has repeated values: \[0.0\]"):
        fit(Y, t=np.r_[0, T[:-1]])


@pytest.mark.parametrize("refit", [False, True])
def test_update(refit):
    gappy = with_gaps(Y, "truncated")
    model = FunctionalKriging().fit(X[:15], pd.DataFrame(gappy[:15], columns=T))
    before = model.score(NEW, TRUTH)
    assert model.update(X[15:], gappy[15:], refit=refit).score(NEW, TRUTH) > before
    assert_array_equal(model.t_, T)


@pytest.mark.slow
@pytest.mark.filterwarnings(WEAK_FIT)
@pytest.mark.parametrize("scoring", [None, curve_rmse_scorer])
def test_model_selection_with_gaps(scoring):
    gappy, model = with_gaps(Y, "holes"), FunctionalKriging(t=T, kernel="gaussian")
    assert np.isfinite(cross_val_score(model, X, gappy, cv=3, scoring=scoring)).all()
    search = GridSearchCV(model, {"theta": [300.0, None]}, cv=3, scoring=scoring).fit(X, gappy)
    assert search.best_params_ == {"theta": None}


def test_labels_and_nested_inputs():
    frame = load_hard_turning_design(as_frame=True, physical_units=True).data
    heat = np.array([turning_temperature(row) for row in frame.to_dict("records")])
    model = FunctionalKriging(t=TURNING_DEPTHS, nested_features=[1, 2], target_transform="log")
    assert (
        model.fit(frame[2:-2], with_gaps(heat, "truncated")[2:-2]).score(
            frame.iloc[[0, 1, -2, -1]], heat[[0, 1, -2, -1]]
        )
        > 0.8
    )


def test_an_input_that_spans_decades_is_put_on_a_log_scale():
    def spread(U):
        return np.column_stack([10 ** (4 * U[:, 0]), U[:, 1]])

    t, U, new = np.linspace(0, 1, 12), design(20), 0.1 + 0.8 * design(30, seed=1)
    model = FunctionalKriging(t=t).fit(spread(U), curves(U, t))
    assert_allclose(model.predict(spread(new)), curves(new, t), atol=0.02)
    assert "log scale" in str(model.summary())
    assert_allclose(
        pickle.loads(pickle.dumps(model)).predict(spread(new)), model.predict(spread(new))
    )

    row, step = spread(new[:1]), np.array([1e-3, 0])
    slope = (model.predict(row + step) - model.predict(row - step)) / (2 * step[0])
    assert_allclose(model.predict_gradient(row)[..., 0], slope, rtol=0.01, atol=1e-6)
