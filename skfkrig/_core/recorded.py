"""What a prediction must know of being recorded.

To export a model, `skfkrig.export` asks it to predict one row whose numbers are stand-ins, which
note all the arithmetic that is done with them. Stand-ins follow NumPy's protocols, and code that
predicts needs only these habits.

- It makes a new array with ``like=`` one that depends on the row, and joins some with `np.stack`.
- It tests the row's numbers only to take a shortcut, by ``mask.any()`` or ``mask.all()``. A
  stand-in answers yes and no, so that the general path is taken.
- It reaches compiled code, such as BLAS or SciPy's splines, through a function that asks
  `is_recorded`, and then does the same in plain arithmetic.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist


class NotRecordable(ValueError):
    """A part of a model cannot be exported. The message names it, and the way round."""


class Recorded:
    """The mark of a stand-in."""


def is_recorded(values: object) -> bool:
    """Tell whether some values are stand-ins."""
    return isinstance(values, Recorded)


def linear_map(function: Callable[[NDArray[Any]], NDArray[Any]], values: Any) -> NDArray[Any]:
    """Return a function of (..., points) values that is linear along that axis, but for NaN."""
    return values.through(function) if is_recorded(values) else function(values)


def distances(A: NDArray[Any], B: NDArray[Any], metric: str = "euclidean") -> NDArray[Any]:
    """Return those between the rows of A and of B, as `cdist` does."""
    if not (is_recorded(A) or is_recorded(B)):
        return cdist(A, B, metric)
    gaps = A[:, None] - B
    if metric == "cityblock":
        return np.sum(np.abs(gaps), axis=-1)
    squared = np.sum(gaps**2, axis=-1)
    return squared if metric == "sqeuclidean" else np.sqrt(squared)
