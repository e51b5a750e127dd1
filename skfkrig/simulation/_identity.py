"""Which folder of a cache belongs to a simulator, and the warning when the simulator has changed.

Each folder holds a record of the fingerprints of those that have used it. docs/saving.md describes
it.
"""

import json
import platform
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from .._inputs.checks import listed, warn
from ._cache import FORMAT, Cache, check_format
from ._fingerprint import CODE, TALLIES, Fingerprint, fingerprint
from ._keys import base_name, default_id, digest
from ._report import SimulationWarning

_RECORD_NAME = "simulator.json"
_SUFFIX_LENGTH = 12  # hex digits that tell apart the simulators of one name, and can be copied
_PYTHON = ".".join(platform.python_version_tuple()[:2])


@dataclass
class _Record:
    """Whose runs a folder holds."""

    simulator_id: str
    name: str | None  # of the function, if the id is a default one
    is_chosen: bool  # the user has passed this id
    python: str = _PYTHON
    # For each version of the simulator, the digests that each of its variables has had.
    versions: list[dict[str, list[str | None]]] = field(default_factory=list)
    scratch: list[str] = field(default_factory=list)  # counts and lists that runs add to

    def add_version(self, found: Fingerprint) -> None:
        self.versions.append({path: [value] for path, value in found.items()})

    def differences(self, found: Fingerprint) -> list[list[str]]:
        """Return, for each version, the variables in which a fingerprint differs from it."""
        return [
            [
                path
                for path in sorted(version.keys() | found.keys())
                if found.get(path) not in version.get(path, [None]) and not self.is_scratch(path)
            ]
            for version in self.versions
        ]

    def knows(self, found: Fingerprint) -> bool:
        return [] in self.differences(found)

    def is_scratch(self, path: str) -> bool:
        if "__annotate_func__" in path:  # only in older records, and it moves with every comment
            return True
        return any(f"{path}.".startswith(f"{scratch}.") for scratch in self.scratch)


def _read_record(folder: Path) -> _Record | None:
    """Return a folder's record, or None if it has none. A damaged one matches no simulator."""
    path = folder / _RECORD_NAME
    try:
        saved = json.loads(path.read_bytes())
        version = int(saved.pop("format"))
        if version <= FORMAT:
            return _Record(**saved)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return _Record("", None, is_chosen=False)
    check_format(path, version)
    return None


def _text_of(record: _Record) -> bytes:
    return json.dumps({"format": FORMAT} | asdict(record), indent=1).encode()


def _rewrite(cache: Cache, record: _Record) -> None:
    with suppress(OSError):  # a cache that is read-only can still be read
        cache.write(cache.folder / _RECORD_NAME, _text_of(record))


def _claim(cache: Cache, record: _Record, found: Fingerprint) -> bool:
    """Give a folder to a simulator, unless it has an owner. One of format 1 has none yet."""
    record.add_version(found)
    with suppress(OSError):
        cache.folder.mkdir(parents=True, exist_ok=True)
    try:
        with (cache.folder / _RECORD_NAME).open("xb") as file:
            file.write(_text_of(record))
    except FileExistsError:
        return False
    except OSError:
        return True  # read-only: `Cache.prepare` says so if a run must be stored
    return True


@dataclass(eq=False)
class Owner:
    """A simulator, with its folder in a cache."""

    simulator: Callable[[Any], Any]
    cache: Cache
    found: Fingerprint

    @classmethod
    def find(cls, cache_dir: Any, simulator: Callable[[Any], Any], simulator_id: Any) -> "Owner":
        """Return a simulator's folder, and warn if another version of it has runs there."""
        root = Path(cache_dir).expanduser().absolute()
        found = fingerprint(simulator)
        if simulator_id is None:
            cache = _default_cache(root, simulator, found)
        else:
            cache = _chosen_cache(Cache.at(root, str(simulator_id)), found)
        return cls(simulator, cache, found)

    def note_own_changes(self) -> None:
        """Record what runs have changed, such as a counter, so that it makes no new simulator."""
        before, self.found = self.found, fingerprint(self.simulator)
        record = _read_record(self.cache.folder)
        if self.found == before or record is None or not record.knows(before):
            return
        number = record.differences(before).index([])
        for path in record.differences(self.found)[number]:  # sorted, so a holder comes first
            if record.is_scratch(path):
                continue
            if before.get(path) in TALLIES:
                record.scratch.append(path)
            else:
                record.versions[number].setdefault(path, [None]).append(self.found.get(path))
        _rewrite(self.cache, record)


def _chosen_cache(cache: Cache, found: Fingerprint) -> Cache:
    """Return the folder of an id that the user has passed, whatever the simulator now is."""
    if _claim(cache, _Record(cache.simulator_id, None, is_chosen=True), found):
        return cache
    record = _read_record(cache.folder)
    if record is None or (record.is_chosen and record.knows(found)):
        return cache
    # Passing a default id is how a user answers the warning below, and needs no second one.
    is_news = record.is_chosen and cache.count() > 0
    change = _describe_change(record, found)
    record.simulator_id, record.is_chosen = cache.simulator_id, True
    record.add_version(found)
    _rewrite(cache, record)
    if is_news:
        _warn(
            f"The simulator under simulator_id={cache.simulator_id!r} has changed: {change}. Its "
            f"{cache.count()} cached runs are reused, as the id asks. If its outputs have changed, "
            "stop and pass a new simulator_id. This is said once."
        )
    return cache


def _default_cache(root: Path, simulator: Callable[[Any], Any], found: Fingerprint) -> Cache:
    """Return the folder of this very simulator, among those of the same name."""
    name, first_id = base_name(simulator), default_id(simulator)
    namesakes = []
    for folder in sorted(path.parent for path in root.glob(f"*/{_RECORD_NAME}")):
        record = _read_record(folder)
        if record is not None and folder.name == digest(first_id):
            namesakes.append((Cache(folder, first_id), record))
        elif record is not None and record.name == name:
            namesakes.append((Cache(folder, record.simulator_id), record))
    own = [cache for cache, record in namesakes if record.knows(found)]
    if own:
        return max(own, key=Cache.count)

    first = Cache.at(root, first_id)
    if _claim(first, _Record(first_id, name, is_chosen=False), found):
        return first
    others = [pair for pair in namesakes if pair[0].simulator_id.startswith(first_id)]
    others = [(cache, record) for cache, record in others if cache.count() > 0]
    if others:
        cache, record = max(others, key=lambda pair: pair[0].folder.stat().st_mtime)
        _warn(
            f"The simulator is not the one that made the {cache.count()} runs in cache_dir: "
            f"{_describe_change(record, found)}. Those runs are kept, but not used. If its outputs "
            f"are still the same, stop and pass simulator_id={cache.simulator_id!r} to reuse them."
        )
    suffix = digest(json.dumps(found, sort_keys=True))[:_SUFFIX_LENGTH]
    cache = Cache.at(root, f"{first_id} {suffix}")
    _claim(cache, _Record(cache.simulator_id, name, is_chosen=False), found)
    return cache


def _describe_change(record: _Record, found: Fingerprint) -> str:
    if not record.versions:
        return f"their {_RECORD_NAME} is damaged"
    if record.python != _PYTHON:
        return f"its code cannot be compared with that under Python {record.python}"
    paths = min(record.differences(found), key=len)
    if not paths or CODE in paths or "" in paths:
        return "its code differs"
    return f"it differs in {listed(path.replace('.[', '[') for path in paths)}"


def _warn(message: str) -> None:
    warn(SimulationWarning(message))
