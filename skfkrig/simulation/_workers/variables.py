"""The variables of a simulator that pickle leaves behind.

Pickle sends a function or class of an importable module by name. Another process imports the module
afresh, and so has other values wherever the caller has changed one, or the file.
"""

import os
import sys
from collections.abc import Iterator
from functools import partial, reduce
from importlib import import_module
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, TypeGuard

import cloudpickle

from .._cache.bytecode import Bytecode
from .._cache.descriptions import (
    Parts,
    closure_of,
    describe,
    is_defined_by_user,
    is_own_function,
    resolved,
    variables_read_by,
)
from .._cache.fingerprint import (
    Fingerprint,
    modules_imported_by,
    modules_passed_on_by,
    read_through,
)
from .._cache.sources import is_library, sources_of

_FILES = "<files>"  # the name that stands for the text of a module which is not loaded yet
_METHODS = "<methods>"  # and for the names of a class's functions
_FUNCTION_PARTS = ("__code__", "__defaults__", "__kwdefaults__")


class Variable(NamedTuple):
    """A name in a module, or in one of its classes or functions, as every process can find it."""

    module: str
    holder: str  # the qualified name of that class or function; "" for the module itself
    name: str

    def __str__(self) -> str:
        place = f"{self.module}.{self.holder}".removesuffix(".")
        return f"the code of {place}" if self.is_code else f"{place}.{self.name}"

    @property
    def is_code(self) -> bool:
        """Whether it changes when the user edits a file."""
        return self.name in ("__code__", "__wrapped__", _FILES, _METHODS)

    @property
    def is_loaded_since(self) -> bool:
        """Whether this process has a module, maybe an old one, that the caller would read anew."""
        return self.name == _FILES and self.module in sys.modules

    def _place(self) -> tuple[Any, str]:
        """Return the object that has it as an attribute, and the attribute's name."""
        holder = _looked_up(import_module(self.module), self.holder)
        if isinstance(holder, FunctionType) and self.name in holder.__code__.co_freevars:
            cells = dict(zip(holder.__code__.co_freevars, holder.__closure__ or (), strict=True))
            return cells[self.name], "cell_contents"
        return holder, self.name

    def value(self) -> Any:
        """Return its value in this process."""
        if self.name == _FILES:
            return sources_of([self.module])
        holder, name = self._place()
        attributes = getattr(holder, "__dict__", {})  # where a class has its methods unbound
        if name == _METHODS:
            return sorted(key for key, each in attributes.items() if is_own_function(each))
        return resolved(attributes[name]) if name in attributes else getattr(holder, name)

    def is_assigned_by(self, code: list[CodeType]) -> bool:
        """Tell whether any of some code assigns it, as a global variable."""
        return not self.holder and any(
            self.name in Bytecode(each).globals_assigned() for each in code
        )

    def forget_results(self) -> None:
        """Empty its function's `lru_cache`, if it has one."""
        if self.name == "__wrapped__":
            getattr(self._place()[0], "cache_clear", lambda: None)()

    def assign(self, value: Any) -> None:
        """Give it a value in this process, where that would have any effect."""
        if self.name not in ("__wrapped__", _FILES, _METHODS):
            setattr(*self._place(), value)

    def fingerprint(self) -> Fingerprint:
        """Return the digests of its value in this process; none if it has no value here."""
        try:
            value = self.value()
        except Exception:  # importing the user's module may raise anything
            return Fingerprint()
        file = getattr(sys.modules.get(self.module), "__file__", None)
        folder = os.path.dirname(file) if file else None
        return read_through({"": value}, partial(_describe_alone, folder))


def _looked_up(module: ModuleType, qualified_name: str) -> Any:
    return reduce(getattr, filter(None, qualified_name.split(".")), module)


def _describe_alone(folder: str | None, value: Any) -> tuple[str, Parts]:
    """Describe a value without the variables that it reads, which are compared by themselves.

    A path within its module's `folder` counts from there, since a worker's copy may lie elsewhere.
    """
    if folder and isinstance(value, str | PurePath) and str(value).startswith(folder):
        return f"beside the module: {str(value).removeprefix(folder)}", []
    if isinstance(value, ModuleType):
        return f"module {value.__name__}", []
    if _goes_by_name(value):
        return f"{value.__module__}.{value.__qualname__}", []
    if is_own_function(value):
        parts = [getattr(value, name) for name in _FUNCTION_PARTS]
        return "function", [(None, [*parts, vars(value)]), *closure_of(value)]
    return describe(value)


