"""Replicates: the fit to their means against the formulas on every row, and noise that varies."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import correlation, coverage, dense_kriging, design, peak_bytes, rmse, surface, unit
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid
from scipy.stats import multivariate_normal, norm

from skfkrig import BlindKriging, FunctionalKriging, Kriging, SCADKriging
from skfkrig._core.kernels.parameters import Parameters
from skfkrig._core.validation.folds import Fold, Folds
from skfkrig._families.ensemble import Ensemble
from skfkrig._families.member import LeftOut
from skfkrig._families.numbers import noise_surface, replicated
from skfkrig._families.numbers.noise_evidence import crps, noise_may_vary
from skfkrig._families.numbers.noise_surface import NoiseSurface
from skfkrig._families.numbers.replicated_member import ReplicatedMember
from skfkrig._inputs.prepared.replicates import Replicates
from skfkrig.analysis import optimize_setting, suggest_runs

NEW = design(400, seed=9)
PLUG_IN = {"kernel": "matern52", "inference": "ml"}


def ramp(X):
    return 0.03 + 0.4 * X[:, 0] ** 2


def level(X):
    return np.full(len(X), 0.2)


def runs(counts, std=ramp, seed=0):
    """Return shuffled noisy runs, with so many at each setting."""
    rng = np.random.default_rng(seed)
    X = rng.permutation(np.repeat(design(len(counts), seed=seed), counts, axis=0))
    return X, surface(X) + rng.normal(0, std(X))


def noise_std(model, X):
    with_noise = model.predict(X, return_std=True, include_noise=True)[1]
    return np.sqrt(with_noise**2 - model.predict(X, return_std=True)[1] ** 2)


def member_of(model):
    member = model._fit.ensemble.reported
    assert isinstance(member, ReplicatedMember)
    return member


UNEQUAL = np.resize([1, 2, 30, 9, 16], 20)


# Constant noise


def dense_fit(model, X, y, known, new):
    """Return kriging on every row, its covariance matrix and its trend, in the units of y."""
    A, B, theta = unit(X), unit(new, X), model.theta_
    K = correlation(A, A, theta, "matern52")
    K += np.diag(model.nugget_ + np.broadcast_to(known, len(X)) / model.sigma2_)
    cross, prior = correlation(B, A, theta, "matern52"), correlation(B, B, theta, "matern52")
    return dense_kriging(K, np.ones((len(X), 1)), y, cross, np.ones((len(B), 1)), prior), K


@pytest.mark.parametrize(
    ("nugget", "known", "inference"),
    [
        ("auto", 0, "ml"),
        ("estimate", 0, "reml"),
        (0.03, 0, "ml"),
        (0, 0.04, "ml"),
        ("auto", 0.01, "ml"),
    ],
)
def test_a_fit_to_the_means_equals_the_formulas_on_every_row(nugget, known, inference):
    X, y = runs(UNEQUAL, level)
    model = Kriging(kernel="matern52", inference=inference, nugget=nugget)
    model.fit(X, y, noise_variance=known)
    assert member_of(model).inner.training.n_runs == 20
    assert noise_std(model, NEW) == pytest.approx(0.2, rel=0.1)
    for _ in range(2):  # as fitted, and then with more runs
        X, y = model.X_train_, model.y_train_
        dense, K = dense_fit(model, X, y, known, NEW[:9])
        mean, covariance = model.predict(NEW[:9], return_cov=True)
        assert_allclose(mean, dense["mean"], atol=1e-7)
        assert_allclose(covariance, model.sigma2_ * dense["cov"], atol=1e-8)
        assert_allclose(noise_std(model, NEW) ** 2, model.nugget_ * model.sigma2_ + known)
        sigma2 = model.sigma2_
        if not known:
            assert sigma2 == pytest.approx(dense["quad"] / (len(X) - (inference == "reml")))
            sigma2 = dense["quad"] / len(X)
        density = multivariate_normal.logpdf(y - dense["coef"], cov=sigma2 * K)
        assert model.log_likelihood_ == pytest.approx(density, abs=1e-5)
        more = np.vstack([X[:3], X[:3] * 0.5 + 0.25])
        model.update(more, surface(more) + 0.1, noise_variance=known)


@pytest.mark.parametrize("inference", ["ml", "posterior"])
def test_the_search_on_the_means_finds_what_that_on_every_row_does(inference, monkeypatch):
    X, y = runs(UNEQUAL, level)
    Y = np.c_[y, 50 * y + X[:, 0]]
    if inference == "posterior":  # one input, so that no close call on an additive part decides
        X, Y = X[:, :1], y - X[:, 1] ** 2
    new = NEW[:, : X.shape[1]]
    pooled = Kriging(kernel="matern52", inference=inference).fit(X, Y)
    member_of(pooled)
    monkeypatch.setattr(replicated, "_DOF_TO_POOL", np.inf)
    rows = Kriging(kernel="matern52", inference=inference).fit(X, Y)
    assert pooled.log_likelihood_ == pytest.approx(rows.log_likelihood_, abs=0.3)
    (mean, std), (row_mean, row_std) = (m.predict(new, return_std=True) for m in (pooled, rows))
    assert rmse((mean - row_mean) / row_std, 0) < 0.15
    assert np.median(std / row_std) == pytest.approx(1, abs=0.15)
    assert_allclose(pooled.theta_se_ / pooled.theta_, rows.theta_se_ / rows.theta_, rtol=0.3)


def test_held_out_runs_equal_those_of_kriging_on_every_row():
    model = Kriging(**PLUG_IN).fit(*runs(UNEQUAL, level))
    member, training = member_of(model), model._fit.training
    setting = Replicates.of(training).setting
    several = np.flatnonzero(setting < 4)
    whole = [Fold(several, several[::-3]), *Folds.of_labels(setting).each()]
    for folds in (Folds.each_alone(training.n_runs), Folds.of(whole)):
        errors, variances = member.held_out(folds)
        expected = member.kriging.held_out(folds)
        assert_allclose(errors, expected.errors, atol=1e-7)
        assert_allclose(variances, expected.variances, rtol=1e-6)
    splitting = Folds.of([Fold(several[::2], several[::2])])  # leaves some replicates behind
    errors, expected = (each.held_out(splitting)[0] for each in (member, member.kriging))
    assert_allclose(errors, expected, atol=1e-7)


def test_the_likelihood_profile_counts_every_row(monkeypatch):
    X, y = runs(UNEQUAL, level)
    model = SCADKriging(lam=0.01, nugget=0.03, **PLUG_IN).fit(X, y)
    settings = np.unique(unit(X), axis=0)
    theta = 0.4 / settings.std(axis=0, ddof=1)
    monkeypatch.setattr(replicated, "_DOF_TO_POOL", np.inf)
    rows = Kriging(theta=theta, nugget=0.03, **PLUG_IN).fit(X, y)
    assert model.likelihood_profile([0.4]).log_likelihood == pytest.approx([rows.log_likelihood_])


def test_memory_follows_the_settings():
    X, y = runs(np.full(30, 200), level)
    assert peak_bytes(lambda: Kriging().fit(X, y).loo_predict(True)) < 0.05 * 8 * len(X) ** 2


def test_a_trend_with_a_term_for_each_setting_still_fits():
    x = np.repeat([0.0, 1, 2], 70)
    y = x**2 + np.random.default_rng(0).normal(0, 0.1, 210)
    model = Kriging(trend="quadratic", theta=1, **PLUG_IN).fit(x[:, None], y)
    assert model.predict([[2.0]]) == pytest.approx(4, abs=0.05)


# Noise that varies


@pytest.mark.parametrize("kind", [Kriging, BlindKriging, SCADKriging])
def test_auto_follows_noise_that_replicates_show(kind):
    model = kind().fit(*runs(np.full(30, 12)))
    assert rmse(np.log(noise_std(model, NEW) / ramp(NEW)), 0) < 0.25
    assert rmse(model.predict(NEW), surface(NEW)) < 0.06
    loud = NEW[NEW[:, 0] > 0.7]
    observed = surface(loud) + np.random.default_rng(1).normal(0, ramp(loud))
    assert coverage(model, loud, observed, include_noise=True) > 0.9
    mean_noise = np.mean(noise_std(model, model.X_train_) ** 2)
    assert model.nugget_ * model.sigma2_ == pytest.approx(mean_noise)
    assert "varies with the inputs" in model.summary()


@pytest.mark.parametrize("counts", [np.ones(150, int), UNEQUAL], ids=["single", "unequal"])
def test_varying_noise_needs_no_replicates(counts):
    model = Kriging(nugget="varying").fit(*runs(counts))
    assert rmse(np.log(noise_std(model, NEW) / ramp(NEW)), 0) < 0.35


@pytest.mark.parametrize("kind", [Kriging, BlindKriging, SCADKriging])
@pytest.mark.parametrize(
    "counts",
    [np.full(8, 4), np.full(12, 2), np.r_[2, np.ones(11, int)]],
    ids=["fours", "pairs", "one pair"],
)
@pytest.mark.filterwarnings("ignore:The other runs contradict")
def test_means_that_pass_for_exact_keep_the_noise_of_their_few_replicates(kind, counts):
    for seed in range(3):
        X, y = runs(counts, lambda X: ramp(X) / 10, seed)
        model = kind(nugget="varying").fit(X, y)
        assert rmse(model.predict(NEW, return_std=True)[1], 0) < 3 * y.std()
        assert rmse(noise_std(model, NEW), 0) < 0.15


def test_varying_noise_is_kriging_with_each_runs_own_variance():
    X, y = runs(UNEQUAL)
    model = Kriging(nugget="varying", **PLUG_IN).fit(X, y)
    member = member_of(model)
    noise_ratio = (member.surface.at_settings / member.surface.levels)[:, 0]
    nuggets = member.kriging.parameters.nugget * noise_ratio[Replicates.of(member.training).setting]
    assert nuggets.max() > 20 * nuggets.min()
    dense, K = dense_fit(model, X, y, (nuggets - model.nugget_) * model.sigma2_, NEW[:9])
    mean, covariance = model.predict(NEW[:9], return_cov=True)
    assert_allclose(mean, dense["mean"], atol=1e-7)
    assert_allclose(covariance, dense["quad"] / len(X) * dense["cov"], atol=1e-8)
    density = multivariate_normal.logpdf(y - dense["coef"], cov=model.sigma2_ * K)
    assert model.log_likelihood_ == pytest.approx(density, abs=1e-5)


def test_draws_covariances_and_saved_models_have_the_same_noise():
    model, rows = Kriging().fit(*runs(UNEQUAL)), np.array([[0.05, 0.5], [0.95, 0.5]])
    std = model.predict(rows, return_std=True, include_noise=True)[1]
    assert std[1] > 4 * std[0]
    draws = model.sample_y(rows, 4000, random_state=0, include_noise=True)
    assert_allclose(draws.std(axis=1), std, rtol=0.05)
    covariance = model.predict(rows, return_cov=True, include_noise=True)[1]
    assert covariance[0, 1] == pytest.approx(model.predict(rows, return_cov=True)[1][0, 1])
    saved = pickle.dumps(model)
    assert b"skfkrig._" not in saved
    loaded = pickle.loads(saved).predict(rows, return_std=True, include_noise=True)[1]
    assert_array_equal(loaded, std)


def test_update_learns_the_noise_of_new_replicates():
    X, y = runs(np.full(40, 8))
    is_old = X[:, 0] < 0.6
    y[~is_old] = surface(X[~is_old]) + 2 * (y - surface(X))[~is_old]
    model, loud = Kriging().fit(X[is_old], y[is_old]), np.array([[0.9, 0.5]])
    theta, sigma2 = model.theta_, model.sigma2_
    model.update(X[~is_old], y[~is_old])
    assert noise_std(model, loud) == pytest.approx(2 * ramp(loud), rel=0.3)
    assert_array_equal(model.theta_, theta)
    assert model.sigma2_ == pytest.approx(sigma2, rel=0.3)


@pytest.mark.parametrize("options", [{}, PLUG_IN], ids=["apart", "together"])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_each_output_has_its_own_noise(options, has_gaps):
    X, y = runs(np.full(30, 8))
    mirrored = 100 * (X[:, 1] + np.random.default_rng(1).normal(0, ramp(1 - X)))
    Y = np.c_[y, mirrored, np.ones(len(y))]
    if has_gaps:
        Y[::4, 1] = np.nan
    std = noise_std(Kriging(**options).fit(X, Y), NEW)
    assert rmse(np.log(std[:, :2] / np.c_[ramp(NEW), 100 * ramp(1 - NEW)]), 0) < 0.3
    assert not std[:, 2].any()


def test_counts_that_are_all_zero_in_places():
    def rate(X):
        return 40 * np.maximum(X[:, 0] - 0.4, 0)

    rng, X = np.random.default_rng(0), np.repeat(design(40), 6, axis=0)
    model = Kriging().fit(X, rng.poisson(rate(X)))
    std = noise_std(model, NEW)
    assert std[NEW[:, 0] < 0.25].max() < 0.6
    is_loud = NEW[:, 0] > 0.7
    assert np.median(std[is_loud] / np.sqrt(rate(NEW[is_loud]))) == pytest.approx(1, abs=0.2)


def test_labels_groups_folds_a_transform_and_known_noise_together():
    X, _ = runs(np.full(30, 6))
    alloy = np.where(X[:, 1] > 0.5, "steel", "brass")
    frame, std = pd.DataFrame({"x": X[:, 0], "alloy": alloy}), np.where(alloy == "steel", 0.3, 0.05)
    y = np.exp(np.sin(3 * X[:, 0]) + np.random.default_rng(0).normal(0, std))
    groups = (X[:, 0] * 6).astype(int)
    for model in (Kriging(cv=3), SCADKriging(cv=2, lam=[0.01, 1], n_restarts=0, **PLUG_IN)):
        model.set_params(nugget="varying", target_transform="log")
        model.fit(frame, y, groups=groups, noise_variance=1e-3)
        lower, upper = model.predict_interval(frame, 0.6827, include_noise=True)
        assert rmse(np.log(np.log(upper / lower) / 2 / std), 0) < 0.25


def test_known_noise_is_not_counted_twice():
    X, y = runs(np.full(30, 40), lambda X: np.hypot(0.2, ramp(X)))
    model = Kriging(nugget="varying").fit(X, y, noise_variance=0.04)
    assert rmse(np.log(noise_std(model, NEW) / np.hypot(0.2, ramp(NEW))), 0) < 0.12


def test_the_analyses_take_varying_noise():
    model = Kriging().fit(*runs(UNEQUAL))
    assert optimize_setting(model).setting["x0"] == pytest.approx(np.pi / 4, abs=0.05)
    assert len(np.unique(suggest_runs(model, 2).X, axis=0)) == 2


def test_functional_kriging_refuses_varying_noise():
    with pytest.raises(ValueError, match="nugget='varying' is for Kriging, BlindKriging, SCAD"):
        FunctionalKriging(nugget="varying").fit(NEW, NEW)


# Whether the noise varies


def share_found(noise, n_settings, n_replicates, n_trials=40):
    """Return how often the test of the residuals speaks for noise that varies."""
    X = np.repeat(design(n_settings), n_replicates, axis=0)
    rng = np.random.default_rng(0)
    model = Kriging(nugget="estimate", kernel="matern52", outliers="ignore")
    fits = (model.fit(X, surface(X) + noise(X, rng))._fit for _ in range(n_trials))
    return np.mean([noise_may_vary(fit.ensemble) for fit in fits])


@pytest.mark.parametrize("shape", [(100, 1), (40, 2), (20, 5), (4, 40)], ids=str)
@pytest.mark.parametrize(
    "noise",
    [
        lambda X, rng: rng.normal(0, 0.1, len(X)),
        lambda X, rng: 0.05 * rng.standard_t(3, len(X)),
        lambda X, rng: rng.normal(0, 0.1, len(X)) + 5 * (np.arange(len(X)) == 7),
    ],
    ids=["normal", "heavy tails", "one bad run"],
)
def test_constant_noise_is_seldom_taken_to_vary(noise, shape):
    assert share_found(noise, *shape) <= 0.05


@pytest.mark.parametrize("shape", [(120, 1), (60, 2), (20, 5), (4, 40)], ids=str)
def test_a_ramp_of_noise_is_found(shape):
    assert share_found(lambda X, rng: rng.normal(0, ramp(X)), *shape, n_trials=20) >= 0.9


@pytest.mark.parametrize("kind", [Kriging, BlindKriging, SCADKriging])
def test_auto_follows_noise_that_single_runs_show(kind):
    X, y = runs(np.ones(150, int))
    model = kind().fit(X, y)
    assert rmse(np.log(noise_std(model, NEW) / ramp(NEW)), 0) < 0.35
    assert "varies with the inputs" in model.summary()
    assert_array_equal(model.predict(NEW), kind(nugget="varying").fit(X, y).predict(NEW))


def test_auto_keeps_the_varying_noise_of_a_few_settings_with_many_runs():
    X, y = runs(np.full(4, 40))
    assert rmse(np.log(noise_std(Kriging().fit(X, y), X) / ramp(X)), 0) < 0.25


@pytest.mark.parametrize("std", [level, lambda X: np.zeros(len(X))], ids=["even", "exact"])
def test_no_surface_is_searched_for_even_noise_or_none(std, monkeypatch):
    monkeypatch.delattr(NoiseSurface, "search")
    model = Kriging().fit(*runs(np.ones(150, int), std))
    assert "varies with the inputs" not in model.summary()


def test_the_score_turns_down_a_surface_that_follows_each_runs_own_residual(monkeypatch):
    rough = Parameters("matern52", theta=np.full(2, 1e4), precision=0.1)
    monkeypatch.setattr(noise_surface, "_best_parameters", lambda *_: rough)
    X, y = runs(np.ones(150, int), level)
    varying, constant = (Kriging(nugget=each).fit(X, y) for each in ("varying", "estimate"))
    flattered, plain = (
        crps(model._fit.ensemble.leave_one_out()).mean() for model in (varying, constant)
    )
    assert flattered < plain
    monkeypatch.setattr(replicated, "noise_may_vary", lambda _: True)
    assert "varies with the inputs" not in Kriging().fit(X, y).summary()


def test_the_noise_is_read_from_the_residuals_of_the_whole_average():
    good = (
        Kriging(nugget="estimate", **PLUG_IN).fit(*runs(np.ones(150, int)))._fit.ensemble.reported
    )
    flat = replace(good, parameters=replace(good.parameters, theta=np.full(2, 1e-8)))
    replicates = Replicates.of(good.training)
    average = Ensemble((flat, good), np.array([0.01, 0.99]), ("flat", "good"), reported=flat)
    found, expected = (
        replicated._surface_of(replicates, each).at_settings
        for each in (average, Ensemble.single("good", good))
    )
    assert_allclose(found, expected, rtol=0.25)


def test_crps_equals_its_integral():
    below, above = np.linspace(-20, 0.7, 20001), np.linspace(0.7, 20, 20001)
    law = norm(scale=1.5)
    integral = trapezoid(law.cdf(below) ** 2, below) + trapezoid(law.sf(above) ** 2, above)
    assert crps(LeftOut(np.array(0.7), np.array(1.5**2))) == pytest.approx(integral, rel=1e-6)


def test_a_runs_left_out_noise_equals_the_dense_formulas():
    member = member_of(Kriging(nugget="varying").fit(*runs(UNEQUAL)))
    found = member.surface
    theta, variance, nugget = np.array([2.0, 0.5]), 3.0, 0.02
    parameters = Parameters("matern52", theta, nugget=nugget, precision=1 / variance)
    noise = replace(found, parameters=parameters)
    replicates, y = Replicates.of(member.training), member.training.standardised[:, 0]
    R = correlation(replicates.inputs.Z, replicates.inputs.Z, theta, "matern52")
    K = R + np.diag(nugget + 2 / found.dof / variance)
    for run in replicates.first_runs:
        own = replicates.setting[run]
        rest = np.arange(len(K)) != own
        ones = np.ones((len(K), 1))
        dense = dense_kriging(
            K[rest][:, rest],
            ones[1:],
            found.working[rest, 0],
            R[[own]][:, rest],
            ones[:1],
            R[:1, :1],
        )
        doubt = variance * dense["cov"]
        prior = noise._new_variances(dense["mean"][:, None], doubt).item()
        prior_dof = 2 / (doubt.item() + variance * nugget)
        others = y[(replicates.setting == own) & (np.arange(len(y)) != run)]
        scatter = len(others) * others.var() if len(others) else 0.0
        expected = (prior_dof * prior + scatter) / (prior_dof + max(len(others) - 1, 0))
        assert noise.left_out()[run, 0] == pytest.approx(expected, rel=1e-6)
