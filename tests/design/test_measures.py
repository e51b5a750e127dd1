from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from skfkrig.design import (
    MaxProSampler,
    maxpro_criterion,
    projection_metrics,
    run_order,
)


def test_criterion_matches_the_formulas():
    U, labels, tied = design(9, 3), np.array(list("aabbbcccc")), np.array([0, 0.5, 1] * 3)
    pairs = list(combinations(range(9), 2))
    plain = np.array([1 / np.prod((U[i] - U[j]) ** 2) for i, j in pairs])
    assert maxpro_criterion(U) == pytest.approx(plain.mean() ** (1 / 3))
    rest = [
        (1 + (labels[i] != labels[j])) * (abs(tied[i] - tied[j]) + 1 / 3) ** 2 for i, j in pairs
    ]
    mixed = pd.DataFrame(U, columns=list("abc")).assign(label=labels, tied=tied)
    assert maxpro_criterion(mixed) == pytest.approx(np.mean(plain / rest) ** (1 / 5))
    assert maxpro_criterion(10 + 5 * U, [(10, 15)] * 3) == pytest.approx(maxpro_criterion(U))


def test_first_rows_of_an_ordered_design_beat_a_random_order():
    U, rng = MaxProSampler(4, 60, random_state=0).sample(), np.random.default_rng(0)
    order = run_order(U, n_nominal=24)
    assert sorted(order) == list(range(60))
    for n in (10, 24, 40):
        assert maxpro_criterion(U[order[:n]]) < min(
            maxpro_criterion(rng.permutation(U)[:n]) for _ in range(20)
        )
    best = min(maxpro_criterion(U[run_order(U, first=k)[:24]]) for k in range(60))
    assert maxpro_criterion(U[order[:24]]) == pytest.approx(best)


def test_projection_metrics_match_the_formulas():
    U, labels = design(12, 2), np.array(["a", "b", "c"] * 4)
    found = projection_metrics(
        pd.DataFrame({"u": U[:, 0], "v": U[:, 1], "z": labels}), n_points=4096
    )
    d = pdist(U)
    R = np.exp(
        -5 * np.sum((U[:, None] - U) ** 2, -1) - (labels[:, None] != labels)
    ) + 1e-6 * np.eye(12)
    assert_allclose(
        found.min_distance, [min(pdist(u[:, None]).min() for u in U.T), d.min(), np.nan]
    )
    assert found.maximin[1] == pytest.approx(np.mean(d**-4.0) ** -0.25)
    assert found.discrepancy[1] == pytest.approx(qmc.discrepancy(U))
    assert found.label_maximin[0] == pytest.approx(((18 + 48 / 2) / 66) ** -0.5)
    assert found.label_minimax[0] == pytest.approx((8 / 12) ** -0.5)
    assert_allclose(
        [found.log_det[2], found.condition_number[2]], [np.linalg.slogdet(R)[1], np.linalg.cond(R)]
    )
    grid = np.dstack(np.meshgrid(*[np.linspace(0, 1, 200)] * 2)).reshape(-1, 1, 2)
    assert found.max_distance[1] == pytest.approx(
        np.linalg.norm(grid - U, axis=-1).min(1).max(), rel=0.05
    )
    assert 0 < found.prediction_variance[2] < 2
    assert len(projection_metrics(design(9, 30), dimensions=[15], max_projections=3).maximin) == 1
