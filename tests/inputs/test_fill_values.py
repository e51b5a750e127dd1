"""Numbers such as 1e20 that stand for a missing value."""

import re

import numpy as np
import pytest
from helpers import design
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import FunctionalKriging, InSituEmulator, Kriging
from skfkrig._inputs.fill_values import warn_of_fill_values
from skfkrig._model.left_out import std_of_y

X, NEW, T = design(20)[:, :2], design(9, seed=1)[:, :2], np.linspace(0, 1, 24)
IS_REAL = T < 0.8
FILLS = [1e20, np.float32(9.97e36), -1e30]


def wave(X, t=T):
    return 3 + (1 + X[:, :1]) * np.sin(3 * t + 2 * X[:, 1:])


def masked(X, fill):
    return np.where(IS_REAL, wave(X), fill)


def ended(X, fill):
    return np.where(0.6 + 0.5 * X[:, :1] > T, wave(X), fill)


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(
    ("estimator", "shape"),
    [(FunctionalKriging, (24,)), (FunctionalKriging, (4, 6)), (InSituEmulator, (24,))],
)
def test_a_fill_value_in_every_run_has_no_say_in_the_other_points(estimator, shape, fill):
    model, plain = (estimator().fit(X, masked(X, v).reshape(-1, *shape)) for v in (fill, 3))
    mean = model.predict(NEW).reshape(len(NEW), -1)
    assert_array_equal(mean[:, ~IS_REAL], fill)
    assert_allclose(mean[:, IS_REAL], wave(NEW)[:, IS_REAL], atol=0.01)
    assert std_of_y(model._fit) == pytest.approx(std_of_y(plain._fit))

    truth, plain_truth = (
        np.where(IS_REAL, wave(NEW) + 0.2, v).reshape(-1, *shape) for v in (fill, 3)
    )
    assert model.score(NEW, truth) == pytest.approx(plain.score(NEW, plain_truth))


def test_a_small_fill_value_does_not_flatten_tiny_curves():
    model = FunctionalKriging().fit(X, np.where(IS_REAL, 1e-12 * wave(X), -9999))
    assert_allclose(1e12 * model.predict(NEW)[:, IS_REAL], wave(NEW)[:, IS_REAL], atol=0.01)


def test_nothing_is_interpolated_from_a_fill_value():
    t = T[IS_REAL][1:] - 0.02
    mean, std = FunctionalKriging(t=T).fit(X, masked(X, 1e20)).predict(NEW, t=t, return_std=True)
    assert_allclose(mean, wave(NEW, t), atol=0.01)
    assert std.max() < 0.05

    fields = (masked(X, fill).reshape(-1, 4, 6) for fill in (1e20, np.nan))
    found, wanted = (FunctionalKriging().fit(X, Y).predict(NEW, t=[[1.5, 2.5]]) for Y in fields)
    assert_allclose(found, wanted, rtol=1e-4)


def test_fronts_are_aligned_beside_a_fill_value():
    t = np.linspace(0, 1, 80)
    fronts = (1 + X[:, 1:]) * np.tanh((t - 0.3 - 0.3 * X[:, :1]) / 0.03)
    model = FunctionalKriging(t=t).fit(X, np.where(t < 0.9, fronts, 1e20))
    assert "aligned" in model.summary()
    assert model.loo_rmse_ < 0.02


@pytest.mark.parametrize("fill", [*FILLS, -9999])
@pytest.mark.parametrize("shape", [(24,), (4, 6)])
def test_a_fill_value_in_some_runs_is_named_before_the_search(fill, shape):
    with pytest.raises(UserWarning, match=rf"y holds {re.escape(f'{fill:g}')} in rows .* Put NaN"):
        FunctionalKriging().fit(X, ended(X, fill).reshape(-1, *shape))


def test_so_it_is_in_an_update_in_one_cell_in_most_numbers_and_beside_another():
    model = FunctionalKriging().fit(X, masked(X, 1e20))
    model.update(NEW[:1], masked(NEW[:1], 1e20))
    with pytest.raises(UserWarning, match=r"1e\+20 in rows \[0\]"):
        model.update(NEW[1:2], np.where(T < 0.7, wave(NEW[1:2]), 1e20))

    Y = wave(X)
    Y[3, 5] = 1e20
    with pytest.raises(UserWarning, match=r"1e\+20 in rows \[3\]"):
        FunctionalKriging().fit(X, Y)
    Y[:14, 5] = 1e20
    with pytest.raises(UserWarning, match=r"1e\+20 in rows \[0, 1,"):
        Kriging().fit(X, Y[:, 4:7])
    with pytest.raises(UserWarning, match="-9999 in rows"):
        FunctionalKriging().fit(X, np.where(IS_REAL, ended(X, -9999), 1e20))


def test_real_values_are_not_taken_for_fills():
    saturated, decades = np.minimum(1000 * wave(X), 4000), np.exp(40 * X[:, :1] * T)
    for Y in (saturated, decades, np.where(wave(X) > 4, 1e5, 0.0)):
        for is_curve in (True, False):
            warn_of_fill_values(Y, None, is_curve)


def test_what_lies_under_a_mask_is_a_gap():
    hidden = np.ma.masked_values(ended(X, 1e20), 1e20).reshape(-1, 4, 6)
    model = FunctionalKriging().fit(X, hidden)
    assert_array_equal(model.y_train_, hidden.filled(np.nan))
