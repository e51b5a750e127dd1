import warnings
from itertools import product

import numpy as np
import pytest
from helpers import curves, dense_kriging, design, with_gaps
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from skfkrig import BayesianProfileKriging
from skfkrig._core import mcmc
from skfkrig.analysis import diagnose
from skfkrig.metrics import interval_coverage
from skfkrig.plot import LeaveOneOutDisplay

NAMES = ["phi_s", "phi_x", "kappa", "psi_x"]


def covariance(X, t, phi_s, phi_x, kappa, psi_x):
    in_x = kappa * np.exp(-cdist(X, X) / phi_x) + psi_x * np.eye(len(X))
    return np.kron(in_x, np.exp(-np.abs(t[:, None] - t) / phi_s))


def simulate(X, t, parameters, rng):
    noise = np.linalg.cholesky(covariance(X, t, *parameters)) @ rng.normal(size=len(X) * len(t))
    return 1 + 2 * X[:, :1] + 0.5 * t + noise.reshape(len(X), -1)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["whole", "holes"])
def test_posterior_matches_numerical_integration(pattern):
    X, t = np.array([[0.0], [0], [1], [2], [2], [3]]), np.array([0.0, 1, 3, 4])
    Y = with_gaps(simulate(X, t, [2, 1, 1, 0.5], np.random.default_rng(0)), pattern)
    medians, seen = np.array([2, 1, 1, 0.5]), ~np.isnan(Y).ravel()
    prior = {
        name: stats.lognorm(0.6, scale=median) for name, median in zip(NAMES, medians, strict=True)
    }
    model = BayesianProfileKriging(t=t, trend="additive", prior=prior, scale_inputs=False).fit(X, Y)

    rows = np.vstack([X, [[1.5]]])  # a new profile is a seventh run
    F = np.c_[
        np.ones(28), np.repeat(rows / 1.5 - 1, 4) * 1.5**0.5, np.tile(t / 2 - 1, 7) * 1.5**0.5
    ]
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    total, sums = 0, 0
    for index in map(list, product(range(7), repeat=4)):
        logs = np.log(medians) + 0.6 * nodes[index]
        C = covariance(rows, t, *np.exp(logs))
        fit = dense_kriging(
            C[:24, :24][seen][:, seen],
            F[:24][seen],
            Y.ravel()[seen],
            C[24:, :24][:, seen],
            F[24:],
            C[24:, 24:],
        )
        weight = weights[index].prod() * np.exp(
            -(fit["quad"] + fit["log_det"] + fit["log_det_gram"]) / 2
        )
        second = fit["cov"].diagonal() + fit["mean"] ** 2
        total, sums = (
            total + weight,
            sums + weight * np.r_[logs, logs**2, fit["mean"], second, fit["coef"]],
        )
    logs, squares, mean, second, coef = np.split(sums / total, [4, 8, 12, 16])
    draws = np.log([model.posterior_[name].ravel() for name in NAMES])
    assert_allclose(draws.mean(1), logs, atol=0.05)
    assert_allclose(draws.std(1), np.sqrt(squares - logs**2), rtol=0.08)
    assert_allclose(model.trend_draws_.mean((0, 1)), coef, atol=0.05)
    predicted, std = model.predict([[1.5]], return_std=True, include_noise=True)
    assert_allclose(predicted[0], mean, atol=0.05)
    assert_allclose(std[0], np.sqrt(second - mean**2), rtol=0.07)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_intervals_cover_over_simulated_data_sets():
    X, t = (
        np.vstack([np.repeat(np.linspace(0, 1, 8), 2)[:, None], design(6, 1)]),
        np.linspace(0, 2, 10),
    )
    hits, coverages = [], []
    for seed in range(30):
        Y = simulate(X, t, [0.5, 0.4, 0.3, 0.1], np.random.default_rng(seed))
        model = BayesianProfileKriging(t=t, trend="additive", n_draws=250, n_chains=2).fit(
            X[:16], Y[:16]
        )
        draws = [
            model.trend_draws_[..., 1] * 6**0.5,
            model.posterior_["phi_s"],
            model.posterior_["psi_x"],
        ]
        hits.append(
            [0.05 < np.mean(d < true) < 0.95 for d, true in zip(draws, [2, 0.5, 0.1], strict=True)]
        )
        coverages.append(
            interval_coverage(Y[16:], *model.predict_interval(X[16:], include_noise=True))
        )
    assert np.mean(hits, axis=0).min() > 0.75
    assert np.mean(hits) < 0.98
    assert 0.92 < np.mean(coverages) < 0.98


