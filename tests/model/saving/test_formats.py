"""Files from every released format still open. They are never rewritten."""

import pickle
import re
import runpy
import shutil
import sys
from dataclasses import fields
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skfkrig
from skfkrig._model.saving import formats
from skfkrig.simulation import run_design

FOLDERS = sorted(Path(__file__).parents[2].glob("golden/format*"))
ROWS = pd.DataFrame({"u": [0.1, 0.1, 2], "kind": ["a", "a", "b"], "w": [1, 1, np.nan]})


@pytest.fixture(params=FOLDERS, ids=lambda path: path.name)
def folder(request):
    return request.param


def expected_in(folder):
    return pickle.loads((folder / "expected.pkl").read_bytes())


def test_the_current_format_has_golden_files():
    assert f"format{skfkrig.Kriging().__getstate__()['_format']}" in [path.name for path in FOLDERS]


@pytest.mark.parametrize("name", skfkrig.__all__)
def test_models_open_whole(folder, name):
    model, expected = joblib.load(folder / f"{name}.joblib"), expected_in(folder)
    new = pd.DataFrame(expected["new"])
    mean, std = model.predict(new, return_std=True)
    assert_allclose(mean, expected[name][0], rtol=1e-6)
    assert_allclose(std, expected[name][1], rtol=1e-3)
    assert name in model.summary()
    assert hasattr(model, "suspect_runs_") == ("outliers" in model.get_params())
    y = expected["y"][:, : np.size(model.sigma2_)].reshape(mean.shape)
    count = len(model.loo_predict())
    assert len(model.update(new, y).y_train_) == count + 3


@pytest.mark.parametrize("name", skfkrig.__all__)
def test_an_old_model_is_saved_again_without_loss(folder, name):
    old = joblib.load(folder / f"{name}.joblib")
    saved = pickle.dumps(old)
    assert b"skfkrig._" not in saved
    new, rows = pickle.loads(saved), pd.DataFrame(expected_in(folder)["new"])
    assert_array_equal(new.predict(rows, return_std=True), old.predict(rows, return_std=True))
    # The attributes were stored by the old release, and the summary is derived afresh.
    errors = np.array(re.findall(r"(\S+) \([\d.]+% of (?:the|its) std", new.summary()), float)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(old.loo_rmse_, rel=1e-3)  # one an output
    assert f"{old.log_likelihood_:.4g}" in new.summary()


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda path: path.name)
def test_folds_bad_runs_bounds_and_noise_open_whole(folder):
    rows, answers = expected_in(folder)["features"]
    for name, ((mean, std), left_out) in answers.items():
        model = joblib.load(folder / f"{name}.joblib")
        found = model.predict(rows, return_std=True, include_noise=True)
        assert_allclose(found[0], mean, rtol=1e-4, atol=1e-4)
        assert_allclose(found[1], std, rtol=1e-2, atol=1e-4)
        assert_allclose(model.loo_predict(), left_out, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda path: path.name)
def test_each_form_of_curves_and_fields_opens_whole(folder):
    rows, answers = pickle.loads((folder / "curve_forms.pkl").read_bytes())
    for name, (mean, band) in answers.items():
        model = joblib.load(folder / f"{name}.joblib")
        assert_allclose(model.predict(rows), mean, rtol=1e-4, atol=1e-4)
        assert_allclose(model.predict_interval(rows, simultaneous=True), band, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda path: path.name)
def test_local_models_open_whole(folder):
    rows, answers = pickle.loads((folder / "local_models.pkl").read_bytes())
    for name, (mean, std) in answers.items():
        model = joblib.load(folder / f"{name}.joblib")
        assert model.solver_ == "local"
        found = model.predict(rows, return_std=True, include_noise=True)
        assert_allclose(found[0], mean, atol=1e-6)
        assert_allclose(found[1], std, rtol=1e-3)


@pytest.mark.parametrize("folder", FOLDERS[2:], ids=lambda path: path.name)
@pytest.mark.parametrize("file", ["decisions.pkl", "level_models.pkl"])
def test_what_was_decided_and_levels_open_whole(folder, file):
    rows, answers = pickle.loads((folder / file).read_bytes())
    for name, ((mean, std), left_out) in answers.items():
        model = joblib.load(folder / f"{name}.joblib")
        found = model.predict(rows, return_std=True)
        assert_allclose(found[0], mean, rtol=1e-4, atol=1e-4)
        assert_allclose(found[1], std, rtol=1e-2, atol=1e-4)
        assert_allclose(model.loo_predict(), left_out, rtol=1e-3, atol=1e-3)


RULES = [
    "training.constant_values",
    "training.agree_despite_noise",
    "training._repeats_of",
    "field_training.GapFiller.learn",
    "field_training._with_gaps_filled",
    "replicates.settings_of",
    "validation._validation",
]


