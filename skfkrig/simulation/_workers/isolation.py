"""Runs in child processes, so that one which hangs or crashes takes no other with it."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass, field
from functools import partial
from multiprocessing import current_process
from pathlib import Path
from typing import Any

import cloudpickle
import psutil

from .child import DIED, END, LOADING, RAISED, READY, SCRIPT, SECONDS_TO_END, STOPS, Packed, Reply

# A parent looks for the reply after this share of the time so far, within these limits in
# seconds. That delays a quick run little, and a long one wakes the parent seldom.
_PAUSE_SHARE = 0.1
_SHORTEST_PAUSE = 1e-4
_LONGEST_PAUSE = 0.05

# Loading is not held to the timeout, but to this much more: imports from a busy disk can be slow.
_SECONDS_TO_LOAD = 300


class _Child:
    """A process that runs one simulator, a row at a time."""

    def __init__(self, environment: dict[str, str]) -> None:
        if LOADING in os.environ:  # or each child would start another
            raise RuntimeError(
                "Importing the simulator's module starts a job. Put the job under "
                '`if __name__ == "__main__":`'
            )
        self.reply_path = Path(tempfile.mkdtemp(prefix="skfkrig-")) / "reply"
        self.process = subprocess.Popen(
            [sys.executable, "-P", *["-O"] * sys.flags.optimize, SCRIPT, self.reply_path],
            stdin=subprocess.PIPE,
            env=os.environ | environment,
            start_new_session=True,
        )

    def load(self, packed: Packed, timeout: float | None) -> Reply:
        """Send the simulator, and return READY or STOPS."""
        limit = None if timeout is None else timeout + _SECONDS_TO_LOAD
        kind, content = self.ask(
            (sys.path, bytes(current_process().authkey), astuple(packed)), limit
        )
        if kind == DIED:
            return STOPS, ImportError(f"A worker could not load the simulator. {content[0]}")
        return kind, content

    def ask(self, request: Any, timeout: float | None) -> Reply:
        """Send a request, and wait for the reply, the child's death or the timeout."""
        self._send(request)
        start = time.monotonic()
        while True:
            code = self.process.poll()  # first, so that a last reply is not missed
            elapsed = time.monotonic() - start
            reply = self._take_reply()
            if reply is not None:
                return reply
            if code is not None:
                reason = f"The worker process died, with {describe_exit(code)}."
                return DIED, (reason, reason)
            if timeout is not None and elapsed > timeout:
                return self._time_out(timeout)
            time.sleep(min(_SHORTEST_PAUSE + _PAUSE_SHARE * elapsed, _LONGEST_PAUSE))

    def _send(self, request: Any) -> None:
        """Send a request; None asks the child to exit."""
        assert self.process.stdin is not None
        with suppress(OSError, ValueError):  # it has died, which the caller will find
            pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()

    def _take_reply(self) -> Reply | None:
        try:
            data = self.reply_path.read_bytes()
            self.reply_path.unlink()
        except FileNotFoundError:
            return None
        try:
            return pickle.loads(data)
        except Exception as error:
            return STOPS, TypeError(
                f"What the simulator returned cannot leave its worker process: {error}. "
                "Return numbers or arrays."
            )

    def _end(self) -> None:
        end(self.process, SECONDS_TO_END, ask_child=partial(self._send, END))

    def _time_out(self, timeout: float) -> Reply:
        """End the run, and report where it was. What it returns once disturbed is not trusted."""
        self._end()
        reason = f"The run timed out: it was ended at the timeout of {timeout:g} s."
        reply = self._take_reply()
        if reply is None or reply[0] != RAISED:
            return DIED, (reason, reason)
        last_words, trace = reply[1]
        return DIED, (f"{reason}\n{last_words}".strip(), trace + reason)

    def close(self, is_idle: bool) -> None:
        """End the process. An idle one may first exit by itself, and run its exit handlers."""
        assert self.process.stdin is not None
        if is_idle:
            self._send(None)
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(SECONDS_TO_END)
        self._end()
        with suppress(OSError):
            self.process.stdin.close()
        shutil.rmtree(self.reply_path.parent, ignore_errors=True)


def call_in_new_process(function: Callable[[], Any], simulator: bytes) -> Any:
    """Return what a function gives in a child that has loaded a simulator; None if it cannot."""
    child = _Child({})
    kind = DIED
    try:
        kind, content = child.load(Packed(simulator, handover=pickle.dumps(function)), timeout=0)
    finally:
        child.close(is_idle=kind == READY)
    return content if kind == READY else None


@dataclass
class _Pool:
    """One job's children in this process. They are reused, since a start repeats the imports."""

    idle: list[_Child] = field(default_factory=list)
    busy: list[_Child] = field(default_factory=list)
    is_closed: bool = False


# By the job's id, since a task on a cluster's worker can bring nothing else that lasts.
_POOLS: dict[str, _Pool] = {}
_LOCK = threading.Lock()


def run_in_child(
    job_id: str,
    packed: Packed,
    row: Any,
    store: Callable[[Any], Any],
    timeout: float | None,
    environment: dict[str, str],
) -> Reply:
    """Run a packed simulator at a row, in a child that makes no other run meanwhile.

    The child calls `store` on what was returned only if this process dies.
    """
    with _LOCK:
        pool = _POOLS.setdefault(job_id, _Pool())
        if pool.is_closed:
            return STOPS, RuntimeError("The job has ended.")
        is_new = not pool.idle
        child = _Child(environment) if is_new else pool.idle.pop()
        pool.busy.append(child)

    kind, content = child.load(packed, timeout) if is_new else (READY, None)
    if kind == READY:
        kind, content = child.ask((cloudpickle.dumps(row), pickle.dumps(store)), timeout)

    with _LOCK:
        if pool.is_closed:  # the run was disturbed, so its output is not to be trusted
            return STOPS, RuntimeError("The job has ended.")
        pool.busy.remove(child)
        if kind not in (DIED, STOPS):
            pool.idle.append(child)
            return kind, content
    child.close(is_idle=False)
    return kind, content


def close_children(job_id: str) -> None:
    """End a job's children in this process, with any runs under way, and let it start no more."""
    with _LOCK:
        pool = _POOLS.setdefault(job_id, _Pool())
        closings = [(child, True) for child in pool.idle] + [(child, False) for child in pool.busy]
        pool.idle, pool.busy, pool.is_closed = [], [], True
    # Side by side, since each may take its time to end.
    threads = [threading.Thread(target=_Child.close, args=closing) for closing in closings]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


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
