"""Searches and effects under limits on outputs, and under rules on the inputs."""

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose
from scipy.stats import norm

from skfkrig import FunctionalKriging, InSituEmulator, Kriging, analysis
from skfkrig.design import MaxProSampler, Mixture

SQUARE, T = {"u": (0, 1), "v": (0, 1)}, np.linspace(0, 1, 30)
X = pd.DataFrame(design(25), columns=["u", "v"])
OUTSIDE = "ignore:.*outside the data"


def outputs(X):
    return pd.DataFrame({"cost": X.u + 2 * X.v, "strength": X.u * X.v, "gap": (X.u - 1) ** 2 + X.v})


@pytest.fixture(scope="module")
def model():
    return Kriging().fit(X, outputs(X))


def test_an_optimum_on_a_limit(model):
    best = analysis.optimize_setting(model, "cost", limits={"strength": (0.18, None)})
    assert_allclose(best.X, [[0.6, 0.3]], atol=0.01)
    assert best.value == pytest.approx(1.2, abs=2e-3)
    assert best.interval[0] < outputs(best.X).cost[0] < best.interval[1]
    assert 0.89 < best.probability < 1
    assert outputs(best.X).strength[0] >= 0.18


def test_the_probability_of_limits_is_that_of_the_prediction():
    rough = Kriging().fit(X[:12], outputs(X[:12]).assign(strength=np.sin(3 * X.u[:12]) * X.v[:12]))
    best = analysis.optimize_setting(rough, 0, limits={1: (0.4, 0.6)}, confidence=0.7)
    mean, std = (each[0, 1] for each in rough.predict(best.X, return_std=True))
    assert best.probability == pytest.approx(np.diff(norm.cdf([0.4, 0.6], mean, std))[0], abs=1e-3)
    assert best.probability == pytest.approx(0.7, abs=0.01)


def test_limits_that_cannot_be_met_give_the_nearest_miss(model):
    with pytest.warns(UserWarning, match="No setting meets the limits"):
        best = analysis.optimize_setting(model, "cost", limits={"strength": (2, None)})
    assert best.probability < 1e-6 and best.prediction[1] > 0.8


def test_limits_hold_at_the_worst_nuisance(model):
    options = {"limits": {"strength": (0.12, None)}, "nuisance": "v", "space": {"v": (0.3, 0.8)}}
    best = analysis.optimize_setting(model, "cost", **options)
    assert_allclose([best.setting["u"], best.worst_case["v"]], [0.4, 0.8], atol=0.005)


@pytest.mark.slow
def test_a_limit_on_a_function_of_a_curve():
    curves = FunctionalKriging(t=T).fit(X, X.u.to_numpy()[:, None] * T + X.v.to_numpy()[:, None])
    options = {"maximize": True, "space": {"u": (0.1, 0.9), "v": (0.1, 0.9)}}
    limits = {np.ptp: (None, 0.3), "worst": (None, 0.8)}
    assert_allclose(
        analysis.optimize_setting(curves, np.max, limits=limits, **options).value, 0.8, atol=0.01
    )
    best = analysis.optimize_setting(curves, np.ptp, limits=limits, **options)
    assert best.setting["u"] == pytest.approx(0.3, abs=0.01)


@pytest.mark.slow
def test_every_search_keeps_a_constraint(model):
    options = {"constraint": lambda x: x["u"] ** 2 + x["v"] ** 2 < 0.5}
    best = analysis.optimize_setting(model, "cost", maximize=True, **options)
    assert best.value == pytest.approx(np.sqrt(2.5), abs=1e-3)
    robust = analysis.robust_design(model, lower=[1.5, np.nan, np.nan], **options)
    for rows in (
        best.X,
        pd.DataFrame([robust.setting]),
        analysis.suggest_runs(model, 3, criterion="variance", **options).X,
        analysis.pareto_front(model, {"cost": "min", "strength": "max"}, **options).X,
    ):
        assert options["constraint"](rows).all()
    with pytest.raises(ValueError, match="accepted none"):
        analysis.optimize_setting(model, "cost", constraint=lambda x: x["u"] > 2)


def test_effects_average_over_what_a_constraint_allows(model):
    found = analysis.main_effects(
        model, ["u"], space=SQUARE, constraint=lambda x: x["u"] + x["v"] < 0.9, n_values=5
    )
    u = found.values["u"][:4]
    assert_allclose(found.effects["u"][:4, 0] + found.mean[0], u + (0.9 - u), atol=0.03)
    assert_allclose(found.effects["u"][:4, 1] + found.mean[1], u * (0.9 - u) / 2, atol=0.01)
    assert np.isnan(found.effects["u"][4]).all()


