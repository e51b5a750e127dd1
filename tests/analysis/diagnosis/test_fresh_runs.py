"""A diagnosis on fresh runs, and the figures of each output."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import curves, design, kinked, surface
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfkrig import FunctionalKriging, Kriging, plot
from skfkrig.analysis import diagnose

X, FRESH = design(20), design(15, seed=1)
T = np.linspace(0, 1, 12)
QUICK = {"kernel": "matern52", "inference": "ml"}


def outputs(X):
    return pd.DataFrame({"<mass>": kinked(X), "stress": 1e6 * surface(X)})


def says(found, words):
    return any(words in sentence for sentence in found.advice)


@pytest.fixture(scope="module")
def model():
    return Kriging(**QUICK).fit(X, outputs(X))


def test_each_output_is_matched_by_name_and_has_its_own_figures(model, monkeypatch):
    y = outputs(FRESH)
    y.iloc[2, 0] = np.nan
    monkeypatch.setattr(Kriging, "fit", None, raising=False)  # nothing may be refitted
    found = diagnose(model, test=(FRESH, y[["stress", "<mass>"]]))
    predicted = model.predict(FRESH)
    lower, upper = model.predict_interval(FRESH, include_noise=True)
    for k, name in enumerate(y):
        seen = y[name].notna().to_numpy()
        truth = y[name].to_numpy()[seen]
        errors = predicted[seen, k] - truth
        assert found.by_output[name] == pytest.approx(
            {
                "rmse": np.sqrt(np.mean(errors**2)),
                "held_out_rmse": np.sqrt(np.mean(errors**2)),
                "largest_error": np.abs(errors).max(),
                "r2": r2_score(truth, predicted[seen, k]),
                "coverage": np.mean((lower[seen, k] <= truth) & (truth <= upper[seen, k])),
                "n_tests": seen.sum(),
            }
        )
    assert found.r2 == pytest.approx(model.score(FRESH, y))


def test_no_headline_pools_separate_outputs(model):
    found = diagnose(model, test=(FRESH, outputs(FRESH)))
    shared = plot.DiagnosisDisplay(found).plot(plt.subplots(1, 2)[1]).ax_[0, 0]
    for text in [repr(found), found._repr_html_(), shared.get_title()]:
        assert f"{found.rmse:.3g}" not in text
    assert f"{found.by_output['<mass>']['rmse']:.3g}" in repr(found)
    assert "<mass>" not in found._repr_html_()
    assert np.abs(shared.lines[0].get_xydata()).max() < 5
    assert found.to_frame().set_index("output").to_dict("index") == found.by_output
    assert pickle.loads(pickle.dumps(found)).by_output == found.by_output


def test_an_outputs_corrected_error_does_not_depend_on_anothers_units(model):
    found = diagnose(model).by_output
    rescaled = diagnose(Kriging(**QUICK).fit(X, outputs(X) * [1, 1e-12])).by_output
    assert rescaled["<mass>"] == pytest.approx(found["<mass>"], rel=1e-2)
    assert rescaled["stress"]["rmse"] == pytest.approx(1e-12 * found["stress"]["rmse"], rel=1e-2)
    assert found["stress"]["rmse"] != found["stress"]["held_out_rmse"]


def test_advice_names_the_small_output_that_fresh_runs_contradict(model):
    found = diagnose(model, test=(FRESH, outputs(FRESH) + np.array([2, 0])))
    assert says(found, "Fresh runs are predicted poorly")
    assert says(found, "of the fresh runs in outputs ['<mass>']")
    assert says(found, "flatters it in outputs ['<mass>']")


def test_an_output_that_was_constant_counts_if_fresh_runs_move_it():
    model = Kriging(**QUICK).fit(X, np.c_[surface(X), np.ones(20)])
    found = diagnose(model, test=(FRESH, np.c_[surface(FRESH), 2 + FRESH[:, 0]]))
    assert found.by_output["y1"]["coverage"] == 0


def test_repeats_and_far_rows_are_named_through_a_pipeline():
    model = make_pipeline(StandardScaler(), Kriging(**QUICK)).fit(X, surface(X))
    rows = np.vstack([FRESH[:3], X[5].round(6), [0.5, 1.6]])
    found = diagnose(model, test=(rows, surface(rows)))
    assert_allclose(found.predicted, model.predict(rows))
    assert says(found, "Rows [3] of test repeat")
    assert says(found, "Rows [4] of test lie well outside the runs' ranges in ['x1']")
    assert not says(diagnose(model, test=(FRESH, surface(FRESH))), "of test")


def test_intervals_include_the_noise():
    rng, rows = np.random.default_rng(0), design(200, seed=2)
    model = Kriging(**QUICK).fit(X, X[:, 0] + rng.normal(0, 0.1, 20), noise_variance=0.01)
    assert diagnose(model, test=(rows, rows[:, 0] + rng.normal(0, 0.1, 200))).coverage > 0.9


@pytest.mark.parametrize("shape", [(-1, 12), (-1, 3, 4)])
def test_a_curve_or_a_field_is_one_output(shape):
    model = FunctionalKriging(**QUICK).fit(X, curves(X, T).reshape(shape))
    y = curves(FRESH, T)
    y[::2, 7:] = np.nan
    y = y.reshape(shape)
    found = diagnose(model, test=(FRESH, y))
    (row,) = found.by_output.values()
    assert row["rmse"] == pytest.approx(np.sqrt(np.nanmean((model.predict(FRESH) - y) ** 2)))
    assert (row["n_tests"], found.observed.shape) == (15, y.shape)


def test_the_ends_of_fresh_curves_are_taken_midway_to_the_next_point():
    def falling(X):
        ends = 0.4 + 0.8 * X[:, :1]
        return np.where(ends >= T, (1 + X[:, 1:]) * (1 - T / ends), np.nan)

    model = FunctionalKriging(t=T, ends="event", **QUICK).fit(X, falling(X))
    found = diagnose(model, test=(FRESH, falling(FRESH)))
    n_points = np.sum(~np.isnan(falling(FRESH)), axis=1)
    errors = (model.predict_end(FRESH) - (n_points - 0.5) * T[1])[n_points < len(T)]
    assert found.end_rmse == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert (found.by_output["end"]["n_tests"], found.end_coverage) == (len(errors), 1)
    assert not says(found, "fresh curves end")
    cut_short = np.where(T < 0.25, falling(FRESH), np.nan)
    assert says(diagnose(model, test=(FRESH, cut_short)), "Only 0% of the fresh curves end")


def test_the_best_level_among_the_fresh_runs_is_tested():
    def at_levels(X):
        level = np.arange(len(X)) % 3 == 0
        return np.c_[X, level], surface(X) + level * X[:, 0]

    model = Kriging(fidelity_feature=2, **QUICK).fit(*at_levels(X))
    rows, y = at_levels(FRESH)
    found = diagnose(model, test=(rows, y))
    assert_array_equal(found.rows, [0, 3, 6, 9, 12])
    assert found.best_level_only and says(found, "lack 10 of the rows")
    cheap = diagnose(model, test=(rows[1:3], y[1:3]))
    assert not cheap.best_level_only and says(cheap, "No row of test is at the best level")


def test_bad_tests_are_refused(model):
    y = outputs(FRESH)
    with pytest.raises(TypeError, match="test must be a pair"):
        diagnose(model, test=FRESH)
    with pytest.raises(ValueError, match="not both"):
        diagnose(model, cv=3, test=(FRESH, y))
    for bad in [y[:4], y.to_numpy()[:, 0], y * np.nan, y * np.inf]:
        with pytest.raises(ValueError, match="test does not suit the model"):
            diagnose(model, test=(FRESH, bad))


def test_fresh_runs_may_be_dicts():
    runs, fresh = (pd.DataFrame(each, columns=["a", "b"]) for each in (X, FRESH))
    model = Kriging(**QUICK).fit(runs, surface(X))
    expected = diagnose(model, test=(fresh, surface(FRESH))).rmse
    for rows in fresh.to_dict("records"), fresh[["b", "a"]].to_dict("list"):
        assert diagnose(model, test=(rows, surface(FRESH))).rmse == pytest.approx(expected)


def test_names_and_points_that_contradict_the_model_are_refused():
    y, fresh = outputs(X), outputs(FRESH)
    for own in y["stress"], y[["stress"]]:
        model = Kriging(**QUICK).fit(X, own)
        assert diagnose(model, test=(FRESH, fresh["stress"])).r2 > 0.5
        for other in fresh["<mass>"], fresh[["<mass>"]]:
            with pytest.raises(ValueError, match="<mass>"):
                diagnose(model, test=(FRESH, other))
    model = FunctionalKriging(t=T, **QUICK).fit(X, curves(X, T))
    assert (
        diagnose(model, test=(FRESH, pd.DataFrame(curves(FRESH, T), columns=T.round(6)))).r2 > 0.5
    )
    with pytest.raises(ValueError, match="not the model's t"):
        diagnose(model, test=(FRESH, pd.DataFrame(curves(FRESH, T), columns=2 * T)))


def test_the_names_that_the_model_gave_its_outputs_are_matched():
    model = Kriging(**QUICK).fit(X, outputs(X).to_numpy())
    y = outputs(FRESH).set_axis(["y0", "y1"], axis=1)
    assert_array_equal(diagnose(model, test=(FRESH, y[["y1", "y0"]])).observed, y)


def test_too_few_fresh_runs_are_no_clean_bill(model):
    y = outputs(FRESH)
    assert not says(diagnose(model, test=(FRESH, y)), "too few")
    assert says(diagnose(model, test=(FRESH[:2], y[:2])), "test the model, which is too few")
    assert says(diagnose(model, test=(FRESH, y.assign(stress=np.nan))), "test outputs ['stress']")
