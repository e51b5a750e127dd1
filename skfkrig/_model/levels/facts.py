"""What the summary says of levels of fidelity."""

from ..._inputs.fidelity import LEAST_SETTINGS, MOST_LEVELS
from ..fit import Fit, levels_in

_USES = {
    "alone": "its own runs alone",
    "trend": "a multiple of the level below, plus a correction",
    "input": "a function of the level below and the inputs",
    "residual": "a multiple of the level below, plus a correction",
}


def facts_of_levels(fit: Fit) -> list[tuple[str, str]]:
    """Return a line for each part of each level; of several outputs, for the first one's."""
    fidelity, encoder = fit.runs.fidelity, fit.runs.encoder
    if fidelity is None:
        return []
    groups = fit.ensemble.output_groups()
    member = levels_in(groups[0].ensemble if groups else fit.ensemble)
    if member is None:
        needed = f"2 to {MOST_LEVELS} levels of {LEAST_SETTINGS} settings or more"
        return [("levels", f"a plain input; a model for each needs {needed}")]
    facts = [("levels", "the error is the best level's, and the parameters the cheapest's")]
    for label, rung in zip(fidelity.labels(encoder, member.codes), member.rungs, strict=True):
        facts.append((f"level {label}", f"{len(rung.runs.Y)} runs"))
        if rung.lower is not None:
            pairs = zip(rung.level.weights, rung.level.parts, strict=True)
            facts += [("", f"{weight:4.0%} {_USES[part.use]}") for weight, part in pairs]
    return facts
