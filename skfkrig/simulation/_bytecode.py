"""Reading compiled code: what it does, and what it imports."""

import dis
from collections.abc import Iterator
from importlib.util import resolve_name
from types import CodeType


def imports_in(instructions: list[dis.Instruction], package: str | None) -> Iterator[str]:
    """Yield the dotted names that some code imports when it runs."""
    steps = [each for each in instructions if each.opname != "EXTENDED_ARG"]
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, members = (each.argval for each in steps[position - 2 : position])
            module = resolve_name("." * level + step.argval, package)
            yield from [f"{module}.{member}" for member in members] if members else [module]


def instructions_of(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of some code, and of the functions inside it."""
    for instruction in dis.get_instructions(code):
        yield instruction
        if isinstance(instruction.argval, CodeType):
            yield from instructions_of(instruction.argval)


def spelled(code: CodeType) -> str:
    """Return what code does, which comments, docstrings and line numbers do not change."""
    steps = []
    for instruction in instructions_of(code):
        argument = instruction.argval
        if isinstance(argument, frozenset):
            argument = sorted(map(repr, argument))
        if not isinstance(argument, CodeType):
            steps.append((instruction.opname, argument))
    return repr(steps)
