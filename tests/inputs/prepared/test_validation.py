"""The folds that a design, `groups` and `cv` lead to, and what they are used for."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import (
    coverage,
    curves,
    design,
    finite_differences,
    grid,
    kinked,
    rmse,
    surface,
    sweeps,
    trajectories,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneOut,
    PredefinedSplit,
    TimeSeriesSplit,
    cross_validate,
)

from skfkrig import BlindKriging, FunctionalKriging, InSituEmulator, Kriging, SCADKriging
from skfkrig._inputs.prepared.validation import Validation

FIXED = {"kernel": "matern52", "theta": 3.0, "inference": "ml", "outliers": "ignore"}
X = np.vstack([design(20), [[0, 0], [1, 1], [0, 1], [1, 0]]])  # no fold changes the ranges
Y = kinked(X)
GROUPS = np.arange(24) % 6

pytestmark = pytest.mark.filterwarnings("ignore:.*better than the mean")


def validation(X, groups=None, **options):
    y = np.sin(np.arange(len(X)))
    model = Kriging(**FIXED, nugget=0.1, **options).fit(X, y, groups=groups)
    return Validation.of(model._fit.training)


def crossed(first, second):
    return np.c_[np.repeat(first, len(second), axis=0), np.tile(second, len(first))]


def towards_an_optimum(p):
    steps = 0.8 ** np.arange(30)[:, None] * (design(30, p, 1) - 0.5) / 2
    return np.vstack([design(15, p), 0.4 + steps])


def stars(count, p):
    """Return a radial design: each input in turn leaves the base for a value of its own."""
    is_moved = np.eye(p + 1, p, -1, dtype=bool)
    pairs = zip(design(count, p), design(count, p, 1), strict=True)
    return np.vstack([np.where(is_moved, other, base) for base, other in pairs])


def at_levels(levels, n=48, p=3):
    runs = design(n, p)
    runs[:, 0] = np.asarray(levels)[(runs[:, 0] * len(levels)).astype(int)]
    return runs


def well(X):
    return -1 / (1 + 4 * (X - [0.6, 0.4, 0.55]) ** 2 @ [2, 1, 1])


def simplex_history():
    runs = []

    def record(x):
        runs.append(x.copy())
        return well(x)

    minimize(record, [0.2, 0.8, 0.3], method="Nelder-Mead", options={"maxfev": 120})
    return np.array(runs)


DESIGNS = {
    "grid": [
        grid(5, 4),
        grid(2, 2, 2, 2),
        grid(6, 6)[np.arange(36) % 7 != 3],
        crossed(design(8, 3), np.linspace(0, 1, 5)),
        1e4 ** grid(6, 5),
        np.repeat(grid(3, 3), 2, axis=0),
    ],
    "sweeps": [sweeps(5, 2), sweeps(4, 6), finite_differences(1, 4)],
    "clustered": [
        finite_differences(8, 2),
        finite_differences(10, 6),
        towards_an_optimum(2),
        towards_an_optimum(5),
        trajectories(6, 10),
        stars(7, 3),
        crossed(design(12), np.array([0.0, 1.0])),
    ],
    "scattered": [
        grid(9),
        grid(4, 4, 4, 4)[np.random.default_rng(0).permutation(256)[:60]],
        grid(4, 12, 4)[np.random.default_rng(0).permutation(192)[:40]],
        1e6 ** design(40),
        np.random.default_rng(0).normal(size=(60, 3)),
        np.c_[design(20, 1), np.arange(20) % 2, np.arange(20) % 2 == 0],
        np.repeat(design(10), 3, axis=0),
    ],
}


@pytest.mark.parametrize("kind", DESIGNS)
def test_designs_are_recognised_in_any_order(kind):
    for runs in DESIGNS[kind]:
        shuffled = np.random.default_rng(0).permutation(runs)[:, ::-1]
        assert [validation(runs).kind, validation(shuffled).kind] == [kind, kind], runs.shape


@pytest.mark.parametrize("p", [1, 2, 5])
def test_random_designs_are_scattered(p):
    kinds = {validation(np.random.default_rng(seed).random((30, p))).kind for seed in range(30)}
    assert kinds == {"scattered"}


def test_a_grid_loses_each_inner_level_in_turn():
    runs = grid(5, 3)
    left_out = [runs[fold.left_out] for fold in validation(runs).folds.each()]
    assert [len(rows) for rows in left_out] == [3, 3, 3, 5]
    assert [np.ptp(rows, axis=0).tolist() for rows in left_out] == [[0, 1]] * 3 + [[1, 0]]


def together(labels):
    return labels[:, None] == labels


@pytest.mark.parametrize("runs", [trajectories(6, 9), stars(6, 9)], ids=["Morris", "radial"])
def test_a_trajectory_is_left_out_whole_in_any_order(runs):
    order = np.random.default_rng(0).permutation(60)
    with_a_constant = np.c_[np.ones(60), runs[order]]
    assert_array_equal(together(validation(with_a_constant).units), together(order // 10))


def test_the_error_and_the_std_of_trajectories_are_honest():
    def simulator(X):
        return np.exp(X[:, 0] * X[:, 1]) + np.sin(3 * X[:, 2] + X[:, 3]) + X.sum(axis=1) / 20

    runs, new = trajectories(8, 16), design(300, 16, seed=1)
    model = Kriging().fit(runs, simulator(runs))
    assert 1 / 3 < model.loo_rmse_ / rmse(model.predict(new), simulator(new)) < 3
    assert coverage(model, new, simulator(new)) > 0.85


def test_loo_rmse_of_a_simplex_history_is_near_the_error_within_its_ranges():
    runs = np.random.default_rng(0).permutation(simplex_history())
    new = runs.min(axis=0) + np.ptp(runs, axis=0) * design(300, 3, seed=1)
    model = Kriging().fit(runs, well(runs))
    assert 1 / 4 < model.loo_rmse_ / rmse(model.predict(new), well(new)) < 4


def test_correlated_inputs_are_not_taken_for_an_optimisers_runs():
    rng = np.random.default_rng(0)
    runs = rng.normal(size=(100, 1)) + 0.15 * rng.normal(size=(100, 4))
    found = validation(runs)
    assert found.kind == "clustered"
    assert np.bincount(found.units).max() < 15


def test_an_input_at_a_few_levels_loses_each_inner_one():
    runs = at_levels([0, 0.2, 0.5, 1])
    found = validation(runs)
    levels = [set(runs[fold.left_out, 0]) for fold in found.strictest.each()]
    assert levels == [{0.2}, {0.5}]
    assert len(found.folds.alone) == 48  # the choice of a model goes by all the runs


@pytest.mark.parametrize(
    "levels", [[2, 3, 4, 5], [0] * 8 + [0.2, 0.5, 1], [0, 0.5]], ids=["count", "uneven", "two"]
)
def test_other_ties_in_an_input_leave_the_folds_alone(levels):
    assert validation(at_levels(levels)).other_folds is None


@pytest.mark.parametrize(
    "runs", [trajectories(6, 9), simplex_history(), at_levels([0, 0.4, 1])], ids=len
)
def test_a_model_from_format_2_keeps_its_folds(runs):
    model = Kriging(**FIXED, nugget=0.1).fit(runs, kinked(runs))
    saved = model.__getstate__()
    del saved["_state"]["runs"]["heeds_kinship"]
    saved["_state"]["training"]["validation"] = None
    old = Kriging()
    old.__setstate__(saved)
    now, before = (Validation.of(each._fit.training) for each in (model, old))
    assert before.other_folds is None
    assert len(before.strictest.alone) > len(now.strictest.alone)


def by_hand(model, X, y, labels, **options):
    predicted = np.empty_like(y)
    for label in np.unique(labels):
        out = labels == label
        predicted[out] = sklearn.clone(model).fit(X[~out], y[~out], **options).predict(X[out])
    return predicted


@pytest.mark.parametrize("nugget", [0, 0.01])
@pytest.mark.parametrize("kind", [Kriging, InSituEmulator])
def test_a_group_is_left_out_whole(kind, nugget):
    no_anchor = {"nominal": [0.52, 0.47]} if kind is InSituEmulator else {}
    model = kind(**FIXED, nugget=nugget, **no_anchor)
    model.fit(X, Y, groups=[f"batch {label}" for label in GROUPS])
    assert_allclose(model.loo_predict(), by_hand(model, X, Y, GROUPS), atol=1e-8)
    assert_array_equal(pickle.loads(pickle.dumps(model)).loo_predict(), model.loo_predict())


def test_groups_with_gaps_in_the_outputs():
    outputs = np.c_[Y, np.where(np.arange(24) < 5, np.nan, surface(X))]
    model = Kriging(**FIXED, nugget=0).fit(X, outputs, groups=GROUPS)
    expected = np.where(np.isnan(outputs), np.nan, by_hand(model, X, outputs, GROUPS))
    assert_allclose(model.loo_predict(), expected, atol=1e-8)


def test_curves_of_one_group_are_left_out_together():
    twins = np.vstack([X, X[:20] + 0.01])
    outputs, groups = curves(twins, np.linspace(0, 1, 8)), np.r_[:24, :20]
    options = FIXED | {"nugget": 0, "t_kernel": "exponential"}
    together = FunctionalKriging(**options).fit(twins, outputs, groups=groups % 6)
    assert_allclose(
        together.loo_predict(), by_hand(together, twins, outputs, groups % 6), atol=1e-6
    )


def test_replicates_are_left_out_together_under_noise():
    settings = np.repeat(np.arange(24), 2)
    noisy = Y[settings] + np.random.default_rng(0).normal(0, 0.05, 48)
    model = Kriging(**FIXED, nugget=0.01).fit(X[settings], noisy)
    assert_allclose(model.loo_predict(), by_hand(model, X[settings], noisy, settings), atol=1e-8)


def test_loo_rmse_of_clusters_is_near_the_true_error():
    runs, new = finite_differences(12, 3), design(300, 3, seed=1)
    model = Kriging().fit(runs, kinked(runs))
    assert 1 / 3 < model.loo_rmse_ / rmse(model.predict(new), kinked(new)) < 3


@pytest.mark.parametrize("cv", [KFold(3), TimeSeriesSplit(3)], ids=["k-fold", "time series"])
def test_theta_has_the_least_error_in_the_users_folds(cv):
    inner = design(24, seed=3)
    runs = np.vstack([X[20:], inner])  # the corners come first, and are always trained on
    folds = [(np.r_[:4, 4 + train], 4 + test) for train, test in cv.split(inner)]
    y = kinked(runs)

    def error(theta):
        model = Kriging(**FIXED | {"theta": theta}, nugget=0)
        fits = ((model.fit(runs[a], y[a]).predict(runs[b]), y[b]) for a, b in folds)
        return sum(np.sum((predicted - true) ** 2) for predicted, true in fits)

    options = {"kernel": "matern52", "inference": "cv", "nugget": 0, "theta_bounds": (0.1, 100)}
    theta = Kriging(cv=folds, **options).fit(runs, y).theta_
    nearby = np.clip(theta * np.exp(0.1 * np.vstack([np.eye(2), -np.eye(2)])), 0.1, 100)
    assert error(theta) <= min(map(error, nearby)) * (1 + 1e-6)
    assert error(theta) < 0.99 * error(Kriging(**options).fit(runs, y).theta_)


def test_blind_terms_are_scored_in_the_users_folds():
    options = FIXED | {"nugget": 0}
    model = BlindKriging(cv=6, max_terms=2, **options).fit(X, Y, groups=GROUPS)
    for count in range(3):
        same = Kriging(trend=model.path_terms_[: count + 1], **options)
        assert model.cvpe_path_[count] == pytest.approx(rmse(by_hand(same, X, Y, GROUPS), Y))


@pytest.mark.parametrize("kind", [Kriging, BlindKriging, FunctionalKriging, InSituEmulator])
def test_the_std_is_calibrated_in_the_folds(kind):
    outputs = Y if kind in (Kriging, BlindKriging) else np.outer(Y, [1, 1.2, 1.3]) + X[:, :1]
    default, alone, halves = (
        kind(cv=cv, outliers="ignore").fit(X, outputs).predict(X + 0.02, return_std=True)[1]
        for cv in (None, LeaveOneOut(), 2)
    )
    assert_allclose(alone, default, rtol=1e-6)
    assert not np.allclose(halves, default, rtol=1e-3)


def test_scad_deals_whole_groups_into_its_folds():
    options = {"lam": [0.01, 1], "kernel": "gaussian", "inference": "ml", "n_restarts": 0}
    by_groups = SCADKriging(**options).fit(X, Y, groups=GROUPS)
    by_splits = SCADKriging(cv=list(GroupKFold(6).split(X, groups=GROUPS)), **options).fit(X, Y)
    assert_allclose(by_groups.cv_scores_, by_splits.cv_scores_)


def test_update_keeps_groups_and_folds():
    model = Kriging(**FIXED, nugget=0, cv=3).fit(X[4:], Y[4:], groups=GROUPS[4:])
    order = np.r_[4:24, :4]
    for refit in (False, True):
        more = pickle.loads(pickle.dumps(model)).update(X[:4], Y[:4], refit, groups=GROUPS[:4])
        expected = by_hand(Kriging(**FIXED, nugget=0), X, Y, GROUPS)[order]
        assert_allclose(more.loo_predict(), expected, atol=1e-8)
        assert set(Validation.of(more._fit.training).folds.tested) == set(range(24))


THIRDS = list(KFold(3).split(X[:12]))
LISTS = {
    "numbers": THIRDS,
    "masks": [tuple(np.isin(np.arange(12), rows) for rows in split) for split in THIRDS],
    "predefined": PredefinedSplit(np.arange(12) // 4),
}


@pytest.mark.parametrize("cv", LISTS.values(), ids=LISTS)
@pytest.mark.parametrize("first_refit", [False, True])
def test_a_refit_adds_the_new_runs_to_a_list_of_splits(cv, first_refit):
    model = Kriging(**FIXED, cv=cv).fit(X[:12], Y[:12])
    model.update(X[12:18], Y[12:18], refit=first_refit).update(X[18:], Y[18:], refit=True)
    assert model.cv is cv
    sixths = Kriging(**FIXED, cv=6).fit(X, Y)
    assert_allclose(model.predict(X / 2, return_std=True), sixths.predict(X / 2, return_std=True))


def test_a_refit_chooses_lam_on_the_new_runs_too():
    options = {"lam": [0.01, 1], "kernel": "gaussian", "inference": "ml", "n_restarts": 0}
    model = SCADKriging(cv=THIRDS, **options).fit(X[:12], Y[:12]).update(X[12:], Y[12:], refit=True)
    assert_allclose(model.cv_scores_, SCADKriging(cv=6, **options).fit(X, Y).cv_scores_)


def test_a_refit_keeps_a_list_of_splits_that_names_the_new_runs():
    model = Kriging(**FIXED, cv=THIRDS).fit(X[:12], Y[:12])
    model.set_params(cv=list(KFold(2).split(X))).update(X[12:], Y[12:], refit=True)
    assert [len(fold.tested) for fold in model._fit.runs.folds.each()] == [12, 12]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_list_of_splits_for_lam_does_not_hide_a_bad_run():
    y = np.where(np.arange(24) == 4, -999, surface(X))
    model = SCADKriging(lam=[0.01, 1], cv=list(KFold(3).split(X))).fit(X, y)
    assert model.suspect_runs_.tolist() == [4]


def test_groups_are_routed_as_metadata():
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_validate(
            Kriging(**FIXED),
            X,
            Y,
            cv=GroupKFold(3),
            params={"groups": GROUPS},
            return_estimator=True,
        )
    assert [len(set(model._fit.runs.groups)) for model in found["estimator"]] == [4, 4, 4]


class WithOwnFit(Kriging):
    def fit(self, X, y, noise_variance=None):
        return super().fit(X, y, noise_variance)


@pytest.mark.parametrize(
    "model", [Kriging(), SCADKriging(lam=[0.01, 1], cv=5), WithOwnFit()], ids=repr
)
@pytest.mark.parametrize("n_groups", [2, 3])
def test_groups_that_are_meant_for_the_outer_folds_do_no_harm(model, n_groups):
    groups = {"groups": np.arange(24) % n_groups}
    with sklearn.config_context(enable_metadata_routing=True):
        cv = GroupKFold(n_groups)
        found = cross_validate(model, X, X.sum(1) ** 2, cv=cv, params=groups, error_score="raise")
    assert found["test_score"].min() > 0.9


@pytest.mark.parametrize("n_replicates", [5, 25])
def test_folds_that_scatter_every_settings_replicates_are_dealt_anew(n_replicates):
    runs = np.tile(X[:12], (n_replicates, 1))
    assert [len(np.unique(fold.left_out % 12)) for fold in validation(runs, cv=4).folds.each()] == [
        3
    ] * 4
    y = runs.sum(1) + np.random.default_rng(0).normal(0, 0.01, len(runs))
    assert SCADKriging(lam=[0.01, 1], cv=5).fit(runs, y).score(runs, y) > 0.99


def test_replicates_of_labels_alone_are_left_out_singly():
    labels = np.repeat(list("abcdefghij"), 5)
    y = np.repeat(np.arange(10.0), 5) + np.random.default_rng(0).normal(0, 0.1, 50)
    assert Kriging().fit(pd.DataFrame({"alloy": labels}), y).loo_rmse_ < 0.15


@pytest.mark.parametrize(
    ("cv", "groups", "message"),
    [
        (1, None, "cv == 1"),
        ("loo", None, "cv must be None, a number"),
        (30, None, "cv cannot split the 24 runs"),
        (GroupKFold(3), None, "cv cannot split.*Pass groups to"),
        ([([0, 1], [40])], None, "cv cannot split"),
        ([([0], [1])], None, "at least 2 distinct runs"),
        ([], None, "cv tests no run"),
        (None, [1, 2], "one label for each of the 24 runs"),
        (None, np.where(GROUPS == 5, np.nan, GROUPS), r"no label in rows \[5, 11"),
        (None, pd.Series([None, *"ab" * 11, "c"], dtype="string"), r"no label in rows \[0\]"),
    ],
)
def test_bad_folds_and_groups_are_refused(cv, groups, message):
    with pytest.raises(ValueError, match=message):
        Kriging(cv=cv).fit(X, Y, groups=groups)
