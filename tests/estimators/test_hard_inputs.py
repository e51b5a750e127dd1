"""Inputs that break other kriging tools."""

from functools import partial

import numpy as np
import pytest
from helpers import WEAK_FIT, coverage, design, kinked, peak_bytes, rmse, surface
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, cross_val_score

from skfkrig import BlindKriging, Kriging, SCADKriging


@pytest.fixture(params=[Kriging, BlindKriging, SCADKriging])
def kind(request):
    return request.param


def quick(kind):
    """Give SCADKriging a short grid and few folds, for tests that fit it many times."""
    return partial(kind, lam=[0.004, 1], cv=3) if kind is SCADKriging else kind


def test_exact_repeats_change_nothing(kind, data):
    X, y, new = data
    once = kind().fit(X, y)
    repeated = kind().fit(np.vstack([X, X[:3]]), np.r_[y, y[:3]])
    assert_allclose(repeated.predict(new, return_std=True), once.predict(new, return_std=True))
    left_out = once.loo_predict()
    assert_allclose(repeated.loo_predict(), np.r_[left_out, left_out[:3]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "noise_variance"), [({"nugget": 1e-4}, None), ({}, 1e-4)], ids=["nugget", "known"]
)
def test_a_few_exact_repeats_under_slight_noise_change_little(kind, options, noise_variance):
    X, new = design(20), design(300, seed=9)
    more = np.vstack([X, X[:3]])
    once = kind(**options).fit(X, kinked(X), noise_variance=noise_variance)
    repeated = kind(**options).fit(more, kinked(more), noise_variance=noise_variance)

    mean, std = once.predict(new, return_std=True)
    repeated_mean, repeated_std = repeated.predict(new, return_std=True)
    assert rmse((repeated_mean - mean) / std, 0) < 0.5
    assert np.median(repeated_std / std) == pytest.approx(1, abs=0.3)
    assert coverage(repeated, new, kinked(new)) > 0.9


def test_exact_repeats_halve_a_known_noise_variance(data):
    """Two equal runs of variance v have the likelihood of one run of variance v / 2."""
    X, _, new = data
    y = kinked(X)
    options = {"kernel": "matern52", "inference": "ml", "nugget": 0}
    twice = Kriging(**options).fit(np.vstack([X, X]), np.r_[y, y], noise_variance=0.02)
    once = Kriging(**options).fit(X, y, noise_variance=0.01)
    assert_allclose(
        twice.predict(new, return_std=True), once.predict(new, return_std=True), atol=2e-3
    )


def test_exact_repeats_halve_a_fixed_nugget(data):
    X, y, new = data
    options = {"kernel": "matern52", "inference": "ml", "theta": [9, 2]}
    twice = Kriging(nugget=0.02, **options).fit(np.vstack([X, X]), np.r_[y, y])
    once = Kriging(nugget=0.01, **options).fit(X, y)
    assert_allclose(twice.predict(new), once.predict(new), atol=1e-8)


def test_conflicting_repeats_need_a_nugget(kind, data):
    X, y, new = data
    X, y = np.vstack([X, X[:3]]), np.r_[y, y[:3] + 0.1]
    model = kind().fit(X, y)
    assert 0.02 < np.sqrt(model.nugget_ * model.sigma2_) < 0.12
    assert rmse(model.predict(new), surface(new)) < 0.1
    with pytest.raises(ValueError, match=r"rows \[0, 1, 2, 20, 21, 22\]"):
        kind(nugget=0).fit(X, y)


@pytest.mark.slow
@pytest.mark.parametrize("inference", ["posterior", "ml"])
def test_dense_points_need_only_jitter(kind, inference, capsys):
    x, new = np.linspace(0, 1, 200)[:, None], design(50, 1)
    model = kind(kernel="gaussian", inference=inference).fit(x, x[:, 0] ** 2)
    assert_allclose(model.predict(new), new[:, 0] ** 2, atol=1e-5)
    assert model.nugget_ == 0
    assert capsys.readouterr() == ("", "")


def test_constant_output(kind, data):
    X, _, new = data
    model = kind().fit(X, np.full(20, 0.3))
    assert_array_equal(model.predict(new, return_std=True), [np.full(50, 0.3), np.zeros(50)])
    assert "runs" in model.summary()


def test_one_or_two_runs(kind, data):
    X, y, new = data
    with pytest.raises(ValueError, match="1 sample"):
        kind().fit(X[:1], y[:1])
    model = kind().fit(X[:2], y[:2])
    assert_allclose(model.predict(X[:2]), y[:2], atol=1e-6)
    assert (model.predict(new, return_std=True)[1] > 0).all()


@pytest.mark.parametrize("model", [Kriging(trend="linear"), BlindKriging(inference="ml")], ids=str)
def test_collinear_columns(model, data):
    X, y, new = data
    model.fit(np.c_[X, 1 - 2 * X[:, 0]], y + 9 * X[:, 0])
    assert not {"x0_l", "x2_l"} <= set(model.trend_terms_)
    assert rmse(model.predict(np.c_[new, 1 - 2 * new[:, 0]]), surface(new) + 9 * new[:, 0]) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("inference", ["posterior", "ml"])
def test_units(kind, data, inference):
    X, y, new = data
    kind = quick(kind) if inference == "ml" else kind
    plain = kind(inference=inference).fit(X, y)
    mean, std = plain.predict(new, return_std=True)
    for scale, shift in [(1, 273.15), (1e-8, 0)]:
        model = kind(inference=inference).fit(X * [1e7, 1e-7], y * scale + shift)
        other, other_std = model.predict(new * [1e7, 1e-7], return_std=True)
        assert np.all(np.abs((other - shift) / scale - mean) < 0.1 * std)
        assert_allclose(other_std / scale, std, rtol=0.05)
        assert model.trend_terms_ == plain.trend_terms_


