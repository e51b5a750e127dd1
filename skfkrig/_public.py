"""Pickling by public names, so that the private modules can be rearranged.

A class keeps its true ``__module__``, since that is where `inspect.getsource` looks for it.
"""

import copyreg
from importlib import import_module
from typing import SupportsIndex

_OBJECT_PROTOCOL = 2  # the first pickle protocol that rebuilds an object without calling __init__


def _restore(package: str, name: str, *arguments: object) -> object:
    """Return a blank object of a public class. Saved files call this, as ``skfkrig._restore``."""
    cls = getattr(import_module(package), name)
    return cls.__new__(cls, *arguments)


_restore.__module__ = "skfkrig"


def _pickle_by_public_name(cls: type, package: str) -> None:
    """Make the objects of one class name `package`; those of its subclasses are left alone."""
    usual_way = cls.__reduce_ex__

    def __reduce_ex__(self: object, protocol: SupportsIndex) -> object:
        build, arguments, *state = usual_way(self, max(int(protocol), _OBJECT_PROTOCOL))  # type: ignore
        if type(self) is not cls:
            return build, arguments, *state
        if build is copyreg.__newobj__:  # type: ignore[attr-defined]
            arguments = arguments[1:]  # the first is the class
        return _restore, (package, cls.__name__, *arguments), *state

    cls.__reduce_ex__ = __reduce_ex__  # type: ignore[method-assign, assignment]


def _publish(package: str, names: list[str]) -> None:
    """Make pickles refer to a package's functions, and to objects of its classes, by that path."""
    for name in names:
        item = getattr(import_module(package), name)
        if isinstance(item, type):
            _pickle_by_public_name(item, package)
        elif callable(item):
            item.__module__ = package
