"""The chapter that says in plain words what the model is, and the one with its details."""

from collections.abc import Mapping

import numpy as np

from ..._estimators.base.access import typical_std
from ..._inputs.printing import spelled
from ...analysis._diagnosis.correction import is_calibrated
from . import page
from .subject import Subject, in_words

_LEAST_NOISE = 0.01  # of an output's std: less is rounding, or the fit's own jitter

_METHODS = {
    "BlindKriging": "It first picks the few simple terms that explain the runs best, and "
    "interpolates what they leave.",
    "SCADKriging": "A penalty keeps it from reading more into a few runs than they can show.",
    "BayesianProfileKriging": "It averages over the values of its parameters that the runs allow, "
    "so its intervals include that doubt.",
    "InSituEmulator": "It is built for long curves, and to be fast enough to stand in for the "
    "simulator inside a larger study.",
}
_SMOOTHNESS = {
    "gaussian": "very smoothly",
    "matern52": "smoothly",
    "matern32": "somewhat roughly",
    "exponential": "roughly, as with kinks",
}
_POOLED = "which flatters"  # the summary's line whose error is that of all outputs together


def model_chapter(subject: Subject) -> list[str]:
    """Say what the model does, and what it assumes."""
    final = subject.final
    opening = (
        "The model is an emulator: a fast stand-in for the runs, made by kriging (Gaussian process "
        "regression). It predicts a new setting from the runs, and most from those that are like "
        "it. Each prediction has an interval, which is narrow near runs and wide far from them."
    )
    sentences = [_METHODS.get(each.__name__, "") for each in type(final).__mro__]
    if final.kernel_ in _SMOOTHNESS and len(subject.names) == 1:
        sentences.append(
            f"It takes the output to change {_SMOOTHNESS[final.kernel_]} with the inputs. A narrow "
            "peak or a jump that no run met is unknown to it."
        )
    else:
        sentences.append("A narrow peak or a jump that no run met is unknown to it.")
    sentences += [_noise(subject), *_on_outputs(subject), *_on_inputs(subject)]
    if len(final.trend_terms_) > 1:
        sentences.append(
            f"Far from the runs it follows a trend in {in_words(final.trend_terms_[1:])}."
        )
    if is_calibrated(final):
        sentences.append("Its intervals are sized by its errors at runs that were left out.")
    else:
        sentences.append(
            "Its intervals rest on its assumptions, so see their coverage in the checks."
        )
    return [page.paragraph(opening), page.bullets(filter(None, sentences))]


def _noise(subject: Subject) -> str:
    """Say whether the runs are taken as exact."""
    if len(subject.names) > 1:
        return (
            "Each output has its own scale, its own error and its own intervals. Where an output's "
            "runs scatter, the model smooths them."
        )
    of_run, of_function = (typical_std(subject.final, each) for each in (True, False))
    noise = np.sqrt(max(of_run**2 - of_function**2, 0))
    if noise <= _LEAST_NOISE * np.std(subject.by_output[0]):
        return "It finds little or no noise in the runs, and passes through them or very near."
    return (
        f"It allows for scatter in the runs, with a standard deviation of about {noise:.2g}, and "
        "smooths it. The intervals of the checks include that scatter."
    )


def _on_outputs(subject: Subject) -> list[str]:
    final, sentences = subject.final, []
    if subject.is_curve:
        sentences.append(f"It predicts the whole {subject.noun} at once.")
    if subject.emulator.has_ends:
        sentences.append("Each curve ends at an event, and the model predicts that end too.")
    kinds = final.target_transform_
    for name, kind in kinds.items() if isinstance(kinds, Mapping) else [("the output", kinds)]:
        if kind is not None:
            sentences.append(
                f"It models {name} on a {kind} scale. Predictions are medians, in the runs' units."
            )
    if getattr(final, "target_bounds", None) is not None:
        sentences.append("Predictions keep within the bounds that were given for the output.")
    return sentences


def _on_inputs(subject: Subject) -> list[str]:
    emulator, sentences = subject.emulator, []
    if subject.steps:
        steps = in_words(type(step).__name__ for step in subject.steps)
        sentences.append(f"The inputs first pass through {steps}.")
    sentences += subject.caveat_on_inputs
    if labels := [factor.name for factor in emulator.run_factors.items if factor.is_label]:
        sentences.append(f"The values of {in_words(labels)} are labels, with nothing between them.")
    if emulator.levels is not None:
        sentences.append(
            f"It learns from cheaper runs too. {emulator.levels.name} gives the level of fidelity, "
            f"and the effects are those at the best, {spelled(emulator.levels.best)}."
        )
    if subject.runs.gradients is not None:
        sentences.append("It uses the slopes of the runs as well as their values.")
    return sentences


def details_chapter(subject: Subject) -> list[str]:
    """Give the estimator's summary, without any error that pools separate outputs."""
    lines = str(subject.final.summary()).splitlines()
    if len(subject.names) > 1:
        lines = [line for line in lines if not line.lstrip().startswith(_POOLED)]
    return [page.paragraph("The fitted parameters, for a specialist."), page.verbatim(lines)]
