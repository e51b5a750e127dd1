"""The analyses read each natural spelling of an argument as it was meant, or refuse it."""

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose

from skfkrig import FunctionalKriging, Kriging, analysis
from skfkrig.design import MaxProSampler, Mixture, Nested

X, T = pd.DataFrame(design(15), columns=["u", "v"]), np.linspace(0, 1, 6)
INSIDE = {"u": (0.1, 0.9), "v": (0.1, 0.9)}


@pytest.fixture(scope="module")
def model():
    return Kriging().fit(X, pd.DataFrame({"mean": X.u + X.v, "sag": np.exp(-2 * X.u) - X.v / 9}))


@pytest.fixture(scope="module")
def curves():
    return FunctionalKriging(t=T).fit(X, np.sin(np.outer(X.u, T)) + X[["v"]].to_numpy())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*not identified", "ignore:The chains disagree")
def test_a_good_emulator_is_not_blamed_for_a_gross_misfit(curves):
    with pytest.warns(UserWarning, match="No setting matches"):
        analysis.calibrate(curves, 0.8 - T / 2, ["u", "v"], noise_std=0.01, n_samples=400)


def test_objectives_go_by_the_outputs_names(model):
    best = analysis.optimize_setting(model, "sag", space=INSIDE)
    assert best.value == pytest.approx(np.exp(-1.8) - 0.1, abs=0.01)
    best = analysis.optimize_setting(model, lambda y: y["mean"] - y[1] + 0 * y.max(), space=INSIDE)
    assert best.value == pytest.approx(best.prediction[0] - best.prediction[1])
    with pytest.raises(TypeError, match="True or False"):
        analysis.optimize_setting(model, "sag", maximize="min")


def test_an_objective_called_mean_is_the_keyword_and_the_output_goes_by_position(model):
    best = analysis.optimize_setting(model, "mean", space=INSIDE)
    assert best.value == pytest.approx(best.prediction.mean())
    assert analysis.optimize_setting(model, 0, space=INSIDE).value == pytest.approx(0.2, abs=0.01)


@pytest.mark.slow
def test_a_key_called_mean_is_the_output(model):
    best = analysis.optimize_setting(model, "sag", limits={"mean": (None, 0.7)}, space=INSIDE)
    assert best.prediction[0] == pytest.approx(0.7, abs=0.01)
    front = analysis.pareto_front(model, {"mean": "min", "sag": "min"}, space=INSIDE)
    assert front.values[0, 0] == pytest.approx(0.2, abs=0.01)


def test_nuisance_may_give_ranges(model):
    best = analysis.optimize_setting(model, 0, nuisance={"v": (0.2, 0.5)})
    assert best.worst_case == {"v": 0.5}


@pytest.mark.filterwarnings("ignore:.*outside the data")
def test_a_control_that_is_nested_in_a_nuisance_input_has_a_value():
    space = {"edge": ["cut", "honed"], "angle": Nested("edge", "cut", (0, 1)), "u": (0, 1)}
    runs = MaxProSampler(space, 12, random_state=0).sample(as_frame=True)
    nested = Kriging(nested_features=["angle"]).fit(runs, runs.angle.fillna(2) + runs.u)
    best = analysis.optimize_setting(nested, nuisance="edge")
    assert best.worst_case == {"edge": "honed"} and 0 <= best.setting["angle"] <= 1


@pytest.fixture(scope="module")
def blended():
    space = {"heat": (0, 1), "blend": Mixture(["a", "b", "c"])}
    runs = MaxProSampler(space, 14, random_state=0).sample(as_frame=True)
    return Kriging().fit(runs, runs.a + runs.heat * runs.b), space


def test_a_mixture_is_selected_by_its_name(blended):
    model, space = blended
    indices = analysis.sobol_indices(model, space=space, groups={"recipe": "blend"}, n_samples=64)
    assert indices.names == ["heat", "recipe"]


def test_a_flat_list_of_inputs_is_not_taken_for_groups_of_one(model):
    with pytest.raises(ValueError, match="a list for each group"):
        analysis.sobol_indices(model, groups=["u", "v"])
    assert analysis.sobol_indices(model, groups=np.array([[0, 1]]), n_samples=64).names == ["u + v"]


def test_runs_may_be_a_list_of_dicts(model):
    rows = [{"v": 0.1, "u": 0.2}, {"u": 0.9, "v": 0.8}]
    as_dicts, as_table = (
        analysis.suggest_runs(model, criterion="variance", pending=each).X
        for each in (rows, pd.DataFrame(rows))
    )
    assert_allclose(as_dicts, as_table)
    for failed in (np.zeros(15), X.assign(sag=1), {"u": np.nan, "v": 0}):
        with pytest.raises(ValueError, match=r"^failed "):
            analysis.suggest_runs(model, failed=failed)


def test_a_polars_setting_may_omit_the_noise_factors(model):
    settings = pytest.importorskip("polars").DataFrame({"u": [0.0, 1.0]})
    found = analysis.conformance_probability(model, settings, upper=[None, 0.5], noise="v")
    assert_allclose(found.probability, [0, 1], atol=0.01)


def test_a_specification_goes_by_the_outputs_names(model):
    for upper in ({"sag": 0.5}, pd.Series({"sag": 0.5, "mean": 3})):
        found = analysis.conformance_probability(model, [0.8, 0.5], upper=upper)
        assert found.probability == pytest.approx(1)


