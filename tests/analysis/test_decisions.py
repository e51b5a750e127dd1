import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, design
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.spatial.distance import pdist
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

import skfkrig
from skfkrig import BayesianProfileKriging, FunctionalKriging, Kriging
from skfkrig.analysis import (
    conformance_probability,
    interaction_effects,
    main_effects,
    optimize_setting,
    robust_design,
    separability_error,
    sobol_indices,
    suggest_runs,
)
from skfkrig.analysis._suggest import log_expected_improvement
from skfkrig.design import MaxProSampler, Nested

T = np.linspace(0, 1, 6)
SPACE = {
    "speed": (100, 200),
    "edge": ["chamfer", "hone"],
    "angle": Nested("edge", "chamfer", (10, 20)),
}
FRAME = MaxProSampler(SPACE, 30, random_state=0).sample(as_frame=True)
COST = ((FRAME.speed - 130) / 50) ** 2 + np.where(
    FRAME.edge == "hone", 1, ((FRAME.angle - 17) / 10) ** 2
)


def test_sobol_indices_of_ishigami():
    space = [(-np.pi, np.pi)] * 3
    X = MaxProSampler(space, 200, random_state=0).sample()
    y = np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2
    found = sobol_indices(Kriging().fit(X, y), space=space)
    assert_allclose(found.first_order, [0.3139, 0.4424, 0], atol=0.03)
    assert_allclose(found.total_order, [0.5576, 0.4424, 0.2437], atol=0.03)
    assert found.first_order_error.max() < 0.02


def test_effects_of_curves_along_t_and_in_aggregate():
    X, space = design(25), [(0, 1)] * 2
    model = FunctionalKriging(t=T).fit(X, X[:, :1] * T + X[:, 1:] * T**2)
    sobol, main = sobol_indices(model, space=space), main_effects(model, space=space, n_values=2)
    assert_allclose(sobol.first_order_along_t[0], (T > 0) / (1 + T**2), atol=0.01)
    assert sobol.total_order[0] == pytest.approx(np.sum(T**2) / np.sum(T**2 + T**4), abs=0.01)
    assert_allclose(main.effects["x1"], np.outer([-0.5, 0.5], T**2), atol=0.01)
    assert_allclose(main.aggregate["x0"], [-0.25, 0.25], atol=0.01)
    assert_allclose(interaction_effects(model).effects["x0", "x1"], 0, atol=0.01)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", skfkrig.__all__)
def test_every_analysis_on_every_estimator(name):
    is_rough = name == "BayesianProfileKriging"  # its kernel has cusps at the runs
    y = COST if name in ("Kriging", "BlindKriging", "SCADKriging") else np.outer(COST, 1 + T)
    model = getattr(skfkrig, name)(
        nested_features=["angle"], **{"n_draws": 100} if is_rough else {}
    ).fit(FRAME, y)
    best = optimize_setting(model)
    assert best.setting["edge"] == "chamfer"
    assert_allclose(
        [best.setting["speed"], best.setting["angle"]], [130, 17], rtol=0.2 if is_rough else 0.02
    )
    assert best.interval[0] <= np.max(model.predict(best.X)) + 1e-9
    assert best.value == pytest.approx(np.max(model.predict(best.X)), abs=1e-6)
    assert np.isnan(optimize_setting(model, space={"edge": "hone"}).setting["angle"])
    effects = main_effects(model, n_values=5, n_samples=32)
    assert_array_equal(effects.values["edge"], ["chamfer", "hone"])
    assert effects.aggregate["edge"][1] > 0.3
    assert sobol_indices(model, n_samples=256).total_order.argmin() == 2
    assert robust_design(model, upper=0.5, n_samples=64).setting["edge"] == "chamfer"
    runs = suggest_runs(model, 2).X
    assert not pd.concat([FRAME, runs]).duplicated().any()
    assert_array_equal(runs.angle.isna(), runs.edge == "hone")


