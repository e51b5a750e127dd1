import numpy as np
import pandas as pd
import pytest
from helpers import correlation, dense_kriging, design, differences, rmse, surface, unit
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import FunctionTransformer, PowerTransformer

from skfkrig import BlindKriging, Kriging, SCADKriging

KERNELS = ["gaussian", "matern52", "matern32", "exponential", "power_exponential"]
PLUG_IN = {"inference": "ml", "nugget": 0, "scale_inputs": False}
THETA = np.array([9.0, 2.0])


def linear(X):
    return np.column_stack([np.ones(len(X)), X])


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("inference", "dof"), [("ml", 20), ("reml", 17)])
def test_matches_dense_formulas(data, kernel, inference, dof):
    X, y, new = data
    model = Kriging(trend="linear", kernel=kernel, theta=THETA, nugget=1e-3, inference=inference)
    mean, cov = model.fit(X, y).predict(new, return_cov=True)
    U, V = unit(X), unit(new, X)
    K = correlation(U, U, THETA, kernel) + 1e-3 * np.eye(20)
    cross, prior = correlation(V, U, THETA, kernel), correlation(V, V, THETA, kernel)
    fit = dense_kriging(K, linear(X), y, cross, linear(new), prior)
    assert_allclose(mean, fit["mean"], atol=1e-8)
    assert_allclose(cov, fit["cov"] * fit["quad"] / dof, atol=1e-8)
    assert model.sigma2_ == pytest.approx(fit["quad"] / dof)
    expected = -10 * (1 + np.log(2 * np.pi * fit["quad"] / 20)) - fit["log_det"] / 2
    assert model.log_likelihood_ == pytest.approx(expected)

    loo, std = model.loo_predict(return_std=True)
    for i in range(20):
        rest, own = np.arange(20) != i, np.arange(20) == i
        F = linear(X)
        one = dense_kriging(K[rest][:, rest], F[rest], y[rest], K[own][:, rest], F[own], K[i, i])
        assert_allclose(
            [loo[i], std[i] ** 2], [one["mean"][0], one["cov"][0, 0] * model.sigma2_], rtol=1e-6
        )
    assert model.loo_rmse_ == pytest.approx(rmse(loo, y))


def test_known_noise_matches_dense_formulas(data):
    X, y, new = data
    noise = np.linspace(0, 0.02, 20)
    model = Kriging(kernel="matern52", inference="ml", nugget=0).fit(X, y, noise_variance=noise)
    U, V, theta = unit(X), unit(new, X), model.theta_
    K = model.sigma2_ * correlation(U, U, theta, "matern52") + np.diag(noise)
    cross = model.sigma2_ * correlation(V, U, theta, "matern52")
    fit = dense_kriging(K, np.ones((20, 1)), y, cross, np.ones((50, 1)), model.sigma2_)
    mean, std = model.predict(new, return_std=True, include_noise=True)
    assert_allclose(mean, fit["mean"], atol=1e-7)
    assert_allclose(std**2, fit["cov"].diagonal() + 0.01, atol=1e-8)


def test_each_inference_wins_on_its_own_measure(data):
    X, y, _ = data
    y = y + np.abs(X[:, 1] - 0.5)
    fits = {
        k: Kriging(kernel="matern52", nugget=0, inference=k).fit(X, y) for k in ("ml", "reml", "cv")
    }
    assert max(fits, key=lambda k: fits[k].log_likelihood_) == "ml"
    assert min(fits, key=lambda k: fits[k].loo_rmse_) == "cv"


@pytest.mark.parametrize(
    "model",
    [
        *(Kriging(kernel=kernel, trend="quadratic", nugget=1e-4) for kernel in KERNELS),
        Kriging(nugget=1e-4, trend=lambda X: np.cos(X[:, :1] / 9), target_transform="log"),
        Kriging(nugget=1e-4, target_transform=PowerTransformer()),
        BlindKriging(nugget=1e-4),
    ],
)
def test_gradient_matches_differences(data, model):
    X, y, new = data
    model.fit(X * [30, 2], np.column_stack([y + 2, np.exp(y)]))
    new = (1.3 * new - 0.15) * [30, 2]
    assert_allclose(
        model.predict_gradient(new), differences(model.predict, new, 2e-5), atol=2e-4, rtol=1e-3
    )


def test_gradient_with_an_additive_part():
    X = design(40, 4)
    model = Kriging(nugget=1e-6).fit(X, np.sin(5 * X + np.arange(4)).sum(1))
    assert "additive" in model.summary()
    new = 4 * design(9, 4, seed=3) - 1.5
    assert_allclose(model.predict_gradient(new), differences(model.predict, new, 1e-4), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Kriging, BlindKriging, SCADKriging])
@pytest.mark.parametrize("transform", [None, "log", FunctionTransformer(np.negative, np.negative)])
def test_std_intervals_and_draws_agree(data, kind, transform):
    X, y, new = data
    model, new = kind(target_transform=transform).fit(X[:14], y[:14] + 2), new[:6]
    mean, std = model.predict(new, return_std=True)
    lower, upper = model.predict_interval(new, level=0.9)
    draws = model.sample_y(new, 20_000, random_state=1)
    assert_allclose(draws.std(1), std, rtol=0.06)
    assert_allclose(
        np.corrcoef(draws), model.predict(new, return_cov=True)[1] / np.outer(std, std), atol=0.05
    )
    assert np.all(np.abs(np.median(draws, axis=1) - mean) < 0.2 * std)
    assert_allclose(
        np.mean((lower[:, None] < draws) & (draws < upper[:, None]), 1), 0.9, atol=0.025
    )
    assert_allclose(model.predict(X[:14]), y[:14] + 2, atol=1e-5)


