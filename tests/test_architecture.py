import ast
import re
import subprocess
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skfkrig
from skfkrig._families.member import Description, Member

ROOT = Path(skfkrig.__file__).parent
BASE = {"_public", "_core", "_inputs"}
BESIDE = {"metrics", "datasets", "simulation", "design"}
ALLOWED = {
    "_public": set(),
    "_core": set(),
    "_inputs": BASE,
    **dict.fromkeys(sorted(BESIDE), BASE),
    "_families": BASE,
    "_model": BASE | {"_families"},
    "_estimators": BASE | {"_families", "_model", "metrics", "design"},
    "analysis": BASE | BESIDE | {"_families", "_model", "_estimators"},
    "export": BASE | {"_model", "_estimators"},
    "plot": BASE | BESIDE | {"_estimators", "analysis"},
}


@cache
def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def teardown_module():
    """Free the trees, which would slow the garbage collector in later tests."""
    nodes_of.cache_clear()


def modules(*layers):
    for layer in layers:
        for path in [*ROOT.glob(f"{layer}/**/*.py"), *ROOT.glob(f"{layer}.py")]:
            yield path, nodes_of(path)


def nodes(layer):
    for path, tree in modules(layer):
        package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
        for node in tree:
            yield package, node


def imports(layer):
    """Yield the dotted parts of everything that a layer imports."""
    for package, node in nodes(layer):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


def test_every_layer_is_listed():
    found = {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.glob("**/*.py")}
    assert found == {*ALLOWED, "__init__"}


@pytest.mark.parametrize("layer", ALLOWED)
def test_imports_run_one_way(layer):
    names = list(imports(layer))
    assert {name[1] for name in names if name[0] == "skfkrig"} <= ALLOWED[layer] | {layer}
    from_sklearn = [name for name in names if name[0] == "sklearn"]
    assert not [name for name in from_sklearn if layer == "_core" or any(p[0] == "_" for p in name)]


def test_no_module_swaps_the_warning_filters():
    swapping = {
        path.name
        for path, tree in modules(*ALLOWED)
        for node in tree
        if isinstance(node, ast.Attribute) and node.attr in ("catch_warnings", "simplefilter")
    }
    assert not swapping


@pytest.mark.slow
def test_works_without_pandas_and_matplotlib():
    script = """
from importlib.machinery import PathFinder
find, hidden = PathFinder.find_spec, ("pandas", "matplotlib", "onnx", "skl2onnx")
PathFinder.find_spec = lambda name, *rest: None if name in hidden else find(name, *rest)
import skfkrig.export, skfkrig.plot
from skfkrig.analysis import fit_until, optimize_setting
result = fit_until(lambda x: (x["a"] - 0.3) ** 2, {"a": (0, 1), "b": ["u", "v"]}, 0.01, 20)
assert "emulator_mean" in skfkrig.export.to_c(result.model)
print(round(optimize_setting(result.model).setting["x0"], 1))
"""
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert output.stdout == "0.3\n"


# Where users' data and arguments come in, or a file is read.
MAY_USE_ANY = {
    "linalg",
    "parallel",
    "progress",
    "profile_posterior",
    "profile_trends",
    "options",
    "bayesian",
    "penalised",
    "formats",
    "format_1",
    "propagation",
    "recorded",
}


def test_the_middle_is_typed():
    untyped = {
        path.stem
        for path, tree in modules("_core", "_families", "_model")
        if any(isinstance(node, ast.Name) and node.id == "Any" for node in tree)
    }
    assert untyped <= MAY_USE_ANY


def test_only_the_formats_read_by_string_key():
    keyed = {
        path.name
        for path, tree in modules("_core", "_families", "_model", "_estimators")
        for node in tree
        if isinstance(node, ast.Subscript) and isinstance(getattr(node.slice, "value", 0), str)
    }
    assert keyed == {"formats.py", "format_1.py"}


@pytest.mark.parametrize(
    ("module", "users"),
    [("format_1", {"formats"}), ("format_2", {"formats"}), ("formats", {"fitting"})],
)
def test_the_formats_import_one_way(module, users):
    importers = {
        path.stem
        for path, tree in modules(*ALLOWED)
        for node in tree
        if isinstance(node, ast.ImportFrom)
        and module in [*(node.module or "").split("."), *(alias.name for alias in node.names)]
    }
    assert importers == users


def subclasses(cls):
    return {cls}.union(*map(subclasses, cls.__subclasses__()))


def test_only_the_formats_ask_for_the_class_of_a_member():
    names = {cls.__name__ for base in (Member, Description) for cls in subclasses(base)}
    asking = {
        path.name
        for path, tree in modules(*ALLOWED)
        for node in tree
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        if names & set(re.findall(r"\w+", ast.unparse(node.args[1])))
    }
    assert asking == {"formats.py"}


def test_each_folder_is_small_and_says_what_it_holds():
    for init in ROOT.glob("**/__init__.py"):
        assert ast.get_docstring(ast.parse(init.read_text(encoding="utf-8"))), init
        assert len(list(init.parent.glob("*.py"))) - 1 <= 15, init
