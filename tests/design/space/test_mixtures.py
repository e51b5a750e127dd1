"""Factors that sum to a total."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skfkrig._core.simplex import onto_slice, spread_over_slice
from skfkrig.design import DesignSpace, MaxProSampler, Mixture, maxpro_criterion

BLEND = Mixture({"resin": (50, 99), "dye": 1, "filler": (0, 40), "hardener": (5, 20)}, total=100)
RNG = np.random.default_rng(0)


@pytest.mark.parametrize("total", [0.05, 0.8, 1.5])
def test_draws_are_uniform_on_the_slice(total):
    widths = np.array([0.5, 0.02, 1.0, 0.3])
    draws = spread_over_slice(RNG.random((20_000, 4)), widths, np.full(20_000, total))
    assert_allclose(draws @ widths, total)

    first = RNG.random((1_000_000, 3)) * np.minimum(widths[:3], total)
    by_rejection = np.column_stack([first, total - first.sum(axis=1)]) / widths
    by_rejection = by_rejection[np.abs(by_rejection[:, 3] - 0.5) <= 0.5]
    for own, expected in zip(draws.T, by_rejection.T, strict=True):
        assert stats.ks_2samp(own, expected).statistic < 0.015


def test_draws_of_many_components_have_dirichlets_marginals():
    draws = spread_over_slice(RNG.random((20_000, 12)), np.ones(12), np.ones(20_000))
    assert max(stats.kstest(each, stats.beta(1, 11).cdf).statistic for each in draws.T) < 0.015


def test_a_repair_has_the_total_and_moves_no_row_that_had_it():
    widths, totals = np.array([0.5, 0.02, 1.0]), RNG.uniform(0, 1.52, 200)
    repaired = onto_slice(RNG.uniform(-0.2, 1.2, (200, 3)), widths, totals)
    assert_allclose(repaired @ widths, totals)
    assert_allclose(onto_slice(repaired, widths, totals), repaired, atol=1e-12)


def test_a_design_keeps_the_total_the_bounds_and_a_constraint():
    space = {"heat": (20, 80), "blend": BLEND, "mould": ["a", "b"]}
    sampler = MaxProSampler(space, 20, constraint=lambda x: x["resin"] > x["heat"], random_state=0)
    X = sampler.sample(as_frame=True)
    assert list(X) == ["heat", "resin", "dye", "filler", "hardener", "mould"]
    for runs in (X, sampler.augment(X, 5)):
        assert_allclose(runs.iloc[:, 1:5].sum(axis=1), 100)
        assert (runs.resin > runs.heat).all() and runs.hardener.between(5, 20).all()
    assert X.filler.min() < 4 and X.filler.max() > 36


@pytest.mark.parametrize(
    "space",
    [Mixture(3), Mixture(["a", "b", "c"]), [Mixture([(0, 1)] * 3)], {"part": Mixture(3)}],
)
def test_every_spelling_gives_a_design_better_than_random_ones(space):
    X = MaxProSampler(space, 15, random_state=0).sample()
    assert_allclose(X.sum(axis=1), 1)
    random = [maxpro_criterion(RNG.dirichlet([1, 1, 1], 15), space) for _ in range(20)]
    assert maxpro_criterion(X, space) < min(random)


def test_a_design_space_goes_there_and_back_and_is_saved():
    space = pickle.loads(pickle.dumps(DesignSpace(BLEND)))
    X = space.inverse_transform(RNG.random((30, 4)))
    assert_allclose(X.sum(axis=1), 100)
    assert_allclose(space.inverse_transform(space.transform(X)), X)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (Mixture({"a": (0, 0.3), "b": (0, 0.3)}), "between 0 and 0.6"),
        (Mixture({"a": (0, 1), "b": 0.5}), "two components that are not held"),
        (Mixture({"a": (1, 0), "b": (0, 1)}), "bounds"),
        (Mixture(["a"]), "two or more"),
        (Mixture(3, total=0), "total"),
        ({"a": (0, 1), "blend": Mixture(["a", "b"])}, "'a' twice"),
    ],
)
def test_bad_mixtures_are_refused(space, message):
    with pytest.raises(ValueError, match=message):
        MaxProSampler(space).sample()
