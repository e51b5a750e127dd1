"""Find the package's named numbers, and which of them the answers of a saved model read.

A number is a name of a module or a class whose value spells one. It is read if a line that ran
names it, or names something that was computed from it on import.
"""

import ast
import pickle
import sys
import threading
import warnings
from collections import defaultdict
from functools import partial
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd

import skfkrig

ROOT = Path(skfkrig.__file__).parent
GOLDEN = Path(__file__).with_name("golden")
MARK = "[saved format]"
PINS = GOLDEN / "saved_numbers.txt"

# Numbers that are read and yet need no mark, each with a value that must give the same answers.
FREE = {
    # The sizes of blocks and tasks, so small that the golden models' work is cut up
    **dict.fromkeys(["_BLOCK_SIZE", "_CACHED_BLOCK", "_CACHE", "_WHOLE_UP_TO"], 2**7),
    **dict.fromkeys(["_FEATURE_BLOCK", "_CORRELATION_BLOCK", "_NEAR_VALUES"], 2**7),
    **dict.fromkeys(["_SURFACE_BLOCK", "_LEAST_RUNS_PER_TASK", "_NUMBERS_PER_TASK"], 2**7),
    **dict.fromkeys(["_ROWS_PER_TASK", "_BLOCK_ROWS", "_MOST_TASKS"], 2),
    # Where one way to compute a result gives way to another
    **dict.fromkeys(["_FEW_ROWS", "_LARGEST_COPIED_FRAME", "_THREADED_FROM"], 2),
    **{"_HALVE_ABOVE": 8, "_HALVE_UP_TO": 100, "_PRODUCT_THREADING": 1},
    # Limits, beyond which a question is refused
    **dict.fromkeys(["MOST_JOINT", "MOST_NUMBERS", "MOST_ALONG_T"], 2**40),
    "FORMAT": 99,
}


class Definition(NamedTuple):
    """An assignment in a module, or in one of its classes."""

    path: Path
    owner: str | None  # the class
    name: str
    node: ast.Assign | ast.AnnAssign
    is_marked: bool

    @property
    def is_number(self):
        nodes = [node for node in ast.walk(self.node.value) if isinstance(node, ast.Constant)]
        numbers = {node.value for node in nodes if type(node.value) in (int, float)}
        # A field that starts at 0 or 1 has no effect until it is set.
        return bool(numbers - {0, 1} if self.owner else numbers)

    def __str__(self):
        name = f"{self.owner}.{self.name}" if self.owner else self.name
        return f"{self.path.stem}: {name} = {ast.unparse(self.node.value)}"


class Module:
    """The names that one file defines and imports."""

    def __init__(self, path, root):
        source = path.read_text(encoding="utf-8")
        self.path, self.tree, self.lines = path, ast.parse(source), source.splitlines()
        parts = path.relative_to(root.parent).with_suffix("").parts
        self.name = ".".join(parts).removesuffix(".__init__")
        self.definitions = list(self._assignments(self.tree.body, owner=None))
        self.names = {each.name: each for each in self.definitions}
        self.imports = {}
        for node in ast.walk(self.tree):
            if isinstance(node, ast.ClassDef):
                self.definitions += self._assignments(node.body, node.name)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                for alias in node.names:
                    self.imports[alias.asname or alias.name] = module, alias.name
        self.functions = {n.name: n for n in self.tree.body if isinstance(n, ast.FunctionDef)}

    def _assignments(self, body, owner):
        for node in body:
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
                above, *own = self.lines[node.lineno - 2 : node.end_lineno] or [""]
                is_marked = above.strip() == f"# {MARK}" or any(MARK in line for line in own)
                for target in getattr(node, "targets", None) or [node.target]:
                    for name in getattr(target, "elts", [target]):
                        yield Definition(self.path, owner, ast.unparse(name), node, is_marked)

    def nodes_run(self, lines):
        """Yield the syntax on some lines, and in the defaults of the functions that hold them."""
        for node in ast.walk(self.tree):
            if getattr(node, "lineno", None) in lines:
                yield node
            is_function = isinstance(node, ast.FunctionDef | ast.Lambda)
            if is_function and lines.intersection(range(node.lineno, node.end_lineno + 1)):
                for default in filter(None, [*node.args.defaults, *node.args.kw_defaults]):
                    yield from ast.walk(default)


