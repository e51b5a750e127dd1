"""The report stands alone, says what it should, and keeps users' text as text."""

import pickle
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import curves, design, surface
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import skfkrig
from skfkrig import FunctionalKriging, Kriging, plot
from skfkrig.analysis import diagnose
from skfkrig.plot._report import checks, page

X, FRESH = design(20), design(8, seed=1)
T = np.linspace(0, 1, 12)
QUICK = {"kernel": "gaussian", "inference": "ml"}
NAMES = ["<script>", r'*/ "µ" $\frac$']  # the second would not parse as mathematics


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_bytes().decode("utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_DOTS_PER_INCH", 20)
    return lambda model, test=None: Page(plot.write_report(model, tmp_path / "a.html", test))


@pytest.mark.slow
def test_a_report_stands_alone_and_changes_nothing(report):
    inputs = pd.DataFrame(X, columns=NAMES).assign(kind=[r"<b>$\x$", "&amp;"] * 10)
    y = pd.DataFrame({"</title><i>": surface(X), r"$\y$": 1e6 * X[:, 0] ** 1.5})
    model = Kriging(**QUICK).fit(inputs, y)
    before = pickle.dumps(model), dict(plt.rcParams), plt.get_fignums()
    found = report(model)
    assert (pickle.dumps(model), dict(plt.rcParams), plt.get_fignums()) == before
    assert not {"script", "link", "b", "i"} & set(found.tags)
    assert "img" in found.tags
    assert all(link.startswith(("#", "data:image/png")) for link in found.links)
    assert {*NAMES, *y, *inputs["kind"]} <= set(found.texts)

    diagnosis = diagnose(model)
    assert {f"{row['rmse']:.3g}" for row in diagnosis.by_output.values()} <= set(found.texts)
    assert f"{diagnosis.rmse:.3g}" not in found.text
    assert f"{model.loo_rmse_:.4g}" not in found.text


def test_a_saved_model_has_the_warnings_of_its_fit(report):
    x = design(20, 1)
    y = np.where(np.arange(20) == 7, -999, np.sin(3 * x[:, 0]))
    with pytest.warns(UserWarning, match="contradict") as caught:
        model = Kriging(**QUICK).fit(x, y)
    found = report(pickle.loads(pickle.dumps(model)), (FRESH[:, :1], np.sin(3 * FRESH[:, 0])))
    assert str(caught[0].message) in found.texts
    assert "warnings below" in found.text


def test_shares_and_ranges_are_in_the_users_units(report):
    model = make_pipeline(StandardScaler(), Kriging(**QUICK)).fit(100 * X, X @ [1, 2])
    texts = report(model, (100 * FRESH, FRESH @ [1, 2])).texts
    assert f"{100 * X[:, 0].min():.4g} to {100 * X[:, 0].max():.4g}" in texts
    variances = (np.ptp(X, axis=0) * [1, 2]) ** 2
    assert f"{variances[1] / variances.sum():.0%}" in texts


def test_steps_that_cannot_be_undone_are_owned_up_to(report):
    first_column = FunctionTransformer(lambda X: X[:, :1])
    model = make_pipeline(first_column, Kriging(**QUICK)).fit(X, np.sin(3 * X[:, 0]))
    assert "cannot be undone" in report(model, (FRESH, np.sin(3 * FRESH[:, 0]))).text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (skfkrig.BlindKriging(), None),
        (skfkrig.SCADKriging(), None),
        (skfkrig.BayesianProfileKriging(n_draws=50), (-1, 12)),
        (skfkrig.InSituEmulator(), (-1, 12)),
        (FunctionalKriging(**QUICK), (-1, 12)),
        (FunctionalKriging(**QUICK), (-1, 3, 4)),
    ],
)
def test_every_kind_of_model_has_a_report(report, model, shape):
    def simulate(X):
        return surface(X) if shape is None else curves(X, T).reshape(shape)

    model.fit(pd.DataFrame(X, columns=NAMES), simulate(X))
    test = pd.DataFrame(FRESH, columns=NAMES), simulate(FRESH)
    found = report(model, test)
    assert f"{diagnose(model, test=test).rmse:.3g}" in found.texts
    assert found.tags.count("img") >= 3


@pytest.mark.slow
def test_a_large_model_is_not_refitted_and_says_what_is_left_out(report, monkeypatch):
    inputs = design(40, 10)
    model = Kriging(theta=1.0, **QUICK).fit(inputs, np.sin(inputs @ design(10, 45)) / 5)
    monkeypatch.setattr(checks, "diagnose", None)
    found = report(model)
    errors = model.loo_predict()[:, 0] - model.y_train_[:, 0]
    assert f"{np.sqrt(np.mean(errors**2)):.3g}" in found.texts
    for words in ["parameters held", "40 of the 45 outputs", "worst 6 of", "of the 10 inputs"]:
        assert words in found.text
    assert found.tags.count("img") == 8


def test_a_bad_path_or_test_is_refused_and_nothing_is_written(tmp_path):
    model = Kriging(**QUICK).fit(X, surface(X))
    with pytest.raises(IsADirectoryError, match="path"):
        plot.write_report(model, tmp_path)
    with pytest.raises(FileNotFoundError, match="folder of path"):
        plot.write_report(model, tmp_path / "no" / "a.html")
    with pytest.raises(TypeError, match="test must be a pair"):
        plot.write_report(model, tmp_path / "a.html", test=X)
    assert not list(tmp_path.iterdir())


def test_long_names_stay_distinct_in_pictures():
    short = page.short_names(f"{'a' * 20}{middle}{'z' * 20}" for middle in "123")
    assert len(set(short)) == 3 and max(map(len, short)) < 32


def test_a_narrow_range_keeps_its_digits(report):
    narrow = 1000.4 + 0.2 * (X - X.min(axis=0)) / np.ptp(X, axis=0)
    assert "1000.4 to 1000.6" in report(Kriging(**QUICK).fit(narrow, surface(X))).texts


def test_transformed_inputs_are_flagged_wherever_they_are_shown(report):
    model = make_pipeline(FunctionTransformer(np.log), Kriging(**QUICK)).fit(X + 1, surface(X))
    text = report(model).text  # with the runs, the model, the effects and the ranges
    assert text.count("come out of FunctionTransformer") == 4


def test_a_new_folder_is_no_file_name(tmp_path):
    with pytest.raises(IsADirectoryError, match="Name a file"):
        plot.write_report(Kriging(**QUICK).fit(X, surface(X)), f"{tmp_path}/new/")
