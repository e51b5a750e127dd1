"""One step of a fingerprint: a text for a value itself, and the values that it holds.

The user's own functions and classes are read through. A library's are known by name, and its
objects by their state.
"""

import hashlib
import os
import random
import sys
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cached_property, partial
from numbers import Number
from pathlib import PurePath
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import cloudpickle
import numpy as np

from ..._inputs.tables import columns_of_frame, is_frame
from ..._inputs.tables.frames import has_index
from .bytecode import Bytecode
from .sources import is_library, is_library_file, sources_of

CODE = "code"  # the last name in the path of a function's code
SOURCES = "imports"  # the same, for the modules that it imports when it runs
# These stand in place of a digest.
TALLIES = ("a count of 0", "an empty list")  # what a simulator may use to keep track of its runs
GENERATOR = "a random generator"  # whose state moves with every draw, and is not compared

_MOST_NAMED_KEYS = 100  # the values of a larger dict count towards the dict itself

_IDLE_METHODS = ("__repr__", "__eq__", "__annotate__")  # the last holds its class's line number
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_CONTAINERS = (list, tuple, deque, dict, set, frozenset)
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)

Parts = list[tuple[str | None, Any]]  # a value's parts, with their names if they have any


def is_own_function(value: Any) -> bool:
    """Tell whether a value is a function that the user has written."""
    return isinstance(value, FunctionType) and not is_library_file(value.__code__.co_filename)


def is_users_own(kind: type) -> bool:
    """Tell whether objects of a type hold what the user wrote, as a lock or a file does not."""
    is_read_through = issubclass(kind, (FunctionType, CodeType, ModuleType, type, *_CONTAINERS))
    return is_read_through or not is_library(sys.modules.get(kind.__module__))


def variables_read_by(function: FunctionType) -> Parts:
    """Return the variables that a function has captured, and the global ones that it reads."""
    read = sorted(Bytecode(function.__code__).globals_read() & function.__globals__.keys())
    return closure_of(function) + [(name, resolved(function.__globals__[name])) for name in read]


def resolved(value: Any) -> Any:
    """Return what a `lazy import` stands for, and any other value as it is."""
    if type(value).__name__ == "lazy_import":  # from Python 3.15
        with suppress(ImportError):
            return value.resolve()
    return value


def describe(value: Any) -> tuple[str, Parts]:
    """Return a text for a value itself, and the values that it holds."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufcU":
        value = value.item()
    if type(value) in _PLAIN:
        return (TALLIES[0] if type(value) is int and value == 0 else repr(value)), []
    if isinstance(value, Enum):
        return f"{type(value).__name__}.{value.name}", [(None, value.value)]
    if isinstance(value, Number | PurePath | range | np.dtype | np.ufunc):
        return f"{type(value).__name__} {value}", []
    if isinstance(value, _GENERATORS):
        return GENERATOR, []
    if isinstance(value, _CONTAINERS):
        text, parts = _describe_container(value)
        return text, parts + _own_parts(value)
    if isinstance(value, np.ndarray):
        return _describe_array(value)
    if _is_table(value):
        index = value.index.to_numpy() if has_index(value) else None
        return "table", [(None, list(columns_of_frame(value).items())), (None, index)]
    if isinstance(value, ModuleType):
        sources = [] if is_library(value) else sources_of([value.__name__])
        return f"module {value.__name__} {sources}", []
    if isinstance(value, FunctionType | BuiltinFunctionType | MethodType | type | partial):
        return _describe_callable(value)
    if isinstance(value, CodeType):
        return Bytecode(value).spelled(), []
    return _describe_object(value)


def _is_table(value: Any) -> bool:
    try:
        return is_frame(value)
    except LookupError:  # from a class of settings, whose __getattr__ looks any name up
        return False


def _place_in_set(item: Any) -> tuple[str, str]:
    """Return a key that sorts a set's items alike in every process."""
    text, parts = describe(item)
    return text, repr([part for _, part in parts if type(part) in _PLAIN])


def _describe_container(
    items: Any, order: Callable[[Any], Any] = _place_in_set
) -> tuple[str, Parts]:
    kind = type(items).__name__
    if len(items) == 0 and isinstance(items, list | deque):
        return TALLIES[1], []
    if isinstance(items, dict):
        if len(items) <= _MOST_NAMED_KEYS and all(isinstance(key, str) for key in items):
            return kind, [(f"[{key!r}]", items[key]) for key in sorted(items)]
        return kind, [(None, list(items)), (None, list(items.values()))]
    if isinstance(items, set | frozenset):  # whose order differs between processes
        items = sorted(items, key=order)
    if all(type(item) in _PLAIN for item in items):
        return f"{kind} {list(items)}", []
    return f"{kind} of {len(items)}", [(None, item) for item in items]


