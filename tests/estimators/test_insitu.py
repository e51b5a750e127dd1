from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, correlation, curves, design, peak_bytes, unit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, PolynomialFeatures, StandardScaler
from threadpoolctl import threadpool_info, threadpool_limits

from skfkrig import InSituEmulator
from skfkrig.datasets import milling_force, milling_inputs
from skfkrig.design import MaxProSampler

X, NEW, T = design(11), design(30, seed=1), np.linspace(0, 1, 40)
Y = np.exp(curves(X, T)) * (T > 0.1)


@pytest.mark.parametrize("m", [9, 1500])
def test_matches_equations_23_and_25(m):
    W = curves(X, np.linspace(0, 3, m)) + np.abs(X[:, 1:] - 0.5)
    options = {"kernel": "gaussian", "inference": "ml", "nugget": 0, "target_transform": "log"}
    model = InSituEmulator(nominal=X[0], **options).fit(X, np.exp(W))
    U, V, departures = unit(X), unit(NEW, X), W[1:] - W[0]

    def R(A, B, theta):  # equation 21
        return (
            correlation(A, B, theta)
            - correlation(A, U[:1], theta)
            - correlation(U[:1], B, theta)
            + 1
        )

    def variances(theta):
        return np.sum(departures * np.linalg.solve(R(U[1:], U[1:], theta), departures), 0) / 10

    def objective(log_theta):
        theta = np.exp(log_theta)
        return (
            10 * np.log(variances(theta)).sum() + m * np.linalg.slogdet(R(U[1:], U[1:], theta))[1]
        )

    best = min(
        (minimize(objective, [a, a], method="Nelder-Mead") for a in (0, 1, 2)), key=lambda r: r.fun
    )
    assert_allclose(model.theta_, np.exp(best.x), rtol=2e-3)
    assert_allclose(model.sigma2_, variances(model.theta_), rtol=1e-7)
    expected = W[0] + R(V, U[1:], model.theta_) @ np.linalg.solve(
        R(U[1:], U[1:], model.theta_), departures
    )
    assert_allclose(model.predict(NEW), np.exp(expected), rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"target_transform": "log"}, {"nugget": 0.01}])
def test_nominal_run_and_idle_points_are_exact(options):
    model = InSituEmulator(nominal=X[3], **options).fit(X, Y)
    assert_array_equal(model.predict(X[3:4], return_std=True), [Y[3:4], np.zeros((1, 40))])
    assert_allclose(model.predict(X[3:4] + 1e-9), Y[3:4], atol=1e-4)
    assert not np.any([part[:, :4] for part in model.predict_interval(NEW)])
    assert not model.propagate([stats.uniform()] * 2, include_emulator=True).quantiles[:, :4].any()


@pytest.mark.filterwarnings(WEAK_FIT)
def test_nominal_run_as_a_row_or_apart():
    frame = pd.DataFrame(X, columns=["a", "b"])
    as_row = InSituEmulator(nominal={"b": X[-1, 1], "a": X[-1, 0]}).fit(frame, Y)
    apart = InSituEmulator(nominal=frame.iloc[-1], nominal_output=Y[-1]).fit(frame[:-1], Y[:-1])
    assert_array_equal(apart.predict(frame + 0.01), as_row.predict(frame + 0.01))
    assert apart.loo_predict().shape == apart.y_train_.shape == (10, 40)
    assert len(apart.update(frame[:2] + 0.02, Y[:2], refit=True).y_train_) == 12
    for model, rows in [(as_row, 11), (apart, 10)]:
        assert np.median(cross_val_score(model, frame[:rows], Y[:rows], cv=5)) > 0.5
    with pytest.raises(ValueError, match="differs from y in row 10"):
        apart.fit(frame, Y + 1)
    assert_array_equal(
        InSituEmulator().fit(X, Y).nominal_, X[np.sum((unit(X) - unit(X).mean(0)) ** 2, 1).argmin()]
    )


@pytest.mark.parametrize(
    ("scaler", "offset", "output", "sign"),
    [
        (MinMaxScaler(), 100, None, "far outside the runs in"),
        (StandardScaler(), 100, Y[3] + 0.01, "far outside the runs in"),
        (StandardScaler(), 0, None, "X is standardised"),
        (MinMaxScaler(), 1, None, "X is scaled to [0, 1]"),
        (MinMaxScaler(), 0, Y[3], "nominal_output is row 3 of y"),
    ],
)
def test_nominal_in_the_units_before_a_scaler_is_reported(scaler, offset, output, sign):
    model = InSituEmulator(nominal=X[3] + offset, nominal_output=output, outliers="ignore")
    with pytest.warns(UserWarning) as caught:
        make_pipeline(scaler, model).fit(X + offset, Y)
    assert sign in str(caught[0].message)
    assert "pass nominal through them" in str(caught[0].message)


