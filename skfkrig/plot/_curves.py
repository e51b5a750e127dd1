"""The display of curves."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from .._inputs.pipelines import through, unwrap
from .._inputs.targets import as_floats
from ._base import Display, final_with, label, legend


@dataclass(eq=False)
class CurveDisplay(Display):
    """Curves with their bands, observed values and specification limits.

    Parameters
    ----------
    t : ndarray of shape (n_points,)
        The grid.
    mean, band_lower, band_upper : ndarray of shape (n_curves, n_points)
        The curves and their bands.
    observed : ndarray of shape (n_curves, n_points), default=None
        Observed values. Gaps stay open.
    lower, upper : float or ndarray of shape (n_points,), default=None
        Specification limits; NaN where there is none.
    xlabel, ylabel : str
        The names of t and of the output.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import FunctionalKriging, plot
    >>> t, X = np.linspace(0, 1, 20), np.linspace(1, 3, 6)[:, None]
    >>> model = FunctionalKriging(t=t).fit(X, np.exp(-X * t))
    >>> plot.CurveDisplay.from_estimator(model, [[1.5], [2.5]], upper=0.9).mean.shape
    (2, 20)
    """

    t: Array
    mean: Array
    band_lower: Array
    band_upper: Array
    observed: Array | None = None
    lower: Any = None
    upper: Any = None
    xlabel: str = "t"
    ylabel: str = "output"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        level: float = 0.95,
        include_noise: bool = False,
        lower: Any = None,
        upper: Any = None,
        xlabel: str | None = None,
        ylabel: str = "output",
        ax: Any = None,
    ) -> Self:
        """Plot a curve model's predictions at the rows of X, beside observed curves y if given."""
        final, X = final_with(estimator, "t_", "curve model"), through(unwrap(estimator)[0], X)
        parts = [final.predict(X), *final.predict_interval(X, level, include_noise=include_noise)]
        mean, low, high = (part.reshape(len(part), -1) for part in parts)
        observed = None if y is None else as_floats(y)
        if observed is not None and observed.shape != parts[0].shape:
            raise ValueError(
                f"y has shape {observed.shape}, but the prediction has {parts[0].shape}."
            )
        xlabel = xlabel or getattr(getattr(y, "columns", None), "name", None) or "t"
        return cls(final.t_, mean, low, high, observed, lower, upper, xlabel, ylabel).plot(ax)

    @classmethod
    def from_propagation(
        cls,
        result: Any,
        t: Any = None,
        *,
        lower: Any = None,
        upper: Any = None,
        xlabel: str = "t",
        ylabel: str = "output",
        ax: Any = None,
    ) -> Self:
        """Plot the mean and the outer quantiles from ``propagate`` or ``propagate_uncertainty``."""
        mean, low, high = np.atleast_2d(result.mean, result.lower, result.upper)
        grid = np.arange(mean.size) if t is None else np.asarray(t)
        return cls(grid, mean, low, high, None, lower, upper, xlabel, ylabel).plot(ax)

    def _draw(self, axes: Array) -> None:
        ax, order = axes.item(), np.argsort(self.t)
        shown: dict[str, Any] = {}
        kinds: dict[str, Any] = {}
        t = self.t[order]
        for index, (mean, low, high) in enumerate(
            zip(self.mean, self.band_lower, self.band_upper, strict=True)
        ):
            colour = f"C{index % 10}"
            name = f"row {index}" if 1 < len(self.mean) <= 6 else "prediction"
            shown.setdefault(name, ax.plot(t, mean[order], color=colour, lw=1.2)[0])
            band = ax.fill_between(t, low[order], high[order], color=colour, alpha=0.25, lw=0)
            kinds.setdefault("band", band)
            if self.observed is not None:
                values = self.observed.reshape(self.mean.shape)[index, order]
                kinds.setdefault("observed", ax.plot(t, values, ".", color=colour, ms=4)[0])
        for limit in (self.lower, self.upper):
            if limit is not None:
                values = np.broadcast_to(np.array(limit, dtype=float), len(t))[order]
                kinds.setdefault("limit", ax.plot(t, values, "k--", lw=1, marker="_", ms=3)[0])
        label(ax, self.xlabel, self.ylabel)
        legend(ax, [*shown.values(), *kinds.values()], [*shown, *kinds])
