"""The methods with which a fitted estimator is used."""

from typing import Any, ClassVar

import numpy as np

from ..._core.linalg import Array
from ..._core.validation.inflation import normal_width
from ..._inputs.checks import check_count, check_number, generator
from ..._inputs.fidelity import nearest_levels
from ..._inputs.printing import Fact
from ..._inputs.tables.entry_checks import check_indexes
from ..._inputs.targets import as_floats
from ..._model.left_out import left_out_mean, left_out_std
from ..._model.levels.facts import facts_of_levels
from ..._model.prediction import Predictor
from ..._model.report.summary import summary_text
from .fitting import Fitting


class BaseKriging(Fitting):
    """Predictions, intervals, draws, gradients and the summary."""

    __metadata_request__predict: ClassVar = {
        "return_std": True,
        "return_cov": True,
        "include_noise": True,
    }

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
        X : array-like of shape (n_rows, n_features), dict or list of dict
            The inputs. A dict holds a value or a column for each input's name, in any order, and
            may leave out the nested ones. Inputs without names are "x0", "x1" and so on.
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
        predictor = Predictor.of(self._fitted(), include_noise=include_noise)
        return self._predict(predictor, X, return_std, return_cov)

    def predict_interval(
        self, X: Any, level: float = 0.95, *, include_noise: bool = False
    ) -> tuple[Array, Array]:
        """Return central prediction intervals.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features), dict or list of dict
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
        predictor = Predictor.of(self._fitted(), include_noise=include_noise)
        return self._interval(predictor, X, level)

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Any = 0, *, include_noise: bool = False
    ) -> Array:
        """Draw outputs jointly at all the rows.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features), dict or list of dict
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
        predictor = Predictor.of(self._fitted(), include_noise=include_noise)
        return self._sample(predictor, X, n_samples, random_state)

    def predict_gradient(self, X: Any) -> Array:
        """Return the derivative of `predict` in each input, in the user's units.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features), dict or list of dict
            The inputs.

        Returns
        -------
        gradient : ndarray of shape (n_rows, n_features) or (n_rows, n_outputs, n_features)
            NaN for a categorical column, and where a nested input does not apply.
        """
        predictor = Predictor.of(self._fitted())
        return self._shaped(predictor.gradient(self._columns(X)))

    def loo_predict(self, return_std: bool = False) -> Any:
        """Predict each run from the others, in closed form.

        The trend is estimated afresh for each run, and the covariance parameters are held.
        A run's repeats and its group are left out with it. So are its close neighbours, in a design
        that has clusters. The local solver leaves out a twentieth of the runs at a time.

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
        with self._workers().in_use():
            fit = self._fitted().testing_all
            mean = self._shaped(left_out_mean(fit))
        if return_std:
            return mean, self._shaped(left_out_std(fit))
        return mean

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² of the prediction at X against y, averaged over the outputs."""
        return float(super().score(X, self._scored(X, y, sample_weight), sample_weight))

    def summary(self) -> str:
        """Return a short report of the fitted model: a `str`, which a notebook shows as tables."""
        fit = self._fitted()
        facts = self._own_facts() + facts_of_levels(fit)
        return summary_text(type(self).__name__, fit, self._describe(fit), facts)

    def _own_facts(self) -> list[Fact]:
        """List the lines that this estimator adds to the summary."""
        return []

    def _columns(self, X: Any) -> list[Array]:
        """Check new inputs against the training columns, and encode them."""
        runs = self._fit.runs
        columns = runs.encoder.read(self._new_inputs(runs, X))
        runs.refuse_other_levels(columns)
        return columns

    def _compared(self, X: Any, y: Any, sample_weight: Any) -> tuple[Array, Array, Any]:
        """Return the outputs, predictions and weights to score: those of the best level in X."""
        observed, predicted = self._scored(X, y, sample_weight), self.predict(X)
        runs = self._fit.runs
        if runs.fidelity is None or runs.level_codes is None:
            return observed, predicted, sample_weight
        level = nearest_levels(self._columns(X)[runs.fidelity.column], runs.level_codes)
        is_best = level == level.max()
        weights = None if sample_weight is None else np.asarray(sample_weight)[is_best]
        return observed[is_best], predicted[is_best], weights

    def _scored(self, X: Any, y: Any, sample_weight: Any) -> Array:
        """Return the outputs to score against, with their columns in the order of the fit's."""
        check_indexes(X=X, y=y, sample_weight=sample_weight)
        target = self._fitted().runs.target
        observed = as_floats(target.aligned(y), fields=True)
        target.check_shape(observed)
        return observed

    def _shaped(self, values: Array) -> Array:
        """Drop the axis of outputs if y had none."""
        return self._fit.runs.target.shaped(values)

    # The bodies of the public methods, which the estimators of curves call with their t.

    def _predict(
        self, predictor: Predictor, X: Any, return_std: bool, return_cov: bool
    ) -> Array | tuple[Array, Array]:
        if return_std and return_cov:
            raise ValueError("At most one of return_std and return_cov can be true.")
        columns = self._columns(X)
        with self._workers().in_use():
            if return_std:
                mean, std = predictor.mean_and_std(columns)
                return predictor.shaped(mean), predictor.shaped(std)
            if return_cov:
                covariance = self._covariance(predictor, columns)  # first, as it may be refused
                return predictor.shaped(predictor.mean(columns)), covariance
            return predictor.shaped(predictor.mean(columns))

    def _covariance(self, predictor: Predictor, columns: list[Array]) -> Array:
        """Return the covariance in the shape that `predict` documents."""
        by_output = predictor.covariance(columns)
        if self._fit.runs.target.y_is_1d:
            return by_output[0]
        return np.moveaxis(by_output, 0, -1)

    def _interval(self, predictor: Predictor, X: Any, level: float) -> tuple[Array, Array]:
        level = check_number(level, "level", 0, 1, open_ended=True)
        with self._workers().in_use():
            lower, upper = predictor.interval(self._columns(X), normal_width(level))
        return predictor.shaped(lower), predictor.shaped(upper)

    def _sample(self, predictor: Predictor, X: Any, n_samples: int, random_state: Any) -> Array:
        count = check_count(n_samples, "n_samples")
        rng = generator(random_state)
        return predictor.shaped(predictor.draws(self._columns(X), count, rng))
