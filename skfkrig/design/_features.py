"""Kernel features against MaxPro landmarks, for data too large for exact kriging."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._core.kernels.parameters import Parameters, Sites
from .._core.linalg import Array, blocks, dot, threads_for
from .._core.search.modes import find_modes
from .._core.search.settings import Settings
from .._core.solvers.gls import OutputLoss
from .._inputs.checks import check_count, check_option, per_column
from .._inputs.encoding import Encoder
from .._inputs.tables import read_features
from .._inputs.targets import read_outputs
from ._factors import Factors
from ._subset import spread_subset

_MOST_FOR_THETA = 500


class MaxProFeatures(TransformerMixin, BaseEstimator):
    """Kernel features against a space-filling subset of the rows.

    The features are whitened as in the Nyström method, so that Ridge on them approximates
    kriging with ``alpha`` as the nugget. Time and memory are linear in the rows.

    Parameters
    ----------
    n_landmarks : int, default=100
        The number of features; at most the number of rows.
    kernel : {"matern52", "matern32", "gaussian", "exponential"}, default="matern52"
        As for `skfkrig.Kriging`.
    theta : float or array-like of shape (n_features,), default=None
        The correlation parameters, for inputs scaled to [0, 1]. None estimates them by
        restricted likelihood on up to 500 rows; without y, they are 1.
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        As for `skfkrig.Kriging`.
    nested_features : array-like, default=None
        As for `skfkrig.Kriging`.
    random_state : int, RandomState or Generator, default=None
        Seeds the choice of landmarks.

    Attributes
    ----------
    landmark_indices_ : ndarray of shape (n_landmarks,)
        The rows that serve as landmarks.
    theta_ : ndarray of shape (n_features,)
        The correlation parameters.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.pipeline import make_pipeline
    >>> from skfkrig.design import MaxProFeatures
    >>> X = np.random.default_rng(0).random((2000, 2))
    >>> y = np.sin(6 * X[:, 0]) + X[:, 1] ** 2
    >>> model = make_pipeline(MaxProFeatures(50, random_state=0), Ridge(alpha=1e-9))
    >>> model.fit(X, y).score(X, y) > 0.999
    True
    """

    def __init__(
        self,
        n_landmarks: int = 100,
        *,
        kernel: str = "matern52",
        theta: Any = None,
        categorical_features: Any = "from_dtype",
        nested_features: Any = None,
        random_state: Any = None,
    ) -> None:
        self.n_landmarks = n_landmarks
        self.kernel = kernel
        self.theta = theta
        self.categorical_features = categorical_features
        self.nested_features = nested_features
        self.random_state = random_state

    def _theta(self, encoder: Encoder, runs: Sites, y: Any, landmarks: Array) -> Array:
        n, p = len(runs.Z), len(encoder.names)
        if self.theta is not None or y is None or n < 3:
            return encoder.per_input(
                per_column(1.0 if self.theta is None else self.theta, "theta", (p,))
            )
        Y = read_outputs(y, n, type(self).__name__, gaps=False).reshape(n, -1)
        # Theta suits the spacing it is found at, so use about as many rows as landmarks.
        rows = landmarks if 50 <= len(landmarks) <= _MOST_FOR_THETA else None
        if rows is None:
            rows = np.linspace(
                0, n - 1, min(n, np.clip(len(landmarks), 50, _MOST_FOR_THETA))
            ).astype(int)
        Y = Y[rows] - Y[rows].mean(0)
        outputs = OutputLoss(Y / np.where(Y.any(0), Y.std(0), 1), np.ones((len(rows), 1)), "reml")
        # A floor on theta keeps the features on a scale that suits the usual ridge penalties.
        bounds = np.tile([0.01, 1e4], (len(runs.layout.n_levels), 1))
        settings = Settings(
            (self.kernel,), False, None, bounds, "estimate", n_restarts=0, rough=True
        )
        with threads_for(len(rows)):
            return find_modes(runs.take(rows), outputs, settings)[0].parameters.theta

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose landmarks among X of shape (n_rows, n_features), and estimate theta from y."""
        check_option(self.kernel, "kernel", ["matern52", "matern32", "gaussian", "exponential"])
        table = read_features(self, X, reset=True)
        count = min(check_count(self.n_landmarks, "n_landmarks"), len(table))
        encoder = Encoder.learn(table, self.categorical_features, self.nested_features)
        factors = Factors.from_encoder(encoder, table.has_names)
        rows = spread_subset(factors.to_unit(table), factors, count, 1.0, self.random_state)
        runs = Sites(encoder.scale(encoder.read(table)), encoder.layout)
        parameters = Parameters(self.kernel, self._theta(encoder, runs, y, rows))
        kernel = runs.correlation(parameters)
        points = kernel.embed(runs.Z[rows])
        values, axes = np.linalg.eigh(kernel.between(points, points))
        self._state = {
            "inputs": asdict(encoder),
            "hyper": parameters.to_dict(),
            "landmarks": runs.Z[rows],
            "whitening": (axes / np.sqrt(np.maximum(values, 1e-12 * values[-1]))) @ axes.T,
        }
        self.landmark_indices_, self.theta_ = rows, encoder.per_column(parameters.theta, 0.0)
        return self

    def transform(self, X: Any) -> Array:
        """Return the (n_rows, n_landmarks) features of X of shape (n_rows, n_features)."""
        check_is_fitted(self, "theta_")
        table, state = read_features(self, X, reset=False), self._state
        encoder = Encoder(**state["inputs"])
        kernel = Sites(state["landmarks"], encoder.layout).correlation(
            Parameters.from_dict(state["hyper"])
        )
        columns, landmarks = encoder.read(table), kernel.embed(state["landmarks"])
        features = np.empty((len(table), len(landmarks.A)))
        for part in blocks(*features.shape):
            points = kernel.embed(encoder.scale([column[part] for column in columns]))
            features[part] = dot(state["whitening"], kernel.between(landmarks, points)).T
        return features

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the features' names: "landmark0", "landmark1", ..."""
        check_is_fitted(self, "theta_")
        return np.array([f"landmark{k}" for k in range(len(self.landmark_indices_))], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nested_features is not None
        return tags
