"""`SCADKriging`: its search, its folds and what it reports. The paper's values are elsewhere."""

import numpy as np
import pytest
from helpers import WEAK_FIT, correlation, dense_kriging, design, rmse, surface, unit
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold

from skfkrig import Kriging, SCADKriging
from skfkrig._families.numbers import penalised
from skfkrig.datasets import load_engine_sealing, load_piston_slap

pytestmark = pytest.mark.filterwarnings(WEAK_FIT)

PLUG_IN = {"kernel": "gaussian", "inference": "ml", "nugget": 0}
RAW = {**PLUG_IN, "scale_inputs": False}  # then the penalty does not depend on a fold's ranges
PISTON = load_piston_slap(return_X_y=True)


def sine(n_runs):
    X = np.linspace(0, 10, n_runs)[:, None]
    return X, np.sin(X[:, 0])


def skewed(n_runs, seed=0):
    """Return runs that want a log of the first input and of y. Rows 0 and 1 span the inputs."""
    U = np.vstack([[0, 1], [1, 0], design(n_runs - 2, seed=seed)])
    return np.column_stack([1e4 ** U[:, 0], U[:, 1]]), np.exp(2 * surface(U))


def dense_fit(X, y, theta, kernel="gaussian"):
    """Return ordinary kriging's log likelihood, with sigma² profiled out."""
    n, ones = len(y), np.ones((len(y), 1))
    R = correlation(X, X, theta, kernel)
    fit = dense_kriging(R, ones, y, R, ones, R)
    return -n / 2 * (np.log(2 * np.pi * fit["quad"] / n) + 1) - fit["log_det"] / 2


def scad(theta, lam, a=3.7):
    bend = (2 * a * lam * theta - theta**2 - lam**2) / (2 * (a - 1))
    return np.select([theta <= lam, theta <= a * lam], [lam * theta, bend], (a + 1) * lam**2 / 2)


# The search


@pytest.mark.parametrize("optimizer", ["newton", "lbfgs", "fisher"])
def test_the_search_leaves_the_plateau(optimizer):
    X, y = sine(6)
    options = {"kernel": "gaussian", "optimizer": optimizer}
    assert SCADKriging(lam=0, **options).fit(X, y).theta_[0] > 3.7 * 2
    auto, zero = (SCADKriging(lam=2, nugget=each, **options).fit(X, y) for each in ("auto", 0))
    assert auto.nugget_ == 0
    assert_allclose(auto.theta_, zero.theta_)
    assert auto.theta_[0] < 0.5

    thetas = np.geomspace(0.2, 500, 300)
    values = [dense_fit(unit(X), y, theta) for theta in thetas] - 6 * scad(thetas, 2)
    plug_in = SCADKriging(lam=2, inference="ml", n_restarts=0, **options).fit(X, y)
    assert plug_in.theta_[0] == pytest.approx(thetas[values.argmax()], rel=0.03)


@pytest.mark.slow
def test_the_best_known_optimum_of_the_engine_data():
    X, y = load_engine_sealing(return_X_y=True)

    def penalised_likelihood(theta):
        return dense_fit(unit(X), y, theta) - len(y) * scad(theta, 0.11).sum()

    known = np.array([2.85, 0.67, 0.004, 0.03, 0, 80, 0, 0.14])
    found = SCADKriging(lam=0.11, **PLUG_IN).fit(X, y).theta_
    assert penalised_likelihood(found) > penalised_likelihood(known) - 0.1


@pytest.mark.parametrize("penalty", ["scad", "l1", "l2"])
@pytest.mark.parametrize(("inference", "miss"), [("ml", 1e-3), ("posterior", 1e-5)])
@pytest.mark.parametrize("lam", [16, 1e4])
def test_a_strong_penalty_still_interpolates(penalty, inference, miss, lam):
    X, y = sine(6)
    model = SCADKriging(penalty=penalty, lam=lam, kernel="gaussian", inference=inference, nugget=0)
    assert_allclose(model.fit(X, y).predict(X), y, atol=miss)


def test_a_strong_penalty_finds_the_optimum_without_jitter():
    """As theta falls, six runs lose 7.5 log theta of likelihood, against 6 lam theta of penalty."""
    model = SCADKriging(lam=16, **PLUG_IN).fit(*sine(6))
    assert model.theta_[0] == pytest.approx(7.5 / (6 * 16), rel=0.4)


@pytest.mark.parametrize("optimizer", ["newton", "lbfgs", "fisher"])
def test_the_named_optimizer_finds_the_mode(optimizer, monkeypatch):
    X, y = skewed(20)
    expected = SCADKriging(lam=0.3, penalty="l1").fit(X, y)
    named, found = penalised.OPTIMIZERS[optimizer], []

    def recorded(*arguments):
        found.append(named(*arguments))
        return found[-1]

    monkeypatch.setitem(penalised.OPTIMIZERS, optimizer, recorded)
    model = SCADKriging(lam=0.3, penalty="l1", optimizer=optimizer).fit(X, y)
    assert any(np.array_equal(mode.parameters.theta, model.theta_) for mode in found)
    assert (np.abs(model.theta_ - expected.theta_) < expected.theta_se_).all()


