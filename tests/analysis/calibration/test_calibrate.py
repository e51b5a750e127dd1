"""Calibration against brute force, and what it says of bad measurements."""

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfkrig import FunctionalKriging, InSituEmulator, Kriging
from skfkrig._core.grids.polynomials import stencil_weights
from skfkrig._core.low_rank import LowRankNormal
from skfkrig.analysis import calibrate
from skfkrig.analysis._sampler import Prior, Sampler
from skfkrig.design import MaxProSampler

T, LOADS = np.linspace(0, 1, 15), np.array([0.2, 0.8])
X = pd.DataFrame(design(40, 3), columns=["load", "damping", "stiffness"])
UNKNOWN, TRUTH = {"damping": (0.05, 0.95), "stiffness": (0.05, 0.95)}, (0.4, 0.6)
QUICK = {"conditions": {"load": LOADS}, "n_samples": 1200}


def oscillator(load, damping, stiffness, t=T):
    load, damping, stiffness = (np.asarray(each)[..., None] for each in (load, damping, stiffness))
    return (1 + load) * np.exp(-t * (0.5 + 2 * damping)) * np.cos((3 + 3 * stiffness + load) * t)


def measured(t=T, noise=0.05):
    rng = np.random.default_rng(0)
    return oscillator(LOADS, *TRUTH, t) + noise * rng.standard_normal((2, len(t)))


@pytest.fixture(scope="module")
def model():
    return FunctionalKriging(t=T).fit(X, oscillator(*X.to_numpy().T))


def assert_is_posterior(found, observed, t, noise_std, log_prior=lambda damping: 0):
    grid = np.meshgrid(*[np.linspace(0.05, 0.95, 200)] * 2)
    predicted = oscillator(LOADS, *(axis.reshape(-1, 1) for axis in grid), t)
    squares = np.nansum(((predicted - observed) / noise_std) ** 2, axis=(1, 2))
    weights = np.exp(log_prior(grid[0].ravel()) - (squares - squares.min()) / 2)
    for draws, axis in zip(found.samples.values(), grid, strict=True):
        mean = np.average(axis.ravel(), weights=weights)
        std = np.sqrt(np.average((axis.ravel() - mean) ** 2, weights=weights))
        assert draws.mean() == pytest.approx(mean, abs=0.15 * std)
        assert draws.std() == pytest.approx(std, rel=0.1)
    assert found.matches and found.r_hat < 1.02 and found.ess > 300


@pytest.mark.slow
def test_curves_with_gaps_and_a_prior(model):
    observed, prior = measured(), stats.norm(0.45, 0.03)
    observed[0, ::2] = observed[:, 5] = np.nan
    noise_std = np.array([[0.05], [0.08]])
    found = calibrate(model, observed, UNKNOWN | {"damping": prior}, noise_std=noise_std, **QUICK)
    assert_is_posterior(found, observed, T, noise_std, prior.logpdf)
    assert found.interval(0.5)["damping"][0] > found.interval()["damping"][0]
    draws = found.samples["stiffness"]
    assert found.setting["stiffness"] == pytest.approx(np.median(draws), abs=0.3 * draws.std())

    mean, std = found.predict({"load": [0.5]}, return_std=True)
    assert np.all(np.abs(mean - oscillator([0.5], *TRUTH)) < 4 * std + 1e-3)
    assert std.max() < 0.03
    assert found.predict(t=[0.5]).shape == (2, 1)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [FunctionalKriging(t=T), InSituEmulator()], ids=str)
def test_points_between_the_grid_come_from_a_header_behind_a_pipeline(estimator):
    runs = pd.DataFrame(oscillator(*X.to_numpy().T), columns=T)
    pipeline, t = make_pipeline(StandardScaler(), estimator).fit(X, runs), np.r_[0.9, 0.2:0.8:5j]
    observed = pd.DataFrame(measured(t), columns=t)
    found = calibrate(pipeline, observed, UNKNOWN, noise_std=0.05, **QUICK)
    assert_is_posterior(found, observed.to_numpy(), t, 0.05)


@pytest.mark.slow
def test_a_field_with_a_mask():
    t = np.linspace(0, 1, 20)
    fields, observed = oscillator(*X.to_numpy().T, t).reshape(-1, 4, 5), measured(t)
    fields[:, 1, 1] = observed[:, 6] = np.nan
    model = FunctionalKriging().fit(X, fields)
    found = calibrate(model, observed.reshape(2, 4, 5), UNKNOWN, noise_std=0.05, **QUICK)
    assert_is_posterior(found, observed, t, 0.05)
    assert np.array_equal(np.isnan(found.predict()), np.isnan(observed.reshape(2, 4, 5)))
    with pytest.raises(ValueError, match="cells that no run has"):
        calibrate(model, measured(t).reshape(2, 4, 5), UNKNOWN, **QUICK)


@pytest.mark.slow
def test_named_outputs_each_get_their_own_noise():
    def outputs(load, damping, stiffness):
        return pd.DataFrame(
            {"drag": 1e3 * damping * (1 + load), "mass": load, "lift": stiffness + load}
        )

    model, rng = Kriging().fit(X, outputs(*X.to_numpy().T)), np.random.default_rng(0)
    conditions = pd.DataFrame({"load": np.linspace(0.1, 0.9, 25)})
    observed = outputs(conditions.load, *TRUTH)[["lift", "drag"]] + rng.normal(
        0, [0.01, 30], (25, 2)
    )
    found = calibrate(model, observed, list(UNKNOWN), conditions=conditions, n_samples=1200)
    assert_allclose(found.noise_std, [30, np.nan, 0.01], rtol=0.35)
    assert_allclose(list(found.setting.values()), TRUTH, atol=0.015)