def test_slips_in_a_specification_are_named(model):
    with pytest.warns(UserWarning, match=r"upper has \['sagg'\].*go by position"):
        analysis.conformance_probability(model, [0.8, 0.5], upper=pd.Series({"sagg": 1, "mean": 3}))
    with pytest.raises(ValueError, match="upper must be one number"):
        analysis.conformance_probability(model, [0.8, 0.5], upper={"sag": [1, 2]})


def test_a_dict_of_columns_needs_one_length(model):
    with pytest.raises(ValueError, match="pending has columns of unequal lengths"):
        analysis.suggest_runs(model, objective="sag", pending={"u": [0, 0.5, 1], "v": [0, 1]})


def test_a_hopeless_limit_gives_the_nearest_miss_and_not_the_largest_std(model):
    with pytest.warns(UserWarning, match="No setting meets"):
        best = analysis.optimize_setting(model, 0, limits={"sag": (None, -5)}, space=INSIDE)
    assert_allclose(best.X, [[0.9, 0.9]], atol=0.01)


def test_a_measured_series_goes_by_its_index(curves):
    observed = pd.Series(np.sin(0.4 * T) + 0.6, index=T).iloc[[5, 0, 3]]
    found = analysis.calibrate(curves, observed, ["u", "v"], noise_std=0.003, n_samples=400)
    assert_allclose(list(found.setting.values()), [0.4, 0.6], atol=0.01)


def test_a_named_noise_is_its_outputs_whatever_the_number_of_conditions(model):
    options = {"unknown": "u", "conditions": {"v": 0.5}, "n_samples": 400}
    found = analysis.calibrate(model, {"sag": 0.4}, noise_std=pd.Series({"sag": 0.02}), **options)
    assert_allclose(found.observed_std, [[np.nan, 0.02]])
    for of_one_output in (pd.Series({"sag": 0.02}), pd.DataFrame({"sag": [0.02]})):
        with pytest.raises(ValueError, match="for each measurement"):
            analysis.calibrate(model, [0.9, 0.4], noise_std=of_one_output, **options)


@pytest.mark.filterwarnings("error")
def test_slips_in_measurements_are_named(model, curves):
    with pytest.raises(ValueError, match="unequal lengths"):
        analysis.calibrate(model, {"mean": [1, 1.2], "sag": 0.3}, "u", conditions=[0.5, 0.7])
    with pytest.raises(UserWarning, match=r"far outside the runs in \['v', 't'\]"):
        analysis.calibrate(curves, T, "u", conditions={"v": 50}, t=60 * T)
    with pytest.raises(ValueError, match="observed is a dict of the model's own outputs"):
        analysis.calibrate(curves, {"y1": 0.7}, ["u", "v"], t=T / 2)
    with pytest.raises(ValueError, match=r"observed has a table for \['sag'\]"):
        analysis.calibrate(model, {"sag": np.ones((2, 3))}, "u", conditions=[0.5, 0.7])
    with pytest.raises(TypeError, match="None to estimate it"):
        analysis.calibrate(model, {"sag": 0.4}, "u", conditions=[0.5], noise_std="auto")


def test_a_model_is_not_taken_for_an_earlier_study(model):
    with pytest.raises(TypeError, match="previous must be the result"):
        analysis.propagate_uncertainty(sum, 2, [0.5, 0.5], previous=model)


@pytest.mark.filterwarnings("error")
def test_a_series_in_another_order_than_the_measurements_is_named(model, curves):
    table = pd.DataFrame({"v": [0.2, 0.5, 0.7], "sag": [0.43, 0.39, 0.37], "std": [1, 2, 3]})
    backwards = table[::-1]
    with pytest.raises(UserWarning, match="observed and conditions have the same index in diff"):
        analysis.calibrate(model, table[["sag"]], "u", conditions=backwards["v"])
    with pytest.raises(UserWarning, match="observed and noise_std have the same index in diff"):
        analysis.calibrate(
            model, table[["sag"]], "u", conditions=table["v"], noise_std=backwards["std"]
        )
    curve = pd.Series(1 + T, index=T)
    with pytest.raises(UserWarning, match="observed and noise_std have the same index in diff"):
        analysis.calibrate(curves, curve, ["u", "v"], noise_std=curve.iloc[::-1] / 100)


def test_a_setting_that_breaks_a_mixture_is_named(blended):
    model, space = blended
    with pytest.warns(UserWarning, match=r"a \+ b \+ c = 1"):
        analysis.conformance_probability(model, [0.5, 0.2, 0.3, 0.5], upper=1, noise="a")
    analysis.conformance_probability(model, {"heat": 0.5}, upper=1, noise=space["blend"])
    with pytest.warns(UserWarning, match=r"a \+ b \+ c = 1"):
        options = {"conditions": [0.5, 0.1, 0.1], "noise_std": 0.01, "n_samples": 400}
        analysis.calibrate(model, 0.35, "a", **options)
    with pytest.raises(ValueError, match="do not sum"):
        analysis.propagate_uncertainty(sum, space, [0.5, 0.3, 0.3, 0.3])


def test_a_threshold_out_of_reach_is_named(model):
    with pytest.warns(UserWarning, match="either side of the threshold"):
        found = analysis.suggest_runs(model, criterion="threshold", objective="sag", threshold=20)
    assert found.converged
