"""The mean of a kriging model: polynomial terms, the user's own functions, and jumps."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, cast

import numpy as np

from .._core.jumps.doubt import DoubtfulJump
from .._core.jumps.regions import Jump, features
from .._core.kernels.trends import MainEffects, Term, own_position, own_term
from .._core.linalg import Array, independent_columns
from .._core.recorded import NotRecordable, is_recorded
from .._inputs.checks import check_option, listed, warn
from .._inputs.encoding import Encoder
from .._inputs.prepared.query import Query
from .._inputs.prepared.repeats import settings_of
from .._inputs.prepared.training import Training
from .._inputs.tables import to_array
from .spelling import Spelling

# [saved format]
FUNCTION_STEP = 1e-6  # for central differences of the user's functions, as a share of a range
_CONSTANT_COLUMN = 1e-12  # a column whose std is below this share of its size does not vary

_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}

Function: TypeAlias = Callable[[Array], object]  # of the inputs, as an array in the user's units
TrendChoice: TypeAlias = "str | Function | Sequence[str | tuple[str, Function]] | ColumnTrend"


def user_inputs(query: Query) -> Array:
    """Return the rows as the user's functions take them."""
    if is_recorded(query.Z):
        raise NotRecordable(
            "A trend function of your own cannot be exported. Use one of the estimator's own "
            "trends. A function of the inputs alone may instead be one more column of X."
        )
    return to_array(query.encoder.decode(query.columns))


def varies(columns: Array) -> Array:
    """Mask the columns that differ from a constant by more than rounding."""
    return columns.std(0) > _CONSTANT_COLUMN * np.abs(columns).max(0)


@dataclass(frozen=True)
class OwnTerm:
    """A named function of the user's, coded to have mean 0 and mean square 1 over the runs."""

    name: str
    function: Function = field(hash=False)
    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, name: str, function: Function, training: Training) -> "OwnTerm":
        """Code a function. One that is constant over the runs becomes zero."""
        if Spelling(training.encoder).readings(name):
            raise ValueError(f"{name!r} names a built-in term. Give your function another name.")
        values = cls(name, function).column(training.inputs)
        scale = values.std() if varies(values) else np.inf
        return cls(name, function, float(values.mean()), float(scale))

    def column(self, query: Query) -> Array:
        """Return the (rows,) coded values."""
        X = user_inputs(query)
        try:
            values = np.asarray(self.function(X), dtype=float)
        except Exception as error:
            error.add_note(
                f"This came from the term {self.name!r}. Its function gets X as an array of shape "
                f"{X.shape} and dtype {X.dtype}, and must return a number for each row."
            )
            raise
        if values.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(
                f"The term {self.name!r} must return one number for each of the {len(X)} rows of "
                f"X; got shape {values.shape}. Give each column a name and a function of its own."
            )
        if not np.isfinite(values).all():
            raise ValueError(
                f"The term {self.name!r} is NaN or infinite at X = "
                f"{X[np.isfinite(values).argmin()].tolist()}. Make its function finite there."
            )
        return (values.ravel() - self.centre) / self.scale


