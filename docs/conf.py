import skfkrig

project = "skfkrig"
release = skfkrig.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,Warning,QMCEngine"}


def skip(app, what, name, obj, skipped, options):
    """Leave out what scikit-learn adds, and attributes that the class's docstring covers."""
    is_sklearns = (getattr(obj, "__module__", None) or "").startswith("sklearn.")
    return True if is_sklearns or name.endswith(("_request", "_")) else None


def setup(app):
    app.connect("autodoc-skip-member", skip)
