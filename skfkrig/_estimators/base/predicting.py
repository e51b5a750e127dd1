"""The methods with which a fitted estimator is used."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._core.linalg import Array
from ..._inputs.checks import check_count, check_number, generator
from ..._inputs.targets import aligned
from ..._model.prediction import Reading, normal_width
from ..._model.summary import report
from .fitting import Fitting


class BaseKriging(Fitting):
    """Predictions, intervals, draws, gradients and the summary."""

    __metadata_request__predict: ClassVar = {
        "return_std": True,
        "return_cov": True,
        "include_noise": True,
    }

    def _where(self, X: Any, t: Any = None) -> tuple[list[Array], Reading]:
        table = self._read(X)
        return self._model.training.encoder.read(table), self._model.reading(t)

    def _answer(self, values: Array) -> Array:
        return values[:, 0] if self._state["flat"] and values.shape[1] == 1 else values

    def _covariance(self, columns: list[Array], at: Reading, noise: bool) -> Array:
        covariance = self._model.covariance(columns, at, noise)
        if at.t is not None:
            return covariance
        return covariance[0] if self._state["flat"] else np.moveaxis(covariance, 0, -1)

    def _predict(self, X: Any, t: Any, std: bool, cov: bool, noise: bool) -> Any:
        if std and cov:
            raise ValueError("At most one of return_std and return_cov can be true.")
        columns, at = self._where(X, t)
        if std:
            return tuple(map(self._answer, self._model.mean_and_std(columns, at, noise)))
        mean = self._answer(self._model.mean(columns, at))
        return (mean, self._covariance(columns, at, noise)) if cov else mean

    def _interval(self, X: Any, t: Any, level: float, noise: bool) -> tuple[Array, Array]:
        width = normal_width(check_number(level, "level", 0, 1, open_ended=True))
        lower, upper = self._model.interval(*self._where(X, t), noise, width)
        return self._answer(lower), self._answer(upper)

    def _sample(self, X: Any, t: Any, count: int, random_state: Any, noise: bool) -> Array:
        count, rng = check_count(count, "n_samples"), generator(random_state)
        columns, at = self._where(X, t)
        return self._answer(self._model.draws(columns, at, noise, count, rng))

    def predict(
        self,
        X: Any,
        return_std: bool = False,
        return_cov: bool = False,
        include_noise: bool = False,
    ) -> Any:
        """Predict the output.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The inputs.
        return_std : bool, default=False
            Whether to return the standard deviation too.
        return_cov : bool, default=False
            Whether to return the covariance too.
        include_noise : bool, default=False
            Whether these describe a new noisy run, and not the underlying function.

        Returns
        -------
        mean : ndarray of shape (n_rows,) or (n_rows, n_outputs)
            The prediction; under a target transform, the median.
        std : ndarray of the same shape
            Only if `return_std` is true.
        cov : ndarray of shape (n_rows, n_rows) or (n_rows, n_rows, n_outputs)
            Only if `return_cov` is true.
        """
        return self._predict(X, None, return_std, return_cov, include_noise)

    def predict_interval(
        self, X: Any, level: float = 0.95, *, include_noise: bool = False
    ) -> tuple[Array, Array]:
        """Return central prediction intervals.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The inputs.
        level : float, default=0.95
            The probability that an interval holds the output.
        include_noise : bool, default=False
            Whether the intervals are for a new noisy run.

        Returns
        -------
        lower, upper : ndarray of shape (n_rows,) or (n_rows, n_outputs)
            The limits, in the units of y.
        """
        check_is_fitted(self, "theta_")
        return self._interval(X, None, level, include_noise)

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Any = 0, *, include_noise: bool = False
    ) -> Array:
        """Draw outputs jointly at all the rows.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The inputs. Time grows with the cube of `n_rows`.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState, Generator or None, default=0
            Seeds the draws.
        include_noise : bool, default=False
            Whether to draw new noisy runs.

        Returns
        -------
        draws : ndarray of shape (n_rows, n_samples) or (n_rows, n_outputs, n_samples)
            The draws, in the units of y.
        """
        return self._sample(X, None, n_samples, random_state, include_noise)

    def _gradient(self, X: Any, t: Any) -> Array:
        columns, at = self._where(X, t)
        return self._answer(self._model.gradient(columns, at))

    def predict_gradient(self, X: Any) -> Array:
        """Return the derivative of `predict` in each input, in the user's units.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The inputs.

        Returns
        -------
        gradient : ndarray of shape (n_rows, n_features) or (n_rows, n_outputs, n_features)
            NaN for a categorical column, and where a nested input does not apply.
        """
        return self._gradient(X, None)

    def loo_predict(self, return_std: bool = False) -> Any:
        """Predict each run from the others, in closed form.

        The trend is estimated afresh for each run, and the covariance parameters are held.
        Exact repeats of a run are left out with it.

        Parameters
        ----------
        return_std : bool, default=False
            Whether to return the std of each error too. It includes the noise.

        Returns
        -------
        mean : ndarray of the shape of y
            The predictions; NaN in gaps, and where the other runs cannot estimate the mean.
        std : ndarray of the shape of y
            Only if `return_std` is true.
        """
        check_is_fitted(self, "theta_")
        results = tuple(map(self._answer, self._model.leave_one_out(return_std)))
        return results if return_std else results[0]

    def _aligned(self, y: Any) -> Any:
        check_is_fitted(self, "theta_")
        return aligned(y, self._state["y_labels"])

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² of the prediction at X against y, averaged over the outputs."""
        return float(super().score(X, self._aligned(y), sample_weight))

    def _facts(self) -> list[tuple[str, Any]]:
        """List the lines at the top of the summary."""
        state, kernel = self._state, self._model.ensemble.head.kernel
        (n, m), members = state["Y"].shape, len(state["members"])
        Y = state["Y"][self._model.rows]
        Y = Y[:, ~np.isnan(Y).all(0)]
        spread = np.nanmean((Y - np.nanmean(Y, 0)) ** 2) * self._model.training.live.any()
        share = f" ({self.loo_rmse_ / np.sqrt(spread):.1%} of the std of y)" if spread else ""
        parts = ["warped inputs"] * bool(self.warp_.any())
        parts += ["an additive part"] * (kernel.additive is not None)
        facts = [
            ("runs", f"{n}" + f", of {m} outputs" * (m > 1)),
            ("kernel", self.kernel_ + f", with {' and '.join(parts)}" * bool(parts)),
            ("inference", state["inference"] + f", averaging {members} models" * (members > 1)),
            ("leave-one-out RMSE", f"{self.loo_rmse_:.4g}{share}"),
            ("sigma2", self.sigma2_),
            ("nugget", self.nugget_),
            ("log likelihood", self.log_likelihood_),
        ]
        return facts + [("target transform", str(state["transform"]))] * (
            state["transform"] is not None
        )

    def summary(self) -> str:
        """Return a short report of the fitted model, to print."""
        check_is_fitted(self, "theta_")
        return report(self, self._state["inputs"]["names"], self._facts())
