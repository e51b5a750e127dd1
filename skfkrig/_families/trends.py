"""The mean of a kriging model: polynomial terms, or the user's own function."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from .._core.kernels.trends import Effects, Term
from .._core.linalg import Array, independent_columns
from .._inputs.encoding import Encoder
from .._inputs.query import Query
from .._inputs.tables import to_array
from .._inputs.training import Training

# Steps for central differences, as shares of an input's range. They are exact for terms of
# degree two, so there a long step only lessens the rounding.
_TERM_STEP = 1e-2
_FUNCTION_STEP = 1e-6
_CONSTANT_COLUMN = 1e-12  # a column whose std is below this share of its size does not vary

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


def term_names(encoder: Encoder, terms: Iterable[Term]) -> list[str]:
    """Spell terms with the user's column names and labels."""
    effects = Effects(encoder.layout)
    names = [encoder.names[index] for index in encoder.active]
    levels = [encoder.levels[index] or [] for index in encoder.active]
    return [effects.name(term, names, levels) for term in terms]


@dataclass(frozen=True)
class TermTrend:
    """Products of main effects in orthogonal coding; by default, the constant alone."""

    terms: tuple[Term, ...] = ((),)

    def basis(self, query: Query) -> Array:
        """Return the (rows, terms) matrix F."""
        return query.once(self, lambda: Effects(query.encoder.layout).basis(query.Z, self.terms))

    def slopes(self, query: Query) -> Array:
        """Return the (rows, terms, continuous columns) derivatives of F."""
        if not any(self.terms):
            return np.zeros((len(query.Z), len(self.terms), len(query.continuous)))
        return query.once((self, "slopes"), lambda: query.differentiate(self.basis, _TERM_STEP))

    def names(self, encoder: Encoder) -> list[str]:
        """Spell the terms."""
        return term_names(encoder, self.terms)

    def keeping(self, columns: Iterable[int]) -> "TermTrend":
        """Return the trend with only some columns of F."""
        return TermTrend(tuple(self.terms[column] for column in columns))


@dataclass(frozen=True)
class FunctionTrend:
    """A constant, and the columns that the user's function makes of the inputs."""

    function: Callable[[Array], object] = field(hash=False)
    columns: tuple[int, ...] | None = None  # those in use, the constant being 0; None for all

    def basis(self, query: Query) -> Array:
        """Return the (rows, terms) matrix F."""
        return query.once(self, lambda: self._evaluate(query))

    def _evaluate(self, query: Query) -> Array:
        X = to_array(query.encoder.decode(query.columns))
        values = np.asarray(self.function(X), dtype=float)
        if values.ndim not in (1, 2) or len(values) != len(X) or not np.isfinite(values).all():
            raise ValueError(
                f"trend must return finite numbers, one row for each of the {len(X)} rows of X; "
                f"got shape {values.shape}."
            )
        F = np.column_stack([np.ones(len(X)), values])
        return F if self.columns is None else F[:, list(self.columns)]

    def slopes(self, query: Query) -> Array:
        """Return the (rows, terms, continuous columns) derivatives of F."""
        return query.once((self, "slopes"), lambda: query.differentiate(self.basis, _FUNCTION_STEP))

    def names(self, encoder: Encoder) -> list[str]:
        """Call the function's columns "f0", "f1", ..."""
        assert self.columns is not None
        return ["1", *(f"f{column - 1}" for column in self.columns[1:])]

    def keeping(self, columns: Iterable[int]) -> "FunctionTrend":
        """Return the trend with only some of the function's columns."""
        return FunctionTrend(self.function, tuple(columns))


Trend: TypeAlias = TermTrend | FunctionTrend


def chosen_trend(choice: str | Callable[[Array], object], training: Training) -> Trend:
    """Return the trend that the user asked for, less the terms that earlier ones span."""
    trend: Trend
    if isinstance(choice, str):
        trend = TermTrend(tuple(Effects(training.encoder.layout).polynomial(DEGREES[choice])))
    else:
        trend = FunctionTrend(choice)
    F = trend.basis(training.inputs).copy(order="K")
    terms = F[:, 1:]
    # Centring keeps a column with a large offset from passing for the constant.
    varies = terms.std(0) > _CONSTANT_COLUMN * np.abs(terms).max(0)
    terms -= np.where(varies, terms.mean(0), 0.0)
    kept = independent_columns(F)
    if len(kept) >= training.n_runs and len(kept) > 1:
        raise ValueError(
            f"The trend has {F.shape[1]} terms, too many for {training.n_runs} distinct runs. "
            "Use a simpler trend, or BlindKriging, which picks a few terms."
        )
    return trend.keeping(kept)