@pytest.mark.slow
def test_sine_needs_a_penalty():
    grid, truth = sine(201)

    def error(n_runs, **options):
        return rmse(SCADKriging(**options).fit(*sine(n_runs)).predict(grid), truth)

    weak, strong = (SCADKriging(lam=lam, **RAW).fit(*sine(6)) for lam in (0.5, 2))
    assert_allclose([weak.theta_[0], strong.theta_[0]], [0.36, 0.156], atol=0.005)
    unpenalised = error(6, lam=0, **RAW)
    assert unpenalised == pytest.approx(0.42, abs=0.07)
    assert error(6, lam=0, theta=0.091, **RAW) == pytest.approx(0.015, abs=0.002)
    assert rmse(weak.predict(grid), truth) < unpenalised / 4
    assert rmse(strong.predict(grid), truth) < unpenalised / 8
    assert error(6) < 0.75 * unpenalised

    # Five runs are too few for a fold to see the sine. With seven, the folds find the gain.
    tuned = SCADKriging(n_restarts=1, **RAW).fit(*sine(7))
    assert tuned.lam_ > 10
    assert rmse(tuned.predict(grid), truth) < error(7, lam=0, **RAW) / 10


# The folds


def refitted_score(model, X, y, folds, noise=None):
    """Return the sum of squared errors of a model that is fitted afresh in each fold."""
    total = 0.0
    for train, test in folds:
        model.fit(X[train], y[train], noise_variance=None if noise is None else noise[train])
        total += np.sum((model.predict(X[test]) - y[test]) ** 2)
    return total


def assert_refitted(X, y, folds, grid, noise=None, rtol=1e-3, **options):
    model = SCADKriging(lam=grid, cv=folds, **options).fit(X, y, noise_variance=noise)
    expected = [refitted_score(SCADKriging(lam=lam, **options), X, y, folds, noise) for lam in grid]
    assert_allclose(model.cv_scores_, expected, rtol=rtol)
    assert_array_equal(model.lam_grid_, grid)
    return model, expected


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["scad", "l1"])
def test_scad_scores_are_refitted_cross_validation(penalty):
    """The piston data have many optima, so a start from the fit to all the runs would show."""
    folds = list(KFold(6).split(PISTON[0]))[5:]
    model, expected = assert_refitted(*PISTON, folds, [0.11, 0.02], penalty=penalty, **RAW)
    assert model.lam_ == model.lam_grid_[np.argmin(expected)]


@pytest.mark.slow
def test_a_long_grid_that_shares_its_restarts_scores_as_refits_do():
    folds = [(np.arange(10), np.arange(10, 12))]
    model = SCADKriging(cv=folds, **RAW).fit(*PISTON)
    expected = [refitted_score(SCADKriging(lam=lam, **RAW), *PISTON, folds) for lam in (4**-4, 4)]
    assert_allclose(model.cv_scores_[[1, 6]], expected, rtol=0.02)


def test_scores_at_a_fixed_theta_are_exact():
    folds = list(KFold(4).split(PISTON[0]))
    theta = [1e-3, 0.01, 0.04, 0.1, 0.1, 4.5]
    assert_refitted(*PISTON, folds, [0.02, 0.11], rtol=1e-6, theta=theta, **RAW)


def test_scores_add_up_the_outputs_in_their_own_units(data):
    X, y, _ = data
    Y = np.column_stack([y, 30 * np.cos(5 * X[:, 1]) * y, np.full(20, 7.0)])
    options = {**RAW, "kernel": "matern32", "n_restarts": 0}
    assert_refitted(X, Y, list(KFold(2).split(X)), [0.01, 1], rtol=0.01, **options)


def inner_folds(n_runs):
    """Return two folds that both train on rows 0 and 1."""
    tests = [np.arange(2, n_runs, 4), np.arange(3, n_runs, 4)]
    return [(np.setdiff1d(np.arange(n_runs), test), test) for test in tests]


@pytest.mark.parametrize("case", ["skewed", "noisy", "known noise"])
def test_default_scores_are_refitted_too(case):
    X, y = skewed(24)
    noise = np.linspace(0.01, 0.1, 24) if case == "known noise" else None
    if case == "noisy":
        y = np.log(y) + np.random.default_rng(0).normal(0, 0.4, 24)
    y = y - y.mean()  # so that no floor moves the refits' predictions
    assert_refitted(X, y, inner_folds(24), [1, 0.001, 0.1], noise)


