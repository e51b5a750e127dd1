"""The arrays that go with each run stay with it."""

import pickle

import numpy as np
import pytest
from helpers import design, surface
from numpy.testing import assert_array_equal

from skfkrig import InSituEmulator, Kriging
from skfkrig._inputs.prepared.runs import PER_RUN_NAMES, PerRun

FIXED = {"kernel": "matern52", "theta": 3.0, "inference": "ml", "outliers": "ignore"}
X = design(16)
GIVEN = {"Y": surface(X)[:, None], "noise": 1e-4 * (1 + X[:, 0]), "groups": np.arange(16) // 2}
SLOPES = [(surface(X + step) - surface(X - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
GIVEN["gradients"] = np.transpose(SLOPES)[:, None]


def arguments(rows):
    extras = {"noise_variance": GIVEN["noise"][rows], "groups": GIVEN["groups"][rows]}
    extras["gradients"] = GIVEN["gradients"][rows]
    return {"X": X[rows], "y": GIVEN["Y"][rows], **extras}


@pytest.mark.parametrize("refit", [False, True])
def test_each_is_extended_saved_and_taken(refit):
    model = Kriging(**FIXED).fit(**arguments(slice(12)))
    model.update(**arguments(slice(12, None)), refit=refit)
    part = pickle.loads(pickle.dumps(model))._fit.runs.take(np.array([14, 3]))
    for name in PER_RUN_NAMES:
        assert_array_equal(part.per_run[name], GIVEN[name][[14, 3]])


@pytest.mark.parametrize(
    ("values", "blanks"),
    [(np.array(["a"], dtype=object), [None] * 2), (np.ones((1, 3)), np.full((2, 3), np.nan))],
)
def test_rows_that_lack_one_get_blanks(values, blanks):
    lacking = PerRun(Y=np.ones((2, 1)), noise=np.zeros(2))
    having = PerRun(Y=np.ones((1, 1)), noise=np.zeros(1), groups=values)
    assert_array_equal(lacking.per_run_with(having)["groups"], [*blanks, *values])
    assert_array_equal(having.per_run_with(lacking)["groups"], [*values, *blanks])
    assert "groups" not in lacking.per_run_with(lacking)


def test_an_added_nominal_run_has_no_noise_and_no_group():
    nominal = np.array([[0.5, 0.5]])
    model = InSituEmulator(nominal=nominal[0], nominal_output=surface(nominal), **FIXED)
    runs = model.fit(**arguments(slice(None)) | {"gradients": None})._fit.runs
    assert_array_equal(runs.noise, [*GIVEN["noise"], 0])
    assert runs.groups.tolist() == [*GIVEN["groups"], None]
