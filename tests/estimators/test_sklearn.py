"""Every estimator under scikit-learn's contract, and the invariances that all share."""

import inspect
import pickle
import pickletools
from copy import deepcopy

import numpy as np
import pytest
import sklearn
from helpers import WEAK_FIT, curves, design, surface
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks

import skfkrig
from skfkrig.analysis import diagnose, main_effects
from skfkrig.metrics import interval_scorer

ESTIMATORS = [getattr(skfkrig, name)() for name in skfkrig.__all__]
ESTIMATORS[0].set_params(n_draws=60, n_chains=2)  # short chains keep these many fits quick
ESTIMATORS[skfkrig.__all__.index("SCADKriging")].set_params(lam=[0.004, 1], cv=3)  # likewise

# Most of a check's time goes to the search, which these cut short. The sampler has no such fit.
_GIVEN = {"kernel": "matern52", "inference": "reml", "theta": 0.3, "outliers": "ignore"}
CHEAP = [
    skfkrig.BlindKriging(max_terms=1, **_GIVEN),
    skfkrig.FunctionalKriging(align=False, t_theta=1.0, **_GIVEN),
    skfkrig.InSituEmulator(**_GIVEN),
    skfkrig.SCADKriging(kernel="matern52", lam=0.004, nugget=0.1, outliers="ignore"),
]

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


@pytest.fixture(params=ESTIMATORS, ids=lambda model: type(model).__name__)
def model(request):
    return clone(request.param)


def outputs(model, X):
    is_scalar = type(model).__name__ in ("Kriging", "BlindKriging", "SCADKriging")
    return surface(X) + X[:, -1] / 3 if is_scalar else curves(X, np.linspace(0, 1, 9))


@pytest.mark.filterwarnings(WEAK_FIT)
@parametrize_with_checks([skfkrig.Kriging(), *CHEAP])
def test_contract(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.filterwarnings(WEAK_FIT)
@parametrize_with_checks([model for model in ESTIMATORS if type(model) is not skfkrig.Kriging])
def test_contract_with_the_whole_search(estimator, check):
    check(estimator)


@pytest.mark.parametrize("routing", [False, True])
def test_pipeline_passes_return_std(model, routing):
    X = design(20)
    with sklearn.config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(StandardScaler(), model).fit(X, outputs(model, X))
        mean, std = pipeline.predict(X + 0.01, return_std=True)
        assert pipeline.score(X + 0.01, outputs(model, X + 0.01)) > 0.95
    assert_array_equal([mean, std], model.predict(pipeline[0].transform(X + 0.01), return_std=True))


@pytest.mark.slow
@pytest.mark.filterwarnings(WEAK_FIT)
def test_cross_validation_and_grid_search(model):
    X = design(30)
    y = outputs(model, X)
    assert cross_val_score(model, X, y, cv=3).min() > 0.7
    if isinstance(model, skfkrig.BayesianProfileKriging):
        name, poor, good = "prior", {"phi_x": stats.uniform(1e-4, 1e-4)}, None
    else:
        name, poor, good = "nugget", 100.0, "auto"
    assert GridSearchCV(model, {name: [poor, good]}, cv=3).fit(X, y).best_params_ == {name: good}


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_row_order_column_order_and_units(model, seed):
    X, new, rng = design(24, 3, seed), design(30, 3, seed + 9), np.random.default_rng(seed)
    y = outputs(model, X)
    mean, std = model.fit(X, y).predict(new, return_std=True)
    rows, columns, units = rng.permutation(24), [2, 0, 1], 10 ** rng.uniform(-6, 6, 3)
    model.fit((X[rows][:, columns] + 5) * units, 40 * y[rows] - 7)
    other, other_std = model.predict((new[:, columns] + 5) * units, return_std=True)
    assert np.all(np.abs((other + 7) / 40 - mean) <= 0.1 * std)
    assert_allclose(other_std / 40, std, rtol=0.1)


def test_pickle_names_nothing_private(model):
    X, new = design(20), design(9, seed=1)
    saved = pickle.dumps(model.fit(X, outputs(model, X)))
    assert {text for _, text, _ in pickletools.genops(saved) if "skfkrig" in str(text)} == {
        "skfkrig"
    }
    loaded = pickle.loads(saved)
    assert_array_equal(loaded.predict(new, return_std=True), model.predict(new, return_std=True))
    assert loaded.summary() == model.summary()
    assert pickle.loads(pickle.dumps(clone(model))).get_params() == model.get_params()


@pytest.mark.parametrize(
    "frozen",
    [
        FrozenEstimator,
        lambda pipeline: make_pipeline(FrozenEstimator(pipeline[:1]), FrozenEstimator(pipeline[1])),
    ],
)
def test_a_frozen_pipeline_is_scored_and_analysed_like_the_pipeline(frozen):
    X, new = design(14), design(6, seed=1)
    pipeline = make_pipeline(StandardScaler(), skfkrig.Kriging()).fit(X, surface(X))
    for ask in (
        lambda model: interval_scorer(model, new, surface(new)),
        lambda model: main_effects(model).effects["x0"],
        lambda model: diagnose(model, cv=3).rmse,
    ):
        assert_array_equal(ask(frozen(pipeline)), ask(pipeline))


def test_a_pipeline_passes_t_under_routing_unless_a_subclass_takes_none():
    class OnItsGrid(skfkrig.FunctionalKriging):
        def predict(self, X, return_std=False, return_cov=False, include_noise=False):
            return super().predict(X, return_std, return_cov, include_noise)

    class AnywhereAgain(OnItsGrid):
        predict = skfkrig.FunctionalKriging.predict

    X, t = design(14), np.linspace(0, 1, 5)
    usual, own, again = (
        make_pipeline(StandardScaler(), kind(t=t)).fit(X, curves(X, t))
        for kind in (skfkrig.FunctionalKriging, OnItsGrid, AnywhereAgain)
    )
    expected = usual.predict(X, t=[0.3], return_std=True)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_array_equal(usual.predict(X, t=[0.3], return_std=True), expected)
        assert_array_equal(again.predict(X, t=[0.3], return_std=True), expected)
        assert_array_equal(own.predict(X), usual.predict(X))


@pytest.mark.parametrize(
    "kind", [skfkrig.Kriging, pytest.param(skfkrig.SCADKriging, marks=pytest.mark.slow)]
)
def test_standard_errors_describe_the_fit_and_are_not_computed_for_a_repr(kind, monkeypatch):
    X, seed = design(14), np.random.RandomState(0)
    model = kind(inference="ml", kernel="gaussian", n_restarts=0, random_state=seed)
    expected = model.fit(X, surface(X)).theta_se_
    assert np.isfinite(expected).all()
    model.set_params(theta=1.0, kernel="matern32", theta_bounds=(1e3, 1e4))
    next_draw = deepcopy(seed).rand()
    assert_array_equal(model.theta_se_, expected)
    assert_array_equal(pickle.loads(pickle.dumps(model)).theta_se_, expected)
    assert seed.rand() == next_draw

    monkeypatch.setattr(kind, "theta_se_", property(lambda _: pytest.fail("It was computed.")))
    assert kind.__name__ in estimator_html_repr(model)
    assert "theta_" in dict(inspect.getmembers(model))
