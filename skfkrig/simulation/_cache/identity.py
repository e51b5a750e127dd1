"""Which folder of a cache belongs to a simulator, and the warning when that has changed."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..._inputs.checks import listed, warn
from .._report import SimulationWarning
from .cache import Cache
from .descriptions import CODE
from .fingerprint import Fingerprint, fingerprint, is_code
from .keys import base_name, default_id, digest
from .record import PYTHON, RECORD_NAME, Record, claim, read_record, write_record

_SUFFIX_LENGTH = 12  # hex digits that tell apart the simulators of one name, and can be copied


@dataclass(eq=False)
class Owner:
    """A simulator, with its folder in a cache."""

    simulator: Callable[[Any], Any]
    initializer: Callable[[], Any] | None  # of its workers, which may change its outputs
    cache: Cache
    found: Fingerprint

    @classmethod
    def find(
        cls,
        cache_dir: Any,
        simulator: Callable[[Any], Any],
        initializer: Callable[[], Any] | None,
        simulator_id: Any,
    ) -> "Owner":
        """Return a simulator's folder, and warn if another version of it has runs there."""
        root = Path(cache_dir).expanduser().absolute()
        found = fingerprint(simulator, initializer)
        if simulator_id is None:
            cache = _default_cache(root, simulator, found)
        else:
            cache = _chosen_cache(Cache.at(root, str(simulator_id)), found)
        return cls(simulator, initializer, cache, found)

    def note_own_changes(self) -> None:
        """Record what runs have changed, such as a counter, so that it makes no new simulator."""
        before, self.found = self.found, fingerprint(self.simulator, self.initializer)
        record = read_record(self.cache.folder)
        if self.found != before and record is not None and record.knows(before):
            record.add_own_changes(before, self.found)
            write_record(self.cache, record)


def _claimed(cache: Cache, name: str | None, found: Fingerprint) -> Record:
    """Return the record of a folder's owner, which is this simulator if there was none."""
    record = Record(cache.simulator_id, name, is_chosen=name is None)
    record.add_version(found)
    return claim(cache, record)


def _chosen_cache(cache: Cache, found: Fingerprint) -> Cache:
    """Return the folder of an id that the user has passed, whatever the simulator now is."""
    record = _claimed(cache, None, found)
    if not record.is_chosen:  # passing a default id answers a warning, and needs no second one
        record.simulator_id, record.is_chosen = cache.simulator_id, True
        record.add_version(found)
        write_record(cache, record)
        return cache

    # A variable such as a starting time differs at every start, so each is named only once.
    changes = [
        [path for path in paths if is_code(path) or not record.has_varied(path)]
        for paths in record.differences(found)
    ]
    if [] in changes:
        return cache
    n_runs, change = cache.count(), _describe_change(record, changes)
    if n_runs == 0:
        record.versions.clear()
    record.add_version(found)
    write_record(cache, record)
    if n_runs > 0:
        _warn(
            f"The simulator under simulator_id={cache.simulator_id!r} has changed: {change}. Its "
            f"{n_runs} cached runs are reused, as the id asks. If its outputs have changed, stop "
            "and pass a new simulator_id. This is said once for each edit, and for each variable."
        )
    return cache


class _Folder(NamedTuple):
    cache: Cache
    record: Record


def _default_cache(root: Path, simulator: Callable[[Any], Any], found: Fingerprint) -> Cache:
    """Return the folder of this very simulator, among those of the same name."""
    name, first = base_name(simulator), Cache.at(root, default_id(simulator))
    namesakes = list(_namesakes(root, name, first))
    own = [cache for cache, record in namesakes if record.knows(found)]
    if own:
        cache = max(own, key=Cache.count)
    elif (first_owner := _claimed(first, name, found)).knows(found):
        cache = first
    else:
        namesakes = [each for each in namesakes if each.cache != first]
        namesakes.append(_Folder(first, first_owner))
        suffix = digest(json.dumps(found, sort_keys=True))[:_SUFFIX_LENGTH]
        cache = Cache.at(root, f"{first.simulator_id} {suffix}")
        _claimed(cache, name, found)

    if cache.count() == 0:
        _warn_of_unused_runs(namesakes, first.simulator_id, found)
    elif found.unread:
        raise ValueError(
            f"The cache cannot tell whether this is the simulator that made its {cache.count()} "
            f"runs, since {_spelled(found.unread)} cannot be read, or is too large. If it is, pass "
            f"simulator_id={cache.simulator_id!r}, and if not, a new simulator_id."
        )
    return cache


def _namesakes(root: Path, name: str, first: Cache) -> Iterator[_Folder]:
    """Yield the folders of the simulators that have a name. `first` is that of the default id."""
    for path in sorted(root.glob(f"*/{RECORD_NAME}")):
        record = read_record(path.parent)
        if record is not None and path.parent == first.folder:
            yield _Folder(first, record)
        elif record is not None and record.name == name:
            yield _Folder(Cache(path.parent, record.simulator_id), record)


def _warn_of_unused_runs(namesakes: list[_Folder], first_id: str, found: Fingerprint) -> None:
    """Warn if a folder holds the runs of what may be an earlier version of a simulator."""
    # A lambda's id holds a hash of its bytecode, which another Python spells otherwise.
    earlier = [
        _Folder(cache, record)
        for cache, record in namesakes
        if (cache.simulator_id.startswith(first_id) or record.python != PYTHON) and cache.count()
    ]
    if not earlier:
        return
    *older, (cache, record) = sorted(earlier, key=lambda each: each.cache.folder.stat().st_mtime)
    message = (
        f"The simulator is not the one that made the {cache.count()} runs in cache_dir: "
        f"{_describe_change(record, record.differences(found))}. Those runs are kept, but not "
        f"used. If its outputs are still the same, stop and pass "
        f"simulator_id={cache.simulator_id!r} to reuse them."
    )
    if older:
        ids = listed(each.cache.simulator_id for each in reversed(older))
        message += f" Older runs of simulators with this name have the ids {ids}."
    _warn(message)


def _describe_change(record: Record, differences: list[list[str]]) -> str:
    """Say how a simulator differs from the nearest version, given its differences from each."""
    if not differences:
        return f"their {RECORD_NAME} is damaged or missing"
    if record.python != PYTHON:
        return f"its code cannot be compared with that under Python {record.python}"
    paths = min(differences, key=len)
    if not paths or CODE in paths or "" in paths:
        return "its code differs"
    return f"it differs in {_spelled(paths)}"


def _spelled(paths: Iterable[str]) -> str:
    """List some paths as the user would write them."""
    return listed(path.replace(".[", "[") or "itself" for path in paths)


def _warn(message: str) -> None:
    warn(SimulationWarning(message))
