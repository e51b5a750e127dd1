"""Warnings of an answer that lies where no run does."""

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import listed, warn
from .._inputs.tables import missing
from ._cloud import Ellipsoid, is_in_a_hole
from ._emulator import EmulatorOnSpace

# A value that passes the runs' range by this share of it is rounding, not extrapolation.
_RANGE_TOLERANCE = 1e-9

_FLOAT32_ROUNDING = 1e-7  # of a constant input's value

N_CHECKED_ROWS = 64  # of an answer with more, only so many are set against the runs
_LEAST_SHARE_OFF = 0.1  # of an answer's rows: fewer off the runs' cloud do it little harm

# The runs obey a linear rule if they stray from it by less than this many of an input's stds. That
# allows for fractions rounded to two digits.
_RULE_TOLERANCE = 0.032
_LEAST_WEIGHT = 0.02  # of the largest: an input with less plays no part in the rule
_ZERO_SHARE = 9e-4  # of the size of a rule's terms: a smaller total is printed as 0


def outside_of_runs(
    emulator: EmulatorOnSpace, columns: list[Array], inputs: list[int], share: float
) -> list[str]:
    """Name those inputs whose physical columns pass the runs' range by more than a share of it.

    An input that no run varied has no range, and has a warning of its own.
    """
    outside = []
    for index in inputs:
        factor = emulator.run_factors.items[index]
        if factor.levels is not None or factor.low == factor.high:
            continue
        position_in_range = factor.to_unit(columns[index])
        if np.any(np.abs(position_in_range - 0.5) > 0.5 + share):
            outside.append(factor.name)
    return outside


def report_extrapolation(
    emulator: EmulatorOnSpace, U: Array, controls: list[int], subject: str = "The optimum"
) -> list[str]:
    """Return the names of the controls that leave the runs' ranges, and warn of them."""
    columns = emulator.factors.from_unit(U)
    outside = outside_of_runs(emulator, columns, controls, _RANGE_TOLERANCE)
    if outside:
        message = (
            f"{subject} lies outside the data in {listed(outside)}, where the emulator "
            "extrapolates. Confirm it with a run."
        )
        warn(UserWarning(message))
    outside += _moved_constants(emulator, columns)
    return [emulator.names[index] for index in controls if emulator.names[index] in outside]


def warn_if_unlikely(probability: float, confidence: float) -> None:
    """Warn if the best setting that was found meets the limits with less than this confidence."""
    if probability < confidence:
        message = (
            f"No setting meets the limits with a confidence of {confidence:g}. This one comes "
            f"nearest, at {probability:.2g}, whatever its objective. Widen the limits, or add "
            "runs from suggest_runs with the same limits."
        )
        warn(UserWarning(message))


def warn_if_far_from_runs(
    emulator: EmulatorOnSpace,
    columns: list[Array],
    subject: str,
    argument: str = "space",
    is_exploring: bool = False,
) -> None:
    """Warn if these physical columns lie where the runs say nothing, whatever the ranges.

    They may move an input that no run varied, break a linear rule of the runs, or lie off their
    cloud in another way. `argument` is the one that can take a mixture. Rows that explore
    are meant to lie where no run does, so only a broken rule counts for them.
    """
    if not is_exploring:
        _warn_of_unvaried_inputs(emulator, columns)
    inputs, runs, rows = _numeric_places(emulator, columns)
    if len(inputs) < 2:
        return

    is_off = np.zeros(len(rows), dtype=bool)
    if len(runs) > len(inputs):
        ellipsoid = Ellipsoid.of(runs)
        is_off = ellipsoid.is_beyond(rows)
        if is_off.mean() >= _LEAST_SHARE_OFF:
            rule = _broken_rule(emulator, inputs, ellipsoid, rows[is_off])
            if rule is not None:
                message = (
                    f"In every run {rule}, and {subject} breaks that rule, so it lies far from any "
                    "run. If the inputs sum to a total, put a skfkrig.design.Mixture in "
                    f"{argument}. Otherwise fit without a dependent input."
                )
                warn(UserWarning(message))
                return
    if is_exploring:
        return

    is_off |= is_in_a_hole(runs, rows, emulator.run_factors.turns[inputs])
    if is_off.mean() >= _LEAST_SHARE_OFF:
        how_often = "" if is_off.all() else f" in about {is_off.mean():.0%} of cases"
        message = (
            f"The runs fill only a part of their ranges, and {subject} lies far from any "
            f"run{how_often}, where the emulator extrapolates. Add runs there, or keep to the "
            f"runs' region: by a constraint, or by narrower ranges or a skfkrig.design.Correlated "
            f"in {argument}."
        )
        warn(UserWarning(message))


def _warn_of_unvaried_inputs(emulator: EmulatorOnSpace, columns: list[Array]) -> None:
    """Warn if the space, or these physical columns, move an input that is the same in all runs."""
    over_the_space = emulator.factors.from_unit(
        emulator.draw_rows(N_CHECKED_ROWS, np.random.default_rng(0))
    )
    moved = _moved_constants(emulator, columns) + _moved_constants(emulator, over_the_space)
    if moved:
        message = (
            f"No run varied {listed(dict.fromkeys(moved))}, so any other value lies outside the "
            "data, and the answer shows no effect of it, whatever the true one. Add runs that vary "
            "it, or hold it at the runs' value."
        )
        warn(UserWarning(message))


def _moved_constants(emulator: EmulatorOnSpace, columns: list[Array]) -> list[str]:
    """Name the numeric inputs that have one value in all the runs, and another in these columns."""
    return [
        factor.name
        for factor, column in zip(emulator.run_factors.items, columns, strict=True)
        if factor.levels is None
        and factor.low == factor.high
        and np.any(np.abs(factor.to_unit(column)) > _FLOAT32_ROUNDING * abs(factor.low))
    ]


def _numeric_places(
    emulator: EmulatorOnSpace, columns: list[Array]
) -> tuple[list[int], Array, Array]:
    """Return the inputs that are varied numbers in every run, and two arrays of their unit values.

    The first has the distinct runs, and the second a sample of the rows of these physical columns.
    """
    factors, runs = emulator.run_factors.items, emulator.runs.columns
    inputs = [
        index
        for index, factor in enumerate(factors)
        if factor.levels is None and factor.low < factor.high and not missing(runs[index]).any()
    ]
    sample = np.random.default_rng(0).permutation(len(columns[0]))[:N_CHECKED_ROWS]
    asked = emulator.factors.table([column[sample] for column in columns]).columns
    of_runs, of_rows = (
        np.transpose([factors[index].to_unit(table[index]) for index in inputs])
        for table in (runs, asked)
    )
    return inputs, np.unique(of_runs, axis=0), of_rows


def _broken_rule(
    emulator: EmulatorOnSpace, inputs: list[int], ellipsoid: Ellipsoid, rows: Array
) -> str | None:
    """Spell the axis along which some rows lie furthest out, if the runs are flat along it."""
    axis = np.abs(ellipsoid.whitened(rows)).max(axis=0).argmax()
    if ellipsoid.thickness[axis] > _RULE_TOLERANCE:
        return None
    direction = ellipsoid.axes[axis]
    plays_a_part = np.abs(direction) > _LEAST_WEIGHT * np.abs(direction).max()
    weights = dict(zip(inputs, plays_a_part * direction / ellipsoid.scale, strict=True))
    return _spelt_rule(emulator, weights, ellipsoid.centre)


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
