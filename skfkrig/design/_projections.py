"""Measures of a design's projections onto subsets of its inputs.

Throughout, k is the dimension of a projection, and `n_levels` is 0 for a numeric column.
`turns` are the columns' periods, and are infinite for those that have none.
"""

from collections.abc import Iterator
from itertools import combinations, product
from math import comb
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.special import logsumexp
from scipy.stats import qmc
from sklearn.utils import Bunch

from .._core.kernels.kinds import Angle, Label, Layout, Number
from .._core.kernels.parameters import Parameters, Sites
from .._core.linalg import Array, symmetric, threads_for
from .._core.solvers.dense import DenseSolver
from .._core.solvers.new_sites import NewSites
from .._inputs.checks import check_count, check_number, generator
from .._inputs.prepared.runs import MAX_EXACT_RUNS
from .._inputs.printing import Column, Printout, Section, Tabular
from ._maxpro.pairs import shorter_way
from ._measures import read_design

_METRICS = (
    "min_distance",
    "maximin",
    "max_distance",
    "minimax",
    "discrepancy",
    "label_maximin",
    "label_minimax",
    "log_det",
    "condition_number",
    "prediction_variance",
)
LARGER_IS_BETTER = ("min_distance", "maximin", "label_maximin", "log_det")

# The kriging model by which designs are judged. `projection_metrics` documents both numbers.
_LABEL_THETA = 1.0
_NUGGET = 1e-6  # lets a projection with ties be solved; a larger one would hide near ties


class _ProjectionMetrics(Tabular, Bunch):
    """A Bunch of the measures, which prints as a table."""

    def _columns(self) -> list[Column]:
        return list(self.items())

    def _printout(self) -> Printout:
        # A row for each measure, since there are more of them than a screen has room for.
        names = [name for name in _METRICS if not np.isnan(self[name]).all()]
        columns: list[Column] = [("dimension", names)]
        for position, k in enumerate(self.dimension):
            columns.append((str(k), [self[name][position] for name in names]))
        return Printout("The worst projection of each dimension", [Section.of(columns)])

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return Bunch, (), None, None, iter(self.items())  # so that a pickle names no private class


def _soft_minimum(distances: Array, k: int, offset: float = 0.0) -> Array:
    """Return mean(1 / (d ** 2k + offset)) ** (-1 / 2k) along the last axis."""
    power = 2 * k
    with np.errstate(divide="ignore"):
        log_denominators = np.logaddexp(power * np.log(distances), np.log(offset))
    log_mean = logsumexp(-log_denominators, axis=-1) - np.log(distances.shape[-1])
    return np.exp(-log_mean / power)


def _test_points(k: int, count: int, rng: np.random.Generator) -> Array:
    """Return points that stand for the whole cube: a lattice of 0, 1/2 and 1, and Sobol's."""
    if 3**k > count:
        lattice = rng.integers(3, size=(count, k))
    else:
        lattice = np.array(list(product(range(3), repeat=k)))
    log2_count = int(np.ceil(np.log2(count)))
    sobol = qmc.Sobol(k, rng=rng).random_base2(log2_count)
    return np.vstack([lattice / 2, sobol])


def _codes(unit: Array, n_levels: Array) -> Array:
    """Return the positions of the levels at these unit values."""
    return np.minimum(unit * n_levels, n_levels - 1).astype(int)


def _kernel_columns(U: Array, layout: Layout) -> Array:
    """Return unit rows as a kernel takes them."""
    return layout.columns(np.where(layout.is_continuous, U, _codes(U, layout.n_levels)).T)


def _distances(A: Array, B: Array, turns: Array) -> Array:
    """Return the Euclidean distances between two sets of rows, by the shorter way round."""
    is_periodic = np.isfinite(turns)
    distances = cdist(A * ~is_periodic, B * ~is_periodic)
    for index in np.flatnonzero(is_periodic):
        distances = np.hypot(distances, shorter_way(A[:, index, None] - B[:, index], turns[index]))
    return distances


