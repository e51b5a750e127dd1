"""What the defaults find, and that their intervals cover. Their accuracy is in the benchmarks."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import WEAK_FIT, coverage, design, kinked, rmse, surface
from numpy.testing import assert_allclose

from skfkrig import BlindKriging, Kriging, SCADKriging
from skfkrig.datasets import BOREHOLE_RANGES, borehole
from skfkrig.metrics import interval_coverage

LOW, HIGH = np.transpose(list(BOREHOLE_RANGES.values()))
PROBLEMS = [
    (lambda U: borehole(LOW + U * (HIGH - LOW)), 8, 40),
    (lambda U: np.exp(-4 * np.sum((U - 0.3) ** 2, 1)), 3, 25),
    (lambda U: np.log(0.1 + U[:, 0]) * (1 + U[:, 1]) + U[:, 2] ** 2, 5, 30),
    (lambda U: np.sum(np.sin(4 * U + np.arange(5)), 1), 5, 40),
    (kinked, 3, 30),
]


def coverages_of(kind, noise):
    """Fit each problem on two designs, with noise of this share of the output's std."""
    coverages = []
    for function, p, n in PROBLEMS:
        new = design(400, p, 99)
        for seed in range(2):
            X = design(n, p, seed)
            y = function(X)
            y += noise * y.std() * np.random.default_rng(seed).normal(size=n)
            coverages.append(coverage(kind().fit(X, y), new, function(new)))
    return np.array(coverages)


@pytest.mark.slow
@pytest.mark.filterwarnings(WEAK_FIT)
@pytest.mark.parametrize("kind", [Kriging, BlindKriging, SCADKriging])
@pytest.mark.parametrize(
    ("noise", "least_coverage"), [(0, 0.8), (0.1, 0.6)], ids=["exact", "noisy"]
)
def test_default_intervals_cover(kind, noise, least_coverage):
    coverages = coverages_of(kind, noise)
    assert coverages.mean() > 0.92
    assert coverages.min() > least_coverage
    if kind is not SCADKriging or noise > 0:  # else see the next test
        assert coverages.mean() < 0.99


@pytest.mark.slow
@pytest.mark.filterwarnings(WEAK_FIT)
def test_scad_does_not_cover_too_much_of_varied_functions():
    """Its two models disagree more than it errs on the smooth problems above, but not overall."""
    benchmarks = runpy.run_path(str(Path(__file__).parents[2] / "examples/benchmarks/functions.py"))
    coverages = []
    for function, p in benchmarks["TUNING"].values():
        X, y, new, truth = benchmarks["sample"](function, p, max(20, 5 * p), seed=0)
        coverages.append(coverage(SCADKriging().fit(X, y), new, truth))
    assert 0.85 < np.mean(coverages) < 0.98


@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
def test_many_runs_cover_and_find_the_noise(noise):
    X, new, rng = design(500, 4), design(2000, 4, 1), np.random.default_rng(0)
    y, y_new = (
        np.sin(7 * U[:, 0] * U[:, 1]) / (1 + U[:, 2] * U[:, 3]) + noise * rng.normal(size=len(U))
        for U in (X, new)
    )
    model = Kriging().fit(X, y)
    assert np.sqrt(model.nugget_ * model.sigma2_) == pytest.approx(noise, rel=0.2)
    assert 0.9 < interval_coverage(y_new, *model.predict_interval(new, include_noise=True)) < 0.99


def test_blind_kriging_reports_the_planted_terms_alone():
    X = design(30, 4)
    model = BlindKriging().fit(X, 5 * X[:, 0] + 0.1 * np.sin(9 * X[:, 1]))
    assert model.trend_terms_ == ["1", "x0_l"]
    assert BlindKriging().fit(
        X, np.sin(4 * X[:, 0] + 3 * X[:, 1]) * np.cos(5 * X[:, 2])
    ).trend_terms_ == ["1"]


@pytest.mark.parametrize("seed", range(3))
def test_a_sum_of_wavy_terms_is_not_taken_for_a_rough_function(seed):
    def wavy(U):
        return np.sum(U * np.sin(11 * U), axis=1)

    X, new = design(30, 3, seed), design(200, 3, 99)
    assert rmse(Kriging().fit(X, wavy(X)).predict(new), wavy(new)) < 0.1 * wavy(new).std()


@pytest.mark.parametrize("seed", range(6))
def test_exact_kinks_get_no_nugget(seed):
    X = design(40, 3, seed)
    assert Kriging().fit(X, np.abs(X - 0.4).sum(axis=1)).nugget_ == 0


@pytest.mark.parametrize("seed", range(6))
def test_rounded_outputs_keep_their_std(seed):
    X, new = design(60, 2, seed), design(200, 2, 99)
    rounded = [float(f"{value:.4g}") for value in surface(X)]
    assert coverage(Kriging().fit(X, rounded), new, surface(new)) > 0.8


def test_a_two_level_design_finds_a_plane():
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    new = design(50, 3)
    assert_allclose(
        Kriging().fit(corners, corners @ [1, 2, 3.5]).predict(new), new @ [1, 2, 3.5], atol=0.01
    )


def test_blind_kriging_does_not_overfit_a_weak_signal():
    def ishigami(U):
        a, b, c = np.pi * (2 * U.T - 1)
        return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2

    new = design(300, 3, 99)
    for seed in range(12):
        X = design(20, 3, seed)
        y = ishigami(X) + np.random.default_rng(seed).normal(0, 0.75, len(X))
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # some fits are weak
            blind, plain = (kind().fit(X, y).predict(new) for kind in (BlindKriging, Kriging))
        assert rmse(blind, ishigami(new)) < 1.2 * rmse(plain, ishigami(new))


@pytest.mark.parametrize("n_runs", [50, 100, 300])
@pytest.mark.parametrize("is_known", [False, True])
def test_a_narrow_peak_that_many_runs_show_is_not_taken_for_noise(n_runs, is_known):
    rng, noise = np.random.default_rng(0), 0.02
    X = np.vstack([rng.random((n_runs, 2)), rng.normal(0.5, 0.02, (min(n_runs, 100), 2))])
    y = X[:, 0] + np.exp(-np.sum((X - 0.5) ** 2, axis=1) / 0.02**2) + rng.normal(0, noise, len(X))
    model = Kriging().fit(X, y, noise_variance=noise**2 if is_known else None)
    assert model.predict([[0.5, 0.5]]) == pytest.approx(1.5, abs=0.05)
