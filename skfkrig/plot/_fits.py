"""Displays of how a model was fitted, and how well."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._core.linalg import Array
from ._base import PLAIN, Display, final_with, label, legend, output_name, ticks


def _positions(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


@dataclass(eq=False)
class LeaveOneOutDisplay(Display):
    """Left-out predictions against the runs, and their standardised errors against a normal.

    Parameters
    ----------
    observed, predicted, std : ndarray of shape (n_runs,) or (n_runs, n_points)
        The outputs, and the results of ``loo_predict(return_std=True)``.
    name : str, default="output"
        The output's name.

    Examples
    --------
    >>> from skfkrig import Kriging, plot
    >>> from skfkrig.datasets import load_engine_sealing
    >>> model = Kriging().fit(*load_engine_sealing(return_X_y=True))
    >>> plot.LeaveOneOutDisplay.from_estimator(model).ax_.shape
    (1, 2)
    """

    observed: Array
    predicted: Array
    std: Array
    name: str = "output"

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot any fitted estimator or Pipeline."""
        final = final_with(estimator, "loo_rmse_", "skfkrig estimator")
        predicted, std = final.loo_predict(return_std=True)
        return cls(final.y_train_, predicted, std, output_name(final)).plot(ax)

    def _shape(self) -> tuple[int, int]:
        return 1, 2

    def _draw(self, axes: Array) -> None:
        (left, right), shown = axes[0], np.flatnonzero(self.std > 0)
        shown = np.random.default_rng(0).permutation(shown)[:5000]  # more only hide each other
        observed, predicted, std = (
            v.ravel()[shown] for v in (self.observed, self.predicted, self.std)
        )
        size = 4 if len(shown) <= 300 else 1.5
        left.errorbar(
            observed, predicted, 1.96 * std if len(shown) <= 300 else None, fmt="o", ms=size, lw=0.7
        )
        right.plot(
            ndtri(_positions(len(shown))), np.sort((observed - predicted) / std), "o", ms=size
        )
        for ax, middle in [(left, np.nanmean(self.observed)), (right, 0)]:
            ax.axline((middle, middle), slope=1, color="0.5", lw=0.8)
        label(left, self.name, "left-out prediction")
        label(right, "normal quantile", "error / std")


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
            ndtri(1 - _positions(len(names)) / 2),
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


@dataclass(eq=False)
class TraceDisplay(Display):
    """Each chain's draws of each parameter. Chains that agree overlap.

    Parameters
    ----------
    posterior : dict of ndarray of shape (n_chains, n_draws)
        The draws.
    r_hat : dict of float
        Each parameter's R-hat.

    Examples
    --------
    >>> from skfkrig import plot
    >>> plot.TraceDisplay({"kappa": [[1, 2, 1]]}, {"kappa": 1.0}).plot().ax_.get_ylabel()
    'kappa'
    """

    posterior: dict[str, Any]
    r_hat: dict[str, float]

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted `BayesianProfileKriging`."""
        final = final_with(estimator, "posterior_", "BayesianProfileKriging")
        return cls(final.posterior_, final.r_hat_).plot(ax)

    def _shape(self) -> tuple[int, int]:
        return (len(self.posterior) + 1) // 2, min(len(self.posterior), 2)

    def _draw(self, axes: Array) -> None:
        for ax, (name, draws) in zip(axes.flat, self.posterior.items(), strict=False):
            ax.semilogy(np.transpose(draws), lw=0.4, alpha=0.7)
            ax.set_title(f"R-hat {self.r_hat[name]:.3f}", fontsize="medium")
            label(ax, "draw", name)