def _numeric_metrics(U: Array, test_points: Array, turns: Array) -> dict[str, float]:
    """Return the measures of Euclidean distance and of uniformity."""
    k = U.shape[1]
    between_runs = squareform(_distances(U, U, turns), checks=False)
    points_to_runs = _distances(test_points, U, turns)
    return {
        "min_distance": between_runs.min(),
        "maximin": float(_soft_minimum(between_runs, k)),
        "max_distance": points_to_runs.min(axis=1).max(),
        "minimax": _soft_minimum(points_to_runs, k).max(),
        "discrepancy": qmc.discrepancy(np.clip(U, 0, 1)),
    }


def _label_metrics(U: Array, test_points: Array, n_levels: Array) -> dict[str, float]:
    """Return the measures whose distance is the number of labels that differ."""
    k = U.shape[1]
    run_codes = _codes(U, n_levels)
    point_codes = _codes(test_points, n_levels)
    between_runs = k * pdist(run_codes, "hamming")
    points_to_runs = k * cdist(point_codes, run_codes, "hamming")
    return {
        "label_maximin": float(_soft_minimum(between_runs, k, offset=1.0)),
        "label_minimax": _soft_minimum(points_to_runs, k, offset=1.0).max(),
    }


def _kriging_metrics(
    U: Array, test_points: Array, n_levels: Array, turns: Array, theta: float
) -> dict[str, float]:
    """Return the measures of ordinary kriging on the design, with a Gaussian correlation."""
    is_periodic = np.isfinite(turns)
    kinds = [Label(range(n)) if n > 0 else Number() for n in n_levels]
    layout = Layout(
        kinds=[
            Angle() if on_circle else kind
            for kind, on_circle in zip(kinds, is_periodic, strict=True)
        ]
    )
    diameters = np.where(is_periodic, turns / np.pi, 1.0)
    sites = Sites(_kernel_columns(U / diameters, layout), layout)
    thetas = np.where(layout.is_continuous, theta * diameters**2, _LABEL_THETA)
    parameters = Parameters("gaussian", thetas, nugget=_NUGGET)
    ones = np.ones((len(U), 1))  # the trend, and also the outputs, on which nothing here depends
    solver = DenseSolver(sites, ones, ones, parameters, "ml")

    lower_triangle = solver.kernel.lower(solver.points)[0]
    eigenvalues = np.linalg.eigvalsh(symmetric(lower_triangle)) + _NUGGET
    test_sites = NewSites(
        _kernel_columns(test_points / diameters, layout), np.ones((len(test_points), 1))
    )
    return {
        "log_det": np.log(eigenvalues).sum(),
        "condition_number": eigenvalues[-1] / eigenvalues[0],
        "prediction_variance": solver.relative_variance(test_sites).max(),
    }


def _subsets(columns: Array, k: int, most: int, rng: np.random.Generator) -> list[list[int]]:
    """Return every subset of k columns or, if there are more than `most`, so many at random."""
    if comb(len(columns), k) <= most:
        return [list(subset) for subset in combinations(columns, k)]
    chosen: set[tuple[int, ...]] = set()
    while len(chosen) < most:
        subset = rng.choice(columns, k, replace=False)
        chosen.add(tuple(np.sort(subset)))
    return [list(subset) for subset in sorted(chosen)]


def _measure_projections(
    U: Array,
    test_points: Array,
    n_levels: Array,
    turns: Array,
    theta: float,
    max_projections: int,
    rng: np.random.Generator,
) -> Iterator[dict[str, float]]:
    """Yield some measures for each projection of the test points' dimension."""
    k = test_points.shape[1]
    numeric_columns = np.flatnonzero(n_levels == 0)
    label_columns = np.flatnonzero(n_levels > 0)
    all_columns = np.arange(len(n_levels))
    for subset in _subsets(numeric_columns, k, max_projections, rng):
        yield _numeric_metrics(U[:, subset], test_points, turns[subset])
    for subset in _subsets(label_columns, k, max_projections, rng):
        yield _label_metrics(U[:, subset], test_points, n_levels[subset])
    for subset in _subsets(all_columns, k, max_projections, rng):
        yield _kriging_metrics(U[:, subset], test_points, n_levels[subset], turns[subset], theta)


