"""Factors that depend on each other, as users give them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import listed, rows_of, warn
from ..._inputs.tables import Table, header_of, is_frame, read_rows, read_table
from ..._inputs.tables.frames import has_index
from .clusters import ClusteredCopula, Clusters
from .copula import Copula
from .kinds import Factor, Nested, read_factor
from .mixture import Mixture
from .samples import (
    SampledLaw,
    SampledWholeLaw,
    copula_for,
    marginal_of,
    nearest_correlation,
)

_LEAST_SAMPLES = 10  # fewer say little of a distribution, and are likelier to be bounds
_ROUNDING = 1e-6  # of a correlation, which may have been kept in single precision
_LEAST_EIGENVALUE = -0.01  # a singular matrix that is written to two digits may go so low


@dataclass(frozen=True, eq=False)
class Correlated:
    """Uncertain factors that depend on each other, by a Gaussian copula.

    It may be a whole space, or one entry of a space. Each member is then a column of its own.

    Parameters
    ----------
    marginals : dict or list
        The members, by name or in order. Each is a scipy.stats distribution, a range
        ``(low, high)`` or `Discrete`. One value holds a member, and says nothing of the others.
    correlation : float, array-like of shape (n_members, n_members) or DataFrame
        That of the members' normal scores, which for normal members is their own. One number
        serves for every pair, and a DataFrame goes by its names. It may be 1 or -1.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import norm
    >>> from skfkrig.design import Correlated, MaxProSampler
    >>> weather = Correlated({"wind": norm(12, 2), "wave": norm(3, 0.5)}, 0.9)
    >>> X = MaxProSampler({"draught": (4, 6), "weather": weather}, 30, random_state=0).sample()
    >>> print(np.corrcoef(X[:, 1], X[:, 2])[0, 1].round(1))
    0.9
    """

    marginals: Any
    correlation: Any
    # The arrays of any `Clusters`, whose copula then stands in for the Gaussian one.
    _clusters: tuple[Array, ...] | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        _read_correlation(self.correlation, _members(self.marginals))

    @classmethod
    def from_samples(cls, table: Any) -> Self:
        """Learn the marginals and the correlation from samples.

        Each marginal follows its column, and goes on past the extreme samples with a normal or
        lognormal tail. A column of a few repeated values keeps to them, and a constant one is held.
        If a Gaussian copula would lose the samples' shape, such as a bent ridge or several modes,
        that of a mixture of normal clusters stands in. A warning says if this misfits too.

        Parameters
        ----------
        table : DataFrame, dict of columns or array-like of shape (n_samples, n_members)
            At least 10 rows of numbers. The result of `skfkrig.analysis.calibrate` serves too.

        Returns
        -------
        factors : Correlated
            With the columns' names, if they have any.
        """
        samples = _read_samples(table)
        marginals = [marginal_of(column) for column in samples.columns]
        varying = [index for index, each in enumerate(marginals) if hasattr(each, "cdf")]
        correlation, clusters = np.eye(len(marginals)), None
        if len(varying) > 1:
            values = np.column_stack([samples.columns[index] for index in varying])
            names = [samples.names[index] for index in varying]
            correlation[np.ix_(varying, varying)], clusters = _dependence_of(values, names)
        by_name = dict(zip(samples.names, marginals, strict=True))
        return cls(by_name if samples.has_names else marginals, correlation, _clusters=clusters)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "marginals": _mapped(_to_saved, self.marginals)}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes, marginals=_mapped(_from_saved, attributes["marginals"]))


def _mapped(function: Any, marginals: Any) -> Any:
    if isinstance(marginals, Mapping):
        return {name: function(each) for name, each in marginals.items()}
    return [function(each) for each in marginals]


def _to_saved(marginal: Any) -> Any:
    """Return a law of samples as plain data, so that no file names a private class."""
    if not isinstance(marginal, SampledLaw):
        return marginal
    is_whole = isinstance(marginal, SampledWholeLaw)
    return {"scores": marginal.scores, "values": marginal.values, "is_whole": is_whole}


def _from_saved(saved: Any) -> Any:
    if not isinstance(saved, dict):
        return saved
    return (SampledWholeLaw if saved["is_whole"] else SampledLaw)(saved["scores"], saved["values"])


def copula_of(name: str, group: Correlated, positions: list[int]) -> Copula:
    """Describe a group whose members are the factors at these positions."""
    members = _members(group.marginals)
    correlation = _read_correlation(group.correlation, members)
    varies = np.array([member.n_levels != 1 for member in members])
    parts = name, np.array(positions)[varies], correlation[np.ix_(varies, varies)]
    if group._clusters is None:
        return Copula(*parts)
    return ClusteredCopula(*parts, Clusters(*group._clusters))


def _members(marginals: Any) -> list[Factor]:
    """Check the marginals. Those in a list are named by their positions."""
    if not isinstance(marginals, Mapping | list | tuple) or len(marginals) == 0:
        raise TypeError(
            "marginals must be a dict or a list of distributions, with one at least; got "
            f"{type(marginals).__name__}. For a table of samples, use Correlated.from_samples."
        )
    members = []
    for key, spec in marginals.items() if isinstance(marginals, Mapping) else enumerate(marginals):
        is_compound = isinstance(spec, Nested | Mixture | Correlated)
        member = None if is_compound else read_factor(str(key), spec)
        if member is None or (member.is_label and member.n_levels > 1):
            raise ValueError(
                f"The marginal {key!r} must be a distribution, a tuple (low, high), Discrete or "
                "one value. Put labels, Nested and other groups beside Correlated in the space."
            )
        members.append(member)
    return members


def _read_correlation(given: Any, members: list[Factor]) -> Array:
    """Return the user's correlation as a checked matrix, in the order of the members."""
    names = [member.name for member in members]
    size = len(names)
    if is_frame(given) and all(isinstance(label, str) for label in header_of(given)):
        given = _in_order(given, names)
    complaint = f"correlation must be one number, or a {size} x {size} matrix for {listed(names)}"
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{complaint}; got {given!r}.") from error
    if matrix.ndim == 0:
        matrix = np.where(np.eye(size, dtype=bool), 1.0, matrix)
    if matrix.shape != (size, size):
        raise ValueError(f"{complaint}; got the shape {matrix.shape}.")
    is_in_range = np.all(np.abs(matrix) <= 1 + _ROUNDING)
    if not is_in_range or np.any(np.abs(matrix.diagonal() - 1) > _ROUNDING):
        raise ValueError(
            "correlation must lie between -1 and 1, with no NaN and with ones on its diagonal. If "
            "it is a covariance, divide each entry by the two stds."
        )
    if np.any(np.abs(matrix - matrix.T) > _ROUNDING):
        raise ValueError("correlation must be symmetric. Give each pair on both sides of the ones.")
    least_eigenvalue = np.linalg.eigvalsh(matrix)[0]
    if least_eigenvalue < _LEAST_EIGENVALUE:
        raise ValueError(
            f"No factors can have this correlation among {listed(names)}: it is not positive "
            f"semidefinite, with an eigenvalue of {least_eigenvalue:.2g}. Check the signs, weaken "
            "the strongest pairs, or take all pairs from the same samples."
        )
    return nearest_correlation(matrix) if least_eigenvalue < 0 else matrix


