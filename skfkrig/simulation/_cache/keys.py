"""The names under which simulators and their runs are stored."""

import hashlib
import json
import re
import threading
from collections import Counter
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..._inputs.checks import plain
from .fingerprint import fingerprint

# Saved runs are found by their digests, so all that goes into one is part of the format.
_DIGEST_LENGTH = 32  # hex digits: too many for a collision, yet few enough for a short path
_NEVER_ABBREVIATE = 2**62  # an array size beyond any, for numpy's print threshold
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+(?=>)")  # in a default repr, and new in each process
_PRINTING = threading.Lock()  # before NumPy 2.1, all threads share its options for printing


def digest(text: str | bytes) -> str:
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
    return digest(code.co_code + description.encode())


def base_name(simulator: Callable[..., Any]) -> str:
    """Return a callable's qualified name; for a partial, that of its function."""
    if isinstance(simulator, partial):
        return base_name(simulator.func)
    return getattr(simulator, "__qualname__", type(simulator).__qualname__)


def default_id(simulator: Callable[..., Any]) -> str:
    """Return a callable's qualified name, with what tells lambdas and partials apart."""
    if isinstance(simulator, partial):
        keywords = sorted(simulator.keywords.items())
        with _PRINTING, np.printoptions(threshold=_NEVER_ABBREVIATE, floatmode="unique"):
            arguments = _ADDRESS.sub("", f"{simulator.args}{keywords}")
        return default_id(simulator.func) + arguments
    name = base_name(simulator)
    if name.endswith("<lambda>"):
        return f"{name} {_lambda_digest(simulator)}"
    return name


def _canonical(value: Any) -> Any:
    """Return a value for JSON, in which equal numbers are spelt alike whatever their type."""
    value = plain(value)
    if isinstance(value, str | bool | None):
        return value
    if not isinstance(value, Real):
        return _text_of(value)
    number = float(value) + 0.0  # the sum turns -0.0 into 0.0
    if np.isnan(number):
        return None
    if number != value:  # an integer too long for a float, or a fraction
        return value if isinstance(value, int) else repr(value)
    return number


def _text_of(label: Any) -> str:
    """Return a label's repr; if that tells it from others only by an address, its content's."""
    text = repr(label)
    if _ADDRESS.search(text) is None:
        return text
    return f"{_ADDRESS.sub('', text)} {digest(repr(sorted(fingerprint(label).items())))}"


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
