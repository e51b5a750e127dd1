"""The record in each folder of a cache: the fingerprints of the simulators that have used it.

docs/saving.md describes it.
"""

import json
import platform
import shutil
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from .cache import FORMAT, Cache, check_format
from .descriptions import TALLIES
from .fingerprint import IMPORTED, Fingerprint
from .keys import digest

RECORD_NAME = "simulator.json"
PYTHON = ".".join(platform.python_version_tuple()[:2])

Version = dict[str, list[str | None]]  # the digests that each variable of one simulator has had


@dataclass
class Record:
    """Whose runs a folder holds. A damaged record has no version, and so knows no simulator."""

    simulator_id: str
    name: str | None  # of the function, if the id is a default one
    is_chosen: bool  # the user has passed this id
    python: str = PYTHON
    versions: list[Version] = field(default_factory=list)
    scratch: list[str] = field(default_factory=list)  # counts and lists that runs add to

    def add_version(self, found: Fingerprint) -> None:
        """Let one more simulator use the folder."""
        self.versions.append({path: [value] for path, value in found.items()})
        self.python = PYTHON

    def differences(self, found: Fingerprint) -> list[list[str]]:
        """Return, for each version, the paths in which a fingerprint differs from it."""
        return [self._differences(version, found) for version in self.versions]

    def _differences(self, version: Version, found: Fingerprint) -> list[str]:
        unloaded = _imported_by_one(version, found)
        return [
            path
            for path in sorted(version.keys() | found.keys())
            if not _agree(version, found, path)
            and not self._is_scratch(path)
            and path not in unloaded
        ]

    def _is_scratch(self, path: str) -> bool:
        if "__annotate_func__" in path:  # only in older records, and it moves with every comment
            return True
        return any(f"{path}.".startswith(f"{scratch}.") for scratch in self.scratch)

    def knows(self, found: Fingerprint) -> bool:
        """Tell whether a simulator is one of the versions."""
        return [] in self.differences(found)

    def has_varied(self, path: str) -> bool:
        """Tell whether the versions already differ in a path."""
        return len({version[path][0] for version in self.versions if path in version}) > 1

    def add_own_changes(self, before: Fingerprint, after: Fingerprint) -> None:
        """Let a known simulator stay known in the state that its runs have left."""
        version = self.versions[self.differences(before).index([])]
        for path in _imported_by_one(version, after) & after.keys():
            version[path] = [after[path]]
        for path in self._differences(version, after):  # sorted, so a holder comes first
            if self._is_scratch(path):
                continue
            digests = version.setdefault(path, [None])
            if digests[0] in TALLIES and len(digests) > 1:  # a list that is filled once is none
                self.scratch.append(path)
            else:
                digests.append(after.get(path))


def _agree(version: Version, found: Fingerprint, path: str) -> bool:
    known = version.get(path, [None])
    return found.get(path) in known or (path in found.former and found.former[path] in known)


def _imported_by_one(version: Version, found: Fingerprint) -> set[str]:
    """Return the paths within modules that only one side had loaded, and so cannot be compared."""
    variables = version.keys() ^ found.keys()
    return {
        path
        for path in variables
        if path.startswith(IMPORTED) and path.partition(".")[0] in variables
    }


def _damaged() -> Record:
    return Record("", None, is_chosen=False)


def read_record(folder: Path) -> Record | None:
    """Return a folder's record, or None if it has none."""
    path = folder / RECORD_NAME
    try:
        saved = json.loads(path.read_bytes())
        version = int(saved.pop("format"))
        if version <= FORMAT:
            record = Record(**saved)
            record.differences(Fingerprint())  # raises if a part is of the wrong kind
            return record if digest(record.simulator_id) == folder.name else _damaged()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except Exception:
        return _damaged()
    check_format(path, version)
    return None


def _text_of(record: Record) -> bytes:
    return json.dumps({"format": FORMAT} | asdict(record), indent=1).encode()


def write_record(cache: Cache, record: Record) -> None:
    """Replace a folder's record."""
    with suppress(OSError):  # a cache that is read-only can still be read
        cache.write(cache.folder / RECORD_NAME, _text_of(record))


def claim(cache: Cache, record: Record) -> Record:
    """Give a folder to a simulator unless it has an owner, and return the owner's record."""
    if not cache.folder.exists():
        _create(cache, record)
    owner = read_record(cache.folder)
    if owner is not None:
        return owner
    if any(run.version > 1 for run in cache.stored()):  # only format 1 had no record
        return _damaged()
    write_record(cache, record)
    return record


def _create(cache: Cache, record: Record) -> None:
    """Make a folder and its record in one step, so that of jobs that start together one wins."""
    draft = Cache(cache.folder.with_name(f"{uuid.uuid4().hex}.part"), cache.simulator_id)
    try:
        draft.folder.mkdir(parents=True)
        draft.write(draft.folder / RECORD_NAME, _text_of(record))
        draft.folder.rename(cache.folder)
    except OSError:  # another job has won; or it is read-only, which `Cache.prepare` says
        shutil.rmtree(draft.folder, ignore_errors=True)
