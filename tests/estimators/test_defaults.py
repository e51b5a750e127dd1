"""The defaults are accurate, and their intervals cover."""

import numpy as np
import pytest
from helpers import WEAK_FIT, design, rmse

from skfkrig import BlindKriging, Kriging, SCADKriging
from skfkrig.datasets import BOREHOLE_RANGES, borehole
from skfkrig.metrics import interval_coverage

LOW, HIGH = np.transpose(list(BOREHOLE_RANGES.values()))
PROBLEMS = [
    (lambda U: borehole(LOW + U * (HIGH - LOW)), 8, 40),
    (lambda U: np.exp(-4 * np.sum((U - 0.3) ** 2, 1)), 3, 25),
    (lambda U: np.log(0.1 + U[:, 0]) * (1 + U[:, 1]) + U[:, 2] ** 2, 5, 30),
    (lambda U: np.sum(np.sin(4 * U + np.arange(5)), 1), 5, 40),
]


@pytest.mark.filterwarnings(WEAK_FIT)
@pytest.mark.parametrize("kind", [Kriging, BlindKriging, SCADKriging])
def test_defaults_beat_the_plug_in_fit_and_cover(kind):
    ratios, coverages = [], []
    for function, p, n in PROBLEMS:
        for seed in range(2):
            X, new = design(n, p, seed), design(400, p, 99)
            plug_in = Kriging(kernel="matern52", inference="ml", n_restarts=1)
            fits = [model.fit(X, function(X)) for model in (kind(), plug_in)]
            ratios.append(np.divide(*(rmse(fit.predict(new), function(new)) for fit in fits)))
            coverages.append(interval_coverage(function(new), *fits[0].predict_interval(new)))
    assert np.exp(np.mean(np.log(ratios))) < 0.8
    assert 0.92 < np.mean(coverages) < 0.99


@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
def test_many_runs_cover_and_find_the_noise(noise):
    X, new, rng = design(500, 4), design(2000, 4, 1), np.random.default_rng(0)
    y, y_new = (
        np.sin(7 * U[:, 0] * U[:, 1]) / (1 + U[:, 2] * U[:, 3]) + noise * rng.normal(size=len(U))
        for U in (X, new)
    )
    model = Kriging().fit(X, y)
    assert np.sqrt(model.nugget_ * model.sigma2_) == pytest.approx(noise, rel=0.2)
    assert 0.9 < interval_coverage(y_new, *model.predict_interval(new, include_noise=True)) < 0.99


def test_blind_kriging_reports_the_planted_terms_alone():
    X = design(30, 4)
    model = BlindKriging().fit(X, 5 * X[:, 0] + 0.1 * np.sin(9 * X[:, 1]))
    assert model.trend_terms_ == ["1", "x0_l"]
    assert BlindKriging().fit(
        X, np.sin(4 * X[:, 0] + 3 * X[:, 1]) * np.cos(5 * X[:, 2])
    ).trend_terms_ == ["1"]
