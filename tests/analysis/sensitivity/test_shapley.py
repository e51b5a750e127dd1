"""Shapley effects against closed forms and brute force."""

import tracemalloc
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfkrig import FunctionalKriging, Kriging
from skfkrig.analysis import shapley_effects, sobol_indices
from skfkrig.analysis._sensitivity.orders import plans
from skfkrig.design import Correlated, MaxProSampler, Mixture, Nested

THREE = np.array([[1, 0.5, -0.3], [0.5, 1, 0.4], [-0.3, 0.4, 1]])
SQUARE = [(0, 1)] * 2
T = np.linspace(0, 1, 11)


def by_definition(explained, n_inputs):
    """Average each input's gain in the explained variance over all orders."""
    gains = np.zeros(n_inputs)
    for order in map(list, permutations(range(n_inputs))):
        gains[order] += np.diff([0, *(explained(order[: k + 1]) for k in range(n_inputs))])
    return gains / gains.sum()


def of_plane(slopes, correlation):
    def explained(known):
        covariances = correlation[known] @ slopes
        return covariances @ np.linalg.solve(correlation[np.ix_(known, known)], covariances)

    return by_definition(explained, len(slopes))


def plane(slopes):
    X = 8 * design(5 * len(slopes), len(slopes)) - 4
    return Kriging().fit(X, X @ slopes)


def normals(correlation):
    return Correlated([norm()] * len(correlation), correlation)


@pytest.fixture(scope="module")
def model():
    return plane([1, 2, 3])


@pytest.mark.parametrize("seed", range(3))
def test_a_plane_of_correlated_normals(model, seed):
    found = shapley_effects(model, space=normals(THREE), random_state=seed)
    assert_allclose(found.effects, of_plane([1, 2, 3], THREE), atol=0.003)
    assert found.effects.sum() == pytest.approx(1, abs=1e-12)
    assert found.effects_along_t is None


def test_a_curved_function_of_correlated_ranges_against_brute_force():
    def function(a, b, c):
        return np.sin(4 * a) + 3 * (b - 0.3) ** 2 * c

    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    independent = np.stack(np.meshgrid(*[nodes] * 3, indexing="ij"), axis=-1).reshape(-1, 3)
    masses = np.einsum("i,j,k->ijk", *[weights / weights.sum()] * 3)

    def explained(known):
        order = known + [index for index in range(3) if index not in known]
        scores = independent @ np.linalg.cholesky(THREE[np.ix_(order, order)]).T
        y = function(*norm.cdf(scores[:, np.argsort(order)]).T).reshape(masses.shape)
        inner = tuple(range(len(known), 3))
        sums = np.sum(masses * y, axis=inner)
        return np.sum(sums**2 / masses.sum(axis=inner)) - np.sum(sums) ** 2

    fitted = Kriging().fit(design(60, 3), function(*design(60, 3).T))
    for seed in range(3):
        found = shapley_effects(fitted, space=Correlated([(0, 1)] * 3, THREE), random_state=seed)
        assert_allclose(found.effects, by_definition(explained, 3), atol=0.005)


@pytest.mark.slow
def test_many_inputs_by_sampled_orders():
    """Independent blocks split the variance, and each then splits its own share."""
    slopes = np.array([[1, 2, 3], [3, -1, 0], [0, 0, 2], [1, 1, 1]])
    variances = np.sum(slopes @ THREE * slopes, axis=1)
    exact = [each * of_plane(own, THREE) for own, each in zip(slopes, variances, strict=True)]
    found = shapley_effects(plane(slopes.ravel()), space=normals(np.kron(np.eye(4), THREE)))
    assert_allclose(found.effects, np.ravel(exact) / variances.sum(), atol=0.01)


@pytest.mark.parametrize("n_inputs", [1, 4, 9])
def test_every_plan_splits_an_effect_of_a_pair_in_halves(n_inputs):
    expected = np.bincount([0, n_inputs - 1], minlength=n_inputs) / 2
    for plan in plans(n_inputs, np.random.default_rng(0)):
        left = ~(plan.is_known[:, 0] & plan.is_known[:, -1])
        assert_allclose(left @ plan.weights, expected, atol=1e-12)


@pytest.mark.slow
def test_the_errors_are_the_size_of_the_misses(model):
    options = {"space": normals(THREE), "n_samples": 1024}
    found = [shapley_effects(model, random_state=seed, **options) for seed in range(30)]
    z = [(each.effects - of_plane([1, 2, 3], THREE)) / each.errors for each in found]
    assert 0.75 < np.sqrt(np.mean(np.square(z))) < 1.4


