"""What `to_onnx` and `to_c` take, what they carry, and what they refuse."""

import ctypes
import json
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skl2onnx
from exports import assert_agree, assert_both_agree, called, compiled, in_runtime
from hard_curves import discharge
from helpers import WEAK_FIT, design, surface, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MinMaxScaler,
    OneHotEncoder,
    OrdinalEncoder,
    PolynomialFeatures,
    PowerTransformer,
    RobustScaler,
    StandardScaler,
)

from skfkrig import FunctionalKriging, InSituEmulator, Kriging
from skfkrig.export import to_c, to_onnx
from skfkrig.export._prediction import Subject
from skfkrig.export._recording import steps

pytestmark = pytest.mark.filterwarnings(WEAK_FIT)

X, NEW, T = design(20), 1.4 * design(30, seed=1) - 0.2, np.linspace(0, 1, 15)
ROUGH = surface(X) + 0.3 * np.abs(X[:, 0] - X[:, 1])
SHARE = 1 / (1 + np.exp(-ROUGH))
CURVES = np.sin(3 * X[:, :1] + 2 * T) * (1 + X[:, 1:] * T)
AWKWARD = ["<script>", "*/ /* ??/", '"\\', "µ\n%s", "mean"]


@pytest.fixture(scope="module")
def plain():
    return Kriging().fit(X, ROUGH)


@pytest.fixture(scope="module")
def awkward():
    frame = pd.DataFrame(design(24, 5), columns=AWKWARD)
    frame["<script>"] = ["*/", 'µ"', "??/"] * 8
    frame["mean"] = [2, 5] * 12
    y = np.sin(frame.iloc[:, 1:].sum(axis=1)) + (frame["<script>"] == "*/")
    model = Kriging(categorical_features=["<script>", "mean"], kernel="matern52")
    return model.fit(frame, pd.DataFrame({"*/ y": y, "µ": y**2})), frame


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "y"),
    [
        (Kriging(target_transform="log1p"), 5 * SHARE),
        (Kriging(target_transform="sqrt"), SHARE),
        (Kriging(target_transform="logit"), SHARE),
        (Kriging(target_bounds=(0, 1)), ROUGH.clip(0, 1)),
        (
            Kriging(target_transform={0: "log"}, target_bounds={1: (0, None)}),
            np.c_[SHARE, ROUGH.clip(0)],
        ),
        (Kriging(), np.c_[ROUGH, np.ones(20)]),
        (Kriging(), np.ones(20)),
        (Kriging(kernel="exponential", trend="quadratic"), ROUGH),
        (Kriging(kernel="power_exponential", power=1.5), ROUGH),
        (Kriging(inference="ml", nugget="estimate"), ROUGH),
        (InSituEmulator(nominal=X[3]), CURVES),
        (InSituEmulator(nominal=X[3]), np.repeat(CURVES, 2, axis=1)),
        (FunctionalKriging(t=T, target_transform="log"), np.exp(with_gaps(CURVES, "truncated"))),
        (FunctionalKriging(t=T[::-1], trend="blind", t_kernel="matern32"), CURVES),
        (FunctionalKriging(t=T), np.where(design(20, 15) < 0.1, np.nan, CURVES)),
        (FunctionalKriging(t=T), np.where(design(20, 15) < 0.75, np.nan, CURVES)),
        (FunctionalKriging(t=T, target_bounds=(0, None)), CURVES.clip(0)),
    ],
)
def test_options(estimator, y, tmp_path):
    assert_both_agree(estimator.fit(X, y), np.vstack([X[:5], NEW]), tmp_path)


@pytest.mark.slow
def test_curves_that_each_have_points_of_their_own(tmp_path):
    t, rng = np.linspace(0, 1, 160), np.random.default_rng(0)
    is_own = rng.permutation(160) % 20 == np.arange(20)[:, None]
    Y = np.where(is_own, np.sin(3 * X[:, :1] + 2 * t), np.nan)
    model = FunctionalKriging(t=t).fit(X, Y)
    assert "dense" in model.summary()
    assert_both_agree(model, NEW, tmp_path)


