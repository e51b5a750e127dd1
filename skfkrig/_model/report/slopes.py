"""What became of the user's gradients: a line for the summary, and a warning if they seem wrong."""

from collections.abc import Iterator

import numpy as np

from ..._core.linalg import TINY, Array, threads_for
from ..._families.ensemble import Ensemble
from ..._families.member import Member
from ..._families.slopes.sloped import weight_of_slopes
from ..._families.weighing import rms
from ..._inputs.checks import listed
from ..._inputs.encoding import Encoder
from ..._inputs.prepared.steps import Steps
from ..fit import Fit, levels_in

# Slopes that are half or twice the model's have a misfit of a third. A lower limit also warns of
# right slopes at kinks.
_LARGEST_MISFIT = 0.2
# Right slopes stray from a poor model too, by up to about 1.5 times its relative left-out error.
_MISFIT_PER_ERROR = 1.7
_TRUSTED_WEIGHT = 1 / 3  # members that follow the slopes seldom earn so much by wrong ones
_INPUTS_NAMED = 3


def models_with_slopes(fit: Fit) -> list[tuple[Array, Ensemble]]:
    """Return each model that has slopes to use, after the positions of its outputs."""
    return list(_models_within(fit.ensemble, np.arange(fit.training.n_outputs)))


def _models_within(model: Ensemble, columns: Array) -> Iterator[tuple[Array, Ensemble]]:
    if groups := model.output_groups():
        for group in groups:
            yield from _models_within(group.ensemble, columns[group.columns])
    elif levels := levels_in(model):
        for level in levels.levels:
            yield from _models_within(level.parts[0].fit.ensemble, columns)
    elif len(Steps.of(model.training)) > 0:
        yield columns, model


def slope_facts(fit: Fit) -> list[tuple[str, str]]:
    """Return how many slopes there are and how much weight they have, if there are any."""
    if fit.runs.gradients is None:
        return []
    models = models_with_slopes(fit)
    count = sum(len(Steps.of(model.training)) * len(columns) for columns, model in models)
    weights = sorted(weight_of_slopes(model) for _, model in models) or [0.0]
    shares = " to ".join(dict.fromkeys(f"{weight:.0%}" for weight in (weights[0], weights[-1])))
    return [("gradients", f"{count} slopes; the models that use them have {shares} of the weight")]


def misfits(model: Member) -> Array:
    """Return each continuous column's part of the gap between a model's slopes and the given ones.

    The parts add up to 0 if those agree, and to 1 if they all have opposite signs.
    """
    steps, runs = Steps.of(model.training), model.training.inputs
    with threads_for(len(steps.origins)):
        given, fitted = steps.rises, steps.rises_under(model.gradient(runs))
    gaps = np.bincount(steps.inputs, np.abs(given - fitted).sum(axis=1), len(runs.continuous))
    return gaps / (np.abs(given).sum() + np.abs(fitted).sum() + TINY)


def wrong_slopes(fit: Fit) -> str | None:
    """Say so if a model has given up slopes that are further off than its own error explains."""
    if fit.runs.gradients is None:
        return None
    for columns, model in models_with_slopes(fit):
        parts = misfits(model)
        error = rms(model.leave_one_out().errors)
        limit = max(_LARGEST_MISFIT, _MISFIT_PER_ERROR * error)
        if parts.sum() > limit and _weight_of_followers(model, limit) < _TRUSTED_WEIGHT:
            return _message(fit, columns, model.training.encoder, parts)
    return None


def _weight_of_followers(model: Ensemble, limit: float) -> float:
    """Return the weight of the members whose own misfit is within a limit."""
    return float(model.weights @ [misfits(member).sum() <= limit for member in model.members])


def _message(fit: Fit, columns: Array, encoder: Encoder, parts: Array) -> str:
    labels = fit.runs.target.labels
    worst = np.argsort(-parts)[:_INPUTS_NAMED]
    worst = worst[parts[worst] >= min(parts.mean(), parts.max())]
    inputs = listed(encoder.names[index] for index in encoder.continuous[worst])
    outputs = ""
    if fit.training.n_outputs > 1:
        names = columns if labels is None else [labels[column] for column in columns]
        outputs = f" of outputs {listed(names)}"
    return (
        f"The gradients{outputs} disagree with the values of y, most in the inputs {inputs}, "
        "so the fit makes little use of them. Check their signs, their units and the order of "
        "their rows and columns. They must be slopes in the X that this estimator is given: behind "
        "a scaler, multiply them by its scale, or drop the scaler, which kriging does not need."
    )
