"""What the analyses need of a fitted estimator, and its public methods do not give."""

from typing import Any

from ..._inputs.transforms import Transform
from ..._model.unclipped import unclipped_fit


def transform_of(estimator: Any) -> Transform:
    """Return the map and the bounds of a fitted estimator's outputs."""
    transform: Transform = estimator._fitted().training.transform
    return transform


def unclipped(estimator: Any) -> Any:
    """Return a view of a fitted estimator whose answers may pass the bounds; only to predict.

    A clipped interval cannot tell how much probability lies on a bound, and this view's can.
    """
    view = object.__new__(type(estimator))  # `copy` would save and load the whole fit
    view.__dict__ = estimator.__dict__ | {"_fit": unclipped_fit(estimator._fitted())}
    return view
