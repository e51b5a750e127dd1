from functools import partial

import numpy as np
import pytest
from helpers import rmse
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skfkrig import FunctionalKriging
from skfkrig.analysis import fit_until, propagate_uncertainty
from skfkrig.datasets import milling_force, milling_inputs
from skfkrig.design import DesignSpace, Nested
from skfkrig.metrics import cve
from skfkrig.simulation import SimulationWarning, run_design

FORCE = partial(milling_force, n_points=60)


def direct(distributions, count, seed):
    U = stats.qmc.Halton(len(distributions), rng=seed).random(count)
    X = DesignSpace(distributions).inverse_transform(U, as_frame=True)
    return X, run_design(FORCE, X)


@pytest.mark.slow
@pytest.mark.parametrize("axes", [3, 5])
def test_eleven_runs_beat_forty_direct_ones(axes):
    distributions, nominal = milling_inputs(axes)
    study = propagate_uncertainty(FORCE, distributions, nominal)
    X, Y = direct(distributions, 3000, 0)
    truth = np.quantile(Y, [0.025, 0.975], axis=0)
    plain = [
        rmse(np.quantile(direct(distributions, 40, seed)[1], [0.025, 0.975], axis=0), truth)
        for seed in range(5)
    ]
    assert rmse(study.quantiles, truth) < 0.25 * np.median(plain)
    assert cve(Y, study.model.predict(X)) < 3.3
    assert study.X.iloc[0].to_dict() == nominal
    assert (len(study.y), study.n_new_runs) == (11, 11)
    assert study.relative_error < 0.2


@pytest.mark.slow
def test_changed_distributions_reuse_the_runs(tmp_path):
    calls = []

    def simulator(row):
        calls.append(row)
        return FORCE(row)

    distributions, nominal = milling_inputs(5)
    wider = distributions | {"hardness": stats.norm(120, 20)}
    study = partial(propagate_uncertainty, simulator)
    first = study(distributions, nominal, cache_dir=tmp_path)
    second, third = (study(wider, nominal, cache_dir=tmp_path) for _ in range(2))
    assert (second.n_new_runs, third.n_new_runs, len(calls)) == (3, 0, 14)
    assert_allclose(third.upper, second.upper, rtol=1e-3)
    assert_allclose(study(wider, nominal, previous=first).upper, second.upper, rtol=1e-3)
    assert len(calls) == 17
    assert_allclose(second.upper, np.quantile(direct(wider, 2000, 0)[1], 0.975, axis=0), rtol=0.02)
    assert (
        study(distributions | {"hardness": stats.norm(300, 9)}, nominal, previous=first).n_new_runs
        == 10
    )


def test_failed_and_truncated_runs():
    def simulator(x):
        assert x[1] > -1.2
        return (x[0] + np.arange(8.0) * (1 + 0.1 * x[1]))[: 5 if x[0] < -0.8 else 8]

    with pytest.warns(SimulationWarning, match="1 of 11 runs failed"):
        study = propagate_uncertainty(simulator, [stats.norm()] * 2, [0, 0], include_emulator=True)
    assert isinstance(study.model, FunctionalKriging)
    assert_allclose(study.std, np.hypot(1, 0.1 * np.arange(8)), rtol=0.05)


def test_a_failed_fit_keeps_the_runs():
    with pytest.raises(ValueError, match="needs y > 0") as caught:
        propagate_uncertainty(np.sum, [stats.norm()] * 2, [0, 0], target_transform="log")
    assert len(caught.value.runs) == 11


@pytest.mark.slow
def test_fit_until_stops_at_the_target_or_the_budget(tmp_path):
    space = {"a": (0, 3), "edge": ["flat", "round"], "radius": Nested("edge", "round", (1, 2))}

    def simulator(x):
        return np.sin(2 * x["a"]) + np.nan_to_num(x["radius"]) / 3

    result = fit_until(simulator, space, 0.01, 60, cache_dir=tmp_path)
    assert result.converged
    assert result.errors[-1] <= 0.01 < result.errors[:-1].min()
    assert len(result.y) == result.n_runs[-1] == len(list(tmp_path.glob("*/*.npz"))) < 60
    short = fit_until(lambda x: np.abs(x - 0.5), 2, 0, 13)
    assert not short.converged
    assert_array_equal(short.n_runs, [8, 12, 13])


def test_fit_until_runs_every_label_and_outlives_infinity():
    result = fit_until(lambda x: x["a"], {"a": (0, 1), "n": list("abcdefgh")}, 0.1, 24)
    assert result.model.categories_[1] == list("abcdefgh")
    with pytest.warns(UserWarning, match="gave infinity"):
        assert fit_until(lambda x: np.inf if x[0] > 0.8 else x[0], 2, 0.01, 12).converged


def test_each_named_output_must_meet_the_target():
    def simulator(x):
        return {"stress": 1e9 * x[0], "gap": np.sin(7 * x[0]) + x[1] ** 2}

    result = fit_until(simulator, 2, 0.05, 40, batch_size=8)
    assert list(result.y.columns) == ["stress", "gap"]
    assert rmse(result.model.loo_predict()[:, 1], result.y.gap) <= 0.05 * result.y.gap.std()


@pytest.mark.parametrize("pack", [lambda y: dict(zip("uv", y, strict=True)), lambda y: ([1, 5], y)])
def test_an_earlier_study_with_a_header_is_reused(pack):
    def simulator(x):
        return pack([x[0], x[0] + x[1]])

    first = propagate_uncertainty(simulator, [stats.norm()] * 2, [0, 0])
    second = propagate_uncertainty(simulator, [stats.norm(0, 1.2)] * 2, [0, 0], previous=first)
    assert second.n_new_runs == 3
    assert list(second.y.columns) in (["u", "v"], [1, 5])
    assert_allclose(second.std, 1.2 * np.sqrt([1, 2]), rtol=0.03)


@pytest.mark.parametrize("output", [np.ones((2,) * 4), 1j, {"u": [1, 2]}, {"u": 1, "note": "ok"}])
def test_a_study_stops_at_the_first_run_that_it_could_not_emulate(output):
    with pytest.raises(TypeError, match="To be emulated") as caught:
        fit_until(lambda x: output, 2, 0.1, 12)
    assert len(caught.value.runs) == 1


def test_the_grid_reaches_any_estimator_and_must_be_the_earlier_studys():
    def simulator(x):
        return {"t": [0, 4], "y": [x[0], x[0] + 4 * x[1]]}

    result = fit_until(simulator, 2, 1, 8, t=[0, 1, 4], estimator=FunctionalKriging())
    assert_array_equal(result.model.t_, [0, 1, 4])
    study = partial(propagate_uncertainty, simulator, [stats.norm()] * 2, [0, 0])
    first = study(t=[0, 1, 3])
    assert study(t=[0, 1, 3], previous=first).n_new_runs == 0
    with pytest.raises(ValueError, match="another grid"):
        study(t=[0, 2, 4], previous=first)
