"""The slice of the unit cube on which a weighted sum of the coordinates has a given total."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .linalg import TINY, Array

_N_NODES = 4097  # of the tables of a sum's distribution; more make the draws more exactly uniform


def onto_slice(U: Array, widths: Array, totals: Array) -> Array:
    """Return each row shifted by one amount, and clipped to the cube, so that it has its total."""
    # The sum is a broken line in the shift, with a kink wherever a coordinate meets a face.
    kinks = np.sort(np.hstack([-U, 1 - U]), axis=1)
    sums = np.clip(U[:, None] + kinks[:, :, None], 0, 1) @ widths
    rows = np.arange(len(U))
    after = np.clip(np.sum(sums < totals[:, None], axis=1), 1, kinks.shape[1] - 1)
    start, end = sums[rows, after - 1], sums[rows, after]
    share = np.clip((totals - start) / (end - start + TINY), 0, 1)
    shifts = (1 - share) * kinks[rows, after - 1] + share * kinks[rows, after]
    return np.clip(U + shifts[:, None], 0, 1)


def spread_over_slice(U: Array, widths: Array, totals: Array) -> Array:
    """Turn uniform rows of the cube into uniform rows of the slice. The widths are positive.

    Each coordinate in turn is a quantile of its distribution given those before it.
    """
    if totals.mean() > widths.sum() / 2:  # the tables keep their digits near zero alone
        return 1 - spread_over_slice(1 - U, widths, widths.sum() - totals)
    left = np.clip(totals, 0, widths.sum())
    amounts = np.empty(U.shape)
    cdfs = _cdfs_of_later_sums(widths, left.max() + TINY)
    for index, (width, (nodes, cdf)) in enumerate(zip(widths, cdfs, strict=False)):
        least = np.maximum(left - widths[index + 1 :].sum(), 0)
        most = np.minimum(left, width)
        start, end = np.interp(left - least, nodes, cdf), np.interp(left - most, nodes, cdf)
        later_sum = np.interp(start + U[:, index] * (end - start), cdf, nodes)
        amounts[:, index] = np.clip(left - later_sum, least, most)
        left = left - amounts[:, index]
    amounts[:, -1] = left
    return np.clip(amounts / widths, 0, 1)


def _cdfs_of_later_sums(widths: Array, largest: float) -> list[tuple[Array, Array]]:
    """Tabulate, for each coordinate but the last, the cdf of the weighted sum of those after it."""
    tables: list[tuple[Array, Array]] = []
    for index in range(len(widths) - 1, 0, -1):
        nodes = np.linspace(0, min(largest, widths[index:].sum()), _N_NODES)
        later_cdf = np.interp(nodes, *tables[0]) if tables else np.ones(_N_NODES)
        integral = cumulative_trapezoid(later_cdf, nodes, initial=0)
        cdf = (integral - np.interp(nodes - widths[index], nodes, integral)) / widths[index]
        tables.insert(0, (nodes, np.maximum.accumulate(cdf)))
    return tables
