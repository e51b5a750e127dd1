"""The chapter on what each input does: shares of the variance, and main effects."""

from dataclasses import replace

import numpy as np

from ..._core.linalg import Array
from ...analysis import Effects, SobolIndices, main_effects, sobol_indices
from .._base import grid_for
from .._studies.effects import EffectsDisplay
from .._studies.shares import SobolDisplay
from . import page
from .subject import Subject

_MOST_INPUTS = 8  # whose effects are drawn: two rows of panels
_MOST_IN_A_ROW = 4  # the same, for a field, and for each of several outputs
_MOST_OUTPUTS = 6
_N_VALUES = 15  # of an input, along its effect
# A predicted row costs about (runs + outputs) steps for each input. So many take a few seconds.
_STEPS = 2**28
_MOST_NEAR_RUNS = 2000  # with more runs, a prediction costs no more
_SAMPLES = 64, 4096  # the least and the most base samples of the shares
_AVERAGED_ROWS = 16, 128  # the least and the most, of a main effect


def _affordable(subject: Subject, rows_per_sample: int, limits: tuple[int, int]) -> int:
    """Return a number of samples, a power of two, that keeps the time bounded."""
    runs = min(subject.n_runs, _MOST_NEAR_RUNS)
    steps_per_row = runs * subject.emulator.n_inputs + 4 * len(subject.outputs)
    return int(2 ** np.floor(np.log2(np.clip(_STEPS / (steps_per_row * rows_per_sample), *limits))))


def shares_of(subject: Subject) -> SobolIndices:
    """Return the inputs' shares of the variance."""
    n_samples = _affordable(subject, subject.emulator.n_inputs + 2, _SAMPLES)
    return sobol_indices(subject.model, n_samples=n_samples)


def _totals(subject: Subject, shares: SobolIndices) -> Array:
    """Return the (inputs, outputs) total shares, of each output by itself."""
    if len(subject.names) == 1:
        return shares.total_order[:, None]
    assert shares.total_order_along_t is not None
    return shares.total_order_along_t


def _most_first(totals: Array) -> Array:
    return np.argsort(-totals.max(axis=1), kind="stable")


def ranking(subject: Subject, shares: SobolIndices) -> list[str]:
    """Name the inputs, from the one that matters most to any output."""
    return [shares.names[index] for index in _most_first(_totals(subject, shares))]


def effects_chapter(subject: Subject, shares: SobolIndices) -> list[str]:
    """Give the shares of the variance, and draw the effects of the inputs that matter most."""
    totals = _totals(subject, shares)
    if not totals.any():
        return [page.paragraph("The predictions do not vary, so no input has an effect.")]
    totals = totals[:, :_MOST_OUTPUTS]
    parts = [
        page.paragraph(
            "These are the model's effects, with each input varied evenly and independently over "
            "the range of the runs. They are only as good as the checks above."
        ),
        page.subheading("Shares of the variance"),
        *_shares_table(subject, shares, totals),
    ]
    most = _MOST_IN_A_ROW if subject.outputs.is_field or totals.shape[1] > 1 else _MOST_INPUTS
    leading = np.argsort(-totals, axis=0, kind="stable")[:most]  # (inputs, outputs)
    if subject.is_curve and len(subject.outputs) > 1:
        parts.append(_shares_picture(subject, shares, leading[:, 0]))

    parts.append(page.subheading("Main effects"))
    if len(leading) < len(totals):
        note = f"Only the {len(leading)} most influential of the {len(totals)} inputs are drawn."
        parts.append(page.paragraph(note, "note"))
    names = [shares.names[index] for index in np.unique(leading)]
    n_samples = _affordable(subject, len(names) * _N_VALUES, _AVERAGED_ROWS)
    effects = main_effects(subject.model, names, n_values=_N_VALUES, n_samples=n_samples)
    for output in np.flatnonzero(totals.any(axis=0)).tolist():  # a constant has no effects
        inputs = [shares.names[index] for index in leading[:, output]]
        parts.append(_effects_picture(subject, effects, output, inputs))
    return [*parts, page.first_of(_MOST_OUTPUTS, len(subject.names), "outputs")]


def _shares_table(subject: Subject, shares: SobolIndices, totals: Array) -> list[str]:
    if len(subject.names) == 1:
        header = ["alone", "in all"]
        values = np.column_stack([shares.first_order, shares.total_order])
        key = "How much of the output's variance each input causes (Sobol indices): "
        key += "alone, and in all, with its interactions."
    else:
        header, values = subject.names[:_MOST_OUTPUTS], totals
        key = "How much of each output's variance an input causes (total Sobol indices)."
    key += " An interaction counts for each input in it, so those shares may sum to over 100%."
    if (error := shares.total_order_error.max()) >= 0.01:
        key += f" Sampling leaves them uncertain by about {error:.0%} of the variance."
    order = _most_first(totals)
    values = np.clip(values[order], 0, 1) + 0.0  # sampling can take a share just outside
    rows = [
        [shares.names[index], *(f"{share:.0%}" for share in row)]
        for index, row in zip(order, values, strict=True)
    ]
    numeric = range(1, len(header) + 1)
    return [
        page.paragraph(key),
        page.table(["input", *header], rows, "inputs", numeric, bars=values),
        page.first_of(_MOST_OUTPUTS, len(subject.names), "outputs"),
    ]


def _shares_picture(subject: Subject, shares: SobolIndices, leading: Array) -> str:
    assert shares.total_order_along_t is not None
    names = page.short_names(shares.names[index] for index in leading)
    some = replace(shares, names=names, total_order_along_t=shares.total_order_along_t[leading])
    draw = SobolDisplay(some, along_t=True).plot
    caption = f"The leading inputs' shares, with their interactions, over the {subject.noun}."
    if subject.outputs.is_field:
        return page.picture(draw, grid_for(len(leading)), caption)
    return page.picture(draw, (1, 1), caption, zoom=1.4)


def _effects_picture(subject: Subject, found: Effects, output: int, inputs: list[str]) -> str:
    """Draw some inputs' effects on one output, or along the curve or the field."""
    name = subject.names[output]
    caption = f"How {name} departs from its mean as one input moves, averaged over the others."
    if subject.outputs.is_field:
        caption = "How the field changes as one input goes from its first value to its last."
    elif subject.is_curve:
        caption = "How the curve departs from the mean curve, at a few values of each input."
    else:
        own = {key: each.reshape(len(each), -1)[:, output] for key, each in found.effects.items()}
        found = replace(found, effects=own, aggregate=own, t=None, output_names=())

    def renamed(by_input: dict[str, Array]) -> dict[str, Array]:
        pairs = zip(page.short_names(inputs), inputs, strict=True)
        return {short: by_input[name] for short, name in pairs}

    parts = renamed(found.values), renamed(found.effects), renamed(found.aggregate)
    shown = Effects(*parts, mean=found.mean, t=found.t)
    display = EffectsDisplay(shown, subject.is_curve, page.short_names([name])[0])
    return page.picture(display.plot, grid_for(len(inputs)), caption)