def test_pipelines_speak_the_users_units():
    frame = FRAME[["speed", "edge"]]
    y = ((frame.speed - 130) / 50) ** 2 + (frame.edge == "hone")
    scaled = make_pipeline(StandardScaler(), Kriging()).fit(
        frame[["speed"]][frame.edge == "hone"], y[frame.edge == "hone"]
    )
    assert optimize_setting(scaled).setting == {"speed": pytest.approx(130, abs=0.5)}
    assert 100 < suggest_runs(scaled, 2).X.speed.min() < 200
    encode = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["edge"]), remainder="passthrough"
    )
    encoded = make_pipeline(encode, Kriging()).fit(frame, y)
    with pytest.raises(ValueError, match="Pass the training inputs as X"):
        optimize_setting(encoded)
    assert optimize_setting(encoded, X=frame).setting == {
        "speed": pytest.approx(130, abs=0.5),
        "edge": "chamfer",
    }


def test_minimax_over_t_and_a_nuisance_input():
    X = np.vstack([design(30), [[0, 0], [1, 1]]])
    model = FunctionalKriging(t=T).fit(X, (X[:, :1] - X[:, 1:] * T) ** 2 + 0.2 * X[:, 1:])
    best = optimize_setting(model, nuisance=["x1"])
    assert best.setting["x0"] == pytest.approx(0.5, abs=0.01)
    assert best.worst_case == {"x1": 1}
    assert best.interval[0] - 1e-3 < 0.45 < best.interval[1] + 1e-3
    highest = optimize_setting(model, lambda curve: curve[-1] - curve[0], maximize=True)
    assert highest.setting == {"x0": pytest.approx(0, abs=1e-3), "x1": pytest.approx(1, abs=1e-3)}
    with pytest.warns(UserWarning, match=r"outside the data in \['x0'\]"):
        optimize_setting(model, "mean", maximize=True, space={"x0": (0, 1.5)})


def test_expected_improvement():
    for gain, std in [(1, 2), (-3, 1), (0, 0.5)]:
        expected = integrate.quad(lambda y, g=gain, s=std: y * stats.norm.pdf(y, g, s), 0, 30)[0]
        assert np.exp(log_expected_improvement(np.array(gain), np.array(std))) == pytest.approx(
            expected
        )
    extreme = log_expected_improvement(np.array([2.0, 0, -1, -1]), np.array([0, 0, 0, 1e-3]))
    assert np.isfinite(extreme).all()
    assert_allclose(np.exp(extreme), [2, 0, 0, 0], atol=1e-12)


@pytest.mark.filterwarnings(WEAK_FIT)
def test_expected_improvement_finds_branins_minimum():
    def branin(X):
        a, b = X.T
        return (
            (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
            + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a)
            + 10
        )

    space = [(-5, 10), (0, 15)]
    X = MaxProSampler(space, 10, random_state=0).sample()
    for _ in range(30):
        X = np.vstack([X, suggest_runs(Kriging().fit(X, branin(X)), space=space).X])
    assert branin(X).min() < 1.01 * 0.397887


def test_suggestions_never_repeat_even_with_no_variance():
    frame = pd.DataFrame({"a": list("xxyyz"), "b": list("uvuvu")})
    model = Kriging().fit(frame, np.ones(5))
    for criterion in ("improvement", "variance"):
        found = suggest_runs(model, criterion=criterion)
        assert found.X.to_numpy().tolist() == [["z", "v"]]
        assert found.scores == pytest.approx([0])
    with pytest.raises(ValueError, match="Only 1 settings"):
        suggest_runs(model, 2)
    assert len(model.y_train_) == 5


@pytest.fixture(scope="module")
def profiles():
    """The control x0 sets the level, and x1 = 0.25 cancels the noise factor x2."""
    X, rng = (
        np.tile(np.vstack([design(20, 3), np.zeros(3), np.ones(3)]), (2, 1)),
        np.random.default_rng(0),
    )
    level = 10 + 8 * X[:, 0] + 8 * (X[:, 1] - 0.25) * (X[:, 2] - 0.5)
    Y = level[:, None] + T + 0.05 * rng.normal(size=(44, 6)).cumsum(1)
    return BayesianProfileKriging(t=T, trend="additive", noise_factors=[2], n_draws=400).fit(X, Y)


@pytest.mark.parametrize("transform", [None, "log"])
def test_conformance_matches_counted_draws(transform):
    X, row = design(8), np.array([[0.5, 0.5]])
    model = FunctionalKriging(t=T, target_transform=transform).fit(
        X, T * np.exp(np.sin(5 * X[:, :1] + 3 * T * X[:, 1:]))
    )
    lower, upper = (limit[0] for limit in model.predict_interval(row, 0.7))
    lower[[2, 3]], upper[4] = [np.nan, -1], np.inf
    draws = model.sample_y(row, 40_000)[0].T
    inside = ~(draws < lower) & (draws <= upper)
    found = conformance_probability(model, row[0], lower, upper)
    assert_allclose(found.pointwise, inside.mean(0), atol=0.01)
    assert found.probability == pytest.approx(inside.all(1).mean(), abs=0.01)
    others = [
        conformance_probability(model, row, lower, upper, random_state=k).probability
        for k in range(12)
    ]
    assert found.error == pytest.approx(np.std(others, ddof=1), rel=0.6)


