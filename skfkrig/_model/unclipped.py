"""A fit's answers before they are clipped at the bounds of y."""

from dataclasses import replace

from .fit import Fit


def unclipped_fit(fit: Fit) -> Fit:
    """Return the fit with answers that may pass the bounds, and so are normal once transformed."""
    if fit.inflation.floor is not None:
        fit = replace(fit, inflation=replace(fit.inflation, floor=None))
    transform = fit.training.transform
    if not transform.clips:
        return fit
    return replace(fit, training=replace(fit.training, transform=transform.unclipped()))
