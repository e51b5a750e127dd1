"""Calling a simulator once, and the program of a child process that does so on request.

This file is also run as a script. It imports nothing of the package, so a child starts quickly
unless it has a handover to load. Requests come down its standard input. Replies go to a file, since
its output is the simulator's.
"""

import _thread
import os
import pickle
import queue
import shutil
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing import current_process
from pathlib import Path
from typing import Any

# A reply is one of these kinds, with its content.
READY = "ready"  # the simulator has been loaded: what its handover returned
RETURNED = "returned"  # what the simulator returned
RAISED = "raised"  # the exception's own lines, and its whole traceback
DIED = "died"  # the same two texts, for a process that crashed or ran out of time
STOPS = "stops"  # an exception that ends the job, since every run would meet it

Reply = tuple[str, Any]

SCRIPT = __file__  # what a parent starts
END = "end"  # a request to end the run, where there is no signal for that
LOADING = "SKFKRIG_LOADING_SIMULATOR"  # an environment variable, set while a child does so
SECONDS_TO_END = 3.0  # to clean up and say where it hung; a child stuck in C code uses them all


@dataclass(frozen=True)
class Packed:
    """A simulator as pickles, for another process. The other two are called there once."""

    simulator: bytes
    initializer: bytes | None = None  # joblib's, before the simulator is loaded
    handover: bytes | None = None  # gives the simulator's modules the caller's variables, after it


class Ended(BaseException):
    """The run was ended from outside. No `except Exception` of a simulator's swallows this."""


def stopping(error: Exception) -> Exception:
    """Mark an error as one that ends the job, and not one run."""
    error.stops_job = True  # type: ignore[attr-defined]
    return error


def call(simulator: Callable[[Any], Any], row: Any) -> Reply:
    """Run a simulator at one row."""
    try:
        return RETURNED, simulator(row)
    except (Exception, SystemExit, Ended) as error:
        if getattr(error, "stops_job", False):
            return STOPS, error
        if isinstance(error, Ended):
            lines = "\n".join(getattr(error, "__notes__", []))
        else:
            lines = "".join(traceback.format_exception_only(error))
        return RAISED, (lines.strip(), traceback.format_exc())


def load(packed: bytes) -> Callable[..., Any]:
    """Return the simulator that another process has pickled."""
    try:
        return pickle.loads(packed)
    except Exception as error:
        raise ImportError(
            f"A worker process could not load the simulator: {type(error).__name__}: {error}. "
            "Install its module where the workers run, or define it in the script or notebook "
            "that starts the job."
        ) from error


def _prepare(packed: Packed) -> Any:
    """Make this process ready for runs, and return what the handover does."""
    os.environ[LOADING] = "1"
    if packed.initializer is not None:
        try:
            pickle.loads(packed.initializer)()
        except Exception:
            message = f"joblib's initializer failed in a worker process.\n{traceback.format_exc()}"
            raise RuntimeError(message) from None
    load(packed.simulator)
    found = None if packed.handover is None else load(packed.handover)()
    del os.environ[LOADING]
    return found


def _pack(reply: Reply) -> bytes:
    """Return a reply's bytes. An output that cannot be pickled goes as numbers, or else as text."""
    import cloudpickle  # only now is the parent's search path in place

    try:
        return cloudpickle.dumps(reply)
    except Exception:
        import numpy as np

        kind, content = reply
        try:
            return pickle.dumps((kind, np.array(content, dtype=float)))
        except (TypeError, ValueError):
            return pickle.dumps((kind, repr(content)))


def _send(reply: Reply, path: Path) -> None:
    """Write a reply, which appears at `path` only when it is whole."""
    sys.stdout.flush()
    sys.stderr.flush()
    temporary = path.with_suffix(".part")
    temporary.write_bytes(_pack(reply))
    temporary.replace(path)


class _Server:
    """A child process's state: it loads the simulator, and runs it at each row that comes."""

    def __init__(self, reply_path: Path) -> None:
        self.reply_path = reply_path
        self.pipe = os.fdopen(os.dup(0), "rb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # or a program might read the requests
        self.requests = queue.SimpleQueue[tuple[bytes, bytes] | None]()
        self.is_running = True
        self.is_ended = False
        self.is_orphan = False

    def serve(self) -> None:
        # The parent's key lets it use a multiprocessing.Manager, as joblib's workers can.
        sys.path[:], current_process().authkey, parts = pickle.load(self.pipe)
        packed = Packed(*parts)
        threading.Thread(target=self.listen, daemon=True).start()
        signal.signal(signal.SIGTERM, self.end)
        if hasattr(os, "register_at_fork"):  # the simulator's own processes end as usual
            os.register_at_fork(
                after_in_child=partial(signal.signal, signal.SIGTERM, signal.SIG_DFL)
            )
        found = _prepare(packed)
        self.is_running = False
        _send((READY, found), self.reply_path)

        kind = READY
        while not self.is_ended and (request := self.requests.get()) is not None:
            row, store = request
            self.is_running = True
            # Each run gets a fresh copy, so none depends on which runs shared its process.
            kind, content = call(load(packed.simulator), pickle.loads(row))
            self.is_running = False
            _send((kind, content), self.reply_path)
        if self.is_orphan and kind == RETURNED and not self.is_ended:
            pickle.loads(store)(content)  # the parent may have died before it could

    def end(self, *_: object) -> None:
        """Interrupt the run, once: a second signal must not cut its cleaning up short."""
        if not self.is_ended:
            self.is_ended = True
            raise Ended

    def listen(self) -> None:
        """Pass requests on. If the parent dies, leave no run behind."""
        with suppress(EOFError, pickle.UnpicklingError):
            while (request := pickle.load(self.pipe)) is not None:
                if request == END:
                    _thread.interrupt_main(signal.SIGTERM)
                self.requests.put(None if request == END else request)
            self.requests.put(None)
            return
        self.is_orphan = True
        is_waiting = not self.requests.empty()
        self.requests.put(None)
        if not (self.is_running or is_waiting):
            return
        if hasattr(os, "killpg"):
            os.killpg(0, signal.SIGTERM)
            time.sleep(SECONDS_TO_END)
            os.killpg(0, signal.SIGKILL)
        else:
            self.is_ended = True  # so that what the disturbed run returns is not stored
            _kill_descendants()
        os._exit(1)


def _kill_descendants() -> None:
    """End the programs of a run on Windows, which would else outlive this process."""
    import psutil

    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            process.kill()


def _main(reply_path: Path) -> None:
    server = _Server(reply_path)
    try:
        server.serve()
    except (ImportError, RuntimeError, KeyboardInterrupt) as error:
        _send((STOPS, error), reply_path)
    except (Ended, EOFError):  # the parent has ended it, or has gone
        pass
    if server.is_orphan:
        shutil.rmtree(reply_path.parent, ignore_errors=True)


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
