"""The display of Markov chains."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from ._base import Display, final_with, label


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
