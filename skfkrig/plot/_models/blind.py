"""Displays of how blind kriging chose its trend."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from ..._core.linalg import Array
from .._base import (
    PLAIN_TEXT,
    Display,
    add_legend,
    fitted_final,
    label_axes,
    label_ticks,
    plotting_positions,
)

# The largest effects are named in a column at the upper left, which a half-normal plot leaves
# empty. These are shares of the axes.
_NAMES_RIGHT = 0.55
_NAMES_TOP = 0.95
_NAMES_SPACING = 0.07

_LEGEND_ROOM = 0.2  # left empty below the last term, as a share of the path


@dataclass(eq=False)
class BlindPathDisplay(Display):
    """The leave-one-out error and R² of blind kriging as terms enter.

    Parameters
    ----------
    terms : list of str
        "1", then the terms in order of entry.
    cvpe, r2 : ndarray of shape (n_terms,)
        The two paths.
    kept : list of str
        The terms of the final model, which are marked.

    Examples
    --------
    >>> from skfkrig import BlindKriging, plot
    >>> from skfkrig.datasets import load_engine_sealing
    >>> model = BlindKriging().fit(*load_engine_sealing(return_X_y=True))
    >>> len(plot.BlindPathDisplay.from_estimator(model).cvpe)
    7
    """

    terms: list[str]
    cvpe: Array
    r2: Array
    kept: list[str]

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted `BlindKriging`."""
        final = fitted_final(estimator, attribute="cvpe_path_", kind="BlindKriging")
        display = cls(
            terms=final.path_terms_,
            cvpe=final.cvpe_path_,
            r2=final.r2_path_,
            kept=final.trend_terms_,
        )
        return display.plot(ax)

    def _draw(self, axes: Array) -> None:
        error_ax = axes.item()
        r2_ax = error_ax.twiny()
        steps = np.arange(len(self.terms))
        is_kept = np.isin(self.terms, self.kept)

        (error_line,) = error_ax.plot(self.cvpe, steps, "o-", markerfacecolor="white")
        (kept_dots,) = error_ax.plot(self.cvpe[is_kept], steps[is_kept], "o", color="C0")
        (r2_line,) = r2_ax.plot(self.r2, steps, "s--", color="C1", markersize=4)

        label_ticks(error_ax.yaxis, self.terms)
        label_axes(error_ax, x="leave-one-out error", y="term added")
        label_axes(r2_ax, x="R² of the trend")
        for ax, line in ((error_ax, error_line), (r2_ax, r2_line)):  # which axis is whose
            ax.xaxis.label.set_color(line.get_color())
            ax.tick_params(axis="x", colors=line.get_color())
        error_ax.set_ylim(_LEGEND_ROOM * len(steps) + steps[-1], -0.5)
        handles = [error_line, kept_dots, r2_line]
        add_legend(
            r2_ax, handles, ["error", "in the final model", "R²"], loc="lower center", ncols=3
        )


@dataclass(eq=False)
class HalfNormalDisplay(Display):
    """Blind kriging's candidate effects against half-normal quantiles; real ones stand out.

    Parameters
    ----------
    effects : dict of str to float
        Each candidate's estimate.
    n_labels : int, default=5
        How many of the largest to name.

    Examples
    --------
    >>> from skfkrig import plot
    >>> plot.HalfNormalDisplay({"a": -3.0, "b": 0.1}).plot().ax_.get_ylabel()
    'absolute effect'
    """

    effects: dict[str, float]
    n_labels: int = 5

    @classmethod
    def from_estimator(cls, estimator: Any, *, n_labels: int = 5, ax: Any = None) -> Self:
        """Plot a fitted `BlindKriging`."""
        final = fitted_final(estimator, attribute="cvpe_path_", kind="BlindKriging")
        return cls(final.candidate_effects_, n_labels).plot(ax)

    def _draw(self, axes: Array) -> None:
        ax = axes.item()
        names = sorted(self.effects, key=lambda name: abs(self.effects[name]), reverse=True)
        sizes = np.abs([self.effects[name] for name in names])
        chance_of_larger = plotting_positions(len(names))
        quantiles = ndtri(1 - chance_of_larger / 2)  # of |Z|, which has both tails of Z
        ax.plot(quantiles, sizes, "o", markersize=4)

        pointer = {"arrowstyle": "-", "color": "0.7", "linewidth": 0.6, "relpos": (1, 0.5)}
        for rank, name in enumerate(names[: self.n_labels]):
            ax.annotate(
                name,
                xy=(quantiles[rank], sizes[rank]),
                xytext=(_NAMES_RIGHT, _NAMES_TOP - _NAMES_SPACING * rank),
                textcoords="axes fraction",
                horizontalalignment="right",
                verticalalignment="center",
                arrowprops=pointer,
                **PLAIN_TEXT,
            )
        label_axes(ax, x="half-normal quantile", y="absolute effect")
