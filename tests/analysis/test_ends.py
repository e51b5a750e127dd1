"""The analyses of curves that end at an event, against brute force on the simulator."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, qmc, uniform
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfkrig import FunctionalKriging, Kriging, analysis, plot
from skfkrig.analysis._emulator import EmulatorOnSpace
from skfkrig.analysis._forecast import Forecast
from skfkrig.analysis._next_runs.batch import Batch, read_runs
from skfkrig.analysis._objective import DecisionLoss
from skfkrig.analysis._reliability import specification

T = np.linspace(0, 1, 61)
SPACE = [(0, 1)] * 2
X = qmc.LatinHypercube(2, rng=0).random(24)
MANY = qmc.Sobol(2, rng=1).random(2**14)
TRAPEZOID = getattr(np, "trapezoid", None) or np.trapz  # noqa: NPY201 (its name before NumPy 2)


def end_of(X):
    return 0.3 + 0.6 * X[:, 0]


def heat(X):
    """It rises to 2 + x1 at the end, which x0 sets."""
    share = T / end_of(X)[:, None]
    return np.where(share <= 1, 1 + (1 + X[:, 1:]) * share, np.nan)


def steady(X):
    """Only x1 moves the curve, and only x0 its end."""
    return np.where(end_of(X)[:, None] >= T, (1 + X[:, 1:]) * (1 + T), np.nan)


@cache
def fitted(simulator=heat, **options):
    return FunctionalKriging(t=T, ends="event", **options).fit(X, simulator(X))


@pytest.fixture
def model():
    return fitted()


def loss_at(model, objective, rows):
    emulator = EmulatorOnSpace.of(model, SPACE, None)
    return DecisionLoss.of(emulator, objective, False).reported(Forecast.at(emulator, rows))


def test_the_mean_counts_the_points_before_the_end_and_does_not_jump(model):
    line = np.column_stack([np.linspace(0.1, 0.9, 2000), np.full(2000, 0.5)])
    means = loss_at(model, "mean", line)
    assert_allclose(means, 1.75, atol=0.02)  # over the whole grid it would reach 2.2
    assert np.abs(np.diff(means)).max() < 1e-3


@pytest.mark.parametrize(
    ("function", "truth"),
    [
        (np.max, lambda end, top: top),
        (np.nanmax, lambda end, top: top),
        (max, lambda end, top: top),
        (lambda y: y[-1], lambda end, top: top),
        (lambda y: (y - 1)[58], lambda end, top: top - 1),
        (np.mean, lambda end, top: (1 + top) / 2),
        (np.median, lambda end, top: (1 + top) / 2),
        (lambda y: TRAPEZOID(y, T), lambda end, top: end * (1 + top) / 2),
        (lambda y: np.mean(y - T), lambda end, top: (1 + top - end) / 2),
        (lambda y: y[T > 0.1].max(), lambda end, top: top),
        (lambda y: T[np.argmax(y)], lambda end, top: end),
    ],
)
def test_a_function_gets_the_curve_up_to_its_end(model, function, truth):
    rows = MANY[:16]
    assert_allclose(loss_at(model, function, rows), truth(end_of(rows), 2 + rows[:, 1]), atol=0.06)


def test_a_function_that_needs_the_whole_grid_gets_held_curves_and_one_warning(model):
    with pytest.warns(UserWarning, match="last value repeated") as caught:
        found = loss_at(model, lambda y: np.interp(0.95, T, y), MANY[:16])
    assert len(caught) == 1
    assert_allclose(found, 2 + MANY[:16, 1], atol=0.03)
    with pytest.raises(ZeroDivisionError):
        loss_at(model, lambda y: 1 / 0, MANY[:16])


def test_the_end_is_an_objective_and_a_limit(model):
    longest = analysis.optimize_setting(model, "end", maximize=True)
    assert longest.value == longest.end == pytest.approx(model.predict_end(longest.X)[0])
    assert longest.value == pytest.approx(end_of(X).max(), abs=0.02)
    assert longest.interval[0] < longest.value < longest.interval[1]

    shortest = analysis.optimize_setting(model, "end", limits={"end": (0.6, None)})
    end, std = model.predict_end(shortest.X, return_std=True)
    assert norm.cdf((end - 0.6) / std) == pytest.approx(0.9, abs=0.01)
    assert shortest.probability == pytest.approx(0.9, abs=0.01)

    robust = analysis.optimize_setting(model, "end", maximize=True, nuisance={"x0": (0.5, 0.9)})
    assert robust.value == pytest.approx(0.6, abs=0.02)
    assert robust.interval[0] < robust.value < robust.interval[1]


def test_a_front_trades_the_end_against_a_point(model):
    front = analysis.pareto_front(model, {"end": "max", 15: "max"}, n_points=10)
    assert_allclose(front.values[:, 0], end_of(front.X), atol=0.02)
    assert np.ptp(front.values[:, 0]) > 0.5
    assert np.all((front.lower < front.values) & (front.values < front.upper))


def test_a_limit_at_a_point_is_kept_by_ending_sooner(model):
    best = analysis.optimize_setting(model, "end", maximize=True, limits={36: (None, 1.2)})
    assert 0.55 < best.value < T[36]


def test_the_end_of_a_model_without_one_is_refused_unless_an_output_is_called_so():
    plain = Kriging().fit(X, X.sum(axis=1))
    with pytest.raises(ValueError, match=r"objective names 'end'.*ends='event'"):
        analysis.optimize_setting(plain, "end")
    with pytest.raises(ValueError, match=r"lower names 'end'.*ends='event'"):
        analysis.conformance_probability(plain, [0.5, 0.5], lower={"end": 1})
    pd = pytest.importorskip("pandas")
    named = Kriging().fit(X, pd.DataFrame({"start": X[:, 0], "end": X[:, 1]}))
    assert analysis.optimize_setting(named, "end").end is None
    assert analysis.conformance_probability(named, [0, 0.9], {"end": 0.5}).probability > 0.99


def test_bad_limits_on_the_end_are_refused(model):
    with pytest.raises(ValueError, match="above upper for 'end'"):
        analysis.conformance_probability(model, [0.5, 0.5], {"end": 0.7}, {"end": 0.6})
    with pytest.raises(ValueError, match="must be one number"):
        analysis.conformance_probability(model, [0.5, 0.5], {"end": T})


LATE = np.where(T > 0.61, 1.2, np.nan)  # any run that gets there breaks it
FALLING = 3.4 - 1.5 * T


@pytest.mark.parametrize("is_counted", [False, True])
@pytest.mark.parametrize(
    ("limits", "conforms"),
    [
        ({"upper": LATE}, lambda end, top: end < T[37]),
        ({"upper": FALLING}, lambda end, top: top < 3.4 - 1.5 * end),
        ({"upper": 2.6}, lambda end, top: top < 2.6),
        ({"lower": {"end": 0.5}}, lambda end, top: end > 0.5),
        ({"upper": {"end": 0.7, "curve": 2.6}}, lambda end, top: (end < 0.7) & (top < 2.6)),
    ],
)
@pytest.mark.slow
def test_conformance_agrees_with_the_simulator(model, limits, conforms, is_counted, monkeypatch):
    if is_counted:
        monkeypatch.setattr(specification, "_MOST_CORRELATED_POINTS", 1)
    noise = {"x0": uniform(), "x1": uniform()}
    n_samples = 512 if is_counted else 4096
    found = analysis.conformance_probability(model, {}, **limits, noise=noise, n_samples=n_samples)
    truth = conforms(end_of(MANY), 2 + MANY[:, 1]).mean()
    assert found.probability == pytest.approx(truth, abs=0.05 if is_counted else 0.03)


@pytest.mark.parametrize("options", [{}, {"target_transform": "log"}, {"target_bounds": (1, 3)}])
def test_the_doubt_in_the_end_counts(options):
    model = fitted(**options)
    line = np.column_stack([np.linspace(0.4, 0.65, 2000), np.full(2000, 0.5)])
    end, std = model.predict_end(line, return_std=True)
    row = line[np.abs((T[37] - end) / std - 1).argmin()]  # it ends one std short of the limit
    late = analysis.conformance_probability(model, row, upper=LATE)
    assert late.probability == pytest.approx(norm.cdf(1), abs=0.02)
    assert late.pointwise[37] == pytest.approx(norm.cdf(1), abs=0.02)
    assert late.pointwise[-1] == pytest.approx(1)
    lasting = analysis.conformance_probability(model, row, lower={"end": T[37]})
    assert lasting.probability == pytest.approx(norm.sf(1), abs=0.02)


@pytest.mark.slow
def test_a_rare_failure_that_needs_a_long_run_is_found(model):
    space = {"x0": norm(0.25, 0.075), "x1": uniform()}
    rows = np.column_stack([np.linspace(0, 1, 4000), MANY[:4000, 1]])
    end, std = model.predict_end(rows, return_std=True)
    expected = np.mean(space["x0"].pdf(rows[:, 0]) * norm.cdf((end - T[37]) / std))
    assert expected < 2e-3
    options = {"space": space, "n_samples": 2048}
    found = [
        analysis.exceedance_probability(model, T[37], objective="end", **options).probability,
        analysis.exceedance_probability(model, 1.2, objective=37, **options).probability,
        1 - analysis.conformance_probability(model, {}, upper=LATE, noise=space).probability,
        1
        - analysis.conformance_probability(
            model, {}, None, {"end": T[37]}, noise=space
        ).probability,
    ]
    assert_allclose(found, expected, rtol=0.25)


def test_a_robust_design_ends_between_its_limits(model):
    best = analysis.robust_design(model, {"end": 0.55}, LATE, noise=["x1"], n_samples=512)
    assert 0.55 < 0.3 + 0.6 * best.setting["x0"] < T[37]
    assert best.probability > 0.9


def test_ends_on_a_falling_grid_are_in_the_units_of_t():
    model = FunctionalKriging(t=10 - T, ends="event").fit(X, heat(X))
    assert analysis.optimize_setting(model, "end").setting["x0"] > 0.9
    assert_allclose(loss_at(model, "mean", MANY[:8]), 1.5 + MANY[:8, 1] / 2, atol=0.02)
    rows = [[0.1, 0.5], [0.9, 0.5]]
    for limits in ({"lower": {"end": 9.4}}, {"upper": LATE}):
        found = analysis.conformance_probability(model, rows, **limits)
        assert_allclose(found.probability, [1, 0], atol=1e-3)
    found = analysis.exceedance_probability(model, 9.5, objective="end", space=SPACE, n_samples=512)
    assert found.probability == pytest.approx(1 / 3, abs=0.02)


def test_effects_count_only_the_rows_that_reach_a_point():
    effects = analysis.main_effects(fitted(steady), space=SPACE, n_values=3)
    of_x0, of_x1 = effects.effects["x0"], effects.effects["x1"]
    assert_allclose(effects.mean[:48], 1.5 * (1 + T[:48]), atol=0.03)
    assert_allclose(of_x1[2, :48], 0.5 * (1 + T[:48]), atol=0.03)
    assert np.isnan(of_x1[:, 53:]).all()
    assert np.isnan(of_x0[0, 20:]).all()
    is_an_end = np.isclose(T[:, None], [0.3, 0.6]).any(axis=1)  # rounding says which rows get there
    assert np.nanmax(np.abs(of_x0[:, ~is_an_end])) < 0.05
    shares = np.mean(end_of(MANY)[:, None] >= T[:51], axis=0)
    expected = np.average(0.5 * (1 + T[:51]), weights=shares)
    assert effects.aggregate["x1"][2] == pytest.approx(expected, abs=0.01)

    pair = analysis.interaction_effects(fitted(steady), space=SPACE, n_values=3)
    assert np.abs(pair.aggregate["x0", "x1"]).max() < 0.02
    of_end = analysis.main_effects(fitted(steady), objective="end", space=SPACE, n_values=3)
    assert_allclose(of_end.effects["x0"], [-0.3, 0, 0.3], atol=0.02)


def test_an_input_that_only_ends_the_curve_has_no_share_along_t():
    found = analysis.sobol_indices(fitted(steady), space=SPACE, n_samples=2048)
    for along_t in (found.first_order_along_t, found.total_order_along_t):
        assert_allclose(along_t[:, :45].T, [[0, 1]] * 45, atol=0.1)
        assert np.isnan(along_t[:, 53:]).all()
    options = {"objective": "end", "n_samples": 256}
    of_end = analysis.sobol_indices(fitted(steady), **options)
    assert_allclose(of_end.total_order, [1, 0], atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("objective", [None, "end", "mean"])
def test_the_emulators_error_in_sobol_indices_takes_in_the_ends(model, objective):
    plain, doubting = (
        analysis.sobol_indices(model, objective=objective, n_samples=256, include_emulator=flag)
        for flag in (False, True)
    )
    assert np.all(plain.total_order_error < doubting.total_order_error)
    assert np.all(doubting.total_order_error < 0.2)


def test_sobol_indices_agree_with_those_of_the_runs_that_reach_each_point(model):
    # Here x0 alone decides whether a run gets there, so the inputs stay independent.
    middles = (np.arange(200) + 0.5) / 200
    Y = heat(np.stack(np.meshgrid(middles, middles, indexing="ij"), axis=-1).reshape(-1, 2))
    by_point = [y[~np.isnan(y[:, 0])] for y in Y.T.reshape(-1, 200, 200)[1:53]]
    parts = np.array([[y.mean(axis=1).var(), y.mean(axis=0).var()] for y in by_point])
    variances, counts = np.array([[y.var(), len(y)] for y in by_point]).T
    found = analysis.sobol_indices(model, space=SPACE)
    assert_allclose(found.first_order_along_t[:, 1:46], (parts.T / variances)[:, :45], atol=0.06)
    assert_allclose(found.first_order, counts @ parts / (counts @ variances), atol=0.02)
    assert_allclose(found.total_order, 1 - found.first_order[::-1], atol=0.02)


def test_an_awaited_run_ends_where_it_is_predicted_to():
    model = FunctionalKriging(t=T, ends="event").fit(X[:12], heat(X[:12]))
    emulator, row = EmulatorOnSpace.of(model, SPACE, None), [[0.2, 0.9]]
    before = model.predict_end(row)
    Batch(emulator, read_runs(emulator, None, "failed")).believe(
        read_runs(emulator, row, "pending")
    )
    assert model.predict_end(row) == pytest.approx(before, abs=0.02)


def test_runs_are_suggested_for_the_end_behind_a_pipeline():
    model = make_pipeline(StandardScaler(), FunctionalKriging(t=T, ends="event")).fit(X, heat(X))
    options = {"objective": "end", "space": SPACE}
    assert analysis.suggest_runs(model, maximize=True, **options).X[0, 0] > 0.95
    near = analysis.suggest_runs(model, 2, criterion="threshold", threshold=0.6, **options)
    assert_allclose(end_of(near.X), 0.6, atol=0.03)


@pytest.mark.parametrize("include_emulator", [False, True])
def test_a_band_is_over_the_runs_that_reach_each_point(include_emulator):
    options = {"t": T, "ends": "event", "include_emulator": include_emulator}
    study = analysis.propagate_uncertainty(
        lambda x: heat(x[None])[0], SPACE, [0.5, 0.5], 24, **options
    )
    assert_allclose(study.end_quantiles, [0.315, 0.885], atol=0.02)
    Y = heat(MANY)[:, :49]
    assert_allclose(study.mean[:49], np.nanmean(Y, axis=0), atol=0.04)
    assert_allclose(study.quantiles[:, :49], np.nanquantile(Y, [0.025, 0.975], axis=0), atol=0.07)
    assert np.isnan(study.quantiles[:, 53:]).all()


def test_plots_stop_where_too_few_rows_go_on(model):
    plt = pytest.importorskip("matplotlib.pyplot")
    options = {"along_t": True, "space": SPACE, "n_samples": 256}
    for display in (plot.EffectsDisplay, plot.SobolDisplay):
        ax = np.ravel(display.from_estimator(model, **options).ax_)[0]
        curves = [line.get_xydata() for line in ax.lines if len(line.get_xdata()) == len(T)]
        assert 0.8 < max(xy[np.isfinite(xy[:, 1]), 0].max() for xy in curves) < 0.88
    shown = plot.ConformanceDisplay.from_estimator(model, upper=LATE, space=SPACE, n_values=4)
    assert_allclose(shown.probability.T, [[1, 1, 0, 0]] * 4, atol=0.02)
    plt.close("all")
