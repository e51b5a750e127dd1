"""MaxPro designs as a sampler, and behind SciPy's interface for quasi-Monte Carlo."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.stats.qmc import QMCEngine
from sklearn.base import BaseEstimator
from sklearn.utils import check_consistent_length

from .._core.linalg import Array
from .._core.parallel import Workers
from .._inputs.checks import check_count, check_number, check_option, generator
from .._inputs.tables import (
    header_of,
    in_library,
    is_frame,
    library_asked_for,
    library_of,
    read_features,
    read_table,
    stack,
    take_rows,
)
from .._inputs.tables.entry_checks import check_indexes
from .._inputs.tables.reading import count_rows
from ._fidelity import Levels, nested_additions, nested_design
from ._maxpro.build import RUNS_PER_FACTOR, Plan, best_rows, refuse_large_design
from ._maxpro.subset import spread_subset
from ._space.factors import Factors


class MaxProSampler(BaseEstimator):
    """Maximum projection designs: runs that spread out in every subset of the inputs.

    The method is that of Gul (2016), chapters 1 and 3.

    Parameters
    ----------
    space : dict, list, int or DesignSpace, default=None
        The factors, as for `DesignSpace`. `fit_resample` can do without.
    n_samples : int or dict, default=None
        The number of runs, fixed ones included. None is ten for each factor. A dict such as
        ``{"coarse": 40, "fine": 8}`` gives it for each level of a simulator, cheapest first. The
        design is then nested: a run of one level is made at all cheaper ones too.
    fidelity_feature : str, default=None
        With such a dict, the name of a last column that holds the level. Numbers must rise, and
        stay numbers. Text becomes an ordered categorical, or in an array the ranks 0, 1, ...
    kind : {"lhd", "continuous"}, default="lhd"
        A Latin hypercube has evenly spaced levels. "continuous" then frees them, which moves
        runs towards the edges.
    effort : float, default=1.0
        Scales the length of the search.
    constraint : callable, default=None
        Takes many candidate rows at once in physical units, as a dict of columns if the
        factors have names and else as a 2-D array, and returns a bool for each. The design is
        then chosen among feasible points, and is no Latin hypercube. So is one with a `Mixture`.
    fixed : dict or array-like of shape (n_fixed, n_features), default=None
        Runs that the design starts with, such as a nominal run. They are made at every level.
    periodic_features : dict, default=None
        The period of each factor that comes round again, by name or position, such as
        ``{"angle": 360}``. Distances in it are measured the shorter way round.
    n_restarts : int, default=0
        Independent searches beyond the first; the best is kept.
    n_jobs : int, default=None
        The number of joblib workers for those searches. Results do not depend on it.
    random_state : int, RandomState or Generator, default=None
        Seeds the search.
    verbose : int, default=0
        Whether to show a progress bar over the searches.

    Attributes
    ----------
    sample_indices_ : ndarray of shape (n_samples,)
        The rows that `fit_resample` chose, in their original order.
    n_features_in_ : int
        The number of columns that it saw.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they had names.

    Examples
    --------
    >>> from skfkrig.design import MaxProSampler
    >>> sampler = MaxProSampler({"speed": (100, 200), "feed": (0, 1)}, 5, random_state=0)
    >>> X = sampler.sample()
    >>> sorted(X[:, 0].tolist())
    [110.0, 130.0, 150.0, 170.0, 190.0]
    >>> sampler.augment(X, n_samples=3).shape
    (3, 2)
    """

    # For a sampler that was saved without these arguments.
    periodic_features: Any = None
    fidelity_feature: str | None = None

    def __init__(
        self,
        space: Any = None,
        n_samples: int | Mapping[Any, int] | None = None,
        *,
        fidelity_feature: str | None = None,
        kind: str = "lhd",
        effort: float = 1.0,
        constraint: Any = None,
        fixed: Any = None,
        periodic_features: Any = None,
        n_restarts: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.space = space
        self.n_samples = n_samples
        self.fidelity_feature = fidelity_feature
        self.kind = kind
        self.effort = effort
        self.constraint = constraint
        self.fixed = fixed
        self.periodic_features = periodic_features
        self.n_restarts = n_restarts
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _count(self, n_samples: Any, default: int) -> int:
        """Return the call's own `n_samples`, else the sampler's, else the default."""
        if n_samples is None:
            n_samples = self.n_samples
        if n_samples is None:
            return default
        return check_count(n_samples, "n_samples")

    def _levels(self, n_samples: Any, least_count: int) -> Levels | None:
        """Return the levels that the call or else the sampler asks for, if any."""
        if n_samples is None:
            n_samples = self.n_samples
        if self.fidelity_feature is None and not isinstance(n_samples, Mapping):
            return None
        return Levels.read(n_samples, self.fidelity_feature, least_count)

    def _new_rows(self, factors: Factors, fixed: Array, count: int, *, latin: bool) -> list[Array]:
        """Return `count` runs that complement `fixed` unit-cube rows, as physical columns."""
        check_option(self.kind, "kind", ["lhd", "continuous"])
        effort = check_number(self.effort, "effort", 0, open_ended=True)
        if count == 0:
            return factors.from_unit(fixed[:0])
        plan = Plan(
            factors.constrained(self.constraint),
            fixed=fixed,
            count=count,
            continuous=self.kind == "continuous",
            effort=effort,
            latin=latin,
        )
        n_starts = 1 + check_count(self.n_restarts, "n_restarts", 0)
        workers = Workers(self.n_jobs, self.verbose)
        U = best_rows(plan, n_starts, generator(self.random_state), workers)
        return factors.with_times(factors.from_unit(U))

    def sample(
        self, n_samples: int | Mapping[Any, int] | None = None, *, as_frame: bool | str = False
    ) -> Any:
        """Build a design.

        Parameters
        ----------
        n_samples : int or dict, default=None
            Overrides the sampler's own.
        as_frame : bool or {"pandas", "polars", "pyarrow"}, default=False
            Whether to return a table, and of which library. True is pandas.

        Returns
        -------
        X : ndarray or DataFrame of shape (n_samples, n_features)
            The runs in physical units, the fixed ones first. An array with labels has dtype
            object. Levels stand one under another, cheapest first.
        """
        library = library_asked_for(as_frame)
        factors = Factors.parse(self.space).with_periods(self.periodic_features)
        if levels := self._levels(n_samples, least_count=1):
            settings, rows = nested_design(levels, factors, self.fixed, self._new_rows)
            return levels.table(settings, rows, factors.names, library)
        n_factors = len(factors.items)
        count = self._count(n_samples, default=RUNS_PER_FACTOR * n_factors)
        refuse_large_design(max(count, count_rows(self.fixed)))
        if self.fixed is None:
            no_rows = np.empty((0, n_factors))
            columns = self._new_rows(factors, no_rows, count, latin=True)
        else:
            fixed = factors.read_rows(self.fixed, "fixed")
            n_new = count - len(fixed)
            if n_new < 0:
                raise ValueError(
                    f"n_samples is {count}, but counts the {len(fixed)} fixed runs too."
                )
            new_columns = self._new_rows(factors, factors.to_unit(fixed), n_new, latin=True)
            columns = stack(factors.columns_of(fixed), new_columns)
        return in_library(columns, factors.names, library)

    def augment(
        self,
        X: Any,
        n_samples: int | Mapping[Any, int] | None = None,
        *,
        as_frame: bool | str | None = None,
    ) -> Any:
        """Add runs to an existing design.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The runs so far, in physical units. They may have ties, or lie outside the space.
        n_samples : int or dict, default=None
            The number of runs to add; by default the sampler's own `n_samples`. With levels it
            is a dict, and those that it leaves out get none. A level first repeats the runs that
            only better ones have. Then the cheapest gets new settings, and each of the others
            chooses among the runs below it.
        as_frame : bool or {"pandas", "polars", "pyarrow"}, default=None
            Whether to return a table, and of which library; by default, as X is.

        Returns
        -------
        X_new : ndarray or DataFrame of shape (n_samples, n_features)
            The new runs alone.
        """
        library = library_of(X) if as_frame is None else library_asked_for(as_frame, X)
        if isinstance(n_samples, Mapping) and isinstance(self.n_samples, Mapping):
            n_samples = {**dict.fromkeys(self.n_samples, 0), **n_samples}  # in the sampler's order
        if levels := self._levels(n_samples, least_count=0):
            table, ranks = levels.split(X)
            factors = Factors.of(self.space, table, self.periodic_features)
            factors = factors.constrained(self.constraint)
            settings, rows = nested_additions(levels, factors, table, ranks, self._new_rows)
            names = factors.names if factors.named else table.names
            return levels.table(settings, rows, names, library)
        refuse_large_design(count_rows(X) + self._count(n_samples, default=1))
        table = read_table(X)
        factors = Factors.of(self.space, table, self.periodic_features)
        count = self._count(n_samples, default=len(factors.items))
        columns = self._new_rows(factors, factors.to_unit(table), count, latin=False)
        matched_by_name = factors.named and table.has_names
        names = header_of(X) if is_frame(X) and not matched_by_name else factors.names
        return in_library(columns, names, library)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose a subset of the rows of X, and set ``sample_indices_``; y is ignored."""
        table = read_features(self, X, reset=True)
        if self.constraint is not None or self.fixed is not None:
            raise ValueError("fit_resample takes no constraint or fixed runs. Filter X instead.")
        if self.fidelity_feature is not None or isinstance(self.n_samples, Mapping):
            raise ValueError(
                "fit_resample takes no levels. Thin each level's rows by themselves, or use "
                "augment to choose which cheap runs to repeat at a better level."
            )
        factors = Factors.of(self.space, table, self.periodic_features)
        default = min(RUNS_PER_FACTOR * len(factors.items), len(table))
        count = self._count(None, default)
        if count > len(table):
            raise ValueError(f"n_samples is {count}, but X has only {len(table)} sample(s).")
        effort = check_number(self.effort, "effort", 0, open_ended=True)
        U = factors.independent(factors.to_unit(table))
        self.sample_indices_ = spread_subset(U, factors, count, effort, self.random_state)
        return self

    def fit_resample(self, X: Any, y: Any = None) -> tuple[Any, Any]:
        """Return a space-filling subset of existing data, as imbalanced-learn's samplers do.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The candidates. Memory is linear in their number.
        y : array-like of length n_rows, default=None
            Their outputs, which play no part in the choice.

        Returns
        -------
        X_subset, y_subset : as X and y
            The chosen rows.
        """
        check_consistent_length(X, y)
        check_indexes(X=X, y=y)
        rows = self.fit(X).sample_indices_
        X_subset = take_rows(X, rows)
        y_subset = None if y is None else take_rows(y, rows)
        return X_subset, y_subset


