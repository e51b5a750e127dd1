"""Results print as short tables, in which users' names stay text."""

import dataclasses
import pickle
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import Bunch

from skfkrig import FunctionalKriging, Kriging, analysis
from skfkrig._inputs.printing import spelled_probability
from skfkrig._inputs.tables import frames
from skfkrig.design import projection_metrics

NAMES = ["<script>", '*/ "µ" $a$ &amp;']
TAGS = {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


def long_results(n=200):
    """Return a result of each kind, with many rows and many inputs."""
    names = [*NAMES, *(f"input {index}" for index in range(n - 2))]
    X, line = pd.DataFrame(design(n, n), columns=names), np.linspace(1, 0, n)
    pair, band = np.c_[line, -line], np.array([line - 1, line + 1])
    setting, levels = X.iloc[0].to_dict(), np.array([0.025, 0.975])
    best = analysis.Optimum(setting, {"load": 2.0}, X[:1], 1.0, (0.5, 2.0), line, names, 0.9, 3.0)
    front = analysis.ParetoFront(
        NAMES, np.array([True, False]), X, pair, pair, pair, line, pair, []
    )
    curves = FunctionalKriging(t=[1, 2, 4]).fit(
        X.iloc[:6, :1], X.iloc[:6, [0, 0, 0]].to_numpy() * [1, 2, 3]
    )
    grids, effects = dict.fromkeys(names, line[:3]), dict.fromkeys(names, band[[0, 1, 1]])
    samples = dict.fromkeys(names, line)
    return [
        analysis.SobolIndices(names, line, line, line, line, None, None, None),
        analysis.ShapleyEffects(names, line, line, pair, None, tuple(NAMES)),
        analysis.Effects(grids, effects, {}, line, line),
        best,
        front,
        analysis.Suggestion(X, line, indices=np.arange(n)),
        analysis.OptimizationStudy(
            front, X, pair, None, True, NAMES, front.maximize, pair, line > 0.5, X
        ),
        analysis.RobustDesign(0.5, 0.1, line, setting, names),
        analysis.CalibratedInputs(
            samples, setting, 1.0, 400.0, True, names, 0.1, line, [], line, line, {}, None, [], None
        ),
        # Those below hold no names.
        analysis.SequentialFit(None, X, line, np.arange(n), line, False),
        analysis.Propagation(line, line, band, levels),
        analysis.UncertaintyStudy(
            line[:3], line[:3], band[:, :3], levels, X, line, curves, 0.1, 0.1, 2
        ),
        analysis.Conformance(line, line, pair),
        analysis.Exceedance(0.1, 0.01, 0.005, (0.08, 0.12)),
        analysis.Separability(0.1, pair, pair),
    ]


@pytest.fixture(scope="module")
def results():
    return {type(result).__name__: result for result in long_results()}


@pytest.fixture(scope="module")
def model():
    X = pd.DataFrame(design(16), columns=NAMES).assign(metal=["tin", "zinc"] * 8)
    a, b = X[NAMES].to_numpy().T
    return Kriging().fit(
        X, pd.DataFrame({"mass": a + 3 * b, "sag": 100 * a + 9 * (X.metal == "tin")})
    )


def test_every_result_prints_briefly_and_pickles_by_its_public_name(results):
    public = {
        name for name in analysis.__all__ if dataclasses.is_dataclass(getattr(analysis, name))
    }
    assert set(results) == public - {"Diagnosis"}
    for name, result in results.items():
        text = repr(result)
        assert text == str(result) and text.startswith(name)
        assert len(text) < 2000 and 1 < len(text.splitlines()) <= 30  # two tables that are cut
        assert Page(result._repr_html_()).tags <= TAGS
        saved = pickle.dumps(result)
        assert b"printing" not in saved and repr(pickle.loads(saved)) == text


def test_names_stay_text(results, model):
    for result in [*list(results.values())[:9], model.summary()]:
        assert set(NAMES) <= set(Page(result._repr_html_()).texts)
        assert all(name in repr(result) for name in NAMES)
    assert len(repr(analysis.Suggestion(pd.DataFrame({"a\nb": [1]}), np.ones(1))).splitlines()) == 3


def test_a_cut_is_told_and_the_frame_is_whole(results):
    suggestion, band = results["Suggestion"], results["Propagation"]
    assert "the first 12 of 200 rows, and the first 8 of 202 columns" in repr(suggestion)
    assert suggestion.to_frame().iloc[:, :200].equals(suggestion.X)
    assert repr(band).splitlines()[-2].split() == ["199", "0", "0", "-1", "1"]
    assert list(band.to_frame()) == ["point", "mean", "std", "2.5%", "97.5%"]
    assert "See best.to_frame()" in repr(results["OptimizationStudy"])
    assert "Shown" not in repr(results["UncertaintyStudy"])
    assert results["UncertaintyStudy"].to_frame()["t"].tolist() == [1, 2, 4]


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_tables_come_in_any_library(results, library):
    pytest.importorskip(library)
    for result in results.values():
        if hasattr(result, "to_frame"):
            assert frames.library_of(result.to_frame(library)) == library
    front = results["ParetoFront"]  # whose objectives have the names of inputs
    assert_array_equal(front.to_frame(library)["<script>_"], front.values[:, 0])


def test_a_missing_library_is_named(results, monkeypatch):
    with pytest.raises(ValueError, match="library must be"):
        results["Suggestion"].to_frame("excel")
    monkeypatch.setattr(frames, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match="to_frame needs pandas"):
        results["Suggestion"].to_frame()


def test_a_summary_is_still_text(model):
    summary = model.summary()
    assert isinstance(summary, str) and repr(summary) == summary == str(summary)
    restored = pickle.loads(pickle.dumps(summary))
    assert type(restored) is str and restored == summary


def test_shares_print_largest_first_and_for_each_output(model):
    indices = analysis.sobol_indices(model, n_samples=256)
    assert indices.to_frame()["input"].tolist() == [*NAMES, "metal"]
    assert_array_equal(indices.to_frame()["total_order"], indices.total_order)
    assert_array_equal(indices.to_frame()["total_order[sag]"], indices.total_order_along_t[:, 1])
    lines = repr(indices).splitlines()
    assert lines[3].startswith("metal") and lines[6].split() == ["input", "mass", "sag"]
    assert_allclose(np.array(lines[7].split()[1:], float), [0.1, 0.98], atol=0.03)


def test_effects_have_a_row_for_each_value_and_output(model):
    effects = analysis.main_effects(model, n_values=3, n_samples=16)
    rows = effects.to_frame().set_index(["input", "output"]).sort_index(kind="stable")
    assert_array_equal(rows.loc["<script>", "sag"]["effect"], effects.effects["<script>"][:, 1])
    assert_array_equal(rows.loc["<script>", "sag"]["value"], effects.values["<script>"])
    assert rows.loc["metal", "sag"]["label"].tolist() == ["tin", "zinc"]
    of_metal = next(
        line for line in repr(effects).splitlines() if line.split()[:2] == ["metal", "sag"]
    )
    assert_allclose(np.array(of_metal.split()[2:], float), [-4.5, 4.5], atol=0.2)

    pair = ("<script>", "metal")
    both = analysis.interaction_effects(model, [pair], objective="sag", n_values=3, n_samples=16)
    table = both.to_frame().pivot(index="value_1", columns="label_2", values="effect")
    assert_array_equal(table, both.effects[pair])
    assert "<script> and metal" in repr(both)
    assert len(analysis.main_effects(model, [], n_samples=16).to_frame()) == 0


def test_a_study_names_separate_outputs():
    study = analysis.propagate_uncertainty(
        lambda x: {"mass": x["a"], "sag": 3 - x["a"]}, {"a": (0, 2)}, {"a": 1}, random_state=0
    )
    assert study.to_frame().set_index("output")["mean"].round(2).to_dict() == {"mass": 1, "sag": 2}


def test_a_study_gives_each_separate_output_its_own_error():
    def simulator(x):
        return {"stress": 1e5 * np.sin(x[0]), "gap": x[1] ** 2}

    study = analysis.propagate_uncertainty(simulator, [(-2, 2), (-2, 2)], [0, 0])
    stress, gap = np.sqrt(np.mean((study.model.loo_predict() - study.y.to_numpy()) ** 2, axis=0))
    assert f"stress: {stress:.4g}, gap: {gap:.4g}" in str(study)


def test_a_field_has_a_column_for_each_axis():
    mean = np.arange(6.0).reshape(2, 3)
    table = analysis.Propagation(mean, mean, mean[None], np.array([0.5])).to_frame()
    assert_array_equal(table.pivot(index="axis_0", columns="axis_1", values="50%"), mean)


@pytest.mark.parametrize(
    ("probability", "text"), [(0.9999963, "0.9999963"), (1.0, "1"), (0.25, "0.25"), (3e-7, "3e-07")]
)
def test_a_probability_is_not_rounded_to_certainty(probability, text):
    assert spelled_probability(probability) == text


def test_projection_metrics_are_still_a_bunch():
    metrics = projection_metrics([[0.1, 0.1], [0.4, 0.5]], n_points=16)
    assert ["min_distance", "0.3", "0.5"] in [line.split() for line in repr(metrics).splitlines()]
    assert metrics.to_frame()["dimension"].tolist() == [1, 2]
    restored = pickle.loads(pickle.dumps(metrics))
    assert isinstance(metrics, Bunch) and type(restored) is Bunch
    assert_array_equal(restored.min_distance, metrics.min_distance)


def test_narrow_ranges_and_settings_keep_their_digits():
    U = design(12)
    X = pd.DataFrame({"pressure": 101325 + 50 * U[:, 0], "length": 1000.4 + 0.2 * U[:, 1]})
    model = Kriging().fit(X, 1e4 + np.sin(5 * U[:, 0]) + (U[:, 1] - 0.4) ** 2)
    best, suggestion = analysis.optimize_setting(model), analysis.suggest_runs(model)
    cells = dict(line.split(maxsplit=1) for line in str(best).splitlines() if " " in line)
    assert float(cells["value"]) == pytest.approx(best.value, abs=0.01)
    assert float(cells["length"]) == pytest.approx(best.setting["length"], abs=1e-3)
    printed = np.array(str(suggestion).split()[-2:], dtype=float)
    assert_allclose(printed, np.ravel(suggestion.X), rtol=1e-6)