def _describe_array(array: np.ndarray[Any, Any]) -> tuple[str, Parts]:
    header = f"array {array.dtype} {array.shape}"
    if array.dtype.hasobject or np.ma.is_masked(array):
        return header, [(None, array.ravel().tolist())]
    content = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return f"{header} {hashlib.sha256(content.data).hexdigest()}", []


def _describe_callable(value: Any) -> tuple[str, Parts]:
    if isinstance(value, partial):
        keywords = sorted(value.keywords.items())
        return "partial", [(None, value.func), ("arguments", value.args), *keywords]
    if isinstance(value, MethodType):
        return "method", [(None, value.__func__), ("self", value.__self__)]
    if isinstance(value, FunctionType):
        return _describe_function(value)
    if isinstance(value, type) and not is_library(sys.modules.get(value.__module__)):
        members = [item for item in vars(value).items() if is_defined_by_user(*item)]
        return "class", [(None, value.__bases__), *members]
    if isinstance(value, BuiltinFunctionType) and not isinstance(value.__self__, ModuleType):
        return value.__qualname__, [("self", value.__self__)]
    return value.__qualname__, []


def is_defined_by_user(name: str, member: Any) -> bool:
    """Tell a class's methods and constants from what Python keeps in it."""
    if name.startswith("__"):
        return isinstance(member, FunctionType) and member.__name__ not in _IDLE_METHODS
    return not name.startswith("_abc_")


def closure_of(function: FunctionType) -> Parts:
    """Return the variables that a function has captured."""
    parts: Parts = []
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            parts.append((name, cell.cell_contents))
        except ValueError:  # not yet assigned
            continue
    return parts


def _describe_function(function: FunctionType) -> tuple[str, Parts]:
    code = function.__code__
    if is_library_file(code.co_filename):
        return function.__qualname__, closure_of(function)

    bytecode = Bytecode(code)
    names = bytecode.names()
    parts: Parts = [(CODE, code), ("defaults", function.__defaults__)]
    parts += sorted(((function.__kwdefaults__ or {}) | vars(function)).items())
    for label, value in variables_read_by(function):
        parts += _used_of(label, value, names)
    sources = sources_of(list(bytecode.imports(function.__globals__.get("__package__"))))
    return "function", parts + ([(SOURCES, sources)] if sources else [])


def _used_of(name: str | None, value: Any, names: set[str]) -> Parts:
    """Return a variable; or, if it is a module of the user's, those of its own that are named."""
    if not isinstance(value, ModuleType) or is_library(value):
        return [(name, value)]
    parts = []
    for attribute in sorted(names & vars(value).keys()):
        held = resolved(vars(value)[attribute])
        parts += _used_of(f"{name}.{attribute}", held, names - {attribute})
    return parts or [(name, value)]


def _describe_object(value: Any) -> tuple[str, Parts]:
    kind = type(value)
    if hasattr(kind, "_depends_on"):  # a Command
        return kind.__name__, list(value._depends_on().items())
    if isinstance(value, property):
        return "property", [(None, value.fget)]
    if isinstance(value, cached_property):
        return "property", [(None, value.func)]
    attributes = getattr(value, "__dict__", None) or {}
    wrapped = getattr(value, "__wrapped__", None) if "__name__" in attributes else None
    if wrapped is not None:  # by a decorator such as lru_cache, staticmethod or numba's jit
        return kind.__name__, [(None, wrapped)]
    if parts := _own_parts(value):
        return "object", parts
    if value is os.environ:  # which differs in each process
        return "environment", []
    try:
        cloudpickle.dumps(value, protocol=5, buffer_callback=lambda buffer: None)
    except Exception:  # a lock, a file or a connection, whose state would differ in each process
        is_namespace = isinstance(value, SimpleNamespace | Namespace)  # which may just hold one
        return kind.__name__, sorted(attributes.items()) if is_namespace else []
    recipe = value.__reduce_ex__(4)
    if isinstance(recipe, str):
        return recipe, []
    _, *contents = recipe
    contents = [list(item) if isinstance(item, Iterator) else item for item in contents]
    return kind.__name__, [(None, contents)]


def _own_parts(value: Any) -> Parts:
    """Return the class and the attributes of an object, if its class is the user's."""
    kind = type(value)
    if is_library(sys.modules.get(kind.__module__)):
        return []
    slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
    attributes = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
    return [("class", kind), *sorted((attributes | getattr(value, "__dict__", {})).items())]


def was_spelt_otherwise(value: Any) -> bool:
    if is_own_function(value):
        return "__firstlineno__" in Bytecode(value.__code__).names()
    return isinstance(value, set | frozenset) and any(type(item) not in _PLAIN for item in value)


def describe_as_formerly(value: Any) -> tuple[str, Parts]:
    """Count the line of a class, and leave a set's objects in their own order."""
    if isinstance(value, CodeType):
        return Bytecode(value).spelled(with_class_lines=True), []
    if isinstance(value, set | frozenset):
        text, parts = _describe_container(value, order=lambda item: describe(item)[0])
        return text, parts + _own_parts(value)
    return describe(value)
