from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import design, differences, peak_bytes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from skfkrig.design import (
    Discrete,
    MaxProEngine,
    MaxProSampler,
    Nested,
    maxpro_criterion,
    projection_metrics,
    run_order,
)
from skfkrig.design._anneal import _interactions, swap_prices
from skfkrig.design._levels import _log_sum, _Stretches
from skfkrig.design._pairs import Geometry


def sample(space, n, **options):
    return MaxProSampler(space, n, **{"random_state": 0} | options).sample()


def is_latin(U):
    return np.allclose(np.sort(U, axis=0).T, (np.arange(len(U)) + 0.5) / len(U))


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


def test_swap_prices_match_recomputed_sums():
    U, geometry = design(8, 3), Geometry(np.zeros(3, bool), np.zeros(3))
    P, log_scale = geometry.pair_matrix(U)
    gap = geometry.gap(0, U[:, :1], U[:, 0])
    W, G = P * gap, 1 / (gap + np.diag(np.full(8, np.inf)))

    def change(*swaps):
        V = U.copy()
        for i, k in swaps:
            V[[i, k], 0] = V[[k, i], 0]
        return np.exp(geometry.log_sum(V) - log_scale) - P.sum() / 2

    prices = swap_prices(W, G, P.sum(1), np.arange(8))
    assert_allclose(prices, [[change((i, k)) for k in range(8)] for i in range(8)], atol=1e-9)
    coupling = _interactions(W, G, np.array([0, 2]), np.array([5, 3]))
    assert prices[0, 5] + prices[2, 3] + coupling[0, 1] == pytest.approx(change((0, 5), (2, 3)))


def test_gradient_of_the_continuous_stage():
    U, geometry = design(9, 3), Geometry(np.zeros(3, bool), np.zeros(3))
    stretches = _Stretches(U, {0: np.arange(2, 9), 2: np.arange(2, 9)}, np.array([0, 0, 1e-3]))
    assert_allclose(stretches.values(stretches.shares(stretches.start)), U[stretches.cells])
    expected = differences(lambda x: _log_sum(x, U, geometry, 2, stretches)[0], stretches.start)
    assert_allclose(_log_sum(stretches.start, U, geometry, 2, stretches)[1], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("n", "p", "lhd", "continuous"),
    [(30, 3, 29.6, 25.9), (50, 5, 29.0, 25.6), (100, 10, 28.3, 24.9)],
)
def test_quality(n, p, lhd, continuous):
    for kind, limit in [("lhd", lhd), ("continuous", continuous)]:
        designs = [sample(p, n, kind=kind, random_state=seed) for seed in range(5 if n < 99 else 1)]
        assert np.median([maxpro_criterion(U, p) for U in designs]) <= limit
        assert is_latin(designs[0]) == (kind == "lhd")


def test_more_effort_and_more_starts_are_better():
    scores = [maxpro_criterion(sample(5, 40, effort=effort)) for effort in (0.02, 0.2, 4)]
    assert scores == sorted(scores, reverse=True)
    series, parallel = (sample(5, 40, effort=0.02, n_restarts=5, n_jobs=k) for k in (1, 2))
    assert_array_equal(series, parallel)
    assert maxpro_criterion(series) <= scores[0]


def test_projections_beat_scipys_optimised_design():
    ours, scipys = (
        sample(10, 100),
        qmc.LatinHypercube(10, optimization="random-cd", rng=0).random(100),
    )
    for k in range(3, 10):
        worst = [
            min(pdist(U[:, c]).min() for c in combinations(range(10), k)) for U in (ours, scipys)
        ]
        assert worst[0] > worst[1]


@pytest.mark.parametrize(
    ("n", "levels"),
    [
        (25, [5] * 3),
        (24, [6, 4]),
        (16, [4] * 5),
        (12, [2] * 9),
        (27, [3] * 7),
        (16, [4, 2, 2, 2]),
        (18, [2, 3, 3, 3]),
    ],
)
def test_labels_are_balanced_in_every_pair(n, levels):
    X = sample([(0, 1)] * 3 + [list(range(m)) for m in levels], n)
    assert is_latin(X[:, :3])
    for a, b in combinations(X[:, 3:].T, 2):
        assert np.ptp(pd.crosstab(a, b).to_numpy()) == 0


def test_mixed_space_with_a_nominal_run():
    space = {
        "hardness": stats.norm(111, 16),
        "rake": stats.expon(scale=0.01),
        "size": [8, 2, 4],
        "flutes": Discrete([4, 2, 3, 9]),
        "angle": Nested("edge", "chamfer", (17, 20)),
        "edge": ["chamfer", "hone"],
    }
    nominal = {"hardness": 111, "rake": 0, "size": 2, "flutes": 3, "edge": "hone"}
    for kind in ("lhd", "continuous"):
        X = MaxProSampler(space, 12, fixed=nominal, kind=kind, random_state=0).sample(as_frame=True)
        assert X.iloc[0].dropna().to_dict() == nominal
        assert X["size"].value_counts().to_dict() == {8: 4, 2: 4, 4: 4}
        assert X.flutes.value_counts().to_dict() == {2: 3, 3: 3, 4: 3, 9: 3}
        assert_array_equal(X.angle.isna(), X.edge == "hone")
        assert X.angle.dropna().between(17, 20).sum() == 6
        assert X.hardness.between(70, 152).all()
        assert X.hardness.nunique() == X.rake.nunique() == 12


