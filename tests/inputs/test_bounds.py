"""Bounded outputs, and the named transforms."""

import pickle

import numpy as np
import pytest
from helpers import WEAK_FIT, design, differences, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logit, ndtri
from sklearn.preprocessing import FunctionTransformer, PowerTransformer

from skfkrig import (
    BayesianProfileKriging,
    BlindKriging,
    FunctionalKriging,
    InSituEmulator,
    Kriging,
    SCADKriging,
)
from skfkrig._inputs.prepared.target import Target
from skfkrig._inputs.prepared.transforms import candidate_transforms

pytestmark = pytest.mark.filterwarnings(WEAK_FIT)

X = design(16)
NEW = design(60, seed=1)
T = np.linspace(0, 1, 5)
y = np.clip(2 * X[:, 0] + X[:, 1] - 1, 0, 1)
Y = np.clip(2 * X[:, :1] + X[:, 1:] * T - 0.7, 0, 1)
NEGATED = FunctionTransformer(np.negative, np.negative)
QUICK = {"inference": "ml", "kernel": "matern52", "n_restarts": 0}


def assert_fractions(*arrays):
    for values in arrays:
        assert np.nanmin(values) >= 0
        assert np.nanmax(values) <= 1


@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.parametrize(
    ("model", "outputs"),
    [
        (Kriging(), y),
        (BlindKriging(**QUICK), y),
        (SCADKriging(lam=0.1, n_restarts=0), y),
        (InSituEmulator(**QUICK), Y),
        (FunctionalKriging(t=T, **QUICK), with_gaps(Y, "truncated")),
        (BayesianProfileKriging(t=T, n_draws=40), Y),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_answer_stays_inside(model, outputs):
    model.set_params(target_bounds=(0, 1)).fit(X, outputs)
    draws = model.sample_y(NEW, 20, include_noise=True)
    assert (draws.min(), draws.max()) == (0, 1)
    assert_fractions(model.predict(NEW), *model.predict_interval(NEW), model.loo_predict())
    if hasattr(model, "impute"):
        assert_fractions(model.impute())
    if hasattr(model, "propagate"):
        assert_fractions(model.propagate(NEW, quantiles=(0, 1), include_emulator=True).quantiles)


@pytest.mark.parametrize(
    ("choice", "bounds", "inverse"),
    [
        (None, (0, 1), lambda w: w),
        (None, (-np.inf, 1), lambda w: w),
        ("log", (0.5, np.inf), np.exp),
        ("log", (0, 3), np.exp),
        ("log1p", (0, 5), np.expm1),
        ("log1p", (-np.inf, np.inf), np.expm1),
        ("sqrt", (-np.inf, np.inf), lambda w: np.maximum(w, 0) ** 2),
        ("logit", (-2, 6), lambda w: 8 * expit(w) - 2),
        (NEGATED, (0, 1), np.negative),
        (FunctionTransformer(np.log, np.exp), (-1, 2), np.exp),
    ],
)
def test_the_std_is_that_of_clipped_draws(choice, bounds, inverse):
    runs = np.array([[0.6], [0.9]])
    (transform,) = candidate_transforms(choice, bounds, runs, runs, Target(False, None, None))
    transform = transform.around(transform.forward(runs))
    mean, std = (
        np.array([-0.9, -0.1, 0.02, 0.7, 1.1, 0.5]),
        np.array([0.6, 0.1, 0.3, 0.8, 0.4, 0.01]),
    )
    normals = ndtri((np.arange(100_000) + 0.5) / 100_000)[:, None]
    draws = np.clip(inverse(mean + std * normals), *bounds)
    assert_allclose(transform.inverse(mean + std * normals[::999]), draws[::999], atol=1e-12)
    assert_allclose(transform.std(mean, std**2), draws.std(axis=0), rtol=2e-3, atol=1e-4)


def test_far_bounds_change_nothing():
    free = Kriging(**QUICK).fit(X, y)
    bounded = Kriging(target_bounds=(-50, 50), **QUICK).fit(X, y)
    assert_array_equal(bounded.predict(NEW, return_std=True), free.predict(NEW, return_std=True))


@pytest.mark.parametrize("transform", [None, "sqrt", "log1p", "logit", NEGATED])
def test_gradients_are_those_of_the_clipped_prediction(transform):
    outputs = 0.05 + 0.9 * y if transform == "logit" else y
    model = Kriging(target_transform=transform, target_bounds=(0, 1), **QUICK).fit(X, outputs)
    gradient = model.predict_gradient(NEW)
    is_clipped = np.isin(model.predict(NEW), (0, 1))
    assert is_clipped.any() == (transform != "logit")
    assert not gradient[is_clipped].any()
    assert_allclose(gradient, differences(model.predict, NEW, 1e-6), atol=1e-5)


@pytest.mark.parametrize("transform", ["log1p", NEGATED])
def test_known_noise_of_runs_on_a_bound(transform):
    free = Kriging(target_transform=transform, **QUICK).fit(X, y, 1e-3)
    bounded = Kriging(target_transform=transform, target_bounds=(0, 1), **QUICK).fit(X, y, 1e-3)
    assert_allclose(bounded.predict(NEW), free.predict(NEW).clip(0, 1), atol=1e-9)


@pytest.mark.parametrize("unit", [1, 1e-8])
def test_known_noise_of_zeros_under_a_square_root(unit):
    model = Kriging(target_transform="sqrt", **QUICK).fit(X, y * unit, 1e-4 * unit**2)
    upper = model.predict_interval(X[y == 0])[1] / unit
    assert 1e-3 < upper.max() < 0.1  # neither exact nor ignored: the noise's std is 0.01


def test_saved_models_keep_the_bounds_and_the_logits_ends():
    for transform, outputs in [("logit", 3 + 4 * y), (None, 2 + 6 * y)]:
        model = Kriging(target_transform=transform, target_bounds=(2, 8), **QUICK).fit(X, outputs)
        loaded = pickle.loads(pickle.dumps(model))
        assert_allclose(loaded.predict(X), outputs, atol=1e-4)
        assert_allclose(loaded.predict_interval(3 * NEW), model.predict_interval(3 * NEW))


def test_auto_keeps_the_bounds():
    model = Kriging(target_transform="auto", target_bounds=(1, np.e), **QUICK).fit(X, np.exp(y))
    assert_allclose(np.ptp(model.sample_y(NEW, 20)), np.e - 1)


@pytest.mark.parametrize("refit", [False, True])
def test_runs_outside_are_refused_beyond_rounding(refit):
    model = Kriging(target_bounds=(0, 1), target_transform="sqrt", **QUICK)
    with pytest.raises(
        ValueError, match=r"outside target_bounds=\(0.0, 1.0\) in rows \[3\].*widen"
    ):
        model.fit(X, np.where(np.arange(16) == 3, 1.001, y))
    with pytest.raises(ValueError, match=r"columns \[1\]"):
        model.fit(X, np.c_[y, np.full(16, 2)])
    model.fit(X, y + 1e-9 * np.sign(y - 0.5))
    with pytest.raises(ValueError, match=r"outside target_bounds.* rows \[17\]"):
        model.update(NEW[:2], [0.5, -0.1], refit=refit)
    assert len(model.y_train_) == 16


@pytest.mark.parametrize(
    "bounds", [0, (0,), (0, 1, 2), "01", ("0", "1"), [(0, 1), (0, 2)], (1, 0), (1, 1), (np.nan, 1)]
)
def test_malformed_bounds(bounds):
    with pytest.raises(ValueError, match=r"target_bounds must .*; got"):
        Kriging(target_bounds=bounds).fit(X, y)


@pytest.mark.parametrize(
    ("transform", "value", "message"),
    [
        ("log1p", -1, r"'log1p' needs y > -1.* rows \[4\]\. Shift"),
        ("sqrt", -0.01, r"'sqrt' needs y >= 0.* rows \[4\]\. Shift"),
        ("logit", 1.5, r"'logit' needs 0 < y < 1.* rows \[4\]\. Give y's own limits"),
        ("logit", 1, r"'logit'.* on a bound in rows \[4\]\. Use target_bounds=\(0, 1\) alone"),
        (
            FunctionTransformer(logit, expit, check_inverse=False),
            0,
            r"(?s)logit.* rows \[4\]\. Use",
        ),
        (FunctionTransformer(np.log, np.exp, check_inverse=False), -1, r"NaN for y in rows \[4\]"),
        (PowerTransformer("box-cox"), 0, r"target_transform=PowerTransformer.* Shift y"),
    ],
)
def test_outputs_that_a_transform_cannot_take(transform, value, message):
    outputs = np.where(np.arange(16) == 4, value, 0.1 + 0.8 * y)
    with pytest.raises(ValueError, match=message):
        Kriging(target_transform=transform).fit(X, outputs)
