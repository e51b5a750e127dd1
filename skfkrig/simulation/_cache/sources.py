"""Telling the user's code from a library's, and reading modules that may not be imported yet."""

import ast
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType


def is_library(module: ModuleType | None) -> bool:
    """Tell whether a module is Python's, an installed package's, or this package's."""
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", [])), None)
    return file is None or is_library_file(file)


@cache
def is_library_file(file: str) -> bool:
    """Tell the same of a file."""
    folders = [sysconfig.get_path("stdlib"), Path(__file__).parents[2].as_posix()]
    path = Path(file)
    if file.startswith("<frozen") or {"site-packages", "dist-packages"} & set(path.parts):
        return True
    return any(path.is_relative_to(folder) for folder in folders)


def sources_of(names: list[str]) -> list[str]:
    """Return the user's modules of these names, and those that they import, without comments."""
    sources: dict[Path, str] = {}
    waiting = list(names)
    while waiting:
        for package, file in _own_files(waiting.pop(0)):
            if file not in sources:
                sources[file], imported = _read(file, package)
                waiting += imported
    return list(sources.values())


def _read(file: Path, package: str) -> tuple[str, list[str]]:
    """Return a module's code, and what it imports. A broken one is taken as it is written."""
    content = file.read_bytes()
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):
        return repr(content), []
    return ast.unparse(tree), list(_imported_by(tree, package))


def absolute_name(name: str, level: int, package: str | None) -> str | None:
    """Return the module that an import with `level` dots means; None if there can be none."""
    try:
        return resolve_name("." * level + name, package)
    except ImportError:
        return None


def _own_files(name: str) -> Iterator[tuple[str, Path]]:
    """Yield the user's files that importing a dotted name would run, each with its package."""
    package, folders = "", sys.path
    for part in name.split("."):
        spec = PathFinder.find_spec(part, folders)
        if spec is None or (spec.origin is not None and is_library_file(spec.origin)):
            return
        folders = list(spec.submodule_search_locations or [])
        if folders:
            package = f"{package}.{part}".removeprefix(".")
        if spec.origin is not None and spec.origin.endswith(".py"):
            yield package, Path(spec.origin)


def _imported_by(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = absolute_name(node.module or "", node.level, package)
            if module is not None:
                yield from (f"{module}.{alias.name}" for alias in node.names)
