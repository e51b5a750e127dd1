"""A run's folder: finding a new one, and what an external program leaves in it."""

import json
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from ._cache.keys import digest

LOG = "log.txt"
INPUTS = "inputs.json"
_UNREAD = ".unread"  # the program has finished, but its output has not been read

_NAME_LENGTH = 16  # hex digits of the inputs' digest; a clash only moves on to the next number
_TAIL_LINES = 15
_TAIL_BYTES = 2000  # a log may be gigabytes long, and have no line breaks


def new_folder(workdir: Path, key: str) -> Path:
    """Make a folder that no other run has, and whose name holds none of the user's text."""
    workdir.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        folder = _folder(workdir, key, number)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def _folder(workdir: Path, key: str, number: int) -> Path:
    return workdir / f"{digest(key)[:_NAME_LENGTH]}-{number}"


def mark_unread(folder: Path, task: str, reader: str) -> None:
    """Note that a run has finished: what the program was given, and what failed to read it."""
    (folder / _UNREAD).write_text(json.dumps([task, reader]), encoding="utf-8")


def take_unread(workdir: Path, key: str, task: str) -> Iterator[tuple[Path, str]]:
    """Yield the folders of this task's unread runs, each with what failed to read it."""
    for number in count(1):
        folder = _folder(workdir, key, number)
        if not folder.exists():
            return
        try:
            marked_task, reader = json.loads((folder / _UNREAD).read_bytes())
            if marked_task != task:
                continue
            (folder / _UNREAD).unlink()  # of two replicates at once, only one succeeds in this
        except (OSError, ValueError):
            continue
        yield folder, reader


def describe_log(folder: Path) -> str:
    """Return where a run's log is, and its last lines."""
    path = folder / LOG
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            text = file.read(_TAIL_BYTES).decode(errors="replace")
    except OSError:
        return f"The log {path} is gone."
    lines = [line for line in text.splitlines() if line.strip()][-_TAIL_LINES:]
    if not lines:
        return f"The log {path} is empty."
    return "\n".join([f"The log {path} ends:", *(f"| {line}" for line in lines)])