def test_dates_and_durations_count_in_seconds():
    seconds = np.round(1e6 * X)
    frame = pd.DataFrame({"day": pd.to_datetime(seconds[:, 0] + 1.7e9, unit="s")})
    frame["soak"] = pd.to_timedelta(seconds[:, 1], unit="s")
    model = Kriging(kernel="matern52").fit(frame, ROUGH)
    assert "seconds since 1970-01-01" in to_c(model, outputs="mean")
    assert_agree(
        in_runtime(to_onnx(model), seconds + np.array([1.7e9, 0]))["mean"],
        model.predict(frame),
        ROUGH,
    )


@pytest.mark.slow
def test_the_end_of_a_curve(tmp_path):
    model = FunctionalKriging(t=np.linspace(0, 1, 25), ends="event")
    model.fit(X, discharge(X, model.t))
    answers = in_runtime(to_onnx(model, outputs=["end", "mean"]), NEW)
    assert list(answers) == ["end", "mean"]
    assert_allclose(answers["end"], model.predict_end(NEW), rtol=1e-6)
    library = compiled(to_c(model, "cell", outputs="end"), tmp_path, "-O2")
    assert_allclose(called(library, "cell_end", NEW, 1)[:, 0], answers["end"], rtol=1e-6)
    assert not hasattr(library, "cell_mean")


def test_users_text_stays_text_in_onnx(awkward):
    model, frame = awkward
    exported = to_onnx(model)
    assert [each.name for each in exported.graph.input] == [*AWKWARD[:-1], "mean_"]
    assert_allclose(in_runtime(exported, frame)["mean"], model.predict(frame), atol=1e-6)

    facts = {each.key: json.loads(each.value) for each in exported.metadata_props}
    assert [each["name"] for each in facts["inputs"]] == AWKWARD
    assert facts["inputs"][0]["labels"] == sorted(set(frame["<script>"]))
    assert facts["inputs"][1]["high"] == pytest.approx(frame.iloc[:, 1].max())
    assert facts["output_names"] == ["*/ y", "µ"]
    points = facts["check_points"]
    rows = pd.DataFrame({name: np.ravel(points[name]) for name in [*AWKWARD[:-1], "mean_"]})
    assert_allclose(model.predict(rows.set_axis(AWKWARD, axis=1)), points["mean"], atol=1e-6)


def test_users_text_stays_text_in_c(awkward, tmp_path):
    model, frame = awkward
    library = compiled(to_c(model), tmp_path)

    def strings(name, count):
        return [each.decode() for each in (ctypes.c_char_p * count).in_dll(library, name)]

    assert strings("emulator_input_names", 5) == AWKWARD
    assert strings("emulator_labels_0", 3) == sorted(set(frame["<script>"]))
    assert strings("emulator_output_names", 2) == ["*/ y", "µ"]
    low = list((ctypes.c_double * 5).in_dll(library, "emulator_low"))
    assert low == [0, *frame.iloc[:, 1:].min()]
    assert library.emulator_check() == 0


def test_what_predict_would_refuse_is_nan(awkward, tmp_path):
    model, frame = awkward
    rows = frame[:5].astype({"mean": float})
    rows.iloc[0, 0], rows.iloc[1, 1], rows.iloc[2, 2], rows.iloc[3, 4] = "tin", np.nan, np.inf, 3
    answers = in_runtime(to_onnx(model, outputs="mean"), rows)["mean"]
    assert_array_equal(np.isnan(answers[:, 0]), [True] * 4 + [False])
    library = compiled(to_c(model, outputs="mean"), tmp_path)
    numbers = [[3, 0.5, 0.5, 0.5, 2], [0.5, 0.5, 0.5, 0.5, 2], [1, 0.5, 0.5, 0.5, 2]]
    assert_array_equal(np.isnan(called(library, "emulator_mean", numbers, 2))[:, 0], [1, 1, 0])


def test_the_check_in_c_fails_if_a_table_is_damaged(plain, tmp_path):
    text = to_c(plain, outputs="mean")
    scale = repr(float(np.ptp(X[:, 0])))
    assert scale in text
    assert compiled(text.replace(scale, "0.5"), tmp_path).emulator_check() > 0