def assert_loads_without_the_rules(model):
    def answers(model):
        rows = model._fit.runs.X[:3] * 0.9
        return *model.predict(rows, return_std=True), *model.loo_predict(return_std=True)

    saved, expected = pickle.dumps(model), answers(model)
    assert b"skfkrig._" not in saved
    with pytest.MonkeyPatch.context() as patch:
        for rule in RULES:
            patch.setattr(f"skfkrig._inputs.prepared.{rule}", lambda *_: pytest.fail("decided"))
        found = answers(pickle.loads(saved))
    for own, wanted in zip(found, expected, strict=True):
        assert_allclose(own, wanted, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "name", ["folds", "bad_run", "grid", "outputs", "varying", "image", "local", "local_noisy"]
)
def test_a_model_that_is_saved_again_decides_nothing_on_loading(name):
    assert_loads_without_the_rules(joblib.load(FOLDERS[1] / f"{name}.joblib"))


@pytest.mark.slow
def test_nor_do_copies_and_the_gaps_of_a_large_field():
    models = runpy.run_path(str(FOLDERS[0].parent / "make.py"))["decided_models"]()
    assert models["copies"]._fit.training.n_runs == 20
    assert models["sampled_field"]._fit.sample is not None
    for model in models.values():
        assert_loads_without_the_rules(model)


def test_the_arguments_of_a_search_move_from_beside_an_old_fit_into_it():
    model = joblib.load(FOLDERS[1] / "grid.joblib")
    errors = model.theta_se_
    assert not hasattr(model, "_search_arguments")
    changed = pickle.loads(pickle.dumps(model.set_params(inference="ml", theta=1.0)))
    assert_array_equal(changed.theta_se_, errors)


def test_a_grids_own_unit_is_saved_and_an_early_file_keeps_counting_seconds():
    X, times = np.linspace(0, 1, 8)[:, None], np.arange(0, 50, 10).astype("m8[ms]")
    model = skfkrig.FunctionalKriging(t=times, inference="ml", n_restarts=0)
    saved = model.fit(X, np.sin(X + np.arange(5))).__getstate__()
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded._fit.runs.target.clock.own_tick == 1e-3

    state = saved["_state"]
    state["standardisation"] = state.pop("training")["decisions"]["standardisation"]
    del state["runs"]["target"]["clock"]["own_tick"]
    loaded.__setstate__(saved | {"_format": 2})
    assert loaded._fit.runs.target.clock.own_tick is None
    assert_allclose(loaded.predict(X, t=times), model.predict(X, t=times))


def test_transformers_open(folder):
    for transformer, X, result in expected_in(folder)["transformers"]:
        assert_allclose(transformer.transform(X), result, atol=1e-8)


def test_run_cache_opens(folder, tmp_path):
    shutil.copytree(folder / "runs", tmp_path / "runs")
    Y = run_design(pytest.fail, ROWS, cache_dir=tmp_path / "runs", simulator_id="golden")
    assert_array_equal(Y, [[1, 2], [1.5, 2.5], [3, np.nan]])


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="code is compared as 3.11 compiles it")
@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda path: path.name)
def test_a_cache_still_knows_its_simulator(folder, tmp_path):
    simulator = runpy.run_path(str(folder.parent / "make.py"))["several_outputs"]
    shutil.copytree(folder / "named_runs", tmp_path / "runs")
    result = run_design(simulator, [[1], [3]], t=[1], cache_dir=tmp_path / "runs")
    assert len(list(tmp_path.glob("runs/*/*.npz"))) == 2
    found = {name: values.ravel().tolist() for name, values in result.items()}
    assert found == {"peak": [4, 12], "pair": [4j, 12j], "series": [2.5, 7.5]}


def test_newer_formats_get_a_clear_error(tmp_path):
    with pytest.raises(ValueError, match=r"format 99.*Upgrade skfkrig"):
        skfkrig.Kriging().__setstate__(skfkrig.Kriging().__getstate__() | {"_format": 99})
    shutil.copytree(FOLDERS[0] / "runs", tmp_path / "runs")
    np.savez(next(tmp_path.glob("runs/*/*.npz")), format=99)
    with pytest.raises(ValueError, match=r"format 99.*Upgrade skfkrig"):
        run_design(pytest.fail, ROWS, cache_dir=tmp_path / "runs", simulator_id="golden")


@pytest.mark.parametrize("name", formats._RECORDS)
def test_a_record_holds_every_field(name):
    cls, keys = formats._RECORDS[name]
    saved = {field for _, field in formats._key_field_pairs(keys)}
    assert saved == {field.name for field in fields(cls)} - {"training"}
