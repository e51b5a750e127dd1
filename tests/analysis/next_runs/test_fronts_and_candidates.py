"""Runs that are suggested for a front, or chosen from a table."""

import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, design
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtri
from scipy.stats import qmc

from skfkrig import Kriging
from skfkrig._core.normal import log_expected_improvement
from skfkrig.analysis import optimize_setting, suggest_runs
from skfkrig.analysis._next_runs import hypervolume
from skfkrig.analysis._next_runs.hypervolume import Boxes

SQUARE = [(0, 1)] * 2


def two_bowls(X):
    """The front is the segment from (0.2, 0.5) to (0.8, 0.5)."""
    return cdist(X, [[0.2, 0.5], [0.8, 0.5]], "sqeuclidean")


@pytest.fixture(scope="module")
def model():
    return Kriging().fit(design(14), two_bowls(design(14)))


@pytest.mark.parametrize("n_objectives", [1, 2, 3, 4])
def test_the_expected_gain_in_hypervolume_is_that_of_counted_points(n_objectives):
    rng = np.random.default_rng(n_objectives)
    losses, mean = rng.uniform(0.3, 1.1, (12, n_objectives)), rng.uniform(0.2, 0.5, n_objectives)
    boxes = Boxes.below(losses, np.zeros(n_objectives), np.ones(n_objectives))
    probes, errors = np.hsplit(qmc.Sobol(2 * n_objectives, rng=rng).random(2**16), 2)
    is_open = ~np.all(losses[:, None] <= probes, axis=2).any(axis=0)
    new_losses = mean + 0.2 * ndtri(errors)
    counted = np.mean(is_open & np.all(new_losses <= probes, axis=1))
    log_gain = boxes.log_expected_gain(mean[None], np.full((1, n_objectives), 0.2))
    assert np.exp(log_gain) == pytest.approx(counted, rel=0.03)


def test_one_objective_gives_the_expected_improvement_however_small():
    boxes = Boxes.below(np.array([[2.0], [1.0]]), np.array([-np.inf]), np.array([3.0]))
    mean, std = np.array([0.0, 1, 50]), np.array([1.0, 0.5, 0.1])
    log_gains = boxes.log_expected_gain(mean[:, None], std[:, None])
    assert_allclose(log_gains, log_expected_improvement(1 - mean, std))


def test_a_front_with_too_many_boxes_is_thinned(monkeypatch):
    monkeypatch.setattr(hypervolume, "_MOST_BOXES", 50)
    front = np.random.default_rng(0).dirichlet(np.ones(4), 200)
    assert 10 < len(Boxes.below(front, np.zeros(4), np.ones(4)).lower) <= 50


def test_a_batch_is_spread_along_the_front(model):
    found = suggest_runs(model, 4, objectives={0: "min", 1: "min"}, space=SQUARE)
    assert_allclose(found.X[:, 1], 0.5, atol=0.02)
    assert np.all((found.X[:, 0] > 0.18) & (found.X[:, 0] < 0.82))
    assert pdist(found.X).min() > 0.05
    assert np.all(np.diff(found.scores) < 0)

    later = suggest_runs(model, objectives=[0, 1], space=SQUARE, pending=found.X[:3])
    assert later.scores == pytest.approx(found.scores[3], rel=0.1)


def test_a_front_keeps_limits_and_avoids_failures(model):
    options = {"objectives": [0, "x0"], "maximize": [False, True], "space": SQUARE}
    limited = suggest_runs(model, 2, limits={0: (None, 0.09)}, **options).X
    assert two_bowls(limited)[:, 0].max() < 0.092
    assert_allclose(limited[:, 1], 0.5, atol=0.03)
    first = suggest_runs(model, **options).X
    assert cdist(suggest_runs(model, failed=first, **options).X, first).min() > 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objectives": [0, 1], "objective": 0}, "not both"),
        ({"objectives": [0, 1], "criterion": "variance"}, "objectives is for criterion"),
        ({"objectives": [0, 1], "nuisance": [0]}, "nuisance does not go with several"),
        ({"objectives": [0, 1] * 4}, "at most 6 objectives"),
        ({"candidates": design(5), "nuisance": [0]}, "nuisance does not go with candidates"),
        ({"candidates": design(5) + 2, "space": SQUARE}, "No row of candidates"),
        ({"candidates": design(14)}, "Only 0 of the candidates"),
        ({"candidates": np.ones((4, 3))}, "candidates has 3 columns"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        suggest_runs(model, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"objective": 0},
        {"objectives": [0, 1]},
        {"criterion": "variance"},
        {"criterion": "threshold", "objective": 0, "threshold": 0.1},
    ],
)
def test_candidates_come_back_as_they_were_given(model, options):
    table = np.vstack([design(14), np.random.default_rng(0).uniform(-0.1, 1.1, (300, 2))])
    found = suggest_runs(model, 3, candidates=table, **options)
    assert_array_equal(found.X, table[found.indices])
    assert len(set(found.indices)) == 3
    assert found.indices.min() >= 14


def test_the_best_candidate_is_chosen_within_the_rules(model):
    table = np.random.default_rng(1).random((200, 2))
    losses = two_bowls(table)[:, 0]
    assert suggest_runs(model, objective=0, candidates=table).indices == losses.argmin()
    barred = table[losses.argmin(), 0]
    found = suggest_runs(
        model, objective=0, candidates=table, constraint=lambda X: abs(X[:, 0] - barred) > 0.001
    )
    assert found.indices == np.where(abs(table[:, 0] - barred) > 0.001, losses, np.inf).argmin()


def test_a_candidate_may_lie_beyond_the_runs(model):
    found = suggest_runs(model, criterion="variance", candidates=[[0.5, 0.5], [1.5, -0.25]])
    assert found.X.tolist() == [[1.5, -0.25]]


@pytest.mark.filterwarnings(WEAK_FIT)
def test_a_label_that_no_run_has_gets_advice_that_can_be_followed():
    X = pd.DataFrame({"x": design(12)[:, 0], "metal": ["steel", "brass"] * 6})
    model = Kriging().fit(X, np.sin(5 * X.x) + (X.metal == "steel"))
    stock = [{"metal": "brass", "x": 0.99}, {"metal": "zinc", "x": 0.5}]
    assert suggest_runs(model, candidates=stock[:1], criterion="variance").X.metal.item() == "brass"
    catalogue = pd.DataFrame(stock[:1]).assign(part="B-17")
    assert suggest_runs(model, candidates=catalogue, criterion="variance").indices == 0
    advice = r"'zinc'.* for 'metal', which no run has.*Make such a run"
    for argument in ({"candidates": stock}, {"space": {"metal": ["steel", "zinc"]}}):
        with pytest.raises(ValueError, match=advice):
            suggest_runs(model, **argument)
    with pytest.raises(ValueError, match=advice):
        optimize_setting(model, nuisance={"metal": ["steel", "zinc"]})


def test_a_thin_wedge_between_limits_is_followed_to_its_tip():
    X = qmc.LatinHypercube(5, rng=0).random(15)
    X[0] = 0.5

    def outputs(X):
        return np.c_[X.sum(axis=1), np.diff(X, axis=1)]

    limits = dict.fromkeys(range(1, 5), (-0.001, 0.001))
    found = suggest_runs(
        Kriging().fit(X, outputs(X)), objective=0, limits=limits, space=[(0, 1)] * 5
    )
    assert found.X.max() < 0.05
