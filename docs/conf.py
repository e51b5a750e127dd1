import re
import shutil

import skfkrig

project = "skfkrig"
release = skfkrig.__version__
copyright = "The skfkrig developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "skfkrig"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,Warning,QMCEngine"}

GALLERY = [
    "quickstart",
    "milling_design",
    "ngspice_rectifier",
    "check_a_model",
    "sensitivity",
    "truncated_curves",
    "moving_front",
    "temperature_field",
    "milling_uncertainty",
    "minimax_profile",
    "trade_offs",
    "robust_design",
    "match_measurements",
    "papers",
]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$" if shutil.which("ngspice") else r"(?<!ngspice_rectifier)\.py$",
    "within_subsection_order": "gallery.position",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
    "abort_on_example_error": True,
    "capture_repr": (),
}
