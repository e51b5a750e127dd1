"""Displays of what a penalty does to the likelihood, and of how its strength was chosen."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from .._base import Display, add_legend, fitted_final, label_axes

# How far the log likelihood is followed below the features of interest. More shows more of its
# fall towards a singular matrix, which flattens everything else.
_DEPTH_SHOWN = 15
# Room around the curves: in log likelihood, so that a flat one has some, and as a share above.
_PADDING = 0.5
_HEADROOM_SHARE = 0.05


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
        final = fitted_final(estimator, attribute="lam_", kind="SCADKriging")
        profile = final.likelihood_profile(theta, lam=lam)
        return cls(profile.theta, profile.log_likelihood, profile.penalized).plot(ax)

    def _draw(self, axes: Array) -> None:
        ax = axes.item()
        (plain_line,) = ax.semilogx(self.theta, self.log_likelihood, "-")
        (penalised_line,) = ax.semilogx(self.theta, self.penalized, "--")
        ax.set_ylim(self._vertical_limits())
        label_axes(ax, x="theta", y="log likelihood")
        add_legend(ax, [plain_line, penalised_line], ["plain", "penalised"])

    def _vertical_limits(self) -> tuple[float, float]:
        """Return limits that hold both peaks, and the plain likelihood at the last theta."""
        top = self.log_likelihood.max()
        lowest_feature = min(self.penalized.max(), self.log_likelihood[-1])
        bottom = max(self.penalized.min(), lowest_feature - _DEPTH_SHOWN)
        headroom = _HEADROOM_SHARE * (top - bottom)
        return bottom - _PADDING, top + headroom + _PADDING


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
        final = fitted_final(estimator, attribute="lam_", kind="SCADKriging")
        if np.isnan(final.cv_scores_).all():
            raise ValueError(
                "This model cross-validated nothing. Fit it with lam='auto' or a grid."
            )
        return cls(final.lam_grid_, final.cv_scores_).plot(ax)

    def _draw(self, axes: Array) -> None:
        ax = axes.item()
        order = np.argsort(self.lam_grid)
        ax.plot(self.lam_grid[order], self.scores[order], "o-")
        if self.lam_grid.min() > 0:
            ax.set_xscale("log")

        best_lam = self.lam_grid[self.scores.argmin()]
        best_line = ax.axvline(best_lam, color="C1", linestyle="--")
        add_legend(ax, [best_line], [f"chosen: {best_lam:.3g}"])
        label_axes(ax, x="lam", y="cross-validated squared error")