@pytest.mark.parametrize(
    ("runs", "options"),
    [(PISTON, {**RAW, "n_restarts": 2}), (skewed(16), {})],
    ids=["plug-in", "default"],
)
def test_a_fold_does_not_see_its_held_out_output(runs, options):
    """The prediction is the same whatever that output is, even one that looks like noise."""
    X, y = runs
    is_test = np.arange(len(y)) == 10
    fold = [(np.flatnonzero(~is_test), np.flatnonzero(is_test))]
    predictions = []
    for shift in np.array([-3, 3, 30]) * y.std():
        moved = y + shift * is_test
        scores = SCADKriging(lam=[0.02, 0.11], cv=fold, **options).fit(X, moved).cv_scores_
        predictions.append(moved[10] - np.sign(shift) * np.sqrt(scores))
    assert_allclose(predictions[1:], [predictions[0]] * 2, rtol=1e-8)


def test_a_fold_chooses_its_own_log_scale():
    """The held-out runs crowd towards zero, and those that are trained on do not."""
    X = np.r_[np.linspace(0.001, 1, 8), np.geomspace(0.002, 0.1, 16)][:, None]
    y = np.sin(np.log(X[:, 0]))
    model, _ = assert_refitted(X, y, [(np.arange(8), np.arange(8, 24))], [0.001, 0.1])
    assert model.warp_[0] > 1.9


def test_a_fold_whose_output_is_constant_predicts_that():
    X, y = design(6), np.array([2.0, 2, 2, 2, 2, 5])
    model = SCADKriging(lam=[0.01, 1], cv=[(np.arange(5), np.array([5]))]).fit(X, y)
    assert_allclose(model.cv_scores_, 9)


def test_progress_bar(data, capsys):
    SCADKriging(verbose=1).fit(*data[:2])
    assert "folds" in capsys.readouterr().err


# What it reports


def test_it_warps_the_output_and_logs_an_input_as_kriging_does():
    (X, y), (new, truth) = skewed(30), skewed(300, seed=1)
    model = SCADKriging(lam=0.01).fit(X, y)
    assert model.warp_[0] > 1.9
    assert model._fit.ensemble.reported.warp.strength > 1
    assert rmse(model.predict(new), truth) < 0.02 * truth.std()


def test_a_cross_validated_fit_keeps_a_share_for_the_weakest_penalty(data):
    X, y, new = data
    model = SCADKriging(lam=[0, 4]).fit(X, y)
    chosen = SCADKriging(lam=model.lam_).fit(X, y)
    assert_array_equal(model.theta_, chosen.theta_)
    penalised, weakest = chosen.predict(new), Kriging().fit(X, y).predict(new)
    change, whole_way = model.predict(new) - penalised, weakest - penalised
    share = change @ whole_way / (whole_way @ whole_way)
    assert 0.1 < share < 1.1
    assert rmse(change, share * whole_way) < rmse(change, 0) / 5


def test_own_units_only_rescale_theta_and_the_penalty():
    X, y = skewed(20)
    X = 10 * unit(X)
    scaled = SCADKriging(penalty="l1", lam=0.1).fit(X, y)
    raw = SCADKriging(penalty="l1", lam=10, scale_inputs=False).fit(X, y)
    assert scaled.warp_[0] > 1.9
    assert (np.abs(100 * raw.theta_ - scaled.theta_) < scaled.theta_se_ / 2).all()
    assert_allclose(100 * raw.theta_se_, scaled.theta_se_, rtol=0.3)
    assert_allclose(raw.length_scale_, scaled.length_scale_, rtol=0.2)


@pytest.mark.parametrize("scale_inputs", [True, False])
def test_the_profile_is_that_of_the_plain_model(scale_inputs):
    X, y = skewed(20)
    model = SCADKriging(lam=0.1, kernel="matern52", scale_inputs=scale_inputs).fit(X, y)
    profile = model.likelihood_profile([0.5, 2.0])
    thetas = np.outer(profile.theta, 1 / (unit(X) if scale_inputs else X).std(0, ddof=1))
    inputs = unit(X) if scale_inputs else X
    expected = np.array([dense_fit(inputs, y, theta, "matern52") for theta in thetas])
    assert_allclose(profile.log_likelihood, expected, rtol=1e-3)
    assert_allclose(profile.log_likelihood - profile.penalized, 20 * scad(thetas, 0.1).sum(1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SCADKriging(a=2), "a == 2"),
        (SCADKriging(lam=-1), "lam must be"),
        (SCADKriging(optimizer="bfgs"), "optimizer must be one of"),
        (SCADKriging(optimizer="fisher", inference="cv"), "needs a likelihood"),
        (SCADKriging(cv=[([0], [1])]), "cv must leave"),
    ],
)
def test_bad_arguments_are_named(data, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*data[:2])
