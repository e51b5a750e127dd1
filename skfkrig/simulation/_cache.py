"""Finished runs on disk: one file a run, in a folder for each simulator.

docs/saving.md describes the format.
"""

import hashlib
import json
import os
import uuid
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import plain

FORMAT = 1

# Saved runs are found by their digests, so all that goes into one is part of the format.
_DIGEST_LENGTH = 32  # hex digits: too many for a collision, yet few enough for a short path
_NEVER_ABBREVIATE = 2**62  # an array size beyond any, for numpy's print threshold

_DAMAGE = (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile)


def _digest(text: str | bytes) -> str:
    """Return a hash that can serve as a file's name."""
    if isinstance(text, str):
        text = text.encode()
    return hashlib.sha256(text).hexdigest()[:_DIGEST_LENGTH]


def _lambda_digest(function: Any) -> str:
    """Return a hash of a lambda's code, and of the numbers and strings that it holds."""
    code = function.__code__
    # Inner functions are left out, since their text holds a memory address.
    constants = [value for value in code.co_consts if not hasattr(value, "co_code")]
    defaults = function.__defaults__ or ()
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    constants += [value for value in (*defaults, *captured) if isinstance(value, Real | str)]
    description = repr((constants, code.co_names))
    return _digest(code.co_code + description.encode())


def _default_id(simulator: Callable[..., Any]) -> str:
    """Return a callable's qualified name, with what tells lambdas and partials apart."""
    if isinstance(simulator, partial):
        keywords = sorted(simulator.keywords.items())
        with np.printoptions(threshold=_NEVER_ABBREVIATE, floatmode="unique"):
            return f"{_default_id(simulator.func)}{simulator.args}{keywords}"
    name = getattr(simulator, "__qualname__", type(simulator).__qualname__)
    if name.endswith("<lambda>"):
        return f"{name} {_lambda_digest(simulator)}"
    return name


def _canonical(value: Any) -> Any:
    """Return a value for JSON, in which equal numbers are spelt alike whatever their type."""
    value = plain(value)
    if isinstance(value, str | bool | None):
        return value
    if not isinstance(value, Real):
        return repr(value)
    number = float(value) + 0.0  # the sum turns -0.0 into 0.0
    if np.isnan(number):
        return None
    if number != value:  # such as an integer too long for a float
        return value
    return number


def key_of(row: Any) -> str:
    """Return a run's inputs as JSON text that is the same exactly when they are."""
    if isinstance(row, dict):
        return json.dumps({name: _canonical(value) for name, value in row.items()}, sort_keys=True)
    return json.dumps([_canonical(value) for value in row])


def distinct_keys(rows: list[Any]) -> list[str]:
    """Return the rows' keys; replicates after the first get a second line with their number."""
    keys = []
    times_seen = Counter[str]()
    for row in rows:
        key = key_of(row)
        replicate = times_seen[key]
        keys.append(key if replicate == 0 else f"{key}\n{replicate}")
        times_seen[key] += 1
    return keys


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
        simulator_id = _default_id(simulator) if simulator_id is None else str(simulator_id)
        root = Path(cache_dir).expanduser().absolute()
        return cls(root / _digest(simulator_id), simulator_id)

    def prepare(self) -> None:
        """Make the folder, and fail now if a run could not be stored in it."""
        self.folder.mkdir(parents=True, exist_ok=True)
        probe = self._temporary_path()
        probe.touch()
        probe.unlink()

    def path(self, key: str) -> Path:
        """Return a run's file."""
        return self.folder / f"{_digest(key)}.npz"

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
