"""The warp of the output and the log scale of the inputs, as a user of `Kriging` meets them."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import dense_kriging, design, differences, kinked, rmse, surface
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

from skfkrig import Kriging
from skfkrig._core.validation.folds import Folds
from skfkrig._estimators.base import fitting
from skfkrig._families.numbers.stationary_member import WarpedMember

X, NEW = design(25), design(8, seed=1)


def skewed(X):
    return np.exp(1.5 * kinked(X))


@pytest.fixture(scope="module")
def warped():
    model = Kriging(kernel="matern52").fit(X, skewed(X))
    assert isinstance(member_of(model), WarpedMember)
    assert member_of(model).warp.strength > 0.5
    return model


def member_of(model):
    return model._fitted().ensemble.reported


def dense_parts(model):
    """Return K, the warped outputs and the warp's slopes there."""
    member = member_of(model)
    kernel = member.sites.correlation(member.parameters)
    points = kernel.embed(member.sites.Z)
    return kernel.between(points, points), *member.warp.forward(member.training.standardised[:, 0])


def assert_log_likelihood(model):
    K, w, slopes = dense_parts(model)
    F = np.ones((len(w), 1))
    dense = dense_kriging(K, F, w, K, F, K)
    factor = np.linalg.cholesky(K * dense["quad"] / len(w))
    white = np.linalg.solve(factor, w - dense["coef"])
    of_warped = multivariate_normal.logpdf(white[:, None]).sum() - np.log(factor.diagonal()).sum()
    scale = member_of(model).training.standardisation.scale
    assert model.log_likelihood_ == pytest.approx(
        of_warped + np.log(slopes / scale).sum(), abs=0.01
    )


def test_warped_model_interpolates_and_has_the_gradient_of_its_mean(warped):
    assert_allclose(warped.predict(X), skewed(X), atol=1e-6)
    rows = np.vstack([NEW, [[-0.3, 0.5], [1.2, 1.4]]])
    expected = differences(warped.predict, rows, 1e-4)
    assert_allclose(warped.predict_gradient(rows), expected, rtol=1e-4, atol=1e-4)


def test_warped_covariance_and_draws_agree_with_the_std(warped):
    mean, std = warped.predict(NEW, return_std=True)
    covariance = warped.predict(NEW, return_cov=True)[1]
    assert_allclose(covariance.diagonal(), std**2)
    draws = (warped.sample_y(NEW, 20_000) - mean[:, None]) / std[:, None]
    assert_allclose(draws.mean(axis=1), 0, atol=0.04)
    assert_allclose(np.cov(draws), covariance / np.outer(std, std), atol=0.04)


def test_warped_left_out_errors_match_kriging_without_each_run(warped):
    member = member_of(warped)
    K, w, _ = dense_parts(warped)
    F = np.ones((len(w), 1))
    sigma2 = dense_kriging(K, F, w, K, F, K)["quad"] / (len(w) - 1)
    errors, variances = member.held_out(Folds.each_alone(member.training.n_runs))
    for run in range(len(w)):
        rest = np.arange(len(w)) != run
        blocks = K[np.ix_(rest, rest)], F[rest], w[rest], K[[run]][:, rest], F[:1], K[run, run]
        dense = dense_kriging(*blocks)
        predicted, slope = member.warp.inverse(dense["mean"])
        assert_allclose(errors[run], member.training.standardised[run] - predicted, atol=1e-6)
        assert_allclose(variances[run], sigma2 * dense["cov"][0] * slope**2, rtol=1e-4)


def test_warped_log_likelihood_is_the_density_of_y(warped):
    assert_log_likelihood(warped)


@pytest.mark.parametrize("outputs", [[300.0, 1e4], [-50.0, -300.0], [-50.0, 300.0]])
def test_update_with_outputs_far_beyond_the_first_range(warped, outputs, monkeypatch):
    monkeypatch.setattr(fitting, "contradicts_parameters", lambda *fits: False)  # hold the warp
    with pytest.warns(UserWarning, match=r"contradict rows \[25, 26\]"):
        model = copy.deepcopy(warped).update(NEW[:2], outputs)
    assert member_of(model).warp == member_of(warped).warp
    assert_allclose(model.predict(NEW[:2]), outputs, rtol=1e-6)
    assert_allclose(model.predict(X), skewed(X), atol=1e-3)
    mean, std = model.predict(NEW[2:], return_std=True)
    assert np.isfinite([mean, std]).all() and (std > 0).all()
    assert_log_likelihood(model)


def test_an_update_that_would_spoil_the_old_runs_searches_again():
    def steep(U):
        return np.exp(3 * U[:, 0] + 2 * U[:, 1] ** 2)

    first, beyond, new = design(20), design(10, seed=1) + np.array([1, 0]), design(100, seed=2)
    model = Kriging().fit(first, steep(first)).update(beyond, steep(beyond))
    assert_allclose(model.predict(new), steep(new), atol=0.02 * steep(new).std())
    assert_allclose(model.predict(beyond), steep(beyond), rtol=1e-5)


