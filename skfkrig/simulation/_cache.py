"""Finished runs on disk: one file a run, in a folder for each simulator.

docs/saving.md describes the format.
"""

import hashlib
import json
import os
import uuid
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import plain

FORMAT = 1


def _digest(text: str | bytes) -> str:
    return hashlib.sha256(text.encode() if isinstance(text, str) else text).hexdigest()[:32]


def _default_id(simulator: Any) -> str:
    """Return a callable's qualified name, with what tells lambdas and partials apart."""
    if isinstance(simulator, partial):
        with np.printoptions(threshold=2**62, floatmode="unique"):
            return (
                f"{_default_id(simulator.func)}{simulator.args}{sorted(simulator.keywords.items())}"
            )
    name = getattr(simulator, "__qualname__", type(simulator).__qualname__)
    if name.endswith("<lambda>"):
        code = simulator.__code__
        constants = [value for value in code.co_consts if not hasattr(value, "co_code")]
        held = [
            *(simulator.__defaults__ or ()),
            *(c.cell_contents for c in simulator.__closure__ or ()),
        ]
        constants += [value for value in held if isinstance(value, Real | str)]
        return f"{name} {_digest(code.co_code + repr((constants, code.co_names)).encode())}"
    return name


def _canonical(value: Any) -> Any:
    """Spell equal numbers alike, whatever their type."""
    value = plain(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value) + 0.0
        return None if np.isnan(number) else number if number == value else value
    return value if isinstance(value, str | bool | None) else repr(value)


def key_of(row: Any) -> str:
    """Return a run's inputs as JSON text that is the same exactly when they are."""
    if isinstance(row, dict):
        return json.dumps({name: _canonical(value) for name, value in row.items()}, sort_keys=True)
    return json.dumps([_canonical(value) for value in row])


def distinct_keys(rows: list[Any]) -> list[str]:
    """Return the rows' keys; replicates after the first get a second line with their number."""
    keys, seen = [], Counter[str]()
    for key in map(key_of, rows):
        keys.append(f"{key}\n{seen[key]}" if seen[key] else key)
        seen[key] += 1
    return keys


@dataclass(frozen=True)
class Cache:
    """The runs of one simulator."""

    folder: Path
    simulator_id: str

    @classmethod
    def at(cls, cache_dir: Any, simulator: Any, simulator_id: Any) -> "Cache":
        """Locate a simulator's folder, whose name holds none of the user's text."""
        simulator_id = _default_id(simulator) if simulator_id is None else str(simulator_id)
        return cls(Path(cache_dir).expanduser().absolute() / _digest(simulator_id), simulator_id)

    def prepare(self) -> None:
        """Make the folder, and fail now if a run could not be stored in it."""
        self.folder.mkdir(parents=True, exist_ok=True)
        probe = self.folder / f"{uuid.uuid4().hex}.part"
        probe.touch()
        probe.unlink()

    def path(self, key: str) -> Path:
        """Return a run's file."""
        return self.folder / f"{_digest(key)}.npz"

    def store(self, key: str, output: Array) -> None:
        """Write a run under a temporary name, and rename it once it is on the disk."""
        temporary = self.folder / f"{uuid.uuid4().hex}.part"
        with temporary.open("wb") as file:
            np.savez(file, format=FORMAT, simulator_id=self.simulator_id, inputs=key, output=output)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(self.path(key))

    def _read(self, path: Path) -> tuple[str, Array] | None:
        """Return a file's inputs and output, or None if it is absent or damaged."""
        try:
            with path.open("rb") as file, np.load(file) as saved:
                if (version := int(saved["format"])) <= FORMAT:
                    return str(saved["inputs"]), saved["output"]
        except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
            return None
        raise ValueError(
            f"{path} is in run cache format {version}, and this version of skfkrig reads formats "
            f"up to {FORMAT}. Upgrade skfkrig."
        )

    def load(self, key: str) -> Array | None:
        """Return a run's output, if it is there."""
        found = self._read(self.path(key))
        return found[1] if found and found[0] == key else None

    def runs(self) -> Iterator[tuple[Any, Array]]:
        """Yield every stored run's inputs and output."""
        for key, output in filter(None, map(self._read, sorted(self.folder.glob("*.npz")))):
            yield json.loads(key.splitlines()[0]), output
