"""A family that the package has never seen works with everything downstream of it."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import toy_family
from helpers import design, differences, rmse
from numpy.testing import assert_allclose, assert_array_equal
from toy_family import LogPlane, LogPlaneFamily

from skfkrig import FunctionalKriging, InSituEmulator, Kriging
from skfkrig._model.prediction import Predictor
from skfkrig._model.saving import formats
from skfkrig.analysis import optimize_setting

X, NEW = design(24), design(7, seed=1)


def truth(X):
    return np.exp(1 + 4 * X[:, 0] - 3 * X[:, 1])


Y = truth(X) * np.exp(np.random.default_rng(0).normal(0, 0.01, len(X)))


def least_squares(X, y, new):
    coef = np.linalg.lstsq(np.c_[np.ones(len(X)), X], np.log(y), rcond=None)[0]
    return np.exp(coef[0] + new @ coef[1:])


class Toy(Kriging):
    def _families(self):
        return [LogPlaneFamily()]


class ToyBesideKriging(Kriging):
    def _families(self):
        return [*super()._families(), LogPlaneFamily()]


class ToyInSitu(InSituEmulator):
    def _families(self):
        return [LogPlaneFamily()]


class ToyCurves(FunctionalKriging):
    def _families(self):
        return [LogPlaneFamily()]


def test_the_family_is_under_60_lines():
    assert len(Path(toy_family.__file__).read_text("utf-8").splitlines()) < 60


def test_predictions_intervals_and_draws():
    model = Toy().fit(X, Y)
    mean, std = model.predict(NEW, return_std=True)
    assert_allclose(mean, least_squares(X, Y, NEW))
    lower, upper = model.predict_interval(NEW)
    assert_allclose([lower, upper], [mean - 1.959964 * std, mean + 1.959964 * std])
    assert np.all((lower < truth(NEW)) & (truth(NEW) < upper))

    draws = model.sample_y(NEW, 20_000, include_noise=True)
    assert np.all(np.abs(draws.mean(1) - mean) < 0.03 * std)
    covariance = model.predict(NEW, return_cov=True)[1]
    assert np.all(np.abs(np.cov(draws) - covariance) < 0.04 * np.outer(std, std))
    assert_allclose(model.predict_gradient(NEW), differences(model.predict, NEW), rtol=1e-6)


def test_left_out_runs_calibrate_it():
    model = Toy().fit(X, Y)
    mean, std = model.loo_predict(return_std=True)
    expected = [least_squares(np.delete(X, i, 0), np.delete(Y, i), X[i]) for i in range(len(X))]
    assert_allclose(mean, expected)
    assert model.loo_rmse_ == pytest.approx(rmse(mean, Y))
    # The member's own std is the same for ten times the noise, so the rise is the calibration's.
    noisier = Toy().fit(X, truth(X) * (Y / truth(X)) ** 10).loo_predict(return_std=True)[1]
    assert np.all(noisier > 2 * std)


def test_update():
    model = Toy().fit(X[:12], Y[:12]).update(X[12:], Y[12:])
    assert_allclose(model.predict(NEW), least_squares(X, Y, NEW))
    assert_array_equal(model.y_train_, Y)


def test_it_is_weighed_against_kriging_by_its_errors():
    both = ToyBesideKriging().fit(X, Y)
    assert both._fit.ensemble.weight_of("log plane") > 0.5
    other = 2 + np.sin(5 * X[:, 0]) + X[:, 1]
    assert ToyBesideKriging().fit(X, other)._fit.ensemble.weight_of("log plane") == 0


def test_analyses():
    best = optimize_setting(Toy().fit(X, Y), maximize=True)
    assert_allclose(best.X[0], [X[:, 0].max(), X[:, 1].min()])
    samples = design(500, seed=2)
    spread = ToyInSitu().fit(X, Y).propagate(samples)
    assert spread.mean == pytest.approx(least_squares(X, Y, samples).mean())


def test_saving_needs_one_record(monkeypatch):
    model = Toy().fit(X, Y)
    with pytest.raises(TypeError, match="LogPlane has no record"):
        model.__getstate__()
    monkeypatch.setitem(formats._RECORDS, "log plane", (LogPlane, "variance"))
    loaded = Toy()
    loaded.__setstate__(pickle.loads(pickle.dumps(model.__getstate__())))
    assert_array_equal(loaded.predict(NEW, return_std=True), model.predict(NEW, return_std=True))


T = np.linspace(0.2, 1, 12)


@pytest.mark.parametrize(
    ("model", "t"), [(Toy(), T[::5]), (Toy(), T), (ToyCurves(t=T), T)], ids=["3", "12", "curves"]
)
def test_several_outputs_and_curves(model, t, monkeypatch):
    outputs = Y[:, None] ** t
    model.fit(X[:16], outputs[:16]).update(X[16:], outputs[16:])
    mean, std = model.predict(NEW, return_std=True)
    assert_allclose(mean, least_squares(X, outputs, NEW))
    assert np.mean(np.abs(mean - truth(NEW)[:, None] ** t) < 2 * std) > 0.9
    assert_allclose(model.sample_y(NEW, 5000, random_state=0).std(-1), std, rtol=0.05)
    assert_allclose(model.loo_predict()[0], least_squares(X[1:], outputs[1:], X[0]))
    assert_allclose(model.predict_gradient(NEW), differences(model.predict, NEW), rtol=1e-6)
    assert type(model).__name__ in model.summary()

    monkeypatch.setitem(formats._RECORDS, "log plane", (LogPlane, "variance"))
    loaded = type(model)()
    loaded.__setstate__(pickle.loads(pickle.dumps(model.__getstate__())))
    assert_array_equal(loaded.predict(NEW, return_std=True), (mean, std))


def test_curves_between_their_points_and_in_a_band():
    model, t = ToyCurves(t=T).fit(X, Y[:, None] ** T), np.array([0.33, 0.71])
    fit, exact = model._fitted(), least_squares(X, Y[:, None] ** t, NEW)
    assert_allclose(Predictor.of(fit, t).mean(list(NEW.T)), exact)
    # Polynomials join its predictions at the points, as they do any member's.
    assert_allclose(model.predict(NEW, t=t), exact, rtol=1e-5)
    lower, upper = model.predict_interval(NEW, simultaneous=True)
    assert np.all((lower < truth(NEW)[:, None] ** T) & (truth(NEW)[:, None] ** T < upper))
