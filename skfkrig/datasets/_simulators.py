"""Small simulators for examples. Each takes a row as `run_design` passes it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import solve_banded

from .._core.linalg import Array
from .._inputs.checks import check_count, listed
from .._inputs.tables import columns_of_frame, header_of, is_frame, read_table, to_array
from .._inputs.tables.frames import has_index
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

TURNING_DEPTHS = np.arange(376.0)  # micrometres
_TURNING_INPUTS = ["edge_shape", *TURNING_RANGES]
_ROOM_TEMPERATURE = 20  # degrees Celsius
_STEEL_CONDUCTIVITY = 45.0  # W / (m K)
_STEEL_HEAT_CAPACITY = 3.6e6  # J / (m³ K)
_HEAT_SHARE = 0.3  # of the power of rubbing, which flows into the steel
# The finite differences: more nodes and steps are more accurate, and slower.
_NODES = 400
_NODE_SPACING = 2e-6  # metres
_HEATING_STEPS = 25
_COOLING_STEPS = 110
_LONGEST_STEP = 6e-4  # seconds

_MILLING_INPUTS = ["hardness", "rake_angle", "helix_angle", "corner_radius"]
_NOMINAL_HARDNESS = 111.0  # Brinell
_RELATIVE_STD = 0.15  # of the normal inputs
_MM_PER_INCH = 25.4
_CUTTER_RADIUS = 12.7  # mm
_FLUTES = 4
_PASSES = 6
# When the cutter is in the metal, as shares of a pass.
_CUT_START = 0.16
_CUT_END = 0.84
_CUT_DURATION = 0.68
_ROTATION_STEPS = 16  # from one flute to the next; more find the peak better, and take longer


def _unpack(x: Any, names: list[str]) -> list[Any]:
    """Return a row's values, or a table's columns, by name or else in order."""
    if is_frame(x):
        has_names = set(names) <= set(header_of(x))
        x = columns_of_frame(x) if has_names else to_array(read_table(x).columns)
    elif has_index(x) and set(names) <= set(x.index):
        x = dict(x)
    if isinstance(x, Mapping):
        absent = [name for name in names if name not in x]
        if absent:
            raise ValueError(f"The simulator needs the inputs {listed(absent)}.")
        # Indexing by () turns a 0-D array into a scalar, and leaves a column as it is.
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
    (
        well_radius,
        influence_radius,
        upper_transmissivity,
        upper_head,
        lower_transmissivity,
        lower_head,
        length,
        conductivity,
    ) = np.array(_unpack(x, list(BOREHOLE_RANGES)), dtype=float)
    log_radius_ratio = np.log(influence_radius / well_radius)
    aquifer_resistance = log_radius_ratio * (1 + upper_transmissivity / lower_transmissivity)
    well_resistance = 2 * length * upper_transmissivity / (well_radius**2 * conductivity)
    head_drop = upper_head - lower_head
    return 2 * np.pi * upper_transmissivity * head_drop / (aquifer_resistance + well_resistance)


def _peak_temperature_rise(flux: float, duration: float) -> Array:
    """Return each node's greatest rise, after `flux` W/m² enters the surface for `duration` s."""
    heating_step = duration / _HEATING_STEPS
    heating_steps = np.full(_HEATING_STEPS, heating_step)
    # The steps grow once the tool has passed, as the heat spreads ever more slowly.
    cooling_steps = np.geomspace(heating_step, _LONGEST_STEP, _COOLING_STEPS)
    rise = np.zeros(_NODES)
    peak = np.zeros(_NODES)
    for index, step in enumerate(np.r_[heating_steps, cooling_steps]):
        if index < _HEATING_STEPS:  # the surface node stands for half a cell
            rise[0] += 2 * flux * step / (_STEEL_HEAT_CAPACITY * _NODE_SPACING)
        # A backward Euler step is a tridiagonal system.
        fourier_number = _STEEL_CONDUCTIVITY * step / (_STEEL_HEAT_CAPACITY * _NODE_SPACING**2)
        stencil = [-fourier_number, 1 + 2 * fourier_number, -fourier_number]
        bands = np.outer(stencil, np.ones(_NODES))
        bands[0, 1] = bands[2, -2] = -2 * fourier_number  # no heat leaves through either end
        rise = solve_banded((1, 1), bands, rise)
        peak = np.maximum(peak, rise)
    return peak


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
    (
        edge_shape,
        chamfer_angle,
        chamfer_length,
        edge_radius,
        rake_angle,
        nose_radius,
        cutting_speed,
        feed_rate,
        depth_of_cut,
    ) = _unpack(x, _TURNING_INPUTS)
    chamfer_height = 0.0
    if edge_shape == "chamfer":
        chamfer_height = chamfer_length * np.sin(np.radians(chamfer_angle))

    # Made-up laws for the length and the stress of the contact between the flank and the steel.
    contact_length = 1e-6 * (80 + 4 * edge_radius + 1.5 * chamfer_height + 900 * feed_rate)  # m
    rake_effect = 1 - rake_angle / 40
    feed_effect = (feed_rate / 0.1) ** 0.3
    depth_effect = (1 + depth_of_cut / nose_radius) ** 0.4
    stress = 2.2e8 * rake_effect * feed_effect * depth_effect  # pascals

    # The speed is in metres a minute.
    flux = _HEAT_SHARE * stress * cutting_speed / 60
    duration = contact_length / (cutting_speed / 60)
    peak_rise = _peak_temperature_rise(flux, duration)
    node_depths = _NODE_SPACING * np.arange(_NODES)
    return _ROOM_TEMPERATURE + np.interp(1e-6 * TURNING_DEPTHS, node_depths, peak_rise)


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
    if axes == 3:
        values = [_NOMINAL_HARDNESS, 0.0, 20.0, 0.5]
    elif axes == 5:
        values = [_NOMINAL_HARDNESS, 5.0, 30.0, 0.09]
    else:
        raise ValueError(f"axes must be 3 or 5; got {axes!r}.")
    nominal = dict(zip(_MILLING_INPUTS, values, strict=True))
    distributions = {
        name: stats.norm(value, _RELATIVE_STD * value) for name, value in nominal.items()
    }
    if axes == 3:
        distributions["rake_angle"] = stats.expon(scale=0.01)
        distributions["corner_radius"] = stats.beta(50, 1, scale=0.5)
    return distributions, nominal