def test_a_seed_repeats_and_progress_shows(model, capsys):
    first, again, other = (
        shapley_effects(model, n_samples=64, random_state=seed, verbose=1).effects
        for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert np.all(first != other)
    assert "batch 16 of 16" in capsys.readouterr().err


def test_groups_may_split_correlated_inputs_which_sobol_indices_keep_whole(model):
    space = {"pair": Correlated({"x0": norm(), "x1": norm()}, 0.5), "x2": norm()}
    whole = sobol_indices(model, space=space, n_samples=1024)
    assert whole.names == ["pair", "x2"]
    assert_allclose(whole.first_order, [7 / 16, 9 / 16], atol=0.01)
    joined = shapley_effects(model, space=space, groups={"both": "pair"}, n_samples=2048)
    assert_allclose(joined.effects, [7 / 16, 9 / 16], atol=0.01)
    split = shapley_effects(model, space=space, groups=[[1, 2]], n_samples=2048)
    assert split.names == ["x0", "x1 + x2"]
    assert split.effects[0] == pytest.approx((4 + 0.75) / 2 / 16, abs=0.01)


def test_held_inputs_have_no_effect(model):
    found = shapley_effects(model, space={1: 0.5, 0: norm(), 2: norm()}, n_samples=2048)
    assert_allclose(found.effects, [0.1, 0, 0.9], atol=0.01)
    assert found.effects[1] == found.errors[1] == 0
    assert_array_equal(shapley_effects(model, space=[0, 0, 0], n_samples=64).effects, 0)


def test_the_components_of_a_mixture_have_effects_of_their_own():
    """Knowing b explains a quarter of the variance of a, and knowing b and c all of it."""
    space = Mixture(["a", "b", "c"])
    X = MaxProSampler(space, 15, random_state=0).sample(as_frame=True)
    found = shapley_effects(Kriging().fit(X, X.a), space=space, n_samples=2048)
    assert_allclose(found.effects, [7 / 12, 5 / 24, 5 / 24], atol=0.01)


def test_a_label_shares_its_interaction_with_a_nested_input():
    space = {"edge": ["sharp", "honed"], "radius": Nested("edge", "honed", (-1, 1))}
    X = MaxProSampler(space, 16, random_state=0).sample(as_frame=True)
    fitted = Kriging(nested_features=["radius"]).fit(X, X.radius.fillna(0))
    found = shapley_effects(fitted, space=space, n_samples=2048)
    assert_allclose(found.effects, [0.25, 0.75], atol=0.02)


def test_a_pipeline_answers_in_the_users_names_and_holds_the_best_level():
    X = pd.DataFrame(design(30), columns=["a", "b"]).assign(mesh=np.arange(30) % 2)
    y = np.where(X.mesh == 1, 2 * X.a + X.b, X.a + X.b)
    fitted = make_pipeline(StandardScaler(), Kriging(fidelity_feature=2)).fit(X, y)
    found = shapley_effects(fitted, space={"a": (0, 1), "b": (0, 1)}, X=X, n_samples=1024)
    assert found.names == ["a", "b"]
    assert_allclose(found.effects, [0.8, 0.2], atol=0.02)


def test_curves_count_by_their_variance_and_functions_of_them_as_numbers():
    X = design(15)
    fitted = FunctionalKriging(t=T).fit(X, T * (X[:, :1] + 2 * T * X[:, 1:]))
    found = shapley_effects(fitted, space=SQUARE, n_samples=2048)
    parts = np.array([T**2, 4 * T**4])
    assert_allclose(found.effects, parts.sum(axis=1) / parts.sum(), atol=0.01)
    assert_allclose(found.effects_along_t[:, 1:], parts[:, 1:] / parts[:, 1:].sum(0), atol=0.01)
    assert_array_equal(found.effects_along_t[:, 0], 0)
    of_peak = shapley_effects(fitted, np.max, SQUARE, n_samples=2048)
    assert_allclose(of_peak.effects, [0.2, 0.8], atol=0.01)


def test_separate_outputs_are_pooled_only_with_a_warning():
    X = design(12)
    fitted = Kriging().fit(X, pd.DataFrame({"mass": X[:, 0], "stress": 1e6 * X[:, 1]}))
    with pytest.warns(UserWarning, match=r"summed variance of \['mass', 'stress'\]"):
        found = shapley_effects(fitted, n_samples=256)
    assert_allclose(found.effects_along_t, np.eye(2), atol=0.01)
    assert_allclose(shapley_effects(fitted, "mass", n_samples=256).effects, [1, 0], atol=0.01)


def test_an_input_that_only_ends_the_curve_has_no_effect_along_t():
    X, t = design(25), np.linspace(0, 1, 30)
    Y = np.where(t <= 0.3 + 0.6 * X[:, :1], (1 + t) * (1 + X[:, 1:]), np.nan)
    fitted = FunctionalKriging(t=t, ends="event").fit(X, Y)
    found = shapley_effects(fitted, space=SQUARE, n_samples=4096)
    assert_allclose(found.effects_along_t[:, :22].T, [[0, 1]] * 22, atol=0.05)
    assert np.isnan(found.effects_along_t[:, 26:]).all()
    assert_allclose(shapley_effects(fitted, "end", n_samples=256).effects, [1, 0], atol=0.02)


@pytest.mark.slow
def test_a_large_field_is_taken_a_block_at_a_time():
    X, (rows, columns) = design(10), np.indices((100, 100)) / 99
    fitted = FunctionalKriging().fit(X, X[:, :1, None] * rows + X[:, 1:, None] * columns)
    tracemalloc.start()
    found = shapley_effects(fitted, space=SQUARE, n_samples=4096)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100e6  # all the predictions would take 1.3 GB
    assert_allclose(found.effects_along_t[:, -1, [0, -1]], [[1, 0.5], [0, 0.5]], atol=0.02)


def test_too_many_inputs_or_too_few_samples_are_refused(model, monkeypatch):
    with pytest.raises(ValueError, match="n_samples"):
        shapley_effects(model, n_samples=8)
    monkeypatch.setattr("skfkrig.analysis._sensitivity.shapley._MOST_GROUPS", 2)
    with pytest.raises(ValueError, match=r"limited to 2 inputs .* got 3"):
        shapley_effects(model)
