"""Marginal laws and a copula from samples, and a check that they describe them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata, rv_discrete

from ..._core.linalg import Array
from ..._core.sampling import unit_draws
from .clusters import ClusteredCopula, clusters_of
from .copula import Copula, innovations, normal_scores, triangular_root
from .kinds import Factor, share_centres

_MOST_LEVELS = 20  # a column with more values is a measurement, though perhaps a rounded one
_TAIL_STEPS = np.linspace(0, 8, 65)[1:]  # in normal scores past the last sample: beyond any draw
_N_MATCHING_DRAWS = 4096  # they find the correlation behind tied values, to about 0.01

_CLUSTER_COUNTS = (4, 8, 16, 24)  # more would follow a thinner ridge, and slow every draw
# The clusters of a subset have weights that are a little off, which puts draws between the modes.
_MOST_CLUSTERED_ROWS = 2**15
_MOST_COMPARED_ROWS = 1000  # more would show a smaller misfit, in more time
_BLUR = 0.03  # in normal scores: a finer misfit is lost in the steps between ranks
# Samples are mixed with as many draws, and a row is isolated if so many of its nearest neighbours
# are all of its own kind. The copula misfits if this share of the rows are, and so many more.
_N_NEIGHBOURS = 10
_ISOLATED_SHARE = 0.01
_ISOLATED_BY_CHANCE = 10


@dataclass(frozen=True, eq=False)
class SampledLaw:
    """A distribution whose quantiles are piecewise linear in the normal score."""

    scores: Array
    values: Array  # the sorted samples, with a tail at each end

    def __repr__(self) -> str:
        return f"<distribution of {len(self.samples)} samples>"

    @property
    def samples(self) -> Array:
        """The sorted samples alone."""
        return self.values[len(_TAIL_STEPS) : -len(_TAIL_STEPS)]

    def ppf(self, probabilities: Any) -> Array:
        """Return the quantiles."""
        return np.interp(ndtri(probabilities), self.scores, self.values)

    def cdf(self, values: Any) -> Array:
        """Undo `ppf`. A value that many samples have goes to the middle of its share."""
        last = np.interp(values, self.values, self.scores)
        first = np.interp(np.negative(values), -self.values[::-1], self.scores[::-1])
        return (ndtr(first) + ndtr(last)) / 2


class SampledWholeLaw(SampledLaw):
    """The same, rounded to whole numbers."""

    def ppf(self, probabilities: Any) -> Array:
        """Return the quantiles."""
        return np.rint(super().ppf(probabilities))

    def cdf(self, values: Any) -> Array:
        """Return the probability of each value or a lower one."""
        return super().cdf(np.floor(values) + 0.5)

    def pmf(self, values: Any) -> Array:
        """Return the probability of each value."""
        return self.cdf(values) - self.cdf(np.subtract(values, 1))


def is_beyond_samples(factor: Factor, values: Array) -> bool:
    """Tell whether a factor was learnt from samples, and some of these values pass them all."""
    law = None if factor.distribution is None else factor.distribution.distribution
    if not isinstance(law, SampledLaw):
        return False
    return bool(np.any((values < law.samples[0]) | (values > law.samples[-1])))


def marginal_of(column: Array) -> Any:
    """Return a column's one value, the law of its few values, or a law with tails."""
    levels, counts = np.unique(column, return_counts=True)
    if len(levels) == 1:
        return levels.item()
    if len(levels) <= min(_MOST_LEVELS, np.sqrt(len(column))):
        return rv_discrete(values=(levels, counts / len(column)))
    values, scores = np.sort(column).astype(float), ndtri(share_centres(len(column)))
    tail_scores = scores[-1] + _TAIL_STEPS
    lower, upper = -_upper_tail(-values[::-1], scores)[::-1], _upper_tail(values, scores)
    law = SampledLaw if column.dtype.kind == "f" else SampledWholeLaw
    return law(np.r_[-tail_scores[::-1], scores, tail_scores], np.r_[lower, values, upper])


def _upper_tail(values: Array, scores: Array) -> Array:
    """Continue sorted samples by `_TAIL_STEPS`, along the end of their normal probability plot.

    The plot is of their logs if that is straighter, or if a line would change their sign.
    """
    end = slice(-int(np.ceil(np.sqrt(len(values)))), None)

    def rise(heights: Array) -> Array:
        slope, _ = np.polyfit(scores[end], heights[end] - heights[-1], 1)
        return max(slope, 0) * _TAIL_STEPS

    if values[-1] < 0:
        return values[-1] * np.exp(-rise(-np.log(-values)))
    if values[0] > 0:
        straightness, of_logs = np.corrcoef([scores, values, np.log(values)])[0, 1:]
        if of_logs > straightness:
            return values[-1] * np.exp(rise(np.log(values)))
    return values[-1] + rise(values)


