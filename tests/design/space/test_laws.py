"""SciPy's discrete and newer distributions as factors, and factors of whole numbers."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skfkrig import InSituEmulator, Kriging, analysis
from skfkrig.design import DesignSpace, Discrete, MaxProSampler, Nested

DIE = stats.randint(1, 5)
SKEWED = stats.rv_discrete(values=([1, 2, 8], [0.5, 0.25, 0.25]))


def sample(space, n_runs, **options):
    return MaxProSampler(space, n_runs, random_state=0, effort=0.2, **options).sample(as_frame=True)


@pytest.mark.parametrize(
    ("newer", "classic"),
    [
        (lambda: stats.Normal(mu=3, sigma=2), stats.norm(3, 2)),
        (lambda: stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2)),
        (lambda: stats.make_distribution(stats.gamma)(a=2), stats.gamma(2)),
        pytest.param(
            lambda: stats.Binomial(n=5, p=0.3),
            stats.binom(5, 0.3),
            marks=pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16"),
        ),
    ],
)
def test_newer_distributions_act_as_their_classic_twins(newer, classic):
    spaces = [{"load": law, "gap": (0, 1)} for law in (newer(), classic)]
    found, expected = (sample(space, 6) for space in spaces)
    assert_allclose(found, expected)
    assert_array_equal(found.dtypes, expected.dtypes)
    assert_allclose(*(DesignSpace(space).transform(expected) for space in spaces))


@pytest.mark.parametrize("law", [stats.poisson, stats.Normal])
def test_a_distribution_needs_its_parameters(law):
    with pytest.raises(ValueError, match="'a' needs its parameters"):
        sample({"a": law}, 4)


def test_a_discrete_value_lies_at_the_centre_of_its_share():
    assert_allclose(DesignSpace([SKEWED]).transform([[1], [2], [8]])[:, 0], [0.25, 0.625, 0.875])


@pytest.mark.parametrize("kind", ["lhd", "continuous"])
def test_runs_are_shared_out_by_probability(kind):
    X = sample({"a": SKEWED, "b": (0, 1)}, 12, kind=kind, fixed=[[8, 0.1], [8, 0.9]])
    assert Counter(X.a) == {1: 6, 2: 3, 8: 3}
    assert X.a.dtype == np.int64


@pytest.mark.parametrize(
    ("space", "n_runs", "options"),
    [
        ([DIE, DIE], 16, {}),
        ([DIE, DIE], 16, {"fixed": [[1, 1], [1, 2]]}),
        ([DIE, DIE], 10, {"constraint": lambda X: X[:, 0] <= X[:, 1]}),
        ([SKEWED, SKEWED], 9, {}),
        ([stats.poisson(1), stats.binom(3, 0.2), ["u", "v"]], 30, {}),
        ([Discrete([1, 2, 3])] * 4, 81, {}),
        ({"a": Discrete([1, 2]), "b": Nested("a", 2, DIE)}, 5, {}),
    ],
)
def test_no_run_is_repeated_while_there_are_other_settings(space, n_runs, options):
    assert not sample(space, n_runs, **options).duplicated().any()


def test_repeats_give_way_to_the_likeliest_settings():
    assert sorted(sample([stats.poisson(3)], 8).x0) == list(range(8))
    assert set(sample([DIE], 6).x0) == {1, 2, 3, 4}


def test_augmenting_fills_a_grid_of_discrete_laws():
    sampler = MaxProSampler([DIE, DIE], 10, random_state=0, effort=0.2)
    first = sampler.sample()
    assert len(np.unique(np.vstack([first, sampler.augment(first, 6)]), axis=0)) == 16


def test_levels_match_their_float32_copies():
    space = {"feed": Discrete([0.1, 0.2]), "gap": (0, 1)}
    rounded = np.array([[0.1, 0.5], [0.2, 0.25]], dtype=np.float32)
    assert_array_equal(DesignSpace(space).transform(rounded), [[0.25, 0.5], [0.75, 0.25]])
    assert set(sample(space, 4, fixed=rounded).feed) == {0.1, 0.2}
    with pytest.raises(ValueError, match="unknown level"):
        DesignSpace(space).transform([[0.1001, 0.5]])


@pytest.mark.filterwarnings("ignore:.*better than the mean")
@pytest.mark.parametrize("study", ["fit_until", "propagate_uncertainty"])
def test_whole_numbers_reach_the_simulator_as_integers(study):
    space = {
        "set": Discrete([1, 2]),
        "law": DIE,
        "nested": Nested("set", 2, Discrete([5, 6])),
        "floats": Discrete([1.0, 2.0]),
    }
    rows = []

    def simulator(row):
        rows.append(row)
        return row["set"] + row["law"] + row["floats"]

    if study == "fit_until":
        analysis.fit_until(simulator, space, target=1, max_runs=8)
    else:
        nominal = {"set": 1.0, "law": 2.0, "floats": 1.0}
        analysis.propagate_uncertainty(simulator, space, nominal, n_runs=7, n_samples=16)
    assert {type(row[name]) for row in rows for name in ("set", "law")} == {int}
    assert {type(row["nested"]) for row in rows if row["set"] == 2} == {int}
    assert {type(row["floats"]) for row in rows} == {float}


def test_analyses_weigh_discrete_values_by_their_probabilities():
    X = sample({"n": (1, 8), "x": (0, 1)}, 12)
    y = X.n + X.x
    model, space = Kriging(trend="linear").fit(X, y), {"n": SKEWED, "x": stats.Uniform(a=0, b=1)}

    effects = analysis.main_effects(model, space=space)
    assert effects.values["n"].tolist() == [1, 2, 8]
    assert_allclose(effects.effects["n"], [-2, -1, 5], atol=0.01)
    share = SKEWED.var() / (SKEWED.var() + 1 / 12)
    found = analysis.sobol_indices(model, space=space, n_samples=1024)
    assert found.total_order[0] == pytest.approx(share, abs=0.02)
    met = analysis.conformance_probability(model, {"x": 0.5}, upper=4, noise={"n": SKEWED})
    assert met.probability == pytest.approx(0.75, abs=0.01)
    assert InSituEmulator().fit(X, y).propagate(space).mean == pytest.approx(3.5, abs=0.02)

    # The worst value is too rare for an even grid of probabilities to meet it.
    rare = stats.rv_discrete(values=([2, 4, 6], [0.51, 0.01, 0.48]))
    worst = analysis.optimize_setting(
        model, lambda y: -abs(y - 4.5), nuisance=["n"], space={"n": rare, "x": 0.5}
    ).worst_case["n"]
    assert (worst, type(worst)) == (4, int)
