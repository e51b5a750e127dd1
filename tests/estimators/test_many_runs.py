"""The estimators under `solver="local"`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import WEAK_FIT, coverage, design, differences, peak_bytes, rmse
from many_runs import creased, small_sizes
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import BlindKriging, Kriging, SCADKriging
from skfkrig._core.kernels.log_scale import suggested_log_scale
from skfkrig._core.search import stages
from skfkrig.analysis import optimize_setting, sobol_indices, suggest_runs
from skfkrig.design import projection_metrics

X, NEW = design(1000, 3), design(300, 3, seed=1)
y, TRUTH = creased(X), creased(NEW)
NORMALS = np.random.default_rng(2).standard_normal(3000)


@pytest.fixture(autouse=True, scope="module")
def _small():
    with small_sizes():
        yield


@pytest.fixture(scope="module")
def model(_small):
    return Kriging().fit(X, y)


@pytest.fixture(scope="module")
def subset_error(_small):
    """The error of the likeliest model alone on 240 runs, as that is what the solver carries."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("skfkrig._families.numbers.candidates._CLOSE_FIT", np.inf)
        return rmse(Kriging(solver="exact").fit(X[:240], y[:240]).predict(NEW), TRUTH)


def test_auto_turns_local_and_says_so(model):
    assert model.solver_ == "local"
    assert "local: searched on 120 runs" in model.summary()
    assert Kriging().fit(X[:240], y[:240]).solver_ == "exact"
    with pytest.raises(ValueError, match="solver must be"):
        Kriging(solver="vecchia").fit(X, y)


def test_it_interpolates_covers_and_knows_its_error(model, subset_error):
    mean, std = model.predict(NEW, return_std=True)
    assert rmse(mean, TRUTH) < subset_error / 2
    assert 0.92 <= coverage(model, NEW, TRUTH) <= 0.99
    assert 0.5 < model.loo_rmse_ / rmse(mean, TRUTH) < 2
    at_runs, std_at_runs = model.predict(X[:50], return_std=True)
    assert_allclose(at_runs, y[:50], atol=1e-6)
    assert std_at_runs.max() < np.median(std) / 20
    assert model.predict([[1.5, 1.5, 1.5]], return_std=True)[1] > 30 * np.median(std)


@pytest.mark.parametrize("estimator", [BlindKriging(), SCADKriging(lam=[0.01, 1], cv=2)])
def test_the_other_estimators(estimator, subset_error):
    estimator.fit(X, y)
    assert estimator.solver_ == "local"
    assert rmse(estimator.predict(NEW), TRUTH) < subset_error / 2


def test_the_likelihood_profile_is_that_of_the_searched_runs():
    profiles = [
        SCADKriging(lam=0.01).fit(X, scale * y).likelihood_profile([1.0]).log_likelihood
        for scale in (1, np.e)
    ]
    assert_allclose(profiles[0] - profiles[1], 120, rtol=1e-3)


def test_with_few_runs_local_is_exact():
    local, exact = (Kriging(solver=name).fit(X[:40], y[:40]) for name in ("local", "exact"))
    assert pickle.loads(pickle.dumps(local)).solver_ == "local"
    assert_array_equal(local.predict(NEW, return_std=True), exact.predict(NEW, return_std=True))


def test_the_order_of_the_rows_and_the_units_change_nothing(model):
    other = Kriging().fit(5 + 100 * X[::-1], 3 * y[::-1])
    assert rmse(other.predict(5 + 100 * NEW) / 3, model.predict(NEW)) < model.loo_rmse_ / 100


def test_every_run_can_be_left_out(model):
    mean, std = model.loo_predict(return_std=True)
    assert 0.6 < rmse(mean, y) / model.loo_rmse_ < 1.6
    assert np.mean(np.abs(mean - y) < 2 * std) > 0.9


def test_a_group_is_left_out_whole():
    twins = np.vstack([X[:300], X[:300] + 0.012])
    shared = np.tile(0.1 * NORMALS[:300], 2)  # an error that both runs of a group have
    fitted = Kriging(nugget=0).fit(twins, creased(twins) + shared, groups=np.arange(600) % 300)
    assert fitted.loo_rmse_ > 0.1