@dataclass(frozen=True)
class TermTrend:
    """Products of main effects in orthogonal coding, and own terms; by default, the constant."""

    terms: tuple[Term, ...] = ((),)
    own: tuple[OwnTerm, ...] = ()  # those to which `terms` may refer

    def basis(self, query: Query) -> Array:
        """Return the (rows, terms) matrix F."""
        return query.once(self, lambda: self._evaluate(query))

    def _own(self, term: Term) -> OwnTerm | None:
        position = own_position(term)
        return None if position is None else self.own[position]

    def _evaluate(self, query: Query) -> Array:
        products = [() if self._own(term) else term for term in self.terms]
        F = MainEffects(query.encoder.layout).basis(query.Z, products)
        for index, term in enumerate(self.terms):
            if own := self._own(term):
                F[:, index] = own.column(query)
        return F

    def slopes(self, query: Query) -> Array:
        """Return the (rows, terms, continuous columns) derivatives of F."""
        return query.once((self, "slopes"), lambda: self._differentiate(query))

    def _differentiate(self, query: Query) -> Array:
        effects = MainEffects(query.encoder.layout)
        slopes = np.zeros((len(query.Z), len(self.terms), len(query.continuous)))
        for index, term in enumerate(self.terms):
            if own := self._own(term):
                slopes[:, index] = query.differentiate(own.column, FUNCTION_STEP)
            elif term:
                slopes[:, [index]] = query.slopes_in_inputs(effects.slopes(query.Z, term)[:, None])
        return slopes

    def names(self, encoder: Encoder) -> list[str]:
        """Spell the terms with the user's column names and labels."""
        spelling = Spelling(encoder)
        return [
            own.name if (own := self._own(term)) else spelling.name(term) for term in self.terms
        ]

    def keeping(self, columns: Iterable[int]) -> "TermTrend":
        """Return the trend with only some columns of F."""
        return replace(self, terms=tuple(self.terms[column] for column in columns))


@dataclass(frozen=True)
class FunctionTrend:
    """A constant, and the columns that the user's function makes of the inputs."""

    function: Function = field(hash=False)
    columns: tuple[int, ...] | None = None  # those in use, the constant being 0; None for all

    def basis(self, query: Query) -> Array:
        """Return the (rows, terms) matrix F."""
        return query.once(self, lambda: self._evaluate(query))

    def _evaluate(self, query: Query) -> Array:
        X = user_inputs(query)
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
        return query.once((self, "slopes"), lambda: query.differentiate(self.basis, FUNCTION_STEP))

    def names(self, encoder: Encoder) -> list[str]:
        """Call the function's columns "f0", "f1", ..."""
        assert self.columns is not None
        return ["1", *(f"f{column - 1}" for column in self.columns[1:])]

    def keeping(self, columns: Iterable[int]) -> "FunctionTrend":
        """Return the trend with only some of the function's columns."""
        return FunctionTrend(self.function, tuple(columns))


@dataclass(frozen=True)
class ColumnTrend:
    """A constant, and the last column of X, which the kernel need not see."""

    centre: float = 0.0
    scale: float | None = 1.0  # None if the column is constant, and so is left out

    def basis(self, query: Query) -> Array:
        """Return the (rows, terms) matrix F."""
        ones = np.ones((len(query.Z), 1))
        if self.scale is None:
            return ones
        return np.column_stack([ones, (query.columns[-1] - self.centre) / self.scale])

    def slopes(self, query: Query) -> Array:
        """Return the (rows, terms, continuous columns) derivatives of F."""
        return query.differentiate(self.basis, FUNCTION_STEP)

    def names(self, encoder: Encoder) -> list[str]:
        """Call the term by its column."""
        return ["1"] if self.scale is None else ["1", encoder.names[-1]]


@dataclass(frozen=True, eq=False)
class JumpTrend:
    """Another trend, and then the terms of some jumps, each times the probability of its region."""

    base: "Trend"
    jumps: tuple[DoubtfulJump, ...]

    @classmethod
    def of(cls, base: "Trend", jumps: Iterable[Jump], training: Training) -> "JumpTrend":
        """Return the trend whose faces lie anywhere that these runs allow."""
        U = features(training.inputs.Z)
        return cls(base, tuple(DoubtfulJump(jump, U) for jump in jumps))

    def basis(self, query: Query) -> Array:
        """Return the (rows, terms) matrix F."""
        return query.once(self, lambda: self._evaluate(query))

    def _evaluate(self, query: Query) -> Array:
        U = features(query.Z)
        terms = [each.probability(U)[:, None] * each.jump.step_basis(U) for each in self.jumps]
        return np.column_stack([self.base.basis(query), *terms])

    def slopes(self, query: Query) -> Array:
        """Return the (rows, terms, continuous columns) derivatives of F."""
        of_base = self.base.slopes(query)
        of_all = query.differentiate(self.basis, FUNCTION_STEP)
        return np.concatenate([of_base, of_all[:, of_base.shape[1] :]], axis=1)

    def names(self, encoder: Encoder) -> list[str]:
        """Spell the other trend's terms. A jump is no term that a user could ask for."""
        return self.base.names(encoder)