def _is_imported_afresh(module: Any) -> TypeGuard[ModuleType]:
    """Tell whether a value is a module of the user's that another process would import."""
    if not isinstance(module, ModuleType) or module.__name__ == "__main__" or is_library(module):
        return False
    sent_whole = cloudpickle.list_registry_pickle_by_value()
    is_sent_whole = any(f"{module.__name__}.".startswith(f"{name}.") for name in sent_whole)
    return sys.modules.get(module.__name__) is module and not is_sent_whole


def _goes_by_name(value: Any) -> bool:
    """Tell whether pickle sends a function or a class as a name in such a module."""
    is_decorated = "__wrapped__" in getattr(value, "__dict__", ())
    if not (isinstance(value, FunctionType | type) or is_decorated):
        return False
    try:
        module = sys.modules[value.__module__]
        return _is_imported_afresh(module) and _looked_up(module, value.__qualname__) is value
    except (AttributeError, KeyError):
        return False


def variables_of(simulator: Any) -> list[Variable]:
    """List the variables that a simulator can reach, and that its pickle does not hold."""
    found: dict[Variable, None] = {}

    def noting(value: Any, is_pickled: bool) -> tuple[str, Parts]:
        if isinstance(value, ModuleType):
            found.update(dict.fromkeys(_all_in(value)))
            return "", []
        goes_by_name = _goes_by_name(value)
        if is_own_function(value):
            found.update(dict.fromkeys(_in_other_modules(value)))
            if goes_by_name or not is_pickled:
                found.update(dict.fromkeys(_in_own_module(value)))
        if goes_by_name:
            found.update(dict.fromkeys(_attributes_of(value)))
            return "", []
        return describe(value)

    read_through({"": simulator}, partial(noting, is_pickled=True))
    n_read = 0
    while unread := list(found)[n_read:]:
        n_read += len(unread)
        for variable in unread:
            value = variable.value()
            if not isinstance(value, ModuleType):  # of which only what is named counts
                read_through({"": value}, partial(noting, is_pickled=False))
    return list(found)


def _attributes_of(holder: Any) -> Iterator[Variable]:
    """Yield the variables within a class or a function."""
    if isinstance(holder, type):
        names = [name for name, member in vars(holder).items() if is_defined_by_user(name, member)]
        names += ["__bases__", _METHODS]
    else:
        names = [name for name in vars(holder) if name == "__wrapped__" or name[:2] != "__"]
    if isinstance(holder, FunctionType):
        names += [*_FUNCTION_PARTS, *(str(name) for name, _ in closure_of(holder))]
    return (Variable(holder.__module__, holder.__qualname__, name) for name in names)


def _in_own_module(function: FunctionType) -> Iterator[Variable]:
    """Yield the global variables that a function reads."""
    module = sys.modules.get(function.__globals__.get("__name__", ""))
    if _is_imported_afresh(module):
        read = Bytecode(function.__code__).globals_read()
        yield from (each for each in _all_in(module) if each.name in read)


def _in_other_modules(function: FunctionType) -> Iterator[Variable]:
    """Yield the variables that a function reads as `module.name`, passes on, or imports."""
    bytecode = Bytecode(function.__code__)
    held = [value for _, value in variables_read_by(function)]
    for module in filter(_is_imported_afresh, [*held, *modules_imported_by(function)]):
        yield from _named_in(module, bytecode.names()) or _all_in(module)
    for module in modules_passed_on_by(function):
        yield from _all_in(module)
    for dotted in bytecode.imports(function.__globals__.get("__package__")):
        unloaded = _first_unloaded(dotted)
        if unloaded is not None and sources_of([unloaded]):
            yield Variable(unloaded, "", _FILES)


def _first_unloaded(dotted: str) -> str | None:
    """Return the first module that importing a dotted name would have to read."""
    package = ""
    for part in dotted.split("."):
        name = f"{package}.{part}".removeprefix(".")
        if name not in sys.modules:
            is_variable = part in getattr(sys.modules.get(package), "__dict__", ())
            return None if is_variable else name
        package = name
    return None


def _named_in(module: ModuleType, names: set[str]) -> list[Variable]:
    named = [each for each in _all_in(module) if each.name in names]
    for each in list(named):
        if _is_imported_afresh(each.value()):
            named += _named_in(each.value(), names - {each.name})
    return named


def _all_in(module: ModuleType) -> list[Variable]:
    """List a module's variables, bar those such as `__file__` that say where it was found."""
    if not _is_imported_afresh(module):
        return []
    return [Variable(module.__name__, "", name) for name in vars(module) if name[:2] != "__"]
