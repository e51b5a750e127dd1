"""Reading compiled code: what it does, which names it uses, and what it imports."""

import dis
from collections.abc import Iterator
from itertools import pairwise
from types import CodeType

from .sources import absolute_name


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of some code, and of the functions inside it."""
    for instruction in dis.get_instructions(code):
        yield instruction
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)


class Bytecode:
    """The instructions of a function."""

    def __init__(self, code: CodeType) -> None:
        self.steps = list(_instructions(code))

    def globals_read(self) -> set[str]:
        """Return the names that it looks up in its module."""
        return {each.argval for each in self.steps if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")}

    def names(self) -> set[str]:
        """Return all the names that it uses, those of attributes included."""
        return {each.argval for each in self.steps if each.opcode in dis.hasname}

    def globals_assigned(self) -> set[str]:
        """Return the names that it assigns in its module."""
        return {each.argval for each in self.steps if each.opname == "STORE_GLOBAL"}

    def passed_on(self) -> set[str]:
        """Return the global and captured names that it uses other than as in `name.attribute`."""
        steps = [each for each in self.steps if each.opname != "EXTENDED_ARG"]
        return {
            step.argval
            for step, following in pairwise(steps)
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
            and following.opname not in ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR")
        }

    def imports(self, package: str | None) -> Iterator[str]:
        """Yield the dotted names that it imports when it runs."""
        steps = [each for each in self.steps if each.opname != "EXTENDED_ARG"]
        for position, step in enumerate(steps):
            if step.opname != "IMPORT_NAME":
                continue
            level, members = (each.argval for each in steps[position - 2 : position])
            module = absolute_name(step.argval, level, package)
            if module is not None:
                yield from [f"{module}.{member}" for member in members] if members else [module]

    def spelled(self, with_class_lines: bool = False) -> str:
        """Return what it does, which comments, docstrings and line numbers do not change."""
        steps: list[tuple[str, object]] = []
        for instruction in self.steps:
            argument = instruction.argval
            if isinstance(argument, frozenset):
                argument = sorted(map(repr, argument))
            is_class_line = (instruction.opname, argument) == ("STORE_NAME", "__firstlineno__")
            if is_class_line and not with_class_lines:  # from Python 3.13
                steps.pop()
            elif not isinstance(argument, CodeType):
                steps.append((instruction.opname, argument))
        return repr(steps)
