"""Finished runs on disk: one file a run, in a folder for each simulator.

docs/saving.md describes the format.
"""

import json
import os
import uuid
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._core.linalg import Array
from ._keys import default_id, digest

FORMAT = 1

_DAMAGE = (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile)


def _read_run(path: Path) -> tuple[str, Array] | None:
    """Return a file's key and output, or None if it is absent or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as saved:
            version = int(saved["format"])
            if version <= FORMAT:
                return str(saved["inputs"]), saved["output"]
    except _DAMAGE:
        return None
    raise ValueError(
        f"{path} is in run cache format {version}, and this version of skfkrig reads formats "
        f"up to {FORMAT}. Upgrade skfkrig."
    )


@dataclass(frozen=True)
class Cache:
    """The runs of one simulator."""

    folder: Path
    simulator_id: str

    @classmethod
    def at(cls, cache_dir: Any, simulator: Any, simulator_id: Any) -> "Cache":
        """Locate a simulator's folder, whose name holds none of the user's text."""
        simulator_id = default_id(simulator) if simulator_id is None else str(simulator_id)
        root = Path(cache_dir).expanduser().absolute()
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

    def _temporary_path(self) -> Path:
        """Return a name that no other process will choose."""
        return self.folder / f"{uuid.uuid4().hex}.part"

    def store(self, key: str, output: Array) -> None:
        """Write a run under a temporary name, and rename it once it is on the disk."""
        temporary = self._temporary_path()
        with temporary.open("wb") as file:
            np.savez(file, format=FORMAT, simulator_id=self.simulator_id, inputs=key, output=output)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(self.path(key))

    def load(self, key: str) -> Array | None:
        """Return a run's output, if it is there."""
        run = _read_run(self.path(key))
        if run is None:
            return None
        stored_key, output = run
        return output if stored_key == key else None

    def runs(self) -> Iterator[tuple[Any, Array]]:
        """Yield every stored run's inputs and output."""
        for path in sorted(self.folder.glob("*.npz")):
            run = _read_run(path)
            if run is None:
                continue
            key, output = run
            inputs = key.splitlines()[0]  # without a replicate's number
            yield json.loads(inputs), output
