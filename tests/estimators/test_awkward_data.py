"""Legitimate but awkward data, across the estimators."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, curves, design, rmse, surface, with_gaps
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import BlindKriging, FunctionalKriging, InSituEmulator, Kriging
from skfkrig._inputs.prepared.constants import constant_values

X, NEW, T = design(20), design(30, seed=1), np.linspace(0, 1, 6)
y, Y = surface(X), curves(X, T)


def ending_in(*values):
    """Return the curves, of which only the first few reach the last point, with these values."""
    gappy = Y.copy()
    gappy[:, -1] = np.nan
    gappy[: len(values), -1] = values
    return gappy


@pytest.mark.parametrize(
    "values", [(0.7, 0.7), (1e-9, 1e-9), (0, 0, 0.1), (0, 0), (0, 0, 0, 0)], ids=str
)
def test_a_few_runs_that_agree_make_no_constant(values):
    std = FunctionalKriging().fit(X, ending_in(*values)).predict(NEW, return_std=True)[1]
    assert np.median(std[:, -1]) > np.median(std[:, -2]) > 0


@pytest.mark.parametrize("value", [0.7, 0])
def test_a_run_and_its_repeat_make_no_constant(value):
    gappy = ending_in(value)
    once = FunctionalKriging().fit(X, gappy)
    repeated = FunctionalKriging().fit(np.vstack([X, X[:1]]), np.vstack([gappy, gappy[:1]]))
    mean, std = repeated.predict(NEW, return_std=True)
    assert_allclose([mean, std], once.predict(NEW, return_std=True))
    assert np.median(std[:, -1]) > np.median(std[:, -2]) > 0


def test_two_zeros_are_refused_by_the_log_and_taken_by_log1p():
    gappy = ending_in(0, 0)
    gappy[:, :-1] += 3
    with pytest.raises(ValueError, match=r"rows \[0, 1\], columns \[5\].*'log1p' and 'sqrt'"):
        FunctionalKriging(target_transform="log").fit(X, gappy)
    _, upper = FunctionalKriging(target_transform="log1p").fit(X, gappy).predict_interval(NEW)
    assert np.all(upper[:, -1] > 0)


@pytest.mark.parametrize("n_reaching", [(20, 2), (5, 5)], ids=["thins out", "five runs"])
def test_an_idle_stretch_stays_exact_under_the_log(n_reaching):
    idle = np.where(np.arange(20)[:, None] < n_reaching, 0.0, np.nan)
    model = FunctionalKriging(target_transform="log", cv=3).fit(X, np.c_[Y + 3, idle])
    assert not np.array(model.predict(NEW, return_std=True))[..., -2:].any()
    assert not np.array(model.impute(return_std=True))[..., -2:].any()


def test_format_1_keeps_two_zeros_as_a_constant():
    runs = FunctionalKriging().fit(X, ending_in(0, 0))._fit.runs
    assert np.isnan(constant_values(runs)[-1])
    assert constant_values(replace(runs, counts_repeats=False))[-1] == 0


def test_a_zero_and_its_repeat_do_not_pass_through_the_log():
    gappy = ending_in(0)
    gappy[:, :-1] += 3
    with pytest.raises(ValueError, match=r"y <= 0 in rows \[0, 20\], columns \[5\]"):
        FunctionalKriging(target_transform="log").fit(
            np.vstack([X, X[:1]]), np.vstack([gappy, gappy[:1]])
        )


@pytest.mark.parametrize(
    "model", [FunctionalKriging(), FunctionalKriging(inference="ml"), InSituEmulator()], ids=str
)
def test_points_keep_their_own_scale(model):
    std = model.fit(X, np.c_[y, 1000 * y]).predict(NEW, return_std=True)[1]
    assert_allclose(std[:, 1] / std[:, 0], 1000, rtol=0.01)


def test_a_tiny_spread_gets_a_tiny_std_despite_gaps():
    gappy = with_gaps(np.outer(y, [1, 1000, 1000, 1000, 1000, 1000]), "truncated")
    std = FunctionalKriging().fit(X, gappy).predict(NEW, return_std=True)[1]
    assert 200 < np.median(std[:, 1] / std[:, 0]) < 5000


def test_beyond_an_agreed_end_nothing_is_certain():
    model = FunctionalKriging(t=T).fit(X, np.outer(y + 2, T))
    assert_array_equal(model.predict(NEW[:1], t=[-0.2, 0], return_std=True)[1] > 0, [[True, False]])


@pytest.mark.parametrize("inference", ["posterior", "cv"])
def test_a_term_that_rests_on_one_run(inference):
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "c": ["rare"] + ["usual"] * 19})
    model = Kriging(trend="linear", inference=inference).fit(frame, y)
    assert_array_equal(np.isnan(model.loo_predict()), np.arange(20) == 0)
    assert model.loo_rmse_ < 0.05


@pytest.mark.filterwarnings(WEAK_FIT)
@pytest.mark.parametrize("seed", range(8))
def test_a_confirmed_prediction_does_not_unsettle_the_model(seed):
    runs = design(8, seed=seed)
    model = Kriging().fit(runs, surface(runs))
    mean, std = model.predict(NEW, return_std=True)
    model.update(NEW[[std.argmax()]], mean[[std.argmax()]])
    assert rmse(model.predict(NEW, return_std=True)[1], 0) < 1.2 * rmse(std, 0)


def test_a_batch_may_vary_an_output_that_was_constant():
    old, new = design(30), design(20, seed=1)
    model = Kriging().fit(old, np.c_[surface(old), np.ones(30)])
    model.update(new, np.c_[surface(new), 1 + 0.01 * new[:, 0]])
    assert_allclose(model.predict(new)[:, 0], surface(new), atol=1e-3)


def test_update_gives_a_scale_to_an_output_that_was_constant():
    outputs = np.c_[1e-6 * y * (np.arange(20) >= 15), y]
    model = Kriging(kernel="matern32").fit(X[:15], outputs[:15]).update(X[15:], outputs[15:])
    assert_allclose(model.predict(X)[:, 0], outputs[:, 0], atol=1e-9)


def test_the_nominal_run_is_found_in_single_precision():
    assert_array_equal(
        InSituEmulator(nominal=X[3]).fit(X.astype("float32"), Y).nominal_output_, Y[3]
    )


@pytest.mark.parametrize("seed", range(4))
def test_mismatched_curves_warn_however_fine_the_grid(seed):
    shuffled = np.random.default_rng(seed).permutation(curves(X, np.linspace(0, 1, 60)))
    with pytest.warns(UserWarning, match="rows of X and y match"):
        FunctionalKriging().fit(X, shuffled)


@pytest.mark.filterwarnings(WEAK_FIT)
def test_blind_kriging_of_one_setting_is_its_mean():
    model = BlindKriging().fit(np.ones((8, 2)), np.arange(8.0))
    assert model.predict([[1, 1]]) == pytest.approx(3.5)
    assert model.candidate_effects_ == {}
