"""What the estimators with a correlation along t share."""

from math import prod
from typing import Any, ClassVar

import numpy as np

from ..._core.curves.time_kernel import TimeKernel
from ..._core.linalg import Array
from ..._families.curves.curve_member import refuse_unsolvable
from ..._families.member import AlongT
from ..._inputs.checks import as_percent, check_number
from ..._inputs.prepared.target import CurveTarget, Target
from ..._inputs.printing import Fact
from ..._inputs.tables.headers import Grid
from ..._inputs.targets import grid_of, labelled_curves, points_on
from ..._model.curves.bands import simultaneous_band
from ..._model.curves.between import predictor_at
from ..._model.curves.filling import filled_curves, filled_std
from ..._model.fit import Fit
from ..._model.prediction import Predictor
from ...metrics import curve_r2_score
from .fitting import request_only_if_taken
from .predicting import BaseKriging


class CurveKriging(BaseKriging):
    """Curves on a grid `t`, with gaps, that can be predicted at any t."""

    __metadata_request__predict: ClassVar = {"t": True}

    def __init_subclass__(cls, **options: Any) -> None:
        """Ask for no t on behalf of a user's own `predict` that cannot take it."""
        request_only_if_taken(cls, "predict", "t")
        super().__init_subclass__(**options)

    def _labelled(self, y: Any, n_rows: int) -> Any:
        return labelled_curves(y, n_rows, self.t)

    def _may_have_gaps(self, y: Array) -> bool:
        return True

    def _target(self, target: Target, y: Any, shape: tuple[int, ...]) -> Target:
        grid = grid_of(self.t, y, prod(shape))
        return CurveTarget(target.y_is_1d, target.name, target.labels, *grid)

    def _check_size(self, y: Array, target: Target) -> None:
        assert isinstance(target, CurveTarget)
        refuse_unsolvable(y.reshape(len(y), -1), target.t, *self._needs_of_solver())

    def _needs_of_solver(self) -> tuple[TimeKernel, bool]:
        """Return the kernel along t, and whether the solver must be exact."""
        raise NotImplementedError

    def _set_attributes(self, fit: Fit) -> None:
        super()._set_attributes(fit)
        self._set_grid(fit)

    def _set_grid(self, fit: Fit) -> None:
        """Set the attributes that describe t."""
        assert fit.runs.t is not None
        self.t_ = fit.runs.t.copy()
        self.t_theta_ = _described_curves(fit).theta
        self.solver_ = _described_curves(fit).solver

    def _predictor(self, t: Any, include_noise: bool = False) -> Predictor:
        """Return the predictor at the user's points."""
        fit = self._fitted()
        points = None if t is None else points_on(t, _grid_of(fit))
        return predictor_at(fit, points, include_noise)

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
        X : array-like of shape (n_rows, n_features), dict or list of dict
            The inputs. A dict holds a value or a column for each input's name, in any order, and
            may leave out the nested ones. Inputs without names are "x0", "x1" and so on.
        return_std : bool, default=False
            Whether to return the standard deviation too.
        return_cov : bool, default=False
            Whether to return each curve's covariance along t too.
        include_noise : bool, default=False
            Whether these describe a new observed curve, with a run's own deviation.
        t : array-like of shape (n_points,), default=None
            The points; by default the training grid. For a field, a row of coordinates for each.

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
        X : array-like of shape (n_rows, n_features), dict or list of dict
            The inputs.
        level : float, default=0.95
            The probability that the band holds the curve at a given point.
        include_noise : bool, default=False
            Whether the bands are for a new observed curve.
        t : array-like of shape (n_points,), default=None
            The points; by default the training grid. For a field, a row of coordinates for each.
        simultaneous : bool, default=False
            Whether `level` is the probability of holding the curve at all the points at once.
            A default fit takes the width from its left-out curves' largest errors. Any other
            takes it from 2000 seeded draws for each row.

        Returns
        -------
        lower, upper : ndarray of shape (n_rows, n_points)
            The limits, in the units of y.
        """
        predictor = self._predictor(t, include_noise)
        if not simultaneous:
            return self._interval(predictor, X, level)
        level = check_number(level, "level", 0, 1, open_ended=True)
        lower, upper = simultaneous_band(predictor, self._columns(X), level)
        return predictor.shaped(lower), predictor.shaped(upper)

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
        X : array-like of shape (n_rows, n_features), dict or list of dict
            The inputs.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState, Generator or None, default=0
            Seeds the draws.
        include_noise : bool, default=False
            Whether to draw new observed curves.
        t : array-like of shape (n_points,), default=None
            The points; by default the training grid. For a field, a row of coordinates for each.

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
        X : array-like of shape (n_rows, n_features), dict or list of dict
            The inputs.
        t : array-like of shape (n_points,), default=None
            The points; by default the training grid. For a field, a row of coordinates for each.

        Returns
        -------
        gradient : ndarray of shape (n_rows, n_points, n_features)
            NaN for a categorical column, and where a nested input does not apply.
        """
        predictor = self._predictor(t)
        return predictor.shaped(predictor.gradient(self._columns(X)))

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
        filled, std = self._filled(self._fitted(), return_std)
        if std is None:
            return self._shaped(filled)
        return self._shaped(filled), self._shaped(std)

    def _filled(self, fit: Fit, with_std: bool) -> tuple[Array, Array | None]:
        return filled_curves(fit), filled_std(fit) if with_std else None

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return `skfkrig.metrics.curve_r2_score` of the prediction at X, skipping y's gaps."""
        observed, predicted, sample_weight = self._compared(X, y, sample_weight)
        return curve_r2_score(observed, predicted, sample_weight=sample_weight)

    def _own_facts(self) -> list[Fact]:
        curves = _described_curves(self._fit)
        gap_share = np.isnan(self._fit.runs.Y).mean()
        points, clock = _grid_of(self._fit)
        ends = np.array([points.min(), points.max()])
        first, last = clock.times(ends) if clock else (f"{end:.4g}" for end in ends)
        facts = [
            ("t", f"{len(points)} points from {first} to {last}"),
            ("kernel in t", f"{curves.kernel}, theta = {curves.theta:.4g}"),
            ("solver", f"{curves.solver}; {as_percent(gap_share)} of the cells are gaps"),
        ]
        if curves.free_mean:
            facts.append(("mean", "a free curve"))
        return facts


def _grid_of(fit: Fit) -> Grid:
    assert isinstance(fit.runs.target, CurveTarget)
    return fit.runs.target.grid


def _described_curves(fit: Fit) -> AlongT:
    """Describe the correlation along t. A member that has none treats the points as independent."""
    return fit.description.along_t or AlongT("none", np.inf, free_mean=True, solver="none")
