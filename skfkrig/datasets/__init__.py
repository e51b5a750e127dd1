"""Published tables, example simulators, and a reader for curves in long form.

``BOREHOLE_RANGES`` is the space of `borehole`, as a dict of (low, high). ``TURNING_DEPTHS`` holds
the 376 depths, in micrometres, at which `turning_temperature` gives its curve.
"""

# _tables: the three published tables.
# _simulators: the small simulators for examples.
# _long: curves from a table with a row for each observed point.

from ._long import curves_from_long
from ._simulators import (
    BOREHOLE_RANGES,
    TURNING_DEPTHS,
    borehole,
    milling_force,
    milling_inputs,
    turning_temperature,
)
from ._tables import load_engine_sealing, load_hard_turning_design, load_piston_slap

__all__ = [
    "BOREHOLE_RANGES",
    "TURNING_DEPTHS",
    "borehole",
    "curves_from_long",
    "load_engine_sealing",
    "load_hard_turning_design",
    "load_piston_slap",
    "milling_force",
    "milling_inputs",
    "turning_temperature",
]