@pytest.mark.slow
def test_a_poor_emulator_counts_its_own_error():
    runs = pd.DataFrame(MaxProSampler(3, 14, random_state=0).sample(), columns=X.columns)
    model, covered = FunctionalKriging(t=T).fit(runs, oscillator(*runs.to_numpy().T)), []
    for truth in 0.2 + 0.6 * design(3):
        options = QUICK | {"noise_std": 1e-4, "n_samples": 400}
        found = calibrate(model, oscillator(LOADS, *truth), UNKNOWN, **options)
        lower, upper = np.transpose(list(found.interval().values()))
        assert np.all(upper - lower > 0.003)  # the noise alone would give 1e-4
        covered.append((lower < truth) & (truth < upper))
    assert np.mean(covered) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("noise_std", [0.01, None])
def test_a_biased_simulator_is_pointed_out(model, noise_std):
    with pytest.warns(UserWarning, match="No setting matches"):
        found = calibrate(model, measured(noise=0.01) + 0.3, UNKNOWN, noise_std=noise_std, **QUICK)
    assert not found.matches


@pytest.mark.slow
def test_a_poor_emulator_does_not_excuse_swapped_conditions():
    runs = pd.DataFrame(MaxProSampler(3, 14, random_state=0).sample(), columns=X.columns)
    model = FunctionalKriging(t=T).fit(runs, oscillator(*runs.to_numpy().T))
    with pytest.warns(UserWarning, match="No setting matches"):
        calibrate(model, measured(noise=0.01)[::-1], UNKNOWN, noise_std=0.01, **QUICK)


@pytest.mark.slow
def test_a_discrepancy_takes_up_the_bias(model):
    observed = measured(noise=0.01) + 0.3
    found = calibrate(model, observed, UNKNOWN, noise_std=0.01, discrepancy=True, **QUICK)
    for (lower, upper), truth in zip(found.interval().values(), TRUTH, strict=True):
        assert lower < truth < upper
    mean, std = found.predict({"load": 0.5}, return_std=True)
    assert np.all(np.abs(mean - oscillator([0.5], *TRUTH) - 0.3) < 3 * std)
    assert std.max() < 0.05 < found.discrepancy_std


@pytest.mark.slow
def test_only_the_inputs_on_a_ridge_or_without_effect_are_unidentified():
    runs = design(30, 4)
    model = Kriging().fit(runs, np.c_[runs[:, 0] + runs[:, 1], runs[:, 2]])
    with pytest.warns(UserWarning, match="not identified"):
        found = calibrate(model, [0.6, 0.3], range(4), noise_std=0.01, n_samples=1200)
    assert found.unidentified == ["x0", "x1", "x3"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conditions": None}, r"\['load'\] are in neither"),
        ({"conditions": {"load": 0.2, "damping": 0.3}}, "that are not unknown"),
        ({"conditions": [0.1, 0.2, 0.3]}, "2 rows and conditions has 3"),
        ({"conditions": {"load": [0.2, np.nan]}}, r"lacks 'load' in rows \[1\]"),
        ({"observed": np.ones((2, 4))}, "pass its points as t"),
        ({"observed": np.full((2, 15), np.nan)}, "all NaN"),
        ({"unknown": {"spring": (0, 1)}}, "no column"),
        ({"unknown": UNKNOWN | {"damping": 0.4}}, "Put it in conditions"),
        ({"noise_std": -1}, "at least 0"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(ValueError, match=message):
        calibrate(model, **{"observed": measured(), "unknown": UNKNOWN} | QUICK | options)


def test_the_sampler_weighs_separate_narrow_modes():
    modes = stats.norm([0.2, 0.8], [0.002, 0.01])

    def log_likelihood(rows):
        return np.logaddexp.reduce(modes.logpdf(rows[:, :1]) + np.log([0.3, 0.7]), axis=1)

    sampler = Sampler(Prior(np.array([False, True])), log_likelihood, np.random.default_rng(0))
    first, second = np.concatenate(sampler.chains(4000)[0]).T
    assert np.mean(first < 0.5) == pytest.approx(0.3, abs=0.03)
    assert_allclose([first[first < 0.5].std(), second.std()], [0.002, 1], rtol=0.1)


@pytest.mark.parametrize("rank", [0, 2, 9])
def test_low_rank_normals_against_dense_formulas(rank):
    rng = np.random.default_rng(0)
    law, values = (
        LowRankNormal(rng.random((3, 5)), rng.normal(size=(3, 5, rank))),
        rng.random((3, 5)),
    )
    dense = law.factors @ law.factors.swapaxes(1, 2) + law.variances[:, None] * np.eye(5)
    expected = [
        stats.multivariate_normal(cov=c).logpdf(v) for c, v in zip(dense, values, strict=True)
    ]
    assert_allclose(law.log_density(values) - 2.5 * np.log(2 * np.pi), expected)
    assert_allclose(law.solve(values[..., None]), np.linalg.solve(dense, values[..., None]))
    assert_allclose(np.cov(law.draws(50_000, rng)[0]), dense[0], atol=0.03 * dense[0].max())


def test_stencils_are_exact_for_their_polynomials():
    grid, t = np.array([3, 0, 0.5, 2, 7, 4]), np.linspace(0, 7, 29)
    for size in (2, 3, 4):
        assert_allclose(
            stencil_weights(grid, t, size) @ grid ** (size - 1), t ** (size - 1), atol=1e-9
        )