def test_log_transform_is_the_model_of_the_log(data):
    X, y, new = data
    logged, plain = Kriging(target_transform="log").fit(X, np.exp(y)), Kriging().fit(X, y)
    assert_allclose(logged.predict_interval(new), np.exp(plain.predict_interval(new)), rtol=1e-4)


def test_auto_transform(data):
    X, y, _ = data
    assert Kriging(target_transform="auto").fit(X, np.exp(3 * y)).target_transform_ == "log"
    assert Kriging(target_transform="auto").fit(X, y + 1.05).target_transform_ is None
    assert Kriging(target_transform="auto").fit(X, y).target_transform_ is None


def test_auto_kernel(data):
    X, y, _ = data
    assert Kriging().fit(X, y).kernel_ == "gaussian"
    x = design(30, 1)
    assert Kriging(nugget=0).fit(x, np.abs(x[:, 0] - 0.4) ** 1.5).kernel_ == "matern52"


def test_length_scale_is_in_the_users_units(data):
    X, y, _ = data
    model = Kriging(kernel="gaussian", theta=[4, 1]).fit(unit(X) * [10, 3], y)
    assert_allclose(model.length_scale_, [5, 3])
    assert np.isnan(model.theta_se_).all()


def test_theta_se_inverts_the_fisher_information():
    # At so short a range, theta is nearly independent of sigma².
    U, spans = unit(design(60)), np.array([10, 3])
    root = np.linalg.cholesky(correlation(U, U, np.array([200, 100])))
    y = root @ np.random.default_rng(0).normal(size=60)
    model = Kriging(kernel="gaussian", inference="ml", nugget=0).fit(U * spans, y)
    assert_allclose(model.length_scale_, spans / np.sqrt(model.theta_))

    # The information is tr(inv(K) dK_i inv(K) dK_j) / 2, over both thetas and log sigma².
    R = correlation(U, U, model.theta_)
    changes = [np.linalg.solve(R, -R * np.subtract.outer(u, u) ** 2) for u in U.T]
    changes.append(np.eye(60))
    information = np.einsum("iab,jba->ij", changes, changes) / 2
    standard_errors = np.sqrt(np.linalg.inv(information).diagonal())
    assert_allclose(model.theta_se_, standard_errors[:2], rtol=0.05)


def test_update_holds_theta_or_refits(data):
    X, y, new = data
    model = Kriging().fit(X[:14], y[:14])
    theta, before = model.theta_, rmse(model.predict(new), surface(new))
    model.update(X[14:], y[14:])
    assert_array_equal(model.theta_, theta)
    assert_allclose(model.predict(X), y, atol=1e-5)
    assert rmse(model.predict(new), surface(new)) < before
    refitted = Kriging().fit(X[:14], y[:14]).update(X[14:], y[14:], refit=True)
    assert_array_equal(refitted.predict(new), Kriging().fit(X, y).predict(new))
    assert_array_equal(refitted.X_train_, X)


@pytest.mark.parametrize("kind", [Kriging, BlindKriging, SCADKriging])
@pytest.mark.parametrize("refit", [False, True])
def test_failed_update_changes_nothing(data, kind, refit):
    X, y, new = data
    model = kind(nugget=0, target_transform="log").fit(X, y + 2)
    before = model.predict(new, return_std=True)
    for rows, outputs in [(X[:1], [9.0]), (new[:1], [-1.0]), (new[:1], [np.nan]), (new[:, :1], y)]:
        with pytest.raises(ValueError, match=r"rows|features"):
            model.update(rows, outputs, refit=refit)
        assert_array_equal(model.predict(new, return_std=True), before)
        assert len(model.y_train_) == 20


def test_update_refits_for_a_new_label(data):
    X, y, _ = data
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "c": ["u", "v"] * 8 + ["w"] * 4})
    model = Kriging().fit(frame[:16], y[:16])
    with pytest.raises(ValueError, match="'c' has the unknown level 'w'"):
        model.update(frame[16:], y[16:])
    assert model.update(frame[16:], y[16:], refit=True).categories_[2] == ["u", "v", "w"]


def test_blind_kriging_names_contrasts():
    X = design(36, 2)
    frame = pd.DataFrame({"load $": X[:, 0], "b": X[:, 1], "alloy": ["A", "B", "C"] * 12})
    y = 5 * X[:, 0] + 4 * (frame.alloy == "B") + 0.1 * np.sin(9 * X[:, 1])
    model = BlindKriging().fit(frame, y)
    assert set(model.trend_terms_[:3]) == {"1", "load $_l", "alloy[B]"}
    assert "alloy[B]" in model.summary()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Kriging(kernel="rbf"), "kernel must be one of"),
        (Kriging(theta=1.0), "needs a named kernel"),
        (Kriging(kernel="gaussian", theta=[1, 2, 3]), "theta must be"),
        (Kriging(theta_bounds=(2, 1)), "theta_bounds must be"),
        (Kriging(nugget=-1), "nugget"),
        (Kriging(trend="cubic"), "trend must be one of"),
        (Kriging(trend=lambda X: X[:3]), "trend must return"),
        (Kriging(categorical_features=["z"]), "categorical_features names 'z'"),
        (
            Kriging(target_transform=FunctionTransformer(np.square, np.sqrt, check_inverse=False)),
            "monotone",
        ),
        (BlindKriging(max_terms=-1), "max_terms"),
    ],
)
def test_bad_arguments_are_named(data, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*data[:2])
