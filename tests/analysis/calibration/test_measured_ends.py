"""Calibration to curves that end at an event."""

import numpy as np
import pytest
from helpers import design
from numpy.testing import assert_allclose
from scipy import stats

from skfkrig import FunctionalKriging
from skfkrig._core.normal import moments_between
from skfkrig._estimators.base.ended_readout import EndedReadout, Ends
from skfkrig._estimators.base.readout import Readout
from skfkrig.analysis import calibrate
from skfkrig.analysis._calibration.ended_likelihood import Durations
from skfkrig.analysis._calibration.measured_ends import MeasuredEnds, read_ends
from skfkrig.analysis._emulator import EmulatorOnSpace

pytestmark = pytest.mark.filterwarnings("ignore:The inputs .* are not identified")

T, X = np.linspace(0, 1, 41), design(24)
QUICK = {"unknown": {"x1": (0, 1)}, "n_samples": 400}


def life(load, size):
    return (0.5 + 0.4 * np.asarray(size)) / (1 + np.asarray(load))


def cell(load, size, t=T, slowing=1.0):
    """Falls steeply to 2.5 at its end."""
    share = t / (slowing * life(load, size))[..., None]
    top = 4.2 - 0.3 * np.asarray(load)[..., None]
    return np.where(share <= 1, top - (top - 2.5) * (share + share**8) / 2, np.nan)


def drill(load, size, t=T):
    """Only its end tells of the size."""
    force = (1 + np.asarray(load)[..., None]) * np.sin(6 * t)
    return np.where(t <= life(load, size)[..., None], force, np.nan)


def noisy(curves, std=0.01):
    return curves + std * np.random.default_rng(0).standard_normal(curves.shape)


@pytest.fixture(scope="module")
def cells():
    return FunctionalKriging(t=T, ends="event").fit(X, cell(*X.T))


@pytest.fixture(scope="module")
def drills():
    return FunctionalKriging(t=T, ends="event").fit(X, drill(*X.T))


def brackets(model, observed, ends="auto", t=None):
    emulator = EmulatorOnSpace.of(model, space=None, X=None)
    return np.exp(read_ends(emulator, Readout.of(model, t), np.atleast_2d(observed), ends)).T


def test_moments_between_limits():
    low, high = np.array([[-1, 2], [0.5, np.inf], [-np.inf, -3], [8, 8.5], [-30, -29]]).T
    assert_allclose(moments_between(low, high), stats.truncnorm.stats(low, high), rtol=1e-5)
    low = np.array([0.3, 500, 1e6, -1e6])
    for width in (1e-9, np.inf):
        mean, variance = moments_between(low, low + width)
        assert np.all((low <= mean) & (mean <= low + width) & (variance >= 0) & (variance <= 1))


def test_durations_within_brackets_against_rejection():
    covariance = np.array([[1, 0.7, 0.4], [0.7, 1, 0.6], [0.4, 0.6, 1]])
    limits = MeasuredEnds(np.array([0.2, 0.5, -1]), np.array([np.inf, 1.2, 0.5]))
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 400_000)
    kept = draws[np.all((limits.low < draws) & (draws < limits.high), axis=1)]
    found = Durations.within(limits, np.zeros((1, 3)), covariance[None])
    assert np.exp(found.log_probability[0]) == pytest.approx(len(kept) / len(draws), rel=0.03)
    assert_allclose(found.mean[0], kept.mean(axis=0), atol=0.02)
    assert_allclose(found.covariance[0], np.cov(kept.T), atol=0.02)


@pytest.mark.parametrize("t", [T, T[1:] - 0.01])
def test_a_curve_is_stretched_to_a_given_end(cells, t):
    curves, rows = EndedReadout(Readout.of(cells, t)), np.array([[0.3, 0.6], [0.7, 0.2]])
    ends = Ends(curves.start, np.log(1.2 * life(*rows.T)), np.zeros(2))
    truth = cell(*rows.T, t, slowing=1.2)
    mean, std = curves.moments(rows, ends)
    assert_allclose(mean, np.nan_to_num(truth, nan=2.5), atol=0.05)
    assert_allclose(curves.mean(rows, ends), mean)
    draws = curves.draws(rows, ends, 2000, np.random.default_rng(0))
    assert np.median(draws.std(axis=0)[std > 0] / std[std > 0]) == pytest.approx(1, abs=0.25)


