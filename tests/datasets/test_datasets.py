import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfkrig import datasets

LONG = "value,run,t\n7,b,1\n5,b,0\n1,a,0.5\n3,a,2\n,a,1\n"


def test_long_table_on_the_union_grid():
    frame = datasets.curves_from_long(pd.read_csv(io.StringIO(LONG)), as_frame=True)
    assert list(frame.index) == ["a", "b"]
    assert list(frame.columns) == [0, 0.5, 1, 2]
    assert_array_equal(frame, [[np.nan, 1, np.nan, 3], [5, np.nan, 7, np.nan]])


def test_long_table_on_a_chosen_grid_never_extrapolates():
    Y, _ = datasets.curves_from_long(pd.read_csv(io.StringIO(LONG)), t=[0.25, 1.25])
    assert_allclose(Y, [[np.nan, 2], [5.5, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "8,b,1\n", r"several values at one t in rows \[0, 5\]"),
        (LONG + '"1,5",b,3\n', "'value' must hold numbers"),
        (LONG + "1,,3\n", r"no run.* rows \[5\]"),
        (LONG + "1,b ,3\n", "differ only by spaces"),
        (LONG.replace(",", ";"), "separator"),
    ],
)
def test_bad_long_tables(text, message):
    with pytest.raises(ValueError, match=message):
        datasets.curves_from_long(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize("load", [datasets.load_engine_sealing, datasets.load_piston_slap])
def test_frames_match_arrays(load):
    X, y = load(return_X_y=True, as_frame=True)
    assert_array_equal(X, load().data)
    assert y.name == load().target_name


def test_turning_surface_heats_as_a_half_space_does():
    row = ["hone", np.nan, np.nan, 10, -10, 1, 180, 0.1, 0.2]
    speed = 180 / 60  # m/s
    stress = 2.2e8 * 1.25 * 1.2**0.4
    flux = 0.3 * stress * speed
    duration = 210e-6 / speed
    conductivity = 45
    heat_capacity = 3.6e6
    exact = 2 * flux * np.sqrt(duration / (np.pi * conductivity * heat_capacity))
    assert datasets.turning_temperature(row)[0] - 20 == pytest.approx(exact, rel=0.01)


def test_runs_sort_naturally():
    Y, _ = datasets.curves_from_long({"run": ["r10", "r2"], "t": [0, 0], "y": [10, 2]})
    assert_array_equal(Y, [[2], [10]])


def test_simulators_read_a_row_by_name():
    row = pd.Series({name: low for name, (low, _) in datasets.BOREHOLE_RANGES.items()})
    assert datasets.borehole(row[::-1]) == datasets.borehole(row.to_numpy())
