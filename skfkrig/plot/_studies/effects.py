"""The display of main effects and interactions."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ..._inputs.pipelines import unwrap
from ...analysis import Effects, interaction_effects, main_effects
from ...analysis._sensitivity.effects import name_of_all
from .._base import (
    PLAIN_TEXT,
    Display,
    add_legend,
    as_texts,
    grid_for,
    is_numeric,
    label_axes,
    label_ticks,
    output_name,
    spread_positions,
)
from .._maps import draw_fields, is_field, signed_scale
from .._outputs import plot_along

_MAX_LINES_PER_PANEL = 4  # more show finer steps, but their legend hides them
_LONGEST_LABEL = 28  # characters that fit beside a panel: a longer label takes two lines


@dataclass(eq=False)
class EffectsDisplay(Display):
    """Main effects or interactions, a panel each, on one scale.

    Values that a constraint or a mixture rules out are left out. Separate outputs are averaged,
    whatever their units, unless the analysis is given one as its ``objective``.

    Parameters
    ----------
    result : Effects
        From `main_effects` or `interaction_effects`.
    along_t : bool, default=False
        Whether to draw a curve's main effects against t, and not their average. For a field,
        it draws the change in each cell as an input goes from its first value to its last.
        Separate outputs get points above their names.
    name : str, default="output"
        The output's name. The default gives way to the result's ``output_names``.
    xscale : {"auto", "linear", "log"}, default="auto"
        The axis along t. "auto" takes the log where t spans decades.

    Examples
    --------
    >>> from skfkrig import Kriging, plot
    >>> from skfkrig.datasets import load_engine_sealing
    >>> model = Kriging().fit(*load_engine_sealing(return_X_y=True))
    >>> plot.EffectsDisplay.from_estimator(model, ["x0", "x5"]).ax_.shape
    (1, 2)
    """

    result: Effects
    along_t: bool = False
    name: str = "output"
    xscale: str = "auto"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        features: Any = None,
        *,
        pairs: Any = None,
        along_t: bool = False,
        xscale: str = "auto",
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Plot main effects of `features`, or interactions of `pairs`, passing on `options`.

        Among those, ``objective`` picks one output, or a function of the outputs.
        """
        if pairs is None:
            result = main_effects(estimator, features, **options)
        else:
            result = interaction_effects(estimator, pairs, **options)
        if result.output_names:  # which then label the axis
            return cls(result, along_t, xscale=xscale).plot(ax)
        _, final = unwrap(estimator)
        return cls(result, along_t, output_name(final), xscale).plot(ax)

    def _shape(self) -> tuple[int, int]:
        n_panels = len(self.result.effects)
        if n_panels == 0:
            raise ValueError("There are no effects to plot. Give at least one input, or one pair.")
        return grid_for(n_panels)

    def _draw(self, axes: Array) -> None:
        keys = list(self.result.values)
        has_pairs = any(isinstance(key, tuple) for key in keys)
        if self.along_t and is_field(self.result.t) and not has_pairs:
            self._draw_maps(axes)
            return
        panels = axes.flat[: len(keys)]
        for ax, key in zip(panels, keys, strict=False):
            if isinstance(key, tuple):
                self._draw_interaction(ax, key)
            elif self.along_t and self.result.t is not None:
                self._draw_effect_along_t(ax, key, self.result.t)
            else:
                _plot_against(ax, self.result.values[key], self.result.aggregate[key])
                label_axes(ax, x=key)
            ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)

        own_limits = np.array([ax.get_ylim() for ax in panels])
        shared_limits = (own_limits.min(), own_limits.max())
        for index, ax in enumerate(axes.flat):
            ax.set(ylim=shared_limits, visible=index < len(keys))

        kind = "interaction effect" if has_pairs else "effect"
        subject = self._subject(is_averaged=has_pairs or not self.along_t)
        label = f"{kind} on {subject}"
        if len(label) > _LONGEST_LABEL:
            label = f"{kind} on\n{subject}"
        for ax in axes[:, 0]:
            label_axes(ax, y=label)

    def _subject(self, is_averaged: bool) -> str:
        """Return the name of what the drawn effects are on."""
        names, t = self.result.output_names, self.result.t
        is_mean = is_averaged and t is not None and len(t) > 1
        name = self.name
        if name == "output" and len(names) == 1:  # an objective
            name = names[0]
        elif name == "output" and is_mean:
            name = name_of_all(names)
        return f"mean of {name}" if is_mean else name

    def _draw_maps(self, axes: Array) -> None:
        """Draw the change in each cell as an input goes from its first value to its last."""
        assert self.result.t is not None
        changes = {}
        for name, effect in self.result.effects.items():
            start, end = _possible(effect)[[0, -1]]
            first, last = as_texts(self.result.values[name][[start, end]])
            changes[f"{name}: {first} to {last}"] = effect[end] - effect[start]
        scale = signed_scale(np.array([*changes.values()]))
        draw_fields(axes, self.result.t, changes, norm=scale, cmap="RdBu_r")

    def _draw_interaction(self, ax: Any, pair: tuple[str, str]) -> None:
        """Draw against the first input, with a line for each of a few values of the second."""
        first_name, second_name = pair
        first_values, second_values = self.result.values[pair]
        effects = self.result.aggregate[pair]
        # A line needs two points, but labels have markers.
        shown = _few_of(_possible(effects.T, least=2 if is_numeric(first_values) else 1))
        lines = _plot_against(ax, first_values, effects[:, shown])
        add_legend(ax, lines, _line_names(second_name, second_values[shown]))
        label_axes(ax, x=first_name)

    def _draw_effect_along_t(self, ax: Any, name: str, t: Array) -> None:
        """Draw against t, with a series for each of a few values of the input."""
        values = self.result.values[name]
        shown = _few_of(_possible(self.result.effects[name]))
        curves = self.result.effects[name][shown]
        lines = plot_along(ax, t, self.result.output_names, curves, self.xscale)
        add_legend(ax, lines, as_texts(values[shown]))  # the name would widen it over the lines
        ax.set_title(str(name), fontsize="medium", **PLAIN_TEXT)


def _plot_against(ax: Any, values: Array, effects: Array) -> list[Any]:
    """Draw lines over numbers, or joined points over labels, and return them."""
    if is_numeric(values):
        return ax.plot(values, effects)
    label_ticks(ax.xaxis, values)
    ax.margins(x=0.25)
    return ax.plot(effects, "o:")


def _possible(effects: Array, least: int = 1) -> Array:
    """Return the positions along the first axis at which the rules leave so many effects."""
    counts = np.isfinite(effects).reshape(len(effects), -1).sum(axis=1)
    return np.flatnonzero(counts >= min(least, counts.max()))


def _few_of(positions: Array) -> Array:
    """Return as many of these, evenly spread, as a panel has lines."""
    return positions[spread_positions(len(positions), _MAX_LINES_PER_PANEL)]


def _line_names(name: str, values: Array) -> list[str]:
    """Return "name = value" for each value."""
    return [f"{name} = {text}" for text in as_texts(values)]