def test_what_a_record_says_of_its_end(drills):
    observed = np.tile(1.5 * np.sin(6 * T), (4, 1))
    observed[:2, 21:] = observed[0, 5] = observed[1, np.arange(len(T)) % 4 > 0] = observed[3] = (
        np.nan
    )
    expected = [[0.5, 0.525], [0.5, 0.6], [1, np.inf], [0, np.inf]]
    assert_allclose(brackets(drills, observed), expected, atol=1e-12)
    assert_allclose(
        brackets(drills, observed[:3], ["cut", "auto", "event"])[:, 1], [np.inf, 0.6, 1.025]
    )

    t = np.array([0.5, 0.1, 0.4])
    assert_allclose(brackets(drills, np.zeros(3), t=t), [[0.5, np.inf]])
    assert_allclose(brackets(drills, np.zeros(3), "event", t), [[0.5, 0.6]])


def test_a_record_that_stops_far_from_the_end_value_is_cut(cells):
    observed = noisy(cell([0.2, 0.2], [0.6, 0.6]))
    observed[1, 10:] = np.nan
    with pytest.warns(UserWarning, match=r"in rows \[1\].*ends='cut'"):
        assert np.isinf(brackets(cells, observed)[:, 1]).tolist() == [False, True]
    assert np.isinf(brackets(cells, observed, "cut")[:, 1]).all()
    assert np.isfinite(brackets(cells, observed, "event")[:, 1]).all()


def test_bad_ends_are_refused(cells):
    arguments = {"observed": cell(0.2, 0.6), "conditions": {"x0": 0.2}} | QUICK
    with pytest.raises(ValueError, match="ends must be one of"):
        calibrate(cells, ends=0.5, **arguments)
    with pytest.raises(ValueError, match="ends has 2 entries"):
        calibrate(cells, ends=["cut", "cut"], **arguments)

    whole = FunctionalKriging(t=T[:5], kernel="gaussian", theta=2.0).fit(X, cell(*X.T, T[:5]))
    arguments |= {"observed": cell(0.2, 0.6, T[:5]), "noise_std": 0.05}
    with pytest.raises(ValueError, match="do not end at an event"):
        calibrate(whole, ends="event", **arguments)
    found = calibrate(whole, **arguments)
    assert found.ends is None
    with pytest.raises(ValueError, match="no end to predict"):
        found.predict_end()


@pytest.mark.slow
def test_the_end_alone_is_evidence(drills):
    observed = noisy(drill(0.2, 0.6), 0.2)
    last = T[np.isfinite(observed)][-1]
    least, greatest = (1.2 * (last + np.array([0, T[1]])) - 0.5) / 0.4
    arguments = {"conditions": {"x0": 0.2}, "noise_std": 0.2} | QUICK
    ended = calibrate(drills, observed, **arguments)
    assert ended.ends == ["event"] and ended.matches
    # The emulator's own doubt in the end gives the posterior tails, so the middle is compared.
    quartiles = np.linspace(least, greatest, 5)[[1, 3]]
    assert_allclose(ended.interval(0.5)["x1"], quartiles, atol=0.03)
    cut = calibrate(drills, observed, ends="cut", **arguments)
    assert_allclose(cut.interval(0.5)["x1"], np.linspace(least, 1, 5)[[1, 3]], atol=0.04)


@pytest.mark.slow
def test_curves_under_several_conditions_and_their_predictions(cells):
    loads = np.array([0.1, 0.5, 0.9])
    observed = noisy(cell(loads, 0.6))
    observed[2, 8:] = np.nan
    ends = ["auto", "auto", "cut"]
    found = calibrate(cells, observed, conditions={"x0": loads}, ends=ends, **QUICK)
    low, high = found.interval(0.99)["x1"]
    assert low < 0.6 < high < low + 0.1 and found.matches
    assert found.ends == ["event", "event", "cut"]
    assert found.noise_std == pytest.approx(0.01, rel=0.4)

    end, std = found.predict_end({"x0": [0.3]}, return_std=True)
    assert abs(end - life(0.3, 0.6)) < 3 * std < 0.05
    assert_allclose(found.predict({"x0": 0.3})[0, end + 0.05 < T], 2.5, atol=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The likeliest setting lies outside")
def test_a_discrepancy_moves_the_ends(cells):
    loads = np.array([0.1, 0.5, 0.9])
    observed = noisy(cell(loads, 0.9, slowing=1.25)) + 0.05
    arguments = {"conditions": {"x0": loads}, "noise_std": 0.01} | QUICK
    with pytest.warns(UserWarning, match="No setting matches.*ends='cut'"):
        calibrate(cells, observed, **arguments)

    found = calibrate(cells, observed, discrepancy=True, **arguments)
    assert found.matches
    assert_allclose(found.predict_end({"x0": [0.3]}), 1.25 * life(0.3, 0.9), rtol=0.03)
    held = found.predict({"x0": 0.9})[0, T > 0.7]
    assert np.ptp(held) < 1e-3 and held[0] == pytest.approx(2.55, abs=0.1)