class _ToolPath(NamedTuple):
    """The cut at each point in time, in mm."""

    depth: Array  # along the cutter's axis
    width: Array  # along its radius
    feed: Array  # for each flute


def _tool_path(pass_number: Array, progress: Array) -> _ToolPath:
    """Return a made-up path whose passes grow heavier; `progress` runs from 0 to 1 in each."""
    mean_depth = 3 + 2.5 * pass_number
    depth = mean_depth * (1 + 0.3 * np.sin(2 * np.pi * progress + pass_number))
    immersion = 0.05 + (0.6 + 0.2 * pass_number) * np.sin(np.pi * progress) ** 0.4
    feed = 0.08 + 0.04 * np.cos(3 * np.pi * progress) ** 2
    return _ToolPath(depth, _CUTTER_RADIUS * immersion, feed)


def _cutting_coefficient(hardness: float, rake: float, chip_thickness: Array) -> Array:
    """Return the force per area of chip in N/mm², from Merchant's shear plane."""
    friction_angle = np.radians(32) + 0.35 * rake
    shear_angle = np.pi / 4 - (friction_angle - rake) / 2
    hardness_effect = (hardness / _NOMINAL_HARDNESS) ** -0.15
    size_effect = (chip_thickness / 0.1) ** -0.22  # thin chips are stronger
    shear_strength = 3.0 * hardness * hardness_effect * size_effect
    shear_plane = np.sin(shear_angle) * np.cos(shear_angle + friction_angle - rake)
    return shear_strength * np.cos(friction_angle - rake) / shear_plane


def _peak_force(path: _ToolPath, helix: float, cutting: Array, rubbing: Array) -> Array:
    """Return the largest force in a revolution, given the cutting and rubbing coefficients."""
    lag = path.depth * np.tan(helix) / _CUTTER_RADIUS  # of a flute's top behind its tip
    exit_angle = np.arccos(1 - path.width / _CUTTER_RADIUS)
    tip_angles = np.linspace(0, 2 * np.pi, _FLUTES * _ROTATION_STEPS, endpoint=False)
    tip_angles = tip_angles.reshape(_FLUTES, _ROTATION_STEPS, 1)
    # Each flute is in the metal between these angles. The chip is feed * sin(angle) thick.
    low = np.clip(tip_angles - lag, 0, exit_angle)
    high = np.minimum(tip_angles, exit_angle)
    cutting_load = cutting * path.feed * (np.cos(low) - np.cos(high))
    rubbing_load = rubbing * (high - low)
    flute_forces = (cutting_load + rubbing_load) * path.depth / lag
    return flute_forces.sum(axis=0).max(axis=0)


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
    hardness, rake_degrees, helix_degrees, corner_inches = map(float, _unpack(x, _MILLING_INPUTS))
    rake = np.radians(rake_degrees)
    helix = np.radians(helix_degrees)
    corner_radius = _MM_PER_INCH * corner_inches

    times = np.linspace(0, _PASSES, check_count(n_points, "n_points"), endpoint=False)
    pass_number, phase = np.divmod(times, 1)
    is_cutting = (phase > _CUT_START) & (phase < _CUT_END)
    progress = (phase[is_cutting] - _CUT_START) / _CUT_DURATION
    path = _tool_path(pass_number[is_cutting], progress)

    # On the rounded corner the edge is longer, and the chip thinner, than on the side.
    depth_on_corner = np.minimum(path.depth, corner_radius)
    arc_length = corner_radius * np.arccos(1 - depth_on_corner / corner_radius)
    edge_per_depth = 1 + (arc_length - depth_on_corner) / path.depth
    cutting = _cutting_coefficient(hardness, rake, chip_thickness=path.feed / edge_per_depth)
    rubbing = 14 * np.sqrt(hardness / _NOMINAL_HARDNESS) * edge_per_depth / np.cos(helix)  # N/mm

    force = np.zeros(n_points)
    force[is_cutting] = _peak_force(path, helix, cutting, rubbing)
    return force
