"""What a saved model is made of: dictionaries that name their kind."""

from typing import Any, TypeAlias

Saved: TypeAlias = dict[str, Any]

RECORD = "__record__"  # the key of a record's name


def record(name: str, /, **values: object) -> Saved:
    """Return a record of the kind `name`."""
    return {RECORD: name, **values}