@pytest.mark.parametrize(
    "model", [Kriging(), Kriging(trend="linear"), BlindKriging(), SCADKriging()], ids=str
)
def test_linear_output_with_an_inert_input(model, data):
    X, _, new = data
    assert_allclose(model.fit(X, 3 * X[:, 0] + 1).predict(new), 3 * new[:, 0] + 1, atol=1e-4)


def test_pure_noise_warns_once(kind, data):
    with pytest.warns(UserWarning, match="better than the mean.*Add runs") as caught:
        kind().fit(data[0], np.random.default_rng(0).normal(size=20))
    assert len(caught) == 1


def test_outputs_keep_their_own_scale(kind, data):
    X, y, new = data
    mean, std = kind().fit(X, np.c_[y, 1000 * y]).predict(new, return_std=True)
    assert std.shape == mean.shape == (50, 2)
    assert_allclose(std[:, 1], 1000 * std[:, 0], rtol=1e-3)


def test_noise_makes_no_jump(kind):
    X = design(40)
    model = kind().fit(X, surface(X) + np.random.default_rng(1).normal(0, 0.1, 40))
    at, beside = model.predict(X, return_std=True), model.predict(X + 1e-9, return_std=True)
    assert_allclose(at, beside, atol=1e-6)
    noisy = model.predict(X, return_std=True, include_noise=True)[1]
    assert_allclose(np.sqrt(noisy**2 - at[1] ** 2), 0.1, atol=0.04)
    assert np.sqrt(model.nugget_ * model.sigma2_) == pytest.approx(0.1, abs=0.04)


def test_std_is_the_covariances_diagonal(kind, data):
    X, y, new = data
    model = kind().fit(X, y)
    rows = np.vstack([X, new[:8], new[:8]])
    runs, originals, copies = slice(0, 20), slice(20, 28), slice(28, 36)
    std = model.predict(rows, return_std=True)[1]
    cov = model.predict(rows, return_cov=True)[1]
    assert (std >= 0).all()
    assert_allclose(cov.diagonal(), std**2)

    # A row's covariance with its copy is its variance too, but lies off the diagonal.
    scale = np.outer(std[originals], std[originals])
    assert_allclose(cov[originals, copies] / scale, cov[originals, originals] / scale, atol=0.01)

    draws = model.sample_y(rows, 10_000, random_state=0)
    assert_allclose(np.cov(draws[originals]) / scale, cov[originals, originals] / scale, atol=0.08)
    assert np.abs(draws[runs] - y[:, None]).max() < 1e-3


def test_noise_variance_is_sliced_with_the_folds(kind, data):
    X, y, _ = data
    kind = quick(kind)
    noise = np.linspace(1e-4, 1e-2, 20)
    scores = cross_val_score(kind(), X, y, cv=KFold(4), params={"noise_variance": noise})
    assert scores[0] == kind().fit(X[5:], y[5:], noise_variance=noise[5:]).score(X[:5], y[:5])


def test_prediction_memory_stays_near_the_answer(data):
    model, rows = (
        Kriging(inference="ml").fit(*data[:2]),
        np.random.default_rng(0).random((10**6, 2)),
    )
    assert peak_bytes(lambda: model.predict(rows, return_std=True)) < 16e6 + 8e6


@pytest.mark.slow
@pytest.mark.filterwarnings(WEAK_FIT)
def test_blind_kriging_builds_no_candidate_columns():
    X, model = (
        design(140, 100),
        BlindKriging(inference="ml", n_restarts=0, kernel="gaussian", theta=0.05),
    )
    assert peak_bytes(lambda: model.fit(X, X[:, 3] * X[:, 70])) < 140 * 20_000 * 8 / 2
    assert len(model.candidate_effects_) == 20_000
    assert set(model.trend_terms_[:3]) == {"1", "x3_l", "x70_l"}


@pytest.mark.parametrize("n", [150, 300])
def test_both_sides_of_the_size_thresholds(n):
    X, new = design(n + 1, 4), design(200, 4, seed=1)
    y = np.exp(-3 * np.sum((X - 0.3) ** 2, axis=1)) + np.sin(9 * X[:, 0] * X[:, 1])
    mean, std = Kriging().fit(X[:n], y[:n]).update(X[n:], y[n:]).predict(new, return_std=True)
    other, other_std = Kriging().fit(X, y).predict(new, return_std=True)
    assert rmse((other - mean) / std, 0) < 0.3
    assert np.median(other_std / std) == pytest.approx(1, abs=0.2)


def test_too_many_runs_are_refused_at_once(kind):
    X = np.zeros((20_001, 1))

    def fit():
        with pytest.raises(ValueError, match=r"20000 runs.*MaxProSampler"):
            kind(solver="exact").fit(X, X[:, 0])

    assert peak_bytes(fit) < 1e6


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [lambda: 3, lambda: np.random.RandomState(3), lambda: np.random.default_rng(3)]
)
def test_same_seed_same_result(kind, data, seed):
    X, y, new = data
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    kind = quick(kind)
    fits = [kind(random_state=seed(), n_restarts=2, n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 2)]
    assert_array_equal(*(fit.predict(new, return_std=True) for fit in fits))
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
