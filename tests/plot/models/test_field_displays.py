import numpy as np
import pytest
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose, assert_array_equal
from toy_field import MASK, NEW, POINTS, SHAPE, field, masked_model

from skfkrig import plot


def drawn(ax):
    (artist,) = [*ax.images, *ax.collections]
    return artist


def numbers(ax):
    return np.ma.filled(drawn(ax).get_array(), np.nan)


def test_a_field_beside_its_std_and_error():
    model, true = masked_model(), field(NEW[:2])
    axes = plot.FieldDisplay.from_estimator(model, NEW[:2], true, name="$a_").ax_
    mean, std = model.predict(NEW[:2], return_std=True)
    for ax, expected in zip(axes[1], [mean[1], std[1], mean[1] - true[1]], strict=True):
        assert_array_equal(numbers(ax), expected)
    assert_array_equal(drawn(axes[1, 0]).get_coordinates(), POINTS)
    assert drawn(axes[1, 2]).norm(0) == 0.5
    assert axes[1, 0].get_title() == "row 1: $a_"


def test_a_mesh_has_its_hole_and_decades_a_log_scale():
    nodes = np.indices((30, 30)).reshape(2, -1).T
    nodes = nodes[np.abs(nodes - 15).max(axis=1) > 8].astype(float)
    mean = np.exp(-nodes[None, :, 0] / 2)
    field_ax, std_ax = plot.FieldDisplay(nodes, mean, 1 + mean).plot().ax_[0]
    assert_array_equal(numbers(field_ax), mean[0])
    assert isinstance(drawn(field_ax).norm, LogNorm) and not isinstance(drawn(std_ax).norm, LogNorm)
    assert not any(path.contains_point((15.1, 15.2)) for path in drawn(field_ax).get_paths())


def test_a_volume_shows_its_middle_slice():
    values = np.arange(60.0).reshape(1, 3, 4, 5)
    t = np.moveaxis(np.indices((3, 4, 5)), 0, -1)
    ax = plot.FieldDisplay(t, values, values).plot().ax_[0, 0]
    assert_array_equal(drawn(ax).get_array(), values[0, 1])
    assert ax.get_title() == "output, slice 1" and ax.images


def test_maps_of_effects_and_shares():
    options = {"along_t": True, "space": [(0, 1)] * 2, "n_samples": 64}
    effects = plot.EffectsDisplay.from_estimator(masked_model(), n_values=2, **options)
    slopes = np.where(MASK, np.nan, POINTS.prod(axis=-1))
    assert_allclose(numbers(effects.ax_[0, 1]), slopes, atol=0.02)
    shares = plot.SobolDisplay.from_estimator(masked_model(), **options)
    assert_array_equal(numbers(shares.ax_[0, 1]), shares.result.total_order_along_t[1])


def test_other_displays():
    assert plot.LeaveOneOutDisplay.from_estimator(masked_model()).std.shape[1:] == SHAPE
    with pytest.raises(TypeError, match="use FieldDisplay"):
        plot.CurveDisplay.from_estimator(masked_model(), NEW)
