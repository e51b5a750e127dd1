"""Correlated factors: their copula, what samples give, and their designs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr, ndtri
from scipy.stats import kstest, lognorm, norm, poisson
from sklearn.base import clone

from skfkrig._core.sampling import unit_draws
from skfkrig.design import (
    Correlated,
    DesignSpace,
    Discrete,
    MaxProSampler,
    Mixture,
    Nested,
    maxpro_criterion,
)
from skfkrig.design._space.factors import Factors

R = np.array([[1, 0.8, -0.3], [0.8, 1, 0.1], [-0.3, 0.1, 1]])
NORMALS = {"a": norm(), "b": norm(), "c": norm()}
PAIR = Correlated({"a": norm(), "b": norm()}, 0.9)


def uniforms(count, dimension):
    return unit_draws(count, dimension, np.random.default_rng(0))


def normal_samples(count):
    return np.random.default_rng(0).multivariate_normal(np.zeros(3), R, count)


def draws_of(space, dimension):
    return DesignSpace(space).inverse_transform(uniforms(2**14, dimension))


@pytest.mark.parametrize("held", [[], [0], [1], [2, 0]])
def test_spread_gives_the_conditional_normal_law(held):
    free = [index for index in range(3) if index not in held]
    values = np.array([1.5, -0.7])[: len(held)]
    U = uniforms(2**13, 3)
    U[:, held] = ndtr(values)
    found = Factors.parse(Correlated(NORMALS, R)).spread(U, held)
    slopes = R[np.ix_(free, held)] @ np.linalg.inv(R[np.ix_(held, held)])
    covariance = R[np.ix_(free, free)] - slopes @ R[np.ix_(held, free)]
    assert_array_equal(found[:, held], U[:, held])
    assert_allclose(ndtri(found[:, free]).mean(axis=0), slopes @ values, atol=0.005)
    assert_allclose(np.cov(ndtri(found[:, free]).T), covariance.squeeze(), atol=0.005)


@pytest.mark.parametrize("held", [[], [1], [0, 1]])
def test_perfectly_correlated_members_move_as_one(held):
    signs = np.array([1, 1, -1])
    U = uniforms(64, 3)
    U[:, 0] = U[:, 1]
    scores = ndtri(Factors.parse(Correlated(NORMALS, np.outer(signs, signs))).spread(U, held))
    assert_allclose(scores, np.outer(ndtri(U[:, 1]), signs), atol=1e-6)


def test_a_table_of_correlations_goes_by_its_names():
    frame = pd.DataFrame(R, index=list("abc"), columns=list("abc"))
    expected = draws_of(Correlated(NORMALS, R), 3)
    assert_allclose(draws_of(Correlated(NORMALS, frame.loc[[*"bca"], [*"cab"]]), 3), expected)
    some = Correlated({"c": norm(), "a": norm()}, frame)
    assert np.corrcoef(draws_of(some, 2).T)[0, 1] == pytest.approx(-0.3, abs=0.005)


def test_polars_tables_serve_as_samples_and_as_correlations():
    pl = pytest.importorskip("polars")
    samples = pl.DataFrame(normal_samples(3000), schema=list("abc"), orient="row")
    for space in (samples, Correlated(NORMALS, samples.select(*"cab").corr())):
        assert_allclose(np.corrcoef(draws_of(space, 3).T), R, atol=0.04)


@pytest.mark.parametrize(
    ("marginals", "correlation", "message"),
    [
        (NORMALS, -0.9, "not positive semidefinite"),
        (NORMALS, 1.2, "between -1 and 1"),
        (NORMALS, np.nan, "no NaN"),
        (NORMALS, 0.5 * R, "covariance"),
        (NORMALS, np.triu(R), "symmetric"),
        (NORMALS, np.eye(2), "3 x 3"),
        (NORMALS, "high", "one number"),
        (NORMALS, pd.DataFrame(R, columns=list("abz")), "a row and a column"),
        ({"a": norm(), "b": ["x", "y"]}, 0.5, "'b' must be a distribution"),
        ({"a": norm(), "b": Mixture(2)}, 0.5, "'b' must be a distribution"),
        (pd.DataFrame(R), 0.5, "from_samples"),
    ],
)
def test_bad_arguments_are_refused_at_once(marginals, correlation, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Correlated(marginals, correlation)


def test_a_correlated_parent_is_refused():
    group = Correlated({"n": Discrete([1, 2]), "a": norm()}, 0.5)
    with pytest.raises(ValueError, match="out of Correlated"):
        MaxProSampler({"group": group, "gap": Nested("n", 2, (0, 1))}).sample()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"a": [0, 1], "b": [2, 3]}), "10 rows"),
        (pd.DataFrame({"a": [np.nan, *range(11)]}), "'a' have NaN"),
        (pd.DataFrame({"a": range(12), "b": ["x", "y"] * 6}), "'b' are not numbers"),
    ],
)
def test_bad_samples_are_refused(table, message):
    with pytest.raises(ValueError, match=message):
        MaxProSampler(table).sample()


@pytest.mark.parametrize("law", [norm(3, 2), lognorm(0.5)])
def test_a_marginal_follows_its_samples_and_has_tails_beyond_them(law):
    values = law.ppf((np.arange(500) + 0.5) / 500)
    (marginal,) = Correlated.from_samples(values[:, None]).marginals
    probabilities = np.array([1e-6, 0.1, 0.5, 0.99, 1 - 1e-6])
    assert_allclose(marginal.ppf(probabilities), law.ppf(probabilities), rtol=1e-3)
    assert_allclose(marginal.cdf(marginal.ppf(probabilities)), probabilities)


def test_tails_keep_the_sign_of_the_samples():
    positive = np.random.default_rng(0).exponential(size=(50, 2))
    first, second = Correlated.from_samples(positive * [1, -1]).marginals
    assert 0 < first.ppf(1e-12) < positive[:, 0].min()
    assert second.ppf(1 - 1e-12) < 0


def test_tied_whole_and_constant_columns_keep_their_values_and_their_dependence():
    a, b, c = normal_samples(4000).T
    columns = {"a": a, "on": (b > 0.5) * 2.5, "count": np.rint(50 + 10 * c).astype(int)}
    table = pd.DataFrame(columns | {"g": 9.81, "alloy": "Ti64"})
    group = Correlated.from_samples(table)
    assert_allclose(group.correlation[:3, :3], R, atol=0.04)
    drawn = DesignSpace(group).inverse_transform(uniforms(2**12, 5), as_frame=True)
    assert set(drawn.on) == {0, 2.5}
    assert drawn["count"].dtype.kind == "i"
    assert set(drawn.g) == {9.81}
    assert set(drawn.alloy) == {"Ti64"}
    assert_allclose(drawn[[*columns]].mean(), table[[*columns]].mean(), atol=0.02)


def bent_samples():
    a, b, other = np.random.default_rng(0).normal(size=(3, 1500))
    return pd.DataFrame({"x": a, "other": other, "y": a**2 + 0.3 * b})


def test_a_bent_ridge_is_kept_also_in_a_saved_copy():
    saved = pickle.dumps(Correlated.from_samples(bent_samples()))
    assert b"skfkrig.design._" not in saved
    x, _, y = draws_of(pickle.loads(saved), 3).T
    assert np.std(y - x**2) < 0.45  # the samples have 0.3, and a Gaussian copula gives 2


def test_separate_modes_are_kept():
    a, b, c = np.random.default_rng(0).normal(size=(3, 600))
    x, y = draws_of(Correlated.from_samples((0.2 * np.array([a, b]) + np.sign(c)).T), 2).T
    assert np.mean(x * y < 0) < 0.005  # a Gaussian copula gives 0.28


def test_clusters_give_uniform_margins_and_agree_with_their_conditional_laws():
    factors, U = Factors.parse(bent_samples()), uniforms(2**12, 3)
    drawn = factors.spread(U)
    assert max(kstest(column, "uniform").statistic for column in drawn.T) < 0.01
    assert_allclose(factors.independent(drawn), U, atol=1e-6)
    given_y = factors.spread(U, held=[2])  # whose uniform values are its own marginal law
    assert_array_equal(given_y[:, 2], U[:, 2])
    counts = [np.histogramdd(rows, 3, [(0, 1)] * 3)[0] / len(U) for rows in (drawn, given_y)]
    assert_allclose(*counts, atol=0.005)


def test_a_shape_that_no_copula_follows_gets_a_warning():
    fractions = np.random.default_rng(0).dirichlet([2, 2, 2], 2000)
    with pytest.warns(UserWarning, match="shape that their copula loses"):
        Correlated.from_samples(fractions)


def test_repeated_rows_and_nearly_equal_columns_are_no_misfit():
    a, b, _ = np.repeat(normal_samples(500), 8, axis=0).T
    group = Correlated.from_samples(np.column_stack([a, b, a + 0.003 * b]))
    assert_allclose(group.correlation[0], [1, 0.8, 1], atol=0.04)


def test_the_transformer_goes_there_and_back_and_is_saved_as_plain_data():
    samples = pd.DataFrame(normal_samples(200), columns=list("abc"))
    samples["c"] = np.rint(100 * samples.c).astype(int)
    space = DesignSpace({"x": (0, 2), "group": Correlated.from_samples(samples)})
    X = space.inverse_transform(uniforms(64, 4))
    assert_allclose(space.transform(X)[:, :3], uniforms(64, 4)[:, :3])
    assert_allclose(space.inverse_transform(space.transform(X)), X)
    saved = pickle.dumps(space)
    assert b"skfkrig.design._" not in saved
    for twin in (pickle.loads(saved), clone(space)):
        assert_array_equal(twin.inverse_transform(uniforms(64, 4)), X)


@pytest.mark.parametrize(
    "arguments",
    [{}, {"kind": "continuous"}, {"fixed": {"x": 0.5, "a": 1, "b": 1.2}}],
    ids=["plain", "continuous", "fixed"],
)
def test_a_design_fills_the_cloud_evenly(arguments):
    space = {"x": (0, 1), "pair": PAIR}
    sampler = MaxProSampler(space, 30, effort=0.2, random_state=0, **arguments)
    X = sampler.sample()
    for _, a, b in (X.T, np.vstack([X, sampler.augment(X, 30)]).T):
        assert kstest(a, "norm").statistic < 0.07
        assert kstest((b - 0.9 * a) / np.sqrt(1 - 0.9**2), "norm").statistic < 0.07
    at_random = DesignSpace(space).inverse_transform(np.random.default_rng(0).random((30, 3)))
    assert maxpro_criterion(X, space) < maxpro_criterion(at_random, space) / 2


def test_a_design_keeps_a_constraint_and_a_mixture_beside_correlated_factors():
    space = {"pair": PAIR, "blend": Mixture(["u", "v", "w"])}
    sampler = MaxProSampler(space, 30, constraint=lambda x: x["b"] < 0.5, random_state=0)
    X = sampler.sample(as_frame=True)
    assert 0.2 < X.b.max() < 0.5
    assert X.a.corr(X.b) > 0.7
    assert_allclose(X.u + X.v + X.w, 1)


def test_a_design_of_discrete_members_is_correlated_and_repeats_no_run():
    group = Correlated({"n": poisson(6), "size": Discrete(range(8)), "held": 2}, 0.8)
    X = MaxProSampler(group, 20, effort=0.2, random_state=0).sample(as_frame=True)
    assert not X.duplicated().any()
    assert X.n.corr(X["size"]) > 0.6
