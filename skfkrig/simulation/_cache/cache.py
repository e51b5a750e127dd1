"""Finished runs on disk: one file a run, in a folder for each simulator.

docs/saving.md describes the format.
"""

import io
import json
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from ..._core.linalg import Array
from .._outputs import Output, Part
from .keys import digest

FORMAT = 2

_ENTRY_COUNT = slice(-12, -10)  # where the last record of a zip file counts its entries
_ARRAYS = [field.name for field in fields(Part)]


def check_format(path: Path, version: int) -> None:
    """Refuse a file from a later release."""
    if version > FORMAT:
        raise ValueError(
            f"{path} is in run cache format {version}, and this version of skfkrig reads formats "
            f"up to {FORMAT}. Upgrade skfkrig."
        )


def _entries_of(output: Output) -> dict[str, Any]:
    """Return the arrays that a run's file holds. Users' names go in JSON, not in the archive's."""
    entries: dict[str, Any] = {"names": json.dumps(list(output))}
    for number, part in enumerate(output.values()):
        for name in _ARRAYS:
            if getattr(part, name) is not None:
                entries[f"{name}{number}"] = getattr(part, name)
    return entries


def _output_of(saved: Mapping[str, Array], version: int) -> Output:
    if version == 1:
        return {None: Part(saved["output"])}
    output = {}
    for number, name in enumerate(json.loads(str(saved["names"]))):
        arrays = {each: saved[f"{each}{number}"] for each in _ARRAYS if f"{each}{number}" in saved}
        output[name] = Part(**arrays)
    return output


def _is_whole(content: bytes) -> bool:
    """Tell whether an archive lists all its entries, and each has its checksum."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        n_entries = int.from_bytes(content[_ENTRY_COUNT], "little")
        return len(archive.namelist()) == n_entries and archive.testzip() is None


class StoredRun(NamedTuple):
    """What a run's file holds."""

    version: int
    key: str
    output: Output


def _read_run(path: Path) -> StoredRun | None:
    """Return a file's run, or None if it is absent or damaged."""
    try:
        content = path.read_bytes()
        if not _is_whole(content):
            return None
        with np.load(io.BytesIO(content)) as saved:
            version = int(saved["format"])
            if version <= FORMAT:
                return StoredRun(version, str(saved["inputs"]), _output_of(saved, version))
    except Exception:  # each wrong byte has an error of its own, in zipfile, zlib or NumPy
        return None
    check_format(path, version)
    return None


def _age(path: Path) -> tuple[int, str]:
    return path.stat().st_mtime_ns, path.name


@dataclass(frozen=True)
class Cache:
    """The runs of one simulator."""

    folder: Path
    simulator_id: str

    @classmethod
    def at(cls, root: Path, simulator_id: str) -> "Cache":
        """Locate an id's folder, whose name holds none of the user's text."""
        return cls(root / digest(simulator_id), simulator_id)

    def prepare(self) -> None:
        """Make the folder, and fail now if a run could not be stored in it."""
        self.folder.mkdir(parents=True, exist_ok=True)
        probe = self._temporary_path()
        probe.touch()
        probe.unlink()

    def path(self, key: str) -> Path:
        """Return a run's file."""
        return self.folder / f"{digest(key)}.npz"

    def count(self) -> int:
        """Return the number of stored runs."""
        return sum(1 for _ in self.folder.glob("*.npz"))

    def _temporary_path(self) -> Path:
        """Return a name that no other process will choose."""
        return self.folder / f"{uuid.uuid4().hex}.part"

    def write(self, path: Path, content: bytes) -> None:
        """Write a file under a temporary name, and rename it once it is on the disk."""
        temporary = self._temporary_path()
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)

    def store(self, key: str, output: Output) -> None:
        """Write a run."""
        archive = io.BytesIO()
        np.savez(
            archive,
            format=FORMAT,
            simulator_id=self.simulator_id,
            inputs=key,
            **_entries_of(output),
        )
        self.write(self.path(key), archive.getvalue())

    def set_aside(self, key: str, returned: Any) -> Path:
        """Pickle what could not be read as an output. Only the user ever loads the file."""
        path = self.path(key).with_suffix(".pkl")
        self.write(path, cloudpickle.dumps(returned))
        return path

    def load(self, key: str) -> Output | None:
        """Return a run's output, if it is there."""
        run = _read_run(self.path(key))
        return run.output if run is not None and run.key == key else None

    def stored(self) -> Iterator[StoredRun]:
        """Yield every run whose file is whole, the oldest first."""
        for path in sorted(self.folder.glob("*.npz"), key=_age):
            if (run := _read_run(path)) is not None:
                yield run

    def runs(self) -> Iterator[tuple[Any, Output]]:
        """Yield every stored run's inputs and output."""
        for run in self.stored():
            inputs = run.key.splitlines()[0]  # without a replicate's number
            yield json.loads(inputs), run.output
