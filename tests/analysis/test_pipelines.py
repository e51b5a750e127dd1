"""Analyses of a Pipeline are in the user's units, or ask for X."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose
from sklearn import preprocessing as prep
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skfkrig import BayesianProfileKriging, Kriging, analysis, plot
from skfkrig.design import DesignSpace, Discrete

pytestmark = pytest.mark.filterwarnings("ignore:.*better than the mean")

X = pd.DataFrame(design(14, 3) * [90, 4, 3] + [10, 1, -1], columns=["speed", "feed", "tilt"])
y = np.log(X.speed / 40) ** 2 + 0.3 * (X.feed - 2) ** 2 + 0.1 * X.tilt
Function = prep.FunctionTransformer


def quick(**options):
    return Kriging(kernel="matern52", inference="ml", theta=1, outliers="ignore", **options)


def ranges(model, **options):
    values = analysis.main_effects(model, n_values=2, n_samples=2, **options).values
    return pd.DataFrame(values)


def assert_has_the_ranges_of_x(found):
    assert list(found) == list(X)
    assert_allclose(found, X.agg(["min", "max"]), rtol=1e-5)


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize(
    "step",
    [
        prep.StandardScaler(),
        prep.MinMaxScaler(clip=True),
        prep.PowerTransformer(),
        prep.QuantileTransformer(n_quantiles=10),
        PCA(whiten=True),
        Function(np.arcsinh, np.sinh, feature_names_out="one-to-one"),
        Function(lambda frame: frame.astype("float32"), feature_names_out="one-to-one"),
        make_pipeline("passthrough", prep.RobustScaler(), PCA()),
    ],
    ids=lambda step: type(step).__name__,
)
def test_steps_that_lose_nothing_are_undone(step, output):
    model = make_pipeline(clone(step), quick()).set_output(transform=output)
    assert_has_the_ranges_of_x(ranges(model.fit(X, y)))


@pytest.mark.parametrize(
    "step",
    [
        Function(np.arcsinh),
        Function(np.abs),
        Function(lambda frame: frame.clip(upper=80)),
        Function(lambda frame: frame.to_numpy()[:, ::-1]),
        Function(lambda frame: frame[["speed", "feed"]]),
        Function(np.arcsinh, np.exp, check_inverse=False),
        PCA(2),
        SelectKBest(f_regression, k=2),
        prep.PolynomialFeatures(),
        prep.KBinsDiscretizer(9, encode="ordinal", strategy="uniform"),
        make_column_transformer((prep.StandardScaler(), ["feed"]), remainder="passthrough"),
    ],
    ids=lambda step: type(step).__name__,
)
def test_other_steps_ask_for_x(step):
    model = make_pipeline(step, prep.StandardScaler(), quick()).fit(X, y)
    with pytest.raises(ValueError, match=f"{type(step).__name__} cannot be undone.* as X"):
        ranges(model)
    assert_has_the_ranges_of_x(ranges(model, X=X.assign(y=y).iloc[::-1, ::-1]))


@pytest.fixture(scope="module")
def search():
    inner = make_pipeline(make_pipeline(Function(np.arcsinh), prep.StandardScaler()), quick())
    return GridSearchCV(make_pipeline(inner), {"pipeline__kriging__theta": [1]}, cv=2).fit(X, y)


@pytest.mark.parametrize(
    "question",
    [
        analysis.interaction_effects,
        analysis.sobol_indices,
        analysis.optimize_setting,
        analysis.suggest_runs,
        lambda model: analysis.conformance_probability(model, X[:1], upper=1),
        lambda model: analysis.robust_design(model, upper=1),
        plot.EffectsDisplay.from_estimator,
        plot.SobolDisplay.from_estimator,
        plot.DesignDisplay.from_estimator,
    ],
)
def test_every_analysis_finds_the_step_inside_a_search(search, question):
    with pytest.raises(ValueError, match="FunctionTransformer cannot be undone"):
        question(search)


def test_a_design_is_plotted_in_the_users_units(search):
    scaled = make_pipeline(prep.StandardScaler(), quick()).fit(X, y)
    for model, options in [(scaled, {}), (search, {"X": X})]:
        display = plot.DesignDisplay.from_estimator(model, ["speed", "tilt"], **options)
        plt.close(display.figure_)
        assert_allclose(display.columns["speed"], X.speed)


def test_an_x_that_is_not_the_training_inputs_is_pointed_out(search):
    with pytest.warns(UserWarning, match="seems not to be the training inputs"):
        ranges(search, X=np.arcsinh(X))
    with pytest.raises(ValueError, match=r"X lacks the columns \['feed'\]"):
        ranges(search, X=X.rename(columns={"feed": "depth"}))
    with pytest.raises(ValueError, match="X has 2 columns, but the model takes 3"):
        ranges(search, X=X.to_numpy()[:, :2])


ONE_HOT = prep.OneHotEncoder(handle_unknown="ignore", sparse_output=False)


@pytest.mark.parametrize(
    ("steps", "needs_x"),
    [
        ([make_column_transformer((ONE_HOT, ["tool"]), remainder="passthrough"), quick()], True),
        ([prep.StandardScaler(), quick(categorical_features=[1])], False),
        ([DesignSpace({"speed": (10, 100), "tool": Discrete([1, 3, 7])}), quick()], False),
    ],
    ids=["encoded", "scaled", "discrete"],
)
def test_codes_stay_labels(steps, needs_x):
    runs = X[["speed"]].assign(tool=np.resize([1, 3, 7], len(X)))
    model = make_pipeline(*steps).fit(runs, runs.speed / 50 + (runs.tool == 3))
    effects = analysis.main_effects(model, ["tool"], X=runs if needs_x else None, n_samples=4)
    assert effects.values["tool"].tolist() == [1, 3, 7]
    assert effects.effects["tool"].argmax() == 1


def test_a_diagnosis_does_not_take_a_steps_columns_for_the_users():
    encode = make_column_transformer((ONE_HOT, ["edge"]), remainder="passthrough")
    model = make_pipeline(encode, quick()).fit(X.assign(edge=["hone", "chamfer"] * 7), y)
    assert "steps give as ['x0', 'x1'] take only two levels" in str(analysis.diagnose(model).advice)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_noise_factors_behind_a_step_are_not_dropped_silently():
    final = BayesianProfileKriging(t=[0, 1], noise_factors=[2], n_draws=20)
    model = make_pipeline(prep.StandardScaler(), final).fit(X, np.c_[y, y + X.tilt])
    with pytest.warns(UserWarning, match="no input is taken as noise"):
        analysis.conformance_probability(model, X[:1], upper=1, n_samples=16)