def correlation_of(samples: Array) -> Array:
    """Return the copula's correlation, for (rows, columns) samples with no constant column."""
    scores = ndtri((rankdata(samples, axis=0) - 0.5) / len(samples))
    correlation = np.atleast_2d(np.corrcoef(scores.T))
    # Samples that are repeated whole, as a Markov chain's are, hide nothing of the dependence.
    n_distinct_rows = len(np.unique(samples, axis=0))
    has_ties = [len(np.unique(column)) < n_distinct_rows for column in samples.T]
    if not any(has_ties):
        return correlation
    normals = normal_scores(unit_draws(_N_MATCHING_DRAWS, 2, np.random.default_rng(0)))
    sorted_scores = np.sort(scores, axis=0)
    for i, j in combinations(range(len(correlation)), 2):
        if has_ties[i] or has_ties[j]:
            found = _before_ties(correlation[i, j], sorted_scores[:, [i, j]], normals)
            correlation[i, j] = correlation[j, i] = found
    return nearest_correlation(correlation)


def _before_ties(observed: float, sorted_scores: Array, normals: Array) -> float:
    """Return the correlation of two normals that ties would weaken to the observed one."""
    standardised = (sorted_scores - sorted_scores.mean(axis=0)) / sorted_scores.std(axis=0)

    def excess(correlation: float) -> float:
        root = np.array([[1, 0], [correlation, np.sqrt(1 - correlation**2)]])
        first, second = _quantiles(standardised, ndtr(normals @ root.T)).T
        return float(np.mean(first * second) - observed)

    if excess(-1) < 0 < excess(1):
        return float(brentq(excess, -1, 1, xtol=1 / _N_MATCHING_DRAWS))
    return float(np.sign(observed))


def _quantiles(sorted_columns: Array, U: Array) -> Array:
    """Return the entries of sorted columns at these unit values."""
    rows = np.minimum(U * len(sorted_columns), len(sorted_columns) - 1).astype(int)
    return np.take_along_axis(sorted_columns, rows, axis=0)


def nearest_correlation(matrix: Array) -> Array:
    """Return a symmetric matrix without its negative eigenvalues, scaled to a diagonal of ones."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    covariance = (vectors * np.maximum(eigenvalues, 0)) @ vectors.T
    stds = np.sqrt(covariance.diagonal())
    return covariance / np.outer(stds, stds)


class Misfit(NamedTuple):
    """How unlike some samples a copula's draws are."""

    size: float  # 1 is the most that chance explains
    columns: tuple[int, ...]  # a pair or all, in which it is greatest


def _copulas_for(samples: Array) -> Iterator[Copula]:
    """Yield the Gaussian copula, and then those of clusters in the values and in their scores.

    Modes stand apart in the values, and skewed columns are tamer as scores.
    """
    rng = np.random.default_rng(0)
    positions, correlation = np.arange(samples.shape[1]), correlation_of(samples)
    yield Copula("", positions, correlation)
    standardised = (samples - samples.mean(axis=0)) / samples.std(axis=0)
    for rows in (standardised, _untied_scores(samples, rng)):
        clusters = clusters_of(rng.permutation(rows)[:_MOST_CLUSTERED_ROWS], _CLUSTER_COUNTS, rng)
        yield ClusteredCopula("", positions, correlation, clusters)


def copula_for(samples: Array) -> tuple[Copula, Misfit]:
    """Return the first copula that is like the samples, or else the likest, and its misfit."""
    tried = []
    for copula in _copulas_for(samples):
        tried.append((copula, _misfit(samples, copula)))
        if tried[-1][1].size <= 1:
            break
    return min(tried, key=lambda each: each[1].size)


def _misfit(samples: Array, copula: Copula) -> Misfit:
    """Compare the samples with as many draws, by their nearest neighbours."""
    rng = np.random.default_rng(0)
    n_columns = samples.shape[1]
    is_continuous = max(len(np.unique(column)) for column in samples.T) > _MOST_LEVELS
    if is_continuous:  # a repeated row is then a chain's, and would be its own neighbour
        samples = np.unique(samples, axis=0)
    samples = rng.permutation(samples)[:_MOST_COMPARED_ROWS]
    if len(samples) <= _N_NEIGHBOURS:
        return Misfit(0.0, ())
    U = copula.spread(rng.random(samples.shape))
    draws = _quantiles(np.sort(samples, axis=0), ndtr(_untied_scores(U, rng)))
    scores = np.vstack([_untied_scores(samples, rng), _untied_scores(draws, rng)])
    scores += _BLUR * rng.standard_normal(scores.shape)

    subsets = sorted({*combinations(range(n_columns), 2), tuple(range(n_columns))})
    counts = [_count_isolated(scores[:, subset]) for subset in subsets]
    allowed = _ISOLATED_SHARE * len(scores) + _ISOLATED_BY_CHANCE
    return Misfit(max(counts) / allowed, subsets[np.argmax(counts)])


def _untied_scores(samples: Array, rng: np.random.Generator) -> Array:
    """Return the normal scores of each column's ranks, with ties broken at random."""
    ranks = [np.lexsort((rng.random(len(column)), column)).argsort() for column in samples.T]
    return ndtri(share_centres(len(samples)))[np.column_stack(ranks)]


def _count_isolated(scores: Array) -> int:
    """Count the rows whose nearest neighbours are all in their own half of the rows."""
    whitened = innovations(scores, triangular_root(np.corrcoef(scores.T)))
    _, neighbours = KDTree(whitened).query(whitened, 1 + _N_NEIGHBOURS)
    is_sample = np.arange(len(scores)) < len(scores) / 2
    return int(np.all(is_sample[neighbours] == is_sample[:, None], axis=1).sum())
