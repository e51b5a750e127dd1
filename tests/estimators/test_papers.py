"""Values from the blind kriging and the penalised kriging papers."""

import numpy as np
import pytest
from helpers import WEAK_FIT, correlation, design, rmse
from numpy.testing import assert_allclose

from skfkrig import BlindKriging, Kriging, SCADKriging
from skfkrig.datasets import BOREHOLE_RANGES, borehole, load_engine_sealing, load_piston_slap

pytestmark = pytest.mark.filterwarnings(WEAK_FIT)

# The blind kriging paper scales inputs to [1, 3], so its theta is a quarter of ours.
PAPER = {"kernel": "gaussian", "inference": "ml", "nugget": 0, "theta_bounds": (0.04, 16)}
RAW = {"kernel": "gaussian", "inference": "ml", "nugget": 0, "scale_inputs": False}
ENGINE, PISTON = load_engine_sealing(return_X_y=True), load_piston_slap(return_X_y=True)
BLIND = {
    "engine": {
        "data": ENGINE,
        "theta": [2.74, 0.26, 0.02, 0.01, 0.01, 4, 0.01, 0.01],
        "terms": ["x0_l*x5_l", "x0_l", "x5_l", "x0_q*x5_l", "x0_q", "x1_l*x5_q"],
        "cvpe": [0.5784, 0.4243, 0.270, 0.2564],
        "r2": 0.86,
        "second_theta": [0.01, 0.01, 0.01, 0.01, 4, 0.24, 4, 0.14],
        "coef": [2.18, -0.44, -0.48, 0.39, 0.21, 0.19, 0.30],
    },
    "piston": {
        "data": PISTON,
        "theta": [1.17, 0.01, 0.23, 0.01, 0.01, 0.71],
        "terms": ["x0_l", "x0_l*x5_l", "x0_q*x5_l"],
        "cvpe": [1.4511, 1.2777, 1.119, 1.0006],
        "r2": 0.79,
        "second_theta": [0.01, 0.01, 0.09, 1.32, 0.01, 0.46],
        "coef": [56.6, 1.40, -1.12, 0.93],
    },
}


@pytest.mark.parametrize("case", BLIND.values(), ids=BLIND)
def test_blind_path(case):
    ordinary, blind = Kriging(**PAPER).fit(*case["data"]), BlindKriging(**PAPER).fit(*case["data"])
    m = len(case["terms"])
    assert_allclose(ordinary.theta_ / 4, case["theta"], atol=0.011)
    assert blind.trend_terms_ == ["1", *case["terms"]]
    assert_allclose(blind.cvpe_path_[[0, m]], case["cvpe"][:2], atol=2e-4)
    assert blind.loo_rmse_ == pytest.approx(case["cvpe"][3], abs=2e-4)
    assert blind.r2_path_[m] == pytest.approx(case["r2"], abs=0.01)
    assert next(iter(blind.candidate_effects_)) == case["terms"][0]
    assert len(blind.candidate_effects_) == 2 * blind.n_features_in_**2
    held = BlindKriging(refit_theta=False, **PAPER).fit(*case["data"])
    assert held.loo_rmse_ == pytest.approx(case["cvpe"][1], abs=2e-4)


@pytest.mark.parametrize("case", BLIND.values(), ids=BLIND)
def test_blind_coefficients_at_the_papers_second_theta(case):
    X, y = case["data"]

    def trend(rows):
        x = 2 * (rows - X.min(0)) / np.ptp(X, axis=0) - 1
        coded = {"l": 1.5**0.5 * x, "q": (3 * x**2 - 2) / 2**0.5}
        terms = [[coded[e[-1]][:, int(e[1])] for e in term.split("*")] for term in case["terms"]]
        return np.transpose([np.prod(term, axis=0) for term in terms])

    model = Kriging(trend=trend, theta=4 * np.array(case["second_theta"]), **PAPER).fit(X, y)
    assert_allclose(model.trend_coef_, case["coef"], atol=0.006, rtol=1e-3)
    assert model.loo_rmse_ == pytest.approx(case["cvpe"][2], abs=1e-3)