BLEND = {"heat": (0, 1), "blend": Mixture({"a": (0, 100), "b": (0, 100), "c": (0, 100)}, 100)}


@pytest.fixture(scope="module")
def blended():
    runs = MaxProSampler(BLEND, 30, random_state=0).sample(as_frame=True)
    runs[["a", "b", "c"]] = runs[["a", "b", "c"]].round(1)
    misses = (runs[["a", "b", "c"]] - [20, 30, 50]) / 100
    return Kriging().fit(runs, np.c_[(misses**2).sum(axis=1) + (runs.heat - 0.5) ** 2, runs.a])


@pytest.mark.slow
@pytest.mark.filterwarnings(OUTSIDE)
def test_answers_for_a_mixture_have_its_total(blended):
    best = analysis.optimize_setting(blended, 0, space=BLEND)
    assert_allclose(best.X, [[0.5, 20, 30, 50]], rtol=0.03)
    suggested = analysis.suggest_runs(blended, 2, objective=0, space=BLEND).X
    for rows in (best.X, suggested, analysis.pareto_front(blended, space=BLEND).X):
        assert_allclose(rows[["a", "b", "c"]].sum(axis=1), 100)

    effects = analysis.main_effects(blended, ["b"], space=BLEND, n_values=3)
    assert_allclose(effects.effects["b"][:, 1] + effects.mean[1], [50, 25, 0], atol=1)
    indices = analysis.sobol_indices(blended, objective=1, space=BLEND, n_samples=1024)
    assert indices.names == ["heat", "blend"]
    assert_allclose(indices.first_order, [0, 1], atol=0.02)
    found = analysis.exceedance_probability(blended, 90, objective=1, space=BLEND)
    assert found.probability == pytest.approx(0.01, rel=0.1)
    with pytest.raises(ValueError, match="only some of"):
        analysis.optimize_setting(blended, 0, space=BLEND, nuisance=["a"])


@pytest.mark.parametrize("ask", ["optimize_setting", "main_effects", "sobol_indices"])
def test_a_rule_of_the_runs_that_an_answer_breaks_is_spelt_out(blended, ask):
    options = {"objective": 1, "maximize": True} if ask == "optimize_setting" else {}
    with pytest.warns(UserWarning, match=r"In every run a \+ b \+ c = 100, .*Mixture"):
        getattr(analysis, ask)(blended, **options)


def test_a_worst_case_between_the_first_scenarios_is_found():
    runs = design(70, 4)
    model = Kriging().fit(runs, (runs[:, 0] - 0.4) ** 2 + np.sin(2 * np.pi * runs[:, 1:]).sum(1))
    best = analysis.optimize_setting(model, nuisance=[1, 2, 3])
    assert_allclose(best.X, [[0.4, 0.25, 0.25, 0.25]], atol=0.02)
    assert best.value == pytest.approx(3, abs=0.02)


def test_the_interval_of_a_worst_point_knows_that_errors_go_together():
    def simulator(X):
        return (X[:, :1] - 0.5) ** 2 + 0.3 * np.sin(5 * X[:, 1:] + 2 * X[:, :1]) + 1e-3 * T

    model = InSituEmulator().fit(design(10), simulator(design(10)))
    best = analysis.optimize_setting(model, "worst")
    lower, upper = model.predict_interval(best.X)
    assert_allclose(best.interval, [lower.max(), upper.max()], atol=0.1 * np.max(upper - lower))


@pytest.mark.slow
def test_a_pareto_front(model):
    front = analysis.pareto_front(model, ["cost", "strength"], maximize=[False, True], n_points=30)
    cost, strength = outputs(front.X)[front.names].to_numpy().T
    assert np.all(np.diff(cost) > 0) and np.all(np.diff(strength) > 0) and len(cost) == 30
    is_inside = (cost > 0.2) & (cost < 1.9)
    assert_allclose(strength[is_inside], cost[is_inside] ** 2 / 8, atol=2e-3)
    assert cost[0] < 0.15 and cost[-1] > 2.85
    true = np.c_[cost, strength]
    assert np.mean((front.lower <= true) & (true <= front.upper)) > 0.8
    assert_allclose(front.run_values, outputs(X)[front.names], atol=1e-4)

    limited = analysis.pareto_front(
        model, {"cost": "min", "strength": "max"}, limits={"gap": (0.6, None)}
    )
    assert outputs(limited.X).gap.min() == pytest.approx(0.6, abs=0.01)
    assert limited.probability.min() > 0.89


