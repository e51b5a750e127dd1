"""The runs of a fit, made ready for the core."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.kernels.parameters import Sites
from .._core.linalg import Array
from .encoding import Encoder
from .targets import find_repeats, merge
from .transforms import Transform


def agreed_values(state: dict[str, Any]) -> Array:
    """Return the value of each output on which the runs all agree, else NaN."""
    Y = state["Y"]
    low, high = np.fmin.reduce(Y), np.fmax.reduce(Y)
    # The points of a curve share their units, so rounding is judged against the whole curve.
    size = np.abs(high) if state.get("t") is None else np.nanmax(np.abs(Y))
    seen = ~np.isnan(Y)
    enough = seen.all(0)
    if not enough.all():
        # A few runs may agree by chance, or be repeats. Zero needs less: it marks idle stretches.
        settings = np.unique(np.nan_to_num(state["X"]), axis=0, return_inverse=True)[1].ravel()
        counts = merge(seen, settings, in_order=False).sum(0)
        enough |= (counts > 1) & ((counts > settings.max() / 2) | (high == 0))
    agree = (high - low <= 1e-14 * size) & enough
    return np.where(agree, high, np.nan)


def without_agreed(state: dict[str, Any]) -> Array:
    """Return the outputs, blanking those that pass through the model untouched."""
    return np.where(np.isnan(agreed_values(state)), state["Y"], np.nan)


@dataclass(frozen=True)
class Training:
    """Distinct runs with transformed outputs, derived from a model's saved state."""

    encoder: Encoder
    transform: Transform
    unscaled_runs: Sites  # its noise is in the squared units of W
    columns: list[Array]  # the runs' inputs in the user's units, with codes for labels
    W: Array  # transformed outputs; NaN in gaps and in the agreed columns
    agreed: Array
    group: Array  # for each of the user's rows, its run here
    conflicting: Array  # the user's rows that repeat a setting with another output

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Training":
        """Transform the outputs, and merge repeats unless they may show noise."""
        encoder, transform = Encoder(**state["inputs"]), Transform(state["transform"])
        Y, anchor = state["Y"], state.get("anchor")
        noise = state["noise"] * (np.arange(len(Y)) != anchor)  # a nominal run is exact
        Z, W = encoder.scale(list(state["X"].T)), without_agreed(state)
        transform.check(W)
        W = transform.forward(W)
        transform = transform.around(W)
        if noise.any() and transform.kind is not None:  # the delta method
            squared = transform.slope(W, np.nanmax(W, initial=1) - np.nanmin(W, initial=0)) ** -2.0
            noise = noise * np.nansum(squared, 1) / np.maximum(np.sum(~np.isnan(W), 1), 1)
        group, conflicting = find_repeats(Z, Y, noise == 0)
        if conflicting.any() or state["keep_repeats"]:
            group = np.arange(len(Z))
        takes_nugget = None
        if anchor is not None:
            takes_nugget = (np.arange(group.max() + 1) != group[anchor]).astype(float)
        known = merge(noise, group) if noise.any() else None
        # The posterior needs the likelihood's curvature, which rounding would otherwise blur.
        jitter = 3e-12 if state["inference"] == "posterior" else 0.0
        runs = Sites(merge(Z, group), encoder.layout, state["power"], known, takes_nugget, jitter)
        columns = list(merge(state["X"], group).T)
        W = merge(W, group)
        return cls(encoder, transform, runs, columns, W, agreed_values(state), group, conflicting)

    @cached_property
    def live(self) -> Array:
        """Mask of the outputs that are modelled: seen, and not agreed."""
        return np.any(~np.isnan(self.W), axis=0)

    def runs(self, scale: Array) -> Sites:
        """Return the runs, with their noise in units of the outputs' mean variance."""
        runs = self.unscaled_runs
        if runs.noise is None or not self.live.any():
            return replace(runs, noise=None)
        return replace(runs, noise=runs.noise / np.mean(scale[self.live] ** 2))

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and std of outputs without gaps."""
        centre, scale = self.W.mean(0), self.W.std(0)
        return np.nan_to_num(centre), np.where(scale > 0, scale, 1.0)

    def standardised(self, centre: Array, scale: Array) -> Array:
        """Return outputs without gaps on a common scale; agreed ones are zero."""
        return np.where(self.live, (self.W - centre) / scale, 0.0)
