"""Small probabilities of failure."""

import numpy as np
import pytest
from helpers import design
from scipy import integrate
from scipy.stats import norm

from skfkrig import FunctionalKriging, Kriging
from skfkrig.analysis import conformance_probability, exceedance_probability, suggest_runs

X, LAWS = 12 * design(30) - 6, {"x0": norm(), "x1": norm()}


@pytest.fixture(scope="module")
def linear():
    return Kriging().fit(X, X @ [0.6, 0.8])


def assert_is(found, error, exact):
    assert abs(found - exact) < 3 * error < 0.2 * exact


@pytest.mark.slow
@pytest.mark.parametrize("exact", [0.3, 1e-2, 1e-6])
def test_a_linear_limit(linear, exact):
    z = norm.isf(exact)
    above = exceedance_probability(linear, z, space=LAWS)
    assert_is(above.probability, above.error, exact)
    assert above.interval[0] < exact < above.interval[1]
    below = exceedance_probability(linear, -z, space=LAWS, below=True)
    assert_is(below.probability, below.error, exact)

    both_sides = conformance_probability(linear, {}, -z, z, noise=LAWS)
    assert_is(1 - both_sides.probability, both_sides.error, 2 * exact)
    assert both_sides.pointwise == pytest.approx(both_sides.probability, abs=1e-12)
    unlikely = conformance_probability(linear, {}, lower=z, noise=LAWS)
    assert_is(unlikely.probability, unlikely.error, exact)


@pytest.mark.slow
def test_a_curved_limit_at_any_point_of_a_curve():
    t = np.linspace(0, 1, 9)
    model = FunctionalKriging(t=t).fit(X, X[:, :1] + 0.1 * X[:, 1:] ** 2 - 9 * (t - 0.5) ** 2)
    exact = integrate.quad(lambda v: norm.pdf(v) * norm.sf(4.5 - 0.1 * v**2), -9, 9)[0]
    for objective in ("worst", lambda curve: curve[4]):
        found = exceedance_probability(model, 4.5, objective=objective, space=LAWS, n_samples=2048)
        assert_is(found.probability, found.error, exact)
    found = conformance_probability(model, {}, upper=4.5, noise=LAWS)
    assert_is(1 - found.probability, found.error, exact)


def test_an_event_that_cannot_happen():
    model = Kriging().fit(design(15), design(15).sum(axis=1))
    assert exceedance_probability(model, 3).interval == (0, 0)


def test_a_runs_own_noise_counts_as_chance_and_not_as_error():
    runs = np.repeat(X, 8, axis=0)
    noisy = np.random.default_rng(0).normal(0.6 * runs[:, 0], 0.8)
    model = Kriging().fit(runs, noisy, noise_variance=0.64)
    found = exceedance_probability(model, 3, space=LAWS, include_noise=True)
    assert abs(found.probability - norm.sf(3)) < 3 * found.error < 3 * found.probability


@pytest.mark.slow
def test_runs_at_the_threshold_sharpen_a_poor_emulators_probability():
    def simulator(X):
        return X[:, 0] + np.sin(X[:, 1])

    exact = integrate.quad(lambda v: norm.pdf(v) * norm.sf(4.5 - np.sin(v)), -9, 9)[0]
    runs, results = X[:13], []
    for _ in range(3):
        model = Kriging().fit(runs, simulator(runs))
        results.append(exceedance_probability(model, 4.5, space=LAWS, n_samples=4096))
        assert results[-1].interval[0] < exact < results[-1].interval[1]
        more = suggest_runs(model, 3, criterion="threshold", threshold=4.5, space=LAWS).X
        runs = np.vstack([runs, more])
    assert results[0].emulator_error > 0.9 * results[0].error
    assert results[-1].error < 0.2 * results[0].error
    assert np.abs(simulator(more) - 4.5).max() < 0.5