def test_gradients_covariances_and_draws(model):
    rows = np.vstack([NEW[:4], NEW[0] + 1e-3])
    assert_allclose(model.predict_gradient(rows), differences(model.predict, rows, 1e-6), atol=1e-3)
    _, covariance = model.predict(rows, return_cov=True)
    assert covariance[0, 4] > 0.9 * covariance[0, 0]
    std = np.sqrt(covariance.diagonal())
    drawn = np.cov(model.sample_y(rows, 10_000))
    assert_allclose(drawn / np.outer(std, std), covariance / np.outer(std, std), atol=0.05)


def test_a_covariance_of_many_rows_is_refused_by_name(model):
    rows = np.zeros((20_001, 3))
    with pytest.raises(ValueError, match=r"return_cov.*20000 rows"):
        model.predict(rows, return_cov=True)
    with pytest.raises(ValueError, match=r"sample_y.*20000 rows"):
        model.sample_y(rows)
    with pytest.raises(ValueError, match=r"projection_metrics.*20000"):
        projection_metrics(design(20_001))


def test_noise_is_found_and_averaged_over_all_runs():
    def smooth(X):
        return np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2]

    many = design(3000, 3)
    noisy = smooth(many) + 0.1 * NORMALS
    fitted = Kriging().fit(many, noisy)
    assert np.sqrt(fitted.nugget_ * fitted.sigma2_) == pytest.approx(0.1, rel=0.05)
    on_few = Kriging().fit(many[:240], noisy[:240])
    assert rmse(fitted.predict(NEW), smooth(NEW)) < rmse(on_few.predict(NEW), smooth(NEW)) / 2
    assert (
        0.92 < coverage(fitted, NEW, smooth(NEW) + 0.1 * NORMALS[:300], include_noise=True) < 0.98
    )


def test_noise_that_the_subset_takes_for_detail_is_found(monkeypatch):
    monkeypatch.setattr(stages, "with_noise_decided", lambda modes, *_, **__: modes)
    fitted = Kriging().fit(X, y + 0.1 * NORMALS[:1000])
    assert np.sqrt(fitted.nugget_ * fitted.sigma2_) == pytest.approx(0.1, rel=0.15)


def test_known_noise_is_heeded():
    stds = np.where(np.arange(1000) % 2, 0.5, 0.005)
    fitted = Kriging().fit(X, y + stds * NORMALS[:1000], noise_variance=stds**2)
    assert rmse(fitted.predict(NEW), TRUTH) < 0.01


def test_replicates_with_varying_noise():
    rows = np.repeat(X[:400], 5, axis=0)
    fitted = Kriging().fit(rows, creased(rows) + (0.02 + 0.2 * rows[:, 0]) * NORMALS[:2000])
    fitted = pickle.loads(pickle.dumps(fitted))
    assert fitted.solver_ == "local"
    _, std = fitted.predict([[0.2, 0.5, 0.5], [0.8, 0.5, 0.5]], return_std=True, include_noise=True)
    assert_allclose(std, [0.06, 0.18], rtol=0.25)


def test_varying_noise_without_replicates():
    noise = (0.03 + 0.4 * X[:, 0] ** 2) * NORMALS[:1000]
    fitted = Kriging().fit(X, np.sin(3 * X[:, 1]) + noise)
    assert fitted.solver_ == "local"
    _, std = fitted.predict([[0.2, 0.5, 0.5], [0.8, 0.5, 0.5]], return_std=True, include_noise=True)
    assert_allclose(std, [0.046, 0.286], rtol=0.35)


def test_many_replicates_of_few_settings_stay_exact():
    rows = np.tile(X[:30], (700, 1))
    noise = np.random.default_rng(0).normal(0, 0.1, len(rows))
    fitted = Kriging().fit(rows, creased(rows) + noise)
    assert fitted.solver_ == "exact"
    assert rmse(fitted.predict(X[:30]), y[:30]) < 0.01


def test_one_conflict_among_many_runs_counts():
    rows, outputs = np.vstack([X, X[:1]]), np.append(y, y[0] + 1e-3)
    assert Kriging(outliers="ignore").fit(rows, outputs).nugget_ > 0
    with pytest.raises(ValueError, match=r"rows \[0, 1000\]"):
        Kriging(nugget=0).fit(rows, outputs)


