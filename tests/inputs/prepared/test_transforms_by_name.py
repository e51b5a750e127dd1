"""A transform and bounds for each output, in dicts by the outputs' names."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, design, differences
from numpy.testing import assert_allclose
from scipy.special import expit, logit, ndtr
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import PowerTransformer

from skfkrig import BlindKriging, FunctionalKriging, InSituEmulator, Kriging, SCADKriging, analysis

pytestmark = pytest.mark.filterwarnings(WEAK_FIT)


def outputs(X):
    return pd.DataFrame(
        {
            "life": np.exp(5 * X[:, 0] + np.sin(4 * X[:, 1])),
            "yield": np.clip(2 * X[:, 0] + X[:, 1] - 1, 0, 1),
            "drift": np.sin(5 * X[:, 0]) - 3 * X[:, 1],
            "purity": 100 * expit(6 * X[:, 1] - 4 * X[:, 0] ** 2),
        }
    )


X, NEW = design(20), design(40, seed=1)
Y = outputs(X)
BY_NAME = {
    "target_transform": {"life": "log", "purity": "logit"},
    "target_bounds": {"yield": (0, 1), "purity": (0, 100)},
}
HELD = {"inference": "ml", "kernel": "matern52", "theta": 2.0, "nugget": 0}


def by_hand(Y):
    return Y.assign(life=np.log(Y["life"]), purity=logit(Y["purity"] / 100))


def back(W):
    life, share, drift, purity = np.moveaxis(W, 1, 0)
    return np.stack([np.exp(life), np.clip(share, 0, 1), drift, 100 * expit(purity)], axis=1)


@pytest.fixture(scope="module")
def model():
    return Kriging(**BY_NAME, **HELD).fit(X, Y)


@pytest.mark.parametrize(
    "plain",
    [
        Kriging(**HELD),
        BlindKriging(**HELD),
        SCADKriging(lam=0.1, n_restarts=0),
        InSituEmulator(**HELD),
    ],
    ids=lambda each: type(each).__name__,
)
def test_the_answers_are_those_of_outputs_transformed_by_hand(plain):
    named = clone(plain).set_params(**BY_NAME).fit(X[:16], Y[:16])
    named = pickle.loads(pickle.dumps(named)).update(X[16:], Y.iloc[16:, ::-1])
    plain.fit(X[:16], by_hand(Y[:16])).update(X[16:], by_hand(Y[16:]))
    close = {"rtol": 1e-3, "atol": 1e-4}
    assert_allclose(named.predict(NEW), back(plain.predict(NEW)), **close)
    assert_allclose(named.loo_predict(), back(plain.loo_predict()), **close)
    for own, other in zip(named.predict_interval(NEW), plain.predict_interval(NEW), strict=True):
        assert_allclose(own, back(other), **close)


def test_the_std_the_covariance_and_the_gradient_follow_each_map(model):
    _, std = model.predict(NEW[:6], return_std=True)
    draws = model.sample_y(NEW[:6], 20_000, random_state=0)
    assert_allclose(std, draws.std(axis=-1), rtol=0.05, atol=1e-3)
    _, covariance = model.predict(NEW[:6], return_cov=True)
    assert_allclose(np.diagonal(covariance).T, std**2, rtol=1e-6, atol=1e-12)
    slopes = model.predict_gradient(NEW[:6])
    assert_allclose(slopes, differences(model.predict, NEW[:6]), rtol=1e-4, atol=1e-5)


def test_a_default_fit_with_gaps_a_constant_and_a_transformer():
    gappy = Y.assign(idle=0.0)
    gappy.loc[:3, "life"] = np.nan
    transforms = {"life": PowerTransformer("box-cox"), "idle": "log", "purity": "logit"}
    model = Kriging(target_transform=transforms, target_bounds=BY_NAME["target_bounds"])
    mean, std = model.fit(X, gappy).predict(NEW, return_std=True)
    assert np.median(np.abs(mean[:, 0] / outputs(NEW)["life"] - 1)) < 0.03
    assert (mean[:, 1].min(), mean[:, 1].max()) == (0, 1)
    assert mean[:, 2].min() < 0 and not mean[:, 4].any()
    assert not hasattr(transforms["life"], "lambdas_")
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(NEW, return_std=True), [mean, std])


def test_auto_chooses_for_each_output():
    positive = Y[["life", "drift"]].assign(line=0.01 + X[:, 0] ** 2)
    model = Kriging(target_transform=dict.fromkeys(positive, "auto"), **HELD).fit(X, positive)
    assert model.target_transform_ == {"life": "log", "drift": None, "line": None}


def test_known_noise_is_shared_out_in_the_units_of_y():
    pair = Y[["life", "drift"]]
    pair = pair / pair.std()
    options = HELD | {"target_transform": {"life": "log"}}
    small = Kriging(**options).fit(X, pair, noise_variance=1e-4)
    # The same noise in each output, relative to its variance.
    large = Kriging(**options).fit(X, pair * [1, 100], noise_variance=1e-4 * (1 + 100**2) / 2)
    assert_allclose(large.predict(NEW), small.predict(NEW) * [1, 100], rtol=1e-5)


def test_a_grid_search_over_dicts():
    grid = {"target_transform": [{}, {"life": "log"}]}
    search = GridSearchCV(Kriging(**HELD), grid, cv=4).fit(X, Y)
    assert search.best_params_ == {"target_transform": {"life": "log"}}


@pytest.mark.parametrize(
    ("y", "key"),
    [(Y, 0), (Y.to_numpy(), 0), (Y.to_numpy(), "y0"), (Y["life"], "life"), (Y.to_numpy()[:, 0], 0)],
)
def test_spellings_of_an_output(model, y, key):
    mean = Kriging(target_transform={key: "log"}, **HELD).fit(X, y).predict(NEW)
    assert_allclose(mean.reshape(len(NEW), -1)[:, 0], model.predict(NEW)[:, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target_transform": {"lief": "log"}}, "names 'lief', which is no output.*'life'"),
        ({"target_bounds": {7: (0, 1)}}, "target_bounds names 7"),
        ({"target_transform": {"life": "log", 0: None}}, "'life' twice"),
        ({"target_transform": {"life": "ln"}}, "output 'life': target_transform"),
        ({"target_transform": {"drift": "log"}}, "output 'drift'.*y <= 0 in rows"),
        ({"target_bounds": {"purity": (0, 1)}}, "output 'purity': y lies outside"),
        ({"target_bounds": {"yield": 1}}, "output 'yield': target_bounds must be a pair"),
    ],
)
def test_refusals_name_the_output(arguments, message):
    with pytest.raises(ValueError, match=message):
        Kriging(**arguments).fit(X, Y)


def test_names_need_a_table_and_curves_take_none():
    with pytest.raises(ValueError, match="give y as a table"):
        Kriging(**BY_NAME).fit(X, Y.to_numpy())
    with pytest.raises(ValueError, match="target_transform is a dict"):
        FunctionalKriging(target_transform={0: "log"}).fit(X, Y.to_numpy())


def test_the_summary_names_them(model):
    assert "life: log; purity: logit" in model.summary()
    assert "yield: 0 to 1; purity: 0 to 100" in model.summary()


def test_propagation_follows_each_map():
    model = InSituEmulator(**BY_NAME, **HELD).fit(X, Y)
    assert_allclose(model.propagate(NEW).mean, model.predict(NEW).mean(axis=0))
    band = model.propagate(NEW, quantiles=(0, 1), include_emulator=True)
    assert (band.lower[1], band.upper[1]) == (0, 1) and band.lower[2] < 0 < band.lower[0]


def test_a_diagnosis_refits_with_them(model):
    folds = [(np.arange(5, 20), np.arange(5)), (np.arange(15), np.arange(15, 20))]
    found = analysis.diagnose(model, cv=folds)
    assert_allclose(found.predicted[:5], clone(model).fit(X[5:], Y[5:]).predict(X[:5]))


def test_a_limit_is_judged_on_its_outputs_scale(model):
    setting = {"x0": 0.97, "x1": 0.02}
    plain = Kriging(**HELD).fit(X, by_hand(Y))
    mean, std = (each[0, 0] for each in plain.predict([list(setting.values())], return_std=True))
    upper = {"life": np.exp(mean + std), "yield": 1}
    probability = analysis.conformance_probability(model, setting, upper=upper).probability
    assert probability == pytest.approx(ndtr(1))


def test_an_optimum_heeds_only_its_own_outputs_bounds(model):
    assert analysis.optimize_setting(model, "yield", maximize=True).value == 1
    assert analysis.optimize_setting(model, "drift").value <= Y["drift"].min() < 0