def projection_metrics(
    X: Any,
    space: Any = None,
    *,
    dimensions: Any = None,
    max_projections: int = 30,
    n_points: int = 1024,
    theta: float = 5.0,
    periodic_features: Any = None,
    random_state: Any = 0,
) -> Bunch:
    """Measure a design's worst projection of each dimension (Gul, 2016, sections 1.4 to 3.4).

    Parameters
    ----------
    X : array-like of shape (n_runs, n_features)
        The design.
    space : dict, list, int or DesignSpace, default=None
        As for `maxpro_criterion`. An absent nested value stands at the centre.
    dimensions : sequence of int, default=None
        The numbers of inputs to project onto; by default all.
    max_projections : int, default=30
        Where a dimension has more projections, so many are drawn at random.
    n_points : int, default=1024
        About how many points stand for the space, in the maxima over it.
    theta : float, default=5.0
        Of the Gaussian correlation, for the numeric factors. Labels have 1, and the nugget is 1e-6.
    periodic_features : dict, default=None
        As for `MaxProSampler`. It bears on all the measures but the discrepancy.
    random_state : int, RandomState or Generator, default=0
        Seeds those draws. Compare designs under one seed.

    Returns
    -------
    metrics : Bunch of ndarray of shape (n_dimensions,)
        ``dimension``, and the worst value of each measure. Larger is better for ``min_distance``,
        ``maximin`` (which also counts near ties) and ``log_det``. Smaller is better for
        ``max_distance``, ``minimax``, ``discrepancy`` (SciPy's centred L2), ``condition_number``
        and ``prediction_variance``. Distances and discrepancy cover the numeric factors;
        ``label_maximin`` and ``label_minimax`` cover the others. NaN where there are too few.
        Its ``to_frame()`` has a row for each dimension.

    Examples
    --------
    >>> from skfkrig.design import projection_metrics
    >>> projection_metrics([[0.1, 0.1], [0.4, 0.5]]).min_distance.round(2)
    array([0.3, 0.5])
    """
    U, factors = read_design(X, space, periodic_features)
    U = np.nan_to_num(U, nan=0.5)
    n_runs, n_columns = U.shape
    if n_runs > MAX_EXACT_RUNS:
        raise ValueError(
            f"projection_metrics compares all pairs of runs, so it takes at most {MAX_EXACT_RUNS}, "
            f"and X has {n_runs}. Pass a random sample of the rows."
        )
    rng = generator(random_state)
    if dimensions is None:
        dimensions = range(1, n_columns + 1)
    dimensions = [check_count(k, "dimensions", most=n_columns) for k in np.atleast_1d(dimensions)]
    max_projections = check_count(max_projections, "max_projections")
    n_points = check_count(n_points, "n_points")
    theta = check_number(theta, "theta", 0, open_ended=True)
    n_levels = np.array([factor.n_levels if factor.is_label else 0 for factor in factors.items])

    worst = {name: np.full(len(dimensions), np.nan) for name in _METRICS}
    with threads_for(n_runs):
        for position, k in enumerate(dimensions):
            test_points = _test_points(k, n_points, rng)
            for metrics in _measure_projections(
                U, test_points, n_levels, factors.turns, theta, max_projections, rng
            ):
                for name, value in metrics.items():
                    worse_of = np.fmin if name in LARGER_IS_BETTER else np.fmax
                    worst[name][position] = worse_of(worst[name][position], value)
    return _ProjectionMetrics(dimension=np.array(dimensions), **worst)
