"""The coordinates of xarray's objects are their t."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import design
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score

from skfkrig import BayesianProfileKriging, FunctionalKriging, InSituEmulator, metrics
from skfkrig.analysis import calibrate, separability_error
from skfkrig.simulation import run_design

X, NEW, T = design(14)[:, :2], design(5, seed=1)[:, :2], np.geomspace(0.5, 9, 12)
DURATIONS = pd.to_timedelta(np.round(3600 * T), unit="s")
HEADERS = {"numbers": T, "durations": DURATIONS, "dates": pd.Timestamp("2024-03-01") + DURATIONS}
ROWS, COLUMNS = np.array([5.0, 4, 2, 1, 0]), np.array([10.0, 11, 13, 14, 16])


def decay(X, t=T):
    return (1 + X[:, 1:]) * np.exp(-t * (0.1 + 0.2 * X[:, :1]))


def curves(X, coordinate=T, t=T):
    return xr.DataArray(decay(X, t), dims=("run", "time"), coords={"time": coordinate})


def plane(X, y, x):
    return np.exp(X[:, :1, None]) * y + X[:, 1:, None] * x


def images(X):
    values = plane(X, ROWS[:, None], COLUMNS)
    return xr.DataArray(values, dims=("run", "y", "x"), coords={"y": ROWS, "x": COLUMNS})


@pytest.fixture(scope="module")
def model():
    return FunctionalKriging().fit(X, curves(X))


@pytest.mark.parametrize("header", HEADERS.values(), ids=HEADERS)
@pytest.mark.parametrize("estimator", [FunctionalKriging, InSituEmulator])
def test_curves_are_read_as_a_table_with_that_header(estimator, header):
    wanted = estimator().fit(X, pd.DataFrame(decay(X), columns=header))
    Y = curves(X, header)
    unindexed = xr.DataArray(decay(X), dims=("run", "step"), coords={"age": ("step", header)})
    for given in (Y, Y.T, Y.to_dataset(name="force"), unindexed):
        found = estimator().fit(X, given)
        assert_array_equal(found.t_, wanted.t_)
        assert_array_equal(found.predict(NEW), wanted.predict(NEW))
    if estimator is FunctionalKriging:
        assert_allclose(found.predict(NEW, t=Y.time[3:5]), found.predict(NEW)[:, 3:5])
        assert_array_equal(estimator(t=Y.time).fit(X, Y.values).t_, wanted.t_)


def test_the_other_readers_of_curves_take_them_too():
    assert_array_equal(
        BayesianProfileKriging(n_draws=200, random_state=0).fit(X, curves(X).T).t_, T
    )
    assert separability_error(X, curves(X).T).error == separability_error(X, decay(X), t=T).error


def test_a_square_array_is_told_by_the_name_of_its_time():
    assert_array_equal(FunctionalKriging().fit(X[:12], curves(X[:12]).T).y_train_, decay(X[:12]))


def test_an_explicit_t_takes_the_place_of_any_coordinate():
    fitted = FunctionalKriging(t=60 * T).fit(X, curves(X, HEADERS["dates"]))
    fitted.update(NEW, curves(NEW, HEADERS["dates"] + pd.Timedelta(days=9)))
    assert_array_equal(fitted.t_, 60 * T)
    assert_array_equal(fitted.y_train_[len(X) :], decay(NEW))


def test_new_curves_are_put_in_the_order_of_the_fit_and_others_refused(model):
    reordered = curves(NEW)[:, ::-1].T
    assert model.score(NEW, reordered) == model.score(NEW, decay(NEW))
    updated = pickle.loads(pickle.dumps(model)).update(NEW, reordered.to_dataset(name="force"))
    assert_array_equal(updated.y_train_[len(X) :], decay(NEW))
    with pytest.raises(ValueError, match="differ from the 12 that the model was fitted to"):
        model.score(NEW, curves(NEW, T + 1))


@pytest.mark.parametrize("name", [name for name in metrics.__all__ if name.endswith("scorer")])
def test_scorers(model, name):
    scorer = getattr(metrics, name)
    assert scorer(model, NEW, curves(NEW).T) == scorer(model, NEW, decay(NEW))


def test_metrics_pair_two_arrays_by_their_labels():
    assert metrics.curve_rmse(curves(NEW), curves(NEW)[:, ::-1].T) == 0
    assert metrics.curve_rmse(decay(NEW), curves(NEW).T) == 0


def test_cross_validation():
    assert cross_val_score(FunctionalKriging(), X, curves(X), cv=2).min() > 0.9


def test_fields_take_their_axes_and_pair_new_cells_by_them():
    fitted = FunctionalKriging().fit(X, images(X).transpose("y", "x", "run"))
    fitted = pickle.loads(pickle.dumps(fitted))
    assert_allclose(fitted.predict(NEW, t=[[3, 12]]), plane(NEW, 3, 12)[:, 0], rtol=1e-3)
    reordered = images(NEW).sortby("y").transpose("run", "x", "y")
    assert fitted.score(NEW, reordered) == fitted.score(NEW, images(NEW).values)
    with pytest.raises(ValueError, match="coordinate 'x' of y differs"):
        fitted.update(NEW, images(NEW).assign_coords(x=COLUMNS + 1))


def test_a_field_may_have_a_time_axis():
    fitted = FunctionalKriging().fit(X, images(X).assign_coords(y=DURATIONS[:5]))
    assert_allclose(fitted.t_[:, 0, 0], DURATIONS[:5].total_seconds())


def test_what_cannot_be_read_is_pointed_out():
    mesh = xr.DataArray(
        decay(X), dims=("run", "node"), coords={"a": ("node", T), "b": ("node", -T)}
    )
    with pytest.raises(UserWarning, match=r"coordinates \['a', 'b'\] of y .* as t"):
        FunctionalKriging().fit(X, mesh)
    with pytest.raises(UserWarning, match=r"coordinates \['time'\] of y .* distinct"):
        FunctionalKriging().fit(X, curves(X, np.round(T)))
    with pytest.raises(ValueError, match=r"Dataset with the variables \['u', 'v'\]"):
        FunctionalKriging().fit(X, xr.Dataset({"u": curves(X), "v": curves(X)}))


@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.slow
def test_measurements_are_at_their_coordinate(model):
    def setting(model, observed, **options):
        found = calibrate(
            model, observed, ["x0", "x1"], noise_std=0.01, n_samples=400, random_state=0, **options
        )
        return found.interval(0.9)

    t = np.array([1, 2, 4, 7])
    measured = curves(NEW[:1], t, t)
    wanted = setting(model, measured.values, t=t)
    for observed in (measured[0], measured.T):
        np.testing.assert_equal(setting(model, observed), wanted)

    in_minutes = FunctionalKriging(t=60 * T).fit(X, curves(X))
    wanted = setting(in_minutes, decay(NEW[:1]))
    np.testing.assert_equal(setting(in_minutes, curves(NEW[:1])), wanted)


def test_a_simulators_coordinate_gives_its_times():
    def one_row(x):
        return curves(x[None], T + 1, T + 1)

    def unindexed(x):
        return xr.DataArray(one_row(x).values[0], dims="step", coords={"time": ("step", T + 1)})

    for simulator in (one_row, unindexed):
        assert_allclose(run_design(simulator, NEW, t=T[3:] + 1), decay(NEW, T[3:] + 1))