@pytest.mark.parametrize("to_format", [to_onnx, to_c])
def test_an_export_that_is_not_the_model_is_refused(plain, to_format, monkeypatch):
    monkeypatch.setitem(
        import_module("skfkrig.export._recording.ufuncs").COMPOSITES, "negative", abs
    )
    with pytest.raises(RuntimeError, match="is off the model's"):
        to_format(plain)


@pytest.mark.parametrize("to_format", [to_onnx, to_c])
def test_refusals(plain, to_format, monkeypatch):
    with pytest.raises(TypeError, match="skfkrig estimator; got Ridge"):
        to_format(Ridge())
    with pytest.raises(NotFittedError):
        to_format(Kriging())
    with pytest.raises(ValueError, match="Each of outputs"):
        to_format(plain, outputs=["median"])
    with pytest.raises(ValueError, match="no end to predict"):
        to_format(plain, outputs=["end"])
    with pytest.raises(ValueError, match="transformer of your own as target_transform"):
        to_format(Kriging(target_transform=PowerTransformer(), inference="ml").fit(X, ROUGH))
    with pytest.raises(ValueError, match="trend function of your own"):
        to_format(Kriging(trend=np.sin, inference="ml").fit(X, ROUGH))
    monkeypatch.setattr(steps, "MOST_NUMBERS", 500)
    with pytest.raises(ValueError, match=r"limited to 500 numbers.*outputs=\['mean'\]"):
        to_format(plain)


def test_some_check_points_lie_beyond_the_runs(plain):
    points = Subject.of(plain, None, iter(["mean"])).check_points
    assert np.all((points.min(axis=0) < X.min(axis=0)) & (X.max(axis=0) < points.max(axis=0)))


def test_a_large_workspace_is_static_or_the_callers(plain, tmp_path, monkeypatch):
    assert "one thread" not in to_c(plain)
    monkeypatch.setattr("skfkrig.export._c._MOST_ON_STACK", 10)
    text = to_c(plain, outputs="mean")
    assert "one thread" in text.partition("#include")[0]
    library = compiled(text, tmp_path)
    work = np.empty(ctypes.c_int.in_dll(library, "emulator_mean_work_size").value)
    row, out = NEW[0].copy(), np.empty(1)
    library.emulator_mean_with(row.ctypes, out.ctypes, work.ctypes)
    assert out == pytest.approx(plain.predict(NEW[:1]))


def test_a_name_must_be_an_identifier(plain):
    with pytest.raises(ValueError, match="C identifier"):
        to_c(plain, "x(); //")


def test_a_search_over_linear_steps(tmp_path):
    pipeline = make_pipeline(StandardScaler(), PCA(), Kriging(inference="reml"))
    search = GridSearchCV(pipeline, {"kriging__kernel": ["matern52"]}, cv=2).fit(X, ROUGH)
    assert_both_agree(search.best_estimator_, NEW, tmp_path)
    assert_agree(in_runtime(to_onnx(search), NEW)["mean"], search.predict(NEW), ROUGH)


@pytest.mark.slow
@pytest.mark.parametrize("step", [MinMaxScaler(), RobustScaler(), PolynomialFeatures()])
def test_usual_steps(step):
    pipeline = make_pipeline(step, Kriging(kernel="matern52")).fit(X, ROUGH)
    assert_agree(in_runtime(to_onnx(pipeline, X=X), NEW)["mean"], pipeline.predict(NEW), ROUGH)


@pytest.mark.slow
@pytest.mark.parametrize("labels", [["steel", "µ */"], [1.0, 2.0]])
def test_columns_that_are_chosen_by_name(labels):
    frame = pd.DataFrame({"load (kN)": X[:, 0], "metal": labels * 10, "heat": X[:, 1]})
    y = ROUGH + (frame["metal"] == labels[0])
    columns = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["metal"]), (StandardScaler(), ["heat", "load (kN)"])
    )
    pipeline = make_pipeline(columns, Kriging(kernel="matern52")).fit(frame, y)
    rows = frame.assign(heat=NEW[:20, 0])
    answers = in_runtime(to_onnx(pipeline, X=frame), rows)
    for name, expected in zip(
        ["mean", "std"], pipeline.predict(rows, return_std=True), strict=True
    ):
        assert_agree(answers[name], expected, y.to_numpy())


