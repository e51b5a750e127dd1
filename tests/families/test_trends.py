"""Trends given as lists of terms, and the user's own candidates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, correlation, dense_kriging, design, differences, rmse, unit
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import BayesianProfileKriging, BlindKriging, Kriging
from skfkrig.datasets import load_piston_slap

X, NEW = design(30, 3), design(40, 3, seed=1)
THETA = np.array([3.0, 2.0, 1.0])
FIXED = {"kernel": "matern52", "theta": THETA, "inference": "ml", "nugget": 0}


def beat(X):
    return np.sin(9 * X[:, 0] * X[:, 1])


def truth(X):
    return 3 * beat(X) + 2 * X[:, 2] + 0.2 * np.sin(4 * X[:, 0])


Y = truth(X)


def test_listed_terms_are_universal_kriging():
    def basis(rows):
        x = 2 * unit(rows, X) - 1
        linear, quadratic = 1.5**0.5 * x.T, (3 * x.T**2 - 2) / 2**0.5
        own = (beat(rows) - beat(X).mean()) / beat(X).std()
        products = [linear[0] * quadratic[1] * linear[2], linear[1] * quadratic[1]]
        return np.column_stack([np.ones(len(x)), quadratic[2], own, *products])

    terms = ["x2_q", ("beat", beat), "x0_l*x1_q*x2_l", "1", "x1_l*x1_q", "x1_q*x1_l"]
    model = Kriging(trend=terms, **FIXED).fit(X, Y)
    assert model.trend_terms_ == ["1", "x2_q", "beat", "x0_l*x1_q*x2_l", "x1_l*x1_q"]
    K, cross = (correlation(unit(rows, X), unit(X), THETA, "matern52") for rows in (X, NEW))
    expected = dense_kriging(K, basis(X), Y, cross, basis(NEW), 0)
    assert_allclose(model.predict(NEW), expected["mean"], atol=1e-7)
    assert_allclose(model.trend_coef_, expected["coef"], atol=1e-7)


@pytest.mark.parametrize("term", ["x0_q*x1_q*x2_l", "x0_q*x0_q", ("beat", beat)])
def test_gradients(term):
    model = Kriging(trend=[term], **FIXED).fit(X, Y)
    assert_allclose(model.predict_gradient(NEW), differences(model.predict, NEW), atol=1e-6)


def test_blind_terms_give_the_blind_model():
    X, y = load_piston_slap(return_X_y=True)
    options = {"kernel": "gaussian", "inference": "ml", "nugget": 0}
    blind = BlindKriging(theta_bounds=(0.04, 16), **options).fit(X, y)
    held = Kriging(trend=np.array(blind.trend_terms_), theta=blind.theta_, **options).fit(X, y)
    assert held.trend_terms_ == blind.trend_terms_ != ["1"]
    assert_allclose(held.trend_coef_, blind.trend_coef_)


@pytest.mark.filterwarnings(WEAK_FIT)
def test_names_that_look_like_terms():
    labels = np.resize(["z", "c]*d_l", "[e"], 30)
    frame = pd.DataFrame({"a*b_l": X[:, 0], "c[0]": X[:, 1], "*": labels})
    whole = Kriging(trend="quadratic", **FIXED).fit(frame, Y)
    assert "a*b_l_l**[c]*d_l]" in whole.trend_terms_
    listed = Kriging(trend=whole.trend_terms_, **FIXED).fit(frame, Y)
    assert listed.trend_terms_ == whole.trend_terms_
    assert_array_equal(listed.trend_coef_, whole.trend_coef_)

    frame = pd.DataFrame(X, columns=["a", "b", "a_l*b"])
    assert Kriging(trend=["b_l*a_l"], **FIXED).fit(frame, Y).trend_terms_ == ["1", "b_l*a_l"]
    with pytest.raises(ValueError, match=r"more than one way.*Rename"):
        Kriging(trend=["a_l*b_l"]).fit(frame, Y)


@pytest.mark.filterwarnings(WEAK_FIT)
def test_constant_columns_and_two_labels():
    frame = pd.DataFrame({"fixed": 1.0, "u": X[:, 0], "coat": np.resize(["no", "yes"], 30)})
    terms = ["fixed_l*u_l", "u_q*coat[no]", ("flat", lambda X: X[:, 0])]
    assert Kriging(trend=terms, **FIXED).fit(frame, Y).trend_terms_ == ["1", "u_q*coat[yes]"]


def test_an_own_candidate_is_found_and_decoys_are_not():
    own = {"decoy": lambda X: np.cos(40 * X[:, 2]), "beat": beat, "flat": lambda X: 0 * X[:, 0]}
    model = BlindKriging(candidates=own).fit(X, Y)
    assert set(model.trend_terms_) & set(own) == {"beat"}
    assert "beat" in model.path_terms_
    assert "beat" in model.summary()
    assert model.candidate_effects_["flat"] == 0
    without = BlindKriging().fit(X, Y)
    assert rmse(model.predict(NEW), truth(NEW)) < 0.1 * rmse(without.predict(NEW), truth(NEW))


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (-1e9, 0), (1, 1e7)])
def test_scale_and_offset_do_not_matter(scale, offset):
    plain = BlindKriging(candidates={"beat": beat}, **FIXED).fit(X, Y)
    moved = BlindKriging(candidates={"beat": lambda X: scale * beat(X) + offset}, **FIXED).fit(X, Y)
    assert moved.path_terms_ == plain.path_terms_
    assert "beat" in moved.trend_terms_
    assert_allclose(moved.predict(NEW), plain.predict(NEW), atol=1e-6)


def test_a_copy_of_a_built_in_term_has_its_effect_on_the_papers_levels():
    X = np.array([[0.0], [0.5], [1]])
    own = {"line": lambda X: 5 * X, "bowl": lambda X: (X - 0.5) ** 2}
    model = BlindKriging(candidates=own, **FIXED | {"theta": 2}).fit(X, [0, 1, 5])
    effects = model.candidate_effects_
    assert_allclose([effects["line"], effects["bowl"]], [effects["x0_l"], effects["x0_q"]])


def test_update_and_saving_hold_the_coding():
    model = BlindKriging(candidates={"beat": beat}, **FIXED).fit(X, Y)
    inside = 0.1 + 0.8 * NEW[:5]
    model.update(inside, truth(inside))
    terms = [("beat", beat) if name == "beat" else name for name in model.trend_terms_]
    assert ("beat", beat) in terms
    afresh = Kriging(trend=terms, **FIXED).fit(model.X_train_, model.y_train_)
    assert_allclose(model.predict(NEW), afresh.predict(NEW), atol=1e-7)
    saved = pickle.dumps(model)
    assert b"skfkrig._" not in saved
    assert_array_equal(pickle.loads(saved).predict(NEW), model.predict(NEW))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Kriging(trend="x0_l"), "a list of terms"),
        (Kriging(trend=["x0_l*x1_Q"]), "For 'x1_Q', did you mean 'x1_"),
        (Kriging(trend=["x0_l*"]), "unknown term"),
        (Kriging(trend=["beat"]), r"the pair \('beat', function\)"),
        (Kriging(trend=[1]), "Each term in trend"),
        (Kriging(trend=[("a", beat), ("a", truth)]), "different names"),
        (BlindKriging(candidates=[beat]), "candidates must be a dict"),
        (BlindKriging(candidates={"a": 1}), "the entry 'a'"),
        (BlindKriging(candidates={"x0_l*x1_l": beat}), "built-in term"),
        (BlindKriging(candidates={"a": lambda X: X}), "'a' must return one number"),
        (BlindKriging(candidates={"a": lambda X: X[:, 0] * np.nan}), "'a' is NaN or infinite"),
        (BlindKriging(candidates={"a": lambda X: X["speed"]}), "gets X as an array"),
    ],
)
def test_errors(model, message):
    with pytest.raises((ValueError, IndexError), match=message):
        model.fit(X, Y)


@pytest.mark.filterwarnings(WEAK_FIT)
@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.parametrize(
    ("model", "n_repeats", "noise"),
    [
        (Kriging(trend="linear"), 2, None),
        (Kriging(trend="linear"), 40, None),  # enough for a search on the means
        (Kriging(trend=np.square, inference="reml"), 2, 1e-4),
        (BayesianProfileKriging(trend="additive", n_draws=20), 2, None),
    ],
)
def test_repeats_make_no_room_for_more_terms_than_settings(model, n_repeats, noise):
    rows = np.tile(design(6, 7), (n_repeats, 1))
    Y = rows[:, -2:] + np.random.default_rng(0).normal(0, 0.01, (len(rows), 2))
    with pytest.warns(UserWarning, match="8 terms in the inputs, too many for 6 distinct settings"):
        model.fit(rows, Y, noise_variance=noise)


@pytest.mark.filterwarnings(WEAK_FIT)
def test_with_repeats_a_trend_may_have_a_term_for_each_setting():
    rows = np.tile(design(4, 3), (3, 1))
    y = rows @ [1, 2, 3] + np.random.default_rng(0).normal(0, 1e-3, 12)
    assert_allclose(Kriging(trend="linear").fit(rows, y).predict(NEW), NEW @ [1, 2, 3], atol=0.05)
