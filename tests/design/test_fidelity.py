"""Nested designs over levels."""

from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.stats import norm, poisson
from sklearn.base import clone

from skfkrig import Kriging
from skfkrig.design import Discrete, MaxProSampler, Mixture, Nested, maxpro_criterion
from skfkrig.simulation import run_design

BOX = {"a": (0, 1), "b": (10, 30), "c": (-1, 1)}
COUNTS = {"rough": 18, "medium": 9, "fine": 4}  # against the alphabet's order
SPACES = {
    "ranges": BOX,
    "every kind": {
        "speed": (120, 240),
        "hardness": norm(111, 16),
        "faults": poisson(3),
        "flutes": Discrete([2, 3, 4]),
        "edge": ["chamfer", "hone"],
        "angle": Nested("edge", "chamfer", (17, 20)),
        "coat": Nested("edge", "hone", ["none", "nitride"]),
        "day": (date(2024, 1, 1), date(2025, 1, 1)),
        "held": 7,
    },
    "mixture": {"heat": (20, 80), "blend": Mixture({"p": (0, 1), "q": (0, 1), "r": (0, 1)})},
    "discrete": {"i": Discrete(range(6)), "j": Discrete(range(6))},
    "unnamed": 2,
}


def sampler(space=BOX, n_samples=COUNTS, **arguments):
    arguments = {"fidelity_feature": "mesh", "effort": 0.2, "random_state": 0, **arguments}
    return MaxProSampler(space, n_samples, **arguments)


def level(X, label):
    return X[X.mesh == label].drop(columns="mesh").reset_index(drop=True)


def assert_nested(X, counts):
    settings = [set(map(repr, level(X, label).to_numpy().tolist())) for label in counts]
    assert [len(each) for each in settings] == list(counts.values())
    assert len(X) == sum(counts.values())
    assert all(better <= cheaper for cheaper, better in pairwise(settings))


@pytest.mark.parametrize("kind", ["lhd", "continuous"])
@pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
def test_designs_and_their_additions_are_nested(space, kind):
    nested = sampler(space, kind=kind)
    X = nested.sample(as_frame=True)
    assert_nested(X, COUNTS)
    free = MaxProSampler(space, 4, kind=kind, effort=0.2, random_state=0).sample(as_frame=True)
    assert_frame_equal(level(X, "fine"), free)

    more = nested.augment(X, {"fine": 3, "rough": 5, "medium": 2})
    both = pd.concat([X, more])
    assert both.dtypes.equals(X.dtypes)
    assert_nested(both, {"rough": 23, "medium": 11, "fine": 7})


def test_each_level_is_nearly_as_good_as_a_free_design():
    counts = {1: 40, 2: 16, 3: 6}
    X = sampler(4, counts, effort=1).sample(as_frame=True)
    for label, count in counts.items():
        free = MaxProSampler(4, count, random_state=1).sample()
        assert maxpro_criterion(level(X, label), 4) < 1.2 * maxpro_criterion(free, 4)


def test_labels_are_balanced_in_each_level():
    X = sampler({"x": (0, 1), "metal": list("pqr")}, {1: 18, 2: 6}).sample(as_frame=True)
    assert pd.crosstab(X.mesh, X.metal).to_numpy().tolist() == [[6, 6, 6], [2, 2, 2]]


def test_each_library_keeps_the_order_of_text_levels():
    nested = sampler()
    labels = np.repeat(list(COUNTS), list(COUNTS.values())).tolist()
    for X in [nested.sample(as_frame=name) for name in ("pandas", "polars", "pyarrow")]:
        more = nested.augment(X, {"fine": 1})
        for table, expected in [(X, labels), (more, ["fine"])]:
            column = table["mesh"]
            if isinstance(X, pa.Table):
                assert column.type.ordered
                assert column.chunk(0).dictionary.to_pylist() == list(COUNTS)
                assert column.to_pylist() == expected
            else:
                ordered = pd.CategoricalDtype(list(COUNTS), ordered=True)
                is_polars = isinstance(X, pl.DataFrame)
                assert column.dtype == (pl.Enum(list(COUNTS)) if is_polars else ordered)
                assert column.to_list() == expected


def test_an_array_holds_ranks_for_text_and_numbers_as_they_are():
    X = sampler().sample()
    assert X.dtype == float
    assert_array_equal(X[:, -1], np.repeat([0, 1, 2], [18, 9, 4]))
    assert_array_equal(sampler().augment(X, {"rough": 1, "fine": 2})[:, -1], [0, 2, 2])

    by_cells = sampler(n_samples={8: 3, 32: 3})
    assert_array_equal(by_cells.sample()[:, -1], [8, 8, 8, 32, 32, 32])
    assert by_cells.sample(as_frame=True).mesh.dtype == np.int64
    assert_array_equal(clone(by_cells).sample(), by_cells.sample())


