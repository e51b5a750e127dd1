"""Analyses take long curves a block at a time, and the blocks change no answer."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from helpers import design
from numpy.testing import assert_allclose
from scipy.stats import norm

from skfkrig import FunctionalKriging, InSituEmulator, analysis
from skfkrig.analysis import _emulator
from skfkrig.analysis._reliability import specification as _specification
from skfkrig.analysis._sensitivity import sobol as _sobol

X = design(12)
NOISE = {"x1": (0, 1)}

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the data")


@cache
def fitted(kind, n_points, nugget=0):
    Y = (1 + X[:, :1]) * np.exp(-np.linspace(0.5, 1, n_points) * (1 + X[:, 1:]))
    return kind(inference="ml", kernel="gaussian", theta=0.5, nugget=nugget).fit(X, Y)


ANSWERS = {
    "conformance": lambda model: (
        analysis.conformance_probability(model, {"x0": 0.5}, upper=0.8, noise=NOISE).pointwise
    ),
    "rare failure": lambda model: (
        analysis.conformance_probability(model, {"x0": 0.5}, upper=0.905, noise=NOISE).probability
    ),
    "exceedance": lambda model: (
        analysis.exceedance_probability(model, 1.15, n_samples=256).probability
    ),
    "sobol": lambda model: (
        analysis.sobol_indices(model, include_emulator=True, n_samples=64).first_order_along_t
    ),
    "front": lambda model: analysis.pareto_front(model, {"worst": "min", -1: "max"}).upper[0],
    "minimax": lambda model: analysis.optimize_setting(model, nuisance=["x1"]).value,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_blocks_change_no_answer(name, monkeypatch):
    model = fitted(FunctionalKriging, 4)
    expected = ANSWERS[name](model)
    monkeypatch.setattr(_emulator, "PREDICTION_BUDGET", 400)
    assert_allclose(ANSWERS[name](model), expected, rtol=1e-3, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [FunctionalKriging, InSituEmulator])
@pytest.mark.parametrize("name", ANSWERS)
def test_memory_follows_the_block_and_not_the_rows(name, kind, monkeypatch):
    model = fitted(kind, 1500)
    monkeypatch.setattr(_emulator, "PREDICTION_BUDGET", 2**16)
    monkeypatch.setattr(_sobol, "_DRAW_BUDGET", 2**16)
    tracemalloc.start()
    try:
        ANSWERS[name](model)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 16 * 2**20  # a thousand predicted curves take 12 MB


@pytest.mark.parametrize(
    ("setting", "upper", "noise"),
    [
        ([0.5, 0.5], 0.72, None),
        ({"x0": 0.5}, 0.8, NOISE),
        ({"x0": 0.5}, 0.86, {"x1": norm(0.5, 0.1)}),  # a failure too rare for plain counting
    ],
)
def test_counting_draws_agrees_with_the_covariance(setting, upper, noise, monkeypatch):
    def failure():
        model = fitted(FunctionalKriging, 30, nugget=1e-3)
        found = analysis.conformance_probability(
            model, setting, upper=upper, noise=noise, n_samples=4096
        )
        return 1 - found.probability

    expected = failure()
    monkeypatch.setattr(_specification, "_MOST_CORRELATED_POINTS", 10)
    assert 0 < expected < 0.9
    assert failure() == pytest.approx(expected, rel=0.2)


def test_a_count_that_finds_no_failure_claims_no_certainty():
    model = fitted(FunctionalKriging, 1500)
    found = analysis.conformance_probability(model, [0.5, 0.5], upper=9, n_samples=100)
    assert (found.probability, found.error) == (1, 0.01)
