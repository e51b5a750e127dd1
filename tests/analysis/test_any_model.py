import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import skfkrig
from skfkrig import Kriging
from skfkrig.analysis import (
    conformance_probability,
    main_effects,
    optimize_setting,
    robust_design,
    sobol_indices,
    suggest_runs,
)
from skfkrig.design import MaxProSampler, Nested

T = np.linspace(0, 1, 6)
SPACE = {
    "speed": (100, 200),
    "edge": ["chamfer", "hone"],
    "angle": Nested("edge", "chamfer", (10, 20)),
}
FRAME = MaxProSampler(SPACE, 30, random_state=0).sample(as_frame=True)


def cost(runs):
    """Return a cost that is least for a chamfer of angle 17 at speed 130."""
    edge_cost = np.where(runs.edge == "hone", 1, ((runs.angle - 17) / 10) ** 2)
    return ((runs.speed - 130) / 50) ** 2 + edge_cost


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", skfkrig.__all__)
def test_every_analysis_on_every_estimator(name):
    def simulator(runs):
        if name in ("Kriging", "BlindKriging", "SCADKriging"):
            return cost(runs)
        return np.outer(cost(runs), 1 + T) + T / 10  # one point is worst, even at no cost

    is_rough = name == "BayesianProfileKriging"  # its kernel has cusps at the runs
    options = {"n_draws": 100} if is_rough else {}
    model = getattr(skfkrig, name)(nested_features=["angle"], **options)
    model.fit(FRAME, simulator(FRAME))

    best = optimize_setting(model)
    assert best.setting["edge"] == "chamfer"
    tolerance = 0.2 if is_rough else 0.02
    assert_allclose([best.setting["speed"], best.setting["angle"]], [130, 17], rtol=tolerance)
    assert best.value == pytest.approx(np.max(model.predict(best.X)), abs=1e-6)
    assert np.isnan(optimize_setting(model, space={"edge": "hone"}).setting["angle"])

    # The interval holds the truth, and leaves 2.5% of the model's own draws beyond each end.
    lower, upper = best.interval
    assert lower - 1e-9 <= np.max(simulator(best.X)) <= upper + 1e-9
    n_draws = 10_000
    worst_points = model.sample_y(best.X, n_draws, random_state=1).reshape(-1, n_draws).max(axis=0)
    assert np.mean(worst_points < lower) == pytest.approx(0.025, abs=0.015)
    assert np.mean(worst_points > upper) == pytest.approx(0.025, abs=0.015)

    effects = main_effects(model, n_values=5, n_samples=32)
    assert_array_equal(effects.values["edge"], ["chamfer", "hone"])
    assert effects.aggregate["edge"][1] > 0.3
    assert sobol_indices(model, n_samples=256).total_order.argmin() == 2
    assert robust_design(model, upper=0.5, n_samples=64).setting["edge"] == "chamfer"

    runs = suggest_runs(model, 2).X
    assert not pd.concat([FRAME, runs]).duplicated().any()
    assert_array_equal(runs.angle.isna(), runs.edge == "hone")


def test_a_nested_input_counts_where_it_applies_and_only_there():
    model = Kriging(nested_features=["angle"]).fit(FRAME, cost(FRAME))

    def chance(setting, **options):
        return conformance_probability(model, {"speed": 130} | setting, upper=1, **options)

    with pytest.raises(ValueError, match=r"lacks 'angle' in rows \[0\]"):
        chance({"edge": "chamfer"})
    with pytest.raises(ValueError, match="lacks 'angle'"):
        chance({}, noise=["edge"])
    assert chance({"edge": "hone", "angle": 10}).probability == chance({"edge": "hone"}).probability

    # Half the edges are honed, and fail. The others conform only near the best angle.
    best = robust_design(model, upper=0.01, noise=["edge"], n_samples=512)
    assert best.setting["angle"] == pytest.approx(17, abs=1)
    assert best.probability == pytest.approx(0.5, abs=0.03)


def test_pipelines_speak_the_users_units():
    frame = FRAME[["speed", "edge"]]
    is_honed = frame.edge == "hone"
    y = ((frame.speed - 130) / 50) ** 2 + is_honed
    scaled = make_pipeline(StandardScaler(), Kriging())
    scaled.fit(frame.loc[is_honed, ["speed"]], y[is_honed])
    assert optimize_setting(scaled).setting == {"speed": pytest.approx(130, abs=0.5)}
    assert 100 < suggest_runs(scaled, 2).X.speed.min() < 200
    encode = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["edge"]), remainder="passthrough"
    )
    encoded = make_pipeline(encode, Kriging()).fit(frame, y)
    with pytest.raises(ValueError, match="Pass the training inputs as X"):
        optimize_setting(encoded)
    assert optimize_setting(encoded, X=frame).setting == {
        "speed": pytest.approx(130, abs=0.5),
        "edge": "chamfer",
    }


def test_labels_coded_as_numbers_inside_a_pipeline():
    frame = pd.DataFrame({"a": design(20)[:, 0], "c": [1, 2, 5, 1] * 5})
    scale = make_column_transformer((StandardScaler(), ["a"]), remainder="passthrough")
    model = make_pipeline(scale, Kriging(categorical_features=[1]))
    model.fit(frame, (frame.a - 0.4) ** 2 + (frame.c != 2))
    assert optimize_setting(model, X=frame[["c", "a"]]).setting == {
        "a": pytest.approx(0.4, abs=0.01),
        "c": 2,
    }
