"""Kernel features against MaxPro landmarks, for data too large for exact kriging."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.kernels.parameters import Parameters, Sites
from .._core.linalg import Array, threads_for
from .._core.search.modes import find_modes
from .._core.search.settings import Settings
from .._core.solvers.gls import OutputLoss
from .._inputs.checks import check_count, check_option, per_column
from .._inputs.encoding import Encoder
from .._inputs.tables import read_features
from .._inputs.tables.entry_checks import check_indexes
from .._inputs.targets import read_outputs
from ._formats import nystrom_from_saved, nystrom_to_saved
from ._maxpro.subset import spread_subset
from ._nystrom import NystromMap
from ._space.factors import Factors

_DEFAULT_THETA = 1.0  # where there is too little to estimate it from
_LEAST_RUNS_TO_ESTIMATE = 3
# More rows estimate theta better, at a cost that grows with their cube.
_LEAST_ROWS_FOR_THETA = 50
_MOST_ROWS_FOR_THETA = 500
# The floor keeps the features on a scale that suits the usual ridge penalties.
_THETA_BOUNDS = (0.01, 1e4)


def _rows_for_theta(n_rows: int, landmark_rows: Array) -> Array:
    """Return about as many rows as landmarks, since theta suits the spacing it is found at."""
    count = np.clip(len(landmark_rows), _LEAST_ROWS_FOR_THETA, _MOST_ROWS_FOR_THETA)
    if count == len(landmark_rows):
        return landmark_rows
    return np.linspace(0, n_rows - 1, min(n_rows, count)).astype(int)


def _estimate_theta(sites: Sites, Y: Array, kernel: str) -> Array:
    """Return a rough REML estimate of theta, for ordinary kriging with a nugget."""
    n_runs = len(Y)
    centred = Y - Y.mean(axis=0)
    scale = np.where(centred.any(axis=0), centred.std(axis=0), 1)
    constant_trend = np.ones((n_runs, 1))
    loss = OutputLoss(centred / scale, constant_trend, "reml")
    n_inputs = sites.layout.n_inputs
    settings = Settings(
        kernels=(kernel,),
        posterior=False,
        theta_bounds=np.tile(_THETA_BOUNDS, (n_inputs, 1)),
        nugget="estimate",
        n_restarts=0,
        rough=True,
    )
    with threads_for(n_runs):
        best_mode = find_modes(sites, loss, settings)[0]
        return best_mode.parameters.theta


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
    periodic_features : dict, default=None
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

    periodic_features: Any = None  # for a transformer that was saved without the argument

    def __init__(
        self,
        n_landmarks: int = 100,
        *,
        kernel: str = "matern52",
        theta: Any = None,
        categorical_features: Any = "from_dtype",
        nested_features: Any = None,
        periodic_features: Any = None,
        random_state: Any = None,
    ) -> None:
        self.n_landmarks = n_landmarks
        self.kernel = kernel
        self.theta = theta
        self.categorical_features = categorical_features
        self.nested_features = nested_features
        self.periodic_features = periodic_features
        self.random_state = random_state

    def _theta(self, encoder: Encoder, sites: Sites, y: Any, landmark_rows: Array) -> Array:
        """Return theta for the inputs that vary: the user's, an estimate, or the default."""
        n_rows = len(sites.Z)
        if self.theta is None and y is not None and n_rows >= _LEAST_RUNS_TO_ESTIMATE:
            Y = read_outputs(y, n_rows, type(self).__name__, gaps=False).reshape(n_rows, -1)
            rows = _rows_for_theta(n_rows, landmark_rows)
            return _estimate_theta(sites.take(rows), Y[rows], self.kernel)
        theta = _DEFAULT_THETA if self.theta is None else self.theta
        n_columns = len(encoder.names)
        return encoder.per_input(per_column(theta, "theta", (n_columns,)))

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose landmarks among X of shape (n_rows, n_features), and estimate theta from y."""
        check_option(self.kernel, "kernel", ["matern52", "matern32", "gaussian", "exponential"])
        table = read_features(self, X, reset=True)
        check_indexes(X=X, y=y)
        count = min(check_count(self.n_landmarks, "n_landmarks"), len(table))
        encoder = Encoder.learn(
            table, self.categorical_features, self.nested_features, self.periodic_features
        )
        factors = Factors.from_encoder(encoder, table.has_names)
        rows = spread_subset(
            factors.to_unit(table), factors, count, effort=1.0, random_state=self.random_state
        )
        Z = encoder.scale(encoder.read(table))
        theta = self._theta(encoder, Sites(Z, encoder.layout), y, rows)
        parameters = Parameters(self.kernel, theta)
        self._state = NystromMap.from_landmarks(encoder, parameters, Z[rows])
        self.landmark_indices_ = rows
        self.theta_ = encoder.per_column(theta, 0.0)
        return self

    def transform(self, X: Any) -> Array:
        """Return the (n_rows, n_landmarks) features of X of shape (n_rows, n_features)."""
        check_is_fitted(self, "theta_")
        table = read_features(self, X, reset=False)
        return self._state.features(table)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the features' names: "landmark0", "landmark1", ..."""
        check_is_fitted(self, "theta_")
        return np.array([f"landmark{k}" for k in range(len(self.landmark_indices_))], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nested_features is not None
        return tags

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(super().__getstate__())  # a copy: this may be the live __dict__
        if hasattr(self, "_state"):
            attributes["_state"] = nystrom_to_saved(self._state)
        return attributes

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__(attributes)
        if "_state" in attributes:
            self._state = nystrom_from_saved(attributes["_state"])
