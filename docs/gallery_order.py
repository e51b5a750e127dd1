"""The order of the examples in the gallery."""

from pathlib import Path

GALLERY = [
    "quickstart",
    "milling_design",
    "ngspice_rectifier",
    "coarse_and_fine_mesh",
    "check_a_model",
    "sensitivity",
    "truncated_curves",
    "curves_that_end",
    "moving_front",
    "temperature_field",
    "milling_uncertainty",
    "best_setting",
    "minimax_profile",
    "trade_offs",
    "robust_design",
    "match_measurements",
    "papers",
]


def position(file_name):
    return GALLERY.index(Path(file_name).stem)
