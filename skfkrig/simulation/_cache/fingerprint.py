"""What a simulator's outputs may depend on: its code, and the values that the code can reach.

Data files, programs and the environment are out of sight.
"""

import hashlib
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate, filterfalse
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any

from .bytecode import Bytecode
from .descriptions import (
    CODE,
    GENERATOR,
    SOURCES,
    TALLIES,
    Parts,
    describe,
    describe_as_formerly,
    is_own_function,
    is_users_own,
    variables_read_by,
    was_spelt_otherwise,
)
from .sources import is_library

IMPORTED = "import "  # starts the path of a variable in a module that is imported or passed on

# Beyond these, values count towards the variable that holds them, so the record stays small.
_MOST_PATHS = 1000
_MOST_OBJECTS = 500_000  # a second or two of reading; the farthest from the simulator are skipped

_DIGEST_BYTES = 12
Describer = Callable[[Any], tuple[str, Parts]]


class Fingerprint(dict[str, str]):
    """A digest of each variable and piece of code, by a path such as "self.gain"."""

    unread: Sequence[str] = ()  # the paths of what the user has written, and could not be read
    former: Mapping[str, str] = MappingProxyType({})  # the same, as older records spell them


def is_code(path: str) -> bool:
    """Tell whether a path leads to code, which changes only when the user edits it."""
    return path.rpartition(".")[2] in (CODE, SOURCES)


def fingerprint(simulator: Any, initializer: Any = None) -> Fingerprint:
    """Return the digests of all that a simulator can reach, and what prepares its workers."""
    met: list[Any] = []

    def noting(value: Any) -> tuple[str, Parts]:
        if isinstance(value, FunctionType | ModuleType | set | frozenset):
            met.append(value)
        return describe(value)

    found = read_through({"": simulator}, noting)
    if any(map(was_spelt_otherwise, met)):
        found.former = read_through({"": simulator}, describe_as_formerly)
    found.update(read_through(_of_whole_modules(met), describe))
    if initializer is not None:
        found.update(read_through({"joblib's initializer": initializer}, describe))
    return found


def _of_whole_modules(met: list[Any]) -> dict[str, Any]:
    """Return the variables that any function names, in modules that are imported or passed on."""
    modules = [value for value in met if isinstance(value, ModuleType)]
    names: set[str] = set()
    for function in filter(is_own_function, met):
        names |= Bytecode(function.__code__).names()
        modules += [*modules_imported_by(function), *modules_passed_on_by(function)]
    variables = {}
    for module in filterfalse(is_library, modules):
        label = module.__name__.replace(".", "/")  # a dot would start one of its parts
        for name in sorted(names & vars(module).keys()):
            if not isinstance(vars(module)[name], ModuleType) and not name.startswith("__"):
                variables[f"{IMPORTED}{label}:{name}"] = vars(module)[name]
    return variables


def read_through(roots: dict[str, Any], describer: Describer) -> Fingerprint:
    """Return the digests of some named values, and of all that they hold."""
    descriptions: dict[str, list[str]] = {}
    first_seen: dict[int, tuple[str, Any]] = {}  # holds the object, so that its id is not reused
    waiting = deque(roots.items())
    unread = []
    n_objects = 0
    while waiting and n_objects < _MOST_OBJECTS:
        n_objects += 1
        path, value = waiting.popleft()
        texts = descriptions.setdefault(path, [])
        if id(value) in first_seen:
            texts.append(first_seen[id(value)][0])
            continue
        try:
            text, parts = describer(value)
        except Exception:  # a proxy or a live connection may raise anything when it is looked at
            text, parts = type(value).__name__, []
            if is_users_own(type(value)):
                unread.append(path)
        if parts and not isinstance(value, tuple):  # equal tuples may or may not be one object
            first_seen[id(value)] = f"same as {path} {len(texts)}", value
        texts.append(text)
        for name, part in parts:
            part_path = path
            if name is not None and len(descriptions) < _MOST_PATHS:
                part_path = f"{path}.{name}".removeprefix(".")
                descriptions.setdefault(part_path, [])
            elif name is not None:
                texts.append(name)
            waiting.append((part_path, part))
    found = Fingerprint({path: _digest_of(texts) for path, texts in descriptions.items()})
    found.unread = list(dict.fromkeys([*unread, *(path for path, _ in waiting)]))
    return found


def modules_imported_by(function: FunctionType) -> Iterator[ModuleType]:
    """Yield the modules that a function imports when it runs, if they are loaded."""
    for dotted in Bytecode(function.__code__).imports(function.__globals__.get("__package__")):
        for name in accumulate(dotted.split("."), "{}.{}".format):
            if isinstance(sys.modules.get(name), ModuleType):
                yield sys.modules[name]


def modules_passed_on_by(function: FunctionType) -> list[ModuleType]:
    """List the modules that a function hands to other code, which may read any of their names."""
    names = Bytecode(function.__code__).passed_on()
    values = [value for name, value in variables_read_by(function) if name in names]
    return [value for value in values if isinstance(value, ModuleType)]


def _digest_of(texts: list[str]) -> str:
    if len(texts) == 1 and texts[0] in (*TALLIES, GENERATOR):
        return texts[0]
    return hashlib.blake2b(ascii(texts).encode(), digest_size=_DIGEST_BYTES).hexdigest()
