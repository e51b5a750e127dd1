"""Small simulators for examples. Each takes a row as `run_design` passes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats
from scipy.linalg import solve_banded

from .._core.linalg import Array
from .._inputs.checks import check_count, listed
from .._inputs.tables import is_frame
from ._tables import TURNING_RANGES

BOREHOLE_RANGES = {
    "well_radius": (0.05, 0.15),
    "influence_radius": (100.0, 50_000.0),
    "upper_transmissivity": (63_070.0, 115_600.0),
    "upper_head": (990.0, 1110.0),
    "lower_transmissivity": (63.1, 116.0),
    "lower_head": (700.0, 820.0),
    "length": (1120.0, 1680.0),
    "conductivity": (9855.0, 12_045.0),
}
_MILLING_INPUTS = ["hardness", "rake_angle", "helix_angle", "corner_radius"]
TURNING_DEPTHS = np.arange(376.0)  # micrometres


def _unpack(x: Any, names: list[str]) -> list[Any]:
    """Return a row's values, or a table's columns, by name or else in order."""
    if hasattr(x, "to_frame") and set(names) <= set(x.index):
        x = dict(x)
    if isinstance(x, Mapping) or (is_frame(x) and set(names) <= set(x.columns)):
        if absent := [name for name in names if name not in x]:
            raise ValueError(f"The simulator needs the inputs {listed(absent)}.")
        return [np.asarray(x[name])[()] for name in names]
    values = x if isinstance(x, np.ndarray) else np.array(x, dtype=object)
    if values.shape[-1:] != (len(names),):
        raise ValueError(f"The simulator takes the {len(names)} inputs {listed(names)}.")
    return list(values.T)


def borehole(x: Any) -> Array:
    """Return the flow of water through a borehole, in m³ a year (Morris et al., 1993).

    Parameters
    ----------
    x : dict, DataFrame, or array-like of shape (8,) or (n_rows, 8)
        The inputs of ``BOREHOLE_RANGES``, in physical units.

    Returns
    -------
    flow : float or ndarray of shape (n_rows,)
        The flow rate.

    Examples
    --------
    >>> from skfkrig.datasets import BOREHOLE_RANGES, borehole
    >>> middle = {name: sum(ends) / 2 for name, ends in BOREHOLE_RANGES.items()}
    >>> print(round(borehole(middle), 2))
    70.87
    """
    values = np.array(_unpack(x, list(BOREHOLE_RANGES)), dtype=float)
    well, reach, upper, upper_head, lower, lower_head, length, conductivity = values
    spread = np.log(reach / well)
    resistance = spread * (1 + upper / lower) + 2 * length * upper / (well**2 * conductivity)
    return 2 * np.pi * upper * (upper_head - lower_head) / resistance


def turning_temperature(x: Any) -> Array:
    """Return the peak temperature at each depth under a hard turning cut, in degrees Celsius.

    The tool's flank heats the steel while it passes, and conduction in depth is solved by
    implicit finite differences. The constants are plausible but not calibrated.

    Parameters
    ----------
    x : dict or array-like of shape (9,)
        A row of ``load_hard_turning_design(physical_units=True)``.

    Returns
    -------
    temperature : ndarray of shape (376,)
        At ``TURNING_DEPTHS``, in micrometres.

    Examples
    --------
    >>> from skfkrig.datasets import load_hard_turning_design, turning_temperature
    >>> row = load_hard_turning_design(physical_units=True).data[0]
    >>> curve = turning_temperature(row)
    >>> curve.shape, bool(curve[0] > curve[100] > curve[-1])
    ((376,), True)
    """
    shape, angle, land, edge, rake, nose, speed, feed, cut = _unpack(
        x, ["edge_shape", *TURNING_RANGES]
    )
    chamfer = land * np.sin(np.radians(angle)) if shape == "chamfer" else 0.0
    contact = 1e-6 * (80 + 4 * edge + 1.5 * chamfer + 900 * feed)  # metres
    stress = 2.2e8 * (1 - rake / 40) * (feed / 0.1) ** 0.3 * (1 + cut / nose) ** 0.4  # pascals
    flux, duration = 0.3 * stress * speed / 60, contact / (speed / 60)
    conductivity, capacity, spacing = 45.0, 3.6e6, 2e-6
    # The steps grow once the tool has passed, as the heat spreads ever more slowly.
    steps = np.r_[np.full(25, duration / 25), np.geomspace(duration / 25, 6e-4, 110)]
    rise, peak = np.zeros(400), np.zeros(400)
    for index, step in enumerate(steps):
        ratio = conductivity * step / (capacity * spacing**2)
        bands = np.outer([-ratio, 1 + 2 * ratio, -ratio], np.ones(len(rise)))
        bands[0, 1] = bands[2, -2] = -2 * ratio  # no heat leaves through either end
        rise[0] += 2 * flux * step / (capacity * spacing) * (index < 25)
        rise = solve_banded((1, 1), bands, rise)
        peak = np.maximum(peak, rise)
    return 20 + np.interp(1e-6 * TURNING_DEPTHS, spacing * np.arange(len(peak)), peak)


def milling_inputs(axes: int = 3) -> tuple[dict[str, Any], dict[str, float]]:
    """Return the uncertain inputs of `milling_force`, from Tables 1 and 3 of Gul (2016).

    Parameters
    ----------
    axes : {3, 5}, default=3
        The thesis's 3-axis process, or its 5-axis one.

    Returns
    -------
    distributions : dict
        Of the Brinell hardness, the rake and helix angles in degrees, and the corner radius in
        inches.
    nominal : dict
        Their nominal values. For 3 axes, two lie on the edge of their distributions.

    Examples
    --------
    >>> from skfkrig.datasets import milling_inputs
    >>> milling_inputs()[1]
    {'hardness': 111.0, 'rake_angle': 0.0, 'helix_angle': 20.0, 'corner_radius': 0.5}
    """
    if axes not in (3, 5):
        raise ValueError(f"axes must be 3 or 5; got {axes!r}.")
    values = [111.0, 0.0, 20.0, 0.5] if axes == 3 else [111.0, 5.0, 30.0, 0.09]
    nominal = dict(zip(_MILLING_INPUTS, values, strict=True))
    distributions = {name: stats.norm(value, 0.15 * value) for name, value in nominal.items()}
    if axes == 3:
        distributions["rake_angle"] = stats.expon(scale=0.01)
        distributions["corner_radius"] = stats.beta(50, 1, scale=0.5)
    return distributions, nominal


def milling_force(x: Any, n_points: int = 3373) -> Array:
    """Return the peak tangential force along an end mill's path, in newtons.

    A four-flute cutter of one inch makes six passes, and the force is zero between them. The
    cutting coefficient follows Merchant's shear plane, and the chip load is integrated along
    the helical flutes that are in the cut. The constants are plausible but not calibrated.

    Parameters
    ----------
    x : dict or array-like of shape (4,)
        The inputs of `milling_inputs`.
    n_points : int, default=3373
        The number of points in time.

    Returns
    -------
    force : ndarray of shape (n_points,)
        The largest force during a revolution, at each point.

    Examples
    --------
    >>> from skfkrig.datasets import milling_force, milling_inputs
    >>> force = milling_force(milling_inputs()[1])
    >>> force.shape, float(force.min())
    ((3373,), 0.0)
    """
    hardness, rake, helix, corner = map(float, _unpack(x, _MILLING_INPUTS))
    rake, helix, corner, radius = np.radians(rake), np.radians(helix), 25.4 * corner, 12.7  # mm
    number, phase = np.divmod(
        np.linspace(0, 6, check_count(n_points, "n_points"), endpoint=False), 1
    )
    cutting = (phase > 0.16) & (phase < 0.84)
    number, along = number[cutting], (phase[cutting] - 0.16) / 0.68
    depth = (3 + 2.5 * number) * (1 + 0.3 * np.sin(2 * np.pi * along + number))
    width = radius * (0.05 + (0.6 + 0.2 * number) * np.sin(np.pi * along) ** 0.4)
    feed = 0.08 + 0.04 * np.cos(3 * np.pi * along) ** 2

    # On the rounded corner the edge is longer, and the chip thinner, than on the side.
    on_corner = np.minimum(depth, corner)
    length = 1 + (corner * np.arccos(1 - on_corner / corner) - on_corner) / depth
    friction = np.radians(32) + 0.35 * rake
    shear = np.pi / 4 - (friction - rake) / 2
    strength = 3.0 * hardness * (hardness / 111) ** -0.15 * (feed / length / 0.1) ** -0.22
    cut = strength * np.cos(friction - rake) / (np.sin(shear) * np.cos(shear + friction - rake))
    rub = 14 * np.sqrt(hardness / 111) * length / np.cos(helix)

    lag, leave = depth * np.tan(helix) / radius, np.arccos(1 - width / radius)
    tips = np.linspace(0, 2 * np.pi, 64, endpoint=False).reshape(4, 16, 1)  # flutes, rotation
    low, high = np.clip(tips - lag, 0, leave), np.minimum(tips, leave)
    loads = (cut * feed * (np.cos(low) - np.cos(high)) + rub * (high - low)) * depth / lag
    force = np.zeros(n_points)
    force[cutting] = loads.sum(0).max(0)
    return force
