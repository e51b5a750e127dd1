"""Drawing one field in colour: an image, a mesh, or a slice of a volume."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._core.linalg import Array
from ._base import PLAIN_TEXT, label_axes

_LOG_RATIO = 100  # positive values take a log scale if their largest is so many times their median
_MOST_DECADES = 8  # on that scale: more would spend the colours on values that are nearly 0
_MOST_ASPECT = 6  # a longer field is stretched to fill its panel
# A triangle is taken to span a hole or a notch if its longest side is this many times the spacing
# at its coarsest corner. Less would cut holes in a graded mesh.
_LONGEST_SIDE = 3
_SPACING_NEIGHBOUR = 6  # whose distance is a node's spacing: the last of a triangular lattice


def is_field(t: Array | None) -> bool:
    """Tell whether a model's ``t_`` holds the coordinates of a field."""
    return t is not None and t.ndim > 1


def colour_scale(values: Array, log: bool | None = None) -> Any:
    """Return a log scale if asked, or by default for values that span decades; else a linear."""
    from matplotlib.colors import LogNorm, Normalize

    shown = values[np.isfinite(values)]
    positive = shown[shown > 0]
    if log is None:
        has_one_sign = len(positive) > 0 and shown.min() >= 0
        log = has_one_sign and positive.max() > _LOG_RATIO * np.median(positive)
    if not log:
        return Normalize(*((shown.min(), shown.max()) if len(shown) > 0 else (0, 1)))
    if len(positive) == 0:
        return Normalize(0, 1)
    return LogNorm(
        max(positive.min(), positive.max() / 10**_MOST_DECADES), positive.max(), clip=True
    )


def signed_scale(values: Array) -> Any:
    """Return a linear scale with 0 in the middle."""
    from matplotlib.colors import Normalize

    largest = np.max(np.abs(values), where=np.isfinite(values), initial=0) or 1.0
    return Normalize(-largest, largest)


def draw_field(
    ax: Any, t: Array, values: Array, title: str, *, as_dots: bool = False, **colours: Any
) -> Any:
    """Draw values whose cells have the coordinates t, with a colour bar. NaN is left blank.

    Shading needs near neighbours, so sparse values are better drawn `as_dots`, unless in an image.
    """
    if values.ndim == 3:  # a volume shows its middle slice
        middle = len(values) // 2
        title += f", slice {middle}"
        t, values = t[middle], values[middle]
    t = _in_plane(t)
    if np.array_equal(t, np.moveaxis(np.indices(values.shape), 0, -1)):
        artist = ax.imshow(values, interpolation="nearest", **colours)
        label_axes(ax, x="column", y="row")
    elif as_dots:
        is_known = ~np.isnan(values)
        outline = {"edgecolors": "0.4", "linewidths": 0.3}  # a pale dot must show too
        artist = ax.scatter(*t[is_known].T, c=values[is_known], s=25, **outline, **colours)
        ax.update_datalim(t.reshape(-1, 2))
    elif values.ndim == 1:
        artist = _draw_mesh(ax, t, values, colours)
    else:
        artist = ax.pcolormesh(t[..., 0], t[..., 1], values, shading="gouraud", **colours)

    extents = np.ptp(t.reshape(-1, 2), axis=0)
    ax.set_aspect("equal" if extents.max() <= _MOST_ASPECT * extents.min() else "auto")
    ax.set_title(title, fontsize="medium", **PLAIN_TEXT)
    ax.figure.colorbar(artist, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
    return artist


def draw_fields(axes: Array, t: Array, by_title: dict[str, Array], **colours: Any) -> None:
    """Draw a field in each of a grid's first panels, and hide the others."""
    for ax, (title, values) in zip(axes.flat, by_title.items(), strict=False):
        draw_field(ax, t, values, title, **colours)
    for ax in axes.flat[len(by_title) :]:
        ax.set_visible(False)


def _in_plane(t: Array) -> Array:
    """Drop the narrowest of three coordinates."""
    if t.shape[-1] == 2:
        return t
    return np.delete(t, np.ptp(t.reshape(-1, 3), axis=0).argmin(), axis=-1)


def _draw_mesh(ax: Any, points: Array, values: Array, colours: dict[str, Any]) -> Any:
    """Shade triangles between the nodes or, if the nodes make no sheet, draw them as dots."""
    from matplotlib.tri import Triangulation

    is_sheet = len(np.unique(points, axis=0)) == len(points) > _SPACING_NEIGHBOUR
    if not is_sheet or np.linalg.matrix_rank(points - points.mean(0)) < 2:
        return ax.scatter(*points.T, c=values, s=12, **colours)
    mesh = Triangulation(*points.T)
    is_blank = np.isnan(values[mesh.triangles]).any(axis=1)
    mesh.set_mask(is_blank | _spans_a_hole(points, mesh.triangles))
    ax.margins(0)
    return ax.tripcolor(mesh, values, shading="gouraud", **colours)


def _spans_a_hole(points: Array, triangles: Array) -> Array:
    spacing = KDTree(points).query(points, k=[_SPACING_NEIGHBOUR + 1])[0][:, 0]
    corners = points[triangles]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    return sides.max(axis=1) > _LONGEST_SIDE * spacing[triangles].max(axis=1)