class Package:
    """All the modules under a folder."""

    def __init__(self, root=ROOT):
        self.root = root
        self.by_path = {path: Module(path, root) for path in sorted(root.rglob("*.py"))}
        self.by_name = {module.name: module for module in self.by_path.values()}
        self.definitions = [each for m in self.by_path.values() for each in m.definitions]
        self.attributes = defaultdict(list)
        for each in self.definitions:
            if each.owner:
                self.attributes[each.name].append(each)

    def marked(self):
        """Return each marked number with its value, as text."""
        return sorted(str(each) for each in self.definitions if each.is_marked)

    def numbers_read(self, job):
        """Run a job, and return the numbers that it read."""
        read, used = set(), set()
        for path, lines in _lines_run(job, self.root).items():
            module = self.by_path[Path(path)]
            nodes = list(module.nodes_run(lines))
            self._follow(module, nodes, read)
            used |= {module.path, *(node.id for node in nodes if isinstance(node, ast.Name))}
        numbers = (each for each in read if isinstance(each, Definition) and each.is_number)
        # An attribute counts if its class was named, or the class's module ran.
        return {each for each in numbers if not each.owner or used & {each.owner, each.path}}

    def _follow(self, module, nodes, read, on_import=False):
        """Add what some syntax names to `read`, and whatever that was computed from."""
        for node in nodes:
            for home, found in self._named_by(module, node, on_import):
                if found not in read:
                    read.add(found)
                    source = found.node.value if isinstance(found, Definition) else found
                    self._follow(home, ast.walk(source), read, on_import=True)

    def _named_by(self, module, node, on_import):
        """Yield the definitions, or the function called on import, that a node may stand for."""
        if on_import and isinstance(node, ast.Call):
            home, name = self._home(module, node.func)
            if home and name in home.functions:
                yield home, home.functions[name]
        home, name = self._home(module, node)
        if home and name in home.names:
            yield home, home.names[name]
        elif isinstance(node, ast.Attribute):  # of any class, since the object's is not known
            yield from ((self.by_path[each.path], each) for each in self.attributes[node.attr])

    def _home(self, module, node):
        """Return the module that defines a `name` or a `module.name`, and the name there."""
        match node:
            case ast.Name(id=name):
                home = module
            case ast.Attribute(value=ast.Name(id=prefix), attr=name):
                home = self.by_name.get(".".join(module.imports.get(prefix, ())))
            case _:
                return None, None
        while home and name in home.imports:
            source, name = home.imports[name]
            if f"{source}.{name}" in self.by_name:
                return None, None
            home = self.by_name.get(source)
        return home, name


def _forget_cached_results():
    """Empty the package's caches, behind which a number would be read unseen."""
    for name, module in list(sys.modules.items()):
        if name.startswith("skfkrig."):
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


def _lines_run(job, root):
    _forget_cached_results()
    lines, prefix = defaultdict(set), str(root)

    def on_line(frame, event, _):
        lines[frame.f_code.co_filename].add(frame.f_lineno)
        return on_line

    def on_call(frame, event, _):
        return on_line if frame.f_code.co_filename.startswith(prefix) else None

    before = sys.gettrace(), threading.gettrace()
    sys.settrace(on_call)
    threading.settrace(on_call)
    try:
        job()
    finally:
        sys.settrace(before[0])
        threading.settrace(before[1])
    return lines


def _questions(model):
    """Return every kind of question that a model answers, by name."""
    if hasattr(model, "feature_names_in_"):
        rows = pd.DataFrame(pickle.loads((GOLDEN / "format1/expected.pkl").read_bytes())["new"])
    else:  # the far rows come first, or their draws would follow the rounding among the runs
        X = model.X_train_
        rows = X.min(0) + np.ptp(X, axis=0) * np.array([[3.0], [1.1], [0.81], [0.37]])
        if levels := getattr(model, "fidelity_levels_", None):
            rows[:, model.fidelity_feature] = [levels[-1], levels[-1], levels[0], levels[-1]]
    places = {"": {}}
    questions = {"left out": partial(model.loo_predict, return_std=True)}
    if hasattr(model, "impute"):
        target = model._fit.runs.target
        points = getattr(target, "coordinates", target.t)
        beyond = 1.1 * points[-1] - 0.1 * points[0]
        places[" at other t"] = {"t": np.array([*(0.3 * points[1:4] + 0.7 * points[2:5]), beyond])}
        questions["filled"] = partial(model.impute, return_std=True)

    for place, t in places.items():
        questions[f"mean{place}"] = partial(model.predict, rows, **t)
        questions[f"gradient{place}"] = partial(model.predict_gradient, rows, **t)
        for noise in (False, True):
            asked, label = {"X": rows, "include_noise": noise, **t}, f"{place}, noise {noise}"
            questions[f"std{label}"] = partial(model.predict, return_std=True, **asked)
            questions[f"covariance{label}"] = partial(model.predict, return_cov=True, **asked)
            questions[f"interval{label}"] = partial(model.predict_interval, **asked)
            questions[f"draws{label}"] = partial(model.sample_y, n_samples=3, **asked)
            if hasattr(model, "impute"):
                band = partial(model.predict_interval, simultaneous=True, **asked)
                questions[f"band{label}"] = band
    return questions


def answers(paths=None):
    """Load models, by default the golden ones, and return each one's answers."""
    found = {}
    for path in paths or sorted(GOLDEN.glob("format*/*.joblib")):
        for name, ask in _questions(joblib.load(path)).items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # of the far rows and points
                found[f"{path.parent.name}/{path.stem}", name] = ask()
    return found


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps((ROOT, answers())))
