"""The display of designs' measures against the dimension of a projection."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import check_option
from ..._inputs.round_trip import training_inputs
from ...design import projection_metrics
from ...design._projections import LARGER_IS_BETTER
from .._base import Display, add_legend, fitted_final, grid_for, label_axes

# One of each kind: for numbers, for labels, and for the kriging that the design is to serve.
_USUAL_METRICS = (
    "min_distance",
    "max_distance",
    "discrepancy",
    "label_maximin",
    "label_minimax",
    "prediction_variance",
)
_MARKERS = "os^Dv"  # hollow, so that designs with equal measures both show
_LOG_RATIO = 100  # positive measures that span it have a log axis


@dataclass(eq=False)
class ProjectionDisplay(Display):
    """Measures of the worst projection against its dimension, with a line for each design.

    Parameters
    ----------
    results : dict of Bunch
        What `skfkrig.design.projection_metrics` returns, by the design's name.
    metrics : sequence of str, default=None
        The measures to draw, a panel each. By default the least and the largest distance, the
        discrepancy, the two for labels and the prediction variance, if the designs have them.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import plot
    >>> from skfkrig.design import MaxProSampler
    >>> random = np.random.default_rng(0).random((12, 3))
    >>> designs = {"MaxPro": MaxProSampler(3, 12).sample(), "random": random}
    >>> plot.ProjectionDisplay.from_designs(designs, 3).ax_.shape
    (1, 4)
    """

    results: dict[str, Any]
    metrics: Any = None

    @classmethod
    def from_designs(
        cls, designs: Any, space: Any = None, *, metrics: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Measure a dict of designs by name, passing on `space` and `options`, and plot them.

        Give `space`, so that all the designs are scaled alike.
        """
        if not isinstance(designs, Mapping) or not designs:
            raise ValueError("designs must be a dict of designs by name. For one, use from_design.")
        results = {name: projection_metrics(X, space, **options) for name, X in designs.items()}
        return cls(results, metrics).plot(ax)

    @classmethod
    def from_design(
        cls, X: Any, space: Any = None, *, metrics: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Measure and plot the runs X."""
        return cls.from_designs({"design": X}, space, metrics=metrics, ax=ax, **options)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        space: Any = None,
        *,
        X: Any = None,
        metrics: Any = None,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Measure and plot the runs of a fitted model. `X` is as for `main_effects`."""
        fitted_final(estimator, attribute="X_train_", kind="skfkrig estimator")
        runs = training_inputs(estimator, X)
        return cls.from_design(runs, space, metrics=metrics, ax=ax, **options)

    def _shown_metrics(self) -> list[str]:
        """Return the measures to draw, once the user's choice is checked."""
        results = list(self.results.values())
        known = [
            name
            for name in results[0]
            if name != "dimension" and any(not np.isnan(each[name]).all() for each in results)
        ]
        if self.metrics is None:
            return [name for name in _USUAL_METRICS if name in known]
        chosen = [self.metrics] if isinstance(self.metrics, str) else list(self.metrics)
        if not chosen:
            raise ValueError("There are no measures to plot. Give at least one in metrics.")
        for name in chosen:
            check_option(name, "Each of metrics", known)
        return chosen

    def _shape(self) -> tuple[int, int]:
        return grid_for(len(self._shown_metrics()))

    def _draw(self, axes: Array) -> None:
        metrics = self._shown_metrics()
        for ax, metric in zip(axes.flat, metrics, strict=False):
            lines = self._draw_metric(ax, metric)
        for ax in axes.flat[len(metrics) :]:
            ax.set_visible(False)
        if len(self.results) > 1:
            add_legend(axes[0, 0], lines, list(self.results))

    def _draw_metric(self, ax: Any, metric: str) -> list[Any]:
        """Draw one measure, and return each design's line."""
        lines = []
        for result, marker in zip(self.results.values(), cycle(_MARKERS), strict=False):
            order = np.argsort(result["dimension"])
            points = result["dimension"][order], result[metric][order]
            lines += ax.plot(*points, marker=marker, markersize=5, markerfacecolor="none")

        values = np.concatenate([result[metric] for result in self.results.values()])
        if 0 < _LOG_RATIO * np.nanmin(values) <= np.nanmax(values):
            ax.set_yscale("log")
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        better = "larger" if metric in LARGER_IS_BETTER else "smaller"
        ax.set_title(f"{better} is better", fontsize="medium")
        label_axes(ax, x="inputs in the projection", y=metric)
        return lines
