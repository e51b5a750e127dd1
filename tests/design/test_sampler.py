from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import design, peak_bytes
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from skfkrig.design import (
    Discrete,
    MaxProEngine,
    MaxProSampler,
    Nested,
    maxpro_criterion,
)


def sample(space, n, random_state=0, **options):
    return MaxProSampler(space, n, random_state=random_state, **options).sample()


def is_latin(U):
    centres = (np.arange(len(U)) + 0.5) / len(U)
    return np.allclose(np.sort(U, axis=0).T, centres)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "p", "lhd", "continuous"),
    [(30, 3, 29.6, 25.9), (50, 5, 29.0, 25.6), (100, 10, 28.3, 24.9)],
)
def test_quality(n, p, lhd, continuous):
    n_seeds = 5 if n < 100 else 1
    for kind, limit in [("lhd", lhd), ("continuous", continuous)]:
        designs = [sample(p, n, kind=kind, random_state=seed) for seed in range(n_seeds)]
        assert np.median([maxpro_criterion(U, p) for U in designs]) <= limit
        assert is_latin(designs[0]) == (kind == "lhd")


@pytest.mark.slow
def test_more_effort_and_more_starts_are_better():
    scores = [maxpro_criterion(sample(5, 40, effort=effort)) for effort in (0.02, 0.2, 4)]
    assert scores == sorted(scores, reverse=True)
    series = sample(5, 40, effort=0.02, n_restarts=5, n_jobs=1)
    parallel = sample(5, 40, effort=0.02, n_restarts=5, n_jobs=2)
    assert_array_equal(series, parallel)
    assert maxpro_criterion(series) <= scores[0]


@pytest.mark.slow
def test_projections_beat_scipys_optimised_design():
    def closest_in_any_projection(U, k):
        return min(pdist(U[:, columns]).min() for columns in combinations(range(10), k))

    ours = sample(10, 100)
    scipys = qmc.LatinHypercube(10, optimization="random-cd", rng=0).random(100)
    for k in range(3, 10):
        assert closest_in_any_projection(ours, k) > closest_in_any_projection(scipys, k)


@pytest.mark.slow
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
    numeric_factors = [(0, 1)] * 3
    label_factors = [list(range(count)) for count in levels]
    X = sample(numeric_factors + label_factors, n)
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
    for column in both.T:
        levels = np.unique(column.round(9))
        assert np.diff(levels).min() > 0.02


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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "p", "effort"), [(1, 2, 1), (5, 2, 1), (500, 2, 0.3), (1000, 50, 0.05), (20, 300, 0.1)]
)
def test_awkward_sizes(n, p, effort):
    U = sample(p, n, effort=effort)
    assert is_latin(U)
    if n > 1:
        assert abs(np.corrcoef(U.T)[0, 1]) < 0.7
        assert maxpro_criterion(U) < maxpro_criterion(design(n, p))


@pytest.mark.slow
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


def test_engine_extends_and_resets():
    engine = MaxProEngine(3, rng=0)
    first = engine.random(15)
    more = engine.random(10)
    assert is_latin(first)
    apart = np.vstack([first, MaxProEngine(3, rng=1).random(10)])
    assert maxpro_criterion(np.vstack([first, more])) < 0.7 * maxpro_criterion(apart)
    assert_array_equal(engine.reset().random(15), first)
    assert engine.integers(0, u_bounds=5, n=2).shape == (2, 3)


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


def test_a_discrete_factor_is_not_a_count():
    with pytest.raises(TypeError, match="'x0' needs a list of its values"):
        MaxProSampler([Discrete(5)]).sample()


@pytest.mark.parametrize("values", [np.arange(23), np.arange(200), np.geomspace(1, 1e4, 90)])
def test_a_discrete_factor_with_spare_values_is_spread_by_rank_and_repeats_none(values):
    sampler = MaxProSampler([Discrete(values), (0, 1)], 12, effort=0.1, random_state=0)
    X = sampler.sample()
    places = (np.searchsorted(values, np.sort(X[:, 0])) + 0.5) / len(values)
    assert np.abs(places - (np.arange(12) + 0.5) / 12).max() < 0.51 / len(values)
    ranks = np.searchsorted(values, np.sort(np.r_[X[:, 0], sampler.augment(X, 10)[:, 0]]))
    assert np.diff(ranks).min() > 0
    assert np.diff(ranks).max() <= np.ceil(len(values) / 12)
