"""The display of Markov chains."""

from dataclasses import dataclass
from math import ceil
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from .._base import Display, fitted_final, label_axes

_MAX_PANELS_PER_ROW = 2  # a trace needs width to show how it mixes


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
        final = fitted_final(estimator, attribute="posterior_", kind="BayesianProfileKriging")
        return cls(final.posterior_, final.r_hat_).plot(ax)

    def _shape(self) -> tuple[int, int]:
        n_panels = len(self.posterior)
        return ceil(n_panels / _MAX_PANELS_PER_ROW), min(n_panels, _MAX_PANELS_PER_ROW)

    def _draw(self, axes: Array) -> None:
        for ax, (name, chains) in zip(axes.flat, self.posterior.items(), strict=False):
            ax.semilogy(np.transpose(chains), linewidth=0.4, alpha=0.7)
            ax.set_title(f"R-hat {self.r_hat[name]:.3f}", fontsize="medium")
            label_axes(ax, x="draw", y=name)