Trend: TypeAlias = TermTrend | FunctionTrend | ColumnTrend | JumpTrend


def check_trend(choice: object) -> None:
    """Refuse a `trend` that is wrong whatever the runs."""
    if callable(choice):
        return
    is_vector = isinstance(choice, np.ndarray) and choice.ndim == 1
    if not (is_vector or isinstance(choice, list | tuple)):
        check_option(choice, "trend", _DEGREES, "a list of terms, or a callable")
        return
    own_names = []
    for entry in cast(Iterable[object], choice):
        match entry:
            case str():
                pass
            case (str() as name, function) if callable(function):
                own_names.append(name)
            case _:
                raise ValueError(
                    "Each term in trend must be a name such as 'x0_l*x1_q', or a pair "
                    f"(name, function); got {entry!r}."
                )
    if len(set(own_names)) < len(own_names):
        raise ValueError(f"The functions in trend need different names; got {listed(own_names)}.")


def _whole_trend(
    choice: str | Function | Sequence[str | tuple[str, Function]], training: Training
) -> TermTrend | FunctionTrend:
    """Return the constant, and every term that the user asked for."""
    if isinstance(choice, str):
        return TermTrend(tuple(MainEffects(training.encoder.layout).polynomial(_DEGREES[choice])))
    if callable(choice):
        return FunctionTrend(choice)
    spelling = Spelling(training.encoder)
    terms: list[Term] = [()]
    own: list[OwnTerm] = []
    for entry in choice:
        if isinstance(entry, str):
            terms.append(spelling.read(str(entry)))  # numpy's strings print differently
        else:
            terms.append(own_term(len(own)))
            own.append(OwnTerm.of(*entry, training))
    return TermTrend(tuple(dict.fromkeys(terms)), tuple(own))


class TooManyTermsError(ValueError):
    """A trend leaves the runs no degree of freedom."""


def chosen_trend(choice: TrendChoice, training: Training) -> Trend:
    """Return the trend that the user asked for, less the terms that earlier ones span."""
    if isinstance(choice, ColumnTrend):
        column = training.inputs.columns[-1]
        return ColumnTrend(column.mean(), column.std() if varies(column) else None)
    trend = _whole_trend(choice, training)
    F = trend.basis(training.inputs).copy(order="K")
    terms = F[:, 1:]
    # Centring keeps a column with a large offset from passing for the constant.
    terms -= np.where(varies(terms), terms.mean(0), 0.0)
    kept = independent_columns(F)
    if len(kept) >= training.n_runs and len(kept) > 1:
        raise TooManyTermsError(
            f"The trend has {F.shape[1]} terms, too many for {training.n_runs} distinct runs. "
            "Use a simpler trend, or BlindKriging, which picks a few terms."
        )
    warn_of_lost_terms(F.shape[1], len(kept), training.inputs)
    return trend.keeping(kept)


def warn_of_lost_terms(n_terms: int, n_kept: int, inputs: Query) -> None:
    """Warn if terms were dropped for want of settings, which repeats do not make up for.

    The kept terms then pass through every setting, and leave the kernel nothing to learn from.
    """
    if not 1 < n_kept < n_terms:
        return
    n_settings = settings_of(inputs).max() + 1
    if n_kept >= n_settings:
        message = (
            f"The trend has {n_terms} terms in the inputs, too many for {n_settings} distinct "
            "settings, so the last were dropped (see trend_terms_). Do not trust predictions or "
            "intervals at other settings. Use a simpler trend, or add settings."
        )
        warn(UserWarning(message))