@pytest.mark.parametrize("unit", [1e-7, 1e6])
@pytest.mark.parametrize("count", [1, 12])
@pytest.mark.parametrize("kind", ["lhd", "continuous"])
def test_augmenting_a_design_with_ties(unit, count, kind):
    grid = np.array([[a, b] for a in (0, 0.5, 1) for b in (0, 0.5, 1)])
    old = unit * (1 + grid)
    new = MaxProSampler([(unit, 2 * unit)] * 2, kind=kind, random_state=0).augment(old, count)
    assert_array_equal(old, unit * (1 + grid))
    both = np.vstack([grid, new / unit - 1])
    assert new.shape == (count, 2)
    assert pdist(both).min() > 0.12
    assert min(np.diff(np.unique(column.round(9))).min() for column in both.T) > 0.02


def test_augmenting_evens_out_the_labels():
    sampler = MaxProSampler({"a": (0, 1), "b": ["x", "y", "z"]}, random_state=0)
    old = pd.DataFrame({"b": ["x", "x", "x", "y"], "a": [0.1, 0.3, 0.6, 0.9]})
    assert sampler.augment(old, 5).b.value_counts().to_dict() == {"y": 2, "z": 3}


def test_constraints():
    X = sample({"a": (0, 1), "b": (0, 1)}, 20, constraint=lambda x: x["a"] + x["b"] < 0.1414)
    assert X.shape == (20, 2)
    assert X.sum(1).max() < 0.1414
    assert pdist(X).min() > 0.01
    with pytest.raises(ValueError, match="acceptance rate 0"):
        sample(2, 5, constraint=lambda X: X[:, 0] > 2)
    with pytest.raises(ValueError, match="one bool for each"):
        sample(2, 5, constraint=lambda x: x[0] > x[1])


@pytest.mark.parametrize(
    ("n", "p", "effort"), [(1, 2, 1), (5, 2, 1), (500, 2, 0.3), (1000, 50, 0.05), (20, 300, 0.1)]
)
def test_awkward_sizes(n, p, effort):
    U = sample(p, n, effort=effort)
    assert is_latin(U)
    if n > 1:
        assert abs(np.corrcoef(U.T)[0, 1]) < 0.7
        assert maxpro_criterion(U) < maxpro_criterion(design(n, p))


def test_subsets_spread_out_in_linear_memory():
    X = np.random.default_rng(0).random((100_000, 3))
    sampler = MaxProSampler(n_samples=500, random_state=0)
    assert peak_bytes(lambda: sampler.fit(X)) < 10 * X.nbytes
    assert len(set(sampler.sample_indices_)) == 500
    assert pdist(X[sampler.sample_indices_]).min() > 4 * pdist(X[:500]).min()


def test_subsets_of_ties_repeats_and_labels():
    rows = [(a, b, c) for a in range(4) for b in (0, 1e6) for c in "uvw"] * 5
    frame = pd.DataFrame(rows, columns=list("abc"))
    X, y = MaxProSampler(n_samples=24, random_state=0).fit_resample(frame, frame.a)
    assert not X.duplicated().any()
    assert_array_equal(X.index, y.index)


def test_first_rows_of_an_ordered_design_beat_a_random_order():
    U, rng = sample(4, 60), np.random.default_rng(0)
    order = run_order(U, n_nominal=24)
    assert sorted(order) == list(range(60))
    for n in (10, 24, 40):
        assert maxpro_criterion(U[order[:n]]) < min(
            maxpro_criterion(rng.permutation(U)[:n]) for _ in range(20)
        )
    best = min(maxpro_criterion(U[run_order(U, first=k)[:24]]) for k in range(60))
    assert maxpro_criterion(U[order[:24]]) == pytest.approx(best)


def test_engine_extends_and_resets():
    engine = MaxProEngine(3, rng=0)
    first, more = engine.random(15), engine.random(10)
    assert is_latin(first)
    apart = np.vstack([first, MaxProEngine(3, rng=1).random(10)])
    assert maxpro_criterion(np.vstack([first, more])) < 0.7 * maxpro_criterion(apart)
    assert_array_equal(engine.reset().random(15), first)
    assert engine.integers(0, u_bounds=5, n=2).shape == (2, 3)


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


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (None, "space must be"),
        ([[0, 1], [0, 10]], "for a range"),
        ({"a": [None, "x"]}, "none None"),
        ({"a": (2, 1)}, "'a' must be a tuple"),
        ({"a": ["x", "x"]}, "distinct levels"),
        ({"a": stats.norm(0, -1)}, "no median"),
        ({"a": (0, 1), "b": Nested("a", 0, (0, 1))}, "nested in level 0 of 'a'"),
    ],
)
def test_bad_spaces_are_named(space, message):
    with pytest.raises(ValueError, match=message):
        sample(space, 4)


def test_nesting_is_read_from_data():
    space = {"edge": ["chamfer", "hone"], "angle": Nested("edge", "chamfer", (17, 20)), "a": (0, 1)}
    X = MaxProSampler(space, 12, random_state=0).sample(as_frame=True)
    more = MaxProSampler(random_state=0).augment(X, 4)
    assert_array_equal(more.angle.isna(), more.edge == "hone")
    with pytest.raises(ValueError, match=r"'a' has NaN .* rows \[0\]"):
        MaxProSampler().fit(X.assign(a=X.a.where(X.index > 0)))
