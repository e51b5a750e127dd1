"""The text of `summary()`."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def _text(value: Any) -> str:
    """Keep a user's name on one line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def _number(value: Any) -> str:
    values = np.ravel(value)
    return f"{values[0]:.4g}" if len(values) == 1 else f"{values.min():.4g} to {values.max():.4g}"


def _table(rows: Sequence[tuple[str, ...]], most: int = 30) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows[:most], strict=True)]
    lines = [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows[:most]
    ]
    return lines + [f"and {len(rows) - most} more"] * (len(rows) > most)


def report(estimator: Any, names: list[str], facts: list[tuple[str, Any]]) -> str:
    """Lay out facts, the inputs and the trend of a fitted estimator."""
    inputs = [("input", "theta", "length scale")]
    for name, levels, theta, length in zip(
        names, estimator.categories_, estimator.theta_, estimator.length_scale_, strict=True
    ):
        shown = _number(length) if levels is None else f"{len(levels)} labels"
        inputs.append((_text(name), _number(theta), shown if theta else "ignored"))
    terms = zip(estimator.trend_terms_, estimator.trend_coef_, strict=True)
    trend = [("trend term", "coefficient"), *((_text(name), _number(c)) for name, c in terms)]
    shown_facts = [(key, _text(v) if isinstance(v, str) else _number(v)) for key, v in facts]
    sections = ([type(estimator).__name__, *_table(shown_facts)], _table(inputs), _table(trend))
    return "\n\n".join("\n".join(section) for section in sections if len(section) > 1)
