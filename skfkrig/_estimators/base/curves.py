"""What the estimators with a correlation along t share."""

from typing import Any, ClassVar

import numpy as np

from ..._core.linalg import Array
from ..._families.curve_member import CurveDescription
from ..._inputs.checks import check_number
from ..._inputs.runs import CurveTarget, Target
from ..._inputs.targets import read_grid, read_points
from ..._model.filling import filled_curves, filled_std
from ..._model.fit import Fit
from ..._model.prediction import Predictor
from ..._model.summary import Fact
from ...metrics import curve_r2_score
from .predicting import BaseKriging


class CurveKriging(BaseKriging):
    """Curves on a grid `t`, with gaps, that can be predicted at any t."""

    _allows_gaps: ClassVar = True

    def _target(self, target: Target, y: Any, n_outputs: int) -> CurveTarget:
        grid = read_grid(self.t, y, n_outputs)
        return CurveTarget(target.y_is_1d, target.name, target.labels, grid)

    def _set_attributes(self, fit: Fit) -> None:
        super()._set_attributes(fit)
        assert fit.runs.t is not None
        self.t_ = fit.runs.t.copy()
        self.t_theta_ = _described_curves(fit).t_theta
        self.solver_ = _described_curves(fit).solver

    def _predictor(self, t: Any, include_noise: bool = False) -> Predictor:
        """Return the predictor at the user's points."""
        points = None if t is None else read_points(t)
        return Predictor.of(self._fitted(), points, include_noise)

    def _covariance(self, predictor: Predictor, columns: list[Array]) -> Array:
        return predictor.covariance(columns)

    def predict(
        self,
        X: Any,
        return_std: bool = False,
        return_cov: bool = False,
        include_noise: bool = False,
        *,
        t: Any = None,
    ) -> Any:
        """Predict curves.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The inputs.
        return_std : bool, default=False
            Whether to return the standard deviation too.
        return_cov : bool, default=False
            Whether to return each curve's covariance along t too.
        include_noise : bool, default=False
            Whether these describe a new observed curve, with a run's own deviation.
        t : array-like of shape (n_points,), default=None
            The points; by default the training grid.

        Returns
        -------
        mean : ndarray of shape (n_rows, n_points)
            The prediction; under a target transform, the median.
        std : ndarray of shape (n_rows, n_points)
            Only if `return_std` is true.
        cov : ndarray of shape (n_rows, n_points, n_points)
            Only if `return_cov` is true.
        """
        return self._predict(self._predictor(t, include_noise), X, return_std, return_cov)

    def predict_interval(
        self,
        X: Any,
        level: float = 0.95,
        *,
        include_noise: bool = False,
        t: Any = None,
        simultaneous: bool = False,
    ) -> tuple[Array, Array]:
        """Return bands around the predicted curves.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The inputs.
        level : float, default=0.95
            The probability that the band holds the curve at a given point.
        include_noise : bool, default=False
            Whether the bands are for a new observed curve.
        t : array-like of shape (n_points,), default=None
            The points; by default the training grid.
        simultaneous : bool, default=False
            Whether `level` is the probability of holding the curve at all the points at once.
            Each row's width then comes from 2000 seeded draws.

        Returns
        -------
        lower, upper : ndarray of shape (n_rows, n_points)
            The limits, in the units of y.
        """
        predictor = self._predictor(t, include_noise)
        if not simultaneous:
            return self._interval(predictor, X, level)
        level = check_number(level, "level", 0, 1, open_ended=True)
        lower, upper = predictor.simultaneous_band(self._columns(X), level)
        return self._shaped(lower), self._shaped(upper)

    def sample_y(
        self,
        X: Any,
        n_samples: int = 1,
        random_state: Any = 0,
        *,
        include_noise: bool = False,
        t: Any = None,
    ) -> Array:
        """Draw whole curves, jointly at all the rows.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The inputs.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState, Generator or None, default=0
            Seeds the draws.
        include_noise : bool, default=False
            Whether to draw new observed curves.
        t : array-like of shape (n_points,), default=None
            The points; by default the training grid.

        Returns
        -------
        draws : ndarray of shape (n_rows, n_points, n_samples)
            The draws, in the units of y.
        """
        return self._sample(self._predictor(t, include_noise), X, n_samples, random_state)

    def predict_gradient(self, X: Any, *, t: Any = None) -> Array:
        """Return the derivative of `predict` in each input, in the user's units.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The inputs.
        t : array-like of shape (n_points,), default=None
            The points; by default the training grid.

        Returns
        -------
        gradient : ndarray of shape (n_rows, n_points, n_features)
            NaN for a categorical column, and where a nested input does not apply.
        """
        return self._shaped(self._predictor(t).gradient(self._columns(X)))

    def impute(self, return_std: bool = False) -> Any:
        """Return the training curves with their gaps filled, given all observed cells.

        Parameters
        ----------
        return_std : bool, default=False
            Whether to return the standard deviation too; it is 0 at observed cells.

        Returns
        -------
        Y : ndarray of shape (n_runs, n_points)
            The filled curves.
        std : ndarray of shape (n_runs, n_points)
            Only if `return_std` is true.
        """
        fit = self._fitted()
        filled = self._shaped(filled_curves(fit))
        if return_std:
            return filled, self._shaped(filled_std(fit))
        return filled

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return `skfkrig.metrics.curve_r2_score` of the prediction at X, skipping y's gaps."""
        return curve_r2_score(self._aligned(y), self.predict(X), sample_weight=sample_weight)

    def _own_facts(self) -> list[Fact]:
        curves = _described_curves(self._fit)
        gap_share = np.isnan(self._fit.runs.Y).mean()
        facts = [
            ("t", f"{len(self.t_)} points from {self.t_.min():.4g} to {self.t_.max():.4g}"),
            ("kernel in t", f"{curves.t_kernel}, theta = {curves.t_theta:.4g}"),
            ("solver", f"{curves.solver}; {gap_share:.0%} of the cells are gaps"),
        ]
        if curves.free_mean:
            facts.append(("mean", "a free curve"))
        return facts


def _described_curves(fit: Fit) -> CurveDescription:
    assert isinstance(fit.description, CurveDescription), "A member for curves must describe its t."
    return fit.description
