"""Displays of how blind kriging chose its trend."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._core.linalg import Array
from ._base import PLAIN, Display, final_with, label, legend, plotting_positions, ticks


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
        final = final_with(estimator, "cvpe_path_", "BlindKriging")
        return cls(final.path_terms_, final.cvpe_path_, final.r2_path_, final.trend_terms_).plot(ax)

    def _draw(self, axes: Array) -> None:
        ax, steps, kept = axes.item(), np.arange(len(self.terms)), np.isin(self.terms, self.kept)
        second = ax.twiny()
        handles = ax.plot(self.cvpe, steps, "o-", mfc="white") + ax.plot(
            self.cvpe[kept], steps[kept], "oC0"
        )
        handles += second.plot(self.r2, steps, "s--C1", ms=4)
        ticks(ax.yaxis, self.terms)
        ax.invert_yaxis()
        label(ax, "leave-one-out error", "term added")
        label(second, "R² of the trend")
        legend(second, handles, ["error", "in the final model", "R²"], loc="lower right")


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
        return cls(
            final_with(estimator, "cvpe_path_", "BlindKriging").candidate_effects_, n_labels
        ).plot(ax)

    def _draw(self, axes: Array) -> None:
        ax, names = axes.item(), sorted(self.effects, key=lambda name: -abs(self.effects[name]))
        sizes, quantiles = (
            np.abs([self.effects[name] for name in names]),
            ndtri(1 - plotting_positions(len(names)) / 2),
        )
        ax.plot(quantiles, sizes, "o", ms=4)
        for rank, name in enumerate(names[: self.n_labels]):
            place = {
                "xytext": (0.55, 0.95 - 0.07 * rank),
                "textcoords": "axes fraction",
                "ha": "right",
            }
            line = {"arrowstyle": "-", "color": "0.7", "lw": 0.6, "relpos": (1, 0.5)}
            ax.annotate(
                name, (quantiles[rank], sizes[rank]), arrowprops=line, va="center", **place, **PLAIN
            )
        label(ax, "half-normal quantile", "absolute effect")
