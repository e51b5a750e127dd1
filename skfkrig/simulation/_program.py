"""Starting an external program, and waiting for it."""

import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from ._folders import LOG, describe_log
from ._workers.child import stopping
from ._workers.isolation import describe_exit, end

_SECONDS_TO_END = 2.0  # for a program to give back its licence; less than its own parent is given

_IS_WINDOWS = sys.platform == "win32"
# What cmd.exe reads as its own, even between quotes; and besides, in an argument that has none.
_ALWAYS_SPECIAL = set('"%!\r\n')
_SPECIAL_UNQUOTED = set("^&|<>,;=")


def has_shell(program: str) -> bool:
    """Tell whether Windows would hand the arguments to cmd.exe, whatever `subprocess` is told."""
    path = PureWindowsPath(program.rstrip(". ").lower())
    return _IS_WINDOWS and (path.suffix in (".bat", ".cmd") or path.name in ("cmd", "cmd.exe"))


def refuse_shell_syntax(args: list[str], position: int, values: Iterable[str]) -> None:
    """Refuse the inputs in one argument, if a shell would not leave them as text."""
    if not has_shell(args[0]):
        return
    is_quoted = " " in args[position] or "\t" in args[position]  # by `subprocess.list2cmdline`
    special = _ALWAYS_SPECIAL if is_quoted else _ALWAYS_SPECIAL | _SPECIAL_UNQUOTED
    for value in values:
        if found := sorted(special.intersection(value)):
            raise ValueError(
                f"args[{position}] would hold the input {value!r}, but Windows starts {args[0]!r} "
                f"through a shell, to which {found[0]!r} is not text. Pass that input in a "
                "template, or name the program that the batch file starts."
            )


def _program_in(folder: Path, program: str) -> str:
    """Return a program's whole path if it is in the run's folder, where Windows does not look."""
    is_searched_for = not os.path.dirname(program) and not _IS_WINDOWS
    if is_searched_for or not os.path.isfile(folder / program):
        return program
    return str(folder / program)


def _wait_for(process: subprocess.Popen[bytes]) -> int:
    """Return a program's exit code. On Windows an endless wait would not hear Ctrl-C."""
    while True:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(1 if _IS_WINDOWS else None)


def execute(args: list[str], folder: Path) -> None:
    """Run a program, and raise if it fails. However this ends, it is not left running."""
    with (folder / LOG).open("wb") as log:
        try:
            process = subprocess.Popen(
                [_program_in(folder, args[0]), *args[1:]],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        except (FileNotFoundError, PermissionError) as error:
            remedy = (
                "Install it, or give its path. Each argument must be an item of its own in args."
            )
            if os.path.isfile(folder / args[0]):
                remedy = (
                    "The file is there: make it executable, or name its interpreter first. A "
                    "script's first line must be #! and the interpreter, with a Unix line end."
                )
            message = f"The program {args[0]!r} cannot be started: {error.strerror}. {remedy}"
            raise stopping(type(error)(message)) from None
    try:
        code = _wait_for(process)
    except BaseException as error:  # a timeout, or Ctrl-C
        end(process, _SECONDS_TO_END)
        error.add_note(describe_log(folder))
        raise
    if code != 0:
        raise RuntimeError(f"The program ended with {describe_exit(code)}.\n{describe_log(folder)}")