def test_conformance_averages_over_the_noise(profiles):
    found = conformance_probability(
        profiles, {"x0": 0.5, "x1": 0.75}, upper=15 + T, noise={"x2": stats.norm(0.5, 0.2)}
    )
    assert_allclose(found.pointwise, stats.norm.cdf(1 / 0.8), atol=0.02)
    assert found.probability < found.pointwise.min()


def test_robust_design_where_the_probability_is_mostly_zero(profiles):
    lower, upper = 15.7 + T, 16.3 + T
    assert conformance_probability(profiles, [0.2, 0.25, 0], lower, upper).probability < 1e-100
    best = robust_design(profiles, lower, upper)
    assert best.setting == {
        "x0": pytest.approx(0.75, abs=0.01),
        "x1": pytest.approx(0.25, abs=0.03),
    }
    assert best.probability > 0.9


def test_separability_error_matches_section_3_2():
    X, Y = design(9), np.random.default_rng(0).normal(size=(9, 6))
    F = np.c_[np.ones(54), np.repeat(X, 6, axis=0), np.tile(T, 9)]
    values = np.linalg.svd(
        (Y.ravel() - F @ np.linalg.lstsq(F, Y.ravel(), rcond=None)[0]).reshape(9, 6)
    )[1]
    expected = np.linalg.norm(values[1:]) / np.linalg.norm(values)
    assert separability_error(X, Y, T, trend="additive").error == pytest.approx(expected)
    Y[0, 2] = np.nan
    assert separability_error(X, Y, T, trend="additive").error == pytest.approx(expected, abs=0.03)


def test_labels_coded_as_numbers_inside_a_pipeline():
    frame = pd.DataFrame({"a": design(20)[:, 0], "c": [1, 2, 5, 1] * 5})
    scale = make_column_transformer((StandardScaler(), ["a"]), remainder="passthrough")
    model = make_pipeline(scale, Kriging(categorical_features=[1]))
    model.fit(frame, (frame.a - 0.4) ** 2 + (frame.c != 2))
    assert optimize_setting(model, X=frame[["c", "a"]]).setting == {
        "a": pytest.approx(0.4, abs=0.01),
        "c": 2,
    }


def test_a_batch_is_spread_out_and_may_free_a_constant_column():
    X = np.c_[design(20), np.ones(20)]
    model = Kriging().fit(X, np.sin(6 * X[:, 0]) + X[:, 1] ** 2)
    assert pdist(suggest_runs(model, 3).X).min() > 0.015
    assert suggest_runs(model, 2, space={"x2": (0, 2)}).X.shape == (2, 3)
    with pytest.raises(ValueError, match=r"Write \(0, 1\) for a range"):
        suggest_runs(model, space={"x0": [0, 1]})


def test_a_limit_beyond_the_transforms_reach():
    X, reciprocal = design(12), FunctionTransformer(np.reciprocal, np.reciprocal)
    model = Kriging(target_transform=reciprocal).fit(X, 3 + X.sum(1))
    assert [
        conformance_probability(model, [0.3, 0.3], upper=u).probability for u in (-1, 5)
    ] == pytest.approx([0, 1])


def test_improvement_is_on_what_the_space_can_reach():
    X = design(20)
    model = Kriging().fit(X, 10 * X[:, 0] + np.cosh(3 * (X[:, 1] - 0.4)))
    found = suggest_runs(model, space={"x0": 0.9})
    assert found.scores[0] > 0
    assert_allclose(found.X, [[0.9, 0.4]], atol=0.05)


def test_an_optimum_at_the_end_of_a_range_is_exactly_there():
    X = np.c_[np.tile([8, 12, 16, 20], 5), design(20)[:, 0]]
    model = Kriging().fit(X, 100 / X[:, 0] + np.cosh(X[:, 1] - 0.4))
    assert optimize_setting(model).setting["x0"] == 20
