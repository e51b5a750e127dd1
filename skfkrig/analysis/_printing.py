"""The parts that the printouts of several results share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import listed
from .._inputs.printing import Column, Fact, Section, spelled_settings


def setting_section(setting: dict[str, Any], attribute: str = "setting", path: str = "") -> Section:
    """Return the table of an attribute that holds inputs by name; nothing, if it is empty."""
    if not setting:
        return Section([])
    columns = [("input", list(setting)), (attribute, spelled_settings(setting.values()))]
    return Section.of(columns, path + attribute)


def aim_facts(names: list[str], maximize: Array) -> list[Fact]:
    """Return a line for each objective, which says whether more of it is better."""
    aims = zip(names, maximize, strict=True)
    return [("maximise" if is_more else "minimise", name) for name, is_more in aims]


def outside_facts(names: list[str]) -> list[Fact]:
    """Return a line on the inputs that lie outside the range of the runs, if any do."""
    return [("outside the runs", listed(names))] if names else []


def shares_section(
    names: list[str], shares: Sequence[Column], by: Array, whole: str = "to_frame()"
) -> Section:
    """Return a table of the inputs' shares of a variance, in falling order of `by`."""
    order = np.argsort(-by, kind="stable")
    columns: list[Column] = [("input", [names[index] for index in order])]
    for heading, values in shares:
        columns.append((heading, [f"{share:z.3f}" for share in values[order]]))
    return Section.of(columns, whole)


def columns_by_output(name: str, outputs: Sequence[str], shares: Array | None) -> list[Column]:
    """Return a column of the (inputs, outputs) shares for each separate output, if any."""
    if shares is None:
        return []
    return [(f"{name}[{output}]", shares[:, index]) for index, output in enumerate(outputs)]


def shares_by_output(
    names: list[str], outputs: Sequence[str], shares: Array | None, by: Array, attribute: str
) -> list[Section]:
    """Return the table of (inputs, outputs) shares, if there are several separate outputs."""
    if shares is None or len(outputs) < 2:
        return []
    section = shares_section(names, list(zip(outputs, shares.T, strict=True)), by, attribute)
    scope = f"These are {attribute}. The shares above weigh the outputs by their variances."
    return [Section(section.rows, section.header, f"{scope} {section.note}".rstrip())]