def test_sobol_indices_of_a_curves_peak_and_of_groups():
    runs = design(30, 3)
    peaks = (2 * runs[:, :1] + runs[:, 1:2]) - (T - runs[:, 2:]) ** 2
    model, space = FunctionalKriging(t=T).fit(runs, peaks), [(0, 1)] * 3
    options = {"objective": np.max, "space": space, "n_samples": 1024}
    assert_allclose(analysis.sobol_indices(model, **options).first_order, [0.8, 0.2, 0], atol=0.02)
    grouped = analysis.sobol_indices(model, groups={"rest": ["x2", "x1"]}, **options)
    assert grouped.names == ["x0", "rest"] and grouped.t is None
    assert_allclose(grouped.total_order, [0.8, 0.2], atol=0.02)
    with pytest.raises(ValueError, match="no input may be in two"):
        analysis.sobol_indices(model, groups=[[0, 1], [1, 2]])


def test_sobol_errors_that_include_a_poor_emulators_reach_the_truth():
    runs, space = design(9, seed=1), [(0, 1)] * 2
    model = Kriging().fit(runs, np.sin(2 * np.pi * runs[:, 0]) + 2 * runs[:, 1] ** 2)
    alone, both = (
        analysis.sobol_indices(model, space=space, include_emulator=flag) for flag in (False, True)
    )
    miss = abs(both.first_order[0] - 0.5 / (0.5 + 16 / 45))
    assert 3 * alone.first_order_error[0] < miss < 3 * both.first_order_error[0] < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "weight"}, r"name in \['cost', 'strength', 'gap'\]"),
        ({"limits": {"weight": (0, 1)}}, "A key of limits"),
        ({"limits": {"cost": 3}}, r"limits of 'cost' must be \(low, high\)"),
        ({"limits": {"cost": (2, 1)}}, "low < high"),
        ({"constraint": lambda x: x["u"]}, "one bool for each"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(ValueError, match=message):
        analysis.optimize_setting(model, **options)


def test_every_search_finds_a_small_region_within_the_limits():
    def margin(U):
        return np.sin(7 * U[:, 0]) * np.cos(5 * U[:, 1]) + 0.15 * U[:, 0] + (U[:, 2] - 0.5) ** 2

    U = np.random.default_rng(0).random((70, 3))
    model, limits = Kriging().fit(U, np.column_stack([U.sum(1), margin(U)])), {1: (None, -0.94)}
    assert margin(analysis.optimize_setting(model, 0, limits=limits).X) < -0.935
    assert margin(analysis.suggest_runs(model, objective=0, limits=limits).X) < -0.935
    assert analysis.robust_design(model, upper=[None, -0.94]).probability > 0.9


@pytest.fixture(scope="module")
def alloys():
    """The cheap alloy is strong enough in one row of 4000, for 0.9; the dear one costs 1.7."""
    X = pd.DataFrame(design(60, 5), columns=list("abcde"))
    size, is_dear = X.mean(axis=1), np.arange(60) % 2
    Y = {"cost": size + 1.5 * is_dear, "strength": size + 0.7 * is_dear, "skew": X.a - X.b}
    return Kriging().fit(X.assign(alloy=np.where(is_dear, "dear", "cheap")), pd.DataFrame(Y))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_label_that_meets_the_limit_only_in_a_corner_is_found(alloys, seed):
    options = {"limits": {"strength": (0.9, None)}, "random_state": seed}
    best = analysis.optimize_setting(alloys, "cost", **options)
    assert best.setting["alloy"] == "cheap"
    assert best.value == pytest.approx(0.9, abs=0.01)
    assert analysis.suggest_runs(alloys, objective="cost", **options).X.alloy.item() == "cheap"


@pytest.mark.slow
def test_a_front_reaches_into_that_corner(alloys):
    objectives, limits = {"cost": "min", "skew": "min"}, {"strength": (0.9, None)}
    front = analysis.pareto_front(alloys, objectives, limits=limits)
    cheap = front.X[front.X.alloy == "cheap"]
    assert cheap.drop(columns="alloy").mean(axis=1).min() == pytest.approx(0.9, abs=0.01)
    assert (cheap.a - cheap.b).min() < -0.35  # with all the rest at their largest, about -0.45


def test_long_lists_in_no_order_still_bound_a_search():
    """They may be samples that were drawn together, or else each input's own levels."""
    X = np.vstack([design(15), [[0, 0], [1, 1]]])
    model, rng = Kriging().fit(X, np.sum((X - [0.3, 0.6]) ** 2, axis=1)), np.random.default_rng(0)
    first, second = (
        rng.permutation(np.linspace(*ends, 30)).tolist() for ends in [(0.5, 1), (0, 0.4)]
    )
    best = analysis.optimize_setting(model, space={"x0": first, "x1": second})
    assert best.setting == {"x0": 0.5, "x1": 0.4}
