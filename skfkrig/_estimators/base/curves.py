"""What the models with a correlation along t share."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._core.kernels.parameters import Parameters, Sites
from ..._core.kernels.time import TimeKernel
from ..._core.kernels.trends import Effects
from ..._core.linalg import Array
from ..._core.search.curves import solver_class
from ..._core.solvers.curves import MOST_CELLS, MOST_HOLES, MOST_SMOOTH_POINTS, Curves, Frame
from ..._core.spread import mean_and_spread
from ..._families.state import State
from ..._families.trends import term_names
from ..._inputs.checks import check_number
from ..._inputs.encoding import Encoder
from ..._inputs.tables import Table
from ..._inputs.targets import read_grid, read_points
from ..._inputs.training import Training
from ..._model.ensemble import Member
from ..._model.prediction import Model
from ...metrics import curve_r2_score
from .predicting import BaseKriging


@dataclass(frozen=True)
class Arranged:
    """The training runs in the solvers' order."""

    frame: Frame
    runs: Sites
    curves: Curves

    @classmethod
    def of(cls, state: State, training: Training) -> "Arranged":
        """Standardise and sort the curves. If all agree, the solvers get one dummy point."""
        S = (training.W - state["centre"]) / state["scale"]
        if not training.live.any():
            S[:, 0] = 0.0
        frame = Frame.of(~np.isnan(S), state["t"])
        S, runs = (
            S[np.ix_(frame.rows, frame.columns)],
            training.runs(state["scale"]).take(frame.rows),
        )
        curves = Curves(
            np.nan_to_num(S),
            ~np.isnan(S),
            frame.time(state["t"][frame.columns]),
            TimeKernel(state["t_kernel"], state["power"]),
            state["free_mean"],
            Effects(runs.layout).basis(runs.Z, state["terms"]),
            tuple(state["degrees"]),
            frame.span < 0,
        )
        return cls(frame, runs, curves)

    def solver(self, must_be_exact: bool) -> str:
        """Name the solver, or refuse the pattern."""
        if solver := self.curves.solver(must_be_exact):
            return solver
        curves = self.curves
        remedies = [
            "resample the curves onto one coarser grid with curves_from_long(table, t=grid)"
        ]
        remedies += ["use t_kernel='exponential'"] * (not curves.kernel.is_markov)
        raise ValueError(
            f"No {'exact ' * must_be_exact}solver can take {curves.seen.sum()} observed cells on "
            f"{len(curves.t)} points with {len(curves.holes[0])} holes (the exact ones take "
            f"{MOST_HOLES} holes or {MOST_CELLS} cells, and a smooth kernel in t "
            f"{MOST_SMOOTH_POINTS} points). To go on, {', or '.join(remedies)}."
        )


def standardisation(state: State, training: Training, varying: bool) -> State:
    """Return a centre, which is a curve under a free mean, and a scale, which may be one."""
    grid, W, m = state["t"], training.W, len(state["t"])
    order = np.argsort(grid)
    order = order[training.live[order]]
    if not len(order):
        return {"centre": np.zeros(m), "scale": np.ones(m)}
    level, spread = mean_and_spread(W[:, order], grid[order])
    centre, scale = np.empty((2, m))
    centre[:], scale[:] = (np.interp(grid, grid[order], v) for v in (level, spread))
    if not state["free_mean"]:
        centre[:] = np.nanmean(W)
    if not varying:
        scale[:] = np.sqrt(np.nanmean((W - centre) ** 2)) or 1.0
    return {"centre": centre, "scale": scale}