def test_a_rare_label_is_learnt():
    table = pd.DataFrame(X, columns=list("abc")).assign(kind=["rare"] * 4 + ["x", "y"] * 498)
    fitted = Kriging(trend="linear").fit(table, y + 2 * (table.kind == "rare"))
    rows = pd.DataFrame(NEW, columns=list("abc"))
    assert rmse(fitted.predict(rows.assign(kind="rare")), TRUTH + 2) < 0.05
    assert rmse(fitted.predict(rows.assign(kind="x")), TRUTH) < 0.005


def test_several_outputs_with_gaps_and_a_constant(subset_error):
    Y = np.column_stack([y, X[:, 0] ** 2, np.full(1000, 7.0)])
    Y[50:, 1] = np.nan
    fitted = pickle.loads(pickle.dumps(Kriging().fit(X, Y)))
    errors = np.abs(fitted.predict(NEW) - np.column_stack([TRUTH, NEW[:, 0] ** 2, np.full(300, 7)]))
    assert np.all(errors.mean(axis=0) <= [subset_error / 2, 1e-3, 0])
    assert_array_equal(np.isnan(fitted.loo_predict()), np.isnan(Y))


@pytest.mark.filterwarnings(WEAK_FIT)  # no event need be among the runs that are held out
def test_a_constant_and_a_rare_event():
    assert_array_equal(Kriging().fit(X, np.full(1000, 3.0)).predict(NEW), 3.0)
    event = np.maximum(X.sum(axis=1) - 2.65, 0)
    assert 0 < np.count_nonzero(event) < 15
    assert_allclose(Kriging(outliers="ignore").fit(X, event).predict(X).max(), event.max(), 0.2)


def test_bad_runs_are_found_among_all(subset_error):
    spoilt = y.copy()
    spoilt[[7, 600]] += [1, -2]
    fitted = Kriging(outliers="downweight").fit(X, spoilt)
    assert_array_equal(fitted.suspect_runs_, [7, 600])
    assert rmse(fitted.predict(NEW), TRUTH) < subset_error / 2


def test_update_holds_the_parameters_and_is_saved(subset_error):
    fitted = Kriging().fit(X[:400], y[:400])
    theta = fitted.theta_
    mean, std = fitted.update(X[400:], y[400:]).predict(NEW, return_std=True)
    assert_array_equal(fitted.theta_, theta)
    assert rmse(mean, TRUTH) < subset_error / 2
    loaded = pickle.loads(pickle.dumps(fitted)).predict(NEW, return_std=True)
    assert_allclose(loaded, [mean, std], atol=1e-7)


def test_an_exact_fit_turns_local_when_it_is_swamped():
    fitted = Kriging().fit(X[:200], y[:200])
    assert fitted.update(X[200:300], y[200:300]).solver_ == "exact"
    assert fitted.update(X[300:], y[300:]).solver_ == "local"


@pytest.mark.slow
def test_analyses(model):
    assert optimize_setting(model).value == pytest.approx(-1, abs=0.02)
    assert sobol_indices(model, n_samples=256).total_order.argmax() == 0
    assert len(np.unique(suggest_runs(model, 2).X, axis=0)) == 2


def test_progress_is_shown_only_if_asked(model, capsys):
    model.predict(NEW)
    assert capsys.readouterr().err == ""
    Kriging(verbose=1).fit(X, y).predict(NEW)
    shown = capsys.readouterr().err
    assert "runs: 100%" in shown
    assert "rows: 100%" in shown


def test_too_many_runs_or_labels_are_refused_at_once():
    def fit(rows, message):
        with pytest.raises(ValueError, match=message):
            Kriging(categorical_features=[0]).fit(rows, rows[:, 0])

    rows = np.broadcast_to(1.0, (2_000_001, 1))
    assert peak_bytes(lambda: fit(rows, "2000000 runs")) < 1e6
    labels = np.arange(60_000.0)[:, None] % 2000
    assert peak_bytes(lambda: fit(labels, "merge labels")) < 5e7


def test_skewed_inputs_take_no_more_memory():
    Z = np.random.default_rng(0).lognormal(size=(100_000, 1))
    Z /= Z.max()
    assert peak_bytes(lambda: suggested_log_scale(Z, np.array([True]), np.array([-1e-4]))) < 1e8


