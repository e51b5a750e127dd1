"""A design space as a transformer."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array
from .._inputs.tables import read_features, read_table, to_array, to_frame
from ._factors import Factors
from ._kinds import Factor


class DesignSpace(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Named factors, as a map from physical units to the unit cube and back.

    Parameters
    ----------
    space : dict, list or int, default=None
        The factors, by name or in order, or the number of inputs of a unit cube. A factor is a
        tuple ``(low, high)``, a frozen scipy.stats distribution (mapped by its CDF), a list of
        labels, `Discrete` or `Nested`. With a space given, no `fit` is needed. None learns
        ranges and labels from the data.

    Attributes
    ----------
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of shape (n_features,)
        The columns' names, if X had names.

    Examples
    --------
    >>> from skfkrig.design import DesignSpace
    >>> space = DesignSpace({"speed": (120, 240), "alloy": ["Ti64", "Ti6242"]})
    >>> space.transform([[150, "Ti6242"]])
    array([[0.25, 0.75]])
    >>> space.inverse_transform([[0.5, 0.1]])
    array([[180.0, 'Ti64']], dtype=object)
    """

    def __init__(self, space: Any = None) -> None:
        self.space = space

    def _factors(self) -> Factors:
        if self.space is not None:
            return Factors.parse(self.space)
        check_is_fitted(self, "_learnt")
        return Factors(
            [Factor(**item) for item in self._learnt], hasattr(self, "feature_names_in_")
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check X of shape (n_rows, n_features) against the space, or learn the space from it."""
        table = read_features(self, X, reset=True)
        if self.space is None:
            self._learnt = [asdict(item) for item in Factors.of(None, table).items]
        self._factors().to_unit(table)
        return self

    def transform(self, X: Any) -> Array:
        """Map X of shape (n_rows, n_features) to the unit cube.

        Columns are matched by name and come out in the space's order. A level goes to the centre
        of its share of [0, 1], and NaN stays NaN.
        """
        factors = self._factors()
        is_fitted = hasattr(self, "n_features_in_")
        return factors.to_unit(read_features(self, X, reset=False) if is_fitted else read_table(X))

    def inverse_transform(self, X: Any, *, as_frame: bool = False) -> Any:
        """Map X of shape (n_rows, n_features) from the unit cube to physical units and labels."""
        factors = self._factors()
        U = np.column_stack(factors.columns_of(read_table(X))).astype(float)
        columns = factors.from_unit(U)
        return to_frame(columns, factors.names) if as_frame else to_array(columns)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the factors' names."""
        if self.space is not None and (
            self._factors().named or not hasattr(self, "n_features_in_")
        ):
            return np.array(self._factors().names, dtype=object)
        return super().get_feature_names_out(input_features)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = self.space is None
        return tags
