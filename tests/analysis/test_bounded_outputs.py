"""The analyses of a model whose outputs are clipped or transformed."""

import numpy as np
import pytest
from helpers import WEAK_FIT, design
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm

from skfkrig import FunctionalKriging, Kriging
from skfkrig.analysis import (
    conformance_probability,
    optimize_setting,
    propagate_uncertainty,
    suggest_runs,
)

pytestmark = pytest.mark.filterwarnings(WEAK_FIT)

X = design(8)
T = np.linspace(0, 1, 4)
WAVE = 0.5 + 0.8 * np.sin(5 * X[:, :1] + 3 * T * X[:, 1:])
QUICK = {"inference": "ml", "kernel": "matern52", "n_restarts": 0}


@pytest.mark.parametrize(
    ("transform", "bounds", "outputs"),
    [
        (None, (0, 1), WAVE.clip(0, 1)),
        ("sqrt", None, WAVE.clip(0)),
        ("log1p", (0, None), WAVE.clip(0)),
        ("logit", (-1, 2), WAVE),
    ],
)
def test_conformance_matches_counted_draws(transform, bounds, outputs):
    model = FunctionalKriging(t=T, target_transform=transform, target_bounds=bounds, **QUICK)
    rows = np.array([[0.7, 0.0], [0.1, 1.0], [0.65, 0.5]])
    draws = model.fit(X, outputs).sample_y(rows, 20_000, include_noise=True)
    for lower, upper in [(0, 0.2), (0, 0), (0.8, 1), (1, 3), (-3, -0.01), (1.01, 3)]:
        inside = (lower <= draws) & (draws <= upper)
        found = conformance_probability(model, rows, lower, upper)
        assert_allclose(found.pointwise, inside.mean(axis=2), atol=0.015)
        assert_allclose(found.probability, inside.all(axis=1).mean(axis=1), atol=0.015)


@pytest.mark.parametrize("maximize", [False, True])
def test_expected_improvement_is_that_of_clipped_draws(maximize):
    sign = -1 if maximize else 1
    outputs = 0.5 + sign * (np.array([0.9, 0.3, 0.05, 0.08, 0.7, 0.2]) - 0.5)
    model = Kriging(target_bounds=(0, 1), theta=30, **QUICK)
    model.fit(np.array([[0, 0.15, 0.3, 0.6, 0.8, 1]]).T, outputs)
    found = suggest_runs(model, maximize=maximize)
    improvements = np.min(sign * outputs) - sign * model.sample_y(found.X, 40_000)
    assert found.scores[0] == pytest.approx(improvements.clip(0).mean(), rel=0.03)


def test_a_batch_where_the_logit_saturates():
    x = np.linspace(0, 1, 6)[:, None]
    model = Kriging(target_transform="logit", trend="linear", **QUICK)
    model.fit(x, expit(30 * x[:, 0] + np.sin(9 * x[:, 0])))
    found = suggest_runs(model, 2, maximize=True, space={"x0": (1.5, 2)})
    assert len(np.unique(found.X)) == 2


def test_the_optimum_lies_well_within_a_clipped_stretch():
    x = np.array([[0, 0.1, 0.2, 0.3, 0.7, 0.8, 0.9, 1]]).T
    model = Kriging(target_bounds=(0, None), **QUICK).fit(x, (x[:, 0] - 0.5) ** 2 - 0.03)
    best = optimize_setting(model)
    assert best.setting["x0"] == pytest.approx(0.5, abs=0.01)
    assert (best.value, best.prediction, best.interval[0]) == (0, 0, 0)


@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_propagated_band_stays_inside(has_gaps):
    def simulator(x):
        curve = np.clip(0.5 + 0.4 * x[0] + 0.3 * T * np.sin(3 * x[1]), 0, 1)
        return curve[:3] if has_gaps and x[1] > 0.8 else curve

    arguments = simulator, [norm(), norm()], [0, 0]
    study = propagate_uncertainty(
        *arguments, target_bounds=(0, 1), include_emulator=True, n_samples=256
    )
    assert np.isnan(study.y).any() == has_gaps
    assert_allclose([study.lower, study.upper], [np.zeros(4), np.ones(4)], atol=0)
    assert_allclose(study.mean, 0.5, atol=0.08)


def test_bad_bounds_are_refused_before_any_run():
    with pytest.raises(ValueError, match="Give both bounds"):
        propagate_uncertainty(
            pytest.fail, [norm()], [0], target_transform="logit", target_bounds=(2, None)
        )