def test_nominal_and_distributions_behind_other_steps():
    frame = pd.DataFrame(X + 100, columns=["a", "b"])
    for step in (StandardScaler(), PolynomialFeatures()):
        for nominal in (frame.iloc[3].to_dict(), [1.0, 2.0, 3.0]):
            with pytest.raises(ValueError, match=r"nominal .* In a Pipeline"):
                make_pipeline(step, InSituEmulator(nominal=nominal)).fit(frame, Y)

    scaler = StandardScaler().fit(frame)
    model = InSituEmulator(nominal=scaler.transform(frame[3:4]))
    make_pipeline(scaler, model).fit(frame, Y)
    assert_array_equal(model.nominal_output_, Y[3])
    with pytest.warns(UserWarning, match="distributions lie far outside"):
        model.propagate([stats.norm(100.5, 0.1)] * 2)


@pytest.mark.parametrize("transform", [None, "log"])
def test_propagate_summarises_the_predictions(transform):
    model, samples = InSituEmulator(target_transform=transform).fit(X, Y), design(501, seed=4)
    found, predicted = model.propagate(samples, quantiles=[0.9, 0.013]), model.predict(samples)
    assert_allclose([found.mean, found.std], [predicted.mean(0), predicted.std(0)], atol=1e-6)
    assert_allclose(
        [found.lower, found.upper], np.quantile(predicted, [0.013, 0.9], axis=0), atol=1e-6
    )


def test_propagate_can_include_the_emulators_uncertainty():
    model = InSituEmulator().fit(X, Y)
    held = model.propagate({"x1": 0.02, "x0": 0.99}, 4096, include_emulator=True)
    assert_allclose(held.std, model.predict([[0.99, 0.02]], return_std=True)[1][0], rtol=0.1)
    with pytest.raises(ValueError, match=r"lacks \['x1'\]"):
        model.propagate({"x0": stats.norm()})


@pytest.mark.slow
def test_propagate_works_in_blocks():
    distributions, nominal = milling_inputs(5)
    runs = MaxProSampler(distributions, 11, fixed=nominal, random_state=0).sample()
    model = InSituEmulator().fit(runs, list(map(partial(milling_force, n_points=10_000), runs)))
    assert (
        peak_bytes(lambda: model.propagate(list(distributions.values()))) < 2048 * 10_000 * 8 / 20
    )


def test_an_interrupt_between_blocks_lifts_the_limit_on_threads(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    model = InSituEmulator().fit(X, Y)
    monkeypatch.setattr("skfkrig._model.propagation._block_summary", interrupt)
    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info()
        with pytest.raises(KeyboardInterrupt) as kept:  # as a notebook keeps the traceback
            model.propagate(NEW)
        assert threadpool_info() == before, kept


def test_a_close_fit_to_more_points_than_runs_passes_through_the_runs():
    # Rounding once left errors of 7e-4 here, a hundred times the std.
    def simulate(U):
        return np.sin(3 * U[:, :1] + 2 * T) + np.exp(2 * U[:, 1:] * T) / 3

    runs = design(20)
    model = InSituEmulator().fit(runs, simulate(runs))
    assert_allclose(model.predict(runs), simulate(runs), atol=1e-6)
    lower, upper = model.predict_interval(NEW)
    assert np.mean((lower <= simulate(NEW)) & (simulate(NEW) <= upper)) > 0.9


@pytest.mark.parametrize("nugget", ["auto", "varying"])
def test_noise_that_varies_with_the_inputs(nugget):
    settings, t = np.repeat(design(20), 6, axis=0), np.linspace(0, 1, 15)
    noise = np.random.default_rng(0).normal(0, 0.05 + 0.4 * settings[:, :1], (120, 15))
    model = InSituEmulator(nugget=nugget).fit(settings, curves(settings, t) + noise)
    rows = [[0.1, 0.5], [0.9, 0.5]]
    of_run = model.predict(rows, return_std=True, include_noise=True)[1]
    of_curve = model.predict(rows, return_std=True)[1]
    assert_allclose(np.sqrt(np.mean(of_run**2 - of_curve**2, axis=1)), [0.09, 0.41], rtol=0.25)
    assert "varies with the inputs" in model.summary()
    band = model.propagate([(0, 1)] * 2, include_emulator=True)
    assert_allclose(band.mean, curves(design(2000), t).mean(axis=0), atol=0.1)