def _in_order(frame: Any, names: list[str]) -> Array:
    """Return a table's rows and columns of these names. Rows with no names are like the columns."""
    columns = rows = list(header_of(frame))
    if has_index(frame) and all(isinstance(label, str) for label in frame.index):
        rows = list(frame.index)
    if names == [str(index) for index in range(len(columns))] and set(rows) == set(columns):
        names = columns  # the marginals are a list
    if frame.shape[0] != len(rows) or not set(names) <= set(rows) & set(columns):
        raise ValueError(
            f"correlation needs a row and a column for each of {listed(names)}, but has "
            f"{frame.shape[0]} rows and the columns {listed(columns)}."
        )
    values = read_table(frame, "correlation").columns
    in_order = np.column_stack([values[columns.index(name)] for name in names])
    return in_order[[rows.index(name) for name in names]]


def is_table_of_samples(spec: Any) -> bool:
    """Tell whether spec is a DataFrame, or a result that holds samples by name."""
    return is_frame(spec) or isinstance(getattr(spec, "samples", None), Mapping)


def _read_samples(given: Any) -> Table:
    """Return enough rows of finite numbers."""
    if is_table_of_samples(given) and not is_frame(given):
        given = given.samples
    if isinstance(given, Mapping) and given:
        table = read_rows(given, list(given), "The table of samples")
    else:
        table = read_table(given, "The table of samples", min_rows=0)
    if len(table) < _LEAST_SAMPLES:
        raise ValueError(
            f"A table is read as samples of the inputs, and needs {_LEAST_SAMPLES} rows at least; "
            f"got {len(table)}. Give ranges, held values or distributions as a dict by name."
        )
    if len(set(table.names)) < len(table.names):
        raise ValueError(f"The samples' columns {listed(table.names)} repeat a name. Rename one.")
    for name, column, is_label in zip(table.names, table.columns, table.labelled, strict=True):
        if column.dtype.kind == "f" and not np.isfinite(column).all():
            raise ValueError(
                f"The samples of {name!r} have NaN or infinity in {rows_of(~np.isfinite(column))}. "
                "Drop those rows."
            )
        if (is_label or column.dtype.kind not in "fiu") and len(set(column.tolist())) > 1:
            raise ValueError(
                f"The samples of {name!r} are not numbers, so they have no correlation. Convert "
                "them, study the rows of each label in turn, or give that input beside the table, "
                f"as in {{'others': table, {name!r}: [...]}}."
            )
    return table


def _dependence_of(samples: Array, names: list[str]) -> tuple[Array, tuple[Array, ...] | None]:
    """Return the samples' correlation, and clusters if that does not describe them."""
    copula, misfit = copula_for(samples)
    if misfit.size > 1:
        message = (
            f"The samples of {listed(names[index] for index in misfit.columns)} have a shape that "
            "their copula loses, so some draws will lie where no sample does. Predict at the "
            "samples themselves to check the answer. If they sum to a total, use a Mixture."
        )
        warn(UserWarning(message))
    clusters = tuple(copula.clusters) if isinstance(copula, ClusteredCopula) else None
    return copula.correlation, clusters
