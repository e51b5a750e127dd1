"""The displays of draws from a posterior, and of the Markov chains that made them."""

from dataclasses import dataclass, field
from math import ceil
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import check_number, column_indices
from ...analysis import CalibratedInputs, calibrate
from .._base import (
    PLAIN_TEXT,
    Display,
    add_legend,
    add_legend_to_pairs,
    fitted_final,
    grid_for,
    label_axes,
    limit_ticks,
    name_of_level,
    spread_positions,
)
from .._scales import scale_for

_N_BINS = 30  # more show narrower modes, and more of the draws' own noise
_MOST_DOTS = 1500  # in a pair's panel: more only hide each other
_HEADROOM = 1.08  # above the tallest bin
_MOST_DIGITS = 12

_MAX_PANELS_PER_ROW = 2  # a trace needs width to show how it mixes


@dataclass(eq=False)
class PosteriorDisplay(Display):
    """Each parameter's posterior density, and below those the draws of each pair.

    A title gives the median and the central interval. Positive draws that span decades have a log
    axis, and their density is that of their log.

    Parameters
    ----------
    samples : dict of ndarray
        The draws by name, all of one shape.
    level : float, default=0.95
        The intervals' probability.
    pairs : bool, default=True
        Whether to draw the pairs.
    unidentified : list of str, default=[]
        The parameters to mark as not identified.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging, plot
    >>> X = np.random.default_rng(0).random((12, 1))
    >>> model = Kriging().fit(X, np.exp(X[:, 0]))
    >>> display = plot.PosteriorDisplay.from_estimator(model, [1.8], ["x0"], noise_std=0.05)
    >>> display.ax_.get_xlabel()
    'x0'
    """

    samples: dict[str, Any]
    level: float = 0.95
    pairs: bool = True
    unidentified: list[str] = field(default_factory=list)

    @classmethod
    def from_result(
        cls,
        result: CalibratedInputs,
        *,
        features: Any = None,
        level: float = 0.95,
        pairs: bool = True,
        ax: Any = None,
    ) -> Self:
        """Plot the unknown inputs in a result of `calibrate`, or only some `features` of them."""
        if not isinstance(result, CalibratedInputs):
            raise TypeError(f"result must come from calibrate; got {type(result).__name__}.")
        return cls(_chosen(result.samples, features), level, pairs, result.unidentified).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        observed: Any = None,
        unknown: Any = None,
        *,
        features: Any = None,
        level: float = 0.95,
        pairs: bool = True,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Calibrate the `unknown` inputs to `observed`, passing on `options`, and plot them.

        With neither, plot the parameters of a fitted `BayesianProfileKriging`.
        """
        if observed is None and unknown is None and not options:
            kind = "BayesianProfileKriging, or else observed and unknown"
            final = fitted_final(estimator, attribute="posterior_", kind=kind)
            return cls(_chosen(final.posterior_, features), level, pairs).plot(ax)
        if observed is None or unknown is None:
            raise ValueError("To calibrate, give both observed and unknown.")
        result = calibrate(estimator, observed, unknown, **options)
        return cls.from_result(result, features=features, level=level, pairs=pairs, ax=ax)

    def _shape(self) -> tuple[int, int]:
        check_number(self.level, "level", 0, 1, open_ended=True)
        count = len(self.samples)
        if count == 0:
            raise ValueError("There are no draws to plot. Give at least one parameter.")
        return (count, count) if self.pairs else grid_for(count)

    def _draw(self, axes: Array) -> None:
        parameters = [_Parameter.of(name, draws) for name, draws in self.samples.items()]
        density_axes = axes.diagonal() if self.pairs else axes.ravel()
        for ax in axes.flat:
            ax.set_visible(False)
        for ax, parameter in zip(density_axes, parameters, strict=False):
            ax.set_visible(True)
            handles = self._draw_density(ax, parameter)
            parameter.set_axis(ax, "x")
            label_axes(ax, x=parameter.name)
        label_axes(axes[0, 0], y="density")
        if not self.pairs:
            add_legend(axes[0, 0], list(handles.values()), list(handles))
            return

        add_legend_to_pairs(axes, list(handles.values()), list(handles))
        for row, column in zip(*np.tril_indices(len(axes), -1), strict=True):
            axes[row, column].set_visible(True)
            _draw_pair(axes[row, column], parameters[column], parameters[row])
        for ax, parameter in zip(axes[1:, 0], parameters[1:], strict=True):
            label_axes(ax, y=parameter.name)
        for ax, parameter in zip(axes[-1], parameters, strict=True):
            label_axes(ax, x=parameter.name)

    def _draw_density(self, ax: Any, parameter: "_Parameter") -> dict[str, Any]:
        """Draw a histogram with its interval, and return the artists by their names."""
        tail = (1 - self.level) / 2
        low, median, high = np.quantile(parameter.draws, [tail, 0.5, 1 - tail])
        ax.stairs(parameter.density, parameter.edges, fill=True, color="C0", alpha=0.6)
        handles = {
            "median": ax.axvline(median, color="0.2", linewidth=1),
            name_of_level(self.level): ax.axvspan(low, high, color="0.92", zorder=0),
        }
        ax.set(yticks=[], ylim=(0, _HEADROOM * parameter.density.max()))
        title = _spelt_interval(low, median, high)
        if parameter.name in self.unidentified:
            title = f"not identified\n{title}"
        ax.set_title(title, fontsize="medium", **PLAIN_TEXT)
        return handles


@dataclass(frozen=True, eq=False)
class _Parameter:
    """One parameter's draws and their histogram."""

    name: str
    draws: Array
    scale: str
    edges: Array
    density: Array

    @classmethod
    def of(cls, name: str, draws: Any) -> Self:
        draws = np.ravel(draws).astype(float)
        scale = scale_for(draws, "auto", "scale")
        if scale == "log":
            density, log_edges = np.histogram(np.log(draws), _N_BINS, density=True)
            return cls(name, draws, scale, np.exp(log_edges), density)
        density, edges = np.histogram(draws, _N_BINS, density=True)
        return cls(name, draws, scale, edges, density)

    def set_axis(self, ax: Any, which: str) -> None:
        """Give the "x" or "y" axis this parameter's scale and range."""
        ax.set(**{f"{which}scale": self.scale, f"{which}lim": self.edges[[0, -1]]})
        limit_ticks(ax, which)


def _draw_pair(ax: Any, x: _Parameter, y: _Parameter) -> None:
    """Draw dots, since smoothed contours would blur a narrow ridge."""
    shown = spread_positions(len(x.draws), _MOST_DOTS)
    ax.plot(x.draws[shown], y.draws[shown], ".", markersize=3, markeredgewidth=0, alpha=0.4)
    x.set_axis(ax, "x")
    y.set_axis(ax, "y")


def _chosen(samples: dict[str, Array], features: Any) -> dict[str, Array]:
    """Return the draws of the user's choice of parameters, by default all."""
    names = list(samples)
    if features is not None:
        names = [names[index] for index in column_indices(features, names, "features")]
    return {name: samples[name] for name in names}


def _spelt_interval(low: float, median: float, high: float) -> str:
    """Return "median (low to high)", with the digits that tell the ends apart, and one more."""
    size, width = max(abs(low), abs(high)), high - low
    digits = min(2 + int(np.ceil(np.log10(size / width))), _MOST_DIGITS) if width > 0 else 3
    # Read back, 1.2e+03 is spelt 1200.
    median, low, high = (float(f"{value:.{digits}g}") for value in (median, low, high))
    spec = f".{max(digits, 5)}g"
    return f"{median:{spec}} ({low:{spec}} to {high:{spec}})"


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