def test_diagnostics_agree_with_arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arviz = pytest.importorskip("arviz")
    rng = np.random.default_rng(0)
    for memory, offset in [(0.0, 0), (0.9, 0), (0.5, 0.3)]:
        draws = np.zeros((4, 801))
        for step in range(1, 801):
            draws[:, step] = memory * draws[:, step - 1] + rng.normal(size=4)
        draws = np.exp(draws / 3 + offset * np.arange(4)[:, None])
        assert mcmc.r_hat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-4)
        assert mcmc.effective_size(draws) == pytest.approx(arviz.ess(draws), rel=0.02)
        assert mcmc.monte_carlo_error(draws) == pytest.approx(arviz.mcse(draws), rel=0.02)


@pytest.mark.slow
def test_defaults_converge_and_short_chains_warn():
    X, t = np.repeat(design(12), 2, axis=0), np.linspace(10, 80, 78)
    Y = simulate(X, t, [20, 0.5, 1, 0.2], np.random.default_rng(0))
    model = BayesianProfileKriging(t=t).fit(X, Y)
    assert max(model.r_hat_.values()) < 1.02
    assert min(model.ess_.values()) > 400
    assert "R-hat" in model.summary()
    with pytest.warns(ConvergenceWarning, match="n_draws"):
        BayesianProfileKriging(t=t, n_draws=10).fit(X, Y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("trend", "noise", "terms"),
    [
        ("flat", None, "1"),
        ("additive", None, "1 x0_l x1_l t_l"),
        ("interaction", None, "1 x0_l x1_l t_l x0_l*t_l x1_l*t_l"),
        ("additive", [1], "1 x0_l x1_l x0_l*x1_l t_l"),
        ("curve", ["x1"], "x0_l x1_l x0_l*x1_l"),
    ],
)
def test_mean_structures(trend, noise, terms):
    X = design(15)
    model = BayesianProfileKriging(trend=trend, noise_factors=noise, n_draws=20)
    assert model.fit(X, curves(X, np.linspace(0, 1, 6))).trend_terms_ == terms.split()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_each_run_on_its_own_grid():
    X, t = design(12), np.linspace(0, 1, 60)
    Y = np.where(np.arange(60) % 12 == np.arange(12)[:, None], 1 + 2 * X[:, :1] + t, np.nan)
    Y += np.random.default_rng(0).normal(0, 0.01, Y.shape)
    model = BayesianProfileKriging(t=t, trend="additive", n_draws=100).fit(X, Y)
    assert model.solver_ == "dense"
    assert_allclose(model.trend_draws_.mean((0, 1)), model.trend_coef_, atol=0.005)
    assert_allclose(model.predict([[0.5, 0.5]])[0], 2 + t, atol=0.03)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_it_does_not_screen_and_so_has_no_suspect_runs():
    X = design(12)
    model = BayesianProfileKriging(n_draws=20, n_chains=2).fit(X, curves(X, np.linspace(0, 1, 6)))
    assert not hasattr(model, "suspect_runs_")
    assert "suspect_runs_" not in dir(model)
    # What reads the attribute does without it.
    assert LeaveOneOutDisplay.from_estimator(model).suspects == ()
    assert np.isfinite(diagnose(model, cv=2).rmse)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("offset", "noise"), [(0, np.repeat([1e-5, 2e-5], 9)), (3e-3, 1e-5), (3e-3, None)]
)
def test_replicates_that_differ_by_no_more_than_an_offset_leave_the_std_in_scale(offset, noise):
    X = np.tile(design(9), (2, 1))
    Y = curves(X, np.linspace(0, 1, 12)) + np.random.default_rng(0).normal(0, offset, (18, 1))
    model = BayesianProfileKriging(n_draws=100, n_chains=2).fit(X, Y, noise_variance=noise)
    assert model.predict(design(20, seed=1), return_std=True)[1].max() < 4 * Y.std()