@pytest.mark.parametrize("library", [False, "pandas", "polars", "pyarrow"])
def test_an_estimator_takes_the_levels_in_their_order(library):
    nested = sampler({"x": (0, 1)}, {"rough": 10, "fine": 4})
    x, rank = nested.sample().T
    model = Kriging(fidelity_feature="mesh" if library else 1)
    model.fit(nested.sample(as_frame=library), np.sin(3 * x) + rank * x)
    assert list(model.fidelity_levels_) == (["rough", "fine"] if library else [0, 1])


def test_a_sampler_that_was_saved_without_the_argument_works():
    old = MaxProSampler(2, 5)
    del old.fidelity_feature
    assert old.sample().shape == clone(old).sample().shape == (5, 2)


def test_fixed_runs_start_every_level_and_the_constraint_holds():
    nominal = {"a": 0.1, "b": 12.3, "c": 0.7}
    X = sampler(fixed=nominal, constraint=lambda x: x["a"] < x["c"]).sample(as_frame=True)
    assert_nested(X, COUNTS)
    assert (X.a < X.c).all()
    assert all(level(X, label).iloc[0].to_dict() == nominal for label in COUNTS)


def test_better_runs_are_chosen_well_among_cheap_ones():
    cheap = MaxProSampler(BOX, 30, effort=0.2, random_state=0).sample(as_frame=True)
    X = cheap.assign(mesh="coarse")[["mesh", "c", "b", "a"]]
    fine = sampler(None, None).augment(X, {"coarse": 0, "fine": 6})
    assert_nested(pd.concat([X, fine]), {"coarse": 30, "fine": 6})
    at_random = [maxpro_criterion(cheap.sample(6, random_state=seed), BOX) for seed in range(50)]
    assert maxpro_criterion(level(fine, "fine"), BOX) < np.quantile(at_random, 0.1)


def test_no_cheap_run_outside_the_space_is_repeated():
    X = sampler(n_samples={1: 40}).sample(as_frame=True)
    narrower = sampler({**BOX, "a": (0, 0.6)}, None, constraint=lambda x: x["c"] > 0)
    fine = narrower.augment(X, {1: 0, 2: 6})
    assert fine.a.max() <= 0.6
    assert fine.c.min() > 0


def test_cheap_levels_first_make_up_the_runs_that_they_lack():
    X = MaxProSampler(BOX, 4, random_state=0).sample(as_frame=True).assign(mesh="fine")
    more = sampler().augment(X, {"rough": 10, "medium": 6})
    assert_nested(pd.concat([X, more]), {"rough": 10, "medium": 6, "fine": 4})


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_a_simulator_gets_the_level_and_the_cache_tells_levels_apart(library, tmp_path):
    log = tmp_path / "calls"

    def simulator(x):
        with log.open("a") as file:
            file.write(".")
        return x["a"] + {"rough": 0, "medium": 10, "fine": 20}[x["mesh"]]

    X, array = sampler().sample(as_frame=library), sampler().sample()
    for _ in range(2):
        y = run_design(simulator, X, cache_dir=tmp_path / "runs", simulator_id="toy")
        assert_array_equal(y, array[:, 0] + 10 * array[:, -1])
    assert len(log.read_text()) == len(array)
    assert X.equals(sampler().sample(as_frame=library))  # with its dtypes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fidelity_feature": None}, "fidelity_feature must name"),
        ({"fidelity_feature": -1}, "fidelity_feature must name"),
        ({"fidelity_feature": "a"}, "also a factor"),
        ({"n_samples": 10}, "must be a dict"),
        ({"n_samples": {}}, "must be a dict"),
        ({"n_samples": {"fine": 4, "coarse": 9}}, "must not rise"),
        ({"n_samples": {0.1: 9, 0.02: 4}}, "number of cells"),
        ({"n_samples": {"coarse": 9, 2: 4}}, "all text or all finite"),
        ({"n_samples": {1: 9, np.nan: 4}}, "all text or all finite"),
        ({"n_samples": {"coarse": 9, "fine": 0}}, r"n_samples\['fine'\]"),
        ({"n_samples": {"coarse": 10**9, "fine": 2}}, "limited to"),
        ({"fixed": np.full((5, 3), 0.5)}, "5 fixed runs"),
        ({"fixed": pd.DataFrame({"a": [0], "b": 10, "c": 0, "mesh": "fine"})}, "use augment"),
    ],
)
def test_bad_levels_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sampler(**arguments).sample()


def test_bad_additions_and_subsets_are_refused():
    nested = sampler()
    X = nested.sample(as_frame=True)
    for runs, counts, message in [
        (X.drop(columns="mesh"), None, "a column 'mesh'"),
        (X.drop(columns="mesh").to_numpy(), None, "last column"),
        (X.assign(mesh="other"), None, "unknown level 'other'"),
        (X.assign(mesh=X.mesh.where(X.index != 3)), None, r"no level in rows \[3\]"),
        (X, {"fine": 6}, "only 5 runs"),
        (X, {"fine": 0}, "at least one"),
        (X, 3, "must be a dict"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            nested.augment(runs, counts)
    with pytest.raises(ValueError, match="orders its levels"):
        sampler(n_samples=None).augment(X, {"fine": 2, "medium": 0, "rough": 0})
    with pytest.raises(ValueError, match="takes no levels"):
        nested.fit_resample(X)