@pytest.mark.parametrize("has_gaps", [False, True])
def test_an_imputer_fills_gaps(has_gaps, tmp_path):
    runs = np.where(has_gaps & (X < 0.05), np.nan, X)
    pipeline = make_pipeline(SimpleImputer(), StandardScaler(), Kriging(inference="reml")).fit(
        runs, ROUGH
    )
    rows = np.where(NEW < 0, np.nan, NEW)
    assert_agree(in_runtime(to_onnx(pipeline, X=runs), rows)["mean"], pipeline.predict(rows), ROUGH)
    library = compiled(to_c(pipeline, X=runs), tmp_path)
    assert_agree(called(library, "emulator_mean", rows, 1)[:, 0], pipeline.predict(rows), ROUGH)


def test_a_scaler_takes_a_boolean_column_in_c(tmp_path):
    frame = pd.DataFrame({"a": X[:, 0], "is_on": [True, False] * 10})
    pipeline = make_pipeline(StandardScaler(), Kriging(inference="reml"))
    y = np.sin(3 * X[:, 0]) + frame["is_on"].to_numpy()
    library = compiled(to_c(pipeline.fit(frame, y), X=frame), tmp_path)
    assert_agree(called(library, "emulator_mean", frame, 1)[:, 0], pipeline.predict(frame), y)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("step", "runs"),
    [
        (MinMaxScaler(clip=True), X),
        (FunctionTransformer(np.log), np.array([[1, 1], [1, 5], [10, 1], [10, 5.0]])),
    ],
)
def test_c_refuses_a_step_that_is_straight_only_at_the_runs(step, runs):
    pipeline = make_pipeline(step, Kriging(inference="ml")).fit(runs, ROUGH[: len(runs)])
    with pytest.raises(ValueError, match="linear in numbers"):
        to_c(pipeline, X=runs)


@pytest.mark.parametrize(
    ("encoder", "labels", "new"),
    [(OrdinalEncoder(), ["p", "q"], "z"), (OneHotEncoder(), [1.0, 5.0], 1.7)],
)
def test_a_new_label_is_nan_behind_an_encoder(encoder, labels, new):
    frame = pd.DataFrame({"a": X[:, 0], "kind": labels * 10})
    columns = make_column_transformer((encoder, ["kind"]), remainder="passthrough")
    pipeline = make_pipeline(columns, Kriging(inference="reml"))
    pipeline.fit(frame, np.sin(3 * X[:, 0]) + (frame["kind"] == labels[0]))
    answers = in_runtime(to_onnx(pipeline, X=frame), frame[:2].assign(kind=[labels[0], new]))
    assert_allclose(answers["mean"], [pipeline.predict(frame)[0], np.nan], atol=1e-6)


def test_skl2onnx_matches_columns_by_name():
    frame = pd.DataFrame(X, columns=["a", "b"])
    model, swapped = Kriging(inference="reml").fit(frame, ROUGH), frame[["b", "a"]]
    assert_agree(
        in_runtime(skl2onnx.to_onnx(model, swapped[:1]), swapped)["mean"],
        model.predict(frame),
        ROUGH,
    )


def test_skl2onnx_converts_a_pipeline_by_itself():
    pipeline = make_pipeline(StandardScaler(), Kriging(kernel="matern52")).fit(X, ROUGH)
    answers = in_runtime(skl2onnx.to_onnx(pipeline, X[:1]), NEW)
    assert_agree(answers["mean"], pipeline.predict(NEW), ROUGH)


def test_a_step_that_cannot_be_converted_is_named():
    bent = FunctionTransformer(np.exp, np.log)
    pipeline = make_pipeline(bent, Kriging(inference="ml")).fit(X, ROUGH)
    with pytest.raises(ValueError, match=r"linear in numbers.*FunctionTransformer"):
        to_c(pipeline)
    with pytest.raises(ValueError, match=r"skl2onnx cannot convert one of.*FunctionTransformer"):
        to_onnx(pipeline)


@pytest.mark.slow
def test_the_manuals_program_in_c(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "export.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    variables = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), variables)
    assert variables["mean"] == pytest.approx(25**2 * (0.02 + 0.001 * 6**2), abs=0.005)
    assert compiled(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1], tmp_path).main() == 0
