"""The fitted attributes and the summary describe the model that predicts."""

import re

import numpy as np
import pytest
from helpers import correlation, dense_kriging, design, differences, kinked, surface, unit
from numpy.testing import assert_allclose

from skfkrig import Kriging

UNITS = np.array([50, 0.01])
U = design(30)
X = 3 + U * UNITS
NOISE = 0.1 * np.random.default_rng(1).normal(size=len(X))


@pytest.fixture(scope="module")
def noisy():
    """A posterior fit in which the additive part holds much of the variance."""
    model = Kriging(nugget="estimate").fit(X, 7 * (surface(U) + NOISE / 10))
    assert model._fitted().description.parameters.additive_share > 0.2
    assert model.nugget_ > 0
    return model


def prior_covariance(model, rows, others):
    """Return the prior covariance of y between scaled rows, as the solver has it."""
    member = model._fitted().ensemble.reported
    solver, scale = member.solver, member.training.standardisation.scale
    kernel = solver.kernel
    return kernel.between(kernel.embed(rows), kernel.embed(others)) * solver.sigma2 * scale**2


@pytest.mark.parametrize("inference", ["ml", "reml"])
def test_plug_in_attributes_rebuild_the_predictions(inference):
    y, rows = 7 * (kinked(U) + NOISE), 3 + design(5, seed=1) * UNITS
    model = Kriging(kernel="matern52", inference=inference, nugget=0.01).fit(X, y)
    A, B = X / model.length_scale_, rows / model.length_scale_
    K = correlation(A, A, 1, "matern52") + model.nugget_ * np.eye(len(A))
    cross, prior = correlation(B, A, 1, "matern52"), correlation(B, B, 1, "matern52")
    dense = dense_kriging(K, np.ones((len(A), 1)), y, cross, np.ones((len(B), 1)), prior)
    mean, covariance = model.predict(rows, return_cov=True)
    assert_allclose(mean, dense["mean"], atol=1e-6)
    assert_allclose(covariance, model.sigma2_ * dense["cov"], atol=1e-6)
    assert model.sigma2_ == pytest.approx(dense["quad"] / (len(y) - (inference == "reml")))


def test_sigma2_and_nugget_count_the_additive_part(noisy):
    middle = np.full((1, 2), 0.5)
    assert noisy.sigma2_ == pytest.approx(prior_covariance(noisy, middle, middle).item())
    assert np.sqrt(noisy.nugget_ * noisy.sigma2_) == pytest.approx(0.7 * NOISE.std(), rel=0.3)


def test_the_nugget_is_the_average_noise_of_the_models():
    # Under a trend the output has no warp, which would make the noise differ from row to row.
    model = Kriging(nugget="estimate", trend="linear").fit(X, 7 * (surface(U) + NOISE / 10))
    members = model._fitted().ensemble.members
    assert len({member.describe().parameters.nugget for member in members}) > 1
    assert any(member.describe().parameters.additive_share > 0.2 for member in members)
    with_noise, without = (
        model.predict(X[:3], return_std=True, include_noise=include)[1] for include in (True, False)
    )
    assert_allclose(with_noise**2 - without**2, model.nugget_ * model.sigma2_)


@pytest.mark.parametrize("kernel", ["gaussian", "matern52", "matern32"])
def test_length_scale_gives_the_first_fall_of_the_whole_kernel(kernel):
    model = Kriging(kernel=kernel).fit(X, surface(U) + NOISE)
    middle, steps = np.full((1, 2), 0.5), 1e-4 * np.eye(2)
    whole = prior_covariance(model, middle, middle + steps) / model.sigma2_
    gaps = steps * np.ptp(X, axis=0) / model.length_scale_
    assert_allclose(1 - whole, 1 - correlation(np.zeros((1, 2)), gaps, 1, kernel), rtol=0.01)


@pytest.mark.parametrize("nugget", [0, 0.01, "estimate", "known"])
@pytest.mark.parametrize("kernel", ["matern52", "power_exponential"])
def test_plug_in_theta_se_inverts_the_information_of_theta_and_sigma2(kernel, nugget):
    known = np.linspace(0.005, 0.015, len(X)) if nugget == "known" else None
    model = Kriging(kernel=kernel, inference="ml", nugget=0 if nugget == "known" else nugget)
    model.fit(X, np.sin(5 * U[:, 0]) + np.cos(4 * U[:, 1]) + NOISE, noise_variance=known)
    estimates = [*model.theta_, model.sigma2_] + ([model.nugget_] if nugget == "estimate" else [])

    def covariance(logs):
        values = np.exp(logs)
        own = values[3] if nugget == "estimate" else model.nugget_
        C = values[2] * (correlation(unit(X), unit(X), values[:2], kernel) + own * np.eye(len(X)))
        return C if known is None else C + np.diag(known)

    logs = np.log(estimates)
    changes = np.einsum(
        "ab,bci->aci", np.linalg.inv(covariance(logs)), differences(covariance, logs)
    )
    information = np.einsum("abi,baj->ij", changes, changes) / 2
    expected = model.theta_ * np.sqrt(np.linalg.inv(information).diagonal()[:2])
    assert_allclose(model.theta_se_, expected, rtol=1e-4)


@pytest.mark.parametrize("inference", ["ml", "posterior"])
def test_theta_se_is_unchanged_by_repeating_the_output(inference):
    y = kinked(U) + NOISE
    # With a nugget the single output is not warped, so the two models are the same.
    options = {"kernel": "matern52", "inference": inference, "nugget": 0.01}
    once = Kriging(**options).fit(X, y)
    four_times = Kriging(**options).fit(X, np.tile(y[:, None], 4))
    assert np.isfinite(once.theta_se_).all()
    assert_allclose(four_times.theta_se_, once.theta_se_, rtol=0.01)
    assert_allclose(four_times.sigma2_, once.sigma2_, rtol=0.01)


def test_posterior_theta_se_is_the_spread_that_predictions_use(noisy):
    root = noisy._fitted().ensemble.reported.covariance_root
    assert_allclose(noisy.theta_se_, noisy.theta_ * np.linalg.norm(root[:2], axis=1))


def test_a_fixed_theta_has_no_standard_error():
    assert np.isnan(Kriging(kernel="matern52", theta=[9, 4]).fit(X, kinked(U)).theta_se_).all()


def test_summary_shows_the_attributes(noisy):
    summary = noisy.summary()
    shown = re.split(r"[\s,]+", summary)
    numbers = noisy.sigma2_, noisy.nugget_, noisy.log_likelihood_, *noisy.length_scale_
    assert all(f"{number:.4g}" in shown for number in numbers)
    assert noisy.kernel_ in shown
    assert "an additive part" in summary
    assert "output warp" not in summary and "log scale" not in summary


def test_summary_gives_no_ratio_for_a_faint_output_warp():
    inputs = np.linspace(0, 1, 15)[:, None]
    symmetric = np.sin(2 * np.pi * inputs[:, 0])
    assert "next to none" in Kriging().fit(inputs, symmetric).summary()


def test_the_summary_gives_each_separate_output_its_own_error():
    Y = np.c_[1e6 * surface(U), 1e-3 * kinked(U), np.full(len(U), 0.1)]
    model = Kriging().fit(X, Y)
    errors = np.sqrt(np.mean((model.loo_predict() - Y) ** 2, axis=0))
    printed = re.findall(r"y\d: (\S+)", model.summary())
    assert_allclose(np.array(printed, dtype=float), errors, rtol=1e-3, atol=1e-15)
    assert f"{model.loo_rmse_:.4g} (" not in model.summary()
