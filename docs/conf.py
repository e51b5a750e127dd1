import shutil
import sys
from pathlib import Path

import skfkrig

sys.path.insert(0, str(Path(__file__).parent))

project = "skfkrig"
release = skfkrig.__version__
copyright = "The skfkrig developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build", "sg_execution_times.rst"]
html_theme = "furo"
html_title = "skfkrig"
html_theme_options = {"light_css_variables": {"code-font-size": "73%"}}  # 100 columns then fit
smartquotes = False  # quoted values of arguments are code
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,Warning,QMCEngine"}

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$" if shutil.which("ngspice") else r"(?<!ngspice_rectifier)\.py$",
    "within_subsection_order": "gallery_order.position",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
    "abort_on_example_error": True,
    "capture_repr": (),
}


def skip(app, what, name, obj, skipped, options):
    """Leave out what scikit-learn adds, and attributes that the class's docstring covers."""
    is_sklearns = (getattr(obj, "__module__", None) or "").startswith("sklearn.")
    return True if is_sklearns or name.endswith(("_request", "_")) else None


def setup(app):
    app.connect("autodoc-skip-member", skip)
