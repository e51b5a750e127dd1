"""Designs in which a factor comes round again."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from skfkrig.design import (
    Discrete,
    MaxProFeatures,
    MaxProSampler,
    maxpro_criterion,
    projection_metrics,
    run_order,
)

SPACE = {"angle": (0, 360), "load": (0, 1)}
PERIODS = {"angle": 360}


def least_gap(angles):
    rising = np.sort(angles % 360)
    return np.diff(rising, append=rising[0] + 360).min()


@pytest.mark.parametrize("span", [360, 300])
def test_the_criterion_takes_the_shorter_way_round(span):
    X = np.random.default_rng(0).random((8, 2)) * [span, 1]
    terms = [
        (min(abs(a[0] - b[0]), 360 - abs(a[0] - b[0])) / span * (a[1] - b[1])) ** -2
        for a, b in combinations(X, 2)
    ]
    X[::2, 0] -= 360
    found = maxpro_criterion(X, SPACE | {"angle": (0, span)}, periodic_features=PERIODS)
    assert found == pytest.approx(np.sqrt(np.mean(terms)))


def test_the_two_ends_of_a_turn_are_a_tie():
    with pytest.warns(UserWarning, match="have ties"):
        assert maxpro_criterion([[0, 0], [360, 1]], SPACE, periodic_features=PERIODS) == np.inf


@pytest.mark.parametrize("angle", [(0, 360), stats.uniform(0, 360)])
@pytest.mark.parametrize(
    "options", [{}, {"kind": "continuous"}, {"constraint": lambda x: x["load"] < 0.9}]
)
def test_no_runs_crowd_across_the_seam(angle, options):
    def criterion(periods):
        space = SPACE | {"angle": angle}
        X = MaxProSampler(space, 16, periodic_features=periods, random_state=0, **options).sample()
        return maxpro_criterion(X, SPACE, periodic_features=PERIODS), least_gap(X[:, 0])

    (own, gap), (plain, _) = criterion(PERIODS), criterion(None)
    assert own < plain
    assert gap > 9


def test_added_chosen_and_ordered_runs_keep_away_across_the_seam():
    sampler = MaxProSampler({"angle": (0, 360)}, 1, periodic_features=PERIODS, random_state=0)
    assert sampler.augment([[0], [100]])[0, 0] == pytest.approx(230, abs=60)
    X = np.array([[1.0], [90], [180], [270], [359]])
    assert run_order(X, periodic_features={0: 360}, first=0)[:2].tolist() == [0, 2]
    chosen, _ = MaxProSampler(n_samples=4, periodic_features={0: 360}).fit_resample(X)
    assert least_gap(chosen[:, 0]) > 80


def test_a_better_level_keeps_away_across_the_seam():
    sampler = MaxProSampler({"angle": (0, 360)}, periodic_features=PERIODS, fidelity_feature="mesh")
    X = [[1, 0], [170, 0], [359, 0], [1, 1]]
    assert sampler.augment(X, {0: 0, 1: 1}).tolist() == [[170, 1]]


def test_projections_do_not_depend_on_where_the_seam_is():
    X = np.random.default_rng(0).random((9, 2)) * [360, 1]
    X[:2] = [[1, 0.5], [359, 0.51]]
    first, second = (
        projection_metrics(rows, SPACE, periodic_features=PERIODS)
        for rows in (X, np.add(X, [100, 0]))
    )
    assert first.min_distance[1] == pytest.approx(np.hypot(2 / 360, 0.01))
    for name in ("maximin", "log_det"):
        assert first[name] == pytest.approx(second[name])


@pytest.mark.parametrize("angle", [stats.norm(0, 90), Discrete([0, 90, 180, 270]), 30])
def test_other_kinds_of_factor_may_be_periodic(angle):
    X = MaxProSampler(SPACE | {"angle": angle}, 8, periodic_features=PERIODS).sample()
    assert np.isfinite(X.astype(float)).all()


@pytest.mark.parametrize(
    ("angle", "message"),
    [((0, 720), "one turn"), (Discrete([0, 180, 360]), "one turn"), (["a", "b"], "labels")],
)
def test_a_factor_that_cannot_be_periodic_is_refused(angle, message):
    with pytest.raises(ValueError, match=message):
        MaxProSampler({"angle": angle}, periodic_features=PERIODS).sample()


def test_saved_features_repeat_each_turn():
    X = np.random.default_rng(0).random((60, 2)) * [360, 1]
    fitted = MaxProFeatures(10, periodic_features={0: 360}, random_state=0).fit(X, X[:, 1])
    loaded = pickle.loads(pickle.dumps(fitted))
    assert loaded.transform(np.add(X, [360, 0])) == pytest.approx(fitted.transform(X), abs=1e-6)
