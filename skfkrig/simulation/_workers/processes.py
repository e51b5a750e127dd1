"""Ending a process with all that it started, and saying how one ended."""

import os
import signal
import subprocess
from collections.abc import Callable
from contextlib import suppress

import psutil


def end(
    process: subprocess.Popen[bytes], grace: float, ask_child: Callable[[], None] | None = None
) -> None:
    """Ask a process and its descendants to end, and kill those left after `grace` seconds.

    A child of the package's leads a group, which holds the descendants whose parents have gone. Its
    family tree holds those that have left the group. On Windows, which has no groups and whose
    `terminate` kills at once, such a child is asked by `ask_child`.
    """
    family = []
    if process.poll() is None:
        with suppress(psutil.Error):
            family = psutil.Process(process.pid).children(recursive=True)
    try:
        if ask_child is None:
            process.terminate()
        elif not _signal_group(process, "SIGTERM"):
            ask_child()
        with suppress(subprocess.TimeoutExpired):
            process.wait(grace)
    finally:
        if ask_child is not None:
            _signal_group(process, "SIGKILL")
        process.kill()
        for descendant in family:
            with suppress(psutil.Error):
                descendant.kill()
        process.wait()


def _signal_group(process: subprocess.Popen[bytes], name: str) -> bool:
    """Send a signal to a process's group. Return False on Windows, which has no such groups."""
    if not hasattr(os, "killpg"):
        return False
    with suppress(ProcessLookupError, PermissionError):  # the group has ended already
        os.killpg(process.pid, getattr(signal, name))
    return True


def describe_exit(code: int) -> str:
    """Return a return code in words, such as "exit code 3" or "signal 11 (Segmentation fault)"."""
    if code >= 0:
        return f"exit code {code}"
    return f"signal {-code} ({signal.strsignal(-code)})"
