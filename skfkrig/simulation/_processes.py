"""Ending a process with all that it started, and saying how one ended."""

import os
import signal
import subprocess
from contextlib import suppress

import psutil


def end(process: subprocess.Popen[bytes], grace: float, leads_group: bool = False) -> None:
    """Ask a process and its descendants to end, and kill those left after `grace` seconds.

    If it leads a group, that holds the descendants whose parents have gone. Its family tree holds
    those that have left the group.
    """
    family = []
    if process.poll() is None:
        with suppress(psutil.Error):
            family = psutil.Process(process.pid).children(recursive=True)
    try:
        if not (leads_group and _signal_group(process, "SIGTERM")):
            process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(grace)
    finally:
        if leads_group:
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
