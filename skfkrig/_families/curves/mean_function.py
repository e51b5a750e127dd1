"""The user's own terms v(x, t) for the mean of curves, evaluated and checked."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ..._core.linalg import Array, independent_columns
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..trends import TooManyTermsError, user_inputs, varies

CurveFunction: TypeAlias = Callable[[Array, Array], object]  # of X and t, in the user's units

_CONTRACT = (
    "trend(X, t) must return an array of shape (rows, points) or (rows, points, terms), or a list "
    "of terms that each broadcast to (rows, points), such as [t, X[:, [0]] * t]"
)


def _evaluate(function: CurveFunction, query: Query) -> Array:
    """Return the function's (rows, points, terms) values."""
    assert query.t is not None
    X, t = user_inputs(query), query.t
    shape = len(X), len(t)
    try:
        returned = function(X, t.copy())
    except Exception as error:
        error.add_note(f"This came from trend, given X {X.shape} and t {t.shape}. {_CONTRACT}.")
        raise
    try:
        if not isinstance(returned, list | tuple):
            array = np.asarray(returned, dtype=float)
            returned = list(np.moveaxis(array, -1, 0)) if array.ndim == 3 else [array]
        terms = [np.broadcast_to(np.asarray(term, dtype=float), shape) for term in returned]
        values = np.stack(terms, axis=-1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{_CONTRACT}. Here (rows, points) is {shape}, but: {error}") from error
    if not np.isfinite(values).all():
        row, point, term = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"Term {term} of trend is NaN or infinite at X = {X[row].tolist()} and t = {t[point]}. "
            "Make the function finite there."
        )
    return values


@dataclass(frozen=True, eq=False)
class MeanFunction:
    """Some of a function's terms, coded to have mean 0 and mean square 1 over the runs' cells."""

    function: CurveFunction = field(repr=False)
    columns: Array  # the terms in use
    centre: Array  # (terms in use,)
    scale: Array

    @classmethod
    def of(cls, function: CurveFunction, training: Training) -> "MeanFunction":
        """Code the terms, less those that a constant and the earlier ones span."""
        # With as many runs as points, a term along the wrong axis would pass unseen.
        if training.n_runs == training.n_outputs:
            _evaluate(function, training.inputs.take(np.r_[0, : training.n_runs]))

        cells = _evaluate(function, training.inputs)[~np.isnan(training.W)]
        columns = np.flatnonzero(varies(cells))
        columns = columns[independent_columns(cells[:, columns] - cells[:, columns].mean(0))]
        if len(columns) + 1 >= len(cells):
            raise TooManyTermsError(
                f"The trend has {cells.shape[1]} terms, too many for {len(cells)} observed cells. "
                "Use fewer terms."
            )
        return cls(function, columns, cells[:, columns].mean(0), cells[:, columns].std(0))

    def values(self, query: Query) -> Array:
        """Return the (rows, points, terms) coded values."""

        def coded() -> Array:
            return (_evaluate(self.function, query)[..., self.columns] - self.centre) / self.scale

        return query.once(self, coded)

    @property
    def names(self) -> list[str]:
        """The terms are called "f0", "f1", ..."""
        return [f"f{column}" for column in self.columns]
