"""Between which times each run ended, and how that is kriged."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from skfkrig._families.ends.brackets import brackets_of, common_value
from skfkrig._families.ends.duration import _as_readings
from skfkrig._families.ends.records import Record, rings
from skfkrig._families.member import Moments

GRID = np.linspace(0, 1, 60)
ENDS = np.random.default_rng(0).uniform(0.3, 0.95, 40)


def records(curve, ends=ENDS):
    return [Record(GRID[end >= GRID], curve(GRID[end >= GRID], end)) for end in ends]


def falling(t, end):
    return 2 + (1 + end) * (1 - (t / end) ** 3)


def test_a_run_ends_before_the_next_point_or_goes_on():
    low, high = brackets_of(records(falling, [0.5, 2.0]), GRID, None)
    assert_allclose(low, [GRID[29], 1])
    assert_allclose(high, [GRID[30], np.inf])


def test_a_common_value_places_the_ends_within_their_steps():
    value = common_value(records(falling), GRID)
    assert 2 <= value < 2.01
    low, high = brackets_of(records(falling), GRID, value)
    assert np.abs((low + high) / 2 - ENDS).max() < 0.1 * GRID[1]


def test_runs_that_fall_off_a_cliff_have_all_ended():
    def cliff(t, end):
        return 2 + np.sqrt(np.maximum(end - t, 0)) + (1 - t / end)

    runs = records(cliff)
    value = common_value(runs, GRID)
    assert 2 < value < 2.05  # where the last step falls by up to 0.15
    assert brackets_of(runs, GRID, value).has_ended.all()


def test_a_run_that_comes_near_the_common_value_has_ended():
    runs = records(falling)
    runs[3] = Record(runs[3].times, np.linspace(3.5, 2.4, len(runs[3].times)))
    low, high = brackets_of(runs, GRID, common_value(runs, GRID))
    assert_allclose([low[3], high[3]], runs[3].times[-1] + np.array([0, 2]) * GRID[1])


def test_a_run_that_is_near_the_common_value_when_the_grid_ends_goes_on():
    runs = records(falling, [*ENDS, 1.1])
    assert not brackets_of(runs, GRID, common_value(runs, GRID)).has_ended[-1]


def test_a_run_that_stops_short_of_the_common_value_has_not_ended():
    runs = records(falling)
    runs[3] = runs[3].first_half()
    brackets = brackets_of(runs, GRID, common_value(runs, GRID))
    assert np.flatnonzero(~brackets.has_ended).tolist() == [3]


def test_a_last_point_at_the_common_value_is_the_end():
    times = [end * np.array([0, 0.3, 0.4, 0.7, 1]) for end in ENDS]
    runs = [Record(t, falling(t, t[-1])) for t in times]
    assert_allclose(brackets_of(runs, np.unique(times), 2.0), [ENDS, ENDS], rtol=2e-3)


@pytest.mark.parametrize(
    "curve",
    [
        lambda t, end: np.maximum(1 - 10 * t, 0),
        lambda t, end: np.random.default_rng(int(1e6 * end)).normal(size=len(t)),
        lambda t, end: end * t,
    ],
    ids=["at rest", "noise", "each its own"],
)
def test_other_curves_have_no_common_value(curve):
    assert common_value(records(curve), GRID) is None


def test_a_lower_limit_is_worth_the_reading_that_gives_the_same_posterior():
    prior, limit = Moments(np.array([1.0, 1.0]), np.array([4.0, 4.0])), np.array([2.0, -20.0])
    reading = _as_readings(prior, limit)
    x = np.linspace(2, 25, 200_001)
    weights = norm.pdf(x, 1, 2)
    mean = np.average(x, weights=weights)
    variance = 1 / (1 / 4 + 1 / reading.variance[0])
    assert variance == pytest.approx(np.average((x - mean) ** 2, weights=weights), rel=1e-3)
    assert variance * (1 / 4 + reading.mean[0] / reading.variance[0]) == pytest.approx(mean, 1e-3)
    assert np.isnan(reading.mean[1])  # a limit that is surely met tells nothing


def test_only_curves_with_jumps_get_monotone_splines():
    assert rings(records(lambda t, end: 1.0 * (t > end / 2)))
    assert not rings(records(lambda t, end: np.sin(9 * t)))


def test_a_run_that_goes_on_far_beyond_its_expected_end_is_read_as_ending_soon():
    least = np.geomspace(1e-3, 1, 30)
    readings = _as_readings(Moments(np.zeros(30), np.full(30, 1e-10)), least)
    assert np.all(np.abs(readings.mean / least - 1) < 1e-3)
    assert np.all((readings.variance >= 0) & (readings.variance < 1e-10))
