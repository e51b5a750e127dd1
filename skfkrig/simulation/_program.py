"""Starting an external program, and waiting for it."""

import os
import subprocess
from pathlib import Path

from ._child import stopping
from ._folders import LOG, describe_log
from ._processes import describe_exit, end

_SECONDS_TO_END = 2.0  # for a program to give back its licence; less than its own parent is given


def execute(args: list[str], folder: Path) -> None:
    """Run a program, and raise if it fails. However this ends, it is not left running."""
    with (folder / LOG).open("wb") as log:
        try:
            process = subprocess.Popen(
                args,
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
        code = process.wait()
    except BaseException as error:  # a timeout, or Ctrl-C
        end(process, _SECONDS_TO_END)
        error.add_note(describe_log(folder))
        raise
    if code != 0:
        raise RuntimeError(f"The program ended with {describe_exit(code)}.\n{describe_log(folder)}")
