"""Measures of a design's projections onto subsets of its inputs."""

from itertools import combinations, product
from math import comb
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import logsumexp
from scipy.stats import qmc
from sklearn.utils import Bunch

from .._core.kernels.correlation import Layout
from .._core.kernels.parameters import Parameters, Sites
from .._core.linalg import Array, symmetric, threads_for
from .._core.solvers.dense import DenseSolver
from .._core.solvers.new_sites import NewSites
from .._inputs.checks import check_count, check_number, generator
from ._measures import _as_given


def _soft_minimum(distances: Array, k: int, plus: float = 0.0) -> Array:
    """Return mean(1 / (d ** 2k + plus)) ** (-1 / 2k) along the last axis."""
    with np.errstate(divide="ignore"):
        logs = np.logaddexp(2 * k * np.log(distances), np.log(plus))
    return np.exp((np.log(distances.shape[-1]) - logsumexp(-logs, axis=-1)) / (2 * k))


def _probes(k: int, count: int, rng: np.random.Generator) -> Array:
    """Return points that stand for the whole cube: Sobol's, and corners and centres."""
    lattice = (
        rng.integers(3, size=(count, k)) if 3**k > count else list(product(range(3), repeat=k))
    )
    sobol = qmc.Sobol(k, rng=rng).random_base2(int(np.ceil(np.log2(count))))
    return np.vstack([np.divide(lattice, 2), sobol])


def _numeric_metrics(U: Array, probes: Array) -> dict[str, float]:
    k, between, to_probes = U.shape[1], pdist(U), cdist(probes, U)
    return {
        "min_distance": between.min(),
        "maximin": float(_soft_minimum(between, k)),
        "max_distance": to_probes.min(1).max(),
        "minimax": _soft_minimum(to_probes, k).max(),
        "discrepancy": qmc.discrepancy(np.clip(U, 0, 1)),
    }


def _label_metrics(codes: Array, probes: Array) -> dict[str, float]:
    k = codes.shape[1]
    return {
        "label_maximin": float(_soft_minimum(k * pdist(codes, "hamming"), k, 1.0)),
        "label_minimax": _soft_minimum(k * cdist(probes, codes, "hamming"), k, 1.0).max(),
    }


def _kriging_metrics(U: Array, probes: Array, n_levels: Array, theta: float) -> dict[str, float]:
    def columns(rows: Array) -> Array:
        pairs = zip(rows.T, n_levels, strict=True)
        return np.column_stack([np.eye(m)[_codes(u, m)] if m else u for u, m in pairs])

    runs, ones = Sites(columns(U), Layout(n_levels)), np.ones((len(U), 1))
    model = DenseSolver(
        runs, ones, ones, Parameters("gaussian", np.where(n_levels, 1.0, theta), nugget=1e-6), "ml"
    )
    values = np.linalg.eigvalsh(symmetric(model.kernel.lower(model.points)[0])) + 1e-6
    return {
        "log_det": np.log(values).sum(),
        "condition_number": values[-1] / values[0],
        "prediction_variance": model.relative_variance(
            NewSites(columns(probes), np.ones((len(probes), 1)))
        ).max(),
    }


def _codes(unit: Array, n_levels: Any) -> Array:
    return np.minimum(unit * n_levels, n_levels - 1).astype(int)


def _projections(columns: Array, k: int, most: int, rng: np.random.Generator) -> list[list[int]]:
    if comb(len(columns), k) <= most:
        return [list(subset) for subset in combinations(columns, k)]
    chosen: set[tuple[int, ...]] = set()
    while len(chosen) < most:
        chosen.add(tuple(np.sort(rng.choice(columns, k, replace=False))))
    return [list(subset) for subset in sorted(chosen)]


_LARGER_IS_BETTER = ("min_distance", "maximin", "label_maximin", "log_det")


def projection_metrics(
    X: Any,
    space: Any = None,
    *,
    dimensions: Any = None,
    max_projections: int = 30,
    n_points: int = 1024,
    theta: float = 5.0,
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

    Examples
    --------
    >>> from skfkrig.design import projection_metrics
    >>> projection_metrics([[0.1, 0.1], [0.4, 0.5]]).min_distance.round(2)
    array([0.3, 0.5])
    """
    U, factors = _as_given(X, space)
    U, p, rng = np.nan_to_num(U, nan=0.5), U.shape[1], generator(random_state)
    wanted = range(1, p + 1) if dimensions is None else np.atleast_1d(dimensions)
    ks = [check_count(k, "dimensions", most=p) for k in wanted]
    most, n_points = (
        check_count(max_projections, "max_projections"),
        check_count(n_points, "n_points"),
    )
    theta = check_number(theta, "theta", 0, open_ended=True)
    n_levels = np.array([len(f.levels or ()) * f.is_label for f in factors.items])
    names = [
        *_numeric_metrics(U, U),
        *_label_metrics(U, U),
        "log_det",
        "condition_number",
        "prediction_variance",
    ]
    result = {name: np.full(len(ks), np.nan) for name in names}
    with threads_for(len(U)):
        for position, k in enumerate(ks):
            probes, found = _probes(k, n_points, rng), []
            for own in _projections(np.flatnonzero(n_levels == 0), k, most, rng):
                found.append(_numeric_metrics(U[:, own], probes))
            for own in _projections(np.flatnonzero(n_levels), k, most, rng):
                found.append(
                    _label_metrics(*(_codes(v, n_levels[own]) for v in (U[:, own], probes)))
                )
            for own in _projections(np.arange(p), k, most, rng):
                found.append(_kriging_metrics(U[:, own], probes, n_levels[own], theta))
            for name, value in (item for part in found for item in part.items()):
                worse = np.fmin if name in _LARGER_IS_BETTER else np.fmax
                result[name][position] = worse(result[name][position], value)
    return Bunch(dimension=np.array(ks), **result)