def test_blind_borehole():
    low, high = np.transpose(list(BOREHOLE_RANGES.values()))
    X, X_test = low + (ENGINE[0] - 1) / 2 * (high - low), low + design(2000, 8) * (high - low)
    blind, ordinary = (kind(**PAPER).fit(X, borehole(X)) for kind in (BlindKriging, Kriging))
    assert blind.trend_terms_ == ["1", "x0_l"]
    assert_allclose(blind.theta_ / 4, [0.31, 0.01, 0.01, 0.09, 0.01, 0.08, 0.07, 0.02], atol=0.006)
    assert rmse(ordinary.predict(X_test), borehole(X_test)) == pytest.approx(9.6, abs=0.4)
    assert rmse(blind.predict(X_test), borehole(X_test)) == pytest.approx(5.2, abs=0.3)


TABLE_2 = {  # penalty, lam, theta, mu, sigma2, Q there, Q at the optimum
    "mle": ("l1", 0, [0.1397, 1.63, 2.4451, 4.0914, 4.0914, 12.2253],
            56.7275, 3.4844, -7.49, -4.955),
    "scad": ("scad", 0.11, [8e-4, 1.86e-7, 0.0398, 5.61e-7, 3.03e-6, 4.4979],
             56.2548, 4.2423, -5.348, -5.348),
    "l1": ("l1", 0.13, [1.67e-3, 1.42e-4, 0.5779, 2.02e-4, 0.1501, 0.0148],
           56.5177, 3.6321, -7.85, -7.091),
    "l2": ("l2", 0.06, [3.78e-3, 0.0243, 0.2909, 0.0326, 0.098, 0.259],
           56.5321, 3.4855, -7.18, -6.288),
}  # fmt: skip


def penalised_likelihood(model):
    theta, lam, a = model.theta_, model.lam_, 3.7
    middle = (2 * a * lam * theta - theta**2 - lam**2) / (2 * (a - 1))
    scad = np.select([theta <= lam, theta <= a * lam], [lam * theta, middle], (a + 1) * lam**2 / 2)
    penalty = {"scad": scad, "l1": lam * theta, "l2": lam * theta**2 / 2}[model.penalty]
    log_det = np.linalg.slogdet(correlation(PISTON[0], PISTON[0], theta))[1]
    return -6 * np.log(model.sigma2_) - log_det / 2 - 12 * penalty.sum()


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["newton", "lbfgs", "fisher"])
@pytest.mark.parametrize("column", TABLE_2.values(), ids=TABLE_2)
def test_penalised_table(column, optimizer):
    penalty, lam, theta, mu, sigma2, there, best = column
    fixed = SCADKriging(penalty=penalty, lam=lam, theta=theta, **RAW).fit(*PISTON)
    assert_allclose([fixed.trend_coef_[0], fixed.sigma2_], [mu, sigma2], atol=2e-4)
    assert penalised_likelihood(fixed) == pytest.approx(there, abs=0.006)
    found = SCADKriging(penalty=penalty, lam=lam, optimizer=optimizer, **RAW).fit(*PISTON)
    assert penalised_likelihood(found) > best - 0.002  # under L2 there is a higher one, -6.252
    if penalty == "scad":
        assert_allclose(found.theta_, [7.8e-4, 0, 0.037, 0, 0, 4.47], rtol=0.02, atol=1e-5)


def test_profile_of_section_4_1():
    X, _ = PISTON
    model = SCADKriging(penalty="l1", lam=0.2275, **RAW).fit(*PISTON)
    profile = model.likelihood_profile(np.geomspace(0.02, 3, 200))
    assert np.ptp(profile.log_likelihood[profile.theta > 1]) < 0.1
    assert profile.theta[profile.penalized.argmax()] == pytest.approx(0.074, rel=0.02)
    first = SCADKriging(lam=0, theta=0.02 / X.std(0, ddof=1), **RAW).fit(*PISTON)
    assert profile.log_likelihood[0] == pytest.approx(first.log_likelihood_)


def test_standard_errors_of_section_2_2():
    X, y = PISTON
    model = SCADKriging(penalty="l2", lam=0.06, **RAW).fit(X, y)
    inside = np.isfinite(model.theta_se_)
    assert inside[model.theta_ > 1e-4].all()
    C = correlation(X, X, model.theta_)
    changes = [np.linalg.solve(C, -C * np.subtract.outer(x, x) ** 2) for x in X.T[inside]]
    information = np.einsum("iab,jba->ij", changes, changes) / 2
    bread = np.linalg.inv(information + 12 * 0.06 * np.eye(inside.sum()))
    assert_allclose(
        model.theta_se_[inside], np.sqrt(np.diag(bread @ information @ bread)), rtol=1e-5
    )
