"""Copy the pictures that the pages show from a built gallery, so that a code host has them."""

from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parent
# Each example, and which of its figures is shown.
FIGURES = {
    "quickstart": 1,
    "milling_design": 1,
    "coarse_and_fine_mesh": 1,
    "check_a_model": 2,
    "sensitivity": 1,
    "truncated_curves": 1,
    "curves_that_end": 1,
    "moving_front": 1,
    "temperature_field": 1,
    "milling_uncertainty": 1,
    "best_setting": 1,
    "trade_offs": 1,
    "robust_design": 1,
    "match_measurements": 1,
}

for name, number in FIGURES.items():
    picture = Image.open(DOCS / "gallery" / "images" / f"sphx_glr_{name}_{number:03}.png")
    picture.convert("RGB").quantize().save(DOCS / "pictures" / f"{name}.png", optimize=True)
