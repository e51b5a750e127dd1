"""The README, the manual and the examples run without warnings, and their numbers are right.

A check compares what a page or script computed with the truth: the simulator itself, a closed form
or a paper's table. None compares with an earlier output, so a better fit still passes.
"""

import ast
import importlib
import inspect
import re
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import coverage, design, rmse, surface
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm, qmc
from sklearn.metrics import r2_score

from skfkrig.datasets import BOREHOLE_RANGES, borehole, milling_force, turning_temperature
from skfkrig.design import maxpro_criterion
from skfkrig.metrics import curve_r2_score

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
CHECKS = {}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page(page):
    variables, after_each_block = {}, []
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, page, "exec"), variables)
        after_each_block.append(SimpleNamespace(**variables))
    if page.name in CHECKS:
        CHECKS[page.name](*after_each_block)


@pytest.mark.slow
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.name)
def test_example(script, capsys):
    if script.name.startswith("ngspice") and shutil.which("ngspice") is None:
        pytest.skip("needs the ngspice program")
    variables = runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    if script.name in CHECKS:
        CHECKS[script.name](SimpleNamespace(**variables, printed=printed))


def test_every_check_has_its_file():
    assert set(CHECKS) <= {path.name for path in PAGES + EXAMPLES}


@pytest.mark.slow
def test_the_readmes_interval_holds_the_truth_for_most_seeds():
    code = BLOCK.search((ROOT / "README.md").read_text("utf-8"))[1]
    assert "random_state=0" in code
    n_held = 0
    for seed in range(10):
        variables = {}
        exec(code.replace("random_state=0", f"random_state={seed}"), variables)
        lower, upper = variables["best"].interval
        n_held += lower <= borehole(variables["best"].setting) <= upper
    assert n_held >= 8


def test_the_gallery_has_every_example():
    gallery = runpy.run_path(str(ROOT / "docs" / "gallery_order.py"))["GALLERY"]
    assert sorted(gallery) == [script.stem for script in EXAMPLES]
    # The gallery's build warns of a name that a subfolder repeats.
    assert not set(gallery) & {script.stem for script in ROOT.glob("examples/*/*.py")}


