"""Warnings of an answer that lies where no run does."""

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import listed, warn
from .._inputs.tables import missing
from ._emulator import EmulatorOnSpace

# A value that passes the runs' range by this share of it is rounding, not extrapolation.
_RANGE_TOLERANCE = 1e-9

# The runs obey a linear rule if they stray from it by less than this many of an input's stds. That
# allows for fractions rounded to two digits.
_RULE_TOLERANCE = 0.03
_SPARE_RUNS = 5  # distinct runs beyond the inputs' number: fewer lie near a plane by chance
# An answer breaks the rule beyond so many times the runs' largest stray, and so many stds.
_STRAYS_TO_BREAK = 3
_STDS_TO_BREAK = 0.02
_LEAST_WEIGHT = 0.02  # of the largest: an input with less plays no part in the rule
_ZERO_SHARE = 9e-4  # of the size of a rule's terms: a smaller total is printed as 0


def outside_of_runs(
    emulator: EmulatorOnSpace, columns: list[Array], inputs: list[int], share: float
) -> list[str]:
    """Name those inputs whose physical columns pass the runs' range by more than a share of it."""
    outside = []
    for index in inputs:
        factor = emulator.run_factors.items[index]
        if factor.levels is not None:
            continue
        position_in_range = factor.to_unit(columns[index])
        if np.any(np.abs(position_in_range - 0.5) > 0.5 + share):
            outside.append(factor.name)
    return outside


def report_extrapolation(
    emulator: EmulatorOnSpace, U: Array, controls: list[int], subject: str = "The optimum"
) -> list[str]:
    """Return the names of the controls that leave the runs' ranges, and warn of them."""
    outside = outside_of_runs(emulator, emulator.factors.from_unit(U), controls, _RANGE_TOLERANCE)
    if outside:
        message = (
            f"{subject} lies outside the data in {listed(outside)}, where the emulator "
            "extrapolates. Confirm it with a run."
        )
        warn(UserWarning(message))
    return outside


def warn_if_unlikely(probability: float, confidence: float) -> None:
    """Warn if the best setting that was found meets the limits with less than this confidence."""
    if probability < confidence:
        message = (
            f"No setting meets the limits with a confidence of {confidence:g}. This one comes "
            f"nearest, at {probability:.2g}, whatever its objective. Widen the limits, or add "
            "runs from suggest_runs with the same limits."
        )
        warn(UserWarning(message))


def warn_of_broken_rule(
    emulator: EmulatorOnSpace, columns: list[Array], subject: str, argument: str = "space"
) -> None:
    """Warn if all the runs obey a linear rule, and these physical columns do not.

    `argument` is the one that can take a mixture.
    """
    factors, runs = emulator.run_factors.items, emulator.runs.columns
    numeric = [
        index
        for index, factor in enumerate(factors)
        if factor.levels is None and factor.low < factor.high and not missing(runs[index]).any()
    ]
    if len(numeric) < 2:
        return
    known, asked = (
        np.column_stack([factors[index].to_unit(table[index]) for index in numeric])
        for table in (runs, emulator.factors.table(columns).columns)
    )
    known = np.unique(known, axis=0)
    if len(known) < len(numeric) + _SPARE_RUNS:
        return
    centre, scale = known.mean(axis=0), known.std(axis=0)
    _, sizes, directions = np.linalg.svd((known - centre) / scale, full_matrices=False)
    for direction in directions[sizes < _RULE_TOLERANCE * np.sqrt(len(known))]:
        strays, offsets = ((rows - centre) / scale @ direction for rows in (known, asked))
        most = max(_STRAYS_TO_BREAK * np.abs(strays).max(), _STDS_TO_BREAK)
        if np.abs(offsets).max() > most:
            plays_a_part = np.abs(direction) > _LEAST_WEIGHT * np.abs(direction).max()
            weights = dict(zip(numeric, plays_a_part * direction / scale, strict=True))
            message = (
                f"In every run {_spelt_rule(emulator, weights, centre)}, and {subject} breaks that "
                "rule, so it lies far from any run. If the inputs sum to a total, put a "
                f"skfkrig.design.Mixture in {argument}. Otherwise fit without a dependent input."
            )
            warn(UserWarning(message))
            return


def _spelt_rule(emulator: EmulatorOnSpace, weights: dict[int, float], centre: Array) -> str:
    """Return a rule in the user's units, given its weights and a point on it in the unit cube."""
    terms = []
    for (index, weight), middle in zip(weights.items(), centre, strict=True):
        factor = emulator.run_factors.items[index]
        if weight != 0:
            terms.append(
                (weight / (factor.high - factor.low), factor.name, factor.from_unit(middle))
            )
    first = terms[0][0]
    text, total = "", 0.0
    for weight, name, middle in terms:
        size = f"{abs(weight / first):.2g}"
        text += f" {'+' if weight / first > 0 else '-'} {'' if size == '1' else size + ' '}{name}"
        total += float(weight / first * middle)
    size_of_terms = sum(abs(weight / first * middle) for weight, _, middle in terms)
    is_zero = abs(total) < _ZERO_SHARE * size_of_terms
    return f"{text.removeprefix(' + ')} = {0 if is_zero else total:.3g}"
