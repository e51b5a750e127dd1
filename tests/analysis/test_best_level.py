"""The analyses and plots of a model with levels of fidelity speak of the best level."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import uniform
from sklearn.compose import make_column_transformer
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OrdinalEncoder, StandardScaler
from two_meshes import IS_FINE, MESHES, U, Y, frame, named_model, runs, simulator

from skfkrig import FunctionalKriging, Kriging, analysis, plot
from skfkrig._estimators.base.access import refit_plan

T = np.linspace(0, 1, 8)
CURVES = Y[:, None] * (1 + T) + np.sin(3 * T)


@cache
def curve_model():
    return FunctionalKriging(t=T, fidelity_feature="mesh").fit(frame(), CURVES)


def scaled():
    X = np.c_[U, np.where(IS_FINE, 0.7, 0.1)]
    return make_pipeline(StandardScaler(), Kriging(fidelity_feature=2)).fit(X, Y), None, "x2", 0.7


def reordered():
    X = frame().assign(mesh=np.where(IS_FINE, 40, 5))
    step = make_column_transformer((StandardScaler(), ["mesh"]), remainder="passthrough")
    return make_pipeline(step, Kriging(fidelity_feature=0)).fit(X, Y), X, "mesh", 40


def inverted():
    X = np.c_[U, np.where(IS_FINE, 0.05, 0.2)]
    step = FunctionTransformer(lambda X: X * [1, 1, -1])
    return make_pipeline(step, Kriging(fidelity_feature=2)).fit(X, Y), X, "x2", 0.05


def encoded():
    encoder = OrdinalEncoder(categories=[MESHES])
    step = make_column_transformer((encoder, ["mesh"]), remainder="passthrough")
    return make_pipeline(step, Kriging(fidelity_feature=0)).fit(frame(), Y), frame(), "mesh", "fine"


def any_mesh():
    V = design(40, 3)
    V[:, 2] /= V[:, 2].max()
    return Kriging(fidelity_feature=2).fit(V, simulator(V, V[:, 2])), None, "x2", 1


def scaled_any_mesh():
    V = any_mesh()[0].X_train_
    model = make_pipeline(StandardScaler(), Kriging(fidelity_feature=2))
    return model.fit(V, simulator(V, V[:, 2])), None, "x2", 1


def named():
    return named_model(), None, "mesh", "fine"


@pytest.mark.parametrize(
    "case", [named, scaled, reordered, inverted, encoded, any_mesh, scaled_any_mesh]
)
@pytest.mark.slow
def test_the_level_is_held_at_the_best(case):
    model, X, name, best = case()
    found = analysis.optimize_setting(model, X=X)
    assert found.setting[name] == best
    assert next(iter(found.setting.values())) == pytest.approx(0.6, abs=0.03)
    assert model.predict(found.X)[0] == pytest.approx(found.value)
    assert name not in analysis.sobol_indices(model, X=X, n_samples=256).names
    assert name not in analysis.main_effects(model, X=X).effects
    assert len(analysis.interaction_effects(model, X=X).effects) == 1

    suggested = analysis.suggest_runs(model, 2, criterion="variance", X=X).X
    levels = suggested[:, 2] if isinstance(suggested, np.ndarray) else suggested[name]
    assert list(levels) == [best, best]


def test_space_chooses_other_levels():
    found = analysis.optimize_setting(named_model(), space={"mesh": "rough"})
    assert found.setting["a"] == pytest.approx(0.3, abs=0.02)
    both = analysis.sobol_indices(named_model(), space={"mesh": MESHES}, n_samples=256)
    assert both.first_order[both.names.index("mesh")] > 0.8


@pytest.mark.parametrize(("mesh", "message"), [("finer", "the model's are"), ((0, 1), "a range")])
def test_a_space_with_no_such_level_is_refused(mesh, message):
    with pytest.raises(ValueError, match=message):
        analysis.main_effects(named_model(), space={"mesh": mesh})


def test_a_level_made_of_several_inputs_is_refused():
    X = np.c_[U[:, 0], IS_FINE - U[:, 0].round(), U[:, 0].round(), U[:, 1]]
    step = FunctionTransformer(lambda X: np.c_[X[:, 0], X[:, 3], X[:, 1] + X[:, 2]])
    model = make_pipeline(step, Kriging(fidelity_feature=2)).fit(X, Y)
    with pytest.raises(ValueError, match="a column of its own"):
        analysis.main_effects(model, X=X)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_results_and_refits_keep_the_order_of_the_levels(library):
    module = pytest.importorskip(library)
    X = frame()
    if library == "polars":
        X = module.DataFrame(X.to_dict("list")).cast({"mesh": module.Enum(MESHES)})
    if library == "pyarrow":
        X = module.Table.from_pandas(X)
    model = Kriging(fidelity_feature="mesh").fit(X, Y)
    found = analysis.optimize_setting(model).X
    assert (
        found["mesh"].type.ordered
        if library == "pyarrow"
        else found["mesh"].dtype == X["mesh"].dtype
    )
    assert analysis.diagnose(model, cv=2).r2 > 0.5


def test_probabilities_are_those_of_the_best_level():
    model, noise = named_model(), {"b": uniform()}
    assert analysis.exceedance_probability(model, 3).probability > 0.99
    left_out, rough = (
        analysis.conformance_probability(model, {"a": 0.3, **mesh}, upper=3, noise=noise)
        for mesh in ({}, {"mesh": "rough"})
    )
    assert left_out.probability < 0.01 < 0.99 < rough.probability
    robust = analysis.robust_design(model, upper=4.2, noise=noise)
    assert robust.setting == {"a": pytest.approx(0.6, abs=0.05), "mesh": "fine"}


def test_a_front_is_set_beside_the_best_runs_alone():
    model = Kriging(fidelity_feature="mesh").fit(frame(), np.c_[Y, U[:, 0] + IS_FINE])
    front = analysis.pareto_front(model, {0: "min", 1: "min"}, n_points=5)
    assert set(front.X["mesh"]) == {"fine"}
    assert_allclose(front.run_values[:, 0], Y[IS_FINE], atol=1e-2)


@pytest.mark.parametrize("mesh", [{}, {"mesh": "rough"}])
def test_measurements_are_matched_at_the_best_level_unless_conditions_differ(mesh):
    a = np.array([0.2, 0.5, 0.8])
    observed = simulator(np.c_[a, np.full(3, 0.8)], not mesh)
    options = {"conditions": {"a": a, **mesh}, "noise_std": 0.02, "n_samples": 400}
    found = analysis.calibrate(named_model(), observed, {"b": (0.5, 1)}, **options)
    assert found.setting["b"] == pytest.approx(0.8, abs=0.02)
    assert set(found.conditions["mesh"]) == {mesh.get("mesh", "fine")}


def test_the_level_is_no_unknown():
    with pytest.raises(ValueError, match="level of fidelity"):
        analysis.calibrate(named_model(), [4.0], ["a", "b", "mesh"])


@pytest.mark.parametrize("model", [named_model, curve_model])
@pytest.mark.slow
def test_a_diagnosis_tests_the_best_runs(model):
    found = analysis.diagnose(model())
    assert_array_equal(found.rows, np.flatnonzero(IS_FINE))
    assert "at the best level" in str(found)
    assert not any("two levels" in text for text in found.advice)
    errors = found.predicted - found.observed
    assert found.r2 == pytest.approx(1 - np.mean(errors**2) / found.observed.var(axis=0).mean())


def test_refits_lack_only_the_cheap_runs_at_the_tested_settings():
    U, is_fine, y = runs(25, 14)
    folds = refit_plan(Kriging(fidelity_feature=2).fit(np.c_[U, is_fine], y), None, 10).folds
    assert len(folds) == 10
    for fold in folds:
        assert_array_equal(fold.left_out, np.r_[fold.tested - 25, fold.tested])


@pytest.mark.parametrize("is_tested", [IS_FINE, ~IS_FINE])
def test_folds_must_test_some_best_runs_and_keep_others(is_tested):
    with pytest.raises(ValueError, match="some runs at the best level"):
        analysis.diagnose(named_model(), cv=PredefinedSplit(np.where(is_tested, 0, -1)))


def test_the_users_folds_test_only_their_best_runs():
    found = analysis.diagnose(named_model(), cv=PredefinedSplit(np.arange(len(Y)) % 4 - 1))
    assert_array_equal(found.rows, [25, 26, 27, 29, 30, 31])


def test_a_diagnosis_says_when_it_pools_the_levels():
    found = analysis.diagnose(any_mesh()[0], cv=2)
    assert not found.best_level_only
    assert any("at all levels" in text for text in found.advice)


def test_fit_until_judges_the_best_level():
    space = {"a": (0, 1), "b": (0, 1), "mesh": [0, 1]}

    def run(x):
        return simulator([[x["a"], x["b"]]], x["mesh"])[0]

    estimator = Kriging(fidelity_feature="mesh")
    found = analysis.fit_until(run, space, 0.5, 24, n_initial=24, estimator=estimator)
    spread = np.std(found.y[pd.Series(found.X["mesh"]) == 1])
    assert found.errors[-1] == pytest.approx(found.model.loo_rmse_ / spread)


def test_plots_of_left_out_runs_show_the_best_level():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    shown = plot.LeaveOneOutDisplay.from_estimator(named_model())
    assert shown.ax_[0, 0].get_title() == f"RMSE {named_model().loo_rmse_:.3g}"
    assert len(shown.ax_[0, 1].lines[0].get_xdata()) == IS_FINE.sum()

    assert IS_FINE[plot.LeftOutCurvesDisplay.from_estimator(curve_model()).runs].all()
    assert np.isfinite(plot.LeftOutCurvesDisplay.from_estimator(curve_model(), [0]).observed).all()
    along_t = plot.CurveErrorDisplay.from_estimator(curve_model())
    assert np.sqrt(np.mean(along_t.rmse**2)) == pytest.approx(curve_model().loo_rmse_)
    pyplot.close("all")