def test_replicates_do_not_crowd_out_the_tested_settings():
    rows = np.repeat(X[:300], 10, axis=0)
    fitted = Kriging(outliers="ignore").fit(rows, creased(rows) + 0.1 * NORMALS)
    is_tested = ~np.isnan(fitted._fit.left_out.errors[:, 0])
    assert len(np.unique(rows[is_tested], axis=0)) == 300


def test_update_with_replicates_holds_an_exact_fit():
    rows = np.tile(X[:30], (20, 1))
    noisy = creased(rows) + 0.1 * NORMALS[:600]
    fitted = Kriging().fit(rows[:240], noisy[:240])
    theta = fitted.theta_
    assert_array_equal(fitted.update(rows[240:], noisy[240:]).theta_, theta)


def test_update_learns_a_new_region():
    def waves(X):
        return np.sin(12 * X[:, 0]) * X[:, 1] + X[:, 2]

    noisy, is_old = waves(X) + 0.05 * NORMALS[:1000], X[:, 0] < 0.5
    fitted = Kriging().fit(X[is_old], noisy[is_old]).update(X[~is_old], noisy[~is_old])
    assert rmse(fitted.predict(NEW), waves(NEW)) < 0.03


@pytest.mark.slow
def test_a_narrow_feature_under_noise_is_kept_and_spoils_nothing_else():
    def spiked(X):
        return X[:, 0] + X[:, 1] ** 2 + np.exp(-np.sum((X - 0.5) ** 2, axis=1) / 0.012**2)

    rng = np.random.default_rng(0)
    many = rng.random((20_000, 2))
    fitted = Kriging().fit(many, spiked(many) + rng.normal(0, 0.05, len(many)))
    assert fitted._fit.ensemble.reported.correction.is_rare
    assert fitted.predict([[0.5, 0.5]]) == pytest.approx(1.75, abs=0.25)
    elsewhere = 0.45 * NEW[:, :2]
    assert rmse(fitted.predict(elsewhere), spiked(elsewhere)) < 0.003


def test_the_search_knows_a_grid_from_its_sample():
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 6)] * 4), axis=-1).reshape(-1, 4)
    rows = design(300, 4, seed=1)

    def peak(X):
        return (1 + X @ [0.2, 0.4, 0.6, 0.8]) ** -2

    fitted = Kriging().fit(grid, peak(grid))
    assert "additive" not in fitted.summary()
    assert rmse(fitted.predict(rows), peak(rows)) < 0.002 * peak(rows).std()


@pytest.mark.parametrize("n_first", [100, 1000])
def test_update_searches_again_for_a_feature_that_only_the_new_runs_show(n_first):
    def peaked(X):
        return X[:, 0] + np.exp(-np.sum((X - 0.5) ** 2, axis=1) / 0.02**2)

    first, added = X[:n_first, :2], 0.5 + 0.02 * NORMALS[1000:1200].reshape(100, 2)
    first = first[np.abs(first - 0.5).max(axis=1) > 0.05]
    fitted = Kriging().fit(first, peaked(first) + 0.02 * NORMALS[: len(first)])
    fitted.update(added, peaked(added) + 0.02 * NORMALS[-100:])
    assert fitted.predict([[0.5, 0.5]]) == pytest.approx(1.5, abs=0.1)


def test_intervals_hold_at_the_corners():
    def growth(X):
        return np.exp(X[:, :3].prod(axis=1) + X[:, 3] * X[:, 4])

    rows = design(1000, 5)
    corners = np.stack(np.meshgrid(*[[0.0, 1.0]] * 5), axis=-1).reshape(-1, 5)
    assert coverage(Kriging().fit(rows, growth(rows)), corners, growth(corners)) > 0.95


def test_uneven_noise_is_weighed_and_not_taken_for_detail():
    def wave(X):
        return np.sin(6 * X[:, 0]) * X[:, 1]

    many = design(3000)
    fitted = Kriging(outliers="ignore").fit(many, wave(many) + (0.01 + many[:, 0] ** 4) * NORMALS)
    _, std = fitted.predict([[0.1, 0.5], [0.9, 0.5]], return_std=True, include_noise=True)
    assert std[0] < 0.1 and std[1] > 0.3
    assert "varies with the inputs" in fitted.summary()
    assert rmse(fitted.predict(NEW[:, :2]), wave(NEW)) < 0.05
