"""The display of main effects and interactions."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from .._inputs.pipelines import unwrap
from ..analysis import Effects, interaction_effects, main_effects
from ._base import Display, label, legend, output_name, ticks


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _against(ax: Any, values: Array, effects: Array) -> list[Any]:
    """Draw lines over numbers, and joined points over labels."""
    if values.dtype.kind in "fiu":
        return ax.plot(values, effects)
    ticks(ax.xaxis, values)
    ax.margins(x=0.25)
    return ax.plot(effects, "o:")


def _few(count: int) -> Array:
    """Pick at most four positions, the ends among them."""
    return np.linspace(0, count - 1, min(count, 4)).round().astype(int)


@dataclass(eq=False)
class EffectsDisplay(Display):
    """Main effects or interactions, a panel each, on one scale.

    Parameters
    ----------
    result : Effects
        From `main_effects` or `interaction_effects`.
    along_t : bool, default=False
        Whether to draw a curve's main effects against t, and not their average.
    name : str, default="output"
        The output's name.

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

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        features: Any = None,
        *,
        pairs: Any = None,
        along_t: bool = False,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Plot main effects of `features`, or interactions of `pairs`, passing on `options`."""
        if pairs is None:
            result = main_effects(estimator, features, **options)
        else:
            result = interaction_effects(estimator, pairs, **options)
        return cls(result, along_t, output_name(unwrap(estimator)[1])).plot(ax)

    def _shape(self) -> tuple[int, int]:
        rows = -(-len(self.result.effects) // 4)
        return rows, -(-len(self.result.effects) // rows)

    def _draw(self, axes: Array) -> None:
        result = self.result
        for ax, (key, values) in zip(axes.flat, result.values.items(), strict=False):
            if isinstance(key, tuple):
                some = _few(len(values[1]))
                lines = _against(ax, values[0], result.aggregate[key][:, some])
                legend(ax, lines, [f"{key[1]} = {_short(value)}" for value in values[1][some]])
                label(ax, key[0])
            elif self.along_t and result.t is not None:
                some, order = _few(len(values)), np.argsort(result.t)
                lines = ax.plot(result.t[order], result.effects[key][some].T[order])
                legend(ax, lines, [f"{key} = {_short(value)}" for value in values[some]])
                label(ax, "t")
            else:
                _against(ax, values, result.aggregate[key])
                label(ax, key)
            ax.axhline(0, color="0.7", lw=0.6, zorder=0)
        limits = np.array([ax.get_ylim() for ax in axes.flat[: len(result.values)]])
        for index, ax in enumerate(axes.flat):
            ax.set(ylim=(limits.min(), limits.max()), visible=index < len(result.values))
        kind = "interaction " * any(isinstance(key, tuple) for key in result.values)
        for ax in axes[:, 0]:
            label(ax, y=f"{kind}effect on {self.name}")
