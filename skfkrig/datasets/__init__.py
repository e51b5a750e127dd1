"""Published tables and example simulators."""

from .simulators import BOREHOLE_RANGES, borehole
from .tables import load_engine_sealing, load_hard_turning_design, load_piston_slap

__all__ = [
    "BOREHOLE_RANGES",
    "borehole",
    "load_engine_sealing",
    "load_hard_turning_design",
    "load_piston_slap",
]
