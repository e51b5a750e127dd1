"""Displays of what a penalty does to the likelihood, and of how its strength was chosen."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from ._base import Display, final_with, label, legend


@dataclass(eq=False)
class LikelihoodProfileDisplay(Display):
    """The likelihood along one line, with and without the penalty. A flat one needs it.

    Parameters
    ----------
    theta, log_likelihood, penalized : ndarray of shape (n_points,)
        The result of ``SCADKriging.likelihood_profile``.

    Examples
    --------
    >>> from skfkrig import SCADKriging, plot
    >>> from skfkrig.datasets import load_engine_sealing
    >>> model = SCADKriging(lam=0.1).fit(*load_engine_sealing(return_X_y=True))
    >>> plot.LikelihoodProfileDisplay.from_estimator(model).theta.shape
    (100,)
    """

    theta: Array
    log_likelihood: Array
    penalized: Array

    @classmethod
    def from_estimator(
        cls, estimator: Any, theta: Any = None, *, lam: float | None = None, ax: Any = None
    ) -> Self:
        """Plot a fitted `SCADKriging`; `theta` and `lam` go to its ``likelihood_profile``."""
        return cls(
            **final_with(estimator, "lam_", "SCADKriging").likelihood_profile(theta, lam=lam)
        ).plot(ax)

    def _draw(self, axes: Array) -> None:
        ax = axes.item()
        handles = ax.semilogx(
            self.theta, self.log_likelihood, "-", self.theta, self.penalized, "--"
        )
        # The fall towards a singular matrix would flatten everything else.
        top = self.log_likelihood.max()
        bottom = max(self.penalized.min(), min(self.penalized.max(), self.log_likelihood[-1]) - 15)
        ax.set_ylim(bottom - 0.5, top + 0.05 * (top - bottom) + 0.5)
        label(ax, "theta", "log likelihood")
        legend(ax, handles, ["plain", "penalised"])


@dataclass(eq=False)
class LambdaPathDisplay(Display):
    """The cross-validation score of each strength of the penalty.

    Parameters
    ----------
    lam_grid, scores : ndarray of shape (n_lams,)
        The strengths, and their sums of squared errors.

    Examples
    --------
    >>> from skfkrig import SCADKriging, plot
    >>> from skfkrig.datasets import load_engine_sealing
    >>> model = SCADKriging().fit(*load_engine_sealing(return_X_y=True))
    >>> plot.LambdaPathDisplay.from_estimator(model).scores.shape
    (8,)
    """

    lam_grid: Array
    scores: Array

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a `SCADKriging` that was fitted with a grid."""
        final = final_with(estimator, "lam_", "SCADKriging")
        if np.isnan(final.cv_scores_).all():
            raise ValueError(
                "This model cross-validated nothing. Fit it with lam='auto' or a grid."
            )
        return cls(final.lam_grid_, final.cv_scores_).plot(ax)

    def _draw(self, axes: Array) -> None:
        ax, order, best = (
            axes.item(),
            np.argsort(self.lam_grid),
            self.lam_grid[self.scores.argmin()],
        )
        ax.plot(self.lam_grid[order], self.scores[order], "o-")
        if self.lam_grid.min() > 0:
            ax.set_xscale("log")
        legend(ax, [ax.axvline(best, color="C1", ls="--")], [f"chosen: {best:.3g}"])
        label(ax, "lam", "cross-validated squared error")