class MaxProEngine(QMCEngine):
    """A `scipy.stats.qmc.QMCEngine` whose later calls extend the earlier points.

    Parameters
    ----------
    d : int
        The number of inputs.
    kind : {"lhd", "continuous"}, default="lhd"
        As for `MaxProSampler`.
    effort : float, default=1.0
        Scales the length of the search.
    rng : int or Generator, default=None
        Seeds the search.

    Examples
    --------
    >>> from skfkrig.design import MaxProEngine
    >>> engine = MaxProEngine(2, rng=0)
    >>> engine.random(8).shape, engine.random(4).shape, engine.num_generated
    ((8, 2), (4, 2), 12)
    """

    def __init__(self, d: int, *, kind: str = "lhd", effort: float = 1.0, rng: Any = None) -> None:
        super().__init__(d=check_count(d, "d"), rng=rng)
        check_option(kind, "kind", ["lhd", "continuous"])
        self.kind = kind
        self.effort = check_number(effort, "effort", 0, open_ended=True)
        self._points = np.empty((0, d))

    def _random(self, n: int = 1, *, workers: int = 1) -> Array:
        """Return n points that complement those drawn so far."""
        if check_count(n, "n", 0) == 0:
            return np.empty((0, self.d))
        plan = Plan(
            Factors.parse(self.d),
            fixed=self._points,
            count=n,
            continuous=self.kind == "continuous",
            effort=self.effort,
            latin=len(self._points) == 0,
        )
        new_points = best_rows(plan, n_starts=1, rng=self.rng, workers=Workers())
        self._points = np.vstack([self._points, new_points])
        return new_points

    def reset(self) -> Self:
        """Forget the points, and return to the first random state."""
        self._points = np.empty((0, self.d))
        return super().reset()
