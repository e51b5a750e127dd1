"""A design space as a transformer."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._core.linalg import Array
from ..._inputs.tables import in_library, library_asked_for, read_features, read_table
from .._formats import factor_from_saved, factor_to_saved
from .factors import Factors


class DesignSpace(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Named factors, as a map from physical units to the unit cube and back.

    Parameters
    ----------
    space : dict, list or int, default=None
        The factors, by name or in order, or the number of inputs of a unit cube. A factor is a
        tuple ``(low, high)`` of numbers or times, a frozen scipy.stats distribution (mapped by its
        CDF), a list of labels, `Discrete`, `Nested`, `Mixture` or `Correlated`. A DataFrame of
        samples means `Correlated.from_samples`. With a space given, no `fit` is needed.
        None learns ranges and labels from the data.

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
        """Return the factors that were given, or else those that were learnt."""
        if self.space is not None:
            return Factors.parse(self.space)
        check_is_fitted(self, "_learnt")
        return Factors(self._learnt, named=hasattr(self, "feature_names_in_"))

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check X of shape (n_rows, n_features) against the space, or learn the space from it."""
        table = read_features(self, X, reset=True)
        if self.space is None:
            self._learnt = Factors.of(None, table).items
        self._factors().to_unit(table)  # raises if X does not suit the space
        return self

    def transform(self, X: Any) -> Array:
        """Map X of shape (n_rows, n_features) to the unit cube.

        Columns are matched by name and come out in the space's order. A level goes to the centre
        of its share of [0, 1], and NaN stays NaN. Correlated factors come out independent: each is
        mapped by its CDF given the earlier ones of its group.
        """
        factors = self._factors()
        is_fitted = hasattr(self, "n_features_in_")
        table = read_features(self, X, reset=False) if is_fitted else read_table(X)
        return factors.independent(factors.to_unit(table))

    def inverse_transform(self, X: Any, *, as_frame: bool | str = False) -> Any:
        """Map X of shape (n_rows, n_features) from the unit cube to physical units and labels.

        A mixture's components are shifted until they have their total. Uniform rows give
        correlated factors their joint distribution.
        `as_frame` asks for a table: True for one like X, or the name of a library.
        """
        factors = self._factors()
        unit_columns = factors.columns_of(read_table(X))
        U = np.column_stack(unit_columns).astype(float)
        columns = factors.from_unit(factors.dependent(U))
        library = library_asked_for(as_frame, X)
        return in_library(factors.with_times(columns), factors.names, library)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the factors' names."""
        if self.space is not None:
            factors = self._factors()
            is_fitted = hasattr(self, "n_features_in_")
            if factors.named or not is_fitted:
                return np.array(factors.names, dtype=object)
        return super().get_feature_names_out(input_features)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = self.space is None
        return tags

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(super().__getstate__())  # a copy: this may be the live __dict__
        if hasattr(self, "_learnt"):
            attributes["_learnt"] = [factor_to_saved(factor) for factor in self._learnt]
        return attributes

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__(attributes)
        if "_learnt" in attributes:
            self._learnt = [factor_from_saved(saved) for saved in attributes["_learnt"]]
