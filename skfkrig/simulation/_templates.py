"""Filling an external program's arguments and input files with a run's inputs."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from .._inputs.checks import listed, plain

_IDENTIFIER = r"[^\W\d]\w*"
_FORMAT = r"(?P<repr>!r)?(?::(?P<format>[^{}\s\"']+| \d*\.\d+[eEfgG]))?"
_DOUBLED = r"(?P<doubled>\{\{|\}\})"


@lru_cache
def _patterns(names: tuple[str, ...]) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Return what to replace in a text that doubles all its own braces, and in any other text."""
    longest_first = sorted(names, key=len, reverse=True)
    name = "|".join([*map(re.escape, longest_first), _IDENTIFIER])
    field = rf"(?<!\$)\{{(?P<name>{name}){_FORMAT}\}}"  # ${name} is the program's own
    escaped = rf"\{{(?P<escaped>\{{(?:{name})\}})\}}"
    return re.compile(f"{_DOUBLED}|{field}"), re.compile(f"{escaped}|{field}")


def _pattern_for(text: str, names: Collection[str]) -> re.Pattern[str]:
    strict, lenient = _patterns(tuple(names))
    rest = strict.sub("", text)
    return lenient if "{" in rest or "}" in rest else strict


def names_in(text: str, names: Collection[str], place: str) -> set[str]:
    """Return the inputs that a text uses, and refuse a name that is none of them."""
    used = {match["name"] for match in _pattern_for(text, names).finditer(text) if match["name"]}
    unknown = sorted(used - set(names))
    if unknown:
        raise ValueError(
            f"{place} has {{{unknown[0]}}}, but the inputs are {listed(names)}. Correct the name, "
            f"or write {{{{{unknown[0]}}}}} if the program is to see the braces."
        )
    return used


def fill(text: str, inputs: Mapping[str, Any], place: str) -> str:
    """Return a text with the inputs in it. They are put in once, and never read again."""
    names_in(text, inputs, place)

    def replacement(match: re.Match[str]) -> str:
        if match["name"] is None:
            groups = match.groupdict()
            return groups.get("escaped") or groups["doubled"][0]
        value = plain(inputs[match["name"]])
        style = match["format"] or ""
        if match["repr"]:
            value = repr(value)
        elif style.endswith("d") and isinstance(value, float) and value.is_integer():
            value = int(value)  # the row of an array holds floats
        try:
            return format(value, style)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{place} has {match[0]}, which cannot show {value!r}.") from error

    return _pattern_for(text, inputs).sub(replacement, text)
