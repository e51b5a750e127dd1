from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

from skfkrig.design import (
    Discrete,
    MaxProSampler,
    maxpro_criterion,
    projection_metrics,
    run_order,
)


def test_criterion_matches_the_formulas():
    U = design(9, 3)
    pairs = list(combinations(range(9), 2))
    terms = np.array([1 / np.prod((U[i] - U[j]) ** 2) for i, j in pairs])
    assert maxpro_criterion(U) == pytest.approx(terms.mean() ** (1 / 3))
    assert maxpro_criterion(10 + 5 * U, [(10, 15)] * 3) == pytest.approx(maxpro_criterion(U))

    labels = np.array(list("aabbbcccc"))
    tied = np.array([0, 0.5, 1] * 3)
    label_gaps = np.array([1 if labels[i] == labels[j] else 2 for i, j in pairs])
    tied_gaps = np.array([(abs(tied[i] - tied[j]) + 1 / 3) ** 2 for i, j in pairs])
    mixed_terms = terms / (label_gaps * tied_gaps)
    mixed = pd.DataFrame(U, columns=list("abc")).assign(label=labels, tied=tied)
    assert maxpro_criterion(mixed) == pytest.approx(mixed_terms.mean() ** (1 / 5))


def test_a_tie_never_improves_the_criterion():
    apart, tied = design(6), design(6)
    tied[0, 0] = tied[1, 0]
    with pytest.warns(UserWarning, match=r"continuous factors \['x0'\] have ties"):
        assert maxpro_criterion(tied, 2) == np.inf
    with pytest.warns(UserWarning, match=r"\['x0'\] have a few ties"):
        maxpro_criterion(tied)

    space = [Discrete(range(6)), (0, 1)]
    apart[:, 0], tied[:, 0] = [0, 1, 2, 3, 4, 5], [1, 1, 2, 3, 4, 5]
    assert maxpro_criterion(apart, space) < maxpro_criterion(tied, space) < np.inf


def test_first_rows_of_an_ordered_design_beat_a_random_order():
    U = MaxProSampler(4, 60, random_state=0).sample()
    rng = np.random.default_rng(0)
    order = run_order(U, n_nominal=24)
    assert sorted(order) == list(range(60))
    for n in (10, 24, 40):
        best_at_random = min(maxpro_criterion(rng.permutation(U)[:n]) for _ in range(20))
        assert maxpro_criterion(U[order[:n]]) < best_at_random
    every_order = [run_order(U, first=first) for first in range(60)]
    best_of_all = min(maxpro_criterion(U[other[:24]]) for other in every_order)
    assert maxpro_criterion(U[order[:24]]) == pytest.approx(best_of_all)


@pytest.fixture(scope="module")
def measured():
    """Two numeric columns, a column of labels, and the metrics of the three."""
    U = design(12, 2)
    labels = np.array(["a", "b", "c"] * 4)
    frame = pd.DataFrame({"u": U[:, 0], "v": U[:, 1], "z": labels})
    return U, labels, projection_metrics(frame, n_points=4096)


def test_numeric_metrics_match_the_formulas(measured):
    U, _, metrics = measured
    distances = pdist(U)
    closest_in_one_column = np.diff(np.sort(U, axis=0), axis=0).min()
    assert_allclose(metrics.min_distance, [closest_in_one_column, distances.min(), np.nan])
    assert metrics.maximin[1] == pytest.approx(np.mean(distances**-4.0) ** -0.25)
    assert metrics.discrepancy[1] == pytest.approx(qmc.discrepancy(U))
    grid = list(product(np.linspace(0, 1, 200), repeat=2))
    to_nearest_run = cdist(grid, U).min(axis=1)
    assert metrics.max_distance[1] == pytest.approx(to_nearest_run.max(), rel=0.05)


def test_label_metrics_match_the_formulas(measured):
    _, _, metrics = measured
    # Of the 66 pairs, 18 share a label. Any label is that of 4 runs, and differs from 8.
    assert metrics.label_maximin[0] == pytest.approx(((18 + 48 / 2) / 66) ** -0.5)
    assert metrics.label_minimax[0] == pytest.approx(((4 + 8 / 2) / 12) ** -0.5)


def test_kriging_metrics_match_the_formulas(measured):
    U, labels, metrics = measured
    labels_differ = labels[:, None] != labels
    R = np.exp(-5 * cdist(U, U, "sqeuclidean") - labels_differ) + 1e-6 * np.eye(12)
    assert_allclose(metrics.log_det[2], np.linalg.slogdet(R)[1])
    assert_allclose(metrics.condition_number[2], np.linalg.cond(R))
    assert 0 < metrics.prediction_variance[2] < 2


def test_too_many_projections_are_sampled():
    metrics = projection_metrics(design(9, 30), dimensions=[15], max_projections=3)
    assert len(metrics.maximin) == 1