class CurveKriging(BaseKriging):
    """Curves on a grid `t`, with gaps, that can be predicted at any t."""

    _allows_gaps: ClassVar = True

    def _initial_state(self, table: Table, encoder: Encoder, y: Any, Y: Array) -> State:
        return super()._initial_state(table, encoder, y, Y) | {
            "t": read_grid(self.t, y, Y.shape[1])
        }

    def _refit(self, new: Table, Y: Array, noise: Array, **held: Any) -> None:
        super()._refit(new, Y, noise, t=self._state["t"], **held)

    def _members(self, state: State, training: Training, entries: list[State]) -> list[Member]:
        data = Arranged.of(state, training)
        predictor, members = solver_class(data.solver(state["exact"])), []
        for entry in entries:
            parameters, restricted = (
                Parameters.from_dict(entry["hyper"]),
                state["inference"] != "ml",
            )
            members.append(predictor(data.runs, data.curves, data.frame, parameters, restricted))
            members[-1].sigma2 *= entry.get("stretch", 1.0)
        return list(members)

    def _describe_trend(self, model: Model) -> tuple[list[str], Array]:
        state = model.state
        pairs = zip(term_names(model.training, state["terms"]), state["degrees"], strict=True)
        names = [
            f"{name}*{('', 't_l', 't_q')[k]}".removeprefix("1*") if k else name for name, k in pairs
        ]
        coef = model.ensemble.head.coef[:, 0] * state["scale"][0]
        if not state["free_mean"]:
            coef[0] += state["centre"][0]
        return names, coef

    def _adopt(self, model: Model) -> None:
        super()._adopt(model)
        state = model.state
        self.t_ = state["t"].copy()
        self.t_theta_ = float(np.exp((state["head"] or state["members"][0])["hyper"]["time"][0]))
        exact = Arranged.of(state, model.training).solver(state["exact"])
        self.solver_ = "em" if state.get("by_em") else exact

    def _points(self, t: Any) -> Array | None:
        return None if t is None else read_points(t)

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
        return self._predict(X, self._points(t), return_std, return_cov, include_noise)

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
        if not simultaneous:
            return self._interval(X, self._points(t), level, include_noise)
        level = check_number(level, "level", 0, 1, open_ended=True)
        lower, upper = np.concatenate(list(self._bands(X, t, level, include_noise)), axis=1)
        return self._answer(lower), self._answer(upper)

    def _bands(self, X: Any, t: Any, level: float, noise: bool) -> Iterator[list[Array]]:
        columns, at = self._where(X, self._points(t))
        for index in range(len(columns[0])):
            row, rng = [column[index : index + 1] for column in columns], np.random.default_rng(0)
            draws = self._model.deviations(self._model.query(row, at.t), at, noise, 2000, rng)[1][0]
            sizes = np.abs(draws) / (np.sqrt(np.mean(draws**2, axis=1, keepdims=True)) + 1e-300)
            width = np.quantile(sizes[at.keep > 0].max(0, initial=0), level)
            yield self._model.interval(row, at, noise, width)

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
        return self._sample(X, self._points(t), n_samples, random_state, include_noise)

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
        return self._gradient(X, self._points(t))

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
        check_is_fitted(self, "theta_")
        Y, results = self._state["Y"], self._model.at_runs(return_std)
        if return_std:
            results[1] *= self._filling_factor()
        filled = [
            self._answer(np.where(np.isnan(Y), a, b))
            for a, b in zip(results, (Y, 0.0), strict=False)
        ]
        return tuple(filled) if return_std else filled[0]

    def _filling_factor(self) -> float:
        """Return the factor on the std of filled cells."""
        return 1.0

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return `skfkrig.metrics.curve_r2_score` of the prediction at X, skipping y's gaps."""
        return curve_r2_score(self._aligned(y), self.predict(X), sample_weight=sample_weight)

    def _facts(self) -> list[tuple[str, Any]]:
        gaps = f"{self.solver_}; {np.isnan(self._state['Y']).mean():.0%} of the cells are gaps"
        along = f"{self._state['t_kernel']}, theta = {self.t_theta_:.4g}"
        mean = [("mean", "a free curve")] * self._state["free_mean"]
        grid = f"{len(self.t_)} points from {self.t_.min():.4g} to {self.t_.max():.4g}"
        return [*super()._facts(), ("t", grid), ("kernel in t", along), ("solver", gaps), *mean]