@pytest.mark.parametrize(
    "package", ["", ".design", ".simulation", ".analysis", ".metrics", ".plot", ".datasets"]
)
def test_the_api_page_has_every_public_name(package):
    module = importlib.import_module(f"skfkrig{package}")
    assert f"automodule:: {module.__name__}\n" in (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in module.__all__:
        public = getattr(module, name)
        if inspect.isclass(public) or inspect.isfunction(public):
            assert public.__doc__
        else:  # autodoc lists no other objects
            assert f"``{name}``" in module.__doc__


def test_links_between_pages_and_to_pictures_hold():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_quoted_warnings_are_in_the_code():
    literals = [
        node.value
        for module in ROOT.glob("skfkrig/**/*.py")
        for node in ast.walk(ast.parse(module.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    texts = "\n".join(literals)
    page, _ = (ROOT / "docs" / "troubleshooting.md").read_text("utf-8").split("## With no warning")
    for cell in re.findall(r"^\| (?!the warning says|---)(.*?) \|", page, re.MULTILINE):
        for words in cell.split("; "):
            assert words in texts


def test_ci_runs_the_readmes_test_command():
    command = re.search(
        r"^python3 .*pytest.*$", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE
    )
    assert command[0] in (ROOT / ".ci" / "run").read_text("utf-8")


# What the checks share


def checks(file_name):
    """Register a check. It gets a script's variables, or a page's after each block of code."""

    def register(function):
        CHECKS[file_name] = function
        return function

    return register


def assert_near_interval(truth, interval, widest):
    """One 95% interval may miss, but not by half its width; nor may it be uselessly wide."""
    lower, upper = interval
    width = upper - lower
    assert np.all((width > 0) & (width < widest))
    assert np.all((lower - width / 2 <= truth) & (truth <= upper + width / 2))


def new_runs(ranges, n=500):
    """Return a frame of settings within the ranges."""
    low, high = np.transpose(list(ranges.values()))
    return pd.DataFrame(low + design(n, len(ranges), seed=9) * (high - low), columns=list(ranges))


def assert_band_of_milling_force(study, distributions):
    """Compare a band's peaks with those of the simulator itself, run on a coarser grid."""
    uniforms = qmc.Sobol(len(distributions), rng=0).random(512)
    inputs = np.transpose(
        [d.ppf(u) for d, u in zip(distributions.values(), uniforms.T, strict=True)]
    )
    peaks = np.array([milling_force(row, n_points=300).max() for row in inputs])
    assert study.mean.max() == pytest.approx(peaks.mean(), rel=0.01)
    limits = [study.lower.max(), study.upper.max()]
    assert_allclose(limits, np.quantile(peaks, [0.025, 0.975]), rtol=0.02)


# The pages


@checks("tables.md")
def check_tables(spreadsheet, dakota, comsol, headless, netcdf, by_name, *others):
    assert spreadsheet.model.categories_ == [None, ["brass", "steel"], None]
    assert_array_equal(spreadsheet.model.y_train_, [21.5, 20, 34.2, 26.1, 21.9, 14.6])
    for beams in (dakota, comsol, headless):
        width, depth = beams.model.X_train_.T
        assert len(width) == 6
        assert_allclose(beams.model.y_train_, 100 / (width * depth**3), rtol=1e-3)
    assert_array_equal(netcdf.model.t_, [0, 0.5, 1, 2])
    assert_allclose(netcdf.model.predict({"rate": 1.5})[0], np.exp(-1.5 * netcdf.time), atol=0.01)
    assert_allclose(by_name.two, [by_name.one[0], by_name.sweep[2]])

    page = others[-1]
    assert_array_equal(page.curve_model.t_, [0, 0.5, 2])
    assert_array_equal(page.curve_model.X_train_[:, 0], [160, 100, 220, 130])
    assert_array_equal(page.from_long, [[21, 19, np.nan], [20, np.nan, 8]])


@checks("README.md")
def check_readme(page):
    new = new_runs(BOREHOLE_RANGES)
    flows = borehole(new)
    assert rmse(page.model.predict(new), flows) < 0.05 * flows.std()
    assert coverage(page.model, new, flows) > 0.85

    # The flow is monotone in each input, so it is largest at a corner.
    corners = np.stack(np.meshgrid(*BOREHOLE_RANGES.values()), axis=-1).reshape(-1, 8)
    truth = borehole(page.best.setting)
    assert truth > 0.95 * borehole(corners).max()
    assert page.best.value == pytest.approx(truth, rel=0.06)
    lower, upper = page.best.interval
    assert lower <= truth <= upper < lower + 0.3 * truth


def most_amps(fan):
    """The current at which the cell of the manual reaches 318 K."""
    return np.sqrt((20 * (1 + 2 * fan) - 8 * fan**2) / 6)


@checks("next-runs.md")
def check_next_runs(looped, batches, catalogued):
    assert most_amps(2) - 0.01 < looped.study.best.value <= most_amps(2)
    assert_allclose(looped.cell(batches.at_limit.X)["kelvin"], 330, atol=2)
    on_front = batches.for_front.X
    assert_allclose(on_front["amps"], most_amps(on_front["fan"]), atol=0.1)
    assert catalogued.chosen.X.equals(
        catalogued.catalogue.iloc[catalogued.chosen.indices].reset_index(drop=True)
    )


@checks("best_setting.py")
def check_best_setting(script):
    assert most_amps(2.5) - 0.01 < script.best.value <= most_amps(2.5)


@checks("analysis.md")
def check_analysis(effects, dependent, minimax, limited, of_inputs, ruled, ended):
    t = effects.t

    def response(gain, damping, load):
        gain, damping, load = (np.reshape(x, (-1, 1)) for x in (gain, damping, load))
        return (gain - 1 - load * t) ** 2 + 0.1 * (damping - 2) ** 2

    # The cell warms by 10 amps / (1 + fan), and lasts 1.8 / (amps + 0.3 fan) hours.
    assert ended.longest.value == pytest.approx(1.8 / (1 + 0.3 * 0.25), rel=0.1)
    assert ended.coolest.end < 1
    assert ended.chance.probability > 0.95

    # The load enters the effect of the gain only through its mean.
    along_gain = response(effects.effects.values["gain"], damping=2, load=0.5)
    found = effects.effects.effects["gain"]
    assert_allclose(found - found[0], along_gain - along_gain[0], atol=0.02)
    assert effects.indices.first_order[0] > 0.9

    best = minimax.best
    assert best.setting == pytest.approx({"gain": 1.5, "damping": 2}, abs=0.03)
    worst = response(**best.setting, **best.worst_case).max()
    assert worst == pytest.approx(0.25, abs=0.02)
    assert best.value == pytest.approx(worst, abs=0.003)
    assert_near_interval(worst, best.interval, widest=0.02)

    # Of two inputs, each effect is a half, plus half of what it explains beyond the other.
    known, other = np.meshgrid(*[norm.ppf((np.arange(300) + 0.5) / 300)] * 2, indexing="ij")
    other = 0.7 * known + np.sqrt(1 - 0.7**2) * other
    peaks = [
        response(1.2 + 0.15 * a, 2, 0.5 + 0.15 * b).max(axis=1).reshape(300, 300)
        for a, b in [(known, other), (other, known)]
    ]
    by_gain, by_load = (each.mean(axis=1).var() / each.var() for each in peaks)
    of_gain = (1 + by_gain - by_load) / 2
    assert_allclose(dependent.shares.effects, [of_gain, 0, 1 - of_gain], atol=0.02)

    lightest = limited.lightest.setting
    assert 0.97 < 50 / lightest["width"] / lightest["depth"] ** 2 <= 1
    assert ruled.slender.setting["depth"] == pytest.approx(
        1.5 * limited.beams.width.max(), rel=1e-3
    )
    least_depth = np.sqrt(50 / limited.beams.width.max())
    assert of_inputs.shallowest.value == pytest.approx(least_depth, rel=0.02)
    assert of_inputs.cheapest.setting["width"] == pytest.approx(1.5, abs=0.01)


@checks("calibration.md")
def check_calibration(page):
    for (lower, upper), truth in zip(page.found.interval().values(), [0.3, 21], strict=True):
        assert lower < truth < upper < 1.2 * lower
    assert_allclose(page.mean, page.cooling(75, 0.3, 21, page.t), atol=1)


@checks("uncertainty.md")
def check_uncertainty(band, rare, conformance, dependent, sampled):
    def sag(width, depth, load):
        return 50 * load / width / depth**2

    assert_allclose(band.limits, np.quantile(sag(**band.inputs), [0.025, 0.975]), rtol=0.01)
    a, b, c = norm.ppf(qmc.Sobol(3, rng=0).random(2**18)).T

    def chance_above(most, width, depth, load_given_those):
        return load_given_those.sf(most / sag(width, depth, 1)).mean()

    independent = chance_above(2, 2 + 0.1 * a, 4.5 + 0.2 * b, norm(1, 0.1))
    assert rare.failure.probability == pytest.approx(independent, rel=0.15)
    correlated = chance_above(2, 2 + 0.1 * a, 4.5 + 0.2 * (0.8 * a + 0.6 * b), norm(1, 0.1))
    assert dependent.together.probability == pytest.approx(correlated, rel=0.15)
    assert 6.5 < correlated / independent < 7

    for found, setting in (
        (conformance.now, {"width": 2, "depth": 4.5}),
        (conformance.robust, conformance.robust.setting),
    ):
        within = sag(**setting, load=1 + 0.1 * c) <= 1.3
        assert found.probability == pytest.approx(within.mean(), abs=0.02)
        assert setting["width"] * setting["depth"] < 9.2
    assert conformance.robust.probability > 0.95
    within = sag(**sampled.measured, load=1) <= 1.4
    assert sampled.chance.probability == pytest.approx(within.mean(), abs=0.02)


@checks("bayesian.md")
def check_bayesian(page):
    new = 1.6 * design(50) - 0.8
    truth = page.t + (new[:, :1] - 0.3) * new[:, 1:]
    assert rmse(page.model.predict(new), truth) < 0.05  # the std of the noise
    assert max(page.model.r_hat_.values()) < 1.05


@checks("blind.md")
def check_blind(page, own):
    # The errors that Joseph, Hung and Sudjianto (2008) give for no terms and for six.
    assert_allclose(page.paper.cvpe_path_[[0, 6]], [0.5784, 0.4243], atol=2e-4)
    assert page.model.loo_rmse_ < 0.75 * page.y.std()
    assert set(own.model.trend_terms_) & set(own.own) == {"beat"}
    assert own.held.trend_terms_ == own.model.trend_terms_


@checks("simulators.md")
def check_simulators(page, program):
    assert_allclose(program.curves, [[1, 0.5, 0.25], [3, 1.5, np.nan]], rtol=1e-3)
    assert_allclose(page.y, borehole(page.X))
    new = new_runs(BOREHOLE_RANGES)
    flows = borehole(new)
    assert page.result.converged
    # The stopping rule sees only an estimate of the error, so the truth may exceed the target.
    target = 0.02
    assert rmse(page.result.model.predict(new), flows) < 3 * target * flows.std()


@checks("clusters.md")
def check_clusters(written, ran, read):
    assert pd.read_csv("run_again.csv").run.tolist() == [4, 17]
    assert [failure["row"] for failure in read.caught[0].message.failures] == [4, 17]
    flows = borehole(written.design)
    assert rmse(read.model.predict(written.design), flows) < 0.02 * flows.std()


@checks("designs.md")
def check_designs(mixed, mixture, correlated, levels, features):
    assert np.corrcoef(correlated.voyages.T)[1, 2] == pytest.approx(0.9, abs=0.05)
    assert levels.finer.merge(levels.runs, on=list(levels.plate)).mesh_y.tolist() == ["coarse"] * 4
    assert_allclose(mixture.recipes.drop(columns="heat").sum(axis=1), 100)
    X, space = mixed.X, mixed.space
    assert_array_equal(X.angle.isna(), X.edge == "hone")
    assert len(pd.concat([X, mixed.more]).drop_duplicates()) == 32
    rng = np.random.default_rng(0)
    shuffled = [X.assign(speed=rng.permutation(X.speed)) for _ in range(10)]
    assert maxpro_criterion(X, space) < min(maxpro_criterion(other, space) for other in shuffled)

    new = design(200, 3)
    assert rmse(features.surrogate.predict(new), np.sin(6 * new[:, 0]) * new[:, 1]) < 0.02


@checks("fields.md")
def check_fields(page):
    def field(X, row, column):
        return np.sin((1 + X[:, :1, None]) * row) + X[:, 1:, None] * column

    truth = field(page.X, page.row, page.column)
    truth[:, :5, :5] = np.nan  # the obstacle
    assert page.mean.shape == page.std.shape == (2, 20, 30)
    assert_allclose(page.mean, truth[:2], atol=0.01)
    assert_array_equal(np.isnan(page.std), np.isnan(truth[:2]))
    assert np.nanmax(page.std) < 0.03

    rows, columns = np.array([10.5, 12]) / 20, np.array([7.25, 28.5]) / 20
    assert page.probes.shape == (2, 2)
    assert_allclose(page.probes, field(page.X[:2], rows, columns)[:, 0], atol=0.005)

    assert_allclose(page.model.impute(), truth, atol=0.06)  # with the cells that one run lacks
    new = design(50, seed=9)
    assert rmse(page.model.predict(new), field(new, page.row, page.column)) < 0.01


@checks("functional.md")
def check_functional(page, own_mean, front):
    def decay(X, t):
        return (1 + X[:, :1]) * np.exp(-np.asarray(t) * (1 + X[:, 1:]))

    truth = decay(page.X, page.t)
    assert_allclose(page.mean, decay(page.X[:3], [0.05, 1.5]), atol=0.005)
    assert_allclose(page.filled, truth, atol=0.01)
    assert np.mean(np.abs(page.filled - truth)[::2, 30:] < 2 * page.filled_std[::2, 30:]) > 0.8
    assert_near_interval(truth[:3], (page.lower, page.upper), widest=0.02)
    assert_array_equal(page.Y, [[5, np.nan, 7], [np.nan, 6, np.nan]])
    assert own_mean.model.trend_terms_ == ["1", "f0", "f1"]
    assert_allclose(own_mean.model.trend_coef_[1:], [1, 0], atol=1e-3)
    assert "100% aligned on 1 rise" in front.model.summary()


@checks("getting-started.md")
def check_getting_started(simulation, scalar, decisions, curves):
    def cooling(frame):
        return np.array([simulation.cooling(row) for row in frame.to_dict("records")])

    assert_allclose(simulation.curves, cooling(simulation.X))
    truth = cooling(scalar.new)[0]
    interval = np.ravel(decisions.model.predict_interval(scalar.new))
    assert_near_interval(truth[-1], interval, widest=3)

    # At this thickness, brass is best, at an airflow that balances cooling against the fan's heat.
    airflows = pd.DataFrame({"thickness": 5, "airflow": np.linspace(0.5, 4, 200), "metal": "brass"})
    reached = cooling(decisions.best.X)[0, -1]
    assert reached < cooling(airflows)[:, -1].min() + 1
    assert_near_interval(reached, decisions.best.interval, widest=6)

    assert_allclose(curves.mean[0], np.interp([30, 90, 450], simulation.seconds, truth), atol=3)
    assert cooling(curves.best.X)[0, 15] == pytest.approx(150, abs=8)


@checks("insitu.md")
def check_insitu(studies, front, emulator):
    assert (front.burn.lower.min(), front.burn.upper.max()) == pytest.approx((1030, 2670), abs=10)
    assert_band_of_milling_force(studies.study, studies.distributions)
    assert_band_of_milling_force(studies.again, studies.harder)
    assert studies.again.n_new_runs == 3
    assert emulator.band.mean.max() == pytest.approx(studies.study.mean.max(), rel=0.01)


@checks("kriging.md")
def check_kriging(exact, listed, gaps):
    assert_allclose(gaps.several.predict(gaps.X)[:, 1], np.exp(gaps.X[:, 1]), rtol=1e-3)
    assert listed.model.trend_terms_ == ["1", "x1_q", "x0_l*x1_l", "wave"]
    new = design(200, seed=9)
    assert rmse(exact.textbook.predict(new), surface(new)) < 0.05
    assert exact.textbook.length_scale_[0] < exact.textbook.length_scale_[1]


@checks("many-runs.md")
def check_many_runs(page):
    assert page.model.solver_ == "local"
    assert_near_interval(
        np.sin(1.5) / 2, (page.mean - 2 * page.std, page.mean + 2 * page.std), 0.02
    )


@checks("noise.md")
def check_noise(replicated, known):
    assert replicated.noise_std == pytest.approx([0.1, 0.5], rel=0.3)
    assert known.std[0] == pytest.approx(0.5 / np.sqrt(4), rel=0.01)


@checks("scad.md")
def check_scad(page):
    # Table 2 of Li and Sudjianto (2005).
    assert_allclose(page.paper.theta_, [8e-4, 0, 0.0398, 0, 0, 4.4979], rtol=0.1, atol=1e-4)
    assert page.tuned.lam_ == page.tuned.lam_grid_[page.tuned.cv_scores_.argmin()]


@checks("sklearn.md")
def check_sklearn(page, subclassed, piped):
    assert subclassed.Rough().get_params() == {"nugget": "auto"}
    assert page.scores.min() > 0.95
    assert_allclose(page.mean, page.y[:3], atol=1e-4)
    assert page.std.max() < 1e-3
    assert piped.best.setting["x0"] == pytest.approx(np.pi / 4, abs=0.01)


# The examples


@checks("milling_design.py")
def check_milling_design(script):
    X = script.X
    assert len(X.groupby(["alloy", "path_optimisation"])) == 24
    for name in ["rake_angle", "helix_angle", "relief_angle", "corner_radius"]:
        low, high = script.space[name]
        strata = np.floor(24 * (X[name] - low) / (high - low))
        assert sorted(strata) == list(range(24))


@checks("milling_uncertainty.py")
def check_milling_uncertainty(script):
    assert_band_of_milling_force(script.first, script.distributions)
    assert_band_of_milling_force(script.second, script.harder)


@checks("minimax_profile.py")
def check_minimax_profile(script):
    def hottest(row):
        return turning_temperature(row).max()

    best = script.best
    row = best.X.iloc[0].to_dict()
    assert best.value == pytest.approx(hottest(row), rel=0.03)
    assert_near_interval(hottest(row), best.interval, widest=20)

    # Heat rises with the speed, the feed and the depth of cut.
    assert [row["cutting_speed"], row["feed_rate"]] == pytest.approx([180, 0.1], rel=0.01)
    assert row["depth_of_cut"] == pytest.approx(script.X.depth_of_cut.max(), rel=0.01)
    allowed = script.X.assign(cutting_speed=180, feed_rate=0.1, depth_of_cut=row["depth_of_cut"])
    assert hottest(row) < min(map(hottest, allowed.to_dict("records")))


@checks("quickstart.py")
def check_quickstart(script):
    numbers = script.numbers.predict(script.X_fresh)
    assert min(r2_score(script.fresh_numbers, numbers, multioutput="raw_values")) > 0.95
    assert curve_r2_score(script.fresh["stroke"], script.curves.predict(script.X_fresh)) > 0.95

    lower, upper = script.best.interval
    assert lower < script.confirmed["load"] < upper
    assert script.confirmed["stroke"].max() < 0.302
    dampers = np.linspace(0.6, 1.2, 7)
    legs = [script.drop([300, 3, spring, damper]) for spring in (14, 16, 18) for damper in dampers]
    least = min(leg["load"] for leg in legs if leg["stroke"].max() <= 0.3)
    assert script.confirmed["load"] < 1.02 * least
    assert Path("quickstart.png").exists()


@checks("check_a_model.py")
def check_a_model(script):
    assert script.spoilt.suspect_runs_.tolist() == [17]
    new = new_runs(BOREHOLE_RANGES)
    assert 0.4 < script.diagnosis.rmse / rmse(script.model.predict(new), borehole(new)) < 2.5


@checks("sensitivity.py")
def check_sensitivity(script):
    first = new_runs(BOREHOLE_RANGES, 20_000)
    other = first.sample(frac=1, random_state=0).to_numpy()
    flows = borehole(first)
    for index, name in enumerate(BOREHOLE_RANGES):  # Jansen's formula, on the simulator itself
        moved = borehole(first.assign(**{name: other[:, index]}))
        total = np.mean((moved - flows) ** 2) / (2 * flows.var())
        assert script.indices.total_order[index] == pytest.approx(total, abs=0.02)


@checks("match_measurements.py")
def check_match_measurements(script):
    for name, (lower, upper) in script.found.interval(0.95).items():
        assert lower < script.truth[name] < upper < 1.2 * lower


@checks("trade_offs.py")
def check_trade_offs(script):
    width, depth = np.meshgrid(np.linspace(1, 3, 400), np.linspace(2, 6, 400))
    beams = script.beam({"width": width, "depth": depth})
    least = beams["mass"][beams["sag"] <= 1].min()
    assert script.beam(script.lightest.setting)["mass"] == pytest.approx(least, rel=0.01)
    rng = np.random.default_rng(0)
    made = {name: law.rvs(500_000, random_state=rng) for name, law in script.tolerances.items()}
    exact = np.mean(script.beam(made)["sag"] > 1.2)
    assert script.failure.probability == pytest.approx(exact, rel=0.2)


@checks("curves_that_end.py")
def check_curves_that_end(script):
    assert script.errors["auto"] < script.errors["cut"] / 3
    assert np.allclose(script.model.predict_end(script.X_new), script.true_ends, rtol=0.04)


@checks("moving_front.py")
def check_moving_front(script):
    assert script.errors["auto"] < script.errors[False] / 10


@checks("temperature_field.py")
def check_temperature_field(script):
    assert rmse(script.model.predict(script.new), script.truth) < 0.2  # degrees


@checks("papers.py")
def check_papers(script):
    rows = re.findall(r"BlindKriging, paper +(\S+) +(\S+)", script.printed)
    held, refitted = np.array(rows, dtype=float).T
    assert_allclose(held, [0.2564, 1.0006], atol=1e-3)  # Joseph, Hung and Sudjianto (2008)
    assert np.all(refitted > held)  # terms that were chosen on the same runs flatter the error


@checks("robust_design.py")
def check_robust_design(script):
    def true_probability(turns, gap):
        rng = np.random.default_rng(0)
        temperature = rng.normal(40, 12, (20_000, 1))
        level = 2 * turns + 2.5 * (gap - 0.6) * (temperature - 40) - 20 * gap
        profiles = level + rng.normal(0, 0.6, (20_000, 7)).cumsum(axis=1)
        return np.mean(np.all((profiles >= 105) & (profiles <= 115), axis=1))

    today, best = script.today, script.best
    assert today.probability == pytest.approx(true_probability(turns=63, gap=0.8), abs=0.06)
    assert best.setting["gap"] == pytest.approx(0.6, abs=0.03)
    assert best.probability == pytest.approx(true_probability(**best.setting), abs=0.02)
    assert best.probability > 0.98


@checks("truncated_curves.py")
def check_truncated_curves(script):
    model, new = script.model, script.X[script.held_out]
    truth = script.whole[script.held_out]
    assert rmse(model.impute(), script.gaps) < 0.3  # degrees
    assert rmse(model.predict(new), truth) < 2
    assert coverage(model, new, truth) > 0.85


@checks("trust.md")
def check_trust(folds, bad_run, fresh):
    assert fresh.found.by_output["y1"]["r2"] > 0.999
    new = design(200, seed=9)
    assert rmse(folds.model.predict(new), surface(new)) < 0.01
    assert bad_run.robust.suspect_runs_.tolist() == [17]
    assert rmse(bad_run.robust.predict(new), surface(new)) < 0.01


@checks("coarse_and_fine_mesh.py")
def check_coarse_and_fine_mesh(script):
    # Kirsch: a small round hole triples a pull one way, and doubles an equal pull both ways.
    small = {"plate_width": 160, "hole_length": 8, "hole_width": 8, "squareness": 2, "mesh": "fine"}
    for side_pull, peak in [(0, 300), (100, 200)]:
        assert script.peak_stress({**small, "side_pull": side_pull}) == pytest.approx(
            peak, rel=0.01
        )

    alone, both = (rmse(answer, script.y_new) for answer in script.answers.values())
    assert both < 0.6 * alone
    assert script.coverage > 0.8


@checks("ngspice_rectifier.py")
def check_rectifier(script):
    assert np.all(script.Y_new.max(axis=1) < script.X_new.peak_volts)  # the diodes take their share
    assert rmse(script.predicted, script.Y_new) < 0.1
    assert script.coverage > 0.85
