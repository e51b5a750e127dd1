"""Every analysis honours correlated inputs, and tables of their samples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, gumbel_r, lognorm, norm
from sklearn.pipeline import make_pipeline

from skfkrig import InSituEmulator, Kriging, analysis
from skfkrig.design import Correlated, DesignSpace, MaxProSampler

RHO = 0.8
PAIR = Correlated({"a": norm(), "b": norm()}, RHO)
STD_OF_SUM, STD_OF_DIFFERENCE = np.sqrt(2 + 2 * RHO), np.sqrt(2 - 2 * RHO)
SAMPLES = pd.DataFrame(
    np.random.default_rng(0).multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], 3000),
    columns=["a", "b"],
)


def fitted(function, reach=6.0, **others):
    space = {"a": (-reach, reach), "b": (-reach, reach)} | others
    X = MaxProSampler(space, 12 * len(space), effort=0.1, random_state=0).sample(as_frame=True)
    return Kriging().fit(X, function(X))


@pytest.fixture(scope="module")
def total():
    return fitted(lambda X: X.a + X.b)


@pytest.fixture(scope="module")
def controlled():
    return fitted(lambda X: X.a - X.c * X.b, c=(-1, 2))


@pytest.mark.parametrize("probability", [1e-2, 1e-3, 1e-4, 1e-5])
def test_tail_probabilities_of_a_sum_of_normals(total, probability):
    threshold = STD_OF_SUM * norm.isf(probability)
    found = analysis.exceedance_probability(total, threshold, space=PAIR, n_samples=2048)
    assert found.probability == pytest.approx(probability, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_tail_probabilities_of_a_ratio_of_skewed_inputs(seed):
    load, area, rho = gumbel_r(10, 1), lognorm(0.1, scale=2), -0.6
    X = MaxProSampler([(7, 27), (1.1, 3.4)], 30, random_state=seed).sample()
    model, space = Kriging().fit(X, X[:, 0] / X[:, 1]), Correlated([load, area], rho)
    scores = np.linspace(-7, 7, 1401)
    exact = []
    for threshold in (8.4, 10.4, 12.5, 14.8):
        needed = norm.isf(load.sf(threshold * area.ppf(norm.cdf(scores))))
        given_area = norm.sf(needed, rho * scores, np.sqrt(1 - rho**2))
        exact.append(np.average(given_area, weights=norm.pdf(scores)))
        found = analysis.exceedance_probability(model, threshold, space=space, random_state=seed)
        assert found.probability == pytest.approx(exact[-1], rel=0.1)
    assert exact[0] > 1e-2 > 1e-5 > exact[-1]


@pytest.mark.parametrize("threshold", [9.0, 60.0])
def test_failures_outside_the_runs_get_a_warning_that_names_the_input(threshold):
    model = fitted(lambda X: 3 * X.a + 0.1 * X.b, reach=2.5)
    ask = {"space": {"a": norm(), "b": norm(0, 0.3)}, "n_samples": 512}
    analysis.exceedance_probability(model, 5, **ask)  # these lie among the runs
    with pytest.warns(UserWarning, match="outside the runs in .?'a'"):
        analysis.exceedance_probability(model, threshold, **ask)


def test_failures_beyond_the_samples_are_found_with_a_warning(total):
    with pytest.warns(UserWarning, match="beyond the samples"):
        found = analysis.exceedance_probability(total, 8, space=SAMPLES, n_samples=1024)
    assert 0.1 < found.probability / norm.sf(8 / STD_OF_SUM) < 10


def forms_of_samples():
    columns = {name: SAMPLES.sort_values("a")[name].to_numpy() for name in "ba"}
    return [PAIR, {"pair": PAIR}, DesignSpace(PAIR), SAMPLES, {"pair": SAMPLES}, columns]


@pytest.mark.parametrize("noise", forms_of_samples(), ids=lambda form: type(form).__name__)
def test_each_form_of_noise_is_used(controlled, noise):
    found = analysis.conformance_probability(controlled, {"c": 1}, upper=0.7, noise=noise)
    assert found.probability == pytest.approx(norm.cdf(0.7 / STD_OF_DIFFERENCE), abs=0.015)


@pytest.mark.parametrize("inputs", [*forms_of_samples(), SAMPLES.to_numpy()], ids=range(7))
def test_each_form_of_distributions_is_propagated(inputs):
    X = MaxProSampler({"a": (-4, 4), "b": (-4, 4)}, 12, random_state=0).sample(as_frame=True)
    model = InSituEmulator().fit(X, np.column_stack([X.a + X.b, X.a - X.b]))
    assert_allclose(model.propagate(inputs).std, [STD_OF_SUM, STD_OF_DIFFERENCE], rtol=0.03)


@pytest.mark.parametrize("inputs", [PAIR, SAMPLES, SAMPLES.to_numpy()], ids=range(3))
def test_a_study_runs_within_the_cloud(inputs):
    def simulator(row):
        a, b = (row["a"], row["b"]) if isinstance(row, dict) else row
        return [a + b, a - b]

    study = analysis.propagate_uncertainty(simulator, inputs, [0, 0])
    assert_allclose(study.std, [STD_OF_SUM, STD_OF_DIFFERENCE], rtol=0.03)
    assert np.abs(np.asarray(study.y)[:, 1]).max() < 2.5 * STD_OF_DIFFERENCE


def test_a_grid_of_values_stays_a_list_of_levels(total):
    grid = np.linspace(-1, 1, 41)
    best = analysis.optimize_setting(total, space={"a": grid, "b": -grid})
    assert best.setting == {"a": -1, "b": -1}


def test_a_rare_nonconformance_follows_the_correlation(controlled):
    upper = STD_OF_DIFFERENCE * norm.isf(1e-4)
    found = analysis.conformance_probability(controlled, {"c": 1}, upper=upper, noise=PAIR)
    assert 1 - found.probability == pytest.approx(1e-4, rel=0.15)


@pytest.mark.slow
def test_the_robust_control_cancels_what_the_noise_factors_share(controlled):
    best = analysis.robust_design(controlled, -0.6, 0.6, space={"pair": PAIR}, noise=["pair"])
    c = best.setting["c"]
    exact = 1 - 2 * norm.sf(0.6 / np.sqrt(1 - 2 * RHO * c + c**2))
    assert best.probability == pytest.approx(exact, abs=0.02)
    assert exact > 0.65  # 0.68 at best; c = 0, which suits independent factors, gives 0.45


@pytest.mark.parametrize("noise", [["a"], {"a": norm()}])
def test_a_group_is_not_split_between_controls_and_noise(controlled, noise):
    with pytest.raises(ValueError, match="which are correlated"):
        analysis.robust_design(controlled, -1, 1, space=PAIR, noise=noise)


def test_the_worst_nuisance_lies_on_the_likely_ellipse(controlled):
    best = analysis.optimize_setting(controlled, nuisance=PAIR)
    assert best.setting["c"] == pytest.approx(RHO, abs=0.05)
    assert best.value == pytest.approx(np.sqrt(chi2.isf(0.002, 2) * (1 - RHO**2)), rel=0.03)


def test_a_main_effect_is_the_mean_given_the_input(total):
    effects = analysis.main_effects(total, space=PAIR)
    slope, _ = np.polyfit(effects.values["b"], np.ravel(effects.effects["b"]), 1)
    assert slope == pytest.approx(1 + RHO, abs=0.02)


def test_a_pipeline_through_the_space_is_analysed_in_the_users_units():
    X = MaxProSampler(PAIR, 25, effort=0.1, random_state=0).sample(as_frame=True)
    model = make_pipeline(DesignSpace(PAIR), Kriging()).fit(X, X.a + X.b)
    found = analysis.exceedance_probability(model, 1, space=PAIR, X=X, n_samples=1024)
    assert found.probability == pytest.approx(norm.sf(1 / STD_OF_SUM), abs=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The inputs .* are not identified")
def test_a_joint_prior_gives_the_normal_posterior_which_can_be_passed_on(controlled):
    noise_std, slopes, prior = 0.5, np.array([1, 0.5]), np.array([[1, RHO], [RHO, 1]])
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.outer(slopes, slopes) / noise_std**2)
    mean = covariance @ slopes / noise_std**2
    ask = {"conditions": {"c": -0.5}, "noise_std": noise_std}
    found = analysis.calibrate(controlled, [1.0], PAIR, **ask)
    draws = pd.DataFrame(found.samples)
    assert_allclose(draws.mean(), mean, atol=0.04)
    assert_allclose(draws.cov(), covariance, atol=0.03)

    weights = np.array([1, -2])
    exact = norm(weights @ mean, np.sqrt(weights @ covariance @ weights)).cdf(0)
    for noise in (found, found.samples, {"fitted": found}):
        chance = analysis.conformance_probability(controlled, {"c": 2}, upper=0, noise=noise)
        assert chance.probability == pytest.approx(exact, abs=0.03)

    again = analysis.calibrate(controlled, [1.0], found, **ask)
    twice = np.linalg.inv(np.linalg.inv(prior) + 2 * np.outer(slopes, slopes) / noise_std**2)
    assert_allclose(pd.DataFrame(again.samples).cov(), twice, atol=0.03)