def test_a_trend_is_of_the_output_as_given():
    model = Kriging(trend="linear").fit(X, skewed(X))
    assert "output warp" not in model.summary()
    assert model.sigma2_ > 1e-3 * skewed(X).var()


@pytest.mark.parametrize(("shift", "scale"), [(273.15, 1), (0, 1e-8), (0, -1), (5, -1e6)])
def test_warped_fit_follows_a_shift_a_scale_and_a_change_of_sign(warped, shift, scale):
    model = Kriging(kernel="matern52").fit(X, shift + scale * skewed(X))
    mean, std = model.predict(NEW, return_std=True)
    expected = warped.predict(NEW, return_std=True)
    assert_allclose([(mean - shift) / scale, std / abs(scale)], expected, rtol=1e-4)
    assert model.sigma2_ / scale**2 == pytest.approx(warped.sigma2_, rel=1e-4)
    jacobian = len(X) * np.log(abs(scale))
    assert model.log_likelihood_ + jacobian == pytest.approx(warped.log_likelihood_, abs=1e-3)
    assert f"stretches the {'low' if scale > 0 else 'high'} end of y" in model.summary()


def test_a_clipped_output_is_not_warped():
    assert "output warp" not in Kriging().fit(X, np.maximum(kinked(X), 0)).summary()


CROWDINGS = {
    "positive": lambda u: 1e-3 * 1e5**u,
    "negative": lambda u: -(1e5**u),
    "from zero": lambda u: 1e5**u - 1e5 ** X[:, 0].min(),
    "across zero": lambda u: 1e5**u - 50,
}


def crowded(U, kind="positive"):
    return np.column_stack([CROWDINGS[kind](U[:, 0]), U[:, 1]])


def wavy(U):
    return surface(U) + np.sin(3 * U[:, 0] * U[:, 1])


@pytest.mark.parametrize("kind", CROWDINGS)
def test_inputs_that_span_decades_are_fitted_about_as_well_as_their_logs(kind):
    rows = 0.05 + 0.9 * design(200, seed=2)
    on_logs = rmse(Kriging().fit(X, wavy(X)).predict(rows), wavy(rows))
    model = Kriging().fit(crowded(X, kind), wavy(X))  # a warning would be an error
    assert rmse(model.predict(crowded(rows, kind)), wavy(rows)) < 2 * on_logs
    assert "on a log scale" in model.summary()


def test_log_scale_reports_the_length_at_the_middle_in_the_inputs_units():
    on_logs, model = Kriging().fit(X, wavy(X)), Kriging().fit(crowded(X), wavy(X))
    middle = CROWDINGS["positive"]((X[:, 0].min() + X[:, 0].max()) / 2)
    expected = on_logs.length_scale_ * [middle * np.log(1e5), 1]
    assert_allclose(model.length_scale_, expected, rtol=0.01)


def test_an_output_that_is_smooth_in_the_input_as_given_gets_no_log_scale():
    inputs = crowded(X)
    model = Kriging().fit(inputs, np.sin(inputs[:, 0] / 30) + inputs[:, 1])
    assert "on a log scale" not in model.summary()


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("kind", ["positive", "negative"])
def test_gradient_on_a_log_scale(kind, trend):
    model = Kriging(kernel="matern32", trend=trend).fit(crowded(X, kind), skewed(X))
    assert member_of(model).log_scale is not None
    rows = crowded(NEW, kind)
    expected = differences(lambda factors: model.predict(rows * factors), np.ones(2), 1e-4)
    assert_allclose(model.predict_gradient(rows) * rows, expected, rtol=1e-4, atol=1e-4)


def test_log_scale_beside_labels_is_named_saved_and_updated():
    def table(U):
        rate, load = crowded(U).T
        alloy = pd.Categorical(np.resize(["a", "b", "c"], len(U)))
        return pd.DataFrame({"fixed": 1.0, "alloy": alloy, "rate": rate, "load": load})

    model = Kriging().fit(table(X), np.exp(wavy(X)))
    assert isinstance(member_of(model), WarpedMember)
    (line,) = (line for line in model.summary().splitlines() if "on a log scale" in line)
    assert line.split()[-2:] in (["scale", "rate"], ["scale:", "rate"])

    saved = pickle.dumps(model)
    assert b"skfkrig._" not in saved
    loaded, rows = pickle.loads(saved), table(NEW)
    assert loaded.summary() == model.summary()
    assert_array_equal(loaded.theta_se_, model.theta_se_)
    assert_allclose(loaded.predict(rows, return_std=True), model.predict(rows, return_std=True))

    beyond = np.array([[-0.1, 0.5], [1.1, 0.5]])
    loaded.update(table(beyond), np.exp(wavy(beyond)))
    assert_allclose(loaded.predict(table(beyond)), np.exp(wavy(beyond)), rtol=1e-3)
