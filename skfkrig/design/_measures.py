"""Judging and ordering existing designs."""

from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import check_count, listed, warn
from .._inputs.tables import read_table
from ._maxpro.build import RUNS_PER_FACTOR
from ._maxpro.pairs import Geometry
from ._maxpro.subset import best_order
from ._space.factors import Factors

# With no space, a tied column that has more levels than this for each run looks continuous. A
# higher limit would miss more accidental ties, and a lower one would warn of true levels.
_MOST_LEVELS_PER_RUN = 0.5


def read_design(X: Any, space: Any, periodic_features: Any = None) -> tuple[Array, Factors]:
    """Return a design in the unit cube, and its factors.

    Without a space, columns that are already within [0, 1] stay as they are.
    """
    table = read_table(X, min_rows=2)
    factors = Factors.of(space, table, periodic_features)
    if space is None:
        factors = factors.on_unit_range()
    return factors.independent(factors.to_unit(table)), factors


def maxpro_criterion(X: Any, space: Any = None, *, periodic_features: Any = None) -> float:
    """Return the MaxPro criterion (Gul, 2016, equations 10 and 42). Lower is better.

    It is the mean over pairs of ``1 / prod(d**2)``, to the power ``1 / n_features``. A column
    of labels gives 2 in place of ``d**2`` if they differ, and else 1. A numeric factor with m
    levels gives ``(abs(d) + 1 / m)**2``. A tie in a continuous one makes the criterion infinite.

    Parameters
    ----------
    X : array-like of shape (n_runs, n_features)
        The design.
    space : dict, list, int or DesignSpace, default=None
        Maps X to the unit cube. Without it, a column that leaves [0, 1] is scaled by its range,
        and one with ties is taken to have levels.
    periodic_features : dict, default=None
        As for `MaxProSampler`.

    Returns
    -------
    criterion : float
        The criterion.

    Examples
    --------
    >>> from skfkrig.design import maxpro_criterion
    >>> round(maxpro_criterion([[0.25, 0.75], [0.75, 0.25]]), 6)
    4.0
    """
    U, factors = read_design(X, space, periodic_features)
    levels_per_run = {
        factor.name: _levels_per_run(column)
        for factor, column in zip(factors.items, U.T, strict=True)
        if factor.is_continuous
    }
    tied = [name for name, share in levels_per_run.items() if share < 1]
    if space is None:
        if ambiguous := [name for name in tied if levels_per_run[name] > _MOST_LEVELS_PER_RUN]:
            message = (
                f"The columns {listed(ambiguous)} have a few ties, so they are judged as discrete, "
                "which lowers the criterion. Pass the space to say what they are."
            )
            warn(UserWarning(message))
        return Geometry.of(U, factors.is_label, factors.turns).criterion(U)
    if tied:
        message = (
            f"The continuous factors {listed(tied)} have ties, so the criterion is infinite. If "
            "they take only some values, make them Discrete in the space."
        )
        warn(UserWarning(message))
        return np.inf
    return Geometry.declared(factors, len(U)).criterion(U)


def _levels_per_run(column: Array) -> float:
    """Return the share of a column's values that are distinct; 1 if it has none."""
    present = column[~np.isnan(column)]
    return len(np.unique(present)) / len(present) if len(present) > 0 else 1.0


def run_order(
    X: Any,
    space: Any = None,
    *,
    n_nominal: int | None = None,
    first: int | None = None,
    periodic_features: Any = None,
) -> Array:
    """Order a design so that its first rows, however many, are a good design too.

    This is the sequential construction of Gul (2016), equations 45 and 46.

    Parameters
    ----------
    X : array-like of shape (n_runs, n_features)
        The design.
    space : dict, list, int or DesignSpace, default=None
        Maps X to the unit cube. Without it, columns are scaled by their ranges.
    n_nominal : int, default=None
        The size at which to compare starting rows, of which up to 300 are tried. By default ten
        for each factor, but at most half the runs.
    first : int, default=None
        A row that must come first, such as the nominal run.
    periodic_features : dict, default=None
        As for `MaxProSampler`.

    Returns
    -------
    order : ndarray of shape (n_runs,)
        The positions of the rows, in the order to run them.

    Examples
    --------
    >>> from skfkrig.design import run_order
    >>> run_order([[0.0], [0.2], [0.5], [1.0]], first=0)
    array([0, 3, 2, 1])
    """
    table = read_table(X)
    factors = Factors.of(space, table, periodic_features)
    n_runs = len(table)
    if n_nominal is None:
        half = max(n_runs // 2, 2)  # sequences differ only once they hold a pair
        n_nominal = min(RUNS_PER_FACTOR * len(factors.items), half, n_runs)
    else:
        n_nominal = check_count(n_nominal, "n_nominal", most=n_runs)
    if first is not None:
        check_count(first, "first", 0, most=n_runs - 1)
    U = factors.independent(factors.to_unit(table))
    geometry = Geometry.of(U, factors.is_label, factors.turns)
    return best_order(U, geometry, n_nominal, first)
